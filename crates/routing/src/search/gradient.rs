//! A path of nearly the least linear cost, for a request whose bandwidth depends on its path.
//!
//! The cost is `B * S`, where `S` is the sum of the links' scarcities and `B` grows with hops and delay. Near a given
//! path, its logarithm is close to a sum over links, with the gradient as their weights. So each round is one A*
//! search, under the gradient at the best path so far.

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use super::Search;
use super::astar::{AStar, Goal};
use crate::budget::StepCounter;
use crate::graph::Graph;
use crate::load::{CostEstimator, Sample, Weights};
use crate::{Ask, Bound, Room, Totals};

const MAX_ROUNDS: usize = 6;
/// Estimates are [inflated](Goal::inflation) by this share, but by no more in all than the second share of the cost.
const INFLATION: [f64; 2] = [0.05, 0.2];
/// A round is begun only if the estimates allow it to save this share of the cost, and takes only a path that saves
/// the lesser share.
const WORTH_A_ROUND: f64 = 0.03;
const WORTH_TAKING: f64 = 0.005;
/// There is no further round if the weights just used make up all but this much of the gradient at their path.
const SETTLED: f64 = 0.4;
/// A round that takes more steps than this for each link is given up.
const STEPS_PER_LINK: u64 = 2;
/// The shares of the floor between which the terms for hops and delay fade in: for a path, and for the least hops and
/// delay, which no one path has.
const FADE: [f64; 2] = [0.9, 1.1];
const FADE_OF_ESTIMATE: [f64; 2] = [0.7, 1.0];

/// A path, and what its cost depends on.
struct Candidate {
    links: Vec<LinkId>,
    totals: Totals,
    scarcity: f64,
    /// None if the path breaks a bound.
    needed: Option<Bandwidth>,
    /// Infinite if the path does not fit.
    cost: f64,
}

impl Candidate {
    fn new(graph: &Graph, ask: &Ask, room: &Room, links: Vec<LinkId>) -> Self {
        let (mut scarcity, mut narrowest) = (0.0, Bandwidth::MAX);
        for free in links.iter().map(|&link| room.on(link)) {
            (scarcity, narrowest) = (scarcity + graph.scarcity(free), narrowest.min(free));
        }
        let totals = graph.totals(&links, ask.two_way);
        let needed = ask.need.bandwidth(&totals).ok();
        let cost = needed
            .filter(|&needed| needed <= narrowest)
            .map_or(f64::INFINITY, |needed| needed.as_f64() * scarcity);
        Self { links, totals, scarcity, needed, cost }
    }

    fn weight(&self, weights: &Weights) -> f64 {
        weights.of(self.scarcity, self.totals.hops.into(), self.totals.delay.nanos() as f64)
    }

    /// The gradient at this path, which `used` gave. If it breaks a bound, weights that keep it better.
    fn gradient(&self, ask: &Ask, used: &Weights) -> Weights {
        let per = |total: f64| 1.0 / total.max(1.0);
        match ask.need.bandwidth(&self.totals) {
            Ok(_) => gradient(ask, self.scarcity, &self.totals, FADE),
            Err(Bound::Hops) => Weights { hop: used.hop * 4.0 + per(self.totals.hops.into()), ..*used },
            Err(_) => Weights { delay: used.delay * 4.0 + per(self.totals.delay.nanos() as f64), ..*used },
        }
    }

    /// How much of this path's weight under `new` no multiple of `used` makes up.
    fn unexplained(&self, used: &Weights, new: &Weights) -> f64 {
        self.weight(&new.divided_by(used).1)
    }
}

/// The gradient of the logarithm of the cost, at a path within the bounds.
///
/// At the floor, hops and delay cost nothing. Their terms fade in as the rate that the deadline calls for nears it.
fn gradient(ask: &Ask, scarcity: f64, totals: &Totals, [low, high]: [f64; 2]) -> Weights {
    let (share_of_floor, [hop, delay]) = ask.need.growth(totals);
    let part = ((share_of_floor - low) / (high - low)).clamp(0.0, 1.0);
    Weights { scarcity: 1.0 / scarcity, hop: hop * part, delay: delay * part }
}

