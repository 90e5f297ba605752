//! Books a set of demands: a traffic matrix, or a file of static LSPs.
//!
//! - `plan`: works the steps out on a copy of the ledger, which may take seconds.
//! - `whole`: other routes for the new demands, so that those which were refused fit too.
//! - `split`: parts of any size, in the room that is left.
//! - Here: takes the steps. One whose planned routes still fit needs no search.

mod plan;
mod split;
mod whole;

use std::sync::Arc;

use crm_topology::units::Time;

use crate::demand_set::{Action, Planned};
use crate::plan::{Goal, Placement};
use crate::{
    Actor, Applied, Change, Deferred, Denial, Fault, Flags, Granted, Key, Ledger, Plan, Reservation, Step,
    Wait,
};

/// The most actions of a transaction whose routes must be found afresh. A long search counts as a quarter of that.
const MAX_UNPLANNED: usize = 256;

/// What the step that is being taken adds to its commands.
#[derive(Default)]
pub(crate) struct StepTerms {
    pub(super) set: Option<Arc<str>>,
    pub(super) has_known_peers: bool,
}

/// Why a transaction was undone.
enum Undone {
    Denied(Denial),
    Wait(Wait),
}

impl Ledger {
    /// Takes steps of a [plan](Self::plan_demands), all or nothing, and says for each what it did.
    ///
    /// This is one command, so it holds the ledger for some microseconds for each step. After [`Deferred::Search`],
    /// `plan` is what that search made.
    pub fn try_apply(
        &mut self,
        steps: &[Step],
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Result<Vec<Vec<Applied>>, Denial>, Deferred> {
        if let [step] = steps
            && let [action] = &step.actions[..]
        {
            return Ok(self.act((step, action), by, plan, now)?.map(|applied| vec![vec![applied]]));
        }
        self.within_budget(|ledger| ledger.catch_up(None, now));
        if self.timers.is_behind {
            return Err(Deferred::Wait(Wait::Timers));
        }
        let mut unplanned = 0;
        let outcome = self.all_or_nothing(|ledger| {
            let mut take = |step: &Step| -> Result<Vec<Applied>, Undone> {
                step.actions
                    .iter()
                    .map(|action| ledger.act_here((step, action), by, &mut unplanned, now))
                    .collect()
            };
            steps.iter().map(&mut take).collect()
        });
        match outcome {
            Ok(applied) => Ok(Ok(applied)),
            Err(Undone::Denied(denial)) => Ok(Err(denial)),
            Err(Undone::Wait(wait)) => Err(Deferred::Wait(wait)),
        }
    }

    /// Runs any long search on this thread, and counts in `unplanned` the work that the plan did not spare it.
    fn act_here(
        &mut self,
        (step, action): (&Step, &Action),
        by: Actor,
        unplanned: &mut usize,
        now: Time,
    ) -> Result<Applied, Undone> {
        let mut plan = None;
        while *unplanned <= MAX_UNPLANNED {
            match self.act((step, action), by, plan.as_ref(), now) {
                Ok(Ok(applied)) => {
                    *unplanned += usize::from(is_unplanned(action, &applied));
                    return Ok(applied);
                }
                Ok(Err(denial)) => return Err(Undone::Denied(denial)),
                Err(Deferred::Wait(wait)) => return Err(Undone::Wait(wait)),
                Err(Deferred::Search(search)) => {
                    (plan, *unplanned) = (Some(search.run()), *unplanned + MAX_UNPLANNED / 4)
                }
            }
        }
        let problem = "too many demands need a search for them to be booked at once: they preempt or move other LSPs, \
                       or the network has changed since the plan was made";
        Err(Undone::Denied(Fault::Full(problem.to_owned()).into()))
    }

    fn act(
        &mut self,
        (step, action): (&Step, &Action),
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Result<Applied, Denial>, Deferred> {
        if let Action::Reserve(_, Some(planned)) | Action::Resize(.., Some(planned)) = action {
            self.await_planned_room(planned, step.planned_at)?;
        }
        self.step_terms = StepTerms { set: step.set.clone(), has_known_peers: step.has_known_peers };
        let flags = Flags::default();
        let decided = match action {
            Action::Reserve(request, planned) => {
                let given = self.plan_of(planned, None, now);
                self.decide(step, &request.key, |ledger| {
                    ledger.try_reserve(request, flags, by, plan.or(given.as_ref()), now)
                })
            }
            Action::Resize(key, traffic, planned) => {
                let given = self.get(key).and_then(|old| self.plan_of(planned, Some(old), now));
                self.decide(step, key, |ledger| {
                    ledger.try_resize(key, *traffic, flags, by, plan.or(given.as_ref()), now)
                })
            }
            Action::Keep(key) => Ok(self.require(key).map(repeated).map_err(Denial::from)),
            Action::Release(key) => {
                self.step_terms = StepTerms::default();
                return Ok(self.prune(key, step, now));
            }
        };
        self.step_terms = StepTerms::default();
        Ok(decided?.map(|mut granted| {
            granted.reservation = self.join_set(granted.reservation, step);
            match action {
                _ if granted.is_repeat => Applied::Unchanged(granted),
                Action::Resize(..) => Applied::Resized(granted),
                _ => Applied::Admitted(granted),
            }
        }))
    }

    fn decide(
        &mut self,
        step: &Step,
        key: &Key,
        command: impl FnOnce(&mut Self) -> Result<Result<Granted, Denial>, Deferred>,
    ) -> Result<Result<Granted, Denial>, Deferred> {
        if step.makes_room { self.making_room(key, command) } else { command(self) }
    }

    /// The routes that a copy found, as if a search had just found them.
    fn plan_of(&self, planned: &Planned, replaced: Option<&Arc<Reservation>>, now: Time) -> Option<Plan> {
        let planned =
            planned.as_ref().filter(|planned| Arc::ptr_eq(&planned.topology, self.network().topology()))?;
        let placement = Placement::new(planned.working.clone()?, planned.backup.clone());
        let goal = replaced
            .map_or(Goal::Admit(now, Flags::default()), |old| Goal::Amend(old.clone(), Flags::default()));
        let has_same_terms = replaced.is_none_or(|old| {
            (old.terms.serial, old.terms.revision + 1) == (planned.terms.serial, planned.terms.revision)
        });
        has_same_terms.then(|| Plan::given(&goal, replaced.cloned(), self.network().clone(), placement))
    }

    /// Releases a reservation, unless it has ended or another set has taken it over since the plan was made.
    fn prune(&mut self, key: &Key, step: &Step, now: Time) -> Result<Applied, Denial> {
        match self.get(key) {
            Some(taken) if taken.terms.demand_set != step.set => {
                Ok(Applied::Unchanged(repeated(taken.clone())))
            }
            Some(_) => Ok(self.release(key, now).map(|_| Applied::Released(key.clone()))?),
            None => Ok(Applied::Released(key.clone())),
        }
    }

    /// A reservation is of the set that has last asked for it.
    fn join_set(&mut self, reservation: Arc<Reservation>, step: &Step) -> Arc<Reservation> {
        let is_other = |one: &&Arc<Reservation>| step.set.is_some() && one.terms.demand_set != step.set;
        let Some(old) = Some(&reservation).filter(is_other).and_then(|one| self.get(one.key())).cloned()
        else {
            return reservation;
        };
        let mut joined = Reservation::clone(&old);
        joined.terms.demand_set = step.set.clone();
        self.remove(&old);
        self.commit(joined, Change::Updated, None)
    }
}

fn repeated(reservation: Arc<Reservation>) -> Granted {
    Granted { is_repeat: true, ..Granted::new(reservation, Vec::new()) }
}

fn is_unplanned(action: &Action, applied: &Applied) -> bool {
    match (action, applied) {
        (
            Action::Reserve(_, planned) | Action::Resize(.., planned),
            Applied::Admitted(granted) | Applied::Resized(granted),
        ) => {
            !(granted.preempted.is_empty() && granted.moved.is_empty())
                || planned.as_ref().is_none_or(|planned| {
                    !(Arc::ptr_eq(&planned.topology, &granted.reservation.topology)
                        && planned.routes().eq(granted.reservation.routes()))
                })
        }
        _ => false,
    }
}
