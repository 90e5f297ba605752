//! The commands, and the arguments, flags and variables of each, from `--help`.

use std::collections::BTreeMap;

use super::{Lines, assert_recorded};
use crate::harness::Site;

/// The help of each command, by its words. Those of the program itself are none.
pub(super) fn helps() -> BTreeMap<String, String> {
    let (site, mut helps, mut commands) = (Site::new(), BTreeMap::new(), vec![String::new()]);
    while let Some(command) = commands.pop() {
        let ran = site.run(&format!("{command} --help"));
        ran.assert_says(0, &["Usage:"]);
        commands.extend(subcommands(&ran.out).map(|name| format!("{command} {name}").trim().to_owned()));
        helps.insert(command, ran.out);
    }
    helps
}

pub(super) fn subcommands(help: &str) -> impl Iterator<Item = &str> {
    section(help, "Commands:").filter(|&name| name != "help")
}

/// The first word of each entry under a heading.
fn section<'a>(help: &'a str, heading: &'a str) -> impl Iterator<Item = &'a str> {
    let lines = help.lines().skip_while(move |line| *line != heading).skip(1);
    lines
        .take_while(|line| line.is_empty() || line.starts_with(' '))
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|word| !word.is_empty())
}

/// The words of each entry that begins with a flag, with those of the lines that continue it.
fn flag_entries(help: &str) -> Vec<Vec<&str>> {
    let (mut entries, mut is_in_flag) = (Vec::<Vec<_>>::new(), false);
    for line in help.lines().filter(|line| !line.trim().is_empty()) {
        if line.starts_with("  -") || line.starts_with("      --") {
            entries.push(Vec::new());
            is_in_flag = true;
        }
        is_in_flag &= line.starts_with(' ');
        if let Some(entry) = entries.last_mut().filter(|_| is_in_flag) {
            entry.extend(line.split_whitespace().map(|word| word.trim_end_matches([',', ']', '='])));
        }
    }
    entries
}

/// A line for each spelling of a flag, and for each variable that its help names.
fn flag_facts(words: &[&str]) -> Vec<String> {
    let names = words.iter().take_while(|word| word.starts_with('-'));
    let aliases =
        words.iter().skip_while(|word| !word.starts_with("[alias")).filter(|word| word.starts_with('-'));
    let value = if words[names.clone().count()].starts_with('<') { " VALUE" } else { "" };
    let flag = names.clone().last().unwrap();
    let variables = words.iter().filter(|word| word.starts_with("CRM_") && !word.contains('*'));
    let spellings = names.chain(aliases).map(|name| format!("{name}{value}"));
    spellings.chain(variables.map(|variable| format!("{flag} ${variable}"))).collect()
}

#[test]
fn the_commands_flags_and_variables_are_those_of_the_record() {
    let mut lines = Lines::new();
    for (command, help) in helps() {
        let command = format!("mpls-crm {command}").trim_end().to_owned();
        let arguments = (1..=section(&help, "Arguments:").count()).map(|place| format!("ARGUMENT {place}"));
        let flags = flag_entries(&help).into_iter().flat_map(|words| flag_facts(&words));
        lines.extend(arguments.chain(flags).map(|fact| format!("{command} {fact}")));
        lines.insert(command);
    }
    assert_recorded("released/command-line.txt", &lines);
}
