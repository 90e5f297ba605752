//! A scrape, against the manual and against the files in `deploy/`.

use std::collections::{BTreeMap, BTreeSet};
use std::net::UdpSocket;

use serde_json::Value;

use super::{ODD_NETWORK, get};
use crate::agent::mock::{MockAgent, with_policed_lsp};
use crate::harness::{Daemon, Site, TRIANGLE, eventually, repository};

/// This has series only while an SNMP agent answers, which `tests/sensors` has one do.
const NEEDS_AN_AGENT: &str = "crm_link_measured_bytes_per_second";

/// By name, the type and the labels.
pub(crate) type Families = BTreeMap<String, (String, BTreeSet<String>)>;

pub(super) fn read(file: &str) -> String {
    std::fs::read_to_string(repository().join(file)).unwrap()
}

/// A daemon with every protocol switched on, bookings, refusals and a link down; its SNMP agent, which is silent;
/// and two of its own agents.
pub(super) fn busy_daemon() -> (Daemon, (UdpSocket, [MockAgent; 2])) {
    let (site, agent) = (Site::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let config = format!(
        r#"
        max_lsp_series = 10
        bgp_ls = {{ asn = 65000, router_id = "192.0.2.100", listen = "127.0.0.1:0", peers = [{{ address = "127.0.0.9", passive = true }}] }}
        snmp = {{ community_file = "community", agents = [{{ node = "Dublin", address = "{}" }}] }}
        "#,
        agent.local_addr().unwrap()
    );
    site.write("crm.toml", config);
    site.write("community", "public");
    site.write("net.toml", read("config/backbone.toml").replace("192.0.2.", "127.0.1."));
    let daemon = Daemon::serve(site, "--topology net.toml --config crm.toml --pcep 127.0.0.1:0");
    daemon.json("link down London-Paris");
    load(&daemon);
    eventually("the sessions are listed", || daemon.get("/metrics").contains("crm_router_session_up"));
    let agents = with_policed_lsp(&daemon, ["Dublin", "London"]);
    (daemon, (agent, agents))
}

/// Some are admitted, and some are larger than any link.
pub(super) fn load(daemon: &Daemon) {
    for size in ["1M", "11G"] {
        daemon.json(&format!("load --traffic flows:size={size}:holding=1000h --requests 20"));
    }
}

fn scraped(text: &str) -> Families {
    let (mut families, mut name) = (Families::new(), "");
    for line in text.lines() {
        if let Some((family, kind)) = line.strip_prefix("# TYPE ").and_then(|rest| rest.split_once(' ')) {
            name = family;
            assert!(
                families.insert(name.into(), (kind.into(), BTreeSet::new())).is_none(),
                "{name} comes twice"
            );
        } else if let (false, Some((_, labels))) = (line.starts_with('#'), line.split_once('{')) {
            let keys = labels.split("\",").filter_map(|label| Some(label.split_once('=')?.0));
            families.get_mut(name).unwrap().1.extend(keys.filter(|&key| key != "le").map(String::from));
        }
    }
    families
}

/// From rows such as ``| `crm_reservations` | gauge | `state` | Live LSPs |``.
pub(crate) fn documented() -> Families {
    let row = |line: &str| {
        let cells: Vec<_> = line.split('|').map(|cell| cell.trim().replace('`', "")).collect();
        let labels = cells[3].split(", ").filter(|label| !label.is_empty()).map(String::from).collect();
        (cells[1].clone(), (cells[2].clone(), labels))
    };
    read("docs/monitoring.md").lines().filter(|line| line.starts_with("| `crm_")).map(row).collect()
}

/// Every query of the dashboard's panels, with its variables filled in.
pub(super) fn dashboard_queries() -> Vec<String> {
    let dashboard: Value = serde_json::from_str(&read("deploy/grafana/dashboards/mpls-crm.json")).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter().filter(|panel| panel["type"] != "row");
    let filled = |target: &Value| {
        let query = target["expr"].as_str().unwrap();
        query.replace("$job", "mpls-crm").replace("$__rate_interval", "1m").replace("$__range", "3h")
    };
    panels.flat_map(|panel| panel["targets"].as_array().unwrap()).map(filled).collect()
}

/// The daemon's metrics and the recorded ones.
pub(super) fn metrics_in(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|letter: char| !letter.is_alphanumeric() && !"_:".contains(letter));
    words.filter(|word| word.contains("crm_"))
}

#[test]
fn the_manual_lists_each_metric_of_a_scrape_with_its_type_and_labels_and_no_other() {
    let ((daemon, _agent), mut documented) = (busy_daemon(), documented());
    assert!(documented.remove(NEEDS_AN_AGENT).is_some());
    let scraped = scraped(&get(&daemon.http, "/metrics").body);
    for name in scraped.keys().chain(documented.keys()) {
        assert_eq!(scraped.get(name), documented.get(name), "{name}, as scraped and as in the manual");
    }
}

#[test]
fn the_rules_and_the_dashboard_name_only_what_the_manual_lists() {
    let (records, alerts) = (read("deploy/prometheus/records.yml"), read("deploy/prometheus/alerts.yml"));
    let (manual, tests, documented) =
        (read("docs/monitoring.md"), read("deploy/prometheus/tests.yml"), documented());
    for text in dashboard_queries().iter().chain([&records, &alerts]) {
        for name in metrics_in(text) {
            let is_recorded = records.contains(&format!("record: {name}\n")) && manual.contains(name);
            assert!(is_recorded || documented.contains_key(name.trim_end_matches("_bucket")), "{name}");
        }
    }
    for alert in alerts.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")) {
        assert!(manual.contains(&format!("`{alert}`")), "{alert} is not in the manual");
        assert!(tests.contains(&format!("alertname: {alert}\n")), "no test has {alert} fire");
    }
}

#[test]
fn odd_names_are_escaped_in_labels() {
    let labels = r#"{link="east",from="O'Hare \"x\" \\",to="東京 القاهرة"}"#;
    assert_eq!(Daemon::start(ODD_NETWORK, "").metric(&format!("crm_link_up{labels}")), Some(1.0));
}

#[test]
fn a_removed_link_loses_its_series() {
    let daemon = Daemon::start(TRIANGLE, "");
    daemon.json("request A B --bandwidth 1G");
    assert!(daemon.get("/metrics").contains(r#"link="A-B""#));
    daemon.json("link remove A-B");
    assert!(!daemon.get("/metrics").contains(r#"link="A-B""#));
    assert_eq!(daemon.metric(r#"crm_link_utilization_ratio{link="A-C",from="A",to="C"}"#), Some(0.25));
}

#[test]
fn series_stay_within_the_stated_bound_and_keep_the_links_that_matter() {
    let site = Site::new();
    site.write("crm.toml", "max_link_series = 3");
    let daemon = Daemon::serve(site, "--topology torus:7x7 --capacity 1G --config crm.toml");
    daemon.json("link down n0-n1");
    daemon.json("request n8 n9 --bandwidth 900M --path n8,n9");
    daemon.json("load --traffic flows:size=1k --requests 500");
    let text = get(&daemon.http, "/metrics").body;
    let series = || text.lines().filter(|line| line.starts_with("crm_"));
    let kept = series().filter_map(|line| line.strip_prefix("crm_link_up{link=\"")?.split('"').next());
    assert_eq!(kept.collect::<BTreeSet<_>>(), ["n0-n1", "n8-n9"].into());
    assert_eq!(daemon.metric("crm_links_unreported"), Some(4.0 * 49.0 - 3.0));
    assert!(series().count() <= 200 + 3 * 13);
}
