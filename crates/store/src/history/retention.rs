//! How much history is kept.

use crm_ledger::Terms;
use crm_topology::text::Fields;
use crm_topology::units::{Count, Span, Time};

/// A reservation that lasts less than this is short-lived.
const SHORT_LIFE: Span = Span::from_secs(3_600);
/// What each reservation may keep, however many share `max_entries`.
const LEAST_ENTRIES: usize = 4;

/// How much history is kept.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Retention {
    pub(super) max_age: Span,
    max_entries_per_reservation: usize,
    max_entries: usize,
    /// In each [`Group`], and of plain calls.
    pub(super) max_ended: usize,
}

impl Default for Retention {
    fn default() -> Self {
        Self {
            max_age: Span::from_secs(90 * 86_400),
            max_entries_per_reservation: 100,
            max_entries: 5_000_000,
            max_ended: 20_000,
        }
    }
}

impl Retention {
    /// Reads the `[history]` table of a config.
    pub fn read(mut fields: Fields<'_>) -> Self {
        let mut retention = Self::default();
        let ages = Span::from_secs(1)..=Span::from_secs(36_500 * 86_400);
        retention.max_age = fields.within("max_age", ages, retention.max_age);
        for (key, least, most, limit) in [
            ("max_entries_per_reservation", LEAST_ENTRIES, 1_000, &mut retention.max_entries_per_reservation),
            ("max_entries", LEAST_ENTRIES, 100_000_000, &mut retention.max_entries),
            ("max_ended", 0, 1_000_000, &mut retention.max_ended),
        ] {
            *limit = fields.within(key, Count(least as u64)..=Count(most), Count(*limit as u64)).0 as usize;
        }
        retention
    }

    /// How many entries one reservation may keep while so many have any.
    pub(super) fn entries_for_each(&self, reservations: usize) -> usize {
        (self.max_entries / reservations.max(1)).clamp(LEAST_ENTRIES, self.max_entries_per_reservation)
    }

    pub(super) fn is_too_old(&self, time: Time, now: Time) -> bool {
        now - time > self.max_age
    }
}

/// Ended reservations push out only those of their own group, so that a flood of calls costs no other its history.
/// The numbers are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Group {
    LongLived = 1,
    /// Short-lived, but booked for longer, or changed on its way.
    OtherShortLived = 2,
}

impl Group {
    pub(super) const ALL: [Self; 2] = [Self::LongLived, Self::OtherShortLived];

    /// That of a reservation which ends `now`. None for a plain call, which is kept apart from both.
    pub(super) fn of(terms: &Terms, has_changed: bool, now: Time) -> Option<Self> {
        if now.min(terms.end) - terms.created >= SHORT_LIFE {
            return Some(Self::LongLived);
        }
        (has_changed || terms.end - terms.created >= SHORT_LIFE).then_some(Self::OtherShortLived)
    }

    pub(super) fn index(self) -> usize {
        self as usize - 1
    }
}
