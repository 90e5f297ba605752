//! The HTTP routes, the metrics, and the JSON that the page reads.

use serde_json::{Value, json};

use super::fields::Fields;
use super::{Lines, assert_recorded};
use crate::formats;
use crate::harness::Daemon;
use crate::page::metrics::documented;

/// The status, the media type and the body.
fn get(daemon: &Daemon, route: &str) -> [String; 3] {
    let response = daemon.get(route);
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    let media_type = head.lines().find_map(|line| line.strip_prefix("content-type: ")?.split(';').next());
    [head.split(' ').nth(1).unwrap(), media_type.unwrap_or_default(), body].map(String::from)
}

#[test]
fn the_routes_are_those_of_the_record() {
    let daemon = formats::serve_directory("1");
    let line = |route| {
        let [status, media_type, _] = get(&daemon, route);
        format!("GET {route} {status} {media_type}")
    };
    assert_recorded("released/routes.txt", &["/", "/metrics", "/healthz", "/readyz"].map(line).into());
}

/// A test in `tests/page` holds the manual to a scrape. The manual also has the metric that needs an SNMP agent.
#[test]
fn the_metrics_and_their_types_and_labels_are_those_of_the_record() {
    let mut lines = Lines::new();
    for (name, (kind, labels)) in documented() {
        // One line has all the labels, since one more would change the result of a query.
        lines.insert(format!("{name} {kind} {{{}}}", Vec::from_iter(labels).join(",")));
    }
    assert_recorded("released/metrics.txt", &lines);
}

/// These routes are the page's own, so a line may be taken out of their record by hand.
#[test]
fn the_fields_that_the_page_reads_are_those_of_the_record() {
    let (daemon, mut fields) = (formats::serve_directory("1"), Fields::default());
    daemon.run("request A B --bandwidth 900G").assert_says(3, &[]);
    for (route, query) in [
        ("topology", ""),
        ("link", "name=A-B"),
        ("link", "name=nowhere"),
        ("routers", ""),
        ("live", ""),
        ("reservations", ""),
        ("reservation", "name=static&owner=router:A"),
        ("reservation", "name=bursty"),
        ("history", "name=bursty"),
        ("calendar", "link=A-B&days=7"),
        ("availability", "source=A&destination=C&days=7"),
        ("refusals", ""),
        ("dry-run", "source=A&destination=C&bandwidth=1M"),
        ("dry-run", "source=A&destination=C&bandwidth=900G"),
    ] {
        let [status, _, body] = get(&daemon, &format!("/api/{route}?{query}"));
        let mut answer: Value = serde_json::from_str(&body).unwrap();
        // What the rates hold depends on how long the daemon has run.
        for (_, rate) in answer.get_mut("rates").and_then(Value::as_object_mut).into_iter().flatten() {
            *rate = if rate.is_array() { json!([]) } else { json!({}) };
        }
        fields.add(&format!("/api/{route} {status}"), &answer);
    }
    assert_recorded("page.txt", &fields.lines());
}
