//! From the ledger's types to records. Those of reservations are appended with no allocation, by the tags in `format`.

use crm_ledger::{Element, Ended, Event, Origin, Outages, Request, Reservation, Signaling, Terms};
use crm_proto::v1;
use crm_routing::{Route, Totals, Traffic};
use crm_topology::Name;
use crm_topology::formats::write_toml;
use crm_topology::units::{Bandwidth, Ratio, Span, Time};
use prost::Message;

use crate::format::{self, ENDED_TAG, EVENTS_TAG, Kind, LIVE_TAG, RECORDS_TAG, Record};
use crate::protobuf::Writer;
use crate::{StoredTopology, TopologyState, author};

/// A route, with the names of its links.
struct NamedRoute<Links> {
    links: Links,
    bandwidth: Bandwidth,
    totals: Totals,
}

pub(crate) fn record(row: &mut Vec<u8>, kind: u64, write: impl FnOnce(&mut Writer<'_>)) {
    Writer(row).message(RECORDS_TAG, |record| record.message(kind, write));
}

pub(crate) fn live(row: &mut Vec<u8>, reservation: &Reservation) {
    let routes = [&reservation.working, &reservation.backup].map(|route| {
        let route @ &Route { bandwidth, totals, .. } = route.as_ref()?;
        Some(NamedRoute { links: reservation.links(route), bandwidth, totals })
    });
    record(row, LIVE_TAG, |out| live_fields(out, &reservation.terms, &reservation.class.name, routes));
}

fn live_fields<'a>(
    out: &mut Writer<'_>,
    terms: &Terms,
    class: &Name,
    [working, backup]: [Option<NamedRoute<impl Iterator<Item = &'a Name>>>; 2],
) {
    request(out, &terms.request);
    out.number(8, terms.serial);
    out.fixed(9, terms.created.nanos());
    out.fixed(10, terms.end.nanos());
    out.text(11, class);
    if let Some(working) = working {
        out.message(12, |out| route(out, working));
    }
    out.number(15, terms.policer_bytes);
    if terms.traffic != terms.present().sla.traffic {
        out.message(16, |out| traffic(out, terms.traffic));
    }
    out.number(21, !terms.has_started);
    if let Some(backup) = backup {
        out.message(24, |out| route(out, backup));
    }
    out.optional_text(25, terms.trouble.as_deref());
    if let Some(state) = &terms.signaling {
        out.message(28, |out| signaling(out, state));
    }
    // The addresses are compared, so that a reservation which was never amended costs no comparison of its fields.
    if !std::ptr::eq(terms.present(), &terms.request) {
        out.message(30, |out| request(out, terms.present()));
    }
    out.number(31, terms.last_bandwidth.bps());
    out.optional_fixed(32, terms.booked_until.map(Time::nanos));
    out.number(33, terms.is_avoiding_maintenance);
    out.number(34, terms.revision.saturating_sub(1));
    out.optional_text(40, terms.demand_set.as_deref());
    out.number(50, terms.is_reoptimized);
    out.number(51, terms.is_avoiding_failed_path);
    out.optional_text(53, terms.trouble.as_ref().map(|_| terms.trouble_kind.name()));
    author::write(out, 54, &terms.admitted_by, &terms.request.key);
}

/// The fields of a reservation's record that hold a request. The key comes first, since a replay indexes by it.
fn request(out: &mut Writer<'_>, request: &Request) {
    let bounds = request.sla.bounds;
    out.optional_text(1, request.key.owner.as_deref());
    out.text(2, &request.key.name);
    out.text(3, &request.source);
    out.text(4, &request.destination);
    out.message(5, |out| traffic(out, request.sla.traffic));
    out.optional_number(6, bounds.latency.map(Span::nanos));
    out.optional_number(7, request.duration.map(Span::nanos));
    out.number(13, request.priority.setup());
    out.number(14, request.priority.hold());
    out.optional_number(17, bounds.jitter.map(Span::nanos));
    out.optional_number(18, bounds.loss.map(Ratio::trillionths));
    out.optional_number(19, bounds.hops);
    out.optional_fixed(20, request.start.map(Time::nanos));
    out.optional_text(22, request.class.as_deref());
    out.optional_text(26, (request.origin != Origin::Client).then(|| request.origin.name()));
    out.optional_text(27, request.setup.map(|setup| setup.name()));
    out.optional_number(35, request.start_delay.map(Span::nanos));
    if let Some(rules) = request.constraints.as_deref() {
        out.message(29, |out| v1::Constraints::from(rules).encode(out.0).expect("a vector grows"));
    }
}

fn route<'a>(out: &mut Writer<'_>, route: NamedRoute<impl Iterator<Item = &'a Name>>) {
    route.links.for_each(|link| out.text(1, link));
    out.number(2, route.bandwidth.bps());
    out.number(3, route.totals.delay.nanos());
    out.number(4, route.totals.jitter.nanos());
    out.number(5, route.totals.attenuation);
    out.number(6, route.totals.slowest.bps());
}

