//! Wireshark's dissector reads each kind of message that the daemon sends.

use std::path::Path;
use std::process::Command;

use crm_routers::pcep::codec::{Exclusion, Hop, Kind, Message, Metric, Object, Resource, Rp};

use super::router::{self, Router, router_id};
use super::{TRIANGLE, Wire, start};
use crate::harness::{Daemon, Ran};

/// What tshark prints for a capture, with PCEP on this port.
pub fn dissect(capture: &Path, port: u16, arguments: &[&str]) -> String {
    Ran::of(
        Command::new("tshark")
            .arg("-r")
            .arg(capture)
            .args(["-d", &format!("tcp.port=={port},pcep")])
            .args(arguments),
    )
    .out
}

/// Checks that each message that a router heard has its lines, and that tshark has no other remark on it.
#[track_caller]
fn assert_dissected(daemon: &Daemon, wire: &Wire, expected: &[&[&str]]) {
    let (mut dump, mut rest) = (String::new(), &wire.bytes[..]);
    while let [_, _, high, low, ..] = *rest {
        let message = rest.split_off(..usize::from(u16::from_be_bytes([high, low]))).unwrap();
        dump += &message.iter().fold("0000".to_owned(), |line, byte| format!("{line} {byte:02x}"));
        dump += "\n";
    }
    daemon.site.write("dump", dump);
    Ran::of(
        Command::new("text2pcap")
            .args(["-T", "4189,50000", "dump", "pcap"])
            .current_dir(daemon.site.path("")),
    )
    .assert_says(0, &[]);
    let text = dissect(&daemon.site.path("pcap"), 4_189, &["-O", "pcep"]);
    let is_foreseen = |remark: &str| {
        expected.concat().iter().any(|line| line.starts_with("Expert") && remark.contains(line))
    };
    assert!(
        !text.contains("Malformed")
            && text.lines().filter(|line| line.contains("Expert Info")).all(is_foreseen),
        "{text}"
    );
    let frames: Vec<&str> = text.split("\nFrame ").collect();
    assert_eq!(frames.len(), expected.len(), "{text}");
    for (frame, lines) in frames.into_iter().zip(expected) {
        lines
            .iter()
            .try_fold(frame, |rest, line| Some(rest.split_once(line)?.1))
            .unwrap_or_else(|| panic!("expected {lines:#?} in {frame}"));
    }
}

