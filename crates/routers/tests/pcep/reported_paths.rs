//! An LSP is booked where its ERO or RRO puts it, and is reported if they leave a doubt.

use crm_ledger::LinkState;
use crm_routers::pcep::codec::{Hop, Identifiers, Kind, Lsp, Message, Object, Operation};

use crate::own_lsps::{address, gigabits, labels};
use crate::rig::{LADDER, Rig, key, topology};
use crate::router::{self, bytes, router_id};
use crate::wire::{self, object, words};

type Hops<'a> = &'a [Hop];

/// The ladder, on which the IGP takes A-C-B from A to B.
fn detoured() -> Rig {
    Rig::edited(LADDER, &[(112, "metric = 90")])
}

fn strict(text: &str) -> Hop {
    Hop::Address(address(text))
}

fn unnumbered(node: &str, interface: u32) -> Hop {
    Hop::Unnumbered { router: router_id(node), interface, is_loose: false }
}

/// The nodes that a 1G LSP to B is booked on; or why it is on none.
fn placed(rig: &mut Rig, intended: &[Hop], recorded: &[Hop]) -> String {
    rig.own("own", intended, &[Object::Rro(recorded.to_vec()), gigabits(1.0)], |_| {});
    rig.shown("A/own").replace(" installed", "").replace("down", &rig.trouble("A/own"))
}

#[test]
fn every_form_of_hop_is_followed() {
    let [a, b, c] = ["A", "B", "C"].map(router_id);
    let adjacency = |label, ends, interfaces| Hop::Adjacency { label, ends, interfaces };
    let direct = [address("10.1.2.1"), address("10.1.2.2")];
    let cases: &[(Hops, Hops, &str)] = &[
        (&[Hop::Address(b)], &[], "AB"),
        (&[Hop::Loose(b)], &[], "ACB"),
        (&[Hop::Address(a), strict("10.1.2.1"), strict("10.1.2.2"), Hop::Address(b)], &[], "AB"),
        (&[strict("10.1.4.1"), strict("10.4.5.4"), strict("10.5.2.5")], &[], "ADEB"),
        (&[unnumbered("B", 7)], &[], "AB"),
        (&[unnumbered("A", 7)], &[], "AB"),
        (&[unnumbered("A", 7), unnumbered("D", 7), unnumbered("E", 7)], &[], "ADEB"),
        (&[adjacency(Some(24_003), direct, None)], &[], "AB"),
        (&[adjacency(None, [a, b], Some([1, 2]))], &[], "AB"),
        (
            &[Hop::Segment { label: Some(17_005), address: Some(router_id("E")) }, Hop::label(152)],
            &[],
            "ADEB",
        ),
        (&[Hop::label(16_002)], &[], "ACB"),
        (&[Hop::label(112), Hop::label(999)], &[], "AB"),
        (&[], &[adjacency(Some(112), direct, None)], "AB"),
        (&[Hop::Loose(b)], &[Hop::RouterId(address("192.0.2.9")), strict("10.1.2.2")], "AB"),
        (
            &[Hop::Loose(b)],
            &[strict("192.0.2.1"), Hop::RouterId(c), strict("192.0.2.2"), Hop::RouterId(b)],
            "ACB",
        ),
        (&[Hop::Loose(b)], &[strict("10.4.5.4"), strict("10.5.2.5")], "ADEB"),
        (&[strict("10.1.3.3"), strict("10.3.2.2")], &[strict("192.0.2.1"), strict("192.0.2.2")], "ACB"),
    ];
    for (intended, recorded, nodes) in cases {
        assert_eq!(placed(&mut detoured(), intended, recorded), *nodes, "{intended:?} {recorded:?}");
    }
}

