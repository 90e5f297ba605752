//! Backups that share bandwidth.

use std::collections::BTreeSet;

use crm_ledger::{
    Change, ClassModel, Classes, Element, Flags, LinkState, Policy, Reason, Request, Reservation, audit,
};
use crm_routing::{Disjoint, Route, Traffic};
use crm_topology::Name;
use crm_topology::units::Bandwidth;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::random::{self, LINKS, Rng};
use crate::{Extras, Rig, assert_says, at, key, name, names, topology};

/// The only way round A-B, C-D or E-F takes the link M-N, which is the narrowest.
const LADDER: &str = "A,B,99G C,D,99G E,F,99G M,N,10G A,M,99G C,M,99G E,M,99G N,B,99G N,D,99G N,F,99G";

fn shared_by(request: impl Extras, kind: Disjoint) -> Request {
    request.ruled(|rules| (rules.protection, rules.shared_backup) = (Some(kind), true))
}

/// It keeps off the other rungs of the ladder.
fn on_its_rung(request: impl Extras) -> Request {
    let request = request.with(|_| {});
    let mut others = names("A C E");
    others.retain(|node| *node != request.source && *node != request.destination);
    request.ruled(|rules| rules.exclude_nodes = others)
}

fn shared(request: impl Extras) -> Request {
    shared_by(on_its_rung(request), Disjoint::Link)
}

/// `x` and `y` share 6 Gbit/s of M-N.
fn ladder() -> Rig {
    let mut rig = Rig::new(LADDER);
    assert_eq!([rig.admit(shared("x A B 6G")), rig.admit(shared("y C D 6G"))], ["AB/AMNB", "CD/CMND"]);
    rig.events();
    rig
}

#[test]
fn a_link_holds_the_most_that_any_one_failure_would_send_over_it() {
    let mut rig = ladder();
    assert_eq!(rig.booked("M-N"), ["6G", "0"]);
    rig.admit(shared("z A B 3G"));
    assert_eq!(rig.booked("M-N"), ["9G", "0"]);
    assert_eq!(rig.refuse(shared("w A B 2G")).0, Reason::Protection);
    assert_eq!(rig.refuse(on_its_rung("w M N 2G")).0, Reason::Bandwidth);
    rig.admit(shared("w E F 10G").ruled(|rules| rules.two_way = true));
    rig.restart(topology(LADDER));
    assert_eq!((rig.booked("M-N"), rig.events().len()), (vec!["10G".into(), "10G".into()], 0));
    for (released, left) in [("w", "9G"), ("x", "6G"), ("y", "3G"), ("z", "0")] {
        rig.release(released);
        assert_eq!(rig.booked("M-N"), [left, "0"]);
    }
    assert_says(&rig.fault("v A B 1G".ruled(|rules| rules.shared_backup = true)), "needs protection");
}

#[test]
fn a_switch_takes_the_spare_and_the_others_get_their_backups_back_when_there_is_room() {
    let mut rig = ladder();
    rig.admit(shared("small E F 4G"));
    rig.events();
    rig.set_link("A-B", LinkState::Down);
    assert_eq!(rig.events(), ["y backup_changed failure", "x switched failure"]);
    assert_eq!(["x", "y", "small"].map(|name| rig.path(name)), ["AMNB", "CD", "EF/EMNF"]);
    rig.set_link("A-B", LinkState::Up);
    rig.run(|ledger, now| ledger.reoptimize(&key("x"), now)).unwrap();
    assert_eq!(["x", "y"].map(|name| rig.path(name)), ["AB/AMNB", "CD/CMND"]);
}

#[test]
fn of_the_backups_in_the_way_the_weakest_go_and_no_more_than_must() {
    let mut rig = Rig::new(LADDER);
    for (line, priority) in [("x A B 5G", 7), ("weak C D 4G", 6), ("tiny C D 1G", 7), ("strong C D 4G", 1)] {
        rig.admit(shared(line).priority(priority));
    }
    rig.set_link("A-B", LinkState::Down);
    assert_eq!(
        ["x", "weak", "tiny", "strong"].map(|name| rig.path(name)),
        ["AMNB", "CD", "CD/CMND", "CD/CMND"]
    );
}

