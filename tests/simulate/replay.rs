//! Failures during a run, and traces that a daemon has recorded.

use std::fs;

use rustix::process::Signal;
use serde_json::{Value, json};

use super::simulate;
use crate::harness::{Daemon, Site, eventually};

const RING: &str = "from,to,capacity,delay\nA,B,10M,1ms\nA,C,10M,1ms\nC,B,10M,1ms\n";

fn outcomes(site: &Site) -> Vec<String> {
    site.read("log.csv").lines().skip(1).map(String::from).collect()
}

#[test]
fn a_lone_link_blocks_for_the_share_of_time_that_it_is_down() {
    // Failures that last d and come every m on average leave it up for exp(-d / m) of the time.
    let site = Site::new();
    site.write("link.csv", "from,to\nA,B\n");
    let arguments = "--topology link.csv --capacity 1G --traffic flows:holding=1s --rate 1 --requests 20000 \
                     --warmup 10 --failures link:every=10s:repair=3s";
    let blocked = simulate(&site, arguments, "flow_blocking")[0];
    assert!((blocked - (1.0 - (-0.3f64).exp())).abs() < 0.02, "{blocked}");
}

#[test]
fn a_failure_moves_what_fits_and_the_rest_returns_when_there_is_room() {
    let site = Site::new();
    site.write("net.csv", RING);
    // `y` is left down by the failure, and takes the room that `z` gives up before `late` can.
    let trace = "time (s),action,name,from,to,bandwidth,link\n0,reserve,x,A,B,3M\n1,reserve,y,A,B,6M\n2,reserve,z,A,C,5M\n\
                 3,down,,,,,A-B\n4,release,z\n5,reserve,late,A,C,2M\n6,up,,,,,A-B\n7,reserve,last,A,B,9M\n";
    site.write("t.csv", trace);
    let runs = site
        .run("--json simulate --topology net.csv --trace t.csv --scheme min-hop --decisions log.csv")
        .json(0);
    let counts = ["failures", "lsps_hit", "lsps_down"].map(|count| &runs["runs"][0][count]);
    assert_eq!(json!(counts), json!([1, 2, 1]));
    assert_eq!(outcomes(&site)[3..], ["late,bandwidth,,", "last,admitted,9000000,A-B"]);
    site.write("t.csv", trace.replace("A-B", "A-D"));
    site.run("simulate --topology net.csv --trace t.csv").assert_says(2, &["at 3s", "A-D"]);
}

#[test]
fn a_daemons_recording_replays_to_the_decisions_that_it_made() {
    let mut daemon = Daemon::start(
        RING,
        "topology = 'net.csv'\nrecord = 'week.csv'\nscheme = 'min-hop'\nreservable = '90%'",
    );
    let mut decided = Vec::new();
    for command in [
        "request A B --bandwidth 6M --name one --owner acme",
        "request A B --bandwidth 1M --name dry --dry-run",
        "request A B --bandwidth 10M --name large",
        "request A B --bandwidth 1M --name round --exclude-links A-B --duration 1h",
        "resize one --owner acme --bandwidth 9M",
        "request A B --bandwidth 1M --name pushed",
        "release pushed",
        "link down A-C",
        "request A B --bandwidth 1M --name cut",
        "request A B --bandwidth 2M --name urgent --setup-priority 1",
        "link up A-C",
        "renew round --duration 2h",
        "request C B --calls 5 --latency 100ms --name calls",
    ] {
        let answer: Value =
            serde_json::from_str(&daemon.run(&format!("--json {command}")).out).expect(command);
        if command.starts_with("request") && !command.ends_with("--dry-run") {
            let links = answer["links"].as_array().into_iter().flatten().filter_map(Value::as_str);
            decided.push(Vec::from_iter(links).join(" > "));
        }
    }
    daemon.signal(Signal::TERM);
    daemon.wait();
    let replay = daemon.site.run("--json simulate --config crm.toml --trace week.csv --decisions log.csv");
    assert!(replay.json(0)["runs"][0]["failures"] == 1 && replay.err.is_empty(), "{}", replay.err);
    let replayed =
        Vec::from_iter(outcomes(&daemon.site).iter().map(|row| row.rsplit(',').next().unwrap().to_owned()));
    assert_eq!(replayed, decided);
    // Once A-C is back, `one`, which `urgent` has preempted, fills C-B.
    assert_eq!(decided, ["A-B", "", "A-C > C-B", "A-C > C-B", "", "A-B", "A-C > A-B"]);
}

#[test]
fn a_recording_goes_on_after_a_crash_and_a_new_one_begins_with_what_is_booked() {
    let mut daemon = Daemon::start(RING, "record = 'week.csv'");
    let has = |daemon: &Daemon, text: &str| {
        fs::read_to_string(daemon.site.path("week.csv")).is_ok_and(|rows| rows.contains(text))
    };
    daemon.json("request A B --bandwidth 1M --name old");
    eventually("the request is recorded", || has(&daemon, ",reserve,old,"));
    daemon.site.write("week.csv", daemon.site.read("week.csv") + "1790000000.0,reserve,torn,A,B,1");
    daemon.restart();
    daemon.json("link drain A-C");
    eventually("the drain is recorded", || has(&daemon, ",drain,"));
    assert!(!has(&daemon, "torn") && !has(&daemon, ",existing,"));

    fs::rename(daemon.site.path("week.csv"), daemon.site.path("last-week.csv")).unwrap();
    eventually("a new file has begun", || {
        daemon.json("renew old --duration 1h");
        has(&daemon, ",existing,old,A,B,1000000,")
    });
    assert!(has(&daemon, ",drain,"));
}

#[test]
fn a_daemon_records_into_no_other_kind_of_file() {
    let site = Site::new();
    site.write("net.csv", RING);
    site.run("serve --topology net.csv --listen 0 --http 0 --record net.csv")
        .assert_says(1, &["net.csv", "move it away"]);
    assert_eq!(site.read("net.csv"), RING);
}
