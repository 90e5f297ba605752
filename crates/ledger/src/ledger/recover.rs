//! A ledger from stored records.

use std::sync::Arc;

use crm_routing::{Route, Totals};
use crm_topology::units::{Bandwidth, Time};
use crm_topology::{Name, Topology};
use rayon::prelude::*;

use crate::ledger::repair::Removed;
use crate::{
    Cause, Change, Ended, Event, Fault, Ledger, Maintenance, Network, Origin, Outages, Policy, Repair,
    Reservation, RouterLimits, Terms,
};

/// Fewer records than this are not worth another thread.
const RECORDS_PER_TASK: usize = 4_096;

/// A route by the names of its links.
#[derive(Debug, Clone, PartialEq)]
pub struct StoredRoute {
    /// From ingress to egress.
    pub links: Vec<Name>,
    /// What is booked on each.
    pub bandwidth: Bandwidth,
    /// What the links added up to. If they no longer do, the route is sized again.
    pub totals: Totals,
}

/// A reservation, apart from any one topology.
#[derive(Debug, Clone, PartialEq)]
pub struct Stored {
    /// What was agreed.
    pub terms: Terms,
    /// The name of its class.
    pub class: Name,
    /// None if it is down.
    pub working: Option<StoredRoute>,
    /// None if it has no backup.
    pub backup: Option<StoredRoute>,
}

impl Stored {
    /// The reservation just as it was stored, for a reader that has no ledger. A route that the topology does not have
    /// is left with no links.
    pub fn resolve(self, topology: &Arc<Topology>, policy: &Policy) -> Result<Reservation, Fault> {
        resolve(self, topology, policy)
    }
}

impl From<&Reservation> for Stored {
    fn from(reservation: &Reservation) -> Self {
        let [working, backup] = [&reservation.working, &reservation.backup].map(|route| {
            let route = route.as_ref()?;
            Some(StoredRoute {
                links: reservation.links(route).cloned().collect(),
                bandwidth: route.bandwidth,
                totals: route.totals,
            })
        });
        Self { terms: reservation.terms.clone(), class: reservation.class.name.clone(), working, backup }
    }
}

/// All that a ledger is made from.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Records {
    /// In any order.
    pub reservations: Vec<Stored>,
    /// Those that had just ended.
    pub ended: Vec<Ended>,
    /// The links and nodes that were not up.
    pub outages: Outages,
}

/// What is stored beside the [`Records`] that restricts bookings.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Restrictions {
    /// What routers had said.
    pub of_routers: RouterLimits,
    /// The windows that had not ended.
    pub maintenance: Vec<Maintenance>,
}

impl Ledger {
    /// Makes a ledger from records, as of `now`.
    ///
    /// Each reservation stays as it was stored if it can. Otherwise it expires, starts, moves or goes down, and an
    /// event says so.
    pub fn recover(
        topology: Arc<Topology>,
        policy: Policy,
        records: Records,
        now: Time,
    ) -> Result<Self, Fault> {
        Self::recover_within(topology, policy, records, (&Restrictions::default(), now), now)
    }

    /// [`Self::recover`] within stored restrictions. The room that was withheld stays so until the time given.
    pub fn recover_within(
        topology: Arc<Topology>,
        policy: Policy,
        records: Records,
        (restrictions, until): (&Restrictions, Time),
        now: Time,
    ) -> Result<Self, Fault> {
        let Records { reservations, mut ended, outages } = records;
        let mut ledger = Self::on(Network::new(topology, &policy, outages)?.into(), policy);
        ended.sort_by_key(|ended| ended.at);
        ended.into_iter().for_each(|ended| ledger.ended.push(ended));
        ledger.inherit(&restrictions.of_routers, until);
        let mut windows = restrictions.maintenance.clone();
        windows.retain(|window| window.end > now);
        windows.iter_mut().for_each(|window| window.has_started |= window.start <= now);
        let has_one_ended = windows.len() < restrictions.maintenance.len();
        ledger.set_maintenance(windows);
        (ledger.timers.now, ledger.is_recovering) = (now, true);
        ledger.take_in(reservations, now)?;
        if has_one_ended {
            ledger.finish(ledger.return_after_maintenance());
            ledger.heal(usize::MAX);
        }
        ledger.is_recovering = false;
        Ok(ledger)
    }

    fn take_in(&mut self, stored: Vec<Stored>, now: Time) -> Result<(), Fault> {
        let (topology, policy) = (self.network().topology(), &self.policy);
        let resolve = |stored| resolve(stored, topology, policy).map(Arc::new);
        let resolved: Vec<_> = stored.into_par_iter().with_min_len(RECORDS_PER_TASK).map(resolve).collect();
        let mut live = Vec::with_capacity(resolved.len());
        self.reservations.reserve(resolved.len());
        for reservation in resolved {
            let mut reservation = reservation?;
            self.next_serial = self.next_serial.max(reservation.terms.serial + 1);
            if reservation.terms.end <= now {
                self.end(reservation, Change::Expired, now);
                continue;
            }
            if !reservation.terms.has_started && reservation.start() <= now {
                Arc::make_mut(&mut reservation).terms.has_started = true;
                self.events.push(Event {
                    change: Change::Started,
                    cause: None,
                    reservation: reservation.clone(),
                });
            }
            // Format 1 did not store what a reservation that is down counts against a quota.
            if reservation.working.is_none()
                && reservation.terms.last_bandwidth == Bandwidth::ZERO
                && reservation.terms.present().origin == Origin::Client
            {
                let least = self.router.need(&reservation.sla()).bandwidth(&Totals::EMPTY);
                Arc::make_mut(&mut reservation).terms.last_bandwidth = least.unwrap_or_default();
            }
            if let Some(conflict) = self.conflict_of(&reservation) {
                Arc::make_mut(&mut reservation).conflict = Some(conflict);
            }
            self.usage.count(&reservation);
            live.push(reservation);
        }
        let mut repair = Repair::default();
        self.rebook_or_reroute(Removed::by(Cause::Topology, live), &mut repair);
        repair.then_heal(&mut self.healing);
        self.finish(repair);
        self.blame_topology(0);
        Ok(())
    }
}

/// A stored reservation with its links numbered in the topology.
fn resolve(
    Stored { terms, class, working, backup }: Stored,
    topology: &Arc<Topology>,
    policy: &Policy,
) -> Result<Reservation, Fault> {
    let request = terms.present();
    let class = policy.classes.require(&class).map_err(|unknown| {
        Fault::invalid(
            "classes",
            format!("the reservation {} has an {unknown}; put that class back", request.key),
        )
    })?;
    let [working, backup] = [working, backup].map(|route| {
        let StoredRoute { links, bandwidth, totals } = route?;
        let links = topology.walk(&request.source, links.iter().map(|name| &**name), &request.destination);
        Some(Route { links: links.unwrap_or_default(), bandwidth, totals })
    });
    Ok(Reservation {
        class: class.clone(),
        working,
        backup,
        conflict: None,
        topology: topology.clone(),
        terms,
    })
}
