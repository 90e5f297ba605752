//! Reroutes flows until no link is over its limit.
//!
//! Each link has a penalty for its excess. A flow moves if that lowers the total, even where it puts another link over
//! its limit. A link that stays over gets a higher penalty, so that its excess is passed on until it comes to links
//! with room (Morris, "The Breakout Method for Escaping from Local Minima").

use std::collections::BinaryHeap;
use std::sync::Arc;

use crm_routing::Route;
use crm_topology::LinkId;
use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_pcg::Pcg64Mcg;

use super::shortest_paths::ShortestPaths;
use super::{Flow, Loads, RouteRules};
use crate::plan::ResolvedRequest;
use crate::{LinkState, Reservation};

/// What asking the router counts for, beside its own steps.
const STEPS_PER_CHECK: u64 = 100;
/// What a path pays for any link, as a share of the penalty that its flow would be rid of.
pub(super) const TOLL: f64 = 0.02;
/// After each round, the penalty of a link that is over its limit grows by this factor, and that of another shrinks.
const GROWTH: f64 = 1.6;
const DECAY: f64 = 0.97;
/// Past this, all penalties are scaled down.
const MAX_PENALTY: f64 = 1e4;
/// On a small network a round takes far fewer steps than this, and the search has that many more rounds.
const STEPS_PER_ROUND: u64 = 1_000;
/// In those further rounds it makes a random move this often.
const ROUNDS_PER_RANDOM_MOVE: u32 = 16;
/// A round ends after so many searches that found nothing, and ten more for each link that is over its limit.
const MISSES_PER_ROUND: usize = 300;
/// A flow gives its turn up if it would gain less than this share of what the next one might.
const FAIR_SHARE: f64 = 0.7;
/// A flow that can move at no cost in moves counts as if it gained this many times as much.
const FREE_MOVE_BONUS: f64 = 3.0;
/// A move must gain this share of the flow's own penalty.
const LEAST_GAIN: f64 = 0.02;

pub(crate) struct Balancer<'a> {
    pub(crate) loads: Loads<'a>,
    rules: RouteRules<'a>,
    paths: ShortestPaths,
    /// The most load that each link is to have.
    pub(crate) limits: Vec<f64>,
    penalties: Vec<f64>,
    /// What a path pays for each link, however much room that has. It keeps detours short, and off scarce links.
    pub(super) tolls: Vec<f64>,
    /// For each flow, this rises when a search fails or only passes the excess on. Such flows are tried later, or the
    /// same few would go back and forth.
    misses: Vec<u32>,
    random: Pcg64Mcg,
    /// The steps after which the search gives up.
    pub(crate) most_steps: u64,
}

/// A flow that is worth a search. The most promising sorts last.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// The bits of a float that is not negative.
    promise: u64,
    /// The same for its bandwidth.
    size: u64,
    flow: u32,
    was_searched: bool,
}

impl<'a> Balancer<'a> {
    /// Each link's limit is what it may reserve, less what is withheld.
    pub(crate) fn new(loads: Loads<'a>, rules: RouteRules<'a>, most_steps: u64) -> Self {
        let (books, network, links) = (rules.books, rules.books.network(), loads.load.len());
        let limit = |link: LinkId| {
            let most = network.reservable(link).saturating_sub(books.withheld(link));
            most.max(books.booked()[link.index()]).as_f64()
        };
        Self {
            paths: ShortestPaths::new(loads.topology, |link| {
                network.state(link) == LinkState::Up && loads.capacity[link.index()] > 0.0
            }),
            limits: (0..links as u32).map(LinkId).map(limit).collect(),
            penalties: vec![1.0; links],
            tolls: vec![TOLL; links],
            misses: Vec::new(),
            random: Pcg64Mcg::seed_from_u64(rules.policy.routing.seed),
            most_steps,
            loads,
            rules,
        }
    }

    pub(crate) fn steps(&self) -> u64 {
        self.paths.steps
    }

    pub(crate) fn is_spent(&self) -> bool {
        self.steps() > self.most_steps
    }

    pub(crate) fn links_over_limit(&self) -> Vec<LinkId> {
        (0..self.limits.len() as u32).map(LinkId).filter(|&link| self.excess(link) > 0.0).collect()
    }

    pub(crate) fn excess(&self, link: LinkId) -> f64 {
        (self.loads.load[link.index()] - self.limits[link.index()]).max(0.0)
    }

