//! The topology belongs to the cluster, whatever file each daemon has.

use rustix::process::Signal;
use serde_json::Value;

use super::etcd::Etcd;
use super::{offline, steady_member, stop, wait_for_log};
use crate::harness::{Daemon, ONE_LINK, Site, TRIANGLE, eventually};

fn state(daemon: &Daemon) -> [Value; 3] {
    ["list", "links", "nodes"].map(|command| daemon.json(&format!("--wait 1m {command}")))
}

#[test]
#[ignore = "needs etcd"]
fn a_standby_with_an_older_file_warns_and_undoes_nothing_when_it_takes_over() {
    let etcd = Etcd::secured(1, &[]);
    let mut leader = steady_member(&format!("{TRIANGLE}B,D,1G,1ms,\n"), &etcd);
    let standby = steady_member(ONE_LINK, &etcd);
    for command in ["link down B-D", "link set A-C --capacity 7G", "request A C --bandwidth 6G --name edited"]
    {
        leader.json(command);
    }
    wait_for_log(&standby, "WARN", "topology file differs from the cluster's in 6 of its nodes and links");
    let differs = |daemon: &Daemon| daemon.metric("crm_topology_file_differs");
    assert_eq!([differs(&leader), differs(&standby)], [Some(0.0), Some(1.0)]);
    let before = state(&leader);

    stop(&mut leader);
    assert_eq!(state(&standby), before);
    standby.run("status").assert_says(0, &["topology file differs"]);

    // This signal also rotates the audit log, so it takes only a file that has been written since.
    standby.signal(Signal::HUP);
    standby.json("link up A-B");
    assert_eq!(state(&standby), before);
    standby.site.write("net.csv", TRIANGLE);
    standby.signal(Signal::HUP);
    eventually("the new file is in force", || standby.json("status")["nodes"] == 3);
    // A newer etcd, which lets only root compact, causes a warning of its own.
    eventually("the warning is gone", || !standby.run("status").out.contains("topology file differs"));
    assert_eq!(differs(&standby), Some(0.0));

    leader.restart();
    wait_for_log(&leader, "WARN", "in 2 of its nodes and links, such as \"B-D\"");
    assert_eq!(leader.json("--max-staleness 1m status")["nodes"], 3);
}

#[test]
#[ignore = "needs etcd"]
fn a_reload_reaches_every_later_leader_and_a_restart_changes_nothing() {
    let etcd = Etcd::secured(1, &[]);
    let mut daemon = steady_member(ONE_LINK, &etcd);
    daemon.site.write("net.csv", TRIANGLE);
    stop(&mut daemon);
    daemon.restart();
    assert_eq!(daemon.json("--wait 1m status")["nodes"], 2);
    daemon.json("topology reload");
    stop(&mut daemon);
    assert_eq!(steady_member(ONE_LINK, &etcd).json("status")["nodes"], 3);
}

#[test]
#[ignore = "needs etcd"]
fn a_topology_larger_than_a_request_to_etcd_is_in_a_backup_but_does_not_outlive_a_time_on_sqlite() {
    // The names do not compress, and each is there three times.
    let name = |node: u64| {
        String::from_iter((1..8).map(|word| {
            format!("{:x}", (node * 8 + word).wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_pow(3))
        }))
    };
    let links =
        String::from_iter((0..12_000).map(|node| format!("l{node},{},{},1G\n", name(node), name(node + 1))));
    let etcd = Etcd::secured(1, &[]);
    let mut large = steady_member(&format!("name,from,to,capacity\n{links}"), &etcd);
    large.json("backup large.backup");
    assert!(large.site.path("large.backup").metadata().unwrap().len() > 3 << 20);
    stop(&mut large);
    etcd.control("del --prefix /mpls-crm/");
    offline(&large, "restore large.backup").assert_says(0, &[]);
    let mut small = steady_member(ONE_LINK, &etcd);
    assert_eq!(small.json("status")["nodes"], 12_001);
    stop(&mut small);

    let site = Site::new();
    site.write("net.csv", TRIANGLE);
    site.run(&format!("restore {}", large.site.path("large.backup").display())).assert_says(0, &[]);
    let alone = Daemon::serve(site, "--topology net.csv");
    alone.json("request A C --bandwidth 1G --name moved");
    alone.json(&format!("backup {}", small.site.path("back").display()));
    offline(&small, "restore back --force").assert_says(0, &[]);
    assert_eq!(steady_member(TRIANGLE, &etcd).path("moved"), "AC");
}
