//! Conversion loses nothing.

use crm_topology::formats::{write_dot, write_graphml, write_toml};
use crm_topology::units::{Bandwidth, Ratio, Span};
use crm_topology::{Builder, LABELS, Name, Node, NodeId, Position, Properties, Srgb, Topology};
use proptest::collection::{btree_map, vec};
use proptest::option;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::load;

fn name(pattern: &'static str) -> impl Strategy<Value = Name> {
    pattern.prop_filter_map("a valid name", |text| Name::new(&text).ok())
}

fn awkward() -> impl Strategy<Value = Name> {
    name("None|nan|[\"'\\\\]{1,7}|\\PC{1,4}|x{255}|[a-c0-1 \u{feff}\"'<>&#=,;\\\\\u{e9}\u{6771}-]{1,6}")
}

fn tag() -> impl Strategy<Value = Name> {
    name("EF|ef|[a-c0-1 \"'\\\\{}<&.\u{e9}]{1,4}")
}

/// Zero and `most` are likely, and so is each order of magnitude between them.
fn up_to(most: u64) -> impl Strategy<Value = u64> {
    prop_oneof![Just(0), Just(most), (0..=most, 0..50).prop_map(|(number, shift)| number >> shift)].boxed()
}

fn ratio(most: u64) -> impl Strategy<Value = Ratio> {
    up_to(most).prop_map(Ratio::from_trillionths)
}

prop_compose! {
    fn properties()(
        capacity in up_to(999_999_999_999_999).prop_map(|bps| bps + 1),
        reservable in option::of(ratio(100_000_000_000_000)),
        (delay, jitter) in (up_to(3_600_000_000_000), up_to(3_600_000_000_000)),
        (loss, metric) in (ratio(999_999_999_999), any::<u32>()),
        (affinities, srlgs) in (vec(tag(), 0..3), vec(tag(), 0..3)),
        limits in vec((tag(), ratio(1_000_000_000_000)), 0..4),
        (name, sid, ends) in (option::of(awkward()), option::of(LABELS), 0..4u8),
        (igp_metric, ids) in (option::of(prop_oneof![Just(1), any::<u32>()]), any::<[Option<u32>; 2]>()),
    ) -> Properties {
        let mut link = Properties::new(Bandwidth::from_bps(capacity));
        (link.reservable, link.loss, link.metric) = (reservable, loss, metric);
        (link.delay, link.jitter) = (Span::from_nanos(delay), Span::from_nanos(jitter));
        (link.affinities, link.srlgs) = (affinities, srlgs);
        link.class_limits = limits;
        (link.interface.name, link.interface.adjacency_sid) = (name, sid);
        link.interface.local_address = (ends & 1 != 0).then(|| [192, 0, 2, 1].into());
        link.interface.remote_address = (ends & 2 != 0).then(|| [192, 0, 2, 2].into());
        (link.igp_metric, link.interface.local_id, link.interface.remote_id) = (igp_metric, ids[0], ids[1]);
        link
    }
}

fn position() -> impl Strategy<Value = Position> {
    prop_oneof![
        (-90.0..90.0, -180.0..180.0)
            .prop_map(|(latitude, longitude)| Position::Globe { latitude, longitude }),
        (-1e4..1e4, -1e4..1e4).prop_map(|(x, y)| Position::Plane { x, y }),
        any::<(f64, f64)>().prop_map(|(x, y)| Position::Plane { x, y }),
    ]
}

/// Other router IDs, the index of the node SID, the SRGB, and the two flags.
fn igp() -> impl Strategy<Value = (Vec<std::net::IpAddr>, Option<u32>, Srgb, [bool; 2])> {
    let srgb = (0..3usize).prop_map(|count| Srgb::new([(900, 10), (16, 5)].into_iter().take(count)).unwrap());
    (vec(any::<std::net::IpAddr>(), 0..3), option::of(0..20u32), srgb, any::<[bool; 2]>())
}

prop_compose! {
    fn topology()(
        nodes in btree_map(awkward(), (option::of(any::<std::net::IpAddr>()), option::of(position()), option::of(tag()), option::of(LABELS), any::<Option<u8>>(), igp()), 2..6),
        links in btree_map(awkward(), (0..60u32, 0..60u32, 0..4, vec(properties(), 2)), 0..8),
    ) -> Topology {
        let (mut builder, count) = (Builder::default(), nodes.len() as u32);
        for (name, (router_id, position, area, sid, depth, (others, index, srgb, flags))) in nodes {
            let mut node = Node::new(name);
            (node.router_id, node.position, node.area) = (router_id, position, area);
            (node.node_sid, node.max_sid_depth) = (sid.filter(|_| index.is_none()), depth);
            (node.other_router_ids, node.node_sid_index, node.srgb) = (others, index, srgb);
            [node.is_overloaded, node.has_unknown_igp_paths] = flags;
            builder.node(node).unwrap();
        }
        for (name, (start, step, kind, ways)) in links {
            let (from, to) = (NodeId(start % count), NodeId((start + 1 + step % (count - 1)) % count));
            builder.one_way(name.clone(), from, to, ways[0].clone()).unwrap();
            let mut mirrored = ways[0].clone();
            mirrored.interface = mirrored.interface.mirrored();
            mirrored.interface.name = ways[1].interface.name.clone();
            mirrored.interface.adjacency_sid = ways[1].interface.adjacency_sid;
            if let Some(back) = [&ways[0], &ways[1], &mirrored].get(kind as usize).copied() {
                builder.one_way(name, to, from, back.clone()).unwrap();
            }
        }
        builder.build()
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn toml_loses_nothing(topology in topology()) {
        prop_assert_eq!(load(write_toml(&topology)).topology, topology);
    }

    #[test]
    fn graphml_loses_nothing(topology in topology()) {
        prop_assert_eq!(load(write_graphml(&topology)).topology, topology);
    }
}

#[test]
fn a_class_that_is_limited_twice_keeps_its_first_limit_with_a_warning() {
    let import = load("from,to,capacity,class_limits\nA,B,1G,EF=30%|AF1=5%|ef=20%|EF=10%\n");
    assert_eq!(import.topology, load("from,to,capacity,class_limits\nA,B,1G,EF=30%|AF1=5%\n").topology);
    crate::assert_says(&import.warnings.join("\n"), &["limited twice", "line 2"]);
}

#[test]
fn a_quote_in_a_name_stays_text_in_dot() {
    let dot = write_dot(&load("from,to,capacity\n\"a\"\"b\",c\\,1G\n").topology);
    assert!(dot.contains(r#""a\"b""#) && dot.contains(r#""c\\""#), "{dot}");
}

#[test]
fn toml_is_written_as_a_person_would_write_it() {
    let text = r#"[[nodes]]
name = "Dublin"
latitude = 53.0
longitude = -6.25

[[nodes]]
name = "London"

[[links]]
name = "dub-lon"
from = "Dublin"
to = "London"
capacity = "10G"
delay = "4ms"
metric = 10
srlgs = ["sea", "duct 7"]
class_limits = { EF = "30%", "best effort" = "50%" }
one_way = true
"#;
    assert_eq!(write_toml(&load(text).topology), text);
}
