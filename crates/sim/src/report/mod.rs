//! Results as files. Each carries the version and the scenario, and so can be run again.
//!
//! - `data`: JSON and CSV.
//! - `table`: rows for people.
//! - `figures`, `plot`: which plots an experiment has, and how one is drawn.
//! - `html`: one page with all of them.

mod data;
mod figures;
mod html;
mod plot;
mod table;

use std::collections::BTreeMap;

use crate::scenario::embedded;
use crate::{Outcome, Scenario};
pub use table::{rows, table, verdicts};

/// The results of a scenario.
pub struct Report<'a> {
    title: &'a str,
    /// As TOML.
    scenario: String,
    outcomes: &'a [Outcome],
}

impl<'a> Report<'a> {
    /// There is an outcome for each of the scenario's experiments.
    pub fn new(scenario: &'a Scenario, outcomes: &'a [Outcome]) -> Self {
        Self { title: &scenario.title, scenario: scenario.to_toml(), outcomes }
    }

    /// Every measure and verdict.
    pub fn json(&self) -> serde_json::Value {
        data::json(&self.scenario, self.outcomes)
    }

    /// A row for each run, with the names of the JSON fields. The first has the scenario.
    pub fn csv(&self) -> Vec<u8> {
        data::csv(Some(&self.scenario), self.outcomes)
    }

    /// One page with every plot and table, which needs no script and no other file.
    pub fn html(&self) -> String {
        html::page(self.title, Some(&self.scenario), self.outcomes)
    }

    /// Each plot of the page, as the name and the text of an SVG file. A name begins with its experiment's number.
    pub fn plots(&self) -> BTreeMap<String, String> {
        let ending = embedded::element("metadata", &self.scenario) + "</svg>\n";
        let mut files = BTreeMap::new();
        for (outcome, number) in self.outcomes.iter().zip(1..) {
            let details = figures::by_point(outcome).into_iter().flat_map(|(_, figures)| figures);
            for figure in figures::overview(outcome).into_iter().chain(details) {
                let mut name = format!("{number}-{}", figure.name);
                // Two loads may round to one name.
                while files.contains_key(&format!("{name}.svg")) {
                    name += "-next";
                }
                files.insert(format!("{name}.svg"), figure.svg.replace("</svg>", &ending));
            }
        }
        files
    }
}

/// [`Report::csv`] with no scenario.
pub fn csv(outcomes: &[Outcome]) -> Vec<u8> {
    data::csv(None, outcomes)
}

/// [`Report::html`] with no scenario.
pub fn html(title: &str, outcomes: &[Outcome]) -> String {
    html::page(title, None, outcomes)
}