    /// Gives whether all links are within their limits. It gives up after `patience` rounds with no progress, and
    /// leaves the flows where they then are. At most `most_moved` flows are then off their booked routes.
    pub(crate) fn relieve(&mut self, most_moved: usize, patience: u32) -> bool {
        self.misses.resize(self.loads.flows.len(), 0);
        // The least total excess so far, and the round and the step at which that last fell by much.
        let (mut least, mut progress) = (f64::INFINITY, (0, self.steps()));
        for round in 0.. {
            let over = self.links_over_limit();
            let share = |&link: &LinkId| self.excess(link) / self.loads.capacity[link.index()];
            let total: f64 = over.iter().map(share).sum();
            if total < 0.97 * least {
                (least, progress) = (total, (round, self.steps()));
            }
            self.paths.steps += self.limits.len() as u64;
            let is_stuck = round - progress.0 > patience
                && self.steps() - progress.1 > u64::from(patience) * STEPS_PER_ROUND;
            if over.is_empty() || is_stuck || self.is_spent() {
                break;
            }
            let mark = self.loads.mark();
            self.round(&over, most_moved);
            if round - progress.0 > patience && round % ROUNDS_PER_RANDOM_MOVE == 0 {
                self.move_at_random(most_moved);
            }
            self.adjust_penalties(if self.loads.mark() == mark { GROWTH * GROWTH } else { GROWTH });
            if self.loads.moved >= most_moved {
                self.take_back_needless_moves();
            }
        }
        self.links_over_limit().is_empty()
    }

    /// Takes some flow off a link that is over its limit, whatever that costs. A few large flows can otherwise go round
    /// the same routes for ever.
    fn move_at_random(&mut self, most_moved: usize) {
        let Some(&link) = self.links_over_limit().choose(&mut self.random) else { return };
        let Some(flow) = self.loads.flows_on(link).choose(&mut self.random).map(|&flow| flow as usize) else {
            return;
        };
        if self.is_free_to_move(flow) || self.loads.moved < most_moved {
            self.reset_penalties();
            let (relief, toll) =
                (self.relief(flow), std::mem::replace(&mut self.tolls[link.index()], f64::from(u32::MAX)));
            self.loads.count(flow, -1.0);
            let route = self.lightest(flow, relief.max(1e-6), f64::from(u32::MAX));
            self.loads.count(flow, 1.0);
            self.tolls[link.index()] = toll;
            route.into_iter().for_each(|route| self.loads.set_route(flow, route));
        }
    }

    fn adjust_penalties(&mut self, growth: f64) {
        let highest = self.penalties.iter().copied().fold(0.0, f64::max);
        let scale = (MAX_PENALTY / highest).min(1.0);
        for link in 0..self.penalties.len() {
            let factor = if self.excess(LinkId(link as u32)) > 0.0 { growth } else { DECAY };
            self.penalties[link] = (self.penalties[link] * scale * factor).max(1.0);
        }
    }

    pub(crate) fn reset_penalties(&mut self) {
        self.penalties.fill(1.0);
        self.misses.fill(0);
    }

    /// Puts each flow back on its booked route if that is within the limits, the smallest first.
    pub(super) fn take_back_needless_moves(&mut self) {
        let mut moved = self.loads.moved_flows();
        moved.sort_by_key(|&flow| self.loads.flows[flow].route.bandwidth);
        self.paths.steps += 10 * moved.len() as u64 + self.loads.mark() as u64 / 4;
        for flow in moved {
            let Some(booked) = self.way_back(flow) else { continue };
            self.loads.count(flow, -1.0);
            let has_room = self.penalty_of(flow, &booked) == 0.0;
            self.loads.count(flow, 1.0);
            if has_room {
                self.loads.set_route(flow, booked);
            }
        }
    }

    /// The flow's booked route, unless its reservation's other route has moved too close to that.
    pub(super) fn way_back(&self, number: usize) -> Option<Route> {
        let flow = &self.loads.flows[number];
        let apart = flow.reservation.terms.present().protection().zip(self.loads.sibling(number));
        let is_apart = |booked: &&Route| {
            apart.is_none_or(|(kind, other)| {
                kind.separates(self.loads.topology, &other.route.links, &booked.links)
            })
        };
        flow.booked().filter(is_apart).cloned()
    }

    /// Takes a flow for a reservation that has no routes, and gives its number.
    pub(crate) fn add_unplaced(&mut self, draft: Arc<Reservation>) -> Option<usize> {
        let rules = (&**self.rules.books.network(), self.rules.policy);
        let wanted = ResolvedRequest::of(&draft, rules, self.rules.router.get_mut()).ok()?;
        Some(self.loads.add(Flow::new(draft.clone(), &wanted, None, false)))
    }

    /// Puts a flow that is not placed where it adds the least excess. Gives false if no route keeps its terms.
    pub(crate) fn place(&mut self, flow: usize) -> bool {
        let unit = self.loads.flows[flow].least / self.loads.capacity.iter().copied().fold(1.0, f64::max);
        self.lightest(flow, unit, f64::INFINITY).map(|route| self.loads.set_route(flow, route)).is_some()
    }

