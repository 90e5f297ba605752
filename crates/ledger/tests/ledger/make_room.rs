//! Room that is made by moving other LSPs.

use crm_ledger::{Actor, Deferred, Wait};
use crm_routing::Disjoint;
use crm_topology::units::Bandwidth;

use super::*;

/// A has two ways to B, and S has only the direct one within `quick`.
const TWO_WAYS: &str = "A,B,10G,1ms A,C,10G,5ms C,B,10G,5ms";

fn quick(line: &str) -> Request {
    line.with(|request| request.sla.bounds.latency = "2ms".parse().ok())
}

impl Rig {
    fn try_making_room(
        &mut self,
        request: &Request,
        dry_run: bool,
    ) -> Result<Result<Granted, Denial>, Deferred> {
        let flags = Flags { dry_run, offer: true };
        self.run(|ledger, now| {
            ledger.making_room(&request.key, |ledger| {
                ledger.try_reserve(request, flags, Actor::Owner, None, now)
            })
        })
    }

    fn offered_moves(&mut self, request: Request) -> Option<u32> {
        let Err(Denial::Refused(refusal)) = self.reserve(request) else { panic!("it was not refused") };
        refusal.offer.moves
    }
}

#[test]
fn a_refusal_says_how_many_would_have_to_move_and_the_smallest_that_is_enough_does() {
    let mut rig = Rig::new(TWO_WAYS);
    rig.set_link("A-C", LinkState::Drained);
    for line in ["small A B 1G", "enough A B 3G", "large A B 4G"] {
        rig.admit(line);
    }
    rig.set_link("A-C", LinkState::Up);
    rig.events();
    assert_eq!(
        [quick("new A B 5G"), quick("new A B 9G")].map(|request| rig.offered_moves(request)),
        [Some(1), Some(2)]
    );
    let trial = rig.try_making_room(&quick("new A B 5G"), true).unwrap().unwrap();
    assert_eq!((trial.moved.len(), rig.events().len()), (1, 0));
    rig.try_making_room(&quick("new A B 5G"), false).unwrap().unwrap();
    assert_eq!(rig.events(), ["enough moved making_room", "new admitted"]);
    assert_eq!(["small", "enough", "large", "new"].map(|name| rig.path(name)), ["AB", "ACB", "AB", "AB"]);
}

#[test]
fn nothing_moves_against_its_terms_or_a_later_booking() {
    for other in [quick("other A B 6G"), "other A B 6G".ruled(|rules| rules.path_nodes = names("A B"))] {
        let mut rig = Rig::new(TWO_WAYS);
        rig.admit(other);
        assert_eq!(rig.offered_moves(quick("new A B 5G")), None);
        assert!(rig.try_making_room(&quick("new A B 5G"), false).unwrap().is_err());
    }
    let mut rig = Rig::new(TWO_WAYS);
    assert_eq!(rig.admit("other A B 6G"), "AB");
    rig.admit("event C B 5G".during(100, 200).ruled(|rules| rules.path_nodes = names("C B")));
    assert_eq!(rig.offered_moves(quick("new A B 5G")), None);
    rig.release("event");
    assert_eq!(rig.offered_moves(quick("new A B 5G").during(100, 200)), Some(1));
}

#[test]
fn on_a_link_that_is_over_its_limit_the_excess_must_move_too() {
    let mut rig = Rig::new(TWO_WAYS);
    rig.set_link("A-C", LinkState::Drained);
    (0..5).for_each(|number| drop(rig.admit(&*format!("l{number} A B 2G"))));
    rig.set_link("A-C", LinkState::Up);
    let link = rig.ledger.network().topology().require_link("A-B").unwrap();
    rig.ledger.set_unbooked_load(link, "3G".parse().unwrap());
    assert_eq!(rig.try_making_room(&quick("new A B 2G"), false).unwrap().unwrap().moved.len(), 3);
}

#[test]
fn a_backup_moves_and_stays_apart_from_its_working_path() {
    let mut rig = Rig::new("A,B,10G,1ms A,C,20G,1ms C,B,20G,1ms A,D,6G,5ms D,B,6G,5ms");
    let paths = rig.admit("safe A B 6G".ruled(|rules| rules.protection = Some(Disjoint::Link)));
    assert!(["AB/ACB", "ACB/AB"].contains(&&*paths));
    rig.try_making_room(&"new A B 5G".with(|request| request.sla.bounds.hops = Some(1)), false)
        .unwrap()
        .unwrap();
    assert_eq!(rig.path("safe"), paths.replace("AB", "ADB"));
}

#[test]
fn after_a_failure_others_move_before_any_is_preempted_or_left_down() {
    for priority in [7, 0] {
        let mut rig = Rig::new(&format!("{TWO_WAYS} A,E,10G,500us E,B,10G,500us"));
        assert_eq!(rig.admit("other A B 6G"), "AB");
        assert_eq!(rig.admit(quick("hit A B 5G").priority(priority)), "AEB");
        rig.events();
        rig.set_link("A-E", LinkState::Down);
        assert_eq!(rig.events(), ["other moved making_room", "hit moved failure"]);
        assert_eq!([rig.path("other"), rig.path("hit")], ["ACB", "AB"]);
    }
}

#[test]
fn the_request_is_booked_only_once_routers_have_left_its_room() {
    let mut rig = Rig::new(TWO_WAYS);
    rig.admit("other A B 6G");
    rig.run(|ledger, _| ledger.set_signaling(&key("other"), Default::default()));
    let (request, link) = (quick("new A B 5G"), rig.ledger.network().topology().require_link("A-B").unwrap());
    let waits =
        |rig: &mut Rig| matches!(rig.try_making_room(&request, false), Err(Deferred::Wait(Wait::Removal)));
    assert!(waits(&mut rig));
    assert_eq!((rig.path("other"), rig.ledger.get(&request.key).is_some()), ("ACB".into(), false));
    let still_there = "6G".parse().unwrap();
    rig.ledger.set_awaiting_removal(link, Bandwidth::ZERO, still_there);
    assert!(!rig.ledger.is_over(Wait::Removal) && waits(&mut rig));
    rig.ledger.set_awaiting_removal(link, still_there, Bandwidth::ZERO);
    assert!(rig.ledger.is_over(Wait::Removal));
    assert_eq!(rig.try_making_room(&request, false).unwrap().unwrap().moved.len(), 1);
}
