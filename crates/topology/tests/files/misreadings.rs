//! What could be misread is read rightly, warned of or refused, in each kind of reader.

use crm_topology::units::Span;
use crm_topology::{LinkId, Properties};

use crate::{assert_says, directions, fault, link_names, load, load_with, said};

/// One link from A to B with these attributes, as CSV, JSON, GML and GraphML.
fn in_each_format(attributes: &[(&str, &str)]) -> [String; 4] {
    let each =
        |form: fn(&str, &str) -> String| attributes.iter().map(|(k, v)| form(k, v)).collect::<String>();
    [
        format!("from,to{}\nA,B{}\n", each(|k, _| format!(",{k}")), each(|_, v| format!(",\"{v}\""))),
        format!(
            r#"{{"nodes": [{{"id": "A"}}, {{"id": "B"}}], "links": [{{"source": "A", "target": "B"{}}}]}}"#,
            each(|k, v| format!(", \"{k}\": \"{v}\""))
        ),
        format!(
            "graph [ node [ id \"A\" ] node [ id \"B\" ] edge [ source \"A\" target \"B\" {}] ]",
            each(|k, v| format!("{k} \"{v}\" "))
        ),
        format!(
            r#"<graphml><graph><node id="A"/><node id="B"/><edge source="A" target="B">{}</edge></graph></graphml>"#,
            each(|k, v| format!("<data key=\"{k}\">{v}</data>"))
        ),
    ]
}

fn native(entry: &str) -> String {
    format!("[[links]]\nfrom = \"A\"\nto = \"B\"\n{entry}\n")
}

fn link(file: &str) -> Properties {
    load(file).topology.link(LinkId(0)).properties.clone()
}

#[test]
fn a_share_with_no_percent_sign_is_refused_or_questioned() {
    for file in in_each_format(&[("reservable", "80")]).into_iter().chain([native("reservable = 80")]) {
        assert_says(&fault(file), &["write 80%"]);
    }
    for file in in_each_format(&[("loss", "0.5")]).into_iter().chain([native("loss = 0.5")]) {
        assert_says(&said(&load(file)), &["is 50%", "did you mean 0.5%"]);
    }
    assert_eq!(link("from,to,reservable (%)\nA,B,80\n").reservable, "80%".parse().ok());
    assert_eq!(link(&native("reservable = \"8000%\"")).reservable, "8000%".parse().ok());
}

#[test]
fn a_unit_is_read_from_the_title_or_from_a_column_of_its_own() {
    for attributes in
        [&[("length", "300"), ("length_unit", "m")][..], &[("length_m", "300")], &[("length", "300 m")]]
    {
        for file in in_each_format(attributes) {
            assert_eq!(link(&file).delay, Span::from_nanos(1_500), "{file}");
            assert!(!said(&load(&file)).contains("not read"), "{file}");
        }
    }
    assert_says(&said(&load("from,to,length\nA,B,300\n")), &["length with no unit, taken as km"]);
    assert_eq!(directions(&load("from,to,speed,unit\nA,B,10,Gbps\nB,C,100,Mbps\n"))[2], "B>C 100M");
    let fnss =
        "graph [ capacity_unit \"Mbps\" node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 capacity 40 ] ]";
    assert_eq!(directions(&load(fnss))[0], "0>1 40M");
}

#[test]
fn a_rate_that_may_be_booked_becomes_a_share() {
    for title in ["reservable", "max_reservable_bandwidth"] {
        for file in in_each_format(&[(title, "8G"), ("capacity", "10G")]) {
            assert_eq!(link(&file).reservable, "80%".parse().ok(), "{file}");
        }
    }
    assert_says(&fault("from,to,capacity,reservable_bw\nA,B,10G,8000\n"), &["no unit", "8G or 80%"]);
}

#[test]
fn a_link_that_is_not_two_way_gets_one_direction() {
    for (attribute, count) in [
        (("bidirectional", "no"), 1),
        (("direction", "One-way"), 1),
        (("duplex", "no"), 2),
        (("direction", "east"), 2),
    ] {
        for file in in_each_format(&[attribute]) {
            assert_eq!(load(&file).topology.link_count(), count, "{file}");
        }
    }
}

#[test]
fn json_attributes_are_read_inside_their_wrappers() {
    let file = r#"{"nodes": [{"id": 1}, {"id": 2}], "links": [
        {"source": 1, "target": 2, "data": {"length": {"value": 300, "unit": "m"}}},
        {"source": 1, "target": 2, "status": {"value": "planned", "label": "Planned"}}]}"#;
    assert_eq!((link(file).delay, load(file).topology.link_count()), (Span::from_nanos(1_500), 2));
}

#[test]
fn a_mark_that_may_group_thousands_is_not_passed_over() {
    assert_says(&said(&load("from;to;capacity (Mbps)\nA;B;2.500\n")), &["line 2", "\"2.500\"", "thousands"]);
    assert!(!said(&load("from;to;capacity (Mbps);km\nA;B;2.500;4.5\n")).contains("thousands"));
    assert_says(&fault("from,to,capacity (Mbps),delay (ms)\nA,B,10,000\n"), &["line 2", "write 10000"]);
}

