//! What routes become, and when a link counts as gone.

use std::sync::Arc;

use crm_topology::formats::{ReadOptions, read};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, NodeId, Topology};

use super::speak::*;
use super::{Known, Peer, SETTLE_TIME, at, learned_from, links, topology, updated};
use crate::bgp_ls::{Event, Feed, LearnOptions, Table, learn};

fn file(text: &str) -> Arc<Topology> {
    read(text.as_bytes(), &ReadOptions::default()).unwrap().topology.into()
}

#[test]
fn every_attribute_arrives_in_its_own_unit() {
    let rich = bare_half('A', 'B', 0)
        .with(267, &[1, 6])
        .with(1088, &[0, 0, 0, 5])
        .with(1089, &rate(100e9))
        .with(1090, &rate(75e9))
        .with(1092, &[0, 0, 0, 30])
        .with(1095, &[0, 0, 10])
        .with(1096, &[0, 0, 0, 7, 0, 0, 1, 0])
        .with(1099, &adjacency_sid(0x70, 15_001))
        .with(1099, &adjacency_sid(0x38, 15_002))
        .with(1099, &adjacency_sid(0x30, 15_003))
        .with(1114, &[0x80, 0, 0x0f, 0xa0])
        .with(1116, &[0, 0, 0, 50])
        .with(1117, &[0, 0, 0x03, 0xe8])
        .with(1173, &[0, 0, 0, 5, 0, 0, 0, 2]);
    let routes = [node('A').with(266, &[2, 3, 1, 10]), loopback('A'), node('B'), rich, half('B', 'A')];
    let expected = file(
        r#"nodes = [
            { name = "A", router_id = "192.0.2.1", node_sid_index = 1, srgb = "16000-23999", max_sid_depth = 6 },
            { name = "B", router_id = "192.0.2.2", srgb = "16000-23999" }]
        [[links]]
        from = "A"
        to = "B"
        one_way = true
        capacity = "100G"
        reservable = "75%"
        metric = 30
        igp_metric = 10
        delay = "4ms"
        jitter = "50us"
        loss = "0.003%"
        affinities = ["group-0", "group-2", "group-33"]
        srlgs = ["7", "256"]
        local_address = "10.0.12.1"
        remote_address = "10.0.12.2"
        adjacency_sid = 15003
        [[links]]
        from = "B"
        to = "A"
        one_way = true
        capacity = "10G"
        igp_metric = 10
        local_address = "10.0.12.2"
        remote_address = "10.0.12.1"
        adjacency_sid = 15021"#,
    );
    assert_eq!(topology(&learned_from(&routes)), expected);
}

#[test]
fn attributes_for_sr_policies_override_plain_ones_and_those_for_any_use_and_those_for_flexible_algorithms_do_not()
 {
    let specific = |mask: u8, tlvs: &[Vec<u8>]| [&[4, 0, 0, 0, mask, 0, 0, 0][..], &tlvs.concat()].concat();
    let link = half('A', 'B')
        .with(1092, &[0, 0, 0, 30])
        .with(1122, &specific(0x40, &[tlv(1092, &[0, 0, 0, 99]), tlv(1114, &[0, 0, 0, 7])]))
        .with(1122, &specific(0x10, &[tlv(1114, &[0, 0, 0, 8])]))
        .with(1122, &[&[0; 4][..], &tlv(1114, &[0, 0, 0, 9]), &tlv(1116, &[0, 0, 0, 5])].concat());
    let link = topology(&learned_from(&[node('A'), node('B'), link])).link(LinkId(0)).properties.clone();
    assert_eq!((link.metric, link.delay.nanos(), link.jitter.nanos()), (99, 7_000, 5_000));
}

#[test]
fn unreserved_bandwidth_and_plain_prefixes_change_nothing() {
    let mut peer = Peer::with(&network("AB"));
    assert!(!peer.says(&half('A', 'B').with(1091, &rate(3e9).repeat(8)).with(1120, &rate(1e9)).announced()));
    assert!(!peer.says(&announced(&[
        prefix('A', &[0]),
        prefix('A', &[24, 10, 1, 1]),
        prefix('A', &[32, 10, 1, 1, 1])
    ])));
    assert!(peer.says(&half('A', 'B').with(1114, &[0, 0, 0, 1]).announced()));
}

