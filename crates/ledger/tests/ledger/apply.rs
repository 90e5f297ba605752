//! Sets of demands.

use crm_ledger::{Actor, Applied, Demand, DemandPlan, DemandSet, Step};
use rand::{RngExt, SeedableRng};

use super::*;

const TWO_WAYS: &str = "A,B,10G,1ms A,C,10G,5ms C,B,10G,5ms";

fn set<R: Extras>(max_parts: u32, requests: impl IntoIterator<Item = R>) -> DemandSet {
    let demand = |request: R| {
        let mut demand = Demand::new(request.with(|_| {}));
        demand.max_parts = max_parts;
        demand
    };
    let mut set = DemandSet::default();
    (set.name, set.demands, set.prunes) =
        (Some("file".into()), requests.into_iter().map(demand).collect(), true);
    set
}

impl Rig {
    fn plan_set(&self, set: &DemandSet) -> DemandPlan {
        self.copy().plan_demands(set, Actor::Owner, self.now, || true).unwrap()
    }

    fn take(&mut self, steps: &[Step]) -> Result<Vec<Vec<Applied>>, Denial> {
        self.run(|ledger, now| {
            let mut plan = None;
            loop {
                match ledger.try_apply(steps, Actor::Owner, plan.as_ref(), now) {
                    Ok(outcome) => return outcome,
                    Err(crm_ledger::Deferred::Search(search)) => plan = Some(search.run()),
                    Err(_) => drop(ledger.upkeep()),
                }
            }
        })
    }

    /// Takes each step by itself, and gives the places of the demands that failed, with the parts that they need.
    fn apply(&mut self, set: &DemandSet) -> Vec<(usize, Option<u32>)> {
        let steps = self.plan_set(set).steps;
        let failed = steps.iter().filter(|step| self.take(std::slice::from_ref(step)).is_err());
        failed.map(|step| (step.demand.unwrap(), step.parts_needed)).collect()
    }

    /// Each reservation as `name rate`, by name.
    fn rates(&self) -> Vec<String> {
        let line = |one: &Arc<crm_ledger::Reservation>| {
            format!("{} {}", one.key().name, one.bandwidth().bps() / 1_000_000)
        };
        let mut lines: Vec<String> = self.ledger.reservations().map(line).collect();
        lines.sort();
        lines
    }
}

#[test]
fn a_set_fits_as_a_whole_where_it_would_not_one_by_one() {
    let lines = ["a A B 4G", "b A B 3G", "c A B 3G", "d A B 3G", "e A B 7G"];
    let mut rig = Rig::new(TWO_WAYS);
    assert_eq!(lines.map(|line| rig.reserve(line).is_ok()), [true, true, true, true, false]);
    let mut rig = Rig::new(TWO_WAYS);
    assert_eq!(rig.apply(&set(1, lines)), []);
    assert!(rig.events().iter().all(|event| event.ends_with("admitted")));
    assert_eq!((rig.apply(&set(1, lines)), rig.events()), (vec![], vec![]));
}

#[test]
fn a_demand_is_split_only_if_it_may_be_and_its_parts_follow_its_rate() {
    let mut rig = Rig::new(TWO_WAYS);
    assert_eq!(rig.apply(&set(1, ["big A B 14G", "huge B A 21G"])), [(1, None), (0, Some(2))]);
    assert_eq!(rig.apply(&set(4, ["big A B 14G", "small B A 9G"])), []);
    assert_eq!(rig.rates(), ["big 7000", "big.part2 7000", "small 9000"]);
    assert_eq!(rig.apply(&set(4, ["big A B 12G", "small B A 13G"])), []);
    assert_eq!(rig.rates(), ["big 6000", "big.part2 6000", "small 10000", "small.part2 3000"]);
    rig.events();
    assert_eq!(rig.apply(&set(4, ["big A B 21G", "small B A 13G"])), [(0, None)]);
    assert_eq!(rig.events(), [""; 0]);
    assert_eq!(
        (rig.apply(&set(4, ["small B A 13G"])), rig.events()),
        (vec![], vec!["big released".into(), "big.part2 released".into()])
    );
}

#[test]
fn parts_are_unequal_where_the_paths_are() {
    let mut rig = Rig::new("A,B,10G A,C,1G C,B,1G");
    assert_eq!(rig.apply(&set(2, ["big A B 10.5G".during(100, 200), "now B A 11G".lasting(50)])), []);
    assert_eq!(rig.rates(), ["big 10000", "big.part2 500", "now 10000", "now.part2 1000"]);
    let mut rig = Rig::new("A,B,3G A,C,1G C,B,1G");
    assert_eq!((rig.apply(&set(8, ["big A B 4G"])), rig.rates().len()), (vec![], 2));
}

#[test]
fn only_what_the_set_booked_is_pruned_also_after_a_restart() {
    let mut rig = Rig::new(TWO_WAYS);
    rig.admit("by-hand A B 1G");
    rig.admit("taken-over A B 1G");
    rig.apply(&set(1, ["kept A B 1G", "dropped A B 1G", "taken-over A B 1G", "shared A B 1G"]));
    let mut other = set(1, ["shared A B 1G"]);
    other.name = Some("other".into());
    rig.apply(&other);
    rig.restart(topology(TWO_WAYS));
    let mut later = set(1, ["kept A B 1G"]);
    later.prunes = false;
    assert_eq!(rig.plan_set(&later).left_over, [key("taken-over"), key("dropped")]);
    rig.apply(&set(1, ["kept A B 1G"]));
    assert_eq!(rig.rates(), ["by-hand 1000", "kept 1000", "shared 1000"]);
}

