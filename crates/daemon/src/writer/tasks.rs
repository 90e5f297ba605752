//! The kinds of work that the writer does, each a slice at a time.

use std::collections::VecDeque;
use std::sync::Arc;

use crm_ledger::{Deferred, Event, Fault, Plan, Repair, Reservation};
use crm_topology::units::Time;
use tokio::sync::oneshot;

use super::Core;
use super::job::{Slice, Step};
use super::runner::Runner;
use crate::access::Caller;
use crate::clock;
use crate::command::{Answer, Command};
use crate::failure::{Failure, WriterError};

/// How many commands run between two checks of whether the time slice is over.
const COMMANDS_PER_LOOK: usize = 4;

pub(super) trait Task: Send + 'static {
    type Output: Send + 'static;

    fn work(&mut self, runner: &mut Runner, slice: Slice) -> Step<Self::Output>;
}

/// Work that is done in one step.
pub(super) struct Once<F>(pub(super) Option<F>);

impl<T: Send + 'static, F: FnOnce(&mut Runner, Time) -> T + Send + 'static> Task for Once<F> {
    type Output = T;

    fn work(&mut self, runner: &mut Runner, slice: Slice) -> Step<T> {
        Step::Done(self.0.take().expect("a task that is done is not run again")(runner, slice.now))
    }
}

/// Receives the plan that a planner thread makes for a command, or for one step of a repair.
#[derive(Default)]
struct Planning {
    coming: Option<oneshot::Receiver<Plan>>,
    latest: Option<Box<Plan>>,
}

impl Planning {
    /// Runs `attempt` with the latest plan, which is kept for as long as the attempt is deferred.
    #[inline]
    fn attempt<T, U>(
        &mut self,
        runner: &mut Runner,
        attempt: impl FnOnce(&mut Runner, Option<&Plan>) -> Result<T, Deferred>,
    ) -> Result<T, Step<U>> {
        if let Some(plan) = self.coming.take().and_then(|mut coming| coming.try_recv().ok()) {
            runner.handles.counters.planned(plan.effort());
            self.latest = Some(plan.into());
        }
        match attempt(runner, self.latest.as_deref()) {
            Ok(done) => {
                self.latest = None;
                Ok(done)
            }
            Err(Deferred::Wait(wait)) => Err(Step::Wait(wait)),
            Err(Deferred::Search(search)) => {
                let (sender, coming) = oneshot::channel();
                self.coming = Some(coming);
                Err(Step::Offload(Box::new(move || drop(sender.send(search.run())))))
            }
        }
    }
}

/// A caller's commands, in order. One that failed validation is answered with its error, in its place.
pub(super) struct Commands {
    caller: Caller,
    left: VecDeque<Result<Command, Failure>>,
    planning: Planning,
    answers: Vec<Result<Answer, Failure>>,
}

impl Commands {
    pub(super) fn new(caller: &Caller, commands: Vec<Result<Command, Failure>>) -> Self {
        let answers = Vec::with_capacity(commands.len());
        Self { caller: caller.clone(), left: commands.into(), planning: Planning::default(), answers }
    }
}

impl Task for Commands {
    type Output = Vec<Result<Answer, Failure>>;

    fn work(&mut self, runner: &mut Runner, Slice { now, until, .. }: Slice) -> Step<Self::Output> {
        let Self { caller, left, planning, answers } = self;
        runner.on_behalf(Some(caller), now, |runner| {
            while let Some(next) = left.pop_front() {
                answers.push(match next {
                    Ok(command) => {
                        match planning
                            .attempt(runner, |runner, plan| runner.execute(caller, &command, plan, now))
                        {
                            Ok(answer) => answer,
                            Err(step) => {
                                left.push_front(Ok(command));
                                return step;
                            }
                        }
                    }
                    Err(failure) => Err(failure),
                });
                if answers.len() % COMMANDS_PER_LOOK == 0 && !left.is_empty() && clock::stopwatch() >= until {
                    return Step::More;
                }
            }
            Step::Done(std::mem::take(answers))
        })
    }
}

/// A repair that is under way.
pub(super) struct Repairing {
    repair: Repair,
    planning: Planning,
}

impl Repairing {
    pub(super) fn new(repair: Repair) -> Self {
        Self { repair, planning: Planning::default() }
    }

    /// Done with true if the repair has finished, and with false if the daemon is stopping; a restart resumes it.
    pub(super) fn work(&mut self, runner: &mut Runner, slice: Slice) -> Step<bool> {
        while !self.repair.is_done() && !slice.is_stopping {
            let step = |runner: &mut Runner, plan: Option<&Plan>| {
                runner.core.ledger.repair(&mut self.repair, plan, slice.now)
            };
            if let Err(step) = self.planning.attempt(runner, step) {
                return step;
            }
            if !self.repair.is_done() && clock::stopwatch() >= slice.until {
                return Step::More;
            }
        }
        Step::Done(self.repair.is_done())
    }
}

/// What an operator's change has done to the reservations.
#[derive(Default)]
pub(crate) struct Effects {
    /// The ledger's events, in order. A reservation may have several.
    pub(crate) events: Vec<Event>,
    /// The reservations that could not be moved off a drained link or node.
    pub(crate) stuck: Vec<Arc<Reservation>>,
}

/// An operator's change to the network, and the repair that follows from it.
pub(super) struct Operation<F> {
    /// The operator, and the change's description for the audit log. None if the daemon makes the change itself.
    caller: Option<(Caller, String)>,
    change: Option<F>,
    repairing: Repairing,
    events: Vec<Event>,
}

impl<F> Operation<F> {
    pub(super) fn new(caller: Option<(Caller, String)>, change: F) -> Self {
        Self {
            caller,
            change: Some(change),
            repairing: Repairing::new(Repair::default()),
            events: Vec::new(),
        }
    }
}

impl<F: FnOnce(&mut Core, Time) -> Result<Repair, Fault> + Send + 'static> Task for Operation<F> {
    type Output = Result<Effects, Failure>;

    fn work(&mut self, runner: &mut Runner, slice: Slice) -> Step<Self::Output> {
        let Self { caller, change, repairing, events } = self;
        runner.on_behalf(caller.as_ref().map(|(caller, _)| caller), slice.now, |runner| {
            let before = runner.core.ledger.events().len();
            if let Some(change) = change.take() {
                match change(&mut runner.core, slice.now) {
                    Ok(repair) => repairing.repair = repair,
                    Err(fault) => return Step::Done(Err(fault.into())),
                }
                caller
                    .iter()
                    .for_each(|(caller, description)| runner.note_command(caller, description, slice.now));
            }
            let step = repairing.work(runner, slice);
            events.extend_from_slice(&runner.core.ledger.events()[before..]);
            step.map(|is_whole| {
                let stuck = std::mem::take(&mut repairing.repair).into_stuck();
                is_whole
                    .then(|| Effects { events: std::mem::take(events), stuck })
                    .ok_or(WriterError::Stopping.into())
            })
        })
    }
}
