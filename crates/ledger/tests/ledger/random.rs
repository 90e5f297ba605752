//! Every command, mixed at random with restarts.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crm_ledger::{
    Change, ClassModel, Classes, Denial, Diversity, Element, Event, Flags, Key, Ledger, LinkState,
    Maintenance, NewEnd, Origin, Policy, Priority, Request, SignalState, Signaling, Stored, TenantLimits,
    Waypoint,
};
use crm_routing::{Codec, Disjoint, SCHEMES, Traffic};
use crm_topology::units::{Bandwidth, Ratio, Span, Time};
use crm_topology::{Builder, LinkId, Name, Node, Properties, Topology};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::promises::Before;
use crate::{Extras, Rig, amendment, at, key, name};

pub(crate) type Rng = rand_pcg::Pcg64Mcg;
pub(crate) const NODES: u64 = 7;
pub(crate) const LINKS: u64 = 15;

/// What the world outside the ledger remembers.
struct World {
    link_seeds: Vec<u64>,
    /// The latest that the clock has shown before it stepped back.
    latest: Time,
}

pub(crate) fn numbered(rng: &mut Rng, prefix: &str, count: u64) -> Name {
    Name::numbered(&name(prefix), rng.random_range(0..count))
}

fn sometimes<T>(rng: &mut Rng, chance: f64, draw: impl FnOnce(&mut Rng) -> T) -> Option<T> {
    rng.random_bool(chance).then(|| draw(rng))
}

fn percent(rng: &mut Rng, range: std::ops::Range<u64>) -> Ratio {
    Ratio::from_trillionths(rng.random_range(range) * 10_000_000_000)
}

/// Each link comes from its own seed, so that an edit leaves most links as they were.
pub(crate) fn network(link_seeds: &[u64], lacks_a_node: bool) -> Arc<Topology> {
    let mut builder = Builder::default();
    for node in 0..NODES - u64::from(lacks_a_node) {
        let mut router = Node::new(Name::numbered(&name("n"), node));
        // What starts at the first node is signalled to nobody.
        router.router_id = (node > 0).then(|| [10, 0, 0, node as u8].into());
        builder.node(router).unwrap();
    }
    for (&seed, number) in link_seeds.iter().zip(0..) {
        let rng = &mut Rng::seed_from_u64(seed);
        let ends = [number % NODES, (number + 1 + number / NODES) % NODES]
            .map(|end| builder.find_node(&format!("n{end}")));
        let ([Some(from), Some(to)], true) = (ends, rng.random_bool(0.93)) else { continue };
        for (from, to) in [(from, to), (to, from)].into_iter().take(if rng.random_bool(0.9) { 2 } else { 1 })
        {
            let mut link = Properties::new(Bandwidth::from_bps(rng.random_range(3..12) * 1_000_000));
            link.delay = Span::from_millis(rng.random_range(1..8));
            link.reservable = sometimes(rng, 0.2, |rng| percent(rng, 50..150));
            link.affinities.extend(sometimes(rng, 0.5, |rng| numbered(rng, "colour", 2)));
            link.srlgs.extend(sometimes(rng, 0.2, |rng| numbered(rng, "duct", 3)));
            link.class_limits.extend(sometimes(rng, 0.1 * (link_seeds[0] % 2) as f64, |rng| {
                (name("AF4"), percent(rng, 0..100))
            }));
            builder.one_way(Name::numbered(&name("l"), number), from, to, link).unwrap();
        }
    }
    builder.build().into()
}

