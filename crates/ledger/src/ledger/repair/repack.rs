//! Repacking: moves in the background, at a limited rate, which keep detours from outliving their cause.
//!
//! It goes in rounds. A round looks at a few reservations on detours, and then at a few on a crowded link, and ends at
//! its first move. Each move is make-before-break, and is planned and judged as any other.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use crm_routing::Router;
use crm_topology::units::{Span, Time};

use super::Healing;
use super::repack_queue::{Candidate, RepackQueue};
use crate::books::Books;
use crate::plan::{Goal, RepackAim, RepackReason};
use crate::{Cause, Deferred, Ledger, Network, Plan, Policy, Repair, Reservation};

/// The most detours that one round looks at, and the most reservations on a crowded link.
const DETOURS_PER_ROUND: usize = 4;
const CROWDED_PER_ROUND: usize = 8;
/// After a change of topology, each round reads so many reservations, to list those that are now on detours.
const RELISTED_PER_ROUND: usize = 1_024;
/// However low the rate of moves, a round that finds none is followed by the next after this long.
const LONGEST_ROUND_INTERVAL: Span = Span::from_millis(20);
/// A caller that comes up to this late may make up for it, so that the rate does not depend on how often it calls.
const CATCH_UP: Span = Span::from_millis(50);

/// Spaces events out in time.
struct Pace {
    interval: Span,
    next: Time,
}

impl Pace {
    /// When the next event may come. A clock that has stepped back delays it by one interval at most.
    fn due(&self, now: Time) -> Time {
        self.next.clamp(now, now + self.interval)
    }

    /// Whether the next event may come now.
    fn is_due(&mut self, now: Time) -> bool {
        self.next = self.next.min(now + self.interval);
        self.next <= now
    }

    fn count(&mut self, now: Time) {
        let earliest = Time::from_nanos(now.nanos().saturating_sub(CATCH_UP.nanos()));
        self.next = self.next.max(earliest) + self.interval;
    }
}

pub(crate) struct Repacking {
    queue: RepackQueue,
    moves: Pace,
    rounds: Pace,
    /// How many reservations are on routes that reoptimisation chose.
    reoptimized: usize,
    /// Where the walk over the reservations by their ends goes on, if one is under way.
    relisting: Option<Bound<(Time, u64)>>,
    /// Whether the topology has changed since the last walk began.
    must_relist: bool,
}

impl Repacking {
    /// For so many moves a second.
    pub(crate) fn new(rate: f64) -> Self {
        let rate = rate.max(*Policy::REPACK_RATES.start()).min(*Policy::REPACK_RATES.end());
        let (interval, next) = (Span::from_secs_f64(1.0 / rate), Time::ZERO);
        Self {
            queue: RepackQueue::default(),
            moves: Pace { interval, next },
            rounds: Pace { interval: interval.min(LONGEST_ROUND_INTERVAL), next },
            reoptimized: 0,
            relisting: None,
            must_relist: false,
        }
    }

    pub(crate) fn add(&mut self, reservation: &Arc<Reservation>, network: &Network, router: &Router) {
        self.reoptimized += usize::from(reservation.terms.is_reoptimized);
        self.queue.add(reservation, network, router);
    }

    pub(crate) fn remove(&mut self, reservation: &Reservation) {
        self.reoptimized -= usize::from(reservation.terms.is_reoptimized);
        self.queue.remove(reservation);
    }

    pub(crate) fn note_admission(&mut self, reservation: &Reservation, books: &Books) {
        self.queue.note_admission(reservation, books);
    }

    /// A new link or another metric may make a detour of any route.
    pub(crate) fn note_topology_change(&mut self) {
        self.must_relist = true;
    }

    fn has_work(&self, healing: &Healing) -> bool {
        self.must_relist || self.relisting.is_some() || self.queue.has_work(healing)
    }

    fn relist_some(
        &mut self,
        by_end: &BTreeMap<(Time, u64), Arc<Reservation>>,
        network: &Network,
        router: &Router,
    ) {
        let begin = || std::mem::take(&mut self.must_relist).then_some(Bound::Unbounded);
        let Some(from) = self.relisting.take().or_else(begin) else { return };
        let some = by_end.range((from, Bound::Unbounded)).take(RELISTED_PER_ROUND);
        for ((&place, reservation), count) in some.zip(1..) {
            self.queue.remove(reservation);
            self.queue.add(reservation, network, router);
            self.relisting = (count == RELISTED_PER_ROUND).then_some(Bound::Excluded(place));
        }
    }
}

/// What is left of a round.
pub(super) struct Round {
    detours_left: usize,
    has_taken_link: bool,
    /// The reservations that are to be looked at next, the last first.
    candidates: Vec<Candidate>,
    /// The network's peak utilisation, if reoptimisation has lowered it and moves must not raise it again.
    peak: Option<f64>,
}