#[test]
fn what_if_shows_working_and_spare_bandwidth_apart() {
    let mut rig = ladder();
    rig.admit(shared("small E F 4G"));
    let (_, loads) = rig.what_if().fail_with_loads(Disjoint::Link, &name("A-B")).unwrap();
    let middle = rig.ledger.network().topology().require_link("M-N").unwrap();
    let load = loads.iter().find(|load| load.link == middle).unwrap();
    let amounts = [load.working_before, load.spare_before, load.working, load.spare];
    assert_eq!(amounts.map(|amount| amount.to_string()), ["0", "6G", "6G", "4G"]);
}

#[test]
fn a_head_end_that_reports_its_path_down_gets_the_spare_too() {
    let mut rig = ladder();
    assert!(rig.run(|ledger, _| ledger.detour(&key("x"), &[BTreeSet::from([name("A-B")])])));
    assert_eq!(["x", "y"].map(|name| rig.path(name)), ["AMNB/AB", "CD"]);
}

#[test]
fn a_drain_takes_no_spare_from_others() {
    let mut rig = ladder();
    assert_eq!(rig.set_link("A-B", LinkState::Drained), ["x"]);
    assert_eq!(["x", "y"].map(|name| rig.path(name)), ["AB/AMNB", "CD/CMND"]);
    rig.release("y");
    rig.set_link("A-B", LinkState::Drained);
    assert_eq!(rig.path("x"), "AMNB/AB");
}

#[test]
fn a_new_srlg_ends_the_sharing_of_those_that_it_joins() {
    let in_one_duct = LADDER.replace("A,B,99G C,D,99G", "A,B,99G,,,duct C,D,99G,,,duct");
    let mut rig = Rig::new(LADDER);
    for line in ["x A B 6G", "y C D 6G"] {
        rig.admit(shared_by(on_its_rung(line), Disjoint::Srlg));
    }
    rig.set_topology(&in_one_duct);
    assert_eq!(["x", "y"].map(|name| rig.path(name)), ["AB/AMNB", "CD"]);
    rig.set_topology(LADDER);
    assert_eq!(rig.path("y"), "CD/CMND");
}

#[test]
fn the_links_of_an_srlg_may_be_reported_down_one_by_one() {
    let mut rig = Rig::new(&LADDER.replace("A,B,99G C,D,99G", "A,B,99G,,,duct C,D,99G,,,duct"));
    for line in ["other E F 9G", "x A B 5G", "y C D 5G"] {
        rig.admit(shared_by(on_its_rung(line), Disjoint::Srlg));
    }
    rig.events();
    rig.set_link("A-B", LinkState::Down);
    rig.set_link("C-D", LinkState::Down);
    assert_eq!(rig.events(), ["other backup_changed failure", "x switched failure", "y switched failure"]);
}

#[test]
fn each_class_has_its_own_spare_within_its_limit() {
    let (mut policy, mut classes) = (Policy::default(), Classes::standard());
    classes[0].limit = Some("30%".parse().unwrap());
    policy.classes = Classes::new(ClassModel::default(), classes).unwrap();
    let mut rig = Rig::under(LADDER, policy);
    rig.admit(shared("x A B 3G").class("EF"));
    rig.admit(shared("y C D 3G").class("EF"));
    rig.admit(shared("z E F 7G"));
    assert_eq!(rig.booked("M-N"), ["10G", "0"]);
    rig.release("z");
    rig.refuse(shared("z A B 1G").class("EF"));
}

