//! Room that is held for an LSP which its router has not yet removed.

use super::router::{self, Router, router_id};
use super::{Wire, signaled, start};
use crate::harness::eventually;

#[test]
fn no_command_edit_or_restart_takes_it_until_the_router_confirms() {
    let mut daemon = start(&router::topology("A-B:10G"), "timeout = '1h'", "127.0.0.1:0");
    let mut router = Router::new(router_id("A"), Some(8));
    let mut wire = Wire::open(&router, &daemon);
    for (name, rate) in [("large", "9G"), ("small", "1M")] {
        daemon.json(&format!("request A B --bandwidth {rate} --name {name}"));
        wire.obey(&mut router);
        signaled(&daemon, name, "installed");
    }
    daemon.json("release large");
    let growth = "resize small --bandwidth 2G";
    daemon.run(growth).assert_says(3, &["9 Gbit/s is held"]);
    daemon.json("link set A-B --delay 7ms");
    daemon.run(growth).assert_says(3, &["9 Gbit/s is held"]);
    daemon.restart();
    daemon.run(growth).assert_says(3, &["9 Gbit/s is held"]);

    let mut wire = Wire::open(&router, &daemon);
    while router.tunnels.len() > 1 {
        wire.obey(&mut router);
    }
    eventually("the room is free", || daemon.run(growth).code == 0);
}
