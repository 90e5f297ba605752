//! What agents must do for real packets. The machine stalls, so no scenario asserts on a small difference.

use std::process::Command;

use crm_proto::v1;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::routers::{ROUTERS, Routers, ip};
use super::traffic::{SINK, SINK_IPV6, Stream, capture, echo_over_tcp, send};
use crate::forwarding::shell::{sh, until};
use crate::harness::{Ran, release, repository, request, reserve};

/// Each label of a captured packet, with its traffic class.
fn labels(packet: &str) -> Vec<(u32, u32)> {
    let number = |text: &str| text.split([',', ' ']).next().unwrap().parse().unwrap();
    packet
        .split("(label ")
        .skip(1)
        .map(|entry| (number(entry), number(entry.split_once("tc ").unwrap().1)))
        .collect()
}

fn counter(lsp: &Value, name: &str) -> u64 {
    lsp["enforcement"]["counters"][name].as_u64().unwrap_or_default()
}

pub fn packets_get_their_dscp_and_labels_until_the_booking_expires(routers: &mut Routers) {
    let idle = Routers::kernel('A');
    let matches = "--match dst=10.2.0.0/24,proto=udp,dport=5003-5010,dscp=56 --match src=fd01::/64,proto=udp,dport=5010";
    routers.book("call", &format!("--calls 9 --path A,B,C,D {matches}"));
    let points = [("B", "toA"), ("C", "toB"), ("D", "toC"), ("sink", "toD")];
    // DSCP 46, with the sender's ECN bits.
    for (destination, null, marking) in [(SINK, 0, "tos 0xb9"), (SINK_IPV6, 2, "class 0xb8")] {
        let seen = capture(points, || send(destination, 5_010, 1, 172));
        let stack = [(15_023, 5), (15_034, 5), (null, 5)];
        for (hop, packet) in seen.iter().enumerate() {
            assert!(
                labels(packet) == stack[hop..] && packet.contains(marking) && !packet.contains("bad cksum"),
                "{seen:#?}"
            );
        }
    }
    routers.await_enforced("call", |lsp| {
        counter(lsp, "packets") >= 2 && lsp["enforcement"]["queues"][2]["sent_packets"] != 0
    });

    // Only the last of these has a route.
    let unbooked = || {
        [(SINK, 5_002), (SINK, 5_011), ("10.3.0.1", 5_010)]
            .into_iter()
            .for_each(|(to, port)| send(to, port, 1, 172))
    };
    let [packet] = capture([("B", "toA")], unbooked);
    assert!(packet.starts_with("IP (tos 0x1,") && packet.contains("> 10.3.0.1.5010"), "{packet}");

    routers.daemon.json("renew call --duration 1s");
    let without_counts =
        |text: &str| text.lines().filter(|line| !line.contains("direct_packets_stat")).collect::<String>();
    until("its rules have gone", || Routers::kernel('A'), |now| without_counts(now) == without_counts(&idle));
    let filters = sh("tc -n A filter show block 1129447424; tc -n A filter show dev toB egress");
    assert!(!filters.contains("skbedit") && !filters.contains("mpls"), "{filters}");
}

pub fn the_excess_is_dropped_or_remarked_by_class(routers: &mut Routers) {
    // Each bucket holds two of these packets, and gains one a second.
    for (class, port) in [("EF", 6_001), ("AF3", 6_002)] {
        routers.book(
            class,
            &format!("--bandwidth 8k --class {class} --match dst={SINK},proto=udp,dport={port}"),
        );
    }
    let [within] = capture([("D", "toB")], || send(SINK, 6_002, 1, 1));
    assert!(labels(&within) == [(0, 3)] && within.contains("tos 0x69"), "{within}");
    let queue_packets = || {
        let queues = routers.daemon.json("links B-D")[0]["queues"].as_array().unwrap().clone();
        ["EF", "AF3", "BE"].map(|class| {
            queues.iter().find(|queue| queue["class"] == class).unwrap()["sent_packets"].as_u64().unwrap()
        })
    };
    let before = queue_packets();
    [6_001, 6_002].into_iter().for_each(|port| send(SINK, port, 200, 1_000));
    let dropping = routers.await_enforced("EF", |lsp| counter(lsp, "packets") == 200);
    let remarking = routers.await_enforced("AF3", |lsp| counter(lsp, "packets") > 200);
    assert!(counter(&dropping, "dropped") > 150 && counter(&dropping, "remarked") == 0, "{dropping}");
    assert!(counter(&remarking, "remarked") > 150 && counter(&remarking, "dropped") == 0, "{remarking}");
    assert_eq!(counter(&dropping, "bytes"), 200 * 1_028);
    let after = until("the remarked packets have been queued in the core", queue_packets, |after| {
        after[2] > before[2] + 150
    });
    assert!(
        (0..2).all(|class| after[class] > 0 && after[class] < before[class] + 50),
        "{before:?} {after:?}"
    );
}

