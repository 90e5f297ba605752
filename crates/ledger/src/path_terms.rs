//! The constraints that bear on a path as a whole: what it passes, what it keeps apart from, and what it is best at.

use crm_topology::{Name, named_variants};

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
}

/// Keeps a path apart from those of the other reservations in a group. No two share a link, in either direction.
///
/// Between two members, whatever either of them asks for applies. Each owner has groups of its own, and all routers
/// count as one owner.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Diversity {
    /// The group's name.
    pub group: Name,
    /// Whether they also share no node, unless it is an end of both.
    pub by_nodes: bool,
    /// Whether they also share no shared-risk group.
    pub by_srlgs: bool,
    /// Whether no path is better than one that shares something. If not, a path shares as little as it can.
    pub is_strict: bool,
}

impl Diversity {
    /// The most reservations in one group.
    pub const MAX_MEMBERS: usize = 64;
    /// The most groups of one reservation.
    pub const MAX_GROUPS: usize = 16;

    /// Strict, and by links alone.
    pub fn new(group: Name) -> Self {
        Self { group, by_nodes: false, by_srlgs: false, is_strict: true }
    }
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
