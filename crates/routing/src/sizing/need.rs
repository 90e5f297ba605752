//! One SLA's bandwidth, as a function of the path.

use crm_topology::units::{Bandwidth, Ratio, Span};

use super::{Floor, Shape};
use crate::totals::attenuation;
use crate::{Bound, Bounds, Totals};

/// The loss that calls are sized for if their SLA gives none.
const DEFAULT_LOSS: Ratio = Ratio::from_trillionths(1_000_000_000);

/// The bounds of an SLA, and the bandwidth that it needs on any path within them.
#[derive(Debug, Clone)]
pub struct Need {
    shape: Shape,
    bounds: Bounds,
    /// The bounds again, with the largest value for one that is absent.
    most: Totals,
    /// The floor on a perfect path.
    least: Bandwidth,
    policer_bytes: u64,
    /// Whether a burst has a deadline, so that hops and delay cost bandwidth.
    queues: bool,
}

impl Need {
    pub(super) fn new(shape: Shape, bounds: Bounds, policer_bytes: u64) -> Self {
        let most = Totals {
            hops: bounds.hops.unwrap_or(u32::MAX),
            delay: bounds.latency.unwrap_or(Span::MAX),
            jitter: bounds.jitter.unwrap_or(Span::MAX),
            attenuation: bounds.loss.map_or(u64::MAX, attenuation),
            slowest: Bandwidth::ZERO,
        };
        let queues = shape.burst_bits > 0 && bounds.latency.or(bounds.jitter).is_some();
        let mut need = Self { shape, bounds, most, least: Bandwidth::ZERO, policer_bytes, queues };
        need.least = need.floor(&Totals::EMPTY);
        need
    }

    /// The bandwidth needed on a path with these totals, or the bound that the path breaks.
    #[inline]
    pub fn bandwidth(&self, path: &Totals) -> Result<Bandwidth, Bound> {
        // A queue needs some time, so a path that uses up a deadline exactly is no good to it.
        let slack = Span::from_nanos(self.queues.into());
        if path.delay + slack > self.most.delay {
            return Err(Bound::Latency);
        } else if path.jitter + slack > self.most.jitter {
            return Err(Bound::Jitter);
        } else if path.attenuation > self.most.attenuation {
            return Err(Bound::Loss);
        } else if path.hops > self.most.hops {
            return Err(Bound::Hops);
        }
        let floor = match self.shape.floor {
            Floor::Fixed(_) => self.least,
            Floor::ByLoss { .. } if path.attenuation == 0 => self.least,
            _ => self.floor(path),
        };
        Ok(if self.queues { self.in_time(path, floor) } else { floor })
    }

    /// The depth of the ingress policer that the delay bound assumes; zero for a plain rate.
    pub fn policer_bytes(&self) -> u64 {
        self.policer_bytes
    }

    pub(crate) fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    /// No path needs less.
    pub(crate) fn least(&self) -> Bandwidth {
        self.least.max(Bandwidth::from_bps(1))
    }

    /// What each hop adds to the bits that must drain within the queueing budget.
    pub(crate) fn hop_bits(&self) -> u64 {
        self.shape.hop_bits
    }

    pub(crate) fn queues(&self) -> bool {
        self.queues
    }

    /// Whether a path with totals `a` can go on to do all that one with `b` can, for no more bandwidth.
    #[inline]
    pub(crate) fn no_worse(&self, a: &Totals, b: &Totals) -> bool {
        let Bounds { latency, jitter, loss, hops } = self.bounds;
        (a.hops <= b.hops || hops.is_none() && !self.queues)
            && (a.delay <= b.delay || latency.is_none())
            && (a.jitter <= b.jitter || jitter.is_none())
            && (a.attenuation <= b.attenuation
                || loss.is_none() && !matches!(self.shape.floor, Floor::ByLoss { .. }))
            && (a.slowest >= b.slowest || !matches!(self.shape.floor, Floor::ByLineRate(_)))
    }

    /// Whether every path within the bounds needs the same.
    pub(crate) fn is_constant(&self) -> bool {
        !self.queues && matches!(self.shape.floor, Floor::Fixed(_))
    }

