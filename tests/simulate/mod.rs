//! The simulator, against theory and against an independent simulator's figures.

mod outputs;
mod repack;
mod replay;
mod sweeps;
mod tables;

use std::fs;

use serde_json::{Value, json};

use crate::harness::{Ran, Site, column, repository};

fn simulate(site: &Site, arguments: &str, measure: &str) -> Vec<f64> {
    let runs = &site.run(&format!("--json simulate {arguments}")).json(0)["runs"];
    column(runs, measure).as_array().unwrap().iter().map(|value| value.as_f64().unwrap()).collect()
}

#[test]
fn one_link_agrees_with_erlang_b() {
    let site = Site::new();
    site.write("link.csv", "from,to\nA,B\n");
    let arguments = "--topology link.csv --capacity 20M --traffic flows:size=1M --load 0.8,1.2 --requests 300000 --warmup 1000";
    let [blocking, used] =
        ["flow_blocking", "mean_link_load"].map(|measure| simulate(&site, arguments, measure));
    for (place, erlangs) in [16.0, 24.0].into_iter().enumerate() {
        let expected =
            (1..=20).fold(1.0, |last, circuits| erlangs * last / (f64::from(circuits) + erlangs * last));
        assert!((blocking[place] - expected).abs() < 0.004, "{blocking:?} against {expected}");
        assert!((used[place] - erlangs * (1.0 - expected) / 20.0).abs() < 0.01, "{used:?}");
    }
}

#[test]
fn elastic_flows_on_one_link_agree_with_processor_sharing() {
    // With the peak at the link's rate this is M/M/1-PS: it is busy for half of the time, and no flow starves.
    let site = Site::new();
    site.write("link.csv", "from,to\nA,B\n");
    let arguments = "--topology link.csv --capacity 1M --traffic elastic:starve=20k --scheme min-hop --load 0.5,2 --requests 30000";
    let [used, starved] =
        ["mean_link_load", "bandwidth_blocking"].map(|measure| simulate(&site, arguments, measure));
    assert!((used[0] - 0.5).abs() < 0.02 && starved[0] == 0.0, "{used:?} {starved:?}");
    // At twice the capacity, half of the bits cannot be delivered.
    assert!(used[1] > 0.99 && (starved[1] - 0.5).abs() < 0.04, "{used:?} {starved:?}");
}

#[test]
fn the_torus_is_near_the_figures_of_an_independent_simulator() {
    let schemes = "widest-shortest,widest-shortest:update=30s,cbr,dplra";
    let got = simulate(
        &Site::new(),
        &format!("--topology torus:7x7 --scheme {schemes} --load 1.2 --requests 150000 --warmup 50000"),
        "bandwidth_blocking",
    );
    assert!(
        got.iter().zip([0.405, 0.222, 0.239, 0.222]).all(|(got, expected)| (got - expected).abs() < 0.015),
        "{got:?}"
    );
}

#[test]
fn priced_carries_nearly_the_fluid_limit_and_blocks_nothing_at_light_load() {
    let got = simulate(
        &Site::new(),
        "--topology torus:7x7 --scheme priced --load 0.7,1,1.2 --requests 150000 --warmup 50000",
        "bandwidth_blocking",
    );
    assert!(got[0] == 0.0 && 1.0 - got[1] >= 0.94 && (1.0 - got[2]) / 0.9 >= 0.94, "{got:?}");
}

#[test]
fn threads_change_no_output_and_schemes_see_the_same_requests() {
    let site = Site::new();
    let arguments = "--json simulate --topology random:12 --capacity 10M --traffic mixed --scheme dar --scheme optimal --load 0.5,0.9 --requests 4000 --seeds 3";
    let [one, four] = [1, 4].map(|threads| {
        site.run(&format!("{arguments} --threads {threads} --csv {threads}.csv --report {threads}.html"))
            .json(0)
    });
    assert!(
        one == four && site.read("1.csv") == site.read("4.csv") && site.read("1.html") == site.read("4.html")
    );
    let offered = |run: &Value| column(&run["blocking_by_length"], "requests");
    assert!(
        offered(&one["runs"][0]) == offered(&one["runs"][1])
            && one["runs"][2]["flow_blocking_ci95"].as_f64() > Some(0.0)
    );
    assert_ne!(one, site.run(&format!("{arguments} --seed 9")).json(0));
}

