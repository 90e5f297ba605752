//! Waypoints, diversity, alternatives and a bandwidth for the way back, from the command line.

use serde_json::json;

use crate::harness::{Daemon, ONE_LINK, TRIANGLE, column, eventually};

/// The shortest path, ABCZ, leaves no second one. ABFGZ and ADECZ are disjoint.
const TRAP: &str =
    "from,to,capacity\nA,B,9G\nB,C,9G\nC,Z,9G\nA,D,9G\nD,E,9G\nE,C,9G\nB,F,9G\nF,G,9G\nG,Z,9G\n";

fn sorted_paths(daemon: &Daemon) -> [String; 2] {
    let mut paths = ["a", "b"].map(|name| daemon.path(name));
    paths.sort();
    paths
}

#[test]
fn a_diverse_request_moves_the_one_that_traps_it_also_when_planned_off_the_writer() {
    for config in ["", "writer_steps = 1"] {
        let mut daemon = Daemon::start(TRAP, config);
        daemon.json("request A Z --bandwidth 1G --name a");
        let answer = daemon.json("request A Z --bandwidth 1G --name b --diverse-from a --diversity node");
        assert_eq!(
            (column(&answer["moved"], "name"), &answer["diversity"]["holds"]),
            (json!(["a"]), &json!(true))
        );
        daemon.restart();
        assert_eq!(sorted_paths(&daemon), ["ABFGZ", "ADECZ"]);
        daemon.run("show a").assert_says(0, &["from b by node, strict: holds"]);
    }
}

#[test]
fn whether_diversity_holds_is_shown_on_both_and_an_amendment_changes_just_the_mode() {
    let daemon = Daemon::start(TRIANGLE, "");
    daemon.json("request A B --bandwidth 1G --name a");
    daemon.json("request A B --bandwidth 1G --name b --diverse-from a --diversity srlg");
    daemon.json("link down A-B");
    assert_eq!(daemon.path("a"), "down");
    daemon.json("amend b --diversity-mode best-effort");
    eventually("a is up", || daemon.path("a") == "ACB");
    let peer = json!({
        "name": "b", "owner": "", "kind": "srlg", "mode": "best-effort", "holds": false,
        "shared": { "kind": "link", "name": "A-C" },
    });
    assert_eq!(daemon.json("list")[0]["diversity"], json!({ "holds": false, "peers": [peer] }));
    daemon.run("list").assert_says(0, &["active, not diverse"]);
    daemon.run("amend b --diversity-mode strict").assert_says(3, &["must keep apart from \"a\""]);
    daemon.json("amend b --clear diverse-from");
    assert_eq!(daemon.json("show a")["diversity"], json!(null));
}

#[test]
fn a_pair_is_booked_together_or_not_at_all() {
    let daemon = Daemon::start(TRAP, "writer_steps = 1");
    let pair = "request A Z --bandwidth 1G --name a --with-diverse b";
    daemon.run(&format!("{pair} --with-diverse c")).assert_says(3, &["that is for \"b\""]);
    daemon.json(&format!("{pair} --dry-run"));
    assert_eq!(daemon.json("list"), json!([]));
    for _ in 0..2 {
        assert_eq!(daemon.json(pair)["with_diverse"][0]["diversity"]["holds"], true);
        assert_eq!(sorted_paths(&daemon), ["ABFGZ", "ADECZ"]);
    }
    let other = daemon.json("request A B --bandwidth 1G --with-diverse d,F,Z --diversity node");
    assert_eq!(other["with_diverse"][0]["nodes"], json!(["F", "G", "Z"]));
}

#[test]
fn waypoints_are_booked_and_amended_and_a_dry_run_lists_alternatives() {
    let daemon = Daemon::start(TRAP, "");
    assert_eq!(
        daemon.json("request A Z --bandwidth 1G --name a --via E")["constraints"]["via"],
        json!(["E"])
    );
    daemon.json("amend a --via C,F");
    assert_eq!(daemon.path("a"), "ADECBFGZ");
    let listed = daemon.json("request A Z --bandwidth 1G --via C --dry-run --alternatives 16");
    let hops =
        listed["alternatives"].as_array().unwrap().iter().map(|one| one["links"].as_array().unwrap().len());
    assert_eq!(Vec::from_iter(hops), [3, 4, 7]);
}

#[test]
fn the_way_back_has_a_bandwidth_of_its_own_through_resize_and_restart() {
    let mut daemon = Daemon::start(ONE_LINK, "");
    let reserved = |daemon: &Daemon| column(&daemon.json("links"), "reserved_bps");
    daemon
        .run("request A B --bandwidth 8k --reverse-bandwidth 1k --name x")
        .assert_says(0, &["and 1 kbit/s back"]);
    daemon.json("resize x --bandwidth 9k");
    assert_eq!(daemon.json("resize x --reverse-bandwidth 2k")["reverse_bandwidth_bps"], 2_000);
    daemon.restart();
    assert_eq!(reserved(&daemon), json!([9_000, 2_000]));
    daemon.json("amend x --clear reverse-bandwidth");
    assert_eq!(reserved(&daemon), json!([9_000, 9_000]));
    daemon.json("amend x --reverse-bandwidth 3k");
    daemon.json("amend x --clear two-way");
    assert_eq!(reserved(&daemon), json!([9_000, 0]));
    daemon.run("resize x --reverse-bandwidth 2k").assert_says(1, &["is for a two-way"]);
    daemon.run("resize x").assert_says(2, &["--bandwidth"]);
}

#[test]
fn mistakes_in_these_flags_are_named() {
    let daemon = Daemon::start(TRAP, "");
    daemon.json("request A Z --bandwidth 1G --name a --owner zenith");
    for (flags, status, words) in [
        ("--diverse-from a", 1, "there is no reservation \"a\""),
        ("--diversity node", 2, "need --diverse-from"),
        ("--with-diverse b,A", 2, "NAME,FROM,TO"),
        ("--alternatives 3", 2, "--dry-run"),
        ("--alternatives 17 --dry-run", 2, "1..=16"),
        ("--via Q", 1, "unknown node \"Q\""),
        ("--path-nodes A,E,Z", 3, "\"A\" and \"E\" are not adjacent"),
    ] {
        daemon.run(&format!("request A Z --bandwidth 1G {flags}")).assert_says(status, &[words]);
    }
}
