//! What a client asks of a path.

use crm_topology::named_variants;
use crm_topology::units::{Bandwidth, Ratio, Span};

/// Traffic, and the bounds within which it must be carried.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Sla {
    /// What is sent.
    pub traffic: Traffic,
    /// What the path must keep to.
    pub bounds: Bounds,
}

/// What a client sends.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Traffic {
    /// A plain rate, which is booked exactly.
    Rate(Bandwidth),
    /// A token bucket, which may need more than its rate to drain in time.
    Bursty {
        /// The sustained rate.
        rate: Bandwidth,
        /// The depth of the bucket.
        burst_bytes: u32,
        /// The largest packet.
        packet_bytes: u32,
    },
    /// Voice calls.
    Calls {
        /// How many at once, up to [`Traffic::MAX_CALLS`].
        count: u32,
        /// How each is coded.
        codec: Codec,
        /// Whether a call sends nothing while its speaker is silent.
        silence_suppression: bool,
    },
}

impl Traffic {
    /// The most calls in one request.
    pub const MAX_CALLS: u32 = 1_000_000;
    /// The packet size that is assumed if a client gives none.
    pub const DEFAULT_PACKET_BYTES: u32 = 1_500;

    /// How much is asked for: bits per second, or calls.
    pub fn amount(self) -> u64 {
        match self {
            Self::Rate(rate) | Self::Bursty { rate, .. } => rate.bps(),
            Self::Calls { count, .. } => count.into(),
        }
    }

    /// The same kind of traffic, with another [amount](Self::amount).
    pub fn with_amount(mut self, amount: u64) -> Self {
        match &mut self {
            Self::Rate(rate) | Self::Bursty { rate, .. } => *rate = Bandwidth::from_bps(amount),
            Self::Calls { count, .. } => *count = amount.try_into().unwrap_or(u32::MAX),
        }
        self
    }
}

/// A voice codec. Each sends a packet every 20 ms.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Codec {
    /// 64 kbit/s.
    #[default]
    G711,
    /// 64 kbit/s, wideband.
    G722,
    /// 8 kbit/s.
    G729,
    /// At a constant 32 kbit/s.
    Opus,
}

named_variants!(Codec, "codec", { G711 => "g711", G722 => "g722", G729 => "g729", Opus => "opus" });

impl Codec {
    pub(crate) const PACKETS_PER_SECOND: u64 = 50;

    pub(crate) const fn payload_bytes(self) -> u64 {
        match self {
            Self::G711 | Self::G722 => 160,
            Self::G729 => 20,
            Self::Opus => 80,
        }
    }
}

/// Limits from end to end. One that is absent does not apply.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Bounds {
    /// One-way delay.
    pub latency: Option<Span>,
    /// Delay variation.
    pub jitter: Option<Span>,
    /// The share of packets lost.
    pub loss: Option<Ratio>,
    /// Links in the path.
    pub hops: Option<u32>,
}

impl Bounds {
    /// These bounds, with the gaps filled from `defaults`.
    pub fn or(self, defaults: Self) -> Self {
        Self {
            latency: self.latency.or(defaults.latency),
            jitter: self.jitter.or(defaults.jitter),
            loss: self.loss.or(defaults.loss),
            hops: self.hops.or(defaults.hops),
        }
    }
}

/// One of the bounds of an SLA.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs, reason = "each is named for its field in `Bounds`")]
pub enum Bound {
    Latency,
    Jitter,
    Loss,
    Hops,
}

named_variants!(Bound, "bound", { Latency => "latency", Jitter => "jitter", Loss => "loss", Hops => "hops" });

/// The network QoS classes of ITU-T Y.1541, and the voice services of Chpenst's thesis (5.2.2 and 6.3.1.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum NamedSla {
    /// Real-time and highly interactive.
    Class0,
    /// Real-time and interactive.
    Class1,
    /// Highly interactive transactions.
    Class2,
    /// Interactive transactions.
    Class3,
    /// Low loss only.
    Class4,
    /// Best effort.
    Class5,
    /// Voice within 100 ms, with 0.2% loss.
    Gold,
    /// Voice within 150 ms, with 5% loss.
    Silver,
    /// Voice within 200 ms, with 10% loss.
    Bronze,
}

named_variants!(NamedSla, "SLA", {
    Class0 => "y1541-0", Class1 => "y1541-1", Class2 => "y1541-2",
    Class3 => "y1541-3", Class4 => "y1541-4", Class5 => "y1541-5",
    Gold => "gold", Silver => "silver", Bronze => "bronze",
});

impl NamedSla {
    /// The bounds of the class.
    pub fn bounds(self) -> Bounds {
        let (latency_ms, jitter_ms, loss) = match self {
            Self::Class0 => (100, Some(50), 1e-3),
            Self::Class1 => (400, Some(50), 1e-3),
            Self::Class2 => (100, None, 1e-3),
            Self::Class3 => (400, None, 1e-3),
            Self::Class4 => (1_000, None, 1e-3),
            Self::Class5 => return Bounds::default(),
            Self::Gold => (100, None, 0.002),
            Self::Silver => (150, None, 0.05),
            Self::Bronze => (200, None, 0.1),
        };
        Bounds {
            latency: Some(Span::from_millis(latency_ms)),
            jitter: jitter_ms.map(Span::from_millis),
            loss: Ratio::from_f64(loss),
            hops: None,
        }
    }
}
