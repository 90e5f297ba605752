//! Replays request streams against the real ledger on a virtual clock, and compares schemes.
//!
//! - `experiment`, `parameter`, `claim`: what to run, what to vary, and what to test.
//! - `scenario`: the files that say so, which every output carries too.
//! - `sweep`, `runner`: checks an experiment, and runs each scheme at each load and seed.
//! - `run`, `admission`, `elastic`, `fair_share`: one run, with admission control or without.
//! - `min_hops`: the min-hop length between two nodes, by which requests are sized and grouped.
//! - `tally`, `summary`, `measure`, `interval`: the measures, and their confidence intervals.
//! - `outcome`, `finding`: the results of an experiment, and the verdicts on its claims.
//! - [`report`]: JSON, CSV, HTML and SVG.

pub mod report;

mod admission;
mod claim;
mod elastic;
mod experiment;
mod fair_share;
mod finding;
mod interval;
mod measure;
mod min_hops;
mod outcome;
mod parameter;
mod run;
mod runner;
mod scenario;
mod summary;
mod sweep;
mod tally;

pub use claim::Claim;
pub use experiment::{Experiment, Intensity};
pub use finding::{Finding, Verdict};
pub use outcome::Outcome;
pub use parameter::Parameter;
pub use scenario::{InputFile, Scenario};
pub use summary::{ByLength, Summary};
pub use sweep::{Inputs, Sweep};

/// The version of the simulator, which every output states.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");
