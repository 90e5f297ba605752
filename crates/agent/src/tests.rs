//! Plans and steps, against a model of the kernel that forwards packets by the objects that it has been given.

use std::collections::BTreeMap;
use std::net::IpAddr;

use crm_ledger::{PortRange, Prefix};
use crm_topology::Name;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::Settings;
use crate::books::{Books, ClassBooking, LabelPath, Link, Lsp};
use crate::host::{Host, Interface};
use crate::objects::{Installed, Key, Match, Object, PortBlock, QueueId, Side, Stamp};
use crate::plan::{Plan, WantedObjects};
use crate::steps::{self, Failures, Step};

const EDGE: u32 = 2;
const TO_B: u32 = 3;
const TO_C: u32 = 4;

/// A UDP packet from 10.1.0.2.
#[derive(Debug, Clone, Copy)]
struct Packet {
    destination: Prefix,
    ports: [u16; 2],
}

fn packet(destination: &str, port: u16) -> Packet {
    Packet { destination: destination.parse().unwrap(), ports: [4_000, port] }
}

/// The policer's rate, the interface, the labels, the traffic class and the DSCP.
type Fate = (u64, u32, Vec<u32>, u8, u8);

#[derive(Default, Clone)]
struct ModelKernel(BTreeMap<Key, Object>);

impl ModelKernel {
    /// None for a packet that takes the main routing table. One that finds half of its path fails the test.
    fn forward(&self, packet: Packet) -> Option<Fate> {
        let matches = |packets: &Match| {
            let has = |(block, port): (PortBlock, u16)| port & block.mask == block.value;
            packets.destination.is_none_or(|own| own.contains(packet.destination))
                && packets.protocol.is_none_or(|protocol| protocol == 17)
                && [packets.source_ports, packets.destination_ports].into_iter().zip(packet.ports).all(has)
        };
        let (policer, dscp, mark, family) = self.0.values().find_map(|object| match *object {
            Object::Classifier { packets, policer, dscp, mark, .. } if matches(&packets) => {
                Some((policer, dscp, mark, packets.family))
            }
            _ => None,
        })?;
        let Object::Policer { rate_bps, .. } = self.0[&Key::Policer { number: policer }] else {
            unreachable!()
        };
        assert!(self.0.contains_key(&Key::Rule { table: mark.table(), family }));
        let route = |is_backup| self.0.get(&Key::Route { table: mark.table(), family, is_backup });
        let Object::Route { next_hop, mtu, .. } = route(false).or(route(true))? else { unreachable!() };
        let stack = &self.0[&Key::LabelStack { interface: next_hop.interface, mark }];
        let Object::LabelStack { labels, mpls_tc, .. } = stack else { unreachable!() };
        assert!(mtu + 4 * labels.len() as u32 <= 1_500, "a full-size packet would vanish");
        Some((rate_bps, next_hop.interface, labels.clone(), *mpls_tc, dscp))
    }
}

/// Router A, with one edge and links to B and C.
struct Router {
    books: Books,
    host: Host,
    installed: Installed,
    kernel: ModelKernel,
    plan: Plan,
}

impl Router {
    fn new() -> Self {
        let interface = |index, name: &str, address: &str| Interface {
            index,
            name: name.to_owned(),
            mtu: 1_500,
            is_up: true,
            is_loopback: name == "lo",
            addresses: address.parse().into_iter().collect(),
        };
        let interfaces = vec![
            interface(1, "lo", "10.255.0.1/32"),
            interface(EDGE, "edge", "10.1.0.1/24"),
            interface(TO_B, "toB", "10.0.12.1/24"),
            interface(TO_C, "toC", "10.0.13.1/24"),
            interface(5, "bridge-port", ""),
        ];
        let host = Host { interfaces, forwards_ipv4: true, forwards_ipv6: true, has_strict_loopback: false };
        let books = Books { links: [link("B", 2), link("C", 3)].into(), ..Books::default() };
        Self {
            books,
            host,
            installed: Installed::default(),
            kernel: ModelKernel::default(),
            plan: Plan::default(),
        }
    }

