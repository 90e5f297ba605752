//! An agent at a head-end that also runs FRR and PCEP, in a network whose other routers have no agent.

use std::process::Command;

use super::capture::Arrival;
use super::lab::Lab;
use super::lab::Label::Adjacency;
use super::network::{adjacency_labels, router_id};
use super::shell::{sh, until};
use crate::harness::{Program, Ran};

pub fn an_agent_uses_the_igps_labels_and_leaves_its_policies_alone(lab: &mut Lab<'_>) {
    let steered = lab.book("steered", 'D', "");
    let destination = lab.captures.new_destination('D');
    let [from, to] = ['A', 'D'].map(router_id);
    lab.daemon.json(&format!("request {from} {to} --calls 5 --name matched --match dst={destination}"));
    let agent = |arguments: &str| {
        let mut command = Command::new("ip");
        command
            .args(["netns", "exec", "A", env!("CARGO_BIN_EXE_mpls-crm"), "agent"])
            .args(arguments.split(' '));
        command
    };
    let running =
        Program::start(&mut agent(&format!("--node {from} --edge source --server {}", lab.daemon.grpc)));
    until(
        "the ingress enforces it, and FRR has it too",
        || lab.daemon.json("show matched"),
        |shown| shown["enforcement"]["state"] == "partial" && shown["signaling"]["state"] == "installed",
    );
    let sids = adjacency_labels('B', 'D');
    let takes_the_path = |arrivals: &Vec<Arrival>| {
        let labels = |link: &str| arrivals.iter().find(|one| one.link == link).map(|one| &one.labels[..]);
        matches!(labels("A>B"), Some([sid, 0]) if sids.contains(sid))
            && matches!((labels("B>D"), labels("D>sink")), (Some([0]), Some([])))
    };
    until(
        "its packets have FRR's SID over the explicit null label",
        || lab.captures.probe(destination),
        takes_the_path,
    );
    assert!(!sh("ip -n A -family mpls route").contains("proto 213"));
    lab.expect_path(&steered, "ABD", &[&[Adjacency('B', 'D')], &[]]);

    drop(running);
    Ran::of(&mut agent("--remove")).assert_says(0, &["delete policer"]);
    lab.expect_path(&steered, "ABD", &[&[Adjacency('B', 'D')], &[]]);
}
