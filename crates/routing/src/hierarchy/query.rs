//! Distances to one destination, each worked out when it is first asked for.
//!
//! A shortest path goes up in rank and then down, and every node above another is its ancestor in the elimination
//! tree. So a node's distance needs only those of its ancestors, which nearby nodes share.

use crm_topology::NodeId;

use super::{CLOSED, EdgeLengths, Hierarchy, Lanes, relaxed};

/// In place of the parent of a root.
const NONE: u32 = u32::MAX;

#[derive(Default)]
pub(crate) struct DistancesTo {
    /// By rank.
    distances: Vec<Lanes>,
    /// By rank: a distance is known if this is the present round.
    rounds: Vec<u32>,
    round: u32,
    /// Nodes that wait for the distances of their ancestors, the highest last.
    waiting: Vec<u32>,
}

impl DistancesTo {
    /// Forgets the last destination. The calls that follow must give the same `hierarchy` and `lengths`.
    pub(crate) fn start(&mut self, hierarchy: &Hierarchy, lengths: &EdgeLengths, destination: NodeId) {
        if self.rounds.is_empty() || self.round == u32::MAX {
            let nodes = hierarchy.ranks.len();
            *self = Self { distances: vec![[CLOSED; 8]; nodes], rounds: vec![0; nodes], ..Self::default() };
        }
        self.round += 1;
        let rank = hierarchy.ranks[destination.index()];
        self.wait_for_ancestors(hierarchy, rank);
        self.distances[rank as usize] = [0.0; 8];
        for &rank in &self.waiting {
            let (edges, below) = (hierarchy.edges_of(rank as usize), self.distances[rank as usize]);
            for (&upper, length) in hierarchy.uppers[edges.clone()].iter().zip(&lengths.down[edges]) {
                let known = &mut self.distances[upper as usize];
                *known = relaxed(known, length, &below);
            }
        }
        self.settle_waiting(hierarchy, lengths);
    }

    /// The distances from `node`; [`CLOSED`] where there is no path.
    #[inline]
    pub(crate) fn at(&mut self, hierarchy: &Hierarchy, lengths: &EdgeLengths, node: NodeId) -> &Lanes {
        let rank = hierarchy.ranks[node.index()];
        if self.rounds[rank as usize] != self.round {
            self.wait_for_ancestors(hierarchy, rank);
            self.settle_waiting(hierarchy, lengths);
        }
        &self.distances[rank as usize]
    }

    #[inline]
    fn wait_for_ancestors(&mut self, hierarchy: &Hierarchy, mut rank: u32) {
        while let Some(round) = self.rounds.get_mut(rank as usize).filter(|round| **round != self.round) {
            *round = self.round;
            self.distances[rank as usize] = [CLOSED; 8];
            self.waiting.push(rank);
            rank = hierarchy.uppers[hierarchy.edges_of(rank as usize)].first().copied().unwrap_or(NONE);
        }
    }

    #[inline]
    fn settle_waiting(&mut self, hierarchy: &Hierarchy, lengths: &EdgeLengths) {
        let distances = &mut self.distances[..];
        while let Some(rank) = self.waiting.pop() {
            let (edges, mut least) = (hierarchy.edges_of(rank as usize), distances[rank as usize]);
            // The parent comes last, since its distance has only just been stored.
            for (&upper, length) in hierarchy.uppers[edges.clone()].iter().zip(&lengths.up[edges]).rev() {
                least = relaxed(&least, length, &distances[upper as usize]);
            }
            distances[rank as usize] = least;
        }
    }
}