#[test]
fn steps_that_are_taken_together_are_all_undone_if_one_fails() {
    let mut rig = Rig::new("A,B,10G B,C,10G");
    rig.limit(|limits| limits.quota = "20G".parse().ok());
    let owned = |lines: &[&str]| {
        let mut set = set(1, lines.iter().copied());
        set.owner = Some(name("acme"));
        set
    };
    rig.apply(&owned(&["acme/old A B 5G", "acme/shrinks A B 4G"]));
    rig.admit("weak B A 8G");
    let mut next = owned(&["acme/shrinks A B 1G", "acme/new A B 9G", "acme/last B C 5G"]);
    next.demands.push(Demand::new("acme/strong B A 5G".priority(1)));
    let steps = rig.plan_set(&next).steps;
    rig.admit("rival B C 6G");
    let (before, _) = (rig.rates(), rig.events());
    assert!(matches!(rig.take(&steps), Err(Denial::Refused(_))));
    assert_eq!((rig.rates(), rig.events()), (before, vec![]));
    assert!(rig.reserve("acme/old A B 5G").unwrap().is_repeat);
    rig.release("rival");
    assert_eq!(rig.take(&steps).unwrap().len(), 5);
    assert_eq!(rig.rates(), ["last 5000", "new 9000", "shrinks 1000", "strong 5000", "weak 0"]);
}

#[test]
fn a_reservation_that_is_only_named_like_a_part_is_left_alone() {
    let mut rig = Rig::new(TWO_WAYS);
    rig.apply(&set(2, ["x A B 1G"]));
    rig.admit("x.part2 A B 1G");
    rig.apply(&set(2, ["x A B 1G"]));
    assert_eq!(rig.rates(), ["x 1000", "x.part2 1000"]);
}

#[test]
fn a_new_demand_waits_for_the_routers_of_those_that_were_pruned() {
    let mut policy = Policy::default();
    policy.colors = Some(1..=9);
    let mut rig = Rig::under("A,B,10G", policy);
    rig.apply(&set(1, ["old A B 8G"]));
    let (steps, link) = (
        rig.plan_set(&set(1, ["new A B 8G"])).steps,
        rig.ledger.network().topology().require_link("A-B").unwrap(),
    );
    rig.take(&steps[..1]).unwrap();
    let [none, all] =
        ["0", "8000000000"].map(|bps| crm_topology::units::Bandwidth::from_bps(bps.parse().unwrap()));
    rig.ledger.set_awaiting_removal(link, none, all);
    assert!(rig.ledger.try_apply(&steps[1..], Actor::Owner, None, rig.now).is_err());
    rig.ledger.set_awaiting_removal(link, all, none);
    rig.take(&steps[1..]).unwrap();
    assert_eq!(rig.rates(), ["new 8000"]);
}

#[test]
fn rows_may_name_each_other_and_a_relative_start_is_known_again() {
    let apart = |line: &str, other: &str| {
        line.ruled(|rules| rules.diverse_from = vec![crm_ledger::Diversity::new(name(other))])
    };
    let later = "later A B 1G".lasting(60).with(|request| request.start_delay = Some(Span::from_secs(7_200)));
    let demands = set(
        1,
        [apart("one A B 1G", "two"), apart("two A B 1G", "one"), later, apart("lost A B 1G", "nobody")],
    );
    let mut rig = Rig::new(TWO_WAYS);
    assert_eq!(rig.apply(&demands), [(3, None)]);
    assert_eq!([rig.path("one"), rig.path("two")], ["AB", "ACB"]);
    rig.wait_until(100);
    rig.events();
    assert_eq!((rig.apply(&demands), rig.events()), (vec![(3, None)], vec![]));
}

#[test]
fn a_matrix_that_was_made_from_a_routing_is_booked_whole() {
    // Demands are drawn along random walks until the links of a ring with chords are 95% full.
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(3);
    let rows: Vec<String> =
        (0..8).flat_map(|node| [1, 3].map(|step| format!("n{node},n{},10G", (node + step) % 8))).collect();
    let (mut refused_one_by_one, mut refused) = (0, 0);
    for _ in 0..4 {
        let (mut loads, mut lines) = (std::collections::BTreeMap::new(), Vec::new());
        for number in 0..600 {
            let (from, size) = (random.random_range(0..8), random.random_range(2..40) * 100);
            let via = (from + [1, 3, 5, 7][random.random_range(0..4)]) % 8;
            let to = (via + [0, 1, 3, 5, 7][random.random_range(0..5)]) % 8;
            let hops = [(from, via), (via, to)].into_iter().filter(|(a, b)| a != b);
            if from != to && hops.clone().all(|hop| loads.get(&hop).unwrap_or(&0) + size <= 9_500) {
                hops.for_each(|hop| *loads.entry(hop).or_insert(0) += size);
                lines.push(format!("d{number} n{from} n{to} {size}M"));
            }
        }
        lines.reverse();
        let mut rig = Rig::new(&rows.join(" "));
        refused_one_by_one += lines
            .iter()
            .filter(|line| rig.ledger.reserve(request(line), Flags::default(), at(0)).is_err())
            .count();
        refused += Rig::new(&rows.join(" ")).apply(&set(1, lines.iter().map(String::as_str))).len();
    }
    assert!(refused_one_by_one >= 4 && refused == 0, "{refused_one_by_one} {refused}");
}
