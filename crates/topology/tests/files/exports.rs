//! What inventories, labs, controllers, routers and generators write.

use crm_topology::formats::Import;
use crm_topology::units::Span;
use crm_topology::{LinkId, Properties};

use crate::{assert_says, directions, fault, link_names, load, load_with, said};

const JUNOS: &str = include_str!("samples/junos.txt");
const IOS_XR: &str = include_str!("samples/ios-xr.txt");
const RFC_8795: &str = include_str!("samples/rfc8795.json");
const PYNTM: &str = include_str!("samples/pyntm.txt");

fn first(import: &Import) -> &Properties {
    &import.topology.link(LinkId(0)).properties
}

#[test]
fn each_te_database_gives_the_same_attributes() {
    for (file, affinity) in [(JUNOS, "gold"), (IOS_XR, "group-0"), (RFC_8795, "group-0")] {
        let import = load(file);
        let link = first(&import);
        assert_eq!(
            format!("{} {} {} {:?}", link.capacity, link.reservable.unwrap(), link.metric, link.igp_metric),
            "10G 80% 30 Some(20)"
        );
        assert_eq!(format!("{:?}", link.srlgs), r#"["101", "102"]"#);
        assert_eq!(format!("{:?}", link.affinities), format!(r#"["{affinity}", "group-2"]"#));
        assert_eq!(import.topology.nodes().next().unwrap().1.router_id, "192.0.2.1".parse().ok());
        assert!(import.topology.link(LinkId(0)).reverse.is_some(), "{}", import.format);
    }
}

#[test]
fn junos_gives_delays_and_sids_and_joins_a_lan_of_two() {
    let import = load(JUNOS);
    assert_eq!(
        (first(&import).delay, first(&import).interface.adjacency_sid),
        (Span::from_millis(4), Some(299_776))
    );
    assert_eq!(import.topology.nodes().next().unwrap().1.node_sid, Some(16_001));
    assert_eq!(import.topology.link(LinkId(2)).properties.interface.remote_address, "10.0.1.3".parse().ok());
}

#[test]
fn the_output_of_a_later_command_changes_no_link() {
    for (file, later) in [
        (IOS_XR, "RP/0/RP0/CPU0:ann#show mpls traffic-eng link-management advertisements\n TE Metric : 77\n"),
        (JUNOS, "admin@ann> show ted link detail\n Metric: 77\nTo: Bob.00(192.0.2.2)\nStatic BW: 1Mbps\n"),
    ] {
        assert!(load(format!("{file}{later}")).topology == load(file).topology, "{later}");
    }
    assert_says(&said(&load(IOS_XR)), &["line 20", "no reservable bandwidth"]);
}

#[test]
fn openroadm_gives_rates_metrics_and_stretches_of_fibre() {
    let import = load(
        r#"{"network": [{"network-id": "otn", "node": [{"node-id": "A"}, {"node-id": "B"}], "link": [{
            "source": {"source-node": "A"}, "destination": {"dest-node": "B"}, "operational-state": "degraded",
            "common:TE-metric": 10, "otn:available-bandwidth": 90000, "otn:used-bandwidth": 10000,
            "te": {"te-link-attributes": {"administrative-group": "01:00:00:00:02"}},
            "OMS-attributes": {"span": {"link-concatenation": [
                {"SRLG-Id": 7, "SRLG-length": 60000}, {"SRLG-Id": 8, "SRLG-length": "40000.0"}]}}}]}]}"#,
    );
    let link = first(&import);
    assert_eq!(
        format!("{} {} {} {:?} {:?}", link.capacity, link.metric, link.delay, link.srlgs, link.affinities),
        r#"100G 10 500us ["7", "8"] ["group-1", "group-32"]"#
    );
}

