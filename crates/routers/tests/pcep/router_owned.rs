//! Routers' own LSPs, and their requests for paths.

use crm_ledger::{Flags, LinkState, Origin, Priority};
use crm_routers::pcep::codec::{ErrorCode, Hop, Kind, Lsp, Lspa, Message, Metric, Object, Operation, Rp};

use crate::own_lsps::{gigabits, labels};
use crate::rig::{LADDER, Rig, key, request, topology};
use crate::router::{self, Router, router_id};

const RP: Object = Object::Rp(Rp { id: 7, flags: 0, setup_type: 1 });

/// The object after the RP, in the answer to a request from A to B.
fn ask(rig: &mut Rig, attributes: &[Object]) -> Object {
    let objects =
        [RP, Object::EndPoints(router_id("A"), router_id("B"))].into_iter().chain(attributes.to_vec());
    rig.say("A", &[Message::new(Kind::REQUEST, objects)]);
    let answer = rig.sent.pop().unwrap();
    assert_eq!(answer.objects[0], RP);
    answer.objects[1].clone()
}

/// Has router A set up an LSP to B, and report it.
fn report(rig: &mut Rig, name: &str, path: &[u32], size: f32, is_delegated: bool) {
    let tunnel = rig.router("A").configure(name, router_id("B"), labels(path), vec![gigabits(size)]);
    tunnel.lsp.is_delegated = is_delegated;
    let report = tunnel.report(0);
    rig.say("A", &[report]);
}

#[test]
fn a_request_holds_its_path_until_the_report_takes_its_place() {
    let mut rig = Rig::connected(LADDER);
    assert_eq!(ask(&mut rig, &[gigabits(6.0)]), Object::Ero(labels(&[112])));
    assert_eq!(ask(&mut rig, &[gigabits(6.0)]), Object::Ero(labels(&[113, 132])));
    report(&mut rig, "second", &[113, 132], 6.0, true);
    assert_eq!([rig.booked("A-B"), rig.booked("A-C")], ["6G", "6G"]);
    rig.wait(30);
    assert_eq!([rig.booked("A-B"), rig.booked("A-C"), rig.shown("A/second")], ["0", "6G", "ACB installed"]);
    assert!(rig.sent.is_empty() && rig.ledger.reservations().len() == 1);
}

#[test]
fn a_request_that_cannot_be_met_gets_no_path_or_the_error_of_its_rfc() {
    let mut rig = Rig::connected(LADDER);
    let bound = |kind, value| {
        Object::Metric(Metric { kind, value, is_bound: true, is_required: true, is_computed: false })
    };
    let answers = [
        (gigabits(11.0), Object::NoPath(0)),
        (Object::Bandwidth(f32::INFINITY), Object::NoPath(0)),
        (bound(Metric::TE, 9.0), Object::NoPath(0)),
        (bound(Metric::DELAY_MICROS, 999.0), Object::NoPath(0)),
        (Object::Lspa(Lspa { include_any: 4, ..Lspa::default() }), Object::NoPath(0)),
        (bound(99, 1.0), Object::Error(ErrorCode::UNSUPPORTED_PARAMETER)),
        (Object::ClassType(6), Object::Error(ErrorCode::UNSUPPORTED_CLASS_TYPE)),
        (Object::ClassType(0), Object::Error(ErrorCode::INVALID_CLASS_TYPE)),
        (
            Object::Other { class: 16, kind: 1, is_required: true },
            Object::Error(ErrorCode::UNSUPPORTED_CLASS),
        ),
        (Object::Other { class: 200, kind: 1, is_required: true }, Object::Error(ErrorCode::UNKNOWN_CLASS)),
    ];
    for (attribute, answer) in answers {
        assert_eq!(ask(&mut rig, std::slice::from_ref(&attribute)), answer, "{attribute:?}");
    }
    rig.say("A", &[Message::new(Kind::REQUEST, [RP, Object::EndPoints(router_id("A"), router_id("Z"))])]);
    assert_eq!((&rig.sent[0].objects[1], rig.ledger.reservations().len()), (&Object::NoPath(2), 0));
}

#[test]
fn masks_class_types_and_priorities_of_a_request_are_kept() {
    let red = router::topology(LADDER)
        .replace("adjacency_sid = 112", "affinities = 'group-2'\nadjacency_sid = 112");
    let mut rig = Rig::on(topology(&red));
    rig.connect("A");
    let lspa = Lspa { exclude_any: 4, setup_priority: 3, hold_priority: 2, ..Lspa::default() };
    assert_eq!(ask(&mut rig, &[Object::ClassType(5), Object::Lspa(lspa)]), Object::Ero(labels(&[113, 132])));
    let booking = rig.ledger.reservations().next().unwrap();
    assert_eq!(
        (&*booking.class.name, booking.terms.request.priority),
        ("EF", Priority::new(Some(3), Some(2)).unwrap())
    );
}

