//! What has happened to each reservation.
//!
//! A reservation has no history of its own until it first changes or ends, since its record tells of its admission.
//! From then on each change adds a record with one entry, and a snapshot writes all its entries again as one. What is
//! in memory is only ever made from stored records: after a commit, in a replay, and on a standby alike.
//!
//! - `entry`, `log`: one entry, and all those of one reservation.
//! - `retention`, `logs`: how much is kept, and all that is. `calls` holds those of short calls more cheaply.
//! - `writer`: the records of a commit.

mod calls;
mod entry;
mod log;
mod logs;
mod retention;
mod writer;

use crm_ledger::{Change, Key, Terms};
use crm_topology::units::Time;
use parking_lot::Mutex;

pub use self::entry::HistoryEntry;
use self::log::{Admission, Log};
use self::logs::Logs;
pub use self::retention::Retention;
pub(crate) use self::writer::HistoryWriter;
use crate::decode::Decoded;
use crate::format::ENDED_CALLS_TAG;

/// The most entries in one answer. One reservation has no more.
const MAX_ANSWERED: usize = 1_000;
/// How many records are taken before readers and the writer get the lock again.
const RECORDS_PER_LOCK: usize = 1_024;

/// The stored history of all reservations. A [`Store`](crate::Store) keeps it up to date, and any thread may read it.
#[derive(Default)]
pub struct History(Mutex<Logs>);

/// What has happened under one name.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HistoryPage {
    /// The oldest first. If the name has been used again, each admission follows the end before it.
    pub entries: Vec<HistoryEntry>,
    /// How many entries of those reservations are past their retention.
    pub omitted: u64,
}

impl History {
    /// An empty one.
    pub fn new(retention: Retention) -> Self {
        Self(Logs::new(retention).into())
    }

    /// The entries of the latest reservations under a key, up to 1,000.
    ///
    /// `live` is the one that has the key now, with the entry of its admission. That is used if it has not changed since.
    pub fn of(&self, key: &Key, live: Option<(&Terms, HistoryEntry)>, now: Time) -> HistoryPage {
        let (retention, mut found, calls) = {
            let logs = self.0.lock();
            // Each has at least two entries.
            let latest = Vec::from_iter(logs.under(key).rev().take(MAX_ANSWERED / 2).cloned());
            (logs.retention, latest, logs.calls.recent(&logs.retention, now))
        };
        found.extend(calls.iter().flat_map(|record| calls::under(record, key)));
        found.sort_unstable_by_key(|log| log.header.admission);
        let is_recent = |time| !retention.is_too_old(time, now);
        let unchanged =
            live.filter(|(terms, _)| found.iter().all(|log| log.header.admission != Admission::of(terms)));
        let (mut newest_first, mut omitted) = (Vec::from_iter(unchanged.map(|(_, admitted)| admitted)), 0);
        for log in found.iter().rev().filter(|log| log.header.group.is_none() || is_recent(log.latest)) {
            let (kept, old): (Vec<_>, Vec<_>) =
                log.entries().partition(|entry| entry.change == Change::Admitted || is_recent(entry.time));
            if !newest_first.is_empty() && newest_first.len() + kept.len() > MAX_ANSWERED {
                break;
            }
            omitted += log.header.omitted + old.len() as u64;
            newest_first.extend(kept.into_iter().rev());
        }
        newest_first.reverse();
        HistoryPage { entries: newest_first, omitted }
    }

    /// Takes records, each with the tag of its kind, that follow those which it has had.
    pub(crate) fn extend<'a>(&self, records: impl Iterator<Item = (u64, &'a [u8])>) -> Decoded<()> {
        let mut records = records.peekable();
        while records.peek().is_some() {
            let logs = &mut *self.0.lock();
            for (kind, record) in records.by_ref().take(RECORDS_PER_LOCK) {
                match kind {
                    ENDED_CALLS_TAG => logs.calls.apply(record, &logs.retention)?,
                    _ => logs.apply(Log::read(record)?),
                }
            }
        }
        Ok(())
    }

    /// Takes the records of a whole journal, in the place of all that it has. Readers see the one or the other.
    pub(crate) fn replace<'a>(&self, records: impl Iterator<Item = (u64, &'a [u8])>) -> Decoded<()> {
        let fresh = Self::new(self.0.lock().retention);
        fresh.extend(records)?;
        let _outdated = std::mem::replace(&mut *self.0.lock(), fresh.0.into_inner());
        Ok(())
    }
}
