//! What another caller waits while the daemon does something long, and how long that takes.
//!
//! `CRM_BENCH_TOPOLOGIES` names the folder that has the Kdl map. Without it, a lattice stands in. Arguments choose rows
//! by name.
#![expect(clippy::disallowed_methods, reason = "a benchmark reads the clock")]

mod rig;

use std::fs;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use crm_proto::v1::{self, bulk_request};
use crm_proto::{duration, timestamp};
use crm_topology::units::Span;
use rand::{RngExt, SeedableRng};
use rig::bulk::{self, request};
use rig::probe::{Latencies, Probe};
use rig::{Daemon, number};
use serde_json::Value;
use tempfile::TempDir;

/// Each client's token is its name.
const OPERATOR: &str = "root";
const VIEWER: &str = "noc";
const PROBE: &str = "acme";
const ACCESS: &str = r#"clients = [
    { name = "root", role = "operator", token_sha256 = "4813494d137e1631bba301d5acab6e7bb7aa74ce1185d456565ef51d737677b2" },
    { name = "noc", role = "viewer", token_sha256 = "47c38c22d6df51f8e9e09a38a64d08719cedb972cf3f90ec4ce1f4e303261bc6" },
    { name = "acme", role = "tenant", token_sha256 = "822b33ad87c148a0a20a5ba7cd5ebcaa68d36a18e7aad165554903f52ca82757" },
]"#;
/// From A to D in three hops, or in four.
const TWO_WAYS: &str = "from,to\nA,B\nB,C\nC,D\nA,E\nE,F\nF,G\nG,D\n";
/// From A to D in two hops, by four ways.
const FOUR_WAYS: &str = "from,to\nA,B\nB,D\nA,C\nC,D\nA,E\nE,D\nA,F\nF,D\n";
const LATTICE: &str = "lattice:20x20";
/// A dry run is asked for again and again until this has passed, so that a short one too meets many calls.
const REPEAT_FOR: Duration = Duration::from_secs(2);
/// The probe goes on for this long after a failure was dealt with, to meet the work that was put off.
const AFTERMATH: Duration = Duration::from_millis(500);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// The seconds that the operation took, and the probe's calls meanwhile.
type Measured = (f64, Latencies);
type Situation = fn(u64) -> Result<Measured>;

/// Each is given the number of LSPs.
const ROWS: [(&str, Situation); 9] = [
    ("idle", idle),
    ("protected-dry-run", protected_dry_run),
    ("future-dry-run", future_dry_run),
    ("calendar-dry-run", calendar_dry_run),
    ("calendar-link-down", calendar_link_down),
    ("heal", heal),
    ("shared-link-down", shared_link_down),
    ("mass-expiry", mass_expiry),
    ("mass-link-down", mass_link_down),
];

struct Site {
    daemon: Daemon,
    _directory: TempDir,
}

impl Site {
    fn start(topology: &str, capacity: &str) -> Result<Self> {
        let directory = rig::directory()?;
        fs::write(directory.path().join("access.toml"), ACCESS)?;
        fs::write(directory.path().join("two-ways.csv"), TWO_WAYS)?;
        fs::write(directory.path().join("four-ways.csv"), FOUR_WAYS)?;
        let flags = format!("--capacity {capacity} --access access.toml --audit-log audit.log");
        Ok(Self { daemon: Daemon::start(directory.path(), topology, &flags)?, _directory: directory })
    }

    /// The command's answer, which may be a refusal. `nodes` are its last arguments, and may hold spaces.
    fn ask(&self, token: &str, arguments: &str, nodes: &[&str]) -> Result<Value> {
        let mut command = rig::command(&format!("--server {} {arguments}", self.daemon.grpc));
        let output = command.args(nodes).env("CRM_TOKEN", token).output()?;
        let said = String::from_utf8_lossy(&output.stderr);
        ensure!(matches!(output.status.code(), Some(0 | 3)), "{arguments}: {said}");
        Ok(serde_json::from_slice(&output.stdout)?)
    }

    fn count(&self, state: &str) -> Result<u64> {
        Ok(number(&self.ask(OPERATOR, "status", &[])?, state)? as u64)
    }

    fn book(&self, requests: impl Iterator<Item = v1::ReserveRequest> + Send + 'static) -> Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(bulk::send(&self.daemon, OPERATOR, requests.map(bulk_request::Command::Reserve)))
    }

    /// Times `operation` while the probe books between `ends`, which it does for `then` longer.
    fn probe(
        &self,
        ends: [&str; 2],
        then: Duration,
        operation: impl FnOnce() -> Result<()>,
    ) -> Result<Measured> {
        let (probe, started) = (Probe::start(&self.daemon, PROBE, ends)?, Instant::now());
        operation()?;
        let seconds = started.elapsed().as_secs_f64();
        sleep(then);
        Ok((seconds, probe.finish()?))
    }

