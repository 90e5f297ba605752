//! The length of a route, which is what it costs in an empty network. It says whether the route is a detour.
//!
//! Under [`Cost::Metric`] that is its TE metric. Under the other costs a route is shorter if it has fewer hops, and its
//! sum of `bandwidth / capacity` is no greater: one thin link is no short cut for two wide ones.

use std::cmp::Ordering;

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use super::Router;
use crate::cost::Objective;
use crate::graph::{Graph, Measure};
use crate::{Ask, Cost, Room, Route};

/// The most that its load adds to a link's weight. It is small, so that load only decides between equal lengths.
const LOAD_WEIGHT: f64 = 1.0 / 256.0;
/// Sums of the same terms in another order differ by less than this share.
const ROUNDING: f64 = 1e-9;

/// At least 1.
fn link_length(graph: &Graph, cost: Cost, link: LinkId) -> f64 {
    graph.length(if cost == Cost::Metric { Measure::Metric } else { Measure::Scarcity }, link).max(1.0)
}

impl Router {
    /// The route that fits and would cost least in an empty network; of several, the least loaded.
    pub fn shortest(&mut self, ask: &Ask, room: &Room) -> Option<Route> {
        self.start_call().ok()?;
        let (graph, cost, size) = (&self.graph, self.cost, ask.need.least());
        let weight = |link, free: Bandwidth| {
            link_length(graph, cost, link) + LOAD_WEIGHT * size.as_f64() / free.max(size).as_f64().max(1.0)
        };
        let links = self.search.optimal(graph, ask, room, Objective::Weights(&weight)).ok()?;
        self.end_call(self.mode(), room, self.along(ask, room, links)).ok()
    }

    /// Whether `new` is shorter than `old`, as long, or longer.
    ///
    /// None if it would cost less in an empty network and yet has no fewer hops, which [`Cost::Metric`] never gives.
    pub fn compare_lengths(&self, new: &Route, old: &Route) -> Option<Ordering> {
        let [new_cost, old_cost] = [new, old].map(|route| {
            let sum: f64 = route.links.iter().map(|&link| link_length(&self.graph, self.cost, link)).sum();
            if self.cost == Cost::Metric { sum } else { sum * route.bandwidth.as_f64() }
        });
        let is_level = (new_cost - old_cost).abs() <= ROUNDING * old_cost;
        let by_cost = if is_level { Ordering::Equal } else { new_cost.total_cmp(&old_cost) };
        match (by_cost, new.links.len().cmp(&old.links.len())) {
            _ if self.cost == Cost::Metric => Some(by_cost),
            (Ordering::Greater, _) => Some(Ordering::Greater),
            (Ordering::Less, Ordering::Equal | Ordering::Greater) => None,
            (_, by_hops) => Some(by_hops),
        }
    }

    /// False only if no path between its ends is shorter. It reads a lower bound, and runs no search for a path.
    pub fn may_be_detour(&self, links: &[LinkId]) -> bool {
        let (Some(&first), Some(&last), graph) = (links.first(), links.last(), &self.graph) else {
            return false;
        };
        let measure = if self.cost == Cost::Metric { Measure::Metric } else { Measure::Hops };
        let length: f64 = links.iter().map(|&link| graph.length(measure, link).max(1.0)).sum();
        length > graph.bounds(measure).at_hand(graph.head(last)).at(graph.tail(first))
    }
}
