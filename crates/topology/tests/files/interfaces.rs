//! The addresses, interface names and SIDs by which routers know links and nodes.

use crm_topology::NodeId;

use crate::{assert_says, fault, load};

const LINK: &str = "[[links]]\nfrom = \"A\"\nto = \"B\"\ncapacity = \"1G\"\n";

/// Each direction as `name local>remote SID`.
fn interfaces(file: &str) -> Vec<String> {
    fn text(value: Option<impl ToString>) -> String {
        value.map_or("-".to_owned(), |value| value.to_string())
    }
    let topology = load(file).topology;
    let ends = topology.links().map(|(_, link)| link.properties.interface.clone());
    ends.map(|end| {
        let (local, remote) = (text(end.local_address), text(end.remote_address));
        format!("{} {local}>{remote} {}", text(end.name), text(end.adjacency_sid))
    })
    .collect()
}

#[test]
fn the_way_back_has_the_addresses_turned_and_no_copy_of_the_name_or_sid() {
    let file = format!(
        "{LINK}interface = 'eth0'\nlocal_address = '10.0.0.1'\nremote_address = '10.0.0.2'\nadjacency_sid = 15001\n"
    );
    assert_eq!(interfaces(&file), ["eth0 10.0.0.1>10.0.0.2 15001", "- 10.0.0.2>10.0.0.1 -"]);
    let both = format!("{file}reverse_interface = 'eth7'\nreverse_adjacency_sid = 15002\n");
    assert_eq!(interfaces(&both)[1], "eth7 10.0.0.2>10.0.0.1 15002");
}

#[test]
fn a_spreadsheet_has_the_same_columns() {
    let file = "from;to;capacity;Interface;Local address;Remote address;Adjacency SID;Reverse interface;Reverse adjacency SID\n\
                A;B;1,5G;xe-0/0/1.100;10.0.0.1;10.0.0.2;15001;1.100;15002\n";
    assert_eq!(interfaces(file), ["xe-0/0/1.100 10.0.0.1>10.0.0.2 15001", "1.100 10.0.0.2>10.0.0.1 15002"]);
}

#[test]
fn frr_gives_the_primary_adjacency_sid_and_the_sid_of_the_router_id() {
    let file = r#"{"ted": {
        "vertices": [
            {"vertex-id": 1, "router-id": "192.0.2.1", "segment-routing": {"srgb-lower": 16000, "srgb-size": 8000, "msd": 8}},
            {"vertex-id": 2, "router-id": "192.0.2.2"}],
        "edges": [{"local-vertex-id": 1, "remote-vertex-id": 2,
            "edge-attributes": {"local-address": "10.0.0.1", "remote-address": "10.0.0.2"},
            "segment-routing": [{"adj-sid": 15003, "flags": "0x60"}, {"adj-sid": 15002, "flags": "0xe0"}]}],
        "subnets": [
            {"subnet-id": "192.0.2.1/32", "vertex-id": 1, "segment-routing": {"pref-sid": 7, "algo": 0, "flags": "0x0"}},
            {"subnet-id": "192.0.2.99/32", "vertex-id": 1, "segment-routing": {"pref-sid": 99}}]}}"#;
    assert_eq!(interfaces(file), ["- 10.0.0.1>10.0.0.2 15003"]);
    let topology = load(file).topology;
    let sids = [0, 1].map(|node| topology.node(NodeId(node))).map(|node| (node.node_sid, node.max_sid_depth));
    assert_eq!(sids, [(Some(16_007), Some(8)), (None, None)]);
}

#[test]
fn what_no_router_could_use_is_a_fault_with_its_line() {
    for (keys, parts) in [
        ("adjacency_sid = 15", ["line 5", "16 to 1048575"]),
        ("reverse_adjacency_sid = 1048576", ["line 5", "16 to 1048575"]),
        ("local_address = '10.0.0.1/30'", ["line 5", "prefix length"]),
        ("local_address = '10.0.0.1'\nremote_address = '10.0.0.1'", ["line 1", "both ends"]),
        ("local_address = '10.0.0.1'\nremote_address = '::1'", ["line 1", "both must be IPv4"]),
        ("one_way = true\nreverse_interface = 'eth0'", ["line 1", "one-way"]),
        ("[[nodes]]\nname = 'A'\nnode_sid = 3", ["line 7", "node_sid"]),
        ("[[nodes]]\nname = 'A'\nsrgb = '200-100'", ["line 7", "16000-23999"]),
        ("[[nodes]]\nname = 'A'\nsrgb = '100-200'\nnode_sid = 105\nnode_sid_index = 4", ["line 6", "104"]),
        ("[[nodes]]\nname = 'A'\nmax_sid_depth = 256", ["line 7", "at most 255"]),
    ] {
        assert_says(&fault(format!("{LINK}{keys}\n")), &parts);
    }
}

#[test]
fn the_igp_metric_is_unknown_unless_it_is_given_and_stands_in_for_a_missing_te_metric() {
    let topology = load("from,to,capacity,metric,IGP metric\nA,B,1G,7,\nB,C,1G,7,20\nC,D,1G,,20\n").topology;
    let metrics =
        topology.first_directions().map(|(_, link)| (link.properties.metric, link.properties.igp_metric));
    assert_eq!(metrics.collect::<Vec<_>>(), [(7, None), (7, Some(20)), (20, Some(20))]);
}

#[test]
fn a_node_sid_is_a_label_in_the_block_of_the_router_that_reads_it() {
    let topology = load(
        "nodes = [{ name = 'A', node_sid_index = 5, srgb = '100-199' }, { name = 'B', node_sid = 207, srgb = '200-299' },\n\
         { name = 'C', node_sid = 900, srgb = '300-305' }, { name = 'D', node_sid = 16004 }, { name = 'E' }]",
    )
    .topology;
    let label = |node, reader| topology.node(NodeId(node)).sid_label_at(topology.node(NodeId(reader)));
    assert_eq!(topology.node(NodeId(0)).node_sid, Some(105));
    assert_eq!([label(0, 1), label(1, 0), label(0, 2), label(3, 4)], [205, 107, 305, 16_004].map(Some));
    // The block is too small; the label is local; one of the two has no block.
    assert_eq!([label(1, 2), label(2, 0), label(0, 4), label(3, 0)], [None; 4]);
}
