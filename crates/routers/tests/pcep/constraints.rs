//! What a router asks of a path holds for a request, for a delegated LSP, and through each later reroute.

use crm_ledger::LinkState;
use crm_routers::pcep::codec::{Association, Exclusion, Hop, Lspa, Metric, Object, Resource};

use crate::own_lsps::{address, at_most, ero, gigabits, labels, least};
use crate::rig::{LADDER, Rig};
use crate::router::router_id;

fn excluding(resource: Resource, attribute: u8) -> Object {
    Object::Xro(vec![Exclusion::new(resource, attribute)])
}

fn not_direct() -> Object {
    excluding(Resource::Prefix(address("10.1.2.2"), 32), Exclusion::INTERFACE)
}

/// The direct link is the best by the TE metric and hops alone.
fn ladder() -> Rig {
    let direct = "delay = '50ms'\njitter = '5ms'\nloss = '1%'\nmetric = 10\nigp_metric = 90\nsrlgs = ['7']";
    Rig::edited(
        &LADDER.replace("A-B:10G", "A-B:5G").replace("A-C:10G", "A-C:8G"),
        &[(112, direct), (113, "metric = 10\nsrlgs = ['8']"), (132, "metric = 10\nsrlgs = ['9']")],
    )
}

#[test]
fn each_constraint_and_objective_decides_the_path_of_a_request_and_of_a_delegated_lsp() {
    let (direct, by_c, by_d) = (&[112][..], &[113, 132][..], &[114, 145, 152][..]);
    let objective = |code| Object::Objective { code, is_required: true };
    let host = |text| Resource::Prefix(address(text), 32);
    let cases = [
        (vec![Object::Iro(vec![Hop::Loose(router_id("E"))])], by_d),
        (vec![Object::Iro(vec![Hop::Address(router_id("A")), Hop::Address(router_id("C"))])], by_c),
        (vec![Object::Iro(vec![Hop::Loose(address("10.4.5.4")), Hop::Address(address("10.4.5.5"))])], by_d),
        (vec![Object::Iro(labels(&[16_005]))], by_d),
        (vec![not_direct()], by_c),
        (vec![excluding(Resource::Prefix(address("10.1.2.0"), 23), Exclusion::INTERFACE)], by_d),
        (vec![not_direct(), excluding(host("10.3.2.3"), Exclusion::NODE)], by_d),
        (vec![not_direct(), excluding(Resource::Prefix(router_id("C"), 32), Exclusion::INTERFACE)], by_d),
        (vec![excluding(Resource::Srlg(7), 2), excluding(host("10.1.3.1"), Exclusion::SRLG)], by_d),
        (vec![least(Metric::TE)], direct),
        (vec![least(Metric::HOPS)], direct),
        (vec![least(Metric::IGP)], by_c),
        (vec![least(Metric::DELAY_MICROS)], by_c),
        (vec![least(Metric::JITTER_MICROS)], by_c),
        (vec![objective(9)], by_c),
        (vec![objective(3)], by_d),
        (vec![at_most(Metric::IGP, 50.0)], by_c),
        (vec![least(Metric::DELAY_MICROS), at_most(Metric::TE, 15.0)], direct),
        (vec![least(Metric::DELAY_MICROS), at_most(Metric::SID_DEPTH, 1.0)], direct),
    ];
    for (attributes, path) in cases {
        assert_eq!(ladder().answer(0, &attributes)[0], ero(path), "{attributes:?}");
        let mut rig = ladder();
        rig.delegate("own", &attributes);
        assert_eq!((rig.labels("A"), &rig.warnings), (vec![path.to_vec()], &vec![]), "{attributes:?}");
    }
}

#[test]
fn the_least_load_is_a_share_of_each_link() {
    let mut rig = Rig::connected("A-B:100G A-C:10G C-B:10G");
    rig.admit("trunk A B 50G");
    for (code, path) in [(3, &[112][..]), (2, &[113, 132])] {
        assert_eq!(rig.answer(0, &[Object::Objective { code, is_required: true }])[0], ero(path));
    }
}

