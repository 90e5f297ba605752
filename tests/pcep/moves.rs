//! What routers are told when the daemon moves LSPs that nothing has hit.

use std::thread;

use super::router::{self, Router, router_id};
use super::{TRIANGLE, Wire, signaled, start};
use crate::harness::{Daemon, Site, column, eventually};

fn hop_counts(router: &Router) -> Vec<usize> {
    router.tunnels.values().map(|tunnel| tunnel.hops.len()).collect()
}

#[test]
fn a_request_that_makes_room_is_booked_once_the_router_has_moved_the_other_lsp() {
    let daemon = start(&router::topology(TRIANGLE), "timeout = '1h'", "127.0.0.1:0");
    let mut router = Router::new(router_id("A"), None);
    let mut wire = Wire::open(&router, &daemon);
    daemon.json("request A B --bandwidth 6G --name other");
    wire.obey(&mut router);
    signaled(&daemon, "other", "installed");

    let granted = thread::scope(|scope| {
        let asking =
            scope.spawn(|| daemon.json("request A B --bandwidth 6G --max-hops 1 --make-room --name new"));
        let update = wire.hear().unwrap();
        let report = router.answer(&update).unwrap();
        assert_eq!(hop_counts(&router), [2]);
        assert_eq!(column(&daemon.json("list"), "name"), serde_json::json!(["other"]));
        wire.say(&[report]);
        asking.join().unwrap()
    });
    assert_eq!(granted["nodes"], serde_json::json!(["A", "B"]));
    wire.obey(&mut router);
    assert_eq!(hop_counts(&router), [2, 1]);
    signaled(&daemon, "new", "installed");
}

#[test]
fn repacking_updates_the_router_and_keeps_the_detour_booked_until_that_confirms() {
    let site = Site::new();
    site.write("net.toml", router::topology(TRIANGLE));
    site.write("crm.toml", "cost = 'metric'\nrepack = true\n[pcep]\ntimeout = '1h'");
    let daemon = Daemon::serve(site, "--topology net.toml --config crm.toml --pcep 127.0.0.1:0");
    let mut router = Router::new(router_id("A"), None);
    let mut wire = Wire::open(&router, &daemon);
    daemon.json("link down A-B");
    daemon.json("request A B --bandwidth 6G --name x");
    wire.obey(&mut router);
    signaled(&daemon, "x", "installed");
    assert_eq!(hop_counts(&router), [2]);

    daemon.json("link up A-B");
    let update = wire.hear().unwrap();
    assert_eq!(daemon.path("x"), "AB");
    let on_the_detour = "request A C --bandwidth 6G --max-hops 1";
    daemon.run(on_the_detour).assert_says(3, &["6 Gbit/s is held"]);
    wire.say(&[router.answer(&update).unwrap()]);
    assert_eq!(hop_counts(&router), [1]);
    eventually("the detour is free", || daemon.run(on_the_detour).code == 0);
}
