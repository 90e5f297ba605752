//! Seeded property tests: each kind of record is read back as it was written, with any names and any numbers.

use std::net::IpAddr;
use std::sync::Arc;

use crm_ledger::{
    Author, Constraints, Element, Ended, Key, LeftoverLsp, LinkState, Maintenance, Origin, Priority, Records,
    Request, RouterLimits, Setup, SignalState, Signaling, Stored, StoredRoute, Terms, TroubleKind,
};
use crm_routing::{Bounds, Codec, Disjoint, Sla, Totals, Traffic};
use crm_topology::learned::{Circuit, CircuitKey, Learned, Router, Way};
use crm_topology::units::{Bandwidth, Ratio, Span, Time};
use crm_topology::{Builder, Name, Node, Properties, Topology};
use proptest::array::{uniform2, uniform4, uniform5, uniform8};
use proptest::collection::{btree_map, btree_set, vec};
use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use prost::Message;

use crate::format::{Batch, Record};
use crate::replay::Replay;
use crate::sensor_records::SensorRecords;
use crate::{
    DetectedFailure, Edit, SensorState, StoredTopology, TopologyState, color_records, encode, restrictions,
    sensor_records,
};

fn text() -> BoxedStrategy<String> {
    prop_oneof![Just(String::new()), ".{1,8}", "[\\x00-\\x7f]{120,140}"].boxed()
}

fn name() -> BoxedStrategy<Name> {
    let texts = prop_oneof![4 => "[a\"'\\\\#=, \u{301}\u{feff}]{1,5}", 4 => "\\PC{1,6}", 1 => "x{255}"];
    texts.prop_filter_map("a valid name", |text| Name::new(&text).ok()).boxed()
}

/// The least and the greatest are likely, and so is each length of a varint.
fn number() -> BoxedStrategy<u64> {
    let any_length = (any::<u64>(), 0..64).prop_map(|(bits, shift)| bits >> shift);
    prop_oneof![Just(0), Just(u64::MAX), any_length].boxed()
}

fn small_number() -> BoxedStrategy<u32> {
    number().prop_map(|number| number as u32).boxed()
}

fn key() -> impl Strategy<Value = Key> {
    (option::of(name()), name()).prop_map(|(owner, name)| Key { owner, name })
}

fn traffic() -> impl Strategy<Value = Traffic> {
    let rate = || number().prop_map(Bandwidth::from_bps);
    prop_oneof![
        rate().prop_map(Traffic::Rate),
        (small_number(), select(Codec::ALL), any::<bool>()).prop_map(
            |(count, codec, silence_suppression)| Traffic::Calls { count, codec, silence_suppression }
        ),
        // The ledger admits no empty burst.
        (rate(), 1..=u32::MAX, small_number()).prop_map(|(rate, burst_bytes, packet_bytes)| {
            Traffic::Bursty { rate, burst_bytes, packet_bytes }
        }),
    ]
}

prop_compose! {
    fn constraints()(
        lists in uniform8(vec(name(), 0..2)),
        (two_way, protection, max_metric) in (any::<bool>(), option::of(select(Disjoint::ALL)), option::of(small_number())),
    ) -> Constraints {
        let mut rules = Constraints::default();
        [
            rules.include_any, rules.include_all, rules.exclude_any, rules.exclude_nodes,
            rules.exclude_links, rules.exclude_srlgs, rules.path_nodes, rules.path_links,
        ] = lists;
        (rules.two_way, rules.protection, rules.max_metric) = (two_way, protection, max_metric);
        rules
    }
}

prop_compose! {
    fn request()(
        (key, [source, destination], class) in (key(), uniform2(name()), option::of(name())),
        (traffic, hops) in (traffic(), option::of(small_number())),
        [latency, jitter, loss, start, duration] in uniform5(option::of(number())),
        [one, other] in uniform2(0..8u32),
        constraints in option::of(constraints()),
        (origin, setup) in (select(Origin::ALL), option::of(select(Setup::ALL))),
    ) -> Request {
        let [latency, jitter, duration] = [latency, jitter, duration].map(|nanos| nanos.map(Span::from_nanos));
        let bounds = Bounds { latency, jitter, loss: loss.map(Ratio::from_trillionths), hops };
        let mut request = Request::new(key, source, destination, Sla { traffic, bounds });
        (request.start, request.duration, request.class) = (start.map(Time::from_nanos), duration, class);
        request.priority = Priority::new(Some(one.max(other)), Some(one.min(other))).unwrap();
        (request.constraints, request.origin, request.setup) = (constraints.map(Arc::new), origin, setup);
        request
    }
}

