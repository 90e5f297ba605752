//! The readers, writers and generators, through the public API.
#![cfg(test)]

mod broken;
mod demands;
mod exports;
mod formats;
mod frr;
mod generators;
mod interfaces;
mod misreadings;
mod public;
mod round_trip;
mod saved_forms;
mod workbooks;

use crm_topology::formats::{Import, ReadOptions, read};
use crm_topology::units::{Bandwidth, Clock, Span, Time};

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
    ("NetBox circuits", include_str!("samples/netbox-circuits.csv")),
    ("containerlab", include_str!("samples/line.clab.yml")),
    ("RFC 8345 JSON", include_str!("samples/rfc8795.json")),
    ("RFC 8345 JSON", include_str!("samples/opendaylight.json")),
    ("pyNTM", include_str!("samples/pyntm.txt")),
    ("Junos TE database", include_str!("samples/junos.txt")),
];

const GIGABIT: Bandwidth = Bandwidth::from_bps(1_000_000_000);

fn load(file: impl AsRef<[u8]>) -> Import {
    read(file.as_ref(), &ReadOptions::new(Some(GIGABIT), None)).unwrap_or_else(|faults| panic!("{faults}"))
}

/// File options such as `from=Head:to=Tail`, in UTC at the start of 2027.
fn options(text: &str) -> ReadOptions {
    let mut options = ReadOptions::new(Some(GIGABIT), None);
    let pairs = text.split(':').filter_map(|option| option.split_once('='));
    options.file_options = pairs.map(|(key, value)| (key.to_owned(), value.to_owned())).collect();
    options.clock =
        Some(Clock::new(Time::ZERO + Span::from_secs(1_798_761_600), |_| Some(jiff::tz::TimeZone::UTC)));
    options
}

fn load_with(file: impl AsRef<[u8]>, file_options: &str) -> Result<Import, String> {
    read(file.as_ref(), &options(file_options)).map_err(|faults| faults.to_string())
}

fn said(import: &Import) -> String {
    import.warnings.join("\n")
}

fn link_names(import: &Import) -> Vec<String> {
    import.topology.first_directions().map(|(_, link)| link.name.to_string()).collect()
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
