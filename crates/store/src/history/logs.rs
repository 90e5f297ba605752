//! The histories of all reservations, within their retention.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use std::ops::Bound;

use crm_ledger::Key;
use crm_topology::units::Time;
use foldhash::fast::RandomState;

use super::calls::Calls;
use super::log::{Admission, Log};
use super::retention::{Group, Retention};

/// How many ended reservations one new record can push out for their age. It is over one, so that they cannot pile up.
const EXPIRED_PER_RECORD: usize = 2;

/// The hash of a key comes first, so that all who have had a name lie together, the oldest first.
pub(super) type LogId = (u64, Admission);

#[derive(Default)]
pub(super) struct Logs {
    pub(super) retention: Retention,
    hasher: RandomState,
    all: BTreeMap<LogId, Log>,
    /// For each group, its members by the time of their end. So the same ones stay in whatever order records come.
    ended: [BTreeSet<(Time, Admission, u64)>; Group::ALL.len()],
    pub(super) calls: Calls,
}

impl Logs {
    pub(super) fn new(retention: Retention) -> Self {
        Self { retention, ..Self::default() }
    }

    pub(super) fn record_count(&self) -> usize {
        self.all.len() + self.calls.record_count()
    }

    pub(super) fn contains(&self, key: &Key, admission: Admission) -> bool {
        self.all.contains_key(&(self.hasher.hash_one(key), admission))
    }

    /// Those of all who have had the key, the oldest first, but for plain calls.
    pub(super) fn under<'a>(&'a self, key: &'a Key) -> impl DoubleEndedIterator<Item = &'a Log> {
        let hash = self.hasher.hash_one(key);
        let [first, last] =
            [0, u64::MAX].map(|edge| (hash, Admission { created: Time::from_nanos(edge), serial: edge }));
        self.all.range(first..=last).map(|(_, log)| log).filter(move |log| log.header.key == *key)
    }

    /// Takes the next record of one reservation.
    pub(super) fn apply(&mut self, record: Log) {
        let (hash, admission) = (self.hasher.hash_one(&record.header.key), record.header.admission);
        let (most, now) = (self.retention.entries_for_each(self.all.len()), record.latest);
        let log = match self.all.entry((hash, admission)) {
            Entry::Vacant(place) => place.insert(record),
            Entry::Occupied(place) => {
                let log = place.into_mut();
                if record.header.is_whole {
                    *log = record
                } else {
                    log.append(record)
                }
                log
            }
        };
        log.limit(most);
        let Some(group) = log.header.group else { return };
        let ended = &mut self.ended[group.index()];
        ended.insert((log.latest, admission, hash));
        for _ in 0..EXPIRED_PER_RECORD {
            let Some(&(end, admission, hash)) = ended.first() else { break };
            if ended.len() <= self.retention.max_ended && !self.retention.is_too_old(end, now) {
                break;
            }
            ended.pop_first();
            self.all.remove(&(hash, admission));
        }
    }

    /// Takes up to `most` steps of a walk that begins after `cursor`, and gives whether it is over. What retention no
    /// longer covers is dropped on the way.
    pub(super) fn walk(
        &mut self,
        cursor: &mut Option<LogId>,
        most: usize,
        now: Time,
        mut visit: impl FnMut(&Log),
    ) -> bool {
        let (retention, from) = (self.retention, cursor.map_or(Bound::Unbounded, Bound::Excluded));
        let (entries, mut steps, mut expired) = (retention.entries_for_each(self.all.len()), 0, Vec::new());
        for (&id, log) in self.all.range_mut((from, Bound::Unbounded)).take(most) {
            (*cursor, steps) = (Some(id), steps + 1);
            match log.header.group {
                Some(group) if retention.is_too_old(log.latest, now) => expired.push((id, group, log.latest)),
                _ => {
                    log.expire(|time| retention.is_too_old(time, now));
                    log.limit(entries);
                    visit(log);
                }
            }
        }
        for ((hash, admission), group, end) in expired {
            self.all.remove(&(hash, admission));
            self.ended[group.index()].remove(&(end, admission, hash));
        }
        steps < most
    }
}
