//! The last record under each key.
//!
//! The rows are kept as they come, with an index of their reservations. Only the records that still count at the end
//! are decoded: on all cores, and straight into their places.

use std::hash::BuildHasher;
use std::ops::Range;

use crm_ledger::{ColorRecords, Outages, Records, Restrictions};
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use prost::Message;
use rayon::prelude::*;

use crate::decode::{self, Decoded};
use crate::format::{self, ENDED_CALLS_TAG, ENDED_TAG, HISTORY_TAG, Kind, LIVE_TAG, RECORDS_TAG, Record};
use crate::protobuf::{Malformed, Reader};
use crate::sensor_records::SensorRecords;
use crate::{StoredTopology, TopologyState, color_records, restrictions};

/// Fewer records are decoded sooner than threads are started.
const MIN_FOR_THREADS: usize = 10_000;

/// The row that holds a record, and its range of bytes there.
#[derive(Clone, Copy)]
struct Place {
    row: u32,
    start: u32,
    end: u32,
}

impl Place {
    fn of(self, rows: &[Box<[u8]>]) -> &[u8] {
        &rows[self.row as usize][self.start as usize..self.end as usize]
    }
}

/// The latest record under one key.
struct Entry {
    /// The hash of the key, kept so that the index grows without reading the rows.
    hash: u64,
    /// Zero for a reservation that has ended.
    serial: u64,
    place: Place,
    is_live: bool,
}

/// An owner and a name, as they are stored.
type StoredKey<'a> = (Option<&'a [u8]>, &'a [u8]);

/// The state after the batches that were read so far.
#[derive(Default)]
pub(crate) struct Replay {
    rows: Vec<Box<[u8]>>,
    latest: HashTable<Entry>,
    hasher: RandomState,
    /// Every record of history, in order, with the tag of its kind.
    history: Vec<(u64, Place)>,
    topology: format::TopologyState,
    pub(crate) sensed: SensorRecords,
    pub(crate) restrictions: Restrictions,
    pub(crate) colors: ColorRecords,
    pub(crate) topology_file: Option<StoredTopology>,
    pub(crate) record_count: usize,
}

impl Replay {
    pub(crate) fn apply(&mut self, batch: &[u8]) -> Decoded<()> {
        let row = self.rows.len().try_into()?;
        self.rows.push(batch.into());
        let mut records = Reader(batch);
        while let Some((tag, value)) = records.field()? {
            if tag != RECORDS_TAG {
                continue;
            }
            self.record_count += 1;
            let record = value.bytes()?;
            let Some((kind, within)) = in_place(record)? else {
                self.apply_to_topology(Record::decode(record)?)?;
                continue;
            };
            let offset = batch.len() - records.0.len() - record.len();
            let [start, end] = [within.start, within.end].map(|at| u32::try_from(offset + at));
            let place = Place { row, start: start?, end: end? };
            match kind {
                HISTORY_TAG | ENDED_CALLS_TAG => self.history.push((kind, place)),
                _ => self.index(place, kind == LIVE_TAG)?,
            }
        }
        Ok(())
    }

    pub(crate) fn history_records(&self) -> impl Iterator<Item = (u64, &[u8])> {
        self.history.iter().map(|&(kind, place)| (kind, place.of(&self.rows)))
    }

    fn index(&mut self, place: Place, is_live: bool) -> Result<(), Malformed> {
        let (key, serial) = key_and_serial(place.of(&self.rows))?;
        let hash = self.hasher.hash_one(key);
        let is_same = |old: &Entry| {
            old.hash == hash && key_and_serial(old.place.of(&self.rows)).is_ok_and(|(other, _)| other == key)
        };
        self.latest.entry(hash, is_same, |entry| entry.hash).insert(Entry { hash, serial, place, is_live });
        Ok(())
    }

    fn apply_to_topology(&mut self, record: Record) -> Decoded<()> {
        match record.kind {
            Some(Kind::Topology(record)) => self.topology = record,
            Some(Kind::LearnedNode(record)) => self.sensed.replay_node(record)?,
            Some(Kind::LearnedLink(record)) => self.sensed.replay_link(*record)?,
            Some(Kind::FailedLink(record)) => self.sensed.replay_failure(record)?,
            Some(Kind::Withheld(record)) => {
                restrictions::replay_withheld(&mut self.restrictions.of_routers, &record)?
            }
            Some(Kind::SidDepth(record)) => {
                restrictions::replay_sid_depth(&mut self.restrictions.of_routers, &record)?
            }
            Some(Kind::LeftoverLsp(record)) => color_records::replay_leftover(&mut self.colors, record)?,
            Some(Kind::LastColor(color)) => self.colors.last_given = Some(color),
            Some(Kind::TopologyFile(record)) => {
                self.topology_file = record.text.map(StoredTopology::from_text);
                self.record_count += self.topology_file.as_ref().map_or(0, StoredTopology::record_count);
            }
            Some(Kind::Maintenance(record)) => {
                self.restrictions.maintenance = restrictions::replay_maintenance(&record)?
            }
            Some(Kind::Live(_) | Kind::Ended(_) | Kind::History(_) | Kind::EndedCalls(_)) | None => {
                return Err("a record is of no known kind".into());
            }
        }
        Ok(())
    }