#[test]
fn asking_again_after_a_restart_with_no_lsp_object_books_nothing_twice() {
    let mut rig = Rig::connected("A-B:10G");
    ["one", "two"].into_iter().for_each(|name| report(&mut rig, name, &[112], 5.0, true));
    let tunnels = std::mem::take(&mut rig.router("A").tunnels);
    rig.restart();
    rig.connect("A");
    for _ in 0..2 {
        assert_eq!(ask(&mut rig, &[gigabits(5.0)]), Object::Ero(labels(&[112])));
    }
    assert_eq!(ask(&mut rig, &[gigabits(5.0)]), Object::NoPath(0));
    rig.say("A", &[tunnels[&1].report(0)]);
    rig.wait(29);
    assert_eq!(rig.booked("A-B"), "10G");
    rig.wait(1);
    assert_eq!((rig.booked("A-B"), rig.shown("A/one")), ("5G".into(), "AB installed".into()));
}

#[test]
fn an_lsp_that_moves_between_its_request_and_its_report_is_told_the_new_path() {
    let mut rig = Rig::connected(LADDER);
    report(&mut rig, "own", &[112], 5.0, true);
    let tunnels = std::mem::take(&mut rig.router("A").tunnels);
    rig.connect("A");
    ask(&mut rig, &[gigabits(5.0)]);
    rig.set_link("A-B", LinkState::Drained);
    assert_eq!(rig.shown("A/own"), "ACB pending");
    rig.router("A").tunnels = tunnels;
    rig.say("A", &[rig.tunnels("A")[0].report(0)]);
    report(&mut rig, "new", &[112], 5.0, true);
    assert_eq!(rig.labels("A"), [[113, 132]; 2]);
}

#[test]
fn a_delegated_lsp_is_moved_and_loses_its_path_but_is_never_removed() {
    let mut rig = Rig::connected("A-B:10G A-C:10G C-B:10G");
    report(&mut rig, "own", &[112], 6.0, true);
    rig.set_link("A-B", LinkState::Down);
    assert_eq!(rig.labels("A"), [[113, 132]]);
    rig.set_link("A-C", LinkState::Down);
    rig.wait(100);
    assert_eq!((rig.shown("A/own"), rig.labels("A")), ("down pending".into(), vec![vec![]]));
    rig.set_link("A-B", LinkState::Up);
    assert_eq!(
        (rig.shown("A/own"), rig.labels("A"), rig.take_sent().len()),
        ("AB installed".into(), vec![vec![112]], 3)
    );
    rig.release("A/own");
    assert_eq!((rig.shown("A/own"), rig.take_sent()), ("AB installed".into(), vec![]));
}

#[test]
fn a_delegated_lsp_that_does_not_fit_where_it_is_moves() {
    let mut rig = Rig::connected(LADDER);
    rig.admit("trunk A B 6G");
    report(&mut rig, "own", &[112], 6.0, true);
    assert_eq!((rig.shown("A/own"), rig.booked("A-B")), ("ACB installed".into(), "6G".into()));
}

#[test]
fn a_reported_lsp_may_overcommit_which_closes_the_link_and_displaces_nothing() {
    let mut rig = Rig::connected("A-B:10G");
    rig.admit("trunk A B 3G");
    report(&mut rig, "own", &[112], 9.0, false);
    assert!(rig.warnings[0].contains("overcommits link \"A-B\"") && !rig.has_room("A-B", "1"));
    let mut strong = request("strong A B 2G");
    strong.priority = Priority::new(Some(0), None).unwrap();
    assert!(rig.reserve(strong).unwrap_err().to_string().contains("9 Gbit/s is taken by routers' own LSPs"));
    let resized = rig.run(|ledger, now| {
        ledger.resize(&key("A/own"), request("x A B 1G").sla.traffic, Flags::default(), now)
    });
    assert!(resized.unwrap_err().to_string().contains("the router's own LSP"));

    rig.restart();
    assert_eq!([rig.booked("A-B"), rig.shown("trunk")], ["12G", "AB installed"]);
    rig.router("A").tunnels.remove(&2);
    rig.connect("A");
    assert!(rig.booked("A-B") == "3G" && rig.has_room("A-B", "7G"));
}

