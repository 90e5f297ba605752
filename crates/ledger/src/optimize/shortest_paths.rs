//! Dijkstra's search, for weights that change with each call.
//!
//! It knows no terms of a request, and gives a whole tree. That makes it quicker than the router's searches where most
//! paths are thrown away.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crm_topology::{LinkId, NodeId, Topology};

#[derive(Default)]
pub(super) struct ShortestPaths {
    /// For each node, its links and their far ends.
    leaving: Vec<Vec<(LinkId, NodeId)>>,
    /// Infinite for a node that the last search did not reach.
    distances: Vec<f64>,
    /// For each node that was reached, the link before it and that link's near end.
    parents: Vec<(LinkId, NodeId)>,
    reached: Vec<NodeId>,
    /// The nodes whose distance is final, the nearest first.
    settled: Vec<NodeId>,
    /// Floats that are not negative sort as their bits do.
    queue: BinaryHeap<Reverse<(u64, u32)>>,
    /// How many links all searches have looked at.
    pub(super) steps: u64,
}

impl ShortestPaths {
    pub(super) fn new(topology: &Topology, is_usable: impl Fn(LinkId) -> bool) -> Self {
        let nodes = topology.node_count();
        let mut leaving = vec![Vec::new(); nodes];
        for (id, link) in topology.links().filter(|&(id, _)| is_usable(id)) {
            leaving[link.from.index()].push((id, link.to));
        }
        Self {
            leaving,
            distances: vec![f64::INFINITY; nodes],
            parents: vec![(LinkId(0), NodeId(0)); nodes],
            reached: Vec::new(),
            settled: Vec::new(),
            queue: BinaryHeap::new(),
            steps: 0,
        }
    }

    /// Finds the paths from `source` that are shorter than `cutoff`, and stops at `goal`. `extend` gives the length of
    /// a path after one more link.
    #[inline]
    pub(super) fn search(
        &mut self,
        (source, goal): (NodeId, Option<NodeId>),
        cutoff: f64,
        extend: impl Fn(f64, LinkId) -> f64,
    ) {
        self.reached.drain(..).for_each(|node| self.distances[node.index()] = f64::INFINITY);
        self.settled.clear();
        self.queue.clear();
        self.distances[source.index()] = 0.0;
        self.reached.push(source);
        self.queue.push(Reverse((0, source.0)));
        while let Some(Reverse((bits, node))) = self.queue.pop() {
            let (node, distance) = (NodeId(node), f64::from_bits(bits));
            if distance > self.distances[node.index()] {
                continue;
            }
            self.settled.push(node);
            if Some(node) == goal {
                return;
            }
            self.steps += 1 + self.leaving[node.index()].len() as u64;
            for &(link, next) in &self.leaving[node.index()] {
                let known = self.distances[next.index()];
                if known <= distance {
                    continue;
                }
                let further = extend(distance, link);
                if further < known.min(cutoff) {
                    self.reached.extend(known.is_infinite().then_some(next));
                    (self.distances[next.index()], self.parents[next.index()]) = (further, (link, node));
                    self.queue.push(Reverse((further.to_bits(), next.0)));
                }
            }
        }
    }

    pub(super) fn distance(&self, node: NodeId) -> f64 {
        self.distances[node.index()]
    }

    /// None if the search did not reach the node.
    pub(super) fn path_to(&self, mut node: NodeId) -> Option<Vec<LinkId>> {
        let mut links = Vec::new();
        while self.distance(node).is_finite() && node != self.settled[0] {
            let (link, parent) = self.parents[node.index()];
            links.push(link);
            node = parent;
        }
        links.reverse();
        (!links.is_empty()).then_some(links)
    }

    /// The branches of the tree as `(node, link, parent)`, the furthest first.
    pub(super) fn branches(&self) -> impl Iterator<Item = (NodeId, LinkId, NodeId)> {
        self.settled[1..].iter().rev().map(|&node| {
            let (link, parent) = self.parents[node.index()];
            (node, link, parent)
        })
    }
}
