//! The network as a directed multigraph.

use foldhash::HashMap;
use petgraph::graph::{DiGraph, EdgeIndex, NodeIndex};

use crate::text::{did_you_mean, quoted};
use crate::units::Bandwidth;
use crate::{Link, LinkId, Name, Node, NodeId, Properties};

/// A name that the topology does not have.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct UnknownName(String);

/// Nodes and directed links. It is made by a [`Builder`](crate::Builder), and does not change.
#[derive(Debug, Clone, Default)]
pub struct Topology {
    pub(crate) graph: DiGraph<Node, Link>,
    pub(crate) node_ids: HashMap<Name, NodeId>,
    /// The first direction of each link.
    pub(crate) link_ids: HashMap<Name, LinkId>,
}

impl Topology {
    /// How many nodes there are.
    pub fn node_count(&self) -> usize {
        self.graph.node_count()
    }

    /// How many links there are, counting each direction.
    pub fn link_count(&self) -> usize {
        self.graph.edge_count()
    }

    /// The node at `id`.
    #[inline]
    pub fn node(&self, id: NodeId) -> &Node {
        &self.graph[NodeIndex::new(id.index())]
    }

    /// The link at `id`.
    #[inline]
    pub fn link(&self, id: LinkId) -> &Link {
        &self.graph[EdgeIndex::new(id.index())]
    }

    /// The nodes, in the order of their source.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = (NodeId, &Node)> + Clone {
        self.graph.raw_nodes().iter().enumerate().map(|(index, node)| (NodeId(index as u32), &node.weight))
    }

    /// The directed links. A link's second direction follows its first.
    pub fn links(&self) -> impl ExactSizeIterator<Item = (LinkId, &Link)> + Clone {
        self.graph.raw_edges().iter().enumerate().map(|(index, edge)| (LinkId(index as u32), &edge.weight))
    }

    /// The first direction of each link.
    pub fn first_directions(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.links().filter(|(id, link)| link.reverse.is_none_or(|reverse| *id < reverse))
    }

    /// How many links leave the node.
    pub fn degree(&self, id: NodeId) -> usize {
        self.graph.edges(NodeIndex::new(id.index())).count()
    }

    /// The links that leave the node.
    pub fn links_from(&self, id: NodeId) -> impl Iterator<Item = &Link> {
        self.graph.edges(NodeIndex::new(id.index())).map(|edge| edge.weight())
    }

    /// The node with this name.
    #[inline]
    pub fn find_node(&self, name: &str) -> Option<NodeId> {
        self.node_ids.get(name).copied()
    }

    /// The one or two directions of the link with this name; none if it is unknown.
    pub fn directions(&self, name: &str) -> impl Iterator<Item = LinkId> + use<> {
        let first = self.link_ids.get(name).copied();
        first.into_iter().chain(first.and_then(|first| self.link(first).reverse))
    }

    /// Like [`Self::find_node`], with an error that suggests a near name.
    pub fn require_node(&self, name: &str) -> Result<NodeId, UnknownName> {
        self.find_node(name).ok_or_else(|| {
            let hint = did_you_mean(name, self.nodes().map(|(_, node)| &*node.name));
            UnknownName(format!("unknown node {}{hint}", quoted(name)))
        })
    }

    /// The first direction of the link with this name, or an error that suggests a near name.
    pub fn require_link(&self, name: &str) -> Result<LinkId, UnknownName> {
        self.link_ids.get(name).copied().ok_or_else(|| {
            let hint = match self.link_between_ends_of(name) {
                Some(link) => format!("; did you mean {}?", quoted(&link.name)),
                None => did_you_mean(name, self.links().map(|(_, link)| &*link.name)),
            };
            UnknownName(format!("unknown link {}{hint}", quoted(name)))
        })
    }

    /// A link that joins the two nodes of `A-B`, in either direction.
    fn link_between_ends_of(&self, name: &str) -> Option<&Link> {
        let joining =
            |from, to| self.links_from(from).filter(|link| link.to == to).min_by_key(|link| &link.name);
        name.match_indices('-').take_while(|&(dash, _)| dash <= Name::MAX_BYTES).find_map(|(dash, _)| {
            let (one, other) = (self.find_node(&name[..dash])?, self.find_node(&name[dash + 1..])?);
            joining(one, other).or_else(|| joining(other, one))
        })
    }

    /// Follows the named links from `source` to `destination`; `None` if they do not form such a path.
    pub fn walk<'a>(
        &self,
        source: &str,
        names: impl IntoIterator<Item = &'a str>,
        destination: &str,
    ) -> Option<Vec<LinkId>> {
        let mut at = self.find_node(source)?;
        let step = |name| {
            let link = self.directions(name).find(|&link| self.link(link).from == at)?;
            at = self.link(link).to;
            Some(link)
        };
        let links = names.into_iter().map(step).collect::<Option<Vec<_>>>()?;
        (*self.node(at).name == *destination).then_some(links)
    }

    /// The same network with this capacity on every link.
    pub fn with_capacity(mut self, capacity: Bandwidth) -> Self {
        self.graph.edge_weights_mut().for_each(|link| link.properties.capacity = capacity);
        self
    }

    /// Whether the link has two directions that offer the same, and agree on the address of each end.
    pub(crate) fn is_symmetric(&self, link: &Link) -> bool {
        link.reverse.map(|reverse| &self.link(reverse).properties).is_some_and(|back| {
            let interface = &link.properties.interface;
            back.interface.mirrored() == interface.mirrored().mirrored()
                && Properties { interface: interface.clone(), ..back.clone() } == link.properties
        })
    }
}

impl PartialEq for Topology {
    fn eq(&self, other: &Self) -> bool {
        self.nodes().eq(other.nodes()) && self.links().eq(other.links())
    }
}
