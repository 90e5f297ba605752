//! The access file, and its reload.

use crm_proto::v1;
use tonic::Code;

use super::{CLIENTS, from, guarded};
use crate::harness::{Daemon, Ran, Site, eventually};

#[test]
fn a_listener_beyond_loopback_needs_authentication_or_a_flag() {
    // The address is reserved for documentation, so no machine has it, and nothing is ever opened.
    let site = Site::new();
    site.write("access.toml", CLIENTS);
    for listeners in ["--listen 192.0.2.1:0 --http 0", "--listen 0 --http 192.0.2.1:0"] {
        let serve = |flag: &str| site.run(&format!("serve --topology torus:3x3 {listeners} {flag}"));
        serve("").assert_says(1, &["192.0.2.1:0 is beyond loopback", "--access", "--allow-unauthenticated"]);
        serve("--allow-unauthenticated").assert_says(1, &["has no authentication", "cannot listen"]);
        serve("--access access.toml").assert_says(1, &["has no TLS", "cannot listen"]);
    }
}

#[test]
fn every_fault_of_an_access_file_gets_its_line() {
    let (site, hash) = (Site::new(), "ab".repeat(32));
    let entries = [
        "name = \"a\"\nrole = \"admin\"\ntoken_sha256 = \"crm_the-token-itself\"".to_owned(),
        format!("name = \"router:x\"\nrole = \"tenant\"\ntoken_sha256 = \"{hash}\""),
        format!("name = \"b\"\nrole = \"viewer\"\ntoken_sha256 = \"{hash}\""),
        "name = \"b\"\nrole = \"viewer\"\nquota = \"1G\"".to_owned(),
    ];
    site.write("access.toml", entries.map(|entry| format!("[[clients]]\n{entry}\n")).concat());
    let serve = || site.run("serve --topology torus:3x3 --listen 0 --http 0 --access access.toml");
    let lines = [
        ":3: role",
        ":4: token_sha256: must be 64",
        ":6: name: cannot begin",
        ":12: token_sha256: \"router:x\" has this",
        ":13: token_sha256: give",
        ":14: name: there is",
        ":16: quota: is only",
    ];
    serve().assert_says(1, &lines);
    assert!(!serve().err.contains("the-token-itself") && !site.path("crm-data").exists());
    site.write("access.toml", "");
    serve().assert_says(1, &["there are none"]);
}

#[test]
fn a_new_token_works_from_a_variable_a_file_and_a_browser() {
    let site = Site::new();
    let [made, other] = [(); 2].map(|()| site.run("--json token").json(0));
    site.write(
        "access.toml",
        format!(
            "{CLIENTS}[[clients]]\nname = \"me\"\nrole = \"viewer\"\ntoken_sha256 = {}",
            made["token_sha256"]
        ),
    );
    let (daemon, token) =
        (Daemon::serve(site, "--topology torus:3x3 --access access.toml"), made["token"].as_str().unwrap());
    daemon.json_as(token, "status");
    daemon.site.write("token", format!("\u{feff}{token}\r\n"));
    daemon.json("status --token-file token");
    daemon.run("status").assert_says(1, &["needs a token", "CRM_TOKEN"]);
    for wrong in [&other["token"], &made["token_sha256"]] {
        daemon.run_as(wrong.as_str().unwrap(), "status").assert_says(1, &["not one that this daemon knows"]);
    }
    Ran::of(daemon.command("status").env("CRM_TOKEN", "two\nlines"))
        .assert_says(1, &["cannot be sent", "the token alone"]);

    assert!(daemon.get("/").contains("www-authenticate: Basic"));
    // These are "anyone:noc", and "noc:" with no password.
    assert!(daemon.get_with("Basic YW55b25lOm5vYw==", "/").contains(" 200 "));
    assert!(daemon.get_with("noc", "/api/reservations").contains("and then the token"));
    for wrong in ["Basic bm9jOg==", "Basic !", "Bearer", "Bearer n\u{f6}c"] {
        assert!(daemon.get_with(wrong, "/").contains(" 401 "), "{wrong}");
    }
    assert_eq!(daemon.metric_as(token, "crm_access_denials_total{reason=\"unauthenticated\"}"), Some(9.0));
    assert!(!daemon.site.read("log").contains(token));
}

#[tokio::test]
async fn a_reload_ends_the_streams_of_a_revoked_token_and_no_others() {
    let daemon = guarded("");
    let mut client = daemon.reservations().await;
    let mut kept = client.watch(from("noc", v1::WatchRequest::default())).await.unwrap().into_inner();
    let mut watch = client.watch(from("zenith", v1::WatchRequest::default())).await.unwrap().into_inner();
    let mut bulk = client.bulk(from("zenith", futures_util::stream::pending())).await.unwrap().into_inner();
    let mut rehearsal =
        client.rehearse(from("zenith", futures_util::stream::pending())).await.unwrap().into_inner();

    daemon.site.write("access.toml", "[[clients]]\nname = ");
    eventually("it has been tried", || daemon.metric_as("noc", "crm_credentials_stale") == Some(1.0));
    daemon.json_as("zenith", "status");

    daemon.site.write("access.toml", CLIENTS.rsplit_once("[[clients]]").unwrap().0);
    for ending in [watch.message().await.err(), bulk.message().await.err(), rehearsal.message().await.err()] {
        assert!(ending.unwrap().message().contains("rights have changed"));
    }
    let again = client.watch(from("zenith", v1::WatchRequest::default())).await;
    assert_eq!(again.unwrap_err().code(), Code::Unauthenticated);
    daemon.json_as("root", "link down A-B");
    assert!(kept.message().await.unwrap().is_some());
    assert_eq!(daemon.metric_as("noc", "crm_credentials_stale"), Some(0.0));
}
