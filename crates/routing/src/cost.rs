//! What a path costs: a function of its bandwidth, times a sum of link weights.

use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, named_variants};

use crate::graph::{Graph, Measure};

/// What `optimal` and `modified-dijkstra` minimise, for bandwidth `B` and links with `free` unbooked.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cost {
    /// The sum of `B / free`.
    #[default]
    Linear,
    /// The sum of `exp(alpha * (B - free))`.
    Exponential,
    /// The sum of the operator's metrics.
    Metric,
}

named_variants!(Cost, "cost", { Linear => "linear", Exponential => "exponential", Metric => "metric" });

/// A [`Cost`], or one that a caller inside the crate makes up.
#[derive(Clone, Copy)]
pub(crate) enum Objective<'a> {
    Cost(Cost),
    /// A weight for a link with so much free, which is at least 1.
    Weights(&'a dyn Fn(LinkId, Bandwidth) -> f64),
}

impl Objective<'_> {
    pub(crate) const HOPS: Objective<'static> = Objective::Weights(&|_, _| 1.0);

    /// What no link's weight goes under.
    pub(crate) fn measure(self) -> Measure {
        match self {
            Self::Cost(Cost::Linear) => Measure::Scarcity,
            Self::Cost(Cost::Exponential) => Measure::Exponential,
            Self::Cost(Cost::Metric) => Measure::Metric,
            Self::Weights(_) => Measure::Hops,
        }
    }

    #[inline]
    pub(crate) fn weight(self, graph: &Graph, link: LinkId, free: Bandwidth) -> f64 {
        match self {
            Self::Cost(Cost::Linear) => graph.scarcity(free),
            Self::Cost(Cost::Exponential) => (-graph.alpha * free.as_f64()).exp(),
            Self::Cost(Cost::Metric) => graph.metrics[link.index()].into(),
            Self::Weights(weigh) => weigh(link, free),
        }
    }

    /// Whether the bandwidth that a path needs bears on its cost.
    pub(crate) fn grows_with_bandwidth(self) -> bool {
        matches!(self, Self::Cost(Cost::Linear | Cost::Exponential))
    }

    /// Sorts as the cost does.
    #[inline]
    pub(crate) fn rank(self, graph: &Graph, bandwidth: Bandwidth, weight: f64) -> u64 {
        let rank = match self {
            Self::Cost(Cost::Linear) => bandwidth.as_f64() * weight,
            Self::Cost(Cost::Exponential) => graph.alpha * bandwidth.as_f64() + weight.ln(),
            Self::Cost(Cost::Metric) | Self::Weights(_) => weight,
        };
        // A logarithm may be negative, and the bits of negative floats sort backwards.
        if rank.is_sign_negative() { !rank.to_bits() } else { rank.to_bits() | 1 << 63 }
    }
}
