//! `mpls-crm agent`, where it changes no kernel.

use std::process::Command;

use super::{CONFIG, NETWORK};
use crate::harness::{Daemon, Ran, Site};

#[test]
fn a_dry_run_names_what_is_wrong_and_is_no_agent_to_the_daemon() {
    let daemon = Daemon::start(NETWORK, CONFIG);
    daemon.json("request D C --bandwidth 1M --match dst=10.2.0.0/24");
    let ran = daemon.run("agent --node D --edge no-such-edge --dry-run");
    for problem in [
        "the edge \"no-such-edge\" is no interface of this router",
        "link D-C: the topology gives it no interface and no address",
        "the LSP for dst=10.2.0.0/24: the ingress has no edge interface",
    ] {
        assert!(ran.code == 0 && ran.err.contains(problem), "{}", ran.err);
    }
    daemon.run("routers").assert_says(0, &["none has connected"]);
    daemon.run("agent --node E --dry-run").assert_says(1, &["unknown node \"E\""]);
}

#[test]
fn wrong_usage_is_told() {
    let site = Site::new();
    site.run("agent").assert_says(2, &["--node"]);
    site.run("agent --node A --slack 1h").assert_says(2, &["--slack may be at most 10s"]);
}

#[test]
#[ignore = "needs root, for a network namespace"]
fn an_agent_without_privileges_says_which_it_lacks() {
    for arguments in ["--node A", "--remove"] {
        let mut command = Command::new("unshare");
        command.args([
            "--net",
            "setpriv",
            "--bounding-set=-net_admin",
            env!("CARGO_BIN_EXE_mpls-crm"),
            "agent",
        ]);
        Ran::of(command.args(arguments.split(' '))).assert_says(1, &["lacks the capability CAP_NET_ADMIN"]);
    }
}
