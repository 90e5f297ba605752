//! A tenant learns from a history or a calendar nothing of another's reservations.

use serde_json::{Value, json};

use super::guarded;
use crate::harness::{Daemon, column};

fn page_as(daemon: &Daemon, token: &str, route: &str) -> Value {
    let response = daemon.get_with(&format!("Bearer {token}"), route);
    serde_json::from_str(response.split_once("\r\n\r\n").unwrap().1).unwrap()
}

#[test]
fn a_tenant_reads_its_own_history_only_and_not_who_preempted_it() {
    let mut daemon = guarded("");
    daemon.json_as("zenith", "request A C --bandwidth 3G --name weak --path A,C");
    daemon.json_as("root", "request A B --bandwidth 1M --name gift --owner zenith");
    daemon.json_as("acme", "request A C --bandwidth 3G --name strong --path A,C --priority 3");
    daemon.restart();
    daemon.json_as("root", "release weak --owner zenith");

    let authors = |token, key| column(&daemon.json_as(token, &format!("history {key}")), "by");
    assert_eq!(authors("zenith", "weak"), json!(["zenith", "another tenant", "root"]));
    assert_eq!(authors("noc", "weak --owner zenith"), json!(["zenith", "acme", "root"]));
    assert_eq!(authors("zenith", "gift"), json!(["root"]));
    daemon.run_as("acme", "history weak").assert_says(1, &["no reservation \"weak\" of \"acme\""]);
    daemon.run_as("acme", "history weak --owner zenith").assert_says(1, &["only its own"]);

    let on_page = page_as(&daemon, "zenith", "/api/history?name=weak&owner=zenith").to_string();
    assert!(
        on_page.contains("another tenant") && !on_page.contains("acme") && !on_page.contains("strong"),
        "{on_page}"
    );
    assert!(daemon.get_with("Bearer acme", "/api/history?name=weak&owner=zenith").contains(" 403 "));
}

#[test]
fn a_tenants_calendar_lists_its_own_bookings_and_has_only_a_links_total_of_the_others() {
    let daemon = guarded("");
    daemon.json_as("acme", "request A B --bandwidth 1G --name own --path A,B");
    daemon.json_as("zenith", "request A B --bandwidth 2G --name secret --path A,B");
    for (token, subject, names, total) in [
        ("acme", "link=A-B", json!(["own"]), 3e9),
        ("acme", "source=A&destination=B", json!(["own"]), 1e9),
        ("noc", "source=A&destination=B", json!(["own", "secret"]), 3e9),
    ] {
        let calendar = page_as(&daemon, token, &format!("/api/calendar?{subject}&days=1"));
        assert_eq!(calendar["booking_count"], names.as_array().unwrap().len());
        assert_eq!(column(&calendar["bookings"], "name"), names);
        assert_eq!(calendar["directions"][0]["booked_bps"][0].as_f64(), Some(total));
    }
}
