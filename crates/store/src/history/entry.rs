//! One entry of a history, and its stored form, which is also the form in which it is held in memory.

use crm_ledger::{Author, Cause, Change, Key};
use crm_proto::Keyword;
use crm_topology::units::Time;

use crate::author;
use crate::decode::Decoded;
use crate::protobuf::{Fields, Malformed, Writer};

/// The tag of an entry in a record of history.
pub(super) const ENTRY_TAG: u64 = 8;
/// A longer reason is cut.
const MAX_REASON_BYTES: usize = 1_000;

/// One thing that happened to a reservation.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct HistoryEntry {
    /// When it was stored.
    pub time: Time,
    /// What happened.
    pub change: Change,
    /// What made it happen, if the owner did not ask.
    pub cause: Option<Cause>,
    /// Whose command set it off.
    pub by: Author,
    /// Why, and what came of it, in words. It is empty if the change says it all.
    pub reason: String,
}

impl HistoryEntry {
    /// From its fields. A reason of over 1,000 bytes is cut.
    pub fn new(time: Time, change: Change, cause: Option<Cause>, by: Author, mut reason: String) -> Self {
        if reason.len() > MAX_REASON_BYTES {
            reason.replace_range(reason.floor_char_boundary(MAX_REASON_BYTES - "...".len()).., "...");
        }
        Self { time, change, cause, by, reason }
    }

    pub(super) fn write(&self, out: &mut Writer<'_>, key: &Key, created: Time) {
        out.message(ENTRY_TAG, |out| {
            out.number(1, self.change.number().unsigned_abs());
            out.number(2, self.cause.map_or(0, Cause::number).unsigned_abs());
            // The clock may have stepped back since the admission.
            out.number(3, self.time.nanos().wrapping_sub(created.nanos()));
            author::write(out, 4, &self.by, key);
            out.optional_text(5, Some(&*self.reason).filter(|reason| !reason.is_empty()));
        });
    }
}

/// An entry that is read only as far as retention needs.
pub(super) struct StoredEntry<'a> {
    /// None for one that only a later release knows.
    pub(super) change: Option<Change>,
    pub(super) time: Time,
    fields: Fields<'a, 5>,
}

impl<'a> StoredEntry<'a> {
    pub(super) fn read(message: &'a [u8], created: Time) -> Result<Self, Malformed> {
        let fields = Fields::read(message)?;
        let time = Time::from_nanos(created.nanos().wrapping_add(fields.number(3)?));
        Ok(Self { change: Change::from_number("", fields.number(1)?).ok().flatten(), time, fields })
    }

    /// Whether both say the same of signalling, as when a router fails each retry in the same way.
    pub(super) fn repeats(&self, earlier: &Self) -> bool {
        [self.change, earlier.change] == [Some(Change::Signaled); 2]
            && self.fields.bytes(5) == earlier.fields.bytes(5)
    }

    pub(super) fn decode(&self, key: &Key) -> Decoded<HistoryEntry> {
        Ok(HistoryEntry {
            time: self.time,
            change: self.change.ok_or("the change is of no known kind")?,
            cause: Cause::from_number("", self.fields.number(2)?).ok().flatten(),
            by: author::read(self.fields.bytes(4)?, key)?,
            reason: self.fields.text(5)?.to_owned(),
        })
    }
}
