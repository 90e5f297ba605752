//! Work that grows with the number of reservations, done a step at a time so that other commands can come between.
//!
//! - `displaced`: new routes for reservations that a failure, a preemption or a change of topology has moved off theirs.
//! - `surviving`: the routes that such a reservation can keep, and the shared backups that yield to its traffic.
//! - `moves`: drains, re-optimisation and backups, where a reservation keeps its routes unless new ones fit.
//! - `conflicts`: the moves ahead of an outage, a maintenance window or a later booking.
//! - `healing`: the reservations that are down, lack a backup or have a conflict, and when each is tried again.
//! - `repack`, `repack_queue`: the moves in the background that take reservations off detours and crowded links.

mod conflicts;
mod displaced;
mod healing;
mod moves;
mod repack;
mod repack_queue;
mod surviving;

use std::collections::BTreeMap;
use std::sync::Arc;

use crm_topology::units::Time;

use crate::{Cause, Change, Deferred, Element, Ledger, Plan, Reservation, Wait};
pub(crate) use displaced::Removed;
pub(crate) use healing::Healing;
pub(crate) use repack::Repacking;

/// What is left to do after a failure, a drain, a link's return or a change of topology; see [`Ledger::repair`].
///
/// The ledger is sound between any two steps. If it is recovered from its records instead, it reroutes and heals
/// what was left.
#[derive(Default)]
#[must_use = "nothing moves until the repair is worked off"]
pub struct Repair {
    queue: BTreeMap<Position, (Arc<Reservation>, Task)>,
    /// What is being drained, until its reservations have been queued.
    to_drain: Option<Element>,
    /// Set if it ends with a sweep over all that is down or lacks a backup.
    sweep: Option<healing::Sweep>,
    /// Set if it is a round of repacking, which has no other tasks.
    round: Option<repack::Round>,
    /// Held until every reservation that can stay on an edited link is booked on it again.
    pub(crate) rebooking: Option<Arc<()>>,
    /// The last of its tasks that finds traffic a path. Those of a sweep do not count.
    last_reroute: Option<Position>,
    /// Held until it is past that task.
    rerouting: Option<Arc<()>>,
    /// Whether a change of topology is the cause of all that goes down in it, even by preemption.
    pub(crate) is_for_topology: bool,
    stuck: Vec<Arc<Reservation>>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Task {
    /// Book it on those of its routes that it can keep, and failing that, reroute it.
    Keep(Cause),
    /// The same for one that needs its shared backup, with its [turn](Ledger::turn_to_switch).
    Switch(Cause, u8),
    /// Reroute it in the free room. If that fails it is tried once more, after the others of its priority have given
    /// up their broken paths.
    Reroute(Cause),
    /// Reroute it, by preemption if need be, or else take it down.
    RerouteOrDown(Cause),
    /// Find a path for it if it is down.
    Restore,
    /// Work out its conflict, and move it clear of that if it is time.
    Settle,
    Drain,
    Reoptimize,
    /// Find it a backup if it lacks one.
    Protect,
}

impl Task {
    fn reroutes_traffic(self) -> bool {
        !matches!(self, Self::Settle | Self::Drain | Self::Reoptimize | Self::Protect)
    }
}

/// The order of the tasks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Position {
    /// What routers only report comes last, so that it displaces nothing that was admitted.
    Keep {
        is_pinned: bool,
        turn_to_switch: Option<u8>,
        hold_priority: u8,
        serial: u64,
    },
    Move {
        setup_priority: u8,
        is_second_try: bool,
        serial: u64,
    },
    /// Backups wait until all that can carry traffic does.
    Protect {
        setup_priority: u8,
        serial: u64,
    },
}

impl Position {
    fn of(reservation: &Reservation, task: Task) -> Self {
        let ((setup_priority, serial), hold_priority) =
            (reservation.precedence(), reservation.terms.present().priority.hold());
        match task {
            Task::Keep(_) => {
                Self::Keep { is_pinned: reservation.is_pinned(), turn_to_switch: None, hold_priority, serial }
            }
            Task::Switch(_, turn) => {
                Self::Keep { is_pinned: false, turn_to_switch: Some(turn), hold_priority, serial }
            }
            Task::Protect => Self::Protect { setup_priority, serial },
            _ => Self::Move { setup_priority, is_second_try: matches!(task, Task::RerouteOrDown(_)), serial },
        }
    }
}

impl Repair {
    /// Moves each of the reservations as [`Ledger::reoptimize`] does, the highest priority first.
    pub fn reoptimize(reservations: impl IntoIterator<Item = Arc<Reservation>>) -> Self {
        Self::of(reservations, |_| Task::Reoptimize)
    }

    /// The reservations that a drain has so far been unable to move.
    pub fn into_stuck(self) -> Vec<Arc<Reservation>> {
        self.stuck
    }

    /// Whether no step is left.
    pub fn is_done(&self) -> bool {
        self.queue.is_empty() && self.to_drain.is_none() && self.sweep.is_none() && self.round.is_none()
    }

    /// Moves what it can off a link or node that is drained already.
    pub fn drain(element: Element) -> Self {
        Self { to_drain: Some(element), ..Self::default() }
    }

    pub(crate) fn of(
        reservations: impl IntoIterator<Item = Arc<Reservation>>,
        task: impl Fn(&Reservation) -> Task,
    ) -> Self {
        let queue = reservations.into_iter().map(|reservation| {
            let task = task(&reservation);
            (Position::of(&reservation, task), (reservation, task))
        });
        let queue = BTreeMap::from_iter(queue);
        let last_reroute =
            queue.iter().rev().find(|(_, (_, task))| task.reroutes_traffic()).map(|(&position, _)| position);
        Self { queue, last_reroute, ..Self::default() }
    }

