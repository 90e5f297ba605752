//! Admission of a new request.

use std::borrow::Cow;
use std::sync::Arc;

use crm_topology::units::Time;

use crate::ledger::defer::NotApplied;
use crate::ledger::problem::Problem;
use crate::ledger::repair::Removed;
use crate::plan::{Goal, Placement};
use crate::rules::{Rules, check_groups, check_named};
use crate::window::Window;
use crate::{
    Actor, Change, Class, Deferred, Denial, Fault, Flags, Granted, Ledger, Plan, Repair, Request,
    Reservation, Terms,
};

/// The most routes that one dry run lists.
pub const MAX_ALTERNATIVES: usize = 16;

impl Ledger {
    /// Finds a path for the request, and books it.
    pub fn reserve(&mut self, request: Request, flags: Flags, now: Time) -> Result<Granted, Denial> {
        self.admit(Cow::Owned(request), (flags, None), Actor::Owner, None, now)
            .map_err(NotApplied::into_denial)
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
        self.attempt(|ledger| ledger.admit(Cow::Borrowed(request), (flags, None), by, plan, now))
    }

    /// A dry run of [`Self::try_reserve`] that lists up to `count` [alternatives](Granted::alternatives).
    ///
    /// All but the first fit in the free room, with nothing moved or preempted.
    pub fn try_alternatives(
        &mut self,
        (request, count): (&Request, usize),
        flags: Flags,
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Result<Granted, Denial>, Deferred> {
        if !(1..=MAX_ALTERNATIVES).contains(&count) {
            return Ok(Err(
                Fault::invalid("alternatives", format!("must be from 1 to {MAX_ALTERNATIVES}")).into()
            ));
        }
        let flags = Flags { dry_run: true, ..flags };
        self.attempt(|ledger| ledger.admit(Cow::Borrowed(request), (flags, Some(count)), by, plan, now))
    }

    #[inline]
    pub(super) fn admit(
        &mut self,
        mut request: Cow<'_, Request>,
        (flags, listed): (Flags, Option<usize>),
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Granted, NotApplied> {
        self.catch_up(Some(&request.key), now);
        if let Some(existing) = self.get(&request.key) {
            return Ok(self.repeat(existing, &request)?);
        }
        if let (None, Some(delay)) = (request.start, request.start_delay) {
            request.to_mut().start = Some(now + delay);
        }
        let was_used = self.check_not_late(&request, now)?;
        let (end, class) = self.check(&request, now)?;
        check_named(&request, |key| self.step_terms.has_known_peers || self.get(key).is_some())?;
        let signaling = self.first_signaling(&request)?;
        let window = Window { start: request.start.filter(|&start| start > now).unwrap_or(Time::ZERO), end };
        let mut wanted = self.resolve_request(&request, request.sla, class.index, window)?;
        wanted.entitlement = self.entitlement((&request.key, class.index), None, by);
        wanted.may_move_others = self.room_making.is_allowed;
        wanted.check_entitlement().map_err(Fault::from)?;
        let goal = listed.map_or(Goal::Admit(now, flags), |count| Goal::Alternatives(now, flags, count - 1));
        let problem = Problem { wanted: &wanted, goal, replaced: None };
        let Placement { working, backup, victims, companions, alternatives, .. } =
            self.plan_for_client(&problem, plan)?;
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
                let ended = self.ended.get(reservation.key());
                self.undo_log.iter_mut().for_each(|log| log.forgotten.extend(ended.cloned()));
                self.ended.forget(reservation.key());
            }
        }
        let others = alternatives.into_iter().map(|other| reservation.on(Some(other.working), other.backup));
        let alternatives = listed.map(|_| reservation.clone()).into_iter().chain(others).collect();
        let moved = self.move_peers(&companions, flags);
        let granted = self.grant(reservation, victims, Change::Admitted, flags);
        Ok(Granted { alternatives, ..self.with_peers(granted, moved) })
    }

    /// Adds to an answer the peers that were moved for it, and whether it keeps apart from each peer.
    #[inline]
    pub(super) fn with_peers(&self, granted: Granted, moved: Vec<Arc<Reservation>>) -> Granted {
        Granted { separations: self.separations_after(&moved, &granted.reservation), moved, ..granted }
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
            return Granted::new(reservation.into(), victims);
        }
        self.remove_all(&victims);
        let reservation = self.commit(reservation, change, None);
        if !victims.is_empty() {
            let mut repair = Repair::default();
            self.rebook_or_reroute(Removed::victims_of(&reservation, victims.clone()), &mut repair);
            self.finish_or_leave(repair);
        }
        Granted::new(reservation, victims)
    }

    /// Whether the name has just been in use, for another request than this.
    #[inline]
    pub(super) fn check_not_late(&self, request: &Request, now: Time) -> Result<bool, Fault> {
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
        check_groups(&self.books.diversity, request)?;
        rules.check_count(self.reservations.len(), || self.get(&request.key).is_none())?;
        Ok((end, rules.class_of(request)?.clone()))
    }

    /// The reservation again, if the request is the one that made it or asks for the terms in force.
    pub(super) fn repeat(&self, existing: &Arc<Reservation>, request: &Request) -> Result<Granted, Fault> {
        let terms = &existing.terms;
        if let Some(field) =
            terms.request.difference(request).and_then(|_| terms.present().difference(request))
        {
            return Err(Fault::Conflict { key: request.key.clone(), field });
        }
        Ok(Granted {
            is_repeat: true,
            ..self.with_peers(Granted::new(existing.clone(), Vec::new()), Vec::new())
        })
    }
}
