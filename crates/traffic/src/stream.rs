//! An endless seeded stream of requests.

use crm_ledger::{Key, Request};
use crm_routing::Sla;
use crm_topology::units::Span;
use crm_topology::{Name, NodeId};
use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;

use crate::{Arrivals, Pairs, Rng, Workload};

/// What a client does.
#[derive(Debug, Clone, PartialEq, Eq)]
#[allow(clippy::large_enum_variant, reason = "a box would cost each request an allocation")]
pub enum Action {
    /// Asks for an LSP.
    Reserve(Request),
    /// Gives one up.
    Release(Key),
}

/// An action and its time.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Step {
    /// Since the start of the stream.
    pub at: Span,
    /// What is done.
    pub action: Action,
}

/// A request before it has a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Arrival {
    /// Since the start of the stream.
    pub at: Span,
    /// The source and the destination.
    pub ends: [NodeId; 2],
    /// What it asks for.
    pub sla: Sla,
    /// For how long.
    pub holding: Span,
}

/// A node that alternates between busy periods, in which it sends extra requests, and quiet ones.
struct Server {
    node: NodeId,
    is_busy: bool,
    /// When the present busy or quiet period ends, in seconds.
    period_end: f64,
}

/// Requests at a mean rate.
pub struct Stream {
    workload: Workload,
    arrivals: Arrivals,
    pairs: Pairs,
    /// In seconds, between draws; a draw for a server that is quiet is dropped.
    mean_gap: f64,
    /// The share of draws that are a busy server's extra traffic.
    extra_share: f64,
    servers: Vec<Server>,
    seconds: f64,
    rng: Rng,
}

impl Stream {
    /// A stream of `per_second` requests a second, on average.
    pub fn new(workload: &Workload, arrivals: Arrivals, pairs: &Pairs, per_second: f64, seed: u64) -> Self {
        let mut rng = Rng::seed_from_u64(seed);
        let server = |node| Server { node, is_busy: rng.random(), period_end: 0.0 };
        let servers: Vec<Server> =
            pairs.best_connected(workload.servers.count).into_iter().map(server).collect();
        let (plain, extra) =
            (pairs.node_count() as f64, servers.len() as f64 * (workload.servers.boost - 1.0));
        // Each server is busy for half of the time.
        let mean_gap = (plain + extra / 2.0) / (plain + extra) / per_second;
        let (workload, pairs) = (workload.clone(), pairs.clone());
        Self {
            workload,
            arrivals,
            pairs,
            mean_gap,
            extra_share: extra / (plain + extra),
            servers,
            seconds: 0.0,
            rng,
        }
    }

    /// The nodes that send more than the rest in their busy periods.
    pub fn servers(&self) -> Vec<NodeId> {
        self.servers.iter().map(|server| server.node).collect()
    }

    /// The requests, named `prefix` and a number from 1.
    pub fn steps(self, prefix: Name) -> impl Iterator<Item = Step> {
        let names = self.pairs.names();
        self.zip(1..).map(move |(Arrival { at, ends, sla, holding }, number)| {
            let [source, destination] = ends.map(|end| names[end.index()].clone());
            let mut request = Request::new(Name::numbered(&prefix, number).into(), source, destination, sla);
            request.duration = Some(holding);
            Step { at, action: Action::Reserve(request) }
        })
    }

    #[inline]
    fn ends(&mut self) -> Option<[NodeId; 2]> {
        if self.servers.is_empty() || !self.rng.random_bool(self.extra_share) {
            return Some(self.pairs.draw(&mut self.rng));
        }
        let place = self.rng.random_range(0..self.servers.len());
        let (server, spell) = (&mut self.servers[place], self.workload.servers.spell.as_secs_f64());
        while server.period_end <= self.seconds {
            server.is_busy = !server.is_busy;
            server.period_end += spell * self.rng.sample::<f64, _>(Exp1);
        }
        server.is_busy.then(|| self.pairs.draw_from(server.node, &mut self.rng))
    }
}

impl Iterator for Stream {
    type Item = Arrival;