#[test]
fn subobjects_that_describe_a_hop_are_no_hops() {
    let mut rig = detoured();
    let tunnel = rig.router("A").configure("own", router_id("B"), Vec::new(), Vec::new()).clone();
    let [label, srlg, attributes] = [0x0308_0101, 0x2208_0000, 0x0508_0000].map(|head| words(&[head, 7]));
    let hop = [1, 8, 10, 1, 2, 2, 32, 0].to_vec();
    let first = bytes(&[Message::new(Kind::REPORT, [Object::Lsp(tunnel.lsp)])]).split_off(4);
    let rro = object(8, 0x10, &[hop, label, srlg, attributes].concat());
    rig.say_bytes("A", &wire::message(10, &[first, object(7, 0x10, &[]), rro]));
    assert_eq!(rig.shown("A/own"), "AB installed");
}

#[test]
fn a_path_that_is_in_doubt_is_reported_and_the_links_that_it_may_take_are_kept_for_it() {
    let b = router_id("B");
    let cases: &[(Hops, Hops, &str, [bool; 3])] = &[
        (&[Hop::label(16_002)], &[], "several equal-cost ways from A to B", [true, true, true]),
        (
            &[Hop::label(113), Hop::label(777)],
            &[],
            "the label 777, which the topology lacks",
            [false, true, false],
        ),
        (
            &[Hop::Loose(b)],
            &[strict("192.0.2.9"), Hop::Address(b)],
            "the address 192.0.2.9",
            [true, false, false],
        ),
        (&[Hop::Loose(b)], &[strict("10.1.3.3")], "leaves out the hops from C to B", [false, true, true]),
        (
            &[Hop::Prefix { address: address("127.0.0.0"), length: 8, is_loose: true }],
            &[],
            "a router in 127.0.0.0/8",
            [false; 3],
        ),
        (&[], &[], "does not say which path it takes", [true, true, true]),
    ];
    for (intended, recorded, why, kept) in cases {
        let mut rig = Rig::edited(LADDER, &[(112, "metric = 20")]);
        assert!(placed(&mut rig, intended, recorded).contains(why), "{why}: {}", rig.trouble("A/own"));
        assert_eq!(["A-B", "A-C", "C-B"].map(|link| !rig.has_room(link, "9.1G")), *kept, "{why}");
        let mut tunnel = rig.tunnels("A")[0].clone();
        tunnel.lsp.is_removed = true;
        rig.say("A", &[tunnel.report(0)]);
        assert!(["A-B", "A-C", "C-B"].iter().all(|link| rig.has_room(link, "10G")));
    }
}

#[test]
fn of_parallel_links_only_the_one_that_is_named_is_booked() {
    let link = |name, id: u32| {
        format!(
            "[[links]]\nname = '{name}'\nfrom = 'A'\nto = 'B'\ncapacity = '10G'\nlocal_id = {id}\nremote_id = 1{id}\n"
        )
    };
    let text = router::topology("A-C:10G C-B:10G") + &link("one", 1) + &link("two", 2);
    for (hop, booked) in
        [(unnumbered("B", 12), "1G"), (unnumbered("A", 2), "1G"), (Hop::Address(router_id("B")), "0")]
    {
        let mut rig = Rig::on(topology(&text));
        rig.connect("A");
        let shown = placed(&mut rig, &[hop], &[]);
        assert_eq!([rig.booked("one"), rig.booked("two")], ["0", booked], "{shown}");
        assert_eq!(shown.contains("which link it takes from A to B"), booked == "0");
    }
}

#[test]
fn an_lsp_that_leaves_the_topology_is_booked_as_far_as_it_is_known_and_never_moved() {
    let mut rig = detoured();
    rig.own("own", &[strict("10.1.2.2"), strict("192.0.2.1")], &[gigabits(11.0)], |tunnel| {
        tunnel.lsp.identifiers.as_mut().unwrap().endpoint = address("192.0.2.77");
        tunnel.lsp.is_delegated = true;
    });
    let why = "it is left where the router has it, since no node has the address 192.0.2.77";
    assert_eq!((rig.shown("A/own"), rig.take_sent()), (format!("AB installed: {why}"), vec![]));
}

