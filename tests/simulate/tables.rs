//! The manual's results are what the scenarios give.

use std::fs;

use crate::harness::{Ran, Site, repository};

#[test]
fn the_quick_tables_have_not_drifted() {
    let page = fs::read_to_string(repository().join("docs/results.md")).unwrap();
    let tables = page.split("<!-- results: quick -->").nth(1).unwrap().split("<!-- end -->").next().unwrap();
    let scenario = repository().join("config/scenarios/quick.toml");
    let results = Ran::of(Site::new().command("--json simulate").arg(scenario)).json(0);
    let runs = results["runs"].as_array().unwrap();
    assert_eq!(runs.len(), tables.lines().filter(|line| line.starts_with("| `")).count());
    for run in runs {
        let [share, interval] = ["bandwidth_blocking", "bandwidth_blocking_ci95"]
            .map(|measure| 100.0 * run[measure].as_f64().unwrap());
        let row = format!("| `{}` | {share:.2} \u{b1} {interval:.2} |", run["scheme"].as_str().unwrap());
        assert!(tables.contains(&row), "docs/results.md lacks {row}; if the change is meant, run .ci/tables");
    }
}
