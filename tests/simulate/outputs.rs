//! What `simulate` writes, and running that again.

use std::fs;

use serde_json::json;

use super::simulate;
use crate::harness::{Site, TRIANGLE, column};

const SMALL: &str = "--topology torus:3x3 --capacity 5M --load 0.9 --requests 400";

#[test]
fn each_output_runs_again_from_itself_with_no_other_file() {
    let site = Site::new();
    site.write("net.csv", TRIANGLE);
    site.write("s.toml", "title = '</pre> id=\"scenario\">'\nsizing = 'kelly'\nschemes = ['dar', 'optimal']");
    let first = site.run(
        "--json simulate s.toml --topology net.csv --capacity 2M --traffic voice --load 0.9 --requests 300 --seed 7 \
         --seeds 2 --sweep alpha=1,2 --failures link:every=20m:repair=1m --csv r.csv --report r.html --plots plots",
    );
    site.write("r.json", &first.out);
    let first = first.json(0);
    assert!(first["version"] == env!("CARGO_PKG_VERSION") && first["runs"][0]["seed"] == 7, "{first}");
    assert_eq!(site.read("r.csv").lines().count(), 5);
    for output in ["r.json", "r.csv", "r.html", "plots/1-bandwidth-blocking-load-0.9.svg"] {
        let elsewhere = Site::new();
        elsewhere.write("output", site.read(output));
        assert_eq!(elsewhere.run("--json simulate output").json(0), first, "{output}");
    }
}

#[test]
fn a_large_input_is_known_by_its_checksum_and_a_config_is_never_copied() {
    let site = Site::new();
    let padded = |links: &str| links.to_owned() + &"# padding\n".repeat(4_000);
    site.write("net.csv", padded("from,to,capacity\nA,B,9M\n"));
    site.write("crm.toml", "topology = 'net.csv' # hunter2\nscheme = 'min-hop'");
    let first = site.run("--json simulate --config crm.toml --load 1 --requests 100 --warmup 60");
    assert!(!first.out.contains("hunter2") && !first.out.contains("padding"));
    site.write("r.json", &first.out);
    let again = site.run("--json simulate r.json");
    assert!(again.json(0) == first.json(0) && !again.err.contains("changed"), "{}", again.err);
    site.write("net.csv", padded("from,to,capacity\nA,B,8M\n"));
    assert!(site.run("simulate r.json").err.contains("net.csv has changed"));
}

#[test]
fn another_version_or_a_cut_output_is_named_as_that() {
    let site = Site::new();
    site.write("s.toml", "version = '0.0.1'");
    assert!(site.run(&format!("simulate s.toml {SMALL}")).err.contains("run by version \"0.0.1\""));
    site.write("r.json", "{\"runs\": [");
    site.run("simulate r.json").assert_says(1, &["r.json", "whole output"]);
}

#[test]
fn the_row_of_a_seed_is_that_seed_run_alone() {
    let site = Site::new();
    let runs = |flags: &str| site.run(&format!("--json simulate {SMALL} {flags}")).json(0)["runs"].clone();
    let rows = runs("--seed 4 --seeds 3 --per-seed --csv r.csv");
    assert_eq!(column(&rows, "seed"), json!([4, 5, 6]));
    assert_eq!(rows[1], runs("--seed 5")[0]);
    assert_eq!(site.read("r.csv").lines().count(), 4);
}

#[test]
fn fewer_requests_keep_the_scenarios_warm_up_or_say_why_not() {
    let site = Site::new();
    site.write(
        "s.toml",
        "topology = 'torus:3x3'\ncapacity = '2M'\nloads = [0.1]\nrequests = 900\nwarmup = 300",
    );
    assert_eq!(simulate(&site, "s.toml --requests 500", "requests"), [200.0]);
    let short = site.run("simulate s.toml --requests 200");
    assert!(short.err.contains("warm-up of 300 leaves none") && short.out.contains("50 warm up"));
}

#[test]
fn the_plots_of_the_report_are_files_too() {
    let site = Site::new();
    site.run(&format!("simulate {SMALL} --plots out/plots")).assert_says(0, &[]);
    let files = fs::read_dir(site.path("out/plots")).unwrap();
    let mut names = Vec::from_iter(files.map(|file| file.unwrap().file_name().into_string().unwrap()));
    names.sort();
    let expected =
        ["bandwidth-blocking", "blocking-by-distance-load-0.9", "flow-blocking", "link-loads-load-0.9"];
    assert_eq!(names, expected.map(|name| format!("1-{name}.svg")));
}
