//! LEMON's bare search, as the peer of whole admissions.

#[path = "../../../routing/benches/peers/drivers.rs"]
mod drivers;

use anyhow::{Result, anyhow};
use crm_daemon::input::TopologySource;
use crm_topology::NodeId;
use crm_topology::units::Bandwidth;
use rand::{RngExt, SeedableRng};

/// LEMON's Dijkstra by the topology's metrics, on the empty network, between pairs that are drawn as `load` draws them.
pub fn searches_per_second(topology: &str, searches: usize) -> Result<f64> {
    let capacity = Bandwidth::from_bps(100_000_000_000);
    let topology =
        TopologySource { path: topology.into(), capacity: Some(capacity), encoding: None }.load()?.topology;
    let (mut rng, nodes) = (rand_pcg::Pcg64Mcg::seed_from_u64(1), topology.node_count() as u32);
    let request = |_| {
        let (source, onward) = (rng.random_range(0..nodes), rng.random_range(1..nodes));
        drivers::Request {
            source: NodeId(source),
            destination: NodeId((source + onward) % nodes),
            bandwidth: Bandwidth::from_bps(1_500),
            latency: None,
        }
    };
    let (requests, free) =
        (Vec::from_iter((0..searches).map(request)), vec![capacity; topology.link_count()]);
    let answers =
        drivers::LEMON.build().and_then(|driver| driver.start(&topology, &free, &requests)?.run(0..searches));
    Ok(searches as f64 / answers.map_err(|problem| anyhow!("{problem}"))?.seconds)
}
