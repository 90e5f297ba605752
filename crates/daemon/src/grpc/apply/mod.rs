//! `Apply`: a set of demands is planned as a whole on a copy of the ledger, and the writer then takes the plan's steps.
//!
//! - `read`: the stream of demands.
//! - `results`: the answer.

mod read;
mod results;

use std::sync::Arc;

use crm_ledger::{Applied, DemandPlan, DemandSet, Fault, Step};
use crm_proto::v1::{ApplyRequest, ApplyResponse};
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream, FuturesOrdered};
use tonic::{Status, Streaming};

use self::read::ParsedDemands;
use self::results::Results;
use super::{Api, Failure, blocking};
use crate::access::Caller;
use crate::clock;
use crate::command::{Answer, Command};
use crate::failure::WriterError;
use crate::writer::SequenceId;

/// The writer makes all the changes of an atomic set in one turn.
const MAX_ATOMIC_CHANGES: usize = 50_000;
/// How often an atomic set is planned, if other clients take its room each time.
const ATOMIC_TRIES: usize = 3;
const STEPS_PER_JOB: usize = 256;
const JOBS_IN_FLIGHT: usize = 8;

/// What one step has done to each of its reservations.
type StepResult = Result<Vec<Applied>, StepError>;

/// Why a step changed nothing.
enum StepError {
    Refused(Box<crm_ledger::Refusal>),
    Error(Failure),
}

/// Keeps other sets waiting for as long as any thread works on this one.
type Turn = Arc<[tokio::sync::OwnedSemaphorePermit; 2]>;

