//! An agent sees only its node, and a tenant's classifiers name only its prefixes.

use crm_proto::v1;
use tonic::Code;

use super::{from, guarded};
use crate::agent::mock::MockAgent;
use crate::harness::request;

#[test]
fn an_agent_may_attach_for_its_own_node_and_do_nothing_else() {
    let daemon = guarded("");
    let refused =
        MockAgent::with_token(&daemon, "B", "router-a").books_once("it ends", |books| books.ending.is_some());
    assert_eq!((refused.ending.unwrap().code(), refused.config), (Code::PermissionDenied, None));
    MockAgent::with_token(&daemon, "A", "router-a")
        .books_once("it is served", |books| books.config.is_some());
    for command in ["list", "links", "link down A-B", "request A B --bandwidth 1M --dry-run", "routers"] {
        daemon.run_as("router-a", command).assert_says(1, &["the role agent does not allow this"]);
    }
    assert!(daemon.get_with("Bearer router-a", "/api/live").contains(" 403 "));
}

#[test]
fn a_tenant_may_classify_only_packets_from_its_own_prefixes() {
    let daemon = guarded("");
    for (token, terms, refusal) in [
        ("acme", "src=10.1.2.0/24", ""),
        ("acme", "src=2001:db8:1::/48,dst=2001:db8:2::/48 --two-way", ""),
        ("root", "dst=0.0.0.0/0 --owner acme", ""),
        ("acme", "src=10.0.0.0/8", "10.0.0.0/8 is not within the prefixes"),
        ("acme", "src=10.1.0.0/16,dst=10.2.0.0/16 --dry-run", "10.2.0.0/16 is not within the prefixes"),
        ("acme", "src=10.1.0.0/16 --match dst=10.1.0.0/16", "must name its source"),
        ("acme", "src=10.1.0.0/16 --two-way", "must name both ends"),
        ("zenith", "src=10.1.0.0/16", "is not within the prefixes"),
    ] {
        let ran = daemon.run_as(token, &format!("request A B --bandwidth 1M --match {terms}"));
        ran.assert_says((!refusal.is_empty()).into(), &[refusal]);
    }
}

#[tokio::test]
async fn an_amendment_past_a_tenants_prefixes_is_denied_as_a_request_is() {
    let daemon = guarded("");
    daemon.json_as("acme", "request A B --bandwidth 1M --name x --match src=10.1.2.0/24");
    let classifier = v1::Classifier { source_prefix: "10.2.0.0/16".into(), ..Default::default() };
    let constraints = Some(v1::Constraints { classifiers: vec![classifier], ..Default::default() });
    let terms = v1::ReserveRequest { constraints, ..request("x", 1) };
    let mut client = daemon.reservations().await;
    let requested = client.reserve(from("acme", terms.clone())).await.unwrap_err();
    let amendment = v1::AmendRequest { terms: Some(terms), ..Default::default() };
    let amended = client.amend(from("acme", amendment)).await.unwrap_err();
    assert_eq!((amended.code(), amended.message()), (Code::PermissionDenied, requested.message()));
    assert_eq!(daemon.json_as("acme", "show x")["revision"], 1);
}
