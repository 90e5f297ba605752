//! Learning the network over BGP-LS, from FRR and over SNMP: from scripted routers, and from the real programs.

mod bgp_ls;
mod frr;
mod gobgp;
mod router;
mod settings;
mod snmpd;
#[path = "../../crates/routers/src/bgp_ls/tests/speak.rs"]
mod speak;
mod te_database;
mod tshark;

use serde_json::Value;

use crate::harness::{Daemon, Program, Site, eventually, free_port};

/// A daemon with no topology file, and these keys after those of `[bgp_ls]` that every one needs.
fn learner(site: Site, config: &str) -> Daemon {
    site.write(
        "crm.toml",
        format!("[bgp_ls]\nasn = 65000\nrouter_id = '192.0.2.100'\nretry_time = '100ms'\n{config}"),
    );
    Daemon::serve(site, "--config crm.toml")
}

/// The row of `routers` for a peer or a node.
fn session(daemon: &Daemon, router: &str) -> Value {
    let sessions = daemon.json("routers");
    sessions
        .as_array()
        .unwrap()
        .iter()
        .find(|session| session["router"] == router)
        .cloned()
        .unwrap_or_default()
}

#[track_caller]
fn await_session(daemon: &Daemon, router: &str, state: &str) {
    eventually(&format!("the session with {router} is {state}"), || {
        session(daemon, router)["state"] == state
    });
}

/// The first direction of a link, or null.
fn link(daemon: &Daemon, name: &str) -> Value {
    let links = daemon.json("links");
    links.as_array().unwrap().iter().find(|link| link["name"] == name).cloned().unwrap_or_default()
}

#[track_caller]
fn await_link(daemon: &Daemon, name: &str, field: &str, value: impl Into<Value>) {
    let value = value.into();
    eventually(&format!("the {field} of {name} is {value}"), || link(daemon, name)[field] == value);
}
