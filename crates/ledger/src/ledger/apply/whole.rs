//! Other routes for the new demands of a set, so that those which were refused fit too. No LSP that was booked before
//! moves for that.

use std::sync::Arc;

use crm_routing::Route;
use foldhash::HashSet;

use super::plan::DemandPlanner;
use crate::demand_set::Action;
use crate::optimize::{Balancer, Loads, Packer, RouteRules};
use crate::{Demand, Reservation, Step};

/// The steps for fitting demands in, and for finding out which others would fit if they were split.
const PACKING_STEPS: u64 = 80_000_000;
const ADVICE_STEPS: u64 = 20_000_000;

/// A demand, as a reservation with no routes; and its route if it has been admitted.
type Candidate = (usize, Arc<Reservation>, Option<Route>);

impl DemandPlanner<'_> {
    pub(super) fn place_as_a_whole(&mut self) {
        let short = self.short.clone().into_iter().filter_map(|demand| self.refused(demand));
        let short: Vec<Candidate> = short.collect();
        if short.is_empty() {
            return;
        }
        let mut candidates: Vec<Candidate> =
            self.booked.iter().filter_map(|&demand| self.admitted(demand)).collect();
        let admitted = candidates.len();
        for (_, draft, _) in &candidates {
            self.ledger.get(draft.key()).cloned().inspect(|booked| self.ledger.discard(booked));
        }
        candidates.extend(short);
        let routes = self.pack(&candidates, admitted);
        let taken: HashSet<usize> = candidates.iter().map(|&(demand, ..)| demand).collect();
        self.booked.retain(|demand| !taken.contains(demand));
        for ((demand, draft, _), routes) in
            candidates.into_iter().zip(routes).filter(|(_, routes)| !routes.is_empty())
        {
            let is_booked = self.step_on(demand, &draft, routes).is_some_and(|step| self.take(&step).is_ok());
            if is_booked { &mut self.booked } else { &mut self.short }.push(demand);
        }
        let mut seen: HashSet<usize> = self.booked.iter().copied().collect();
        self.short.retain(|&demand| seen.insert(demand));
    }

    fn admitted(&self, demand: usize) -> Option<Candidate> {
        let booked =
            self.ledger.get(&self.set.demands[demand].request.key).filter(|_| self.had[demand].is_empty())?;
        let route = booked.working.clone().filter(|_| self.is_simple(booked))?;
        Some((demand, booked.on(None, None).into(), Some(route)))
    }

    fn refused(&mut self, demand: usize) -> Option<Candidate> {
        let request = self.had[demand].is_empty().then(|| self.set.demands[demand].request.clone())?;
        let draft = self.ledger.draft(request, self.now).ok()?;
        self.is_simple(&draft).then(|| (demand, draft.into(), None))
    }

    /// Whether it starts now, and its route depends on no other.
    fn is_simple(&self, reservation: &Reservation) -> bool {
        let request = reservation.terms.present();
        reservation.terms.has_started
            && request.protection().is_none()
            && reservation.takes_any_path()
            && !self.ledger.books.diversity.involves(request)
    }

    /// The routes of each candidate's parts, and none for one that does not fit. The first `admitted` fit as they are.
    fn pack(&mut self, candidates: &[Candidate], admitted: usize) -> Vec<Vec<Route>> {
        let most_parts = |demand: usize, asked: u32| {
            let demand = &self.set.demands[demand];
            let names = (1..=asked).take_while(|&number| self.free_key(demand, number).is_some()).count();
            if demand.can_be_split() { names as u32 } else { 1 }
        };
        let (ledger, mut router) = (&self.ledger, self.ledger.router.fork());
        let rules = RouteRules::new(&ledger.books, &mut router, &ledger.policy);
        let mut packer = Packer::new(Balancer::new(Loads::new(&ledger.books), rules, PACKING_STEPS));
        for (demand, draft, route) in candidates {
            packer.add(
                draft.clone(),
                route.clone(),
                most_parts(*demand, self.set.demands[*demand].max_parts),
            );
        }
        packer.fit(&Vec::from_iter(admitted..candidates.len()));
        let routes: Vec<Vec<Route>> = (0..candidates.len()).map(|number| packer.routes(number)).collect();
        packer.allow_steps(ADVICE_STEPS);
        let left = candidates.iter().enumerate().filter(|&(number, _)| routes[number].is_empty());
        let advice = left.map(|(number, &(demand, ..))| {
            (demand, packer.parts_needed(number, most_parts(demand, Demand::MAX_PARTS)))
        });
        for (demand, parts) in advice.collect::<Vec<_>>() {
            self.parts_needed[demand] = parts;
        }
        routes
    }

    fn step_on(&self, number: usize, draft: &Reservation, routes: Vec<Route>) -> Option<Step> {
        let (demand, is_split) = (&self.set.demands[number], routes.len() > 1);
        let reserve = |(part, route): (u32, Route)| {
            let amount = if is_split { route.bandwidth.bps() } else { demand.request.sla.traffic.amount() };
            let request = demand.part(demand.key_of_part(part)?, amount);
            Some(Action::Reserve(request.into(), Some(draft.on(Some(route), None).into())))
        };
        let actions = (1..).zip(routes).map(reserve).collect::<Option<_>>()?;
        Some(Step { makes_room: false, ..self.step(number, actions) })
    }
}
