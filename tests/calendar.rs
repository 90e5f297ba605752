//! Amendments, availability and maintenance windows, from the command line.

use serde_json::json;

use crate::harness::{Daemon, ONE_LINK, column, eventually};

const TRIANGLE: &str = "from,to,capacity,delay\nA,B,10G,9ms\nA,C,10G,1ms\nC,B,10G,1ms\n";

#[test]
fn amend_changes_only_what_is_given_and_the_first_request_is_still_a_safe_retry() {
    let mut daemon = Daemon::start(TRIANGLE, "");
    let first = "request A B --calls 10 --jitter 50ms --start +2h --duration 1h --name x";
    let start = daemon.json(first)["start"].clone();
    daemon.json("amend x --codec g729 --priority 2 --exclude-links A-B");
    daemon.restart();
    let amended = daemon.json("amend x --clear jitter --until-released --revision 2");
    assert_eq!(
        [
            &amended["traffic"]["calls"],
            &amended["traffic"]["codec"],
            &amended["nodes"],
            &amended["hold_priority"]
        ],
        [&json!(10), &json!("g729"), &json!(["A", "C", "B"]), &json!(2)]
    );
    assert_eq!(
        [&amended["bounds"]["jitter_seconds"], &amended["end"], &amended["start"]],
        [&json!(null), &json!(null), &start]
    );
    assert_eq!(daemon.json(first)["revision"], 3);

    daemon.run("amend x --priority 1 --revision 2").assert_says(1, &["at revision 3, not 2"]);
    daemon.run("amend x --bandwidth 11G").assert_says(3, &["admitted with --bandwidth 10G"]);
    daemon.run("amend x --clear latancy").assert_says(1, &["did you mean \"latency\""]);
    daemon.run("amend x").assert_says(2, &["at least one term"]);
    daemon.json("amend x --clear exclude-links --protection link --dry-run");
    assert_eq!(daemon.json("show x")["revision"], 3);
}

#[test]
fn availability_and_a_refusal_say_when_there_is_room() {
    let daemon = Daemon::start(ONE_LINK, "");
    daemon.json("request A B --bandwidth 8G --start 2091-05-01T09:00Z --duration 1h");
    let periods = &daemon.json("availability A B --start 2091-05-01T00:00Z --duration 1d")["periods"];
    assert_eq!(
        column(periods, "bandwidth_bps"),
        json!([10_000_000_000u64, 2_000_000_000u64, 10_000_000_000u64])
    );
    assert_eq!(
        column(periods, "end"),
        json!(["2091-05-01T09:00:00Z", "2091-05-01T10:00:00Z", "2091-05-02T00:00:00Z"])
    );
    daemon
        .run("request A B --bandwidth 5G --start 2091-05-01T08:30Z --duration 1h")
        .assert_says(3, &["--start 2091-05-01T10:00:00Z"]);

    let end = daemon.json("request B A --bandwidth 8G --duration 1h")["end"].clone();
    assert_eq!(
        daemon.run("--json request B A --bandwidth 5G").json(3)["refused"]["counter_offer"]["start"],
        end
    );
}

#[test]
fn a_maintenance_window_survives_a_restart_and_closes_its_link_only_for_its_time() {
    let mut daemon = Daemon::start(TRIANGLE, "cost = 'metric'");
    daemon.json("request A B --bandwidth 1G --name free");
    daemon.json("request A B --bandwidth 1G --name pinned --path A,B");
    let add = "maintenance add works --links A-B --start +30d --duration 4h";
    let plan = daemon.json(&format!("{add} --dry-run"));
    assert_eq!(
        [column(&plan["affected"], "name"), column(&plan["stuck"], "name")],
        [json!(["free", "pinned"]), json!(["pinned"])]
    );
    assert_eq!(daemon.json("maintenance list"), json!([]));
    let added = daemon.json(add);
    daemon.restart();
    assert_eq!(daemon.json(add)["start"], added["start"]);
    daemon.run(&add.replace("+30d", "+31d")).assert_says(1, &["another maintenance"]);
    daemon.run("show pinned").assert_says(0, &["Conflict", "maintenance \"works\""]);
    daemon
        .run("request A B --bandwidth 1G --path A,B")
        .assert_says(3, &["Refused (maintenance)", "\"works\""]);
    daemon.json("request A B --bandwidth 1G --path A,B --start +31d");
    daemon
        .run("maintenance add other --links A-Z --start +1h --duration 1h")
        .assert_says(1, &["unknown link"]);
    daemon.json("maintenance remove works");
    assert_eq!(daemon.json("show pinned")["conflict"], json!(null));

    daemon.json("maintenance add now --links A-B --start +0s --duration 1h");
    assert_eq!(
        (daemon.path("free"), &daemon.json("show pinned")["state"]),
        ("ACB".to_owned(), &json!("down"))
    );
    assert_eq!(daemon.json("links")[0]["state"], "down");
    assert!(daemon.run("link up A-B").err.contains("stays down while it is closed for maintenance"));
    daemon.json("maintenance add brief --links A-B --start +0s --duration 2s");
    daemon.json("maintenance remove now");
    eventually("both are back", || {
        daemon.path("free") == "AB" && daemon.json("show pinned")["state"] == "active"
    });
}