prop_compose! {
    fn route()(links in vec(name(), 0..4), [bandwidth, delay, jitter, attenuation, slowest] in uniform5(number())) -> StoredRoute {
        let ([delay, jitter], slowest) = ([delay, jitter].map(Span::from_nanos), Bandwidth::from_bps(slowest));
        let totals = Totals { hops: links.len() as u32, delay, jitter, attenuation, slowest };
        StoredRoute { links, bandwidth: Bandwidth::from_bps(bandwidth), totals }
    }
}

prop_compose! {
    fn signaling()(
        (state, setup) in (select(SignalState::ALL), option::of(select(Setup::ALL))),
        (problem, lsp_name) in (option::of(text()), option::of(name())),
        [color, binding_sid] in uniform2(option::of(small_number())),
        (labels, backup_state) in (vec(small_number(), 0..3), option::of(select(SignalState::ALL))),
    ) -> Signaling {
        let mut signaling = Signaling::default();
        (signaling.state, signaling.setup, signaling.problem) = (state, setup, problem.map(Into::into));
        (signaling.lsp_name, signaling.color, signaling.binding_sid) = (lsp_name, color, binding_sid);
        (signaling.labels, signaling.backup_state) = (labels, backup_state);
        signaling
    }
}

prop_compose! {
    fn reservation()(
        (first, amended) in (request().boxed(), option::of(request().boxed())),
        [serial, created, end, policer_bytes, last_bandwidth] in uniform5(number()),
        (has_started, trouble, signaling) in (any::<bool>(), option::of(text()), option::of(signaling())),
        (trouble_kind, client, kind) in (select(TroubleKind::ALL), name(), 0..5usize),
        (class, working, backup) in (name(), option::of(route()), option::of(route())),
    ) -> Stored {
        let mut terms = Terms::new(first, serial, Time::from_nanos(created));
        if let Some(mut amended) = amended {
            amended.key = terms.request.key.clone();
            terms.amend(amended);
        }
        (terms.end, terms.policer_bytes, terms.has_started) = (Time::from_nanos(end), policer_bytes, has_started);
        (terms.revision, terms.last_bandwidth) = (serial.max(1), Bandwidth::from_bps(policer_bytes));
        terms.demand_set = (serial % 3 == 0).then(|| "/srv/demands.csv".into());
        (terms.booked_until, terms.is_avoiding_maintenance) = (has_started.then_some(terms.created), serial % 2 == 1);
        (terms.is_reoptimized, terms.is_avoiding_failed_path) = (serial % 3 == 1, serial % 5 == 1);
        let owner = terms.request.key.owner.clone().unwrap_or(client.clone());
        let authors = [Author::Daemon, Author::Anonymous, Author::Tenant(owner), Author::Tenant(client.clone()), Author::Operator(client)];
        terms.admitted_by = authors[kind].clone();
        terms.trouble_kind = trouble.as_ref().map_or(TroubleKind::Other, |_| trouble_kind);
        (terms.trouble, terms.signaling) = (trouble.map(Into::into), signaling.map(Arc::new));
        terms.last_bandwidth = Bandwidth::from_bps(last_bandwidth);
        Stored { terms, class, working, backup }
    }
}

fn element() -> impl Strategy<Value = Element> {
    prop_oneof![name().prop_map(Element::Link), name().prop_map(Element::Node)]
}

