//! Demands as static SLAs.

use serde_json::json;

use crate::harness::{Daemon, ONE_LINK, column};
use crate::optimize::TWO_WAYS;

#[test]
fn the_plan_is_what_happens_and_a_second_run_changes_nothing() {
    let daemon = Daemon::start(ONE_LINK, "");
    daemon.site.write("demands.csv", "name,from,to,bandwidth\nfirst,A,B,6G\nsecond,A,B,6G\nback,B,A,1G\n");
    let plan = daemon.run("--json apply demands.csv --dry-run").json(3);
    assert_eq!(
        (column(&plan["demands"], "outcome"), daemon.json("list")),
        (json!(["admitted", "refused", "admitted"]), json!([]))
    );
    assert_eq!(daemon.run("--json apply demands.csv").json(3)["demands"], plan["demands"]);
    let before = daemon.json("list");
    daemon
        .run("apply demands.csv")
        .assert_says(3, &["second", "has 4 Gbit/s free", "2 unchanged, 1 refused"]);
    assert_eq!(daemon.json("list"), before);
}

#[test]
fn an_edited_file_resizes_and_what_shrinks_makes_room_first() {
    let daemon = Daemon::start(ONE_LINK, "");
    daemon.site.write("demands.csv", "name,from,to,bandwidth\nold,A,B,9G\n");
    daemon.json("apply demands.csv");
    daemon.site.write("demands.csv", "name,from,to,bandwidth\nnew,A,B,6G\nold,A,B,4G\n");
    daemon.run("apply demands.csv").assert_says(0, &["1 admitted, 1 resized"]);
    daemon.site.write("demands.csv", "name,from,to,bandwidth\nold,B,A,1G\n");
    let conflict = daemon.run("apply demands.csv");
    assert!(conflict.code == 1 && conflict.out.contains("differs in source"));
    daemon.site.write("demands.csv", "name,from,to,bandwidth\ngood,B,A,1G\nbad,B,Z,1G\n");
    daemon.run("apply demands.csv").assert_says(1, &["demands.csv:3: unknown node \"Z\""]);
    assert_eq!(column(&daemon.json("list"), "bandwidth_bps"), json!([4_000_000_000u64, 6_000_000_000u64]));
}

#[test]
fn the_plan_knows_the_names_that_have_just_ended() {
    let daemon = Daemon::start(ONE_LINK, "");
    daemon.site.write("demands.csv", "name,from,to,bandwidth\nx,A,B,1G\n");
    daemon.json("apply demands.csv");
    daemon.json("release x");
    for command in ["apply demands.csv --dry-run", "apply demands.csv"] {
        let ran = daemon.run(command);
        assert!(ran.code == 1 && ran.out.contains("late retry"), "{command}: {}", ran.out);
    }
}

#[test]
fn a_demand_too_large_for_any_path_is_split_if_that_is_allowed() {
    let daemon = Daemon::start(TWO_WAYS, "");
    daemon.site.write("demands.csv", "name,from,to,bandwidth\nbig,A,B,14G\n");
    daemon
        .run("apply demands.csv")
        .assert_says(3, &["split over 2 LSPs", "With --split 2, 1 more would fit"]);
    daemon.run("apply demands.csv --split 4").assert_says(0, &["big.part2", "7G", "1 admitted"]);
    daemon.run("apply demands.csv --prune").assert_says(0, &["1 unchanged"]);
    assert_eq!(column(&daemon.json("list"), "name"), json!(["big", "big.part2"]));
    daemon.run("apply demands.csv --split 17").assert_says(2, &["16"]);
}

#[test]
fn an_atomic_file_is_booked_and_pruned_whole_or_not_at_all() {
    let mut daemon = Daemon::start(ONE_LINK, "");
    daemon.json("request B A --bandwidth 1G --name by-hand");
    daemon.site.write("demands.csv", "name,from,to,bandwidth\nold,A,B,6G\nkept,A,B,1G\n");
    daemon.json("apply demands.csv --atomic");
    daemon.restart();
    daemon.site.write("other.csv", "name,from,to,bandwidth\nby-hand,B,A,1G\n");
    assert_eq!(daemon.json("apply other.csv --prune")["released"], 0);
    let before = daemon.json("list");
    daemon.site.write("demands.csv", "name,from,to,bandwidth\nkept,A,B,2G\nnew,A,B,8G\nback,B,A,10G\n");
    let refused = daemon.run("--json apply demands.csv --atomic --prune").json(3);
    assert_eq!(column(&refused["demands"], "outcome"), json!(["skipped", "skipped", "refused"]));
    assert_eq!((&refused["released"], daemon.json("list")), (&json!(0), before.clone()));

    daemon.site.write("demands.csv", "name,from,to,bandwidth\nkept,A,B,2G\nnew,A,B,8G\n");
    let plan = daemon.json("apply demands.csv --atomic --prune --dry-run");
    assert_eq!((&plan["released_names"], daemon.json("list")), (&json!(["old"]), before));
    assert_eq!(daemon.json("apply ./demands.csv --atomic --prune")["demands"], plan["demands"]);
    assert_eq!(column(&daemon.json("list"), "name"), json!(["by-hand", "kept", "new"]));
    daemon.run("apply - --prune").assert_says(2, &["--set"]);
}

#[test]
fn the_columns_are_terms_of_the_reservations() {
    let daemon = Daemon::start(TWO_WAYS, "");
    let rows = "name,from,to,bandwidth,start,duration,via,diverse_from,protection,shared_backup,reverse_bandwidth\n\
                one,A,B,1G,,,,two,,,\ntwo,A,B,1G,,,C,,,,\nlater,A,B,1G,+2h,1h,,,,,\nsafe,A,B,1G,,,,,link,yes,\nboth,A,C,1G,,,,,,,2G\n";
    daemon.site.write("demands.csv", rows);
    assert_eq!(daemon.json("apply demands.csv")["admitted"], 5);
    assert_eq!([daemon.path("one"), daemon.path("two")], ["AB", "ACB"]);
    let [later, safe, both] = ["later", "safe", "both"].map(|name| daemon.json(&format!("show {name}")));
    assert_eq!(
        json!([later["state"], safe["shared_backup"], both["reverse_bandwidth_bps"]]),
        json!(["scheduled", true, 2_000_000_000])
    );
    assert_eq!(daemon.json("apply demands.csv")["unchanged"], 5);
}
