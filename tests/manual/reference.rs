//! The examples in `config/`, and the page that lists every setting.

use std::collections::BTreeSet;

use super::markdown::{files_in, read};
use super::walks::checkout;
use crate::harness::{Daemon, Site};

const PAGE: &str = "docs/configuration.md";

#[test]
fn every_file_in_config_loads() {
    let daemon = Daemon::serve(checkout(), "--topology config/backbone.toml");
    for file in files_in("config") {
        let ran = match &file["config/".len()..] {
            "crm.toml" => Daemon::serve(checkout(), &format!("--config {file}")).run("status"),
            "backbone.toml" | "lab.toml" => daemon.run(&format!("topology show {file}")),
            "demands.csv" => daemon.run(&format!("apply {file} --dry-run")),
            "trace.csv" => daemon.run(&format!("load --trace {file} --rate max")),
            // tests/simulate runs each of these.
            name if name.starts_with("scenarios/") => continue,
            _ => panic!("say here how {file} is loaded"),
        };
        assert_eq!(ran.code, 0, "{file}: {}{}", ran.out, ran.err);
        assert!(!(ran.out + &ran.err).to_lowercase().contains("warning"), "{file} gets a warning");
    }
}

fn code_in(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
}

/// The first column of each table whose head has this in it.
fn documented(head: &str) -> BTreeSet<String> {
    let first_cell = |row| str::split(row, '|').nth(1).unwrap_or_default();
    let page = read(PAGE);
    let tables = page
        .split("\n\n")
        .filter(|table| table.starts_with('|') && table.lines().next().unwrap().contains(head));
    tables
        .flat_map(|table| table.lines().skip(2).map(first_cell).flat_map(code_in))
        .map(String::from)
        .collect()
}

/// The keys that the error for an unknown one lists.
fn known(table: &str, flag: &str) -> BTreeSet<String> {
    let site = Site::new();
    site.write("file.toml", format!("{table}\nqqqqqqqqqq = 1\n"));
    let said = site.run(&format!("serve --topology torus:3x3 --listen 0 --http 0 {flag} file.toml")).err;
    let keys = said.lines().find_map(|line| line.split_once("the keys here are "));
    keys.unwrap_or_else(|| panic!("{said}")).1.split(", ").map(String::from).collect()
}

#[test]
fn the_manual_has_each_key_of_the_config_and_the_access_file_and_no_other() {
    let mut tables = vec![String::new()];
    while let Some(table) = tables.pop() {
        let (mut keys, name) = (known(&table, "--config"), table.trim_matches(['[', ']']));
        keys.retain(|key| {
            let path = if name.is_empty() { key.clone() } else { format!("{name}.{key}") };
            let mut heads = [format!("[{path}]"), format!("[[{path}]]")].into_iter();
            let inner = heads.find(|head| !documented(&format!("`{head}`")).is_empty());
            inner.map(|head| tables.push(head)).is_none()
        });
        let head = if name.is_empty() { "| Key |".to_owned() } else { format!("`{table}`") };
        assert_eq!(documented(&head), keys, "{head}, as in the manual and as the daemon has it");
    }
    assert_eq!(documented("`[[clients]]`"), known("[[clients]]", "--access"));
}

#[test]
fn the_manual_has_each_command_and_each_flag_and_variable_of_serve() {
    let (page, site) = (read(PAGE), Site::new());
    let in_manual: BTreeSet<_> = code_in(&page.replace("```", "")).map(String::from).collect();
    let help = site.run("serve --help").out;
    let words: Vec<_> = help.split([' ', '\n', '=']).collect();
    let flags: BTreeSet<_> = help.lines().filter_map(|line| line.strip_prefix("      --")).collect();
    assert!(flags.len() > 20, "{help}");
    for flag in flags.iter().map(|line| line.split(' ').next().unwrap()) {
        assert!(in_manual.contains(&format!("--{flag}")), "--{flag}");
        let variable = format!("CRM_{}", flag.to_uppercase().replace('-', "_"));
        assert!(flag == "json" || words.contains(&&*variable), "--{flag} lacks its variable");
    }

    let help = site.run("--help").out;
    let listed =
        help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let commands: BTreeSet<_> =
        commands.filter(|name| !["", "help"].contains(name)).map(String::from).collect();
    assert_eq!(documented("| Commands |"), commands);
}
