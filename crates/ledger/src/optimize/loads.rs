//! The flows on each link, with a log by which changes are undone.

use std::sync::Arc;

use crm_routing::{Route, Router};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Topology};

use super::Flow;
use crate::books::Books;
use crate::plan::ResolvedRequest;
use crate::{LinkState, Policy, Reservation};

pub(crate) struct Loads<'a> {
    pub(super) topology: &'a Topology,
    /// What each link may reserve, in bit/s like all amounts here. Zero if it is down.
    pub(super) capacity: Vec<f64>,
    /// With what cannot move.
    pub(super) load: Vec<f64>,
    /// The part of the load that flows have brought since they were booked.
    pub(super) added: Vec<f64>,
    pub(crate) flows: Vec<Flow>,
    /// For each link, the flows that are on it or have been. Some are there twice.
    listed: Vec<Vec<u32>>,
    /// Each change: the flow, and its route before.
    log: Vec<(usize, Route)>,
    /// How many flows are not where they are booked.
    pub(super) moved: usize,
}

impl<'a> Loads<'a> {
    pub(crate) fn new(books: &'a Books) -> Self {
        let (network, load) = (books.network(), books.booked().iter().map(|booked| booked.as_f64()));
        let usable = |link| match network.state(link) {
            LinkState::Down => Bandwidth::ZERO,
            _ => network.reservable(link),
        };
        Self {
            topology: network.topology(),
            capacity: network.topology().links().map(|(link, _)| usable(link).as_f64()).collect(),
            added: vec![0.0; load.len()],
            listed: vec![Vec::new(); load.len()],
            load: load.collect(),
            flows: Vec::new(),
            log: Vec::new(),
            moved: 0,
        }
    }

    /// With a flow for each route of those of the reservations that have started, and may take another. A shared
    /// backup is no flow, since what it holds depends on all the others.
    pub(crate) fn of_movable<'b>(
        books: &'a Books,
        reservations: impl Iterator<Item = &'b Arc<Reservation>>,
        router: &mut Router,
        policy: &Policy,
    ) -> Self {
        let (mut loads, network) = (Self::new(books), books.network());
        let is_movable = |one: &&Arc<Reservation>| {
            one.terms.has_started && one.takes_any_path() && one.shared_backup().is_none()
        };
        for booked in reservations.filter(is_movable) {
            let Ok(wanted) = ResolvedRequest::of(booked, (network, policy), router) else { continue };
            for (place, route) in network.renumber(booked).routes().enumerate() {
                loads.add(Flow::new(booked.clone(), &wanted, Some(route.clone()), place == 1));
            }
        }
        loads
    }

    /// Takes a flow that is on its booked route, or one that is yet to be booked. Gives its number.
    pub(crate) fn add(&mut self, flow: Flow) -> usize {
        let (number, is_new) = (self.flows.len(), flow.booked().is_none());
        self.flows.push(flow);
        if is_new {
            self.count(number, 1.0);
        }
        self.list(number);
        number
    }

    pub(crate) fn set_route(&mut self, flow: usize, route: Route) {
        let old = self.replace(flow, route);
        self.log.push((flow, old));
    }

    /// A state to [undo](Self::undo_to) to.
    pub(crate) fn mark(&self) -> usize {
        self.log.len()
    }

    pub(crate) fn undo_to(&mut self, mark: usize) {
        for (flow, route) in self.log.split_off(mark).into_iter().rev() {
            self.replace(flow, route);
        }
    }

    /// The flows that are not where they are booked, in the order of their first change.
    pub(crate) fn moved_flows(&self) -> Vec<usize> {
        let mut seen = foldhash::HashSet::default();
        let changed = self.log.iter().map(|&(flow, _)| flow);
        changed.filter(|&flow| self.flows[flow].has_moved() && seen.insert(flow)).collect()
    }

    /// Each once.
    pub(crate) fn flows_on(&mut self, link: LinkId) -> &[u32] {
        let (flows, topology, listed) = (&self.flows, self.topology, &mut self.listed[link.index()]);
        listed.sort();
        listed.dedup();
        listed.retain(|&flow| {
            let flow = &flows[flow as usize];
            flow.holds(topology, &flow.route).any(|(held, _)| held == link)
        });
        listed
    }

    /// The other route of a protected reservation.
    pub(crate) fn sibling(&self, flow: usize) -> Option<&Flow> {
        match self.flows[flow].is_backup {
            true => self.flows.get(flow - 1),
            false => self.flows.get(flow + 1).filter(|next| next.is_backup),
        }
    }

    pub(super) fn utilization(&self, link: usize) -> f64 {
        if self.capacity[link] > 0.0 { self.load[link] / self.capacity[link] } else { 0.0 }
    }

    pub(crate) fn peak(&self) -> f64 {
        (0..self.load.len()).map(|link| self.utilization(link)).fold(0.0, f64::max)
    }

    /// Adds a flow's route to the loads if `sign` is 1, and takes it away if -1.
    pub(super) fn count(&mut self, flow: usize, sign: f64) {
        let flow = &self.flows[flow];
        let is_booked_there = flow.booked().is_some_and(|booked| *booked == flow.route);
        for (link, amount) in flow.holds(self.topology, &flow.route) {
            self.load[link.index()] += sign * amount;
            if !is_booked_there {
                let mut booked =
                    flow.booked().into_iter().flat_map(|booked| flow.holds(self.topology, booked));
                let had = booked.find(|&(held, _)| held == link).map_or(0.0, |(_, had)| had);
                self.added[link.index()] += sign * (amount - had).max(0.0);
            }
        }
    }

    fn replace(&mut self, flow: usize, route: Route) -> Route {
        self.count(flow, -1.0);
        self.moved -= usize::from(self.flows[flow].has_moved());
        let old = std::mem::replace(&mut self.flows[flow].route, route);
        self.moved += usize::from(self.flows[flow].has_moved());
        self.count(flow, 1.0);
        self.list(flow);
        old
    }

    fn list(&mut self, number: usize) {
        let flow = &self.flows[number];
        flow.holds(self.topology, &flow.route)
            .for_each(|(link, _)| self.listed[link.index()].push(number as u32));
    }
}
