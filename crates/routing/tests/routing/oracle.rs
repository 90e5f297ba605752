//! Slow answers that share no code with the router's searches. They take only the sizing formula from it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crm_routing::{Ask, Totals};
use crm_topology::units::{Bandwidth, Span};
use crm_topology::{LinkId, NodeId, Topology};

pub struct Oracle {
    /// By node: each link that leaves it, with its far end and its delay in nanoseconds.
    out: Vec<Vec<(LinkId, usize, u64)>>,
    into: Vec<Vec<(LinkId, usize, u64)>>,
}

#[derive(Clone, Copy)]
struct Label {
    node: usize,
    hops: u32,
    delay: u64,
    scarcity: f64,
    narrowest: Bandwidth,
}

fn needed(ask: &Ask, hops: u32, delay: u64) -> Option<Bandwidth> {
    ask.need.bandwidth(&Totals { hops, delay: Span::from_nanos(delay), ..Totals::EMPTY }).ok()
}

impl Oracle {
    pub fn new(topology: &Topology) -> Self {
        let [mut out, mut into] = [(); 2].map(|()| vec![Vec::new(); topology.node_count()]);
        for (id, link) in topology.links() {
            out[link.from.index()].push((id, link.to.index(), link.properties.delay.nanos()));
            into[link.to.index()].push((id, link.from.index(), link.properties.delay.nanos()));
        }
        Self { out, into }
    }

    /// The least rate at which some path fits.
    ///
    /// Bellman and Ford's rounds give the least delay for each hop count, over the links that have a trial rate. If
    /// all those paths need more than that rate, the least that they need is the next trial.
    pub fn least_rate(&self, ask: &Ask, free: &[Bandwidth]) -> Option<Bandwidth> {
        let mut rate = needed(ask, 1, 0)?;
        loop {
            let mut delays = vec![u64::MAX; self.out.len()];
            delays[ask.source.index()] = 0;
            let (mut improved, mut hops, mut least) = (vec![(ask.source.index(), 0)], 0, None);
            while !improved.is_empty() {
                hops += 1;
                let mut next = Vec::new();
                for (node, before) in improved {
                    for &(link, head, delay) in &self.out[node] {
                        if free[link.index()] >= rate && before + delay < delays[head] {
                            delays[head] = before + delay;
                            next.push((head, before + delay));
                        }
                    }
                }
                next.retain(|&(node, delay)| delay == delays[node]);
                let arrived = next.iter().filter(|(node, _)| *node == ask.destination.index());
                least = arrived.filter_map(|&(_, delay)| needed(ask, hops, delay)).chain(least).min();
                improved = next;
            }
            if least? <= rate {
                return Some(rate);
            }
            rate = least?;
        }
    }

    /// The least linear cost of a path that fits, or `known` if none is cheaper. Keeps every undominated label.
    pub fn least_cost(&self, ask: &Ask, free: &[Bandwidth], known: f64) -> f64 {
        let Some(rate) = self.least_rate(ask, free) else { return f64::INFINITY };
        let to = |weigh: &dyn Fn(LinkId, u64) -> f64| {
            self.distances(ask.destination, &|link, delay| {
                (free[link.index()] >= rate).then(|| weigh(link, delay))
            })
        };
        let scarcity = |link: LinkId| 1.0 / free[link.index()].as_f64();
        let (hops, delays) = (to(&|_, _| 1.0), to(&|_, delay| delay as f64));
        let scarcities = to(&|link, _| scarcity(link));
        // A path that needs more than this costs more than the known one, so wider links are all alike.
        let ample = Bandwidth::from_bps((known / scarcities[ask.source.index()]) as u64 + 1);
        let start = Label { node: ask.source.index(), hops: 0, delay: 0, scarcity: 0.0, narrowest: ample };
        let (mut labels, mut queue) = (vec![start], BinaryHeap::from([Reverse((0, 0))]));
        let mut settled = vec![Vec::<Label>::new(); self.out.len()];
        while let Some(Reverse((cost, index))) = queue.pop() {
            let label = labels[index];
            let dominates = |other: &Label| {
                other.hops <= label.hops
                    && other.delay <= label.delay
                    && other.scarcity <= label.scarcity
                    && other.narrowest >= label.narrowest
            };
            if label.node == ask.destination.index() {
                return f64::from_bits(cost);
            } else if settled[label.node].iter().any(dominates) {
                continue;
            }
            settled[label.node].push(label);
            for &(link, node, delay) in self.out[label.node].iter().filter(|arc| hops[arc.1].is_finite()) {
                let next = Label {
                    node,
                    hops: label.hops + 1,
                    delay: label.delay + delay,
                    scarcity: label.scarcity + scarcity(link),
                    narrowest: label.narrowest.min(free[link.index()]),
                };
                let whole = needed(ask, next.hops + hops[node] as u32, next.delay + delays[node] as u64);
                let Some(whole) = whole.filter(|&whole| whole <= next.narrowest) else { continue };
                let cost = whole.as_f64() * (next.scarcity + scarcities[node]);
                if cost < known {
                    queue.push(Reverse((cost.to_bits(), labels.len())));
                    labels.push(next);
                }
            }
        }
        known
    }

    fn distances(&self, to: NodeId, weigh: &dyn Fn(LinkId, u64) -> Option<f64>) -> Vec<f64> {
        let mut distances = vec![f64::INFINITY; self.into.len()];
        let mut queue = BinaryHeap::from([Reverse((0, to.index()))]);
        while let Some(Reverse((bits, node))) = queue.pop() {
            if distances[node].is_infinite() {
                distances[node] = f64::from_bits(bits);
                for &(link, tail, delay) in &self.into[node] {
                    let onward = weigh(link, delay).map(|weight| (distances[node] + weight).to_bits());
                    queue.extend(onward.map(|bits| Reverse((bits, tail))));
                }
            }
        }
        distances
    }
}
