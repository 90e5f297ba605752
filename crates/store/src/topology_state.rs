//! The part of the topology that is not in its file: edits made through the API, and what routers have reported.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crm_ledger::{Element, LinkState};
use crm_topology::learned::Learned;
use crm_topology::{Name, Topology};

/// A change to one link or node that was made through the API.
///
/// Each side is a topology of just that node, or of just that link and its ends; or none, where it does not exist.
#[derive(Debug, Clone, PartialEq)]
pub struct Edit {
    /// The link or node before the edit, as the file and BGP-LS describe it.
    pub in_file: Option<Topology>,
    /// The link or node after the edit.
    pub edited: Option<Topology>,
}

/// What the store keeps of the topology, beside the reservations.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TopologyState {
    /// The edits, by the link or node that each changes.
    pub edits: BTreeMap<Element, Edit>,
    /// How many links were numbered under each name, as `A-B#1` and `A-B#2` are under `A-B`. A change
    /// shows that a new file has renumbered its parallel links.
    pub parallel: BTreeMap<String, u32>,
    /// What the routers have reported.
    pub sensed: SensorState,
}

/// What BGP-LS and SNMP have reported. A clone is cheap, and a commit skips a part whose `Arc` has not changed.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct SensorState {
    /// The nodes and links that were learned over BGP-LS.
    pub learned: Arc<Learned>,
    /// The links that have failed.
    pub holds: Arc<DetectedFailures>,
}

/// The failures that sensors have detected, by the name of the link.
pub type DetectedFailures = BTreeMap<Name, DetectedFailure>;

/// The evidence that a link has failed.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct DetectedFailure {
    /// The state that the operator gave the link, to which it returns when the failure clears.
    pub ordered: LinkState,
    /// Whether BGP-LS advertises it no longer.
    pub is_withdrawn: bool,
    /// The nodes whose SNMP agents say that their interface is down.
    pub down_at: BTreeSet<Name>,
}

impl SensorState {
    pub(crate) fn record_count(&self) -> usize {
        self.learned.nodes.len() + self.learned.links.len() + self.holds.len()
    }
}