pub(crate) fn policy(rng: &mut Rng) -> Policy {
    let (mut policy, mut list) = (Policy::default(), Classes::standard());
    if rng.random_bool(0.5) {
        (list[0].limit, list[1].limit) = (Some(percent(rng, 20..50)), Some(percent(rng, 50..90)));
    }
    policy.classes = Classes::new(*ClassModel::ALL.choose(rng).unwrap(), list).unwrap();
    policy.routing.scheme =
        sometimes(rng, 0.5, |rng| SCHEMES.choose(rng).unwrap().name).unwrap_or("optimal").parse().unwrap();
    (policy.retry_window, policy.maintenance_lead) = (Span::from_secs(5), Span::from_secs(4));
    policy.colors = sometimes(rng, 0.5, |rng| 100..=rng.random_range(101..108));
    let tenants = ["acme", "zenith"].map(|tenant| {
        let mut limits = TenantLimits::default();
        limits.quota = sometimes(rng, 0.8, |rng| Bandwidth::from_bps(rng.random_range(4..25) * 1_000_000));
        limits.max_reservations = sometimes(rng, 0.3, |rng| rng.random_range(3..9));
        limits.class_quotas[0] =
            sometimes(rng, 0.3, |rng| Bandwidth::from_bps(rng.random_range(1..6) * 1_000_000));
        limits.highest_priority = rng.random_range(0..3);
        (name(tenant), limits)
    });
    policy.tenants = Arc::new(tenants.into());
    policy
}

pub(crate) fn traffic(rng: &mut Rng) -> Traffic {
    let calls = |rng: &mut Rng| Traffic::Calls {
        count: rng.random_range(1..50),
        codec: Codec::G711,
        silence_suppression: true,
    };
    let burst = |rng: &mut Rng| Traffic::Bursty {
        rate: Bandwidth::from_bps(100_000),
        burst_bytes: rng.random_range(1..9) * 1_000,
        packet_bytes: 1_000,
    };
    sometimes(rng, 0.3, calls)
        .or_else(|| sometimes(rng, 0.3, burst))
        .unwrap_or_else(|| Traffic::Rate(Bandwidth::from_bps(rng.random_range(1..9) * 500_000)))
}

pub(crate) fn request(rng: &mut Rng, rig: &Rig) -> Request {
    let mut request =
        crate::request(&format!("r {} {} 1", numbered(rng, "n", NODES), numbered(rng, "n", NODES)));
    request.key = any_key(rng);
    request.sla.traffic = traffic(rng);
    request.sla.bounds.latency = sometimes(rng, 0.4, |rng| Span::from_millis(rng.random_range(5..60)));
    request.start = sometimes(rng, 0.15, |rng| rig.now + Span::from_secs(rng.random_range(1..30)));
    request.duration = sometimes(rng, 0.8, |rng| Span::from_secs(rng.random_range(1..80)));
    request.class = sometimes(rng, 0.5, |rng| name(["EF", "AF4", "BE"].choose(rng).unwrap()));
    let setup = sometimes(rng, 0.6, |rng| rng.random_range(0..8));
    request.priority =
        Priority::new(setup, sometimes(rng, 0.3, |rng| rng.random_range(0..=setup.unwrap_or(7)))).unwrap();
    if rng.random_bool(0.55) {
        return request;
    }
    let direct = vec![request.source.clone(), request.destination.clone()];
    let of_owner = Vec::from_iter(
        rig.ledger.reservations().filter(|held| held.key().owner == request.key.owner).take(8),
    );
    let peer = of_owner.choose(rng).map(|peer| any_diversity(rng, peer.key().name.clone()));
    request.ruled(|rules| {
        rules.two_way = rng.random_bool(0.3);
        rules.protection = sometimes(rng, 0.5, |rng| *Disjoint::ALL.choose(rng).unwrap());
        rules.diverse_from.extend(peer.filter(|_| rng.random_bool(0.35)));
        rules.shared_backup = rules.protection.is_some() && rng.random_bool(0.6);
        match rng.random_range(0..14) {
            0 => rules.include_any = vec![numbered(rng, "colour", 2), numbered(rng, "colour", 2)],
            1 => rules.include_all = vec![numbered(rng, "colour", 2)],
            2 => rules.exclude_any = vec![numbered(rng, "colour", 2)],
            3 => rules.exclude_nodes = vec![numbered(rng, "n", NODES)],
            4 => rules.exclude_links = vec![numbered(rng, "l", LINKS)],
            5 => rules.exclude_srlgs = vec![numbered(rng, "duct", 3)],
            6 => rules.path_nodes = direct,
            7..10 => {
                rules.via = Vec::from_iter(
                    (0..rng.random_range(1..3)).map(|_| Waypoint::node(numbered(rng, "n", NODES))),
                )
            }
            10 => rules.diversity = vec![any_diversity(rng, name("group"))],
            _ => {}
        }
    })
}

