//! LSPs that the daemon sets up.

use std::sync::Arc;

use crm_ledger::{Amendment, Flags, LinkState, Priority, Records, Request, SignalState};
use crm_routers::pcep::codec::{ErrorCode, Hop, Kind, Object, Operation};
use crm_routing::Traffic;
use crm_topology::units::Span;

use crate::rig::{LADDER, Rig, key, name, request, topology};
use crate::router::{self, Router, router_id};

#[test]
fn a_booking_is_set_up_moves_with_a_failure_and_goes_at_its_end() {
    let mut rig = Rig::connected(LADDER);
    let mut asked = request("trunk A B 8M");
    asked.duration = Some(Span::from_secs(10));
    let answer = rig.reserve(asked).unwrap();
    assert_eq!(
        (answer.color(), answer.terms.signaling.as_ref().unwrap().state),
        (Some(100), SignalState::Pending)
    );
    assert_eq!((rig.shown("trunk"), rig.labels("A")), ("AB installed".into(), vec![vec![112]]));
    assert_eq!(rig.tunnels("A")[0].color, Some(100));
    assert!(rig.tunnels("A")[0].attributes.contains(&Object::Bandwidth(1e6)));

    rig.set_link("A-B", LinkState::Down);
    assert_eq!((rig.shown("trunk"), rig.labels("A")), ("ACB installed".into(), vec![vec![113, 132]]));
    rig.wait(10);
    assert!(rig.tunnels("A").is_empty() && rig.pce.removals().count() == 0);
    assert_eq!(
        Vec::from_iter(rig.sent.iter().map(|message| message.kind)),
        [Kind::INITIATE, Kind::UPDATE, Kind::INITIATE]
    );
}

#[test]
fn rsvp_gets_the_far_address_of_each_link_and_its_class_type_if_asked() {
    let mut rig = Rig::new("A-C:10G C-B:10G");
    rig.settings.sends_class_types = true;
    rig.restart();
    *rig.router("A") = Router::new(router_id("A"), None);
    rig.connect("A");
    let mut asked = request("trunk A B 8M");
    asked.class = Some(name("AF1"));
    rig.reserve(asked).unwrap();
    let tunnel = rig.tunnels("A")[0];
    assert_eq!(tunnel.hops, [[10, 1, 3, 3], [10, 3, 2, 2]].map(|address| Hop::Address(address.into())));
    assert!(tunnel.color.is_none() && tunnel.attributes.contains(&Object::ClassType(1)));
}

#[test]
fn rsvp_tearing_down_the_old_path_of_a_move_is_not_the_end_of_the_lsp() {
    let mut rig = Rig::new(LADDER);
    *rig.router("A") = Router::new(router_id("A"), None);
    rig.connect("A");
    rig.admit("trunk A B 8M");
    let mut old = rig.tunnels("A")[0].clone();
    rig.router("A").tunnels.get_mut(&1).unwrap().lsp.identifiers.as_mut().unwrap().instance = 2;
    rig.set_link("A-B", LinkState::Drained);
    rig.take_sent();
    old.lsp.operation = Operation::GoingDown;
    rig.say("A", &[old.report(0)]);
    old.lsp.is_removed = true;
    rig.say("A", &[old.report(0)]);
    assert_eq!((rig.shown("trunk"), rig.take_sent()), ("ACB installed".into(), vec![]));
}

#[test]
fn lsps_between_one_pair_have_colours_of_their_own_until_the_range_is_spent() {
    let mut rig = Rig::connected(LADDER);
    (0..100).for_each(|number| rig.admit(&format!("{number} A B 1M")));
    assert!(rig.tunnels("A").iter().map(|tunnel| tunnel.color.unwrap()).eq(100..200));
    assert!(
        rig.reserve(request("more A B 1M")).unwrap_err().to_string().contains("100 to 199 are all in use")
    );
    rig.admit("elsewhere A C 1M");
    rig.release("7");
    assert_eq!(rig.reserve(request("more A B 1M")).unwrap().color(), Some(107));
}