fn signaling(out: &mut Writer<'_>, signaling: &Signaling) {
    out.text(1, signaling.state.name());
    out.optional_text(2, signaling.problem.as_deref());
    out.optional_number(3, signaling.color);
    out.optional_number(4, signaling.binding_sid);
    out.optional_text(5, signaling.setup.map(|setup| setup.name()));
    out.optional_text(6, signaling.lsp_name.as_deref());
    signaling.labels.iter().for_each(|&label| out.optional_number(7, Some(label)));
    out.optional_text(8, signaling.backup_state.map(|state| state.name()));
}

fn traffic(out: &mut Writer<'_>, traffic: Traffic) {
    out.number(1, traffic.amount());
    match traffic {
        Traffic::Rate(_) => {}
        Traffic::Calls { codec, silence_suppression, .. } => {
            out.text(2, codec.name());
            out.number(3, silence_suppression);
        }
        Traffic::Bursty { burst_bytes, packet_bytes, .. } => {
            out.number(4, burst_bytes);
            out.number(5, packet_bytes);
        }
    }
}

pub(crate) fn ended(row: &mut Vec<u8>, ended: &Ended) {
    record(row, ENDED_TAG, |out| {
        out.optional_text(1, ended.key.owner.as_deref());
        out.text(2, &ended.key.name);
        out.fixed(3, ended.fingerprint);
        out.fixed(4, ended.at.nanos());
        out.number(5, ended.has_expired);
    });
}

pub(crate) fn events(row: &mut Vec<u8>, events: &[Event], now: Time) {
    let runs = events.chunk_by(|one, next| (one.change, one.cause) == (next.change, next.cause));
    let runs = runs.map(|run| format::EventRun {
        change: run[0].change.name().into(),
        cause: run[0].cause.map(|cause| cause.name().into()),
        count: run.len() as u32,
    });
    prost::encoding::message::encode(
        EVENTS_TAG as u32,
        &format::Events { at: now.nanos(), runs: runs.collect() },
        row,
    );
}

pub(crate) fn topology_file(file: Option<&StoredTopology>) -> Record {
    Record {
        kind: Some(Kind::TopologyFile(format::TopologyFile { text: file.map(|file| file.text().into()) })),
    }
}

pub(crate) fn topology_state(outages: &Outages, layout: &TopologyState) -> Record {
    let element = |element: &Element| format::Element {
        name: element.name().into(),
        is_node: matches!(element, Element::Node(_)),
    };
    let edit = |(changed, edit): (_, &crate::Edit)| format::Edit {
        element: element(changed),
        in_file: edit.in_file.as_ref().map(write_toml),
        edited: edit.edited.as_ref().map(write_toml),
    };
    let site = format::TopologyState {
        outages: outages
            .iter()
            .map(|(out, state)| format::Outage { element: element(out), state: state.name().into() })
            .collect(),
        edits: layout.edits.iter().map(edit).collect(),
        parallel: layout
            .parallel
            .iter()
            .map(|(name, &count)| format::Parallel { name: name.clone(), count })
            .collect(),
    };
    Record { kind: Some(Kind::Topology(site)) }
}

/// A row with the record of a reservation that is not in a ledger.
#[cfg(test)]
pub(crate) fn stored(stored: &crm_ledger::Stored) -> Vec<u8> {
    let routes = [&stored.working, &stored.backup].map(|route| {
        let &crm_ledger::StoredRoute { ref links, bandwidth, totals } = route.as_ref()?;
        Some(NamedRoute { links: links.iter(), bandwidth, totals })
    });
    let mut row = Vec::new();
    record(&mut row, LIVE_TAG, |out| live_fields(out, &stored.terms, &stored.class, routes));
    row
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::Batch;
    use crate::{Backup, decode};

    /// The stored sites have every field of format 1, so this also holds both directions to the tags in `format`.
    #[test]
    fn each_record_that_the_release_wrote_is_read_and_written_again_with_nothing_lost() {
        let only = |row: &[u8]| Batch::decode(row).unwrap().records.remove(0).kind.unwrap();
        let mut count = 0;
        for site in ["1", "1b"] {
            let file = format!("{}/../../tests/formats/{site}/store.backup", env!("CARGO_MANIFEST_DIR"));
            let rows = Backup::decode(&std::fs::read(file).unwrap(), site).unwrap().rows().concat();
            for record in Batch::decode(&rows[..]).unwrap().records {
                match record.kind.unwrap() {
                    Kind::Live(old) => {
                        let read = decode::live(&old.encode_to_vec()).unwrap();
                        let Kind::Live(new) = only(&stored(&read)) else { panic!("{read:?}") };
                        assert_eq!(decode::live(&new.encode_to_vec()).unwrap(), read);
                        // Only the constraints and the resized traffic have moved to other tags.
                        assert_eq!(new.constraints.is_some(), old.format_1_constraints.is_some());
                        assert_eq!(
                            new.amended.as_ref().map(|amended| &amended.requested),
                            old.resized.as_ref()
                        );
                        assert_eq!(
                            format::Live { constraints: None, amended: None, trouble_kind: None, ..*new },
                            format::Live { format_1_constraints: None, resized: None, ..*old }
                        );
                        count += 1;
                    }
                    Kind::Ended(old) => {
                        let mut row = Vec::new();
                        ended(&mut row, &decode::ended(&old.encode_to_vec()).unwrap());
                        assert!(only(&row) == Kind::Ended(old));
                    }
                    _ => {}
                }
            }
        }
        assert!(count > 30, "{count}");
    }
}
