//! New routes for reservations that a failure, a preemption or a change of topology has moved off theirs.
//!
//! A few are settled together: all give up their bookings first, so none stands in another's way. Of more than 64, each
//! keeps its old booking until it is rerouted, so that new requests cannot take bandwidth that it may use again.

use std::collections::BTreeMap;
use std::sync::Arc;

use crm_routing::Route;
use crm_topology::LinkId;

use super::surviving::{Preemption, Surviving};
use super::{Repair, Task};
use crate::ledger::problem::Problem;
use crate::plan::{Goal, Outcome, Placement, ResolvedRequest, Retry, Unplaced, lasts_until};
use crate::trouble::Trouble;
use crate::{Cause, Change, Deferred, Fault, Flags, Ledger, LinkState, Plan, Reservation};

/// The most reservations that are settled together after a failure or a change of topology.
const MAX_TOGETHER: usize = 64;
/// Reservations that are rerouted together get this many times one command's budget of steps.
const GROUP_BUDGET_FACTOR: u64 = 4;
/// Why a reservation is down whose search has been put off.
const SEARCH_PENDING: &str = "it has lost its path, and the search for another is still to come";

/// Reservations that are out of the ledger and need a path, the most important first.
type Unrouted = BTreeMap<(u8, u64), (Arc<Reservation>, Cause)>;

/// Reservations that have been taken out of the ledger, and are to be put back.
pub(crate) struct Removed {
    reservations: Vec<Arc<Reservation>>,
    cause: Cause,
    /// The links on which a stronger LSP has taken their room.
    preempted: Vec<LinkId>,
}

impl Removed {
    pub(crate) fn by(cause: Cause, reservations: Vec<Arc<Reservation>>) -> Self {
        Self { reservations, cause, preempted: Vec::new() }
    }

    pub(crate) fn victims_of(stronger: &Reservation, reservations: Vec<Arc<Reservation>>) -> Self {
        let mut preempted = Vec::new();
        if !reservations.is_empty() {
            stronger.for_each_hold(|link, _| preempted.push(link));
        }
        Self { reservations, cause: Cause::Preemption, preempted }
    }
}

impl Ledger {
    /// Whether [`Self::begin_rerouting`] settles all of these in one step.
    pub(crate) fn reroutes_together(booked: &[Arc<Reservation>]) -> bool {
        booked.len() <= MAX_TOGETHER
    }

    /// Begins to find routes for booked reservations, some of whose links have failed or changed.
    pub(crate) fn begin_rerouting(&mut self, booked: Vec<Arc<Reservation>>, cause: Cause) -> Repair {
        self.room_making.try_afresh();
        let mut repair = Repair::default();
        if Self::reroutes_together(&booked) {
            self.remove_all(&booked);
            self.rebook_or_reroute(Removed::by(cause, booked), &mut repair);
        } else {
            // A switch to a backup needs no search, so it comes before every reroute.
            let task = |old: &Reservation| match old.shared_backup() {
                Some(_) if self.has_lost_working_route(old) => Task::Switch(cause, self.turn_to_switch(old)),
                _ if cause == Cause::Topology || old.backup.is_some() => Task::Keep(cause),
                _ => Task::Reroute(cause),
            };
            repair = Repair::of(booked, task);
        }
        self.note_rerouting(&mut repair);
        repair
    }

    /// Puts back reservations that were taken out: where they were if they can stay, or else elsewhere, or else down.
    /// Backups, and searches that the budget does not cover, are left to `repair`.
    ///
    /// A working route with no links stands for one that the topology no longer has.
    pub(crate) fn rebook_or_reroute(&mut self, removed: Removed, repair: &mut Repair) {
        self.allowance = self.allowance.map(|_| self.policy.writer_steps.saturating_mul(GROUP_BUDGET_FACTOR));
        let mut unrouted = Unrouted::new();
        self.keep_all(removed, &mut unrouted, repair);
        while let Some((_, (old, cause))) = unrouted.pop_first() {
            let planned = self.for_reroute(&old, |ledger, wanted| {
                ledger.plan_at_once(&Problem { wanted, goal: Goal::Reroute, replaced: None }).ok_or(())
            });
            match planned {
                Ok(Ok(placement)) => {
                    let victims = self.book_placement(&old, placement, Change::Moved, Some(cause));
                    self.keep_all(victims, &mut unrouted, repair);
                }
                Ok(Err((trouble, retry))) => drop(self.take_down(&old, trouble, retry, cause)),
                Err(())
                    if !self.is_overdue(&old)
                        && self.is_displaced(&old)
                        && self.books.has_room_for(&old)
                        && self.is_clear_of_peers(&old) =>
                {
                    self.insert(old.clone());
                    repair.push(old, Task::RerouteOrDown(cause));
                }
                Err(()) => repair.push(
                    self.take_down(&old, Trouble::other(SEARCH_PENDING), Retry::OnAnyRoom, cause),
                    Task::Restore,
                ),
            }
        }
    }

