//! Replays request streams against the real ledger on a virtual clock, and compares schemes.
//!
//! - `experiment`: what to run, and the scenario files that say so.
//! - `sweep`, `runner`: checks an experiment, and runs each scheme at each load and seed.
//! - `run`, `admission`, `elastic`, `fair_share`: one run, with admission control or without.
//! - `min_hops`: the min-hop length between two nodes, by which requests are sized and grouped.
//! - `tally`, `summary`: the measures, and their confidence intervals.
//! - [`report`]: CSV and HTML.

pub mod report;

mod admission;
mod elastic;
mod experiment;
mod fair_share;
mod min_hops;
mod run;
mod runner;
mod summary;
mod sweep;
mod tally;

pub use experiment::{Experiment, Intensity};
pub use summary::{ByLength, Outcome, Summary};
pub use sweep::{Inputs, Sweep};
