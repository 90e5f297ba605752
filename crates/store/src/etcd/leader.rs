//! Writes the journal, for one term.
//!
//! Every transaction is on condition that the term lasts and that the head is as this leader left it. So a write that
//! is repeated, or that arrives late, does nothing. A commit too large for one transaction puts its pieces past the
//! head, where nobody reads them, and the last transaction moves the head.

use std::sync::Arc;

use crm_topology::units::Time;
use prost::Message;

use super::follower::Follower;
use super::keys::{self, Head};
use super::monitor::{self, MonitorHandle};
use super::position::{HighWaterMark, wall_clock};
use super::term::LeaderLease;
use super::wire::{Equals, Header, Operation, Range, Txn};
use crate::StoreError;
use crate::journal::{Bounds, Journal, Write};
use crate::replay::Replay;

/// By default etcd takes 128 operations and 1.5 MiB in a transaction. These pieces come to 1 MiB at most.
const PIECES_PER_TRANSACTION: usize = (1 << 20) / keys::PIECE_BYTES;
/// What a commit adds to etcd's history beside its pieces: the head, the keys, their later deletion, and part of a page.
const COMMIT_OVERHEAD_BYTES: u64 = 1 << 10;

/// Makes fenced writes to the journal, for a daemon or for a restore.
pub(super) struct JournalWriter {
    lease: LeaderLease,
    head: Head,
    /// The value of the head's key, which each transaction compares.
    stored_head: Option<Vec<u8>>,
    /// That of the last piece.
    last_checksum: Option<u32>,
    has_written: bool,
}

impl JournalWriter {
    /// Continues from a stored head. If there is none that can be read, its first write begins a new store.
    pub(super) fn new(lease: LeaderLease, stored_head: Option<Vec<u8>>) -> Self {
        let found =
            stored_head.as_deref().and_then(Head::read).filter(|head| head.version <= crate::FORMAT_VERSION);
        let mut head = found.unwrap_or_else(|| Head::default().with_bounds(Bounds::of_new_store()));
        head.term = lease.term.number() as i64;
        Self { lease, head, stored_head, last_checksum: None, has_written: false }
    }

    /// Makes these rows the whole journal, in one step.
    pub(super) fn restore(mut self, identity: &str, rows: &[Vec<u8>]) -> Result<(), StoreError> {
        identity.clone_into(&mut self.head.identity);
        let first = self.head.next;
        self.write_as_restore(Write { rows, first, trim: 0 })
    }

    /// Marks the journal as restored, and leaves its rows as they are.
    pub(super) fn accept_loss(self) -> Result<(), StoreError> {
        let first = self.head.first;
        self.write_as_restore(Write { rows: &[], first, trim: 0 })
    }

    /// The later time of restore tells the daemons that the store was meant to go back.
    fn write_as_restore(mut self, write: Write<'_>) -> Result<(), StoreError> {
        self.head.restored_at = wall_clock().max(self.head.restored_at + 1);
        self.write(write).map(drop)
    }

    fn write(&mut self, write: Write<'_>) -> Result<Header, StoreError> {
        let (keys, before) = (self.lease.client.keys(), &self.head);
        let pieces = keys::encode_pieces(write.rows, before.next);
        let mut after = before.with_bounds(before.bounds().after(&write, pieces.len()));
        after.written_bytes +=
            COMMIT_OVERHEAD_BYTES + pieces.iter().map(|piece| piece.len() as u64).sum::<u64>();
        let last_checksum = pieces.last().map_or(self.last_checksum, |piece| keys::stored_checksum(piece));
        let mut puts = pieces
            .into_iter()
            .enumerate()
            .map(|(place, piece)| Operation::put(keys.piece(before.next + place as u64), piece, 0));
        while puts.len() > PIECES_PER_TRANSACTION {
            self.transact(puts.by_ref().take(PIECES_PER_TRANSACTION).collect(), None)?;
        }
        let head = after.encode_to_vec();
        let mut last: Vec<Operation> = puts.chain([Operation::put(keys.head(), head.clone(), 0)]).collect();
        if after.oldest > before.oldest {
            last.push(Operation::delete(keys.pieces(before.oldest..after.oldest)));
        }
        if !self.has_written {
            // An earlier leader may have been cut off in a large commit.
            last.push(Operation::delete(keys.pieces(after.next..u64::MAX)));
        }
        let header = self.transact(last, Some(&head))?;
        (self.head, self.stored_head) = (after, Some(head));
        (self.last_checksum, self.has_written) = (last_checksum, true);
        Ok(header)
    }

