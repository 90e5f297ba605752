//! The limit on a client's calls and commands a second.

use std::num::NonZeroU32;
use std::time::Duration;

use governor::clock::Clock;
use governor::middleware::NoOpMiddleware;
use governor::state::{InMemoryState, NotKeyed};
use governor::{Quota, RateLimiter};

use super::denied::{Denied, Limit};
use crate::clock;

#[derive(Debug, Clone)]
pub(super) struct SteadyClock;

impl Clock for SteadyClock {
    type Instant = Duration;

    fn now(&self) -> Duration {
        Duration::from_nanos(clock::steady().nanos())
    }
}

/// A client that has been quiet may send a second's worth at once.
#[derive(Debug)]
pub(super) struct RateLimit<C: Clock = SteadyClock> {
    per_second: u64,
    limiter: RateLimiter<NotKeyed, InMemoryState, C, NoOpMiddleware<C::Instant>>,
}

impl RateLimit {
    pub(super) fn new(per_second: u64) -> Self {
        Self::on(SteadyClock, per_second)
    }
}

impl<C: Clock> RateLimit<C> {
    fn on(clock: C, per_second: u64) -> Self {
        let rate =
            u32::try_from(per_second).ok().and_then(NonZeroU32::new).expect("the config bounds each rate");
        Self { per_second, limiter: RateLimiter::direct_with_clock(Quota::per_second(rate), clock) }
    }

    /// Counts one call or command.
    pub(super) fn check(&self) -> Result<(), Denied> {
        self.limiter.check().map_err(|_| Denied::Limit(Limit::Rate, self.per_second))
    }
}

#[cfg(test)]
mod tests {
    use governor::clock::FakeRelativeClock;

    use super::*;

    #[test]
    fn a_rate_allows_a_second_of_it_at_once_and_then_its_pace() {
        let clock = FakeRelativeClock::default();
        let limit = RateLimit::on(clock.clone(), 10);
        let allowed_after = |millis| {
            clock.advance(Duration::from_millis(millis));
            (0..100).filter(|_| limit.check().is_ok()).count()
        };
        assert_eq!([0, 99, 1, 350, 59_550].map(allowed_after), [10, 0, 1, 3, 10]);
    }
}
