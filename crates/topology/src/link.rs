//! One direction of a link, and what it offers.

use std::collections::BTreeSet;
use std::net::IpAddr;

use crate::units::{Bandwidth, Ratio, Span};
use crate::{Name, NodeId};

/// The place of one direction of a link in one [`Topology`](crate::Topology).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub u32);

impl LinkId {
    /// For indexing a table with an entry for each directed link.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// What one direction of a link offers.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Properties {
    /// The line rate.
    pub capacity: Bandwidth,
    /// The share of the capacity that may be booked, if it differs from the network's.
    pub reservable: Option<Ratio>,
    /// Propagation delay.
    pub delay: Span,
    /// Delay variation.
    pub jitter: Span,
    /// The share of packets that the link itself loses.
    pub loss: Ratio,
    /// The operator's traffic-engineering metric.
    pub metric: u32,
    /// The metric by which the IGP finds its shortest paths, if it is known.
    pub igp_metric: Option<u32>,
    /// Administrative groups that a request can ask for or avoid.
    pub affinities: Vec<Name>,
    /// Shared-risk link groups.
    pub srlgs: Vec<Name>,
    /// The limits of traffic classes, where they differ from the network's.
    pub class_limits: Vec<(Name, Ratio)>,
    /// Its interface name, addresses and adjacency SID.
    pub interface: Interface,
}

/// How routers identify one direction of a link.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Interface {
    /// The name of the interface through which traffic enters the link, as SNMP's ifName has it.
    pub name: Option<Name>,
    /// The address of that interface.
    pub local_address: Option<IpAddr>,
    /// The address at the far end.
    pub remote_address: Option<IpAddr>,
    /// The link local identifier, which tells unnumbered links apart (RFC 4202, section 2.1).
    pub local_id: Option<u32>,
    /// The identifier that the far end gives it.
    pub remote_id: Option<u32>,
    /// The MPLS label that sends a packet over it (RFC 8402).
    pub adjacency_sid: Option<u32>,
}

impl Interface {
    /// What this tells of the opposite direction: its addresses and identifiers, and nothing of its name or SID.
    pub fn mirrored(&self) -> Self {
        Self {
            local_address: self.remote_address,
            remote_address: self.local_address,
            local_id: self.remote_id,
            remote_id: self.local_id,
            ..Self::default()
        }
    }
}

impl Properties {
    /// A perfect link of this capacity, with metric 1.
    pub fn new(capacity: Bandwidth) -> Self {
        Self {
            capacity,
            reservable: None,
            delay: Span::ZERO,
            jitter: Span::ZERO,
            loss: Ratio::ZERO,
            metric: 1,
            igp_metric: None,
            affinities: Vec::new(),
            srlgs: Vec::new(),
            class_limits: Vec::new(),
            interface: Interface::default(),
        }
    }

    /// Keeps only the first limit of each class, and gives the first class that had more. Case does not matter.
    pub(crate) fn drop_repeated_limits(&mut self) -> Option<Name> {
        let (mut classes, mut repeated) = (BTreeSet::new(), None);
        self.class_limits.retain(|(class, _)| {
            let is_first = classes.insert(class.to_ascii_lowercase());
            repeated = repeated.take().or_else(|| (!is_first).then(|| class.clone()));
            is_first
        });
        repeated
    }

    /// The time that light takes through this much fibre, at 5 microseconds a kilometre.
    pub(crate) fn fibre_delay(kilometres: f64) -> Span {
        Span::from_secs_f64(kilometres * 5e-6)
    }
}

/// One direction of a link. The two directions of a two-way link share a name.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// Unique, except that the opposite direction has the same name.
    pub name: Name,
    /// Where traffic enters.
    pub from: NodeId,
    /// Where traffic leaves.
    pub to: NodeId,
    /// The opposite direction, unless the link is one-way.
    pub reverse: Option<LinkId>,
    /// What it offers.
    pub properties: Properties,
}
