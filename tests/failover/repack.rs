//! Repacking in a cluster.

use super::etcd::Etcd;
use super::{LONG_LEASE, member, steady_member, stop};
use crate::harness::{TRIANGLE, eventually};

#[test]
#[ignore = "needs etcd"]
fn a_new_leader_finds_the_detours_and_its_moves_outlast_it() {
    let etcd = Etcd::secured(1, &[]);
    let mut first = steady_member(TRIANGLE, &etcd);
    for command in ["request A B --bandwidth 1G --name x", "link down A-B", "link up A-B"] {
        first.json(command);
    }
    let mut second = member(TRIANGLE, &etcd.endpoints(), &(etcd.login() + LONG_LEASE));
    second.site.write("crm.toml", format!("repack = true\n{}", second.site.read("crm.toml")));
    stop(&mut second);
    second.restart();
    second.json("--wait 1m status");
    assert_eq!(first.path("x"), "ACB");

    stop(&mut first);
    eventually("its return", || second.metric(r#"crm_displacements_total{cause="repack"}"#) == Some(1.0));
    assert_eq!(second.path("x"), "AB");
    stop(&mut second);
    assert_eq!(steady_member(TRIANGLE, &etcd).path("x"), "AB");
}
