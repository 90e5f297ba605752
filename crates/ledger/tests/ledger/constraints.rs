//! Affinities, exclusions, explicit paths and two-way reservations.

use crm_ledger::{Constraints, Reason};
use crm_ledger::{Ledger, LinkState, Policy};
use crm_routing::Disjoint;
use crm_topology::formats::{ReadOptions, read};

use crate::{Extras, Rig, assert_says, names};

const ROWS: &str =
    "S,T,9G,,red,duct S,A,9G,,gold A,T,9G,,gold|red S,B,5G,,blue,duct B,C,5G,,blue C,T,5G,,blue";
type Rule = fn(&mut Constraints);

#[test]
fn each_rule_steers_the_path() {
    let cases: [(Rule, &str); 8] = [
        (|rules| rules.include_any = names("gold blue"), "SAT"),
        (|rules| rules.include_all = names("blue"), "SBCT"),
        (|rules| rules.exclude_any = names("red"), "SBCT"),
        (|rules| (rules.exclude_links, rules.exclude_nodes) = (names("S-T"), names("A")), "SBCT"),
        (|rules| rules.exclude_srlgs = names("duct"), "SAT"),
        (|rules| rules.path_nodes = names("S B C T"), "SBCT"),
        (|rules| rules.path_links = names("S-A A-T"), "SAT"),
        (|rules| rules.exclude_any = names("unused"), "ST"),
    ];
    for (rule, expected) in cases {
        assert_eq!(Rig::new(ROWS).admit("x S T 1G".ruled(rule)), expected);
    }
}

#[test]
fn a_refusal_names_the_rules_that_leave_no_path_and_no_others() {
    let mut rig = Rig::new(ROWS);
    let cases: [(Rule, &str); 3] = [
        (
            |rules| (rules.include_all, rules.exclude_nodes) = (names("gold red"), names("B")),
            "breaks include_all",
        ),
        (
            |rules| (rules.exclude_any, rules.exclude_srlgs) = (names("red"), names("duct")),
            "breaks exclude_any or exclude_srlgs",
        ),
        (
            |rules| rules.path_nodes = names("S C T"),
            "are not adjacent: path_nodes lists every hop, and via takes loose ones",
        ),
    ];
    for (rule, expected) in cases {
        let (reason, message) = rig.refuse("x S T 1G".ruled(rule));
        assert!(reason == Reason::Constraint && message.ends_with(expected), "{message}");
    }
    assert_says(
        &rig.refuse("x S T 6G".ruled(|rules| rules.exclude_any = names("red"))).1,
        "kept to exclude_any",
    );
}

#[test]
fn an_explicit_path_that_cannot_be_taken_is_told_which_hop_is_at_fault() {
    let file = "from,to,capacity,one_way\nA,B,1G,\nB,C,1G,\nC,D,1G,true\nA,D,1G,\n";
    let mut rig = Rig::new(ROWS);
    rig.ledger = Ledger::new(
        read(file.as_bytes(), &ReadOptions::default()).unwrap().topology.into(),
        Policy::default(),
    )
    .unwrap();
    rig.set_link("A-B", LinkState::Drained);
    let refusals: [(&str, Rule, &str); 6] = [
        ("A C", |rules| rules.path_nodes = names("A C"), r#""A" and "C" are not adjacent"#),
        ("D C", |rules| rules.path_nodes = names("D C"), r#"between "D" and "C" is one-way, from "C""#),
        ("A C", |rules| rules.path_nodes = names("A B C"), r#"link "A-B" of its explicit path is drained"#),
        ("A B", |rules| rules.path_links = names("A-B"), r#"link "A-B" of its explicit path is drained"#),
        (
            "B D",
            |rules| (rules.path_nodes, rules.two_way) = (names("B C D"), true),
            r#""C-D" of its explicit path is one-way"#,
        ),
        (
            "B D",
            |rules| (rules.path_nodes, rules.exclude_links) = (names("B C D"), names("C-D")),
            "path breaks exclude_links",
        ),
    ];
    for (ends, rule, expected) in refusals {
        assert_says(&rig.refuse(format!("x {ends} 1M").as_str().ruled(rule)).1, expected);
    }
    let faults: [(&str, Rule, &str); 4] = [
        (
            "A D",
            |rules| rules.path_links = names("A-B C-D"),
            r#""C-D" joins "C" and "D", and the path has come to "B""#,
        ),
        ("A C", |rules| rules.path_links = names("A-D C-D"), r#""C-D" is one-way, from "C" to "D""#),
        ("A D", |rules| rules.path_links = names("A-B B-C"), r#"they end at "C""#),
        ("A D", |rules| rules.path_nodes = names("B C"), "for just some hops, use via"),
    ];
    for (ends, rule, expected) in faults {
        assert_says(&rig.fault(format!("x {ends} 1M").as_str().ruled(rule)), expected);
    }
}

#[test]
fn a_contradiction_is_a_fault() {
    let cases: [(Rule, &str); 6] = [
        (|rules| rules.exclude_nodes = names("T"), "exclude_nodes: \"T\" is an end"),
        (
            |rules| (rules.include_all, rules.exclude_any) = (names("red"), names("red")),
            "both required and excluded",
        ),
        (|rules| rules.exclude_srlgs = names("dcut"), "did you mean \"duct\""),
        (|rules| rules.path_nodes = names("S A S T"), "passes \"S\" twice"),
        (|rules| rules.path_links = names("S-A C-T"), "path_links: must lead"),
        (
            |rules| (rules.path_nodes, rules.protection) = (names("S T"), Some(Disjoint::Link)),
            "cannot be combined",
        ),
    ];
    for (rule, expected) in cases {
        assert_says(&Rig::new(ROWS).fault("x S T 1G".ruled(rule)), expected);
    }
}

#[test]
fn a_two_way_reservation_needs_room_in_both_directions_of_one_route() {
    let mut rig = Rig::new(ROWS);
    rig.admit("back T S 8G");
    assert_eq!(rig.admit("x S T 2G".ruled(|rules| rules.two_way = true)), "SAT");
    assert_eq!([rig.booked("S-A"), rig.booked("S-T")], [["2G", "2G"], ["0", "8G"]]);
}