#[test]
fn containerlab_impairs_the_direction_that_an_endpoint_sends() {
    let head = "topology:\n  kinds: {}\n  nodes: { A: {}, B: {} }\n  links:\n";
    for link in [
        "  - endpoints: [A:e1, B:e2]\n    netem: [{ delay: 50ms, loss: 0.5 }, { rate: 10000 }]",
        "  - endpoints:\n    - { node: A, interface: e1, netem: { delay: 50ms, loss: 0.5, rate: 0 } }\n    \
         - { node: B, interface: e2, netem: { rate: 10000 } }",
    ] {
        let import = load(format!("{head}{link}"));
        assert_eq!(
            (directions(&import), link_names(&import).len()),
            (vec!["A>B 1G".into(), "B>A 10M".into()], 1)
        );
        assert_eq!(format!("{} {}", first(&import).delay, first(&import).loss), "50ms 0.5%");
        let back = &import.topology.link(LinkId(1)).properties;
        assert_eq!((back.delay, back.interface.name.as_deref()), (Span::ZERO, Some("e2")));
        assert_says(&said(&import), &["\"kinds\""]);
    }
    assert_says(&fault(format!("{head}  - mtu: {{{{ .mtu }}}}")), &["line 5", "template"]);
    let configured = "topology:\n  nodes:\n    A:\n      startup-config: |\n        {{ .ShortName }}\n";
    assert_eq!(load(configured).topology.node_count(), 1);
}

#[test]
fn what_a_te_database_lacks_is_named() {
    assert_says(&fault("TED database: 2 ISIS nodes\nID Type Age(s)\nAnn.00 Rtr 5\n"), &["extensive"]);
    let cut = load(&JUNOS[..JUNOS.find("    To: Cid.02").unwrap()]);
    assert_says(&said(&cut), &["line 28", "cut short"]);
    let third = "NodeID: Dan.00(192.0.2.4)\nTo: Cid.02, Local: 10.0.1.4, Remote: 0.0.0.0\nStatic BW: 1Gbps\n";
    let crowded = load(format!("{JUNOS}{third}"));
    assert_says(&said(&crowded), &["LAN \"Cid.02\" is left out", "3 routers"]);
    assert_eq!(link_names(&crowded), ["Ann-Bob"]);
    assert_says(&said(&load(&IOS_XR[..IOS_XR.rfind("\nIGP Id").unwrap()])), &["0002.00\" is not listed"]);
}

#[test]
fn parallel_links_are_paired_and_named_by_address_in_any_order() {
    let link = |to: &str, near: u8, far: u8, rate: &str| {
        format!("To: {to}, Local: 10.0.0.{near}, Remote: 10.0.0.{far}\nStatic BW: {rate}\n")
    };
    let (a, b) = ("192.0.2.1", "192.0.2.2");
    let import = load(format!(
        "NodeID: {a}\n{}{}NodeID: {b}\n{}{}",
        link(b, 1, 2, "1Gbps"),
        link(b, 5, 6, "2Gbps"),
        link(a, 6, 5, "2Gbps"),
        link(a, 2, 1, "1Gbps")
    ));
    assert_eq!(link_names(&import), [format!("{a}-{b}#10.0.0.1"), format!("{a}-{b}#10.0.0.5")]);
    assert_eq!(directions(&import)[1], format!("{b}>{a} 1G"));
}

#[test]
fn an_ietf_file_accounts_for_what_it_leaves_out() {
    let import = load(RFC_8795);
    assert_says(
        &said(&import),
        &["\"oper-status\" is \"down\"", "\"inventory\"", "\"link-protection-type\""],
    );
    assert_eq!(
        (first(&import).delay, first(&import).interface.name.as_deref()),
        (Span::from_millis(4), Some("et0"))
    );
    // 12,499,999,744 is the single-precision float nearest to 100 Gbit/s in bytes.
    assert_eq!(directions(&load(RFC_8795.replace("0x1.2a05f2p30", "0x1.74876ep33")))[0], "Ann>Bob 100G");
    let two = RFC_8795.replace("[{\"node-id\": \"shelf\"}]", "[{\"node-id\": \"shelf\"}], \"link\": [{}]");
    assert_says(&fault(&two), &["network=", "\"inventory\", \"core\""]);
    assert_eq!(load_with(&two, "network=core").unwrap().topology, import.topology);
}