#[test]
fn a_two_way_booking_has_an_lsp_at_each_end_and_waits_for_both() {
    let mut rig = Rig::connected("A-C:10G C-B:10G");
    let mut asked = request("trunk A B 8M");
    Arc::make_mut(asked.constraints.get_or_insert_default()).two_way = true;
    rig.reserve(asked).unwrap();
    assert_eq!(rig.shown("trunk"), "ACB pending");
    rig.connect("B");
    assert_eq!((rig.shown("trunk"), rig.labels("B")), ("ACB installed".into(), vec![vec![123, 131]]));
    rig.release("trunk");
    assert!(rig.tunnels("A").is_empty() && rig.tunnels("B").is_empty());
}

#[test]
fn each_end_of_a_two_way_booking_is_told_the_bandwidth_of_its_own_direction() {
    let mut rig = Rig::connected("A-C:10G C-B:10G");
    rig.connect("B");
    let with_way_back = |asked: &mut Request, bandwidth: &str| {
        let rules = Arc::make_mut(asked.constraints.get_or_insert_default());
        (rules.two_way, rules.reverse_bandwidth) = (true, bandwidth.parse().ok());
    };
    let has = |rig: &Rig, node, bytes_per_second| {
        rig.tunnels(node)[0].attributes.contains(&Object::Bandwidth(bytes_per_second))
    };
    let mut asked = request("trunk A B 8M");
    with_way_back(&mut asked, "16M");
    rig.reserve(asked).unwrap();
    assert!(has(&rig, "A", 1e6) && has(&rig, "B", 2e6));

    let amendment = Amendment::new(move |asked| {
        with_way_back(asked, "800k");
        Ok(())
    });
    rig.ledger.amend(&key("trunk"), &amendment, Flags::default(), rig.now.wall).unwrap();
    rig.wait(1);
    assert!(has(&rig, "A", 1e6) && has(&rig, "B", 1e5));
    assert_eq!(rig.shown("trunk"), "ACB installed");
}

#[test]
fn an_advance_booking_is_set_up_only_at_its_start() {
    let mut rig = Rig::connected(LADDER);
    let mut asked = request("later A B 8M");
    asked.start = Some(rig.now.wall + Span::from_secs(5));
    rig.reserve(asked).unwrap();
    rig.wait(4);
    assert!(rig.sent.is_empty());
    rig.wait(1);
    assert_eq!(rig.shown("later"), "AB installed");
}

#[test]
fn the_maximum_sid_depth_bounds_the_search() {
    let mut rig = Rig::new(LADDER);
    rig.router("A").open.segment_routing.as_mut().unwrap().depth = 2;
    rig.connect("A");
    rig.admit("trunk A B 8M");
    ["A-B", "A-C"].into_iter().for_each(|link| rig.set_link(link, LinkState::Down));
    assert_eq!((rig.shown("trunk"), rig.labels("A")), ("down pending".into(), vec![]));
    let refusal = rig.reserve(request("more A B 1M")).unwrap_err().to_string();
    assert!(refusal.contains("bound of 2") && refusal.contains("maximum SID depth"), "{refusal}");
}

#[test]
fn a_path_from_before_the_router_gave_its_depth_moves_or_fails() {
    let mut rig = Rig::new(LADDER);
    rig.set_link("A-B", LinkState::Down);
    rig.admit("movable A B 8M");
    rig.admit("stuck A E 8M");
    rig.set_link("A-B", LinkState::Up);
    rig.router("A").open.segment_routing.as_mut().unwrap().depth = 1;
    rig.connect("A");
    assert_eq!(rig.shown("movable"), "AB installed");
    assert_eq!(rig.shown("stuck"), "ADE failed: its path has 2 hops, and the router takes at most 1");
}

#[test]
fn a_link_with_no_sid_is_avoided_and_a_new_sid_is_sent() {
    let text = router::topology(LADDER);
    let mut rig = Rig::on(topology(&text.replace("\nadjacency_sid = 112", "")));
    rig.connect("A");
    rig.admit("trunk A B 8M");
    assert_eq!(rig.labels("A"), [[113, 132]]);
    rig.run(|ledger, now| ledger.set_topology(topology(&text.replace("= 132", "= 999")), now)).unwrap();
    assert_eq!((rig.shown("trunk"), rig.labels("A")), ("ACB installed".into(), vec![vec![113, 999]]));
}

