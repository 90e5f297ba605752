//! Both stores, backups, and several daemons on a real etcd.
//!
//! `.ci/run` repeats the tests under `versions` with each newer version of etcd.

mod backup;
mod contract;
pub mod etcd;
mod faults;
mod repack;
mod settings;
mod standbys;
mod topology;
mod versions;

use self::etcd::Etcd;
use crate::harness::{Daemon, Ran, Site, eventually};

/// A lease that no delay on a busy machine outlasts, for tests in which the leader must keep its place.
const LONG_LEASE: &str = "lease = \"30s\"\n";

/// A daemon on etcd, with the shortest lease unless `config` has one. It comes back on the same address after a restart.
fn member(links: &str, endpoints: &str, config: &str) -> Daemon {
    let (site, lease) = (Site::new(), if config.contains("lease =") { "" } else { "lease = \"2s\"\n" });
    site.write("net.csv", links);
    let endpoints = Vec::from_iter(endpoints.split(','));
    site.write("crm.toml", format!("[etcd]\nendpoints = {endpoints:?}\n{lease}{config}"));
    let [listen] = etcd::free_addresses();
    Daemon::serve(site, &format!("--topology net.csv --config crm.toml --listen {listen}"))
}

/// A daemon that logs in to etcd as the manual's user, and has a long lease. It has found its role.
fn steady_member(links: &str, etcd: &Etcd) -> Daemon {
    let daemon = member(links, &etcd.endpoints(), &(etcd.login() + LONG_LEASE));
    daemon.json("--wait 1m status");
    daemon
}

/// Stops a daemon with SIGTERM, so that it gives up its lease at once.
fn stop(daemon: &mut Daemon) {
    daemon.signal(rustix::process::Signal::TERM);
    assert!(daemon.wait().success());
}

/// Runs a command that reads or writes a daemon's store directly.
fn offline(daemon: &Daemon, command: &str) -> Ran {
    daemon.site.run(&format!("{command} --config crm.toml"))
}

#[track_caller]
fn wait_for_log(daemon: &Daemon, level: &str, words: &str) {
    eventually(&format!("the log says {words:?}"), || {
        daemon.site.read("log").lines().any(|line| line.contains(level) && line.contains(words))
    });
}

#[track_caller]
fn assert_first_term(daemon: &Daemon) {
    let metrics = ["crm_leader", "crm_leader_terms_total"].map(|name| daemon.metric(name));
    assert_eq!(metrics, [Some(1.0); 2], "{}", daemon.site.read("log"));
}
