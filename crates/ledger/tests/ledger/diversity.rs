//! Reservations that keep apart from others which they name.

use std::sync::Arc;

use crm_ledger::{Denial, Flags, Granted, LinkState, Reason, Request};
use crm_routing::Disjoint::{Link, Node, Srlg};
use crm_topology::units::Span;

use crate::{Extras, Rig, assert_says, key, names};

/// The shortest path, ABCZ, leaves no second one. ABFGZ and ADECZ are disjoint.
const TRAP: &str =
    "A,B,9G,,, B,C,9G,,, C,Z,9G,,, A,D,9G,,, D,E,9G,,, E,C,9G,,, B,F,9G,,, F,G,9G,,, G,Z,9G,,,";
/// Ways of one, two and three hops.
const THREE_WAYS: &str = "S,T,9G,,, S,A,9G,,, A,T,9G,,, S,B,9G,,, B,C,9G,,, C,T,9G,,,";

fn best_effort(request: Request) -> Request {
    request.ruled(|rules| rules.diverse_from.iter_mut().for_each(|term| term.is_strict = false))
}

impl Rig {
    /// What it shares with each peer, as `peer:risk`.
    fn shared(&self, name: &str) -> Vec<String> {
        let separations = self.ledger.separations(self.ledger.get(&key(name)).unwrap());
        separations
            .iter()
            .filter_map(|one| Some(format!("{}:{}", one.peer.name, one.shared.as_ref()?.1)))
            .collect()
    }

    fn reserve_together(&mut self, requests: &[Request]) -> Result<Vec<Granted>, Denial> {
        self.run(|ledger, now| ledger.reserve_together(requests, Flags::default(), now))
    }

    fn reoptimize(&mut self, name: &str) -> bool {
        self.run(|ledger, now| ledger.reoptimize(&key(name), now)).unwrap()
    }
}

#[test]
fn each_kind_keeps_its_risks_apart_also_between_other_ends() {
    // The first takes S-M-T. From U to V, M is passed in 2 hops, the duct in 3, and neither in 4.
    let rows = "S,M,9G,,,duct M,T,9G,,, U,M,9G,,,duct M,V,9G,,, U,A,9G,,,duct A,B,9G,,, B,V,9G,,, \
                U,C,9G,,, C,D,9G,,, D,E,9G,,, E,V,9G,,,";
    for (kind, expected) in [(Link, "UMV"), (Node, "UABV"), (Srlg, "UCDEV")] {
        let mut rig = Rig::new(rows);
        rig.admit("first S T 1G");
        assert_eq!(rig.admit("second U V 1G".diverse_from("first", kind)), expected);
    }
}

#[test]
fn the_one_that_is_named_keeps_apart_too_through_failure_restart_and_reoptimisation() {
    let mut rig = Rig::new(THREE_WAYS);
    assert_eq!([rig.admit("a S T 1G"), rig.admit("b T S 1G".diverse_from("a", Link))], ["ST", "TAS"]);
    rig.restart(rig.ledger.network().topology().clone());
    rig.set_link("S-T", LinkState::Down);
    assert_eq!(rig.path("a"), "SBCT");
    assert!(!rig.reoptimize("a"));
    rig.set_link("B-C", LinkState::Down);
    let trouble = format!("{:?}", rig.ledger.get(&key("a")).unwrap().terms.trouble);
    assert_says(&trouble, "it must keep apart from");
    rig.release("b");
    assert_eq!(rig.path("a"), "SAT");
}

#[test]
fn best_effort_shares_only_when_it_must_and_says_so_on_both() {
    let mut rig = Rig::new("S,T,9G,,, S,A,9G,,, A,T,9G,,,");
    rig.admit("a S T 1G");
    assert_eq!(rig.admit(best_effort("b S T 1G".diverse_from("a", Link))), "SAT");
    assert!(!rig.reoptimize("b") && rig.shared("a").is_empty());
    rig.set_link("S-A", LinkState::Drained);
    assert_eq!([rig.shared("a"), rig.shared("b")], [["b:S-T"], ["a:S-T"]]);
    rig.set_link("S-A", LinkState::Up);
    assert!(rig.reoptimize("a") && rig.shared("b").is_empty());
}

