//! Durable admissions beside unary health checks and beside LEMON's bare search, and their latency under load.
//!
//! Arguments name topology files. Without any, it is the built-in backbone and a generated network.
#![expect(clippy::disallowed_methods, reason = "a benchmark reads the clock")]

mod rig;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use rig::{Daemon, TINY_FLOWS, median, number};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

/// For health checks and admissions alike. With fewer, both ends stand idle during each commit.
const CALLS_AT_ONCE: usize = 256;
const SEARCHES: usize = 20_000;
const HEALTH_CHECKS: u32 = 60_000;
const ROUNDS: usize = 3;
const LATENCY_SECONDS: f64 = 8.0;
/// Far more often than Prometheus would.
const SCRAPE_INTERVAL: Duration = Duration::from_secs(1);

fn health_checks_per_second(daemon: &Daemon) -> Result<f64> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let client = HealthClient::new(daemon.channel().await?);
        let check = async |_| client.clone().check(HealthCheckRequest::default()).await.map(drop);
        let start = Instant::now();
        stream::iter(0..HEALTH_CHECKS).map(check).buffer_unordered(CALLS_AT_ONCE).try_collect::<()>().await?;
        Ok(f64::from(HEALTH_CHECKS) / start.elapsed().as_secs_f64())
    })
}

/// The rates of health checks, unary admissions and streamed admissions on a new daemon, and of LEMON's searches.
fn rates(topology: &str) -> Result<[f64; 4]> {
    let directory = rig::directory()?;
    let daemon = Daemon::start(directory.path(), topology, "--capacity 100G")?;
    let rate =
        |flags: &str| number(&rig::load(&daemon.grpc, &format!("{TINY_FLOWS} {flags}"))?, "per_second");
    let unary = rate(&format!("--requests 40000 --unary --concurrency {CALLS_AT_ONCE}"))?;
    Ok([
        health_checks_per_second(&daemon)?,
        unary,
        rate("--requests 150000")?,
        rig::lemon::searches_per_second(topology, SEARCHES)?,
    ])
}

/// Of unary calls. Times are in microseconds.
struct Latencies {
    half_peak_per_second: f64,
    /// The median and the 99th percentile on an idle daemon. The second shows how steady the machine is.
    lone: [f64; 2],
    commit: f64,
    /// At half the peak rate.
    p99: f64,
}

/// Flows last half a second and are soon forgotten, so that snapshots come one after another.
fn latencies(topology: &str) -> Result<Latencies> {
    let directory = rig::directory()?;
    std::fs::write(directory.path().join("crm.toml"), "retry_window = '100ms'")?;
    let daemon = Daemon::start(directory.path(), topology, "--capacity 100G --config crm.toml")?;
    let load = |flags: &str| rig::load(&daemon.grpc, &format!("{TINY_FLOWS}:holding=500ms --unary {flags}"));
    let per_second =
        number(&load(&format!("--requests 100000 --concurrency {CALLS_AT_ONCE}"))?, "per_second")? / 2.0;
    // What is still live expires first.
    std::thread::sleep(Duration::from_secs(4));
    let idle = load("--requests 1000 --rate 200")?;

    let commits = || {
        anyhow::Ok([
            daemon.metric("crm_commit_duration_seconds_sum")?,
            daemon.metric("crm_commit_duration_seconds_count")?,
        ])
    };
    let (before, is_over) = (commits()?, AtomicBool::new(false));
    let report = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Ordering::Relaxed) && daemon.scrape().is_ok() {
                std::thread::sleep(SCRAPE_INTERVAL);
            }
        });
        let report = load(&format!(
            "--rate {per_second:.0} --requests {:.0} --concurrency 1024",
            per_second * LATENCY_SECONDS
        ));
        is_over.store(true, Ordering::Relaxed);
        report
    })?;
    let (after, journal) =
        (commits()?, rusqlite::Connection::open(directory.path().join("crm-data/crm.db"))?);
    ensure!(
        journal.query_one("SELECT first > 1 FROM store", [], |row| row.get::<_, bool>(0))?,
        "no snapshot was made"
    );
    Ok(Latencies {
        half_peak_per_second: per_second,
        lone: [number(&idle, "p50_us")?, number(&idle, "p99_us")?],
        commit: 1e6 * (after[0] - before[0]) / (after[1] - before[1]),
        p99: number(&report, "p99_us")?,
    })
}

fn main() -> Result<()> {
    let given = Some(rig::arguments()).filter(|files| !files.is_empty());
    for topology in
        given.unwrap_or_else(|| vec![rig::BACKBONE.to_owned(), "doar-leslie:1000:degree=4".to_owned()])
    {
        let rounds = (0..ROUNDS).map(|_| rates(&topology)).collect::<Result<Vec<_>>>()?;
        let of = |figure: fn(&[f64; 4]) -> f64| median(rounds.iter().map(figure));
        println!("{}", topology.rsplit('/').next().unwrap_or_default());
        println!("  unary health checks {:>8.0}/s", of(|rates| rates[0]));
        println!(
            "  unary admissions    {:>8.0}/s  {:.2} of health checks",
            of(|rates| rates[1]),
            of(|rates| rates[1] / rates[0])
        );
        println!(
            "  streamed admissions {:>8.0}/s  {:.2} of health checks",
            of(|rates| rates[2]),
            of(|rates| rates[2] / rates[0])
        );
        println!(
            "  LEMON's searches    {:>8.0}/s  streamed admissions are {:.2} of that",
            of(|rates| rates[3]),
            of(|rates| rates[2] / rates[3])
        );
        let rounds = (0..ROUNDS).map(|_| latencies(&topology)).collect::<Result<Vec<_>>>()?;
        let of = |figure: fn(&Latencies) -> f64| median(rounds.iter().map(figure));
        println!(
            "  a lone request      {:>8.0} us, p99 {:.0} us",
            of(|round| round.lone[0]),
            of(|round| round.lone[1])
        );
        println!("  a commit            {:>8.0} us", of(|round| round.commit));
        println!(
            "  p99 at half peak    {:>8.0} us  {:.2} of those two, at {:.0}/s",
            of(|round| round.p99),
            of(|round| round.p99 / (round.lone[0] + round.commit)),
            of(|round| round.half_peak_per_second)
        );
    }
    Ok(())
}
