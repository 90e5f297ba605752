//! Two-way reservations whose way back has a bandwidth of its own.

use crm_ledger::{Denial, Flags, LinkState, Request};
use crm_routing::{Codec, Disjoint, Traffic};

use crate::{Extras, Rig, assert_says, at, key, rate};

const ONE_LINK: &str = "A,B,10G,,,";

fn back(request: impl Extras, bandwidth: &str) -> Request {
    request.ruled(|rules| (rules.two_way, rules.reverse_bandwidth) = (true, bandwidth.parse().ok()))
}

#[test]
fn each_direction_is_booked_and_refused_by_its_own_bandwidth() {
    let mut rig = Rig::new(ONE_LINK);
    rig.admit(back("down A B 8G", "1G"));
    rig.admit(back("up A B 2G", "7G"));
    rig.restart(rig.ledger.network().topology().clone());
    assert_eq!(rig.booked("A-B"), ["10G", "8G"]);
    assert_says(&rig.refuse(back("x B A 1G", "1M")).1, r#"needs 1 Mbit/s, and link "A-B" from A to B has 0"#);
    rig.release("down");
    assert_says(&rig.refuse(back("x A B 1G", "4G")).1, "from B to A has 3 Gbit/s free");
}

#[test]
fn a_resize_leaves_the_way_back_and_an_amendment_moves_the_lsp_if_that_must_grow() {
    let mut rig = Rig::new("A,B,5G,,, A,C,10G,,, C,B,10G,,,");
    rig.admit(back("x A B 1G", "2G"));
    rig.run(|ledger, now| ledger.resize(&key("x"), rate("4G"), Flags::default(), now)).unwrap();
    assert_eq!(rig.booked("A-B"), ["4G", "2G"]);
    rig.amend("x", |old| back(old, "6G")).unwrap();
    assert_eq!([rig.booked("A-B"), rig.booked("A-C")], [["0", "0"], ["4G", "6G"]]);
}

#[test]
fn the_calendar_has_each_direction_and_offers_the_time_when_the_way_back_is_free() {
    let mut rig = Rig::new(ONE_LINK);
    rig.admit(back("now A B 1G", "9G").lasting(100));
    rig.admit(back("later A B 9G", "1G").during(50, 300));
    let Err(Denial::Refused(refusal)) = rig.reserve(back("x A B 1G", "9G").lasting(10)) else { panic!() };
    assert_eq!(refusal.offer.start, Some(at(100)));
}

#[test]
fn preemption_counts_what_each_victim_frees_in_the_direction_that_is_short() {
    let mut rig = Rig::new(ONE_LINK);
    rig.admit(back("wide-out A B 5G", "1G"));
    rig.admit(back("wide-back A B 1G", "6G"));
    rig.admit(back("strong A B 1G", "7G").priority(0));
    assert_eq!([rig.path("wide-out"), rig.path("wide-back")], ["AB", "down"]);
    rig.release("strong");
    assert_eq!(rig.path("wide-back"), "AB");
}

#[test]
fn the_larger_direction_counts_against_a_quota() {
    let mut rig = Rig::new(ONE_LINK);
    rig.limit(|limits| limits.quota = "5G".parse().ok());
    rig.admit(back("acme/x A B 1G", "4G"));
    assert_says(&rig.fault(back("acme/y A B 1G", "2G")), "quota");
    assert_says(&rig.amend("acme/x", |old| back(old, "6G")).unwrap_err().to_string(), "quota");
    rig.admit("acme/y A B 1G");
}

#[test]
fn a_backup_has_both_bandwidths() {
    for shared_backup in [false, true] {
        let mut rig = Rig::new("A,B,10G,,, A,C,10G,,, C,B,10G,,,");
        rig.admit(
            back("x A B 1G", "4G").ruled(|rules| {
                (rules.protection, rules.shared_backup) = (Some(Disjoint::Link), shared_backup)
            }),
        );
        assert_eq!(rig.booked("A-C"), ["1G", "4G"]);
        rig.set_link("A-B", LinkState::Down);
        assert_eq!((rig.path("x"), rig.booked("A-C")), ("ACB".into(), vec!["1G".into(), "4G".into()]));
    }
}

#[test]
fn it_needs_a_two_way_reservation_of_a_plain_rate() {
    let mut rig = Rig::new(ONE_LINK);
    assert_says(&rig.fault(back("x A B 1G", "1G").ruled(|rules| rules.two_way = false)), "is for a two-way");
    assert_says(&rig.fault(back("x A B 1G", "0")), "more than zero");
    rig.admit(back("x A B 1G", "2G"));
    assert_says(&rig.fault(back("x A B 1G", "3G")), "differs in reverse_bandwidth");
    let calls = Traffic::Calls { count: 1, codec: Codec::G711, silence_suppression: false };
    let denial = rig.run(|ledger, now| ledger.resize(&key("x"), calls, Flags::default(), now)).unwrap_err();
    assert_says(&denial.to_string(), "goes with a plain rate");
}
