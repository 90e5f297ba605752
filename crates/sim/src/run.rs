//! The settings and the progress of one run, which both kinds of simulation take.

use crm_ledger::Policy;
use crm_topology::units::Span;

use crate::Sweep;
use crate::tally::BATCHES;

/// One scheme at one point with one seed.
pub(crate) struct Run<'a> {
    pub(crate) sweep: &'a Sweep,
    pub(crate) policy: Policy,
    /// How often link loads are sampled.
    pub(crate) sample_interval: Span,
    /// Called with the number of requests done since the last call.
    pub(crate) progress: &'a (dyn Fn(u64) + Sync),
}

impl Run<'_> {
    /// The batch of the request with this number from 0, unless it is not measured.
    #[inline]
    pub(crate) fn batch(&self, number: u64) -> Option<usize> {
        let Sweep { requests, warmup, .. } = *self.sweep;
        (warmup..requests)
            .contains(&number)
            .then(|| ((number - warmup) * BATCHES as u64 / (requests - warmup)) as usize)
    }

    #[inline]
    pub(crate) fn count(&self, done: u64) {
        const STRIDE: u64 = 4_096;
        if done.is_multiple_of(STRIDE) && done <= self.sweep.requests || done == self.sweep.requests {
            (self.progress)((done - 1) % STRIDE + 1);
        }
    }
}
