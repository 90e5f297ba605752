//! Segment lists, against a model of forwarding that shares no code with them.

use std::path::PathBuf;

use crm_ledger::{Flags, Ledger, Network, Outages, Policy, Reason, Segment};
use crm_routing::{Cost, Disjoint};
use crm_topology::formats::{ReadOptions, read};
use crm_topology::units::{Bandwidth, Span};
use crm_topology::{Builder, LinkId, Name, Node, NodeId, Properties, Srgb, Topology};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use crate::random::Rng;
use crate::{Extras, Rig, at, name};

const CAPACITY: Bandwidth = Bandwidth::from_bps(10_000_000_000);

fn policy() -> Policy {
    let mut policy = Policy::default();
    (policy.colors, policy.routing.cost) = (Some(1..=1_000_000), Cost::Metric);
    policy
}

/// Node `number`, whose SID index is that number.
fn node(number: u32, srgb_start: u32, depth: u8) -> Node {
    let mut node = Node::new(name(&format!("n{number}")));
    node.srgb = Srgb::new([(srgb_start, 1_000)]).unwrap();
    (node.node_sid_index, node.max_sid_depth) = (Some(number), Some(depth));
    node
}

/// Adds both directions of link `number`, whose adjacency SIDs are 100,000 and up.
fn join(builder: &mut Builder, number: u32, [one, other]: [NodeId; 2], mut properties: Properties) {
    for (way, [from, to]) in (0..).zip([[one, other], [other, one]]) {
        properties.interface.adjacency_sid = Some(100_000 + 2 * number + way);
        builder
            .one_way(Name::numbered(&Name::literal("l"), number.into()), from, to, properties.clone())
            .unwrap();
    }
}

/// What the routers know, of which the topology may lack some.
struct Igp {
    /// The ends and the true metric of each link of the topology, and then of those that it lacks.
    links: Vec<(usize, usize, u32)>,
    srgb_starts: Vec<u32>,
    overloaded: Vec<bool>,
}

impl Igp {
    /// Seven nodes, with many equal metrics and parallel links. If `has_doubts`, there is also all that a topology may
    /// not know, or that makes the IGP leave its shortest paths.
    fn random(rng: &mut Rng, depth: u8, has_doubts: bool) -> (Self, Topology) {
        let mut builder = Builder::default();
        let mut igp = Self { links: Vec::new(), srgb_starts: Vec::new(), overloaded: Vec::new() };
        let has_hidden_link = has_doubts && rng.random_bool(0.3);
        for number in 0..7 {
            igp.srgb_starts.push(if rng.random_bool(0.2) { 20_000 } else { 16_000 });
            let mut node = node(number, igp.srgb_starts[number as usize], depth);
            node.is_overloaded = has_doubts && rng.random_bool(0.1);
            node.has_unknown_igp_paths = has_hidden_link && [1, 5].contains(&number);
            igp.overloaded.push(node.is_overloaded);
            builder.node(node).unwrap();
        }
        for number in 0..10 {
            let one = if number < 6 { number } else { rng.random_range(0..7) };
            let other = if number < 6 { one + 1 } else { (one + rng.random_range(1..7)) % 7 };
            let (mut properties, metric) = (Properties::new(CAPACITY), rng.random_range(1..=3));
            properties.igp_metric = Some(metric).filter(|_| !has_doubts || rng.random_bool(0.9));
            (properties.metric, properties.delay) =
                (rng.random_range(1..20), Span::from_micros(rng.random_range(1..20)));
            join(&mut builder, number, [one, other].map(NodeId), properties);
            igp.links
                .extend([(one, other), (other, one)].map(|(from, to)| (from as usize, to as usize, metric)));
        }
        igp.links.extend([(1, 5, 1), (5, 1, 1)].into_iter().filter(|_| has_hidden_link));
        (igp, builder.build())
    }

