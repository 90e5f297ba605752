//! Distances in the network as it is loaded, which are made again from time to time.
//!
//! Bounds from the empty network tell little once its core fills. These tables follow the load, and the sort of
//! request that has lately come. They change only between commands, and only after live ones, so a trial gives what
//! the live command would.

mod cost_table;
mod estimator;
mod mixes;
mod rate_table;
mod weights;

use std::sync::Arc;

use crm_topology::units::{Bandwidth, Ratio};

use crate::Need;
use crate::graph::Graph;
use crate::hierarchy::Hierarchy;
use cost_table::CostTable;
pub(crate) use estimator::{CostEstimator, Estimators, ROUNDING, RateEstimator};
use mixes::{MIXES, mixes};
use rate_table::RateTable;
pub(crate) use weights::Weights;

/// A level above this share of the largest link would leave out most links.
const TOP_SHARE: Ratio = Ratio::from_trillionths(250_000_000_000);
/// How many requests are remembered.
const RECENT: usize = 64;
/// The tables are made again when searches have taken this many steps for each that it costs.
const REFRESH_RATIO: u64 = 2;
/// And no sooner than this, since to choose the mixes and allocate costs the same on any network.
const LEAST_REFRESH_STEPS: u64 = 16_000;

/// What one request was searched with.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sample {
    /// About the least that it could need between its ends.
    rate: Bandwidth,
    /// What it would need on any path.
    floor: Bandwidth,
    packet_bits: u64,
    weights: Weights,
    /// What the search under those weights took.
    steps: u64,
}

impl Sample {
    pub(crate) fn new(need: &Need, rate: Bandwidth, weights: Weights, steps: u64) -> Self {
        Self { rate, floor: need.least(), packet_bits: need.hop_bits(), weights, steps }
    }
}

/// A clone shares the tables.
#[derive(Clone)]
pub(crate) struct Tables {
    hierarchy: Arc<Hierarchy>,
    empty_cost: Arc<CostTable>,
    cost: Arc<CostTable>,
    rate: Option<Arc<RateTable>>,
    /// The median of the recent rates.
    usual_rate: Bandwidth,
}

impl Tables {
    /// Those of the empty network; none if it has no hierarchy.
    fn new(graph: &Graph) -> Option<Self> {
        let hierarchy = Arc::new(Hierarchy::new(graph.node_count(), graph.ends())?);
        let (network, least) = ((graph, &*hierarchy), Bandwidth::from_bps(1));
        // With this slack no link is left out, so hops and delay here are lower bounds in any room.
        let cost = Arc::new(CostTable::new(network, &graph.limits, [least; 2], [Weights::HOPS; MIXES]));
        Some(Self { hierarchy, empty_cost: cost.clone(), cost, rate: None, usual_rate: least })
    }

    fn refreshed(&self, graph: &Graph, free: &[Bandwidth], recent: &[Sample]) -> Self {
        let usual_rate = median(recent.iter().map(|sample| sample.rate));
        let floor = recent.iter().map(|sample| sample.floor).min().unwrap_or(usual_rate);
        // Some models have no floor, and the ladder must still reach well over the usual rate.
        let least = floor.max(Bandwidth::from_bps(1 << (usual_rate.bps() / 16).max(1).ilog2()));
        let packet_bits = median(recent.iter().map(|sample| sample.packet_bits));
        let new = RateTable::new(free, [least, graph.widest().share(TOP_SHARE)], packet_bits);
        let rate =
            self.rate.clone().filter(|old| old.gives_the_same_as(&new)).or_else(|| Some(Arc::new(new)));
        let mixes = mixes(recent.iter().map(|sample| (sample.weights, sample.steps)));
        // Links will be freed about as they lately were, and a table that is too full steers round them.
        let freed = self.cost.freed(free);
        let slack = freed.saturating_add(freed);
        let cost = Arc::new(CostTable::new((graph, &self.hierarchy), free, [least, slack], mixes));
        Self { cost, rate, usual_rate, ..self.clone() }
    }
}

fn median<T: Ord + Copy + Default>(values: impl Iterator<Item = T>) -> T {
    let mut values: Vec<T> = values.collect();
    values.sort_unstable();
    values.get(values.len() / 2).copied().unwrap_or_default()
}

/// The tables, and what decides when and how they are made again.
#[derive(Clone, Default)]
pub(crate) struct LoadTracker {
    tables: Option<Tables>,
    /// A ring, in which `samples` have been stored in all.
    recent: Vec<Sample>,
    samples: usize,
    steps_since_refresh: u64,
    /// What the present command has shown, with its steps.
    pending: Option<(Sample, u64)>,
    pending_tables: Option<Tables>,
}

impl LoadTracker {
    pub(crate) fn new(graph: &Graph) -> Self {
        Self { tables: Tables::new(graph), ..Self::default() }
    }

    pub(crate) fn tables(&self) -> Option<&Tables> {
        self.tables.as_ref()
    }

    /// Tells of a live search, in a command that has taken `steps` so far. Makes new tables if they are due.
    pub(crate) fn record(&mut self, graph: &Graph, free: &[Bandwidth], sample: Sample, steps: u64) {
        let Some(tables) = &self.tables else { return };
        self.pending = Some((sample, steps));
        let is_due = self.steps_since_refresh
            > LEAST_REFRESH_STEPS.max(REFRESH_RATIO * tables.hierarchy.size() as u64);
        if is_due && self.pending_tables.is_none() && !self.recent.is_empty() {
            self.pending_tables = Some(tables.refreshed(graph, free, &self.recent));
        }
    }

    /// Takes in what the command has shown, unless it was interrupted.
    #[inline]
    pub(crate) fn end_command(&mut self, is_interrupted: bool) {
        let Some((sample, steps)) = self.pending.take() else { return };
        let tables = self.pending_tables.take();
        if is_interrupted {
            return;
        }
        match self.recent.get_mut(self.samples % RECENT) {
            Some(oldest) => *oldest = sample,
            None => self.recent.push(sample),
        }
        self.samples += 1;
        self.steps_since_refresh = self.steps_since_refresh.saturating_add(steps);
        if tables.is_some() {
            (self.tables, self.steps_since_refresh) = (tables, 0);
        }
    }

    /// A link has opened, and the cost table would steer round it.
    pub(crate) fn link_opened(&mut self) {
        for tables in self.tables.iter_mut().chain(&mut self.pending_tables) {
            tables.cost = tables.empty_cost.clone();
        }
    }
}
