//! The running totals of one batch of a simulation: blocking, path lengths and link loads.

use crm_routing::Totals;
use crm_topology::units::Bandwidth;

/// The histogram of link loads has so many bins from 0 to 1.
pub(crate) const BINS: usize = 20;
/// A run is measured in so many parts, whose spread gives a confidence interval if there is just one seed.
pub(crate) const BATCHES: usize = 10;

/// What was offered, and how much of it was blocked.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Blocking {
    pub(crate) requests: f64,
    pub(crate) blocked: f64,
    pub(crate) bandwidth: f64,
    pub(crate) blocked_bandwidth: f64,
}

impl Blocking {
    fn add(&mut self, other: Self) {
        self.requests += other.requests;
        self.blocked += other.blocked;
        self.bandwidth += other.bandwidth;
        self.blocked_bandwidth += other.blocked_bandwidth;
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Tally {
    pub(crate) all: Blocking,
    /// By min-hop length.
    pub(crate) by_length: Vec<Blocking>,
    /// Sums over the requests that were carried.
    pub(crate) hops: f64,
    pub(crate) delay_seconds: f64,
    pub(crate) throughput_bps: f64,
    pub(crate) probes: f64,
    pub(crate) errors: u64,
    /// Those that repacking made.
    pub(crate) moves: f64,
    /// The part of the carried elastic flows, and of their throughput, that servers sent.
    pub(crate) server_flows: f64,
    pub(crate) server_throughput_bps: f64,
    /// For elastic flows, what all links together could have sent while the requests came.
    pub(crate) capacity_bits: f64,
    /// The links and nodes that went down, the LSPs whose working path they broke, and those that found no other.
    pub(crate) failures: u64,
    pub(crate) lsps_hit: u64,
    pub(crate) lsps_down: u64,
    /// Sums over the samples of link load.
    pub(crate) samples: f64,
    pub(crate) load_means: f64,
    pub(crate) load_deviations: f64,
    pub(crate) histogram: [f64; BINS],
}

impl Tally {
    /// Counts a request of some size, with its path if it was carried.
    #[inline]
    pub(crate) fn request(&mut self, size: f64, min_hops: Option<u16>, path: Option<&Totals>) {
        let blocked = f64::from(path.is_none());
        let one = Blocking { requests: 1.0, blocked, bandwidth: size, blocked_bandwidth: blocked * size };
        self.all.add(one);
        if let Some(hops) = min_hops {
            self.at_length(hops.into()).add(one);
        }
        if let Some(path) = path {
            self.hops += f64::from(path.hops);
            self.delay_seconds += path.delay.as_secs_f64();
        }
    }

    pub(crate) fn carried(&self) -> f64 {
        self.all.requests - self.all.blocked
    }

    /// Counts the links' loads at one instant.
    pub(crate) fn sample(&mut self, used: &[Bandwidth], limits: &[Bandwidth]) {
        let (count, mut sum, mut squares) = (used.len() as f64, 0.0, 0.0);
        for load in used.iter().zip(limits).map(|(used, &limit)| used.fraction_of(limit)) {
            (sum, squares) = (sum + load, squares + load * load);
            self.histogram[((load * BINS as f64) as usize).min(BINS - 1)] += 1.0 / count;
        }
        self.samples += 1.0;
        self.load_means += sum / count;
        self.load_deviations += (squares / count - (sum / count).powi(2)).max(0.0).sqrt();
    }

    pub(crate) fn sum<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut sum = Self::default();
        for part in parts {
            sum.all.add(part.all);
            part.by_length.iter().enumerate().for_each(|(hops, &blocking)| sum.at_length(hops).add(blocking));
            sum.histogram.iter_mut().zip(part.histogram).for_each(|(bin, share)| *bin += share);
            sum.hops += part.hops;
            sum.delay_seconds += part.delay_seconds;
            sum.throughput_bps += part.throughput_bps;
            sum.probes += part.probes;
            sum.moves += part.moves;
            sum.errors += part.errors;
            sum.server_flows += part.server_flows;
            sum.server_throughput_bps += part.server_throughput_bps;
            sum.capacity_bits += part.capacity_bits;
            sum.failures += part.failures;
            sum.lsps_hit += part.lsps_hit;
            sum.lsps_down += part.lsps_down;
            sum.samples += part.samples;
            sum.load_means += part.load_means;
            sum.load_deviations += part.load_deviations;
        }
        sum
    }

    fn at_length(&mut self, hops: usize) -> &mut Blocking {
        if self.by_length.len() <= hops {
            self.by_length.resize(hops + 1, Blocking::default());
        }
        &mut self.by_length[hops]
    }
}
