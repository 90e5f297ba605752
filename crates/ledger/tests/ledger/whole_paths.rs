//! Waypoints, diversity, objectives, and what a path would rather avoid.

use crm_ledger::{Constraints, Diversity, LinkState, Objective, Reason, Request, Waypoint};
use crm_routing::Disjoint;
use crm_topology::units::Span;

use crate::{Extras, Rig, assert_says, at, name, names};

const ROWS: &str = "S,T,9G,9ms,, S,A,9G,1ms,, A,T,9G,1ms,, S,B,9G,2ms,, B,C,9G,2ms,, C,T,9G,2ms,,";

fn apart(line: &str) -> Request {
    line.ruled(|rules| rules.diversity = vec![Diversity::new(name("pair"))])
}

#[test]
fn a_waypoint_holds_through_preemption_and_failure() {
    let mut rig = Rig::new(ROWS);
    assert_eq!(rig.admit("weak S T 9G".via("C")), "SBCT");
    let (reason, text) = rig.refuse("more S T 1G".via("B"));
    assert_eq!(reason, Reason::Bandwidth, "{text}");
    assert_eq!(rig.admit("strong S T 1G".via("B").priority(0)), "SBCT");
    rig.set_link("B-C", LinkState::Down);
    assert_eq!([rig.path("strong"), rig.path("weak")], ["down", "down"]);
    let (reason, text) = rig.refuse("late S T 1G".via("B"));
    assert_eq!(reason, Reason::Constraint);
    assert_says(&text, "every open path breaks via");
}

#[test]
fn a_backup_need_not_pass_the_waypoints_and_the_traffic_returns_to_them() {
    let mut rig = Rig::new(ROWS);
    assert_eq!(
        rig.admit("x S T 1G".via("B C").ruled(|rules| rules.protection = Some(Disjoint::Node))),
        "SBCT/ST"
    );
    let is_off = |rig: &Rig| rig.ledger.get(&name("x").into()).unwrap().is_off_waypoints();
    for state in [LinkState::Down, LinkState::Drained] {
        rig.set_link("B-C", state);
        rig.restart(rig.ledger.network().topology().clone());
        assert!(rig.path("x").starts_with("ST") && is_off(&rig), "{}", rig.path("x"));
        rig.set_link("B-C", LinkState::Up);
        assert!(rig.path("x") == "SBCT/ST" && !is_off(&rig), "{}", rig.path("x"));
    }
    assert_eq!(rig.run(|ledger, now| ledger.reoptimize(&name("x").into(), now)), Ok(false));
    rig.amend("x", |old| old.via("A")).unwrap();
    assert_eq!(rig.path("x"), "SAT/ST");
}

#[test]
fn a_bound_that_waypoints_break_is_the_reason_however_far_it_is_missed() {
    for most in [1, 5] {
        let tight =
            "x S T 1G".via("B").with(|request| request.sla.bounds.latency = Some(Span::from_millis(most)));
        let (reason, text) = Rig::new(ROWS).refuse(tight);
        assert!(reason == Reason::Delay && text.contains("6ms of link delay"), "{text}");
    }
}

#[test]
fn waypoints_that_need_a_loop_are_named() {
    let mut rig = Rig::new("S,A,9G,,, A,B,9G,,, B,T,9G,,, A,X,9G,,,");
    assert_says(&rig.refuse("x S T 1G".via("A X")).1, r#"none passes "X" without passing a node twice"#);
    assert_says(&rig.refuse("x S T 1G".via("B A")).1, "none passes them in that order");
    assert_says(&rig.fault("x S T 1G".via("A B A")), r#"would pass "A" twice"#);
    assert_says(&rig.fault("x S T 1G".via("T B")), r#"would pass "T" twice"#);
    assert_eq!(rig.admit("x S T 1G".via("S B T")), "SABT");
}

#[test]
fn an_objective_decides_admission_and_reoptimisation() {
    let mut rig = Rig::new(ROWS);
    rig.set_link("S-A", LinkState::Down);
    assert_eq!(rig.admit("fast S T 1G".ruled(|rules| rules.objective = Some(Objective::Delay))), "SBCT");
    rig.set_link("S-A", LinkState::Up);
    for has_moved in [true, false] {
        assert_eq!(rig.run(|ledger, now| ledger.reoptimize(&name("fast").into(), now)), Ok(has_moved));
        assert_eq!(rig.path("fast"), "SAT");
    }
}

#[test]
fn a_group_keeps_apart_through_failures_and_restarts_and_is_its_owners_own() {
    let mut rig = Rig::new(ROWS);
    assert_eq!(["one S T 1G", "two T S 1G"].map(|line| rig.admit(apart(line))), ["ST", "TAS"]);
    assert_eq!(rig.admit(apart("other/one S T 1G")), "ST");
    rig.restart(rig.ledger.network().topology().clone());
    rig.set_link("S-T", LinkState::Down);
    assert_eq!(rig.path("one"), "SBCT");
    assert_eq!(rig.refuse(apart("three S T 1G")).0, Reason::Constraint);
}

#[test]
fn requests_that_are_routed_together_leave_each_other_room_and_change_nothing() {
    // The large one fits only on S-T, which the small one would take.
    let mut rig = Rig::new("S,T,9G,,, S,A,5G,,, A,T,5G,,,");
    let requests = ["small S T 4G", "large S T 8G"].map(|line| line.with(|_| {}));
    let routes = rig.ledger.routes_together(&requests, &[], at(0)).unwrap();
    assert_eq!(routes.iter().map(|route| route.links.len()).collect::<Vec<_>>(), [2, 1]);
    assert_eq!(rig.admit("all S T 9G"), "ST");
}

#[test]
fn terms_that_cannot_be_kept_are_faults() {
    let mut rig = Rig::new(ROWS);
    assert_says(&rig.fault("x S T 1G".via("Q")), "via: unknown node");
    let both = |rules: &mut Constraints| {
        (rules.via, rules.exclude_nodes) = (vec![Waypoint::node(name("A"))], names("A"))
    };
    assert_says(&rig.fault("x S T 1G".ruled(both)), "both required and excluded");
    let protected =
        |rules: &mut Constraints| (rules.avoid_nodes, rules.protection) = (names("A"), Some(Disjoint::Link));
    assert_says(&rig.fault("x S T 1G".ruled(protected)), "cannot be combined");

    let mut term = Diversity::new(name("crowd"));
    term.is_strict = false;
    let member = |number: usize| {
        format!("m{number} S T 1k").as_str().ruled(|rules| rules.diversity = vec![term.clone()])
    };
    (0..Diversity::MAX_MEMBERS).for_each(|number| drop(rig.admit(member(number))));
    assert_says(&rig.fault(member(64)), "which is the limit");
}

#[test]
fn a_later_term_changes_the_fingerprint() {
    let fingerprints = ["A", "B"].map(|node| "x S T 1G".via(node).fingerprint());
    assert_ne!(fingerprints[0], fingerprints[1]);
}
