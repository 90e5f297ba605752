//! Admission of a new request.

use std::borrow::Cow;
use std::sync::Arc;

use crm_topology::units::Time;

use crate::ledger::defer::{NotApplied, Problem};
use crate::ledger::repair::Removed;
use crate::plan::{Goal, Placement};
use crate::rules::{Rules, check_groups};
use crate::window::Window;
use crate::{
    Actor, Change, Class, Deferred, Denial, Fault, Flags, Granted, Ledger, Plan, Repair, Request,
    Reservation, Terms,
};

impl Ledger {
    /// Finds a path for the request, and books it.
    pub fn reserve(&mut self, request: Request, flags: Flags, now: Time) -> Result<Granted, Denial> {
        self.admit(Cow::Owned(request), flags, Actor::Owner, None, now).map_err(NotApplied::into_denial)
    }

    /// [`Self::reserve`] within a budget. After [`Deferred::Search`], `plan` is what that search made.
    pub fn try_reserve(
        &mut self,
        request: &Request,
        flags: Flags,
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Result<Granted, Denial>, Deferred> {
        self.attempt(|ledger| ledger.admit(Cow::Borrowed(request), flags, by, plan, now))
    }

    #[inline]
    fn admit(
        &mut self,
        mut request: Cow<'_, Request>,
        flags: Flags,
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Granted, NotApplied> {
        self.catch_up(Some(&request.key), now);
        if let Some(existing) = self.get(&request.key) {
            return Ok(repeat(existing, &request)?);
        }
        if let (None, Some(delay)) = (request.start, request.start_delay) {
            request.to_mut().start = Some(now + delay);
        }
        let was_used = self.check_not_late(&request, now)?;
        let (end, class) = self.check(&request, now)?;
        let signaling = self.first_signaling(&request)?;
        let window = Window { start: request.start.filter(|&start| start > now).unwrap_or(Time::ZERO), end };
        let mut wanted = self.resolve_request(&request, request.sla, class.index, window)?;
        wanted.entitlement = self.entitlement((&request.key, class.index), None, by);
        wanted.check_entitlement().map_err(Fault::from)?;
        let problem = Problem { wanted: &wanted, goal: Goal::Admit(now, flags), replaced: None };
        let Placement { working, backup, victims, .. } = self.plan(&problem, plan)??;
        let policer_bytes = wanted.ask.need.policer_bytes();
        let first = Terms::new(request.into_owned(), self.next_serial, now);
        let terms = Terms { policer_bytes, end, has_started: !window.is_future(), signaling, ..first };
        let reservation = Reservation {
            terms,
            class,
            working: Some(working),
            backup,
            conflict: None,
            topology: self.network().topology().clone(),
        };
        if !flags.dry_run {
            self.next_serial += 1;
            if was_used {
                self.ended.forget(reservation.key());
            }
        }
        Ok(self.grant(reservation, victims, Change::Admitted, flags))
    }

    /// Books a reservation in the place of its victims, and then finds them another.
    #[inline]
    pub(crate) fn grant(
        &mut self,
        mut reservation: Reservation,
        victims: Vec<Arc<Reservation>>,
        change: Change,
        flags: Flags,
    ) -> Granted {
        if flags.dry_run {
            reservation.conflict = self.conflict_of(&reservation);
            return Granted { reservation: reservation.into(), is_repeat: false, preempted: victims };
        }
        self.remove_all(&victims);
        let reservation = self.commit(reservation, change, None);
        if !victims.is_empty() {
            let mut repair = Repair::default();
            self.rebook_or_reroute(Removed::victims_of(&reservation, victims.clone()), &mut repair);
            self.finish_or_leave(repair);
        }
        Granted { reservation, is_repeat: false, preempted: victims }
    }

    /// Whether the name has just been in use, for another request than this.
    #[inline]
    fn check_not_late(&self, request: &Request, now: Time) -> Result<bool, Fault> {
        match self.ended.get(&request.key) {
            Some(ended)
                if now < ended.at + self.policy.retry_window
                    && ended.fingerprint == request.fingerprint() =>
            {
                Err(Fault::LateRetry(request.key.clone(), ended.at + self.policy.retry_window - now))
            }
            ended => Ok(ended.is_some()),
        }
    }

    /// The end and the class of a request that keeps the rules.
    #[inline]
    pub(super) fn check(&self, request: &Request, now: Time) -> Result<(Time, Arc<Class>), Fault> {
        let rules = Rules { policy: &self.policy, network: self.network() };
        let end = rules.check(request, now)?;
        check_groups(&self.books, request)?;
        rules.check_count(self.reservations.len(), || self.get(&request.key).is_none())?;
        Ok((end, rules.class_of(request)?.clone()))
    }
}

/// The reservation again, if the request is the one that made it or asks for the terms in force.
fn repeat(existing: &Arc<Reservation>, request: &Request) -> Result<Granted, Fault> {
    let terms = &existing.terms;
    match terms.request.difference(request).and_then(|_| terms.present().difference(request)) {
        Some(field) => Err(Fault::Conflict { key: request.key.clone(), field }),
        None => Ok(Granted { reservation: existing.clone(), is_repeat: true, preempted: Vec::new() }),
    }
}
