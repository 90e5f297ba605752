//! Commands within a budget: what is deferred, and what each slice costs.

use std::sync::Arc;

use crm_ledger::{
    Actor, Deferred, Denial, Element, Flags, Granted, LinkState, Plan, Policy, Repair, Request,
    TopologyChange, Wait,
};
use crm_routing::Disjoint;

use crate::{Extras, Rig, assert_says, at, key, name, topology};

const SQUARE: &str = "A,B,10M,1ms,, B,D,10M,1ms,, A,C,10M,2ms,, C,D,10M,2ms,,";

type Attempt = Result<Result<Granted, Denial>, Deferred>;

impl Rig {
    /// Every search is too long for its ledger's own thread.
    fn with_no_budget(rows: &str) -> Self {
        let mut policy = Policy::default();
        policy.writer_steps = 1;
        Self::under(rows, policy)
    }

    fn attempt(&mut self, request: &Request, plan: Option<&Plan>) -> Attempt {
        self.ledger.try_reserve(request, Flags::default(), Actor::Owner, plan, self.now)
    }

    /// Gives how many steps it took.
    fn work_off(&mut self, mut repair: Repair) -> usize {
        let (mut steps, mut plan) = (0, None);
        while !repair.is_done() {
            plan = self
                .ledger
                .repair(&mut repair, plan.as_ref(), self.now)
                .err()
                .map(|deferred| planned(Err(deferred)));
            steps += 1;
        }
        self.run(|_, _| steps)
    }

    fn fill(&mut self, count: usize, line: &str, change: impl Fn(Request) -> Request) {
        for number in 0..count {
            let request = change(crate::request(&format!("{}{number} {line}", line.replace(' ', ""))));
            self.ledger.reserve(request, Flags::default(), self.now).unwrap();
        }
        self.events();
    }

    fn begin_topology(&mut self, rows: &str) -> Repair {
        let change = TopologyChange::new(self.ledger.network().clone(), topology(rows), self.ledger.policy());
        self.ledger.begin_topology(change.unwrap(), self.now).unwrap()
    }

    /// How many reservations the healing that is due would search for.
    fn searches_of_healing(&mut self) -> usize {
        let (mut searches, mut plan) = (0, None);
        while let Some(mut repair) = self.ledger.begin_healing() {
            while !repair.is_done() {
                let deferred = self.ledger.repair(&mut repair, plan.as_ref(), self.now).err();
                plan = deferred.map(|deferred| planned(Err(deferred)));
                searches += usize::from(plan.is_some());
            }
        }
        searches
    }
}

#[track_caller]
fn planned(attempt: Attempt) -> Plan {
    match attempt {
        Err(Deferred::Search(search)) => std::thread::spawn(|| search.run()).join().unwrap(),
        other => panic!("no search: {other:?}"),
    }
}

#[track_caller]
fn waits(attempt: Attempt) -> Wait {
    match attempt {
        Err(Deferred::Wait(wait)) => wait,
        other => panic!("no wait: {other:?}"),
    }
}

#[test]
fn a_plan_is_booked_if_it_still_fits_and_made_again_if_not() {
    let mut rig = Rig::with_no_budget(SQUARE);
    let slow = crate::request("slow A D 6M");
    let plan = planned(rig.attempt(&slow, None));
    assert!(rig.ledger.get(&slow.key).is_none());
    let taken = rig.admit("quick A D 6M");
    let again = planned(rig.attempt(&slow, Some(&plan)));
    rig.admit("small A D 1M");
    rig.attempt(&slow, Some(&again)).unwrap().unwrap();
    assert_ne!(rig.path("slow"), taken);
}

#[test]
fn a_request_whose_plans_keep_being_outdated_gets_room_kept_for_it() {
    let mut rig = Rig::with_no_budget(SQUARE);
    let (slow, rival) = (crate::request("slow A D 6M"), crate::request("rival A D 6M"));
    let mut plan = planned(rig.attempt(&slow, None));
    for round in 0..2 {
        // Each rival takes the path that the plan has, and the one before it leaves the other.
        rig.admit(&*format!("r{round} A D 6M"));
        if round > 0 {
            rig.release("r0");
        }
        plan = planned(rig.attempt(&slow, Some(&plan)));
    }
    let rivals_plan = planned(rig.attempt(&rival, None));
    assert_eq!(waits(rig.attempt(&rival, Some(&rivals_plan))), Wait::Headroom);
    rig.attempt(&slow, Some(&plan)).unwrap().unwrap();
    drop(plan);
    assert!(rig.ledger.is_over(Wait::Headroom));
}

