//! The minimum hop counts between nodes, and a request's nominal bandwidth, which does not depend on its path.

use std::sync::{Arc, OnceLock};

use crm_routing::{Sizer, Sla, Totals, Traffic};
use crm_topology::units::Bandwidth;
use crm_topology::{NodeId, Topology};

/// The most lengths that are kept. A larger network keeps those from its first nodes only.
const MAX_ENTRIES: usize = 25_000_000;

pub(crate) struct MinHops {
    topology: Arc<Topology>,
    /// For each source, made on first use. Zero stands for no path.
    rows: Vec<OnceLock<Box<[u16]>>>,
}

impl MinHops {
    pub(crate) fn new(topology: Arc<Topology>) -> Self {
        let nodes = topology.node_count();
        Self { rows: vec![OnceLock::new(); nodes.min(MAX_ENTRIES / nodes)], topology }
    }

    /// None if there is no path, or the length is not kept.
    #[inline]
    pub(crate) fn between(&self, [source, destination]: [NodeId; 2]) -> Option<u16> {
        let shorten = |hops: Option<u32>| hops.and_then(|hops| hops.try_into().ok()).unwrap_or(0);
        let row = self
            .rows
            .get(source.index())?
            .get_or_init(|| self.topology.hops_from(source).into_iter().map(shorten).collect());
        Some(row[destination.index()]).filter(|&hops| hops > 0)
    }
}

/// The bandwidth that a request counts for in statistics: its rate, or its calls sized for `hops` hops with no delay.
#[inline]
pub(crate) fn nominal_bandwidth(sizer: &mut Sizer, sla: &Sla, hops: u32) -> Bandwidth {
    match sla.traffic {
        Traffic::Rate(rate) => rate,
        _ => sizer.need(sla).bandwidth(&Totals { hops, ..Totals::EMPTY }).unwrap_or_default(),
    }
}