    /// Books each on the routes that it can keep, and adds the others to `unrouted`.
    fn keep_all(
        &mut self,
        Removed { reservations: mut removed, cause, preempted }: Removed,
        unrouted: &mut Unrouted,
        repair: &mut Repair,
    ) {
        // LSPs that routers have not delegated come last, so that they displace nothing that was admitted.
        removed.sort_by_cached_key(|old| {
            (old.is_pinned(), old.terms.present().priority.hold(), old.terms.serial)
        });
        let preemption = (cause == Cause::Preemption).then(|| Preemption::new(preempted, &removed));
        // Gives the reservation back if it has routes, and can keep none.
        let mut keep = |ledger: &mut Self, old: Arc<Reservation>, may_switch| {
            let renumbered = ledger.network().renumber(&old);
            if old.window().is_future() {
                ledger.books.open_calendar(usize::MAX);
            }
            let routes = ledger.surviving_routes(&renumbered, preemption.as_ref(), may_switch);
            if routes.is_empty() && old.working.is_some() {
                return Some(old);
            }
            ledger.rebook_on_surviving_routes(old, renumbered, routes, cause, repair);
            None
        };
        // A switch to a shared backup takes more of its links than it had, so it waits until the others have theirs back.
        let mut switching = Vec::new();
        for old in removed {
            if self.is_overdue(&old) {
                let cause = old.conflict.as_ref().map_or(cause, |conflict| conflict.cause);
                unrouted.insert(old.precedence(), (old, cause));
                continue;
            }
            let may_switch = old.shared_backup().is_none();
            match keep(self, old, may_switch) {
                Some(old) if may_switch => drop(unrouted.insert(old.precedence(), (old, cause))),
                old => switching.extend(old),
            }
        }
        switching.sort_by_cached_key(|old| self.turn_to_switch(old));
        let lost = switching.into_iter().filter_map(|old| keep(self, old, true));
        unrouted.extend(lost.map(|old| (old.precedence(), (old, cause))));
    }

    /// Leaves a booked reservation on the routes that it can keep. Gives false, and changes nothing, if it has none.
    pub(super) fn keep_in_place(
        &mut self,
        old: &Arc<Reservation>,
        cause: Cause,
        repair: &mut Repair,
    ) -> bool {
        if !self.is_displaced(old) {
            self.update_conflict(old);
            return true;
        }
        let renumbered = self.network().renumber(old);
        if old.terms.has_started && renumbered.routes().all(|route| self.has_failed(route)) {
            return false;
        }
        self.books.count_out(old);
        let routes = self.surviving_routes(&renumbered, None, true);
        self.books.count_in(old);
        if routes.is_empty() {
            return false;
        }
        self.remove(old);
        self.rebook_on_surviving_routes(old.clone(), renumbered, routes, cause, repair);
        true
    }

    /// Puts a reservation that was taken out back on what is left of its routes.
    fn rebook_on_surviving_routes(
        &mut self,
        old: Arc<Reservation>,
        renumbered: Arc<Reservation>,
        routes: Surviving,
        cause: Cause,
        repair: &mut Repair,
    ) {
        let Surviving { working, backup, yielding } = routes;
        self.remove_backups(yielding, cause)
            .into_iter()
            .for_each(|exposed| repair.push(exposed, Task::Protect));
        let change = match (&working, &backup) {
            _ if (&working, &backup) == (&renumbered.working, &renumbered.backup) => {
                if self.conflict_of(&renumbered) == renumbered.conflict {
                    return self.insert_renumbered(old, renumbered);
                }
                Change::Updated
            }
            (None, _) => Change::Switched,
            (Some(_), None) if old.backup.is_some() => Change::BackupChanged,
            (Some(_), _) => Change::Updated,
        };
        let mut routes = working.into_iter().chain(backup);
        let new = self.commit(renumbered.on(routes.next(), routes.next()), change, Some(cause));
        if new.lacks_backup() {
            repair.push(new, Task::Protect);
        }
    }

    /// Moves a reservation that is still booked on its broken path.
    pub(super) fn reroute(
        &mut self,
        old: &Arc<Reservation>,
        (cause, is_last_try): (Cause, bool),
        plan: Option<&Plan>,
        repair: &mut Repair,
    ) -> Result<(), Deferred> {
        if self.keep_in_place(old, cause, repair) {
            return Ok(());
        }
        let goal = if is_last_try { Goal::Reroute } else { Goal::RerouteInFreeRoom };
        match self.for_reroute(old, |ledger, wanted| {
            ledger.plan(&Problem { wanted, goal, replaced: Some(old) }, plan)
        })? {
            Ok(placement) => {
                self.remove(old);
                let victims = self.book_placement(old, placement, Change::Moved, Some(cause));
                self.rebook_or_reroute(victims, repair);
            }
            Err((trouble, retry)) if is_last_try => {
                self.remove(old);
                self.take_down(old, trouble, retry, cause);
            }
            Err(_) => repair.push(old.clone(), Task::RerouteOrDown(cause)),
        }
        Ok(())
    }