#[test]
fn either_half_withdraws_a_link_and_that_is_no_change_of_shape() {
    let mut peer = Peer::with(&network("AB BC"));
    let known = peer.updates(&Known::default());
    peer.says(&half('B', 'A').withdrawn());
    let failed = peer.updates(&known);
    assert_eq!((&*links(&failed), failed.learned.has_shape_of(&known.learned)), ("A-B! B-C", true));
    peer.says(&half('B', 'A').announced());
    assert_eq!(peer.updates(&failed), known);
}

#[test]
fn a_new_session_removes_nothing_by_omission_before_end_of_rib() {
    let known = learned_from(&network("AB BC CD"));
    let mut peer = Peer::new(1);
    assert_eq!(updated(&known, &[Feed::silent(peer.address)]), known);
    peer.says(&announced(&[node('A'), node('B'), half('A', 'B'), half('B', 'A')]));
    assert_eq!(peer.updates(&known), known);
    peer.says(&half('C', 'D').withdrawn());
    let known = peer.updates(&known);
    assert_eq!(links(&known), "A-B B-C C-D!");
    peer.says(&end_of_rib());
    peer.falls_quiet();
    assert_eq!(links(&peer.updates(&known)), "A-B B-C! C-D!");
}

#[test]
fn an_end_of_rib_that_never_comes_is_waited_for_four_settle_times() {
    let (known, mut peer) = (learned_from(&network("AB BC")), Peer::new(1));
    peer.says(&announced(&network("AB")));
    assert!(!peer.table.settle(at(119)));
    assert_eq!(peer.updates(&known), known);
    assert!(peer.table.settle(at(120)));
    assert_eq!(links(&peer.updates(&known)), "A-B B-C!");
}

#[test]
fn a_link_that_keeps_flapping_does_not_keep_a_table_incomplete_for_ever() {
    let (mut table, mut session) = (Table::new(false, SETTLE_TIME), super::established(0));
    let completed = (0..100).map(|round| 10 * round).find(|&second| {
        let flap = [announced(&network("AB")), half('A', 'B').withdrawn()].concat();
        for event in session.advance(&flap, at(second)) {
            let Event::Update(update) = event else { panic!("{event:?}") };
            table.apply(update, at(second)).unwrap();
        }
        table.settle(at(second))
    });
    assert_eq!(completed, Some(300));
}

#[test]
fn a_table_that_was_empty_at_end_of_rib_or_was_promised_none_is_believed_once_it_stops_growing() {
    let known = learned_from(&network("AB BC"));
    for mut peer in [Peer::with(&[]), Peer { table: Table::new(false, SETTLE_TIME), ..Peer::new(1) }] {
        assert!(!peer.table.settle(at(1_000_000)));
        peer.says(&announced(&network("AB")));
        assert!(!peer.table.settle(at(29)));
        assert_eq!(peer.updates(&known), known);
        assert!(peer.table.settle(at(30)));
        assert_eq!(links(&peer.updates(&known)), "A-B B-C!");
    }
}

#[test]
fn a_peer_that_withdraws_even_its_routers_has_lost_its_source_and_fails_no_link() {
    let mut peer = Peer::with(&network("AB BC"));
    let known = peer.updates(&Known::default());
    peer.says(&network("AB BC").iter().flat_map(Route::withdrawn).collect::<Vec<_>>());
    assert_eq!((peer.updates(&known), peer.table.is_complete()), (known.clone(), false));
    peer.says(&announced(&network("AB")));
    assert_eq!(peer.updates(&known), known);
    assert!(peer.table.settle(at(30)));
    assert_eq!(links(&peer.updates(&known)), "A-B B-C!");
}

#[test]
fn a_link_stays_while_any_peer_has_it_and_goes_only_on_the_word_of_one_that_had_it() {
    let (mut one, mut two) = (Peer::with(&network("AB BC")), Peer::with(&network("AB CD")));
    two.address = [192, 0, 2, 2].into();
    let known = updated(&Known::default(), &[one.feed(), two.feed()]);
    one.says(&half('A', 'B').withdrawn());
    assert_eq!(links(&updated(&known, &[one.feed(), two.feed()])), "A-B B-C C-D");
    assert_eq!(links(&updated(&known, &[one.feed(), Feed::silent(two.address)])), "A-B! B-C C-D");
    // The second is taken out of the config.
    assert_eq!(links(&updated(&known, &[one.feed()])), "A-B! B-C C-D!");
}

