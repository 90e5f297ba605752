//! 50,000 nodes, 500,000 two-way links and 1,000,000 LSPs: memory, a restart, edits, and costs beside those at 100,000.
#![expect(clippy::disallowed_methods, reason = "a benchmark reads the clock")]

mod rig;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use crm_proto::v1::network_service_client::NetworkServiceClient;
use crm_proto::v1::reservation_service_client::ReservationServiceClient;
use crm_proto::v1::{self, bulk_request};
use crm_topology::units::Span;
use futures_util::FutureExt;
use rand::{RngExt, SeedableRng};
use rig::probe::Probe;
use rig::{Daemon, bulk};

const NODES: u64 = 50_000;
const NETWORK: &str = "random:50000:degree=20";
/// How many admissions and expiries are timed at each size, and how many list pages.
const SAMPLE: u64 = 30_000;
const PAGES: u64 = 200;

/// Books LSPs between nodes that are drawn at random, and that stay until they are released.
async fn book(daemon: &Daemon, numbers: std::ops::Range<u64>) -> Result<()> {
    let request = |number: u64| {
        let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(number);
        let source = rng.random_range(0..NODES);
        bulk_request::Command::Reserve(v1::ReserveRequest {
            name: format!("lsp-{number}"),
            source: format!("n{source}"),
            destination: format!("n{}", (source + rng.random_range(1..NODES)) % NODES),
            traffic: Some(v1::Traffic {
                bandwidth_bps: rng.random_range(1_000_000..100_000_000),
                ..Default::default()
            }),
            ..Default::default()
        })
    };
    bulk::send(daemon, "", numbers.map(request)).await
}

async fn live(daemon: &Daemon) -> Result<u64> {
    let mut client = NetworkServiceClient::new(daemon.channel().await?);
    Ok(client.get_status(v1::GetStatusRequest {}).await?.into_inner().active)
}

/// The daemon's processor time, in microseconds, for each of `count` things that `work` does.
async fn cost(daemon: &Daemon, count: u64, work: impl Future<Output = Result<()>>) -> Result<f64> {
    let before = daemon.processor_seconds()?;
    work.await?;
    Ok(1e6 * (daemon.processor_seconds()? - before) / count as f64)
}

/// Of an admission, an expiry and a list page, with LSPs `0..size` live before and after.
async fn costs(daemon: &Daemon, size: u64) -> Result<[f64; 3]> {
    let sample = 10 * size + (1 << 32)..10 * size + (1 << 32) + SAMPLE;
    let admission = cost(daemon, SAMPLE, book(daemon, sample.clone())).await?;

    let end = Some(v1::renew_request::End::Duration(crm_proto::duration(Span::from_secs(4))));
    let renew = move |number| {
        bulk_request::Command::Renew(v1::RenewRequest {
            name: format!("lsp-{number}"),
            owner: String::new(),
            end,
        })
    };
    let started = Instant::now();
    bulk::send(daemon, "", sample.map(renew)).await?;
    ensure!(live(daemon).await? == size + SAMPLE, "some expired before all were renewed");
    let wait = tokio::time::sleep(Duration::from_millis(4_500) + started.elapsed());
    let expiry = cost(daemon, SAMPLE, wait.map(Ok)).await?;
    ensure!(live(daemon).await? == size, "some have not expired");

    let mut client = ReservationServiceClient::new(daemon.channel().await?);
    let list = async {
        // A token is a serial, so these pages are spread over all that is live.
        for page_token in (0..PAGES).map(|page| (page * (size - 1_000) / PAGES).to_string()) {
            let page = client
                .list_reservations(v1::ListReservationsRequest { page_token, ..Default::default() })
                .await?;
            ensure!(page.get_ref().reservations.len() == 1_000);
        }
        Ok(())
    };
    Ok([admission, expiry, cost(daemon, PAGES, list).await?])
}

/// Times edits of the topology, and what another caller waits meanwhile.
fn print_edits(daemon: &Daemon) -> Result<()> {
    let run = |arguments: &str| rig::run(&format!("--server {} {arguments}", daemon.grpc));
    let lsp = run("show lsp-0")?;
    let used = lsp["links"][0].as_str().context("it has a path")?;
    let directions = run(&format!("links {used}"))?;
    let counts = directions.as_array().into_iter().flatten().filter_map(|link| link["reservations"].as_u64());
    let touched: u64 = counts.sum();
    println!(
        "| Edit | LSPs on the link | Took (s) | Another caller's longest wait (ms) |\n|---|--:|--:|--:|"
    );
    for (what, lsps, edit) in [
        ("Add a link", 0, "link add n2 n3 --name spare --capacity 1G --metric 1000000"),
        ("Change its capacity", 0, "link set spare --capacity 2G"),
        ("Change a used link's capacity", touched, &format!("link set {used} --capacity 200G")),
        ("Remove that link", touched, &format!("link remove {used}")),
    ] {
        let (probe, started) = (Probe::start(daemon, "", ["n0", "n1"])?, Instant::now());
        run(edit)?;
        let seconds = started.elapsed().as_secs_f64();
        println!("| {what} | {lsps} | {seconds:.3} | {:.1} |", probe.finish()?.milliseconds(1.0));
    }
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let (directory, most) = (rig::directory()?, rig::setting("CRM_BENCH_LSPS", 1_000_000)?);
    let start = || {
        let (started, daemon) =
            (Instant::now(), Daemon::start(directory.path(), NETWORK, "--capacity 100G")?);
        anyhow::Ok((daemon, started.elapsed().as_secs_f64()))
    };
    let (daemon, empty_seconds) = start()?;
    println!("{NETWORK}: starts empty in {empty_seconds:.1} s, with {:.0} MiB", daemon.resident_mebibytes()?);
    book(&daemon, 0..most / 10).await?;
    let few = costs(&daemon, most / 10).await?;
    let started = Instant::now();
    book(&daemon, most / 10..most).await?;
    let rate = (most - most / 10) as f64 / started.elapsed().as_secs_f64();
    let many = costs(&daemon, most).await?;
    println!(
        "{most} LSPs, booked at {rate:.0}/s: peak {:.0} MiB, {:.0} MiB on disk",
        daemon.peak_mebibytes()?,
        daemon.data_mebibytes()?
    );
    for (what, (few, many)) in
        ["an admission", "an expiry", "a list page"].into_iter().zip(few.into_iter().zip(many))
    {
        println!(
            "  {what:<13}{many:>8.1} us of processor time, {:.2} of that with a tenth as many ({few:.1} us)",
            many / few
        );
    }
    drop(daemon);
    let (daemon, seconds) = start()?;
    ensure!(live(&daemon).await? == most, "some were lost");
    println!(
        "restarts after kill -9 in {seconds:.1} s, {:.1} of an empty start: peak {:.0} MiB",
        seconds / empty_seconds,
        daemon.peak_mebibytes()?
    );
    print_edits(&daemon)
}
