//! Renewing and resizing. The reservation's own bookings are left out while it is planned, so they count once.

use std::sync::Arc;

use crm_routing::Traffic;
use crm_topology::units::{Span, Time};

use crate::ledger::defer::{NotApplied, Problem};
use crate::plan::{Goal, Placement};
use crate::request::{check_traffic, end_after};
use crate::{Actor, Change, Deferred, Denial, Fault, Flags, Granted, Key, Ledger, Origin, Plan, Reservation};

impl Ledger {
    /// Makes a reservation end `duration` from now; with none, it stays until it is released.
    pub fn renew(&mut self, key: &Key, duration: Option<Span>, now: Time) -> Result<Granted, Denial> {
        self.change_end(key, duration, Actor::Owner, None, now).map_err(NotApplied::into_denial)
    }

    /// [`Self::renew`] within a budget. After [`Deferred::Search`], `plan` is what that search made.
    pub fn try_renew(
        &mut self,
        key: &Key,
        duration: Option<Span>,
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Result<Granted, Denial>, Deferred> {
        self.attempt(|ledger| ledger.change_end(key, duration, by, plan, now))
    }

    fn change_end(
        &mut self,
        key: &Key,
        duration: Option<Span>,
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Granted, NotApplied> {
        self.catch_up(Some(key), now);
        let old = self.require_of_client(key)?;
        let mut new = Arc::unwrap_or_clone(self.network().renumber(&old));
        new.terms.end = end_after(now, duration)?;
        if new.terms.end <= new.window().start {
            let problem =
                format!("counts from now, and the reservation starts only in {:.0}", old.start() - now);
            return Err(Fault::invalid("duration", problem).into());
        }
        if old.working.is_none() {
            if let Some(entitlement) = self.entitlement(key, Some(&old), by) {
                let priority = new.terms.present().priority;
                entitlement.check(priority, old.counted_bandwidth(), new.terms.end).map_err(Fault::from)?;
            }
            self.remove(&old);
            return Ok(self.grant(new, Vec::new(), Change::Renewed, Flags::default()));
        }
        self.amend(&old, new, (Change::Renewed, Flags::default()), by, plan)
    }

    /// Changes a reservation's traffic. It stays on its path if that has room, and otherwise moves.
    pub fn resize(
        &mut self,
        key: &Key,
        traffic: Traffic,
        flags: Flags,
        now: Time,
    ) -> Result<Granted, Denial> {
        self.change_traffic(key, traffic, flags, Actor::Owner, None, now).map_err(NotApplied::into_denial)
    }

    /// [`Self::resize`] within a budget. After [`Deferred::Search`], `plan` is what that search made.
    pub fn try_resize(
        &mut self,
        key: &Key,
        traffic: Traffic,
        flags: Flags,
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Result<Granted, Denial>, Deferred> {
        self.attempt(|ledger| ledger.change_traffic(key, traffic, flags, by, plan, now))
    }

    fn change_traffic(
        &mut self,
        key: &Key,
        traffic: Traffic,
        flags: Flags,
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Granted, NotApplied> {
        self.catch_up(Some(key), now);
        check_traffic(traffic)?;
        let old = self.require_of_client(key)?;
        let mut new = Arc::unwrap_or_clone(self.network().renumber(&old));
        new.terms.amend(old.terms.present().with_traffic(traffic));
        new.terms.policer_bytes = self.router.need(&new.sla()).policer_bytes();
        self.amend(&old, new, (Change::Resized, flags), by, plan)
    }

    fn require_of_client(&self, key: &Key) -> Result<Arc<Reservation>, Fault> {
        let reservation = self.require(key)?;
        match reservation.terms.present().origin {
            Origin::Client => Ok(reservation),
            _ => Err(Fault::invalid("name", format!("{key} is the router's own LSP; change it there"))),
        }
    }

    /// `new` has the new terms, and the old routes.
    fn amend(
        &mut self,
        old: &Arc<Reservation>,
        new: Reservation,
        (change, flags): (Change, Flags),
        by: Actor,
        plan: Option<&Plan>,
    ) -> Result<Granted, NotApplied> {
        let (mut wanted, goal) =
            (self.resolve_reservation(&new)?, Goal::Amend(self.network().renumber(old), flags));
        wanted.entitlement = self.entitlement(old.key(), Some(old), by);
        if change == Change::Resized {
            wanted.check_entitlement().map_err(Fault::from)?;
        }
        let Placement { working, backup, victims } =
            self.plan(&Problem { wanted: &wanted, goal, replaced: Some(old) }, plan)??;
        if !flags.dry_run {
            self.remove(old);
        }
        Ok(self.grant(new.on(Some(working), backup), victims, change, flags))
    }
}