#[test]
fn an_amendment_adds_diversity_and_the_term_outlives_the_one_that_it_names() {
    let mut rig = Rig::new(THREE_WAYS);
    for (name, term) in [("b", std::convert::identity as fn(_) -> _), ("c", best_effort)] {
        assert_eq!([rig.admit("a S T 1M"), rig.admit(format!("{name} S T 1M").as_str())], ["ST", "ST"]);
        rig.amend(name, move |old| term(old.diverse_from("a", Node))).unwrap();
        assert_eq!(rig.path(name), "SAT");
    }
    rig.release("a");
    rig.amend("b", |old| old.priority(3)).unwrap();
    assert!(rig.reoptimize("b"));
    assert_eq!(rig.admit("a S T 2M"), "SBCT");
}

#[test]
fn a_request_that_is_trapped_moves_its_peer_and_a_dry_run_foretells_it() {
    for term in [std::convert::identity as fn(_) -> _, best_effort] {
        let (mut rig, request) = (Rig::new(TRAP), term("b A Z 1G".diverse_from("a", Node)));
        assert_eq!(rig.admit("a A Z 1k"), "ABCZ");
        rig.events();
        let dry_run = Flags { dry_run: true, offer: false };
        let foretold = rig.run(|ledger, now| ledger.reserve(request.clone(), dry_run, now)).unwrap();
        assert!(rig.path("a") == "ABCZ" && foretold.separations[0].shared.is_none());
        let granted = rig.reserve(request).unwrap();
        assert_eq!(rig.events(), ["a moved diversity", "b admitted"]);
        assert_eq!(granted.moved[0].working, foretold.moved[0].working);
        let mut paths = [rig.path("a"), rig.path("b")];
        paths.sort();
        assert_eq!(paths, ["ABFGZ", "ADECZ"]);
    }
}

