//! What routers are told of an amendment.

use crm_routers::pcep::codec::{Kind, Object};

use super::router::{self, Router, router_id};
use super::{TRIANGLE, Wire, signaled, start};

#[test]
fn a_new_priority_reaches_the_router_and_a_dropped_way_back_is_removed() {
    let daemon = start(&router::topology(TRIANGLE), "", "127.0.0.1:0");
    let [mut near, mut far] = ["A", "B"].map(|node| Router::new(router_id(node), None));
    let [mut to_near, mut to_far] = [&near, &far].map(|router| Wire::open(router, &daemon));
    daemon.json("request A B --bandwidth 1G --two-way --name x");
    to_near.obey(&mut near);
    to_far.obey(&mut far);
    signaled(&daemon, "x", "installed");

    daemon.json("amend x --priority 2 --clear two-way");
    let update = to_near.hear().unwrap();
    let is_new_priority = |object: &Object| matches!(object, Object::Lspa(lspa) if lspa.setup_priority == 2);
    assert!(update.kind == Kind::UPDATE && update.objects.iter().any(is_new_priority), "{update:?}");
    to_near.say(&[near.answer(&update).unwrap()]);
    to_far.obey(&mut far);
    assert_eq!((near.tunnels.len(), far.tunnels.len()), (1, 0));
    signaled(&daemon, "x", "installed");
}
