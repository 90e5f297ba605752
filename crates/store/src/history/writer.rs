//! The records of history that go into a commit.

use std::ops::Range;
use std::sync::Arc;

use crm_ledger::Terms;
use crm_topology::units::Time;
use foldhash::HashSet;

use super::calls::{CALL_TAG, CALLS_PER_RECORD, RecordId, TIME_TAG};
use super::log::{Admission, Header};
use super::logs::LogId;
use super::retention::Group;
use super::{History, HistoryEntry};
use crate::encode;
use crate::format::{ENDED_CALLS_TAG, HISTORY_TAG};
use crate::protobuf::Writer;
use crate::rows::Rows;

/// Where a snapshot has come to among the histories.
#[derive(Clone, Copy)]
enum Copying {
    Logs(Option<LogId>),
    Calls(Option<RecordId>),
    Done,
}

pub(crate) struct HistoryWriter {
    pub(crate) history: Arc<History>,
    /// The records of the next commit, run together, and the place of each.
    pending: Vec<u8>,
    places: Vec<Range<usize>>,
    /// Its records of plain calls, and how many calls those have.
    calls: Vec<Vec<u8>>,
    call_count: usize,
    /// The live reservations that have their first record among those.
    begun: HashSet<Admission>,
    copying: Copying,
}

impl HistoryWriter {
    pub(crate) fn new(history: Arc<History>) -> Self {
        Self {
            history,
            pending: Vec::new(),
            places: Vec::new(),
            calls: Vec::new(),
            call_count: 0,
            begun: HashSet::default(),
            copying: Copying::Done,
        }
    }

    /// How many records a snapshot would write.
    pub(crate) fn record_count(&self) -> usize {
        self.history.0.lock().record_count()
    }

    /// How many reservations the next commit has entries for.
    pub(crate) fn pending_count(&self) -> usize {
        self.places.len() + self.call_count
    }

    pub(crate) fn has_entries(&self, terms: &Terms) -> bool {
        let admission = Admission::of(terms);
        self.begun.contains(&admission) || self.history.0.lock().contains(&terms.request.key, admission)
    }

    pub(crate) fn add(
        &mut self,
        terms: &Terms,
        entry: &HistoryEntry,
        admitted: impl FnOnce(bool) -> HistoryEntry,
    ) {
        let (key, admission, is_first) = (&terms.request.key, Admission::of(terms), !self.has_entries(terms));
        let is_end = entry.change.is_end();
        if is_first && is_end && self.history.0.lock().retention.max_ended == 0 {
            return;
        }
        let group = Group::of(terms, !is_first, entry.time).filter(|_| is_end);
        let is_plain_call = is_end && group.is_none();
        let write = |out: &mut Writer<'_>| {
            Header { key: key.clone(), admission, is_whole: is_first, omitted: 0, group }.write(out);
            if is_first {
                admitted(is_plain_call).write(out, key, terms.created);
            }
            entry.write(out, key, terms.created);
        };
        if is_plain_call {
            return Writer(self.record_for_call(entry.time)).message(CALL_TAG, write);
        }
        let start = self.pending.len();
        write(&mut Writer(&mut self.pending));
        self.places.push(start..self.pending.len());
        self.begun.extend((is_first && !is_end).then_some(admission));
    }

    /// The record to which one more call is to be appended.
    fn record_for_call(&mut self, now: Time) -> &mut Vec<u8> {
        if self.call_count.is_multiple_of(CALLS_PER_RECORD) {
            let mut record = Vec::new();
            Writer(&mut record).optional_fixed(TIME_TAG, Some(now.nanos()));
            self.calls.push(record);
        }
        self.call_count += 1;
        self.calls.last_mut().expect("there is a record")
    }

    pub(crate) fn begin_snapshot(&mut self) {
        self.copying = Copying::Logs(None);
    }

    /// Copies up to `steps` histories as the last commit left them, and gives whether all have been copied. It must
    /// come before [`Self::encode`], whose entries a later copy would take away again.
    pub(crate) fn continue_snapshot(&mut self, rows: &mut Rows, steps: usize, now: Time) -> bool {
        let logs = &mut *self.history.0.lock();
        if let Copying::Logs(cursor) = &mut self.copying
            && logs.walk(cursor, steps, now, |log| {
                encode::record(rows.next_record(), HISTORY_TAG, |out| log.write(out))
            })
        {
            self.copying = Copying::Calls(None);
        }
        if let Copying::Calls(cursor) = &mut self.copying
            && logs
                .calls
                .walk(cursor, steps, (&logs.retention, now), |record| push(rows, ENDED_CALLS_TAG, record))
        {
            self.copying = Copying::Done;
        }
        matches!(self.copying, Copying::Done)
    }

    pub(crate) fn encode(&self, rows: &mut Rows) {
        self.records().for_each(|(kind, record)| push(rows, kind, record));
    }

    /// Shows the records to readers, now that they are on disk.
    pub(crate) fn publish(&mut self) {
        self.history.extend(self.records()).expect("what was just written can be read");
        self.discard();
    }

    pub(crate) fn discard(&mut self) {
        self.pending.clear();
        self.places.clear();
        self.calls.clear();
        self.call_count = 0;
        self.begun.clear();
    }

    fn records(&self) -> impl Iterator<Item = (u64, &[u8])> {
        let of_one = self.places.iter().map(|place| (HISTORY_TAG, &self.pending[place.clone()]));
        of_one.chain(self.calls.iter().map(|record| (ENDED_CALLS_TAG, &record[..])))
    }
}

fn push(rows: &mut Rows, kind: u64, record: &[u8]) {
    encode::record(rows.next_record(), kind, |out| out.0.extend_from_slice(record));
}