#[test]
fn a_refusal_says_what_move_it_would_take_or_that_none_would_help() {
    let mut rig = Rig::new(TRAP);
    rig.admit("a A Z 1G".ruled(|rules| rules.path_nodes = names("A B C Z")));
    let (reason, text) = rig.refuse("b A Z 1G".diverse_from("a", Link));
    assert_eq!(reason, Reason::Constraint);
    assert_says(&text, r#"it would fit if "a" moved to A > "#);
    rig.admit("short A Z 1G".with(|request| request.sla.bounds.hops = Some(3)));
    assert_says(&rig.refuse("b A Z 1G".diverse_from("short", Link)).1, r#"moving "short" would not help"#);
}

#[test]
fn a_peer_moves_rather_than_leave_the_other_down() {
    let mut rig = Rig::new(&format!("{TRAP} A,Z,9G,,,"));
    assert_eq!([rig.admit("a A Z 1G"), rig.admit("b A Z 1G".diverse_from("a", Link))], ["AZ", "ABCZ"]);
    rig.set_link("A-Z", LinkState::Down);
    assert_eq!([rig.path("a").len(), rig.path("b").len()], [5, 5]);
}

#[test]
fn strict_diversity_covers_backups_and_best_effort_does_not() {
    let mut rig = Rig::new(THREE_WAYS);
    assert_eq!(rig.admit("a S T 1G".ruled(|rules| rules.protection = Some(Link))), "ST/SAT");
    assert_eq!(rig.admit("b S T 1G".diverse_from("a", Link)), "SBCT");
    let protected = "c S T 1G".diverse_from("a", Link).ruled(|rules| rules.protection = Some(Link));
    assert_eq!(rig.refuse(protected.clone()).0, Reason::Protection);
    assert_eq!(rig.admit(best_effort(protected)), "SAT/ST");
}

#[test]
fn two_that_are_never_booked_at_once_may_share_and_cannot_be_renewed_into_each_other() {
    let mut rig = Rig::new("S,T,9G,,,");
    rig.admit("a S T 1G".lasting(100));
    assert_eq!(rig.admit("b S T 1G".diverse_from("a", Link).during(100, 200)), "ST");
    assert!(rig.shared("a").is_empty());
    assert!(rig.run(|ledger, now| ledger.renew(&key("a"), Some(Span::from_secs(101)), now)).is_err());
}

#[test]
fn a_new_shared_risk_in_the_topology_parts_them() {
    let mut rig = Rig::new(THREE_WAYS);
    assert_eq!([rig.admit("a S T 1G"), rig.admit("b S T 1G".diverse_from("a", Srlg))], ["ST", "SAT"]);
    rig.set_topology(&THREE_WAYS.replace(",T,9G,,, ", ",T,9G,,,duct "));
    assert_eq!([rig.path("a"), rig.path("b")], ["ST", "SBCT"]);
}

#[test]
fn only_another_reservation_of_the_same_owner_can_be_named() {
    let mut rig = Rig::new(THREE_WAYS);
    let before = rig.fault("acme/b S T 1G".diverse_from("a", Link));
    assert_says(&before, r#"diverse_from: there is no reservation "a" of "acme""#);
    rig.admit("zenith/a S T 1G");
    assert_eq!(rig.fault("acme/b S T 1G".diverse_from("a", Link)), before);
    assert_says(&rig.fault("zenith/b S T 1G".diverse_from("b", Link)), "its own name");
    let fault = rig.amend("zenith/a", |old| old.diverse_from("nobody", Link)).unwrap_err();
    assert_says(&fault.to_string(), "there is no reservation");

    let naming = |number| best_effort(format!("zenith/n{number} S T 1k").as_str().diverse_from("a", Link));
    (0..64).for_each(|number| drop(rig.admit(naming(number))));
    assert_says(&rig.fault(naming(64)), "which is the limit");
}

#[test]
fn a_set_is_booked_whole_or_not_at_all_and_may_be_repeated() {
    let mut rig = Rig::new(TRAP);
    let pair = ["a A Z 1G".diverse_from("b", Node), "b Z A 1G".with(|_| {})];
    let three = [&pair[..], &["c A Z 1G".diverse_from("a", Link).diverse_from("b", Link)]].concat();
    assert_says(
        &rig.reserve_together(&three).unwrap_err().to_string(),
        "no other paths for the rest of the set would help",
    );
    assert_eq!(rig.events(), [""; 0]);

    let granted = rig.reserve_together(&pair).unwrap();
    assert_eq!(rig.events(), ["a admitted", "b admitted"]);
    assert!(granted.iter().all(|one| one.separations.len() == 1 && one.separations[0].shared.is_none()));
    let again = rig.reserve_together(&pair).unwrap();
    assert!(again[1].is_repeat && Arc::ptr_eq(&again[1].reservation, &granted[1].reservation));
    assert_says(&rig.reserve_together(&three).unwrap_err().to_string(), "is booked already");
    assert_says(&rig.reserve_together(&[pair[0].clone(), pair[0].clone()]).unwrap_err().to_string(), "twice");
}

#[test]
fn a_set_counts_against_a_quota_as_a_whole() {
    let mut rig = Rig::new(THREE_WAYS);
    rig.limit(|limits| limits.quota = "3G".parse().ok());
    let set = |rate| ["a", "b"].map(|name| format!("acme/{name} S T {rate}").as_str().with(|_| {}));
    assert_says(&rig.reserve_together(&set("2G")).unwrap_err().to_string(), "quota");
    assert_eq!(rig.reserve_together(&set("1.5G")).unwrap().len(), 2);
}
