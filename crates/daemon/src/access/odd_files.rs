//! No config and no access file makes its reader panic, whatever its keys hold.

use std::collections::BTreeMap;
use std::path::Path;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::clients::ClientList;
use crate::Config;

const RECORD: &str = include_str!("../../../../tests/surface/released/files.txt");
const LISTS_OF_TABLES: [&str; 5] = ["agents", "classes", "clients", "peers", "routers"];
/// None is a host name with a port, which would be looked up.
const VALUES: &str = r#"
    0 1 7 -1 255 256 65536 4294967296 9223372036854775807 -9223372036854775808 0.5 -0.0 1e308 1e-308 inf nan true false
    2026-01-01 2026-01-01T00:00:00Z [] [[]] [0,0] [7,1] [1,4294967295] ['',''] ['a','a'] [{}] {} {a=0} {a=64} {EF='1G'}
    '' '\u0000' "\u0000" "\n" 'é' 'ß€' '0' '-1' '1e999' 'NaN' '0%' '101%' '1e30%' '0s' '1ns' '1s' '584y' '99999999999d'
    '0G' '1G' '18446744073709551616' '1..0' '0-4294967295' '9-1' ':' '::' '[::1]:0' '127.0.0.1' '127.0.0.1:65536'
    '10.0.0.0/33' ['10.0.0.0/8'] ['http://127.0.0.1:1'] 'secret' 'tenant' 'agent' 'EF' 'priced' 'priced:' 'cbr:phi=nan'
    'aes-256' 'md5' '4813494d137e1631bba301d5acab6e7bb7aa74ce1185d456565ef51d737677b2'"#;

/// An inline table, and for the root its lines.
fn table(entries: &[(&str, &str)], separator: &str) -> String {
    let mut by_key = BTreeMap::<&str, Vec<(&str, &str)>>::new();
    for &(path, value) in entries {
        let (key, rest) = path.split_once('.').unwrap_or((path, ""));
        by_key.entry(key).or_default().push((rest, value));
    }
    let entry = |(key, mut inner): (&str, Vec<(&str, &str)>)| {
        let own = inner[0].1;
        inner.retain(|(rest, _)| !rest.is_empty());
        match table(&inner, ", ") {
            _ if inner.is_empty() => format!("{key} = {own}"),
            text if LISTS_OF_TABLES.contains(&key) => format!("{key} = [{{ {text} }}]"),
            text => format!("{key} = {{ {text} }}"),
        }
    };
    Vec::from_iter(by_key.into_iter().map(entry)).join(separator)
}

/// Each key with each value beside the `sound` entries, and then several keys of one table at once. Gives how many of
/// the files were taken, and how many refused.
fn try_all(kind: &str, sound: &[(&str, &str)], read: impl Fn(&Path) -> Result<(), String>) -> [usize; 2] {
    let keys = Vec::from_iter(RECORD.lines().filter_map(|line| line.strip_prefix(kind)?.strip_prefix(' ')));
    let (values, random) = (Vec::from_iter(VALUES.split_whitespace()), &mut Pcg64::seed_from_u64(1));
    let mut files =
        Vec::from_iter(keys.iter().flat_map(|&key| values.iter().map(move |&value| vec![(key, value)])));
    for _ in 0..2_000 {
        let start = keys.choose(random).unwrap().split_once('.').map_or("", |(table, _)| table);
        let near = Vec::from_iter(keys.iter().filter(|key| key.starts_with(start)));
        let count = random.random_range(2..8);
        files.push(Vec::from_iter(
            (0..count).map(|_| (**near.choose(random).unwrap(), *values.choose(random).unwrap())),
        ));
    }
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("secret"), "a password").unwrap();
    let (path, mut counts) = (directory.path().join("odd.toml"), [0, 0]);
    for entries in files {
        let text = table(&[&entries, sound].concat(), "\n");
        std::fs::write(&path, &text).unwrap();
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| read(&path)));
        let fault = outcome.unwrap_or_else(|_| panic!("it panicked on:\n{text}")).err();
        assert!(fault.as_ref().is_none_or(|fault| fault.contains("odd.toml:")), "{text}\n{fault:?}");
        counts[usize::from(fault.is_some())] += 1;
    }
    counts
}

#[test]
fn a_config_is_taken_or_refused_by_name() {
    let counts =
        try_all("config", &[], |path| Config::read(path).map(drop).map_err(|faults| faults.to_string()));
    assert!(counts.iter().all(|&count| count > 500), "{counts:?}");
}

#[test]
fn an_access_file_is_taken_or_refused_by_name() {
    let sound = [("clients.name", "'a'"), ("clients.role", "'tenant'"), ("clients.certificate", "'a'")];
    let read = |path: &Path| ClientList::read(path, &Config::default(), None).map(drop);
    let counts = try_all("access", &sound, |path| read(path).map_err(|faults| faults.to_string()));
    assert!(counts.iter().all(|&count| count > 100), "{counts:?}");
}