impl Round {
    fn next(&mut self, queue: &mut RepackQueue, books: &Books) -> Option<Candidate> {
        if self.candidates.is_empty() && self.detours_left > 0 {
            self.candidates.extend(queue.next_detour());
            self.detours_left = if self.candidates.is_empty() { 0 } else { self.detours_left - 1 };
        }
        if self.candidates.is_empty() && !std::mem::replace(&mut self.has_taken_link, true) {
            self.candidates = queue.on_crowded_link(books, CROWDED_PER_ROUND);
        }
        self.candidates.pop()
    }
}

impl Ledger {
    /// When [`Self::repack`] next has something to do, unless a command or a timer comes first. It is [`Time::NEVER`]
    /// if repacking is off, has looked at all that it could move, or waits for a repair to reroute traffic.
    pub fn next_repack(&self) -> Time {
        let busy = self
            .repacking
            .as_ref()
            .filter(|repacking| repacking.has_work(&self.healing) && !self.is_rerouting());
        busy.map_or(Time::NEVER, |busy| busy.moves.due(self.timers.now).max(busy.rounds.due(self.timers.now)))
    }

    /// Runs a round of repacking if one is due, and gives whether it moved a reservation. A round moves at most one.
    pub fn repack(&mut self, now: Time) -> bool {
        self.catch_up(None, now);
        let events = self.events.len();
        if let Some(round) = self.begin_repacking(now) {
            self.finish(round);
        }
        self.events.len() > events
    }

    /// Gives what [`Self::repack`] would do. It must be worked off before the next is begun.
    pub fn begin_repacking(&mut self, now: Time) -> Option<Repair> {
        if self.repacking.is_some() && self.is_rerouting() {
            return None;
        }
        let (repacking, books) = (self.repacking.as_mut()?, &self.books);
        let is_due = repacking.moves.is_due(now) & repacking.rounds.is_due(now);
        if !is_due || !repacking.has_work(&self.healing) {
            return None;
        }
        repacking.rounds.count(now);
        repacking.queue.follow(&self.healing);
        repacking.relist_some(&self.timers.ends, books.network(), &self.router);
        let peak = (repacking.reoptimized > 0).then(|| books.peak_utilization());
        let round =
            Round { detours_left: DETOURS_PER_ROUND, has_taken_link: false, candidates: Vec::new(), peak };
        Some(Repair { round: Some(round), ..Repair::default() })
    }

    /// Looks at the next reservation of a round, or ends that.
    pub(super) fn repack_step(
        &mut self,
        unfinished: &mut Option<Round>,
        plan: Option<&Plan>,
    ) -> Result<(), Deferred> {
        let (Some(mut round), Some(repacking)) = (unfinished.take(), &mut self.repacking) else {
            return Ok(());
        };
        let Some(candidate) = round.next(&mut repacking.queue, &self.books) else { return Ok(()) };
        let looked = match self.repack_one(&candidate, round.peak, plan) {
            Ok(true) => return Ok(()),
            Ok(false) => Ok(()),
            // An outdated plan is given up, since planning again would in the end keep room from clients' requests.
            Err(Deferred::Search(_)) if plan.is_some() => Ok(()),
            Err(deferred) => {
                round.candidates.push(candidate);
                Err(deferred)
            }
        };
        *unfinished = Some(round);
        looked
    }

    /// Gives whether the reservation moved.
    fn repack_one(
        &mut self,
        (listed, reason): &Candidate,
        peak: Option<f64>,
        plan: Option<&Plan>,
    ) -> Result<bool, Deferred> {
        let is_same =
            |now: &&Arc<Reservation>| now.terms.serial == listed.terms.serial && now.may_be_repacked();
        let Some(old) = self.get(listed.key()).filter(is_same).cloned() else { return Ok(false) };
        let ceiling = if old.terms.is_reoptimized { Some(self.fullest_link_of(&old)) } else { peak };
        let aim = RepackAim { reason: *reason, ceiling };
        let outcome = self.plan_move(&old, |old| Goal::Repack(old, aim), plan)?;
        let repacking = self.repacking.as_mut().expect("a round is begun only if repacking is on");
        match outcome {
            Ok(placement) => {
                repacking.moves.count(self.timers.now);
                self.move_to(&old, placement, Some(Cause::Repack));
                return Ok(true);
            }
            Err(unplaced) if *reason == RepackReason::PossibleDetour => {
                repacking.queue.classify(&old, &unplaced.retry)
            }
            Err(_) => {}
        }
        Ok(false)
    }
}
