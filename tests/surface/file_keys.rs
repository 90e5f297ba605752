//! The keys of each kind of TOML file, from the error for an unknown one; and the columns of the CSV files written.

use super::{Lines, assert_recorded};
use crate::harness::{Daemon, Site, TRIANGLE};

/// Each kind, and a command that reads `file.toml` as that.
const KINDS: [(&str, &str); 4] = [
    ("config", "check --config file.toml"),
    ("access", "serve --topology torus:3x3 --listen 0 --http 0 --access file.toml"),
    ("topology", "topology show file.toml"),
    ("scenario", "simulate file.toml"),
];

/// The keys of the table that these headers open; none if they open no table.
fn keys(site: &Site, command: &str, headers: &str) -> Vec<String> {
    // A topology is known to be TOML by its tables.
    let ending = if command.starts_with("topology") { "[[nodes]]\n" } else { "" };
    site.write("file.toml", format!("{headers}qqqqqqqqqq = 1\n{ending}"));
    let said = site.run(command).err;
    let listed = said.lines().find_map(|line| line.split_once("\"qqqqqqqqqq\"; the keys here are "));
    listed.into_iter().flat_map(|(_, keys)| keys.split(", ")).map(String::from).collect()
}

fn toml_keys(kind: &str, command: &str) -> Lines {
    let (site, mut lines, mut tables) = (Site::new(), Lines::new(), vec![(String::new(), String::new())]);
    while let Some((headers, prefix)) = tables.pop() {
        for key in keys(&site, command, &headers) {
            let path = format!("{prefix}{key}");
            lines.insert(format!("{kind} {path}"));
            for header in [format!("[{path}]"), format!("[[{path}]]")] {
                tables.push((format!("{headers}{header}\n"), format!("{path}.")));
            }
        }
    }
    assert!(!lines.is_empty(), "no keys of a {kind} file were listed");
    lines
}

fn csv_columns() -> Lines {
    let (daemon, mut lines) = (Daemon::start(TRIANGLE, ""), Lines::new());
    for (command, flags, outputs) in [
        ("load", "--requests 5", ["record", "decisions"]),
        ("simulate", "--topology net.csv --load 1 --requests 100", ["csv", "decisions"]),
    ] {
        for output in outputs {
            daemon.json(&format!("{command} {flags} --{output} out.csv"));
            let text = daemon.site.read("out.csv");
            let columns = text.lines().next().unwrap().split(',');
            lines.extend(columns.map(|column| format!("{command} --{output} {column}")));
        }
    }
    let recording = String::from_utf8(crm_traffic::trace::recorded_header()).unwrap();
    lines.extend(recording.trim_end().split(',').map(|column| format!("serve --record {column}")));
    lines
}

#[test]
fn the_keys_and_columns_of_files_are_those_of_the_record() {
    let keys = KINDS.iter().flat_map(|(kind, command)| toml_keys(kind, command));
    assert_recorded("released/files.txt", &keys.chain(csv_columns()).collect());
}
