//! How much more protected traffic a network carries with shared backups than with dedicated ones.
//!
//! Every link has 1,000 Mbit/s each way. Protected requests of 1 to 10 Mbit/s come between random pairs of nodes, and
//! never leave, until 50 have been refused.

use std::path::PathBuf;
use std::sync::Arc;

use crm_ledger::{Flags, Ledger, Policy, audit};
use crm_routing::Disjoint;
use crm_topology::formats::{ReadOptions, read};
use crm_topology::{NodeId, Topology};
use rand::{RngExt, SeedableRng};

use crate::random::Rng;
use crate::{Extras, at};

const REFUSALS: usize = 50;
const PROMISED: [&str; 4] = ["germany50", "geant", "polska", "janos-us"];

/// In Mbit/s.
fn admitted(topology: &Arc<Topology>, (kind, is_shared): (Disjoint, bool), seed: u64) -> f64 {
    let (mut ledger, rng) =
        (Ledger::new(topology.clone(), Policy::default()).unwrap(), &mut Rng::seed_from_u64(seed));
    let (nodes, mut admitted, mut refused) = (topology.node_count() as u32, 0, 0);
    for number in 0.. {
        let (source, size) = (rng.random_range(0..nodes), rng.random_range(1..=10));
        let ends = [source, (source + rng.random_range(1..nodes)) % nodes];
        let [from, to] = ends.map(|node| &topology.node(NodeId(node)).name);
        let request = format!("r{number} {from} {to} {size}M")
            .ruled(|rules| (rules.protection, rules.shared_backup) = (Some(kind), is_shared));
        match ledger.reserve(request, Flags::default(), at(0)) {
            Ok(_) => admitted += size,
            Err(_) if refused + 1 == REFUSALS => break,
            Err(_) => refused += 1,
        }
    }
    assert_eq!(audit(&ledger), [""; 0]);
    admitted.into()
}

/// Prints a row of the manual's table, and gives the least gain of any seed.
fn measure(network: &str, kind: Disjoint, seeds: u64) -> f64 {
    let folder =
        PathBuf::from(std::env::var_os("CRM_TEST_TOPOLOGIES").expect("CRM_TEST_TOPOLOGIES is not set"));
    let (file, capacity) =
        (std::fs::read(folder.join(format!("sndlib/{network}.xml"))).unwrap(), "1G".parse().unwrap());
    let topology =
        read(&file, &ReadOptions::new(Some(capacity), None)).unwrap().topology.with_capacity(capacity).into();
    let run = |seed| [false, true].map(|is_shared| admitted(&topology, (kind, is_shared), seed));
    let runs = Vec::from_iter((1..=seeds).map(run));
    let [dedicated, shared] =
        [0, 1].map(|column| runs.iter().map(|run| run[column]).sum::<f64>() / seeds as f64);
    let least = runs.iter().map(|[dedicated, shared]| shared / dedicated).fold(f64::INFINITY, f64::min);
    println!(
        "| {network} | {kind} | {dedicated:.0} | {shared:.0} | {:.2} | {least:.2} |",
        shared / dedicated
    );
    least
}

/// With `CRM_TEST_SEEDS`, it measures so many seeds, and node protection and other networks too.
#[test]
#[ignore = "needs the public topologies"]
fn shared_backups_carry_at_least_two_fifths_more_on_the_sndlib_networks() {
    let seeds = std::env::var("CRM_TEST_SEEDS").ok().map(|count| count.parse().unwrap());
    let gains = PROMISED.map(|network| measure(network, Disjoint::Link, seeds.unwrap_or(1)));
    if let Some(seeds) = seeds {
        let others = ["atlanta", "ta1", "abilene"].map(|network| (network, Disjoint::Link));
        for (network, kind) in PROMISED.map(|network| (network, Disjoint::Node)).into_iter().chain(others) {
            measure(network, kind, seeds);
        }
    }
    assert!(gains.iter().all(|&gain| gain >= 1.4), "{gains:?}");
}
