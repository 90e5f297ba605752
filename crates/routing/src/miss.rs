//! Why a request found no path.

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use crate::{Bound, Risk, Totals};

/// Why there is no route.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Miss {
    /// The open and allowed links do not join the two ends.
    NoRoute,
    /// No path is within the bounds, or the one that the scheme chose is not.
    Exceeds {
        /// The bound that is broken.
        bound: Bound,
        /// The path that came nearest.
        best: Totals,
    },
    /// A path is within the bounds, but lacks room.
    Bandwidth {
        /// Its narrowest link.
        link: LinkId,
        /// What the path needs.
        needed: Bandwidth,
        /// What the link has.
        free: Bandwidth,
    },
    /// A path may fit, but the scheme does not take it, for this reason.
    Declined(&'static str),
    /// There is a path but no second one; with a risk that every path runs, if there is one.
    NoDisjointPair(Option<Risk>),
    /// The search ran out of work before it found a path.
    SearchLimit,
}
