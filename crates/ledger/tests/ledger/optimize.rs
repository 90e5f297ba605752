//! Re-optimising the whole network.

use crm_ledger::{NotMoved, Optimization, OptimizationLimits, Origin};
use crm_routing::Disjoint;
use crm_topology::LinkId;
use crm_topology::units::Bandwidth;
use rand::{RngExt, SeedableRng};

use super::*;

/// Three ways from A to B: direct, by C, and the slow one by D.
const THREE_WAYS: &str = "A,B,10G,1ms A,C,10G,1ms C,B,10G,1ms A,D,10G,9ms D,B,10G,9ms";

/// Books each request on A-B, as it would be after an outage of the other ways.
fn crowded(requests: impl IntoIterator<Item = impl Extras>) -> Rig {
    let mut rig = Rig::new(THREE_WAYS);
    let set = |rig: &mut Rig, state| ["A-C", "A-D"].map(|link| rig.set_link(link, state));
    set(&mut rig, LinkState::Down);
    requests.into_iter().for_each(|request| assert_eq!(rig.admit(request), "AB"));
    set(&mut rig, LinkState::Up);
    rig
}

impl Rig {
    fn plan(&self, change: impl FnOnce(&mut OptimizationLimits)) -> Optimization {
        let mut limits = OptimizationLimits::default();
        change(&mut limits);
        self.copy().optimize(limits, self.now)
    }

    /// Plans on a copy and then makes each move, with an audit after each.
    fn optimize(&mut self, change: impl FnOnce(&mut OptimizationLimits)) -> Optimization {
        let plan = self.plan(change);
        for planned in &plan.moves {
            assert_eq!(self.run(|ledger, now| ledger.make_move(planned, plan.peak_between, now)), Ok(()));
        }
        assert_eq!(self.peak(), plan.peak_after);
        plan
    }

    fn peak(&self) -> f64 {
        let shares = self.ledger.booked().iter().zip(0..);
        let share = |(booked, link): (&Bandwidth, u32)| {
            booked.as_f64() / self.ledger.network().reservable(LinkId(link)).as_f64()
        };
        shares.map(share).fold(0.0, f64::max)
    }
}

fn figures(plan: &Optimization) -> (usize, [u32; 3]) {
    let percent = |share: f64| (100.0 * share).round() as u32;
    (plan.moves.len(), [plan.peak_before, plan.peak_after, plan.lower_bound].map(percent))
}

#[test]
fn the_largest_move_and_a_second_run_moves_nothing() {
    let mut rig = crowded(["a A B 3G", "b A B 3G", "c A B 1G", "d A B 1G", "e A B 1G"]);
    assert_eq!(figures(&rig.optimize(|_| {})), (2, [90, 30, 30]));
    assert_eq!(["c", "d", "e"].map(|name| rig.path(name)), ["AB"; 3]);
    assert_eq!(figures(&rig.optimize(|_| {})), (0, [30, 30, 30]));
}

#[test]
fn a_budget_goes_where_it_helps_most_and_a_target_ends_the_search() {
    let rig = crowded(["a A B 1G", "b A B 4G", "c A B 2G", "d A B 1G", "e A B 1G"]);
    assert_eq!(figures(&rig.plan(|limits| limits.max_moves = Some(1))), (1, [90, 50, 40]));
    let mut rig = crowded([
        "a A B 4G".ruled(|rules| rules.objective = Some(crm_ledger::Objective::Hops)),
        request("b A B 1G"),
    ]);
    assert_eq!(figures(&rig.optimize(|limits| limits.target = "50%".parse().ok())), (0, [50, 50, 40]));
}

#[test]
fn many_moves_are_made_where_they_are_worth_it() {
    let lines: Vec<String> = (0..90).map(|number| format!("l{number} A B 100M")).collect();
    let mut rig = crowded(lines.iter().map(String::as_str));
    assert_eq!(figures(&rig.optimize(|_| {})), (60, [90, 30, 30]));
}

#[test]
fn bounds_explicit_paths_and_later_bookings_hold() {
    let quick = |line: &str| line.with(|request| request.sla.bounds.latency = "5ms".parse().ok());
    let mut rig = crowded([
        quick("a A B 3G"),
        quick("b A B 3G"),
        "fixed A B 3G".ruled(|rules| rules.path_nodes = names("A B")),
    ]);
    rig.admit("event C B 5G".during(100, 200).ruled(|rules| rules.path_nodes = names("C B")));
    assert_eq!(figures(&rig.optimize(|_| {})), (1, [90, 60, 30]));
    let mut paths = ["a", "b", "fixed", "event"].map(|name| rig.path(name));
    paths[..2].sort();
    assert_eq!(paths, ["AB", "ACB", "AB", "CB"]);
}

#[test]
fn a_routers_lsp_stays() {
    let theirs = |line: &str| line.with(|request| request.origin = Origin::Delegated);
    let mut rig = crowded([theirs("a A B 4G"), theirs("b A B 4G"), request("c A B 1G")]);
    assert_eq!(figures(&rig.optimize(|_| {})), (1, [90, 80, 80]));
}

