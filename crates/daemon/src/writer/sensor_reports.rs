//! What the reports of the sensors do to the ledger.
//!
//! A link is down while any sensor says that it has failed, and at least drained while the IGP asks that it be avoided.
//! Meanwhile it has a `DetectedFailure`, which saves the state that the operator has set, in `ordered`. That of a link
//! which is only drained names no sensor.

use std::collections::BTreeSet;
use std::sync::Arc;

use crm_ledger::{Element, Fault, Ledger, LinkState, Repair};
use crm_store::{DetectedFailure, DetectedFailures};
use crm_topology::learned::{IgpDetails, Learned};
use crm_topology::units::{Bandwidth, Time};
use crm_topology::{LinkId, Name, Topology};
use tracing::{info, warn};

use super::Core;
use crate::notice::Notice;
use crate::readings::is_agent_mark;

const MAX_WARNINGS_LOGGED: usize = 20;

/// What one poll says of the interface through which a link leaves a node.
#[derive(Debug, Clone)]
pub(crate) struct Observation {
    pub(crate) link: Name,
    pub(crate) is_up: Option<bool>,
    pub(crate) load: Option<Bandwidth>,
}

impl Core {
    /// Applies what BGP-LS and FRR now report. The topology is rebuilt only if nodes, links or attributes have changed; a
    /// withdrawn link is just marked down.
    pub(crate) fn learn(
        &mut self,
        learned: Arc<Learned>,
        details: Arc<IgpDetails>,
        now: Time,
    ) -> Result<(), Fault> {
        let layers = self.layers.with_learned(learned, details);
        let known: BTreeSet<&String> = self.layers.base.warnings.iter().collect();
        let news = layers.base.warnings.iter().filter(|warning| !known.contains(warning));
        news.take(MAX_WARNINGS_LOGGED).for_each(|warning| warn!("{warning}"));
        if !Arc::ptr_eq(&layers.base, &self.layers.base) && layers.base.topology != self.layers.base.topology
        {
            return self.set_layers(layers, now).map(|repair| self.repairs.push(repair));
        }
        self.layers = layers;
        self.update_link_states(|_| (), now);
        Ok(())
    }

    /// Applies the polled states of a node's interfaces. Its down mark is cleared from links that the poll lacks.
    pub(crate) fn take_states(&mut self, node: &Name, observations: &[Observation], now: Time) {
        let change = |failures: &mut DetectedFailures| {
            for (link, failure) in failures.iter_mut() {
                if observations
                    .iter()
                    .find(|seen| seen.link == *link)
                    .is_none_or(|seen| seen.is_up == Some(true))
                {
                    failure.down_at.remove(node);
                }
            }
            for seen in observations.iter().filter(|seen| seen.is_up == Some(false)) {
                failures.entry(seen.link.clone()).or_default().down_at.insert(node.clone());
            }
        };
        self.update_link_states(change, now);
    }

    /// Applies what `mpls-crm agent` says of its interfaces: for some links, whether each is down.
    pub(crate) fn take_carriers(&mut self, agent_mark: &Name, links: &[(Name, bool)], now: Time) {
        let change = |failures: &mut DetectedFailures| {
            for (link, is_down) in links {
                if *is_down {
                    failures.entry(link.clone()).or_default().down_at.insert(agent_mark.clone());
                } else if let Some(failure) = failures.get_mut(link) {
                    failure.down_at.remove(agent_mark);
                }
            }
        };
        self.update_link_states(change, now);
    }

    /// Subtracts the traffic that a node sends beyond what is booked from the bandwidth that new requests may have.
    pub(crate) fn take_loads(&mut self, node: &Name, observations: &[Observation]) {
        let beyond = |seen: &Observation| {
            let booked = self.ledger.booked()[leaving(&self.ledger, node, &seen.link)?.index()];
            Some((seen.link.clone(), seen.load?.saturating_sub(booked)))
        };
        let loads: Vec<_> = observations.iter().filter_map(beyond).collect();
        let before = self.unbooked.0.remove(node).unwrap_or_default();
        let lapsed = before.iter().filter(|(link, _)| loads.iter().all(|(other, _)| other != link));
        lapsed.for_each(|(link, _)| withhold(&mut self.ledger, node, link, Bandwidth::ZERO));
        loads.iter().for_each(|(link, load)| withhold(&mut self.ledger, node, link, *load));
        if !loads.is_empty() {
            self.unbooked.0.insert(node.clone(), loads);
        }
    }

