//! Reads the journal as it grows.
//!
//! It polls the head and keeps no watch, so compaction cannot lose it its place. It reads with ranges at the head's
//! revision, and not with a transaction, which etcd 3.4 refuses when it is full.

use std::ops;
use std::time::Duration;

use super::client::{CallError, Client};
use super::keys::{self, Head};
use super::member::ErrorKind;
use super::position::HighWaterMark;
use super::wire::{KeyValue, Range};
use crate::StoreError;
use crate::format::VERSION;
use crate::journal::Reader;

const PIECES_PER_READ: u64 = 128;
/// So many pieces can be 16 MiB.
const READ_TIME: Duration = Duration::from_secs(30);

enum ReadError {
    /// etcd no longer has the revision that was being read.
    Compacted,
    Store(StoreError),
}

impl From<CallError> for ReadError {
    fn from(failed: CallError) -> Self {
        if failed.kind == ErrorKind::Compacted { Self::Compacted } else { Self::Store(failed.into()) }
    }
}

impl From<StoreError> for ReadError {
    fn from(problem: StoreError) -> Self {
        Self::Store(problem)
    }
}

/// A place in the journal, which may be within a row.
#[derive(Default)]
struct Cursor {
    next: u64,
    unfinished_row: Vec<u8>,
    /// That of the piece before `next`.
    last_checksum: Option<u32>,
}

impl Cursor {
    /// Reads up to the piece `end` as of a revision. `take` gets each whole row, and the number of its last piece.
    fn advance(
        &mut self,
        client: &Client,
        (end, revision): (u64, i64),
        mut take: impl FnMut(u64, Vec<u8>) -> Result<(), String>,
    ) -> Result<(), ReadError> {
        let damaged = |problem: String| StoreError::damaged(client.settings(), problem);
        while self.next < end {
            let numbers = self.next..end.min(self.next + PIECES_PER_READ);
            let mut pieces = read_pieces(client, numbers.clone(), revision)?.into_iter();
            for number in numbers {
                let piece = pieces.next().filter(|piece| piece.key == client.keys().piece(number));
                let piece = piece.ok_or_else(|| damaged(format!("row {number} is missing")))?;
                let continues = keys::decode_piece(&piece.value, number, &mut self.unfinished_row)
                    .ok_or_else(|| damaged(format!("row {number} fails its checksum")))?;
                if !continues {
                    take(number, std::mem::take(&mut self.unfinished_row))
                        .map_err(|problem| damaged(format!("row {number}: {problem}")))?;
                }
                (self.next, self.last_checksum) = (number + 1, keys::stored_checksum(&piece.value));
            }
        }
        Ok(())
    }
}

/// The rows that have been read since a standby last took them.
struct NewRows {
    rows: Vec<Vec<u8>>,
    /// The first piece of the row that comes next.
    next: u64,
}

impl NewRows {
    /// Leaves out a row that is being read for the second time.
    fn push(&mut self, last_piece: u64, row: Vec<u8>) {
        if last_piece >= self.next {
            self.rows.push(row);
            self.next = last_piece + 1;
        }
    }

    /// Reads the rows that are left before a snapshot's `first`. They may be deleted by now, so it reads them from
    /// etcd's history, as of just before the snapshot began.
    fn read_up_to(&mut self, client: &Client, first: u64, revision: i64) -> Result<(), ReadError> {
        if self.next >= first {
            return Ok(());
        }
        let began = read_pieces(client, first..first + 1, revision)?.pop().ok_or(ReadError::Compacted)?;
        let mut cursor = Cursor { next: self.next, ..Cursor::default() };
        cursor.advance(client, (first, began.mod_revision - 1), |number, row| {
            self.push(number, row);
            Ok(())
        })
    }
}

#[derive(Default)]
pub(super) struct Follower<R> {
    /// After a catch-up, it has had every row from the head's first.
    pub(super) reader: R,
    /// The head of the last catch-up, and its bytes. None while there is no store.
    pub(super) head: Option<(Head, Vec<u8>)>,
    /// The revision that made the head's key, and the time of the last restore. If either changes, it is another journal.
    origin: (i64, u64),
    /// The piece at which the reader began.
    first: u64,
    cursor: Cursor,
    /// None if nobody takes them, or if some were missed.
    new_rows: Option<NewRows>,
}

