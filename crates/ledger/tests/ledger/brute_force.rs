//! Waypoints, sets and alternatives on small random networks, against a list of every path.

use std::collections::BTreeSet;

use crm_ledger::{Actor, Flags, Ledger, Policy, Request};
use crm_routing::Disjoint;
use crm_topology::units::Span;
use crm_topology::{Link, LinkId, Name, Topology};
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use crate::random::Rng;
use crate::{Extras, Rig, at, topology};

const NODES: [&str; 8] = ["A", "B", "C", "D", "E", "F", "G", "H"];

/// A ring with chords. Paths cost their hops.
fn network(rng: &mut Rng) -> Rig {
    let mut pairs =
        BTreeSet::from_iter((0..8).map(|node| (node.min((node + 1) % 8), node.max((node + 1) % 8))));
    while pairs.len() < 13 {
        let one = rng.random_range(0..7);
        pairs.insert((one, rng.random_range(one + 1..8)));
    }
    let row = |(from, to): (usize, usize)| {
        let (capacity, delay) = (rng.random_range(2..9), rng.random_range(1..9));
        let duct = ["", "", "", "", "duct", "bridge"].choose(rng).unwrap();
        format!("{},{},{capacity}M,{delay}ms,,{duct}", NODES[from], NODES[to])
    };
    let (rows, mut policy) = (Vec::from_iter(pairs.into_iter().map(row)).join(" "), Policy::default());
    policy.routing.cost = "metric".parse().unwrap();
    Rig { ledger: Ledger::new(topology(&rows), policy).unwrap(), now: at(0) }
}

fn any_request(rng: &mut Rng, name: &str, waypoints: usize) -> Request {
    let mut nodes = NODES;
    nodes.shuffle(rng);
    let mut request =
        crate::request(&format!("{name} {} {} {}M", nodes[0], nodes[1], rng.random_range(1..4)));
    request.sla.bounds.latency = rng.random_bool(0.5).then(|| Span::from_millis(rng.random_range(10..35)));
    request.sla.bounds.hops = rng.random_bool(0.2).then(|| rng.random_range(3..7));
    if waypoints > 0 { request.via(&nodes[2..2 + waypoints].join(" ")) } else { request }
}

#[derive(Clone)]
struct Path<'a> {
    nodes: Vec<&'a Name>,
    links: Vec<(LinkId, &'a Link)>,
}

/// Every path with no loop that has the room and keeps the bounds.
fn paths<'a>(topology: &'a Topology, request: &'a Request) -> Vec<Path<'a>> {
    let (mut whole, mut open) = (Vec::new(), vec![Path { nodes: vec![&request.source], links: Vec::new() }]);
    while let Some(path) = open.pop() {
        let last = path.nodes[path.links.len()];
        if *last == request.destination {
            whole.push(path);
            continue;
        }
        for (id, link) in topology.links().filter(|(_, link)| topology.node(link.from).name == *last) {
            let next = &topology.node(link.to).name;
            if !path.nodes.contains(&next) && link.properties.capacity.bps() >= request.sla.traffic.amount() {
                open.push(Path {
                    nodes: [&path.nodes[..], &[next]].concat(),
                    links: [&path.links[..], &[(id, link)]].concat(),
                });
            }
        }
    }
    whole.retain(|path| {
        let (bounds, delay) = (
            request.sla.bounds,
            path.links.iter().map(|(_, link)| link.properties.delay.nanos()).sum::<u64>(),
        );
        bounds.latency.is_none_or(|most| delay <= most.nanos())
            && bounds.hops.is_none_or(|most| path.links.len() <= most as usize)
    });
    whole
}

impl Path<'_> {
    fn passes_waypoints_of(&self, request: &Request) -> bool {
        let mut nodes = self.nodes.iter();
        request
            .constraints
            .iter()
            .flat_map(|rules| &rules.via)
            .all(|waypoint| nodes.any(|node| **node == waypoint.name))
    }

    fn is_apart_from(&self, other: &Self, kind: Disjoint) -> bool {
        let is_end = |node, path: &Self| path.nodes[0] == node || path.nodes[path.links.len()] == node;
        let shares_node = self
            .nodes
            .iter()
            .any(|&node| other.nodes.contains(&node) && !(is_end(node, self) && is_end(node, other)));
        let mut pairs =
            self.links.iter().flat_map(|(_, own)| other.links.iter().map(move |(_, link)| (own, link)));
        let shares_group = |own: &Link, link: &Link| {
            own.properties.srlgs.iter().any(|group| link.properties.srlgs.contains(group))
        };
        !(kind == Disjoint::Node && shares_node
            || pairs.any(|(own, link)| {
                own.name == link.name || kind == Disjoint::Srlg && shares_group(own, link)
            }))
    }
}

/// Runs `trial` on many networks. It says whether its request fits, which some must and some must not.
fn for_seeds(count: u64, trial: impl Fn(&mut Rng, &mut Rig, &Topology) -> bool) {
    let fits = |&seed: &u64| {
        println!("seed {seed}");
        let rng = &mut Rng::seed_from_u64(seed);
        let mut rig = network(rng);
        let topology = rig.ledger.network().topology().clone();
        trial(rng, &mut rig, &topology)
    };
    let fitting = (0..count).filter(fits).count() as u64;
    assert!((count / 10..count * 9 / 10).contains(&fitting), "{fitting} of {count} fit");
}

