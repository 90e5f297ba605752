//! Outages, later bookings and maintenance windows take only the time that they must.

use crm_ledger::{LinkState, Reason};
use crm_routing::Disjoint;

use crate::{Extras, Rig, assert_says, key, maintenance, name, names};

const TRIANGLE: &str = "A,B,10M,1ms,, A,C,10M,1ms,, C,B,10M,1ms,,";
const CHAIN: &str = "A,B,10M,1ms,, B,C,10M,1ms,,";
const DAY: u64 = 86_400;

/// `live` has lost A-B, and taken the room that `event` has from day 300.
fn sharing_the_detour(live: impl Extras) -> Rig {
    let mut rig = Rig::new(TRIANGLE);
    assert_eq!(rig.admit(live), "AB");
    assert_eq!(rig.admit("event A B 8M".during(300 * DAY, 301 * DAY)), "ACB");
    rig.set_link("A-B", LinkState::Down);
    assert_eq!([rig.path("live"), rig.path("event")], ["ACB", "ACB"]);
    assert_eq!(rig.conflict("live"), Some((300 * DAY, "a later booking has the room on its path".into())));
    rig
}

#[test]
fn a_later_booking_does_not_keep_a_live_lsp_down_and_it_moves_off_when_it_can() {
    let mut rig = sharing_the_detour("live A B 8M");
    rig.restart(rig.ledger.network().topology().clone());
    rig.set_link("A-B", LinkState::Up);
    assert_eq!((rig.path("live"), rig.conflict("live")), ("AB".into(), None));

    let mut rig = sharing_the_detour("live A B 8M");
    rig.release("event");
    assert_eq!((rig.path("live"), rig.conflict("live")), ("ACB".into(), None));
}

#[test]
fn when_the_conflict_comes_the_booking_keeps_its_room_unless_it_is_weaker() {
    for (priority, paths) in [(7, ["down", "ACB"]), (0, ["ACB", "down"])] {
        for restarts in [false, true] {
            let mut rig = sharing_the_detour("live A B 8M".priority(priority));
            rig.now = crate::at(300 * DAY);
            if restarts {
                rig.restart(rig.ledger.network().topology().clone());
            }
            rig.wait_until(300 * DAY);
            assert_eq!([rig.path("live"), rig.path("event")], paths);
            rig.wait_until(301 * DAY);
            assert_eq!((rig.path("live"), rig.conflict("live")), ("ACB".into(), None));
        }
    }
}

#[test]
fn an_outage_today_leaves_a_later_booking_its_room() {
    let mut rig = Rig::new(CHAIN);
    rig.admit("first A C 8M".during(900 * DAY, 901 * DAY));
    rig.set_link("B-C", LinkState::Down);
    assert_eq!(rig.conflict("first"), Some((900 * DAY, "link \"B-C\" is down".into())));
    assert_eq!(rig.refuse("second A B 8M".during(900 * DAY, 901 * DAY)).0, Reason::Bandwidth);
    rig.set_link("B-C", LinkState::Up);
    assert_eq!((rig.path("first"), rig.conflict("first")), ("ABC".into(), None));
    rig.set_link("B-C", LinkState::Down);
    rig.wait_until(900 * DAY);
    assert_eq!(rig.path("first"), "down");
}

#[test]
fn a_booking_on_a_link_that_stays_down_moves_a_day_before_its_start() {
    let mut rig = Rig::new(TRIANGLE);
    rig.admit("x A B 8M".during(9 * DAY, 10 * DAY));
    rig.set_link("A-B", LinkState::Down);
    for (second, path) in [(8 * DAY - 1, "AB"), (8 * DAY, "ACB")] {
        rig.wait_until(second);
        assert_eq!(rig.path("x"), path);
    }
}

#[test]
fn the_reason_why_an_lsp_is_down_is_the_present_one() {
    let mut rig = Rig::new(CHAIN);
    let reason = |rig: &Rig| rig.ledger.get(&key("first")).unwrap().terms.trouble.clone().unwrap();
    rig.admit("first A C 8M");
    rig.set_link("B-C", LinkState::Down);
    rig.admit("second A B 8M");
    rig.set_link("B-C", LinkState::Up);
    assert_says(&reason(&rig), "\"A-B\" from A to B has 2 Mbit/s free");
    rig.set_link("B-C", LinkState::Down);
    assert_says(&reason(&rig), "no open links");
}

