//! Fits more demands in beside those that are not yet booked, by giving any of them other routes, and by splitting
//! those that may be split into equal parts.

use std::sync::Arc;

use crm_routing::Route;

use super::Balancer;
use crate::Reservation;

/// The rounds with no progress after which a demand is split further, or given up.
const PATIENCE: u32 = 20;
/// The most times that demands are split for the sake of one.
const MAX_SPLITS: u32 = 12;
/// After this many failures in a row, the network is taken to be full.
const MAX_FAILURES: u32 = 24;

struct Pending {
    /// With no routes.
    draft: Arc<Reservation>,
    most_parts: u32,
    /// Its flows; none if it is not placed.
    parts: Vec<usize>,
}

pub(crate) struct Packer<'a> {
    balancer: Balancer<'a>,
    demands: Vec<Pending>,
    /// For each flow.
    demand_of: Vec<usize>,
    /// Each change to a demand's parts in the present trial, with those before it.
    log: Vec<(usize, Vec<usize>)>,
    failures: u32,
}

impl<'a> Packer<'a> {
    /// The balancer must have no flows.
    pub(crate) fn new(balancer: Balancer<'a>) -> Self {
        Self { balancer, demands: Vec::new(), demand_of: Vec::new(), log: Vec::new(), failures: 0 }
    }

    /// Takes a demand, and its route if it has one that fits. The demands are numbered from zero.
    pub(crate) fn add(&mut self, draft: Arc<Reservation>, route: Option<Route>, most_parts: u32) {
        let number = self.demands.len();
        let place = |route| {
            let flow = self.add_flow(number, draft.clone())?;
            self.balancer.loads.set_route(flow, route);
            Some(flow)
        };
        let parts = Vec::from_iter(route.and_then(place));
        self.demands.push(Pending { draft, most_parts, parts });
    }

    /// Parts that have come to lie on one path are one part.
    pub(crate) fn routes(&self, demand: usize) -> Vec<Route> {
        let mut routes: Vec<Route> = Vec::new();
        for part in self.demands[demand].parts.iter().map(|&flow| &self.balancer.loads.flows[flow].route) {
            match routes.iter_mut().find(|route| route.links == part.links) {
                Some(route) => route.bandwidth += part.bandwidth,
                None => routes.push(part.clone()),
            }
        }
        routes
    }

    /// Lets a search that has given up go on for so many steps.
    pub(crate) fn allow_steps(&mut self, more: u64) {
        (self.balancer.most_steps, self.failures) = (self.balancer.steps() + more, MAX_FAILURES * 3 / 4);
    }

    fn has_given_up(&self) -> bool {
        self.balancer.is_spent() || self.failures >= MAX_FAILURES
    }

    /// Places as many of the demands as it can, the first ones first.
    pub(crate) fn fit(&mut self, demands: &[usize]) {
        if !self.has_given_up() && !self.try_all(demands, 1) && demands.len() > 1 {
            let (first, rest) = demands.split_at(demands.len() / 2);
            self.fit(first);
            self.fit(rest);
        }
    }

    /// Over how many LSPs a demand that is not placed would fit, if it could have up to `most`. It then stays placed,
    /// so the answers for several demands hold together.
    pub(crate) fn parts_needed(&mut self, demand: usize, most: u32) -> Option<u32> {
        let allowed = std::mem::replace(&mut self.demands[demand].most_parts, most);
        let fits = allowed < most && !self.has_given_up() && self.try_all(&[demand], allowed + 1);
        let parts = self.demands[demand].parts.len() as u32;
        self.demands[demand].most_parts = parts;
        Some(parts).filter(|&parts| fits && parts > 0)
    }

    /// Places the demands in at least so many parts each, or changes nothing and gives false. One for which not even
    /// empty links are large enough is passed over.
    fn try_all(&mut self, demands: &[usize], least_parts: u32) -> bool {
        let mark = self.balancer.loads.mark();
        for &demand in demands {
            (least_parts..=self.demands[demand].most_parts).any(|parts| self.split(demand, parts));
        }
        self.balancer.reset_penalties();
        let mut fits = self.balancer.relieve(usize::MAX, PATIENCE);
        for _ in 0..if demands.len() == 1 { MAX_SPLITS } else { 0 } {
            if fits || self.balancer.is_spent() || !self.split_further(demands[0]) {
                break;
            }
            self.balancer.reset_penalties();
            fits = self.balancer.relieve(usize::MAX, PATIENCE);
        }
        let log = std::mem::take(&mut self.log);
        self.failures = if fits { 0 } else { self.failures + 1 };
        if !fits {
            self.balancer.loads.undo_to(mark);
            log.into_iter().rev().for_each(|(demand, parts)| self.demands[demand].parts = parts);
        }
        fits
    }

    /// Splits the largest flow that may be split, among those of the demand and of the links that are over their limits.
    fn split_further(&mut self, demand: usize) -> bool {
        let mut flows = self.demands[demand].parts.clone();
        for link in self.balancer.links_over_limit() {
            flows.extend(self.balancer.loads.flows_on(link).iter().map(|&flow| flow as usize));
        }
        let may_split = |flow: &usize| {
            let Pending { parts, most_parts, .. } = &self.demands[self.demand_of[*flow]];
            parts.len() < *most_parts as usize
        };
        let largest = flows
            .into_iter()
            .filter(may_split)
            .max_by_key(|&flow| self.balancer.loads.flows[flow].route.bandwidth);
        largest.map(|flow| self.demand_of[flow]).is_some_and(|demand| {
            let (parts, most) = (self.demands[demand].parts.len() as u32, self.demands[demand].most_parts);
            self.split(demand, most.min(parts + 1 + parts / 4 * 3))
        })
    }

    /// Puts a demand on so many equal parts, each where it adds the least excess; or changes nothing and gives false.
    fn split(&mut self, demand: usize, count: u32) -> bool {
        let (mark, draft) = (self.balancer.loads.mark(), self.demands[demand].draft.clone());
        for &flow in &self.demands[demand].parts {
            let nowhere = Route { links: Vec::new(), ..self.balancer.loads.flows[flow].route.clone() };
            self.balancer.loads.set_route(flow, nowhere);
        }
        let (traffic, count) = (draft.terms.traffic, u64::from(count));
        let place = |part: u64| {
            let amount = Some((traffic.amount() + part) / count).filter(|&amount| amount > 0)?;
            let mut draft = Reservation::clone(&draft);
            draft.terms.traffic = traffic.with_amount(amount);
            self.add_flow(demand, draft.into()).filter(|&flow| self.balancer.place(flow))
        };
        let Some(parts) = (0..count).rev().map(place).collect() else {
            self.balancer.loads.undo_to(mark);
            return false;
        };
        self.log.push((demand, std::mem::replace(&mut self.demands[demand].parts, parts)));
        true
    }

    fn add_flow(&mut self, demand: usize, draft: Arc<Reservation>) -> Option<usize> {
        let flow = self.balancer.add_unplaced(draft)?;
        self.demand_of.push(demand);
        Some(flow)
    }
}