    /// The time is that of the slowest of a viewer's dry runs.
    fn dry_runs(&self, flags: &str, ends: [&str; 2], probe_ends: [&str; 2]) -> Result<Measured> {
        let mut longest = Duration::ZERO;
        let (_, latencies) = self.probe(probe_ends, Duration::ZERO, || {
            let first = Instant::now();
            while first.elapsed() < REPEAT_FOR {
                let started = Instant::now();
                self.ask(VIEWER, &format!("request --dry-run {flags}"), &ends)?;
                longest = longest.max(started.elapsed());
            }
            Ok(())
        })?;
        Ok((longest.as_secs_f64(), latencies))
    }

    /// Takes a link down, and waits until no LSP is left on it.
    fn fail(&self, link: &str) -> Result<()> {
        self.ask(OPERATOR, &format!("link down {link}"), &[])?;
        let is_empty = |direction: &Value| direction["reservations"] == 0;
        while !self.ask(OPERATOR, "links", &[link])?.as_array().context("it is a list")?.iter().all(is_empty)
        {
            sleep(POLL_INTERVAL);
        }
        Ok(())
    }
}

/// The probe alone, which shows what the machine and its disk allow.
fn idle(_: u64) -> Result<Measured> {
    Site::start(LATTICE, "10G")?.probe(["n0", "n1"], REPEAT_FOR, || Ok(()))
}

