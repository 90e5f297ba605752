//! Moves in the background, off detours and crowded links.

use std::collections::BTreeSet;

use crm_ledger::{Deferred, Ledger, LinkState, Origin, Policy, SignalState, Signaling};
use crm_routing::Disjoint;
use crm_topology::units::{Span, Time};

use crate::{Extras, Rig, at, key, name, names, topology};

const TRIANGLE: &str = "A,B,10M A,C,10M C,B,10M";
const SQUARE: &str = "A,B,100M B,D,100M A,C,100M C,D,100M";

fn policy(rate: Option<f64>) -> Policy {
    let mut policy = Policy::default();
    policy.set_repacking(Some(true), rate);
    policy
}

fn on(line: &str, nodes: &str) -> crm_ledger::Request {
    line.ruled(|rules| rules.path_nodes = names(nodes))
}

impl Rig {
    fn repacking(rows: &str) -> Self {
        Self::under(rows, policy(None))
    }

    /// Runs rounds until repacking is idle, and gives the instants of its moves.
    pub(crate) fn repack(&mut self) -> Vec<Time> {
        let mut moves = Vec::new();
        for _ in 0..10_000 {
            if self.ledger.next_repack() == Time::NEVER {
                return moves;
            }
            self.now = self.now.max(self.ledger.next_repack());
            if self.run(Ledger::repack) {
                moves.push(self.now);
            }
        }
        panic!("repacking never rests");
    }

    /// Books a request while the link from A to B is full, and gives its path.
    fn admit_around(&mut self, request: impl Extras) -> String {
        self.admit(on("filler A B 10M", "A B"));
        self.admit(request)
    }
}

#[test]
fn a_detour_ends_when_the_short_path_has_room() {
    let mut rig = Rig::repacking(TRIANGLE);
    assert_eq!(rig.admit_around("x A B 4M"), "ACB");
    assert_eq!(rig.repack(), []);
    rig.release("filler");
    rig.admit(on("smaller A B 6M", "A B"));
    rig.events();
    assert_eq!(rig.repack().len(), 1);
    assert_eq!((rig.path("x"), rig.events()), ("AB".into(), vec!["x moved repack".into()]));
    assert_eq!(rig.booked("A-C"), rig.booked("C-B"));
}

#[test]
fn nothing_is_repacked_by_default() {
    let mut rig = Rig::new(TRIANGLE);
    rig.admit_around("x A B 4M");
    rig.release("filler");
    assert_eq!(rig.ledger.next_repack(), Time::NEVER);
    assert!(!rig.run(Ledger::repack));
}

#[test]
fn a_detour_may_need_the_room_that_it_has_on_a_shared_link() {
    let mut rig = Rig::repacking("S,A,4M A,B,10M A,C,10M C,B,10M");
    assert_eq!(rig.admit_around("x S B 4M"), "SACB");
    rig.release("filler");
    rig.repack();
    assert_eq!(rig.path("x"), "SAB");
}

#[test]
fn a_transit_link_is_filled_past_four_fifths_only_if_the_detour_is_tighter() {
    for (on_short, on_detour, path) in [("7M", "1M", "ABD"), ("8M", "1M", "ACED"), ("8M", "9M", "ABD")] {
        let mut rig = Rig::repacking("A,B,10M B,D,10M A,C,10M C,E,10M E,D,10M");
        assert_eq!(rig.admit_around("x A D 1M"), "ACED");
        rig.release("filler");
        rig.admit(on(&format!("short A B {on_short}"), "A B"));
        rig.admit(on(&format!("long A C {on_detour}"), "A C"));
        rig.repack();
        assert_eq!(rig.path("x"), path, "with {on_short} and {on_detour}");
    }
}

#[test]
fn moves_keep_to_their_rate_and_a_clock_that_steps_back_does_not_stop_them() {
    let mut rig = Rig::under(TRIANGLE, policy(Some(0.5)));
    rig.wait_until(500);
    rig.admit_around("x0 A B 1M");
    (1..4).for_each(|number| drop(rig.admit(&*format!("x{number} A B 1M"))));
    rig.release("filler");
    assert!(rig.run(Ledger::repack));
    rig.wait_until(0);
    assert!(!rig.run(Ledger::repack));
    assert_eq!(rig.repack(), [at(2), at(4), at(6)]);
}