    fn book(&mut self, id: u64, lsp: Lsp) {
        self.books.lsps.insert(id, lsp.into());
    }

    /// Calls `check` before each step, which is refused if that gives an error.
    fn sync_with(
        &mut self,
        mut check: impl FnMut(&ModelKernel, Step<'_>) -> Result<(), String>,
    ) -> (Vec<String>, Failures) {
        self.plan = Plan::new(&self.books, &self.host, &self.installed, &Settings::new(Name::literal("A")));
        let steps = steps::between(&self.installed, &self.plan.objects);
        let failures = steps::take(&steps, &mut self.installed, |step| {
            check(&self.kernel, step)?;
            match step {
                Step::Add(wanted) | Step::Replace(wanted) => {
                    self.kernel.0.insert(step.key(), wanted.object.clone())
                }
                Step::Delete(key) => self.kernel.0.remove(&key),
            };
            Ok(())
        });
        (steps.iter().map(|step| step.describe(&self.host)).collect(), failures)
    }

    fn sync(&mut self) -> Vec<String> {
        self.sync_with(|_, _| Ok(())).0
    }

    /// Forgets the stamps that the kernel does not keep.
    fn restart(&mut self) {
        for (key, stamp) in &mut self.installed.objects {
            if !matches!(key, Key::LabelStack { .. } | Key::Policer { .. } | Key::Classifier { .. }) {
                *stamp = Stamp::default();
            }
        }
    }

    fn problem(&self, id: u64) -> &str {
        self.plan.lsps[&id].problem.as_deref().unwrap_or_default()
    }
}

fn link(name: &str, far_end: u8) -> Link {
    let class = |mpls_tc, reserved_bps| ClassBooking {
        name: String::new(),
        mpls_tc,
        is_expedited: mpls_tc == 5,
        reserved_bps,
    };
    Link {
        name: name.to_owned(),
        interface: None,
        local_address: None,
        remote_address: Some(IpAddr::from([10, 0, 10 + far_end, far_end])),
        label: Some(15_010 + u32::from(far_end)),
        capacity_bps: 100_000_000,
        classes: vec![class(0, 0), class(1, 8_000_000), class(4, 48_000_000), class(5, 1_000_000)],
    }
}

fn path(first_link: &str, labels: &[u32]) -> LabelPath {
    LabelPath { first_link: first_link.to_owned(), labels: labels.into() }
}

/// Expedited, over B.
fn lsp(classifier: &str, rate_bps: u64) -> Lsp {
    Lsp {
        revision: 1,
        classifiers: vec![classifier.parse().unwrap()],
        rate_bps,
        burst_bytes: 0,
        dscp: 46,
        mpls_tc: 5,
        remarks_excess: false,
        working: path("B", &[24, 45]),
        backup: None,
    }
}

#[test]
fn an_lsp_gets_its_policer_its_marks_and_its_labels() {
    let mut router = Router::new();
    router.sync();
    router.book(7, Lsp { burst_bytes: 428, ..lsp("dst=10.2.0.0/24,proto=udp,dport=5004-5007", 160_000) });
    // 428 booked, 20,000 bytes a second for 50 ms, and a frame of 1,514.
    assert_eq!(
        router.sync(),
        [
            "add label stack for mark 0xc0040001 on toB: push [24, 45], TC 5",
            "add working IPv4 route of table 1: explicit null, to 10.0.12.2 on toB, MTU 1492",
            "add IPv4 rule for table 1",
            "add policer 1: 160 kbit/s, burst 2942 bytes, drop the excess",
            "add classifier 1: IPv4 dst=10.2.0.0/24 proto=17 dport=5004-5007: policer 1, DSCP 46, mark 0xc0040001",
        ]
    );
    assert_eq!(router.sync(), [] as [&str; 0]);
    router.books.core_mtu = Some(1_400);
    assert!(matches!(&router.sync()[..], [step] if step.ends_with("MTU 1392")));
}

#[test]
fn voice_goes_first_and_each_assured_class_is_guaranteed_its_bookings() {
    let mut router = Router::new();
    router.sync();
    let service = |mpls_tc| match router.kernel.0
        [&Key::Queue { interface: TO_B, queue: QueueId::TrafficClass(mpls_tc) }]
    {
        Object::Queue { service, .. } => {
            (service.priority, service.guaranteed_bps, service.quantum_bytes / 1_600)
        }
        _ => unreachable!(),
    };
    let expected = [(0, 100_000_000, 1), (2, 54_000_000, 7), (2, 9_000_000, 2), (7, 1_000_000, 1)];
    assert_eq!([5, 4, 1, 0].map(service), expected);
}

#[test]
fn only_routed_interfaces_that_are_no_links_are_edges() {
    let mut router = Router::new();
    router.sync();
    let hooks = router.kernel.0.keys().filter_map(|key| match *key {
        Key::Hook { interface, side } => Some((interface, side)),
        _ => None,
    });
    assert_eq!(Vec::from_iter(hooks), [(EDGE, Side::Edge), (TO_B, Side::Core), (TO_C, Side::Core)]);
}

#[test]
fn what_another_program_has_made_is_left_alone_and_reported() {
    let mut router = Router::new();
    router.installed.foreign_labels = [(15_012, Some(TO_B)), (15_013, Some(TO_B))].into();
    router.installed.foreign_hooks = [TO_C].into();
    router.installed.label_space = 100_000;
    router.book(1, Lsp { working: path("C", &[]), ..lsp("dst=10.2.0.0/24", 1_000) });
    let steps = router.sync().join("\n");
    assert!(
        !steps.contains("label 1501") && !steps.contains("room") && !steps.contains("clsact on toC"),
        "{steps}"
    );
    assert_eq!(router.plan.links["B"].problem, None);
    assert!(
        router.plan.links["C"].problem.as_ref().unwrap().contains("another program sends its label 15013")
    );
    assert!(router.problem(1).contains("\"toC\" has an ingress or clsact qdisc"));

    let mut router = Router::new();
    router.installed.foreign_schedulers = [TO_B].into();
    let steps = router.sync().join("\n");
    assert!(!steps.contains("HTB on toB") && steps.contains("HTB on toC") && steps.contains("label 15012"));
    assert!(router.plan.links["B"].problem.as_ref().unwrap().contains("has a root qdisc"));
}

#[test]
fn the_most_specific_classifier_wins_and_of_two_that_tie_the_older() {
    let mut router = Router::new();
    let classifiers = [
        "dst=0.0.0.0/0",
        "dst=10.2.0.0/16",
        "dst=10.2.0.0/16,proto=udp",
        "dst=10.2.0.0/16,proto=udp,dport=5000-5999",
        "dst=10.2.0.0/16,proto=udp,dport=5999-6500",
        "dst=10.2.0.0/16,proto=tcp,dport=5000-5999",
        "dst=10.2.3.0/24",
        "src=0.0.0.0/0",
    ];
    classifiers.iter().zip(1..).for_each(|(classifier, id)| router.book(id, lsp(classifier, id)));
    router.sync();
    let winner =
        |router: &Router, destination, port| router.kernel.forward(packet(destination, port)).unwrap().0;
    let probes = [
        ("10.9.0.1", 5_000),
        ("10.2.0.1", 80),
        ("10.2.0.1", 5_999),
        ("10.2.0.1", 6_000),
        ("10.2.3.1", 5_000),
    ];
    assert_eq!(probes.map(|(destination, port)| winner(&router, destination, port)), [1, 3, 4, 3, 7]);
    assert_eq!(Vec::from_iter((1..=8).filter(|&id| router.problem(id).contains("overlaps"))), [5, 8]);
    router.books.lsps.remove(&4);
    router.sync();
    assert_eq!(winner(&router, "10.2.0.1", 5_999), 5);
}

#[test]
fn the_filters_of_port_ranges_match_just_the_packets_of_the_oldest_that_overlap_no_older() {
    let mut random = Pcg64::seed_from_u64(1);
    for _ in 0..40 {
        let (mut router, mut all) = (Router::new(), Vec::new());
        for id in 0..6 {
            let ranges = [(); 2].map(|()| {
                let first = random.random_range(65_516..=65_535);
                PortRange::new(first, (first + random.random_range(0..9)).min(65_535)).unwrap()
            });
            router.book(
                id,
                lsp(&format!("dst=10.0.0.0/8,proto=udp,sport={},dport={}", ranges[0], ranges[1]), id),
            );
            all.push(ranges);
        }
        router.sync();
        let pairs =
            Vec::from_iter((65_515..=65_535).flat_map(|from| (65_515..=65_535).map(move |to| [from, to])));
        let has = |id: usize, ports: [u16; 2]| {
            (0..2).all(|end| (all[id][end].first()..=all[id][end].last()).contains(&ports[end]))
        };
        let is_first =
            |id: usize| !pairs.iter().any(|&ports| has(id, ports) && (0..id).any(|older| has(older, ports)));
        let installed = Vec::from_iter((0..6).filter(|&id| is_first(id)));
        for &ports in &pairs {
            let found =
                router.kernel.forward(Packet { ports, ..packet("10.0.0.1", 0) }).map(|fate| fate.0 as usize);
            assert_eq!(found, installed.iter().copied().find(|&id| has(id, ports)), "{all:?} {ports:?}");
        }
    }
}

#[test]
fn at_each_step_of_any_change_a_packet_has_its_old_path_or_its_new_one() {
    let (mut random, mut router) = (Pcg64::seed_from_u64(2), Router::new());
    let probes = Vec::from_iter((0..6).map(|flow| packet(&format!("10.2.{flow}.1"), 1)));
    let path_of = |kernel: &ModelKernel, probe| {
        kernel.forward(probe).map(|(_, to, labels, tc, dscp)| (to, labels, tc, dscp))
    };
    for round in 0..300 {
        let mut expected = Vec::from_iter(probes.iter().map(|&probe| path_of(&router.kernel, probe)));
        let before = expected.clone();
        for _ in 0..3 {
            // A flow may pass from one LSP to another within one change.
            let flow = random.random_range(0..6);
            router.books.lsps.remove(&flow).or_else(|| router.books.lsps.remove(&(flow + 6)));
            expected[flow as usize] = random.random_bool(0.8).then(|| {
                let labels =
                    Vec::from_iter((0..random.random_range(0..3)).map(|_| random.random_range(16..18)));
                let ([(first, interface), (other, _)], (mpls_tc, dscp)) = (
                    if random.random() { [("B", TO_B), ("C", TO_C)] } else { [("C", TO_C), ("B", TO_B)] },
                    if random.random() { (5, 46) } else { (1, 10) },
                );
                let backup = random.random_bool(0.5).then(|| path(other, &[99]));
                let terms = lsp(&format!("dst=10.2.{flow}.0/24"), round + 1);
                let id = flow + 6 * random.random_range(0..2u64);
                router.book(
                    id,
                    Lsp {
                        working: path(first, &labels),
                        backup,
                        mpls_tc,
                        dscp,
                        remarks_excess: dscp == 10,
                        ..terms
                    },
                );
                (interface, labels, mpls_tc, dscp)
            });
        }
        if round % 5 == 0 {
            router.restart();
        }
        router.sync_with(|kernel, _| {
            for (place, &probe) in probes.iter().enumerate() {
                assert!(
                    [&before[place], &expected[place]].contains(&&path_of(kernel, probe)),
                    "round {round}"
                );
            }
            Ok(())
        });
        assert_eq!(Vec::from_iter(probes.iter().map(|&probe| path_of(&router.kernel, probe))), expected);
    }
    let everything = steps::between(&router.installed, &WantedObjects::default()).len();
    let shared = router.kernel.0.keys().filter(|key| key.is_shared_setting()).count();
    assert_eq!((everything + shared, shared), (router.kernel.0.len(), 3));
}

#[test]
fn a_restarted_agent_changes_nothing() {
    let mut router = Router::new();
    for id in (0..20).rev() {
        let working = path(if id % 2 == 0 { "B" } else { "C" }, &vec![16; id as usize % 5]);
        router.book(
            id,
            Lsp { working, remarks_excess: id % 3 == 0, ..lsp(&format!("dst=2001:db8:{id}::/48"), 1_000) },
        );
        router.sync();
    }
    let before = router.kernel.clone();
    router.restart();
    let steps = router.sync();
    assert!(steps.iter().all(|step| step.starts_with("replace") && !step.contains("policer")), "{steps:#?}");
    assert_eq!(router.kernel.0, before.0);
}

#[test]
fn a_failed_link_switches_every_protected_lsp_in_one_step() {
    let mut router = Router::new();
    for id in 0..50 {
        router.book(id, Lsp { backup: Some(path("C", &[34])), ..lsp(&format!("dst=10.2.{id}.0/24"), 1_000) });
    }
    router.sync();
    router.host.interfaces[2].is_up = false;
    assert_eq!(router.sync(), ["delete working IPv4 route of table 1"]);
    assert_eq!(router.kernel.forward(packet("10.2.9.1", 1)), Some((1_000, TO_C, vec![34], 5, 46)));
    assert!(router.plan.lsps[&9].is_on_backup && router.problem(9).is_empty());
    router.host.interfaces[3].is_up = false;
    router.sync();
    assert_eq!(
        (router.kernel.forward(packet("10.2.9.1", 1)), router.problem(9)),
        (None, "link \"B\" is down")
    );
}

#[test]
fn no_filter_is_written_without_its_policer_and_the_next_round_tries_again() {
    let mut router = Router::new();
    router.book(1, lsp("dst=10.2.0.0/24", 1_000));
    let (_, failures) = router.sync_with(|_, step| match step.key() {
        Key::Policer { .. } => Err("no act_police".to_owned()),
        _ => Ok(()),
    });
    assert_eq!(Vec::from_iter(failures.values()), ["no act_police"; 2]);
    assert_eq!(router.kernel.forward(packet("10.2.0.1", 1)), None);
    assert_eq!(router.sync().len(), 2);
}

#[test]
fn an_lsp_that_cannot_be_installed_says_why() {
    let mut router = Router::new();
    router.host.forwards_ipv6 = false;
    router.books.links = [link("B", 2), link("C", 9), Link { remote_address: None, ..link("D", 4) }].into();
    router.book(1, lsp("dst=::/0", 1));
    for (id, working) in
        [(2, path("C", &[])), (3, path("D", &[])), (4, path("B", &[16; 32])), (5, path("B", &[16; 31]))]
    {
        router.book(id, Lsp { working, ..lsp(&format!("dst=10.2.0.{id}"), 1) });
    }
    router.sync();
    assert_eq!(
        [1, 2, 3, 4, 5].map(|id| router.problem(id)),
        [
            "the ingress does not forward IPv6; set net.ipv6.conf.all.forwarding=1",
            "link \"C\": no interface is on the subnet of 10.0.19.9",
            "link \"D\": the topology gives it no interface and no address",
            "its path has more than 32 links",
            "",
        ]
    );
}

#[test]
fn among_ten_thousand_lsps_one_change_touches_only_its_own_objects() {
    let mut router = Router::new();
    let call = |id: u64| lsp(&format!("src=10.1.0.2,dst=10.2.0.2,proto=udp,dport={}", 10_000 + id), 85_600);
    (0..10_000).for_each(|id| router.book(id, call(id)));
    router.sync();
    let mut priorities = Vec::from_iter(router.kernel.0.values().filter_map(|object| match object {
        Object::Classifier { priority, packets, .. } => Some((*priority, packets.destination_ports.mask)),
        _ => None,
    }));
    assert_eq!(priorities.len(), 10_000);
    priorities.dedup();
    assert_eq!(priorities.len(), 1, "the kernel looks a packet up once for each priority and mask");

    router.book(5_000, Lsp { rate_bps: 171_200, ..call(5_000) });
    router.books.lsps.remove(&17);
    router.book(10_000, call(10_000));
    let steps = router.sync();
    let heads = Vec::from_iter(steps.iter().map(|step| step.split(':').next().unwrap()));
    let expected = [
        "replace policer 5001",
        "add policer 10001",
        "add classifier 10001",
        "delete classifier 18",
        "delete policer 18",
    ];
    assert_eq!(heads, expected);
}
