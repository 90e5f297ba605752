//! `backup`, `restore` and `check`.

use std::fs;
use std::process::Stdio;

use serde_json::{Value, json};

use super::etcd::Etcd;
use crate::harness::{Daemon, ONE_LINK, Site, TRIANGLE, eventually};

/// A daemon with a bit of everything that is stored.
fn furnished() -> Daemon {
    let daemon = Daemon::start(TRIANGLE, "");
    for command in [
        "request A B --bandwidth 3G --name trunk --owner acme",
        "request A C --calls 20 --duration 1h --name calls",
        "request A B --bandwidth 1M --name gone",
        "release gone",
        "node add D",
        "link add C D --capacity 1G",
        "link down A-B",
    ] {
        daemon.json(command);
    }
    daemon
}

fn state(daemon: &Daemon) -> [Value; 3] {
    [daemon.json("list"), daemon.json("links"), daemon.json("status")["store_identity"].clone()]
}

#[test]
fn a_restored_site_is_the_same_site() {
    let mut daemon = furnished();
    let before = state(&daemon);
    daemon.run("backup site.backup").assert_says(0, &["2 reservations"]);
    daemon.json("release calls");
    daemon.site.run("restore site.backup --force").assert_says(1, &["in use"]);
    daemon.kill();
    daemon.site.run("restore site.backup").assert_says(1, &["--force"]);
    daemon.site.run("restore site.backup --force").assert_says(0, &["2 reservations"]);
    daemon.restart();
    assert_eq!(state(&daemon), before);
    daemon.run("request A B --bandwidth 1M --name gone").assert_says(1, &["late retry"]);

    // What was replaced is kept, with its write-ahead log and the note of its last commit.
    fs::create_dir(daemon.site.path("old")).unwrap();
    for suffix in ["", "-wal"] {
        let [from, to] = ["crm-data/crm.db.replaced", "old/crm.db"]
            .map(|file| daemon.site.path(&format!("{file}{suffix}")));
        fs::rename(from, to).unwrap();
    }
    fs::rename(daemon.site.path("crm-data/last-commit.replaced"), daemon.site.path("old/last-commit"))
        .unwrap();
    assert_eq!(daemon.json("check --data-dir old")["reservations"], 1);
}

#[test]
fn a_backup_replaces_no_file_unasked() {
    let daemon = furnished();
    daemon.site.write("kept", "precious");
    for command in ["backup kept", "backup kept --offline"] {
        daemon.run(command).assert_says(1, &["cannot write kept", "--force"]);
        assert_eq!(daemon.site.read("kept"), "precious");
    }
    daemon.json("backup kept --force");
    assert_eq!(daemon.json("check kept")["reservations"], 2);
}

#[test]
fn a_backup_under_load_has_all_that_was_confirmed_before_it() {
    let daemon = Daemon::start(ONE_LINK, "");
    let mut load =
        daemon.command("load --traffic flows:size=1k-2k --requests 10000000 --rate 3000 --speed 1");
    let mut load = load.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let active = || daemon.json("status")["active"].as_u64().unwrap();
    eventually("the load has begun", || active() > 500);
    daemon.json("request A B --bandwidth 1M --name last");
    daemon.json("backup site.backup");
    load.kill().and_then(|()| load.wait()).unwrap();
    assert_eq!(daemon.json("check site.backup --topology net.csv")["findings"], json!([]));
    let site = Site::new();
    site.write("net.csv", ONE_LINK);
    site.run(&format!("restore {}", daemon.site.path("site.backup").display())).assert_says(0, &["Restored"]);
    assert_eq!(Daemon::serve(site, "--topology net.csv").path("last"), "AB");
}

#[test]
fn a_file_that_is_not_a_whole_backup_is_refused_and_makes_no_store() {
    let daemon = furnished();
    daemon.json("backup good");
    let (good, site) = (fs::read(daemon.site.path("good")).unwrap(), Site::new());
    let flipped = [&good[..60], &[!good[60]], &good[61..]].concat();
    for (bytes, problem) in [
        (&b""[..], "did not write it"),
        (&good[..17], "cut short"),
        (&good[..good.len() - 1], "cut short"),
        (&flipped, "checksum"),
    ] {
        site.write("bad", bytes);
        site.run("restore bad").assert_says(1, &["bad is not a backup", problem]);
    }
    site.run("restore missing").assert_says(1, &["cannot read missing"]);
    site.run("check").assert_says(1, &["no store in crm-data"]);
    site.run("backup --offline copy").assert_says(1, &["no store in crm-data"]);
    site.run("restore bad --data-dir here --etcd 127.0.0.1:1").assert_says(2, &["leave one out"]);
    daemon.run("backup copy --data-dir other").assert_says(2, &["--offline"]);
    daemon.run("backup nowhere/copy").assert_says(1, &["cannot write nowhere/copy"]);
    assert!(!site.path("crm-data").exists() && !site.path("copy").exists());
}

#[test]
fn check_finds_an_overbooked_link_and_changes_nothing() {
    let mut daemon = Daemon::start(ONE_LINK, "");
    for name in ["first", "second"] {
        daemon.json(&format!("request A B --bandwidth 4G --name {name}"));
    }
    daemon.run("check --topology net.csv").assert_says(0, &["2 reservations", "nothing wrong"]);
    daemon.kill();
    let files =
        || ["crm.db", "crm.db-wal"].map(|file| fs::read(daemon.site.path("crm-data").join(file)).unwrap());
    let before = files();
    daemon.site.write("small.csv", "from,to,capacity\nA,B,5G\n");
    let findings = daemon.site.run("--json check --topology small.csv").json(1)["findings"].clone();
    assert!(
        findings.as_array().unwrap().len() == 1
            && findings[0].as_str().unwrap().contains("\"second\" does not fit"),
        "{findings}"
    );
    assert_eq!(daemon.site.run("--json check").json(0)["audited"], false);
    assert!(files() == before);
}

#[test]
#[ignore = "needs etcd"]
fn a_site_moves_from_sqlite_to_etcd_and_back() {
    let (etcd, mut first) = (Etcd::start(1), furnished());
    let (before, on_etcd) = (state(&first), format!("--etcd {}", etcd.endpoints()));
    first.kill();
    first.site.run("backup --offline out").assert_says(0, &["2 reservations"]);
    first.site.run(&format!("restore out {on_etcd}")).assert_says(0, &["in etcd"]);
    let second = super::member(TRIANGLE, &etcd.endpoints(), "");
    assert_eq!(state(&second), before);
    first.site.run(&format!("restore out --force {on_etcd}")).assert_says(1, &[&second.grpc, "stop all"]);

    second.json("request C D --bandwidth 1G --name new");
    assert_eq!(second.json(&format!("check --topology net.csv {on_etcd}"))["reservations"], 3);
    second.json(&format!("backup {}", first.site.path("back").display()));
    first.site.run("restore back --force").assert_says(0, &["3 reservations"]);
    first.restart();
    assert_eq!(state(&first), state(&second));
}