#[test]
fn detours_are_found_again_after_a_restart_a_repair_and_a_new_link() {
    let mut rig = Rig::repacking(TRIANGLE);
    rig.admit_around("x A B 4M");
    rig.release("filler");
    rig.restart(topology(TRIANGLE));
    rig.repack();
    assert_eq!(rig.path("x"), "AB");

    rig.set_link("A-B", LinkState::Down);
    assert_eq!((rig.repack(), rig.path("x")), (vec![], "ACB".into()));
    rig.set_link("A-B", LinkState::Up);
    rig.repack();
    assert_eq!(rig.path("x"), "AB");

    rig.set_topology("A,C,10M C,B,10M");
    assert_eq!((rig.repack(), rig.path("x")), (vec![], "ACB".into()));
    rig.set_topology(TRIANGLE);
    rig.repack();
    assert_eq!(rig.path("x"), "AB");
}

#[test]
fn terms_that_rule_the_short_path_out_are_kept_and_cost_no_more_searches() {
    let mut rig = Rig::repacking("A,B,10M,9ms A,C,10M,1ms C,B,10M,1ms");
    rig.admit(on("explicit A B 1M", "A C B"));
    rig.admit("excluded A B 1M".ruled(|rules| rules.exclude_links = names("A-B")));
    rig.admit("avoiding A B 1M".ruled(|rules| rules.avoid_links = names("A-B")));
    rig.admit("quick A B 1M".with(|request| request.sla.bounds.latency = Some(Span::from_millis(5))));
    rig.admit("other B A 1M");
    assert_eq!(rig.repack(), []);
    rig.release("other");
    assert_eq!(rig.ledger.next_repack(), Time::NEVER);
}

#[test]
fn an_lsp_with_a_term_on_its_whole_path_returns_too() {
    let mut rig = Rig::repacking("A,B,10M A,C,10M C,B,10M A,D,10M D,B,10M");
    assert_eq!(rig.admit_around("x A B 4M".ruled(|rules| rules.avoid_nodes = names("C"))), "ADB");
    rig.release("filler");
    rig.repack();
    assert_eq!(rig.path("x"), "AB");
}

#[test]
fn a_protected_lsp_returns_with_a_backup() {
    let mut rig = Rig::repacking(TRIANGLE);
    assert_eq!(rig.admit("x A B 4M".ruled(|rules| rules.protection = Some(Disjoint::Link))), "AB/ACB");
    rig.set_link("A-B", LinkState::Down);
    rig.set_link("A-B", LinkState::Up);
    assert_eq!(rig.path("x"), "ACB/AB");
    rig.repack();
    assert_eq!(rig.path("x"), "AB/ACB");
}

#[test]
fn routers_own_lsps_stay() {
    let mut rig = Rig::repacking(TRIANGLE);
    for (line, origin) in [("router:A/a A B 1M", Origin::Reported), ("router:A/b A B 1M", Origin::Delegated)]
    {
        let path = rig.ledger.network().topology().walk("A", ["A-C", "C-B"], "B").unwrap();
        let (request, mut signaling) = (line.with(|request| request.origin = origin), Signaling::default());
        signaling.state = SignalState::Installed;
        rig.run(|ledger, now| ledger.adopt(request, Ok(path), signaling, now)).unwrap();
    }
    assert_eq!(rig.repack(), []);
}

#[test]
fn an_lsp_waits_until_its_router_has_confirmed_its_path() {
    let mut rig = Rig::repacking(TRIANGLE);
    rig.admit_around("x A B 4M");
    rig.release("filler");
    for (state, path) in [(SignalState::Pending, "ACB"), (SignalState::Installed, "AB")] {
        let mut signaling = Signaling::default();
        signaling.state = state;
        rig.run(|ledger, _| ledger.set_signaling(&key("x"), signaling));
        rig.repack();
        assert_eq!(rig.path("x"), path);
    }
}

#[test]
fn an_lsp_never_returns_to_a_path_that_its_router_reported_down() {
    let mut rig = Rig::repacking(TRIANGLE);
    rig.admit("x A B 4M");
    assert!(rig.run(|ledger, _| ledger.detour(&key("x"), &[BTreeSet::from([name("A-B")])])));
    assert_eq!(rig.repack(), []);
    rig.restart(topology(TRIANGLE));
    assert_eq!((rig.repack(), rig.path("x")), (vec![], "ACB".into()));
}

#[test]
fn a_thin_link_is_no_short_cut_and_wide_links_hide_none() {
    let mut rig = Rig::repacking("A,B,10M A,C,100M C,B,100M");
    assert_eq!(rig.admit("x A B 1M"), "ACB");
    assert_eq!(rig.repack(), []);

    let mut rig = Rig::repacking("A,B,10M A,C,10M C,B,10M A,D,100M D,E,100M E,B,100M");
    rig.admit(on("wide A B 100M", "A D E B"));
    assert_eq!(rig.admit_around("x A B 1M"), "ACB");
    ["wide", "filler"].iter().for_each(|name| rig.release(name));
    rig.repack();
    assert_eq!(rig.path("x"), "AB");
}

