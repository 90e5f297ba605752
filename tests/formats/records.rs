//! What the stored sites hold that no command prints. The expected values are those that the sites were given.

use std::fs;

use crm_ledger::{Constraints, Element, Key, LinkState, Origin, Priority, Records, Request, Setup};
use crm_routing::{Bounds, Codec, Disjoint, Sla, Traffic};
use crm_store::{Backup, TopologyState};
use crm_topology::Name;
use crm_topology::units::{Bandwidth, Span, Time};

fn load(site: &str) -> (Records, TopologyState) {
    let bytes = fs::read(super::folder(site).join("store.backup")).unwrap();
    Backup::decode(&bytes, site).unwrap().scratch().load().unwrap()
}

fn names(list: &str) -> Vec<Name> {
    list.split(',').map(|name| name.parse().unwrap()).collect()
}

fn request(name: &'static str, traffic: Traffic, constrain: impl FnOnce(&mut Constraints)) -> Request {
    let ([key, source, destination], mut rules) =
        ([name, "X", "Y"].map(Name::literal), Constraints::default());
    let mut request =
        Request::new(key.into(), source, destination, Sla { traffic, bounds: Bounds::default() });
    constrain(&mut rules);
    request.constraints = (rules != Constraints::default()).then(|| rules.into());
    request
}

/// Those that were made on site 1b, and released. Together they have every field that a client can give.
fn released_requests() -> [Request; 5] {
    let rate = Bandwidth::from_bps(2_000_000);
    let mut bursty =
        request("bursty", Traffic::Bursty { rate, burst_bytes: 9_000, packet_bytes: 1_200 }, |rules| {
            [rules.include_any, rules.include_all, rules.exclude_any] =
                ["gold,slow", "fast", "slow"].map(names);
            [rules.exclude_nodes, rules.exclude_links, rules.exclude_srlgs] =
                ["Z", "X-W", "river"].map(names);
            rules.two_way = true;
        });
    bursty.key = Key { owner: Some(Name::literal("acme")), ..bursty.key };
    bursty.sla.bounds = Bounds {
        latency: Some(Span::from_micros(90_000)),
        jitter: Some(Span::from_micros(30_000)),
        loss: "1%".parse().ok(),
        hops: Some(6),
    };
    // The first hour of 2120.
    bursty.start = Some(Time::from_nanos(4_733_510_400_000_000_000));
    bursty.duration = Some(Span::from_secs(3_600));
    (bursty.class, bursty.priority) = (Some(Name::literal("AF4")), Priority::new(Some(5), Some(2)).unwrap());
    let calls = |count, codec, silence_suppression| Traffic::Calls { count, codec, silence_suppression };
    [
        bursty,
        request("rate", Traffic::Rate(Bandwidth::from_bps(1_000_000)), |_| {}),
        request("calls", calls(3, Codec::G729, true), |rules| rules.protection = Some(Disjoint::Srlg)),
        request("nodes", calls(4, Codec::G711, false), |rules| rules.path_nodes = names("X,W,Y")),
        request("links", calls(5, Codec::Opus, false), |rules| rules.path_links = names("X-W,W-Y")),
    ]
}

/// Otherwise a late retry after an upgrade would bring a released reservation back.
#[test]
fn a_request_has_the_fingerprint_that_the_release_stored() {
    let (records, _) = load("1b");
    for request in released_requests() {
        let ended = records.ended.iter().find(|ended| ended.key == request.key).unwrap();
        assert_eq!((ended.fingerprint, ended.has_expired), (request.fingerprint(), false), "{}", request.key);
    }
}

#[test]
fn an_expiry_is_told_from_a_release_and_a_name_in_use_again_has_not_ended() {
    let mut ends = Vec::from_iter(load("1").0.ended);
    ends.sort_by_key(|ended| ended.at);
    let ends = Vec::from_iter(ends.iter().map(|ended| (&*ended.key.name, ended.has_expired)));
    assert_eq!(ends, [("released", false), ("expired", true)]);
    assert!(load("1b").0.ended.iter().all(|ended| &*ended.key.name != "reused"));
}

#[test]
fn a_routers_request_has_the_fingerprint_that_the_release_stored() {
    let traffic = Traffic::Rate(Bandwidth::from_bps(8_000_000));
    let mut request = request("pcreq-661091393", traffic, |rules| rules.max_metric = Some(500));
    request.key.owner = Some(Name::literal("router:A"));
    [request.source, request.destination] = ["A", "C"].map(Name::literal);
    (request.origin, request.setup) = (Origin::Requested, Some(Setup::RsvpTe));
    request.duration = Some(Span::from_secs(30));
    let ended = load("1b").0.ended.into_iter().find(|ended| ended.key == request.key).unwrap();
    assert_eq!((ended.fingerprint, ended.has_expired), (request.fingerprint(), true));
}

#[test]
fn removals_parallel_links_and_what_the_sensors_said_come_back() {
    let (_, TopologyState { edits, parallel, sensed }) = load("1b");
    for removed in [Element::Link(Name::literal("W-Z")), Element::Node(Name::literal("V"))] {
        assert!(edits[&removed].in_file.is_some() && edits[&removed].edited.is_none(), "{removed:?}");
    }
    assert_eq!(parallel, [("X-Y".to_owned(), 2)].into());

    // P-Q was held and let go. S and its link were learned and forgotten.
    let holds =
        Vec::from_iter(sensed.holds.iter().map(|(link, hold)| (&**link, hold.ordered, &hold.down_at)));
    assert_eq!(holds, [("X-Z", LinkState::Drained, &[Name::literal("X")].into())]);
    assert_eq!(Vec::from_iter(sensed.learned.nodes.keys().cloned()), names("P,Q,R"));
    let identifiers = sensed.learned.links.iter().map(|(key, circuit)| {
        let ways =
            circuit.ways.each_ref().map(|way| way.as_ref().and_then(|way| way.local_id.zip(way.remote_id)));
        (key.ends.each_ref().map(|end| &**end), key.ordinal, ways)
    });
    assert_eq!(
        Vec::from_iter(identifiers),
        [
            (["P", "Q"], 1, [Some((16, 17)), Some((17, 16))]),
            (["P", "Q"], 2, [Some((116, 117)), Some((117, 116))]),
            (["P", "R"], 1, [Some((16, 18)), None]),
            (["Q", "R"], 1, [None, Some((18, 17))]),
        ]
    );
}
