//! What the IGP says of learned nodes and links beyond the fields of [`Learned`](super::Learned).
//!
//! The structs of `Learned` can be built by other crates, so they cannot gain a field. These can.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::CircuitKey;
use crate::{Name, Srgb};

/// Has the same keys as the [`Learned`](super::Learned) that it goes with. A missing entry stands for the default.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct IgpDetails {
    /// By the key of the learned node.
    pub nodes: BTreeMap<Name, NodeDetails>,
    /// By the key of the learned link.
    pub links: BTreeMap<CircuitKey, LinkDetails>,
}

/// Each field is as in [`Node`](crate::Node).
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct NodeDetails {
    /// Its router IDs beside the first.
    pub other_router_ids: Vec<IpAddr>,
    /// Its node SID, as an index.
    pub node_sid_index: Option<u32>,
    /// Its block of labels for global SIDs.
    pub srgb: Srgb,
    /// Whether it has set the overload bit.
    pub is_overloaded: bool,
    /// Whether the IGP's paths through it do not follow from the metrics of its links.
    pub has_unknown_igp_paths: bool,
}

/// More of a learned link.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkDetails {
    /// The IGP metric of the direction that leaves each end.
    pub igp_metrics: [Option<u32>; 2],
    /// Whether each end asks that the link be avoided, by a maximum metric or a graceful shutdown (RFC 8379).
    pub drained_at: [bool; 2],
    /// Whether it is advertised no longer, by peers that cannot see the part of the network where it is. It is then
    /// not known to have failed.
    pub is_out_of_view: bool,
}

impl IgpDetails {
    /// Whether the two differ at most in the states of links. Then they give one topology.
    pub fn has_shape_of(&self, other: &Self) -> bool {
        let [ours, theirs] =
            [self, other].map(|side| side.links.iter().map(|(key, link)| (key, link.igp_metrics)));
        self.nodes == other.nodes && ours.eq(theirs)
    }
}
