//! The links at each node, in one flat array.

use crm_topology::{LinkId, NodeId};

/// A link as seen from one of its ends.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Arc {
    /// The other end.
    pub(crate) node: NodeId,
    pub(crate) link: LinkId,
}

impl Arc {
    /// Where a search starts, no link has been taken.
    pub(crate) const NONE: Self = Self { node: NodeId(u32::MAX), link: LinkId(u32::MAX) };
}

/// The arcs of all nodes. A clone shares them.
#[derive(Clone)]
pub(crate) struct Adjacency {
    starts: std::sync::Arc<[u32]>,
    arcs: std::sync::Arc<[Arc]>,
}

impl Adjacency {
    pub(crate) fn new(nodes: usize, mut arcs: Vec<(NodeId, Arc)>) -> Self {
        arcs.sort_by_key(|&(node, _)| node);
        let starts =
            (0..=nodes).map(|node| arcs.partition_point(|(at, _)| at.index() < node) as u32).collect();
        Self { starts, arcs: arcs.into_iter().map(|(_, arc)| arc).collect() }
    }

    pub(crate) fn node_count(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub(crate) fn of(&self, node: NodeId) -> &[Arc] {
        &self.arcs[self.starts[node.index()] as usize..self.starts[node.index() + 1] as usize]
    }
}
