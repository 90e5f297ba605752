//! What readers see of the sensors' reports: failed, drained and stale links, and measured load.

use std::net::IpAddr;
use std::sync::Arc;

use crm_store::SensorState;
use crm_topology::Name;
use crm_topology::learned::{Circuit, IgpDetails, Overlay};
use crm_topology::units::Bandwidth;
use dashmap::DashMap;
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::config::sensors::Settings;
use crate::sessions::Protocol;

/// Among the nodes at which a link is down, tells the word of `mpls-crm agent` from that of SNMP.
const AGENT_PREFIX: &str = "agent:";

/// What stands for a node's agent in the `down_at` of a failed link.
pub(crate) fn agent_mark(node: &Name) -> Name {
    let text = format!("{AGENT_PREFIX}{node}");
    Name::new(text[..text.floor_char_boundary(255)].trim_end())
        .expect("it is a prefix and the start of a name")
}

pub(crate) fn is_agent_mark(name: &Name) -> bool {
    name.starts_with(AGENT_PREFIX)
}

/// What the sensors have reported, as it was last stored.
#[derive(Clone, Default)]
pub(crate) struct Stored {
    pub(crate) sensed: SensorState,
    pub(crate) details: Arc<IgpDetails>,
    pub(crate) base: Arc<Overlay>,
}

#[derive(Default)]
pub(crate) struct Readings {
    pub(crate) stored: watch::Sender<Stored>,
    /// The BGP-LS peers and FRR routers whose whole tables are in force.
    pub(crate) in_step: Mutex<Vec<IpAddr>>,
    /// For each node that answers, the load that it sends over each link.
    pub(crate) loads: DashMap<Name, Vec<(Name, Bandwidth)>>,
    /// How many measurements of each sensor could not be true.
    discarded: DashMap<Protocol, u64>,
    /// Which of the peers of a learned link are FRR routers, and not BGP-LS peers.
    frr_routers: Vec<IpAddr>,
}

impl Stored {
    fn learned_link(&self, link: &Name) -> Option<&Circuit> {
        self.sensed.learned.links.get(self.base.links.get(link)?)
    }
}

impl Readings {
    pub(crate) fn new(settings: &Settings) -> Self {
        let routers = settings.frr.iter().flat_map(|all| &all.routers);
        Self { frr_routers: routers.map(|router| router.router_id).collect(), ..Self::default() }
    }

    /// Is called after each commit.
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

    pub(crate) fn count_discarded(&self, sensor: Protocol, count: u64) {
        *self.discarded.entry(sensor).or_default() += count;
    }

    pub(crate) fn discarded(&self, sensor: Protocol) -> u64 {
        self.discarded.get(&sensor).map_or(0, |count| *count)
    }

    /// The sensors that say that a link has failed.
    pub(crate) fn failed_by(&self, link: &Name) -> Vec<Protocol> {
        let stored = self.stored.borrow();
        let Some(failure) = stored.sensed.holds.get(link) else { return Vec::new() };
        let peers = || stored.learned_link(link).into_iter().flat_map(|link| &link.peers);
        let is_frr = |peer| self.frr_routers.contains(peer);
        let sensors = [
            (Protocol::BgpLs, failure.is_withdrawn && (!peers().all(is_frr) || !peers().any(is_frr))),
            (Protocol::Frr, failure.is_withdrawn && peers().any(is_frr)),
            (Protocol::Snmp, !failure.down_at.iter().all(is_agent_mark)),
            (Protocol::Agent, failure.down_at.iter().any(is_agent_mark)),
        ];
        sensors.into_iter().filter_map(|(sensor, says_so)| says_so.then_some(sensor)).collect()
    }

    /// Whether a link works, and the IGP asks that it be avoided.
    pub(crate) fn is_drained_by_igp(&self, link: &Name) -> bool {
        self.stored
            .borrow()
            .sensed
            .holds
            .get(link)
            .is_some_and(|entry| !entry.is_withdrawn && entry.down_at.is_empty())
    }

    /// Whether a link was learned, and no peer that could tell of a change to it is in step and can see it.
    pub(crate) fn is_stale(&self, link: &Name) -> bool {
        let stored = self.stored.borrow();
        let details = stored.base.links.get(link).and_then(|key| stored.details.links.get(key));
        let is_unwatched = |link: &Circuit| !self.in_step.lock().iter().any(|peer| link.peers.contains(peer));
        details.is_some_and(|link| link.is_out_of_view) || stored.learned_link(link).is_some_and(is_unwatched)
    }
}
