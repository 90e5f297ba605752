//! Keeps viewers, however many, from taking the processor from admission.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Mutex, OwnedMutexGuard, Semaphore};

use super::Problem;
use crate::clock;

const MAX_WAITING: usize = 64;
/// Each piece of work counts for this many times its length, so in the long run viewers get a tenth of one core.
const REST_FACTOR: u32 = 10;
/// How far that count may run ahead of the clock before a request has to wait, so that a few quick clicks need not.
const BURST: Duration = Duration::from_secs(2);
/// The most that one piece of work counts for. A longer one was most likely waiting for the processor.
const MAX_REST: Duration = Duration::from_secs(3);

pub(super) struct Throttle {
    waiting: Semaphore,
    /// The instant up to which the work so far counts. Whoever holds the lock may work.
    busy_until: Arc<Mutex<Instant>>,
}

/// All the time for which it is held counts as work.
pub(super) struct Permit {
    busy_until: OwnedMutexGuard<Instant>,
    started: Instant,
}

impl Default for Throttle {
    fn default() -> Self {
        Self { waiting: Semaphore::new(MAX_WAITING), busy_until: Mutex::new(clock::stopwatch()).into() }
    }
}

impl Throttle {
    /// First come, first served.
    pub(super) async fn take(&self) -> Result<Permit, Problem> {
        let _place = self.waiting.try_acquire().map_err(|_| Problem::Busy)?;
        let busy_until = self.busy_until.clone().lock_owned().await;
        if let Some(wait) = (*busy_until - clock::stopwatch()).checked_sub(BURST) {
            tokio::time::sleep(wait).await;
        }
        Ok(Permit { busy_until, started: clock::stopwatch() })
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        *self.busy_until =
            self.started.max(*self.busy_until) + MAX_REST.min(self.started.elapsed() * REST_FACTOR);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_request_waits_once_earlier_work_has_used_the_burst_up() {
        let (throttle, started) = (Throttle::default(), clock::stopwatch());
        let permit = throttle.take().await.unwrap();
        tokio::time::sleep(Duration::from_millis(230)).await;
        drop(permit);
        throttle.take().await.unwrap();
        assert!(started.elapsed() >= Duration::from_millis(300));
    }

    #[tokio::test]
    async fn one_viewer_too_many_is_turned_away_at_once() {
        let throttle = Throttle::default();
        let _permit = throttle.take().await.unwrap();
        let mut waiting: Vec<_> = (0..MAX_WAITING).map(|_| Box::pin(throttle.take())).collect();
        assert!(waiting.iter_mut().all(|viewer| viewer.now_or_never().is_none()));
        assert!(matches!(throttle.take().now_or_never(), Some(Err(Problem::Busy))));
    }
}
