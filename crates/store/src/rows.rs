//! The rows of one commit.

use prost::Message;

use crate::format::{Batch, Record};

/// A row ends at this many records, or once it has this many bytes. SQLite takes no value over 1 GB.
const RECORDS_PER_ROW: usize = 4_096;
const BYTES_PER_ROW: usize = 16 << 20;

/// Records, encoded as they come. Batches that are run together read as one.
#[derive(Default)]
pub(crate) struct Rows {
    /// The first stays between commits, for its capacity.
    buffers: Vec<Vec<u8>>,
    /// How many records they hold, and how many of those are in the last.
    count: usize,
    count_in_last: usize,
}

impl Rows {
    pub(crate) fn clear(&mut self) {
        self.buffers.truncate(1);
        self.buffers.iter_mut().for_each(Vec::clear);
        (self.count, self.count_in_last) = (0, 0);
    }

    /// The row to which one more record is to be appended.
    pub(crate) fn next_record(&mut self) -> &mut Vec<u8> {
        let is_full = |row: &Vec<u8>| self.count_in_last == RECORDS_PER_ROW || row.len() >= BYTES_PER_ROW;
        if self.buffers.last().is_none_or(is_full) {
            self.buffers.push(Vec::with_capacity(self.buffers.last().map_or(0, Vec::len)));
            self.count_in_last = 0;
        }
        (self.count, self.count_in_last) = (self.count + 1, self.count_in_last + 1);
        self.buffers.last_mut().expect("there is a row")
    }

    pub(crate) fn push(&mut self, record: Record) {
        Batch { records: vec![record] }.encode(self.next_record()).expect("a vector grows");
    }

    pub(crate) fn extend(&mut self, records: impl IntoIterator<Item = Record>) {
        records.into_iter().for_each(|record| self.push(record));
    }

    /// How many records there are.
    pub(crate) fn count(&self) -> usize {
        self.count
    }

    pub(crate) fn encoded(&self) -> &[Vec<u8>] {
        if self.count == 0 { &[] } else { &self.buffers }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_ends_at_its_limit_of_records_or_of_bytes() {
        let mut rows = Rows::default();
        (0..=RECORDS_PER_ROW).for_each(|_| rows.next_record().push(0));
        (0..3).for_each(|_| rows.next_record().extend(vec![0; BYTES_PER_ROW / 2]));
        let lengths = Vec::from_iter(rows.encoded().iter().map(Vec::len));
        assert_eq!(lengths, [RECORDS_PER_ROW, 1 + BYTES_PER_ROW, BYTES_PER_ROW / 2]);
        rows.clear();
        assert!(rows.encoded().is_empty());
    }
}
