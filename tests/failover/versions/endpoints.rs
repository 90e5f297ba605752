//! Endpoints that cannot serve, among some that can.

use std::net::TcpListener;

use crate::failover::etcd::{Etcd, free_addresses};
use crate::failover::{LONG_LEASE, assert_first_term, member, offline, wait_for_log};
use crate::harness::{Daemon, ONE_LINK, eventually};

#[test]
#[ignore = "needs etcd"]
fn no_kind_of_bad_endpoint_keeps_a_daemon_from_starting() {
    let (mut etcd, mut no_quorum) = (Etcd::secured(1, &[]), Etcd::start(2));
    let (learner, hanging) = (etcd.add_learner(), TcpListener::bind("127.0.0.1:0").unwrap());
    no_quorum.kill(1);
    eventually("the learner answers", || {
        let said = etcd.try_control(&["endpoint", "status"]);
        said.unwrap_or_else(|complaint| complaint).contains(&learner)
    });
    let (not_etcd, [closed]) = (Daemon::start(ONE_LINK, ""), free_addresses());
    let bad = [learner, no_quorum.url(0), not_etcd.grpc.clone(), hanging.local_addr().unwrap().to_string()];
    let endpoints = format!("{},{closed},{}", bad.join(","), etcd.url(0));
    let daemon = member(ONE_LINK, &endpoints, &(etcd.login() + LONG_LEASE));
    daemon.json("request A B --bandwidth 1G");
    assert_first_term(&daemon);
    offline(&daemon, "backup --offline copy").assert_says(0, &["1 reservation"]);
}

#[test]
#[ignore = "needs etcd"]
fn the_leader_passes_over_a_member_that_hangs_and_one_of_another_cluster() {
    let (etcd, other) = (Etcd::secured(3, &[]), Etcd::start(1));
    let [first, second] = [1, 2].map(|step| (etcd.raft_leader() + step) % 3);
    let endpoints = [etcd.url(first), other.url(0), etcd.url(second)].join(",");
    let daemon = member(ONE_LINK, &endpoints, &(etcd.login() + LONG_LEASE));
    daemon.json("request A B --bandwidth 1G");
    etcd.freeze(first);
    daemon.json("request A B --bandwidth 1G");
    assert_first_term(&daemon);
    wait_for_log(&daemon, "WARN", "it is a member of cluster");
    assert_eq!(other.control("get --prefix /"), "");
}

#[test]
#[ignore = "needs etcd"]
fn an_endpoint_of_another_cluster_never_gets_a_store_though_it_alone_answers() {
    let (mut etcd, other) = (Etcd::secured(1, &[]), Etcd::start(1));
    let mut first = member(ONE_LINK, &etcd.url(0), &etcd.login());
    first.json("--wait 1m request A B --bandwidth 1G --name kept");
    first.kill();
    let mut daemon = member(ONE_LINK, &format!("{},{}", other.url(0), etcd.url(0)), &etcd.login());
    daemon.json("--wait 1m show kept");

    etcd.kill(0);
    wait_for_log(&daemon, "ERROR", "is gone, and etcd's cluster ID changed");
    daemon.restart();
    wait_for_log(&daemon, "ERROR", "is gone, and etcd's cluster ID changed");
    etcd.run(0);
    daemon.json("--wait 1m show kept");
    assert_eq!(other.control("get --prefix /"), "");
}
