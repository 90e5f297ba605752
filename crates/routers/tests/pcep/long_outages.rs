//! Routers that were without the daemon for long: what they ask for afterwards, and the colours that they still hold.

use std::sync::Arc;

use crm_routers::pcep::codec::{Hop, Kind, Message, Object, Operation, Rp};

use crate::rig::{LADDER, Rig, name, request};
use crate::router::{Tunnel, router_id};

/// Books 1G from A to B on a path that leaves out these links.
fn admit_without(rig: &mut Rig, reservation: &str, links: &[&str]) {
    let mut asked = request(&format!("{reservation} A B 1G"));
    Arc::make_mut(asked.constraints.get_or_insert_default()).exclude_links =
        links.iter().copied().map(name).collect();
    rig.reserve(asked).unwrap();
}

/// Connects as FRR does once it has dropped its paths, and gives the policies that it has left out of its reports.
fn return_with_no_paths(rig: &mut Rig) -> Vec<Tunnel> {
    let mut kept = Vec::from_iter(std::mem::take(&mut rig.router("A").tunnels).into_values());
    kept.iter_mut().for_each(|tunnel| (tunnel.hops, tunnel.lsp.operation) = (Vec::new(), Operation::Down));
    rig.router("A").is_deaf = true;
    rig.connect("A");
    rig.router("A").is_deaf = false;
    rig.router("A").tunnels.extend(kept.iter().map(|tunnel| (tunnel.lsp.id, tunnel.clone())));
    kept
}

/// The answer to a request for a path to B that has only a bandwidth.
fn ask(rig: &mut Rig, bytes_per_second: f32) -> Object {
    let (rp, ends) =
        (Rp { id: 1, flags: 0, setup_type: 1 }, Object::EndPoints(router_id("A"), router_id("B")));
    rig.say("A", &[Message::new(Kind::REQUEST, [Object::Rp(rp), ends, Object::Bandwidth(bytes_per_second)])]);
    rig.sent.pop().unwrap().objects[1].clone()
}

#[test]
fn a_request_for_a_policy_of_ours_gets_its_booked_path_and_books_nothing() {
    let mut rig = Rig::connected(LADDER);
    admit_without(&mut rig, "trunk", &["A-B"]);
    rig.restart();
    return_with_no_paths(&mut rig);
    assert_eq!(ask(&mut rig, 1.25e8), Object::Ero(vec![Hop::label(113), Hop::label(132)]));
    assert_eq!((rig.ledger.reservations().len(), rig.booked("A-B")), (1, "0".into()));
    assert_eq!(
        ask(&mut rig, 1.25e8),
        Object::Ero(vec![Hop::label(112)]),
        "a second request is the router's own"
    );
}

#[test]
fn policies_that_a_request_cannot_tell_apart_get_their_paths_once_the_router_names_them() {
    let mut rig = Rig::connected(LADDER);
    admit_without(&mut rig, "one", &["A-B"]);
    admit_without(&mut rig, "two", &["A-B", "A-C"]);
    rig.restart();
    let kept = return_with_no_paths(&mut rig);
    assert_eq!([ask(&mut rig, 1.25e8), ask(&mut rig, 1.25e8)], [Object::NoPath(0), Object::NoPath(0)]);
    rig.say("A", &Vec::from_iter(kept.iter().map(|tunnel| tunnel.report(0))));
    assert_eq!([rig.shown("one"), rig.shown("two")], ["ACB installed", "ADEB installed"]);
    assert_eq!((rig.ledger.reservations().len(), rig.tunnels("A").len()), (2, 2));
}

#[test]
fn a_policy_whose_reservation_has_ended_meanwhile_gets_no_path_and_is_removed() {
    let mut rig = Rig::connected(LADDER);
    rig.admit("trunk A B 1G");
    rig.disconnect("A");
    rig.release("trunk");
    let kept = return_with_no_paths(&mut rig);
    assert_eq!(ask(&mut rig, 1.25e8), Object::NoPath(0));
    rig.say("A", &[kept[0].report(0)]);
    assert!(rig.tunnels("A").is_empty() && rig.ledger.color_records().leftovers.is_empty());
}

#[test]
fn a_colour_is_not_given_out_while_its_router_may_have_it_even_after_a_restart() {
    let mut rig = Rig::connected(LADDER);
    (0..100).for_each(|number| rig.admit(&format!("{number} A B 1M")));
    rig.disconnect("A");
    (0..30).for_each(|number| rig.release(&number.to_string()));
    for _ in 0..2 {
        assert!(rig.reserve(request("more A B 1M")).unwrap_err().to_string().contains("yet to remove"));
        rig.restart();
    }
    assert_eq!(rig.pce.removals().count(), 30);
    rig.connect("A");
    assert!(rig.tunnels("A").len() == 70 && rig.warnings.is_empty(), "the removals were asked for");
    assert_eq!(rig.reserve(request("more A B 1M")).unwrap().color(), Some(100));
}

#[test]
fn a_colour_that_a_router_does_not_mention_is_free_once_it_has_had_time_to_ask() {
    let mut rig = Rig::connected(LADDER);
    rig.admit("trunk A B 1G");
    rig.disconnect("A");
    rig.release("trunk");
    rig.restart();
    return_with_no_paths(&mut rig);
    let is_free = |rig: &Rig| rig.ledger.free_colors(&request("new A B 1G")).any(|color| color == 100);
    rig.wait(29);
    assert!(!is_free(&rig));
    rig.wait(1);
    assert!(is_free(&rig));
}
