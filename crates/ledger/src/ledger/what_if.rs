//! What a failure would do, tried on a copy of the ledger.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use crm_routing::{Disjoint, Risk};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Name};

use crate::books::{Books, HoldKind};
use crate::index::Index;
use crate::{Change, Element, Event, Fault, Ledger, LinkState, Network};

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

/// What a failure would do to the bandwidth that one directed link has booked now.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct LoadChange {
    /// The link.
    pub link: LinkId,
    /// What working routes have before the failure.
    pub working_before: Bandwidth,
    /// What backups hold before it.
    pub spare_before: Bandwidth,
    /// What working routes have once all has been rerouted.
    pub working: Bandwidth,
    /// What backups hold then.
    pub spare: Bandwidth,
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

    /// The network before any failure.
    pub fn network(&self) -> &Network {
        self.ledger.network()
    }

    /// The change to each reservation that the failure would touch.
    pub fn fail(&mut self, kind: Disjoint, name: &Name) -> Result<Vec<Event>, Fault> {
        let links = self.links_of(kind, name)?;
        Ok(self.try_failure((kind, name), &links, |_, _| ()).0)
    }

    /// The same, with each link whose working or spare bandwidth would change.
    pub fn fail_with_loads(
        &mut self,
        kind: Disjoint,
        name: &Name,
    ) -> Result<(Vec<Event>, Vec<LoadChange>), Fault> {
        let links = self.links_of(kind, name)?;
        let (events, after) = self.try_failure((kind, name), &links, |copy, events| {
            let mut touched = BTreeSet::new();
            for new in events.iter().map(|event| &event.reservation) {
                for reservation in [new, &copy.before[new.key()]] {
                    copy.ledger.network().for_each_hold(reservation, |link, _| touched.extend([link]));
                }
            }
            Vec::from_iter(
                touched.into_iter().map(|link| (link, working_and_spare(&copy.ledger.books, link))),
            )
        });
        let changes = after.into_iter().filter_map(|(link, after @ [working, spare])| {
            let before @ [working_before, spare_before] = working_and_spare(&self.ledger.books, link);
            (before != after).then_some(LoadChange { link, working_before, spare_before, working, spare })
        });
        Ok((events, changes.collect()))
    }

    fn links_of(&self, kind: Disjoint, name: &Name) -> Result<Vec<LinkId>, Fault> {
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
        Ok(topology.links().map(|(link, _)| link).filter(|&link| risk.takes_down(topology, link)).collect())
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
        let (events, ()) = self.try_failure((kind, name), links, |_, _| ());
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

    /// Takes the links down, lets `inspect` see the outcome, and undoes it.
    fn try_failure<T>(
        &mut self,
        (kind, name): (Disjoint, &Name),
        links: &[LinkId],
        inspect: impl FnOnce(&Self, &[Event]) -> T,
    ) -> (Vec<Event>, T) {
        let network = self.ledger.network().clone();
        let failed = links.iter().map(|&link| Element::Link(network.topology().link(link).name.clone()));
        let node = (kind == Disjoint::Node).then(|| Element::Node(name.clone()));
        let failed = failed.chain(node).map(|element| (element, LinkState::Down));
        self.ledger.set_outages(network.outages().clone().into_iter().chain(failed).collect());
        let repair = self.ledger.evict(links);
        self.ledger.finish(repair);
        let events = Event::condensed(&std::mem::take(&mut self.ledger.events));
        let seen = inspect(self, &events);
        let ledger = &mut self.ledger;
        events.iter().for_each(|event| ledger.remove(&event.reservation));
        events.iter().for_each(|event| ledger.insert(self.before[event.reservation.key()].clone()));
        ledger.set_outages(network.outages().clone());
        (events, seen)
    }
}

fn working_and_spare(books: &Books, link: LinkId) -> [Bandwidth; 2] {
    let present = books.holds(link).into_iter().filter(|hold| !hold.window.is_future());
    let working = present.filter(|hold| hold.kind == HoldKind::Working).map(|hold| hold.bandwidth).sum();
    [working, books.booked()[link.index()] - working]
}