#[test]
fn a_stronger_request_takes_weaker_backups_before_any_traffic_and_never_stronger_ones() {
    let mut rig = Rig::new(LADDER);
    rig.admit(shared("x A B 6G").priority(5));
    rig.admit(shared("y C D 3G").priority(1));
    rig.admit(on_its_rung("plain M N 4G"));
    rig.events();
    rig.admit(on_its_rung("first M N 3G").priority(3));
    assert_eq!(rig.events(), ["first admitted", "x backup_changed preemption"]);
    rig.refuse(on_its_rung("second M N 5G").priority(3));
    // It shares the 3 Gbit/s of `y`, so it lacks only what `plain` has.
    assert_eq!(rig.admit(shared("second E F 7G").priority(3)), "EF/EMNF");
    assert_eq!(["y", "first", "plain"].map(|name| rig.path(name)), ["CD/CMND", "MN", "down"]);
}

#[test]
fn spare_is_booked_for_as_long_as_it_is_needed_and_a_future_backup_shares_once_it_starts() {
    let mut rig = Rig::new(LADDER);
    rig.admit(shared("x A B 8G").lasting(100));
    rig.admit(shared("y C D 3G").lasting(200));
    rig.refuse(on_its_rung("early M N 3G").during(99, 150));
    rig.refuse(on_its_rung("large M N 8G").during(100, 150));
    rig.admit(on_its_rung("later M N 7G").during(100, 150));
    rig.refuse(shared("z E F 4G").lasting(101));
    rig.admit(shared("z E F 3G").lasting(120));
    rig.refuse(shared("future A B 8G").during(150, 300));
    rig.admit(shared("future A B 7G").during(150, 300));
    rig.wait_until(150);
    assert_eq!(rig.booked("M-N"), ["7G", "0"]);
}

#[test]
fn an_amendment_turns_sharing_on_and_off_and_resizes_in_place() {
    let mut rig = ladder();
    let sharing = |is_shared| move |old: Request| old.ruled(|rules| rules.shared_backup = is_shared);
    assert!(rig.amend("x", sharing(false)).is_err());
    for (size, is_shared, held) in [("10G", true, "10G"), ("4G", false, "10G"), ("4G", true, "6G")] {
        rig.amend("x", move |old| sharing(is_shared)(old.with_traffic(crate::rate(size)))).unwrap();
        assert_eq!((rig.path("x"), rig.booked("M-N").remove(0)), ("AB/AMNB".into(), held.into()));
    }
}

#[test]
fn another_working_route_is_found_if_the_cheapest_leaves_no_backup() {
    let mut policy = Policy::default();
    policy.routing.cost = "metric".parse().unwrap();
    // The shortest path, S A B T, cuts both ways round. One of those has room only as spare for U-V.
    let rows = "S,A,6G A,B,6G B,T,6G A,C,6G C,D,6G D,T,6G S,E,6G E,F,6G F,B,6G U,V,6G U,E,6G F,V,6G";
    let mut rig = Rig::under(rows, policy);
    assert_eq!(rig.admit(shared_by("x U V 6G", Disjoint::Link)), "UV/UEFV");
    rig.refuse("y S T 6G".ruled(|rules| rules.protection = Some(Disjoint::Link)));
    assert_eq!(rig.admit(shared_by("y S T 6G", Disjoint::Link)), "SACDT/SEFBT");
}

/// The links that go down with a node, or with a risk group.
fn links_of(rig: &Rig, kind: Disjoint, failed: &Name) -> BTreeSet<Name> {
    let topology = rig.ledger.network().topology();
    let links = topology.links().map(|(_, link)| link).filter(|link| match kind {
        Disjoint::Link => link.name == *failed,
        Disjoint::Node => [link.from, link.to].iter().any(|&end| topology.node(end).name == *failed),
        Disjoint::Srlg => link.properties.srlgs.contains(failed),
    });
    links.map(|link| link.name.clone()).collect()
}

