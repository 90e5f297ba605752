//! Any mix of commands, failures, restarts and misbehaving routers ends with the routers and the books in step.

use std::collections::BTreeSet;
use std::sync::Arc;

use crm_ledger::{Flags, LinkState, Origin, Priority, SignalState};
use crm_routers::pcep::codec::{ErrorCode, Hop, Object};
use crm_routing::{Disjoint, Traffic};
use crm_topology::units::{Bandwidth, Span};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::rig::{LADDER, Rig, key, request, topology};
use crate::router::{self, router_id};

const LINKS: [&str; 6] = ["A-B", "A-C", "C-B", "A-D", "D-E", "E-B"];

fn step(rig: &mut Rig, (kind, a, b): (u8, usize, usize)) {
    let (node, other) = if a % 2 == 0 { ("A", "B") } else { ("B", "A") };
    let (name, gigabits) = (format!("lsp{}", a % 12), 1 + b as u64 % 5);
    match kind {
        0..=4 => {
            let mut asked = request(&format!("{name} {node} {other} {gigabits}G"));
            asked.duration = (b % 3 == 0).then(|| Span::from_secs(20));
            asked.priority = Priority::new(Some(a as u32 % 8), None).unwrap();
            let rules = Arc::make_mut(asked.constraints.get_or_insert_default());
            (rules.two_way, rules.protection) = (b % 4 == 0, (b % 7 < 3).then_some(Disjoint::Link));
            let _ = rig.reserve(asked);
        }
        5 => drop(rig.run(|ledger, now| ledger.release(&key(&name), now))),
        6 => drop(rig.run(|ledger, now| {
            ledger.resize(
                &key(&name),
                Traffic::Rate(Bandwidth::from_bps(gigabits * 999_999_937)),
                Flags::default(),
                now,
            )
        })),
        7 | 8 => rig.set_link(LINKS[a % 6], LinkState::ALL[b % 3]),
        9 => rig.wait(b as u64 % 40),
        10 => rig.restart(),
        11 | 12 => rig.connect(node),
        13 => rig.disconnect(node),
        14 => {
            (rig.router(node).is_deaf, rig.router(node).refusal) =
                (b % 3 == 0, (b % 3 == 1).then_some(ErrorCode::INTERNAL))
        }
        15 => {
            rig.router(node).tunnels.retain(|_, tunnel| !tunnel.lsp.is_initiated);
            rig.connect(node);
        }
        16 => {
            let path = vec![Hop::label(if node == "A" { 112 } else { 121 })];
            let own =
                format!("own{}", rig.tunnels(node).iter().filter(|tunnel| !tunnel.lsp.is_initiated).count());
            let tunnel = rig.router(node).configure(
                &own,
                router_id(other),
                path,
                vec![Object::Bandwidth(gigabits as f32 * 1.25e8)],
            );
            tunnel.lsp.is_delegated = b % 2 == 0;
            let report = tunnel.report(0);
            rig.say(node, &[report]);
        }
        17 => {
            let dead = [[112, 121], [113, 131], [152, 125], [0, 0]][b % 4];
            let reports = rig.router(node).set_dead_labels(&dead);
            rig.say(node, &reports);
        }
        _ => {
            let text = router::topology(&LADDER.replace("A-B:10G", &format!("A-B:{}G", 5 + gigabits)));
            rig.run(|ledger, now| ledger.set_topology(topology(&text), now)).unwrap();
        }
    }
}

/// The label stacks that the books call for at a head-end, leaving out what routers only report. Only A takes backups.
fn wanted(rig: &Rig, node: &str) -> Vec<Vec<u32>> {
    let routes = rig.ledger.reservations().flat_map(|booking| {
        let backup = booking.backup.as_ref().filter(|_| node == "A");
        booking.working.iter().chain(backup).map(move |route| (booking, route))
    });
    let stacks = routes.filter_map(|(booking, route)| {
        let request = &booking.terms.request;
        let mut nodes: Vec<u32> =
            booking.nodes(route).map(|name| u32::from(name.as_bytes()[0] - b'@')).collect();
        if *request.source != *node {
            request.is_two_way().then(|| nodes.reverse())?;
        }
        (request.origin == Origin::Client)
            .then(|| nodes.windows(2).map(|hop| 100 + 10 * hop[0] + hop[1]).collect())
    });
    sorted(stacks.collect())
}

fn sorted(mut stacks: Vec<Vec<u32>>) -> Vec<Vec<u32>> {
    stacks.sort();
    stacks
}

proptest! {
    #![proptest_config(Config { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn in_the_end_there_is_no_duplicate_no_orphan_and_no_leak(steps in prop::collection::vec((0..19u8, 0..120usize, 0..120usize), 0..50)) {
        let mut rig = Rig::new(LADDER);
        rig.router("A").open.has_policies = true;
        rig.connect("A");
        steps.into_iter().for_each(|one| step(&mut rig, one));
        for node in ["A", "B"] {
            (rig.router(node).is_deaf, rig.router(node).refusal) = (false, None);
            rig.router(node).set_dead_labels(&[]);
            rig.connect(node);
        }
        rig.wait(35);
        rig.pce.confirm_removals(&mut rig.ledger, None, rig.now);
        rig.wait(35);
        for node in ["A", "B"] {
            let (ours, own): (Vec<_>, Vec<_>) = rig.tunnels(node).into_iter().partition(|tunnel| tunnel.lsp.is_initiated);
            prop_assert_eq!(sorted(ours.iter().map(|tunnel| tunnel.labels()).collect()), wanted(&rig, node));
            let candidates = ours.iter().map(|tunnel| (tunnel.color, tunnel.lsp.name.as_ref().unwrap().contains("backup")));
            prop_assert_eq!(BTreeSet::from_iter(candidates).len(), ours.len());
            let booked = rig.ledger.reservations().filter(|booking| booking.key().owner == key(&format!("{node}/own")).owner);
            prop_assert_eq!(booked.count(), own.len());
        }
        for booking in rig.ledger.reservations().filter(|booking| booking.working.is_some()) {
            prop_assert_eq!(booking.terms.signaling.as_ref().unwrap().state, SignalState::Installed, "{:?}", booking.terms);
        }

        let names: Vec<_> = rig.ledger.reservations().map(|booking| booking.key().clone()).filter(|key| key.owner.is_none()).collect();
        names.iter().for_each(|key| rig.release(&key.name));
        for node in ["A", "B"] {
            prop_assert!(rig.tunnels(node).iter().all(|tunnel| !tunnel.lsp.is_initiated));
            rig.router(node).tunnels.clear();
            rig.connect(node);
        }
        LINKS.iter().for_each(|link| rig.set_link(link, LinkState::Up));
        rig.wait(31);
        prop_assert!(rig.ledger.reservations().len() == 0 && rig.pce.removals().count() == 0);
        prop_assert!(rig.ledger.color_records().leftovers.is_empty());
        prop_assert!(LINKS[1..].iter().all(|link| rig.has_room(link, "10G")) && rig.has_room("A-B", "6G") && rig.has_room("B-A", "6G"));
        prop_assert!(rig.pce.take_summaries().all(|(_, summary)| SignalState::ALL.iter().all(|&state| summary.count(state) == 0)));
    }
}
