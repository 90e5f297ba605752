//! What the reports of the sensors, BGP-LS and SNMP, do to the ledger.
//!
//! A link is down while any sensor says so. The state that the operator has set is saved meanwhile, in `ordered`, and
//! restored once no sensor reports the link down.

use std::collections::BTreeSet;
use std::sync::Arc;

use crm_ledger::{Element, Fault, Ledger, LinkState};
use crm_store::Holds;
use crm_topology::learned::Learned;
use crm_topology::units::{Bandwidth, Time};
use crm_topology::{LinkId, Name};
use tracing::{info, warn};

use super::Core;
use crate::notice::Notice;

const MAX_WARNINGS_LOGGED: usize = 20;

/// What one poll says of the interface through which a link leaves a node.
#[derive(Debug, Clone)]
pub(crate) struct Observation {
    pub(crate) link: Name,
    pub(crate) is_up: Option<bool>,
    pub(crate) load: Option<Bandwidth>,
}

impl Core {
    /// Applies what BGP-LS now reports. The topology is rebuilt only if nodes, links or attributes have changed; a
    /// withdrawn link is just marked down.
    pub(crate) fn learn(&mut self, learned: Arc<Learned>, now: Time) -> Result<(), Fault> {
        let layers = self.layers.with_learned(learned);
        let known: BTreeSet<&String> = self.layers.base.warnings.iter().collect();
        let news = layers.base.warnings.iter().filter(|warning| !known.contains(warning));
        news.take(MAX_WARNINGS_LOGGED).for_each(|warning| warn!("{warning}"));
        if !Arc::ptr_eq(&layers.base, &self.layers.base) && layers.base.topology != self.layers.base.topology
        {
            return self.set_layers(layers, now).map(|repair| self.repairs.push(repair));
        }
        self.layers = layers;
        self.change_holds(|_| (), now);
        Ok(())
    }

    /// Applies the polled states of a node's interfaces. Its down mark is cleared from links that the poll lacks.
    pub(crate) fn take_states(&mut self, node: &Name, observations: &[Observation], now: Time) {
        let change = |holds: &mut Holds| {
            for (link, hold) in holds.iter_mut() {
                if observations
                    .iter()
                    .find(|seen| seen.link == *link)
                    .is_none_or(|seen| seen.is_up == Some(true))
                {
                    hold.down_at.remove(node);
                }
            }
            for seen in observations.iter().filter(|seen| seen.is_up == Some(false)) {
                holds.entry(seen.link.clone()).or_default().down_at.insert(node.clone());
            }
        };
        self.change_holds(change, now);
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

    /// Brings a ledger that is new in line with the sensors.
    pub(crate) fn follow_sensors(&mut self, now: Time) {
        for (node, loads) in &self.unbooked.0 {
            loads.iter().for_each(|(link, load)| withhold(&mut self.ledger, node, link, *load));
        }
        self.change_holds(|_| (), now);
    }

    /// Saves the operator's state for a link that a sensor reports down. Returns false if no sensor does.
    pub(crate) fn defer_state(&mut self, element: &Element, state: LinkState) -> bool {
        let holds = &mut self.layers.layout.sensed.holds;
        let is_held = matches!(element, Element::Link(name) if holds.contains_key(name));
        if is_held {
            Arc::make_mut(holds).entry(element.name().clone()).or_default().ordered = state;
            info!(link = &**element.name(), "link to be {state} once it works again");
        }
        is_held
    }

    fn change_holds(&mut self, change: impl FnOnce(&mut Holds), now: Time) {
        let (before, network) = (self.layers.layout.sensed.holds.clone(), self.ledger.network().clone());
        let (mut holds, mut states) = (Holds::clone(&before), Vec::new());
        change(&mut holds);
        holds.values_mut().for_each(|hold| hold.is_withdrawn = false);
        self.layers.withdrawn().for_each(|link| holds.entry(link.clone()).or_default().is_withdrawn = true);
        holds.retain(|link, _| network.topology().directions(link).next().is_some());
        holds.retain(|link, hold| {
            let current = network.outages().get(&Element::Link(link.clone())).copied().unwrap_or_default();
            if !before.contains_key(link) {
                hold.ordered = current;
            }
            let is_held = hold.is_withdrawn || !hold.down_at.is_empty();
            let state = if is_held { LinkState::Down } else { hold.ordered };
            if state != current {
                let sensor = if before.get(link).unwrap_or(hold).is_withdrawn { "bgp-ls" } else { "snmp" };
                info!(link = &**link, sensor, "link {state}");
                states.push((link.clone(), state));
            }
            is_held
        });
        if holds != *before {
            self.layers.layout.sensed.holds = holds.into();
        }
        if !states.is_empty() {
            self.repairs.push(self.ledger.begin_link_states(&states, now));
            self.notices
                .extend(states.into_iter().map(|(link, state)| Notice::State(Element::Link(link), state)));
        }
    }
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