#[test]
fn containerlab_gives_interfaces_and_addresses() {
    let lab = include_str!("samples/line.clab.yml");
    let import = load(lab);
    let back = &import.topology.link(LinkId(1)).properties;
    assert_eq!(
        (back.interface.name.as_deref(), back.interface.local_address),
        (Some("eth1"), "10.0.0.2".parse().ok())
    );
    assert_eq!(back.srlgs.len(), 2);
    assert_says(&said(&import), &["line 21", "out of the lab", "\"kind\""]);
    let doubled = load(format!("{lab}    - endpoints: [\"Bob:eth7\", \"Ann:eth3\"]\n"));
    assert_eq!(link_names(&doubled), ["Ann-Bob#eth1", "Bob-Cid", "Ann-Bob#eth3"]);
    assert_says(&fault(lab.replace("Bob:eth1", "Bobb:eth1")), &["line 11", "did you mean \"Bob\""]);
    assert_says(&fault("topology:\n  nodes:\n{{- range $n := seq 1 3 }}\n"), &["line 3", "template"]);
    assert_says(&fault(format!("topology:\n  a: {}", "[".repeat(100))), &["line 2"]);
}

#[test]
fn netbox_cables_load_as_imported_and_as_exported() {
    for file in [
        "side_a_device,side_a_type,side_a_name,side_b_device,side_b_type,side_b_name,status,length,length_unit\n\
         r1,dcim.interface,et0,r2,dcim.interface,et1,connected,300,m\n\
         r1,dcim.powerport,psu,pdu,dcim.poweroutlet,1,connected,2,m\n",
        "ID,Label,Termination A,Termination B,Device A,Device B,Site A,Site B,Status,Type,Color,Length\n\
         1,,et0,et1,r1,r2,Oslo,Oslo,Connected,Single-mode Fiber,ffff00,300 m\n\
         2,,et5,C-1: Termination A,r1,,Oslo,Oslo,Connected,,,\n",
        "Termination A,Termination B,Device A,Device B,Length\net0,et1,r1,r2,300.00 Meters\n\
         et4,\"et0,et0\",r1,\"r3,r4\",\n",
    ] {
        let import = load(file);
        assert_eq!(
            (import.format, directions(&import)),
            ("NetBox cables", vec!["r1>r2 1G".into(), "r2>r1 1G".into()])
        );
        let link = first(&import);
        assert_eq!((link.delay.nanos(), link.interface.name.as_deref()), (1_500, Some("et0")));
        assert!(link.affinities.is_empty() && said(&import).contains("line 3: the row is left out"));
    }
    assert_says(
        &fault("ID,Label,Termination A,Termination B,Status\n1,,et0,et1,Connected\n"),
        &["\"Device A\""],
    );
}

#[test]
fn pyntm_gives_costs_and_what_rsvp_may_book() {
    let import = load(PYNTM);
    let shares =
        [0, 1].map(|link| import.topology.link(LinkId(link)).properties.reservable.unwrap().to_string());
    assert_eq!((shares, first(&import).metric), (["80%".to_owned(), "0%".to_owned()], 20));
    assert_eq!(directions(&load_with(PYNTM, "unit=kbps").unwrap())[0], "Ann>Bob 10M");
}

#[test]
fn rocketfuel_keeps_the_fractions_of_its_weights() {
    let file = include_str!("samples/weights.intra");
    assert_eq!(link_names(&load(file)), ["Cork,+Ireland1-Oslo2", "Oslo2-Rome3"]);
    assert_eq!(first(&load(file)).metric, 250);
    assert_eq!(first(&load_with(file, "value=delay").unwrap()).delay, Span::from_micros(2_500));
}

#[test]
fn brite_gives_areas_and_no_delay_between_autonomous_systems() {
    let file = include_str!("samples/top-down.brite");
    let import = load(file);
    assert_eq!(directions(&import), ["0>1 10G", "1>0 10G", "1>2 2.5G", "2>1 2.5G"]);
    let delays = [0, 2].map(|link| import.topology.link(LinkId(link)).properties.delay);
    assert_eq!(delays, [Span::from_millis(4), Span::ZERO]);
    assert_eq!(import.topology.nodes().last().unwrap().1.area.as_deref(), Some("1"));
    assert_says(&fault(&file[..file.rfind("1\t1\t2").unwrap()]), &["line 9", "promises 2"]);
}
