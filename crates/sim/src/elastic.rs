//! One run of elastic flows: each is routed and never refused, and those on a link share it max-min fairly.
//!
//! Rates are shared out anew a hundred times in the mean time of a flow at its peak rate. A flow starts at the next
//! such tick, and ends at its exact instant.

use crm_routing::{Ask, Mode, Room, Router, Sla, Totals, Traffic};
use crm_topology::NodeId;
use crm_topology::units::{Bandwidth, Span, Time};
use crm_traffic::{Arrival, Stream};

use crate::fair_share::{MaxMinAllocator, Share};
use crate::run::Run;
use crate::tally::{BATCHES, Tally};

const TICKS_PER_FLOW: f64 = 100.0;
/// The rate that a flow is routed with, and the least that a link shows as free, so that no link refuses a flow.
const MIN_RATE: Bandwidth = Bandwidth::from_bps(1);

struct Flow {
    share: Share,
    bits: f64,
    started: Time,
    batch: Option<usize>,
    min_hops: Option<u16>,
    path: Totals,
    is_from_server: bool,
}

impl AsMut<Share> for Flow {
    fn as_mut(&mut self) -> &mut Share {
        &mut self.share
    }
}

struct Network<'a> {
    run: &'a Run<'a>,
    router: Router,
    flows: Vec<Flow>,
    free: Vec<Bandwidth>,
    counts: Vec<u32>,
    tallies: Vec<Tally>,
    arrived: u64,
    last_arrival: Span,
    servers: Vec<NodeId>,
    total_capacity: f64,
}

pub(crate) fn run(run: &Run<'_>, stream: Stream, floor: Bandwidth) -> Vec<Tally> {
    let (sweep, traffic) = (run.sweep, &run.sweep.experiment.traffic);
    let peak = Bandwidth::from_bps(traffic.mean_rate(|_| Bandwidth::ZERO) as u64);
    let tick = Span::from_secs_f64(traffic.mean_holding() / TICKS_PER_FLOW).max(Span::from_nanos(1));
    let mut network = Network {
        run,
        router: Router::new(sweep.topology.clone(), sweep.limits.clone(), &run.policy.routing),
        flows: Vec::new(),
        free: sweep.limits.clone(),
        counts: vec![0; sweep.limits.len()],
        tallies: vec![Tally::default(); BATCHES],
        arrived: 0,
        last_arrival: Span::ZERO,
        servers: stream.servers(),
        total_capacity: sweep.total_capacity(),
    };
    let (mut allocator, mut arrivals) =
        (MaxMinAllocator::new(sweep.limits.len(), peak, floor), stream.peekable());
    let (mut now, mut next_sample) = (Time::ZERO, Time::ZERO);
    // Flows keep coming until the last that is measured has ended.
    while network.arrived < sweep.requests || network.flows.iter().any(|flow| flow.batch.is_some()) {
        while let Some(arrival) = arrivals.next_if(|arrival| Time::ZERO + arrival.at <= now) {
            network.start(arrival, peak, now);
        }
        allocator.share(&sweep.limits, &mut network.flows);
        network.publish(&allocator);
        let idle_until =
            arrivals.peek().filter(|_| network.flows.is_empty()).map(|next| Time::ZERO + next.at);
        let until = idle_until.unwrap_or(now + tick);
        while next_sample < until {
            network.sample();
            next_sample = next_sample + run.sample_interval;
        }
        network.transfer(now, tick);
        now = until;
    }
    network.tallies
}

impl Network<'_> {
    fn start(&mut self, Arrival { at, ends, sla, holding, .. }: Arrival, peak: Bandwidth, now: Time) {
        let (batch, min_hops) = (self.run.batch(self.arrived), self.run.sweep.min_hops.between(ends));
        self.arrived += 1;
        self.run.count(self.arrived);
        let gap = at.as_secs_f64() - std::mem::replace(&mut self.last_arrival, at).as_secs_f64();
        if let Some(batch) = batch {
            self.tallies[batch].capacity_bits += gap * self.total_capacity;
        }
        let need = self.router.need(&Sla { traffic: Traffic::Rate(MIN_RATE), ..sla });
        let ask = Ask { source: ends[0], destination: ends[1], need, two_way: false };
        let bits = peak.as_f64() * holding.as_secs_f64();
        let room = Room { flows: &self.counts, ..Room::new(&self.free) };
        match self.router.choose(&ask, &room, now, Mode::Live) {
            Ok(route) => {
                route.links.iter().for_each(|link| self.counts[link.index()] += 1);
                let share = Share { links: route.links, bits_left: bits, rate: 0.0 };
                let (path, is_from_server) = (route.totals, self.servers.contains(&ends[0]));
                self.flows.push(Flow { share, bits, started: now, batch, min_hops, path, is_from_server });
            }
            Err(_) => {
                if let Some(batch) = batch {
                    self.tallies[batch].request(bits, min_hops, None);
                }
            }
        }
    }

    /// Updates the free bandwidth and the flow counts that the routing scheme sees.
    fn publish(&mut self, allocator: &MaxMinAllocator) {
        for (link, (free, count)) in self.free.iter_mut().zip(&mut self.counts).enumerate() {
            let (left, flows) = allocator.state(link);
            (*free, *count) = (Bandwidth::from_bps(left as u64).max(MIN_RATE), flows as u32);
        }
    }

    fn sample(&mut self) {
        let (limits, Some(batch)) = (&self.run.sweep.limits, self.run.batch(self.arrived)) else { return };
        let used: Vec<Bandwidth> =
            limits.iter().zip(&self.free).map(|(limit, &free)| limit.saturating_sub(free)).collect();
        self.tallies[batch].sample(&used, limits);
    }

    /// Sends for one tick, and counts the flows that end in it or were shut down.
    fn transfer(&mut self, now: Time, tick: Span) {
        self.flows.retain_mut(|flow| {
            let Share { bits_left, rate, .. } = &mut flow.share;
            if *rate > 0.0 && *bits_left > *rate * tick.as_secs_f64() {
                *bits_left -= *rate * tick.as_secs_f64();
                return true;
            }
            if let Some(tally) = flow.batch.map(|batch| &mut self.tallies[batch]) {
                tally.request(flow.bits, flow.min_hops, (*rate > 0.0).then_some(&flow.path));
                let throughput = flow.bits / ((now - flow.started).as_secs_f64() + *bits_left / *rate);
                tally.throughput_bps += throughput;
                if flow.is_from_server && *rate > 0.0 {
                    tally.server_flows += 1.0;
                    tally.server_throughput_bps += throughput;
                }
                tally.probes += 1.0;
            }
            false
        });
    }
}