#[test]
fn what_reoptimize_moved_returns_only_to_a_path_that_it_leaves_no_fuller() {
    let mut rig = Rig::repacking(TRIANGLE);
    assert_eq!(rig.admit("x A B 2M"), "AB");
    rig.admit(on("filler A B 7M", "A B"));
    rig.admit(on("elsewhere B A 10M", "B A"));
    assert!(rig.run(|ledger, now| ledger.reoptimize(&key("x"), now)).unwrap());
    assert_eq!(rig.repack(), []);
    rig.restart(topology(TRIANGLE));
    assert_eq!((rig.repack(), rig.path("x")), (vec![], "ACB".into()));
    rig.release("filler");
    rig.repack();
    assert_eq!(rig.path("x"), "AB");
}

#[test]
fn after_reoptimize_no_other_lsp_raises_the_peak_again() {
    let mut rig = Rig::repacking(TRIANGLE);
    assert_eq!(rig.admit("x A B 2M"), "AB");
    rig.admit(on("filler A B 8M", "A B"));
    assert_eq!(rig.admit("y A B 1M"), "ACB");
    assert!(rig.run(|ledger, now| ledger.reoptimize(&key("x"), now)).unwrap());
    assert_eq!(rig.repack(), []);
    rig.release("x");
    rig.repack();
    assert_eq!(rig.path("y"), "AB");
}

#[test]
fn nor_does_a_way_back_with_a_bandwidth_of_its_own() {
    let mut rig = Rig::repacking(TRIANGLE);
    assert_eq!(rig.admit("x A B 2M"), "AB");
    rig.admit(on("filler A B 8M", "A B"));
    let two_way =
        "y A B 1M".ruled(|rules| (rules.two_way, rules.reverse_bandwidth) = (true, "4M".parse().ok()));
    assert_eq!(rig.admit(two_way), "ACB");
    assert!(rig.run(|ledger, now| ledger.reoptimize(&key("x"), now)).unwrap());
    rig.release("filler");
    rig.admit(on("smaller A B 3M", "A B"));
    // The peak is 50%, and the way back would take this link to 90%.
    rig.admit(on("back B A 5M", "B A"));
    rig.repack();
    assert_eq!(rig.path("y"), "ACB");
}

#[test]
fn an_admission_that_crowds_a_link_moves_an_lsp_to_an_emptier_path_of_its_length() {
    for (rate, path) in [("80M", "ABD"), ("86M", "ACD")] {
        let mut rig = Rig::repacking(SQUARE);
        rig.set_link("A-C", LinkState::Drained);
        assert_eq!(rig.admit("x A D 10M"), "ABD");
        rig.set_link("A-C", LinkState::Up);
        rig.admit(on(&format!("large A B {rate}"), "A B"));
        rig.repack();
        assert_eq!(rig.path("x"), path);
    }
}

#[test]
fn a_search_over_the_budget_goes_to_a_planner_and_an_outdated_plan_is_given_up() {
    for (is_outdated, path) in [(false, "AB"), (true, "ACB")] {
        let mut policy = policy(None);
        policy.writer_steps = 1;
        let mut rig = Rig::under(TRIANGLE, policy);
        rig.admit_around("x A B 4M");
        rig.release("filler");
        let mut round = rig.ledger.begin_repacking(rig.now).unwrap();
        let Err(Deferred::Search(search)) = rig.ledger.repair(&mut round, None, rig.now) else {
            panic!("it was planned on the writer");
        };
        let plan = search.run();
        if is_outdated {
            rig.admit(on("rival A B 7M", "A B"));
        }
        rig.run(|ledger, now| ledger.repair(&mut round, Some(&plan), now)).unwrap();
        assert_eq!(rig.path("x"), path);
    }
}

#[test]
fn no_round_begins_until_a_large_failure_is_rerouted() {
    let mut rig = Rig::repacking("A,B,10M A,C,10M C,B,10M X,Y,10M X,Z,1M Z,Y,1M");
    assert_eq!(rig.admit_around("x A B 1M"), "ACB");
    rig.release("filler");
    rig.set_link("X-Z", LinkState::Down);
    (0..100).for_each(|number| drop(rig.admit(&*format!("r{number} X Y 1k"))));
    rig.set_link("X-Z", LinkState::Up);
    let failed = crm_ledger::Element::Link(name("X-Y"));
    let mut repair = rig.ledger.begin_state(failed, LinkState::Down, rig.now).unwrap();
    while !repair.is_done() {
        assert!(rig.ledger.next_repack() == Time::NEVER && rig.ledger.begin_repacking(rig.now).is_none());
        rig.ledger.repair(&mut repair, None, rig.now).unwrap();
    }
    assert_eq!((rig.repack().len(), rig.path("x")), (1, "AB".into()));
}