#[test]
fn parallel_links_are_paired_by_address_and_keep_their_names() {
    let way = |from, to, parallel| bare_half(from, to, parallel).with(1089, &rate(1e9 * f64::from(parallel)));
    let mut peer = Peer::with(&[node('A'), node('B'), way('A', 'B', 5), way('B', 'A', 7), way('A', 'B', 7)]);
    let known = peer.updates(&Known::default());
    assert_eq!(links(&known), "A-B> A-B#2");
    peer.says(
        &[announced(&[way('B', 'A', 5), way('A', 'B', 1), way('B', 'A', 1)]), way('A', 'B', 7).withdrawn()]
            .concat(),
    );
    let learned = peer.updates(&known);
    assert_eq!(links(&learned), "A-B A-B#2! A-B#3");
    let capacities: Vec<_> =
        topology(&learned).links().map(|(_, link)| link.properties.capacity.to_string()).collect();
    assert_eq!(capacities, ["5G", "5G", "7G", "7G", "1G", "1G"]);
}

#[test]
fn unnumbered_links_are_paired_by_their_identifiers_even_where_the_far_one_is_unknown() {
    let way = |from, to, near: u8, far: u8| {
        let ids = tlv(258, &[0, 0, 0, near, 0, 0, 0, far]);
        Route::new(2, 2, &[&descriptors(256, &system(from)), &descriptors(257, &system(to)), &ids])
            .with(1089, &rate(1e9))
    };
    let halves = [way('A', 'B', 1, 9), way('A', 'B', 2, 8), way('B', 'A', 8, 2), way('B', 'A', 9, 0)];
    let learned = learned_from(
        &[&[node('A'), node('B'), node('C')][..], &halves, &[way('B', 'C', 3, 0), way('C', 'B', 4, 0)]]
            .concat(),
    );
    let ids: Vec<_> = learned
        .learned
        .links
        .values()
        .map(|link| link.ways.clone().map(|way| way.unwrap().local_id.unwrap()))
        .collect();
    assert_eq!(ids, [[1, 9], [2, 8], [3, 4]]);
}

#[test]
fn one_link_in_two_levels_two_igps_and_two_topologies_counts_once() {
    let in_level_one = |mut route: Route| {
        route.nlri[4] = 1;
        route
    };
    let [a, b] = [[192, 0, 2, 1], [192, 0, 2, 2]];
    let in_ospf =
        Route::new(2, 3, &[&descriptors(256, &a), &descriptors(257, &b), &tlv(259, &[10, 0, 12, 1])]);
    let ends = [descriptors(256, &system('A')), descriptors(257, &system('B'))].concat();
    let for_ipv6 =
        Route::new(2, 2, &[&ends, &tlv(261, &[0x20; 16]), &tlv(263, &[0, 2])]).with(1089, &rate(10e9));
    let more = [in_level_one(half('A', 'B')), in_ospf, Route::new(1, 3, &[&descriptors(256, &b)]), for_ipv6];
    let learned = learned_from(&[network("AB"), more.to_vec()].concat());
    assert_eq!((&*links(&learned), learned.learned.nodes.len()), ("A-B", 2));
}

#[test]
fn a_lan_of_two_routers_is_a_link_and_a_larger_one_is_reported() {
    let member = |router, lan: u8| {
        let (pseudonode, own) = ([0, 0, 0, 0, 0, 1, lan], system(router));
        let address = tlv(259, &[10, 9, lan, number(router)]);
        let inward = Route::new(2, 2, &[&descriptors(256, &own), &descriptors(257, &pseudonode), &address]);
        let sid = [&[0x30, 0, 0, 0][..], &[0; 6], &[0, 0x3a, 0x98 + number(router)]].concat();
        let outward = Route::new(2, 2, &[&descriptors(256, &pseudonode), &descriptors(257, &own)]);
        [node(router), inward.with(1089, &rate(1e9)).with(1100, &sid), outward]
    };
    let peer = Peer::with(
        &[member('A', 1), member('B', 1), member('A', 2), member('B', 2), member('C', 2)].concat(),
    );
    let known = peer.updates(&Known::default());
    assert_eq!((&*links(&known), known.learned.nodes.len()), ("A-B", 3));
    assert!(topology(&known).nodes().all(|(_, node)| node.has_unknown_igp_paths));
    let warnings = learn(&known.learned, &[peer.feed()], &LearnOptions::default()).warnings;
    assert_eq!(warnings, ["left out: 1 LAN of more than two routers"]);
    let interface = topology(&known).link(LinkId(0)).properties.interface.clone();
    assert_eq!(
        (interface.remote_address, interface.adjacency_sid),
        (Some([10, 9, 1, 2].into()), Some(15_001))
    );
}

