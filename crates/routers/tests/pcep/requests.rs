//! Each use of a PCReq in RFC 5440.

use crm_ledger::LinkState;
use crm_routers::pcep::Session;
use crm_routers::pcep::codec::{ErrorCode, Exclusion, Hop, Kind, Message, Metric, Object, Resource, Rp};
use crm_topology::units::{Span, Time};

use crate::lsp_groups::TRAP;
use crate::own_lsps::{asking, at_most, ero, gigabits, labels};
use crate::rig::{LADDER, Rig};
use crate::router::{Router, bytes, router_id};
use crate::wire::{self, contains, object, words};

fn svec(flags: u32, ids: &[u32]) -> Vec<Object> {
    vec![Object::Svec { flags, ids: ids.to_vec() }]
}

/// The object after the RP in each answer.
fn outcomes(answers: Vec<Vec<Object>>) -> Vec<Object> {
    answers.into_iter().map(|objects| objects[1].clone()).collect()
}

#[test]
fn diverse_requests_are_found_together_so_that_the_first_does_not_trap_the_second() {
    let rows = format!("{TRAP} B-I:10G H-I:10G");
    for (second_end, second_path) in [("B", [113, 137, 178, 182]), ("I", [113, 137, 178, 189])] {
        let mut rig = Rig::connected(if second_end == "B" { TRAP } else { &rows });
        let found = outcomes(
            rig.answers([svec(1, &[1, 2]), asking(1, 0, "B", &[]), asking(2, 0, second_end, &[])].concat()),
        );
        assert!(
            found.contains(&ero(&second_path)) && found.contains(&ero(&[115, 156, 164, 142])),
            "{found:?}"
        );
    }
}

#[test]
fn an_svec_asks_for_diverse_links_nodes_or_risks() {
    // Two ways from A to B cross at C, and the two that share no node share SRLG 7.
    let rows = "A-C:10G C-B:10G A-D:10G D-C:10G C-E:10G E-B:10G A-F:10G F-B:10G A-G:10G G-B:10G";
    let edits = [
        (113, "metric = 1\nsrlgs = ['7']"),
        (132, "metric = 1"),
        (116, "metric = 50\nsrlgs = ['7']"),
        (117, "metric = 90"),
    ];
    for (flags, second) in
        [(0, &[113, 132][..]), (1, &[114, 143, 135, 152]), (2, &[116, 162]), (6, &[117, 172])]
    {
        let objects = [svec(flags, &[1, 2]), asking(1, 0, "B", &[]), asking(2, 0, "B", &[])].concat();
        assert_eq!(outcomes(Rig::edited(rows, &edits).answers(objects)), [ero(&[113, 132]), ero(second)]);
    }
}

#[test]
fn a_set_is_answered_whole_or_not_at_all_and_its_lsps_stay_apart() {
    let mut rig = Rig::connected(LADDER);
    let set = |count: u32| {
        let ids: Vec<_> = (1..=count).collect();
        [svec(1, &ids), ids.iter().flat_map(|&id| asking(id, 0, "B", &[gigabits(1.0)])).collect()].concat()
    };
    assert_eq!(outcomes(rig.answers(set(4))), vec![Object::NoPath(0); 4]);
    assert_eq!(rig.ledger.reservations().len(), 0);
    assert_eq!(outcomes(rig.answers(set(2))), [ero(&[112]), ero(&[113, 132])]);
    for (name, path) in [("one", &[112][..]), ("two", &[113, 132])] {
        rig.own(name, &labels(path), &[gigabits(1.0)], |tunnel| tunnel.lsp.is_delegated = true);
    }
    rig.set_link("A-B", LinkState::Down);
    assert_eq!([rig.shown("A/one"), rig.shown("A/two")], ["ADEB installed", "ACB installed"]);
}

#[test]
fn a_set_may_come_in_several_messages_and_is_given_up_after_a_minute() {
    let mut rig = Rig::connected(LADDER);
    assert_eq!(rig.answers([svec(1, &[1, 2]), asking(1, 0, "B", &[])].concat()).len(), 0);
    assert_eq!(outcomes(rig.answers(asking(2, 0, "B", &[]))), [ero(&[112]), ero(&[113, 132])]);

    let mut session = Session::new(0, Time::ZERO);
    session.receive(&bytes(&Router::new(router_id("A"), Some(8)).greeting()), Time::ZERO);
    let half = Message::new(Kind::REQUEST, [svec(1, &[1, 2]), asking(1, 0, "B", &[])].concat());
    session.receive(&bytes(&[half]), Time::ZERO);
    let missing = object(13, 0x10, &[words(&[0x0700]), wire::tlv(3, &words(&[2]))].concat());
    for (seconds, is_over) in [(59, false), (60, true)] {
        session.advance(Time::ZERO + Span::from_secs(seconds));
        assert_eq!(contains(&session.take_outgoing(), &missing), is_over);
    }
    let too_many: Vec<u32> = (1..10).collect();
    rig.answers([svec(1, &too_many), asking(1, 0, "B", &[])].concat());
    assert_eq!(rig.sent.last().unwrap().objects[1], Object::Error(ErrorCode::UNSUPPORTED_PARAMETER));
}

