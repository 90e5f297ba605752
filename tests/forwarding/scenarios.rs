//! What is tried in the lab. A pops its own first label and takes two in all, so a path of three hops needs a node SID.

use super::lab::Lab;
use super::lab::Label::{Adjacency, Node};
use super::network::{self, adjacency_labels, router_id};
use super::shell::until;

pub fn packets_follow_a_booking_and_an_operators_move(lab: &mut Lab<'_>) {
    let flow = lab.book("moved", 'D', "");
    lab.expect_path(&flow, "ABD", &[&[Adjacency('B', 'D')], &[]]);
    lab.daemon.json(&format!("link down {}", lab.link_name('B', 'D')));
    lab.expect_path(&flow, "ACD", &[&[Adjacency('C', 'D')], &[]]);
    lab.daemon.json(&format!("link up {}", lab.link_name('B', 'D')));
}

pub fn node_sids_keep_packets_on_the_path_when_the_igp_changes(lab: &mut Lab<'_>) {
    let short = lab.book("short", 'E', "");
    let long = lab.book("long", 'E', &format!("--exclude-nodes {}", router_id('B')));
    lab.expect_path(&short, "ABDE", &[&[Node('B', 'E')], &[Node('D', 'E')], &[]]);
    lab.expect_path(&long, "ACDE", &[&[Node('C', 'E')], &[Node('D', 'E')], &[]]);

    // From B, E's node SID now leads over the direct link, on which nothing is booked.
    network::set_igp_metric('B', 'E', 15);
    let remade = [&[Node('B', 'D'), Adjacency('D', 'E')][..], &[Adjacency('D', 'E')], &[]];
    lab.expect_path(&short, "ABDE", &remade);
    network::set_igp_metric('B', 'E', 100);
}

pub fn a_failure_is_learned_from_the_igp_and_new_sids_are_programmed(lab: &mut Lab<'_>) {
    let free = lab.book("free", 'D', "");
    let pinned = lab.book("pinned", 'D', &format!("--path {}", ['A', 'B', 'D'].map(router_id).join(",")));
    lab.expect_path(&pinned, "ABD", &[&[Adjacency('B', 'D')], &[]]);
    let old_labels = adjacency_labels('B', 'D');

    // A cannot see this link, and goes on reporting both policies up.
    network::set_link('B', 'D', "down");
    lab.expect_path(&free, "ACD", &[&[Adjacency('C', 'D')], &[]]);
    assert_eq!(lab.daemon.path("pinned"), "down");

    network::set_link('B', 'D', "up");
    network::await_convergence();
    assert_ne!(adjacency_labels('B', 'D'), old_labels, "the flap was to change the SIDs");
    lab.expect_path(&pinned, "ABD", &[&[Adjacency('B', 'D')], &[]]);
}

pub fn a_policy_keeps_its_constraints_through_a_long_outage(lab: &mut Lab<'_>) {
    // FRR's requests cannot tell the two to D apart. The one to E is known by its endpoint.
    let without_b = format!("--exclude-nodes {}", router_id('B'));
    let flows =
        [lab.book("around", 'D', &without_b), lab.book("direct", 'D', ""), lab.book("far", 'E', &without_b)];
    let expect_paths = |lab: &mut Lab<'_>| {
        lab.expect_path(&flows[0], "ACD", &[&[Adjacency('C', 'D')], &[]]);
        lab.expect_path(&flows[1], "ABD", &[&[Adjacency('B', 'D')], &[]]);
        lab.expect_path(&flows[2], "ACDE", &[&[Node('C', 'E')], &[Node('D', 'E')], &[]]);
    };
    expect_paths(lab);

    lab.daemon.kill();
    until(
        "A has dropped its paths",
        || network::vtysh('A', "show sr-te policy"),
        |shown| !shown.contains("Active"),
    );
    lab.daemon.restart();
    lab.await_session();
    expect_paths(lab);
    let admissions = r#"crm_reservation_changes_total{change="admitted"}"#;
    assert_eq!(lab.daemon.metric(admissions), Some(0.0), "a request of A's was booked");
}

pub fn a_failure_is_learned_from_the_head_ends_report(lab: &mut Lab<'_>) {
    let free = lab.book("free", 'D', "");
    let protected = lab.book("protected", 'D', "--protection link");
    let pinned = lab.book("pinned", 'D', &format!("--path {}", ['A', 'B', 'D'].map(router_id).join(",")));
    for flow in [&free, &protected, &pinned] {
        lab.expect_path(flow, "ABD", &[&[Adjacency('B', 'D')], &[]]);
    }
    network::set_link('A', 'B', "down");
    for flow in [&free, &protected] {
        lab.expect_path(flow, "ACD", &[&[Adjacency('C', 'D')], &[]]);
    }
    assert_eq!(
        lab.await_state(&pinned, "ABD", "failed")["signaling"]["problem"],
        "the router reports it down"
    );
    assert_eq!(
        lab.daemon.metric(&format!(r#"crm_pcep_lsps_down{{router="{}"}}"#, router_id('A'))),
        Some(1.0)
    );
    assert!(lab.daemon.json("links").as_array().unwrap().iter().all(|link| link["state"] == "up"));
    network::set_link('A', 'B', "up");
}
