//! A peak utilisation that no routing of the flows can go under.
//!
//! Give each link a price. No routing pays less than the one that sends each flow on its cheapest path, and none with a
//! peak of `u` pays more than `u` times the price of all capacity. So any prices give a bound, and the best give the
//! optimum of the linear programme of splittable flows. They are found by flow deviation (Fratta, Gerla and Kleinrock,
//! "The Flow Deviation Method") on a cost that is exponential in the utilisation.
//!
//! Terms such as bounds on delay are left out, which can only lower the bound.

use std::collections::BTreeMap;

use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, NodeId};

use super::Loads;
use super::shortest_paths::ShortestPaths;

/// The most sources times links. Past that the sources that send least are left out, which also lowers the bound.
const MAX_AMOUNTS: usize = 4_000_000;
/// The flows that are each checked for the emptiest link that they cannot avoid.
const LARGEST_FLOWS: usize = 32;
/// The search ends once a routing is within this factor of the bound, or after so many passes that hardly raise it.
const CLOSE: f64 = 1.001;
const MAX_IDLE_PASSES: u32 = 50;

pub(crate) struct Bound {
    pub(crate) peak: f64,
    /// Those that gave it, for one bit/s. The highest is 1.
    pub(super) prices: Vec<f64>,
}

/// All that one node sends.
#[derive(Default)]
struct Source {
    node: u32,
    demands: Vec<(NodeId, f64)>,
    /// How much of that is on each link.
    amounts: Vec<f64>,
}

/// A routing in which flows may be split.
struct Splittable<'a> {
    capacity: &'a [f64],
    /// What cannot move.
    fixed: Vec<f64>,
    load: Vec<f64>,
    sources: Vec<Source>,
    paths: ShortestPaths,
    /// For each node, what is bound for it or beyond. All zero between searches.
    bound_for: Vec<f64>,
}

impl Bound {
    pub(crate) fn of(loads: &Loads<'_>, most_steps: u64) -> Self {
        let mut routing = Splittable::new(loads);
        let links = loads.load.len();
        let mut best = Self { peak: routing.unsplittable_bound(loads), prices: vec![0.0; links] };
        let (mut of_prices, mut history) = (0.0, vec![0.0; links]);
        let mut idle_passes = 0;
        while idle_passes < MAX_IDLE_PASSES && routing.paths.steps < most_steps {
            let (peak, before) = (routing.peak(), of_prices);
            if peak == 0.0 || of_prices > 0.0 && peak <= CLOSE * best.peak.max(of_prices) {
                break;
            }
            // The cost gets steeper as the gap closes.
            let steepness = 3.0 / (peak - of_prices).max(0.01 * peak);
            (0..routing.sources.len()).for_each(|source| routing.deviate(source, steepness, &history));
            let prices = routing.prices(steepness, &history);
            for prices in [only_highest(&prices), prices] {
                let peak = routing.bound(&prices);
                if peak > of_prices {
                    (of_prices, best.prices) = (peak, prices);
                }
            }
            let exponents = routing.exponents(steepness, &history);
            for (earlier, exponent) in history.iter_mut().zip(exponents) {
                *earlier = (*earlier + 0.3 * (exponent - *earlier)).max(-8.0);
            }
            idle_passes = if of_prices > 1.0001 * before { 0 } else { idle_passes + 1 };
        }
        let highest = best.prices.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        best.prices.iter_mut().for_each(|price| *price /= highest);
        Self { peak: best.peak.max(of_prices).min(loads.peak()), ..best }
    }
}

/// Where one cut limits the peak, equal prices on its links give the exact bound.
fn only_highest(prices: &[f64]) -> Vec<f64> {
    let highest = prices.iter().copied().fold(0.0, f64::max);
    prices.iter().map(|&price| if price > 0.3 * highest { 1.0 } else { 0.0 }).collect()
}

impl<'a> Splittable<'a> {
    fn new(loads: &'a Loads<'_>) -> Self {
        let (links, topology) = (loads.load.len(), loads.topology);
        let (mut fixed, mut demands) = (loads.load.clone(), BTreeMap::<u32, BTreeMap<u32, f64>>::new());
        for flow in &loads.flows {
            flow.holds(topology, &flow.route).for_each(|(link, amount)| fixed[link.index()] -= amount);
            let back = flow.reverse_bandwidth(Bandwidth::from_bps(flow.least as u64)).as_f64();
            let [from, to] = flow.ends.map(|end| end.0);
            for (from, to, amount) in [(from, to, flow.least), (to, from, back)] {
                if amount > 0.0 {
                    *demands.entry(from).or_default().entry(to).or_default() += amount;
                }
            }
        }
        let source = |(node, demands): (u32, BTreeMap<u32, f64>)| Source {
            node,
            demands: demands.into_iter().map(|(to, amount)| (NodeId(to), amount)).collect(),
            amounts: Vec::new(),
        };
        let mut sources: Vec<Source> = demands.into_iter().map(source).collect();
        sources.sort_by_cached_key(|source| {
            u64::MAX - source.demands.iter().map(|(_, amount)| amount).sum::<f64>() as u64
        });
        sources.truncate(MAX_AMOUNTS / links.max(1));
        let mut routing = Self {
            capacity: &loads.capacity,
            load: fixed.clone(),
            fixed,
            sources,
            paths: ShortestPaths::new(topology, |link| loads.capacity[link.index()] > 0.0),
            bound_for: vec![0.0; topology.node_count()],
        };
        let prices: Vec<f64> = loads.capacity.iter().map(|capacity| 1.0 / capacity.max(1.0)).collect();
        for source in 0..routing.sources.len() {
            let amounts = routing.on_cheapest_paths(source, &prices);
            routing.load.iter_mut().zip(&amounts).for_each(|(load, amount)| *load += amount);
            routing.sources[source].amounts = amounts;
        }
        routing
    }

