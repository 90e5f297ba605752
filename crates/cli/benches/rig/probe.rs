//! Another caller, which books and releases small LSPs at a steady rate, and times each answer.
//!
//! It is open-loop. A request is timed from when it was due, so a stall counts against every request that it delays.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;

use anyhow::{Result, anyhow, ensure};
use crm_proto::v1::reservation_service_client::ReservationServiceClient;
use crm_proto::v1::{self, reserve_response};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{Duration, Instant, interval, timeout_at};
use tonic::transport::Channel;

use super::Daemon;
use super::bulk::{request, with_token};

const INTERVAL: Duration = Duration::from_millis(5);
/// A request and its release that take longer are given up, and each counts as having taken this long.
const PATIENCE: Duration = Duration::from_secs(30);
/// Under the daemon's limit on one client's calls. Requests past it wait here, on the clock.
const MAX_UNANSWERED: usize = 200;

/// A name is not used twice, since the daemon would take the second request for a late retry.
static NEXT_NUMBER: AtomicU64 = AtomicU64::new(0);

/// It has a connection and a thread of its own.
pub struct Probe {
    /// Dropped to stop it.
    running: mpsc::Sender<()>,
    thread: thread::JoinHandle<Result<Vec<Duration>>>,
}

/// Of requests and releases alike, the shortest first. There is at least one.
pub struct Latencies(Vec<Duration>);

impl Latencies {
    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn milliseconds(&self, quantile: f64) -> f64 {
        let rank = (quantile * self.0.len() as f64).ceil() as usize;
        1e3 * self.0[rank.max(1) - 1].as_secs_f64()
    }
}

#[derive(Clone)]
struct Caller {
    client: ReservationServiceClient<Channel>,
    token: &'static str,
    ends: [String; 2],
    unanswered: Arc<Semaphore>,
}

impl Probe {
    /// Returns once a first LSP between these nodes has come and gone. That one is not counted.
    pub fn start(daemon: &Daemon, token: &'static str, ends: [&str; 2]) -> Result<Self> {
        let (endpoint, ends) =
            (Channel::from_shared(format!("http://{}", daemon.grpc))?, ends.map(String::from));
        let ((running, stop), (ready, has_begun)) = (mpsc::channel(), mpsc::channel());
        let work = async move {
            let client = ReservationServiceClient::new(endpoint.connect().await?);
            let caller = Caller { client, token, ends, unanswered: Semaphore::new(MAX_UNANSWERED).into() };
            caller.clone().book_and_release(Instant::now()).await?;
            ready.send(())?;
            caller.run(stop).await
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let thread = thread::spawn(move || runtime.block_on(work));
        // If it could not begin, `finish` says why.
        let _ = has_begun.recv();
        Ok(Self { running, thread })
    }

    /// Sends no more, and waits for the answers.
    pub fn finish(self) -> Result<Latencies> {
        drop(self.running);
        let mut latencies = self.thread.join().map_err(|_| anyhow!("the probe panicked"))??;
        latencies.sort_unstable();
        Ok(Latencies(latencies))
    }
}

impl Caller {
    async fn run(self, stop: mpsc::Receiver<()>) -> Result<Vec<Duration>> {
        let (mut ticks, mut calls) = (interval(INTERVAL), JoinSet::new());
        while calls.is_empty() || stop.try_recv() == Err(mpsc::TryRecvError::Empty) {
            let due = ticks.tick().await;
            let call = timeout_at(due + PATIENCE, self.clone().book_and_release(due));
            calls.spawn(async { call.await.unwrap_or(Ok([PATIENCE; 2])) });
        }
        Ok(calls.join_all().await.into_iter().collect::<Result<Vec<_>>>()?.concat())
    }

    async fn book_and_release(mut self, due: Instant) -> Result<[Duration; 2]> {
        let _permit = self.unanswered.acquire().await?;
        let name = format!("probe-{}", NEXT_NUMBER.fetch_add(1, Ordering::Relaxed));
        let reserve = request(name.clone(), self.ends.each_ref().map(String::as_str), 1_000);
        let outcome = self.client.reserve(with_token(self.token, reserve)?).await?.into_inner().outcome;
        ensure!(
            matches!(outcome, Some(reserve_response::Outcome::Reservation(_))),
            "the probe got {outcome:?}"
        );
        let booked = Instant::now();
        self.client
            .release(with_token(self.token, v1::ReleaseRequest { name, owner: String::new() })?)
            .await?;
        Ok([booked - due, booked.elapsed()])
    }
}
