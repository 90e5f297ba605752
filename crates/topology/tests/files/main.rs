//! The readers, writers and generators, through the public API.
#![cfg(test)]

mod broken;
mod demands;
mod formats;
mod frr;
mod generators;
mod interfaces;
mod public;
mod round_trip;
mod saved_forms;

use crm_topology::formats::{Import, ReadOptions, read};
use crm_topology::units::Bandwidth;

/// One small network in each format: Ann - Bob - Cid, with links of 10G and 2.5G.
const SAMPLES: &[(&str, &str)] = &[
    ("TOML", include_str!("samples/line.toml")),
    ("GraphML", include_str!("samples/zoo.graphml")),
    ("GraphML", include_str!("samples/yed.graphml")),
    ("GML", include_str!("samples/line.gml")),
    ("SNDlib", include_str!("samples/sndlib.txt")),
    ("SNDlib XML", include_str!("samples/sndlib.xml")),
    ("REPETITA", include_str!("samples/line.graph")),
    ("node-link JSON", include_str!("samples/node-link.json")),
    ("FRR TE database", include_str!("samples/frr.json")),
    ("CSV", include_str!("samples/line.csv")),
];

const GIGABIT: Bandwidth = Bandwidth::from_bps(1_000_000_000);

fn load(file: impl AsRef<[u8]>) -> Import {
    read(file.as_ref(), &ReadOptions::new(Some(GIGABIT), None)).unwrap_or_else(|faults| panic!("{faults}"))
}

fn fault(file: impl AsRef<[u8]>) -> String {
    read(file.as_ref(), &ReadOptions::default()).expect_err("the file is at fault").to_string()
}

/// Each direction as `from>to capacity`.
fn directions(import: &Import) -> Vec<String> {
    let name = |node| &import.topology.node(node).name;
    let links = import.topology.links();
    links
        .map(|(_, link)| format!("{}>{} {}", name(link.from), name(link.to), link.properties.capacity))
        .collect()
}

#[track_caller]
fn assert_says(text: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| text.contains(part)), "expected {parts:?} in: {text}");
}
