//! What a path must keep off for the sake of diversity, and what it should keep off if it can.

use std::collections::BTreeSet;

use crm_routing::Disjoint;
use crm_topology::{LinkId, Name, Topology};

use crate::Request;
use crate::books::Books;

/// What a link weighs for being shared, and for each shared node or risk group. Either is more than any path's metric.
const LINK_PENALTY: f64 = 1e13;
const OTHER_PENALTY: f64 = 1e10;

/// Links, nodes and shared-risk groups, by name.
#[derive(Default)]
pub(crate) struct Risks {
    links: BTreeSet<Name>,
    nodes: BTreeSet<Name>,
    srlgs: BTreeSet<Name>,
}

/// The risks that one request is to keep off.
#[derive(Default)]
pub(crate) struct Avoidance {
    pub(crate) barred: Risks,
    pub(crate) unwanted: Risks,
}

/// A cut takes both directions, so a link is in the groups of each.
fn srlgs<'a>(topology: &'a Topology, link: &str) -> impl Iterator<Item = &'a Name> + use<'a> {
    topology.directions(link).flat_map(|direction| &topology.link(direction).properties.srlgs)
}

impl Avoidance {
    pub(crate) fn of(books: &Books, request: &Request) -> Self {
        let (mut avoidance, topology) = (Self::default(), books.network().topology());
        let Some(rules) = &request.constraints else { return avoidance };
        let is_end = |node: &Name| *node == request.source || *node == request.destination;
        avoidance.unwanted.links.extend(rules.avoid_links.iter().cloned());
        avoidance.unwanted.nodes.extend(rules.avoid_nodes.iter().filter(|node| !is_end(node)).cloned());
        avoidance.unwanted.srlgs.extend(rules.avoid_srlgs.iter().cloned());
        for term in &rules.diversity {
            for peer in books.diversity.peers(request, term) {
                let risks = if term.is_strict || peer.term.is_strict {
                    &mut avoidance.barred
                } else {
                    &mut avoidance.unwanted
                };
                risks.links.extend(peer.links.iter().cloned());
                if term.by_nodes || peer.term.by_nodes {
                    let is_common_end =
                        |node| is_end(node) && [peer.nodes.first(), peer.nodes.last()].contains(&Some(node));
                    risks.nodes.extend(peer.nodes.iter().filter(|node| !is_common_end(node)).cloned());
                }
                if term.by_srlgs || peer.term.by_srlgs {
                    risks.srlgs.extend(peer.links.iter().flat_map(|link| srlgs(topology, link)).cloned());
                }
            }
        }
        avoidance
    }

    /// How far a path is from keeping off all the risks; zero if it does.
    pub(crate) fn shortfall(&self, topology: &Topology, links: &[LinkId]) -> f64 {
        links
            .iter()
            .map(|&link| self.barred.penalty(topology, link) + self.unwanted.penalty(topology, link))
            .sum()
    }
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
        let groups = (!self.srlgs.is_empty()).then(|| srlgs(topology, &link.name)).into_iter().flatten();
        (self.links.get(&link.name).into_iter().map(|link| (Disjoint::Link, link)))
            .chain(nodes.map(|node| (Disjoint::Node, node)))
            .chain(groups.filter(|&group| self.srlgs.contains(group)).map(|group| (Disjoint::Srlg, group)))
    }

    pub(crate) fn are_avoided_by(&self, topology: &Topology, link: LinkId) -> bool {
        self.is_empty() || self.run_by(topology, link).next().is_none()
    }

    pub(super) fn penalty(&self, topology: &Topology, link: LinkId) -> f64 {
        let penalty = |(kind, _)| if kind == Disjoint::Link { LINK_PENALTY } else { OTHER_PENALTY };
        self.run_by(topology, link).map(penalty).sum()
    }
}