fn any_diversity(rng: &mut Rng, name: Name) -> Diversity {
    let mut term = Diversity::by(name, *Disjoint::ALL.choose(rng).unwrap());
    term.is_strict = rng.random_bool(0.6);
    term
}

/// Two requests, of which the first is diverse from the second.
pub(crate) fn diverse_pair(rng: &mut Rng, rig: &Rig) -> [Request; 2] {
    let [first, mut second] = [(); 2].map(|()| request(rng, rig));
    second.key.owner.clone_from(&first.key.owner);
    let term = any_diversity(rng, second.key.name.clone());
    [first.ruled(|rules| rules.diverse_from.push(term)), second]
}

/// A dry run must foretell the routes of a set, and a denial must change nothing.
fn reserve_together(rig: &mut Rig, set: [Request; 2]) {
    let before = rig.records();
    let [foretold, real] = [true, false].map(|dry_run| {
        let answer = rig.ledger.reserve_together(&set, Flags { dry_run, offer: false }, rig.now);
        assert!(answer.is_ok() && !dry_run || rig.records() == before);
        let routes =
            |granted: crm_ledger::Granted| (granted.reservation.working.clone(), granted.separations);
        answer.map(|all| Vec::from_iter(all.into_iter().map(routes))).ok()
    });
    assert_eq!(foretold, real);
}

/// A dry run must foretell the answer, a denial must change nothing, and a counter-offer must be admitted.
fn reserve(rig: &mut Rig, request: Request) {
    let before = rig.records();
    // A localized scheme has too much state to be copied.
    let is_copied = !SCHEMES.iter().any(|scheme| {
        scheme.name == rig.ledger.policy().routing.scheme.to_string() && scheme.family == "localized"
    });
    let rehearsed = is_copied.then(|| rig.copy().reserve(request.clone(), Flags::default(), rig.now));
    let mut attempt = |request: &Request, dry_run| {
        let answer = rig.ledger.reserve(request.clone(), Flags { dry_run, offer: dry_run }, rig.now);
        assert!(answer.is_ok() && !dry_run || rig.records() == before);
        answer.map(|granted| Stored::from(&*granted.reservation))
    };
    let foretold = attempt(&request, true);
    if let Err(Denial::Refused(refusal)) = &foretold {
        let amount = refusal.offer.calls.map(u64::from).or(refusal.offer.bandwidth.map(Bandwidth::bps));
        let smaller = amount
            .map(|amount| request.clone().with(|new| new.sla.traffic = new.sla.traffic.with_amount(amount)));
        let slower = refusal
            .offer
            .latency
            .map(|latency| request.clone().with(|new| new.sla.bounds.latency = Some(latency)));
        let later = refusal.offer.start.map(|start| request.clone().with(|new| new.start = Some(start)));
        smaller.iter().chain(&slower).chain(&later).for_each(|offered| drop(attempt(offered, true).unwrap()));
    }
    let real = attempt(&request, false).ok();
    assert_eq!(foretold.ok(), real);
    if let Some(rehearsed) = rehearsed {
        let routes = |stored: Stored| (stored.working, stored.backup);
        assert_eq!(rehearsed.ok().map(|granted| routes((&*granted.reservation).into())), real.map(routes));
    }
}

