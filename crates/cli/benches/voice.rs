//! Durable decisions on voice calls, which have a latency bound, while a backbone fills; beside LEMON's bare search.
//!
//! `CRM_BENCH_TOPOLOGIES` names the folder of the maps. Without it, generated networks of their sizes stand in.
//! Arguments choose rows by name.

mod rig;

use anyhow::Result;
use rig::{Daemon, median, number};

/// LEMON's are about a second's worth on the largest network.
const SEARCHES: usize = 6_000;

struct Row {
    name: &'static str,
    /// The file, and the recipe that stands in for it.
    network: [&'static str; 2],
    capacity: &'static str,
    requests: u64,
}

const EUROPE: [&str; 2] = ["nodelink/backbone-europe.json", "doar-leslie:852:degree=3"];
const KDL: [&str; 2] = ["zoo/Kdl.gml", "doar-leslie:754:degree=2.4"];
const WORLD: [&str; 2] = ["nodelink/backbone-world.json", "doar-leslie:3815:degree=2.7"];
const ROWS: [Row; 4] = [
    Row { name: "europe", network: EUROPE, capacity: "1G", requests: 100_000 },
    Row { name: "kdl", network: KDL, capacity: "1G", requests: 100_000 },
    Row { name: "world-100g", network: WORLD, capacity: "100G", requests: 30_000 },
    Row { name: "world-1g", network: WORLD, capacity: "1G", requests: 20_000 },
];

struct Round {
    per_second: f64,
    lemon_per_second: f64,
    admitted: f64,
    refused: f64,
    search_limit: f64,
}

/// On a new daemon, so the time includes all that it works out on first use. LEMON runs before it and after.
fn round(topology: &str, capacity: &str, requests: u64) -> Result<Round> {
    let (lemon_before, directory) = (rig::lemon::searches_per_second(topology, SEARCHES)?, rig::directory()?);
    let daemon = Daemon::start(directory.path(), topology, &format!("--capacity {capacity}"))?;
    let load = format!("load --traffic voice --rate max --seed 5 --requests {requests}");
    let report = rig::run(&format!("--server {} {load}", daemon.grpc))?;
    drop(daemon);
    Ok(Round {
        per_second: number(&report, "per_second")?,
        lemon_per_second: lemon_before.midpoint(rig::lemon::searches_per_second(topology, SEARCHES)?),
        admitted: number(&report, "admitted")?,
        refused: number(&report, "refused")?,
        search_limit: report["refusals"]["search_limit"].as_f64().unwrap_or(0.0),
    })
}

fn main() -> Result<()> {
    let (rounds, percent) =
        (rig::setting("CRM_BENCH_ROUNDS", 3)?.max(1), rig::setting("CRM_BENCH_PERCENT", 100)?);
    let rows = rig::chosen(&ROWS, |row| row.name)?;
    println!(
        "| Network | Capacity | Requests | A second | LEMON | Ratio | Admitted | Refused | As `search_limit` |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    for &Row { network: [file, recipe], capacity, requests, .. } in rows {
        let (topology, requests) = (rig::public_topology(file, recipe), requests * percent / 100);
        let rounds = (0..rounds).map(|_| round(&topology, capacity, requests)).collect::<Result<Vec<_>>>()?;
        let of = |figure: fn(&Round) -> f64| median(rounds.iter().map(figure));
        println!(
            "| {} | {capacity} | {requests} | {:.0} | {:.0} | {:.2} | {} | {} | {} |",
            topology.rsplit('/').next().unwrap_or_default(),
            of(|round| round.per_second),
            of(|round| round.lemon_per_second),
            of(|round| round.per_second / round.lemon_per_second),
            of(|round| round.admitted),
            of(|round| round.refused),
            rounds.iter().map(|round| round.search_limit).fold(0.0, f64::max),
        );
    }
    Ok(())
}
