//! A* with one value a node, for orders of paths that are not plain sums.

use crm_topology::{LinkId, NodeId};

use super::Search;
use super::astar::Goal;
use crate::Ask;
use crate::distance_bounds::Estimate;
use crate::graph::{Graph, Measure};
use crate::load::Weights;

impl Search {
    /// The path whose value is least. `extend` gives the value after a link, or `None` to prune it.
    ///
    /// Values start at zero, and each link must add at least its length in `measure`.
    #[inline]
    pub(crate) fn shortest(
        &mut self,
        graph: &Graph,
        source: NodeId,
        destination: NodeId,
        measure: Option<Measure>,
        extend: impl Fn(f64, LinkId) -> Option<f64>,
    ) -> Option<Vec<LinkId>> {
        // A destination that is walled in would otherwise cost a search of the whole network.
        graph.into.of(destination).iter().find_map(|arc| extend(0.0, arc.link))?;
        let estimate = measure.map_or(Estimate::Zero, |measure| graph.estimate(measure, destination));
        self.begin();
        self.set_mark(source, 0, 0.0);
        self.push(estimate.at(source).to_bits(), 0.0, source.0);
        let mut best = f64::INFINITY;
        while let Some((rank, node)) = self.pop() {
            let (node, value) = (NodeId(node), self.marks[node as usize].value);
            if node == destination {
                return Some(self.trace(graph, source, destination));
            }
            let is_outdated = rank != (value + estimate.at(node)).to_bits();
            if is_outdated {
                continue;
            }
            self.counter.spend(graph.out.of(node).len()).then_some(())?;
            for arc in graph.out.of(node) {
                let known = self.mark(arc.node).map_or(f64::INFINITY, |mark| mark.value);
                if known <= value {
                    continue;
                }
                let Some(next) = extend(value, arc.link).filter(|&next| next < known) else { continue };
                let left = estimate.at(arc.node);
                // Nothing that is no better than a path already found need be queued.
                if next + left < best {
                    best = if arc.node == destination { next } else { best };
                    self.set_mark(arc.node, arc.link.0, next);
                    self.push((next + left).to_bits(), left, arc.node.0);
                }
            }
        }
        None
    }

    /// The path that is shortest in `measure` over the `usable` links, whatever their room.
    pub(crate) fn shortest_by(
        &mut self,
        graph: &Graph,
        ask: &Ask,
        measure: Measure,
        usable: &dyn Fn(LinkId) -> bool,
    ) -> Option<Vec<LinkId>> {
        let (tables, weights) = match (self.load.tables(), measure) {
            (Some(tables), Measure::Delay) => (tables, Weights::DELAY),
            (Some(tables), Measure::Hops) => (tables, Weights::HOPS),
            _ => {
                let extend = |sum, link| usable(link).then(|| sum + graph.length(measure, link));
                return self.shortest(graph, ask.source, ask.destination, Some(measure), extend);
            }
        };
        let mut estimator = self.estimators.rate((graph, Some(tables)), &mut self.counter, ask);
        let weigh = |link| if usable(link) { graph.length(measure, link) } else { f64::INFINITY };
        self.astar.lightest(
            graph,
            &mut self.counter,
            &Goal::exact(ask, f64::MAX),
            weigh,
            estimator.bounds().under(&weights),
        )
    }

    fn trace(&self, graph: &Graph, source: NodeId, destination: NodeId) -> Vec<LinkId> {
        let into = |node: NodeId| (node != source).then(|| LinkId(self.marks[node.index()].via));
        let backwards = || std::iter::successors(into(destination), |&link| into(graph.tail(link)));
        let mut links = Vec::with_capacity(backwards().count());
        links.extend(backwards());
        links.reverse();
        links
    }
}