#[test]
fn a_request_with_waypoints_is_admitted_just_when_a_path_or_a_pair_fits() {
    for_seeds(1_500, |rng, rig, topology| {
        let (count, kind) = (rng.random_range(1..4), Disjoint::ALL.get(rng.random_range(0..6)).copied());
        let request = any_request(rng, "x", count).ruled(|rules| rules.protection = kind);
        let all = paths(topology, &request);
        let has_backup =
            |path: &Path| kind.is_none_or(|kind| all.iter().any(|backup| path.is_apart_from(backup, kind)));
        let fits = all.iter().any(|path| path.passes_waypoints_of(&request) && has_backup(path));
        let answer = rig.reserve(request.clone());
        assert_eq!(answer.is_ok(), fits, "{answer:?}");
        assert!(answer.iter().all(|granted| !granted.reservation.is_off_waypoints()));
        fits
    });
}

/// Whether each request can have one of its paths, apart from that of the one before it, and with room for all.
fn fit_together<'a>(
    requests: &[Request],
    all: &[Vec<Path<'a>>],
    kind: Disjoint,
    chosen: &mut Vec<Path<'a>>,
) -> bool {
    let Some(own) = all.get(chosen.len()) else { return true };
    own.iter().any(|path| {
        let is_apart = chosen.last().is_none_or(|before| before.is_apart_from(path, kind));
        chosen.push(path.clone());
        let load = |id| {
            let users =
                chosen.iter().zip(requests).filter(|(path, _)| path.links.iter().any(|(own, _)| *own == id));
            users.map(|(_, request)| request.sla.traffic.amount()).sum::<u64>()
        };
        let has_room = path.links.iter().all(|&(id, link)| load(id) <= link.properties.capacity.bps());
        let fits = is_apart && has_room && fit_together(requests, all, kind, chosen);
        chosen.pop();
        fits
    })
}

/// Each is diverse from the one before it. Gives whether they fit together.
fn chain(rng: &mut Rng, topology: &Topology, count: usize) -> (Vec<Request>, bool) {
    let (kind, mut requests) = (*Disjoint::ALL.choose(rng).unwrap(), Vec::<Request>::new());
    for number in 0..count {
        let waypoints = rng.random_bool(0.25).into();
        let mut request = any_request(rng, &format!("r{number}"), waypoints);
        if let Some(before) = requests.last() {
            if waypoints == 0 && rng.random_bool(0.4) {
                (request.source, request.destination) = (before.source.clone(), before.destination.clone());
            }
            request = request.diverse_from(&before.key.name, kind);
        }
        requests.push(request);
    }
    let own_paths = |request| {
        Vec::from_iter(paths(topology, request).into_iter().filter(|path| path.passes_waypoints_of(request)))
    };
    let fits =
        fit_together(&requests, &Vec::from_iter(requests.iter().map(own_paths)), kind, &mut Vec::new());
    (requests, fits)
}

#[test]
fn a_set_is_admitted_just_when_all_of_it_fits() {
    for_seeds(1_000, |rng, rig, topology| {
        let count = rng.random_range(2..4);
        let (requests, fits) = chain(rng, topology, count);
        let answer = rig.run(|ledger, now| ledger.reserve_together(&requests, Flags::default(), now));
        assert_eq!(
            (answer.is_ok(), rig.ledger.reservations().len()),
            (fits, if fits { count } else { 0 }),
            "{answer:?}"
        );
        fits
    });
}

#[test]
fn the_second_of_two_is_admitted_just_when_both_fit_wherever_the_first_has_gone() {
    for_seeds(1_000, |rng, rig, topology| {
        let (requests, fits) = chain(rng, topology, 2);
        let answer = rig.reserve(requests[0].clone()).and_then(|_| rig.reserve(requests[1].clone()));
        assert_eq!(answer.is_ok(), fits, "{answer:?}");
        fits
    });
}

#[test]
fn the_alternatives_are_the_shortest_paths_that_fit_and_each_is_admitted() {
    for_seeds(400, |rng, rig, topology| {
        let (waypoints, count) = (rng.random_range(0..3), rng.random_range(1..9));
        let request = any_request(rng, "x", waypoints);
        let all = paths(topology, &request);
        let mut lengths = Vec::from_iter(
            all.iter().filter(|path| path.passes_waypoints_of(&request)).map(|path| path.links.len()),
        );
        lengths.sort_unstable();
        lengths.truncate(count);
        let answer = rig
            .ledger
            .try_alternatives((&request, count), Flags::default(), Actor::Owner, None, rig.now)
            .unwrap();
        let listed = answer.map(|granted| granted.alternatives).unwrap_or_default();
        let found = Vec::from_iter(
            listed.iter().map(|one| Vec::from_iter(one.links(one.working.as_ref().unwrap()).cloned())),
        );
        assert_eq!(Vec::from_iter(found.iter().map(Vec::len)), lengths);
        assert_eq!(BTreeSet::from_iter(&found).len(), found.len());
        for links in found {
            let explicit = request.clone().ruled(|rules| rules.path_links = links);
            rig.ledger.reserve(explicit, Flags { dry_run: true, offer: false }, rig.now).unwrap();
        }
        lengths.len() == count
    });
}