pub fn full_size_segments_cross_a_narrow_link_both_ways(routers: &mut Routers) {
    let matches = format!("--match dst={SINK},proto=tcp --match dst={SINK_IPV6},proto=tcp");
    routers.book("bulk", &format!("--bandwidth 50M --class AF1 --two-way --path A,B,C,D {matches}"));
    [SINK, SINK_IPV6].into_iter().for_each(|destination| echo_over_tcp(destination, 8_000, 200_000));
    // 1,400 less three labels.
    assert!(sh(&format!("ip -n source route get {SINK}")).contains("mtu 1388"));
    assert!(sh(&format!("ip -n source route get {SINK_IPV6}")).contains("mtu 1388"));
}

pub fn no_packet_is_lost_to_a_move_or_a_restart(routers: &mut Routers) {
    routers.book("call", &format!("--calls 2 --match dst={SINK},proto=udp,dport=5004"));
    let (sent, lost) = Stream::during(5_004, |stream| {
        routers.daemon.json("link drain B-D");
        routers.await_enforced("call", |lsp| lsp["path"]["nodes"] == json!(["A", "C", "D"]));
        routers.daemon.json("resize call --calls 3");
        routers.daemon.json("link up B-D");
        ROUTERS.into_iter().for_each(|router| routers.kill_agent(router));
        stream.await_arrivals();
        routers.daemon.restart();
        ROUTERS.into_iter().for_each(|router| routers.start_agent(router));
        routers.await_agents();
        routers.daemon.restart();
        routers.await_agents();
    });
    assert_eq!(lost, 0, "of {sent}");
    routers.await_enforced("call", |lsp| counter(lsp, "packets") == sent as u64);
    let ran = Routers::run_agent('A', "--dry-run");
    assert!(
        ran.code == 0 && ran.err.is_empty() && ran.out.lines().all(|step| step.starts_with("replace")),
        "{}{}",
        ran.out,
        ran.err
    );
}

pub fn a_cut_link_is_survived(routers: &mut Routers) {
    let await_up = |routers: &Routers, link: &str| {
        until("it is up", || routers.daemon.json(&format!("links {link}")), |ways| ways[0]["state"] == "up");
    };
    routers.book("plain", &format!("--calls 2 --match dst={SINK},proto=udp,dport=5004"));
    let (sent, lost) = Stream::during(5_004, |_| {
        ip('D', "link set toB down");
        routers.await_enforced("plain", |lsp| lsp["path"]["nodes"] == json!(["A", "C", "D"]));
    });
    println!("a cut in the core, mended by the daemon: {lost} of {sent} packets lost");
    assert_eq!(routers.daemon.json("links B-D")[0]["failed_by"], json!(["agent"]));
    ip('D', "link set toB up");
    await_up(routers, "B-D");

    routers
        .book("protected", &format!("--calls 2 --protection link --match dst={SINK},proto=udp,dport=5006"));
    assert_eq!(routers.daemon.path("protected"), "ABD");
    // The daemon is frozen, so only the ingress can switch. Its interface stays on, and loses its carrier.
    routers.daemon.signal(Signal::STOP);
    let (sent, lost) = Stream::during(5_006, |stream| {
        ip('B', "link set toA down");
        stream.await_arrivals();
    });
    println!("a cut of the first link, mended by the ingress: {lost} of {sent} packets lost");
    routers.daemon.signal(Signal::CONT);
    routers.await_enforced("protected", |lsp| lsp["path"]["nodes"] == json!(["A", "C", "D"]));
    ip('B', "link set toA up");
    await_up(routers, "A-B");

    // The kernel deletes the routes of an interface that is switched off, however briefly.
    routers.book("pinned", &format!("--calls 2 --path A,B,D --match dst={SINK},proto=udp,dport=5008"));
    ip('A', "link set toB down\nlink set toB up");
    Stream::during(5_008, |_| ());
    await_up(routers, "A-B");
}