    /// Brings a new ledger, or a new topology, in line with the sensors.
    pub(crate) fn follow_sensors(&mut self, now: Time) {
        for (node, loads) in &self.unbooked.0 {
            loads.iter().for_each(|(link, load)| withhold(&mut self.ledger, node, link, *load));
        }
        self.update_link_states(|_| (), now);
    }

    /// Saves the operator's state for a link that the sensors keep down or drained. Gives the state that the ledger is
    /// to have now; none if the link stays down.
    pub(crate) fn state_under_sensors(&mut self, element: &Element, state: LinkState) -> Option<LinkState> {
        let failures = &mut self.layers.layout.sensed.holds;
        if !matches!(element, Element::Link(name) if failures.contains_key(name)) {
            return Some(state);
        }
        let failure = Arc::make_mut(failures).entry(element.name().clone()).or_default();
        failure.ordered = state;
        if has_failed(failure) {
            info!(link = &**element.name(), "link to be {state} once it works again");
            return None;
        }
        Some(state.max(LinkState::Drained))
    }

    /// Applies a change to what SNMP and agents say, and what the IGP says now, to the states of the links.
    fn update_link_states(&mut self, change: impl FnOnce(&mut DetectedFailures), now: Time) {
        let (before, network) = (self.layers.layout.sensed.holds.clone(), self.ledger.network().clone());
        let (topology, mut failures, mut states) =
            (network.topology(), DetectedFailures::clone(&before), Vec::new());
        change(&mut failures);
        failures.values_mut().for_each(|failure| failure.is_withdrawn = false);
        self.layers
            .withdrawn()
            .for_each(|link| failures.entry(link.clone()).or_default().is_withdrawn = true);
        let drained: BTreeSet<&Name> = self.layers.drained().chain(at_overloaded_nodes(topology)).collect();
        for &link in &drained {
            failures.entry(link.clone()).or_default();
        }
        failures.retain(|link, failure| {
            let current = network.outages().get(&Element::Link(link.clone())).copied().unwrap_or_default();
            if !before.contains_key(link) {
                failure.ordered = current;
            }
            // A link that has left the topology keeps only the operator's state.
            let sensed = match topology.directions(link).next() {
                Some(_) if has_failed(failure) => LinkState::Down,
                Some(_) if drained.contains(link) => LinkState::Drained,
                _ => LinkState::Up,
            };
            let state = sensed.max(failure.ordered);
            if state != current {
                let mut witnesses =
                    before.get(link).into_iter().chain([&*failure]).flat_map(|one| &one.down_at);
                let sensor =
                    witnesses.next().map_or("igp", |one| if is_agent_mark(one) { "agent" } else { "snmp" });
                info!(link = &**link, sensor, "link {state}");
                states.push((link.clone(), state));
            }
            sensed != LinkState::Up
        });
        if failures != *before {
            self.layers.layout.sensed.holds = failures.into();
        }
        self.set_link_states(states, now);
    }

    fn set_link_states(&mut self, states: Vec<(Name, LinkState)>, now: Time) {
        if states.is_empty() {
            return;
        }
        self.repairs.push(self.ledger.begin_link_states(&states, now));
        let topology = self.ledger.network().topology();
        for (link, state) in states.into_iter().filter(|(link, _)| topology.directions(link).next().is_some())
        {
            self.repairs
                .extend((state == LinkState::Drained).then(|| Repair::drain(Element::Link(link.clone()))));
            self.notices.push(Notice::State(Element::Link(link), state));
        }
    }
}

fn has_failed(failure: &DetectedFailure) -> bool {
    failure.is_withdrawn || !failure.down_at.is_empty()
}

/// The names of the links of which an end has set the overload bit.
fn at_overloaded_nodes(topology: &Topology) -> impl Iterator<Item = &Name> {
    let links = topology.links().map(|(_, link)| link);
    links
        .filter(|link| topology.node(link.from).is_overloaded || topology.node(link.to).is_overloaded)
        .map(|link| &link.name)
}

fn leaving(ledger: &Ledger, node: &Name, link: &Name) -> Option<LinkId> {
    let topology = ledger.network().topology();
    topology.directions(link).find(|&id| topology.node(topology.link(id).from).name == *node)
}

fn withhold(ledger: &mut Ledger, node: &Name, link: &Name, load: Bandwidth) {
    if let Some(id) = leaving(ledger, node, link) {
        ledger.set_unbooked_load(id, load);
    }
}
