//! Voice calls on networks that are too large for the label search, while they fill, churn and empty.

use crm_routing::{Budget, Disjoint, Miss, Mode, Room, Route, Sla};
use crm_topology::generate::generate;
use crm_topology::units::{Bandwidth, Span};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::oracle::Oracle;
use crate::{Net, calls, scheme};

/// One with a contraction hierarchy, and one that is too well connected to have one.
const RECIPES: [&str; 2] = ["lattice:17x17:delay=1ms-6ms", "random:400:degree=5:delay=1ms-20ms"];

struct Run {
    net: Net,
    oracle: Oracle,
    rng: Pcg64Mcg,
    booked: Vec<Route>,
    refused: usize,
    /// By how much some of the paths cost more than the least, as shares.
    gaps: Vec<f64>,
}

impl Run {
    fn new(recipe: &str, spec: &str, capacity: &str) -> Self {
        let net = Net::over(generate(recipe, capacity.parse().unwrap()).unwrap(), &scheme(spec));
        let (oracle, rng) = (Oracle::new(&net.topology), Pcg64Mcg::seed_from_u64(1));
        Self { net, oracle, rng, booked: Vec::new(), refused: 0, gaps: Vec::new() }
    }

    fn draw(&mut self) -> (String, String, Sla) {
        let nodes = self.net.topology.node_count();
        let from = self.rng.random_range(0..nodes);
        let to = (from + self.rng.random_range(1..nodes)) % nodes;
        let mut sla = calls(self.rng.random_range(1..=10), &format!("{}ms", self.rng.random_range(30..90)));
        sla.bounds.hops = self.rng.random_bool(0.2).then(|| self.rng.random_range(4..20));
        (format!("n{from}"), format!("n{to}"), sla)
    }

    /// Makes one request, and has the oracle check the answer.
    fn request(&mut self) {
        let (from, to, sla) = self.draw();
        let (net, oracle) = (&mut self.net, &self.oracle);
        let ask = net.ask(&from, &to, sla);
        net.router.begin(Budget::new(Mode::Live, None));
        match net.choose(&from, &to, sla) {
            Ok(route) => {
                if self.rng.random_bool(0.2) {
                    let share = |free: Bandwidth| route.bandwidth.as_f64() / free.as_f64();
                    let cost: f64 = route.links.iter().map(|link| share(net.free[link.index()])).sum();
                    self.gaps.push(cost / oracle.least_cost(&ask, &net.free, cost) - 1.0);
                }
                route.links.iter().for_each(|link| net.free[link.index()] -= route.bandwidth);
                self.booked.push(route);
            }
            Err(miss) => {
                assert!(matches!(miss, Miss::Bandwidth { .. } | Miss::Exceeds { .. }), "{miss:?}");
                assert_eq!(oracle.least_rate(&ask, &net.free), None);
                self.refused += 1;
                self.check_offer(&from, &to, sla);
            }
        }
    }

    fn check_offer(&mut self, from: &str, to: &str, sla: Sla) {
        let (net, oracle) = (&mut self.net, &self.oracle);
        let ask = net.ask(from, to, sla);
        let (amount, latency) = net.router.counter_offer(&ask, &sla, &Room::new(&net.free), true).unwrap();
        let mut fits = |amount: u64, latency: Option<Span>| {
            let mut sla = Sla { traffic: sla.traffic.with_amount(amount), ..sla };
            sla.bounds.latency = latency;
            oracle.least_rate(&net.ask(from, to, sla), &net.free).is_some()
        };
        assert!(amount.is_none_or(|amount| fits(amount, sla.bounds.latency)));
        assert!(!fits(amount.unwrap_or(0) + 1, sla.bounds.latency));
        assert!(latency.is_none() || fits(sla.traffic.amount(), latency));
        let tighter =
            latency.map_or(Span::from_secs(3_600), |latency| Span::from_nanos(latency.nanos() / 100 * 96));
        assert!(!fits(sla.traffic.amount(), Some(tighter)));
    }

    fn release(&mut self) {
        let route = self.booked.swap_remove(self.rng.random_range(0..self.booked.len()));
        route.links.iter().for_each(|link| self.net.free[link.index()] += route.bandwidth);
    }

    fn fill_churn_and_empty(&mut self) {
        (0..1_500).for_each(|_| self.request());
        for _ in 0..300 {
            self.release();
            (0..2).for_each(|_| self.request());
        }
        (0..self.booked.len()).for_each(|_| self.release());
        (0..100).for_each(|_| self.request());
    }
}

#[test]
fn refusals_and_offers_are_true_and_paths_are_within_one_percent_of_the_cheapest() {
    for (recipe, capacity) in RECIPES.into_iter().zip(["8M", "2M"]) {
        let mut run = Run::new(recipe, "optimal", capacity);
        run.fill_churn_and_empty();
        let mean = run.gaps.iter().sum::<f64>() / run.gaps.len() as f64;
        assert!(run.refused > 200 && run.gaps.len() > 100, "{recipe}: {} refused", run.refused);
        assert!(mean < 0.01, "{recipe}: {mean}");
    }
}

#[test]
fn refusals_are_true_under_the_other_costs() {
    for spec in ["optimal:cost=metric", "optimal:cost=exponential"] {
        let mut run = Run::new(RECIPES[0], spec, "4M");
        (0..600).for_each(|_| run.request());
        assert!(run.refused > 100);
    }
}

#[test]
fn a_pair_behind_a_bridge_or_a_long_detour_is_refused_in_a_few_searches() {
    // A ladder from n0 to n200, whose first rung is slow, and a spur at its far end.
    let rail = |at: u32| {
        format!("n{at},n{},1G,1ms m{at},m{},1G,1ms n{},m{},1G,1ms ", at + 1, at + 1, at + 1, at + 1)
    };
    let rows = (0..200).map(rail).collect::<String>() + "n0,m0,1G,90ms n200,spur,1G,1ms";
    let mut net = Net::new(&rows, &scheme("optimal"));
    let mut pair = |to, latency| {
        let ask = net.ask("n0", to, calls(100, latency));
        let pair = net.router.pair(&ask, &Room::new(&net.free), Disjoint::Node);
        assert!(net.router.steps() < 20 * net.free.len() as u64, "{}", net.router.steps());
        pair.map(|_| ())
    };
    assert_eq!(pair("n200", "300ms"), Ok(()));
    assert!(matches!(pair("spur", "300ms"), Err(Miss::NoDisjointPair(Some(_)))));
    assert!(matches!(pair("n200", "230ms"), Err(Miss::NoDisjointPair(_))));
    assert!(matches!(pair("n200", "280ms"), Err(Miss::NoDisjointPair(_))));
}
