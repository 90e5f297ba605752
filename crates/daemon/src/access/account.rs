//! What each client is using of its limits.
//!
//! A client is a name in the access file; or, with no authentication, an address.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::denied::{Denied, Limit};
use super::rate_limit::RateLimit;
use crate::config::limits::Limits;

/// How many commands of one client's streams may wait for the writer. One stream at full speed needs as many.
const BACKLOG: usize = 4_096;

/// A limit on how many of something there are at once, and the refusal when it is reached.
#[derive(Debug)]
pub(crate) struct Permits(Arc<Semaphore>, Denied);

impl Permits {
    pub(super) fn new(limit: Limit, count: usize) -> Self {
        Self(Semaphore::new(count).into(), Denied::Limit(limit, count as u64))
    }

    pub(crate) fn take(&self) -> Result<OwnedSemaphorePermit, Denied> {
        self.0.clone().try_acquire_owned().map_err(|_| self.1.clone())
    }

    pub(crate) async fn wait(&self) -> OwnedSemaphorePermit {
        self.0.clone().acquire_owned().await.expect("the semaphore is never closed")
    }
}

/// What one client is using.
#[derive(Debug)]
pub(crate) struct Account {
    /// Tells it from the others in the writer's queue. It is never zero.
    pub(crate) number: u64,
    pub(crate) calls: Permits,
    /// Its unary commands in the queue, which stay there even if their calls are cancelled.
    pub(crate) waiting: Permits,
    pub(crate) streams: Permits,
    pub(crate) copies: Permits,
    /// Its sets of demands and its re-optimisations take turns, so that it keeps other clients waiting for only one.
    pub(crate) plans: Permits,
    pub(crate) backlog: Arc<Semaphore>,
    pub(super) rate: Option<u64>,
    rate_limit: Option<RateLimit>,
}

impl Account {
    pub(super) fn new(limits: &Limits, rate: Option<u64>, copies: usize) -> Self {
        static LAST: AtomicU64 = AtomicU64::new(0);
        Self {
            number: LAST.fetch_add(1, Ordering::Relaxed) + 1,
            calls: Permits::new(Limit::Calls, limits.calls_per_client),
            waiting: Permits::new(Limit::Calls, limits.calls_per_client),
            streams: Permits::new(Limit::Streams, limits.streams_per_client),
            copies: Permits::new(Limit::Copies, copies),
            plans: Permits::new(Limit::Copies, 1),
            backlog: Semaphore::new(BACKLOG).into(),
            rate,
            rate_limit: rate.map(RateLimit::new),
        }
    }

    /// Counts one call or command against its rate.
    pub(crate) fn spend(&self) -> Result<(), Denied> {
        self.rate_limit.as_ref().map_or(Ok(()), RateLimit::check)
    }
}
