//! Link weights that are a mix of scarcity, hops and delay.

/// A link weighs `scarcity` times its [scarcity](crate::graph::Graph::scarcity), plus `hop`, plus `delay` times its
/// delay in nanoseconds. None is negative.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Weights {
    pub(crate) scarcity: f64,
    pub(crate) hop: f64,
    pub(crate) delay: f64,
}

impl Weights {
    pub(crate) const SCARCITY: Self = Self { scarcity: 1.0, hop: 0.0, delay: 0.0 };
    pub(crate) const HOPS: Self = Self { scarcity: 0.0, hop: 1.0, delay: 0.0 };
    pub(crate) const DELAY: Self = Self { scarcity: 0.0, hop: 0.0, delay: 1.0 };

    /// The weight of links that add up to these.
    #[inline]
    pub(crate) fn of(&self, scarcity: f64, hops: f64, delay: f64) -> f64 {
        self.scarcity * scarcity + self.hop * hops + self.delay * delay
    }

    /// Half of each.
    pub(crate) fn midpoint(&self, other: &Self) -> Self {
        self.zip(other, f64::midpoint)
    }

    /// The greatest multiple of `part` that these weights contain, and what is left of them.
    pub(crate) fn divided_by(&self, part: &Self) -> (f64, Self) {
        let times = self.zip(part, |whole, part| if part > 0.0 { whole / part } else { f64::MAX });
        let times = times.scarcity.min(times.hop).min(times.delay);
        (times, self.zip(part, |whole, part| (whole - times * part).max(0.0)))
    }

    fn zip(&self, other: &Self, join: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            scarcity: join(self.scarcity, other.scarcity),
            hop: join(self.hop, other.hop),
            delay: join(self.delay, other.delay),
        }
    }
}