    /// Takes over the tasks of another.
    pub(crate) fn append(&mut self, other: Self) {
        self.last_reroute = self.last_reroute.max(other.last_reroute);
        for (position, (reservation, task)) in other.queue {
            // A reroute must not be dropped for a move that is optional.
            let is_optional = matches!(task, Task::Settle | Task::Drain | Task::Reoptimize);
            if !is_optional || !self.queue.contains_key(&position) {
                self.queue.insert(position, (reservation, task));
            }
        }
    }

    fn has_traffic_to_reroute(&self) -> bool {
        self.queue.keys().next().is_some_and(|&first| Some(first) <= self.last_reroute)
    }

    fn push(&mut self, reservation: Arc<Reservation>, task: Task) {
        let position = Position::of(&reservation, task);
        self.last_reroute = self.last_reroute.max(task.reroutes_traffic().then_some(position));
        self.queue.insert(position, (reservation, task));
    }
}

impl Ledger {
    /// Takes the next step of a repair, which costs about as much as one command.
    ///
    /// After [`Deferred::Search`], `plan` is what that search made.
    pub fn repair(&mut self, repair: &mut Repair, plan: Option<&Plan>, now: Time) -> Result<(), Deferred> {
        repair.rerouting = None;
        let done = self.within_budget(|ledger| {
            ledger.catch_up(None, now);
            ledger.repair_step(repair, plan)
        });
        self.note_rerouting(repair);
        done
    }

    /// Has the ledger count as rerouting for as long as the repair has traffic to reroute.
    fn note_rerouting(&mut self, repair: &mut Repair) {
        let has_traffic = repair.has_traffic_to_reroute();
        repair.last_reroute = repair.last_reroute.filter(|_| has_traffic);
        repair.rerouting = has_traffic.then(|| self.healing.begin_rerouting());
    }

    /// What is left to do for the victims of the `try_` commands, and for conflicts that have come, since the last call.
    pub fn take_repair(&mut self) -> Option<Repair> {
        let mut repair = (!self.for_victims.is_done()).then(|| std::mem::take(&mut self.for_victims))?;
        self.note_rerouting(&mut repair);
        Some(repair)
    }

    /// Works a repair off, or within a budget leaves it to [`Self::take_repair`].
    pub(crate) fn finish_or_leave(&mut self, repair: Repair) {
        match self.allowance {
            Some(_) => self.for_victims.append(repair),
            None => drop(self.finish(repair)),
        }
    }

    /// Works a repair off at once, and gives the reservations that are stuck on a drained link.
    pub(crate) fn finish(&mut self, mut repair: Repair) -> Vec<Arc<Reservation>> {
        let heals = repair.sweep.is_some();
        while !repair.is_done() {
            self.repair_step(&mut repair, None).expect("only work within a budget is deferred");
        }
        if heals {
            self.heal(usize::MAX);
        }
        repair.stuck
    }

    fn repair_step(&mut self, repair: &mut Repair, plan: Option<&Plan>) -> Result<(), Deferred> {
        if repair.round.is_some() {
            return self.repack_step(&mut repair.round, plan);
        }
        if let Some(element) = &repair.to_drain {
            // An edited link lists only the reservations that are back on it so far.
            if self.allowance.is_some() && self.rebooking.is_under_way() {
                return Err(Deferred::Wait(Wait::Rebooking));
            }
            *repair =
                Repair::of(self.books.holders(&element.links(self.network().topology())), |_| Task::Drain);
            return Ok(());
        }
        let first = repair.queue.first_key_value().map(|(position, _)| position);
        if !matches!(first, Some(Position::Keep { .. })) {
            repair.rebooking = None;
        }
        let Some((position, (listed, task))) = repair.queue.pop_first() else {
            self.sweep_step(repair);
            return Ok(());
        };
        let is_same = |present: &&Arc<Reservation>| present.terms.serial == listed.terms.serial;
        let Some(old) = self.get(listed.key()).filter(is_same).cloned() else { return Ok(()) };
        let first_event = self.events.len();
        let done = match task {
            Task::Keep(cause) | Task::Switch(cause, _) => {
                if !self.keep_in_place(&old, cause, repair) {
                    repair.push(old, Task::Reroute(cause));
                }
                Ok(())
            }
            Task::Reroute(cause) => self.reroute(&old, (cause, false), plan, repair),
            Task::RerouteOrDown(cause) => self.reroute(&old, (cause, true), plan, repair),
            Task::Restore => self.restore(&old, plan, repair),
            Task::Settle => self.settle(&old, plan, repair),
            Task::Drain => self.drain(&old, plan).map(|stuck| repair.stuck.extend(stuck)),
            Task::Reoptimize => self.move_if_cheaper(&old, plan).map(drop),
            Task::Protect if self.allowance.is_some() && self.is_rerouting() => {
                self.healing.wake(&old);
                Ok(())
            }
            Task::Protect => self.protect(&old, plan),
        };
        if repair.is_for_topology {
            self.blame_topology(first_event);
        }
        done.inspect_err(|_| drop(repair.queue.insert(position, (listed, task))))
    }

    /// A change of topology is to blame even for a reservation that was preempted by another which it displaced.
    pub(crate) fn blame_topology(&mut self, first_event: usize) {
        let downs = self.events[first_event..].iter_mut().filter(|event| event.change == Change::Down);
        downs.for_each(|event| event.cause = Some(Cause::Topology));
    }
}
