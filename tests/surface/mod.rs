//! The binary has all that earlier releases had, and nothing that is unrecorded.
//!
//! Each test lists one part of what users rely on, a fact to a line, and compares that with its record. The records in
//! `released` may only grow, which `.ci/check-records` checks.

mod command_line;
mod fields;
mod file_keys;
mod http;
mod json;

use std::collections::BTreeSet;
use std::{env, fs};

use crate::harness::repository;

type Lines = BTreeSet<String>;

/// With this variable set, new lines are added to the record. A lost line is a failure all the same.
const RECORD: &str = "CRM_RECORD_SURFACE";

#[track_caller]
fn assert_recorded(file: &str, found: &Lines) {
    let path = repository().join("tests/surface").join(file);
    let recorded: Lines = fs::read_to_string(&path).unwrap().lines().map(String::from).collect();
    let (lost, new) = (lacking(&recorded, found), lacking(found, &recorded));
    assert!(lost.is_empty(), "the binary has lost these lines of tests/surface/{file}:\n{lost}");
    if env::var_os(RECORD).is_some() {
        let lines: Lines = recorded.iter().map(String::as_str).chain(new.lines()).map(String::from).collect();
        fs::write(path, lines.iter().map(|line| format!("{line}\n")).collect::<String>()).unwrap();
    } else {
        assert!(
            new.is_empty(),
            "tests/surface/{file} lacks these lines:\n{new}\
             If they are here to stay, run: {RECORD}=1 cargo test --test binary surface"
        );
    }
}

/// Those of `wanted` that `held` lacks. A JSON field with no type is held by the same field with any type.
fn lacking(wanted: &Lines, held: &Lines) -> String {
    let is_held = |line: &String| match line.strip_suffix(fields::NO_TYPE) {
        Some(field) => held.range(field.to_owned()..).next().is_some_and(|next| next.starts_with(field)),
        None => held.contains(line),
    };
    wanted.iter().filter(|line| !is_held(line)).map(|line| format!("{line}\n")).collect()
}

#[test]
fn a_field_may_gain_a_type_but_not_lose_or_change_one() {
    let lines = |text: &str| text.split(", ").map(String::from).collect::<Lines>();
    let old = lines("show .a null, show .b string, show .c string, show .d null, show .e number");
    let new = lines("show .a number, show .b null, show .c number, show .dd null, show .e number");
    assert_eq!(lacking(&old, &new), "show .b string\nshow .c string\nshow .d null\n");
    assert_eq!(lacking(&new, &old), "show .a number\nshow .c number\nshow .dd null\n");
}
