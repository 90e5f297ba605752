//! What each link has booked over time, under each of its limits. Shared backups are not in it.
//!
//! Only future bookings need it, so it is made when the first is asked for, a link at a time, and dropped when idle.

use std::sync::Arc;

use crm_topology::LinkId;

use super::Hold;
use super::known_peaks::KnownPeaks;
use super::timeline::Timeline;
use crate::Network;
use crate::classes::Limit;
use crate::window::Window;

/// The least upkeep after which an unused calendar is dropped.
const MIN_IDLE_CHANGES: usize = 1_000;

#[derive(Clone)]
pub(super) struct LinkCalendar {
    /// For each set of classes that a limit of the link counts.
    timelines: Vec<(u8, Timeline)>,
    future_holds: usize,
    /// These count the shared backups too.
    peaks: KnownPeaks,
}

impl LinkCalendar {
    pub(super) fn of(network: &Network, link: LinkId, holds: &[Hold]) -> Arc<Self> {
        let mut timelines: Vec<(u8, Timeline)> = Vec::new();
        for limit in network.all_limits(link) {
            if timelines.iter().all(|(classes, _)| *classes != limit.classes) {
                let counted = holds.iter().filter(|hold| hold.adds_to(limit));
                timelines
                    .push((limit.classes, Timeline::of(counted.map(|hold| (hold.window, hold.bandwidth)))));
            }
        }
        let future_holds = holds.iter().filter(|hold| hold.window.is_future()).count();
        Self { timelines, future_holds, peaks: KnownPeaks::default() }.into()
    }
}

#[derive(Clone, Default)]
pub(super) struct Calendar {
    /// The links that it covers so far, from the first on.
    pub(super) links: Vec<Arc<LinkCalendar>>,
    pub(super) changes_since_use: usize,
}

impl Calendar {
    /// Whether keeping it up has cost as much as making it again would.
    pub(super) fn is_idle(&self, reservations: usize) -> bool {
        self.changes_since_use > reservations.max(MIN_IDLE_CHANGES)
    }

    /// Adds a booking of `bps`, or takes one away if that is negative.
    pub(super) fn add(&mut self, link: LinkId, class: usize, window: Window, bps: i64) {
        let Some(calendar) = self.links.get_mut(link.index()).map(Arc::make_mut) else { return };
        calendar.peaks.forget();
        if window.is_future() {
            calendar.future_holds = calendar.future_holds.strict_add_signed(bps.signum() as isize);
        }
        for (classes, timeline) in &mut calendar.timelines {
            if *classes & 1 << class != 0 {
                timeline.add(window, bps);
            }
        }
    }

    /// To be called when the link's shared backups have changed. From then on, no snapshot shares its peaks.
    pub(super) fn forget_peaks(&mut self, link: LinkId) {
        if let Some(calendar) = self.links.get_mut(link.index()) {
            Arc::make_mut(calendar).peaks.forget();
        }
    }

    pub(super) fn peaks(&self, link: LinkId) -> &KnownPeaks {
        &self.links[link.index()].peaks
    }

    pub(super) fn has_future(&self, link: LinkId) -> bool {
        self.links[link.index()].future_holds > 0
    }

    /// What counts against one of the link's limits.
    pub(super) fn timeline(&self, link: LinkId, limit: Limit) -> &Timeline {
        let timelines = &self.links[link.index()].timelines;
        let found = timelines.iter().find(|(classes, _)| *classes == limit.classes);
        &found.expect("each limit has a timeline").1
    }
}
