//! Estimates of the rest of the way to one destination, from the tables if the network has a hierarchy, and else from
//! the bounds of the empty network.

use std::sync::Arc;

use crm_topology::NodeId;
use crm_topology::units::{Bandwidth, Span};

use super::cost_table::CostTable;
use super::rate_table::{BANDS, RateTable};
use super::{Tables, Weights};
use crate::budget::StepCounter;
use crate::distance_bounds::Estimate;
use crate::graph::{Graph, Measure};
use crate::hierarchy::{CLOSED, DistancesTo, EdgeLengths, Hierarchy, Lanes};
use crate::{Ask, Room, Totals};

/// A distance from the tables may be this much too great, by rounding.
pub(crate) const ROUNDING: f64 = 1e-4;
/// What it costs to turn to a new destination.
const START_STEPS: usize = 50;

/// The distances to the latest destination in one table.
struct Cached<T> {
    distances: DistancesTo,
    /// The table is held so that no other can take its address.
    latest: Option<(Arc<T>, NodeId)>,
}

impl<T> Default for Cached<T> {
    fn default() -> Self {
        Self { distances: DistancesTo::default(), latest: None }
    }
}

impl<T> Cached<T> {
    fn towards<'a>(
        &'a mut self,
        hierarchy: &'a Hierarchy,
        (table, lengths): (&Arc<T>, &'a EdgeLengths),
        destination: NodeId,
    ) -> Source<'a> {
        if !self.latest.as_ref().is_some_and(|(held, to)| Arc::ptr_eq(held, table) && *to == destination) {
            self.distances.start(hierarchy, lengths, destination);
            self.latest = Some((table.clone(), destination));
        }
        Source::Table { distances: &mut self.distances, hierarchy, lengths }
    }
}

/// The buffers behind the estimators.
#[derive(Default)]
pub(crate) struct Estimators {
    cost: Cached<CostTable>,
    empty: Cached<CostTable>,
    bands: [Cached<RateTable>; BANDS],
}

enum Source<'a> {
    Table {
        distances: &'a mut DistancesTo,
        hierarchy: &'a Hierarchy,
        lengths: &'a EdgeLengths,
    },
    /// Gives the first three lanes.
    Empty([Estimate<'a>; 3]),
}

impl Source<'_> {
    #[inline(always)]
    fn at(&mut self, node: NodeId) -> Lanes {
        match self {
            Self::Table { distances, hierarchy, lengths } => *distances.at(hierarchy, lengths, node),
            Self::Empty(bounds) => {
                let lane = |lane: usize| (bounds[lane].at(node) as f32).min(CLOSED);
                [lane(0), lane(1), lane(2), 0.0, 0.0, 0.0, 0.0, 0.0]
            }
        }
    }

    /// The sum of the lanes times their factors, or infinity if the lane `reach` has no path.
    #[inline(always)]
    fn weighted(&mut self, node: NodeId, factors: &Lanes, reach: usize) -> f64 {
        let lanes = self.at(node);
        let pair = |low: usize| lanes[low] * factors[low] + lanes[low + 4] * factors[low + 4];
        if lanes[reach] < CLOSED { ((pair(0) + pair(2)) + (pair(1) + pair(3))).into() } else { f64::INFINITY }
    }
}

/// Whole hops and nanoseconds that are no more than these distances; none if there is no path.
fn totals(hops: f32, delay: f32) -> Option<Totals> {
    let delay = Span::from_nanos((f64::from(delay) * (1.0 - ROUNDING)) as u64);
    (hops < CLOSED).then_some(Totals { hops: hops as u32, delay, ..Totals::EMPTY })
}

/// Estimates under any [`Weights`]. They may be too high.
pub(crate) struct CostEstimator<'a> {
    source: Source<'a>,
    table: Option<&'a CostTable>,
    /// The lanes at the request's source.
    whole: Lanes,
}

impl CostEstimator<'_> {
    /// The least scarcity, and the least hops and delay, from end to end.
    pub(crate) fn whole(&self) -> Option<(f64, Totals)> {
        Some((self.whole[0].into(), totals(self.whole[1], self.whole[2])?))
    }

    /// The estimate at each node.
    #[inline]
    pub(crate) fn under(&mut self, weights: &Weights) -> impl FnMut(NodeId) -> f64 {
        let factors =
            self.table.map_or_else(|| pure_factors(weights), |table| table.factors(weights, &self.whole));
        move |node| self.source.weighted(node, &factors, 1)
    }
}

/// Lower bounds on hops and delay over the links that have some rate. They hold in any room, up to [`ROUNDING`].
pub(crate) struct RateEstimator<'a> {
    buffers: &'a mut Estimators,
    graph: &'a Graph,
    tables: Option<&'a Tables>,
    ask: &'a Ask,
    /// That of the rate table, if one holds.
    level: Option<usize>,
    checked_links: usize,
}

/// Those bounds at one rate.
pub(crate) struct RateBounds<'a> {
    source: Source<'a>,
    level: Option<(&'a RateTable, usize)>,
}

