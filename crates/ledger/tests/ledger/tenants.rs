//! Quotas, and what an LSP keeps on links that routers have overcommitted.

use crm_ledger::{Actor, Denial, Flags, LinkState, Origin, Request, Signaling};
use crm_routing::{Disjoint, Traffic};
use crm_topology::units::Span;

use crate::{Extras, Rig, assert_says, key, names, rate};

/// A burst of 80 kbit within 21 ms needs 4 Mbit/s on A-B, 88 kbit / 11 ms = 8 Mbit/s by C, and 88 / 16 = 5.5 by D.
const PATHS: &str = "A,B,10M,1ms,, A,C,99M,5ms,, C,B,99M,5ms,, A,D,6M,2ms,, D,B,6M,3ms,,";

fn burst(name: &str) -> Request {
    format!("{name} A B 1M").as_str().with(|request| {
        let rate = "1M".parse().unwrap();
        request.sla.traffic = Traffic::Bursty { rate, burst_bytes: 10_000, packet_bytes: 1_000 };
        request.sla.bounds.latency = Some(Span::from_millis(21));
    })
}

fn with_quota(quota: &str) -> Rig {
    let mut rig = Rig::new(PATHS);
    rig.limit(|limits| limits.quota = quota.parse().ok());
    rig
}

#[test]
fn a_dearer_path_is_taken_if_the_cheapest_needs_more_than_the_quota() {
    for (quota, path) in [("8M", "ACB"), ("7M", "ADB")] {
        let mut rig = with_quota(quota);
        rig.set_link("A-B", LinkState::Down);
        assert_eq!(rig.admit(burst("acme/x")), path);
    }
}

#[test]
fn a_protected_lsp_counts_with_the_larger_of_its_paths() {
    let mut rig = with_quota("5M");
    let protected = burst("acme/x").ruled(|rules| rules.protection = Some(Disjoint::Link));
    assert_says(&rig.fault(protected.clone()), "only 5 Mbit/s is left");
    rig.limit(|limits| limits.quota = "6M".parse().ok());
    assert_eq!(rig.admit(protected), "AB/ADB");
    assert_says(&rig.fault("acme/y A B 501k"), "only 500 kbit/s is left");
}

#[test]
fn an_lsp_that_is_down_keeps_its_share_across_a_restart_and_returns_when_the_quota_allows() {
    let mut rig = with_quota("7M");
    rig.admit(burst("acme/x").ruled(|rules| rules.exclude_links = names("A-B")));
    rig.admit("acme/y A B 1M");
    rig.set_link("A-D", LinkState::Down);
    assert_says(
        rig.ledger.get(&key("acme/x")).unwrap().terms.trouble.as_deref().unwrap(),
        "quota of 7 Mbit/s",
    );
    rig.restart(rig.ledger.network().topology().clone());
    assert_says(&rig.fault("acme/z A B 501k"), "only 500 kbit/s is left");
    rig.limit(|limits| limits.quota = "8M".parse().ok());
    assert_eq!(rig.path("acme/x"), "down");
    rig.release("acme/y");
    assert_eq!(rig.path("acme/x"), "ACB");
}

#[test]
fn an_operator_may_grant_more_and_the_tenant_may_then_only_shrink() {
    let mut rig = with_quota("2M");
    let request = crate::request("acme/x A B 5M");
    rig.ledger.try_reserve(&request, Flags::default(), Actor::Operator, None, rig.now).unwrap().unwrap();
    rig.set_link("A-C", LinkState::Down);
    assert_ne!(rig.path("acme/x"), "down");
    let mut resize =
        |to| rig.run(|ledger, now| ledger.resize(&key("acme/x"), rate(to), Flags::default(), now));
    assert_eq!([resize("4M"), resize("4.1M")].map(|answer| answer.is_ok()), [true, false]);
}

#[test]
fn a_counter_offer_is_within_the_quota() {
    let mut rig = Rig::new("A,B,10M,1ms,, A,C,99M,9ms,, C,B,99M,9ms,,");
    rig.limit(|limits| limits.quota = "9M".parse().ok());
    rig.admit("other A B 10M".ruled(|rules| rules.path_nodes = names("A B")));
    let tight = burst("acme/x").with(|request| request.sla.bounds.latency = Some(Span::from_millis(17)));
    let Err(Denial::Refused(refusal)) = rig.reserve(tight.clone()) else { panic!() };
    // 18 ms of links, and 88 kbit at 9 Mbit/s.
    assert_eq!(refusal.offer.latency, Some(Span::from_micros(27_778)));
    rig.admit(tight.with(|request| request.sla.bounds.latency = refusal.offer.latency));
}

/// A router's own LSP takes all of A-B.
fn overcommit(rig: &mut Rig) {
    let own = "router:A/own A B 10M".with(|request| request.origin = Origin::Reported);
    let path = rig.ledger.network().topology().directions("A-B").take(1).collect();
    rig.run(|ledger, now| ledger.adopt(own, Ok(path), Signaling::default(), now)).unwrap();
}

#[test]
fn on_an_overcommitted_link_an_lsp_may_renew_and_shrink_but_not_grow() {
    let mut rig = Rig::new("A,B,10M,1ms,,");
    rig.admit("x A B 5M".lasting(10));
    overcommit(&mut rig);
    rig.run(|ledger, now| ledger.renew(&key("x"), None, now)).unwrap();
    let mut resize = |to| rig.run(|ledger, now| ledger.resize(&key("x"), rate(to), Flags::default(), now));
    assert_eq!([resize("4M"), resize("4.1M")].map(|answer| answer.is_ok()), [true, false]);
}

#[test]
fn an_lsp_on_an_overcommitted_link_outlives_an_edit_of_it_and_the_loss_of_its_backup() {
    let rows = "A,B,10M,1ms,, A,C,10M,5ms,, C,B,10M,5ms,,";
    let mut rig = Rig::new(rows);
    assert_eq!(rig.admit("x A B 5M".ruled(|rules| rules.protection = Some(Disjoint::Link))), "AB/ACB");
    overcommit(&mut rig);
    rig.set_link("A-C", LinkState::Down);
    rig.set_topology(&rows.replace("1ms", "2ms"));
    assert_eq!(rig.path("x"), "AB");
}

#[test]
fn a_victim_does_not_return_to_room_that_is_withheld() {
    let mut rig = Rig::new("A,B,10M,1ms,,");
    rig.admit("weak A B 4M");
    let link = rig.ledger.network().topology().directions("A-B").next().unwrap();
    rig.ledger.set_unbooked_load(link, "5M".parse().unwrap());
    rig.admit("strong A B 4M".priority(0));
    assert_eq!(rig.path("weak"), "down");
}

#[test]
fn a_resize_that_a_drain_refuses_names_the_link() {
    let mut rig = Rig::new("A,B,10M,1ms,,");
    rig.admit("x A B 4M");
    rig.set_link("A-B", LinkState::Drained);
    let refusal = rig.run(|ledger, now| ledger.resize(&key("x"), rate("5M"), Flags::default(), now));
    assert_says(&refusal.unwrap_err().to_string(), "it cannot grow on link A-B, which is drained");
}
