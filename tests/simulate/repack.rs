//! Repacking in the simulator.

use serde_json::json;

use crate::harness::{Site, column};

const TORUS: &str = "--topology torus:5x5 --capacity 40M --load 1.1 --requests 8000 --warmup 4000";

#[test]
fn repacking_keeps_the_default_scheme_from_collapsing() {
    let results = Site::new().run(&format!("--json simulate {TORUS} --sweep repack=false,true")).json(0);
    let [plain, repacked] = [0, 1].map(|run| &results["runs"][run]);
    let blocked = [plain, repacked].map(|run| run["bandwidth_blocking"].as_f64().unwrap());
    assert!(blocked[1] < 0.75 * blocked[0], "{blocked:?}");
    assert!(plain["moves_per_request"].is_null() && repacked["moves_per_request"].as_f64().unwrap() > 0.1);
}

#[test]
fn moves_between_the_rows_of_a_trace_keep_to_their_rate_and_are_in_every_output() {
    let site = Site::new();
    site.write("net.csv", "from,to,capacity\nA,B,10M\nA,C,10M\nC,B,10M\n");
    // Three LSPs go round the first, which ends at 10 s. At one move in 4 s, two are back when the last request comes.
    let detoured: String = (1..=3).map(|second| format!("{second}s,x{second},A,B,1M,1h\n")).collect();
    site.write(
        "t.csv",
        format!("time,name,from,to,bandwidth,duration\n0s,first,A,B,10M,10s\n{detoured}16s,last,B,A,1M,1s\n"),
    );
    let command = "simulate --topology net.csv --trace t.csv --repack-rate 0.25";
    let first = site.run(&format!("--json {command} --csv r.csv --report r.html")).json(0);
    assert_eq!(column(&first["runs"], "moves_per_request"), json!([0.4]));
    site.run(command).assert_says(0, &["Moves a request", "0.40", "up to 0.25 moves a second"]);
    assert!(
        site.read("r.csv").contains("moves_per_request") && site.read("r.html").contains("Moves a request")
    );
    assert_eq!(site.run("--json simulate r.csv").json(0), first);
}

#[test]
fn a_setting_that_cannot_be_run_is_named() {
    let site = Site::new();
    site.write("s.toml", "repack_rate = 0");
    for (flags, code, part) in [
        ("--repack-rate 0", 2, "from 0.001 to 10000"),
        ("--repack --traffic elastic --scheme min-hop", 2, "elastic flows have none"),
        ("s.toml", 1, "repack_rate: 0 is not from 0.001 to 10000"),
    ] {
        site.run(&format!("simulate {TORUS} {flags}")).assert_says(code, &[part]);
    }
}