/// Fails one risk in a copy, and gives how many LSPs were protected against that. The first that happens to each must be
/// a switch to its whole backup.
fn check_failure(rig: &Rig, kind: Disjoint, failed: &Name) -> usize {
    let (links, mut copy) = (links_of(rig, kind, failed), rig.copy());
    match kind {
        Disjoint::Node => drop(copy.set_state(Element::Node(failed.clone()), LinkState::Down, rig.now)),
        _ => copy.set_link_states(
            &Vec::from_iter(links.iter().map(|link| (link.clone(), LinkState::Down))),
            rig.now,
        ),
    }
    assert_eq!(audit(&copy), [""; 0]);
    let is_covered = |old: &Reservation| {
        let (request, is_hit) =
            (old.terms.present(), |route: &Route| old.links(route).any(|link| links.contains(link)));
        (kind == Disjoint::Link || request.protection() == Some(kind))
            && ![&request.source, &request.destination].contains(&failed)
            && old.terms.has_started
            && old.backup.is_some()
            && old.working.as_ref().is_some_and(is_hit)
    };
    let covered = Vec::from_iter(rig.ledger.reservations().filter(|old| is_covered(old)));
    for old in &covered {
        let first = copy.events().iter().find(|event| event.reservation.key() == old.key()).unwrap();
        assert_eq!(
            (first.change, &first.reservation.working),
            (Change::Switched, &old.backup),
            "{kind} {failed}"
        );
    }
    covered.len()
}

#[test]
fn after_any_single_failure_each_lsp_that_is_protected_against_it_has_its_whole_backup() {
    let mut most_at_once = 0;
    for seed in 0..12 {
        println!("seed {seed}");
        let rng = &mut Rng::seed_from_u64(seed);
        let network = random::network(&Vec::from_iter((0..LINKS).map(|_| rng.random())), false);
        let mut rig = Rig {
            ledger: crm_ledger::Ledger::new(network.clone(), random::policy(rng)).unwrap(),
            now: at(0),
        };
        // With many small ones, a failure is worked off a step at a time.
        let (count, unit) = if seed == 0 { (2_500, 8_000) } else { (100, 300_000) };
        for number in 0..count {
            let mut request = random::request(rng, &rig);
            request.key = key(&format!("r{number}"));
            request.sla.traffic = Traffic::Rate(Bandwidth::from_bps(unit * rng.random_range(1..5)));
            request.duration = request.duration.filter(|_| seed > 0);
            request.start = request.start.filter(|_| seed > 0);
            if rng.random_bool(0.8) {
                request = shared_by(request, *Disjoint::ALL.choose(rng).unwrap());
            }
            drop(rig.ledger.reserve(request, Flags::default(), rig.now));
        }
        rig.wait_until(3);
        let mut risks = BTreeSet::new();
        for (_, link) in network.links() {
            risks.extend([(0, &link.name), (1, &network.node(link.from).name)]);
            risks.extend(link.properties.srlgs.iter().map(|group| (2, group)));
        }
        for (kind, failed) in risks {
            most_at_once = most_at_once.max(check_failure(&rig, Disjoint::ALL[kind], failed));
        }
    }
    assert!(most_at_once > 64, "{most_at_once}");
}

/// `y` and `z` run the same risk, so M-N holds 8G until second 100, and 3G from then until 200. `x` shares that.
fn ladder_that_empties() -> Rig {
    let mut rig = Rig::new(LADDER);
    rig.admit(shared("x A B 2G").lasting(300));
    rig.admit(shared("y C D 3G").lasting(200).priority(5));
    rig.admit(shared("z C D 5G").lasting(100));
    rig.admit(on_its_rung("later M N 7G").during(150, 160).priority(0));
    rig.events();
    rig
}

#[test]
fn a_switch_that_lacks_room_only_later_removes_only_the_backup_that_is_there_then() {
    let mut rig = ladder_that_empties();
    rig.set_link("A-B", LinkState::Down);
    assert_eq!(["x", "y", "z"].map(|name| rig.path(name)), ["AMNB", "CD", "CD/CMND"]);
}

#[test]
fn a_request_that_lacks_room_now_and_later_preempts_no_more_backups_than_it_must() {
    for (size, kept) in [("1G", [true, false, true]), ("3G", [false, false, true])] {
        let mut rig = ladder_that_empties();
        rig.admit(on_its_rung(&*format!("new M N {size}")).priority(1));
        assert_eq!(["x", "y", "z"].map(|name| rig.path(name).contains('/')), kept, "{size}");
    }
}
