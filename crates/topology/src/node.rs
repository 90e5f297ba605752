//! A node, and where it is.

use std::net::IpAddr;

use crate::{Name, Srgb};

/// A node's place in one [`Topology`](crate::Topology). It means nothing in another, and is never stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u32);

impl NodeId {
    /// For indexing a table with an entry for each node.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// Where a node is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Position {
    /// On the Earth.
    Globe {
        /// Degrees north.
        latitude: f64,
        /// Degrees east.
        longitude: f64,
    },
    /// On a drawing of unknown scale, which says nothing of delay.
    Plane {
        /// Across.
        x: f64,
        /// Down or up, as the drawing has it.
        y: f64,
    },
}

impl Position {
    /// The great-circle distance, if both are on the globe.
    pub(crate) fn kilometres_to(self, other: Self) -> Option<f64> {
        const EARTH_RADIUS_KM: f64 = 6_371.0;
        let (Self::Globe { latitude: a, longitude: x }, Self::Globe { latitude: b, longitude: y }) =
            (self, other)
        else {
            return None;
        };
        let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
        let angle = haversine(b - a) + a.to_radians().cos() * b.to_radians().cos() * haversine(y - x);
        Some(2.0 * EARTH_RADIUS_KM * angle.sqrt().min(1.0).asin())
    }
}

/// A router.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Node {
    /// Unique among the nodes.
    pub name: Name,
    /// The address that identifies it to routing protocols.
    pub router_id: Option<IpAddr>,
    /// More addresses that identify it, and no other node.
    pub other_router_ids: Vec<IpAddr>,
    /// Where it is.
    pub position: Option<Position>,
    /// Its routing area, for the hierarchical schemes.
    pub area: Option<Name>,
    /// The MPLS label that leads to it by the shortest path (RFC 8402), in its own SRGB. Other routers may have
    /// another label for it: see [`Self::sid_label_at`].
    pub node_sid: Option<u32>,
    /// Its node SID as an index into each router's SRGB.
    pub node_sid_index: Option<u32>,
    /// Its Segment Routing Global Block, which is empty if it is not known.
    pub srgb: Srgb,
    /// The most labels that it can push (RFC 8491).
    pub max_sid_depth: Option<u8>,
    /// Whether it has set the overload bit, so that the IGP sends no traffic through it (RFC 3787, section 4).
    pub is_overloaded: bool,
    /// Whether the IGP's paths through it do not follow from the IGP metrics of its links: it has an adjacency that
    /// the topology lacks, or it joins two areas. Such nodes may be any distance apart in the IGP, however small.
    pub has_unknown_igp_paths: bool,
}

impl Node {
    /// A node of which only the name is known.
    pub fn new(name: Name) -> Self {
        Self {
            name,
            router_id: None,
            other_router_ids: Vec::new(),
            position: None,
            area: None,
            node_sid: None,
            node_sid_index: None,
            srgb: Srgb::default(),
            max_sid_depth: None,
            is_overloaded: false,
            has_unknown_igp_paths: false,
        }
    }

    /// All its router IDs, [`Self::router_id`] first.
    pub fn router_ids(&self) -> impl Iterator<Item = IpAddr> {
        self.router_id.into_iter().chain(self.other_router_ids.iter().copied())
    }

    /// The label that `reader` takes for this node's SID when it finds it on top of the stack (RFC 8660, section 2.4).
    ///
    /// If neither node has an SRGB, they are taken to share one, and the label is [`Self::node_sid`].
    pub fn sid_label_at(&self, reader: &Self) -> Option<u32> {
        if self.srgb.is_empty() && reader.srgb.is_empty() {
            return self.node_sid;
        }
        reader.srgb.label(self.node_sid_index.or_else(|| self.srgb.index(self.node_sid?))?)
    }
}
