//! The core, with what a caller's work on it is held to: its quota, and the audit log.

use std::sync::Arc;

use crm_ledger::{Deferred, Plan, Wait};
use crm_topology::units::{Bandwidth, Time};

use super::background::Background;
use super::{Answer, Command, Core, Usage};
use crate::access::{Caller, Denied, Trail};
use crate::grpc::Failure;
use crate::shared::Shared;

pub(super) struct Desk {
    pub(super) core: Core,
    pub(super) shared: Arc<Shared>,
    pub(super) usage: Usage,
    pub(super) background: Background,
    /// None if there is no audit log.
    trail: Option<Trail>,
}

impl Desk {
    pub(super) fn new(core: Core, shared: Arc<Shared>) -> Self {
        let mut usage = Usage::default();
        // Counting takes as long as there are reservations, so it is not left to a tenant's first request.
        if shared.config.access.is_some() {
            usage.start(&core.ledger);
        }
        Self { core, usage, background: Background::default(), trail: shared.access.audit.trail(), shared }
    }

    /// Runs a command that the caller is permitted. `plan` is what a planner made of it when it was last deferred.
    pub(super) fn execute(
        &mut self,
        caller: &Caller,
        command: &Command,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Result<Answer, Failure>, Deferred> {
        let started = crate::clock::stopwatch();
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
            self.shared.metrics.decided(*operation, decision, started.elapsed());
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
        self.trail.iter_mut().for_each(|trail| trail.command(caller, description, now));
    }

    /// Writes the batch to the audit log. It comes after the commit, and before the events are drained.
    pub(super) fn log(&mut self, is_stored: bool, now: Time) {
        self.note(None, now);
        if let Some(trail) = &mut self.trail {
            if !is_stored {
                trail.doubt(now);
            }
            self.shared.access.audit.write(trail);
        }
    }

    fn note(&mut self, caller: Option<&Caller>, now: Time) {
        self.trail.iter_mut().for_each(|trail| trail.note(&self.core, caller, now));
    }
}