const OPEN: &[&str] = &[
    "Message Type: Open (1)",
    "Keepalive: 30",
    "Deadtime: 120",
    "LSP-UPDATE-CAPABILITY (U): True",
    "LSP-INSTANTIATION-CAPABILITY (I): True",
    "RSVP-TE signaling (default) (0)",
    "Segment Routing (1)",
    "SR-PCE-CAPABILITY",
    "SR Policy Association (6)",
];
const KEEPALIVE: &[&str] = &["Message Type: Keepalive (2)"];

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_segment_routing_replies_and_errors() {
    let daemon = start(&router::topology(TRIANGLE), "colors = '500-599'\nmax_lsps = 1", "127.0.0.1:0");
    let mut router = Router::new(router_id("A"), Some(8));
    let mut wire = Wire::open(&router, &daemon);
    for command in ["request A B --bandwidth 8G --name trunk --priority 3", "link down A-B", "release trunk"]
    {
        daemon.json(command);
        wire.obey(&mut router);
    }
    let delay = Object::Metric(Metric { kind: Metric::DELAY_MICROS, is_computed: true, ..Metric::default() });
    for (id, end) in [(1, Some("B")), (2, Some("Z")), (3, None)] {
        let ends = end.map(|end| Object::EndPoints(router.address, router_id(end)));
        let objects =
            [Object::Rp(Rp { id, flags: 0, setup_type: 1 })].into_iter().chain(ends).chain([delay.clone()]);
        wire.say(&[Message::new(Kind::REQUEST, objects)]);
        wire.hear();
    }
    let reports =
        ["one", "two"].map(|name| router.configure(name, router_id("B"), Vec::new(), Vec::new()).report(0));
    wire.say(&reports);
    while wire.hear().is_some() {}
    assert_dissected(
        &daemon,
        &wire,
        &[
            OPEN,
            KEEPALIVE,
            &[
                "(PCInitiate) (12)",
                "Remove (R): Not set",
                "Segment Routing (1)",
                "PLSP-ID: 0",
                "Delegate (D): Set",
                "SYMBOLIC-PATH-NAME: crm-",
                "Source IPv4 Address: 127.0.1.1",
                "Destination IPv4 Address: 127.0.1.2",
                "SID/Label: 112",
                "Setup Priority: 3",
                "Holding Priority: 3",
                "Bandwidth: 1e+09",
                "Enterprise Number: ciscoSystems (9)",
                "00010004000001f4",
            ],
            &[
                "(PCUpd) (11)",
                "PLSP-ID: 1",
                "Delegate (D): Set",
                "SID/Label: 113",
                "SID/Label: 132",
                "Bandwidth: 1e+09",
            ],
            &["(PCInitiate) (12)", "Remove (R): Set", "PLSP-ID: 1", "Delegate (D): Set"],
            &[
                "(PCRep) (4)",
                "Requested ID Number: 0x00000001",
                "SID/Label: 113",
                "SID/Label: 132",
                "Path Delay metric (12)",
                "Metric Value: 2000",
            ],
            &[
                "(PCRep) (4)",
                "Requested ID Number: 0x00000002",
                "NO-PATH object",
                "Unknown destination: True",
            ],
            &[
                "(PCErr) (6)",
                "Requested ID Number: 0x00000003",
                "Mandatory Object Missing (6)",
                "END-POINTS object missing (3)",
            ],
            &["(PCNtf) (5)", "Notification Type: 4"],
            &["Message Type: Close (7)", "No Explanation Provided (1)"],
        ],
    );
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_node_nais_objectives_and_unmet_constraints() {
    let daemon = start(&router::topology(TRIANGLE), "node_nais = true", "127.0.0.1:0");
    let router = Router::new(router_id("A"), Some(8));
    let mut wire = Wire::open(&router, &daemon);
    let through_c = Object::Iro(vec![Hop::Loose(router_id("C"))]);
    let not_a_c =
        Object::Xro(vec![Exclusion::new(Resource::Prefix([10, 1, 3, 3].into(), 32), Exclusion::INTERFACE)]);
    for (id, last) in [(1, Object::Objective { code: 3, is_required: true }), (2, not_a_c)] {
        let rp = Object::Rp(Rp { id, flags: Rp::WANTS_OBJECTIVE, setup_type: 1 });
        let objects = [rp, Object::EndPoints(router.address, router_id("B")), through_c.clone(), last];
        wire.say(&[Message::new(Kind::REQUEST, objects)]);
        wire.hear();
    }
    let found =
        ["SID/Label: 113", "127.0.1.3", "SID/Label: 132", "127.0.1.2", "Maximum residual Bandwidth Path"];
    let unmet = ["NO-PATH object", "= C: Set", "IRO object", "127.0.1.3", "EXCLUDE ROUTE object", "10.1.3.3"];
    assert_dissected(&daemon, &wire, &[OPEN, KEEPALIVE, &found, &unmet]);
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_rsvp_te_with_a_class_type() {
    let daemon = start(&router::topology(TRIANGLE), "class_types = true", "127.0.0.1:0");
    let mut router = Router::new(router_id("A"), None);
    let mut wire = Wire::open(&router, &daemon);
    for command in ["request A B --bandwidth 40M --class AF2 --name trunk", "link drain A-B", "release trunk"]
    {
        daemon.json(command);
        wire.obey(&mut router);
    }
    assert_dissected(
        &daemon,
        &wire,
        &[
            OPEN,
            KEEPALIVE,
            &[
                "(PCInitiate) (12)",
                "Strict Hop",
                "IPv4 Address: 10.1.2.2",
                "Prefix Length: 32",
                // Wireshark does not know the CLASSTYPE object, so its bytes are checked below.
                "Expert Info (Warning/Protocol): Unknown object (22)",
                "Expert Info (Warning/Protocol): PCEP Object BODY non defined",
                "Setup Priority: 7",
                "Bandwidth: 5e+06",
            ],
            &["(PCUpd) (11)", "IPv4 Address: 10.1.3.3", "IPv4 Address: 10.3.2.2"],
            &["(PCInitiate) (12)", "Remove (R): Set"],
        ],
    );
    assert!(wire.bytes.windows(8).any(|object| object == [22, 0x12, 0, 8, 0, 0, 0, 2]));
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_ipv6_and_the_standard_policy_association() {
    let topology =
        router::topology("A-B:10G").replace("127.0.1.", "2001:db8::").replace("10.1.2.", "2001:db8:12::");
    for (depth, lines) in [
        (
            None,
            &["Destination IPv6 Address: 2001:db8::2", "IPv6 Address: 2001:db8:12::2", "Prefix Length: 128"]
                [..],
        ),
        (
            Some(8),
            &[
                "Source IPv6 Address: 2001:db8::1",
                "SID/Label: 112",
                "SR Policy Association (6)",
                "Color: 1000000",
                "IPv6 Endpoint: 2001:db8::2",
                "Proto origin: PCEP (10)",
            ],
        ),
    ] {
        let daemon = start(&topology, "[[pcep.routers]]\nnode = 'A'\naddress = '::1'", "[::1]:0");
        let mut router = Router::new("::1".parse().unwrap(), depth);
        router.open.has_policies = true;
        let mut wire = Wire::open(&router, &daemon);
        daemon.json("request A B --bandwidth 1M");
        wire.hear();
        assert_dissected(&daemon, &wire, &[OPEN, KEEPALIVE, lines]);
    }
}