#[test]
fn while_expiry_is_behind_only_a_request_that_lacks_room_waits_for_it() {
    let mut rig = Rig::new("A,B,10M,1ms,,");
    rig.fill(9, "A B 1M", |request| request.lasting(5));
    rig.now = at(5);
    assert!(rig.ledger.advance_some(2, rig.now));
    assert_eq!(rig.events().len(), 2);
    rig.attempt(&crate::request("small A B 1M"), None).unwrap().unwrap();
    let large = crate::request("large A B 9M");
    assert_eq!(waits(rig.attempt(&large, None)), Wait::Timers);
    assert_says(&rig.ledger.renew(&key("AB1M8"), None, rig.now).unwrap_err().to_string(), "has expired");
    assert!(!rig.ledger.advance_some(6, rig.now));
    rig.attempt(&large, None).unwrap().unwrap();
}

#[test]
fn the_first_future_request_waits_while_the_calendar_is_made_in_slices() {
    let mut rig = Rig::new("A,B,1G,1ms,, B,C,1G,1ms,, C,D,1G,1ms,,");
    rig.fill(25_000, "A D 40k", |request| request.lasting(100));
    let (early, late) = ("early A D 1G".during(99, 200), "late A D 1G".during(100, 200));
    assert_eq!(waits(rig.attempt(&late, None)), Wait::Calendar);
    rig.ledger.release(&key("AD40k7"), rig.now).unwrap();
    while rig.ledger.upkeep() {}
    assert!(rig.ledger.is_over(Wait::Calendar));
    assert_says(&rig.attempt(&early, None).unwrap().unwrap_err().to_string(), "has 40 kbit/s free");
    rig.attempt(&late, None).unwrap().unwrap();
}

#[test]
fn a_large_failure_moves_one_reservation_a_step_and_the_highest_priority_first() {
    let mut rig = Rig::new("A,B,10M,1ms,, A,C,1M,1ms,, C,B,1M,1ms,,");
    rig.set_link("A-C", LinkState::Down);
    rig.fill(150, "A B 10k", |request| request);
    rig.fill(20, "A B 20k", |request| request.priority(3));
    rig.set_link("A-C", LinkState::Up);
    let mut repair = rig.ledger.begin_state(Element::Link(name("A-B")), LinkState::Down, rig.now).unwrap();
    assert_eq!(rig.events(), [""; 0]);
    rig.ledger.repair(&mut repair, None, rig.now).unwrap();
    assert_eq!(rig.events(), ["AB20k0 moved failure"]);
    rig.ledger.release(&key("AB10k0"), rig.now).unwrap();

    let records = rig.records();
    rig.work_off(repair);
    let paths = |rig: &Rig| Vec::from_iter(rig.ledger.reservations().map(|held| rig.path(&held.key().name)));
    // The detour has room for all of the high priority, and for the oldest 60 of the others.
    let expected = [vec!["ACB"; 60], vec!["down"; 89], vec!["ACB"; 20]].concat();
    assert_eq!(paths(&rig), expected);
    let network = rig.ledger.network().topology().clone();
    rig.ledger = crm_ledger::Ledger::recover(network, Policy::default(), records, rig.now).unwrap();
    assert_eq!(paths(&rig), expected, "a restart takes the repair up");
}

#[test]
fn victims_whose_searches_are_put_off_are_down_until_their_repair() {
    let mut rig = Rig::with_no_budget("A,B,10M,1ms,, A,C,7M,1ms,, C,B,7M,1ms,,");
    rig.set_link("A-C", LinkState::Down);
    rig.fill(3, "A B 3M", |request| request);
    rig.set_link("A-C", LinkState::Up);
    let strong = "strong A B 10M".priority(0);
    let plan = planned(rig.attempt(&strong, None));
    assert_eq!(rig.attempt(&strong, Some(&plan)).unwrap().unwrap().preempted.len(), 3);
    // The first victim uses the budget up.
    assert_eq!(rig.events()[2..], ["AB3M1 down preemption", "AB3M2 down preemption"]);
    let repair = rig.ledger.take_repair().unwrap();
    rig.work_off(repair);
    assert!(rig.events().ends_with(&["AB3M1 restored".into(), "AB3M2 updated".into()]));
    assert_says(rig.ledger.get(&key("AB3M2")).unwrap().terms.trouble.as_ref().unwrap(), "it needs 3 Mbit/s");
}

