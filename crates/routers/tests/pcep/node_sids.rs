//! Paths that are too long for a label a hop, and what becomes of them when the IGP changes.

use crm_ledger::LinkState;
use crm_routers::pcep::codec::{Hop, Kind, Message, Object, Rp};

use crate::rig::{Rig, key, topology};
use crate::router::{self, router_id};

const LINE: &str = "A-B:10G B-C:10G C-D:10G D-E:10G";

/// Each link of the line has the IGP metric 10. Each of the `shortcuts` has its own, and too little room to be booked.
fn network(shortcuts: &[(&str, u32)]) -> String {
    let with_metric = |text: &str, metric: u32| {
        text.replace("metric = 10\n", &format!("metric = 10\nigp_metric = {metric}\n"))
    };
    let shortcut = |&(ends, metric): &(&str, u32)| {
        let text = router::topology(&format!("{ends}:1k"));
        with_metric(&text[text.find("[[links]]").unwrap()..], metric)
    };
    with_metric(&router::topology(LINE), 10) + &shortcuts.iter().map(shortcut).collect::<String>()
}

fn connected(depth: u8) -> Rig {
    let mut rig = Rig::on(topology(&network(&[])));
    rig.router("A").open.segment_routing.as_mut().unwrap().depth = depth;
    rig.connect("A");
    rig
}

fn change(rig: &mut Rig, text: &str) {
    rig.run(|ledger, now| ledger.set_topology(topology(text), now)).unwrap();
}

#[test]
fn node_sids_save_only_as_many_labels_as_they_must() {
    for (depth, labels) in [(4, vec![112, 123, 134, 145]), (3, vec![112, 123, 16_005]), (1, vec![16_005])] {
        let mut rig = connected(depth);
        rig.admit("trunk A E 1G");
        assert_eq!((rig.shown("trunk"), rig.labels("A")), ("ABCDE installed".into(), vec![labels.clone()]));
        assert_eq!(rig.ledger.get(&key("trunk")).unwrap().terms.signaling.as_ref().unwrap().labels, labels);
    }
}

#[test]
fn a_list_is_made_again_when_a_link_appears_or_a_metric_falls_and_only_then() {
    let mut rig = connected(2);
    ["trunk A E 1G", "near A C 1G"].into_iter().for_each(|line| rig.admit(line));
    rig.take_sent();
    change(&mut rig, &network(&[("C-E", 21)]));
    assert_eq!((rig.take_sent(), rig.labels("A")), (vec![], vec![vec![112, 16_005], vec![112, 123]]));

    change(&mut rig, &network(&[("C-E", 20)]));
    assert_eq!((rig.take_sent().len(), &rig.labels("A")[0]), (1, &vec![16_004, 145]));
    rig.set_link("C-E", LinkState::Down);
    assert_eq!(rig.take_sent(), [], "the IGP may still have a link that is down in the books");
    assert_eq!(rig.shown("trunk"), "ABCDE installed");
}

#[test]
fn labels_that_now_lead_off_the_booked_links_are_removed_if_none_can_replace_them() {
    let mut rig = connected(1);
    rig.admit("trunk A E 1G");
    change(&mut rig, &network(&[("C-E", 5)]));
    assert_eq!(rig.shown("trunk"), "ABCDE failed: its path needs 2 labels, and the router takes at most 1");
    assert!(rig.tunnels("A").is_empty());
    rig.wait(100);
    change(&mut rig, &network(&[]));
    assert_eq!((rig.shown("trunk"), rig.labels("A")), ("ABCDE installed".into(), vec![vec![16_005]]));
}

#[test]
fn a_topology_that_would_remove_many_lists_waits_for_the_operator() {
    let mut rig = connected(1);
    (0..15).for_each(|number| rig.admit(&format!("{number} A E 1M")));
    change(&mut rig, &router::topology(LINE));
    assert_eq!(
        (rig.tunnels("A").len(), rig.pce.removals().filter(|removal| removal.is_held).count()),
        (5, 5)
    );
    change(&mut rig, &network(&[]));
    assert_eq!((rig.tunnels("A").len(), rig.pce.removals().count()), (15, 0));
}

#[test]
fn the_links_under_a_node_sid_are_kept_from_others_until_the_router_has_left_them() {
    let mut rig = connected(1);
    rig.admit("trunk A E 6G");
    rig.router("A").is_deaf = true;
    rig.release("trunk");
    assert!(rig.has_room("C-D", "4G") && !rig.has_room("C-D", "5G"));
}

#[test]
fn a_routers_own_request_gets_a_short_list_too_and_is_booked_on_all_its_links() {
    let mut rig = connected(2);
    let (rp, rate) = (Object::Rp(Rp { id: 1, flags: 0, setup_type: 1 }), Object::Bandwidth(1.25e8));
    rig.say(
        "A",
        &[Message::new(Kind::REQUEST, [rp, Object::EndPoints(router_id("A"), router_id("E")), rate.clone()])],
    );
    let hops = vec![Hop::label(112), Hop::label(16_005)];
    assert_eq!(rig.sent[0].objects[1], Object::Ero(hops.clone()));
    let tunnel = rig.router("A").configure("own", router_id("E"), hops, vec![rate]);
    tunnel.lsp.is_delegated = true;
    let report = tunnel.report(0);
    rig.say("A", &[report]);
    assert_eq!((rig.shown("A/own"), rig.booked("C-D")), ("ABCDE installed".into(), "1G".into()));
    change(&mut rig, &network(&[("C-E", 20)]));
    assert_eq!(rig.labels("A"), [[16_004, 145]]);
}