    /// Every path with no loop, as places in `links`.
    fn paths(&self, from: usize, to: usize, passed: &[usize]) -> Vec<Vec<usize>> {
        if from == to {
            return vec![Vec::new()];
        }
        let passed = [passed, &[from]].concat();
        let onward =
            self.links.iter().enumerate().filter(|(_, link)| link.0 == from && !passed.contains(&link.1));
        onward
            .flat_map(|(first, link)| {
                self.paths(link.1, to, &passed).into_iter().map(move |rest| [vec![first], rest].concat())
            })
            .collect()
    }

    /// The path of a packet with these labels; none if a label is unknown, or the routers have a choice.
    fn forward(&self, mut at: usize, labels: &[u32]) -> Option<Vec<usize>> {
        let mut taken = Vec::new();
        for &label in labels {
            if let Some(link) = label.checked_sub(100_000) {
                taken.push(Some(link as usize).filter(|&link| self.links[link].0 == at)?);
            } else {
                let target = label.checked_sub(self.srgb_starts[at]).filter(|&index| index < 7)? as usize;
                let length = |path: &Vec<usize>| path.iter().map(|&link| self.links[link].2).sum::<u32>();
                let mut paths = self.paths(at, target, &[]);
                paths.retain(|path| path.iter().skip(1).all(|&link| !self.overloaded[self.links[link].0]));
                let least = paths.iter().map(length).min()?;
                paths.retain(|path| length(path) == least);
                let [path] = &paths[..] else { return None };
                // The head-end pushes its first label as it is, so the next router must read it alike.
                let next = self.links[*path.first()?].1;
                if taken.is_empty() && next != target && self.srgb_starts[next] != self.srgb_starts[at] {
                    return None;
                }
                taken.extend(path);
            }
            at = self.links[*taken.last()?].1;
        }
        Some(taken)
    }

    /// Whether any list of at most `depth` labels, beginning with `labels`, keeps packets on the path.
    fn can_follow(&self, path: &[usize], labels: &[u32], depth: u8) -> bool {
        let taken = self.forward(self.links[path[0]].0, labels);
        let Some(rest) = taken.and_then(|taken| path.strip_prefix(&taken[..])) else { return false };
        let Some(&next) = rest.first() else { return true };
        let of_nodes =
            rest.iter().map(|&link| self.srgb_starts[self.links[next].0] + self.links[link].1 as u32);
        labels.len() < depth.into()
            && of_nodes
                .chain([100_000 + next as u32])
                .any(|label| self.can_follow(path, &[labels, &[label]].concat(), depth))
    }
}

fn ids(path: &[usize]) -> Vec<LinkId> {
    path.iter().map(|&link| LinkId(link as u32)).collect()
}

fn labels(list: &[Segment]) -> Vec<u32> {
    list.iter().map(|segment| segment.label).collect()
}

#[test]
fn labels_keep_packets_on_their_path_whatever_is_unknown_and_are_found_whenever_all_is_known() {
    let (mut rng, mut shortened) = (Rng::seed_from_u64(1), 0);
    for round in 0..200 {
        let (depth, has_doubts) = (rng.random_range(1..=4), round % 2 == 0);
        let (igp, topology) = Igp::random(&mut rng, depth, has_doubts);
        let network = Network::new(topology.into(), &policy(), Outages::new()).unwrap();
        for path in igp.paths(0, 6, &[]).into_iter().filter(|path| path.iter().all(|&link| link < 20)) {
            let Ok(list) = network.segment_list(&ids(&path), 8) else {
                assert!(has_doubts || !igp.can_follow(&path, &[], depth), "round {round}: {path:?}");
                continue;
            };
            assert_eq!(list.len(), path.len().min(depth.into()), "node SIDs save no more than they must");
            assert_eq!(igp.forward(0, &labels(&list)).as_ref(), Some(&path), "round {round}: {list:?}");
            assert_eq!(network.links_of_labels(NodeId(0), labels(&list)), Some(ids(&path)));
            shortened += usize::from(list.len() < path.len());
        }
    }
    assert!(shortened > 100, "{shortened}");
}

