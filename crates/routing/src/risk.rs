//! What two paths must not share.

use crm_topology::{LinkId, Name, NodeId, Topology, named_variants};

/// What a backup must not share with its working path. No kind shares a link, in either direction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Disjoint {
    /// Just links.
    Link,
    /// Any node but the two ends.
    Node,
    /// A shared-risk link group.
    Srlg,
}

named_variants!(Disjoint, "kind of protection", { Link => "link", Node => "node", Srlg => "srlg" });

/// Something that can fail.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Risk {
    /// A link, by its first direction.
    Link(LinkId),
    /// A node.
    Node(NodeId),
    /// A shared-risk link group.
    Srlg(Name),
}

impl Risk {
    pub(crate) fn of_link(topology: &Topology, link: LinkId) -> Self {
        Self::Link(topology.link(link).reverse.map_or(link, |reverse| reverse.min(link)))
    }

    /// Its kind, and its name in the topology.
    pub fn describe<'a>(&'a self, topology: &'a Topology) -> (Disjoint, &'a Name) {
        match self {
            Self::Link(link) => (Disjoint::Link, &topology.link(*link).name),
            Self::Node(node) => (Disjoint::Node, &topology.node(*node).name),
            Self::Srlg(group) => (Disjoint::Srlg, group),
        }
    }

    /// Whether the link fails with it.
    pub fn takes_down(&self, topology: &Topology, id: LinkId) -> bool {
        let link = topology.link(id);
        match self {
            Self::Link(first) => *first == id || Some(*first) == link.reverse,
            Self::Node(node) => *node == link.from || *node == link.to,
            Self::Srlg(group) => srlgs(topology, id).any(|own| own == group),
        }
    }
}

/// A cut takes both directions, so a link is in the groups of each.
fn srlgs(topology: &Topology, link: LinkId) -> impl Iterator<Item = &Name> {
    let directions = [link].into_iter().chain(topology.link(link).reverse);
    directions.flat_map(|direction| &topology.link(direction).properties.srlgs)
}

impl Disjoint {
    /// Whether no risk of this kind takes both paths down.
    pub fn separates(self, topology: &Topology, a: &[LinkId], b: &[LinkId]) -> bool {
        !self.risks(topology, a).iter().any(|risk| b.iter().any(|&link| risk.takes_down(topology, link)))
    }

    /// The risks of this kind that the path runs.
    pub fn risks(self, topology: &Topology, path: &[LinkId]) -> Vec<Risk> {
        let mut risks = Vec::new();
        match self {
            Self::Link => {}
            Self::Node => risks.extend(path.iter().skip(1).map(|&link| Risk::Node(topology.link(link).from))),
            Self::Srlg => {
                risks.extend(path.iter().flat_map(|&link| srlgs(topology, link)).cloned().map(Risk::Srlg))
            }
        }
        risks.extend(path.iter().map(|&link| Risk::of_link(topology, link)));
        risks
    }
}