/// A sparse network, and two nodes that are far apart on it.
fn sparse_network() -> Result<(Site, [&'static str; 2])> {
    let topology = rig::public_topology("zoo/Kdl.gml", LATTICE);
    let ends = if topology == LATTICE { ["n0", "n399"] } else { ["Live Oak", "Escanaba"] };
    Ok((Site::start(&topology, "10G")?, ends))
}

/// On Kdl, it is refused only after a long search for a disjoint pair.
fn protected_dry_run(_: u64) -> Result<Measured> {
    let (site, ends) = sparse_network()?;
    site.dry_runs("--calls 100 --latency 11ms --protection node", ends, ends)
}

/// Protected LSPs lose a short cut, and look for backups. Each of the probe's releases frees room that they might use.
fn heal(_: u64) -> Result<Measured> {
    let (site, ends) = sparse_network()?;
    site.ask(OPERATOR, "link add --name express --capacity 10G --delay 5ms", &ends)?;
    // A little over the least delay without the short cut.
    let latency = if ends[0] == "n0" { "20ms" } else { "16ms" };
    for _ in 0..4 {
        let answer =
            site.ask(OPERATOR, &format!("request --calls 20 --latency {latency} --protection node"), &ends)?;
        ensure!(answer["state"] == "active", "{answer}");
    }
    site.probe(ends, REPEAT_FOR, || site.fail("express"))
}

/// Between nodes of the lattice that are drawn at random.
fn scattered(number: u64) -> v1::ReserveRequest {
    let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(number);
    let source = rng.random_range(0..400);
    let ends = [source, (source + rng.random_range(1..400)) % 400].map(|node| format!("n{node}"));
    request(format!("lsp-{number}"), [&ends[0], &ends[1]], 100_000)
}

/// A refusal with a counter-offer, for an hour from now, among many LSPs.
fn future_dry_run(lsps: u64) -> Result<Measured> {
    let site = Site::start(LATTICE, "10G")?;
    site.book((0..lsps).map(scattered))?;
    site.dry_runs("--bandwidth 20G --latency 100ms --start +1h", ["n0", "n399"], ["n0", "n1"])
}

/// One path is booked far ahead, in half hours that follow each other. They are a tenth as many as other rows' LSPs.
fn full_calendar(lsps: u64) -> Result<Site> {
    let (site, now) = (Site::start("two-ways.csv", "1G")?, crm_daemon::now());
    site.book((0..lsps / 10).map(move |slot| v1::ReserveRequest {
        start_time: Some(timestamp(now + Span::from_secs(3_600 + 1_800 * slot))),
        duration: Some(duration(Span::from_secs(1_800))),
        ..request(format!("slot-{slot}"), ["A", "D"], 600_000_000)
    }))?;
    Ok(site)
}

/// It would preempt every booking.
fn calendar_dry_run(lsps: u64) -> Result<Measured> {
    full_calendar(lsps)?.dry_runs("--bandwidth 500M --priority 0 --path A,B,C,D", ["A", "D"], ["E", "F"])
}

fn calendar_link_down(lsps: u64) -> Result<Measured> {
    let site = full_calendar(lsps)?;
    let measured = site.probe(["E", "F"], AFTERMATH, || site.fail("B-C"))?;
    ensure!(site.count("scheduled")? == lsps / 10, "some found no other path");
    Ok(measured)
}

/// A fifth as many LSPs as in other rows have shared backups, and end over 90 days. They fill the links to nine tenths,
/// and 400 future bookings take some of what they leave.
fn shared_link_down(lsps: u64) -> Result<Measured> {
    let (count, now, hour) = (lsps / 5, crm_daemon::now(), 3_600);
    let capacity_bps = count * 1_000_000 * 10 / 27;
    let site = Site::start("four-ways.csv", &format!("{capacity_bps}bps"))?;
    site.book((10..410).map(move |slot| v1::ReserveRequest {
        start_time: Some(timestamp(now + Span::from_secs(5 * hour * slot))),
        duration: Some(duration(Span::from_secs(20 * hour))),
        ..request(format!("slot-{slot}"), ["A", "D"], capacity_bps * slot / 15_000)
    }))?;
    let shared = v1::Constraints {
        protection: v1::RiskKind::Link.into(),
        shared_backup: true,
        ..v1::Constraints::default()
    };
    site.book((0..count).map(move |number| v1::ReserveRequest {
        duration: Some(duration(Span::from_secs(hour * (24 + number * 7_919 % (89 * 24)) + number % hour))),
        constraints: Some(shared.clone()),
        ..request(format!("lsp-{number}"), ["A", "D"], 1_000_000)
    }))?;
    let measured =
        site.probe(["D", "F"], AFTERMATH, || site.ask(OPERATOR, "link down A-B", &[]).map(drop))?;
    ensure!(site.count("active")? == count, "some found no other path");
    Ok(measured)
}

/// All end in the same nanosecond. The time is from then until none is left.
fn mass_expiry(lsps: u64) -> Result<Measured> {
    let (site, start) = (Site::start(LATTICE, "10G")?, crm_daemon::now());
    // Enough to book them at 10,000 a second.
    let life = Span::from_micros(2_000_000 + 100 * lsps);
    site.book((0..lsps).map(move |number| v1::ReserveRequest {
        start_time: Some(timestamp(start)),
        duration: Some(duration(life)),
        ..scattered(number)
    }))?;
    ensure!(site.count("active")? == lsps, "some expired before all were booked");
    let (left, lead) =
        (|| Duration::from_nanos((start + life - crm_daemon::now()).nanos()), 10 * POLL_INTERVAL);
    sleep(left().saturating_sub(lead));
    let mut seconds = 0.0;
    let (_, latencies) = site.probe(["n0", "n1"], AFTERMATH, || {
        sleep(left());
        let ended = Instant::now();
        // One of them takes a hundred-thousandth of a link, and one of the probe's far less.
        while number(&site.ask(OPERATOR, "status", &[])?, "max_utilization")? > 0.9e-5 {
            sleep(POLL_INTERVAL);
        }
        seconds = ended.elapsed().as_secs_f64();
        Ok(())
    })?;
    ensure!(site.count("active")? == 0, "some have not expired");
    Ok((seconds, latencies))
}

/// All cross a short cut between two corners of the lattice, and must then find a way through it.
fn mass_link_down(lsps: u64) -> Result<Measured> {
    let site = Site::start(LATTICE, "100G")?;
    site.ask(OPERATOR, "link add n0 n399 --name express --capacity 10T", &[])?;
    site.book((0..lsps).map(|number| {
        let near_corner = |choice: u64| choice % 3 + 20 * (choice / 3 % 3);
        let ends = [near_corner(number), 399 - near_corner(number / 9)].map(|node| format!("n{node}"));
        request(format!("lsp-{number}"), [&ends[0], &ends[1]], 100_000)
    }))?;
    ensure!(site.ask(OPERATOR, "links express", &[])?[0]["reservations"] == lsps, "some took another way");
    let measured = site.probe(["n200", "n201"], AFTERMATH, || site.fail("express"))?;
    ensure!(site.count("active")? == lsps, "some found no other path");
    Ok(measured)
}

fn main() -> Result<()> {
    let (lsps, rows) = (rig::setting("CRM_BENCH_LSPS", 100_000)?, rig::chosen(&ROWS, |row| row.0)?);
    println!("| Situation | Took (s) | Other calls | Median (ms) | p99 (ms) | Longest (ms) |");
    println!("|---|--:|--:|--:|--:|--:|");
    for (name, situation) in rows {
        let (seconds, latencies) = situation(lsps).context(name)?;
        let [median, p99, longest] = [0.5, 0.99, 1.0].map(|quantile| latencies.milliseconds(quantile));
        println!(
            "| `{name}` | {seconds:.3} | {} | {median:.1} | {p99:.1} | {longest:.1} |",
            latencies.count()
        );
    }
    Ok(())
}
