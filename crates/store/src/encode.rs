//! From the ledger's types to records. Those of reservations are appended with no allocation, by the tags in `format`.

use crm_ledger::{Constraints, Element, Ended, Origin, Outages, Reservation, Signaling, Terms};
use crm_routing::{Route, Totals, Traffic};
use crm_topology::Name;
use crm_topology::formats::write_toml;
use crm_topology::units::{Bandwidth, Ratio, Span, Time};

use crate::TopologyState;
use crate::format::{self, ENDED_TAG, Kind, LIVE_TAG, RECORDS_TAG, Record};
use crate::protobuf::Writer;

/// A route, with the names of its links.
struct NamedRoute<Links> {
    links: Links,
    bandwidth: Bandwidth,
    totals: Totals,
}

fn record(row: &mut Vec<u8>, kind: u64, write: impl FnOnce(&mut Writer<'_>)) {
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
    let (request, bounds) = (&terms.request, terms.request.sla.bounds);
    out.optional_text(1, request.key.owner.as_deref());
    out.text(2, &request.key.name);
    out.text(3, &request.source);
    out.text(4, &request.destination);
    out.message(5, |out| traffic(out, request.sla.traffic));
    out.optional_number(6, bounds.latency.map(Span::nanos));
    out.optional_number(7, request.duration.map(Span::nanos));
    out.number(8, terms.serial);
    out.fixed(9, terms.created.nanos());
    out.fixed(10, terms.end.nanos());
    out.text(11, class);
    if let Some(working) = working {
        out.message(12, |out| route(out, working));
    }
    out.number(13, request.priority.setup());
    out.number(14, request.priority.hold());
    out.number(15, terms.policer_bytes);
    if terms.traffic != request.sla.traffic {
        out.message(16, |out| traffic(out, terms.traffic));
    }
    out.optional_number(17, bounds.jitter.map(Span::nanos));
    out.optional_number(18, bounds.loss.map(Ratio::trillionths));
    out.optional_number(19, bounds.hops);
    out.optional_fixed(20, request.start.map(Time::nanos));
    out.number(21, !terms.has_started);
    out.optional_text(22, request.class.as_deref());
    if let Some(rules) = &request.constraints {
        out.message(23, |out| constraints(out, rules));
    }
    if let Some(backup) = backup {
        out.message(24, |out| route(out, backup));
    }
    out.optional_text(25, terms.trouble.as_deref());
    out.optional_text(26, (request.origin != Origin::Client).then(|| request.origin.name()));
    out.optional_text(27, request.setup.map(|setup| setup.name()));
    if let Some(state) = &terms.signaling {
        out.message(28, |out| signaling(out, state));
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

fn constraints(out: &mut Writer<'_>, rules: &Constraints) {
    for (tag, names) in [
        (1, &rules.include_any),
        (2, &rules.include_all),
        (3, &rules.exclude_any),
        (4, &rules.exclude_nodes),
        (5, &rules.exclude_links),
        (6, &rules.exclude_srlgs),
        (7, &rules.path_nodes),
        (8, &rules.path_links),
    ] {
        names.iter().for_each(|name| out.text(tag, name));
    }
    out.number(9, rules.two_way);
    out.optional_text(10, rules.protection.map(|kind| kind.name()));
    out.optional_number(11, rules.max_metric);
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

#[cfg(test)]
mod tests {
    use crm_ledger::StoredRoute;
    use prost::Message;

    use super::*;
    use crate::format::Batch;
    use crate::{Backup, decode};

    /// The stored sites have every field, so this also holds both directions to the tags in `format`.
    #[test]
    fn each_record_that_the_release_wrote_is_read_and_written_again_byte_for_byte() {
        let mut count = 0;
        for site in ["1", "1b"] {
            let file = format!("{}/../../tests/formats/{site}/store.backup", env!("CARGO_MANIFEST_DIR"));
            for row in Backup::decode(&std::fs::read(file).unwrap(), site).unwrap().rows() {
                let mut written = Vec::new();
                for old in Batch::decode(&row[..]).unwrap().records {
                    match &old.kind {
                        Some(Kind::Live(old)) => {
                            let stored = decode::live(&old.encode_to_vec()).unwrap();
                            let routes = [&stored.working, &stored.backup].map(|route| {
                                let &StoredRoute { ref links, bandwidth, totals } = route.as_ref()?;
                                Some(NamedRoute { links: links.iter(), bandwidth, totals })
                            });
                            record(&mut written, LIVE_TAG, |out| {
                                live_fields(out, &stored.terms, &stored.class, routes)
                            });
                            count += 1;
                        }
                        Some(Kind::Ended(old)) => {
                            ended(&mut written, &decode::ended(&old.encode_to_vec()).unwrap())
                        }
                        _ => Batch { records: vec![old] }.encode(&mut written).unwrap(),
                    }
                }
                assert_eq!(&written, row, "site {site}");
            }
        }
        assert!(count > 30, "{count}");
    }
}
