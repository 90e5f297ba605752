//! As much of Markdown as the manual uses.

use std::fs;

use crate::harness::repository;

pub(crate) fn read(file: &str) -> String {
    fs::read_to_string(repository().join(file)).unwrap_or_else(|error| panic!("{file}: {error}"))
}

/// Every file under a folder, as a path from the top of the repository.
pub(super) fn files_in(folder: &str) -> Vec<String> {
    let entries = fs::read_dir(repository().join(folder)).unwrap();
    let paths = entries.map(|entry| format!("{folder}/{}", entry.unwrap().file_name().display()));
    paths
        .flat_map(|path| if repository().join(&path).is_dir() { files_in(&path) } else { vec![path] })
        .collect()
}

/// Each fenced block, as the rest of its opening line and its contents.
pub(crate) fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

/// The lines that are in no fenced block.
pub(super) fn prose(page: &str) -> impl Iterator<Item = &str> {
    page.split("```").step_by(2).flat_map(str::lines)
}
