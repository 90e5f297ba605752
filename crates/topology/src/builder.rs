//! The one place where a topology's rules are checked.

use petgraph::graph::{EdgeIndex, NodeIndex};

use crate::text::quoted;
use crate::units::{Bandwidth, Ratio, Span};
use crate::{LABELS, Link, LinkId, Name, Node, NodeId, Position, Properties, Topology};

/// The most nodes in a topology.
pub(crate) const MAX_NODES: usize = 1_000_000;
/// The most links in a topology, counting each direction.
pub(crate) const MAX_LINKS: usize = 4_000_000;
const MAX_CAPACITY: Bandwidth = Bandwidth::from_bps(1_000_000_000_000_000);
const MAX_RESERVABLE: Ratio = Ratio::from_trillionths(100 * Ratio::ONE.trillionths());
const MAX_DELAY: Span = Span::from_secs(3_600);
const MAX_TAGS: usize = 256;
/// The most router IDs of one node, beside its first.
pub(crate) const MAX_OTHER_ROUTER_IDS: usize = 64;

/// A node or link that a topology cannot hold.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct BuildError(String);

/// Collects nodes and links into a [`Topology`].
#[derive(Default)]
pub struct Builder {
    topology: Topology,
}

impl Builder {
    /// Adds a node. If it has an SRGB and the index of its node SID, its label follows from them.
    pub fn node(&mut self, mut node: Node) -> Result<NodeId, BuildError> {
        let indexed = node.node_sid_index.and_then(|index| node.srgb.label(index));
        node.node_sid = node.node_sid.or(indexed);
        let fail = |problem: &str| Err(BuildError(format!("node {} {problem}", quoted(&node.name))));
        if self.topology.node_count() == MAX_NODES {
            return fail(&format!("is past the limit of {MAX_NODES} nodes"));
        }
        if self.find_node(&node.name).is_some() {
            return fail("is listed twice");
        }
        if let Err(problem) = check_label("node SID", node.node_sid) {
            return fail(&problem);
        }
        if let Some(label) = indexed.filter(|&label| node.node_sid != Some(label)) {
            return fail(&format!("has a node SID other than {label}, which its index and SRGB give"));
        }
        if node.other_router_ids.len() > MAX_OTHER_ROUTER_IDS {
            return fail(&format!("has more than {MAX_OTHER_ROUTER_IDS} other router IDs"));
        }
        match node.position {
            Some(Position::Globe { latitude, longitude })
                if !(latitude.abs() <= 90.0 && longitude.abs() <= 360.0) =>
            {
                return fail(
                    "is off the globe: latitude runs from -90 to 90, and longitude from -360 to 360",
                );
            }
            Some(Position::Plane { x, y }) if !(x.is_finite() && y.is_finite()) => {
                return fail("has no finite position");
            }
            _ => {}
        }
        let id = NodeId(self.topology.node_count() as u32);
        self.topology.node_ids.insert(node.name.clone(), id);
        self.topology.graph.add_node(node);
        Ok(id)
    }

    /// The node added under this name.
    pub fn find_node(&self, name: &str) -> Option<NodeId> {
        self.topology.find_node(name)
    }

    /// The node at `id`.
    pub(crate) fn node_at(&self, id: NodeId) -> &Node {
        self.topology.node(id)
    }

    /// Makes room at once for this many more nodes, so that growing never copies them.
    pub(crate) fn reserve_nodes(&mut self, count: usize) {
        self.topology.graph.reserve_exact_nodes(count);
        self.topology.node_ids.reserve(count);
    }

    /// The same for links.
    pub(crate) fn reserve_links(&mut self, names: usize, directions: usize) {
        self.topology.graph.reserve_exact_edges(directions.min(MAX_LINKS));
        self.topology.link_ids.reserve(names);
    }

    /// Adds both directions of a link. The interface is that of the first; the second has only its addresses and
    /// identifiers, turned.
    pub fn two_way(
        &mut self,
        name: Name,
        from: NodeId,
        to: NodeId,
        properties: Properties,
    ) -> Result<(), BuildError> {
        let back = Properties { interface: properties.interface.mirrored(), ..properties.clone() };
        self.one_way(name.clone(), from, to, properties)?;
        self.one_way(name, to, from, back)
    }