#[test]
fn what_cannot_be_healed_is_searched_for_again_only_when_something_could_help_it() {
    let mut rig =
        Rig::with_no_budget("A,B,10M,1ms,, A,C,10M,1ms,, C,B,10M,1ms,, B,D,10M,1ms,, C,E,10M,1ms,,");
    rig.admit("guarded C B 1k".ruled(|rules| rules.protection = Some(Disjoint::Link)));
    rig.admit("x A B 6M");
    for line in ["large A C 5M", "small A C 1M", "elsewhere B D 1M"] {
        rig.admit(line);
    }
    rig.set_link("A-B", LinkState::Down);
    assert_eq!([rig.path("x"), rig.path("guarded")], ["down", "CB"]);
    let mut searches_after = |released| {
        rig.ledger.release(&key(released), rig.now).unwrap();
        rig.searches_of_healing()
    };
    assert_eq!(["elsewhere", "small", "large"].map(&mut searches_after), [0, 0, 1]);
    assert_eq!(rig.path("x"), "ACB");
    rig.set_link("A-B", LinkState::Up);
    assert_eq!(rig.path("guarded"), "CB/CAB");
}

#[test]
fn a_change_of_topology_touches_only_the_reservations_on_the_links_that_it_changes() {
    let mut rig = Rig::new("A,B,10M,1ms,, B,C,10M,1ms,,");
    rig.fill(200, "A B 10k", |request| request);
    rig.fill(100, "B C 50k", |request| request);
    let untouched = rig.ledger.get(&key("AB10k0")).unwrap().clone();

    let repair = rig.begin_topology("X,A,10M,1ms,, B,C,10M,1ms,, A,B,10M,1ms,,");
    assert_eq!((rig.work_off(repair), rig.events()), (1, vec![]));
    assert_eq!([rig.booked("A-B"), rig.booked("B-C")], [["2M", "0"], ["5M", "0"]]);

    let repair = rig.begin_topology("B,C,4M,1ms,, A,B,10M,1ms,,");
    rig.attempt(&crate::request("beside A B 1M"), None).unwrap().unwrap();
    assert_eq!(waits(rig.attempt(&crate::request("across B C 1M"), None)), Wait::Rebooking);
    rig.work_off(repair);
    assert_eq!([rig.path("BC50k79"), rig.path("BC50k80")], ["BC", "down"]);
    assert!(Arc::ptr_eq(&untouched, rig.ledger.get(untouched.key()).unwrap()));
    rig.release("AB10k0");
    assert_eq!([rig.booked("A-B"), rig.booked("B-C")], [["2.99M", "0"], ["4M", "0"]]);
}

#[test]
fn earlier_topologies_are_freed_once_several_have_piled_up() {
    let mut rig = Rig::new("A,B,10M,1ms,,");
    rig.admit("x A B 1M");
    let first = Arc::downgrade(rig.ledger.network().topology());
    for round in 0..6 {
        let repair = rig.begin_topology(&format!("A,B,10M,1ms,, B,N{round},1M,1ms,,"));
        rig.work_off(repair);
        rig.admit(&*format!("y{round} A B 1k"));
        while rig.ledger.upkeep() {}
        rig.events();
    }
    assert_eq!(first.strong_count(), 0);
}

#[test]
fn a_drain_of_a_link_that_has_just_been_edited_misses_none_of_its_reservations() {
    let mut rig = Rig::new(SQUARE);
    rig.set_link("A-C", LinkState::Down);
    rig.fill(100, "A D 10k", |request| request);
    rig.set_link("A-C", LinkState::Up);
    let edit = rig.begin_topology(&SQUARE.replace("A,B,10M", "A,B,9M"));
    let mut drain = rig.ledger.begin_state(Element::Link(name("A-B")), LinkState::Drained, rig.now).unwrap();
    assert!(matches!(rig.ledger.repair(&mut drain, None, rig.now), Err(Deferred::Wait(Wait::Rebooking))));
    rig.work_off(edit);
    rig.work_off(drain);
    assert_eq!([rig.booked("A-B"), rig.booked("A-C")], [["0", "0"], ["1M", "0"]]);
}

#[test]
fn a_plan_for_a_reservation_that_is_down_outlives_its_renewal() {
    let mut rig = Rig::with_no_budget(SQUARE);
    rig.admit("x A D 6M".ruled(|rules| rules.exclude_links = vec![name("A-B")]));
    rig.set_link("A-C", LinkState::Down);
    let mut repair = rig.ledger.begin_state(Element::Link(name("A-C")), LinkState::Up, rig.now).unwrap();
    let (mut plan, mut searches) = (None, 0);
    while !repair.is_done() {
        plan = rig
            .ledger
            .repair(&mut repair, plan.as_ref(), rig.now)
            .err()
            .map(|deferred| planned(Err(deferred)));
        searches += usize::from(plan.is_some());
        assert!(searches <= 1);
        rig.ledger.renew(&key("x"), None, rig.now).unwrap();
    }
    assert_eq!((searches, &*rig.path("x")), (1, "ACD"));
}