/// What-if must foretell what the failure then does.
fn fail_link(rig: &mut Rig, link: Name) {
    let mut what_if = rig.what_if();
    what_if.rank(Disjoint::ALL, || link.ends_with('0'));
    let Ok(foretold) = what_if.fail(Disjoint::Link, &link) else { return };
    rig.ledger.set_state(Element::Link(link), LinkState::Down, rig.now).unwrap();
    let plain = |events: Vec<Event>| {
        events.iter().map(|event| (event.change, Stored::from(&*event.reservation))).collect::<Vec<_>>()
    };
    assert_eq!(plain(foretold), plain(Event::condensed(rig.ledger.events())));
}

/// A router reports an LSP: on its shortest path, on none, or on links that lead anywhere.
fn adopt(rng: &mut Rng, rig: &mut Rig) {
    let mut request = crate::request(&format!(
        "{} {} {} 1",
        numbered(rng, "t", 3),
        numbered(rng, "n", NODES),
        numbered(rng, "n", NODES)
    ));
    request.key.owner = Some(name(&format!("{}{}", Key::ROUTER_PREFIX, request.source)));
    request.origin = *[Origin::Delegated, Origin::Reported].choose(rng).unwrap();
    request.sla.traffic = Traffic::Rate(Bandwidth::from_bps(rng.random_range(1..12) * 500_000));
    request.priority = Priority::new(Some(rng.random_range(0..8)), None).unwrap();
    let path = match rng.random_range(0..10) {
        0 => None,
        1 => Some(vec![any_link(rng, rig), any_link(rng, rig)]),
        _ => rig.ledger.shortest_path(&request.source, &request.destination),
    };
    let path = path.ok_or_else(|| "it has no path".to_owned());
    let Ok(adopted) = rig.ledger.adopt(request.clone(), path.clone(), Signaling::default(), rig.now) else {
        return;
    };
    if let (Origin::Reported, Some(route)) = (adopted.terms.request.origin, &adopted.working) {
        assert_eq!(Ok(&route.links), path.as_ref(), "what the ledger cannot move is where the router has it");
    }
    assert_eq!(adopted.working.is_none(), adopted.terms.trouble.is_some());
}

fn any_link(rng: &mut Rng, rig: &Rig) -> LinkId {
    LinkId(rng.random_range(0..rig.ledger.network().topology().link_count() as u32))
}

/// What routers and their sensors tell the ledger.
fn hear_routers(rng: &mut Rng, rig: &mut Rig) {
    let held: Vec<_> = rig.ledger.reservations().cloned().collect();
    match rng.random_range(0..12) {
        0..4 => adopt(rng, rig),
        4 => {
            if let Some(theirs) = held.iter().find(|held| held.terms.request.origin != Origin::Client) {
                rig.ledger.release(theirs.key(), rig.now).unwrap();
            }
        }
        5..7 => {
            let link = any_link(rng, rig);
            let load = Bandwidth::from_bps(rng.random_range(0..9) * 1_000_000);
            let before = rig.records();
            rig.ledger.set_unbooked_load(link, load);
            assert!(rig.records() == before, "measured load moves nothing");
        }
        7..9 => {
            let state = |rng: &mut Rng| sometimes(rng, 0.3, |_| LinkState::Down).unwrap_or(LinkState::Up);
            let states: BTreeMap<_, _> =
                (0..3).map(|_| (numbered(rng, "l", LINKS + 1), state(rng))).collect();
            rig.ledger.set_link_states(&Vec::from_iter(states), rig.now);
        }
        _ => {
            let Some(chosen) = held.choose(rng) else { return };
            let Some(mut signaling) = chosen.terms.signaling.as_deref().cloned() else { return };
            signaling.state = *SignalState::ALL.choose(rng).unwrap();
            if signaling.color.is_some() {
                signaling.color = rig.ledger.free_colors(&chosen.terms.request).next().or(signaling.color);
            }
            rig.ledger.set_signaling(chosen.key(), signaling);
        }
    }
}

