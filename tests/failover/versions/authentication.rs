//! Tokens that expire or are revoked, while the leader writes and renews its lease.

use std::process::Stdio;

use serde_json::Value;

use crate::failover::etcd::{Etcd, PASSWORD};
use crate::failover::{assert_first_term, steady_member};
use crate::harness::{Site, TRIANGLE};

/// Runs four seconds of requests, and `disturb` again and again meanwhile.
fn assert_undisturbed(etcd: &Etcd, mut disturb: impl FnMut(usize)) {
    let [leader, standby] = [(); 2].map(|()| steady_member(TRIANGLE, etcd));
    let mut load = leader.command("--json load --traffic voice:calls=1-2 --requests 800 --rate 200");
    let mut load = load.stdout(Stdio::piped()).spawn().unwrap();
    (0..).take_while(|_| load.try_wait().unwrap().is_none()).for_each(&mut disturb);
    let report: Value = serde_json::from_slice(&load.wait_with_output().unwrap().stdout).unwrap();
    assert!(report["admitted"] == 800 && report["errors"] == 0, "{report}");
    assert_first_term(&leader);
    assert!(!standby.site.read("log").contains("ERROR"), "{}", standby.site.read("log"));
}

#[test]
#[ignore = "needs etcd"]
fn revoked_simple_tokens_do_not_depose_the_leader() {
    let etcd = Etcd::secured(1, &[]);
    // A password that is set revokes the user's tokens, even if it is the same.
    assert_undisturbed(&etcd, |_| etcd.set_password(PASSWORD));
}

#[test]
#[ignore = "needs etcd"]
fn json_web_tokens_that_expire_or_are_outdated_do_not_depose_the_leader() {
    let site = Site::new();
    site.write("key", "a secret for signing tokens");
    let flag = format!("--auth-token=jwt,priv-key={},sign-method=HS256,ttl=2s", site.path("key").display());
    let etcd = Etcd::secured(1, &[&flag]);
    // Each new role raises the revision that tokens carry. After those, tokens are left to expire.
    assert_undisturbed(&etcd, |round| match round {
        ..10 => drop(etcd.control(&format!("role add other-{round}"))),
        _ => std::thread::sleep(std::time::Duration::from_millis(50)),
    });
}

#[test]
#[ignore = "needs etcd"]
fn the_leader_stays_while_authentication_is_turned_on_and_its_password_is_changed() {
    let mut etcd = Etcd::start(1);
    let leader = steady_member(TRIANGLE, &etcd);
    etcd.enable_authentication();
    leader.json("request A B --bandwidth 1M");

    etcd.set_password("another");
    let mut request = leader.command("request A B --bandwidth 1M").stdout(Stdio::null()).spawn().unwrap();
    crate::harness::eventually("the request waits", || leader.metric("crm_queue_depth") == Some(1.0));
    std::fs::write(etcd.password_file(), "another").unwrap();
    assert!(request.wait().unwrap().success());
    assert_first_term(&leader);
}
