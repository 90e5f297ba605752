//! What the daemon tells an agent, and what it makes of the agent's reports.

use crm_proto::v1;
use serde_json::{Value, json};
use tonic::Code;

use super::mock::{Books, MockAgent};
use super::{CONFIG, NETWORK};
use crate::harness::{Daemon, column, eventually};

const CALL: &str = "request A C --name call --calls 2 --match dst=10.2.0.0/24,proto=udp,dport=5004-5005";

fn only_lsp(books: Books) -> v1::IngressLsp {
    assert_eq!(books.lsps.len(), 1);
    books.lsps.into_values().next().unwrap()
}

fn link(books: &Books, name: &str) -> v1::NodeLink {
    books.config.iter().flat_map(|config| &config.links).find(|link| link.name == name).unwrap().clone()
}

#[track_caller]
fn await_enforcement(daemon: &Daemon, state: &str, problem: Value) {
    eventually(&format!("it is {state}: {problem}"), || {
        let enforcement = &daemon.json("show call")["enforcement"];
        enforcement["state"] == state && enforcement["problem"] == problem
    });
}

#[test]
fn an_ingress_is_told_the_bucket_the_marks_and_the_labels_that_the_later_nodes_pop() {
    let daemon = Daemon::start(NETWORK, CONFIG);
    daemon.json("request A C --bandwidth 5M --class AF1");
    daemon.json("request A C --bandwidth 1M --start +1h --match dst=10.3.0.0/24");
    daemon.json(&format!("{CALL} --two-way"));
    let [at_a, at_d, at_c] =
        ["A", "D", "C"].map(|node| MockAgent::attach(&daemon, node).books_once("", |_| true));
    // 90,000 and the CRC-32 of the name modulo 10,000, as Python's zlib has it.
    assert_eq!(link(&at_d, "D-C").label, Some(98_251));
    assert!(at_d.lsps.is_empty());
    let reserved = link(&at_d, "D-C").queues.into_iter().filter(|queue| queue.reserved_bps > 0);
    let reserved = Vec::from_iter(reserved.map(|queue| (queue.mpls_tc, queue.expedited, queue.reserved_bps)));
    assert_eq!(reserved, [(1, false, 5_000_000), (5, true, 171_200)]);

    let (forward, back) = (only_lsp(at_a), only_lsp(at_c));
    let conditioning =
        (forward.rate_bps, forward.burst_bytes, forward.dscp, forward.mpls_tc, forward.remark_excess);
    assert_eq!(conditioning, (171_200, 428, 46, 5, false));
    assert_eq!(
        forward.working,
        Some(v1::LabelPath { first_link: "A-B".into(), labels: vec![15_024, 98_251] })
    );
    let (path, answers) = (back.working.unwrap(), &back.classifiers[0]);
    assert_eq!((&*path.first_link, path.labels[0]), ("D-C", link(&at_d, "B-D").label.unwrap()));
    assert_eq!((&*answers.source_prefix, answers.source_ports.unwrap().last), ("10.2.0.0/24", 5_005));
}

#[test]
fn each_end_polices_the_bandwidth_of_its_own_direction() {
    let daemon = Daemon::start(NETWORK, CONFIG);
    daemon.json("request A C --name x --bandwidth 5M --reverse-bandwidth 1M --match dst=10.2.0.0/24");
    let [at_a, at_c] = ["A", "C"].map(|node| MockAgent::attach(&daemon, node));
    assert_eq!(
        [&at_a, &at_c].map(|agent| only_lsp(agent.books_once("", |_| true)).rate_bps),
        [5_000_000, 1_000_000]
    );
    daemon.json("resize x --reverse-bandwidth 2M");
    at_c.books_once("the way back has grown", |books| {
        books.lsps.values().any(|lsp| lsp.rate_bps == 2_000_000)
    });
}

#[test]
fn only_what_has_changed_is_sent_and_an_expiry_takes_it_away() {
    let daemon = Daemon::start(NETWORK, CONFIG);
    daemon.json(CALL);
    let agent = MockAgent::attach(&daemon, "A");
    daemon.json("request A B --name other --bandwidth 1M --class AF2 --match dst=10.3.0.0/24");
    daemon.json("renew call --duration 1h");
    daemon.json("link add B C --capacity 1G --metric 50");
    agent.books_once("it has both", |books| books.lsps.len() == 2);
    daemon.json("resize other --bandwidth 2M");
    let is_resized = |lsp: &v1::IngressLsp| lsp.rate_bps == 2_000_000 && lsp.remark_excess;
    assert_eq!(agent.books_once("it is resized", |books| books.lsps.values().any(is_resized)).sent_count, 3);
    daemon.json("renew call --duration 100ms");
    assert!(is_resized(&only_lsp(agent.books_once("the call has gone", |books| books.lsps.len() == 1))));
}

