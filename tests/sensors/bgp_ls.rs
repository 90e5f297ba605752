//! The daemon, and a scripted BGP-LS peer.

use std::io::Read;
use std::net::TcpStream;

use serde_json::{Value, json};

use super::router::{Connection, PEER, Router};
use super::speak::{self, Route, announced, half, network, node, prefix};
use super::{await_link, await_session, free_port, learner, link, session};
use crate::harness::{Daemon, Site, column, eventually};

/// With an LSP from A to B on the direct link.
fn triangle() -> (Router, Connection, Daemon) {
    let router = Router::new();
    let daemon = learner(Site::new(), &router.config());
    let connection = router.tell(&network("AB AC BC"));
    await_session(&daemon, PEER, "up");
    daemon.json("request A B --bandwidth 3G --name lsp");
    assert_eq!(daemon.path("lsp"), "AB");
    (router, connection, daemon)
}

fn rebuilds(daemon: &Daemon) -> usize {
    daemon.site.read("log").matches("topology changed").count()
}

#[test]
fn a_withdrawal_moves_an_lsp_and_neither_it_nor_unreserved_bandwidth_rebuilds_the_ledger() {
    let (_router, mut peer, daemon) = triangle();
    let before = rebuilds(&daemon);
    assert!(before > 0);
    for step in 0..500 {
        peer.say(&half('A', 'C').with(1091, &speak::rate(f64::from(step) * 1e6).repeat(8)).announced());
    }
    peer.say(&half('B', 'A').withdrawn());
    await_link(&daemon, "A-B", "failed_by", json!(["bgp-ls"]));
    assert_eq!(daemon.path("lsp"), "ACB");
    assert_eq!(daemon.metric(r#"crm_links_failed{sensor="bgp-ls"}"#), Some(1.0));
    peer.say(&half('B', 'A').announced());
    await_link(&daemon, "A-B", "state", "up");
    assert_eq!(rebuilds(&daemon), before);
    peer.say(&half('A', 'C').with(1090, &speak::rate(1e9)).announced());
    await_link(&daemon, "A-C", "reservable_bps", 1_000_000_000);
    assert_eq!(daemon.path("lsp"), "AB");
}

#[test]
fn one_odd_route_resets_nothing_and_every_link_loads() {
    let router = Router::new();
    let daemon = learner(Site::new(), &router.config());
    let unknown_kind = Route { nlri: speak::tlv(77, b"new"), tlvs: Vec::new() };
    let odd = [prefix('A', &[0]), prefix('B', &[0, 0]), unknown_kind, node('C').with(65_000, b"vendor")];
    // None of the links has unreserved bandwidth.
    let links = network("AB AC BC").into_iter().map(|route| route.with(4_242, &[1, 2, 3]));
    let _peer = router.tell(&odd.into_iter().chain(links).collect::<Vec<_>>());
    await_session(&daemon, PEER, "up");
    assert_eq!(column(&daemon.json("links"), "reservable_bps"), json!(vec![10_000_000_000u64; 6]));
    assert_eq!(column(&daemon.json("nodes"), "node_sid"), json!([16_001, 16_002, 16_003]));
    assert_eq!(session(&daemon, PEER)["errors"], 0);
}

#[test]
fn a_lost_session_and_a_restart_keep_the_topology_stale_until_end_of_rib() {
    let (router, mut peer, mut daemon) = triangle();
    let fresh = daemon.json("links");
    peer.say(&[0; 19]);
    assert_eq!(peer.last_words(), [1, 1]);
    await_link(&daemon, "A-B", "stale", true);
    assert_eq!(daemon.metric("crm_links_stale"), Some(3.0));
    let (unanswered, stale) = (router.accept(), daemon.json("links"));
    daemon.restart();
    drop(unanswered);
    assert_eq!((daemon.json("links"), &*daemon.path("lsp")), (stale, "AB"));

    let mut peer = router.accept().greeted();
    peer.say(&announced(&network("AC BC CD")));
    await_link(&daemon, "C-D", "state", "up");
    assert_eq!((&session(&daemon, PEER)["state"], &*daemon.path("lsp")), (&json!("synchronizing"), "AB"));
    peer.say(&speak::end_of_rib());
    await_session(&daemon, PEER, "up");
    assert_eq!((&link(&daemon, "A-B")["state"], &*daemon.path("lsp")), (&json!("down"), "ACB"));
    peer.say(&announced(&network("AB")));
    await_link(&daemon, "A-B", "state", "up");
    daemon.json("reoptimize");
    assert_eq!(daemon.json("links").as_array().unwrap()[..6], fresh.as_array().unwrap()[..]);
}

#[test]
fn what_a_peer_sends_just_before_it_closes_counts_unless_it_withdraws_everything() {
    let (router, mut peer, daemon) = triangle();
    peer.say(&[announced(&network("CD")), half('B', 'C').withdrawn(), speak::message(3, &[6, 2])].concat());
    drop(peer);
    await_link(&daemon, "B-C", "state", "down");
    await_link(&daemon, "C-D", "stale", true);
    let mut peer = router.tell(&network("AB AC"));
    await_session(&daemon, PEER, "up");
    peer.say(&network("AB AC").iter().flat_map(Route::withdrawn).collect::<Vec<_>>());
    await_link(&daemon, "A-B", "stale", true);
    assert_eq!((&session(&daemon, PEER)["state"], &*daemon.path("lsp")), (&json!("synchronizing"), "AB"));
}

#[test]
fn neither_the_operator_nor_the_routers_undo_what_the_other_said() {
    let (router, mut peer, mut daemon) = triangle();
    daemon.json("link drain A-B");
    daemon.json("link down A-C");
    peer.say(&[('A', 'B'), ('A', 'C'), ('B', 'C')].map(|(from, to)| half(from, to).withdrawn()).concat());
    await_link(&daemon, "B-C", "state", "down");
    let up = daemon.run("link up B-C");
    assert!(up.code == 0 && up.err.contains("stays down") && up.err.contains("bgp-ls"), "{}", up.err);
    daemon.restart();
    assert_eq!(column(&daemon.json("links"), "state"), json!(vec!["down"; 6]));
    let _peer = router.tell(&network("AB AC BC"));
    await_session(&daemon, PEER, "up");
    assert_eq!(
        ["A-B", "A-C", "B-C"].map(|name| link(&daemon, name)["state"].clone()),
        ["drained", "down", "up"]
    );
}

#[test]
fn an_edit_outlives_what_routers_say_and_a_withdrawn_link_can_be_forgotten() {
    let (router, mut peer, mut daemon) = triangle();
    daemon.json("link set A-B --metric 77");
    peer.say(
        &[
            half('A', 'B').with(1092, &[0, 0, 0, 5]).with(1114, &[0, 0, 0x0f, 0xa0]).announced(),
            half('B', 'C').withdrawn(),
        ]
        .concat(),
    );
    await_link(&daemon, "A-B", "delay_seconds", 0.004);
    await_link(&daemon, "B-C", "state", "down");
    daemon.json("link remove B-C");
    daemon.restart();
    assert_eq!((&link(&daemon, "A-B")["metric"], link(&daemon, "B-C")), (&json!(77), json!(null)));
    let _peer = router.tell(&network("AB AC BC"));
    await_link(&daemon, "B-C", "state", "up");
    assert_eq!(link(&daemon, "A-B")["metric"], 77);
}

#[test]
fn a_file_gives_the_names_and_is_all_that_is_left_without_bgp_ls() {
    let (router, site) = (Router::new(), Site::new());
    site.write(
        "net.toml",
        "nodes = [{ name = 'Dublin', router_id = '192.0.2.1' }, { name = 'B' }]\n\
         links = [{ name = 'east', from = 'Dublin', to = 'B', capacity = '1G' }]\n",
    );
    let settings = "[bgp_ls]\nasn = 65000\nrouter_id = '192.0.2.100'\naffinities = { gold = 1 }\n";
    site.write("crm.toml", format!("{settings}{}", router.config()));
    let mut daemon = Daemon::serve(site, "--config crm.toml --topology net.toml");
    daemon.json("request Dublin B --bandwidth 1G --name lsp");
    let mut peer =
        router.tell(&[network("AB AC BC"), vec![half('A', 'B').with(1088, &[0, 0, 0, 3])]].concat());
    await_session(&daemon, PEER, "up");
    let east = link(&daemon, "east");
    assert_eq!(
        (&east["capacity_bps"], &east["affinities"]),
        (&json!(10_000_000_000u64), &json!(["group-0", "gold"]))
    );
    peer.say(&half('A', 'B').withdrawn());
    await_link(&daemon, "east", "state", "down");
    daemon.json("topology reload");
    assert_eq!(daemon.json("show lsp")["links"], json!(["C-Dublin", "B-C"]));
    daemon.site.write("crm.toml", "");
    daemon.restart();
    assert_eq!((&*daemon.path("lsp"), &daemon.json("status")["links"]), ("DublinB", &json!(2)));
}

#[test]
fn only_a_passive_peer_may_connect_and_its_restart_replaces_its_session() {
    let (address, peer) = (format!("127.0.0.1:{}", free_port()), "[[bgp_ls.peers]]\npassive = true\naddress");
    let connect = || Connection::new(TcpStream::connect(&address).unwrap());
    let stranger = learner(Site::new(), &format!("listen = '{address}'\n{peer} = '127.0.0.2'\n"));
    await_session(&stranger, "127.0.0.2", "down");
    assert_eq!(connect().hear(), None);
    drop(stranger);
    let daemon = learner(Site::new(), &format!("listen = '{address}'\n{peer} = '{PEER}'\n"));
    await_session(&daemon, PEER, "down");
    let (mut first, mut second) = (connect().greeted(), connect().greeted());
    assert_eq!(first.last_words(), [6, 7]);
    second.say(&[announced(&network("AB")), speak::end_of_rib()].concat());
    await_session(&daemon, PEER, "up");
}

#[test]
fn an_advertised_link_that_was_removed_stays_out_until_the_edits_are_discarded() {
    let (_router, mut peer, daemon) = triangle();
    daemon.json("link remove A-B");
    peer.say(&announced(&[
        half('A', 'B').with(1092, &[0, 0, 0, 5]),
        half('A', 'C').with(1092, &[0, 0, 0, 6]),
    ]));
    await_link(&daemon, "A-C", "metric", 6);
    assert_eq!((link(&daemon, "A-B"), &*daemon.path("lsp")), (json!(null), "ACB"));
    daemon.json("topology reload --discard-edits");
    assert_eq!(link(&daemon, "A-B")["metric"], 5);
}

#[test]
fn the_igp_drains_a_link_or_a_router_and_the_operator_can_only_add_to_that() {
    let (router, mut peer, mut daemon) = triangle();
    let states = |daemon: &Daemon| ["A-B", "A-C", "B-C"].map(|name| link(daemon, name)["state"].clone());
    peer.say(&half('B', 'A').with(1121, &[]).announced());
    eventually("the LSP moves", || daemon.path("lsp") == "ACB");
    assert!(daemon.run("link up A-B").err.contains("stays drained"));
    assert_eq!(
        (states(&daemon)[0].as_str(), daemon.metric("crm_links_drained_by_igp")),
        (Some("drained"), Some(1.0))
    );
    daemon.json("link down A-B");
    peer.say(&announced(&[half('B', 'A'), node('C').with(1024, &[0x80])]));
    await_link(&daemon, "A-C", "drained_by_igp", true);
    daemon.restart();
    // It has nowhere to go, and a drained link still carries it.
    assert_eq!(
        (states(&daemon), &*daemon.path("lsp")),
        (["down", "drained", "drained"].map(Value::from), "ACB")
    );
    let _peer = router.tell(&network("AB AC BC"));
    await_link(&daemon, "A-C", "state", "up");
    assert_eq!(states(&daemon), ["down", "up", "up"]);
}

#[test]
fn an_operators_state_outlives_a_link_that_is_forgotten_and_a_sensors_does_not() {
    let (_router, mut peer, daemon) = triangle();
    daemon.json("link drain A-C");
    for (from, to) in [('A', 'C'), ('B', 'C')] {
        peer.say(&half(from, to).withdrawn());
        await_link(&daemon, &format!("{from}-{to}"), "state", "down");
        daemon.json(&format!("link remove {from}-{to}"));
        peer.say(&half(from, to).announced());
        eventually("both directions are back", || daemon.json("status")["links"] == 6);
    }
    assert_eq!([&link(&daemon, "A-C")["state"], &link(&daemon, "B-C")["state"]], ["drained", "up"]);
}

#[test]
fn a_speaker_that_is_cut_off_leaves_the_rest_up_and_stale() {
    let router = Router::new();
    let daemon = learner(Site::new(), &format!("settle_time = '200ms'\n{}", router.config()));
    let mut peer = router.tell(&network("AB BC"));
    await_session(&daemon, PEER, "up");
    daemon.json("request B C --bandwidth 1G --name lsp");
    peer.say(&network("AB BC")[2..].iter().flat_map(Route::withdrawn).collect::<Vec<_>>());
    await_link(&daemon, "A-B", "state", "down");
    assert_eq!((&link(&daemon, "B-C")["stale"], &*daemon.path("lsp")), (&json!(true), "BC"));
}

#[test]
fn a_value_that_cannot_be_true_is_counted_and_changes_nothing() {
    let (_router, mut peer, daemon) = triangle();
    peer.say(&announced(&[
        half('A', 'B').with(1089, &speak::rate(1e20)),
        half('A', 'C').with(1092, &[0, 0, 0, 6]),
    ]));
    await_link(&daemon, "A-C", "metric", 6);
    assert_eq!(daemon.metric(r#"crm_measurements_discarded_total{sensor="bgp-ls"}"#), Some(1.0));
    assert_eq!(
        (&link(&daemon, "A-B")["capacity_bps"], &*daemon.path("lsp")),
        (&json!(10_000_000_000u64), "AB")
    );
}

#[test]
fn a_router_may_connect_by_pcep_from_any_of_its_router_ids() {
    let (router, site, port) = (Router::new(), Site::new(), free_port());
    let daemon = learner(site, &format!("{}[pcep]\nlisten = '127.0.0.1:{port}'\n", router.config()));
    let _peer = router.tell(&[network("AB"), vec![node('A').with(1028, &[127, 0, 0, 1])]].concat());
    await_session(&daemon, PEER, "up");
    assert_eq!(daemon.json("nodes")[0]["router_id"], "192.0.2.1");
    let (mut stream, mut header) = (TcpStream::connect(("127.0.0.1", port)).unwrap(), [0; 2]);
    stream.read_exact(&mut header).unwrap();
    // Version 1, and an Open (RFC 5440, section 6.1).
    assert_eq!(header, [0x20, 1]);
}
