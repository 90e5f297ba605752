//! Paths through given nodes and links, against a list of all paths.

use crm_routing::{Miss, Room, Settings, Stop};
use crm_topology::{LinkId, NodeId, Topology};
use rand::{RngExt, SeedableRng};

use crate::{Net, rate, within};

/// Every path with no loop from the end of `path` to `destination`.
fn all_paths(topology: &Topology, at: NodeId, destination: NodeId, path: &[LinkId]) -> Vec<Vec<LinkId>> {
    if at == destination {
        return vec![path.to_vec()];
    }
    let is_new = |node| path.iter().all(|&link| topology.link(link).from != node);
    let onward = topology.links().filter(|(_, link)| link.from == at && is_new(link.to));
    onward.flat_map(|(id, link)| all_paths(topology, link.to, destination, &[path, &[id]].concat())).collect()
}

#[test]
fn a_stop_is_not_reached_by_a_path_that_must_come_back() {
    // The shortest way to V and the shortest way on both pass X.
    let mut net =
        Net::new("S,X,1G,1ms X,V,1G,1ms X,T,1G,1ms S,Y,1G,1ms Y,Z,1G,1ms Z,V,1G,1ms", &Settings::default());
    let (ask, node) = (net.ask("S", "T", rate("1M")), net.topology.find_node("V").unwrap());
    let through = |net: &mut Net, is_strict| {
        let found = net.router.through(&ask, &Room::new(&net.free), &[Stop::Node { node, is_strict }], None);
        found.map(|route| net.nodes(&route))
    };
    assert_eq!(
        [through(&mut net, false), through(&mut net, true)],
        [Ok("SYZVXT".into()), Err(Miss::NoRoute)]
    );
    net.set_free("Y-Z", "1k");
    assert!(matches!(through(&mut net, false), Err(Miss::Bandwidth { .. })));
}

#[test]
fn the_lightest_path_through_the_stops_is_found_whenever_there_is_one() {
    let (mut random, mut found) = (rand_pcg::Pcg64::seed_from_u64(1), 0);
    for _ in 0..400 {
        let pairs = (0..7).flat_map(|from| (from + 1..7).map(move |to| (from, to)));
        let row = |(from, to): (u32, u32)| {
            (to == from + 1 || random.random_bool(0.35))
                .then(|| format!("n{from},n{to},1G,{}ms", random.random_range(1..9)))
        };
        let mut net = Net::new(&pairs.filter_map(row).collect::<Vec<_>>().join(" "), &Settings::default());
        let (topology, latency) = (net.topology.clone(), [1_000, 18][random.random_range(0..2)]);
        let ask = net.ask("n0", "n6", within(&format!("{latency}ms"), rate("1M")));
        let stops: Vec<_> = (0..random.random_range(1..4))
            .map(|_| match (random.random_bool(0.7), random.random_bool(0.15)) {
                (true, is_strict) => Stop::Node { node: NodeId(random.random_range(0..7)), is_strict },
                (false, is_strict) => Stop::Link {
                    link: LinkId(random.random_range(0..topology.link_count() as u32)),
                    is_strict,
                },
            })
            .collect();
        let weight = |link: LinkId| f64::from(1 + link.0 * 7 % 5);
        let total = |path: &Vec<LinkId>| path.iter().map(|&link| weight(link) as u32).sum::<u32>();
        let mut fitting = all_paths(&topology, ask.source, ask.destination, &[]);
        fitting.retain(|path| {
            let nanos: u64 = path.iter().map(|&link| topology.link(link).properties.delay.nanos()).sum();
            nanos <= latency * 1_000_000 && Stop::are_passed(&stops, &topology, path)
        });
        match net.router.through(&ask, &Room::new(&net.free), &stops, Some(&weight)) {
            Ok(route) => {
                assert!(fitting.contains(&route.links), "{stops:?}");
                assert!(latency < 1_000 || fitting.iter().map(total).min() == Some(total(&route.links)));
                found += 1;
            }
            Err(miss) => assert!(fitting.is_empty() && miss != Miss::SearchLimit, "{stops:?}: {miss:?}"),
        }
    }
    assert!((100..350).contains(&found), "{found}");
}