impl RateEstimator<'_> {
    /// From now on, only links that have `rate` count. It must not be less than before.
    pub(crate) fn restrict(&mut self, counter: &mut StepCounter, room: &Room, rate: Bandwidth) {
        let (table, before) = (self.tables.and_then(|tables| tables.rate.as_ref()), self.checked_links);
        self.level = table.and_then(|table| table.level(room, rate, &mut self.checked_links));
        // To compare a link's room costs a fraction of a step.
        counter.spend(1 + (self.checked_links - before) / 8);
    }

    /// The rate of the level at which the request had the least latency when the table was made.
    pub(crate) fn quickest_rate(&mut self) -> Option<Bandwidth> {
        let (ask, table) = (self.ask, self.tables?.rate.as_ref()?);
        let (held, mut best) = (self.level, None);
        for (level, rate) in table.distinct_levels().filter(|&(_, rate)| rate >= ask.need.least()) {
            self.level = Some(level);
            let (hop, most) = ask.need.delay_terms(rate.as_f64());
            let excess = self.bounds().under(&Weights { hop, ..Weights::DELAY })(ask.source) - most;
            if excess.is_infinite() {
                break;
            }
            best = best.filter(|&(least, _)| least < excess).or(Some((excess, rate)));
        }
        self.level = held;
        best.map(|(_, rate)| rate)
    }

    pub(crate) fn bounds(&mut self) -> RateBounds<'_> {
        let (graph, destination) = (self.graph, self.ask.destination);
        let Some(Tables { hierarchy, empty_cost, rate, .. }) = self.tables else {
            let bound = |measure| graph.estimate(measure, destination);
            let delay =
                if self.ask.need.bounds().latency.is_some() { bound(Measure::Delay) } else { Estimate::Zero };
            return RateBounds {
                source: Source::Empty([Estimate::Zero, bound(Measure::Hops), delay]),
                level: None,
            };
        };
        let Some((table, level)) = rate.as_ref().zip(self.level) else {
            let source =
                self.buffers.empty.towards(hierarchy, (empty_cost, &empty_cost.lengths), destination);
            return RateBounds { source, level: None };
        };
        let band = RateTable::band(level);
        let lengths = table.lengths(graph, hierarchy, band);
        let source = self.buffers.bands[band].towards(hierarchy, (table, lengths), destination);
        RateBounds { source, level: Some((table, level)) }
    }
}

impl RateBounds<'_> {
    /// The least hops and delay from `node`; none if there is no path.
    #[inline]
    pub(crate) fn rest(&mut self, node: NodeId) -> Option<Totals> {
        let lanes = self.source.at(node);
        match self.level {
            Some((_, level)) => totals(lanes[0], lanes[1]).filter(|_| lanes[RateTable::lane(level)] < CLOSED),
            None => totals(lanes[1], lanes[2]),
        }
    }

    /// The bound at each node, for weights in which scarcity counts for nothing.
    #[inline]
    pub(crate) fn under(&mut self, weights: &Weights) -> impl FnMut(NodeId) -> f64 {
        let (factors, reach) = match self.level {
            Some((table, level)) => (table.factors(level, weights), RateTable::lane(level)),
            None => (pure_factors(weights), 1),
        };
        move |node| self.source.weighted(node, &factors, reach)
    }
}

/// For lanes that begin with scarcity, hops and delay.
fn pure_factors(weights: &Weights) -> Lanes {
    [weights.scarcity, weights.hop, weights.delay, 0.0, 0.0, 0.0, 0.0, 0.0].map(|part| part as f32)
}

impl Estimators {
    /// If the request is known to have a path, a table that shows none is passed over for that of the empty network.
    pub(crate) fn cost<'a>(
        &'a mut self,
        (graph, tables): (&'a Graph, Option<&'a Tables>),
        counter: &mut StepCounter,
        ask: &Ask,
        room: &Room,
        has_path: bool,
    ) -> CostEstimator<'a> {
        counter.spend(START_STEPS);
        let Some(Tables { hierarchy, cost, empty_cost, usual_rate, .. }) = tables else {
            let measures = [Measure::Scarcity, Measure::Hops, Measure::Delay];
            let mut source = Source::Empty(measures.map(|measure| graph.estimate(measure, ask.destination)));
            return CostEstimator { whole: source.at(ask.source), source, table: None };
        };
        let is_of_use = !cost.is_too_full_for(room, ask.need.least().max(*usual_rate))
            && (!has_path
                || self.cost.towards(hierarchy, (cost, &cost.lengths), ask.destination).at(ask.source)[1]
                    < CLOSED);
        let (buffer, table) = if is_of_use { (&mut self.cost, cost) } else { (&mut self.empty, empty_cost) };
        let mut source = buffer.towards(hierarchy, (table, &table.lengths), ask.destination);
        CostEstimator { whole: source.at(ask.source), source, table: Some(table) }
    }

    pub(crate) fn rate<'a>(
        &'a mut self,
        (graph, tables): (&'a Graph, Option<&'a Tables>),
        counter: &mut StepCounter,
        ask: &'a Ask,
    ) -> RateEstimator<'a> {
        counter.spend(START_STEPS);
        RateEstimator { buffers: self, graph, tables, ask, level: None, checked_links: 0 }
    }
}
