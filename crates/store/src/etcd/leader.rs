//! Writes the journal, for one term.
//!
//! Every transaction is on condition that the term lasts and that the head is as this leader left it. So a write that
//! is repeated, or that arrives late, does nothing. A commit too large for one transaction puts its pieces past the
//! head, where nobody reads them, and the last transaction moves the head.

use std::time::Duration;

use prost::Message;
use tracing::warn;

use super::follower::Follower;
use super::keys::{self, Head};
use super::term::Tenure;
use super::wire::{Compact, Equals, Operation, Range, Transacted, Txn};
use crate::StoreError;
use crate::journal::{Bounds, Journal, Write};
use crate::replay::Replay;

/// By default etcd takes 128 operations and 1.5 MiB in a transaction. These pieces come to 1 MiB at most.
const PIECES_PER_TRANSACTION: usize = (1 << 20) / keys::PIECE_BYTES;
/// History is compacted each time that it has grown by this, with [`REVISION_BYTES`] for each transaction.
const HISTORY_BYTES: usize = 16 << 20;
const REVISION_BYTES: usize = 1 << 10;
const COMPACTION_TIME: Duration = Duration::from_secs(30);

pub(super) struct Leader {
    tenure: Tenure,
    bounds: Bounds,
    stored_head: Option<Vec<u8>>,
    /// What was read as a standby, until the first replay takes it.
    warm: Option<Replay>,
    has_written: bool,
    /// The revision up to which the next compaction goes, and what was written since.
    history: (i64, usize),
}

impl Leader {
    /// Goes on from a follower that has read all, or makes the store if there is none.
    pub(super) fn new(tenure: Tenure, follower: Follower<Replay>) -> Result<Self, StoreError> {
        Ok(Self { warm: Some(follower.reader), ..Self::over(tenure, follower.stored_head)? })
    }

    /// Goes on from a head. If there is none that can be read, it begins a store.
    pub(super) fn over(tenure: Tenure, stored_head: Option<Vec<u8>>) -> Result<Self, StoreError> {
        let found =
            stored_head.as_deref().and_then(Head::read).filter(|head| head.version <= crate::FORMAT_VERSION);
        let (bounds, history) = (
            found.as_ref().map_or_else(Bounds::of_new_store, Head::bounds),
            (tenure.term.number() as i64, 0),
        );
        let mut leader = Self { tenure, bounds, stored_head, warm: None, has_written: false, history };
        if found.is_none() {
            leader.write(Write { rows: &[], first: 1, trim: 0 })?;
        }
        Ok(leader)
    }

    /// Takes effect with the next write.
    pub(super) fn rename(&mut self, identity: &str) {
        identity.clone_into(&mut self.bounds.identity);
    }

    /// Runs operations behind the fence. `new_head` is what they leave in the head, if they change it.
    fn transact(&self, then: Vec<Operation>, new_head: Option<&[u8]>) -> Result<i64, StoreError> {
        let Tenure { client, term, .. } = &self.tenure;
        let head = client.keys().head();
        let conditions = vec![self.tenure.fence(), Equals::holds(head.clone(), self.stored_head.clone())];
        let transaction = Txn { conditions, then, otherwise: vec![Operation::get(Range::of(head))] };
        let call = client.clone().call(transaction, 2 * client.settings().lease);
        let done: Transacted = match client.wait(term.over().run_until_cancelled_owned(call)) {
            Some(answer) => answer.map_err(|problem| term.end(problem))?,
            None => return Err(self.tenure.depose("its term is over")),
        };
        let (revision, has_succeeded) = (done.header.revision, done.has_succeeded);
        let [head] = done.found();
        // An attempt that seemed to fail may have moved the head already.
        if has_succeeded || head.first().is_some_and(|head| Some(&*head.value) == new_head) {
            Ok(revision)
        } else {
            Err(self.tenure.depose("etcd has fenced it off"))
        }
    }

    /// Lets etcd reuse the room of old heads and trimmed rows. One stretch of history is kept, for other watchers.
    fn bound_history(&mut self, revision: i64, bytes: usize) {
        let (client, (mark, written)) = (&self.tenure.client, &mut self.history);
        *written += REVISION_BYTES + bytes;
        if *written < HISTORY_BYTES || !client.settings().compact {
            return;
        }
        let compaction = client.clone().call(Compact { revision: *mark }, COMPACTION_TIME);
        (*mark, *written) = (revision, 0);
        client.spawn(async {
            match compaction.await {
                Err(problem) if !problem.to_string().contains("has been compacted") => {
                    warn!(%problem, "etcd's history was not compacted");
                }
                _ => {}
            }
        });
    }
}

impl Journal for Leader {
    fn place(&self) -> String {
        self.tenure.client.settings().to_string()
    }

    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn replay(&mut self) -> Result<Replay, StoreError> {
        if let Some(warm) = self.warm.take() {
            return Ok(warm);
        }
        // A failed write ends the term, so a leader that is still in place knows its head.
        self.confirm()?;
        let (client, mut follower) = (&self.tenure.client, Follower::default());
        follower.catch_up(client, client.settings().lease)?;
        Ok(follower.reader)
    }

    fn write(&mut self, write: Write<'_>) -> Result<(), StoreError> {
        let (keys, before) = (self.tenure.client.keys(), &self.bounds);
        let pieces = keys::cut(write.rows, before.next);
        let (after, bytes) = (before.after(&write, pieces.len()), pieces.iter().map(Vec::len).sum());
        let mut puts = pieces
            .into_iter()
            .enumerate()
            .map(|(place, piece)| Operation::put(keys.piece(before.next + place as u64), piece, 0));
        while puts.len() > PIECES_PER_TRANSACTION {
            self.transact(puts.by_ref().take(PIECES_PER_TRANSACTION).collect(), None)?;
        }
        let head = Head::new(after.clone(), self.tenure.term.number() as i64).encode_to_vec();
        let mut last: Vec<Operation> = puts.chain([Operation::put(keys.head(), head.clone(), 0)]).collect();
        if after.oldest > before.oldest {
            last.push(Operation::delete(keys.pieces(before.oldest..after.oldest)));
        }
        if !self.has_written {
            // An earlier leader may have been cut off in a large commit.
            last.push(Operation::delete(keys.pieces(after.next..u64::MAX)));
        }
        let revision = self.transact(last, Some(&head))?;
        (self.bounds, self.stored_head, self.has_written) = (after, Some(head), true);
        self.bound_history(revision, bytes);
        Ok(())
    }

    fn confirm(&mut self) -> Result<(), StoreError> {
        self.transact(Vec::new(), None).map(drop)
    }
}
