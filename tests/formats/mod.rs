//! What a release stored, every later one opens whole.
//!
//! Each folder here is named for a format version, and never changes. It holds one site as a data directory, as a
//! backup, and as the keys of etcd; and what that release printed for it. Together, the sites use every kind of
//! record and every field. Site 2 has each that format 2 adds, and leaves out some that those of format 1 have.
//!
//! Site 2 expects no sentence that a daemon words afresh, since wording may change. Nothing in it falls due before
//! 2120.

mod edits;
mod records;

use std::fs;
use std::net::UdpSocket;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use crm_store::FORMAT_VERSION;
use serde_json::Value;

use crate::failover::etcd::Etcd;
use crate::harness::{Daemon, Ran, Site, eventually, repository};

/// The sites of each format that has been released, each with its format.
const SITES: [(&str, u32); 3] = [("1", 1), ("1b", 1), ("2", 2)];

/// Stands for `AGENT` in a config. It never answers, so the stored state of its links stays.
static SNMP_AGENT: LazyLock<UdpSocket> = LazyLock::new(|| UdpSocket::bind("127.0.0.1:0").unwrap());

fn folder(name: &str) -> PathBuf {
    repository().join("tests/formats").join(name)
}

fn formats() -> impl Iterator<Item = (PathBuf, u32)> {
    SITES.into_iter().map(|(name, format)| (folder(name), format))
}

/// The format that SQLite's header gives for a site's data directory.
fn format_of_directory(site: &Site) -> u32 {
    let flags = rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY;
    let database = rusqlite::Connection::open_with_flags(site.path("crm-data/crm.db"), flags).unwrap();
    database.pragma_query_value(None, "user_version", |row| row.get(0)).unwrap()
}

/// Takes a backup of the store that the flags name, and gives the format that follows the file's first line.
fn format_of_backup(site: &Site, flags: &str) -> u32 {
    site.run(&format!("backup new.backup --offline {flags}")).assert_says(0, &[]);
    let bytes = fs::read(site.path("new.backup")).unwrap();
    fs::remove_file(site.path("new.backup")).unwrap();
    u32::from_le_bytes(*bytes["mpls-crm backup\n".len()..].first_chunk().unwrap())
}

fn site(folder: &Path, files: &[&str]) -> Site {
    let site = Site::new();
    for file in ["crm.toml", "net.toml"].iter().chain(files) {
        fs::create_dir_all(site.path(file).parent().unwrap()).unwrap();
        fs::copy(folder.join(file), site.path(file)).unwrap();
    }
    let agent = SNMP_AGENT.local_addr().unwrap().to_string();
    site.write("crm.toml", site.read("crm.toml").replace("AGENT", &agent));
    site.write("community", "public");
    site
}

/// A daemon on a copy of a site's data directory.
pub(crate) fn serve_directory(name: &str) -> Daemon {
    Daemon::serve(site(&folder(name), &["crm-data/crm.db"]), "--config crm.toml")
}

/// A later release may print more fields.
#[track_caller]
fn assert_holds(found: &Value, expected: &Value, place: &str) {
    match (found, expected) {
        (_, Value::Object(fields)) => {
            fields.iter().for_each(|(key, value)| assert_holds(&found[key], value, &format!("{place}.{key}")))
        }
        (Value::Array(found), Value::Array(items)) if found.len() == items.len() => {
            for (number, (found, item)) in found.iter().zip(items).enumerate() {
                assert_holds(found, item, &format!("{place}[{number}]"));
            }
        }
        _ => assert_eq!(found, expected, "{place}"),
    }
}

fn assert_whole(daemon: &Daemon, folder: &Path) {
    let expected: Value = serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap()).unwrap();
    for (command, printed) in expected.as_object().unwrap() {
        assert_holds(&daemon.json(command), printed, command);
    }
}

#[test]
fn a_data_directory_of_each_format_opens_whole_and_can_be_written() {
    for (folder, _) in formats() {
        let mut daemon = Daemon::serve(site(&folder, &["crm-data/crm.db"]), "--config crm.toml");
        assert_whole(&daemon, &folder);
        daemon.json("request A C --bandwidth 1M --name new");
        daemon.json("release new");
        daemon.restart();
        assert_whole(&daemon, &folder);
    }
}

#[test]
fn only_a_daemon_that_starts_upgrades_a_data_directory() {
    for (folder, format) in formats() {
        let site = site(&folder, &["crm-data/crm.db"]);
        site.run("check --config crm.toml").assert_says(0, &[]);
        assert_eq!(format_of_backup(&site, ""), format);
        site.write(
            "no-classes.toml",
            "topology = \"net.toml\"\n[[classes]]\nname = \"CS7\"\ndscp = 56\nmpls_tc = 7",
        );
        site.run("serve --config no-classes.toml --listen 0 --http 0").assert_says(1, &["(one of CS7)"]);
        assert_eq!(format_of_directory(&site), format);

        let mut daemon = Daemon::serve(site, "--config crm.toml");
        daemon.kill();
        let is_upgraded = daemon.site.read("log").contains(&format!("upgraded from format {format}"));
        assert_eq!(is_upgraded, format < FORMAT_VERSION);
        assert_eq!(
            [format_of_directory(&daemon.site), format_of_backup(&daemon.site, "")],
            [FORMAT_VERSION; 2]
        );
    }
}

