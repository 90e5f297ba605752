//! The reservations that are down, lack a backup or have a conflict, and when each is tried again.
//!
//! Whenever room has come free, a sweep goes over them: by priority, and last those that only lack a backup. It
//! searches only for those that the room could help.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use super::{Position, Repair, Task};
use crate::books::Books;
use crate::plan::Retry;
use crate::{Ledger, Reservation};

/// How many links one step of a sweep looks at.
const LINKS_PER_STEP: usize = 4_096;

/// A place in the sweep: whether its traffic is safe where it is, its setup priority and its serial.
type Precedence = (bool, u8, u64);

/// The reservation's place, and the one that it has if it was listed before its path or its conflict changed.
fn places(reservation: &Reservation) -> [Precedence; 2] {
    let (setup, serial) = reservation.precedence();
    let is_safe = reservation.working.is_some() && reservation.conflict.is_none();
    [(is_safe, setup, serial), (!is_safe, setup, serial)]
}

struct Waiting {
    reservation: Arc<Reservation>,
    retry: Retry,
    /// [`Healing::openings`] when it was last tried.
    openings: u64,
}

#[derive(Default)]
pub(crate) struct Healing {
    waiting: BTreeMap<Precedence, Waiting>,
    /// Where the sweep goes on, if one is under way.
    next: Option<Precedence>,
    /// Whether room may have come free since the sweep began.
    has_new_room: bool,
    /// Counts the changes to the network that may help any search.
    pub(super) openings: u64,
    /// Counts those, and each time that room may have come free.
    pub(super) changes: u64,
    /// Alive while a repair for such a change is to run the sweep, so that it can tell what the change restored.
    claim: Weak<()>,
    /// Alive while any repair has traffic to reroute.
    rerouting: Weak<()>,
}

/// A repair's part in the sweep.
pub(super) struct Sweep {
    /// None for a sweep that only follows freed room, and gives way to any other.
    claim: Option<Arc<()>>,
}

impl Healing {
    #[inline]
    pub(crate) fn add(&mut self, reservation: &Arc<Reservation>) {
        if (reservation.working.is_none() && !reservation.is_pinned())
            || reservation.lacks_backup()
            || reservation.is_off_waypoints()
            || reservation.conflict.is_some()
        {
            let waiting = Waiting {
                reservation: reservation.clone(),
                retry: Retry::OnAnyRoom,
                openings: self.openings,
            };
            self.waiting.insert(places(reservation)[0], waiting);
        }
    }

    #[inline]
    pub(crate) fn remove(&mut self, reservation: &Reservation) {
        if !self.waiting.is_empty() {
            places(reservation).iter().find_map(|place| self.waiting.remove(place));
        }
    }

    #[inline]
    pub(crate) fn note_room(&mut self) {
        (self.changes, self.has_new_room) = (self.changes + 1, true);
    }

    /// Notes a change that may help any search, so that the sweep begins again with the highest priority.
    pub(crate) fn note_opening(&mut self) {
        (self.openings, self.next) = (self.openings + 1, None);
        self.note_room();
    }

    /// The ledger [is rerouting](Ledger::is_rerouting) until the result is dropped.
    pub(super) fn begin_rerouting(&mut self) -> Arc<()> {
        let rerouting = self.rerouting.upgrade().unwrap_or_default();
        self.rerouting = Arc::downgrade(&rerouting);
        rerouting
    }

    /// Has the next sweep try a reservation, whatever it was waiting for.
    pub(crate) fn wake(&mut self, reservation: &Reservation) {
        self.set_retry(reservation, Retry::OnAnyRoom);
        self.note_room();
    }

    /// Records what a reservation, whose search has just failed, waits for.
    pub(super) fn set_retry(&mut self, reservation: &Reservation, retry: Retry) {
        let place = places(reservation).into_iter().find(|place| self.waiting.contains_key(place));
        if let Some(waiting) = place.and_then(|place| self.waiting.get_mut(&place)) {
            (waiting.retry, waiting.openings) = (retry, self.openings);
        }
    }

    /// Begins a sweep if none is under way and room has come free. Gives whether one is under way.
    fn resume(&mut self) -> bool {
        if self.next.is_none() && std::mem::take(&mut self.has_new_room) {
            self.next = self.waiting.keys().next().copied();
        }
        self.next.is_some()
    }

    /// Goes on with the sweep for a step, and gives the reservation that is worth a search if it has found one.
    fn step(&mut self, books: &Books) -> Option<Arc<Reservation>> {
        let mut links = 0;
        for (&(is_safe, setup, serial), waiting) in self.waiting.range(self.next.take()?..) {
            let is_due = waiting.openings != self.openings || waiting.retry.is_due(books);
            links += waiting.retry.steps();
            if is_due || links >= LINKS_PER_STEP {
                self.next = Some((is_safe, setup, serial + 1));
                return is_due.then(|| waiting.reservation.clone());
            }
        }
        None
    }
}

impl Repair {
    /// Makes the repair end with a sweep, after a change that may help any search.
    pub(crate) fn then_heal(&mut self, healing: &mut Healing) {
        let claim = healing.claim.upgrade().unwrap_or_default();
        healing.claim = Arc::downgrade(&claim);
        healing.note_opening();
        self.sweep = Some(Sweep { claim: Some(claim) });
    }

    fn push_healing(&mut self, reservation: Arc<Reservation>) {
        let task = match (&reservation.working, &reservation.conflict) {
            (None, _) => Task::Restore,
            (_, Some(_)) => Task::Settle,
            (_, None) => Task::Protect,
        };
        self.queue.insert(Position::of(&reservation, task), (reservation, task));
    }
}

impl Ledger {
    /// Whether any repair has traffic to reroute. Sweeps, repacking and new backups would take the room that it needs.
    pub(super) fn is_rerouting(&self) -> bool {
        self.healing.rerouting.strong_count() > 0 || self.for_victims.has_traffic_to_reroute()
    }

    /// Tries up to `most` reservations that are down or lack a backup. Gives whether more are waiting.
    pub fn heal(&mut self, most: usize) -> bool {
        let mut tried = 0;
        while tried < most {
            if !self.healing.resume() {
                return false;
            }
            if let Some(reservation) = self.healing.step(&self.books) {
                let mut repair = Repair::default();
                repair.push_healing(reservation);
                self.finish(repair);
                tried += 1;
            }
        }
        true
    }

    /// One sweep over the reservations that are down or lack a backup, if room has come free since the last. None
    /// begins while a repair is rerouting traffic.
    pub fn begin_healing(&mut self) -> Option<Repair> {
        let is_needed =
            self.healing.claim.strong_count() == 0 && !self.is_rerouting() && self.healing.resume();
        is_needed.then(|| Repair { sweep: Some(Sweep { claim: None }), ..Repair::default() })
    }

    /// Queues the next reservation of the repair's sweep, or ends that.
    pub(super) fn sweep_step(&mut self, repair: &mut Repair) {
        let Some(Sweep { claim }) = &repair.sweep else { return };
        let healing = &mut self.healing;
        let may_go_on = if claim.is_some() { healing.resume() } else { healing.claim.strong_count() == 0 };
        let due = may_go_on.then(|| healing.step(&self.books)).flatten();
        // A sweep that has reached its end is not begun again, or steady releases would keep it from ever ending.
        let is_last = |next| healing.waiting.range(next..).next().is_none();
        if !may_go_on || healing.next.is_none_or(is_last) {
            repair.sweep = None;
            healing.next = healing.next.filter(|_| !may_go_on);
        }
        due.into_iter().for_each(|reservation| repair.push_healing(reservation));
    }
}