    /// Runs operations behind the fence. `new_head` is what they leave in the head, if they change it.
    fn transact(&self, then: Vec<Operation>, new_head: Option<&[u8]>) -> Result<Header, StoreError> {
        let LeaderLease { client, term, .. } = &self.lease;
        let (head, mut conditions) = (client.keys().head(), self.lease.fence());
        conditions.push(Equals::has_value(head.clone(), self.stored_head.clone()));
        // The range also keeps a transaction with nothing to do linearizable. With no operation at all, a member would
        // judge the conditions by its own copy, which may be stale.
        let transaction = Txn { conditions, then, otherwise: vec![Operation::get(Range::of(head))] };
        let call = client.clone().call(transaction, 2 * client.settings().lease);
        let done = match client.wait(term.over().run_until_cancelled_owned(call)) {
            Some(answer) => answer.map_err(|failed| term.end(failed.into()))?,
            None => return Err(self.lease.depose("its term is over")),
        };
        let (header, has_succeeded) = (done.header.clone(), done.has_succeeded);
        let [head] = done.found();
        // Another attempt at the same call may have moved the head already.
        if has_succeeded || head.first().is_some_and(|head| Some(&*head.value) == new_head) {
            Ok(header)
        } else {
            Err(self.lease.depose("etcd has fenced it off"))
        }
    }
}

/// The journal of a daemon that has won an election.
pub(super) struct Leader {
    writer: JournalWriter,
    bounds: Bounds,
    /// What was read as a standby, until the first replay takes it.
    followed: Option<Replay>,
    mark: Arc<HighWaterMark>,
    monitor: Arc<MonitorHandle>,
}

impl Leader {
    /// Continues from a follower that has caught up, or makes the store if there is none.
    pub(super) fn new(
        lease: LeaderLease,
        follower: Follower<Replay>,
        mark: Arc<HighWaterMark>,
    ) -> Result<Self, StoreError> {
        let (last_checksum, stored_head) = (follower.last_checksum(), follower.head.map(|(_, bytes)| bytes));
        let mut writer = JournalWriter { last_checksum, ..JournalWriter::new(lease, stored_head) };
        if writer.stored_head.is_none() {
            let header = writer.write(Write { rows: &[], first: 1, trim: 0 })?;
            mark.advance(header, &writer.head, None);
        }
        let monitor = monitor::start(&writer.lease.client, &writer.lease.term, mark.clone());
        Ok(Self { bounds: writer.head.bounds(), writer, followed: Some(follower.reader), mark, monitor })
    }
}

impl Journal for Leader {
    fn place(&self) -> String {
        self.writer.lease.client.settings().to_string()
    }

    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn replay(&mut self) -> Result<Replay, StoreError> {
        if let Some(followed) = self.followed.take() {
            return Ok(followed);
        }
        // A failed write ends the term, so a leader that is still in place knows its head.
        self.confirm()?;
        let (client, mut follower) = (&self.writer.lease.client, Follower::default());
        follower.catch_up(client, None, client.settings().lease)?;
        Ok(follower.reader)
    }

    fn write(&mut self, write: Write<'_>) -> Result<(), StoreError> {
        let written_before = self.writer.head.written_bytes;
        let header = self.writer.write(write)?;
        let JournalWriter { head, last_checksum, .. } = &self.writer;
        self.bounds = head.bounds();
        self.mark.advance(header, head, *last_checksum);
        self.monitor.wrote(written_before, head.written_bytes);
        Ok(())
    }

    fn confirm(&mut self) -> Result<(), StoreError> {
        self.writer.transact(Vec::new(), None).map(drop)
    }

    fn has_followers(&self) -> bool {
        true
    }

    fn has_lost_rows(&mut self, _: Time) -> bool {
        self.monitor.has_lost_rows(self.bounds.first)
    }
}
