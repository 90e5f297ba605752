//! An etcd that holds less than was confirmed.

use serde_json::{Value, json};

use crate::failover::etcd::Etcd;
use crate::failover::{assert_first_term, member, offline, steady_member, stop, wait_for_log};
use crate::harness::{Daemon, ONE_LINK, column, eventually};

const LOSS: &str = "holds less than was confirmed";

fn start(etcd: &Etcd) -> Daemon {
    member(ONE_LINK, &etcd.endpoints(), &etcd.login())
}

fn book(daemon: &Daemon, name: &str) {
    daemon.json(&format!("--wait 1m request A B --bandwidth 1M --name {name}"));
}

fn names(daemon: &Daemon) -> Value {
    column(&daemon.json("--wait 1m list"), "name")
}

#[track_caller]
fn assert_refuses(daemon: &Daemon, evidence: &str) {
    wait_for_log(daemon, "ERROR", evidence);
    daemon.run("--wait 0s request A B --bandwidth 1M").assert_says(1, &[LOSS, "mpls-crm accept-loss"]);
    assert_eq!([daemon.metric("crm_leader"), daemon.metric("crm_store_writable")], [Some(0.0); 2]);
}

/// A snapshot has the leader's key, which stays until its lease runs out.
fn when_nobody_leads(daemon: &Daemon, command: &str) {
    eventually(&format!("{command} succeeds"), || offline(daemon, command).code == 0);
}

#[test]
#[ignore = "needs etcd"]
fn an_older_snapshot_of_etcd_is_refused_by_running_and_restarted_daemons_until_a_backup_is_restored() {
    let mut etcd = Etcd::secured(1, &[]);
    let [mut leader, standby] = [(); 2].map(|()| start(&etcd));
    book(&leader, "early");
    etcd.save_snapshot();
    // More revisions are lost than the end of the old lease adds.
    (1..4).for_each(|hours| drop(leader.json(&format!("renew early --duration {hours}h"))));
    book(&leader, "late");
    leader.json("backup latest");
    eventually("the standby has it", || standby.get("/api/reservation?name=late").contains("200 OK"));

    etcd.restore_snapshot("etcd-cluster");
    [&leader, &standby].into_iter().for_each(|daemon| assert_refuses(daemon, "etcd's revision fell"));
    assert_eq!(column(&standby.json("--max-staleness 1h list"), "name"), json!(["early", "late"]));
    leader.restart();
    assert_refuses(&leader, "its journal ends at row");

    when_nobody_leads(&leader, "restore latest --force");
    assert_eq!([names(&leader), names(&standby)], [(); 2].map(|()| json!(["early", "late"])));
}

#[test]
#[ignore = "needs etcd"]
fn a_snapshot_that_lacks_nothing_is_taken_under_a_new_cluster_id_and_a_loss_can_be_accepted() {
    let mut etcd = Etcd::secured(1, &[]);
    let daemon = start(&etcd);
    book(&daemon, "early");
    etcd.save_snapshot();
    etcd.restore_snapshot("second");
    wait_for_log(&daemon, "WARN", "cluster ID changed");
    book(&daemon, "late");

    etcd.restore_snapshot("third");
    assert_refuses(&daemon, "was confirmed, and etcd's cluster ID changed");
    when_nobody_leads(&daemon, "accept-loss");
    assert_eq!(names(&daemon), json!(["early"]));
}

#[test]
#[ignore = "needs etcd"]
fn a_journal_that_went_back_and_has_grown_again_is_told_from_the_one_that_was_seen() {
    let mut etcd = Etcd::secured(1, &[]);
    let mut witness = start(&etcd);
    book(&witness, "early");
    etcd.save_snapshot();
    book(&witness, "lost");
    stop(&mut witness);

    etcd.restore_snapshot("etcd-cluster");
    let unaware = start(&etcd);
    ["one", "two", "three", "four"].into_iter().for_each(|name| book(&unaware, name));
    witness.restart();
    wait_for_log(&witness, "ERROR", "is not the one that this daemon saw");
}

#[test]
#[ignore = "needs etcd"]
fn a_deleted_prefix_is_not_begun_afresh_unasked() {
    let etcd = Etcd::secured(1, &[]);
    let daemon = steady_member(ONE_LINK, &etcd);
    book(&daemon, "lost");
    etcd.control("del --prefix /mpls-crm/");
    assert_refuses(&daemon, "is gone");
    assert_eq!(etcd.control("get --prefix /mpls-crm/"), "");
    offline(&daemon, "accept-loss").assert_says(0, &["0 reservations"]);
    book(&daemon, "new");
    assert_eq!(names(&daemon), json!(["new"]));
}

#[test]
#[ignore = "needs etcd"]
fn the_leader_writes_deleted_rows_again() {
    let etcd = Etcd::secured(1, &[]);
    let mut leader = steady_member(ONE_LINK, &etcd);
    ["one", "two"].into_iter().for_each(|name| book(&leader, name));
    etcd.control("del --prefix /mpls-crm/journal/");
    wait_for_log(&leader, "ERROR", "were deleted from etcd");
    eventually("the store is whole again", || offline(&leader, "check").code == 0);
    assert_first_term(&leader);
    stop(&mut leader);
    // Its file lacks the link, so the topology was written again too.
    let next = steady_member("from,to,capacity\nX,Y,1G\n", &etcd);
    assert_eq!([next.path("one"), next.path("two")], ["AB"; 2]);
}
