//! The daemon, the command line and the metrics, with routers of our own making.

use std::io::Write;

use crm_routers::pcep::codec::{ErrorCode, Hop, Object};
use serde_json::json;

use super::router::{self, Router, router_id};
use super::{TRIANGLE, Wire, signaled, start};
use crate::harness::{Daemon, Site, column, eventually};

fn triangle(config: &str) -> (Daemon, Router) {
    (start(&router::topology(TRIANGLE), config, "127.0.0.1:0"), Router::new(router_id("A"), Some(8)))
}

#[test]
fn a_reservation_shows_its_signaling_from_pending_to_gone_across_a_restart() {
    let (mut daemon, mut router) = triangle("colors = '500-599'");
    let answer = daemon.json("request A B --bandwidth 1G --name trunk");
    assert_eq!(
        [&answer["signaling"]["state"], &answer["signaling"]["color"]],
        [&json!("pending"), &json!(500)]
    );
    let mut wire = Wire::open(&router, &daemon);
    wire.obey(&mut router);
    assert_eq!(signaled(&daemon, "trunk", "installed")["lsp_name"], json!(router.tunnels[&1].lsp.name));

    daemon.restart();
    let mut wire = Wire::open(&router, &daemon);
    daemon.run("show trunk").assert_says(0, &["installed as crm-", "by segment-routing", "colour 500"]);
    daemon.json("link down A-B");
    wire.obey(&mut router);
    assert_eq!((router.tunnels.len(), router.tunnels[&1].labels()), (1, vec![113, 132]));
    signaled(&daemon, "trunk", "installed");
    assert_eq!(daemon.metric(r#"crm_pcep_lsps{router="A",state="installed"}"#), Some(1.0));

    assert_eq!(daemon.json("release trunk")["released"]["signaling"]["state"], "removing");
    assert_eq!(column(&daemon.json("routers")[0]["removals"], "name"), json!(["trunk"]));
    wire.obey(&mut router);
    eventually("the removal is confirmed", || daemon.json("routers")[0]["removals"] == json!([]));
    assert!(router.tunnels.is_empty());
}

#[test]
fn the_store_keeps_the_turn_of_the_colours_and_those_that_a_router_may_still_have() {
    let (mut daemon, mut router) = triangle("colors = '500-502'");
    let book = |daemon: &Daemon, name: &str| {
        daemon.json(&format!("request A B --bandwidth 1G --name {name}"))["signaling"]["color"].clone()
    };
    let mut wire = Wire::open(&router, &daemon);
    for name in ["left", "removed"] {
        book(&daemon, name);
        wire.obey(&mut router);
        signaled(&daemon, name, "installed");
    }
    daemon.json("release removed");
    wire.obey(&mut router);
    eventually("the removal is confirmed", || daemon.json("routers")[0]["removals"] == json!([]));
    daemon.json("release left");

    daemon.restart();
    assert_eq!([book(&daemon, "next"), book(&daemon, "wrapped")], [502, 501]);
    daemon.run("request A B --bandwidth 1G").assert_says(1, &["yet to remove"]);
}

#[test]
fn a_restored_data_directory_removes_nothing_until_the_operator_confirms() {
    let (mut daemon, mut router) = triangle("max_removals = 1");
    daemon.json("backup before.backup");
    let mut wire = Wire::open(&router, &daemon);
    for name in ["one", "two"] {
        daemon.json(&format!("request A B --bandwidth 1G --name {name}"));
        wire.obey(&mut router);
    }
    daemon.kill();
    std::fs::remove_dir_all(daemon.site.path("crm-data")).unwrap();
    daemon.site.run("restore before.backup").assert_says(0, &[]);
    daemon.restart();
    let mut wire = Wire::open(&router, &daemon);
    daemon.run("routers").assert_says(0, &["held", "Nobody asked to remove 2 LSPs"]);
    assert_eq!(daemon.metric("crm_pcep_held_removals"), Some(2.0));
    daemon.run("routers confirm-removals Z").assert_says(1, &["unknown node"]);
    assert_eq!(daemon.json("routers confirm-removals A")["confirmed"], 2);
    (0..2).for_each(|_| wire.obey(&mut router));
    assert!(router.tunnels.is_empty());
}

#[test]
fn a_routers_own_lsp_is_stored_once_and_can_raise_the_alarm() {
    let (mut daemon, mut router) = triangle("");
    router
        .configure("gold", router_id("B"), vec![Hop::label(112)], vec![Object::Bandwidth(1.5e9)])
        .lsp
        .binding_sid = Some(1_111);
    for _ in 0..2 {
        let _wire = Wire::open(&router, &daemon);
        let listed = daemon.json("list");
        assert_eq!(
            [column(&listed, "owner"), column(&listed, "origin"), column(&listed, "bandwidth_bps")],
            [json!(["router:A"]), json!(["reported"]), json!([12_000_000_000u64])]
        );
        assert_eq!(listed[0]["signaling"]["binding_sid"], 1_111);
        assert_eq!(daemon.metric("crm_links_overcommitted"), Some(1.0));
        daemon.restart();
    }
    assert_eq!(daemon.json("request A B --bandwidth 1M")["nodes"], json!(["A", "C", "B"]));
    daemon.run("request A B --bandwidth 1M --owner router:A").assert_says(1, &["kept for routers"]);
}

#[test]
fn strangers_second_sessions_and_nonsense_cost_no_other_session() {
    let (daemon, mut router) = triangle("");
    let mut wire = Wire::open(&router, &daemon);
    let mut stranger = Wire::from(router_id("Z"), &daemon);
    assert!(stranger.hear().is_none() && stranger.bytes.is_empty());
    assert_eq!(
        Wire::from(router.address, &daemon).hear().unwrap().objects,
        [Object::Error(ErrorCode::SECOND_SESSION)]
    );
    let mut broken = Wire::open(&Router::new(router_id("B"), None), &daemon);
    broken.stream.write_all(&[0x20, 10, 0, 8, 32, 0x10, 0, 0]).unwrap();
    assert_eq!((broken.hear().unwrap().objects, broken.hear()), (vec![Object::Close(3)], None));
    eventually("B is down", || daemon.json("routers")[1]["problem"] == "an object has an impossible length");

    daemon.json("request A B --bandwidth 1G --name trunk");
    wire.obey(&mut router);
    signaled(&daemon, "trunk", "installed");
    assert_eq!(daemon.metric(r#"crm_router_session_up{protocol="pcep",router="B"}"#), Some(0.0));
}

#[test]
fn a_listed_router_connects_from_its_address_alone() {
    let (daemon, mut router) =
        triangle("only_listed = true\n[[pcep.routers]]\nnode = 'A'\naddress = '127.0.2.1'");
    assert_eq!(column(&daemon.json("routers"), "state"), json!(["down"]));
    assert!(["A", "B"].iter().all(|node| Wire::from(router_id(node), &daemon).hear().is_none()));
    router.address = [127, 0, 2, 1].into();
    Wire::open(&router, &daemon);
}

#[test]
fn a_router_that_reads_nothing_delays_no_admission() {
    let (daemon, router) = triangle("");
    let _deaf = Wire::open(&router, &daemon);
    let rows: String = (0..3_000).map(|number| format!("{number},A,B,1k\n")).collect();
    daemon.site.write("demands.csv", format!("name,from,to,bandwidth\n{rows}"));
    daemon.run("apply demands.csv").assert_says(0, &[]);
    let lsps = &daemon.json("routers")[0]["lsps"];
    assert_eq!(lsps["pending"].as_u64().unwrap() + lsps["failed"].as_u64().unwrap(), 3_000);
}

#[test]
fn every_fault_of_the_pcep_table_is_reported_and_no_secret_is() {
    let site = Site::new();
    site.write("long.key", "hush".repeat(21));
    site.write("crm.toml", "[pcep]\ncolors = '9-1'\nsetup_type = 'ldp'\nmd5_key = 'hush'\n[[pcep.routers]]\nnode = 'A'\nmd5_key_file = 'long.key'");
    let ran = site.run("serve --topology torus:3x3 --config crm.toml --listen 0 --http 0");
    ran.assert_says(
        1,
        &[
            "crm.toml:2: colors",
            "crm.toml:3: setup_type",
            "crm.toml:4: unknown key",
            "\"address\" is missing",
            "at most 80 bytes",
        ],
    );
    assert!(!ran.err.contains("hush"));
}
