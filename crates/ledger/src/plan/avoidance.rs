//! What a path must keep off, for the sake of diversity or of a search by cases; and what it should keep off if it can.

use crm_routing::Disjoint;
use crm_topology::{LinkId, Name, Topology};

use crate::Request;
use crate::books::Books;
use crate::risks::{Risks, srlgs};
use crate::window::Window;

/// What a link weighs for being shared, and for each shared node or risk group. Either is more than any path's metric.
const LINK_PENALTY: f64 = 1e13;
const OTHER_PENALTY: f64 = 1e10;

/// The risks that one request is to keep off.
#[derive(Default)]
pub(crate) struct Avoidance {
    pub(crate) barred: Risks,
    pub(crate) unwanted: Risks,
}

impl Avoidance {
    pub(crate) fn of(books: &Books, request: &Request, window: Window) -> Self {
        let mut avoidance = Self::default();
        if let Some(rules) = &request.constraints {
            let is_end = |node: &Name| *node == request.source || *node == request.destination;
            avoidance.unwanted.links.extend(rules.avoid_links.iter().cloned());
            avoidance.unwanted.nodes.extend(rules.avoid_nodes.iter().filter(|node| !is_end(node)).cloned());
            avoidance.unwanted.srlgs.extend(rules.avoid_srlgs.iter().cloned());
        }
        for peer in books.diversity.peers_during(request, window) {
            let Self { barred, unwanted } = &mut avoidance;
            peer.add_risks(request, if peer.diversity.is_strict { barred } else { unwanted });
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
    pub(super) fn penalty(&self, topology: &Topology, link: LinkId) -> f64 {
        let penalty = |(kind, _)| if kind == Disjoint::Link { LINK_PENALTY } else { OTHER_PENALTY };
        self.run_by(topology, link).map(penalty).sum()
    }
}

/// What one case of a search keeps a path off.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Ban {
    Link(Name),
    Node(Name),
    Srlg(Name),
    /// The room of one direction of a link, which a two-way path takes whichever way it passes.
    Direction(LinkId),
    /// Passing a link in this direction.
    Hop(LinkId),
    /// Every other link out of the node that this one leaves.
    OtherThan(LinkId),
}

impl Ban {
    pub(super) fn of((kind, name): (Disjoint, Name)) -> Self {
        match kind {
            Disjoint::Link => Self::Link(name),
            Disjoint::Node => Self::Node(name),
            Disjoint::Srlg => Self::Srlg(name),
        }
    }

    /// Whether it keeps a path off the link.
    pub(super) fn bars(&self, topology: &Topology, id: LinkId, two_way: bool) -> bool {
        let link = topology.link(id);
        match self {
            Self::Link(name) => link.name == *name,
            Self::Node(name) => [link.from, link.to].iter().any(|&end| topology.node(end).name == *name),
            Self::Srlg(name) => srlgs(topology, id).any(|group| group == name),
            Self::Direction(banned) => id == *banned || two_way && link.reverse == Some(*banned),
            Self::Hop(banned) => id == *banned,
            Self::OtherThan(kept) => id != *kept && link.from == topology.link(*kept).from,
        }
    }
}
