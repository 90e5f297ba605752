//! What the passing of time does: reservations start and end, conflicts come, and maintenance windows open and close.

use std::collections::BTreeMap;
use std::sync::Arc;

use crm_topology::units::Time;

use crate::ledger::repair::Removed;
use crate::{Cause, Change, Key, Ledger, Repair, Reservation};

/// Reservations by an instant and their serial.
type ByTime = BTreeMap<(Time, u64), Arc<Reservation>>;

/// In the order in which those of one instant are taken, so that what leaves makes way for what starts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    End,
    /// The reservation goes on, but its routes have no more room for it.
    BookingEnd,
    Start,
    /// It is time to move the reservation ahead of its conflict.
    Move,
}

#[derive(Default)]
pub(crate) struct Timers {
    /// Every reservation, even one that never ends.
    pub(crate) ends: ByTime,
    booking_ends: ByTime,
    starts: ByTime,
    moves: ByTime,
    /// The time of the latest command.
    pub(crate) now: Time,
    /// No timer is due before this.
    quiet_until: Time,
    /// Whether [`Ledger::advance_some`] has left timers that are due.
    pub(crate) is_behind: bool,
}

impl Timers {
    #[inline]
    pub(crate) fn add(&mut self, reservation: &Arc<Reservation>) {
        let terms = &reservation.terms;
        self.set(Timer::End, terms.end, reservation);
        if !terms.has_started {
            self.set(Timer::Start, reservation.start(), reservation);
        }
        if reservation.conflict.is_some() {
            terms.booked_until.inspect(|&until| self.set(Timer::BookingEnd, until, reservation));
            self.add_moves(reservation);
        }
    }

    /// Sets the timers of a conflict that are still to come.
    pub(crate) fn add_moves(&mut self, reservation: &Arc<Reservation>) {
        let now = self.now;
        move_times(reservation).filter(|&at| at > now).for_each(|at| self.set(Timer::Move, at, reservation));
    }

    #[inline]
    pub(crate) fn remove(&mut self, reservation: &Reservation) {
        let terms = &reservation.terms;
        self.ends.remove(&(terms.end, terms.serial));
        if !terms.has_started {
            self.starts.remove(&(reservation.start(), terms.serial));
        }
        if reservation.conflict.is_some() {
            terms.booked_until.inspect(|&until| drop(self.booking_ends.remove(&(until, terms.serial))));
            move_times(reservation).for_each(|at| drop(self.moves.remove(&(at, terms.serial))));
        }
    }

    /// Makes sure that the timers are looked at from then on.
    pub(crate) fn wake_at(&mut self, at: Time) {
        self.quiet_until = self.quiet_until.min(at);
    }

    #[inline]
    fn set(&mut self, timer: Timer, at: Time, reservation: &Arc<Reservation>) {
        let timers = match timer {
            Timer::End => &mut self.ends,
            Timer::BookingEnd => &mut self.booking_ends,
            Timer::Start => &mut self.starts,
            Timer::Move => &mut self.moves,
        };
        timers.insert((at, reservation.terms.serial), reservation.clone());
        self.wake_at(at);
    }

    fn first(&self) -> Option<(Time, Timer, &Arc<Reservation>)> {
        let all = [
            (&self.ends, Timer::End),
            (&self.booking_ends, Timer::BookingEnd),
            (&self.starts, Timer::Start),
            (&self.moves, Timer::Move),
        ];
        let firsts = all.into_iter().filter_map(|(timers, timer)| {
            timers.first_key_value().map(|(&(at, _), reservation)| (at, timer, reservation))
        });
        firsts.min_by_key(|&(at, timer, _)| (at, timer)).filter(|&(at, ..)| at < Time::NEVER)
    }

    fn due(&self, now: Time) -> Option<(Time, Timer, Arc<Reservation>)> {
        self.first().filter(|&(at, ..)| at <= now).map(|(at, timer, due)| (at, timer, due.clone()))
    }
}