#[test]
fn a_request_is_admitted_just_if_some_path_has_room_is_fast_enough_and_fits_once_compressed() {
    let (mut rng, mut outcomes) = (Rng::seed_from_u64(2), [0; 2]);
    for round in 0..400 {
        let depth = rng.random_range(1..=2);
        let (igp, topology) = Igp::random(&mut rng, depth, false);
        let (latency, full) = (Span::from_micros(rng.random_range(20..100)), rng.random_range(0..10));
        let delay = |path: &Vec<usize>| {
            ids(path).iter().map(|&link| topology.link(link).properties.delay.nanos()).sum::<u64>()
        };
        let fits = |path: &Vec<usize>| {
            path.iter().all(|link| link / 2 != full)
                && delay(path) <= latency.nanos()
                && igp.can_follow(path, &[], depth)
        };
        let expected = igp.paths(0, 6, &[]).iter().any(fits);

        let mut rig = Rig { ledger: Ledger::new(topology.clone().into(), policy()).unwrap(), now: at(0) };
        [0, 1]
            .into_iter()
            .for_each(|way| rig.ledger.set_unbooked_load(LinkId(2 * full as u32 + way), CAPACITY));
        let answer = rig.reserve("trunk n0 n6 1G".with(|request| request.sla.bounds.latency = Some(latency)));
        let path = answer.ok().map(|granted| {
            granted.reservation.working.as_ref().unwrap().links.iter().map(|link| link.index()).collect()
        });
        assert_eq!(path.as_ref().map(fits), expected.then_some(true), "round {round}: {path:?}");
        outcomes[usize::from(expected)] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 50), "{outcomes:?}");
}

/// Nodes n0 to n7 in a ring, in which the opposite node is equally far both ways round.
fn ring(depth: u8, policy: Policy) -> Rig {
    let mut builder = Builder::default();
    for number in 0..8 {
        builder.node(node(number, 16_000, depth)).unwrap();
    }
    for number in 0..8 {
        let mut properties = Properties::new(CAPACITY);
        properties.igp_metric = Some(10);
        join(&mut builder, number, [number, (number + 1) % 8].map(NodeId), properties);
    }
    Rig { ledger: Ledger::new(builder.build().into(), policy).unwrap(), now: at(0) }
}

#[test]
fn a_backup_and_a_preempting_path_must_fit_too_and_a_refusal_names_the_depth() {
    let protected = |line: &str| line.ruled(|rules| rules.protection = Some(Disjoint::Node));
    let mut rig = ring(2, policy());
    assert_eq!(
        rig.admit(protected("pair n0 n3 1G")),
        "n0n1n2n3/n0n7n6n5n4n3",
        "the backup's five hops take two labels"
    );
    rig.refuse(protected("long n0 n1 1G"));
    rig.admit("weak n0 n2 9G");
    assert_eq!(
        rig.admit("strong n0 n3 9G".priority(0).ruled(|rules| rules.exclude_nodes = vec![name("n7")])),
        "n0n1n2n3"
    );

    let (reason, message) = ring(1, policy()).refuse("opposite n0 n4 1G");
    assert!(reason == Reason::Hops && message.contains("maximum SID depth"), "{message}");
}

#[test]
fn with_node_sids_turned_off_each_hop_takes_a_label() {
    let mut policy = policy();
    policy.uses_node_sids = false;
    let mut rig = ring(2, policy);
    assert_eq!(rig.admit("near n0 n2 1G"), "n0n1n2");
    assert_eq!(rig.refuse("far n0 n3 1G").0, Reason::Hops);
}

