//! A broken file gets a line and a cause, never a panic.

use crm_topology::formats::read;
use crm_topology::{Name, demands};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use crate::workbooks::{PLAN, gzipped, parts, zipped};
use crate::{SAMPLES, assert_says, fault, options};

#[test]
fn an_unknown_node_gets_its_line_and_a_suggestion() {
    let file = "[[nodes]]\nname = \"Dublin\"\n[[nodes]]\nname = \"London\"\n\
                [[links]]\nname = \"dub-lon\"\nfrom = \"Dublin\"\nto = \"Londn\"\ncapacity = \"1G\"\n";
    assert_says(&fault(file), &["line 5", "dub-lon", "\"Londn\"", "did you mean \"London\"?"]);
}

#[test]
fn every_fault_of_a_native_file_is_listed() {
    let message =
        fault("[[links]]\nfrom = \"A\"\nto = \"B\"\ncapacity = \"fast\"\ndealy = \"1ms\"\nloss = nan\n");
    assert_says(&message, &["line 4", "line 5", "did you mean \"delay\"", "line 6"]);
}

#[test]
fn entity_expansion_is_refused() {
    let mut file = "<?xml version=\"1.0\"?>\n<!DOCTYPE graphml [<!ENTITY e0 \"ha\">".to_owned();
    for level in 1..30 {
        file += &format!("<!ENTITY e{level} \"{}\">", format!("&e{};", level - 1).repeat(10));
    }
    file += "]><graphml><graph><node id=\"&e29;\"/></graph></graphml>";
    assert_says(&fault(file).to_lowercase(), &["line 2", "entit"]);
}

#[test]
fn deep_nesting_is_refused() {
    for (head, level) in [("<graphml>", "<a>"), ("graph [ ", "a [ "), ("{\"nodes\": ", "[")] {
        assert_says(&fault(format!("{head}{}", level.repeat(200_000))), &["line 1", "64"]);
    }
    assert_says(&fault(format!("links = [{}", "[".repeat(200_000))), &["line 1", "recurs"]);
}

#[test]
fn other_kinds_of_file_are_named() {
    assert_says(&fault(""), &["empty"]);
    assert_says(&fault(b"PK\x03\x04"), &["workbook"]);
    assert_says(&fault("Dear all,\nthe network is fine.\n"), &["no known topology format"]);
}

fn edit() -> impl Strategy<Value = (Index, usize, Vec<u8>)> {
    const PIECES: &[&str] = &[
        "",
        "\"",
        "[",
        "]",
        "(",
        ")",
        "<",
        ">",
        "{",
        "}",
        ",",
        ";",
        "\n",
        "-1",
        "NaN",
        "1e999",
        "99999999999999999999",
        "\u{e9}",
        "&#0;",
        " ",
        "#",
        "0",
        ":",
        "\t",
        "/",
        "&a ",
        "*a",
    ];
    let piece = prop::sample::select(PIECES).prop_map(|piece| piece.as_bytes().to_vec());
    (any::<Index>(), 0..12usize, prop_oneof![4 => piece, 1 => prop::collection::vec(any::<u8>(), 0..4)])
}

/// Formats whose nodes cannot have the names of [`SAMPLES`], and lists and matrices of demands.
const MORE_SAMPLES: &[&str] = &[
    include_str!("samples/ios-xr.txt"),
    include_str!("samples/weights.intra"),
    include_str!("samples/top-down.brite"),
    "side_a_device,side_a_name,side_b_device,side_b_name,status,length,length_unit\nr1,e0,r2,e0,connected,3,m\n",
    "from,to,rate,start,end,protection\nAnn,Bob,2x1G,2031/5/1 9:00 Etc/UTC,2031-05-01T11:00+01:00,link\n",
    "Mbps,Ann,Bob,Cid\nAnn,0,1.5,2\nBob,\"1,000\",-,3\n",
    "0 1 2\n3 0 4\n5 6 0\n",
];

fn edits() -> impl Strategy<Value = Vec<(Index, usize, Vec<u8>)>> {
    prop::collection::vec(edit(), 1..4)
}

fn mutated(file: impl Into<Vec<u8>>, edits: Vec<(Index, usize, Vec<u8>)>) -> Vec<u8> {
    let mut bytes = file.into();
    for (place, removed, inserted) in edits {
        let start = place.index(bytes.len() + 1);
        bytes.splice(start..(start + removed).min(bytes.len()), inserted);
    }
    bytes
}

fn assert_loads_or_says_why_not(bytes: &[u8]) {
    match read(bytes, &options("")) {
        Ok(import) => assert!(import.topology.node_count() > 0),
        Err(faults) => assert!(faults.iter().all(|fault| !fault.message.is_empty())),
    }
    if let Ok(matrix) = demands::read_with(bytes, &options(""), &["Ann", "Bob", "Cid"].map(Name::literal)) {
        assert!(!matrix.entries.is_empty());
    }
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() }
}

proptest! {
    #![proptest_config(seeded(20_000))]

    #[test]
    fn a_mutated_file_loads_or_says_why_not(sample in any::<Index>(), edits in edits()) {
        let samples: Vec<&str> = SAMPLES.iter().map(|&(_, text)| text).chain(MORE_SAMPLES.iter().copied()).collect();
        assert_loads_or_says_why_not(&mutated(*sample.get(&samples), edits));
    }
}

proptest! {
    #![proptest_config(seeded(1_000))]

    #[test]
    fn a_workbook_with_a_mutated_part_loads_or_says_why_not(place in any::<Index>(), edits in edits()) {
        let mut parts: Vec<_> = parts(PLAN).into_iter().map(|(name, text)| (name, text.into_bytes())).collect();
        let (_, part) = place.get_mut(&mut parts);
        *part = mutated(part.clone(), edits);
        assert_loads_or_says_why_not(&zipped(parts));
    }

    #[test]
    fn a_mutated_archive_loads_or_says_why_not(is_workbook in any::<bool>(), edits in edits()) {
        let archive = if is_workbook { zipped(parts(PLAN)) } else { gzipped(SAMPLES[0].1) };
        assert_loads_or_says_why_not(&mutated(archive, edits));
    }
}