    #[inline]
    fn next(&mut self) -> Option<Arrival> {
        loop {
            self.seconds += self.mean_gap * self.arrivals.gap(&mut self.rng);
            if let Some(ends) = self.ends() {
                let (sla, holding) = self.workload.draw(&mut self.rng);
                return Some(Arrival { at: Span::from_secs_f64(self.seconds), ends, sla, holding });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crm_topology::generate::generate;
    use crm_topology::units::Bandwidth;

    use super::*;

    fn lattice() -> Pairs {
        Pairs::of(&generate("lattice:3x3", Bandwidth::from_bps(1)).unwrap()).unwrap()
    }

    fn draw(workload: &str, arrivals: &str, pairs: &Pairs) -> Vec<Arrival> {
        Stream::new(&workload.parse().unwrap(), arrivals.parse().unwrap(), pairs, 4.0, 7)
            .take(200_000)
            .collect()
    }

    #[track_caller]
    fn assert_mean(arrivals: &[Arrival], expected: f64, of: impl Fn(&Arrival) -> f64) {
        let mean = arrivals.iter().map(of).sum::<f64>() / arrivals.len() as f64;
        assert!((mean / expected - 1.0).abs() < 0.02, "{mean} against {expected}");
    }

    #[test]
    fn weibull_arrivals_are_burstier_at_the_same_rate() {
        // The share of gaps under the mean is 1 - exp(-gamma(1 + 1 / shape) ^ shape).
        for (kind, short_share) in [("poisson", 0.632), ("weibull:shape=0.6", 0.721), ("weibull", 0.801)] {
            let arrivals = draw("flows", kind, &lattice());
            let short =
                arrivals.windows(2).filter(|two| two[1].at < two[0].at + Span::from_millis(250)).count();
            assert!((short as f64 / 2e5 - short_share).abs() < 0.005, "{kind}");
            assert_mean(&arrivals[199_999..], 50_000.0, |last| last.at.as_secs_f64());
        }
    }

    #[test]
    fn each_workload_has_the_means_of_its_paper() {
        for (workload, amount, holding) in [
            ("voice", 5.5, 630.0),
            ("flows", 1.05e6, 190.0),
            ("mixed", 2.025e6, 190.0),
            ("elastic", 1e6, 2.5),
        ] {
            let arrivals = draw(workload, "poisson", &lattice());
            assert_mean(&arrivals, amount, |arrival| arrival.sla.traffic.amount() as f64);
            assert_mean(&arrivals, holding, |arrival| arrival.holding.as_secs_f64());
            assert!(arrivals.iter().all(|arrival| arrival.ends[0] != arrival.ends[1]));
        }
    }

    #[test]
    fn bounds_come_from_a_named_sla_or_from_two_classes() {
        let silver = draw("voice:sla=silver", "poisson", &lattice())[0].sla.bounds;
        assert_eq!((silver.latency, silver.loss), ("150ms".parse().ok(), "5%".parse().ok()));
        let mixed = draw("flows:latency=15ms:loose_latency=30ms:loose_share=20%", "poisson", &lattice());
        assert_mean(&mixed, 0.018, |arrival| arrival.sla.bounds.latency.unwrap().as_secs_f64());
    }

    #[test]
    fn a_matrix_weighs_its_pairs_and_a_server_sends_more() {
        let matrix =
            crm_topology::demands::read(b"from,to,rate\nn0,n1,3M\nn2,n3,1M\n", None, &lattice().names())
                .unwrap();
        assert_mean(&draw("flows", "poisson", &lattice().weighted(&matrix)), 0.75, |arrival| {
            f64::from(arrival.ends[0] == NodeId(0))
        });
        // The middle node sends 1 or 10 shares, beside 8 for the rest.
        let served = draw("flows:servers=1:spell=2s", "poisson", &lattice());
        assert_mean(&served, 5.5 / 13.5, |arrival| f64::from(arrival.ends[0] == NodeId(4)));
        assert_mean(&served[199_999..], 50_000.0, |last| last.at.as_secs_f64());
    }
}
