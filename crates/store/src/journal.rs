//! What a store is kept in: a numbered list of rows, which grows at one end and is trimmed at the other.

use std::error::Error;

use crm_topology::units::Time;

use crate::StoreError;
use crate::format::VERSION;
use crate::replay::Replay;

/// Which rows a journal has.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Bounds {
    pub(crate) identity: String,
    /// The format of the release that last wrote.
    pub(crate) version: u32,
    /// The oldest row that may still be there.
    pub(crate) oldest: u64,
    /// The row at which a replay begins.
    pub(crate) first: u64,
    /// The number that the next row will have.
    pub(crate) next: u64,
}

impl Bounds {
    /// Those of an empty store, with an identity of its own.
    pub(crate) fn of_new_store() -> Self {
        Self { identity: uuid::Uuid::new_v4().to_string(), version: VERSION, oldest: 1, first: 1, next: 1 }
    }

    pub(crate) fn has_rows_to_trim(&self) -> bool {
        self.oldest < self.first
    }

    /// Says how this journal falls short, if the store with that identity is known to have confirmed that row.
    pub(crate) fn lacks(&self, identity: &str, confirmed_row: u64) -> Option<String> {
        if self.identity != identity {
            return Some(format!("it is the store {}, and the one in use was {identity}", self.identity));
        }
        let last_row = self.next.saturating_sub(1);
        (last_row < confirmed_row)
            .then(|| format!("its journal ends at row {last_row}, and row {confirmed_row} was confirmed"))
    }

    /// The bounds after a write that takes so many numbers.
    pub(crate) fn after(&self, write: &Write<'_>, numbers: usize) -> Self {
        Self {
            identity: self.identity.clone(),
            version: VERSION,
            oldest: write.first.min(self.oldest + write.trim).max(self.oldest),
            first: write.first,
            next: self.next + numbers as u64,
        }
    }
}

/// One transaction.
pub(crate) struct Write<'a> {
    pub(crate) rows: &'a [Vec<u8>],
    /// The row at which a replay begins from now on.
    pub(crate) first: u64,
    /// How many rows before `first` may be deleted.
    pub(crate) trim: u64,
}

pub(crate) trait Journal: Send {
    /// Where it is, for messages.
    fn place(&self) -> String;

    /// As of the last replay or write.
    fn bounds(&self) -> &Bounds;

    /// Reads each row from the first. It must come before the first write, and after one that failed.
    fn replay(&mut self) -> Result<Replay, StoreError>;

    /// Writes all the rows or none, and returns once they are durable.
    fn write(&mut self, write: Write<'_>) -> Result<(), StoreError>;

    /// Fails if another process may have written.
    fn confirm(&mut self) -> Result<(), StoreError> {
        Ok(())
    }

    /// Why the last replay may have lacked confirmed commits, where that can be neither shown nor ruled out.
    fn doubt(&self) -> Option<String> {
        None
    }

    /// Whether other daemons read the rows as they are written.
    fn has_followers(&self) -> bool {
        false
    }

    /// Whether the rows that were written are gone. If so, the next write must hold a whole snapshot.
    fn has_lost_rows(&mut self, _now: Time) -> bool {
        false
    }

    /// Is called in place of a write when there is nothing to write.
    fn idle(&mut self, _now: Time) {}
}

/// Takes the rows of a journal, in order.
pub(crate) trait Reader: Default {
    fn read(&mut self, row: &[u8]) -> Result<(), Box<dyn Error>>;
}

impl Reader for Replay {
    fn read(&mut self, row: &[u8]) -> Result<(), Box<dyn Error>> {
        self.apply(row)
    }
}

/// Covers the number too, so that a lost or misplaced row shows.
pub(crate) fn checksum(number: u64, body: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&number.to_le_bytes());
    hasher.update(body);
    hasher.finalize()
}
