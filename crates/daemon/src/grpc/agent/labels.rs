//! The label that sends a packet over each link: its adjacency SID, or else one that follows from its name.
//!
//! So nothing is stored, and a label stays the same across restarts and failovers.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;
use std::sync::Arc;

use crm_topology::{Link, Name, NodeId, Topology};

/// Clear of FRR's default blocks, and within a label table of the usual 100,000.
const OWN_LABELS: Range<u32> = 90_000..100_000;

/// The labels of one topology, worked out a node at a time.
pub(super) struct Labels {
    topology: Arc<Topology>,
    by_node: HashMap<NodeId, BTreeMap<Name, u32>>,
}

impl Labels {
    pub(super) fn new(topology: Arc<Topology>) -> Self {
        Self { topology, by_node: HashMap::new() }
    }

    pub(super) fn topology(&self) -> &Arc<Topology> {
        &self.topology
    }

    /// None if no such link leaves the node.
    pub(super) fn get(&mut self, node: &Name, link: &Name) -> Option<u32> {
        let id = self.topology.find_node(node)?;
        self.by_node
            .entry(id)
            .or_insert_with(|| assign(self.topology.links_from(id).collect()))
            .get(link)
            .copied()
    }
}

/// For the links that leave one node. Where two names give one label, the later name takes the next that is free.
fn assign(mut links: Vec<&Link>) -> BTreeMap<Name, u32> {
    links.sort_by_key(|link| &link.name);
    let mut used: BTreeSet<u32> =
        links.iter().filter_map(|link| link.properties.interface.adjacency_sid).collect();
    let label_of = |link: &Link| {
        let first = OWN_LABELS.start + crc32fast::hash(link.name.as_bytes()) % OWN_LABELS.len() as u32;
        let own = || {
            (first..).find(|&label| used.insert(label)).expect("a node has fewer links than there are labels")
        };
        (link.name.clone(), link.properties.interface.adjacency_sid.unwrap_or_else(own))
    };
    links.into_iter().map(label_of).collect()
}
