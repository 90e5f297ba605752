//! Reservations that have just ended, so that a late retry does not bring one back.

use std::collections::VecDeque;

use crm_topology::units::{Span, Time};
use foldhash::HashMap;

use crate::{Key, Reservation};

/// Past this many, the oldest are forgotten before their time.
const MAX_REMEMBERED: usize = 250_000;

/// What is remembered of a reservation that has ended.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Ended {
    /// Its owner and name.
    pub key: Key,
    /// That of its request.
    pub fingerprint: u64,
    /// When it ended.
    pub at: Time,
    /// Whether it expired; otherwise it was released.
    pub has_expired: bool,
}

impl Ended {
    /// The memory of a reservation that ends at this time.
    pub fn of(reservation: &Reservation, at: Time, has_expired: bool) -> Self {
        Self {
            key: reservation.key().clone(),
            fingerprint: reservation.terms.request.fingerprint(),
            at,
            has_expired,
        }
    }
}

/// The ends in order, each numbered from the first that there ever was.
#[derive(Default)]
pub(crate) struct RecentEnds {
    queue: VecDeque<Ended>,
    forgotten: u64,
    /// The last end under each key, unless the key is in use again.
    numbers: HashMap<Key, u64>,
}

impl RecentEnds {
    pub(crate) fn push(&mut self, ended: Ended) {
        if self.queue.len() == MAX_REMEMBERED {
            self.forget_oldest();
        }
        self.numbers.insert(ended.key.clone(), self.next_number());
        self.queue.push_back(ended);
    }

    #[inline]
    pub(crate) fn get(&self, key: &Key) -> Option<&Ended> {
        self.numbers.get(key).map(|number| &self.queue[(number - self.forgotten) as usize])
    }

    pub(crate) fn forget(&mut self, key: &Key) {
        self.numbers.remove(key);
    }

    /// Forgets up to `most` ends, and gives whether more are as old.
    #[inline]
    pub(crate) fn forget_older(&mut self, window: Span, most: usize, now: Time) -> bool {
        let has_old = |memory: &Self| memory.queue.front().is_some_and(|oldest| oldest.at + window <= now);
        for _ in 0..most {
            if !has_old(self) {
                return false;
            }
            self.forget_oldest();
        }
        has_old(self)
    }

    pub(crate) fn len(&self) -> usize {
        self.numbers.len()
    }

    pub(crate) fn next_number(&self) -> u64 {
        self.forgotten + self.queue.len() as u64
    }

    /// Those that are still remembered, from this number on.
    pub(crate) fn since(&self, number: u64) -> impl Iterator<Item = (u64, &Ended)> {
        let skipped = (number.saturating_sub(self.forgotten) as usize).min(self.queue.len());
        let numbered = (self.forgotten + skipped as u64..).zip(self.queue.range(skipped..));
        numbered.filter(|(number, ended)| self.numbers.get(&ended.key) == Some(number))
    }

    fn forget_oldest(&mut self) {
        let Some(oldest) = self.queue.pop_front() else { return };
        if let Some(newer) = self.numbers.remove(&oldest.key).filter(|&number| number != self.forgotten) {
            self.numbers.insert(oldest.key, newer);
        }
        self.forgotten += 1;
    }
}
