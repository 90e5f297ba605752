//! Each router is sent colours and segments in the form that its Open calls for.

use crm_ledger::LinkState;
use crm_routers::pcep::codec::{Association, Hop, Kind, Object, Policy};
use crm_routers::pcep::{Event, Session};
use crm_topology::units::Time;

use crate::rig::{LADDER, Rig};
use crate::router::{bytes, router_id};
use crate::wire::{self, contains, object, tlv, words};

fn stateful(flags: u32) -> Vec<u8> {
    tlv(16, &words(&[flags]))
}

fn early_segment_routing(depth: u32) -> Vec<u8> {
    tlv(26, &words(&[depth]))
}

/// The list of setup types, with this after it.
fn setup_types(sub_tlv: &[u8]) -> Vec<u8> {
    tlv(34, &[&words(&[1, 1 << 24]), sub_tlv].concat())
}

fn association_types(types: &[u16]) -> Vec<u8> {
    tlv(35, &types.iter().flat_map(|kind| kind.to_be_bytes()).collect::<Vec<_>>())
}

#[test]
fn the_sr_capability_is_sent_and_read_in_both_forms() {
    let ours = Session::new(0, Time::ZERO).take_outgoing();
    let unlimited = early_segment_routing(0x100);
    assert!(contains(
        &ours,
        &[tlv(34, &[words(&[2, 1 << 16]), unlimited.clone()].concat()), unlimited].concat()
    ));

    for (capabilities, depth) in [
        (vec![early_segment_routing(5)], 5),
        (vec![early_segment_routing(0)], u8::MAX),
        (vec![setup_types(&[]), early_segment_routing(4)], 4),
        (vec![early_segment_routing(4), setup_types(&early_segment_routing(9))], 9),
    ] {
        let mut session = Session::new(0, Time::ZERO);
        session.receive(&[wire::open(&capabilities), wire::message(2, &[])].concat(), Time::ZERO);
        assert!(matches!(session.take_events()[..], [Event::Up(found)] if found.sid_depth == Some(depth)));
    }
}

#[test]
fn the_colour_is_in_each_pcinitiate_and_pcupd_in_the_routers_form() {
    let association = |kind: u32, [policy, path, preference]: [u16; 3]| {
        let tlvs = [
            tlv(policy, &words(&[100, 0x7f00_0102])),
            tlv(path, &words(&[10 << 24, 0, 0, 0, 0, 0, 100])),
            tlv(preference, &words(&[100])),
        ];
        object(40, 0x10, &[words(&[0, kind, 0x7f00_0101]), tlvs.concat()].concat())
    };
    let forms = [
        association(6 << 16 | 1, [31, 57, 59]),
        association(0xffe1 << 16, [0xffe3, 0xffe4, 0xffe5]),
        object(34, 0x10, &words(&[9, 1 << 16 | 4, 100, 3 << 16 | 4, 100])),
        tlv(67, &words(&[100])),
    ];
    let final_rfc = tlv(71, &words(&[0]));
    for (capabilities, expected) in [
        (vec![stateful(0x805), association_types(&[6])], [true, false, false, false]),
        (vec![stateful(5), association_types(&[6, 0xffe1]), final_rfc], [true, false, false, false]),
        (vec![stateful(5), association_types(&[1, 0xffe1])], [false, true, false, false]),
        (vec![stateful(5), association_types(&[6, 20])], [true, false, true, false]),
        (vec![stateful(5)], [false, false, true, false]),
        (vec![stateful(0x805)], [false, false, false, true]),
    ] {
        let mut rig = Rig::new(LADDER);
        rig.connect_with("A", &[capabilities, vec![setup_types(&early_segment_routing(8))]].concat());
        rig.admit("trunk A B 1G");
        rig.set_link("A-B", LinkState::Down);
        assert_eq!(rig.sent.iter().map(|sent| sent.kind).collect::<Vec<_>>(), [Kind::INITIATE, Kind::UPDATE]);
        for sent in rig.sent_in_full.chunks(1).map(bytes) {
            assert_eq!(forms.each_ref().map(|form| contains(&sent, form)), expected);
        }
        assert_eq!(rig.shown("trunk"), "ACB installed");
    }
}

#[test]
fn a_delegated_candidate_path_is_updated_with_its_own_association_before_the_ero() {
    let mut rig = Rig::new(LADDER);
    let policy = Policy { head_end: router_id("A"), color: 7, endpoint: router_id("B") };
    let own = Object::Association(Association::of_candidate_path(6, policy, 3, Some(200)));
    rig.router("A")
        .configure("own", router_id("B"), vec![Hop::label(112)], vec![own.clone()])
        .lsp
        .is_delegated = true;
    rig.connect("A");
    rig.set_link("A-B", LinkState::Down);
    // The answer to the first update leaves the association out, which does not remove it.
    rig.set_link("A-C", LinkState::Down);
    assert_eq!(rig.sent_in_full.iter().map(|update| &update.objects[2]).collect::<Vec<_>>(), [&own; 2]);
}

#[test]
fn a_router_with_only_the_early_capability_gets_the_node_of_each_segment() {
    let mut rig = Rig::new("A-C:10G C-B:10G");
    rig.connect_with("A", &[stateful(5), early_segment_routing(16)]);
    rig.admit("trunk A B 1G");
    let segment = |label, node| Hop::Segment { label: Some(label), address: Some(router_id(node)) };
    assert_eq!(rig.tunnels("A")[0].hops, [segment(113, "C"), segment(132, "B")]);
    assert_eq!(rig.shown("trunk"), "ACB installed");
}

#[test]
fn a_policy_that_the_router_gave_another_colour_is_not_installed() {
    let mut rig = Rig::connected(LADDER);
    rig.admit("trunk A B 1G");
    let mut tunnel = rig.tunnels("A")[0].clone();
    tunnel.attributes.push(Object::Color(1));
    rig.say("A", &[tunnel.report(0)]);
    assert_eq!(rig.shown("trunk"), "AB failed: the router gave it the colour 1");
}