/// A restart changes neither the books nor the timers, and finds nothing that was waiting for a retry.
fn restart_as_is(rig: &mut Rig, world: &World) {
    let state = |rig: &Rig| {
        let ledger = &rig.ledger;
        let ended: BTreeMap<_, _> =
            rig.records().ended.into_iter().map(|end| (end.key.clone(), end)).collect();
        let crm_ledger::Records { reservations, outages, .. } = rig.records();
        let withheld = ledger.router_limits().withheld;
        let conflicts = Vec::from_iter(ledger.reservations().map(|held| held.conflict.clone()));
        (reservations, ended, outages, withheld, conflicts, ledger.booked().to_vec())
    };
    let (before, timer) = (state(rig), rig.ledger.next_timer());
    rig.restart(rig.ledger.network().topology().clone());
    for event in rig.ledger.events() {
        let was = before.0.iter().find(|stored| stored.terms.serial == event.reservation.terms.serial);
        println!("at {:?}, {was:?} became {:?}", rig.now, Stored::from(&*event.reservation));
    }
    assert_eq!(Vec::from_iter(rig.ledger.events().iter().map(|event| event.change)), []);
    assert_eq!(state(rig), before);
    // After the clock has stepped back, a restart sets a timer again for a move that has been tried already.
    assert!(rig.ledger.next_timer() == timer || rig.now < world.latest);
}

/// A dry run and a rehearsal must foretell a resize or an amendment, and a rehearsal a renewal.
fn amend(rng: &mut Rng, rig: &mut Rig, target: &Key) {
    let (other, now, kind) = (request(rng, rig), rig.now, rng.random_range(0..3));
    let (traffic, duration, taken) = (other.sla.traffic, other.duration, rng.random::<[bool; 6]>());
    let mut change = amendment(move |mut old| {
        let mut take = taken.into_iter();
        let mut sometimes = |change: &dyn Fn(&mut Request)| take.next().unwrap().then(|| change(&mut old));
        sometimes(&|old| old.sla.traffic = other.sla.traffic);
        sometimes(&|old| old.sla.bounds = other.sla.bounds);
        sometimes(&|old| old.class.clone_from(&other.class));
        sometimes(&|old| old.priority = other.priority);
        sometimes(&|old| old.constraints.clone_from(&other.constraints));
        sometimes(&|old| old.start = other.start.or(old.start));
        old
    });
    change.end = duration.filter(|_| rng.random_bool(0.3)).map_or(NewEnd::SameDuration, NewEnd::After);
    let run = |ledger: &mut Ledger, dry_run| {
        let answer = match (kind, Flags { dry_run, offer: true }) {
            (0, _) => ledger.renew(target, duration, now),
            (1, flags) => ledger.resize(target, traffic, flags, now),
            (_, flags) => ledger.amend(target, &change, flags, now),
        };
        answer.map(|granted| Stored::from(&*granted.reservation)).map_err(|denial| denial.to_string())
    };
    let foretold = [Some(run(&mut rig.copy(), false)), (kind > 0).then(|| run(&mut rig.ledger, true))];
    let real = run(&mut rig.ledger, false);
    foretold.iter().flatten().for_each(|foretold| assert_eq!(*foretold, real));
}

pub(crate) fn any_maintenance(rng: &mut Rng, now: Time) -> Maintenance {
    let start = now + Span::from_secs(rng.random_range(0..20));
    let mut window =
        Maintenance::new(numbered(rng, "m", 5), start, start + Span::from_secs(rng.random_range(1..20)));
    window.links = vec![numbered(rng, "l", LINKS)];
    window.nodes.extend(sometimes(rng, 0.1, |rng| numbered(rng, "n", NODES)));
    window
}

/// A third of the names belong to each of two tenants.
pub(crate) fn any_key(rng: &mut Rng) -> Key {
    let number = rng.random_range(0..90);
    key(&format!("{}r{number}", ["", "acme/", "zenith/"][number % 3]))
}