impl Api {
    /// All is done before the answer begins, so a client that gets only part of that can ask again.
    pub(super) async fn apply_for(
        &self,
        caller: &Caller,
        requests: Streaming<ApplyRequest>,
    ) -> Result<BoxStream<'static, Result<ApplyResponse, Status>>, Status> {
        let places = self.stream_places(caller)?;
        let applied = async {
            let own_turn = caller.account().plans.wait().await;
            let asked = read::read(caller, requests).await?;
            let turn = Turn::new([own_turn, self.applies.wait().await]);
            Ok::<_, Status>(
                self.apply_set(caller, asked, turn)
                    .await
                    .inspect_err(|failure| self.handles.count(failure))?,
            )
        };
        let results = tokio::select! {
            biased;
            why = self.handles.interruption(caller) => return Err(why.into()),
            results = applied => results?,
        };
        let answer = move |response| {
            let _held = &places;
            Ok(response)
        };
        Ok(stream::iter(results.into_responses()).map(answer).boxed())
    }

    async fn apply_set(&self, caller: &Caller, asked: ParsedDemands, turn: Turn) -> Result<Results, Failure> {
        let ParsedDemands { set, places, errors, is_atomic, is_dry_run } = asked;
        let (set, mut tries) = (Arc::new(set), 1..=ATOMIC_TRIES);
        loop {
            let DemandPlan { steps, left_over, .. } = self.plan(caller, &set, &turn).await?;
            let steps: Arc<[Step]> = steps.into();
            let mut taken = match is_atomic || is_dry_run {
                true => self.rehearse_steps(caller, &steps, &turn).await?,
                false => self.take_steps(caller, &steps).await?,
            };
            let is_aborted = is_atomic && !(errors.is_empty() && taken.iter().all(Result::is_ok));
            let changes = if is_atomic && !is_aborted { changes(&steps)? } else { Vec::new() };
            if !(changes.is_empty() || is_dry_run) {
                let command = Command::Apply(changes.iter().map(|&place| steps[place].clone()).collect());
                match outcome(self.handles.queue.command(caller, command).await) {
                    Ok(applied) => changes
                        .into_iter()
                        .zip(applied)
                        .for_each(|(place, applied)| taken[place] = Ok(applied)),
                    Err(StepError::Error(failure @ Failure::WriterError(_))) => return Err(failure),
                    Err(_) if tries.next() < Some(ATOMIC_TRIES) => continue,
                    Err(StepError::Error(failure)) => return Err(failure),
                    Err(StepError::Refused(refusal)) => {
                        let problem = format!(
                            "other clients keep taking the room of {}; try again",
                            refusal.request.key
                        );
                        return Err(Fault::Full(problem).into());
                    }
                }
            }
            return Ok(Results::new((&steps, taken), (&places, errors), left_over, is_aborted));
        }
    }

    async fn plan(&self, caller: &Caller, set: &Arc<DemandSet>, turn: &Turn) -> Result<DemandPlan, Failure> {
        let ((ledger, turn), set, by) =
            (self.handles.copier.copy_for_requests(turn.clone()).await?, set.clone(), caller.actor());
        // The work stops early if the caller goes away, and this is dropped.
        let stop = self.handles.status.stopping.child_token();
        let _stop_on_drop = stop.clone().drop_guard();
        let plan =
            blocking(move || (ledger.plan_demands(&set, by, clock::now(), || !stop.is_cancelled()), turn).0)
                .await?;
        plan.ok_or(WriterError::Stopping.into())
    }

    /// Takes the steps on another copy, as the writer would.
    async fn rehearse_steps(
        &self,
        caller: &Caller,
        steps: &Arc<[Step]>,
        turn: &Turn,
    ) -> Result<Vec<StepResult>, Failure> {
        let (mut ledger, turn) = self.handles.copier.copy_for_requests(turn.clone()).await?;
        let (caller, steps) = (caller.clone(), steps.clone());
        let take = move |step: &Step| {
            let answer = Command::Apply(vec![step.clone()]).run(&mut ledger, caller.actor(), clock::now());
            ledger.drain_events();
            outcome(caller.screen(answer).map_err(Failure::from)).map(|applied| applied.concat())
        };
        blocking(move || (steps.iter().map(take).collect(), turn).0).await
    }

    async fn take_steps(&self, caller: &Caller, steps: &[Step]) -> Result<Vec<StepResult>, Failure> {
        let (sequence, mut jobs, mut taken) = (SequenceId::next(), FuturesOrdered::new(), Vec::new());
        let mut chunks = steps.chunks(STEPS_PER_JOB.min(self.handles.config.queue_limit));
        loop {
            while jobs.len() < JOBS_IN_FLIGHT
                && let Some(chunk) = chunks.next()
            {
                let commands = chunk.iter().map(|step| Ok(Command::Apply(vec![step.clone()]))).collect();
                jobs.push_back(self.handles.queue.stream(caller, sequence, commands).await);
            }
            let Some(answers) = jobs.next().await else { return Ok(taken) };
            for answer in answers? {
                answer.as_ref().err().inspect(|failure| self.handles.count(failure));
                taken.push(outcome(answer).map(|applied| applied.concat()));
            }
        }
    }
}

fn outcome(answer: Result<Answer, Failure>) -> Result<Vec<Vec<Applied>>, StepError> {
    match answer.map_err(StepError::Error)? {
        Answer::Applied(Ok(applied)) => Ok(applied),
        Answer::Applied(Err(crm_ledger::Denial::Refused(refusal))) => Err(StepError::Refused(refusal)),
        Answer::Applied(Err(crm_ledger::Denial::Fault(fault))) => Err(StepError::Error(fault.into())),
        _ => unreachable!("an answer is of its command's kind"),
    }
}

/// The places of the steps that change something, if one turn of the writer can take them all.
fn changes(steps: &[Step]) -> Result<Vec<usize>, Fault> {
    let places: Vec<usize> = (0..steps.len()).filter(|&place| steps[place].change_count > 0).collect();
    match places.iter().map(|&place| steps[place].change_count).sum() {
        0..=MAX_ATOMIC_CHANGES => Ok(places),
        count => Err(Fault::invalid(
            "atomic",
            format!(
                "the set changes {count} reservations, and at most {MAX_ATOMIC_CHANGES} can change at once"
            ),
        )),
    }
}