#[test]
fn a_constraint_outlasts_reroutes_restarts_and_reports_that_leave_it_out() {
    let mut rig = Rig::connected(LADDER);
    assert_eq!(rig.answer(0, &[gigabits(1.0), not_direct()])[0], ero(&[113, 132]));
    rig.own("own", &labels(&[113, 132]), &[gigabits(1.0)], |tunnel| tunnel.lsp.is_delegated = true);
    rig.restart();
    rig.connect("A");
    rig.set_link("A-C", LinkState::Down);
    assert_eq!(rig.shown("A/own"), "ADEB installed");
    rig.set_link("D-E", LinkState::Down);
    assert!(rig.trouble("A/own").contains("exclude_links"));
}

#[test]
fn a_pcupd_repeats_the_constraints_and_the_router_can_withdraw_them() {
    let mut rig = Rig::connected(LADDER);
    rig.delegate("own", &[gigabits(1.0), not_direct()]);
    assert!(rig.sent[0].objects.contains(&not_direct()));
    let mut tunnel = rig.tunnels("A")[0].clone();
    tunnel.attributes = vec![gigabits(1.0)];
    rig.say("A", &[tunnel.report(0)]);
    rig.set_link("A-C", LinkState::Down);
    assert_eq!(rig.shown("A/own"), "AB installed");
}

#[test]
fn a_delegated_lsp_on_a_path_that_breaks_its_constraints_moves_or_is_reported() {
    let mut rig = Rig::connected("A-B:10G A-C:10G C-B:10G");
    rig.set_link("A-C", LinkState::Down);
    rig.own("own", &labels(&[112]), &[gigabits(1.0), not_direct()], |tunnel| tunnel.lsp.is_delegated = true);
    assert!(
        rig.shown("A/own")
            .starts_with("AB installed: it is left where the router has it, since no path keeps")
    );
    rig.assert_warned("every open path breaks exclude_links");
    rig.set_link("A-C", LinkState::Up);
    assert_eq!(rig.shown("A/own"), "ACB installed");
}

#[test]
fn an_optional_exclusion_gives_way_only_if_it_must_and_says_so() {
    let mut optional = Exclusion::new(Resource::Prefix(router_id("C"), 32), Exclusion::NODE);
    optional.is_optional = true;
    let mut rig = Rig::connected(LADDER);
    rig.delegate("own", &[not_direct(), Object::Xro(vec![optional])]);
    assert_eq!((rig.shown("A/own"), rig.warnings.len()), ("ADEB installed".into(), 0));
    rig.set_link("D-E", LinkState::Down);
    assert_eq!(rig.shown("A/own"), "ACB installed");
    rig.assert_warned("depends on node \"C\"");
}

#[test]
fn a_delegated_lsp_is_given_no_path_that_may_break_a_constraint() {
    let cases = [
        (Object::Iro(vec![Hop::Loose(address("192.0.2.9"))]), "its IRO has the address 192.0.2.9"),
        (excluding(Resource::Other(32), 0), "its XRO has a subobject of type 32"),
        (excluding(Resource::Unnumbered(router_id("A"), 4), 0), "does not say which link that is"),
        (excluding(Resource::Prefix(router_id("B"), 32), 1), "is an end of the path"),
        (Object::Objective { code: 10, is_required: true }, "objective function 10"),
        (at_most(99, 1.0), "a metric of type 99"),
        (Object::Lspa(Lspa { flags: 3, ..Lspa::default() }), "local protection"),
        (Object::ClassType(7), "its class type, 7"),
    ];
    for (attribute, why) in cases {
        let mut rig = Rig::connected(LADDER);
        rig.delegate("own", &[attribute]);
        assert!(
            rig.shown("A/own").starts_with("down failed") && rig.shown("A/own").contains(why),
            "{}",
            rig.shown("A/own")
        );
        assert_eq!(rig.take_sent(), []);
        rig.assert_warned(why);
    }
}

#[test]
fn what_a_path_can_do_without_is_logged_once() {
    let mut rig = Rig::connected(LADDER);
    let unknown =
        [Object::Association(Association::new(3, 1, router_id("A"))), excluding(Resource::Srlg(99), 2)];
    rig.delegate("own", &unknown);
    assert_eq!(rig.shown("A/own"), "AB installed");
    assert!(rig.warnings[0].contains("an association of type 3") && rig.warnings[0].contains("SRLG 99"));
    let count = rig.warnings.len();
    rig.set_link("A-B", LinkState::Down);
    assert_eq!((rig.shown("A/own"), rig.warnings.len()), ("ACB installed".into(), count));
}
