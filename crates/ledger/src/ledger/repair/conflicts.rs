//! Conflicts: what lies ahead that a reservation cannot keep its routes through, and the moves that settle them.
//!
//! | Conflict | It comes | A move is tried |
//! |---|---|---|
//! | A link of a scheduled reservation is down | At the start | From a day before |
//! | A link is to be closed for maintenance | With that | From `maintenance_lead` before; at once if it is scheduled |
//! | It was rerouted into room that a later booking has | With that | At once |
//!
//! A move is tried again whenever room comes free. If the conflict comes first, it counts as a failure.

use std::sync::Arc;

use crm_topology::text::quoted;
use crm_topology::units::{Span, Time};

use super::{Repair, Task};
use crate::ledger::problem::Problem;
use crate::plan::{Goal, Retry, lasts_until};
use crate::{Cause, Change, Conflict, Deferred, Ledger, LinkState, Network, Plan, Policy, Reservation};

/// Most outages are over sooner than this, so a booking that is further off is left where it is.
const OUTAGE_LEAD: Span = Span::from_secs(86_400);

fn before(at: Time, lead: Span) -> Time {
    Time::from_nanos(at.nanos().saturating_sub(lead.nanos()))
}

impl Network {
    /// The first conflict of a reservation on this network. A reader that has no ledger works it out with this, since
    /// conflicts are not stored.
    #[inline]
    pub fn conflict_of(&self, reservation: &Reservation, policy: &Policy) -> Option<Arc<Conflict>> {
        let terms = &reservation.terms;
        let is_calm = terms.has_started && terms.booked_until.is_none() && !self.has_maintenance();
        if is_calm || reservation.is_pinned() { None } else { self.first_conflict(reservation, policy) }
    }

    fn first_conflict(&self, reservation: &Reservation, policy: &Policy) -> Option<Arc<Conflict>> {
        let (terms, life) = (&reservation.terms, reservation.life());
        let mut first = None::<Conflict>;
        let mut note = |at: Time, lead: Option<Span>, cause, reason: &dyn Fn() -> String| {
            let urgent_at = before(at, policy.maintenance_lead);
            let move_at = lead.map_or(Time::ZERO, |lead| before(at, lead)).min(urgent_at);
            let move_at = first.as_ref().map_or(move_at, |first| first.move_at.min(move_at));
            first = Some(match first.take().filter(|first| first.at <= at) {
                Some(first) => Conflict { move_at, ..first },
                None => Conflict { at, reason: reason(), cause, move_at, urgent_at },
            });
        };
        self.for_each_hold(reservation, |link, _| {
            let name = || quoted(&self.topology().link(link).name);
            if life.is_future() && self.state(link) == LinkState::Down {
                note(life.start, Some(OUTAGE_LEAD), Cause::Failure, &|| format!("link {} is down", name()));
            }
            if let Some(closed) = self.closure(link, life) {
                let lead = terms.has_started.then_some(policy.maintenance_lead);
                let reason = || format!("link {} is closed for maintenance {}", name(), quoted(&closed.name));
                note(closed.start.max(reservation.start()), lead, Cause::Maintenance, &reason);
            }
        });
        if let Some(until) = terms.booked_until {
            note(until, None, Cause::Failure, &|| "a later booking has the room on its path".to_owned());
        }
        first.map(Arc::new)
    }
}

impl Ledger {
    /// The first conflict of a reservation on the network as it is.
    #[inline]
    pub(crate) fn conflict_of(&self, reservation: &Reservation) -> Option<Arc<Conflict>> {
        self.network().conflict_of(reservation, &self.policy)
    }

    /// Tells of a booked reservation's conflict if that has changed, and gives the reservation as it then is.
    pub(super) fn update_conflict(&mut self, old: &Arc<Reservation>) -> Arc<Reservation> {
        let conflict = self.conflict_of(old);
        if conflict == old.conflict {
            return old.clone();
        }
        self.remove(old);
        let cause = conflict.or(old.conflict.clone()).map(|conflict| conflict.cause);
        self.commit(Reservation::clone(old), Change::Updated, cause)
    }

    pub(super) fn is_due_to_move(&self, reservation: &Reservation) -> bool {
        reservation.conflict.as_ref().is_some_and(|conflict| conflict.move_at <= self.timers.now)
    }

    /// Moves a reservation clear of its conflict, if it is time for that and there is room.
    pub(super) fn settle(
        &mut self,
        old: &Arc<Reservation>,
        plan: Option<&Plan>,
        repair: &mut Repair,
    ) -> Result<(), Deferred> {
        if self.is_displaced(old) {
            return Ok(());
        }
        let mut present = self.update_conflict(old);
        if self.is_due_to_move(&present) {
            present = self.move_clear(&present, plan)?;
        } else if present.conflict.is_some() {
            self.healing.set_retry(&present, Retry::Never);
            self.timers.add_moves(&present);
        }
        if present.lacks_backup() || present.is_off_waypoints() {
            repair.push(present, Task::Protect);
        }
        Ok(())
    }

    fn move_clear(
        &mut self,
        old: &Arc<Reservation>,
        plan: Option<&Plan>,
    ) -> Result<Arc<Reservation>, Deferred> {
        let (Some(conflict), Ok(wanted)) = (&old.conflict, self.resolve_reservation(old)) else {
            return Ok(old.clone());
        };
        let renumbered = self.network().renumber(old);
        let goal = Goal::Settle(renumbered.clone(), conflict.urgent_at <= self.timers.now);
        let wanted = wanted.during(old.life());
        let Ok(placement) = self.plan(&Problem { wanted: &wanted, goal, replaced: Some(old) }, plan)? else {
            return Ok(old.clone());
        };
        self.remove(old);
        let until = placement.is_temporary.then(|| lasts_until(&self.books, &wanted, &placement)).flatten();
        let change = match renumbered.working.as_ref() == Some(&placement.working) {
            true if renumbered.backup == placement.backup => Change::Updated,
            true => Change::BackupChanged,
            false => Change::Moved,
        };
        let mut new = renumbered.on(Some(placement.working), placement.backup);
        new.terms.booked_until = until;
        Ok(self.commit(new, change, Some(conflict.cause)))
    }
}