impl<R: Reader> Follower<R> {
    /// Reads all that was committed before the call. With a mark, it refuses a store that has gone backwards.
    pub(super) fn catch_up(
        &mut self,
        client: &Client,
        mark: Option<&HighWaterMark>,
        patience: Duration,
    ) -> Result<(), StoreError> {
        loop {
            match self.read_to_head(client, mark, patience) {
                Ok(()) => return Ok(()),
                Err(ReadError::Compacted) => {}
                Err(ReadError::Store(problem @ StoreError::Unavailable(..))) => return Err(problem),
                Err(ReadError::Store(problem)) => {
                    *self = Self::default();
                    return Err(problem);
                }
            }
        }
    }

    /// The rows that were read since the last call. None on the first call, and if some were missed.
    pub(super) fn take_new_rows(&mut self) -> Option<Vec<Vec<u8>>> {
        self.new_rows.replace(NewRows { rows: Vec::new(), next: self.cursor.next }).map(|new| new.rows)
    }

    /// Collects no rows until [`Self::take_new_rows`] is next called.
    pub(super) fn forget_new_rows(&mut self) {
        self.new_rows = None;
    }

    pub(super) fn last_checksum(&self) -> Option<u32> {
        self.cursor.last_checksum
    }

    fn read_to_head(
        &mut self,
        client: &Client,
        mark: Option<&HighWaterMark>,
        patience: Duration,
    ) -> Result<(), ReadError> {
        let mut answer = client.call_blocking(Range::of(client.keys().head()), patience)?;
        let (header, stored) = (answer.header, answer.found.pop());
        let head = stored.as_ref().map(|stored| decode_head(client, &stored.value)).transpose()?;
        mark.map_or(Ok(()), |mark| mark.verify(client, &header, head.as_ref()))?;
        let Some((head, stored)) = head.zip(stored) else {
            *self = Self::default();
            if has_rows(client, header.revision)? {
                return Err(
                    StoreError::damaged(client.settings(), "it has rows, but its head is missing").into()
                );
            }
            return Ok(());
        };
        let origin = (stored.create_revision, head.restored_at);
        if origin != self.origin || head.next < self.cursor.next {
            *self = Self { origin, ..Self::default() };
        }
        if head.first != self.first {
            self.restart_at_snapshot(client, &head, header.revision);
        }
        let Self { reader, cursor, new_rows, .. } = self;
        cursor.advance(client, (head.next, header.revision), |number, row| {
            reader.read(&row).map_err(|problem| problem.to_string())?;
            if let Some(new_rows) = new_rows {
                new_rows.push(number, row);
            }
            Ok(())
        })?;
        mark.inspect(|mark| mark.advance(header, &head, self.cursor.last_checksum));
        self.head = Some((head, stored.value));
        Ok(())
    }

    /// Begins a new reader, which frees the older rows, and forgets the ended reservations that the leader has.
    fn restart_at_snapshot(&mut self, client: &Client, head: &Head, revision: i64) {
        // In format 1, a restore looks just like a snapshot.
        let is_snapshot = head.version > 1;
        self.new_rows.take_if(|new| !is_snapshot || new.read_up_to(client, head.first, revision).is_err());
        (self.reader, self.first) = (R::default(), head.first);
        self.cursor = Cursor { next: head.first, ..Cursor::default() };
    }
}

fn decode_head(client: &Client, bytes: &[u8]) -> Result<Head, StoreError> {
    match Head::read(bytes) {
        None => Err(StoreError::damaged(client.settings(), "its head was not written by mpls-crm")),
        Some(head) if head.version > VERSION => {
            Err(StoreError::Newer(client.settings().to_string(), head.version))
        }
        Some(head) => Ok(head),
    }
}

fn read_pieces(client: &Client, numbers: ops::Range<u64>, revision: i64) -> Result<Vec<KeyValue>, CallError> {
    Ok(client.call_blocking(Range { revision, ..client.keys().pieces(numbers) }, READ_TIME)?.found)
}

/// Whether there is any piece at this revision. Zero stands for the latest.
pub(super) fn has_rows(client: &Client, revision: i64) -> Result<bool, CallError> {
    let any = Range { limit: 1, revision, ..client.keys().pieces(0..u64::MAX) };
    Ok(!client.call_blocking(any, client.settings().lease)?.found.is_empty())
}
