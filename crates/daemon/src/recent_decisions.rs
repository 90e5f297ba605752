//! The decisions that the page has not yet taken: their counts, and the latest refusals.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crm_ledger::{Denial, Granted, Reason, Refusal};
use crm_topology::units::Time;
use parking_lot::Mutex;

use crate::clock;
use crate::command::Operation;

pub(crate) const MAX_REFUSALS: usize = 100;

/// The writer only counts and copies. Putting a refusal into words is left to the reader.
#[derive(Default)]
pub(crate) struct RecentDecisions {
    admitted: AtomicU64,
    refused: [AtomicU64; Reason::ALL.len()],
    refusals: Mutex<VecDeque<(Time, Operation, Refusal)>>,
}

impl RecentDecisions {
    pub(crate) fn add(&self, operation: Operation, answer: &Result<Granted, Denial>) {
        let count =
            |counter: &AtomicU64| counter.fetch_add(matches!(operation, Operation::Reserve).into(), Relaxed);
        match answer {
            Ok(granted) if !granted.is_repeat => drop(count(&self.admitted)),
            Err(Denial::Refused(refusal)) => {
                count(&self.refused[refusal.reason as usize]);
                let entry = (clock::now(), operation, (**refusal).clone());
                push_capped(&mut self.refusals.lock(), entry, MAX_REFUSALS);
            }
            _ => {}
        }
    }

    /// How many new requests were admitted since the last call, and how many were refused for each reason.
    pub(crate) fn take_counts(&self) -> (u64, [u64; Reason::ALL.len()]) {
        let take = |counter: &AtomicU64| counter.swap(0, Relaxed);
        (take(&self.admitted), self.refused.each_ref().map(take))
    }

    /// The oldest first.
    pub(crate) fn take_refusals(&self) -> VecDeque<(Time, Operation, Refusal)> {
        std::mem::take(&mut *self.refusals.lock())
    }
}

/// Adds an item, and drops the oldest if there would be more than `most`.
pub(crate) fn push_capped<T>(ring: &mut VecDeque<T>, item: T, most: usize) {
    if ring.len() == most {
        ring.pop_front();
    }
    ring.push_back(item);
}
