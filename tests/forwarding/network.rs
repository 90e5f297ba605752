//! Five FRR routers in network namespaces, with OSPF, traffic engineering and segment routing.
//!
//! ```text
//!                       +-----100------ E -- sink (10.5.0.0/16)
//!                       |               | 10
//! this test -- A --10-- B ------10----- D -- sink (10.4.0.0/16)
//!              |                        |
//!              +---20-- C ------20------+
//! ```
//!
//! The numbers are metrics. Router N, counting A as 1, has the router ID 10.255.0.N and the node SID index N. Its
//! adjacency SIDs are 15N00 to 15N99. The link from M to N is 10.0.MN.0/24, and M's end of it is `toN`, by N's letter.
//! The root namespace holds the daemon and the source of packets, each with a link of its own to A.

use std::fs;

use serde_json::Value;

use super::shell::{sh, until};

pub const ROUTERS: [char; 5] = ['A', 'B', 'C', 'D', 'E'];
pub const LINKS: [(char, char, u32); 6] =
    [('A', 'B', 10), ('B', 'D', 10), ('A', 'C', 20), ('C', 'D', 20), ('D', 'E', 10), ('B', 'E', 100)];
/// The routers behind which the sink is.
const EXITS: [char; 2] = ['D', 'E'];

pub const PCE_ADDRESS: &str = "10.9.0.2";

pub fn number(router: char) -> u32 {
    u32::from(router) - u32::from('@')
}

pub fn router_id(router: char) -> String {
    format!("10.255.0.{}", number(router))
}

/// The label by which `reader` knows the node SID of `node`. C's global block differs from the others'.
pub fn node_label(reader: char, node: char) -> u32 {
    global_block(reader) + number(node)
}

fn global_block(router: char) -> u32 {
    if router == 'C' { 30_000 } else { 16_000 }
}

/// The address of a router's end of its link to a neighbour.
fn address(router: char, neighbour: char) -> String {
    format!("10.0.{}{}.{}", number(router.min(neighbour)), number(router.max(neighbour)), number(router))
}

/// Each neighbour of a router, with the metric of the link.
fn neighbours(router: char) -> impl Iterator<Item = (char, u32)> {
    let both_ways =
        LINKS.into_iter().flat_map(|(one, other, metric)| [(one, other, metric), (other, one, metric)]);
    both_ways.filter(move |link| link.0 == router).map(|(_, neighbour, metric)| (neighbour, metric))
}

/// Makes the network, and waits until OSPF has converged.
pub fn start() {
    connect_namespaces();
    for router in ROUTERS {
        sh(&format!(
            "install -d -o frr -g frr /run/frr/{router} /etc/frr/{router}; touch /etc/frr/{router}/vtysh.conf"
        ));
        start_daemon(router, "zebra", "", &zebra_config(router));
        start_daemon(router, "ospfd", "", &ospf_config(router));
    }
    start_daemon('A', "staticd", "", "");
    start_daemon('A', "pathd", "-M pathd_pcep", "");
    configure(
        'A',
        &format!(
            "segment-routing\ntraffic-eng\npcep\npce CRM\naddress ip {PCE_ADDRESS}\nsource-address ip {}\npce-initiated\n\
             timer session-timeout-interval 3\nexit\npcc\nmsd 2\npeer CRM",
            router_id('A')
        ),
    );
    await_convergence();
}

fn connect_namespaces() {
    let mut script = String::from("ip netns attach root $$\nip netns add sink\n");
    for router in ROUTERS {
        script += &format!(
            "ip netns add {router}\nip -n {router} address add {}/32 dev lo\nip -n {router} link set lo up\n\
             ip netns exec {router} sysctl -qw net.ipv4.ip_forward=1 net.mpls.platform_labels=65536 net.mpls.conf.lo.input=1\n",
            router_id(router)
        );
    }
    for (one, other, _) in LINKS {
        let ends = [(one, other), (other, one)];
        script += &cable(ends.map(|(near, far)| [near.into(), format!("to{far}"), address(near, far)]));
        for (near, far) in ends {
            script += &format!("ip netns exec {near} sysctl -qw net.mpls.conf.to{far}.input=1\n");
        }
    }
    for exit in EXITS {
        let [gateway, host] = [1, 2].map(|end| format!("10.{}.0.{end}", number(exit)));
        script += &cable([
            [exit.into(), "sink".into(), gateway],
            ["sink".into(), format!("to{exit}"), host.clone()],
        ]);
        script += &format!("ip -n {exit} route add 10.{}.0.0/16 via {host}\n", number(exit));
    }
    for (name, network) in [("source", "10.1.0"), ("pce", "10.9.0")] {
        script += &cable(
            [("A", 1), ("root", 2)].map(|(side, end)| [side.into(), name.into(), format!("{network}.{end}")]),
        );
    }
    sh(&(script + "ip route add 10.255.0.0/24 via 10.9.0.1\nip route add default via 10.1.0.1"));
}

