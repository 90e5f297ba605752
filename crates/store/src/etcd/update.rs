//! What a standby learns from the rows that it reads, so that it can serve reads and watches.

use std::iter::repeat_n;
use std::sync::Arc;
use std::time::Instant;

use crm_ledger::{Cause, Change, Key, Maintenance, Outages, Stored};
use crm_topology::learned::IgpDetails;
use crm_topology::units::Time;
use prost::Message;

use crate::decode::{self, Decoded};
use crate::format::{self, ENDED_CALLS_TAG, EVENTS_TAG, HISTORY_TAG, Kind, LIVE_TAG, RECORDS_TAG, Record};
use crate::protobuf::Reader;
use crate::replay::{Replay, in_place};
use crate::{History, TopologyState};

/// The whole store, or some whole commits that follow the last update.
#[non_exhaustive]
pub struct Update {
    /// That of the store.
    pub identity: String,
    /// It has every commit that was confirmed before this moment.
    pub as_of: Instant,
    /// Whether it is the whole store, and so takes the place of all earlier updates.
    pub is_whole: bool,
    /// The state of the topology after the last commit; none if it has not been written since the last update.
    pub topology: Option<(Outages, TopologyState)>,
    /// The details of the learned topology, after the last commit.
    pub igp_details: Arc<IgpDetails>,
    /// The maintenance windows after the last commit. It is empty unless there is a `topology`.
    pub maintenance: Vec<Maintenance>,
    /// In the order in which they were stored.
    pub reservations: Vec<ReservationUpdate>,
}

/// One record of a reservation.
#[non_exhaustive]
pub struct ReservationUpdate {
    /// Its owner and name.
    pub key: Key,
    /// None if it has ended.
    pub stored: Option<Stored>,
    /// What happened to it. None for a live one that a snapshot repeats, or that a leader of format 1 wrote.
    pub change: Option<Change>,
    /// Why, if its owner did not ask.
    pub cause: Option<Cause>,
    /// When, by the leader's clock, if that was stored.
    pub at: Option<Time>,
}

impl ReservationUpdate {
    fn live(stored: Stored) -> Self {
        Self {
            key: stored.terms.request.key.clone(),
            stored: Some(stored),
            change: None,
            cause: None,
            at: None,
        }
    }

    fn ended(record: &[u8]) -> Decoded<Self> {
        let ended = decode::ended(record)?;
        let change = Some(if ended.has_expired { Change::Expired } else { Change::Released });
        Ok(Self { key: ended.key, stored: None, change, cause: None, at: Some(ended.at) })
    }
}

impl Update {
    /// `replay` has had the `new_rows` already. With none, the update is all that it holds.
    ///
    /// It brings `history` up to the same commit.
    pub(super) fn decode(
        identity: String,
        as_of: Instant,
        replay: &Replay,
        new_rows: Option<Vec<Vec<u8>>>,
        history: Option<&History>,
    ) -> Decoded<Self> {
        // The leader has logged what was wrong with the same records.
        let (is_whole, warnings) = (new_rows.is_none(), &mut Vec::new());
        let (topology, reservations) = match new_rows {
            Some(rows) => {
                let NewRecords { has_topology_records, reservations, of_history } = decode_rows(&rows)?;
                history.map_or(Ok(()), |history| history.extend(of_history.into_iter()))?;
                (has_topology_records.then(|| replay.topology_state(warnings)).transpose()?, reservations)
            }
            None => {
                history.map_or(Ok(()), |history| history.replace(replay.history_records()))?;
                let (records, state) = replay.contents(warnings)?;
                let live = records.reservations.into_iter().map(ReservationUpdate::live).collect();
                (Some((records.outages, state)), live)
            }
        };
        let igp_details = replay.sensed.details.clone();
        let maintenance =
            topology.as_ref().map(|_| replay.restrictions.maintenance.clone()).unwrap_or_default();
        Ok(Self { identity, as_of, is_whole, topology, igp_details, maintenance, reservations })
    }
}

/// What some rows hold.
#[derive(Default)]
struct NewRecords<'a> {
    has_topology_records: bool,
    reservations: Vec<ReservationUpdate>,
    of_history: Vec<(u64, &'a [u8])>,
}

fn decode_rows(rows: &[Vec<u8>]) -> Decoded<NewRecords<'_>> {
    let (mut new, mut events) = (NewRecords::default(), describe(Default::default()));
    for row in rows {
        let mut fields = Reader(row);
        while let Some((tag, value)) = fields.field()? {
            if tag == EVENTS_TAG {
                events = describe(Message::decode(value.bytes()?)?);
            } else if tag == RECORDS_TAG {
                let record = value.bytes()?;
                let mut update = match in_place(record)? {
                    Some((LIVE_TAG, within)) => ReservationUpdate::live(decode::live(&record[within])?),
                    Some((kind @ (HISTORY_TAG | ENDED_CALLS_TAG), within)) => {
                        new.of_history.push((kind, &record[within]));
                        continue;
                    }
                    Some((_, within)) => ReservationUpdate::ended(&record[within])?,
                    None => {
                        new.has_topology_records |= is_of_topology(&Record::decode(record)?);
                        continue;
                    }
                };
                if let Some((at, change, cause)) = events.next() {
                    (update.at, update.change, update.cause) = (Some(at), change.or(update.change), cause);
                }
                new.reservations.push(update);
            }
        }
    }
    Ok(new)
}

fn is_of_topology(record: &Record) -> bool {
    use Kind::{FailedLink, LearnedLink, LearnedNode, Maintenance, Topology, TopologyFile};
    matches!(
        record.kind,
        Some(
            Topology(_) | TopologyFile(_) | LearnedNode(_) | LearnedLink(_) | FailedLink(_) | Maintenance(_)
        )
    )
}

/// Each event of a commit. A change or a cause that only a later release knows is left out.
fn describe(events: format::Events) -> impl Iterator<Item = (Time, Option<Change>, Option<Cause>)> {
    let at = Time::from_nanos(events.at);
    events.runs.into_iter().flat_map(move |run| {
        let event = (at, run.change.parse().ok(), run.cause.and_then(|cause| cause.parse().ok()));
        repeat_n(event, run.count as usize)
    })
}
