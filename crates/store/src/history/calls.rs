//! The histories of plain calls: those that were booked for a short time, and to which nothing happened but their end.
//!
//! They end by the hundred thousand a second, and are seldom asked for. So they have no index: those of one commit are
//! kept together as they were stored, and a reader goes through them all.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use crm_ledger::Key;
use crm_topology::units::Time;

use super::log::{Admission, Log};
use super::retention::Retention;
use crate::decode::Decoded;
use crate::protobuf::{Reader, Value};

/// The tags of a record's time and of each call in it.
pub(super) const TIME_TAG: u64 = 1;
pub(super) const CALL_TAG: u64 = 2;
/// The most calls in one record.
pub(super) const CALLS_PER_RECORD: usize = 256;

/// The time of a record's commit, and its first call.
pub(super) type RecordId = (Time, Admission);

#[derive(Default)]
pub(super) struct Calls {
    /// Each with its number of calls.
    records: BTreeMap<RecordId, (usize, Arc<[u8]>)>,
    count: usize,
}

impl Calls {
    pub(super) fn record_count(&self) -> usize {
        self.records.len()
    }

    /// Takes a record, unless it has it already. The oldest then go, as long as `max_ended` calls are left.
    pub(super) fn apply(&mut self, record: &[u8], retention: &Retention) -> Decoded<()> {
        let mut reader = Reader(record);
        let (Some((TIME_TAG, time)), Some((CALL_TAG, first))) = (reader.field()?, reader.field()?) else {
            return Err("a record of ended calls lacks its time or its calls".into());
        };
        let (now, mut count) = (Time::from_nanos(time.number()?), 1);
        while reader.field()?.is_some() {
            count += 1;
        }
        let id = (now, Log::read(first.bytes()?)?.header.admission);
        if self.records.insert(id, (count, record.into())).is_none() {
            self.count += count;
        }
        self.trim(retention, now);
        Ok(())
    }

    fn trim(&mut self, retention: &Retention, now: Time) {
        while let Some(oldest) = self.records.first_entry()
            && (self.count - oldest.get().0 >= retention.max_ended
                || retention.is_too_old(oldest.key().0, now))
        {
            self.count -= oldest.remove().0;
        }
    }

    /// The records that are not too old, for a reader to search without the lock.
    pub(super) fn recent(&self, retention: &Retention, now: Time) -> Vec<Arc<[u8]>> {
        let recent = self.records.iter().filter(|((time, _), _)| !retention.is_too_old(*time, now));
        recent.map(|(_, (_, record))| record.clone()).collect()
    }

    /// Visits the records after `cursor` until they have had `most` calls, and gives whether none is left.
    pub(super) fn walk(
        &mut self,
        cursor: &mut Option<RecordId>,
        most: usize,
        (retention, now): (&Retention, Time),
        mut visit: impl FnMut(&[u8]),
    ) -> bool {
        self.trim(retention, now);
        let (from, mut calls) = (cursor.map_or(Bound::Unbounded, Bound::Excluded), 0);
        for (&id, (count, record)) in self.records.range((from, Bound::Unbounded)) {
            if calls >= most {
                return false;
            }
            (*cursor, calls) = (Some(id), calls + count);
            visit(record);
        }
        true
    }
}

/// The calls of a record that had this key.
pub(super) fn under<'a>(record: &'a [u8], key: &'a Key) -> impl Iterator<Item = Log> {
    let calls = fields(record).filter(|&(tag, _)| tag == CALL_TAG).filter_map(|(_, call)| call.bytes().ok());
    // The name is the first field, or follows the owner.
    let has_name =
        |call: &&[u8]| fields(call).take(2).any(|(_, value)| value == Value::Bytes(key.name.as_bytes()));
    calls.filter(has_name).filter_map(|call| Log::read(call).ok()).filter(move |log| log.header.key == *key)
}

fn fields(message: &[u8]) -> impl Iterator<Item = (u64, Value<'_>)> {
    let mut reader = Reader(message);
    std::iter::from_fn(move || reader.field().ok()?)
}
