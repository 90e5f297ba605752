//! Keeps a standby's read view in step with the journal, and tells the standby's watchers of each change.
//!
//! It shows the leader's decisions as they were stored. It has no ledger, so it expires and reroutes nothing.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crm_ledger::{Change, Event, Fault, Key, LinkState, Network, Outages, Reservation, Stored};
use crm_store::etcd::{Candidate, ReservationUpdate, Update};
use crm_store::{StoredTopology, TopologyState};
use crm_topology::Topology;
use crm_topology::learned::IgpDetails;
use crm_topology::units::Time;
use foldhash::HashMap;
use tracing::warn;

use super::Handles;
use crate::layers::TopologyLayers;
use crate::notice::Notice;
use crate::{StartError, clock, readings};

/// The wait after the store could not be shown, since each attempt decodes all of it.
const RETRY_PAUSE: Duration = Duration::from_secs(30);

pub(super) struct Replica {
    handles: Arc<Handles>,
    /// This daemon's file, which stands in while the store has none.
    pub(super) own_file: Arc<Topology>,
    /// The cluster's file as the journal last gave it, and an equal one that may have been parsed already.
    cluster_file: Option<[StoredTopology; 2]>,
    retry_at: Option<Instant>,
}

impl Replica {
    pub(super) fn new(handles: Arc<Handles>, own_file: Arc<Topology>) -> Self {
        Self { handles, own_file, cluster_file: None, retry_at: None }
    }

    /// The cluster's topology file, as of the candidate's last poll. Each snapshot repeats it, but it is parsed once.
    pub(super) fn cluster_file(&mut self, candidate: &Candidate) -> Option<StoredTopology> {
        let (read, known) = (candidate.topology_file()?, self.cluster_file.take());
        let parsed =
            known.filter(|[last, _]| last == read).map_or_else(|| read.clone(), |[_, parsed]| parsed);
        self.cluster_file = Some([read.clone(), parsed.clone()]);
        self.handles.status.topology_file.set_cluster_topology(&parsed);
        Some(parsed)
    }

    /// Shows what the candidate has read since the last call.
    pub(super) fn follow(&mut self, candidate: &mut Candidate) {
        if self.retry_at.is_some_and(|retry_at| clock::stopwatch() < retry_at) {
            return;
        }
        if let Err(problem) = self.try_follow(candidate) {
            warn!(%problem, "this standby cannot show the store, so it serves no reads, and could not take over");
            candidate.restart_updates();
            self.retry_at = Some(clock::stopwatch() + RETRY_PAUSE);
        }
    }

    fn try_follow(&mut self, candidate: &mut Candidate) -> Result<(), StartError> {
        let Some(Update {
            identity, as_of, is_whole, topology, igp_details, maintenance, reservations, ..
        }) = candidate.take_update()?
        else {
            return Ok(());
        };
        let before = self.handles.view.snapshot();
        let (network, edits) = match topology {
            Some((outages, state)) => {
                let file = self.cluster_file(candidate).map(|file| file.topology()).transpose()?;
                let file = file.unwrap_or_else(|| self.own_file.clone());
                let (network, edits) = self.network(file, outages, (state, igp_details))?;
                (network.with_maintenance(maintenance).into(), edits)
            }
            None => (before.network.clone(), before.edits),
        };
        if is_whole {
            self.show_all(reservations.into_iter().filter_map(|update| update.stored), (&network, edits))?;
            self.notify(clock::now(), Notice::Reloaded);
            *self.handles.status.store_identity.lock() = identity;
        } else {
            if !Arc::ptr_eq(network.topology(), before.network.topology()) {
                self.show_all(before.by_serial.values().map(|old| Stored::from(&**old)), (&network, edits))?;
            }
            self.show_changes(reservations, &before.network, (&network, edits))?;
        }
        self.handles.status.leadership.set_view_as_of(as_of);
        Ok(())
    }

