//! Dumps of a TE database that the test writes, followed live and read as a file.

use std::fs;

use serde_json::{Value, json};

use super::{await_link, await_session, link, session};
use crate::harness::{Daemon, Site, column, eventually};

const ROUTER: &str = "192.0.2.1";
const AB: &str = "10.0.12.1-10.0.12.2";

/// Both directions of each link, for links written like "AB BC". The SID from A to B is `first_sid` + 12.
fn edges(links: &str, first_sid: u32) -> Vec<Value> {
    let edge = |from: u8, to: u8| {
        let [local, remote] = [from, to].map(|end| format!("10.0.{}{}.{end}", from.min(to), from.max(to)));
        json!({"local-vertex-id": from, "remote-vertex-id": to, "metric": 10,
            "segment-routing": [{"adj-sid": first_sid + u32::from(10 * from + to)}],
            "edge-attributes": {"local-address": local, "remote-address": remote, "max-link-bandwidth": 1.25e9, "delay": 1000}})
    };
    let ends = links.split(' ').map(|link| (link.as_bytes()[0] - b'@', link.as_bytes()[1] - b'@'));
    ends.flat_map(|(a, b)| [edge(a, b), edge(b, a)]).collect()
}

/// It has the nodes that the edges leave.
fn write_dump(site: &Site, edges: &[Value]) {
    let ids = (1..=3u8).filter(|&id| edges.iter().any(|edge| edge["local-vertex-id"] == id));
    let vertices: Vec<_> = ids.map(|id| json!({"vertex-id": id, "name": char::from(b'@' + id), "router-id": format!("192.0.2.{id}")})).collect();
    site.write(
        "next.json",
        json!({"ted": {"name": "ISIS", "vertices": vertices, "edges": edges}}).to_string(),
    );
    fs::rename(site.path("next.json"), site.path("ted.json")).unwrap();
}

fn follow(command: &str, keys: &str) -> Daemon {
    let site = Site::new();
    write_dump(&site, &edges("AB AC BC", 15_000));
    site.write("crm.toml", format!("[frr]\ninterval = '100ms'\n{keys}\n[[frr.routers]]\nrouter_id = '{ROUTER}'\ncommand = {command}\n"));
    Daemon::serve(site, "--config crm.toml")
}

#[track_caller]
fn await_problem(daemon: &Daemon, part: &str) {
    eventually(&format!("the problem is that {part}"), || {
        session(daemon, ROUTER)["problem"].as_str().is_some_and(|problem| problem.contains(part))
    });
}

#[test]
fn a_link_leaves_and_returns_with_a_new_sid_and_a_source_that_fails_takes_nothing_down() {
    let mut daemon = follow("['cat', 'ted.json']", "");
    await_session(&daemon, ROUTER, "up");
    daemon.json("request A B --bandwidth 1G --name lsp");
    // One end has lost the adjacency, and the other's advertisement has not yet aged out.
    write_dump(&daemon.site, &edges("AB AC BC", 15_000)[1..]);
    eventually("the LSP moves", || daemon.path("lsp") == "ACB");
    assert_eq!(daemon.metric(r#"crm_links_failed{sensor="frr"}"#), Some(1.0));

    let mut returned = edges("AB AC BC", 16_000);
    for key in ["max-link-bandwidth", "delay"] {
        returned[0]["edge-attributes"][key] = Value::Null;
    }
    write_dump(&daemon.site, &returned);
    await_link(&daemon, "A-B", "state", "up");
    let back = link(&daemon, "A-B");
    assert_eq!(
        [&back["adjacency_sid"], &back["capacity_bps"], &back["igp_metric"]],
        [16_012, 10_000_000_000u64, 10]
    );
    assert_eq!(back["delay_seconds"], 0.001);

    for (output, problem) in [
        ("", "printed nothing"),
        ("{\"ted\": {\"edges\": [", "no TE database"),
        ("{\"ted\": {}}", "no router with"),
    ] {
        daemon.site.write("ted.json", output);
        await_problem(&daemon, problem);
    }
    fs::remove_file(daemon.site.path("ted.json")).unwrap();
    daemon.restart();
    await_problem(&daemon, "No such file");
    assert_eq!(column(&daemon.json("links"), "state"), json!(vec!["up"; 6]));
    assert_eq!(
        (daemon.metric("crm_links_stale"), &link(&daemon, "A-B")["igp_metric"]),
        (Some(3.0), &json!(10))
    );
}

#[test]
fn a_command_is_held_to_its_limits_and_gets_no_shell() {
    await_problem(&follow("['sleep', '600']", "timeout = '200ms'"), "did not end within 200ms");
    await_problem(&follow("['head', '-c', '70M', '/dev/zero']", "timeout = '1m'"), "more than 64 MiB");
    await_problem(&follow("['no-such-program']", ""), "cannot run \"no-such-program\"");
    await_problem(&follow("['echo', '$HOME; true']", ""), "printed \"$HOME; true\"");
}

#[test]
fn faults_in_the_config_are_named() {
    let site = Site::new();
    let router = "[[frr.routers]]\nrouter_id = '192.0.2.1'\ncommand =";
    for (config, says) in [
        ("[frr]".to_owned(), "[[frr.routers]]"),
        (format!("{router} 'vtysh -c show'"), "list of words"),
        (format!("{router} ['a']\n{router} ['b']"), "another router"),
        (
            format!(
                "[bgp_ls]\nasn = 1\nrouter_id = '1.1.1.1'\npeers = [{{ address = '192.0.2.1' }}]\n{router} ['a']"
            ),
            "also a BGP-LS peer",
        ),
    ] {
        site.write("crm.toml", config);
        site.run("check --config crm.toml").assert_says(1, &[says]);
    }
}

/// Gives the warnings.
fn reload(daemon: &Daemon, edges: &[Value]) -> String {
    write_dump(&daemon.site, edges);
    let ran = daemon.run("topology reload");
    ran.assert_says(0, &[]);
    ran.err
}

#[test]
fn an_operators_state_and_edits_outlive_reloads_and_restarts_in_which_a_link_or_node_is_missing() {
    let site = Site::new();
    write_dump(&site, &edges("AB AC BC", 15_000));
    let mut daemon = Daemon::serve(site, "--topology ted.json");
    daemon.json(&format!("link set {AB} --metric 77"));
    reload(&daemon, &edges("AB AC BC", 16_000));
    assert_eq!([&link(&daemon, AB)["metric"], &link(&daemon, AB)["adjacency_sid"]], [77, 16_012]);
    daemon.json(&format!("link down {AB}"));
    daemon.json("node drain C");

    let mut flapping = edges("AB AC BC", 16_000);
    flapping[1]["edge-attributes"]["max-link-bandwidth"] = Value::Null;
    assert!(reload(&daemon, &flapping).contains("no bandwidth"));
    assert_eq!(link(&daemon, AB), Value::Null);
    daemon.restart();
    reload(&daemon, &edges("AB", 16_000));
    daemon.restart();
    reload(&daemon, &edges("AB AC BC", 16_000));
    assert_eq!(
        column(&daemon.json("links"), "state"),
        json!(["down", "down", "drained", "drained", "drained", "drained"])
    );

    reload(&daemon, &edges("AC BC", 16_000));
    daemon.json(&format!("link up {AB}"));
    daemon.run(&format!("link down {AB}")).assert_says(1, &["unknown link"]);
    reload(&daemon, &edges("AB AC BC", 16_000));
    assert_eq!(link(&daemon, AB)["state"], "up");
}
