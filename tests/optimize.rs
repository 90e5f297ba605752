//! Carrying more on the same network.

use serde_json::json;

use crate::harness::{Daemon, column};

pub(crate) const TWO_WAYS: &str = "from,to,capacity\nA,B,10G\nA,C,10G\nC,B,10G\n";

/// With 8G on A-B, and nothing on the other way.
pub(crate) fn crowd(daemon: &Daemon) {
    daemon.json("link drain A-C");
    for (name, rate) in [("small", "1G"), ("large", "4G"), ("middle", "3G")] {
        daemon.json(&format!("request A B --name {name} --bandwidth {rate}"));
    }
    daemon.json("link up A-C");
}

#[test]
fn the_plan_of_a_dry_run_is_what_then_happens() {
    let daemon = Daemon::start(TWO_WAYS, "");
    crowd(&daemon);
    let (before, plan) = (daemon.json("list"), daemon.json("reoptimize --dry-run"));
    assert_eq!(json!([plan["peak_before"], plan["peak_after"], plan["moved"]]), json!([0.8, 0.4, 1]));
    assert!((plan["lower_bound"].as_f64().unwrap() - 0.4).abs() < 1e-6);
    daemon
        .run("reoptimize --dry-run")
        .assert_says(0, &["large", "A > C > B", "from 80.00% to 40.00%", "dry run"]);
    assert_eq!(
        column(&daemon.json("reoptimize small --dry-run")["moves"], "new_nodes"),
        json!([["A", "C", "B"]])
    );
    assert_eq!(daemon.json("reoptimize --max-moves 0")["peak_after"], 0.8);
    assert_eq!(daemon.json("list"), before);

    let done = daemon.json("reoptimize --max-moves 5");
    assert_eq!(json!([done["moves"], done["peak_after"], done["skipped"]]), json!([plan["moves"], 0.4, 0]));
    assert_eq!([daemon.path("large"), daemon.path("middle")], ["ACB", "AB"]);
    daemon.run("reoptimize").assert_says(0, &["With 0 moves, the peak utilisation stays at 40.00%"]);
    daemon.run("reoptimize --target 70").assert_says(2, &["70%"]);
    daemon.run("reoptimize nobody --dry-run").assert_says(1, &["nobody"]);
}

#[test]
fn a_refusal_offers_to_make_room_and_the_request_can_ask_for_that() {
    let daemon = Daemon::start(TWO_WAYS, "");
    crowd(&daemon);
    let request = "request A B --name new --bandwidth 5G --max-hops 1";
    daemon.run(request).assert_says(3, &["--make-room, which moves 1 LSP"]);
    assert_eq!(column(&daemon.json(&format!("{request} --make-room"))["moved"], "name"), json!(["middle"]));
    assert_eq!(daemon.json(request)["nodes"], json!(["A", "B"]));
    daemon.run("resize new --bandwidth 6G").assert_says(3, &["--make-room"]);
    assert_eq!(
        column(&daemon.json("resize new --bandwidth 6G --make-room")["moved"], "name"),
        json!(["small"])
    );
    assert_eq!(
        column(&daemon.json("amend new --bandwidth 10G --make-room")["moved"], "name"),
        json!(["large"])
    );
}