#[test]
fn reoptimisation_does_not_count_the_old_route_against_the_new() {
    let mut rig = Rig::connected("A-B:10G");
    rig.own("own", &labels(&[112]), &[gigabits(6.0)], |_| {});
    let present = [gigabits(9.0), Object::Rro(labels(&[112])), Object::ActualBandwidth(7.5e8)];
    assert_eq!(rig.answer(Rp::REOPTIMIZATION, &present)[0], ero(&[112]));
    assert!(rig.has_room("A-B", "1G") && !rig.has_room("A-B", "1.1G"));
    rig.answers(asking(8, Rp::REOPTIMIZATION, "B", &present[..1]));
    assert_eq!(rig.sent.last().unwrap().objects[1], Object::Error(ErrorCode(6, 2)));
}

#[test]
fn a_bidirectional_request_holds_both_directions_and_a_loose_one_gets_a_strict_path() {
    let mut rig = Rig::connected("A-B:10G");
    let answer = rig.answers(asking(1, Rp::TWO_WAY | 0x20 | 3, "B", &[gigabits(6.0)])).remove(0);
    assert_eq!(answer[..2], [Object::Rp(Rp { id: 1, flags: Rp::TWO_WAY | 3, setup_type: 1 }), ero(&[112])]);
    rig.own("own", &labels(&[112]), &[gigabits(6.0)], |_| {});
    rig.wait(31);
    assert!(rig.has_room("B-A", "4G") && !rig.has_room("B-A", "5G"));
}

#[test]
fn bandwidth_is_split_among_no_more_and_no_smaller_paths_than_allowed() {
    let parts = |rows: &str, total: f32, most: u8, least: f32| {
        let mut rig = Rig::connected(rows);
        let answer = rig.answer(0, &[gigabits(total), Object::LoadBalancing(most, least * 1.25e8)]);
        let booked: u64 = rig.ledger.reservations().map(|held| held.bandwidth().bps()).sum();
        let paths = answer.iter().filter(|object| matches!(object, Object::Ero(_))).count();
        assert_eq!(booked, if paths == 0 { 0 } else { total as u64 * 1_000_000_000 });
        answer
            .into_iter()
            .filter(|object| paths > 0 && matches!(object, Object::Bandwidth(_)))
            .collect::<Vec<_>>()
    };
    assert_eq!(parts(LADDER, 8.0, 3, 1.0), [gigabits(8.0)]);
    assert_eq!(parts(&LADDER.replace("A-B:10G", "A-B:20G"), 28.0, 2, 1.0), [gigabits(20.0), gigabits(8.0)]);
    assert_eq!(parts(LADDER, 24.0, 3, 8.0), vec![gigabits(8.0); 3]);
    assert_eq!([parts(LADDER, 24.0, 2, 1.0), parts(LADDER, 12.0, 3, 7.0)], [[], []]);
}

#[test]
fn a_cancelled_request_frees_its_path() {
    let mut rig = Rig::connected("A-B:10G");
    rig.answers([asking(1, 0, "B", &[gigabits(6.0)]), asking(2, 0, "B", &[gigabits(3.0)])].concat());
    let cancelled = [Object::Rp(Rp { id: 1, ..Rp::default() }), Object::Notification(1, 1)];
    rig.say("A", &[Message::new(Kind::NOTIFICATION, cancelled)]);
    assert_eq!(rig.booked("A-B"), "3G");
}

#[test]
fn the_request_of_higher_priority_is_served_first() {
    let both = [asking(1, 1, "B", &[gigabits(6.0)]), asking(2, 7, "B", &[gigabits(6.0)])].concat();
    let answers = Rig::connected("A-B:10G").answers(both);
    assert!(matches!(answers[0][..], [Object::Rp(Rp { id: 2, .. }), Object::Ero(_), ..]));
    assert_eq!(answers[1][1], Object::Unsatisfied(0));
}

#[test]
fn no_path_lists_the_constraints_that_are_to_blame() {
    let mut rig = Rig::connected("A-B:10G");
    let direct = Object::Xro(vec![Exclusion::new(Resource::Prefix([10, 1, 2, 1].into(), 32), 0)]);
    let nowhere = Object::Iro(vec![Hop::Loose(router_id("Z"))]);
    for unmet in
        [gigabits(11.0), at_most(Metric::DELAY_MICROS, 999.0), at_most(Metric::TE, 9.0), direct, nowhere]
    {
        assert_eq!(
            rig.answer(0, &[at_most(Metric::HOPS, 5.0), unmet.clone()]),
            [Object::Unsatisfied(0), unmet]
        );
    }
    assert_eq!(rig.answer(0, &[at_most(Metric::SID_DEPTH, 9.0)]), [Object::Error(ErrorCode(10, 9))]);
}

#[test]
fn a_reply_has_the_computed_metrics_the_objective_and_the_objects_that_were_ignored() {
    let mut rig = Rig::edited("A-C:10G C-B:10G", &[(113, "metric = 10\nigp_metric = 3")]);
    let metric =
        |kind, value, is_computed| Object::Metric(Metric { kind, value, is_computed, ..Metric::default() });
    let unknown = Object::Opaque { class: 200, kind: 1, is_required: false, body: vec![1, 2, 3, 4] };
    let asked = [metric(Metric::TE, 0.0, true), metric(Metric::IGP, 0.0, true), unknown.clone()];
    let expected = [
        ero(&[113, 132]),
        Object::Objective { code: 1, is_required: false },
        metric(Metric::TE, 20.0, false),
        metric(Metric::IGP, 13.0, false),
        Object::Ignored(unknown.into()),
    ];
    assert_eq!(rig.answer(Rp::WANTS_OBJECTIVE, &asked), expected);
    assert!(bytes(&[Message::new(Kind::REPLY, expected)]).ends_with(&[200, 0x11, 0, 8, 1, 2, 3, 4]));
    rig.assert_warned("an object of class 200");
}