    pub(crate) fn topology_state(&self, warnings: &mut Vec<String>) -> Decoded<(Outages, TopologyState)> {
        decode::topology_state(self.topology.clone(), self.sensed.state.clone(), warnings)
    }

    /// The reservations come in the order of their serials.
    pub(crate) fn contents(&self, warnings: &mut Vec<String>) -> Decoded<(Records, TopologyState)> {
        let (outages, layout) = self.topology_state(warnings)?;
        let (mut live, mut ended) = (Vec::with_capacity(self.latest.len()), Vec::new());
        for &Entry { serial, place, is_live, .. } in &self.latest {
            if is_live { &mut live } else { &mut ended }.push((serial, place));
        }
        live.sort_unstable_by_key(|&(serial, _)| serial);
        ended.sort_unstable_by_key(|&(_, place)| (place.row, place.start));
        let reservations = map_in_parallel(&live, |(_, place)| decode::live(place.of(&self.rows)))?;
        let ended = map_in_parallel(&ended, |(_, place)| decode::ended(place.of(&self.rows)))?;
        Ok((Records { reservations, ended, outages }, layout))
    }
}

/// If the record is of a kind that is read in place: the tag of that kind, and where in the record its message is.
pub(crate) fn in_place(record: &[u8]) -> Result<Option<(u64, Range<usize>)>, Malformed> {
    let mut reader = Reader(record);
    while let Some((tag, value)) = reader.field()? {
        if matches!(tag, LIVE_TAG | ENDED_TAG | HISTORY_TAG | ENDED_CALLS_TAG) {
            let end = record.len() - reader.0.len();
            return Ok(Some((tag, end - value.bytes()?.len()..end)));
        }
    }
    Ok(None)
}

/// Of a live or an ended reservation. The serial is written after the key, so the rest is left unread.
fn key_and_serial(message: &[u8]) -> Result<(StoredKey<'_>, u64), Malformed> {
    let (mut reader, mut key) = (Reader(message), StoredKey::default());
    while let Some((tag, value)) = reader.field()? {
        match tag {
            1 => key.0 = Some(value.bytes()?),
            2 => key.1 = value.bytes()?,
            8 => return Ok((key, value.number()?)),
            _ => {}
        }
    }
    Ok((key, 0))
}

/// The threads end with the work. If none can be started, this thread does it all.
fn map_in_parallel<T: Sync, U: Send>(
    items: &[T],
    decode: impl Fn(&T) -> Decoded<U> + Sync,
) -> Decoded<Vec<U>> {
    let pool = (items.len() >= MIN_FOR_THREADS).then(|| rayon::ThreadPoolBuilder::new().build());
    let Some(Ok(pool)) = pool else { return items.iter().map(decode).collect() };
    // A vector of results is filled in place, and then unwrapped in place. Rayon would copy a result of a vector.
    let results: Vec<_> = pool.install(|| {
        items.par_iter().map(|item| decode(item).map_err(|problem| problem.to_string())).collect()
    });
    Ok(results.into_iter().collect::<Result<_, _>>()?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::Batch;

    fn live(owner: Option<&str>, name: impl ToString, serial: u64) -> Kind {
        let [source, destination, class] = ["A", "B", "BE"].map(String::from);
        let (owner, name) = (owner.map(String::from), name.to_string());
        Kind::Live(
            format::Live { owner, name, source, destination, class, serial, ..Default::default() }.into(),
        )
    }

    fn ended(name: &str) -> Kind {
        Kind::Ended(format::Ended { name: name.into(), ..Default::default() })
    }

    fn replay(kinds: impl IntoIterator<Item = Kind>) -> Decoded<Records> {
        let (records, mut replay) =
            (Vec::from_iter(kinds.into_iter().map(|kind| Record { kind: Some(kind) })), Replay::default());
        for row in records.chunks(3) {
            replay.apply(&Batch { records: row.to_vec() }.encode_to_vec())?;
        }
        Ok(replay.contents(&mut Vec::new())?.0)
    }

    fn serials(records: &Records) -> Vec<u64> {
        records.reservations.iter().map(|stored| stored.terms.serial).collect()
    }

    #[test]
    fn the_last_record_under_an_owner_and_name_wins() {
        let first = [live(None, "a", 1), live(Some("acme"), "a", 2), live(None, "b", 3), live(None, "c", 0)];
        let records = replay(first.into_iter().chain([ended("a"), ended("b"), live(None, "b", 4)])).unwrap();
        assert_eq!(serials(&records), [0, 2, 4]);
        assert_eq!(Vec::from_iter(records.ended.iter().map(|ended| &*ended.key.name)), ["a"]);
    }

    #[test]
    fn many_records_come_in_order_and_one_bad_among_them_fails_all() {
        let count = 2 * MIN_FOR_THREADS as u64;
        let many = || (0..count).rev().map(|serial| live(None, serial, serial));
        assert!(serials(&replay(many()).unwrap()).into_iter().eq(0..count));
        let problem = replay(many().chain([live(None, " padded", 7)])).unwrap_err();
        assert_eq!(problem.to_string(), "a name cannot begin or end with a space");
    }

    #[test]
    fn a_record_of_an_unknown_kind_is_an_error() {
        let problem = Replay::default().apply(&[0x0a, 2, 0x3a, 0]).unwrap_err();
        assert_eq!(problem.to_string(), "a record is of no known kind");
    }
}