/// A failed insert stands for a crash in the middle of the transaction.
#[test]
fn an_upgrade_that_is_cut_short_leaves_the_old_format_whole() {
    let site = site(&folder("1"), &["crm-data/crm.db"]);
    let execute = |sql| rusqlite::Connection::open(site.path("crm-data/crm.db")).unwrap().execute_batch(sql);
    execute("CREATE TRIGGER fail AFTER INSERT ON journal BEGIN SELECT raise(FAIL, 'cut short'); END")
        .unwrap();
    site.run("serve --config crm.toml --listen 0 --http 0").assert_says(1, &["cut short"]);
    assert_eq!(format_of_directory(&site), 1);
    execute("DROP TRIGGER fail").unwrap();
    assert_whole(&Daemon::serve(site, "--config crm.toml"), &folder("1"));
}

#[test]
fn a_backup_of_each_format_is_sound_and_restores_whole() {
    for (folder, _) in formats() {
        let site = site(&folder, &["store.backup"]);
        site.run("check store.backup --config crm.toml").assert_says(0, &[]);
        site.run("restore store.backup").assert_says(0, &[]);
        assert_whole(&Daemon::serve(site, "--config crm.toml"), &folder);
    }
}

/// An etcd with the keys of a site.
fn etcd_with(folder: &Path) -> Etcd {
    let (etcd, keys) = (Etcd::start(1), folder.join("etcd"));
    let rows = fs::read_dir(keys.join("journal")).unwrap().map(|file| file.unwrap().path());
    for file in rows.chain([keys.join("head")]) {
        let key = Path::new("/mpls-crm").join(file.strip_prefix(&keys).unwrap());
        let mut put = etcd.control_command(&["put"]);
        Ran::of(put.arg(key).stdin(fs::File::open(&file).unwrap())).assert_says(0, &["OK"]);
    }
    etcd
}

/// The leader's key stands for a daemon of the old release.
#[test]
#[ignore = "needs etcd"]
fn a_new_standby_follows_an_old_leader_and_upgrades_the_store_only_when_it_leads() {
    let etcd = etcd_with(&folder("1"));
    etcd.control("put /mpls-crm/leader 127.0.0.1:1");
    let (stored, flags) =
        (etcd.control("get --prefix /mpls-crm/"), format!("--config crm.toml --etcd {}", etcd.endpoints()));
    let daemon = Daemon::serve(site(&folder("1"), &[]), &flags);
    let followed = daemon.json("--max-staleness 1m list");
    assert_eq!(etcd.control("get --prefix /mpls-crm/"), stored);
    assert_eq!(format_of_backup(&daemon.site, &flags), 1);

    etcd.control("del /mpls-crm/leader");
    eventually("it leads", || daemon.metric("crm_leader") == Some(1.0));
    assert_whole(&daemon, &folder("1"));
    assert_eq!(daemon.json("list"), followed);
    assert_eq!(format_of_backup(&daemon.site, &flags), FORMAT_VERSION);
}

#[test]
#[ignore = "needs etcd"]
fn the_keys_of_each_format_open_whole_on_etcd() {
    for (folder, format) in formats() {
        let etcd = etcd_with(&folder);
        let (site, flags) = (site(&folder, &[]), format!("--config crm.toml --etcd {}", etcd.endpoints()));
        site.run(&format!("check {flags}")).assert_says(0, &[]);
        assert_eq!(format_of_backup(&site, &flags), format);
        let daemon = Daemon::serve(site, &flags);
        eventually("it leads", || daemon.metric("crm_leader") == Some(1.0));
        assert_whole(&daemon, &folder);
        assert_eq!(format_of_backup(&daemon.site, &flags), FORMAT_VERSION);
    }
}

#[test]
#[ignore = "needs etcd"]
fn the_topology_that_a_release_stored_on_etcd_wins_over_a_daemons_own_file() {
    let (etcd, site) = (etcd_with(&folder("2")), site(&folder("2"), &[]));
    site.write("net.toml", site.read("net.toml").replace("10G", "20G"));
    let daemon = Daemon::serve(site, &format!("--config crm.toml --etcd {}", etcd.endpoints()));
    eventually("it leads", || daemon.metric("crm_leader") == Some(1.0));
    assert_whole(&daemon, &folder("2"));
}