    fn utilization(&self, link: usize, load: f64) -> f64 {
        if self.capacity[link] > 0.0 { load / self.capacity[link] } else { 0.0 }
    }

    fn peak(&self) -> f64 {
        self.load.iter().enumerate().map(|(link, &load)| self.utilization(link, load)).fold(0.0, f64::max)
    }

    /// What cannot move stays, and a flow takes one path whole.
    fn unsplittable_bound(&mut self, loads: &Loads<'_>) -> f64 {
        let fixed = self.fixed.iter().enumerate().map(|(link, &load)| self.utilization(link, load));
        let (mut bound, mut largest) = (fixed.fold(0.0, f64::max), Vec::from_iter(&loads.flows));
        largest.sort_by(|a, b| b.least.total_cmp(&a.least));
        for flow in largest.into_iter().take(LARGEST_FLOWS) {
            self.paths.search((flow.ends[0], Some(flow.ends[1])), f64::INFINITY, |worst, link| {
                worst.max((self.fixed[link.index()] + flow.least) / self.capacity[link.index()])
            });
            bound = bound.max(
                Some(self.paths.distance(flow.ends[1])).filter(|worst| worst.is_finite()).unwrap_or(0.0),
            );
        }
        bound
    }

    /// The logarithm of each link's cost; the highest is zero. `history` is added to it, so that a link which has long
    /// been among the fullest stays dear with no need to be fuller than the others.
    fn exponents(&self, steepness: f64, history: &[f64]) -> Vec<f64> {
        let exponent = |(link, &load)| history[link] + steepness * self.utilization(link, load);
        let mut exponents: Vec<f64> = self.load.iter().enumerate().map(exponent).collect();
        let highest = exponents.iter().copied().fold(f64::MIN, f64::max);
        exponents.iter_mut().for_each(|exponent| *exponent -= highest);
        exponents
    }

    fn prices(&self, steepness: f64, history: &[f64]) -> Vec<f64> {
        let exponents = self.exponents(steepness, history).into_iter().zip(self.capacity);
        exponents.map(|(exponent, capacity)| exponent.max(-30.0).exp() / capacity.max(1.0)).collect()
    }

    /// What each link would carry of a source's demands if each took its cheapest path.
    fn on_cheapest_paths(&mut self, source: usize, prices: &[f64]) -> Vec<f64> {
        let Source { node, demands, .. } = &self.sources[source];
        self.paths.search((NodeId(*node), None), f64::INFINITY, |paid, link| paid + prices[link.index()]);
        demands.iter().for_each(|&(to, amount)| self.bound_for[to.index()] = amount);
        let mut amounts = vec![0.0; prices.len()];
        for (node, LinkId(link), parent) in self.paths.branches() {
            amounts[link as usize] = self.bound_for[node.index()];
            self.bound_for[parent.index()] += self.bound_for[node.index()];
        }
        self.bound_for.fill(0.0);
        amounts
    }

    fn bound(&mut self, prices: &[f64]) -> f64 {
        let price_of =
            |amounts: &[f64]| amounts.iter().zip(prices).map(|(amount, price)| amount * price).sum::<f64>();
        let usable = |(link, &load): (usize, &f64)| if self.capacity[link] > 0.0 { load } else { 0.0 };
        let fixed = price_of(&Vec::from_iter(self.fixed.iter().enumerate().map(usable)));
        let routed: f64 =
            (0..self.sources.len()).map(|source| price_of(&self.on_cheapest_paths(source, prices))).sum();
        (fixed + routed) / price_of(self.capacity).max(f64::MIN_POSITIVE)
    }

    /// Moves to its cheapest paths that share of a source's traffic which lowers the total cost most.
    fn deviate(&mut self, source: usize, steepness: f64, history: &[f64]) {
        let exponents = self.exponents(steepness, history);
        let cheapest = self.on_cheapest_paths(source, &self.prices(steepness, history));
        let amounts = &self.sources[source].amounts;
        let slope = |link: usize| steepness * self.utilization(link, cheapest[link] - amounts[link]);
        let terms = exponents.into_iter().enumerate().map(|(link, exponent)| (exponent, slope(link)));
        let terms: Vec<_> =
            terms.filter(|&(exponent, slope)| slope != 0.0 && exponent + slope.max(0.0) > -20.0).collect();
        let is_falling = |share: f64| {
            terms
                .iter()
                .map(|(exponent, slope)| slope * (exponent + share * slope).min(600.0).exp())
                .sum::<f64>()
                < 0.0
        };
        // The best share is often tiny, so its logarithm is bisected.
        let (mut low, mut high) = (1e-5f64, 1.0);
        for _ in 0..6 {
            let middle = (low * high).sqrt();
            if is_falling(middle) { low = middle } else { high = middle }
        }
        let share = if is_falling(high) { high } else { low };
        self.paths.steps += 2 * (cheapest.len() + terms.len()) as u64;
        for ((amount, load), cheapest) in
            self.sources[source].amounts.iter_mut().zip(&mut self.load).zip(cheapest)
        {
            let change = share * (cheapest - *amount);
            (*amount, *load) = (*amount + change, *load + change);
        }
    }
}
