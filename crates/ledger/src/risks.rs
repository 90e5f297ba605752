//! Sets of things that can fail. They are kept by name, so a change of topology does not outdate them.

use std::collections::BTreeSet;

use crm_routing::Disjoint;
use crm_topology::{LinkId, Name, Topology};

/// Links, nodes and shared-risk groups.
#[derive(Default)]
pub(crate) struct Risks {
    pub(crate) links: BTreeSet<Name>,
    pub(crate) nodes: BTreeSet<Name>,
    pub(crate) srlgs: BTreeSet<Name>,
}

/// A cut takes both directions, so a link is in the groups of each.
pub(crate) fn srlgs(topology: &Topology, link: LinkId) -> impl Iterator<Item = &Name> {
    let directions = [link].into_iter().chain(topology.link(link).reverse);
    directions.flat_map(|direction| &topology.link(direction).properties.srlgs)
}

impl Risks {
    pub(crate) fn is_empty(&self) -> bool {
        self.links.is_empty() && self.nodes.is_empty() && self.srlgs.is_empty()
    }

    /// Those that a path runs by taking the link.
    pub(crate) fn run_by<'a>(
        &'a self,
        topology: &'a Topology,
        id: LinkId,
    ) -> impl Iterator<Item = (Disjoint, &'a Name)> {
        let link = topology.link(id);
        let nodes =
            [link.from, link.to].into_iter().filter_map(|end| self.nodes.get(&topology.node(end).name));
        let groups = srlgs(topology, id).filter(|&group| self.srlgs.contains(group));
        (self.links.get(&link.name).into_iter().map(|link| (Disjoint::Link, link)))
            .chain(nodes.map(|node| (Disjoint::Node, node)))
            .chain(groups.map(|group| (Disjoint::Srlg, group)))
    }

    /// The first link of a path that is one of them; or else its first such node, or else its first such group.
    pub(crate) fn first_on(&self, topology: &Topology, path: &[LinkId]) -> Option<(Disjoint, Name)> {
        let all = path.iter().flat_map(|&link| self.run_by(topology, link));
        all.min_by_key(|&(kind, _)| kind as u8).map(|(kind, name)| (kind, name.clone()))
    }

    pub(crate) fn are_avoided_by(&self, topology: &Topology, link: LinkId) -> bool {
        self.is_empty() || self.run_by(topology, link).next().is_none()
    }
}
