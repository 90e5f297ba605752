//! FRR's TE database, alone and with OSPF's router-LSAs after it.

use crm_topology::Topology;
use crm_topology::formats::{ReadOptions, TeDatabase, read};
use serde_json::{Value, json};

use crate::{assert_says, fault, load};

/// Router 1 has the ID 0.0.0.1, and the address 10.0.12.1 on its link to router 2.
fn address(from: u8, to: u8) -> String {
    format!("10.0.{}{}.{from}", from.min(to), from.max(to))
}

fn edge(from: u8, to: u8) -> Value {
    json!({"local-vertex-id": from, "remote-vertex-id": to, "metric": 56, "edge-attributes": {
        "te-metric": 7, "local-address": address(from, to), "remote-address": address(to, from), "max-link-bandwidth": 1.25e9}})
}

fn both_ways(links: &[(u8, u8)]) -> Vec<Value> {
    links.iter().flat_map(|&(a, b)| [edge(a, b), edge(b, a)]).collect()
}

fn dump(edges: &[Value]) -> String {
    let vertex = |id: u8| {
        json!({"vertex-id": id, "origin": "OSPFv2", "router-id": format!("192.0.2.{id}"),
            "segment-routing": {"srgb-lower": 1_000 * u32::from(id), "srgb-size": 100}})
    };
    let subnet = json!({"subnet-id": "192.0.2.1/32", "vertex-id": 1, "segment-routing": {"pref-sid": 9}});
    let vertices = [1, 2, 3, 4].map(vertex);
    format!(
        "{:#}\n",
        json!({"ted": {"name": "OSPF", "vertices": vertices, "edges": edges, "subnets": [subnet]}})
    )
}

/// Every adjacency costs 312, of which the TE database has only 56.
fn router_lsas(links: &[(u8, u8)]) -> String {
    let lsa = |router: u8| {
        let neighbors = links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]).filter(|&(from, _)| from == router);
        let link = |(from, to)| {
            let link = json!({"neighborRouterId": format!("0.0.0.{to}"), "routerInterfaceAddress": address(from, to), "tos0Metric": 312});
            (format!("link{to}"), link)
        };
        json!({"advertisingRouter": format!("0.0.0.{router}"), "lsaAge": 1, "routerLinks": neighbors.map(link).collect::<Value>()})
    };
    let lsas = [1, 2, 3, 4].map(lsa);
    json!({"routerLinkStates": {"areas": {"0.0.0.0": lsas}}}).to_string()
}

fn metrics(topology: &Topology) -> Vec<(u32, Option<u32>)> {
    topology.links().map(|(_, link)| (link.properties.metric, link.properties.igp_metric)).collect()
}

fn unknown_paths(topology: &Topology) -> Vec<bool> {
    topology.nodes().map(|(_, node)| node.has_unknown_igp_paths).collect()
}

#[test]
fn a_dump_gives_igp_metrics_blocks_and_every_router_id() {
    let import = load(dump(&both_ways(&[(1, 2)])));
    assert_eq!(metrics(&import.topology), [(7, Some(56)); 2]);
    assert_says(&import.warnings.join("\n"), &["8 bits"]);
    let nodes: Vec<_> = import.topology.nodes().map(|(_, node)| node).collect();
    assert_eq!((nodes[0].node_sid, nodes[0].sid_label_at(nodes[1])), (Some(1_009), Some(2_009)));
    assert_eq!(nodes[0].router_ids().map(|id| id.to_string()).collect::<Vec<_>>(), ["192.0.2.1", "0.0.0.1"]);
}

#[test]
fn router_lsas_give_whole_costs_and_show_which_links_the_database_lacks_or_should_lack() {
    // 1-3 has no TE attributes. Nor has 2-4, but no path leads through 4. 3-4 is no longer an adjacency.
    let text = dump(&both_ways(&[(1, 2), (2, 3), (3, 4)])) + &router_lsas(&[(1, 2), (2, 3), (1, 3), (2, 4)]);
    let import = load(text);
    assert_eq!(metrics(&import.topology), [(7, Some(312)); 4]);
    assert_eq!(unknown_paths(&import.topology), [true, false, true, false]);
    assert!(!import.warnings.join("\n").contains("8 bits"));
    assert_says(&fault(dump(&[]) + "% Unknown command"), &["may follow"]);
}

#[test]
fn a_link_with_no_bandwidth_is_left_out_with_a_warning_unless_all_are_so() {
    let mut edges = both_ways(&[(1, 2), (2, 3)]);
    edges[3]["edge-attributes"]["max-link-bandwidth"] = Value::Null;
    let import = read(dump(&edges).as_bytes(), &ReadOptions::default()).unwrap();
    assert_eq!(
        (import.topology.link_count(), unknown_paths(&import.topology)),
        (2, vec![false, true, true, false])
    );
    assert_says(&import.warnings.join("\n"), &["no bandwidth", "1 link"]);
    let refused = read(dump(&edges[2..]).as_bytes(), &ReadOptions::default()).unwrap_err();
    assert_says(&refused.to_string(), &["--capacity"]);
}

#[test]
fn what_a_router_cannot_reach_is_dropped() {
    // 3 and 4 have failed, and their advertisements have not yet aged out.
    let edges = [both_ways(&[(1, 2), (3, 4)]), vec![edge(3, 2)]].concat();
    let mut database = TeDatabase::parse(&dump(&edges)).unwrap();
    assert_eq!(database.keep_reachable_from([192, 0, 2, 9].into()), None);
    assert_eq!((database.keep_reachable_from([192, 0, 2, 1].into()), database.links.len()), (Some(2), 2));
}