#[test]
fn a_rejected_lsp_says_why_and_a_retry_sets_it_up_once() {
    let mut rig = Rig::connected(LADDER);
    rig.router("A").refusal = Some(ErrorCode::UNACCEPTABLE_PARAMETERS);
    rig.admit("trunk A B 8M");
    rig.wait(20);
    assert!(rig.shown("trunk").starts_with("AB failed: the router refused it with PCEP error 24/1"));
    assert_eq!(rig.sent.len(), 5, "it tries after 0, 1, 3, 7 and 15 seconds");
    rig.router("A").refusal = None;
    rig.admit("trunk A B 8M");
    rig.wait(11);
    assert_eq!(
        (rig.shown("trunk"), rig.tunnels("A").len(), rig.booked("A-B")),
        ("AB installed".into(), 1, "8M".into())
    );
}

#[test]
fn an_lsp_that_the_router_loses_or_reports_down_is_set_up_again() {
    let mut rig = Rig::connected(LADDER);
    rig.admit("trunk A B 8M");
    let mut down = rig.tunnels("A")[0].clone();
    (down.lsp.operation, down.lsp.error) = (Operation::Down, Some(8));
    rig.say("A", &[down.report(0)]);
    assert_eq!(rig.shown("trunk"), "AB failed: the router reports an RSVP signalling error");
    rig.wait(1);
    assert_eq!(rig.shown("trunk"), "AB installed");
    rig.router("A").tunnels.clear();
    rig.connect("A");
    assert_eq!((rig.shown("trunk"), rig.labels("A")), ("AB installed".into(), vec![vec![112]]));
}

#[test]
fn a_second_failure_during_a_move_ends_on_a_third_path() {
    let mut rig = Rig::connected(LADDER);
    rig.admit("trunk A B 8M");
    rig.router("A").is_deaf = true;
    rig.set_link("A-B", LinkState::Down);
    rig.set_link("C-B", LinkState::Down);
    rig.router("A").is_deaf = false;
    let orders = rig.take_sent().split_off(1);
    for (order, shown) in orders.iter().zip(["ADEB pending", "ADEB installed"]) {
        let answer = rig.router("A").answer(order).unwrap();
        rig.say("A", &[answer]);
        assert_eq!(rig.shown("trunk"), shown);
    }
    assert_eq!(rig.labels("A"), [[114, 145, 152]]);
}

#[test]
fn the_old_path_is_kept_from_others_until_the_router_has_left_it_or_time_is_up() {
    let mut rig = Rig::connected("A-B:10G B-C:10G B-D:10G D-C:10G");
    rig.admit("trunk A C 6G");
    rig.router("A").is_deaf = true;
    rig.set_link("B-C", LinkState::Drained);
    rig.set_link("B-C", LinkState::Up);
    assert!(rig.has_room("A-B", "4G"), "the shared link counts once");
    assert!(rig.has_room("B-C", "4G") && !rig.has_room("B-C", "5G"));
    rig.router("A").is_deaf = false;
    let order = rig.take_sent().pop().unwrap();
    let answer = rig.router("A").answer(&order).unwrap();
    rig.say("A", &[answer]);
    assert!(rig.has_room("B-C", "10G"));

    rig.router("A").is_deaf = true;
    rig.release("trunk");
    rig.wait(29);
    assert!(!rig.has_room("A-B", "5G"));
    rig.wait(1);
    assert!(rig.has_room("A-B", "10G"));
}

#[test]
fn large_rates_pass_through_the_float_with_no_loop_and_no_remainder() {
    let mut rig = Rig::connected("A-B:1000G");
    let rates = ["1M", "40G", "100G", "400G", "123456789123"];
    rates.iter().for_each(|rate| rig.admit(&format!("{rate} A B {rate}")));
    rig.restart();
    rig.connect("A");
    rig.wait(100);
    assert_eq!(rig.take_sent().len(), 5);

    // This router cuts its echo to 32 bits, which costs one update in a session.
    rig.router("A").tunnels.get_mut(&4).unwrap().attributes = vec![Object::Bandwidth(u32::MAX as f32)];
    rig.say("A", &[rig.tunnels("A")[3].report(0)]);
    assert_eq!(rig.take_sent().len(), 0);
    rig.run(|ledger, now| {
        ledger.resize(&key("400G"), Traffic::Rate("200G".parse().unwrap()), Flags::default(), now)
    })
    .unwrap();
    assert!(rig.tunnels("A")[3].attributes.contains(&Object::Bandwidth(25e9)));
    rates.iter().for_each(|rate| rig.release(rate));
    assert!(rig.booked("A-B") == "0" && rig.has_room("A-B", "1000G"));
}