/// `CRM_TEST_LSPS` says how many.
pub fn one_change_among_many_lsps_rewrites_no_other(routers: &mut Routers) {
    let count: u32 = std::env::var("CRM_TEST_LSPS").map_or(1_000, |count| count.parse().unwrap());
    let call = |number: u32| {
        let ports = Some(v1::PortRange { first: 10_000 + number, last: 10_000 + number });
        let packets = v1::Classifier {
            destination_prefix: SINK.into(),
            protocol: Some(17),
            destination_ports: ports,
            ..Default::default()
        };
        let constraints = Some(v1::Constraints { classifiers: vec![packets], ..Default::default() });
        reserve(v1::ReserveRequest {
            destination: "D".into(),
            traffic_class: "EF".into(),
            constraints,
            ..request(number, 90_000)
        })
    };
    let bulk = |routers: &Routers, commands: Vec<v1::BulkRequest>| {
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
            let mut client = routers.daemon.reservations().await;
            let mut answers = client.bulk(futures_util::stream::iter(commands)).await.unwrap().into_inner();
            while answers.message().await.unwrap().is_some() {}
        });
    };
    let await_count = |routers: &Routers, count: u32| {
        let enforced = || routers.daemon.metric(r#"crm_agent_lsps{router="A",state="enforced"}"#);
        until("all are enforced", enforced, |&enforced| enforced == Some(count.into()));
    };
    let updates = || {
        Vec::from_iter(
            Routers::log('A')
                .lines()
                .filter_map(|line| Some(line.split_once("kernel updated ")?.1.to_owned())),
        )
    };
    routers.kill_agent('A');
    bulk(routers, (0..count).map(call).collect());
    routers.start_agent('A');
    await_count(routers, count);
    println!("a full sync: {:?}", updates());
    Stream::during((10_000 + count - 1) as u16, |_| ());

    let earlier = updates().len();
    bulk(routers, vec![call(count)]);
    await_count(routers, count + 1);
    println!("one more LSP: {:?}", &updates()[earlier..]);
    // The policers of an earlier scenario may be deleted meanwhile.
    let changes =
        |update: &String| update["changes=".len()..].split(' ').next().unwrap().parse::<u32>().unwrap();
    assert!((2..10).contains(&updates()[earlier..].iter().map(changes).sum::<u32>()));
    bulk(routers, (0..=count).map(release).collect());
    await_count(routers, 0);
}

pub fn what_others_have_made_is_left_alone(routers: &mut Routers) {
    routers.kill_agent('C');
    Routers::run_agent('C', "--remove").assert_says(0, &["delete label 15034"]);
    sh(
        "ip -n C -M route add 15034 via inet 10.0.34.4 dev toD proto ospf; tc -n C qdisc add dev toB root handle 7: pfifo",
    );
    routers.start_agent('C');
    routers.book("igp", &format!("--calls 2 --path A,C,D --match dst={SINK},proto=udp,dport=5004"));
    assert_eq!(Stream::during(5_004, |_| ()).1, 0);
    routers
        .daemon
        .run("routers")
        .assert_says(0, &["link B-C: \"toB\" has a root qdisc that the agent did not make"]);
    Routers::run_agent('C', "").assert_says(1, &["another agent runs"]);
    routers.kill_agent('C');
    Routers::run_agent('C', "--remove").assert_says(0, &[]);
    let left = sh("ip -n C -M route; tc -n C qdisc");
    assert!(
        left.contains("15034 via inet 10.0.34.4 dev toD proto ospf") && left.contains("pfifo 7:"),
        "{left}"
    );
    sh("tc -n C qdisc delete dev toB root");
    routers.start_agent('C');
}

pub fn removal_leaves_the_router_as_it_was(routers: &mut Routers) {
    routers.book(
        "both",
        &format!("--bandwidth 1M --class AF1 --protection link --match dst={SINK} --match dst={SINK_IPV6}"),
    );
    routers.kill_agent('A');
    let with_lsp = Routers::kernel('A');
    assert!(
        ["htb", "clsact", "police", "fwmark", "encap mpls"].iter().all(|part| with_lsp.contains(part)),
        "{with_lsp}"
    );
    Routers::run_agent('A', "--remove --dry-run").assert_says(0, &["delete policer", "delete HTB on toB"]);
    Routers::run_agent('A', "--remove").assert_says(0, &["delete policer", "delete HTB on toB"]);
    assert_eq!(Routers::kernel('A'), routers.untouched);
    Routers::run_agent('A', "--remove").assert_says(0, &["There is nothing to do."]);
}

/// The manual's own demonstration.
pub fn a_call_is_unharmed_by_a_flood_and_a_greedy_neighbour() {
    let mut demo = Command::new("python3");
    demo.arg(repository().join("docs/examples/enforcement.py"))
        .args([env!("CARGO_BIN_EXE_mpls-crm"), "--json"]);
    let results = Ran::of(&mut demo).json(0);
    println!("{results}");
    let figure = |phase: &str, flow: &str, name: &str| results[phase][flow][name].as_f64().unwrap();
    let loss = |phase| figure(phase, "call", "lost") / figure(phase, "call", "sent");
    assert!(figure("before", "call", "median_ms") > 100.0 && figure("before", "greedy", "kbps") > 200.0);
    assert!(figure("after", "call", "median_ms") < 30.0 && loss("after") < 0.02);
    // It has booked 85.6, and the policer does not count the Ethernet header.
    assert!((40.0..110.0).contains(&figure("after", "greedy", "kbps")));
    assert!(figure("after", "flood", "kbps") > 300.0, "best effort has what is left");
}