    /// Tries the flows of the links that are over their limits, those that could gain most first.
    fn round(&mut self, over: &[LinkId], most_moved: usize) {
        let mut flows = Vec::new();
        over.iter().for_each(|&link| flows.extend_from_slice(self.loads.flows_on(link)));
        self.paths.steps += 4 * flows.len() as u64;
        flows.sort_unstable();
        flows.dedup();
        let candidate = |flow: u32| Candidate {
            promise: self.promise(flow as usize, self.relief(flow as usize)).to_bits(),
            size: self.loads.flows[flow as usize].least.to_bits(),
            flow,
            was_searched: false,
        };
        let mut queue: BinaryHeap<_> = flows.into_iter().map(candidate).collect();
        let mut misses_left = MISSES_PER_ROUND + 10 * over.len();
        while let Some(candidate) = queue.pop().filter(|_| misses_left > 0 && !self.is_spent()) {
            let (flow, rival) =
                (candidate.flow as usize, queue.peek().map_or(0.0, |next| f64::from_bits(next.promise)));
            let relief = self.relief(flow);
            if relief == 0.0 || !self.is_free_to_move(flow) && self.loads.moved >= most_moved {
                continue;
            }
            if !candidate.was_searched && self.promise(flow, relief) < FAIR_SHARE * rival {
                queue.push(Candidate { promise: self.promise(flow, relief).to_bits(), ..candidate });
                continue;
            }
            match self.better_route(flow, relief) {
                Some((_, gain))
                    if !candidate.was_searched && self.promise(flow, gain) < FAIR_SHARE * rival =>
                {
                    let promise = self.promise(flow, gain).to_bits();
                    queue.push(Candidate { promise, was_searched: true, ..candidate });
                }
                Some((route, gain)) => {
                    self.loads.set_route(flow, route);
                    self.misses[flow] = if gain < relief { self.misses[flow] + 4 } else { 0 };
                }
                None => (self.misses[flow], misses_left) = (self.misses[flow] + 1, misses_left - 1),
            }
        }
    }

    /// Whether another route for it would cost no further move.
    fn is_free_to_move(&self, flow: usize) -> bool {
        let flow = &self.loads.flows[flow];
        flow.booked().is_none() || flow.has_moved()
    }

    fn promise(&self, flow: usize, gain: f64) -> f64 {
        gain * if self.is_free_to_move(flow) { FREE_MOVE_BONUS } else { 1.0 }
            / f64::from(1 + self.misses[flow])
    }

    /// The penalty of a link that has this much more than its load. It grows faster than the excess, so that excess is
    /// spread where it cannot be avoided.
    #[inline]
    fn penalty(&self, link: LinkId, more: f64) -> f64 {
        let link = link.index();
        let excess = self.loads.load[link] + more - self.limits[link];
        if excess <= 0.0 {
            return 0.0;
        }
        let share = excess / self.loads.capacity[link];
        self.penalties[link] * share * (1.0 + 5.0 * share)
    }

    /// What the total penalty would lose with the flow.
    fn relief(&self, flow: usize) -> f64 {
        let flow = &self.loads.flows[flow];
        let holds = flow.holds(self.loads.topology, &flow.route);
        holds.map(|(link, amount)| self.penalty(link, 0.0) - self.penalty(link, -amount)).sum()
    }

    /// What a flow that is out of the loads would add to the total penalty on a route.
    fn penalty_of(&self, flow: usize, route: &Route) -> f64 {
        let holds = self.loads.flows[flow].holds(self.loads.topology, route);
        holds.map(|(link, amount)| self.penalty(link, amount) - self.penalty(link, 0.0)).sum()
    }

    /// Another route that lowers the total penalty, and by how much.
    fn better_route(&mut self, flow: usize, relief: f64) -> Option<(Route, f64)> {
        let tolls: f64 = self.loads.flows[flow].route.links.iter().map(|link| self.tolls[link.index()]).sum();
        self.loads.count(flow, -1.0);
        let route = self.lightest(flow, relief, 1.0 + tolls);
        let found = route.map(|route| (relief - self.penalty_of(flow, &route), route));
        self.loads.count(flow, 1.0);
        found.filter(|&(gain, _)| gain >= LEAST_GAIN * relief).map(|(gain, route)| (route, gain))
    }

    /// The route of least penalty and tolls for a flow that is out of the loads. Penalties count in units of `unit`.
    fn lightest(&mut self, number: usize, unit: f64, cutoff: f64) -> Option<Route> {
        let mut paths = std::mem::take(&mut self.paths);
        let (flow, topology) = (&self.loads.flows[number], self.loads.topology);
        let (forward, back) =
            (flow.route.bandwidth.as_f64(), flow.reverse_bandwidth(flow.route.bandwidth).as_f64());
        let weight = |link: LinkId| {
            let added = |link, amount| self.penalty(link, amount) - self.penalty(link, 0.0);
            let reverse = (back > 0.0).then(|| topology.link(link).reverse).flatten();
            self.tolls[link.index()]
                + (added(link, forward) + reverse.map_or(0.0, |reverse| added(reverse, back))) / unit
        };
        paths.search((flow.ends[0], Some(flow.ends[1])), cutoff, |distance, link| distance + weight(link));
        let proposal = paths.path_to(flow.ends[1]).filter(|links| *links != flow.route.links);
        let route = proposal.and_then(|proposal| {
            let route =
                self.rules.route((flow, self.loads.sibling(number)), proposal, &self.loads.added, &|link| {
                    1.0 + 1e4 * weight(link).min(1e6)
                });
            paths.steps += STEPS_PER_CHECK + self.rules.router.borrow().steps();
            route
        });
        self.paths = paths;
        route
    }
}
