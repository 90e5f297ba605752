//! Effective bandwidth: what an SLA needs on a given path.
//!
//! Every model has the form `max(floor, (burst + (hops - 1) * per hop) / queueing budget)`, and never needs less on
//! a worse path. The exact search relies on that.

mod cost242;
mod kelly;
mod need;
mod on_off;
mod transmission;

use std::sync::Arc;

use crm_topology::named_variants;
use crm_topology::units::{Bandwidth, Span};

use crate::{Codec, Sla, Traffic};
use cost242::Aggregate;
pub use need::Need;
use on_off::Tail;

/// A way to size voice calls.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// Enough for the calls that talk at once. The only one that guarantees the loss bound.
    #[default]
    OnOff,
    /// Equation 6-2 of Chpenst's thesis, which can give less than the mean rate.
    Transmission,
    /// Kelly's effective bandwidth of a Markov on/off source.
    Kelly,
    /// The COST 242 estimate from mean and variance.
    Cost242,
    /// Equation 6-2, and at least the calls' mean rate, as section 6.3.1.2 of that thesis requires.
    TransmissionFloor,
}

named_variants!(Model, "sizing model", {
    OnOff => "on-off", Transmission => "transmission", Kelly => "kelly", Cost242 => "cost242",
    TransmissionFloor => "transmission-floor",
});

/// A model and its settings.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Sizing {
    /// The model.
    pub model: Model,
    /// What each voice packet carries beside its payload: RTP, UDP, IP, labels and framing.
    pub header_bytes: u16,
    /// Kelly's space parameter `s`, for each bit.
    pub kelly_space: f64,
    /// Kelly's time parameter `t`.
    pub kelly_time: Span,
}

impl Default for Sizing {
    fn default() -> Self {
        Self { model: Model::OnOff, header_bytes: 54, kelly_space: 1e-4, kelly_time: Span::from_millis(100) }
    }
}

/// The part of the bandwidth that does not depend on the deadline.
#[derive(Debug, Clone)]
enum Floor {
    Fixed(Bandwidth),
    /// Grows as the path uses up the loss bound.
    ByLoss {
        tail: Arc<Tail>,
        peak_bps: u64,
    },
    /// Grows as the path's slowest link gets slower.
    ByLineRate(Aggregate),
}

/// What a model makes of some traffic.
#[derive(Debug, Clone)]
struct Shape {
    floor: Floor,
    /// Must drain within the queueing budget on a path of one hop.
    burst_bits: u64,
    /// Is added to that for each further hop.
    hop_bits: u64,
}

/// The calls of one request.
struct Calls {
    count: u64,
    payload_bits: u64,
    packet_bits: u64,
    /// Whether the calls fall silent between spurts of talk.
    pauses: bool,
    /// Whether latency or jitter is bounded.
    has_deadline: bool,
}

impl Calls {
    const TALK_SECONDS: f64 = 0.352;
    const SILENCE_SECONDS: f64 = 0.650;
    const TALK_SHARE: f64 = 352.0 / 1_002.0;

    /// The rate of one call while it talks.
    fn peak_bps(&self) -> u64 {
        self.packet_bits * Codec::PACKETS_PER_SECOND
    }

    fn all_talking(&self) -> Bandwidth {
        Bandwidth::from_bps(self.count * self.peak_bps())
    }

    fn mean_rate(&self) -> Bandwidth {
        let share = if self.pauses { Self::TALK_SHARE } else { 1.0 };
        Bandwidth::from_bps((self.all_talking().as_f64() * share).ceil() as u64)
    }

    /// `floor`, raised to the delay bound of RFC 2212 with a burst of one packet a call.
    fn above(&self, floor: Floor) -> Shape {
        Shape { floor, burst_bits: self.count * self.packet_bits, hop_bits: self.packet_bits }
    }
}

/// Turns SLAs into [`Need`]s, and keeps the tables that are dear to make.
#[derive(Debug, Default)]
pub struct Sizer {
    sizing: Sizing,
    tails: on_off::Tails,
}

impl Sizer {
    /// A sizer with these settings.
    pub fn new(sizing: Sizing) -> Self {
        Self { sizing, tails: on_off::Tails::default() }
    }

    /// What `sla` needs, as a function of the path.
    pub fn need(&mut self, sla: &Sla) -> Need {
        let (shape, policer_bits) = match sla.traffic {
            Traffic::Rate(rate) => (Shape { floor: Floor::Fixed(rate), burst_bits: 0, hop_bits: 0 }, 0),
            Traffic::Bursty { rate, burst_bytes, packet_bytes } => {
                let [burst_bits, hop_bits] = [burst_bytes, packet_bytes].map(|bytes| u64::from(bytes) * 8);
                (Shape { floor: Floor::Fixed(rate), burst_bits, hop_bits }, burst_bits)
            }
            Traffic::Calls { count, codec, silence_suppression } => {
                let calls = Calls {
                    count: count.into(),
                    payload_bits: codec.payload_bytes() * 8,
                    packet_bits: (codec.payload_bytes() + u64::from(self.sizing.header_bytes)) * 8,
                    pauses: silence_suppression,
                    has_deadline: sla.bounds.latency.or(sla.bounds.jitter).is_some(),
                };
                (self.shape(&calls), calls.count * calls.packet_bits)
            }
        };
        Need::new(shape, sla.bounds, policer_bits / 8)
    }

    fn shape(&mut self, calls: &Calls) -> Shape {
        match self.sizing.model {
            Model::Transmission if calls.has_deadline => transmission::shape(calls, Bandwidth::ZERO),
            Model::TransmissionFloor if calls.has_deadline => transmission::shape(calls, calls.mean_rate()),
            // With no deadline the equation gives zero.
            Model::OnOff | Model::Transmission | Model::TransmissionFloor => {
                on_off::shape(calls, &mut self.tails)
            }
            Model::Kelly => kelly::shape(calls, &self.sizing),
            Model::Cost242 => cost242::shape(calls),
        }
    }
}
