//! Sizing, search and schemes, through the public API.
#![cfg(test)]

mod brute_force;
mod commands;
mod examples;
mod large;
mod loaded;
mod oracle;
mod schemes;
mod sizing;
mod stops;

use std::sync::Arc;

use crm_routing::{Ask, Bounds, Codec, Miss, Mode, Room, Route, Router, Settings, Sla, Traffic};
use crm_topology::Topology;
use crm_topology::formats::{ReadOptions, read};
use crm_topology::units::{Bandwidth, Time};

/// A router, and books that a test can edit.
struct Net {
    topology: Arc<Topology>,
    router: Router,
    free: Vec<Bandwidth>,
    now: Time,
}

impl Net {
    /// From rows of `from,to,capacity,delay`.
    fn new(rows: &str, settings: &Settings) -> Self {
        let file = format!("from,to,capacity,delay\n{}", rows.replace(' ', "\n"));
        Self::over(read(file.as_bytes(), &ReadOptions::default()).unwrap().topology, settings)
    }

    fn over(topology: Topology, settings: &Settings) -> Self {
        let (free, topology): (Vec<_>, Arc<_>) =
            (topology.links().map(|(_, link)| link.properties.capacity).collect(), topology.into());
        Self {
            router: Router::new(topology.clone(), free.clone(), settings),
            topology,
            free,
            now: Time::ZERO,
        }
    }

    fn set_free(&mut self, link: &str, free: &str) {
        assert!(
            self.topology
                .directions(link)
                .map(|link| self.free[link.index()] = free.parse().unwrap())
                .count()
                > 0
        );
    }

    fn ask(&mut self, from: &str, to: &str, sla: Sla) -> Ask {
        let [source, destination] = [from, to].map(|name| self.topology.find_node(name).unwrap());
        Ask { source, destination, need: self.router.need(&sla), two_way: false }
    }

    fn choose(&mut self, from: &str, to: &str, sla: Sla) -> Result<Route, Miss> {
        let ask = self.ask(from, to, sla);
        self.router.choose(&ask, &Room::new(&self.free), self.now, Mode::Live)
    }

    /// The nodes of the chosen path, run together.
    fn path(&mut self, from: &str, to: &str, sla: Sla) -> String {
        let route = self.choose(from, to, sla).unwrap();
        self.nodes(&route)
    }

    fn nodes(&self, route: &Route) -> String {
        let heads = route.links.iter().map(|&link| self.topology.link(link).to);
        let nodes = [self.topology.link(route.links[0]).from].into_iter().chain(heads);
        nodes.map(|node| &*self.topology.node(node).name).collect()
    }
}

fn scheme(spec: &str) -> Settings {
    let mut settings = Settings::default();
    settings.scheme = spec.parse().unwrap();
    settings
}

fn rate(rate: &str) -> Sla {
    Sla { traffic: Traffic::Rate(rate.parse().unwrap()), bounds: Bounds::default() }
}

fn calls(count: u32, latency: &str) -> Sla {
    within(
        latency,
        Sla {
            traffic: Traffic::Calls { count, codec: Codec::G711, silence_suppression: true },
            bounds: Bounds::default(),
        },
    )
}

fn within(latency: &str, mut sla: Sla) -> Sla {
    sla.bounds.latency = Some(latency.parse().unwrap());
    sla
}