struct Descent<'a> {
    graph: &'a Graph,
    ask: &'a Ask,
    room: &'a Room<'a>,
    counter: &'a mut StepCounter,
    astar: &'a mut AStar,
    estimator: CostEstimator<'a>,
    /// Links with less are left out.
    rate: Bandwidth,
    /// The cheapest path so far that fits.
    best: Option<Candidate>,
}

impl Search {
    /// Improves on `known`, a path that fits. With none, it gives up unless its first path fits.
    pub(super) fn descend(
        &mut self,
        graph: &Graph,
        ask: &Ask,
        room: &Room,
        known: Option<Vec<LinkId>>,
    ) -> Option<Vec<LinkId>> {
        let network = (graph, self.load.tables());
        let estimator = self.estimators.cost(network, &mut self.counter, ask, room, known.is_some());
        let whole = estimator
            .whole()
            .and_then(|(scarcity, totals)| Some((scarcity, totals, ask.need.bandwidth(&totals).ok()?)));
        let Some((scarcity, totals, rate)) = whole else { return known };
        let best = known.map(|links| Candidate::new(graph, ask, room, links));
        let rate = best
            .as_ref()
            .and_then(|best| best.needed)
            .map_or(rate, |needed| needed.min(rate))
            .max(ask.need.least());
        let weights = match &best {
            Some(best) => gradient(ask, best.scarcity, &best.totals, FADE),
            None => gradient(ask, scarcity, &totals, FADE_OF_ESTIMATE),
        };
        // The cheapest path may cross a link that is too full, and then every other path may too.
        let is_doubtful = best.is_none() && scarcity >= graph.scarcity(rate);
        let (first_step, counter, astar) = (self.counter.steps(), &mut self.counter, &mut self.astar);
        let mut descent = Descent { graph, ask, room, counter, astar, estimator, rate, best };
        if !is_doubtful {
            descent.run(weights);
        }
        let (best, steps) = (descent.best, self.counter.steps() - first_step);
        self.sample = Some(Sample::new(&ask.need, rate, weights, steps));
        best.map(|best| best.links)
    }
}

impl Descent<'_> {
    fn run(&mut self, mut weights: Weights) {
        for _ in 0..MAX_ROUNDS {
            let Some(found) = self.lighter(&weights) else { return };
            let there = found.gradient(self.ask, &weights);
            if found.cost < self.best.as_ref().map_or(f64::INFINITY, |best| best.cost) {
                let is_settled = found.unexplained(&weights, &there) < SETTLED;
                (self.best, weights) = (Some(found), there);
                if is_settled {
                    return;
                }
                continue;
            }
            let Some(fitting) = self.best.as_ref().and_then(|best| best.needed) else { return };
            if let Some(needed) = found.needed.filter(|_| found.cost.is_infinite()) {
                self.rate = needed.min(fitting);
            }
            // The round went too far.
            weights = weights.midpoint(&there);
        }
    }

    /// A path that weighs less than the best, if the estimates make one worth looking for.
    fn lighter(&mut self, weights: &Weights) -> Option<Candidate> {
        let Self { graph, ask, room, rate, .. } = *self;
        let (delays, mut estimate) = (graph.delays(ask.two_way), self.estimator.under(weights));
        let known = self.best.as_ref().map_or(f64::MAX, |best| best.weight(weights));
        let whole = estimate(ask.source);
        if known - whole < WORTH_A_ROUND {
            return None;
        }
        let weigh = |link: LinkId| {
            let free = room.on(link);
            if free >= rate {
                weights.of(graph.scarcity(free), 1.0, delays[link.index()])
            } else {
                f64::INFINITY
            }
        };
        let most_steps = STEPS_PER_LINK * delays.len() as u64;
        let goal = Goal {
            inflation: 1.0 + INFLATION[0].min(INFLATION[1] / whole),
            most_steps,
            ..Goal::exact(ask, known - WORTH_TAKING)
        };
        let links = self.astar.lightest(graph, self.counter, &goal, weigh, estimate)?;
        Some(Candidate::new(graph, ask, room, links))
    }
}