#[test]
fn a_removal_that_is_refused_stays_on_show_and_is_tried_again_after_the_next_sync() {
    let mut rig = Rig::connected(LADDER);
    rig.admit("trunk A B 8M");
    rig.router("A").refusal = Some(ErrorCode::NOT_DELEGATED);
    rig.release("trunk");
    rig.disconnect("A");
    rig.wait(100);
    let removal = rig.pce.removals().next().unwrap();
    assert!(removal.key == Some(key("trunk")) && removal.problem.unwrap().contains("19/1"));
    rig.router("A").refusal = None;
    rig.connect("A");
    assert!(rig.tunnels("A").is_empty() && rig.pce.removals().count() == 0);
}

#[test]
fn a_slow_router_has_a_bounded_number_of_orders_and_gets_the_rest_later() {
    let mut rig = Rig::connected(LADDER);
    rig.router("A").is_deaf = true;
    for (place, node) in ["B", "C", "D", "E"].iter().cycle().take(400).enumerate() {
        rig.admit(&format!("{place} A {node} 1M"));
    }
    let orders = rig.take_sent();
    assert_eq!(orders.len(), 256);
    rig.router("A").is_deaf = false;
    let answers: Vec<_> = orders.iter().filter_map(|order| rig.router("A").answer(order)).collect();
    rig.say("A", &answers);
    assert_eq!(rig.tunnels("A").len(), 400);
}

#[test]
fn an_orphaned_lsp_is_asked_back_before_anything_else() {
    let mut rig = Rig::connected(LADDER);
    ["stays A C 1M", "moves A B 1M", "ends A B 1M"].into_iter().for_each(|line| rig.admit(line));
    rig.disconnect("A");
    rig.router("A").tunnels.values_mut().for_each(|tunnel| tunnel.lsp.is_delegated = false);
    rig.release("ends");
    rig.set_link("A-B", LinkState::Down);
    rig.connect("A");
    assert_eq!(rig.labels("A"), [vec![113], vec![113, 132]]);
    assert!(rig.tunnels("A").iter().all(|tunnel| tunnel.lsp.is_delegated));
}

#[test]
fn a_resize_that_the_router_passes_over_is_not_taken_for_done() {
    let mut rig = Rig::connected(LADDER);
    rig.admit("trunk A B 2G");
    rig.router("A").is_deaf = true;
    rig.run(|ledger, now| {
        ledger.resize(&key("trunk"), request("x A B 9G").sla.traffic, Flags::default(), now)
    })
    .unwrap();
    rig.wait(30);
    assert_eq!(rig.shown("trunk"), "AB failed: the router did not carry it out in 30s");
}

#[test]
fn an_answer_under_a_new_name_is_ours_and_one_with_an_old_policy_costs_the_colour() {
    let mut rig = Rig::new(LADDER);
    rig.router("A").configure("own", router_id("C"), Vec::new(), Vec::new());
    rig.connect("A");
    for (name, answering, shown, color) in
        [("renamed", 2, "AB installed", 100), ("clash", 1, "AB installed", 102)]
    {
        rig.router("A").is_deaf = true;
        rig.admit(&format!("{name} A B 1M"));
        rig.router("A").is_deaf = false;
        let order = rig.sent.pop().unwrap();
        let Object::Srp(srp) = order.objects[0] else { panic!("{order:?}") };
        if answering == 2 {
            rig.router("A").answer(&order);
            rig.router("A").tunnels.get_mut(&2).unwrap().lsp.name = Some("tunnel-te2".into());
        }
        rig.say("A", &[rig.routers["A"].tunnels[&answering].report(srp.id)]);
        rig.wait(5);
        assert_eq!(
            (rig.shown(name), rig.ledger.get(&key(name)).unwrap().color()),
            (shown.into(), Some(color))
        );
    }
    assert_eq!(rig.tunnels("A").len(), 3);
}