    /// Adds one direction. Adding the opposite one under the same name makes the link two-way.
    ///
    /// Of two limits on one class, only the first is kept.
    pub fn one_way(
        &mut self,
        name: Name,
        from: NodeId,
        to: NodeId,
        mut properties: Properties,
    ) -> Result<(), BuildError> {
        let fail = |problem: &str| Err(BuildError(format!("link {} {problem}", quoted(&name))));
        if let Err(problem) = check(&properties) {
            return fail(&problem);
        }
        properties.drop_repeated_limits();
        if from == to {
            return fail("begins and ends at the same node");
        }
        if self.topology.link_count() == MAX_LINKS {
            return fail(&format!("is past the limit of {MAX_LINKS} directed links"));
        }
        let id = LinkId(self.topology.link_count() as u32);
        let reverse = self.topology.link_ids.get(&name).copied();
        match reverse.map(|first| &mut self.topology.graph[EdgeIndex::new(first.index())]) {
            Some(first) if first.reverse.is_none() && (first.to, first.from) == (from, to) => {
                first.reverse = Some(id)
            }
            Some(_) => return fail("is listed twice; give each link a name of its own"),
            None => drop(self.topology.link_ids.insert(name.clone(), id)),
        }
        add_link(&mut self.topology, Link { name, from, to, reverse, properties });
        Ok(())
    }

    /// The finished topology.
    pub fn build(self) -> Topology {
        let mut topology = self.topology;
        if !topology
            .links()
            .all(|(id, link)| link.reverse.is_none_or(|reverse| reverse.0.abs_diff(id.0) == 1))
        {
            put_directions_together(&mut topology);
        }
        topology.graph.shrink_to_fit();
        topology
    }
}

fn add_link(topology: &mut Topology, link: Link) {
    topology.graph.add_edge(NodeIndex::new(link.from.index()), NodeIndex::new(link.to.index()), link);
}

/// Moves the second direction of each link up to just after its first.
fn put_directions_together(topology: &mut Topology) {
    let (nodes, edges) = std::mem::take(&mut topology.graph).into_nodes_edges();
    topology.graph = petgraph::Graph::with_capacity(nodes.len(), edges.len());
    for node in nodes {
        topology.graph.add_node(node.weight);
    }
    let mut links: Vec<Option<Link>> = edges.into_iter().map(|edge| Some(edge.weight)).collect();
    for place in 0..links.len() {
        let Some(first) = links[place].take() else { continue };
        let id = LinkId(topology.link_count() as u32);
        let second = first.reverse.and_then(|reverse| links[reverse.index()].take());
        topology.link_ids.insert(first.name.clone(), id);
        add_link(topology, Link { reverse: second.is_some().then_some(LinkId(id.0 + 1)), ..first });
        if let Some(second) = second {
            add_link(topology, Link { reverse: Some(id), ..second });
        }
    }
}

fn check_label(what: &str, label: Option<u32>) -> Result<(), String> {
    match label.filter(|label| !LABELS.contains(label)) {
        Some(label) => {
            Err(format!("has the {what} {label}; a label is from {} to {}", LABELS.start(), LABELS.end()))
        }
        None => Ok(()),
    }
}

pub(crate) fn check(link: &Properties) -> Result<(), String> {
    check_label("adjacency SID", link.interface.adjacency_sid)?;
    if let Some((local, remote)) = link.interface.local_address.zip(link.interface.remote_address) {
        if local == remote {
            return Err(format!("has the address {local} at both ends"));
        }
        if local.is_ipv4() != remote.is_ipv4() {
            return Err(format!("has the addresses {local} and {remote}; both must be IPv4, or both IPv6"));
        }
    }
    if link.capacity == Bandwidth::ZERO || link.capacity > MAX_CAPACITY {
        return Err(format!(
            "has a capacity of {:#}; it must be from 1 bit/s to {MAX_CAPACITY:#}",
            link.capacity
        ));
    }
    if link.reservable.is_some_and(|share| share > MAX_RESERVABLE) {
        return Err(format!("has a reservable share over {MAX_RESERVABLE}"));
    }
    if link.delay.max(link.jitter) > MAX_DELAY {
        return Err(format!("has a delay or jitter over {MAX_DELAY}"));
    }
    if link.loss >= Ratio::ONE {
        return Err(format!(
            "has a loss of {}; it must be under 100%, and a number with no % sign is a fraction of 1",
            link.loss
        ));
    }
    if let Some((class, limit)) = link.class_limits.iter().find(|(_, limit)| *limit > Ratio::ONE) {
        return Err(format!("limits class {} to {limit}; a limit is at most 100%", quoted(class)));
    }
    let tags =
        || link.affinities.iter().chain(&link.srlgs).chain(link.class_limits.iter().map(|(class, _)| class));
    if tags().count() > MAX_TAGS {
        return Err(format!("has more than {MAX_TAGS} affinities, SRLGs and class limits"));
    }
    match tags().find(|tag| tag.contains([',', ';', '|', '='])) {
        Some(tag) => Err(format!("has the label {}, which holds one of , ; | =", quoted(tag))),
        None => Ok(()),
    }
}