#[test]
fn other_titles_are_understood() {
    for (file, nanos) in [
        ("from,to,distance,length unit\nA,B,300,m\n", 1_500),
        ("Node A Name,Node Z Name,delay_\u{b5}s\nA,B,4\n", 4_000),
        ("| from | to | delay |\n|---|---|--:|\n| A | B | 4us |\n", 4_000),
    ] {
        assert_eq!(link(file).delay, Span::from_nanos(nanos), "{file}");
    }
    assert_says(&said(&load("from,to,latency (round trip)\nA,B,4ms\n")), &["halve it"]);
}

#[test]
fn a_bundle_is_the_sum_of_its_members() {
    for (written, rate) in [("2x10G", "20G"), ("2 x STM-1", "311.04M")] {
        for file in in_each_format(&[("capacity", written)]) {
            assert_eq!(link(&file).capacity.to_string(), rate);
        }
    }
    assert_eq!(directions(&load("from,to,capacity (Gbps)\nA,B,4x100\n"))[0], "A>B 400G");
}

#[test]
fn a_comma_groups_thousands_only_where_the_sheet_shows_it() {
    let sheet = |other: &str| format!("from,to,capacity (Mbps),delay (ms)\nA,B,\"10,000\",{other}\n");
    assert_eq!(directions(&load(sheet("4.5")))[0], "A>B 10G");
    for other in ["4", "4.125", "\"4,5\""] {
        assert_says(&fault(sheet(other)), &["ambiguous"]);
    }
}

#[test]
fn a_cost_that_is_no_whole_number_is_rounded_or_named() {
    for file in in_each_format(&[("cost", "17.5")]) {
        assert_eq!(link(&file).metric, 18);
        assert_says(&said(&load(&file)), &["\"17.5\" was rounded to 18"]);
    }
    assert_says(&said(&load("from,to,cost\nA,B,$400\n")), &["\"$400\" is no metric"]);
}

#[test]
fn what_is_not_read_is_listed_until_it_is_ignored() {
    for file in in_each_format(&[("vendor", "acme")]) {
        assert_says(&said(&load(&file)), &["that were not read: \"vendor\""]);
        assert!(!said(&load_with(&file, "ignore=vendor").unwrap()).contains("vendor"));
    }
    let nested = r#"{"nodes": [{"id": 1, "role": "pe"}, {"id": 2}], "sites": [],
        "links": [{"source": 1, "target": 2, "te": {"a": 1}, "class_limits": {"EF": "30%"}}]}"#;
    assert_says(&said(&load(nested)), &["\"role\"", "\"sites\"", "\"te\""]);
    assert_eq!(link(nested).class_limits.len(), 1);
    assert_says(&said(&load("from,to,\nA,B,note\n")), &["column 3, which has no title"]);
    assert_says(&said(&load(&in_each_format(&[("capacity", "1G"), ("bw", "2G")])[1])), &["mean the same"]);
}

#[test]
fn a_status_or_a_date_leaves_a_link_out_or_is_refused() {
    for out in [
        ("service_status", "down"),
        ("lifecycle", "planned"),
        ("is_up", "false"),
        ("maintenance", "yes"),
        ("install_date", "2031-05-01"),
        ("expires", "2020-01-01"),
        ("status", "Planned"),
        ("enabled", "no"),
        ("valid_from", "2031-05-01"),
        ("end_date", "2020-01-01"),
    ] {
        for file in in_each_format(&[out]) {
            let import = load_with(&file, "").unwrap();
            assert_eq!(import.topology.link_count(), 0, "{file}");
            assert_says(&said(&import), &["left out", out.0, out.1]);
        }
    }
    for kept in [
        ("end", "B"),
        ("installed", "01/02/2020"),
        ("maintenance", "Acme"),
        ("status", "In Service"),
        ("state", "Texas"),
        ("valid_from", "2020-01-01"),
        ("disabled", "false"),
    ] {
        for file in in_each_format(&[kept]) {
            assert_eq!(load_with(&file, "").unwrap().topology.link_count(), 2, "{file}");
        }
    }
    for unknown in [("status", "amber"), ("valid_from", "01/02/2031")] {
        for file in in_each_format(&[unknown]) {
            assert_says(&load_with(&file, "").unwrap_err(), &[&format!(":ignore={}", unknown.0)]);
        }
    }
    assert_eq!(link_names(&load("from,to,status\nA,B,down\nA,B,up\n")), ["A-B#2"]);
}