#[test]
fn what_a_wrong_topology_has_preempted_is_held_too() {
    let mut rig = Rig::connected("A-B:10G A-C:10G C-B:10G");
    let mut strong = request("strong A B 10G");
    strong.priority = Priority::new(Some(0), None).unwrap();
    rig.reserve(strong).unwrap();
    (0..30).for_each(|number| rig.admit(&format!("{number} A B 100M")));
    let mistyped = topology(&router::topology("A-B:10M A-C:10G C-B:10G"));
    rig.run(|ledger, now| ledger.set_topology(mistyped, now)).unwrap();
    assert_eq!(
        (rig.tunnels("A").len(), rig.pce.removals().filter(|removal| removal.is_held).count()),
        (31, 30)
    );
}

fn thirty() -> Rig {
    let mut rig = Rig::connected(LADDER);
    for number in 0..30 {
        let mut asked = request(&format!("{number} A B 300M"));
        asked.duration = Some(Span::from_secs(3_600));
        rig.reserve(asked).unwrap();
    }
    rig
}

#[test]
fn what_was_released_while_the_router_was_away_goes_without_a_question() {
    let mut rig = thirty();
    rig.disconnect("A");
    (0..30).for_each(|number| rig.release(&number.to_string()));
    assert_eq!(rig.pce.removals().count(), 30);
    rig.connect("A");
    assert!(rig.tunnels("A").is_empty() && rig.warnings.is_empty());
}

#[test]
fn a_few_orphans_go_but_a_restored_store_removes_nothing_until_that_is_confirmed() {
    let mut rig = thirty();
    let mut backup = rig.records();
    backup.reservations.truncate(28);
    rig.restart_from(backup.clone());
    rig.connect("A");
    assert_eq!(rig.tunnels("A").len(), 28);

    backup.reservations.truncate(5);
    rig.restart_from(backup);
    rig.connect("A");
    rig.wait(100);
    assert_eq!(
        (rig.tunnels("A").len(), rig.pce.removals().filter(|removal| removal.is_held).count()),
        (28, 23)
    );
    assert!(rig.has_room("A-B", "1.6G") && !rig.has_room("A-B", "1.7G"), "what is held keeps its room");
    rig.admit("new A B 1M");
    assert_eq!(rig.shown("new"), "AB installed");
    assert_eq!(
        rig.tunnels("A").last().unwrap().color,
        Some(128),
        "the colours of the orphans are passed over"
    );

    assert_eq!(rig.pce.confirm_removals(&mut rig.ledger, None, rig.now), 23);
    rig.settle();
    assert!(rig.tunnels("A").len() == 6 && rig.has_room("A-B", "8.4G"));
}

#[test]
fn a_clock_that_jumps_ahead_tears_nothing_down_but_timely_ends_do() {
    let mut rig = thirty();
    rig.now.wall = rig.now.wall + Span::from_secs(86_400);
    rig.wait(100);
    assert_eq!((rig.ledger.reservations().len(), rig.tunnels("A").len(), rig.warnings.len()), (0, 30, 1));

    let mut rig = thirty();
    rig.now.wall = rig.now.wall + Span::from_secs(3_610);
    rig.restart();
    rig.connect("A");
    assert!(rig.tunnels("A").is_empty());
}

#[test]
fn a_wrong_topology_tears_nothing_down_and_the_right_one_mends_all() {
    let mut rig = thirty();
    rig.take_sent();
    for rows in ["A-C:10G", LADDER] {
        rig.run(|ledger, now| ledger.set_topology(topology(&router::topology(rows)), now)).unwrap();
        rig.wait(2);
    }
    assert_eq!(
        (rig.shown("29"), rig.take_sent(), rig.pce.removals().count()),
        ("AB installed".into(), vec![], 0)
    );
}

#[test]
fn the_lsps_of_a_lost_store_are_booked_as_the_routers_own_and_never_removed() {
    let mut rig = thirty();
    rig.identity = "22222222";
    rig.restart_from(Records::default());
    rig.connect("A");
    rig.admit("new A B 1M");
    rig.wait(100);
    assert_eq!((rig.tunnels("A").len(), rig.booked("A-B")), (31, "9.001G".into()));
    assert_eq!((rig.pce.removals().count(), rig.tunnels("A")[30].color), (0, Some(130)));
}