#[test]
fn a_move_waits_for_the_one_that_makes_its_room() {
    // The large LSP fits on the 20G way only after the other has left that for the way which is too slow for it.
    let mut rig = Rig::new("A,B,10G,1ms A,C,20G,1ms C,B,20G,1ms A,D,30G,9ms D,B,30G,9ms");
    rig.set_link("A-D", LinkState::Drained);
    assert_eq!(rig.admit("other A B 15G"), "ACB");
    assert_eq!(
        rig.admit("large A B 10G".with(|request| request.sla.bounds.latency = "5ms".parse().ok())),
        "AB"
    );
    rig.set_link("A-D", LinkState::Up);
    let plan = rig.plan(|_| {});
    assert_eq!(figures(&plan), (2, [100, 50, 50]));
    let make =
        |rig: &mut Rig, number: usize| rig.run(|ledger, now| ledger.make_move(&plan.moves[number], 1.0, now));
    assert_eq!(make(&mut rig, 1), Err(NotMoved::Blocked));
    assert_eq!(make(&mut rig, 0), Ok(()));

    let (left, still_there) =
        (rig.ledger.network().topology().require_link("A-C").unwrap(), "15G".parse().unwrap());
    rig.ledger.set_awaiting_removal(left, Bandwidth::ZERO, still_there);
    assert_eq!(make(&mut rig, 1), Err(NotMoved::AwaitingRemoval));
    rig.ledger.set_awaiting_removal(left, still_there, Bandwidth::ZERO);
    assert_eq!([make(&mut rig, 1), make(&mut rig, 1)], [Ok(()), Err(NotMoved::Outdated)]);
}

#[test]
fn lsps_leave_a_drained_link_and_a_needless_detour() {
    let mut rig = Rig::new(&format!("{THREE_WAYS} B,E,10G"));
    rig.admit("peak B E 9G");
    rig.set_link("A-B", LinkState::Down);
    assert_ne!(rig.admit("a A B 1G"), "AB");
    rig.set_link("A-B", LinkState::Up);
    assert_eq!((figures(&rig.optimize(|_| {})), &*rig.path("a")), ((1, [90, 90, 90]), "AB"));
    let set = |rig: &mut Rig, links: &[&str], state| {
        links.iter().flat_map(|link| rig.set_link(link, state)).count()
    };
    assert_eq!(set(&mut rig, &["A-C", "A-D", "A-B"], LinkState::Drained), 1);
    set(&mut rig, &["A-C"], LinkState::Up);
    rig.optimize(|_| {});
    assert_eq!(rig.path("a"), "ACB");
}

/// The least peak of LSPs of these sizes on parallel ways of these capacities.
fn least_peak(sizes: &[u32], loads: &mut [u32], capacities: &[u32]) -> f64 {
    let Some((size, rest)) = sizes.split_first() else {
        return loads
            .iter()
            .zip(capacities)
            .map(|(&load, &most)| f64::from(load) / f64::from(most))
            .fold(0.0, f64::max);
    };
    let mut least = f64::INFINITY;
    for way in 0..loads.len() {
        loads[way] += size;
        least = least.min(least_peak(rest, loads, capacities));
        loads[way] -= size;
    }
    least
}

#[test]
fn the_bound_is_under_brute_force_and_the_peak_close_over_it() {
    let (mut random, mut gaps) = (rand_pcg::Pcg64Mcg::seed_from_u64(1), 0.0);
    for _ in 0..20 {
        let capacities = [(); 3].map(|()| random.random_range(40..100));
        let [b, c, d] = capacities;
        let mut rig = Rig::new(&format!("A,B,{b}G A,C,{c}G C,B,{c}G A,D,{d}G D,B,{d}G"));
        let sizes = [(); 8].map(|()| random.random_range(1..16));
        (0..).zip(sizes).for_each(|(number, size)| drop(rig.admit(&*format!("l{number} A B {size}G"))));
        let (plan, least) = (rig.optimize(|_| {}), least_peak(&sizes, &mut [0; 3], &capacities));
        let split = f64::from(sizes.iter().sum::<u32>()) / f64::from(b + c + d);
        assert!(0.998 * split <= plan.lower_bound && plan.lower_bound <= least + 1e-9, "{plan:?}");
        gaps += plan.peak_after / least - 1.0;
    }
    assert!(gaps / 20.0 < 0.01, "{gaps}");
}

#[test]
fn every_kind_of_reservation_passes_the_audit_after_each_move() {
    let (mut random, mut lowered) = (rand_pcg::Pcg64Mcg::seed_from_u64(2), 0);
    for _ in 0..10 {
        let mut rig = Rig::new(
            "A,B,10G,1ms B,C,10G,2ms C,D,10G,1ms D,E,10G,3ms E,A,10G,1ms A,C,5G,4ms B,D,10G,1ms B,E,20G,2ms",
        );
        rig.set_link("B-E", LinkState::Drained);
        for number in 0..40 {
            let from = random.random_range(0..5);
            let [from, to] =
                [from, (from + random.random_range(1..5)) % 5].map(|node| char::from(b'A' + node));
            let asked = request(&format!("l{number} {from} {to} {}M", random.random_range(100..1_500)));
            let _ = rig.reserve(match random.random_range(0..8) {
                0 => asked.ruled(|rules| rules.two_way = true),
                1 => asked.ruled(|rules| rules.protection = Some(Disjoint::Node)),
                2 => asked.during(100, 200),
                3 => asked.lasting(150),
                4 => asked.with(|request| {
                    request.sla.traffic =
                        Traffic::Calls { count: 9_000, codec: Default::default(), silence_suppression: true };
                    request.sla.bounds.latency = "25ms".parse().ok();
                }),
                _ => asked,
            });
        }
        rig.set_link("B-E", LinkState::Up);
        let plan = rig.optimize(|_| {});
        assert!(plan.lower_bound <= plan.peak_after && plan.peak_after <= plan.peak_before);
        lowered += usize::from(plan.peak_after < 0.95 * plan.peak_before);
    }
    assert!(lowered >= 8, "{lowered}");
}
