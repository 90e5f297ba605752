//! The paths that the IGP takes, as far as they are certain.
//!
//! A node SID sends packets along every shortest path to its node. So it can stand for a stretch of links only if that
//! stretch is the one shortest path. All doubt counts against a stretch:
//!
//! - A link competes whatever its state in the books, since the IGP may have it still, or again at any moment.
//! - A link of unknown metric competes at the least metric, and is itself part of no stretch.
//! - So does a link that may exist between any two nodes whose IGP paths are not all known.
//! - A path through an overloaded node competes, and is itself no stretch.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::{Arc, OnceLock};

use crm_topology::{LinkId, NodeId, Topology};
use foldhash::HashMap;
use parking_lot::Mutex;

/// The least cost of an interface (RFC 2328, appendix C.3).
const LEAST_METRIC: u32 = 1;
/// The trees that are kept have at most so many nodes in all, at 12 bytes each.
const MAX_KEPT_NODES: usize = 4_000_000;

/// The nodes that one root reaches by exactly one shortest path.
#[derive(Debug)]
pub(crate) struct UniquePaths {
    /// For each node, the last link of that path.
    last_links: Box<[Option<LinkId>]>,
    /// Those nodes, without the root. Each comes after the nodes on its path.
    nodes: Box<[NodeId]>,
}

impl UniquePaths {
    pub(crate) fn last_link(&self, node: NodeId) -> Option<LinkId> {
        self.last_links[node.index()]
    }

    /// Each node, with the last link of its path.
    pub(crate) fn branches(&self) -> impl Iterator<Item = (NodeId, LinkId)> {
        self.nodes.iter().filter_map(|&node| Some((node, self.last_link(node)?)))
    }

    /// The path from the root; empty if the node has none, or several.
    pub(crate) fn path_to(&self, topology: &Topology, node: NodeId) -> Vec<LinkId> {
        let backwards =
            std::iter::successors(self.last_link(node), |&link| self.last_link(topology.link(link).from));
        let mut links: Vec<_> = backwards.collect();
        links.reverse();
        links
    }
}

/// The IGP's paths in one topology, worked out for each root at first use.
#[derive(Debug)]
pub(crate) struct IgpPaths {
    topology: Arc<Topology>,
    leaving: OnceLock<Vec<Vec<LinkId>>>,
    trees: Mutex<HashMap<NodeId, Arc<UniquePaths>>>,
}

impl IgpPaths {
    pub(super) fn new(topology: Arc<Topology>) -> Self {
        Self { topology, leaving: OnceLock::new(), trees: Mutex::default() }
    }

    /// The links that leave a node.
    pub(crate) fn leaving(&self, node: NodeId) -> &[LinkId] {
        let by_node = self.leaving.get_or_init(|| {
            let mut by_node = vec![Vec::new(); self.topology.node_count()];
            self.topology.links().for_each(|(id, link)| by_node[link.from.index()].push(id));
            by_node
        });
        &by_node[node.index()]
    }

    pub(crate) fn from(&self, root: NodeId) -> Arc<UniquePaths> {
        if let Some(known) = self.trees.lock().get(&root) {
            return known.clone();
        }
        let (tree, mut trees) = (Arc::new(self.unique_paths(root)), self.trees.lock());
        if trees.len() * self.topology.node_count() >= MAX_KEPT_NODES {
            trees.clear();
        }
        trees.insert(root, tree.clone());
        tree
    }

    /// Dijkstra's search, which also notes each node that two links reach at the same distance.
    fn unique_paths(&self, root: NodeId) -> UniquePaths {
        let topology = &*self.topology;
        let mut distances = vec![u64::MAX; topology.node_count()];
        let mut last_links = vec![None; topology.node_count()];
        let (mut queue, mut settled) = (BinaryHeap::from([Reverse((0, root))]), Vec::new());
        let mut not_all_known = Some(topology.nodes().filter(|(_, node)| node.has_unknown_igp_paths));
        distances[root.index()] = 0;
        while let Some(Reverse((distance, node))) = queue.pop() {
            if distance > distances[node.index()] {
                continue;
            }
            settled.push(node);
            let links = self.leaving(node).iter().map(|&id| {
                let (link, metric) = (topology.link(id), topology.link(id).properties.igp_metric);
                (link.to, metric.unwrap_or(LEAST_METRIC), metric.and(Some(id)))
            });
            // Of the nodes whose paths are not all known, only the nearest can shorten the way to the others.
            let unknown = not_all_known.take_if(|_| topology.node(node).has_unknown_igp_paths);
            for (to, metric, link) in
                links.chain(unknown.into_iter().flatten().map(|(to, _)| (to, LEAST_METRIC, None)))
            {
                let further = distance + u64::from(metric);
                if further < distances[to.index()] {
                    (distances[to.index()], last_links[to.index()]) = (further, link);
                    queue.push(Reverse((further, to)));
                } else if further == distances[to.index()] {
                    last_links[to.index()] = None;
                }
            }
        }
        // A path is the only one just if the path to the node before is.
        settled.retain(|node| {
            let before = last_links[node.index()].map(|link| topology.link(link).from);
            let is_passed =
                |before: NodeId| last_links[before.index()].is_some() && !topology.node(before).is_overloaded;
            let is_unique = before.is_some_and(|before| before == root || is_passed(before));
            last_links[node.index()].take_if(|_| !is_unique);
            is_unique
        });
        UniquePaths { last_links: last_links.into(), nodes: settled.into() }
    }
}