/// A topology of one link. The topology crate tests the TOML of every property.
fn one_link() -> impl Strategy<Value = Topology> {
    let limits = vec((select(&["EF", "ef", "\"'"][..]), 0..=Ratio::ONE.trillionths()), 0..4);
    (name(), uniform2(name()), number(), limits).prop_filter_map(
        "a valid link",
        |(name, ends, capacity, limits)| {
            let (mut builder, mut link) =
                (Builder::default(), Properties::new(Bandwidth::from_bps(capacity >> 15 | 1)));
            let limit = |(class, share)| (Name::literal(class), Ratio::from_trillionths(share));
            link.class_limits = limits.into_iter().map(limit).collect();
            let [from, to] = ends.map(|end| builder.node(Node::new(end)).ok());
            builder.two_way(name, from?, to?, link).ok()?;
            Some(builder.build())
        },
    )
}

prop_compose! {
    fn way()(
        [local_address, remote_address] in any::<[Option<IpAddr>; 2]>(),
        [local_id, remote_id, metric, adjacency_sid] in uniform4(option::of(small_number())),
        [capacity, reservable, delay, jitter, loss] in uniform5(option::of(number())),
        (affinities, srlgs) in (vec(name(), 0..3), vec(small_number(), 0..3)),
    ) -> Way {
        let [capacity, reservable] = [capacity, reservable].map(|bps| bps.map(Bandwidth::from_bps));
        let [delay, jitter] = [delay, jitter].map(|nanos| nanos.map(Span::from_nanos));
        let loss = loss.map(Ratio::from_trillionths);
        Way {
            local_address, remote_address, local_id, remote_id, capacity, reservable, delay, jitter, loss, metric,
            affinities, srlgs, adjacency_sid,
        }
    }
}

fn sensor_state() -> impl Strategy<Value = SensorState> {
    let router =
        (vec(text(), 0..3), any::<Option<IpAddr>>(), option::of(small_number()), any::<Option<u8>>())
            .prop_map(|(identities, router_id, node_sid, max_sid_depth)| Router {
                identities,
                router_id,
                node_sid,
                max_sid_depth,
            });
    let key = (uniform2(name()), small_number()).prop_map(|(ends, ordinal)| CircuitKey { ends, ordinal });
    let circuit = (uniform2(option::of(way().boxed())), vec(any::<IpAddr>(), 0..3), any::<bool>())
        .prop_map(|(ways, peers, is_withdrawn)| Circuit { ways, peers, is_withdrawn });
    let failure = (select(LinkState::ALL), any::<bool>(), btree_set(name(), 0..3))
        .prop_map(|(ordered, is_withdrawn, down_at)| DetectedFailure { ordered, is_withdrawn, down_at });
    (btree_map(name(), router, 0..3), btree_map(key, circuit, 0..3), btree_map(name(), failure, 0..3))
        .prop_map(|(nodes, links, failures)| SensorState {
            learned: Learned { nodes, links }.into(),
            holds: failures.into(),
        })
}

prop_compose! {
    fn maintenance()(
        (name, [links, nodes]) in (name(), uniform2(vec(name(), 0..3))),
        ([start, end], has_started, delay) in (uniform2(number()), any::<bool>(), option::of(number())),
    ) -> Maintenance {
        let mut window = Maintenance::new(name, Time::from_nanos(start), Time::from_nanos(end));
        (window.links, window.nodes, window.has_started) = (links, nodes, has_started);
        window.start_delay = delay.map(Span::from_nanos);
        window
    }
}

/// Few enough that a later record often has the key of an earlier one.
fn common_name() -> impl Strategy<Value = Name> {
    prop_oneof![3 => Just(Name::literal("A")), 1 => name()]
}

prop_compose! {
    fn router_limits()(
        withheld in btree_map(uniform2(common_name()), number().prop_map(Bandwidth::from_bps), 0..3),
        sid_depths in btree_map(common_name(), any::<Option<u8>>(), 0..3),
    ) -> RouterLimits {
        let mut limits = RouterLimits::default();
        (limits.withheld, limits.sid_depths) = (withheld, sid_depths);
        limits
    }
}

fn row(records: Vec<Record>) -> Vec<u8> {
    Batch { records }.encode_to_vec()
}

fn read(rows: &[Vec<u8>]) -> Replay {
    let mut replay = Replay::default();
    rows.iter().for_each(|row| replay.apply(row).unwrap());
    replay
}

