//! The constraints that bear on a path as a whole: what it passes, what it keeps apart from, and what it is best at.

use crm_routing::{Disjoint, Stop};
use crm_topology::{LinkId, Name, Topology, named_variants};

use crate::Key;

/// A node or a link that a path must pass.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Waypoint {
    /// That of the node or the link.
    pub name: Name,
    /// Whether it is a link, which may be taken in either direction.
    pub is_link: bool,
    /// Whether it must come right after the waypoint before it, or after the source.
    pub is_strict: bool,
}

impl Waypoint {
    /// A node, reached by any links.
    pub fn node(name: Name) -> Self {
        Self { name, is_link: false, is_strict: false }
    }

    /// A link, reached by any others.
    pub fn link(name: Name) -> Self {
        Self { name, is_link: true, is_strict: false }
    }

    /// The waypoints in a topology; none if it lacks one of them.
    pub(crate) fn stops(waypoints: &[Self], topology: &Topology) -> Option<Vec<Stop>> {
        let stop = |&Self { ref name, is_link, is_strict }: &Self| match is_link {
            true => topology.directions(name).next().map(|link| Stop::Link { link, is_strict }),
            false => topology.find_node(name).map(|node| Stop::Node { node, is_strict }),
        };
        waypoints.iter().map(stop).collect()
    }

    /// Whether a path passes the waypoints in order.
    #[inline]
    pub(crate) fn are_passed(waypoints: &[Self], topology: &Topology, path: &[LinkId]) -> bool {
        waypoints.is_empty()
            || Self::stops(waypoints, topology).is_some_and(|stops| Stop::are_passed(&stops, topology, path))
    }
}

/// Keeps a path apart from those of other reservations, its peers, for as long as both are booked. It binds the peers
/// too. No two share a link, in either direction.
///
/// Names are those of the same owner, and all routers count as one owner. Between two members of a group, whatever
/// either of them asks for applies.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Diversity {
    /// That of the group, or of the other reservation.
    pub name: Name,
    /// Whether they also share no node, unless it is an end of both.
    pub by_nodes: bool,
    /// Whether they also share no shared-risk group.
    pub by_srlgs: bool,
    /// Whether no path is better than one that shares something; backups then keep apart too. If not, the working
    /// paths share as little as they can.
    pub is_strict: bool,
}

impl Diversity {
    /// The most reservations in one group, and the most that name one reservation.
    pub const MAX_MEMBERS: usize = 64;
    /// The most groups of one reservation, and the most reservations that it names.
    pub const MAX_NAMES: usize = 16;

    /// Strict, and by links alone.
    pub fn new(name: Name) -> Self {
        Self::by(name, Disjoint::Link)
    }

    /// Strict, by links and by risks of this kind.
    pub fn by(name: Name, kind: Disjoint) -> Self {
        Self { name, by_nodes: kind == Disjoint::Node, by_srlgs: kind == Disjoint::Srlg, is_strict: true }
    }
}

/// Whether a reservation now keeps apart from one of its peers.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Separation {
    /// The other reservation.
    pub peer: Key,
    /// What is asked of the two, by either of them.
    pub diversity: Diversity,
    /// A link, or else a node or a shared-risk group, that they share against that. None if the diversity holds.
    pub shared: Option<(Disjoint, Name)>,
}

/// What a path is to be best at, in place of the cost that the policy sets.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Objective {
    /// The least sum of TE metrics.
    Metric,
    /// The least sum of IGP metrics. A link with none counts with its TE metric.
    IgpMetric,
    /// The fewest links.
    Hops,
    /// The least delay.
    Delay,
    /// The least delay variation.
    Jitter,
    /// The least loss.
    Loss,
    /// The least share in use on its fullest link.
    Load,
    /// The most free bandwidth on its narrowest link.
    FreeBandwidth,
}

named_variants!(Objective, "objective", {
    Metric => "metric", IgpMetric => "igp-metric", Hops => "hops", Delay => "delay", Jitter => "jitter", Loss => "loss",
    Load => "load", FreeBandwidth => "free-bandwidth",
});
