//! Sweeps over parameters, the verdicts on claims, and the measures of elastic flows.

use serde_json::json;

use super::simulate;
use crate::harness::{Site, column};

#[test]
fn each_value_of_a_sweep_gives_what_it_gives_when_typed_in_place() {
    let site = Site::new();
    for (flag, base, sweep, typed) in [
        ("scheme", "min-hop", "scheme.update=0s,9m", "min-hop:update=9m"),
        ("scheme", "cbr:paths=5", "scheme.paths=4,1", "cbr:paths=1"),
        ("arrivals", "poisson", "arrivals.shape=1,0.4", "weibull:shape=0.4"),
        ("traffic", "flows", "traffic.latency=1s,3ms", "flows:latency=3ms"),
        ("topology", "random:6", "topology.size=6,8", "random:8"),
        ("capacity", "5M", "capacity=5M,3M", "3M"),
        ("failures", "link:every=1h:repair=1m", "failures.every=1h,1m", "link:every=1m:repair=1m"),
    ] {
        site.write("s.toml", "topology = 'random:6'\ncapacity = '5M'\nloads = [0.8]\nrequests = 400");
        let [swept, alone] = [format!("{base} --sweep {sweep}"), typed.to_owned()]
            .map(|rest| simulate(&site, &format!("s.toml --{flag} {rest}"), "bandwidth_blocking"));
        assert!(swept[1] == alone[0] && swept[0] != swept[1], "{sweep}: {swept:?} against {alone:?}");
    }
}

#[test]
fn a_sweep_or_a_failure_that_makes_no_sense_is_refused_before_it_runs() {
    for (arguments, part) in [
        ("--sweep update=1s", "scheme.update"),
        ("--sweep scheme.phi=1", "none of the schemes"),
        ("--sweep scheme.update=1s,soon", "at \"soon\""),
        ("--sweep traffic.latncy=1s", "did you mean \"latency\""),
        ("--sweep capacity=1M,1M", "twice"),
        ("--sweep alpha=1,-1", "alpha"),
        ("--failures link:name=n0-n11:at=1s", "n0-n11"),
        ("--failures link:every=1s", "repair=2m"),
        ("--failures link:every=1us:repair=1s", "failures, and the limit"),
        ("--failures node:at=1s --traffic elastic", "elastic flows have none"),
    ] {
        Site::new()
            .run(&format!("simulate --topology torus:3x3 --load 1 {arguments}"))
            .assert_says(2, &[part]);
    }
}

/// With one candidate, a localized scheme has no way round a full link, and nothing to choose.
const CLAIMS: &str = r#"
topology = "torus:3x3"
capacity = "10M"
schemes = ["optimal", "cbr:paths=1", "psr:paths=1"]
loads = [0.4]
sweep = "arrivals.shape=1,0.3"
requests = 3000
seeds = 4
claims = [
  { text = "a choice of paths helps", scheme = "optimal", below = "cbr:paths=1" },
  { text = "it does not", scheme = "optimal", above = "cbr:paths=1" },
  { text = "the best of two stands for both", scheme = ["psr:paths=1", "optimal"], below = "cbr:paths=1" },
  { text = "with one path the chooser matters", scheme = "psr:paths=1", below = "cbr:paths=1" },
  { text = "bursts hurt", scheme = "cbr:paths=1", trend = "rises" },
  { text = "detours double the length", measure = "mean_hops", scheme = "optimal", above = "cbr:paths=1", by = "100%" },
]
"#;

#[test]
fn claims_get_the_verdicts_that_theory_gives_unless_the_runs_cannot_support_one() {
    let site = Site::new();
    site.write("s.toml", CLAIMS);
    let verdicts = |flags: &str| {
        column(
            &site.run(&format!("--json simulate s.toml {flags}")).json(0)["experiments"][0]["claims"],
            "verdict",
        )
    };
    let (yes, no, open) = ("reproduced", "not reproduced", "cannot tell");
    assert_eq!(verdicts(""), json!([yes, no, yes, open, yes, no]));
    for flags in ["--seeds 2 --requests 1000", "--warmup 0 --requests 500"] {
        assert_eq!(verdicts(flags), json!([open, open, open, open, open, open]), "{flags}");
    }
    site.write("s.toml", CLAIMS.replace("above = \"cbr:paths=1\" }", "above = \"dar\" }"));
    site.run("simulate s.toml").assert_says(1, &["s.toml:11", "does not run \"dar\""]);
}

#[test]
fn network_throughput_is_the_offered_load_until_the_link_is_full() {
    let site = Site::new();
    site.write("link.csv", "from,to\nA,B\n");
    let arguments =
        "--topology link.csv --capacity 1M --traffic elastic --scheme min-hop --load 0.5,2 --requests 6000";
    let carried = simulate(&site, arguments, "network_throughput");
    assert!((carried[0] - 0.5).abs() < 0.04 && (0.85..1.03).contains(&carried[1]), "{carried:?}");
}

#[test]
fn a_busy_servers_flows_are_slower_than_its_clients() {
    let arguments = "--topology lattice:1x2 --capacity 1M --traffic elastic:servers=1:spell=1s --scheme min-hop --load 0.4 --requests 2000";
    let [servers, all, clients] = ["server_throughput_bps", "throughput_bps", "client_throughput_bps"]
        .map(|measure| simulate(&Site::new(), arguments, measure)[0]);
    assert!(servers < all && all < clients, "{servers} {all} {clients}");
}
