//! The nodes and links that a path must pass, in order.

use crm_topology::{LinkId, NodeId, Topology};

/// One node or link that a path must pass. A strict one follows the stop before it, or the source, with nothing between.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs, reason = "the variants say what their fields are")]
#[non_exhaustive]
pub enum Stop {
    /// A node. It may be the one at which the stop before it ends.
    Node { node: NodeId, is_strict: bool },
    /// A link, in either direction.
    Link { link: LinkId, is_strict: bool },
}

impl Stop {
    /// Whether a path with no loop passes all the stops in order.
    pub fn are_passed(stops: &[Self], topology: &Topology, path: &[LinkId]) -> bool {
        let mut taken = 0;
        stops.iter().all(|&stop| {
            let ahead = &path[taken..];
            let (found, is_strict) = match stop {
                Self::Node { node, is_strict } => {
                    let last = path[..taken].last().map(|&link| topology.link(link).to);
                    if last.or(ahead.first().map(|&link| topology.link(link).from)) == Some(node) {
                        return true;
                    }
                    (ahead.iter().position(|&link| topology.link(link).to == node), is_strict)
                }
                Self::Link { link, is_strict } => {
                    let reverse = topology.link(link).reverse;
                    (ahead.iter().position(|&own| own == link || Some(own) == reverse), is_strict)
                }
            };
            found
                .filter(|&skipped| skipped == 0 || !is_strict)
                .inspect(|skipped| taken += skipped + 1)
                .is_some()
        })
    }
}