#[test]
fn an_lsp_that_begins_at_another_router_is_booked_from_there_until_that_router_reports_it() {
    let mut rig = detoured();
    rig.own("transit", &[strict("10.1.4.1"), strict("10.1.2.2")], &[gigabits(1.0)], |tunnel| {
        tunnel.lsp.identifiers.as_mut().unwrap().sender = router_id("D");
    });
    assert_eq!(rig.shown("A/transit"), "DAB installed");
    rig.restart();
    rig.connect("A");
    rig.router("D").configure("own", router_id("B"), labels(&[141, 112]), vec![gigabits(1.0)]);
    rig.connect("D");
    assert_eq!((rig.booked("A-B"), rig.ledger.get(&key("A/transit")).is_none()), ("1G".into(), true));
}

#[test]
fn the_actual_bandwidth_is_booked_and_a_delegated_lsp_is_given_the_intended_one() {
    let report =
        |actual: Object, intended| [actual, Object::Rro(vec![strict("10.1.2.2")]), gigabits(intended)];
    for (actual, intended) in [(Object::ActualBandwidth(5e8), 0.1), (gigabits(4.0), 9.0)] {
        let mut rig = Rig::connected("A-B:10G");
        rig.own("own", &[strict("10.1.2.2")], &report(actual, intended), |_| {});
        assert_eq!(rig.booked("A-B"), "4G");
    }
    for (intended, booked, free, updates) in
        [(1.0, "1G", "6G", 1), (9.0, "9G", "1G", 1), (11.0, "4G", "6G", 0)]
    {
        let mut rig = Rig::connected("A-B:10G");
        rig.router("A").is_deaf = true;
        rig.own("own", &[strict("10.1.2.2")], &report(gigabits(4.0), intended), |tunnel| {
            tunnel.lsp.is_delegated = true
        });
        assert!(rig.booked("A-B") == booked && rig.has_room("A-B", free) && !rig.has_room("A-B", "6.1G"));
        assert_eq!(
            rig.sent.iter().filter(|update| update.objects.contains(&gigabits(intended))).count(),
            updates
        );
    }
}

#[test]
fn both_paths_of_a_move_are_held_until_the_old_one_is_removed() {
    let mut rig = Rig::connected("A-B:10G A-C:10G C-D:10G A-D:10G D-B:10G");
    let mut old = rig.own("own", &labels(&[114, 142]), &[gigabits(8.0)], |_| {});
    let mut new = old.clone();
    (new.hops, new.lsp.identifiers.as_mut().unwrap().instance) = (labels(&[113, 134, 142]), 2);
    rig.say("A", &[new.report(0)]);
    assert!(
        rig.shown("A/own") == "ACDB installed" && !rig.has_room("A-D", "3G") && rig.has_room("D-B", "2G")
    );
    (old.lsp.is_removed, old.lsp.operation) = (true, Operation::Down);
    rig.say("A", &[old.report(0)]);
    assert!(rig.shown("A/own") == "ACDB installed" && rig.has_room("A-D", "10G"));
}

#[test]
fn the_removal_of_an_old_segment_list_does_not_end_a_pce_initiated_lsp() {
    let mut rig = Rig::connected(LADDER);
    rig.admit("trunk A B 1G");
    let old = rig.tunnels("A")[0].clone();
    rig.router("A").tunnels.get_mut(&1).unwrap().lsp.identifiers.as_mut().unwrap().instance = 2;
    rig.set_link("A-B", LinkState::Down);
    let lsp = Lsp { is_removed: true, ..old.lsp.clone() };
    assert!(matches!(lsp.identifiers, Some(Identifiers { instance: 1, .. })));
    rig.say("A", &[router::Tunnel { lsp, ..old }.report(0)]);
    assert_eq!((rig.shown("trunk"), rig.take_sent().len()), ("ACB installed".into(), 2));
}

#[test]
fn two_lsps_with_one_name_are_booked_apart() {
    let mut rig = Rig::connected(LADDER);
    (0..2).for_each(|_| drop(rig.own("own", &labels(&[112]), &[gigabits(1.0)], |_| {})));
    assert_eq!([rig.booked("A-B"), rig.shown("A/own#2")], ["2G", "AB installed"]);
}
