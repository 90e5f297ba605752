//! One node's part of the daemon's books.

use std::net::IpAddr;
use std::sync::Arc;

use crm_ledger::Classifier;

/// All that a node is to enforce. A copy costs little, however many LSPs there are.
#[derive(Debug, Clone, Default)]
pub(crate) struct Books {
    pub(crate) links: Arc<[Link]>,
    /// The least MTU of any link in the network, as far as it is known.
    pub(crate) core_mtu: Option<u32>,
    /// By ID, which puts the oldest first.
    pub(crate) lsps: imbl::OrdMap<u64, Arc<Lsp>>,
}

/// A link that begins or ends at the node.
#[derive(Debug, Clone)]
pub(crate) struct Link {
    pub(crate) name: String,
    pub(crate) interface: Option<String>,
    pub(crate) local_address: Option<IpAddr>,
    pub(crate) remote_address: Option<IpAddr>,
    /// Sends a packet over the link. None for a one-way link that ends here.
    pub(crate) label: Option<u32>,
    pub(crate) capacity_bps: u64,
    pub(crate) classes: Vec<ClassBooking>,
}

/// What one MPLS traffic class has booked on a link.
#[derive(Debug, Clone)]
pub(crate) struct ClassBooking {
    pub(crate) name: String,
    pub(crate) mpls_tc: u8,
    pub(crate) is_expedited: bool,
    pub(crate) reserved_bps: u64,
}

/// A reservation whose packets enter the network here.
#[derive(Debug, Clone)]
pub(crate) struct Lsp {
    pub(crate) revision: u64,
    pub(crate) classifiers: Vec<Classifier>,
    pub(crate) rate_bps: u64,
    pub(crate) burst_bytes: u64,
    pub(crate) dscp: u8,
    pub(crate) mpls_tc: u8,
    /// Packets over the rate go on as best effort, and are not dropped.
    pub(crate) remarks_excess: bool,
    pub(crate) working: LabelPath,
    pub(crate) backup: Option<LabelPath>,
}

#[derive(Debug, Clone)]
pub(crate) struct LabelPath {
    pub(crate) first_link: String,
    /// One for each later link, the top one first.
    pub(crate) labels: Vec<u32>,
}
