//! Cuts a path into stretches: inside the source's area, from border to border, and inside the destination's.

use std::collections::{BTreeMap, VecDeque};

use crm_topology::{LinkId, NodeId};

use crate::graph::{Graph, Measure};
use crate::schemes::PathRequest;

/// A part of a path for which one node chooses.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Stretch {
    pub(super) from: NodeId,
    pub(super) to: NodeId,
    /// The area that it stays in, if any.
    pub(super) area: Option<u32>,
}

/// The area of each node.
pub(super) struct Areas(Vec<u32>);

impl Areas {
    /// From the topology; one that names no areas is cut into about the square root of its node count.
    pub(super) fn of(graph: &Graph) -> Self {
        let mut numbers = BTreeMap::new();
        let mut number = |area| {
            let next = numbers.len() as u32;
            *numbers.entry(area).or_insert(next)
        };
        let named: Vec<u32> = graph.topology.nodes().map(|(_, node)| number(&node.area)).collect();
        Self(if numbers.keys().any(|area| area.is_some()) { named } else { grow(graph) })
    }

    pub(super) fn holds(&self, graph: &Graph, area: u32, link: LinkId) -> bool {
        [graph.tail(link), graph.head(link)].iter().all(|end| self.0[end.index()] == area)
    }

    /// The borders are where a min-hop path leaves the first area and enters the last.
    pub(super) fn stretches(&self, request: &mut PathRequest<'_>) -> Option<Vec<Stretch>> {
        let (graph, source, destination) = (request.graph, request.ask.source, request.ask.destination);
        let count = |hops: f64, link: LinkId| graph.is_open[link.index()].then_some(hops + 1.0);
        let path = request.search.shortest(graph, source, destination, Some(Measure::Hops), count)?;
        let [first, last] = [source, destination].map(|end| self.0[end.index()]);
        let exit = path.iter().find(|&&link| !self.holds(graph, first, link)).map(|&link| graph.tail(link));
        let entry = path.iter().rfind(|&&link| !self.holds(graph, last, link)).map(|&link| graph.head(link));
        let (exit, entry) = exit.zip(entry).unwrap_or((destination, destination));
        let stretches = [(source, exit, Some(first)), (exit, entry, None), (entry, destination, Some(last))];
        Some(
            stretches
                .into_iter()
                .filter(|(from, to, _)| from != to)
                .map(|(from, to, area)| Stretch { from, to, area })
                .collect(),
        )
    }
}

/// Grows connected areas of equal size, each from the first node that has none.
fn grow(graph: &Graph) -> Vec<u32> {
    const LEAST_SIZE: usize = 8;
    let size = graph.node_count().isqrt().max(LEAST_SIZE);
    let mut areas = vec![None; graph.node_count()];
    for seed in 0..areas.len() as u32 {
        let (mut queue, mut members) = (VecDeque::from([NodeId(seed)]), 0);
        while let Some(node) = queue.pop_front().filter(|_| members < size) {
            if areas[node.index()].is_none() {
                areas[node.index()] = Some(seed);
                members += 1;
                queue.extend(graph.out.of(node).iter().map(|arc| arc.node));
            }
        }
    }
    areas.into_iter().flatten().collect()
}
