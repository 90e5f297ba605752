//! The peaks that were last worked out for a link with shared backups, since one command may ask for them many times.

use std::collections::VecDeque;

use crm_topology::units::{Bandwidth, Time};
use parking_lot::Mutex;

use crate::classes::Limit;
use crate::window::Window;

const MAX_PEAKS: usize = 8;

/// It holds for every part of `window` that has `instant` in it.
struct KnownPeak {
    classes: u8,
    window: Window,
    peak: Bandwidth,
    instant: Time,
}

/// A clone knows none.
#[derive(Default)]
pub(super) struct KnownPeaks(Mutex<VecDeque<KnownPeak>>);

impl KnownPeaks {
    /// `work_out` gives the peak, and an instant that has it.
    pub(super) fn get_or(
        &self,
        Limit { classes, .. }: Limit,
        window: Window,
        work_out: impl FnOnce() -> (Bandwidth, Time),
    ) -> Bandwidth {
        let answers = |known: &&KnownPeak| {
            known.classes == classes && known.window.covers(window) && window.contains(known.instant)
        };
        if let Some(known) = self.0.lock().iter().find(answers) {
            debug_assert_eq!(known.peak, work_out().0, "the link has changed");
            return known.peak;
        }
        let (peak, instant) = work_out();
        let mut peaks = self.0.lock();
        peaks.truncate(MAX_PEAKS - 1);
        peaks.push_front(KnownPeak { classes, window, peak, instant });
        peak
    }

    pub(super) fn forget(&mut self) {
        self.0.get_mut().clear();
    }
}

impl Clone for KnownPeaks {
    fn clone(&self) -> Self {
        Self::default()
    }
}