/// A network of the Topology Zoo, with every SID. Its TE metric is the delay, and `igp_metric` makes the other from that.
fn with_sids(zoo: &Topology, depth: u8, igp_metric: fn(u32) -> u32) -> Ledger {
    let mut builder = Builder::default();
    for (id, _) in zoo.nodes() {
        builder.node(node(id.0, 16_000, depth)).unwrap();
    }
    for (number, (_, link)) in (0..).zip(zoo.first_directions()) {
        let mut properties = Properties::new(CAPACITY);
        properties.metric = 1 + (link.properties.delay.nanos() / 1_000) as u32;
        properties.igp_metric = Some(igp_metric(properties.metric));
        join(&mut builder, number, [link.from, link.to], properties);
    }
    Ledger::new(builder.build().into(), policy()).unwrap()
}

/// For 2,000 pairs of nodes, the percentages whose fastest path has at most five hops, whose fastest path fits in five
/// labels, and that are admitted with five labels; and by how many percent the admitted paths are slower in all.
fn measure(zoo: &Topology, igp_metric: fn(u32) -> u32) -> [f64; 4] {
    const PAIRS: usize = 2_000;
    let [mut unlimited, mut limited] = [u8::MAX, 5].map(|depth| with_sids(zoo, depth, igp_metric));
    let (network, nodes) = (limited.network().clone(), 0..zoo.node_count());
    let mut pairs: Vec<_> = nodes.clone().flat_map(|from| nodes.clone().map(move |to| (from, to))).collect();
    pairs.retain(|(from, to)| from != to);
    pairs.shuffle(&mut Rng::seed_from_u64(3));
    let (mut counts, mut delays) = ([0; 3], [0.0; 2]);
    for (from, to) in &pairs[..PAIRS] {
        let [fastest, admitted] = [&mut unlimited, &mut limited].map(|ledger| {
            let request = crate::request(&format!("trunk n{from} n{to} 1M"));
            let granted = ledger.reserve(request, Flags { dry_run: true, offer: false }, at(0)).ok()?;
            Some(granted.reservation.working.clone()?.links)
        });
        let (fastest, fits) =
            (fastest.unwrap(), |links: &Vec<LinkId>| network.segment_list(links, 5).is_ok());
        let outcomes = [fastest.len() <= 5, fits(&fastest), admitted.as_ref().is_some_and(fits)];
        counts.iter_mut().zip(outcomes).for_each(|(count, is_so)| *count += usize::from(is_so));
        for (sum, links) in
            delays.iter_mut().zip(admitted.into_iter().flat_map(|admitted| [fastest.clone(), admitted]))
        {
            *sum += links
                .iter()
                .map(|&link| f64::from(network.topology().link(link).properties.metric))
                .sum::<f64>();
        }
    }
    let [by_hops, by_labels, admitted] = counts.map(|count| 100.0 * count as f64 / PAIRS as f64);
    [by_hops, by_labels, admitted, 100.0 * (delays[1] / delays[0] - 1.0)]
}

#[test]
#[ignore = "needs the folder of public topologies that CRM_TEST_TOPOLOGIES names"]
fn five_labels_are_enough_on_the_large_networks_of_the_topology_zoo() {
    let folder = PathBuf::from(std::env::var_os("CRM_TEST_TOPOLOGIES").expect("CRM_TEST_TOPOLOGIES is set"));
    for network in ["Interoute", "Deltacom", "Ion", "GtsCe", "Colt", "Cogentco", "Kdl"] {
        let file = std::fs::read(folder.join(format!("zoo/{network}.graphml"))).unwrap();
        let zoo = read(&file, &ReadOptions::new(Some(CAPACITY), None)).unwrap().topology;
        let (by_delay, by_hops) = (measure(&zoo, |delay| delay), measure(&zoo, |_| 1));
        println!("{network}, {} nodes: IGP by delay {by_delay:.2?}, by hops {by_hops:.2?}", zoo.node_count());
        assert!(by_delay[2] >= 99.0 && by_hops[2] >= 99.0, "{network}");
    }
}
