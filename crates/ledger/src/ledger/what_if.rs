//! What a failure would do, tried on a copy of the ledger.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crm_routing::{Disjoint, Risk};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Name};

use crate::index::Index;
use crate::{Change, Element, Event, Fault, Ledger, LinkState};

/// What one failure would do.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Damage {
    /// Whether a link, a node or an SRLG fails.
    pub kind: Disjoint,
    /// Which.
    pub name: Name,
    /// How many reservations would go down.
    pub down: usize,
    /// Their bandwidth.
    pub down_bandwidth: Bandwidth,
    /// How many would move, or switch to their backup.
    pub moved: usize,
    /// Their bandwidth.
    pub moved_bandwidth: Bandwidth,
}

/// The worst single failures.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ranking {
    /// The worst first: by bandwidth that goes down, and then by bandwidth that moves.
    pub worst: Vec<Damage>,
    /// How many failures that touch a reservation were left untried. The busiest are tried first.
    pub untried: usize,
}

/// A copy of a ledger on which failures are tried and undone.
pub struct WhatIf {
    ledger: Ledger,
    before: Index,
}

impl WhatIf {
    /// Takes a ledger that is a [copy](Ledger::copy).
    pub fn new(ledger: Ledger) -> Self {
        Self { before: ledger.reservations.clone(), ledger }
    }

    /// The change to each reservation that the failure would touch.
    pub fn fail(&mut self, kind: Disjoint, name: &Name) -> Result<Vec<Event>, Fault> {
        let network = self.ledger.network();
        let topology = network.topology();
        let risk = match kind {
            Disjoint::Link => {
                Risk::Link(topology.require_link(name).map_err(|unknown| Fault::invalid("link", unknown))?)
            }
            Disjoint::Node => {
                Risk::Node(topology.require_node(name).map_err(|unknown| Fault::invalid("node", unknown))?)
            }
            Disjoint::Srlg => {
                network.check_srlg("srlg", name)?;
                Risk::Srlg(name.clone())
            }
        };
        let links: Vec<LinkId> =
            topology.links().map(|(link, _)| link).filter(|&link| risk.takes_down(topology, link)).collect();
        Ok(self.fail_links(&links))
    }

    /// Tries each failure of these kinds, the busiest first, for as long as `go_on` allows.
    pub fn rank(&mut self, kinds: &[Disjoint], mut go_on: impl FnMut() -> bool) -> Ranking {
        let topology = self.ledger.network().topology().clone();
        let mut risks = BTreeMap::<_, Vec<LinkId>>::new();
        for (id, link) in topology.links() {
            let ends = [link.from, link.to].map(|end| (Disjoint::Node, &topology.node(end).name));
            let groups = link.properties.srlgs.iter().map(|group| (Disjoint::Srlg, group));
            for (kind, name) in [(Disjoint::Link, &link.name)].into_iter().chain(ends).chain(groups) {
                let Some(kind) = kinds.iter().position(|&wanted| wanted == kind) else { continue };
                risks.entry((kind, name)).or_default().extend([id].into_iter().chain(link.reverse));
            }
        }
        let carried = |links: &[LinkId]| {
            links.iter().flat_map(|&link| self.ledger.books.holds(link)).map(|hold| hold.bandwidth).sum()
        };
        let loaded = risks.into_iter().map(|(risk, mut links)| {
            links.sort_unstable();
            links.dedup();
            (Reverse::<Bandwidth>(carried(&links)), risk, links)
        });
        let mut busiest: Vec<_> =
            loaded.filter(|(Reverse(carried), ..)| *carried > Bandwidth::ZERO).collect();
        busiest.sort();
        let tried = busiest.iter().take_while(|_| go_on());
        let mut worst: Vec<Damage> =
            tried.map(|(_, (kind, name), links)| self.damage(kinds[*kind], name, links)).collect();
        worst.sort_by_key(|damage| Reverse((damage.down_bandwidth, damage.moved_bandwidth)));
        Ranking { untried: busiest.len() - worst.len(), worst }
    }

    fn damage(&mut self, kind: Disjoint, name: &Name, links: &[LinkId]) -> Damage {
        let events = self.fail_links(links);
        let tally = |changes: &[Change]| {
            let touched = events.iter().filter(|event| changes.contains(&event.change));
            (
                touched.clone().count(),
                touched.map(|event| self.before[event.reservation.key()].bandwidth()).sum(),
            )
        };
        let (down, down_bandwidth) = tally(&[Change::Down]);
        let (moved, moved_bandwidth) = tally(&[Change::Moved, Change::Switched]);
        Damage { kind, name: name.clone(), down, down_bandwidth, moved, moved_bandwidth }
    }

    fn fail_links(&mut self, links: &[LinkId]) -> Vec<Event> {
        let ledger = &mut self.ledger;
        let network = ledger.network().clone();
        let failed = links
            .iter()
            .map(|&link| (Element::Link(network.topology().link(link).name.clone()), LinkState::Down));
        ledger.set_outages(network.outages().clone().into_iter().chain(failed).collect());
        let repair = ledger.evict(links);
        ledger.finish(repair);
        let events = Event::condensed(&std::mem::take(&mut ledger.events));
        events.iter().for_each(|event| ledger.remove(&event.reservation));
        events.iter().for_each(|event| ledger.insert(self.before[event.reservation.key()].clone()));
        ledger.set_outages(network.outages().clone());
        events
    }
}