fn step(rng: &mut Rng, rig: &mut Rig, world: &mut World) {
    let (target, now, state) =
        (any_key(rng), rig.now, *[LinkState::Up, LinkState::Drained].choose(rng).unwrap());
    match rng.random_range(0..100) {
        0..40 => reserve(rig, request(rng, rig)),
        40..43 => reserve_together(rig, diverse_pair(rng, rig)),
        43..45 => drop(rig.ledger.add_maintenance(any_maintenance(rng, now), now)),
        45..52 => drop(rig.ledger.release(&target, now)),
        52..68 => amend(rng, rig, &target),
        68..72 => drop(rig.ledger.reoptimize(&target, now)),
        72..75 => fail_link(rig, numbered(rng, "l", LINKS)),
        75..78 => drop(rig.ledger.set_state(Element::Link(numbered(rng, "l", LINKS)), state, now)),
        78 => drop(rig.ledger.set_state(
            Element::Node(numbered(rng, "n", NODES)),
            *LinkState::ALL.choose(rng).unwrap(),
            now,
        )),
        79..84 => {
            let outage = rig.ledger.network().outages().keys().next().cloned();
            outage
                .into_iter()
                .for_each(|element| drop(rig.ledger.set_state(element, LinkState::Up, now).unwrap()));
        }
        choice @ 84..88 => {
            world.link_seeds[rng.random_range(0..LINKS as usize)] = rng.random();
            let topology = network(&world.link_seeds, rng.random_bool(0.1));
            rig.now = now + Span::from_secs(rng.random_range(0..9));
            if choice < 86 {
                rig.restart(topology)
            } else {
                rig.ledger.set_topology(topology, rig.now).unwrap()
            }
        }
        88..90 => restart_as_is(rig, world),
        90 => {
            (world.latest, rig.now) = (world.latest.max(now), Time::from_nanos(now.nanos() - 3_000_000_000))
        }
        _ => rig.now = now + Span::from_secs(rng.random_range(1..6)),
    }
}

#[test]
fn the_books_stay_sound_under_any_mix_of_commands_and_restarts() {
    let seen = run_seeds(0.0);
    let expected = Change::ALL.iter().filter(|&&change| change != Change::Signaled);
    assert_eq!(seen, expected.map(|change| change.name()).collect());
}

#[test]
fn the_books_stay_sound_whatever_routers_report_meanwhile() {
    assert_eq!(run_seeds(0.2), Change::ALL.iter().map(|change| change.name()).collect());
}

/// Gives the kinds of change that happened.
fn run_seeds(share_of_routers: f64) -> BTreeSet<&'static str> {
    let mut seen = BTreeSet::new();
    for seed in 0..120 {
        println!("seed {seed}");
        let rng = &mut Rng::seed_from_u64(seed);
        let mut world = World { link_seeds: (0..LINKS).map(|_| rng.random()).collect(), latest: at(0) };
        let mut rig =
            Rig { ledger: Ledger::new(network(&world.link_seeds, false), policy(rng)).unwrap(), now: at(0) };
        // A store that hears only the events must end up with just what the ledger has.
        let mut told = BTreeMap::<Key, Stored>::new();
        for _ in 0..400 {
            let before = Before::of(&rig.ledger);
            if rng.random_bool(share_of_routers) {
                hear_routers(rng, &mut rig);
            } else {
                step(rng, &mut rig, &mut world);
            }
            rig.run(|_, _| {});
            rig.run(Ledger::advance);
            before.check(&rig.ledger, rig.now);
            for event in rig.ledger.drain_events() {
                seen.insert(event.change.name());
                let key = event.reservation.key().clone();
                let was_known = if event.change.is_end() {
                    told.remove(&key)
                } else {
                    told.insert(key, (&*event.reservation).into())
                };
                assert_eq!(was_known.is_none(), event.change == Change::Admitted);
            }
            assert_eq!(
                told,
                rig.ledger.reservations().map(|held| (held.key().clone(), (&**held).into())).collect()
            );
        }
        for key in told.keys() {
            rig.run(|ledger, now| ledger.release(key, now)).unwrap();
        }
        assert!(
            rig.ledger.reservations().len() == 0
                && rig.ledger.booked().iter().all(|&booked| booked == Bandwidth::ZERO)
        );
    }
    seen
}
