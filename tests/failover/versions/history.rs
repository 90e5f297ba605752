//! etcd's history, which must be compacted, and a cluster that is full.

use crm_ledger::{Flags, Key};
use crm_store::etcd::Candidate;
use crm_topology::Name;
use crm_topology::units::Span;
use serde_json::{Value, json};

use crate::failover::contract::{NOW, commit, contents, elected, recover, request, settings};
use crate::failover::etcd::{Etcd, PASSWORD};
use crate::failover::{LONG_LEASE, member, offline, steady_member, stop, wait_for_log};
use crate::harness::{Daemon, ONE_LINK, column, eventually};

fn revision(etcd: &Etcd) -> u64 {
    let answer: Value = serde_json::from_str(&etcd.control("get none --write-out json")).unwrap();
    answer["header"]["revision"].as_u64().unwrap()
}

/// A name that does not compress.
fn noise(seed: u64) -> Name {
    let words =
        (0..15).map(|word| (seed * 16 + word + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_pow(3));
    Name::new(&String::from_iter(words.map(|word| format!("{word:016x}")))).unwrap()
}

/// Without compaction, what is written here is twice the quota.
#[test]
#[ignore = "needs etcd"]
fn a_leader_that_may_compact_never_fills_etcd_and_a_standby_keeps_its_place() {
    let etcd = Etcd::secured(1, &[&format!("--quota-backend-bytes={}", 80 << 20)]);
    etcd.control("user grant-role crm root");
    let candidate = || Candidate::new(&settings(&etcd, "a"), "here:1".to_owned()).unwrap();
    let (mut store, mut standby) = (elected(candidate().poll().unwrap()).unwrap(), candidate());
    let mut ledger = recover(&mut store);
    let keys = Vec::from_iter(
        (0..1_000).map(|number| Key { owner: Some(noise(2 * number)), name: noise(2 * number + 1) }),
    );
    for key in &keys {
        let mut request = request(0);
        request.key = key.clone();
        ledger.reserve(request, Flags::default(), NOW).unwrap();
    }
    for round in 1..=320 {
        keys.iter().for_each(|key| drop(ledger.renew(key, Some(Span::from_secs(round)), NOW).unwrap()));
        commit(&mut store, &mut ledger, NOW);
        assert!(round % 100 > 0 || elected(standby.poll().unwrap()).is_none());
    }
    drop(store);
    assert!(etcd.try_control(&["get", "none", "--rev=2"]).unwrap_err().contains("compacted"));
    assert!(elected(standby.poll().unwrap()).unwrap().load().unwrap().0.reservations == contents(&ledger));
}

#[test]
#[ignore = "needs etcd"]
fn history_is_measured_across_leaders_and_a_user_that_may_not_compact_is_warned_until_etcd_is_compacted() {
    let etcd = Etcd::secured(1, &[]);
    // A revision that does not exist yet, so that nothing is compacted either way.
    let tried = etcd.try_control(&[&format!("--user=crm:{PASSWORD}"), "compact", "999999"]).unwrap_err();
    let is_refused = tried.contains("permission denied");
    assert!(is_refused || tried.contains("future revision"), "{tried}");

    let [mut first, second] = [(); 2].map(|()| steady_member(ONE_LINK, &etcd));
    (0..20).for_each(|_| drop(first.json("request A B --bandwidth 1M")));
    stop(&mut first);
    let history = |daemon: &Daemon| daemon.metric("crm_etcd_history_bytes").unwrap();
    eventually("the next leader counts 1 KiB for each commit", || history(&second) > 20.0 * 1_024.0);
    assert_eq!(second.metric("crm_etcd_history_unbounded"), Some(is_refused.into()));
    assert_eq!(
        second.json("status")["warnings"].to_string().contains("--auto-compaction-retention"),
        is_refused
    );
    assert_eq!(second.site.read("log").contains("only root compact"), is_refused);
    etcd.control("get none --rev=1");

    etcd.control(&format!("compact {}", revision(&etcd)));
    eventually("the compaction is noticed", || history(&second) == 0.0);
    assert_eq!(second.metric("crm_etcd_history_unbounded"), Some(0.0));
    assert_eq!(second.json("status")["warnings"], json!([]));
}

#[test]
#[ignore = "needs etcd"]
fn a_full_etcd_is_still_read_and_the_remedy_that_the_daemon_names_works() {
    let etcd = Etcd::secured(1, &["--quota-backend-bytes=1000000"]);
    let daemon = member(ONE_LINK, &etcd.endpoints(), &format!("{}{LONG_LEASE}compact = false", etcd.login()));
    daemon.json("--wait 1m request A B --bandwidth 1G --name before");
    let filler = "x".repeat(100_000);
    eventually("etcd is full", || etcd.try_control(&["put", "filler", &filler]).is_err());

    let request = "request A B --bandwidth 1G --name during";
    daemon.run(&format!("--wait 0s {request}")).assert_says(1, &["space exceeded"]);
    wait_for_log(&daemon, "ERROR", "etcdctl alarm disarm");
    assert!(daemon.get("/readyz").contains("space exceeded"));
    assert_eq!(daemon.metric("crm_store_writable"), Some(0.0));
    daemon.json("--max-staleness 1m show before");
    offline(&daemon, "backup --offline copy").assert_says(0, &["Wrote"]);

    for command in [&format!("compact --physical {}", revision(&etcd)), "defrag --cluster", "alarm disarm"] {
        etcd.control(command);
    }
    // The request that failed may have been stored, and a retry books it once.
    daemon.json(&format!("--wait 1m {request}"));
    assert_eq!(column(&daemon.json("list"), "name"), json!(["before", "during"]));
}
