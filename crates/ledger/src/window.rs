//! The time for which something is booked.

use crm_topology::units::Time;

/// The time for which something is booked. It includes its start, and not its end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Window {
    /// [`Time::ZERO`] stands for now.
    pub(crate) start: Time,
    pub(crate) end: Time,
}

impl Window {
    pub(crate) const FROM_NOW_ON: Self = Self { start: Time::ZERO, end: Time::NEVER };
    /// Just the present instant, which only what has started holds.
    pub(crate) const PRESENT: Self = Self { start: Time::ZERO, end: Time::from_nanos(1) };

    pub(crate) fn covers(self, other: Self) -> bool {
        self.start <= other.start && other.end <= self.end
    }

    pub(crate) fn overlaps(self, other: Self) -> bool {
        self.start < other.end && other.start < self.end
    }

    pub(crate) fn is_future(self) -> bool {
        self.start > Time::ZERO
    }

    pub(crate) fn contains(self, instant: Time) -> bool {
        (self.start..self.end).contains(&instant)
    }
}
