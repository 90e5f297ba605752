//! Demands as static SLAs.

use serde_json::json;

use crate::harness::{Daemon, ONE_LINK, column};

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
