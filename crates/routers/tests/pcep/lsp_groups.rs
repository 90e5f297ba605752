//! Candidate paths of one policy, standby paths, and disjoint groups.

use crm_ledger::LinkState;
use crm_routers::pcep::codec::{Association, Hop, LspExtensions, Object, Operation, Policy};

use crate::own_lsps::{gigabits, labels};
use crate::rig::{LADDER, Rig};
use crate::router::router_id;

/// Each way from A to B ends with D-B.
const FUNNEL: &str = "A-D:10G A-C:10G C-D:10G A-E:10G E-C:10G D-B:10G";
/// The shortest way from A to B, A-C-D-B, leaves no second one.
pub const TRAP: &str = "A-C:10G C-D:10G D-B:10G A-E:10G E-F:10G F-D:10G C-G:10G G-H:10G H-B:10G";

fn candidate_path(preference: u32) -> Object {
    let policy = Policy { head_end: router_id("A"), color: 7, endpoint: router_id("B") };
    Object::Association(Association::of_candidate_path(6, policy, preference, Some(preference)))
}

fn association(kind: u16, tlv: u16, flags: u32) -> Object {
    let mut association = Association::new(kind, 1, router_id("A"));
    association.tlvs.push((tlv, flags.to_be_bytes().to_vec()));
    Object::Association(association)
}

#[test]
fn a_link_that_several_candidate_paths_take_counts_once_whichever_is_active() {
    let vendor = |preference| Object::ColorAndPreference(7, preference);
    for form in [&candidate_path as &dyn Fn(u32) -> Object, &vendor] {
        let mut rig = Rig::connected(FUNNEL);
        let mut second = rig.own("second", &labels(&[113, 134, 142]), &[form(100), gigabits(6.0)], |_| {});
        rig.own("third", &labels(&[115, 153, 134, 142]), &[form(50), gigabits(6.0)], |_| {});
        let mut first = rig.own("first", &labels(&[114, 142]), &[form(200), gigabits(6.0)], |_| {});
        for (booked, standby) in [("ADB installed", "A/second"), ("down installed", "A/third")] {
            assert_eq!([rig.shown("A/first"), rig.booked("D-B")], [booked, "6G"]);
            assert!(rig.trouble(standby).contains("another candidate path"));
            for link in ["A-D", "A-C", "C-D", "A-E", "D-B"] {
                assert!(rig.has_room(link, "4G") && !rig.has_room(link, "4.1G"), "{link}");
            }
            second.lsp.operation = Operation::Active;
            rig.say("A", &[second.report(0)]);
        }
        (first.lsp.is_removed, second.lsp.is_removed) = (true, true);
        rig.say("A", &[first.report(0), second.report(0)]);
        assert!(rig.shown("A/third") == "AECDB installed" && rig.has_room("A-D", "10G"));
    }
}

#[test]
fn a_delegated_standby_gets_a_path_that_shares_the_active_ones_bandwidth_and_follows_failures() {
    let mut rig = Rig::connected(FUNNEL);
    rig.delegate("first", &[candidate_path(200), gigabits(6.0)]);
    let through_c = Object::Iro(vec![Hop::Loose(router_id("C"))]);
    rig.delegate("second", &[candidate_path(100), gigabits(6.0), through_c]);
    assert_eq!(
        (rig.labels("A"), rig.booked("D-B")),
        (vec![vec![114, 142], vec![113, 134, 142]], "6G".into())
    );
    rig.set_link("A-C", LinkState::Down);
    assert!(rig.labels("A")[1] == [115, 153, 134, 142] && !rig.has_room("A-E", "5G"));
    rig.take_sent();
    rig.wait(100);
    assert_eq!(rig.take_sent(), []);
}

#[test]
fn a_standby_path_keeps_off_its_primary_and_shares_only_what_it_must() {
    let mut rig = Rig::new(LADDER);
    for (name, is_protecting) in [("a-standby", 1), ("primary", 0)] {
        let attributes = vec![association(1, 38, is_protecting), gigabits(1.0)];
        let tunnel = rig.router("A").configure(name, router_id("B"), Vec::new(), attributes);
        (tunnel.lsp.is_delegated, tunnel.lsp.operation) = (true, Operation::Down);
    }
    rig.connect("A");
    let paths =
        |rig: &Rig| ["A/primary", "A/a-standby"].map(|name| rig.shown(name).replace(" installed", ""));
    assert_eq!(paths(&rig), ["AB", "ACB"]);
    rig.set_link("A-B", LinkState::Down);
    assert_eq!((paths(&rig), rig.warnings.len()), (["ADEB".into(), "ACB".into()], 0));
    rig.set_link("D-E", LinkState::Down);
    assert_eq!(paths(&rig), ["ACB", "ACB"]);
    rig.assert_warned("depends on link \"A-C\", which it should avoid or not share");
}

#[test]
fn paths_with_one_tunnel_id_are_kept_apart_too() {
    let mut rig = Rig::connected(LADDER);
    let mut tunnel_id = LspExtensions::default();
    tunnel_id.tunnel_id = Some(5);
    rig.router("A").is_deaf = true;
    for name in ["t::primary", "t::standby"] {
        let tunnel = rig.router("A").configure(name, router_id("B"), Vec::new(), vec![gigabits(1.0)]);
        (tunnel.lsp.is_delegated, tunnel.lsp.operation) = (true, Operation::Down);
        let mut report = tunnel.report(0);
        report.objects.insert(2, Object::LspExtensions(tunnel_id));
        rig.say("A", &[report]);
    }
    assert_eq!([rig.shown("A/t::primary"), rig.shown("A/t::standby")], ["AB pending", "ACB pending"]);
}

#[test]
fn the_first_of_a_disjoint_group_is_moved_if_it_traps_the_second() {
    for group in [association(2, 46, 0x11), association(1, 38, 0)] {
        let mut rig = Rig::connected(TRAP);
        rig.delegate("one", &[group.clone(), gigabits(1.0)]);
        assert_eq!(rig.shown("A/one"), "ACDB installed");
        rig.delegate("two", &[group, gigabits(1.0)]);
        let mut paths = [rig.shown("A/one"), rig.shown("A/two")];
        paths.sort();
        assert_eq!(paths, ["ACGHB installed", "AEFDB installed"]);
    }
}

#[test]
fn a_strictly_disjoint_lsp_avoids_another_routers_and_is_down_rather_than_share() {
    let (mut rig, group) = (Rig::connected("A-B:10G A-C:10G C-B:10G"), association(2, 46, 0x11));
    rig.delegate("own", &[group.clone(), gigabits(1.0)]);
    let tunnel =
        rig.router("B").configure("back", router_id("A"), labels(&[121]), vec![group, gigabits(1.0)]);
    let mut tunnel = tunnel.clone();
    rig.connect("B");
    assert_eq!(rig.shown("A/own"), "ACB installed");
    rig.set_link("A-C", LinkState::Down);
    assert!(rig.trouble("A/own").contains("every open path breaks diversity"), "{}", rig.trouble("A/own"));
    tunnel.lsp.is_removed = true;
    rig.say("B", &[tunnel.report(0)]);
    assert_eq!(rig.shown("A/own"), "AB installed");
}
