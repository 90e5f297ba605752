//! Runs work on the core for a caller: within its quota, and with a line in the audit log.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crm_ledger::{Deferred, Plan, Wait};
use crm_topology::units::{Bandwidth, Time};

use super::Handles;
use super::{Core, QuotaUsage};
use crate::access::{AuditBatch, Caller, Denied};
use crate::clock;
use crate::command::{Answer, Command};
use crate::failure::Failure;

/// The repairs that no command waits for, and that are under way.
#[derive(Default)]
pub(super) struct Background {
    pub(super) has_victims: bool,
    pub(super) is_healing: bool,
    /// When the next sweep may begin, if it has to wait.
    pub(super) next_sweep: Option<Instant>,
}

impl Background {
    /// How long the writer may sleep.
    pub(super) fn longest_sleep(&self) -> Duration {
        self.next_sweep.map_or(Duration::MAX, |next| next.saturating_duration_since(clock::stopwatch()))
    }
}

pub(super) struct Runner {
    pub(super) core: Core,
    pub(super) handles: Arc<Handles>,
    pub(super) usage: QuotaUsage,
    pub(super) background: Background,
    /// None if there is no audit log.
    audit_batch: Option<AuditBatch>,
}

impl Runner {
    pub(super) fn new(core: Core, handles: Arc<Handles>) -> Self {
        let mut usage = QuotaUsage::default();
        // Counting takes as long as there are reservations, so it is not left to a tenant's first request.
        if handles.config.access.is_some() {
            usage.start(&core.ledger);
        }
        Self {
            core,
            usage,
            background: Background::default(),
            audit_batch: handles.access.audit.audit_batch(),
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
        let allowed = match self.usage.check(caller, command, &self.core.ledger, now) {
            Ok(allowed) => allowed,
            Err(denied) => return self.over_quota(denied),
        };
        let most = allowed.map_or(Bandwidth::MAX, |allowed| allowed.most());
        let answer = self.core.execute(command, most, plan, now)?;
        if let Some(denied) = allowed.and_then(|allowed| allowed.check_answer(&answer).err()) {
            return self.over_quota(denied);
        }
        if let (Answer::Decided(operation, decision), false) = (&answer, command.is_dry_run()) {
            self.handles.counters.decided(*operation, decision, started.elapsed());
        }
        Ok(Ok(if caller.tenant().is_some() { caller.redact(answer) } else { answer }))
    }

    /// Reservations that are due to end may yet free some of the quota.
    fn over_quota(&self, denied: Denied) -> Result<Result<Answer, Failure>, Deferred> {
        if self.core.ledger.is_over(Wait::Timers) {
            Ok(Err(denied.into()))
        } else {
            Err(Deferred::Wait(Wait::Timers))
        }
    }

    /// Puts all that `work` changes down to the caller, or with none to the daemon.
    pub(super) fn on_behalf<T>(
        &mut self,
        caller: Option<&Caller>,
        now: Time,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        self.note(None, now);
        let result = work(self);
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