    /// This need without its bounds on jitter and loss, and with a fixed floor. With [`Self::least`] as that floor,
    /// every path that fits this need fits the relaxed one.
    pub(crate) fn relaxed(&self, floor: Bandwidth) -> Self {
        let shape = Shape {
            floor: Floor::Fixed(floor),
            burst_bits: self.shape.burst_bits,
            hop_bits: self.shape.hop_bits,
        };
        Self::new(shape, Bounds { jitter: None, loss: None, ..self.bounds }, self.policer_bytes)
    }

    /// The same traffic under another latency bound.
    pub(crate) fn within(&self, latency: Span) -> Self {
        Self::new(self.shape.clone(), Bounds { latency: Some(latency), ..self.bounds }, self.policer_bytes)
    }

    /// The most delay that a path may have, in nanoseconds, if latency is bounded.
    pub(crate) fn most_delay(&self) -> Option<f64> {
        self.bounds.latency.map(|latency| latency.nanos() as f64 - f64::from(u8::from(self.queues)))
    }

    /// In nanoseconds: what each hop adds to the latency at this rate, and the most that the hops and the links' own
    /// delays may add up to.
    pub(crate) fn delay_terms(&self, bps: f64) -> (f64, f64) {
        let [burst, hop] = [self.shape.burst_bits, self.shape.hop_bits].map(|bits| bits as f64 * 1e9 / bps);
        (hop, self.most.delay.nanos() as f64 - (burst - hop))
    }

    /// The bits that must drain within the queueing budget on a path of so many hops.
    #[inline]
    pub(crate) fn queued_bits(&self, hops: u32) -> u128 {
        u128::from(self.shape.burst_bits)
            + u128::from(hops.saturating_sub(1)) * u128::from(self.shape.hop_bits)
    }

    /// For a path within the bounds: the rate that the deadline calls for, as a share of the least floor, and the
    /// share by which that grows for each further hop and nanosecond of delay.
    pub(crate) fn growth(&self, path: &Totals) -> (f64, [f64; 2]) {
        let left = |most: Span, used: Span| most.nanos().saturating_sub(used.nanos()).max(1) as f64;
        let (by_latency, by_jitter) =
            (left(self.most.delay, path.delay), left(self.most.jitter, path.jitter));
        let hop_bits = self.shape.hop_bits as f64;
        let bits = self.shape.burst_bits as f64 + f64::from(path.hops.saturating_sub(1)) * hop_bits;
        let share = bits * 1e9 / by_latency.min(by_jitter) / self.least().as_f64();
        (share, [hop_bits / bits, if by_latency <= by_jitter { 1.0 / by_latency } else { 0.0 }])
    }

    /// What the path needs, whatever the deadline.
    pub(crate) fn floor(&self, path: &Totals) -> Bandwidth {
        match &self.shape.floor {
            Floor::Fixed(rate) => *rate,
            Floor::ByLoss { tail, peak_bps } => {
                let own_loss = if path.attenuation == 0 { 0.0 } else { path.loss().as_f64() };
                let allowed = self.bounds.loss.unwrap_or(DEFAULT_LOSS).as_f64() - own_loss;
                Bandwidth::from_bps(tail.talkers(allowed) * peak_bps)
            }
            Floor::ByLineRate(aggregate) => aggregate.bandwidth(path.slowest),
        }
    }

    /// `floor`, or the rate that drains the burst within the queueing budget if that is more.
    #[inline]
    fn in_time(&self, path: &Totals, floor: Bandwidth) -> Bandwidth {
        let left = |most: Span, used: Span| most.nanos() - used.nanos();
        let budget =
            u128::from(left(self.most.delay, path.delay).min(left(self.most.jitter, path.jitter)).max(1));
        let bit_nanos = self.queued_bits(path.hops) * 1_000_000_000;
        if bit_nanos <= budget * u128::from(floor.bps()) {
            return floor;
        }
        Bandwidth::from_bps(bit_nanos.div_ceil(budget).try_into().unwrap_or(u64::MAX))
    }
}
