//! The store alone: a commit for each batch of admissions, and then a load. The peer is a plain file of the same size.
#![expect(clippy::disallowed_methods, reason = "a benchmark reads the clock")]

use std::env;
use std::error::Error;
use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use crm_ledger::{Flags, Ledger, Policy, Request};
use crm_routing::{Bounds, Sla, Traffic};
use crm_store::{Backup, Location, Store, TopologyState};
use crm_topology::Name;
use crm_topology::generate::generate;
use crm_topology::units::{Bandwidth, Time};

/// The daemon's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Outcome<T> = Result<T, Box<dyn Error>>;

/// The load is timed in a new process, which like a restarted daemon must first get its memory from the system.
const DIRECTORY_TO_LOAD: &str = "CRM_BENCH_LOAD";
const NODES: u64 = 1_000;
const BATCH: u64 = 500;
const NOW: Time = Time::from_nanos(1_800_000_000_000_000_000);

fn request(number: u64) -> Request {
    let [lsp, node] = ["lsp-", "n"].map(Name::literal);
    let ends = [number, number + 1 + number / NODES % (NODES - 1)];
    let [source, destination] = ends.map(|end| Name::numbered(&node, end % NODES));
    let sla = Sla { traffic: Traffic::Rate(Bandwidth::from_bps(1_000)), bounds: Bounds::default() };
    Request::new(Name::numbered(&lsp, number).into(), source, destination, sla)
}

/// The time of the commits to a store that throws them away, which is that of encoding; and of those to SQLite.
fn fill(directory: &Path, batches: u64) -> Outcome<[Duration; 2]> {
    let topology = generate(&format!("random:{NODES}:degree=4"), Bandwidth::from_bps(100_000_000_000))?;
    let (mut stores, mut times) =
        ([Backup::default().scratch(), Store::open(directory)?], [Duration::ZERO; 2]);
    stores[0].load()?;
    let mut ledger = Ledger::recover(topology.into(), Policy::default(), stores[1].load()?.0, NOW)?;
    for batch in 0..batches {
        for number in batch * BATCH..(batch + 1) * BATCH {
            ledger.reserve(request(number), Flags::default(), NOW).map_err(|denial| format!("{denial:?}"))?;
        }
        for (store, time) in stores.iter_mut().zip(&mut times) {
            let started = Instant::now();
            store.commit(&ledger, &TopologyState::default(), NOW)?;
            *time += started.elapsed();
        }
        ledger.drain_events();
    }
    Ok(times)
}

fn append_and_sync(file: &Path, bytes: usize, batches: u64) -> Outcome<Duration> {
    let (mut file, batch, started) = (File::create(file)?, vec![1; bytes / batches as usize], Instant::now());
    (0..batches).try_for_each(|_| file.write_all(&batch).and_then(|()| file.sync_data()))?;
    Ok(started.elapsed())
}

/// Prints how many reservations there are, and the seconds that it took to load them.
fn load(directory: &Path) -> Outcome<()> {
    let started = Instant::now();
    let (records, _) = Store::open(directory)?.load()?;
    println!("{} {}", records.reservations.len(), started.elapsed().as_secs_f64());
    Ok(())
}

fn main() -> Outcome<()> {
    if let Some(directory) = env::var_os(DIRECTORY_TO_LOAD) {
        return load(directory.as_ref());
    }
    let wanted: u64 = env::var("CRM_BENCH_LSPS").map_or(Ok(1_000_000), |text| text.parse())?;
    let (batches, directory) =
        (wanted.div_ceil(BATCH).max(1), tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?);
    let (lsps, [encoding, committing]) = (batches * BATCH, fill(directory.path(), batches)?);

    let loaded = Command::new(env::current_exe()?).env(DIRECTORY_TO_LOAD, directory.path()).output()?;
    let printed = String::from_utf8(loaded.stdout)?;
    let seconds: f64 =
        printed.strip_prefix(&format!("{lsps} ")).ok_or("not all were loaded")?.trim().parse()?;

    let bytes = Backup::take(&Location::Directory(directory.path().into()))?.encode().len();
    let plain = directory.path().join("plain");
    let appending = append_and_sync(&plain, bytes, batches)?;
    let started = Instant::now();
    fs::read(plain)?;
    let reading = started.elapsed().as_secs_f64();

    let [encoding, committing, appending] =
        [encoding, committing, appending].map(|time| 1e6 * time.as_secs_f64() / lsps as f64);
    println!("{lsps} LSPs of {} bytes, {BATCH} to a commit", bytes as u64 / lsps);
    println!("  encoding           {encoding:>6.2} us each");
    println!(
        "  the whole commit   {committing:>6.2} us each, {:.2} of appending to a file",
        committing / appending
    );
    println!("  loading them all   {seconds:>6.2} s, {:.1} of reading that file", seconds / reading);
    Ok(())
}
