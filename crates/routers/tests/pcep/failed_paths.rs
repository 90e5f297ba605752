//! What is shown and done when a router does not say that an LSP is up; and backups, to which it can switch by itself.

use std::sync::Arc;

use crm_ledger::{LinkState, SignalState};
use crm_routers::pcep::codec::{Kind, Object, Operation};
use crm_routing::Disjoint;

use crate::rig::{LADDER, Rig, key, request, topology};
use crate::router;

/// Breaks the links with these labels, and mends all others, with no word to the ledger.
fn break_links(rig: &mut Rig, labels: &[u32]) {
    let reports = rig.router("A").set_dead_labels(labels);
    rig.say("A", &reports);
}

fn count_down(rig: &mut Rig) -> u64 {
    rig.pce.take_summaries().map(|(_, summary)| summary.down).sum()
}

#[test]
fn a_path_that_is_reported_down_is_left_for_the_one_that_shares_least_and_no_link_is_blamed() {
    let mut rig = Rig::connected("A-B:10G B-F:10G B-C:10G C-F:10G A-D:10G D-E:10G E-G:10G G-F:10G");
    ["trunk A F 1G", "other A B 1G"].into_iter().for_each(|line| rig.admit(line));
    break_links(&mut rig, &[126]);
    rig.wait(2);
    assert_eq!(
        (rig.shown("trunk"), count_down(&mut rig)),
        ("ABF failed: the router reports it down".into(), 1)
    );
    rig.wait(1);
    assert_eq!((rig.shown("trunk"), count_down(&mut rig)), ("ADEGF installed".into(), 0));
    assert!(rig.shown("other") == "AB installed" && rig.ledger.network().outages().is_empty());

    break_links(&mut rig, &[]);
    rig.take_sent();
    rig.wait(400);
    assert_eq!((rig.shown("trunk"), rig.take_sent()), ("ADEGF installed".into(), vec![]));
}

#[test]
fn a_path_that_comes_back_at_once_is_kept() {
    let mut rig = Rig::connected(LADDER);
    rig.admit("trunk A B 1G");
    break_links(&mut rig, &[112]);
    rig.wait(2);
    break_links(&mut rig, &[]);
    rig.wait(60);
    assert_eq!(rig.shown("trunk"), "AB installed");
}

#[test]
fn when_every_path_is_down_each_is_tried_once_in_five_minutes() {
    let mut rig = Rig::connected(LADDER);
    rig.admit("trunk A B 1G");
    break_links(&mut rig, &[112, 113, 114]);
    let mut paths = Vec::new();
    for _ in 0..290 {
        paths.push(rig.shown("trunk").split(' ').next().unwrap().to_owned());
        assert!(!rig.shown("trunk").contains("installed"));
        rig.wait(1);
    }
    paths.dedup();
    assert_eq!(paths, ["AB", "ACB", "ADEB"]);
    break_links(&mut rig, &[113, 114]);
    rig.wait(80);
    assert_eq!(rig.shown("trunk"), "AB installed");
}

#[test]
fn going_up_is_not_installed_and_is_not_sent_again() {
    let mut rig = Rig::connected("A-B:10G");
    rig.router("A").is_deaf = true;
    rig.admit("trunk A B 1G");
    rig.router("A").is_deaf = false;
    let order = rig.take_sent().remove(0);
    let mut answer = rig.router("A").answer(&order).unwrap();
    let Object::Lsp(lsp) = &mut answer.objects[1] else { panic!("{answer:?}") };
    lsp.operation = Operation::GoingUp;
    rig.say("A", &[answer]);
    assert_eq!(rig.shown("trunk"), "AB pending: the router has the path, and has not yet brought it up");
    rig.wait(30);
    assert_eq!(rig.shown("trunk"), "AB failed: the router has the path, and does not bring it up");
    rig.say("A", &[rig.tunnels("A")[0].report(0)]);
    assert_eq!((rig.shown("trunk"), rig.take_sent()), ("AB installed".into(), vec![]));
}

#[test]
fn old_labels_are_not_installed_and_only_the_lists_that_changed_are_sent() {
    let mut rig = Rig::connected(LADDER);
    ["changed A B 1G", "same A C 1G"].into_iter().for_each(|line| rig.admit(line));
    rig.take_sent();
    rig.router("A").is_deaf = true;
    let flapped = topology(&router::topology(LADDER).replace("= 112", "= 999"));
    rig.run(|ledger, now| ledger.set_topology(flapped, now)).unwrap();
    assert_eq!([rig.shown("changed"), rig.shown("same")], ["AB pending", "AC installed"]);
    assert_eq!(rig.take_sent().len(), 1);
}

