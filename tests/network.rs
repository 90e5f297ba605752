//! Running a live network.

use rustix::process::Signal;
use serde_json::json;

use crate::harness::{Daemon, TRIANGLE, column, eventually};

fn with_two_lsps() -> Daemon {
    let daemon = Daemon::start(TRIANGLE, "");
    daemon.json("request A B --bandwidth 3G --name low");
    daemon.json("request A B --bandwidth 3G --name high --priority 1");
    daemon
}

#[test]
fn what_if_foretells_a_failure_whose_effects_survive_a_restart() {
    let mut daemon = with_two_lsps();
    let foretold = daemon.json("what-if srlg duct");
    assert_eq!(daemon.json("what-if worst --kind link")["worst"][0]["down_bps"], 3_000_000_000u64);
    assert_eq!(daemon.json("link down A-B"), foretold);
    daemon.restart();
    assert_eq!([daemon.path("high"), daemon.path("low")], ["ACB", "down"]);
    assert_eq!(column(&daemon.json("links A-B"), "state"), json!(["down", "down"]));
    assert_eq!(daemon.metric(r#"crm_reservations{state="down"}"#), Some(1.0));
    daemon.json("release high");
    assert_eq!(daemon.path("low"), "ACB");
    daemon.json("link up A-B");
    assert_eq!((&daemon.json("reoptimize")["moved"], &*daemon.path("low")), (&1.into(), "AB"));
    daemon.run("link down B-A").assert_says(1, &["did you mean \"A-B\""]);
}

#[test]
fn a_drain_lists_those_that_stay() {
    let daemon = with_two_lsps();
    daemon.run("link drain A-B").assert_says(0, &["1 moved, 1 could not leave", "low"]);
    assert_eq!(column(&daemon.json("list --link A-B"), "name"), json!(["low"]));
    assert_eq!(daemon.json("node down C")["down"], 1);
    assert_eq!(column(&daemon.json("nodes"), "state"), json!(["up", "up", "down"]));
}

#[test]
fn edits_survive_a_restart_until_the_file_changes_the_same_link() {
    let mut daemon = with_two_lsps();
    for edit in [
        "node add D",
        "link add A D --capacity 9G",
        "link add D B --capacity 9G --one-way",
        "link set A-C --from A --capacity 1G",
    ] {
        daemon.json(edit);
    }
    daemon.run("link add A D --capacity 1G").assert_says(1, &["exists already"]);
    daemon.run("link set A-D --capacity 0").assert_says(1, &["capacity"]);
    assert!(daemon.run("link set A-D --capacity 10000").err.contains("only 10 kbit/s"));
    daemon.json("link set A-D --capacity 9G");
    assert_eq!(daemon.json("link remove A-B")["moved"], 2);
    assert!(!daemon.get("/metrics").contains("link=\"A-B\""));
    daemon.restart();
    assert_eq!([daemon.path("high"), daemon.path("low")], ["ADB", "ADB"]);
    assert_eq!(column(&daemon.json("links A-C"), "capacity_bps"), json!([1_000_000_000, 4_000_000_000u64]));

    daemon.site.write("net.csv", TRIANGLE.replace("A,C,4G", "A,C,5G"));
    let reloaded = daemon.run("topology reload");
    assert!(reloaded.code == 0 && reloaded.err.contains("the file has changed \"A-C\""), "{}", reloaded.err);
    assert_eq!(daemon.json("status")["edits"], 4);
    assert_eq!(daemon.json("node remove D")["down"], 1);
    assert_eq!(daemon.json("topology reload --discard-edits")["restored"], 1);
    assert_eq!(daemon.json("status")["links"], 6);
}

#[test]
fn an_invalid_file_changes_nothing_and_a_hangup_reloads_a_valid_one() {
    let daemon = with_two_lsps();
    let before = (daemon.json("list"), daemon.json("links"));
    daemon.site.write("net.csv", "from,to,capacity\nA,B,fast\n");
    daemon.run("topology reload").assert_says(1, &["nothing has changed", "net.csv:2"]);
    assert_eq!((daemon.json("list"), daemon.json("links")), before);
    daemon.site.write("net.csv", "from,to,capacity\nA,B,5G\n");
    daemon.signal(Signal::HUP);
    eventually("the weaker is down", || daemon.path("low") == "down");
    assert_eq!(daemon.path("high"), "AB");
}

#[test]
fn a_change_to_unnamed_parallel_links_is_reported() {
    let mut daemon = Daemon::start("from,to,capacity\nA,B,1G\nA,B,2G\nA,B,3G\n", "");
    daemon.site.write("net.csv", "from,to,capacity\nA,B,2G\nA,B,3G\n");
    daemon.restart();
    assert!(daemon.site.read("log").contains("no longer 3 parallel links \"A-B\""));
}

#[test]
fn shared_backups_show_as_spare_and_a_failure_names_those_that_lose_theirs() {
    let mut daemon =
        Daemon::start("from,to,capacity\nA,B,9G\nC,D,9G\nM,N,1G\nA,M,9G\nC,M,9G\nN,B,9G\nN,D,9G", "");
    let middle = |daemon: &Daemon| {
        let link = &daemon.json("links M-N")[0];
        ["reserved_bps", "working_bps", "spare_bps"].map(|field| link[field].as_u64().unwrap() / 1_000_000)
    };
    daemon.run("request A B --bandwidth 1M --shared-backup").assert_says(2, &["--protection"]);
    daemon.json("request A B --bandwidth 600M --exclude-nodes C --protection link --shared-backup --name x");
    daemon.json("request C D --bandwidth 300M --exclude-nodes A --protection link --name y");
    assert_eq!(middle(&daemon), [900, 0, 900]);
    assert_eq!(daemon.json("amend y --bandwidth 500M --shared-backup")["shared_backup"], true);
    daemon.json("link set N-D --metric 5");
    assert_eq!(middle(&daemon), [600, 0, 600]);
    daemon.restart();
    assert_eq!(daemon.metric(r#"crm_link_spare_ratio{link="M-N",from="M",to="N"}"#), Some(0.6));
    daemon.run("what-if link A-B").assert_says(0, &["2 left unprotected", "0 -> 600M", "600M -> 0"]);
    daemon.run("link down A-B").assert_says(0, &["1 switched", "backup_changed (failure), unprotected"]);
    assert_eq!(column(&daemon.json("list --unprotected"), "name"), json!(["x", "y"]));
    assert_eq!(middle(&daemon), [600, 600, 0]);
    daemon.json("link up A-B");
    daemon.json("reoptimize x");
    eventually("both have a backup again", || daemon.json("list --unprotected") == json!([]));
    assert_eq!(daemon.json("amend y --clear protection")["shared_backup"], false);
    daemon.run("amend y --shared-backup").assert_says(1, &["needs protection"]);
}

#[test]
fn classes_constraints_and_protection_go_through_to_the_links() {
    let mut daemon = Daemon::start(
        TRIANGLE,
        "class_model = \"russian-dolls\"\nreservable = \"50%\"\n[[classes]]\nname = \"EF\"\nlimit = \"20%\"\n[[classes]]\nname = \"BE\"",
    );
    assert_eq!(
        daemon.run("--json request A B --bandwidth 2G --class EF").json(3)["refused"]["reason"],
        "class_limit"
    );
    daemon
        .run("request A B --bandwidth 1M --exclude-srlgs duct --exclude-nodes C")
        .assert_says(3, &["exclude_nodes or exclude_srlgs"]);
    let lsp = daemon.json("request A B --bandwidth 400M --class EF --two-way --protection node --name x");
    assert_eq!(json!([lsp["dscp"], lsp["mpls_tc"], lsp["backup"]["nodes"]]), json!([46, 5, ["A", "C", "B"]]));
    daemon.restart();
    assert_eq!(
        daemon.metric(r#"crm_link_class_utilization_ratio{link="A-C",from="C",to="A",class="EF"}"#),
        Some(0.2)
    );
    assert_eq!(daemon.json("link down A-B")["switched"], 1);
    assert_eq!(daemon.metric("crm_reservations_unprotected"), Some(1.0));
    daemon.run("list").assert_says(0, &["active, unprotected"]);
    daemon.run("link up A-B").assert_says(0, &["backup_changed  "]);
    daemon.run("link down A-B").assert_says(0, &["none moved", "backup_changed (failure), unprotected"]);
}
