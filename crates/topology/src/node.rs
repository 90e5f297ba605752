//! A node, and where it is.

use std::net::IpAddr;

use crate::Name;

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
    /// Where it is.
    pub position: Option<Position>,
    /// Its routing area, for the hierarchical schemes.
    pub area: Option<Name>,
    /// The MPLS label that leads to it by the shortest path (RFC 8402).
    pub node_sid: Option<u32>,
    /// The most labels that it can push (RFC 8491).
    pub max_sid_depth: Option<u8>,
}

impl Node {
    /// A node of which only the name is known.
    pub fn new(name: Name) -> Self {
        Self { name, router_id: None, position: None, area: None, node_sid: None, max_sid_depth: None }
    }
}