#[test]
fn a_backup_is_booked_from_a_plan_although_a_router_overcommits_the_working_path() {
    let mut rig = Rig::with_no_budget(SQUARE);
    rig.admit("x A D 6M".ruled(|rules| rules.protection = Some(Disjoint::Link)));
    rig.set_link("A-C", LinkState::Down);
    let path = rig.ledger.shortest_path(&name("A"), &name("B")).unwrap();
    let reported = "theirs A B 9M".with(|request| request.origin = crm_ledger::Origin::Reported);
    rig.ledger.adopt(reported, Ok(path), Default::default(), rig.now).unwrap();
    let repair = rig.ledger.begin_state(Element::Link(name("A-C")), LinkState::Up, rig.now).unwrap();
    assert!(rig.work_off(repair) < 5);
    assert_eq!(rig.path("x"), "ABD/ACD");
}

#[test]
fn a_scheduled_reservation_that_is_down_preempts_as_soon_as_it_starts() {
    let mut rig = Rig::new("A,B,10M,1ms,, A,C,10M,1ms,, C,B,10M,1ms,,");
    rig.admit("high A B 6M".priority(0).during(10, 20));
    rig.admit("low A C 6M");
    rig.set_topology("A,C,10M,1ms,, C,B,10M,1ms,,");
    assert_eq!(rig.path("high"), "down");
    rig.wait_until(10);
    assert_eq!([rig.path("high"), rig.path("low")], ["ACB", "down"]);
}

/// `guarded` is older than the others and has a higher priority. Its only other backup takes A-C, as their only detour does.
fn one_detour_for_a_backup_and_for_traffic() -> Rig {
    let mut rig = Rig::new("A,B,10M,1ms,, A,C,1M,1ms,, C,B,1M,1ms,, A,D,1M,1ms,, C,D,1M,1ms,,");
    let protected = |rules: &mut crm_ledger::Constraints| rules.protection = Some(Disjoint::Link);
    rig.admit("guarded A D 1M".ruled(protected).priority(3));
    rig.set_link("A-C", LinkState::Down);
    assert_eq!(rig.path("guarded"), "AD/ABCD");
    rig.fill(100, "A B 10k", |request| request);
    rig
}

fn count_down(rig: &Rig) -> usize {
    rig.ledger.reservations().filter(|held| held.working.is_none()).count()
}

#[test]
fn no_sweep_gives_a_backup_the_room_that_traffic_is_yet_to_be_rerouted_into() {
    let mut rig = one_detour_for_a_backup_and_for_traffic();
    rig.set_link("A-C", LinkState::Up);
    let mut repair = rig.ledger.begin_state(Element::Link(name("A-B")), LinkState::Down, rig.now).unwrap();
    assert!(rig.ledger.begin_healing().is_none());
    rig.ledger.repair(&mut repair, None, rig.now).unwrap();
    assert_eq!(rig.path("guarded"), "AD");
    assert!(rig.ledger.begin_healing().is_none());
    let mut other = rig.ledger.begin_state(Element::Link(name("C-D")), LinkState::Up, rig.now).unwrap();
    while !other.is_done() {
        rig.ledger.repair(&mut other, None, rig.now).unwrap();
    }
    rig.work_off(repair);
    assert_eq!((count_down(&rig), rig.path("guarded")), (0, "AD".into()));

    (0..100).for_each(|number| rig.release(&format!("AB10k{number}")));
    assert_eq!(rig.path("guarded"), "AD/ACD");
}

#[test]
fn room_that_returns_goes_to_lsps_that_are_down_before_it_goes_to_backups() {
    let mut rig = one_detour_for_a_backup_and_for_traffic();
    rig.set_link("A-B", LinkState::Down);
    assert_eq!((count_down(&rig), rig.path("guarded")), (100, "AD".into()));
    rig.set_link("A-C", LinkState::Up);
    assert_eq!((count_down(&rig), rig.path("guarded")), (0, "AD".into()));
}

#[test]
fn no_sweep_begins_while_victims_wait_for_their_repair() {
    let mut rig = Rig::with_no_budget("A,B,10M,1ms,, A,C,9M,1ms,, C,B,9M,1ms,,");
    rig.set_link("A-C", LinkState::Down);
    rig.fill(3, "A B 3M", |request| request);
    rig.set_link("A-C", LinkState::Up);
    let strong = "strong A B 10M".priority(0);
    let plan = planned(rig.attempt(&strong, None));
    rig.attempt(&strong, Some(&plan)).unwrap().unwrap();
    assert!(count_down(&rig) > 0 && rig.ledger.begin_healing().is_none());
    let repair = rig.ledger.take_repair().unwrap();
    assert!(rig.ledger.begin_healing().is_none());
    rig.work_off(repair);
    assert_eq!(count_down(&rig), 0);
}