#[test]
fn a_node_waits_for_its_own_name_and_then_keeps_it() {
    let mut peer = Peer::with(&network("AB"));
    peer.says(&half('B', 'C').announced());
    let known = peer.updates(&Known::default());
    assert_eq!(links(&known), "A-B");
    let bare = |router| Route::new(1, 2, &[&descriptors(256, &system(router))]);
    peer.says(&announced(&[
        node('C').with(1026, b"A"),
        node('A').with(1026, b"new"),
        bare('D'),
        bare('E').with(1026, b"x\x1b\xff"),
    ]));
    let names: Vec<_> = peer.updates(&known).learned.nodes.keys().map(ToString::to_string).collect();
    assert_eq!(names, ["0000.0000.0004", "A", "A#0000.0000.0003", "B", "x \u{fffd}"]);
}

#[test]
fn a_file_names_what_it_knows_and_fills_in_what_routers_leave_unsaid() {
    let file = file(
        r#"nodes = [{ name = "Dublin", router_id = "192.0.2.1", x = 1, y = 2 }, { name = "B" }, { name = "C", router_id = "192.0.2.99" }]
        links = [
            { name = "other", from = "B", to = "Dublin", capacity = "1G", local_address = "10.7.7.7" },
            { name = "east", from = "B", to = "Dublin", capacity = "1G", delay = "3ms", srlgs = ["duct"], interface = "eth0" },
            { name = "B-C", from = "B", to = "C", capacity = "1G" }]"#,
    );
    let overlay = learned_from(&network("AB AC")).over(&file, None);
    let topology = &overlay.topology;
    let nodes: Vec<_> = topology.nodes().map(|(_, node)| (&*node.name, node.node_sid)).collect();
    assert_eq!(nodes, [("Dublin", Some(16_001)), ("B", Some(16_002)), ("C", None), ("C~2", Some(16_003))]);
    assert_eq!(topology.node(NodeId(0)).position, file.node(NodeId(0)).position);
    let names: Vec<_> = topology.first_directions().map(|(_, link)| &*link.name).collect();
    assert_eq!(names, ["other", "east", "B-C", "C~2-Dublin"]);
    let east = &topology.link(LinkId(2)).properties;
    assert_eq!(format!("{} {} {:?}", east.capacity, east.delay, east.srlgs), r#"10G 3ms ["duct"]"#);
    assert_eq!((east.interface.name.as_deref(), east.interface.adjacency_sid), (Some("eth0"), Some(15_021)));
    assert_eq!(overlay.warnings, [r#"link "other" is in the file, but its routers never advertised it"#]);
}

#[test]
fn a_link_with_no_usable_bandwidth_takes_the_default_or_is_left_out_with_a_warning() {
    let odd = [
        bare_half('B', 'C', 0).with(1089, &f32::NAN.to_be_bytes()),
        bare_half('A', 'C', 0).with(1089, &rate(1e30)),
    ];
    let learned = learned_from(&[network("AB"), vec![node('C')], odd.to_vec()].concat());
    let overlay = learned.over(&Arc::default(), None);
    assert_eq!((overlay.topology.link_count(), overlay.warnings.len()), (2, 2));
    assert!(overlay.warnings[1].contains("\"B-C\" has no bandwidth"), "{:?}", overlay.warnings);
    assert_eq!(learned.over(&Arc::default(), Some(Bandwidth::from_bps(1))).topology.link_count(), 4);
}

#[test]
fn a_sid_that_a_router_passes_on_from_another_level_is_not_its_own() {
    let sid_with = |flags| {
        let host =
            super::speak::prefix('A', &[32, 198, 51, 100, 7]).with(1158, &[flags, 0, 0, 0, 0, 0, 0, 7]);
        let learned = learned_from(&[node('A'), host, node('B'), half('A', 'B'), half('B', 'A')]);
        learned.learned.nodes["A"].node_sid
    };
    // The flags are R, N and P, from the top (RFC 8667, section 2.1).
    assert_eq!([sid_with(0x40), sid_with(0xe0)], [Some(16_007), None]);
}

#[test]
fn a_value_that_cannot_be_true_is_discarded_and_counted_and_the_last_one_stays() {
    let good =
        half('A', 'B').with(1090, &rate(5e9)).with(1115, &[0, 0, 0, 5, 0, 0, 0, 9]).with(1117, &[0, 0, 0, 1]);
    let impossible: [(u16, &[u8]); 7] = [
        (1089, &rate(-1e9)),
        (1089, &f32::INFINITY.to_be_bytes()),
        (1089, &rate(1e16)),
        (1090, &f32::NAN.to_be_bytes()),
        (1090, &rate(2e12)),
        (1115, &[0, 0, 0, 9, 0, 0, 0, 5]),
        (1117, &[0, 0xff, 0xff, 0xff]),
    ];
    for (kind, value) in impossible {
        let mut peer = Peer::with(&[node('A'), node('B'), good.clone()]);
        let known = peer.updates(&Known::default());
        peer.says(&good.clone().with(kind, value).announced());
        assert_eq!((peer.updates(&known), peer.table.take_discarded()), (known, 1), "{kind} {value:?}");
        assert!(peer.flaws[0].contains("cannot be true"), "{:?}", peer.flaws);
    }
}

#[test]
fn a_maximum_metric_or_a_graceful_shutdown_in_either_direction_drains_a_link_until_it_is_taken_back() {
    let signals: [(u16, &[u8]); 5] = [
        (1095, &[255, 255, 255]),
        (1095, &[255, 255, 254]),
        (1092, &[255; 4]),
        (1092, &[0, 255, 255, 255]),
        (1121, &[]),
    ];
    for (kind, value) in signals {
        let mut peer = Peer::with(&[network("AB BC"), vec![half('B', 'A').with(kind, value)]].concat());
        let drained = peer.updates(&Known::default());
        peer.says(&half('B', 'A').announced());
        assert_eq!(
            [links(&drained), links(&peer.updates(&drained))],
            ["A-B~ B-C", "A-B B-C"],
            "{kind} {value:?}"
        );
    }
}

#[test]
fn the_maximum_metric_of_ospf_is_an_ordinary_one_in_isis() {
    let [a, b] = [[192, 0, 2, 1], [192, 0, 2, 2]];
    let link = Route::new(2, 3, &[&descriptors(256, &a), &descriptors(257, &b)]).with(1089, &rate(1e9));
    let in_ospf = [Route::new(1, 3, &[&descriptors(256, &b)]), link.with(1095, &[255, 255])];
    assert_eq!(links(&learned_from(&in_ospf)), "192.0.2.1-192.0.2.2~>");
    assert_eq!(
        links(&learned_from(&[node('A'), node('B'), half('A', 'B').with(1095, &[0, 255, 255])])),
        "A-B>"
    );
}

#[test]
fn an_ospf_prefix_with_the_n_flag_gives_the_node_sid_unless_it_is_from_another_area() {
    let sid_with = |flags: u8, route_type: u8| {
        let own = descriptors(256, &[192, 0, 2, 1]);
        let host = Route::new(3, 3, &[&own, &tlv(264, &[route_type]), &tlv(265, &[32, 198, 51, 100, 7])]);
        let host = host.with(1158, &[0, 0, 0, 0, 0, 0, 0, 9]).with(1170, &[flags]);
        let known = learned_from(&[Route { tlvs: node('A').tlvs, ..Route::new(1, 3, &[&own]) }, host]);
        known.learned.nodes["A"].node_sid
    };
    assert_eq!([sid_with(0x40, 1), sid_with(0x80, 1), sid_with(0x40, 2)], [Some(16_009), None, None]);
}