#[test]
fn a_reported_lsp_follows_its_router_and_not_the_books() {
    let mut rig = Rig::connected(LADDER);
    report(&mut rig, "own", &[112], 1.0, false);
    rig.set_link("A-B", LinkState::Down);
    assert!(rig.shown("A/own").starts_with("down"));
    rig.set_link("A-B", LinkState::Up);
    assert_eq!(rig.shown("A/own"), "AB installed");

    let mut tunnel = rig.tunnels("A")[0].clone();
    for (hops, shown) in [
        (labels(&[16004, 16005, 16002]), "ADEB"),
        (labels(&[113, 777]), "down"),
        (labels(&[113, 131, 112]), "down"),
        (labels(&[113]), "ACB"),
    ] {
        tunnel.hops = hops;
        rig.say("A", &[tunnel.report(0)]);
        assert_eq!(rig.shown("A/own"), format!("{shown} installed"));
    }
    assert_eq!(rig.ledger.get(&key("A/own")).unwrap().terms.request.origin, Origin::Reported);
    tunnel.lsp.is_removed = true;
    rig.say("A", &[tunnel.report(0)]);
    assert!(rig.ledger.reservations().len() == 0 && rig.sent.is_empty());
}

#[test]
fn a_recorded_route_counts_before_the_intended_one() {
    let mut rig = Rig::new(LADDER);
    *rig.router("A") = Router::new(router_id("A"), None);
    let recorded =
        [router_id("C"), [10, 1, 3, 3].into(), [10, 3, 2, 3].into(), router_id("B"), [10, 3, 2, 2].into()]
            .map(Hop::Address)
            .to_vec();
    let loose = vec![Hop::Address(router_id("B"))];
    rig.router("A").configure(
        "own",
        router_id("B"),
        loose,
        vec![Object::Rro(recorded), Object::ActualBandwidth(1.25e8)],
    );
    rig.connect("A");
    assert_eq!([rig.shown("A/own"), rig.booked("C-B")], ["ACB installed", "1G"]);
}

#[test]
fn a_move_that_rsvp_gives_up_leaves_the_old_path_booked_and_a_shut_lsp_holds_nothing() {
    let mut rig = Rig::new(LADDER);
    *rig.router("A") = Router::new(router_id("A"), None);
    let mut old = rig
        .router("A")
        .configure("own", router_id("B"), vec![Hop::Address(router_id("B"))], vec![gigabits(8.0)])
        .clone();
    rig.connect("A");
    let mut new = old.clone();
    (new.hops, new.lsp.identifiers.as_mut().unwrap().instance) = (vec![Hop::Address(router_id("C"))], 2);
    for (is_removed, shown) in [(false, "ACB installed"), (true, "AB installed")] {
        new.lsp.is_removed = is_removed;
        rig.say("A", &[new.report(0)]);
        assert_eq!(rig.shown("A/own"), shown);
    }
    (old.lsp.is_delegated, old.lsp.is_enabled, old.lsp.operation) = (true, false, Operation::Down);
    rig.say("A", &[old.report(0)]);
    assert_eq!((rig.booked("A-B"), rig.take_sent()), ("0".into(), vec![]));
}

#[test]
fn a_path_that_is_given_for_a_known_lsp_is_kept_for_it() {
    let mut rig = Rig::new("A-B:10G A-C:10G C-B:10G");
    for name in ["one", "two", "three"] {
        rig.router("A").configure(name, router_id("B"), Vec::new(), vec![gigabits(8.0)]).lsp.operation =
            Operation::Down;
    }
    rig.connect("A");
    let answers =
        [1, 2, 3].map(|id| ask(&mut rig, &[Object::Lsp(Lsp { id, ..Lsp::default() }), gigabits(8.0)]));
    assert_eq!(answers, [Object::Ero(labels(&[112])), Object::Ero(labels(&[113, 132])), Object::NoPath(0)]);
    let mut first = rig.tunnels("A")[0].clone();
    (first.hops, first.lsp.operation) = (labels(&[112]), Operation::Up);
    rig.say("A", &[first.report(0)]);
    assert!(rig.booked("A-B") == "8G" && rig.has_room("A-B", "2G") && !rig.has_room("A-C", "3G"));
    rig.wait(30);
    assert!(rig.has_room("A-C", "10G"));
}

#[test]
fn reports_that_make_no_sense_book_nothing_and_too_many_end_the_session() {
    let mut rig = Rig::new(LADDER);
    rig.settings.max_lsps = 3;
    rig.restart();
    rig.connect("A");
    report(&mut rig, "huge", &[112], f32::MAX, false);
    for (name, end) in [("lost\u{1b}[2J", "Z"), ("loop", "A"), ("fourth", "B")] {
        let report = rig.router("A").configure(name, router_id(end), Vec::new(), Vec::new()).report(0);
        rig.say("A", &[report]);
    }
    assert!(rig.ledger.booked().iter().all(|booked| booked.bps() == 0));
    assert!(
        rig.warnings[0].contains("lost\\u{1b}[2J") && rig.warnings[2].contains("more than 3 LSPs"),
        "{:?}",
        rig.warnings
    );
    assert_eq!(rig.sent, [Message::new(Kind::NOTIFICATION, [Object::Notification(4, 1)])]);
}
