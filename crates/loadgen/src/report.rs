//! What a run measured.

use std::collections::BTreeMap;
use std::time::Duration;

use hdrhistogram::Histogram;

/// Counts and latencies. Each command that was sent is admitted, refused, released or an error.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Report {
    /// Requests and releases.
    pub sent: u64,
    /// Requests that have a reservation.
    pub admitted: u64,
    /// Admitted requests that were booked already: by an earlier run, or by a leader that failed before it answered.
    pub repeated: u64,
    /// Requests that were refused, by reason.
    pub refusals: BTreeMap<&'static str, u64>,
    /// Releases that left no reservation under their name.
    pub released: u64,
    /// Commands that got an error, or no answer.
    pub errors: u64,
    /// The message of the first error.
    pub first_error: Option<String>,
    /// From the start to the last answer.
    pub elapsed: Duration,
    micros: Histogram<u64>,
}

impl Default for Report {
    fn default() -> Self {
        let (refusals, first_error, elapsed) = Default::default();
        let micros = Histogram::new(3).expect("three digits are a valid precision");
        Self {
            sent: 0,
            admitted: 0,
            repeated: 0,
            refusals,
            released: 0,
            errors: 0,
            first_error,
            elapsed,
            micros,
        }
    }
}

impl Report {
    /// How many requests were refused.
    pub fn refused(&self) -> u64 {
        self.refusals.values().sum()
    }

    /// The share of decided requests that were refused.
    pub fn blocking(&self) -> f64 {
        self.refused() as f64 / (self.admitted + self.refused()).max(1) as f64
    }

    /// Commands a second.
    pub fn per_second(&self) -> f64 {
        self.sent as f64 / self.elapsed.as_secs_f64().max(1e-9)
    }

    /// The latency that this share of the commands stayed within, from when each was due to its answer.
    pub fn latency_micros(&self, quantile: f64) -> u64 {
        self.micros.value_at_quantile(quantile)
    }

    pub(crate) fn count(&mut self, latency: Duration) {
        self.sent += 1;
        self.micros += latency.as_micros() as u64;
    }
}
