//! Chooses the source and the destination of each request.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crm_topology::demands::Matrix;
use crm_topology::{Name, NodeId, Topology};
use rand::RngExt;
use rand_distr::weighted::WeightedIndex;

use crate::Rng;

/// Every ordered pair alike, or the pairs of a traffic matrix in proportion to their demands.
#[derive(Debug, Clone)]
pub struct Pairs {
    /// The name and the degree of each node.
    nodes: Vec<(Name, usize)>,
    matrix: Option<(Vec<Demand>, WeightedIndex<f64>)>,
}

type Demand = ([NodeId; 2], f64);

impl Pairs {
    /// Every pair of these nodes, each given with its degree.
    pub fn uniform(nodes: Vec<(Name, usize)>) -> Result<Self, String> {
        if nodes.len() < 2 {
            Err("traffic needs at least two nodes".to_owned())
        } else {
            Ok(Self { nodes, matrix: None })
        }
    }

    /// Every pair of the topology's nodes.
    pub fn of(topology: &Topology) -> Result<Self, String> {
        Self::uniform(topology.nodes().map(|(id, node)| (node.name.clone(), topology.degree(id))).collect())
    }

    /// Only the pairs of a matrix that was read for these nodes.
    pub fn weighted(self, matrix: &Matrix) -> Self {
        let ids: BTreeMap<&Name, NodeId> =
            self.nodes.iter().zip(0..).map(|((name, _), id)| (name, NodeId(id))).collect();
        let entries = matrix.entries.iter();
        let demands: Vec<Demand> = entries
            .map(|entry| ([ids[&entry.source], ids[&entry.destination]], entry.bandwidth.as_f64()))
            .collect();
        let index = WeightedIndex::new(demands.iter().map(|(_, weight)| weight))
            .expect("a matrix has demands, none of them zero");
        Self { matrix: Some((demands, index)), ..self }
    }

    /// The names of the nodes, in order.
    pub fn names(&self) -> Vec<Name> {
        self.nodes.iter().map(|(name, _)| name.clone()).collect()
    }

    /// The pairs and their weights, unless all pairs are alike.
    pub fn demands(&self) -> Option<&[Demand]> {
        self.matrix.as_ref().map(|(demands, _)| &demands[..])
    }

    pub(crate) fn node_count(&self) -> usize {
        self.nodes.len()
    }

    pub(crate) fn best_connected(&self, count: usize) -> Vec<NodeId> {
        let mut nodes: Vec<NodeId> = (0..self.nodes.len() as u32).map(NodeId).collect();
        nodes.sort_by_key(|node| Reverse(self.nodes[node.index()].1));
        nodes.truncate(count);
        nodes
    }

    #[inline]
    pub(crate) fn draw(&self, rng: &mut Rng) -> [NodeId; 2] {
        match &self.matrix {
            Some((demands, index)) => demands[rng.sample(index)].0,
            None => self.draw_from(NodeId(rng.random_range(0..self.nodes.len() as u32)), rng),
        }
    }

    pub(crate) fn draw_from(&self, source: NodeId, rng: &mut Rng) -> [NodeId; 2] {
        let count = self.nodes.len() as u32;
        [source, NodeId((source.0 + rng.random_range(1..count)) % count)]
    }
}