fn move_times(reservation: &Reservation) -> impl Iterator<Item = Time> {
    reservation.conflict.iter().flat_map(|conflict| [conflict.move_at, conflict.urgent_at])
}

impl Ledger {
    /// When [`Self::advance`] next has something to do.
    pub fn next_timer(&self) -> Time {
        self.timers.first().map_or(Time::NEVER, |(at, ..)| at).min(self.network().next_maintenance_change())
    }

    /// Expires and starts what is due, in order. What ends at an instant makes way for what starts at it.
    #[inline]
    pub fn advance(&mut self, now: Time) {
        self.take_timers(usize::MAX, now);
    }

    /// Expires and starts up to `most` of what is due, and gives whether more is.
    ///
    /// If so, commands leave the rest to the next call. They expire only their own reservation, and a `try_` command
    /// that lacks room waits. The reroutes that the budget does not cover are left to [`Self::take_repair`].
    #[inline]
    pub fn advance_some(&mut self, most: usize, now: Time) -> bool {
        self.within_budget(|ledger| ledger.take_timers(most, now))
    }

    /// Comes first in each command, with the key that it is about.
    #[inline]
    pub(crate) fn catch_up(&mut self, key: Option<&Key>, now: Time) {
        if !self.timers.is_behind {
            return self.advance(now);
        }
        if let Some(over) = key.and_then(|key| self.get(key)).filter(|own| own.terms.end <= now).cloned() {
            self.remove(&over);
            self.end(over, Change::Expired, now);
        }
    }

    #[inline]
    fn take_timers(&mut self, most: usize, now: Time) -> bool {
        self.books.close_idle_calendar();
        self.end_inherited_withholding(now);
        self.timers.now = now;
        if now >= self.timers.quiet_until {
            self.run_timers(most, now);
        }
        self.timers.is_behind = now >= self.timers.quiet_until && self.timers.due(now).is_some();
        self.timers.is_behind |= self.ended.forget_older(self.policy.retry_window, most, now);
        self.timers.is_behind
    }

    fn run_timers(&mut self, mut most: usize, now: Time) {
        let (mut unbooked, mut started) = (Vec::new(), Vec::new());
        while let Some((at, timer, due)) = self.timers.due(now).filter(|_| most > 0) {
            // A booking that has ended may be made again and end again before a later start is reached.
            most -= usize::from(timer != Timer::BookingEnd);
            if timer == Timer::Move {
                self.timers.moves.remove(&(at, due.terms.serial));
                self.healing.wake(&due);
                continue;
            }
            self.remove(&due);
            if timer == Timer::Start {
                let mut due = Arc::unwrap_or_clone(due);
                let had_conflict = due.conflict.is_some();
                due.terms.has_started = true;
                let due = self.commit(due, Change::Started, None);
                started.extend((had_conflict || due.conflict.is_some()).then(|| due.key().clone()));
            } else if timer == Timer::BookingEnd && due.terms.end > now {
                unbooked.push(due);
            } else {
                self.end(due, Change::Expired, now);
            }
        }
        let closed = self.pass_maintenance_times(now);
        if !(unbooked.is_empty() && started.is_empty() && closed.is_none()) {
            self.reroute_due(unbooked, &started, closed);
        }
        self.timers.quiet_until = self.next_timer();
    }

    /// Reroutes the reservations whose conflicts have come: those that are `unbooked`, those that have `started` on a
    /// link which is down or closed, and all on the links that maintenance has `closed`.
    #[cold]
    fn reroute_due(&mut self, unbooked: Vec<Arc<Reservation>>, started: &[Key], closed: Option<Repair>) {
        let (allowance, mut repair) = (self.allowance, closed.unwrap_or_default());
        self.rebook_or_reroute(Removed::by(Cause::Failure, unbooked), &mut repair);
        let displaced = started.iter().filter_map(|key| self.get(key)).filter(|one| self.is_displaced(one));
        repair.append(self.begin_rerouting(displaced.cloned().collect(), Cause::Failure));
        self.finish_or_leave(repair);
        self.allowance = allowance;
    }
}