#[test]
fn a_title_stays_text_in_the_report_and_in_csv() {
    let site = Site::new();
    site.write(
        "s.toml",
        "topology = \"torus:3x3\"\nloads = [0.5]\nrequests = 100\n[[experiments]]\ntitle = \"=1+<script>\"",
    );
    site.run("simulate s.toml --report r.html --csv r.csv").assert_says(0, &["optimal"]);
    let (page, table) = (site.read("r.html"), site.read("r.csv"));
    assert!(
        page.contains("=1+&lt;script&gt;")
            && !page.contains("<script")
            && page.matches("<svg").count() == 4
            && !page.contains("NaN")
    );
    assert!(table.contains("\n'=1+<script>,optimal,0.5,"), "{table}");
}

#[test]
fn another_topology_runs_each_distinct_experiment_once_under_a_true_title() {
    let site = Site::new();
    let experiments = "[[experiments]]\ntitle = 'Torus'\ntopology = 'torus:3x3'\n\
                       [[experiments]]\ntitle = 'Random'\ntopology = 'random:9'\n\
                       [[experiments]]\ntitle = 'Bursts'\narrivals = 'weibull'";
    site.write("s.toml", format!("loads = [0.5]\nrequests = 100\n{experiments}"));
    let runs = &site.run("--json simulate s.toml --topology lattice:2x2").json(0)["runs"];
    assert_eq!(column(runs, "experiment"), json!(["lattice:2x2", "Bursts, run on lattice:2x2"]));
}

#[test]
fn a_scenario_copied_from_a_page_is_told_what_it_picked_up() {
    for (text, cause) in
        [("title =\u{a0}'A'", "no-break space"), ("```toml\ntitle = 'A'\n```", "Markdown fence")]
    {
        let site = Site::new();
        site.write("s.toml", text);
        site.run("simulate s.toml").assert_says(1, &["s.toml:1", cause]);
    }
}

#[test]
fn a_unit_in_full_width_brackets_is_read() {
    let site = Site::new();
    site.write("t.csv", "time \u{ff08}ms\u{ff09},from,to,bandwidth\n0,n0,n1,1M\n500,n1,n0,1M\n");
    assert_eq!(simulate(&site, "--topology lattice:2x2 --trace t.csv", "rate_per_second"), [4.0]);
}

#[test]
fn a_sweep_that_makes_no_sense_is_refused_before_it_runs() {
    for (arguments, code, part) in [
        ("--load 1 --scheme cbrr", 2, "did you mean \"cbr\""),
        ("--load 1 --scheme cbr:updat=3s", 2, "unknown option"),
        ("--load -1", 2, "over zero"),
        ("--load 1,1", 2, "given twice"),
        ("", 2, "--load"),
        ("--load 1 --requests 10 --warmup 10", 2, "leaves none"),
        ("--load 1 --traffic elastic --scheme cbr", 2, "never refused"),
        ("--load 50 --traffic elastic:starve=1", 2, "at least 1%"),
        ("--load 1 --capacity 400G", 2, "flows at once"),
        ("--load 1 --requests 1e10 --report missing/r.html", 1, "cannot write missing/r.html"),
    ] {
        Site::new().run(&format!("simulate --topology torus:7x7 {arguments}")).assert_says(code, &[part]);
    }
}

#[test]
fn every_scenario_runs() {
    let scenarios: Vec<_> = fs::read_dir(repository().join("config/scenarios"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert!(scenarios.len() >= 5);
    for scenario in scenarios {
        let runs =
            Ran::of(Site::new().command("--json simulate --requests 40 --seeds 1").arg(&scenario)).json(0);
        assert!(runs["runs"].as_array().unwrap().iter().all(|run| run["requests"] == 30), "{scenario:?}");
    }
}
