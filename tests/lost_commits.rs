//! A data directory that holds less than was confirmed is noticed, and a sound one raises no alarm.

use std::fs;
use std::path::Path;

use rustix::process::Signal;

use crate::harness::{Daemon, ONE_LINK, Site, column, eventually};

const SERVE: &str = "serve --topology net.csv --listen 127.0.0.1:0 --http 127.0.0.1:0";
const FILES: [&str; 3] = ["crm.db", "crm.db-wal", "last-commit"];

fn reserve(daemon: &Daemon, names: std::ops::Range<u32>) {
    names.for_each(|name| drop(daemon.json(&format!("request A B --bandwidth 1M --name r{name}"))));
}

fn count(daemon: &Daemon) -> usize {
    column(&daemon.json("list"), "name").as_array().unwrap().len()
}

fn stop(daemon: &mut Daemon) {
    daemon.signal(Signal::TERM);
    assert!(daemon.wait().success());
}

#[track_caller]
fn assert_no_alarm(daemon: &Daemon) {
    let log = daemon.site.read("log");
    assert!(!log.contains("ERROR") && !log.contains("confirmed"), "{log}");
}

/// A site with a copy of these files of another's data directory.
fn copy(from: &Site, files: &[&str]) -> Site {
    let site = Site::new();
    site.write("net.csv", ONE_LINK);
    fs::create_dir(site.path("crm-data")).unwrap();
    for file in files {
        fs::copy(from.path("crm-data").join(file), site.path("crm-data").join(file)).unwrap();
    }
    site
}

/// A killed daemon with three reservations in its database, and five more in only its write-ahead log.
fn killed() -> Daemon {
    let mut daemon = Daemon::start(ONE_LINK, "");
    reserve(&daemon, 0..3);
    daemon.restart();
    // An open reader keeps every later commit out of the database, however slow the machine is.
    let flags = rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY;
    let reader = rusqlite::Connection::open_with_flags(daemon.site.path("crm-data/crm.db"), flags).unwrap();
    reader.execute_batch("BEGIN").unwrap();
    reader.query_one("SELECT next FROM store", [], |_| Ok(())).unwrap();
    reserve(&daemon, 3..8);
    daemon.kill();
    daemon
}

fn change(file: &Path, edit: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(file).unwrap();
    edit(&mut bytes);
    fs::write(file, bytes).unwrap();
}

/// Neither a daemon nor a tool takes the store, and none of them changes it.
#[track_caller]
fn assert_refused(site: &Site, parts: &[&str]) {
    // A reader makes an empty write-ahead log where there was none.
    let contents = || FILES.map(|file| fs::read(site.path("crm-data").join(file)).unwrap_or_default());
    let before = contents();
    for command in ["check", SERVE, "backup --offline copy"] {
        site.run(command).assert_says(1, parts);
    }
    assert!(contents() == before);
}

#[test]
fn a_log_that_has_lost_commits_is_refused_until_the_loss_is_accepted() {
    let daemon = killed();
    type Harm = fn(&Path);
    let harms: [(Harm, std::ops::Range<usize>); 5] = [
        (|log| fs::remove_file(log).unwrap(), 3..4),
        (|log| change(log, Vec::clear), 3..4),
        (|log| change(log, |bytes| bytes[20] ^= 1), 3..4),
        (|log| change(log, |bytes| bytes.truncate(bytes.len() - 1)), 7..8),
        (|log| change(log, |bytes| *bytes.iter_mut().rev().nth(20_000).unwrap() ^= 1), 4..7),
    ];
    for (harm, left) in harms {
        let site = copy(&daemon.site, &FILES);
        harm(&site.path("crm-data/crm.db-wal"));
        assert_refused(&site, &["holds less than was confirmed", "restore --force", "accept-loss"]);
        site.run("accept-loss").assert_says(0, &["The loss is accepted", "was confirmed"]);
        let daemon = Daemon::serve(site, "--topology net.csv");
        assert!(left.contains(&count(&daemon)), "{} are left", count(&daemon));
        assert_no_alarm(&daemon);
    }
}

#[test]
fn the_log_of_another_database_is_refused_and_never_copied_into_this_one() {
    let (own, other) = (killed(), killed());
    let site = copy(&own.site, &FILES);
    let put =
        |daemon: &Daemon| fs::copy(daemon.site.path("crm-data/crm.db-wal"), site.path("crm-data/crm.db-wal"));
    put(&other).unwrap();
    assert_refused(&site, &["the one in use was"]);
    put(&own).unwrap();
    assert_eq!(count(&Daemon::serve(site, "--topology net.csv")), 8);
}