#[test]
fn nothing_stays_installed_at_a_router_that_has_no_session() {
    const UNKNOWN: &str = "AB pending: the router has no session in which to say that it is up";
    let mut rig = Rig::connected(LADDER);
    rig.admit("trunk A B 1G");
    rig.take_sent();
    rig.disconnect("A");
    rig.wait(9);
    assert_eq!(rig.shown("trunk"), "AB installed", "a short break is passed over");
    rig.wait(1);
    assert_eq!(rig.shown("trunk"), UNKNOWN);
    rig.connect("A");
    rig.restart();
    rig.wait(29);
    assert_eq!(rig.shown("trunk"), "AB installed", "a router has some time to find the new daemon");
    rig.wait(1);
    assert_eq!(rig.shown("trunk"), UNKNOWN);
    rig.connect("A");
    assert_eq!((rig.shown("trunk"), rig.take_sent()), ("AB installed".into(), vec![]));
}

/// A protected reservation from A to B, at a router that may have the SR Policy Association.
fn protected(rows: &str, has_policies: bool) -> Rig {
    let mut rig = Rig::new(rows);
    rig.router("A").open.has_policies = has_policies;
    rig.connect("A");
    let mut asked = request("trunk A B 1G");
    Arc::make_mut(asked.constraints.get_or_insert_default()).protection = Some(Disjoint::Link);
    rig.reserve(asked).unwrap();
    rig
}

fn backup_state(rig: &Rig) -> Option<SignalState> {
    rig.ledger.get(&key("trunk")).unwrap().terms.signaling.as_ref().unwrap().backup_state
}

#[test]
fn a_backup_is_a_second_candidate_path_of_the_policy_from_its_start_to_its_end() {
    let mut rig = protected(LADDER, true);
    let candidate = |object: &Object| match object {
        Object::Association(group) => Some((group.policy()?.color, group.preference()?)),
        _ => None,
    };
    let sent = rig.sent_in_full.iter().flat_map(|message| &message.objects);
    assert_eq!(Vec::from_iter(sent.filter_map(candidate)), [(100, 100), (100, 50)]);
    assert_eq!(
        (rig.labels("A"), backup_state(&rig)),
        (vec![vec![112], vec![113, 132]], Some(SignalState::Installed))
    );

    rig.take_sent();
    rig.restart();
    rig.connect("A");
    assert_eq!((rig.take_sent(), rig.ledger.reservations().len()), (vec![], 1));
    rig.set_link("A-C", LinkState::Down);
    assert_eq!(rig.labels("A"), [vec![112], vec![114, 145, 152]]);
    rig.set_link("A-D", LinkState::Down);
    assert_eq!((rig.labels("A"), backup_state(&rig)), (vec![vec![112]], None));
    rig.set_link("A-C", LinkState::Up);
    rig.release("trunk");
    assert!(rig.tunnels("A").is_empty() && rig.pce.removals().count() == 0 && rig.warnings.is_empty());
}

#[test]
fn the_books_follow_a_router_that_has_switched_and_its_backup_stays_until_the_primary_is_up() {
    let mut rig = protected(LADDER, true);
    rig.take_sent();
    rig.router("A").is_deaf = true;
    break_links(&mut rig, &[112]);
    let orders = rig.take_sent();
    assert_eq!((rig.shown("trunk"), orders.len()), ("ACB pending".into(), 1));

    rig.router("A").is_deaf = false;
    let answer = rig.router("A").answer(&orders[0]).unwrap();
    assert_eq!(rig.labels("A"), [[113, 132], [113, 132]]);
    rig.say("A", &[answer]);
    assert_eq!(
        (rig.shown("trunk"), rig.labels("A")),
        ("ACB installed".into(), vec![vec![113, 132], vec![114, 145, 152]])
    );
    assert_eq!(rig.booked("A-B"), "0");
}

#[test]
fn the_books_follow_a_switch_that_was_made_while_the_daemon_was_down() {
    let mut rig = protected("A-B:10G A-C:10G C-B:10G", true);
    rig.restart();
    rig.router("A").set_dead_labels(&[112]);
    rig.connect("A");
    rig.wait(100);
    assert_eq!((rig.shown("trunk"), backup_state(&rig)), ("ACB installed".into(), Some(SignalState::Failed)));
    break_links(&mut rig, &[]);
    assert_eq!(
        (rig.shown("trunk"), backup_state(&rig)),
        ("ACB installed".into(), Some(SignalState::Installed))
    );
    break_links(&mut rig, &[113]);
    assert_eq!(rig.shown("trunk"), "AB installed");
}

#[test]
fn a_router_that_takes_one_candidate_path_is_switched_by_an_update() {
    let mut rig = protected(LADDER, false);
    assert_eq!((rig.labels("A"), backup_state(&rig)), (vec![vec![112]], None));
    assert!(rig.pce.take_summaries().all(|(_, summary)| summary.count(SignalState::Pending) == 0));
    break_links(&mut rig, &[112]);
    rig.wait(3);
    assert_eq!((rig.shown("trunk"), rig.labels("A")), ("ACB installed".into(), vec![vec![113, 132]]));
    assert_eq!(rig.sent.last().unwrap().kind, Kind::UPDATE);
}
