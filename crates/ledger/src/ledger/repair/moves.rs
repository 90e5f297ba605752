//! Drains, re-optimisation and backups.
//!
//! A move that nothing forces is make-before-break. The old route stays booked unless a new one fits, and a link that
//! the two share counts once.

use std::sync::Arc;

use crm_topology::units::Time;

use crate::ledger::problem::Problem;
use crate::plan::{Goal, Outcome, Placement, Unplaced, may_take_over};
use crate::{Cause, Change, Deferred, Fault, Key, Ledger, Plan, Repair, Reservation};

impl Ledger {
    /// Moves a reservation if there is a cheaper path, or off one that is drained or that its head-end cannot set up.
    ///
    /// Gives whether it moved.
    pub fn reoptimize(&mut self, key: &Key, now: Time) -> Result<bool, Fault> {
        self.catch_up(Some(key), now);
        let old = self.require(key)?;
        Ok(self.move_if_cheaper(&old, None).expect("only work within a budget is deferred"))
    }

    /// Gives what [`Self::reoptimize`] would do.
    pub fn begin_reoptimize(&mut self, key: &Key, now: Time) -> Result<Repair, Fault> {
        self.within_budget(|ledger| ledger.catch_up(Some(key), now));
        Ok(Repair::reoptimize([self.require(key)?]))
    }

    pub(super) fn move_if_cheaper(
        &mut self,
        old: &Arc<Reservation>,
        plan: Option<&Plan>,
    ) -> Result<bool, Deferred> {
        let better = self.plan_move(old, Goal::Reoptimize, plan)?;
        Ok(better.map(|placement| self.move_to(old, placement, Some(Cause::Reoptimization))).is_ok())
    }

    /// Moves a reservation off the drained links, or gives it back.
    pub(super) fn drain(
        &mut self,
        old: &Arc<Reservation>,
        plan: Option<&Plan>,
    ) -> Result<Option<Arc<Reservation>>, Deferred> {
        let renumbered = self.network().renumber(old);
        if !renumbered.routes().any(|route| self.network().is_closed(route)) {
            return Ok(None);
        }
        if let Ok(placement) = self.plan_move(old, Goal::Drain, plan)? {
            self.move_to(old, placement, Some(Cause::Drain));
            return Ok(None);
        }
        let has_clear_backup =
            renumbered.backup.as_ref().is_some_and(|backup| !self.network().is_closed(backup));
        if !has_clear_backup || self.is_displaced(old) || !self.has_room_on_backup(old, &renumbered) {
            return Ok(Some(old.clone()));
        }
        // Its traffic can leave, even if its backup must stay.
        self.remove(old);
        let switched = renumbered.on(renumbered.backup.clone(), renumbered.working.clone());
        Ok(Some(self.commit(switched, Change::Switched, Some(Cause::Drain))))
    }

    /// Whether a booked reservation can move its traffic to its backup, and take nothing from other backups.
    fn has_room_on_backup(&mut self, old: &Arc<Reservation>, renumbered: &Reservation) -> bool {
        let Some(backup) = renumbered.shared_backup() else { return true };
        self.resolve_reservation(renumbered).is_ok_and(|wanted| {
            self.books
                .without(std::slice::from_ref(old), |books| may_take_over(books, &wanted, renumbered, backup))
        })
    }

    /// Gives a reservation that lacks one a backup, and brings one whose backup has taken over back to its waypoints.
    pub(super) fn protect(&mut self, old: &Arc<Reservation>, plan: Option<&Plan>) -> Result<(), Deferred> {
        if old.lacks_backup() && old.working.is_some() || old.is_off_waypoints() {
            match self.plan_move(old, Goal::Protect, plan)? {
                Ok(placement) => self.move_to(old, placement, None),
                // It goes on waiting for any room, for the sake of its move.
                Err(_) if self.is_due_to_move(old) => {}
                Err(unplaced) => self.healing.set_retry(old, unplaced.retry),
            }
        }
        Ok(())
    }

    /// One that is down or pinned is not moved, and neither is one that another repair has yet to reroute.
    pub(crate) fn plan_move(
        &mut self,
        old: &Arc<Reservation>,
        goal: impl FnOnce(Arc<Reservation>) -> Goal,
        plan: Option<&Plan>,
    ) -> Result<Outcome, Deferred> {
        let is_movable = old.working.is_some() && !old.is_pinned() && !self.is_displaced(old);
        let Some(wanted) = self.resolve_reservation(old).ok().filter(|_| is_movable) else {
            return Ok(Err(Unplaced::default()));
        };
        self.plan(
            &Problem { wanted: &wanted, goal: goal(self.network().renumber(old)), replaced: Some(old) },
            plan,
        )
    }

    pub(super) fn move_to(
        &mut self,
        old: &Arc<Reservation>,
        Placement { working, backup, .. }: Placement,
        cause: Option<Cause>,
    ) {
        let renumbered = self.network().renumber(old);
        let change =
            if renumbered.working.as_ref() == Some(&working) { Change::BackupChanged } else { Change::Moved };
        self.remove(old);
        self.commit(renumbered.on(Some(working), backup), change, cause);
    }
}
