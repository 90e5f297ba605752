//! What the stored sites hold that no command prints. The expected values are those that the sites were given.

use std::fs;

use crm_ledger::{
    Constraints, Diversity, Element, Key, LeftoverLsp, LinkState, Objective, Origin, Priority, Records,
    Request, Setup, Stored, Terms, TroubleKind, Waypoint,
};
use crm_routing::{Bounds, Codec, Disjoint, Sla, Traffic};
use crm_store::{Backup, Store, TopologyState};
use crm_topology::Name;
use crm_topology::units::{Bandwidth, Span, Time};

fn store(site: &str) -> Store {
    let bytes = fs::read(super::folder(site).join("store.backup")).unwrap();
    Backup::decode(&bytes, site).unwrap().scratch()
}

fn load(site: &str) -> (Records, TopologyState) {
    store(site).load().unwrap()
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

/// Those that were made on site 1b, and released. Together they have every field of format 1 that a client
/// can give.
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

/// Those that were made on site 2, and released. Together they have every term that format 2 adds.
fn released_requests_of_format_2() -> [Request; 2] {
    let rate = Traffic::Rate(Bandwidth::from_bps(1_000_000));
    let mut steered = request("steered", rate, |rules| {
        rules.via = vec![Waypoint::node(Name::literal("W")), Waypoint::link(Name::literal("W-Y"))];
        rules.via[0].is_strict = true;
        [rules.avoid_nodes, rules.avoid_links, rules.avoid_srlgs] = ["Z", "X-Z", "river"].map(names);
        rules.diversity = vec![Diversity::by(Name::literal("group"), Disjoint::Node)];
        rules.diverse_from = vec![Diversity::by(Name::literal("red"), Disjoint::Srlg)];
        rules.diverse_from[0].is_strict = false;
        (rules.max_igp_metric, rules.objective) = (Some(100), Some(Objective::Delay));
        let packets = "src=192.0.2.0/24,dst=203.0.113.0/24,proto=tcp,sport=1024-2047,dport=443,dscp=10";
        rules.classifiers = vec![packets.parse().unwrap()];
    });
    steered.start_delay = Some(Span::from_secs(34_100 * 86_400));
    let sharing = request("sharing", rate, |rules| {
        (rules.protection, rules.shared_backup) = (Some(Disjoint::Link), true);
        (rules.two_way, rules.reverse_bandwidth) = (true, Some(Bandwidth::from_bps(2_000_000)));
    });
    [steered, sharing]
}

/// Otherwise a late retry after an upgrade would bring a released reservation back.
#[test]
fn a_request_has_the_fingerprint_that_the_release_stored() {
    for (site, requests) in
        [("1b", released_requests().to_vec()), ("2", released_requests_of_format_2().to_vec())]
    {
        let (records, _) = load(site);
        for request in requests {
            let ended = records.ended.iter().find(|ended| ended.key == request.key).unwrap();
            assert_eq!(
                (ended.fingerprint, ended.has_expired),
                (request.fingerprint(), false),
                "{}",
                request.key
            );
        }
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

fn terms<'a>(records: &'a Records, name: &str) -> &'a Terms {
    let mut all = records.reservations.iter().map(|stored| &stored.terms);
    all.find(|terms| &*terms.request.key.name == name).unwrap()
}

#[test]
fn a_request_comes_back_as_it_was_first_made() {
    let (records, _) = load("2");
    let mut amended = request("amended", Traffic::Rate(Bandwidth::from_bps(16_000_000)), |_| {});
    amended.sla.bounds.latency = Some(Span::from_millis(80));
    assert_eq!(terms(&records, "amended").request, amended);
    assert_eq!(terms(&records, "delayed").request.start_delay, Some(Span::from_secs(34_100 * 86_400)));
}

#[test]
fn why_an_lsp_has_moved_or_is_down_comes_back() {
    let (records, _) = load("2");
    for Stored { terms, .. } in &records.reservations {
        let name = &*terms.request.key.name;
        assert_eq!(
            [terms.is_reoptimized, terms.is_avoiding_maintenance, terms.is_avoiding_failed_path],
            [name == "reoptimized", name == "moved-for-works", name == "detoured"],
            "{name}"
        );
    }
    // 1 March 2120.
    assert_eq!(terms(&records, "until").booked_until, Some(Time::from_nanos(4_738_694_400_000_000_000)));
    for (name, kind, bps, reason) in [
        ("pinned", TroubleKind::Other, 300_000_000, "of its explicit path is down"),
        ("short-of-room", TroubleKind::Shortage, 700_000_000, "has 100 Mbit/s free"),
    ] {
        let down = terms(&records, name);
        assert_eq!((down.trouble_kind, down.last_bandwidth), (kind, Bandwidth::from_bps(bps)));
        assert!(down.trouble.as_deref().unwrap().contains(reason), "{name}");
    }
}

#[test]
fn what_head_ends_said_and_may_still_have_comes_back() {
    let mut store = store("2");
    store.load().unwrap();

    // M confirmed neither the removal of 33 Mbit/s, nor the move of 34 Mbit/s. O came back with RSVP-TE alone.
    let limits = &store.restrictions().of_routers;
    assert_eq!(limits.withheld, [(["M-N", "M"].map(Name::literal), Bandwidth::from_bps(67_000_000))].into());
    assert_eq!(limits.sid_depths, [(Name::literal("M"), Some(10)), (Name::literal("O"), None)].into());

    let colors = store.loaded_colors();
    assert_eq!(colors.last_given, Some(1_000_005));
    let leftover = ["M", "crm-b8c0615a-57-f19b58-c1000004"].map(Name::literal);
    assert_eq!(colors.leftovers, [(leftover, LeftoverLsp::new(1_000_004, true))].into());
}

#[test]
fn a_maintenance_window_keeps_the_delay_by_which_its_retry_is_known() {
    let mut store = store("2");
    store.load().unwrap();
    let windows = store.restrictions().maintenance.iter();
    assert_eq!(
        Vec::from_iter(windows.map(|window| (&*window.name, window.has_started, window.start_delay))),
        [
            ("begun", true, Some(Span::from_secs(1))),
            ("planned", false, None),
            ("relative", false, Some(Span::from_secs(34_300 * 86_400))),
        ]
    );
}

#[test]
fn the_details_of_the_igp_come_back() {
    let mut store = store("2");
    store.load().unwrap();
    let details = store.igp_details();
    for ((name, node), index) in details.nodes.iter().zip(16_u32..) {
        let name = &**name;
        let other_ids = Vec::from_iter(node.other_router_ids.iter().map(ToString::to_string)).join(",");
        assert_eq!(other_ids, if name == "P" { "2001:db8::10" } else { "" });
        assert_eq!(
            node.srgb.to_string(),
            if name == "Q" { "16000-23999,30000-30999" } else { "16000-23999" }
        );
        // Q-T is in another level than the other links.
        assert_eq!(
            (node.node_sid_index, node.is_overloaded, node.has_unknown_igp_paths),
            (Some(index), name == "S", matches!(name, "Q" | "T")),
            "{name}"
        );
    }
    assert_eq!(Vec::from_iter(details.nodes.keys().cloned()), names("P,Q,R,S,T,U,V"));

    // T-U failed, which cut the peer off from U-V.
    let links = details.links.iter().map(|(key, link)| {
        (key.ends.each_ref().map(|end| &**end), link.igp_metrics, link.drained_at, link.is_out_of_view)
    });
    assert_eq!(
        Vec::from_iter(links),
        [
            (["P", "Q"], [Some(26), Some(27)], [false, false], false),
            (["P", "R"], [Some(26), Some(28)], [true, false], false),
            (["P", "T"], [Some(26), Some(30)], [false, true], false),
            (["Q", "R"], [Some(27), Some(28)], [false, false], false),
            (["Q", "T"], [Some(27), Some(30)], [false, false], false),
            (["R", "S"], [Some(28), Some(29)], [false, false], false),
            (["T", "U"], [Some(30), Some(31)], [false, false], false),
            (["U", "V"], [Some(31), Some(32)], [false, false], true),
        ]
    );
}