#[test]
fn an_older_database_is_refused_even_after_it_has_grown_elsewhere() {
    let mut daemon = Daemon::start(ONE_LINK, "");
    reserve(&daemon, 0..2);
    stop(&mut daemon);
    let older = copy(&daemon.site, &["crm.db"]);
    daemon.restart();
    reserve(&daemon, 2..4);
    daemon.json("backup site.backup");
    stop(&mut daemon);
    let put_back = |from: &Site| fs::copy(from.path("crm-data/crm.db"), daemon.site.path("crm-data/crm.db"));
    put_back(&older).unwrap();
    assert_refused(&daemon.site, &["its journal ends at row"]);

    let mut elsewhere = Daemon::serve(older, "--topology net.csv");
    reserve(&elsewhere, 10..15);
    stop(&mut elsewhere);
    put_back(&elsewhere.site).unwrap();
    assert_refused(&daemon.site, &["is not the one that was confirmed"]);

    daemon.site.run("restore site.backup --force").assert_says(0, &["4 reservations"]);
    daemon.restart();
    assert_no_alarm(&daemon);
}

#[test]
fn a_deleted_or_emptied_database_is_not_taken_for_a_new_site() {
    let daemon = killed();
    let emptied = copy(&daemon.site, &FILES);
    emptied.write("crm-data/crm.db", "");
    assert_refused(&emptied, &["damaged", "empty"]);
    emptied.run("accept-loss").assert_says(1, &["damaged"]);
    for left in [&["last-commit"][..], &["crm.db-wal"], &["crm.db-wal", "last-commit"]] {
        let site = copy(&daemon.site, left);
        assert_refused(&site, &["holds less than was confirmed", "missing"]);
        site.run("accept-loss").assert_says(0, &["0 reservations"]);
        assert_eq!(count(&Daemon::serve(site, "--topology net.csv")), 0);
    }
}

#[test]
fn a_database_that_was_copied_alone_while_in_use_is_reported() {
    let site = copy(&killed().site, &["crm.db"]);
    let findings = site.run("--json check").json(1)["findings"].to_string();
    assert!(findings.contains("may hold less than was confirmed"), "{findings}");
    let daemon = Daemon::serve(site, "--topology net.csv");
    let log = daemon.site.read("log");
    assert!(log.lines().any(|line| line.contains("WARN") && line.contains("may hold less")), "{log}");
}

#[test]
fn a_kill_a_power_loss_and_a_copy_after_a_clean_stop_raise_no_alarm() {
    let mut daemon = Daemon::start(ONE_LINK, "");
    let first_note = daemon.site.read("crm-data/last-commit");
    reserve(&daemon, 0..3);
    daemon.kill();
    let [whole, after_power_loss] = [(); 2].map(|()| copy(&daemon.site, &FILES));
    // The note is not synced with each commit, so a power loss can leave an earlier one.
    after_power_loss.write("crm-data/last-commit", first_note);
    daemon.restart();
    daemon.site.run("accept-loss").assert_says(1, &["in use"]);
    stop(&mut daemon);
    for site in [whole, after_power_loss, copy(&daemon.site, &["crm.db"])] {
        site.run("check").assert_says(0, &["3 reservations", "nothing wrong"]);
        site.run("accept-loss").assert_says(0, &["shows no loss"]);
        let daemon = Daemon::serve(site, "--topology net.csv");
        assert_eq!(count(&daemon), 3);
        assert_no_alarm(&daemon);
    }
}

#[test]
fn an_idle_daemon_shortens_its_log_so_that_losing_it_loses_nothing() {
    let mut daemon = Daemon::start(ONE_LINK, "");
    reserve(&daemon, 0..3);
    let log = daemon.site.path("crm-data/crm.db-wal");
    eventually("the log has at most its first page", || log.metadata().unwrap().len() < 2 * 4_096);
    daemon.kill();
    fs::remove_file(log).unwrap();
    daemon.restart();
    assert_eq!(count(&daemon), 3);
    assert_no_alarm(&daemon);
}

#[test]
fn files_that_are_changed_under_a_running_daemon_are_written_again() {
    let mut daemon = Daemon::start(ONE_LINK, "");
    stop(&mut daemon);
    let data = daemon.site.path("crm-data");
    let older = fs::read(data.join("crm.db")).unwrap();
    let remove = |file| fs::remove_file(data.join(file)).unwrap();
    let harms: [&dyn Fn(); 7] = [
        &|| remove("crm.db"),
        &|| remove("crm.db-wal"),
        &|| remove("crm.db-shm"),
        &|| remove("last-commit"),
        &|| remove("lock"),
        &|| fs::write(data.join("crm.db"), &older).unwrap(),
        &|| fs::rename(&data, data.with_extension("moved")).unwrap(),
    ];
    daemon.restart();
    daemon.json("node add C");
    for (round, harm) in (0..).zip(harms) {
        reserve(&daemon, 2 * round..2 * round + 1);
        harm();
        eventually("it has noticed", || daemon.site.read("log").contains("written again from memory"));
        reserve(&daemon, 2 * round + 1..2 * round + 2);
        daemon.site.run(SERVE).assert_says(1, &["in use by another daemon"]);
        daemon.restart();
        assert_eq!(count(&daemon), 2 * round as usize + 2, "round {round}");
        assert_no_alarm(&daemon);
    }
    assert_eq!(column(&daemon.json("nodes"), "name"), serde_json::json!(["A", "B", "C"]));
}