    /// Brings a reservation that is down back up, if it fits.
    pub(super) fn restore(
        &mut self,
        old: &Arc<Reservation>,
        plan: Option<&Plan>,
        repair: &mut Repair,
    ) -> Result<(), Deferred> {
        if old.working.is_some() {
            return Ok(());
        }
        let problem = |ledger: &mut Self, wanted: &ResolvedRequest<'_>| {
            ledger.plan(&Problem { wanted, goal: Goal::Reroute, replaced: Some(old) }, plan)
        };
        match self.for_reroute(old, problem)? {
            Ok(placement) => {
                self.remove(old);
                let victims = self.book_placement(old, placement, Change::Restored, None);
                self.rebook_or_reroute(victims, repair);
            }
            Err((trouble, retry)) => {
                if trouble.is_news(&old.terms, self.is_recovering) {
                    let mut explained = Reservation::clone(old);
                    trouble.record_in(&mut explained.terms);
                    self.remove(old);
                    self.commit(explained, Change::Updated, None);
                }
                self.healing.set_retry(old, retry);
            }
        }
        Ok(())
    }

    /// Has `plan` find routes for a reservation. Failing that, gives why it is down and when to try again.
    fn for_reroute<E>(
        &mut self,
        old: &Reservation,
        plan: impl FnOnce(&mut Self, &ResolvedRequest<'_>) -> Result<Outcome, E>,
    ) -> Result<Result<Placement, (Trouble, Retry)>, E> {
        let pinned = || Fault::invalid("path", "it has failed, and only the router can choose another");
        let mut wanted = match if old.is_pinned() { Err(pinned()) } else { self.resolve_reservation(old) } {
            Ok(wanted) => wanted.during(old.life()),
            Err(fault) => return Ok(Err((Trouble::of(Some(fault.into())), Retry::Never))),
        };
        // One that has been searched for in vain comes back only to free room, or each release would set others moving.
        let is_first_search = old.working.is_some() || old.terms.trouble.as_deref() == Some(SEARCH_PENDING);
        wanted.may_move_others = is_first_search && self.room_making.is_worth_trying();
        let explain = |unplaced: Unplaced| {
            let retry = unplaced.retry.clone();
            (Trouble::of(unplaced.denial()), retry)
        };
        Ok(plan(self, &wanted)?.map_err(explain))
    }

    /// Books a reservation that was taken out on new routes. Gives its victims, which are taken out in turn.
    fn book_placement(
        &mut self,
        old: &Arc<Reservation>,
        placement: Placement,
        change: Change,
        cause: Option<Cause>,
    ) -> Removed {
        self.remove_all(&placement.victims);
        if !self.move_peers(&placement.companions, Flags::default()).is_empty() {
            self.room_making.try_afresh();
        }
        let wanted = placement.is_temporary.then(|| self.resolve_reservation(old).ok()).flatten();
        let until =
            wanted.and_then(|wanted| lasts_until(&self.books, &wanted.during(old.life()), &placement));
        let mut new = self.network().renumber(old).on(Some(placement.working), placement.backup);
        new.terms.booked_until = until;
        let booked = self.commit(new, change, cause);
        Removed::victims_of(&booked, placement.victims)
    }

    fn take_down(
        &mut self,
        old: &Arc<Reservation>,
        trouble: Trouble,
        retry: Retry,
        cause: Cause,
    ) -> Arc<Reservation> {
        let mut down = self.network().renumber(old).on(None, None);
        trouble.record_in(&mut down.terms);
        self.room_making.note_failure();
        let down = self.commit(down, Change::Down, Some(cause));
        self.healing.set_retry(&down, retry);
        down
    }

    /// Whether a link of the reservation has changed or gone since it was booked; or it has started, and a link is down
    /// or closed. A router's own LSP stays on a closed link until the router moves it.
    pub(crate) fn is_displaced(&self, reservation: &Reservation) -> bool {
        let (network, mut is_down) = (self.network(), false);
        network.for_each_hold(reservation, |link, _| {
            let state =
                if reservation.is_pinned() { network.state(link) } else { network.present_state(link) };
            is_down |= state == LinkState::Down;
        });
        is_down && reservation.terms.has_started || !network.is_intact(reservation)
    }

    /// Whether the time is over for which its routes had room.
    fn is_overdue(&self, reservation: &Reservation) -> bool {
        reservation.terms.booked_until.is_some_and(|until| until <= self.timers.now)
    }

    fn has_failed(&self, route: &Route) -> bool {
        route.links.iter().any(|&link| self.network().state(link) == LinkState::Down)
    }
}