    /// The network that a stored state makes, and its number of edits. An unchanged topology keeps its address.
    fn network(
        &self,
        file: Arc<Topology>,
        outages: Outages,
        (state, details): (TopologyState, Arc<IgpDetails>),
    ) -> Result<(Network, usize), Fault> {
        let Handles { config, readings, view, .. } = &*self.handles;
        let (layers, _) = TopologyLayers::new(file, config.topology.capacity, state, details.clone());
        let (stored, shown) = (layers.topology()?, view.snapshot().network.topology().clone());
        let network = Network::new(if stored == shown { shown } else { stored }, &config.policy, outages)?;
        readings.show(readings::Stored {
            sensed: layers.layout.sensed.clone(),
            details,
            base: layers.base.clone(),
        });
        Ok((network, layers.layout.edits.len()))
    }

    fn resolve(&self, stored: Stored, network: &Network) -> Result<Arc<Reservation>, Fault> {
        let policy = &self.handles.config.policy;
        let mut reservation = stored.resolve(network.topology(), policy)?;
        reservation.conflict = network.conflict_of(&reservation, policy);
        Ok(reservation.into())
    }

    fn show_all(
        &self,
        reservations: impl Iterator<Item = Stored>,
        (network, edits): (&Arc<Network>, usize),
    ) -> Result<(), Fault> {
        let all: Vec<_> =
            reservations.map(|stored| self.resolve(stored, network)).collect::<Result<_, _>>()?;
        self.handles.view.replace_all(network, all.iter().collect(), edits);
        Ok(())
    }

    fn show_changes(
        &self,
        updates: Vec<ReservationUpdate>,
        before: &Arc<Network>,
        (network, edits): (&Arc<Network>, usize),
    ) -> Result<(), Fault> {
        let (times, events): (Vec<_>, Vec<_>) = self.events(updates, network)?.into_iter().unzip();
        let replaced = self.handles.view.update((network, edits), &events, &[]);
        if !Arc::ptr_eq(before, network) {
            let time = times.first().copied().unwrap_or_else(clock::now);
            network_notices(before, network).for_each(|notice| self.notify(time, notice));
        }
        for ((time, event), replaced) in times.into_iter().zip(events).zip(replaced) {
            self.notify(time, Notice::Reservation(event, replaced));
        }
        Ok(())
    }

    /// The leader's events, each with its time. A record that only repeats what the view shows is left out.
    fn events(
        &self,
        updates: Vec<ReservationUpdate>,
        network: &Network,
    ) -> Result<Vec<(Time, Event)>, Fault> {
        let (mut events, mut latest) = (Vec::new(), HashMap::<Key, Option<Arc<Reservation>>>::default());
        for ReservationUpdate { key, stored, change, cause, at, .. } in updates {
            let old = latest.get(&key).cloned().unwrap_or_else(|| self.handles.view.get(&key));
            let change = match (change, &old) {
                (Some(change), _) => change,
                (None, None) => Change::Admitted,
                (None, Some(old)) if stored == Some(Stored::from(&**old)) => continue,
                (None, Some(_)) => Change::Updated,
            };
            let new = stored.map(|stored| self.resolve(stored, network)).transpose()?;
            if let Some(reservation) = new.clone().or(old) {
                events.push((at.unwrap_or_else(clock::now), Event::new(change, cause, reservation)));
                latest.insert(key, new);
            }
        }
        Ok(events)
    }

    fn notify(&self, time: Time, notice: Notice) {
        // It fails only if nobody watches.
        let _ = self.handles.notices.send((time, notice));
    }
}

/// A changed topology, and each link or node whose state has changed.
fn network_notices<'a>(before: &'a Network, after: &'a Network) -> impl Iterator<Item = Notice> + 'a {
    let topology = (!Arc::ptr_eq(before.topology(), after.topology())).then_some(Notice::Topology);
    let (was, is) = (before.outages(), after.outages());
    let out = is.iter().filter(|(element, state)| was.get(element) != Some(state));
    let back =
        was.keys().filter(|element| !is.contains_key(element) && element.check(after.topology()).is_ok());
    let states =
        out.map(|(element, &state)| (element, state)).chain(back.map(|element| (element, LinkState::Up)));
    topology.into_iter().chain(states.map(|(element, state)| Notice::State(element.clone(), state)))
}
