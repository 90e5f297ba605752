//! The series that are made afresh for each scrape.

use metrics::{counter, describe_counter, describe_gauge, gauge};

/// Gives a gauge its value, for the scrape that is being rendered.
pub(super) fn set(name: &'static str, help: &'static str, labels: &[(&'static str, &str)], value: f64) {
    describe_gauge!(name, help);
    gauge!(name, &escaped(labels)).set(value);
}

/// The same for a counter that is kept elsewhere.
pub(super) fn count(name: &'static str, help: &'static str, labels: &[(&'static str, &str)], value: u64) {
    describe_counter!(name, help);
    counter!(name, &escaped(labels)).absolute(value);
}

/// The exporter takes a backslash before a quote or a backslash to be an escape already.
fn escaped(labels: &[(&'static str, &str)]) -> Vec<(&'static str, String)> {
    labels.iter().map(|&(key, text)| (key, text.replace('\\', "\\\\"))).collect()
}