#[test]
fn lsps_move_off_shortly_before_maintenance_and_return_after_it() {
    for restarts in [false, true] {
        let mut rig = Rig::new(TRIANGLE);
        rig.admit("live A B 4M");
        rig.admit("scheduled A B 4M".during(DAY, 2 * DAY));
        rig.admit("earlier A B 1M".lasting(DAY));
        rig.close("A-B", DAY, DAY + 3_600);
        assert_eq!(["live", "scheduled", "earlier"].map(|name| rig.path(name)), ["AB", "ACB", "AB"]);
        assert_eq!((rig.conflict("live").unwrap().0, rig.conflict("earlier")), (DAY, None));
        for (second, path) in
            [(DAY - 901, "AB"), (DAY - 900, "ACB"), (DAY + 3_599, "ACB"), (DAY + 3_600, "AB")]
        {
            rig.now = crate::at(second);
            if restarts {
                rig.restart(rig.ledger.network().topology().clone());
            }
            rig.wait_until(second);
            assert_eq!(rig.path("live"), path, "at {second}");
        }
        assert_eq!(rig.ledger.network().maintenance(), []);
    }
}

#[test]
fn maintenance_hinders_only_what_overlaps_it_and_names_who_has_no_other_way() {
    let mut rig = Rig::new("A,B,10M,1ms,, A,C,10M,1ms,, C,B,10M,1ms,, B,D,10M,1ms,,");
    rig.admit("movable A B 1M");
    rig.admit("pinned A B 1M".ruled(|rules| rules.path_nodes = names("A B")));
    rig.admit("elsewhere B D 1M");
    let impact = rig.copy().maintenance_impact(maintenance("A-B", 100, 200), rig.now).unwrap();
    let listed = |all: &[std::sync::Arc<crm_ledger::Reservation>]| {
        Vec::from_iter(all.iter().map(|one| one.key().name.clone()))
    };
    assert_eq!((listed(&impact.affected), listed(&impact.stuck)), (names("movable pinned"), names("pinned")));

    rig.close("B-D", 100, 200);
    rig.admit("before B D 1M".lasting(100));
    assert_eq!(rig.refuse("across B D 1M".lasting(101)).0, Reason::Maintenance);
    rig.wait_until(100);
    assert_says(
        rig.ledger.get(&key("elsewhere")).unwrap().terms.trouble.as_deref().unwrap(),
        "maintenance \"B-D\"",
    );
    rig.admit("after B D 1M".during(200, 300));
    let mut repair = rig.ledger.begin_removing_maintenance(&name("B-D"), rig.now).unwrap();
    while !repair.is_done() {
        rig.ledger.repair(&mut repair, None, rig.now).unwrap();
    }
    assert_eq!(rig.path("elsewhere"), "BD");
}

#[test]
fn a_protected_lsp_with_no_third_path_goes_onto_its_backup_before_the_maintenance() {
    let mut rig = Rig::new(TRIANGLE);
    assert_eq!(rig.admit("x A B 1M".ruled(|rules| rules.protection = Some(Disjoint::Link))), "AB/ACB");
    rig.close("A-B", DAY, 2 * DAY);
    rig.wait_until(DAY - 900);
    assert_eq!(rig.path("x"), "ACB");
    rig.wait_until(2 * DAY);
    assert_eq!(rig.path("x"), "AB/ACB");
}

#[test]
fn under_rolling_maintenance_an_lsp_moves_before_each_window() {
    let mut rig = Rig::new(TRIANGLE);
    rig.admit("x A B 1M");
    rig.close("A-C", 10 * DAY, 11 * DAY);
    rig.close("A-B", DAY, 2 * DAY);
    let again = rig.copy().maintenance_impact(maintenance("A-B", DAY, 2 * DAY), rig.now).unwrap();
    assert_eq!((again.affected.len(), again.stuck.len()), (1, 0));
    for (second, path) in [(DAY - 900, "ACB"), (2 * DAY, "AB")] {
        rig.wait_until(second);
        assert_eq!(rig.path("x"), path);
    }
}

#[test]
fn an_lsp_whose_path_does_not_last_may_shrink_but_not_grow() {
    let mut rig = sharing_the_detour("live A B 8M");
    let mut resize =
        |to| rig.run(|ledger, now| ledger.resize(&key("live"), crate::rate(to), Default::default(), now));
    assert_eq!([resize("9M"), resize("7M")].map(|answer| answer.is_ok()), [false, true]);
}
