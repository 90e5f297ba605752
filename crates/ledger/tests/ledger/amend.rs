//! Changing any terms of a reservation.

use crm_ledger::{Denial, Flags, NewEnd, State};
use crm_routing::Disjoint;
use crm_topology::units::Span;

use crate::{Extras, Rig, amendment, assert_says, at, key, names, rate};

const TRIANGLE: &str = "A,B,10M,9ms,, A,C,10M,1ms,, C,B,10M,1ms,,";

#[test]
fn it_stays_on_its_path_while_that_suits_the_new_terms_and_otherwise_moves() {
    let mut rig = Rig::new(TRIANGLE);
    assert_eq!(rig.admit("x A B 8M"), "AB");
    let within = |millis| {
        move |old: crm_ledger::Request| {
            old.with(|new| new.sla.bounds.latency = Some(Span::from_millis(millis)))
        }
    };
    for (millis, path) in [(9, "AB"), (8, "ACB"), (50, "ACB")] {
        rig.amend("x", within(millis)).unwrap();
        assert_eq!(rig.path("x"), path);
    }
    for (protection, path) in
        [(Some(Disjoint::Link), "ACB/AB"), (Some(Disjoint::Node), "ACB/AB"), (None, "ACB")]
    {
        rig.amend("x", move |old| old.ruled(|rules| rules.protection = protection)).unwrap();
        assert_eq!(rig.path("x"), path);
    }
    rig.amend("x", |old| old.ruled(|rules| (rules.exclude_nodes, rules.two_way) = (names("C"), true)))
        .unwrap();
    assert_eq!((rig.path("x"), rig.booked("A-B")), ("AB".into(), vec!["8M".into(), "8M".into()]));
}

#[test]
fn a_refused_amendment_changes_nothing_and_has_a_counter_offer() {
    let mut rig = Rig::new(TRIANGLE);
    rig.admit("x A B 8M");
    let before = rig.records();
    let larger = rig.amend("x", |old| old.priority(1).with(|new| new.sla.traffic = rate("11M")));
    let Err(Denial::Refused(refusal)) = larger else { panic!() };
    assert_eq!(refusal.offer.bandwidth, "10M".parse().ok());
    rig.admit("rival A C 5M");
    rig.admit("other C B 5M");
    assert!(rig.amend("x", |old| old.ruled(|rules| rules.protection = Some(Disjoint::Link))).is_err());
    assert!(rig.records().reservations.contains(&before.reservations[0]));
}

#[test]
fn the_first_request_and_the_present_terms_are_both_safe_to_repeat() {
    let mut rig = Rig::new(TRIANGLE);
    let first = || "x A B 1M".with(|request| request.start_delay = Some(Span::from_secs(100)));
    rig.admit(first());
    rig.amend("x", |old| old.priority(2)).unwrap();
    rig.wait_until(7);
    for again in [first(), first().priority(2)] {
        let granted = rig.reserve(again).unwrap();
        assert_eq!((granted.is_repeat, granted.reservation.start()), (true, at(100)));
    }
    assert_says(&rig.fault(first().priority(3)), "differs in setup_priority");
    rig.release("x");
    assert_says(&rig.fault(first()), "late retry");
}

#[test]
fn a_stale_revision_changes_nothing() {
    let mut rig = Rig::new(TRIANGLE);
    rig.admit("x A B 1M");
    let mut change = amendment(|old| old.priority(1));
    change.revision = Some(1);
    let mut amend = || rig.run(|ledger, now| ledger.amend(&key("x"), &change, Flags::default(), now));
    assert_eq!(amend().unwrap().reservation.terms.revision, 2);
    assert_says(&amend().unwrap_err().to_string(), "at revision 2, not 1");
}

#[test]
fn a_new_start_takes_the_end_along_and_must_have_room() {
    let mut rig = Rig::new("A,B,10M,1ms,,");
    rig.admit("x A B 8M".during(100, 110));
    rig.admit("rival A B 8M".during(200, 210));
    let from = |second| move |old: crm_ledger::Request| old.with(|new| new.start = Some(at(second)));
    assert!(rig.amend("x", from(191)).is_err());
    assert_eq!(rig.amend("x", from(190)).unwrap().reservation.terms.end, at(200));
    let started = rig.amend("x", from(0)).unwrap().reservation;
    assert_eq!((started.state(), started.terms.end), (State::Active, at(10)));
    assert_says(&rig.amend("x", from(50)).unwrap_err().to_string(), "has started");
    let mut longer = amendment(|old| old);
    for (end, fits) in
        [(NewEnd::Never, false), (NewEnd::At(at(200)), true), (NewEnd::After(Span::from_secs(201)), false)]
    {
        longer.end = end;
        assert_eq!(
            rig.run(|ledger, now| ledger.amend(&key("x"), &longer, Flags::default(), now)).is_ok(),
            fits
        );
    }
}

#[test]
fn a_change_of_class_counts_against_the_quota_of_the_new_class() {
    let mut rig = Rig::new(TRIANGLE);
    rig.limit(|limits| limits.class_quotas[0] = "3M".parse().ok());
    rig.admit("acme/voice A B 2M".class("EF"));
    rig.admit("acme/data A B 2M");
    assert_says(
        &rig.fault("acme/more A B 2M".class("EF")),
        "1 Mbit/s is left of this tenant's quota of 3 Mbit/s for that class",
    );
    assert!(rig.amend("acme/data", |old| old.class("EF")).is_err());
    rig.amend("acme/voice", |old| old.class("BE")).unwrap();
    rig.amend("acme/data", |old| old.class("EF")).unwrap();
}
