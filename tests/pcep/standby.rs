//! Two daemons on etcd, of which only the leader talks to routers.

use super::router::{self, Router, router_id};
use super::{TRIANGLE, Wire, signaled, start};
use crate::failover::etcd::Etcd;
use crate::harness::eventually;

#[test]
#[ignore = "needs etcd"]
fn only_the_leader_holds_sessions_and_its_successor_reconciles() {
    let mut etcd = Etcd::start(1);
    let config = format!("[etcd]\nendpoints = '{}'\nlease = '2s'", etcd.endpoints());
    let [mut first, second] = [(); 2].map(|()| start(&router::topology(TRIANGLE), &config, "127.0.0.1:0"));
    let mut router = Router::new(router_id("A"), Some(8));
    let mut refused = Wire::from(router.address, &second);
    assert!(refused.hear().is_none() && refused.bytes.is_empty());
    first.json("request A B --bandwidth 1G --name installed");
    let mut wire = Wire::open(&router, &first);
    wire.obey(&mut router);
    signaled(&first, "installed", "installed");
    drop(wire);
    first.json("request A B --bandwidth 1G --name pending");

    first.kill();
    eventually("the other leads", || second.metric("crm_leader") == Some(1.0));
    let mut wire = Wire::open(&router, &second);
    wire.obey(&mut router);
    ["installed", "pending"].into_iter().for_each(|name| drop(signaled(&second, name, "installed")));
    assert_eq!(router.tunnels.len(), 2);

    // Its lease comes into doubt, and it hangs up with no more orders.
    etcd.kill(0);
    assert!(
        std::iter::from_fn(|| wire.hear())
            .all(|message| message.kind == crm_routers::pcep::codec::Kind::CLOSE)
    );
    assert_eq!(second.metric("crm_leader"), Some(0.0));
}