#[test]
fn a_reservation_is_shown_as_enforced_only_while_every_agent_on_its_path_says_so() {
    let daemon = Daemon::start(NETWORK, CONFIG);
    daemon.run("request A B --calls 1").assert_says(0, &["Enforced  no: it names no packets"]);
    daemon.json(CALL);
    await_enforcement(&daemon, "unenforced", json!("no agent is attached at \"A\""));
    let ingress = MockAgent::attach(&daemon, "A");
    await_enforcement(&daemon, "pending", Value::Null);
    ingress.confirm(1, 200);
    await_enforcement(&daemon, "partial", json!("no agent is attached at \"B\""));
    let others = ["B", "D", "C"].map(|node| MockAgent::attach(&daemon, node));
    others.iter().for_each(|agent| agent.confirm(0, 0));
    await_enforcement(&daemon, "enforced", Value::Null);
    let said =
        ["200 packets, 20000 bytes; 20 dropped", "B-D: 1500 bytes waiting, 3 dropped", "dport=5004-5005"];
    daemon.run("show call").assert_says(0, &said);
    assert_eq!(column(&daemon.json("routers"), "state"), json!(["up", "up", "up", "up"]));

    daemon.json("resize call --calls 3");
    await_enforcement(&daemon, "pending", Value::Null);
    let is_resized = |books: &Books| books.lsps.values().all(|lsp| lsp.rate_bps == 256_800);
    let v1::IngressLsp { id, revision, .. } = only_lsp(ingress.books_once("it is resized", is_resized));
    let failure = v1::LspReport { id, revision, problem: "no room\u{1b}[2J".into(), ..Default::default() };
    // Only the ingress can speak for an LSP.
    let confirmation = v1::LspReport { problem: String::new(), ..failure.clone() };
    ingress.send(v1::AttachRequest { lsps: vec![failure], ..Default::default() });
    others[0].send(v1::AttachRequest { lsps: vec![confirmation], ..Default::default() });
    await_enforcement(&daemon, "failed", json!("at \"A\", no room\\u{1b}[2J"));
    drop(ingress);
    await_enforcement(&daemon, "unenforced", json!("no agent is attached at \"A\""));
}

#[test]
fn a_link_is_down_while_an_agent_at_either_end_says_so_even_across_a_restart() {
    let mut daemon = Daemon::start(NETWORK, CONFIG);
    daemon.json(CALL);
    let [ingress, at_b, at_d] = ["A", "B", "D"].map(|node| MockAgent::attach(&daemon, node));
    at_b.report_link("A-C", false, 1_500);
    at_b.report_link("B-D", false, 1_500);
    let takes = |name: &'static str| {
        move |books: &Books| books.lsps.values().any(|lsp| lsp.working.as_ref().unwrap().first_link == name)
    };
    ingress.books_once("the call has moved, to a link of which B may not speak", takes("A-C"));
    at_d.report_link("B-D", true, 1_400);
    ingress.books_once("it knows the least MTU", |books| books.config.as_ref().unwrap().core_mtu == 1_400);

    daemon.restart();
    assert_eq!(column(&daemon.json("links B-D"), "failed_by"), json!([["agent"], ["agent"]]));
    MockAgent::attach(&daemon, "B").report_link("B-D", true, 1_500);
    eventually("it is up", || daemon.json("links B-D")[0]["state"] == "up");
}

#[test]
fn a_class_counts_each_packet_once_across_reconnections_and_new_policers() {
    let daemon = Daemon::start(NETWORK, "max_lsp_series = 1");
    daemon.json(CALL);
    let series = r#"crm_policer_bytes_total{router="A",class="EF"}"#;
    let mut last = None::<MockAgent>;
    for (packets, total_bytes) in [(100, 10_000.0), (150, 15_000.0), (20, 17_000.0)] {
        let agent = MockAgent::attach(&daemon, "A");
        agent.confirm(1, packets);
        eventually(&format!("{total_bytes} bytes are counted"), || {
            daemon.metric(series) == Some(total_bytes)
        });
        if let Some(replaced) = last.replace(agent) {
            let ending = replaced.books_once("its stream has ended", |books| books.ending.is_some()).ending;
            assert_eq!(ending.unwrap().code(), Code::Aborted);
        }
    }
    let own = r#"crm_lsp_packets_total{router="A",owner="",name="call",outcome="conforming"}"#;
    assert_eq!(daemon.metric(own), Some(18.0));
    daemon.json("release call");
    assert_eq!((daemon.metric(own), daemon.metric(series)), (None, Some(17_000.0)));
}

#[test]
fn classifiers_are_checked_kept_and_part_of_what_a_retry_must_repeat() {
    let mut daemon = Daemon::start(NETWORK, CONFIG);
    daemon
        .run("request A C --calls 1 --match dst=10.2.0.1/24")
        .assert_says(2, &["did you mean 10.2.0.0/24?"]);
    let nine = "--match dst=::/0 ".repeat(9);
    daemon
        .run(&format!("request A C --calls 1 {nine}"))
        .assert_says(1, &["classifiers: there may be at most 8"]);
    daemon.json(&format!("{CALL} --match src=2001:db8::/32,dscp=46"));
    daemon.restart();
    let kept = json!(["dst=10.2.0.0/24,proto=udp,dport=5004-5005", "src=2001:db8::/32,dscp=46"]);
    assert_eq!(daemon.json("show call")["classifiers"], kept);
    daemon.run(CALL).assert_says(1, &["differs in classifiers"]);
}
