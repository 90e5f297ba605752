//! Runs work on the core for a caller: within its limits, and with a line in the audit log.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crm_ledger::{Applied, Deferred, Plan};
use crm_topology::units::Time;

use super::Core;
use super::Handles;
use super::history::Authors;
use super::recorder::Recorder;
use crate::access::{AuditBatch, Caller, Denied};
use crate::clock;
use crate::command::{Answer, Command, Operation};
use crate::failure::Failure;

/// Which background repairs are under way. No command waits for these.
#[derive(Default)]
pub(super) struct Background {
    pub(super) has_victims: bool,
    pub(super) is_healing: bool,
    /// When down or unprotected LSPs may next be retried, if that has to wait.
    pub(super) next_sweep: Option<Instant>,
    pub(super) is_repacking: bool,
    /// When the pause after a slow round of repacking ends.
    pub(super) repack_pause: Option<Instant>,
    /// When the writer must wake for the next round.
    pub(super) next_round: Option<Instant>,
}

impl Background {
    /// How long the writer may sleep.
    pub(super) fn longest_sleep(&self) -> Duration {
        let next = self.next_sweep.into_iter().chain(self.next_round).min();
        next.map_or(Duration::MAX, |next| next.saturating_duration_since(clock::stopwatch()))
    }
}

pub(super) struct Runner {
    pub(super) core: Core,
    pub(super) handles: Arc<Handles>,
    pub(super) background: Background,
    pub(super) authors: Authors,
    /// None if there is no audit log.
    audit_batch: Option<AuditBatch>,
    /// None unless a trace is recorded.
    pub(super) recorder: Option<Recorder>,
}

impl Runner {
    pub(super) fn new(core: Core, handles: Arc<Handles>) -> Self {
        Self {
            core,
            background: Background::default(),
            authors: Authors::new(),
            audit_batch: handles.access.audit.audit_batch(),
            recorder: handles.trace_file.clone().map(Recorder::new),
            handles,
        }
    }

    /// Runs a command that the caller is permitted. `plan` is what a planner made of it when it was last deferred.
    pub(super) fn execute(
        &mut self,
        caller: &Caller,
        command: &Command,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Result<Answer, Failure>, Deferred> {
        let started = clock::stopwatch();
        // The ledger has no limits for a tenant that has left the access file since it sent the command.
        if caller.tenant().is_some_and(|tenant| !self.core.ledger.policy().tenants.contains_key(tenant)) {
            return Ok(Err(Denied::Removed.into()));
        }
        let answer = caller.screen(self.core.execute(command, caller.actor(), plan, now)?);
        let count =
            |operation, decision: &_| self.handles.counters.decided(operation, decision, started.elapsed());
        match &answer {
            _ if command.is_dry_run() => {}
            Ok(Answer::Decided(operation, decision)) => count(*operation, decision),
            Ok(Answer::DecidedTogether(Ok(all))) => {
                all.iter().for_each(|one| count(Operation::Reserve, &Ok(one.clone())))
            }
            Ok(Answer::Applied(Ok(steps))) => steps.iter().flatten().for_each(|applied| match applied {
                Applied::Admitted(granted) | Applied::Unchanged(granted) => {
                    count(Operation::Reserve, &Ok(granted.clone()))
                }
                Applied::Resized(granted) => count(Operation::Resize, &Ok(granted.clone())),
                _ => {}
            }),
            Ok(Answer::DecidedTogether(Err(denial)) | Answer::Applied(Err(denial))) => {
                count(Operation::Reserve, &Err(denial.clone()))
            }
            Ok(Answer::Released(_)) | Err(_) => {}
        }
        if let (Some(recorder), Ok(answer)) = (&mut self.recorder, &answer) {
            recorder.command(command, answer, &self.core.ledger, now);
        }
        Ok(answer.map_err(Failure::from))
    }

    /// Gives the ledger the tenants' limits, if the access file has changed.
    pub(super) fn follow_tenants(&mut self) {
        self.core.ledger.set_tenants(&self.handles.access.tenants());
    }

    /// Attributes all that `work` changes to the caller, in the audit log and the history; with no caller, to the daemon.
    pub(super) fn on_behalf<T>(
        &mut self,
        caller: Option<&Caller>,
        now: Time,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        self.follow_tenants();
        self.note(None, now);
        let first_event = self.core.ledger.events().len();
        let outside = self.core.ledger.set_author(caller.map(Caller::author).unwrap_or_default());
        let result = work(self);
        let author = self.core.ledger.set_author(outside);
        self.authors.extend(caller.map(|_| (first_event..self.core.ledger.events().len(), author)));
        self.note(caller, now);
        result
    }

    /// Tells the audit log what an operator asked for.
    pub(super) fn note_command(&mut self, caller: &Caller, description: &str, now: Time) {
        self.audit_batch.iter_mut().for_each(|audit_batch| audit_batch.command(caller, description, now));
    }

    /// The audit log's lines for the batch. It must come before the ledger's events are drained.
    pub(super) fn take_audit_batch(&mut self, now: Time) -> Option<AuditBatch> {
        self.note(None, now);
        self.audit_batch.as_mut().map(std::mem::take)
    }

    fn note(&mut self, caller: Option<&Caller>, now: Time) {
        self.audit_batch.iter_mut().for_each(|audit_batch| {
            audit_batch.note(self.core.ledger.events(), &self.core.notices, caller, now)
        });
    }
}
