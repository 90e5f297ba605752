//! What readers see of the reports of BGP-LS and SNMP: failed and stale links, and measured load.

use std::net::IpAddr;
use std::sync::Arc;

use crm_store::Sensed;
use crm_topology::Name;
use crm_topology::learned::Overlay;
use crm_topology::units::Bandwidth;
use dashmap::DashMap;
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::sessions::Protocol;

/// What BGP-LS and SNMP have reported, as it was last stored.
#[derive(Clone, Default)]
pub(crate) struct Stored {
    pub(crate) sensed: Sensed,
    pub(crate) base: Arc<Overlay>,
}

#[derive(Default)]
pub(crate) struct Readings {
    pub(crate) stored: watch::Sender<Stored>,
    /// The BGP-LS peers whose whole tables are in force.
    pub(crate) in_step: Mutex<Vec<IpAddr>>,
    /// For each node that answers, the load that it sends over each link.
    pub(crate) loads: DashMap<Name, Vec<(Name, Bandwidth)>>,
}

impl Readings {
    /// Comes after each commit.
    pub(crate) fn show(&self, new: Stored) {
        self.stored.send_if_modified(|stored| {
            // Only a change in what was learned wakes the learner.
            let is_news = !Arc::ptr_eq(&stored.sensed.learned, &new.sensed.learned)
                || !Arc::ptr_eq(&stored.base, &new.base);
            *stored = new;
            is_news
        });
    }

    pub(crate) fn measured(&self, link: &Name, from: &Name) -> Option<Bandwidth> {
        self.loads.get(from)?.iter().find(|(name, _)| name == link).map(|&(_, load)| load)
    }

    /// The sensors that hold a link down.
    pub(crate) fn failed_by(&self, link: &Name) -> Vec<Protocol> {
        let stored = self.stored.borrow();
        let Some(hold) = stored.sensed.holds.get(link) else { return Vec::new() };
        let sensors = [(Protocol::BgpLs, hold.is_withdrawn), (Protocol::Snmp, !hold.down_at.is_empty())];
        sensors.into_iter().filter_map(|(sensor, holds)| holds.then_some(sensor)).collect()
    }

    /// Whether a link was learned, and no peer that could tell of a change to it is in step.
    pub(crate) fn is_stale(&self, link: &Name) -> bool {
        let stored = self.stored.borrow();
        let circuit = stored.base.links.get(link).and_then(|key| stored.sensed.learned.links.get(key));
        circuit.is_some_and(|circuit| !self.in_step.lock().iter().any(|peer| circuit.peers.contains(peer)))
    }
}