/// The commands that join two ends, each of which is a namespace, an interface and its address.
fn cable(ends: [[String; 3]; 2]) -> String {
    let [[one, first, _], [other, second, _]] = &ends;
    let bring_up = |[namespace, interface, address]: &[String; 3]| {
        format!(
            "printf 'address add {address}/24 dev {interface}\\nlink set {interface} up\\n' | ip -n {namespace} -batch -\n"
        )
    };
    format!("ip link add {first} netns {one} type veth peer name {second} netns {other}\n")
        + &ends.iter().map(bring_up).collect::<String>()
}

fn start_daemon(router: char, daemon: &str, options: &str, config: &str) {
    let file = format!("/run/frr/{router}/{daemon}");
    fs::write(format!("{file}.conf"), config).unwrap();
    sh(&format!(
        "ip netns exec {router} /usr/lib/frr/{daemon} -d -N {router} -P 0 -f {file}.conf {options} >{file}.log 2>&1"
    ));
}

fn zebra_config(router: char) -> String {
    let interface = |(neighbour, metric)| {
        format!(
            "interface to{neighbour}\n link-params\n  enable\n  metric {metric}\n  max-rsv-bw 1.25e8\n \
             exit-link-params\nexit\n"
        )
    };
    // Without an IPv6 router ID, pathd waits 18 seconds before it connects.
    format!("ip router-id {}\nipv6 router-id fd00::{}\n", router_id(router), number(router))
        + &neighbours(router).map(interface).collect::<String>()
}

/// A failure is noticed by its loss of carrier, so the dead interval can be long enough for a stalled machine.
fn ospf_config(router: char) -> String {
    let interface = |(neighbour, metric)| {
        format!(
            "interface to{neighbour}\n ip ospf area 0\n ip ospf network point-to-point\n ip ospf cost {metric}\n \
             ip ospf hello-interval 2\n ip ospf dead-interval 120\nexit\n"
        )
    };
    let (id, index, block) = (router_id(router), number(router), global_block(router));
    neighbours(router).map(interface).collect::<String>()
        + &format!(
            "interface lo\n ip ospf area 0\nexit\nrouter ospf\n ospf router-id {id}\n capability opaque\n mpls-te on\n \
             mpls-te router-address {id}\n router-info area\n segment-routing on\n \
             segment-routing global-block {block} {} local-block 15{index}00 15{index}99\n \
             segment-routing prefix {id}/32 index {index}\nexit\n",
            block + 999
        )
}

pub fn vtysh(router: char, lines: &str) -> String {
    sh(&format!("vtysh -N {router} -c '{lines}'"))
}

pub fn configure(router: char, lines: &str) {
    vtysh(router, &format!("configure\n{lines}"));
}

/// A's TE database, as JSON.
fn te_database() -> String {
    vtysh('A', "show ip ospf mpls-te database json")
}

/// Waits until A's TE database has every link with its bandwidth and SID, and every node SID. Gives that database.
pub fn await_convergence() -> String {
    let is_whole = |text: &String| {
        let database = serde_json::from_str::<Value>(text).unwrap_or_default();
        let count = |list: &str, pointers: &[&str]| {
            let items = database["ted"][list].as_array().into_iter().flatten();
            items.filter(|item| pointers.iter().all(|pointer| item.pointer(pointer).is_some())).count()
        };
        let of_link =
            ["/remote-vertex-id", "/edge-attributes/max-link-bandwidth", "/segment-routing/0/adj-sid"];
        count("edges", &of_link) == 2 * LINKS.len()
            && count("subnets", &["/segment-routing"]) == ROUTERS.len()
    };
    until("the TE database is whole", te_database, is_whole)
}

/// Cuts a link, or mends it. FRR gives a link that returns new adjacency SIDs.
pub fn set_link(one: char, other: char, state: &str) {
    sh(&format!("ip -n {one} link set to{other} {state}"));
}

/// Changes a link's IGP metric in both directions. Its TE metric stays.
pub fn set_igp_metric(one: char, other: char, metric: u32) {
    for (near, far) in [(one, other), (other, one)] {
        configure(near, &format!("interface to{far}\nip ospf cost {metric}"));
    }
}

/// The labels that a router's kernel now pops to send a packet to a neighbour, from its local block.
pub fn adjacency_labels(router: char, neighbour: char) -> Vec<u32> {
    let routes = sh(&format!("ip -n {router} -family mpls route"));
    let leading_there = routes.lines().filter(|route| route.contains(&format!("dev to{neighbour}")));
    let labels = leading_there.filter_map(|route| route.split(' ').next()?.parse().ok());
    labels.filter(|label| label / 100 == 150 + number(router)).collect()
}