fn replay(rows: &[Vec<u8>]) -> (Records, TopologyState) {
    let mut warnings = Vec::new();
    let loaded = read(rows).contents(&mut warnings).unwrap();
    assert_eq!(warnings, [""; 0]);
    loaded
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_reservation_comes_back(stored in reservation()) {
        prop_assert_eq!(replay(&[encode::stored(&stored)]).0.reservations, [stored]);
    }

    #[test]
    fn an_ended_name_comes_back(key in key(), [fingerprint, at] in uniform2(number()), has_expired in any::<bool>()) {
        let (ended, mut row) = (Ended { key, fingerprint, at: Time::from_nanos(at), has_expired }, Vec::new());
        encode::ended(&mut row, &ended);
        prop_assert_eq!(replay(&[row]).0.ended, [ended]);
    }

    #[test]
    fn outages_and_edits_come_back(
        outages in btree_map(element(), select(LinkState::ALL), 0..3),
        edits in btree_map(element(), (option::of(one_link()), option::of(one_link())), 0..3),
        parallel in btree_map(text(), small_number(), 0..3),
    ) {
        let edits = edits.into_iter().map(|(element, (in_file, edited))| (element, Edit { in_file, edited })).collect();
        let state = TopologyState { edits, parallel, ..TopologyState::default() };
        state.edits.values().for_each(|edit| edit.check_storable().unwrap());
        let (records, stored) = replay(&[row(vec![encode::topology_state(&outages, &state)])]);
        prop_assert_eq!((records.outages, stored), (outages, state));
    }

    #[test]
    fn what_the_sensors_last_said_comes_back(old in sensor_state(), new in sensor_state()) {
        let records = |state: &SensorState| SensorRecords { state: state.clone(), ..SensorRecords::default() };
        let changes = |old, new| row(sensor_records::changes(&records(old), &records(new), false));
        let nothing = SensorState::default();
        prop_assert_eq!(&replay(&[changes(&nothing, &old), changes(&old, &new)]).1.sensed, &new);
    }

    #[test]
    fn the_latest_withheld_room_and_sid_depths_come_back(old in router_limits(), new in router_limits()) {
        let rows = [&old, &new].map(|limits| row(restrictions::router_limits(limits).collect()));
        let mut expected = old;
        expected.withheld.extend(new.withheld);
        expected.withheld.retain(|_, room| *room > Bandwidth::ZERO);
        expected.sid_depths.extend(new.sid_depths);
        prop_assert_eq!(read(&rows).restrictions.of_routers, expected);
    }

    #[test]
    fn the_latest_maintenance_windows_come_back([old, new] in uniform2(vec(maintenance(), 0..3))) {
        let rows = [&old, &new].map(|windows| row(vec![restrictions::maintenance(windows)]));
        prop_assert_eq!(read(&rows).restrictions.maintenance, new);
    }

    #[test]
    fn the_last_colour_and_the_lsps_that_are_still_left_over_come_back(
        changes in vec((uniform2(common_name()), option::of((small_number(), any::<bool>()))), 0..5),
        colors in vec(small_number(), 0..3),
    ) {
        let (mut records, mut expected) = (Vec::new(), std::collections::BTreeMap::new());
        for (key, lsp) in changes {
            let lsp = lsp.map(|(color, is_removal_approved)| LeftoverLsp::new(color, is_removal_approved));
            records.push(color_records::leftover(&key, lsp.as_ref()));
            expected.remove(&key);
            expected.extend(lsp.map(|lsp| (key, lsp)));
        }
        records.extend(colors.iter().copied().map(color_records::last_color));
        let stored = read(&[row(records)]).colors;
        prop_assert_eq!((stored.leftovers, stored.last_given), (expected, colors.last().copied()));
    }

    #[test]
    fn the_latest_file_of_a_cluster_comes_back([old, new] in uniform2(option::of(text().prop_map(StoredTopology::from_text)))) {
        let rows = [&old, &new].map(|file| row(vec![encode::topology_file(file.as_ref())]));
        prop_assert_eq!(read(&rows).topology_file, new);
    }
}