#[test]
fn risk_groups_are_read_under_any_title() {
    for file in in_each_format(&[("shared_risk", "duct"), ("SRLG_2", "bridge"), ("srlg", "101")]) {
        assert_eq!(format!("{:?}", link(&file).srlgs), r#"["duct", "bridge", "101"]"#);
    }
    assert_eq!(
        format!("{:?}", link("from,to,srlg\nA,B,101 102;Irish Sea\n").srlgs),
        r#"["101", "102", "Irish Sea"]"#
    );
    assert_eq!(format!("{:?}", link("from,to,SRLG Group\nA,B,\"['a', 'b']\"\n").srlgs), r#"["a", "b"]"#);
    for (one, other, sign) in [("007", "7.0", "their zeros"), ("101-103", "102", "if it is several")] {
        assert_says(&said(&load(format!("from,to,srlg\nA,B,{one}\nB,C,{other}\n"))), &[one, sign]);
    }
    assert!(link("from,to,srlg\nA,B,n/a\n").srlgs.is_empty());
    assert_says(&said(&load(native("srlgs = [\"101 102\"]"))), &["\"101 102\" is one shared-risk group"]);
}

#[test]
fn names_that_differ_only_in_case_or_spacing_are_caught() {
    for (column, things) in [("srlg", "two shared-risk groups"), ("colour", "two affinities")] {
        for other in ["duct-7", "Duct 7", "DUCT7"] {
            let import = load(format!("from,to,{column}\nA,B,Duct-7\nB,C,{other}\n"));
            assert_says(&said(&import), &["\"Duct-7\"", other, things]);
        }
    }
    assert_says(&said(&load("from,to\nNew York,B\nNewYork,C\n")), &["two nodes"]);
    assert!(!said(&load("from,to\nr1-1,r11\n")).contains("differ"));
    assert_says(&said(&load(native("class_limits = { EF = \"30%\", ef = \"50%\" }"))), &["limited twice"]);
}

#[test]
fn a_row_of_data_is_never_taken_for_the_header() {
    for file in [
        "No,Head,Tail,Capacity\n1,A,B,10G\n2,B,C,10G\n",
        "Id,Head,Tail\nc1,A,B\nc2,C,D\n",
        "A,B,10G\nC,D,10G\n",
        "A,B\nB,C\n",
        "node1,node2,10000\nnode3,node4,10000\n",
        "Site,A,B\nA,0,1G\nB,1G,0\n",
    ] {
        assert_says(
            &load_with(file, "").unwrap_err(),
            &["line 1", "no header with the columns \"from\", \"to\""],
        );
    }
    assert_eq!(directions(&load("A,B,Capacity\nA,B,10G\n"))[0], "A>B 10G");
}

#[test]
fn a_key_that_a_json_object_repeats_is_warned_of() {
    let file = |link: &str| {
        let nodes = r#""nodes": [{"id": "A"}, {"id": "B"}]"#;
        load(format!("{{{nodes},\n\"links\": [{{\"source\": \"A\", \"target\": \"B\", {link}}}]}}"))
    };
    let twice = file(r#""capacity": "1G", "notes": {"by": "me"}, "capacity" : "10G""#);
    assert_says(&twice.warnings.join("\n"), &["line 2", "\"capacity\" is repeated", "last value"]);
    assert_eq!(directions(&twice)[0], "A>B 10G");
    let once = file(r#""capacity": "1G", "notes": {"capacity": "\"capacity\": {"}, "name": "capacity""#);
    assert!(!once.warnings.join("\n").contains("repeated"), "{:?}", once.warnings);
}

#[test]
fn an_error_blames_the_true_cause() {
    assert_says(
        &fault(r#"{"elements": [], "connections": []}"#),
        &["valid JSON", "node-link", "\"elements\""],
    );
    assert_says(&fault(r#"[["A", "B"]]"#), &["valid JSON", "a list"]);
    assert_says(&fault(r#"{"nodes": ["A"], "links": []}"#), &["valid JSON of another shape"]);
    assert_says(&fault(r#"{"nodes": [], "links": [{"from": 1}]}"#), &["no \"source\"", "\"from\""]);
    assert_says(&fault("graph G { a -- b; }"), &["DOT"]);
    assert_says(
        &fault(r#"<networks xmlns="urn:ietf:params:xml:ns:yang:ietf-network"/>"#),
        &["RFC 8345", "JSON"],
    );
    assert_eq!(load(r#"<graphml><graph><node id="yang:ietf-network"/></graph></graphml>"#).format, "GraphML");
    assert_says(&fault("<!DOCTYPE html><p>Sign in"), &["web page"]);
    assert_says(&fault("from,to\n#REF!,B\n"), &["line 2", "formula"]);
}

#[test]
fn a_long_native_file_keeps_its_lines_and_links_in_either_style() {
    let ends = |n: usize| [format!("from = \"n{n}\""), format!("to = \"n{}\"", n + 1)];
    let tables: String = (0..4_000).map(|n| format!("[[links]]\n{}\n", ends(n).join("\n"))).collect();
    let inline: String = (0..4_000).map(|n| format!("{{ {} }},\n", ends(n).join(", "))).collect();
    assert_eq!(load(&tables).topology.link_count(), 8_000);
    assert!(load(format!("links = [\n{inline}]")).topology == load(&tables).topology);
    assert_says(&fault(format!("{tables}dealy = 1\n")), &["line 12001", "dealy"]);
    assert_says(&fault(format!("links = [\n{inline}{{ from = }}]")), &["line 4002"]);
}
