//! The history of one reservation, and its record.

use std::ops::Range;

use crm_ledger::{Change, Key, Terms};
use crm_topology::units::Time;

use super::entry::{ENTRY_TAG, HistoryEntry, StoredEntry};
use super::retention::Group;
use crate::decode::{self, Decoded};
use crate::protobuf::{Fields, Reader, Writer};

/// Tells a reservation from the others that have had its name. A serial alone may be given again after a restart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Admission {
    pub(super) created: Time,
    pub(super) serial: u64,
}

impl Admission {
    pub(super) fn of(terms: &Terms) -> Self {
        Self { created: terms.created, serial: terms.serial }
    }
}

/// The fields of a record before its entries.
#[derive(Clone)]
pub(super) struct Header {
    pub(super) key: Key,
    pub(super) admission: Admission,
    /// Whether the entries begin with the admission, and take the place of all earlier ones.
    pub(super) is_whole: bool,
    /// How many entries were dropped.
    pub(super) omitted: u64,
    /// None until the reservation has ended, and for a plain call.
    pub(super) group: Option<Group>,
}

impl Header {
    pub(super) fn write(&self, out: &mut Writer<'_>) {
        out.optional_text(1, self.key.owner.as_deref());
        out.text(2, &self.key.name);
        out.fixed(3, self.admission.created.nanos());
        out.number(4, self.admission.serial);
        out.number(5, self.is_whole);
        out.number(6, self.omitted);
        out.number(7, self.group.map_or(0, |group| group as u8));
    }

    fn read(record: &[u8]) -> Decoded<Self> {
        let fields = Fields::<7>::read(record)?;
        let group: u8 = fields.number(7)?;
        Ok(Self {
            key: decode::key(&fields)?,
            admission: Admission { created: Time::from_nanos(fields.number(3)?), serial: fields.number(4)? },
            is_whole: fields.flag(5)?,
            omitted: fields.number(6)?,
            group: Group::ALL.into_iter().find(|&known| known as u8 == group),
        })
    }
}

#[derive(Clone)]
pub(super) struct Log {
    pub(super) header: Header,
    /// The time of the last entry.
    pub(super) latest: Time,
    count: usize,
    /// As they are stored: a field for each, the oldest first. [`Self::read`] has checked them.
    entries: Vec<u8>,
}

impl Log {
    pub(super) fn read(record: &[u8]) -> Decoded<Self> {
        let header = Header::read(record)?;
        let (mut reader, mut start, mut count, mut latest) = (Reader(record), 0, 0, header.admission.created);
        while let Some((tag, value)) = reader.field()? {
            match tag {
                ENTRY_TAG => {
                    (count, latest) =
                        (count + 1, StoredEntry::read(value.bytes()?, header.admission.created)?.time);
                }
                _ if count == 0 => start = record.len() - reader.0.len(),
                _ => return Err("a record of history has a field among its entries".into()),
            }
        }
        Ok(Self { header, latest, count, entries: record[start..].to_vec() })
    }

    pub(super) fn write(&self, out: &mut Writer<'_>) {
        self.header.write(out);
        out.0.extend_from_slice(&self.entries);
    }

    /// Takes the entries of a later record.
    pub(super) fn append(&mut self, later: Self) {
        if let Some((_, entry)) =
            later.stored().next().filter(|(_, entry)| entry.change == Some(Change::Signaled))
            && self.stored().last().is_some_and(|(_, last)| entry.repeats(&last))
        {
            return;
        }
        self.entries.reserve_exact(later.entries.len());
        self.entries.extend(later.entries);
        (self.header.group, self.latest, self.count) =
            (later.header.group, later.latest, self.count + later.count);
    }

    /// Drops entries until there are `most`: renewals and updates first, then the oldest, and never the admission or
    /// the last.
    pub(super) fn limit(&mut self, most: usize) {
        while self.count > most {
            let between = || self.stored().take(self.count - 1).skip(1);
            let routine =
                between().find(|(_, entry)| matches!(entry.change, Some(Change::Renewed | Change::Updated)));
            let Some((place, _)) = routine.or_else(|| between().next()) else { return };
            self.drop_entries(place, 1);
        }
    }

    /// Drops the entries after the admission that are too old.
    pub(super) fn expire(&mut self, is_too_old: impl Fn(Time) -> bool) {
        let old = self.stored().skip(1).take_while(|(_, entry)| is_too_old(entry.time));
        let places = old
            .map(|(place, _)| (place, 1))
            .reduce(|(all, count), (next, _)| (all.start..next.end, count + 1));
        if let Some((place, count)) = places {
            self.drop_entries(place, count);
            self.entries.shrink_to_fit();
        }
    }

    /// Leaves out an entry that only a later release can read.
    pub(super) fn entries(&self) -> impl Iterator<Item = HistoryEntry> {
        self.stored().filter_map(|(_, entry)| entry.decode(&self.header.key).ok())
    }

    fn drop_entries(&mut self, place: Range<usize>, count: usize) {
        self.entries.drain(place);
        self.count -= count;
        self.header.omitted += count as u64;
    }

    /// Each entry, with its place in `entries`.
    fn stored(&self) -> impl Iterator<Item = (Range<usize>, StoredEntry<'_>)> {
        let (mut reader, length) = (Reader(&self.entries), self.entries.len());
        std::iter::from_fn(move || {
            let start = length - reader.0.len();
            let (_, value) = reader.field().ok()??;
            let entry = StoredEntry::read(value.bytes().ok()?, self.header.admission.created).ok()?;
            Some((start..length - reader.0.len(), entry))
        })
    }
}
