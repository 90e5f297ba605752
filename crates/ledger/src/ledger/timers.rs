//! The starts and ends of reservations.

use std::collections::BTreeMap;
use std::sync::Arc;

use crm_topology::units::Time;

use crate::{Change, Key, Ledger, Reservation};

/// Reservations by an instant and their serial.
type ByTime = BTreeMap<(Time, u64), Arc<Reservation>>;

#[derive(Default)]
pub(crate) struct Timers {
    /// Every reservation, even one that never ends.
    pub(crate) ends: ByTime,
    starts: ByTime,
    /// No timer is due before this.
    quiet_until: Time,
    /// Whether [`Ledger::advance_some`] has left timers that are due.
    pub(crate) is_behind: bool,
}

impl Timers {
    #[inline]
    pub(crate) fn add(&mut self, reservation: &Arc<Reservation>) {
        let (serial, window) = (reservation.terms.serial, reservation.window());
        if window.is_future() {
            self.starts.insert((window.start, serial), reservation.clone());
            self.quiet_until = self.quiet_until.min(window.start);
        }
        self.ends.insert((window.end, serial), reservation.clone());
        self.quiet_until = self.quiet_until.min(window.end);
    }

    #[inline]
    pub(crate) fn remove(&mut self, reservation: &Reservation) {
        let terms = &reservation.terms;
        if !terms.has_started {
            self.starts.remove(&(reservation.start(), terms.serial));
        }
        self.ends.remove(&(terms.end, terms.serial));
    }

    /// The first timer if it is due, and whether it is an end. What ends at an instant makes way for what starts at it.
    fn due(&self, now: Time) -> Option<(Arc<Reservation>, bool)> {
        let is_end = first(&self.ends) <= first(&self.starts);
        let (&(at, _), reservation) = if is_end { &self.ends } else { &self.starts }.first_key_value()?;
        (at <= now && at < Time::NEVER).then(|| (reservation.clone(), is_end))
    }
}

fn first(timers: &ByTime) -> Time {
    timers.first_key_value().map_or(Time::NEVER, |((at, _), _)| *at)
}

impl Ledger {
    /// When [`Self::advance`] next has something to do.
    pub fn next_timer(&self) -> Time {
        first(&self.timers.ends).min(first(&self.timers.starts))
    }

    /// Expires and starts what is due, in order. What ends at an instant makes way for what starts at it.
    #[inline]
    pub fn advance(&mut self, now: Time) {
        self.advance_some(usize::MAX, now);
    }

    /// Expires and starts up to `most` of what is due, and gives whether more is.
    ///
    /// If so, commands leave the rest to the next call. They expire only their own reservation, and a `try_` command
    /// that lacks room waits.
    #[inline]
    pub fn advance_some(&mut self, most: usize, now: Time) -> bool {
        self.books.close_idle_calendar();
        self.end_inherited_withholding(now);
        if now >= self.timers.quiet_until {
            self.run_timers(most, now);
        }
        self.timers.is_behind = now >= self.timers.quiet_until && self.timers.due(now).is_some();
        self.timers.is_behind |= self.ended.forget_older(self.policy.retry_window, most, now);
        self.timers.is_behind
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

    fn run_timers(&mut self, most: usize, now: Time) {
        for _ in 0..most {
            let Some((due, is_end)) = self.timers.due(now) else { break };
            self.remove(&due);
            if is_end {
                self.end(due, Change::Expired, now);
            } else {
                let mut started = Arc::unwrap_or_clone(due);
                started.terms.has_started = true;
                self.commit(started, Change::Started, None);
            }
        }
        self.timers.quiet_until = self.next_timer();
    }
}
