//! The topology that was learned from routers, by BGP-LS or from FRR's TE database,
//! and how it is merged with a topology file.
//!
//! It is stored apart from the file, so that either can change alone. An attribute that no router advertises is `None`.

mod details;
mod overlay;

use std::collections::BTreeMap;
use std::net::IpAddr;

use crate::Name;
use crate::units::{Bandwidth, Ratio, Span};

pub use details::{IgpDetails, LinkDetails, NodeDetails};
pub use overlay::Overlay;

/// The nodes and links that were learned. None is forgotten by itself, and no name ever changes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Learned {
    /// By the name that each had when it was first seen. A file may give it another.
    pub nodes: BTreeMap<Name, Router>,
    /// Withdrawn ones too.
    pub links: BTreeMap<CircuitKey, Circuit>,
}

/// A learned node.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Router {
    /// Its identity in each IGP that it runs.
    pub identities: Vec<String>,
    /// Its TE router ID.
    pub router_id: Option<IpAddr>,
    /// Its node SID, as an MPLS label.
    pub node_sid: Option<u32>,
    /// The most labels that it can push.
    pub max_sid_depth: Option<u8>,
}

/// The key of a learned link.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct CircuitKey {
    /// Keys of [`Learned::nodes`], the lesser first.
    pub ends: [Name; 2],
    /// Counts the links between them from 1, in the order in which they were learned.
    pub ordinal: u32,
}

/// A learned link.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Circuit {
    /// The direction that leaves each end, if it was ever advertised.
    pub ways: [Option<Way>; 2],
    /// The peers that have advertised it.
    pub peers: Vec<IpAddr>,
    /// Whether a direction is advertised no longer.
    pub is_withdrawn: bool,
}

/// One direction of a learned link.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Way {
    /// The address at the near end.
    pub local_address: Option<IpAddr>,
    /// The address at the far end.
    pub remote_address: Option<IpAddr>,
    /// The link local identifier (RFC 5307).
    pub local_id: Option<u32>,
    /// The link remote identifier.
    pub remote_id: Option<u32>,
    /// The line rate.
    pub capacity: Option<Bandwidth>,
    /// The most that may be booked.
    pub reservable: Option<Bandwidth>,
    /// The one-way delay.
    pub delay: Option<Span>,
    /// Delay variation.
    pub jitter: Option<Span>,
    /// The share of packets that are lost.
    pub loss: Option<Ratio>,
    /// The TE metric, or else the IGP's.
    pub metric: Option<u32>,
    /// Its administrative groups.
    pub affinities: Vec<Name>,
    /// Its shared-risk groups.
    pub srlgs: Vec<u32>,
    /// Its adjacency SID, as an MPLS label.
    pub adjacency_sid: Option<u32>,
}

impl Learned {
    /// The nearest valid name to a host name. It is short enough to have more added to it.
    pub fn tidy(host_name: &str) -> Option<Name> {
        Name::tidied(host_name, 100)
    }

    /// Whether the two differ at most in what is withdrawn, and in who advertised it. Then they give one topology.
    pub fn has_shape_of(&self, other: &Self) -> bool {
        let [ours, theirs] = [self, other].map(|side| side.links.iter().map(|(key, link)| (key, &link.ways)));
        self.nodes == other.nodes && ours.eq(theirs)
    }
}
