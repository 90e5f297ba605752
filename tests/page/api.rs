//! What the page loads and asks for, without a browser.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;

use serde_json::{Value, json};

use super::{Running, encoded, exchange, get};
use crate::harness::{Daemon, ONE_LINK, Site, TRIANGLE, column, eventually, repository};

#[track_caller]
fn api(daemon: &Daemon, route: &str) -> Value {
    get(&daemon.http, &format!("/api/{route}")).json(200)
}

fn names(daemon: &Daemon, query: &str) -> Value {
    column(&api(daemon, &format!("reservations?{query}"))["rows"], "name")
}

fn files(folder: &Path) -> Vec<std::path::PathBuf> {
    let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

#[test]
fn every_file_of_the_page_is_built_in_and_may_load_nothing_from_outside() {
    let (daemon, assets) = (Daemon::start(ONE_LINK, ""), repository().join("crates/daemon/page/assets"));
    for path in files(&assets) {
        let name = path.strip_prefix(&assets).unwrap().display();
        let answer = get(&daemon.http, &format!("/assets/{name}"));
        assert!(answer.body == std::fs::read_to_string(&path).unwrap(), "{name} is not served");
    }
    let page = get(&daemon.http, "/");
    assert!(page.head.contains("text/html") && page.head.contains("default-src 'none'"), "{}", page.head);
    let tag = page.head.lines().find_map(|line| line.strip_prefix("etag: ")).unwrap();
    assert_eq!(
        exchange(&daemon.http, "GET /", &format!("If-None-Match: {tag}\r\n"), "").unwrap().status,
        304
    );
    assert_eq!(get(&daemon.http, "/assets/../package.json").status, 404);
    assert_eq!(exchange(&daemon.http, "POST /api/reservations", "", "").unwrap().status, 405);
}

#[test]
fn loads_and_states_are_numbered_by_a_topology_whose_version_they_name() {
    let daemon = Daemon::start(TRIANGLE, "");
    daemon.json("request A B --bandwidth 2.5G --path A,B");
    daemon.json("request C A --bandwidth 1k --path C,A");
    daemon.json("link drain C-B");
    let (topology, live) = (api(&daemon, "topology"), api(&daemon, "live"));
    assert_eq!(topology["links"][1], json!(["A-B", 1, 0, 0, 10_000_000_000_u64]));
    assert_eq!(json!([live["reserved"], live["drained"]]), json!([[250, 0, 0, 1, 0, 0], [4, 5]]));
    assert_eq!(live["version"], topology["version"]);
    assert_eq!(column(&api(&daemon, "link?name=A-C"), "reserved_bps"), json!([0, 1_000]));

    daemon.json("link remove A-B");
    let live = api(&daemon, "live");
    assert_ne!(live["version"], topology["version"]);
    assert_eq!(live["drained"], json!([2, 3]));
    let error = get(&daemon.http, "/api/link?name=A-B").json(400);
    assert!(error["error"].as_str().unwrap().contains("unknown link"), "{error}");
}

#[test]
fn a_search_goes_by_words_state_link_and_node() {
    let daemon = Daemon::start(&format!("{TRIANGLE}C,D,1G,1ms,\n"), "");
    daemon.json("request A B --bandwidth 1M --name Zürich-Video --path A,B --owner acme");
    daemon.json("request B A --bandwidth 1M --name guarded --protection link");
    daemon.json("request C D --calls 5 --name voice");
    daemon.json("link down C-D");
    assert_eq!(names(&daemon, ""), json!(["voice", "guarded", "Zürich-Video"]));
    assert_eq!(names(&daemon, &format!("words={}", encoded("ZÜR ACME"))), json!(["Zürich-Video"]));
    assert_eq!(names(&daemon, "words=ef+VOI"), json!(["voice"]));
    assert_eq!(names(&daemon, "state=down"), json!(["voice"]));
    assert_eq!(names(&daemon, "link=C-B"), json!(["guarded"]));
    assert_eq!(names(&daemon, "link=gone"), json!([]));
    assert_eq!(names(&daemon, "node=C"), json!(["voice", "guarded"]));
    for bad in ["state=sideways", "before=-1", "words=a+b+c+d+e+f+g+h+i", "link=%00"] {
        assert!(get(&daemon.http, &format!("/api/reservations?{bad}")).json(400)["error"].is_string());
    }
}

#[test]
fn pages_of_a_search_hold_each_match_once() {
    let daemon = Daemon::start(ONE_LINK, "");
    daemon.json("load --requests 1000 --prefix n");
    let (mut found, mut before) = (Vec::new(), json!(u64::MAX));
    while !before.is_null() {
        let page = api(&daemon, &format!("reservations?words=7&before={before}"));
        assert!(page["rows"].as_array().unwrap().len() <= 50);
        found.extend(column(&page["rows"], "name").as_array().unwrap().clone());
        before = page["next"].clone();
    }
    let all = (1..=1_000).rev().map(|number| format!("n{number}"));
    assert_eq!(found, all.filter(|name| name.contains('7')).collect::<Vec<_>>());
}

#[test]
fn the_latest_hundred_refusals_are_kept_and_all_are_counted() {
    let daemon = Daemon::start(TRIANGLE, "");
    daemon.json("load --traffic flows:size=11G --requests 300 --prefix n");
    daemon.run("request A B --bandwidth 1M --latency 1us --name hasty").assert_says(3, &[]);
    daemon.run("request A B --bandwidth 11G --dry-run").assert_says(3, &[]);
    daemon.json("request A B --bandwidth 1M");
    let refusals = api(&daemon, "refusals");
    let asked = column(&column(&refusals, "request"), "name");
    assert_eq!(json!([asked[0], asked[1], asked[99], asked[100]]), json!(["hasty", "n300", "n202", null]));
    assert!(refusals[0]["message"].as_str().unwrap().contains("latency bound of 1us"));
    eventually("the rates have them", || {
        let rates = &api(&daemon, "live")["rates"];
        let admitted: u64 = rates["admitted"].as_array().unwrap().iter().filter_map(Value::as_u64).sum();
        admitted == 1 && rates["reasons"] == json!({ "delay": 1, "bandwidth": 300 })
    });
}

#[test]
fn a_dry_run_gives_the_path_or_the_refusal_or_the_field_at_fault_and_books_nothing() {
    let daemon = Daemon::start(TRIANGLE, "");
    let route = |fields: &str| format!("dry-run?source=A&destination=B&{fields}");
    let lsp = &api(&daemon, &route("calls=50&protection=node"))["admitted"];
    assert_eq!(json!([lsp["path"]["nodes"], lsp["backup"]["nodes"]]), json!([["A", "B"], ["A", "C", "B"]]));
    assert_eq!(lsp["bandwidth_bps"], 50 * (160 + 54) * 8 * 50);
    let refusal = &api(&daemon, &route("bandwidth=11G"))["refused"];
    assert_eq!(
        json!([refusal["link"], refusal["offer"]["bandwidth_bps"]]),
        json!(["A-B", 10_000_000_000_u64])
    );
    for (fields, field) in [
        ("", "bandwidth"),
        ("bandwidth=10MB", "bandwidth"),
        ("bandwidth=1M&calls=1", "bandwidth"),
        ("calls=1.5", "calls"),
        ("calls=1&latency=5", "latency"),
        ("calls=1&class=gold", "class"),
        ("calls=1&setup_priority=8", "setup_priority"),
    ] {
        assert_eq!(get(&daemon.http, &format!("/api/{}", route(fields))).json(400)["field"], field);
    }
    assert_eq!(json!([daemon.json("list"), api(&daemon, "refusals")]), json!([[], []]));
}

#[test]
fn a_tenant_sees_only_its_own_reservations_and_refusals() {
    let site = Site::new();
    let tokens = ["acme", "rival"].map(|name| (name, site.run("--json token").json(0)));
    let client = |(name, token): &(&str, Value)| {
        format!(
            "[[clients]]\nname = \"{name}\"\nrole = \"tenant\"\ntoken_sha256 = {}\n",
            token["token_sha256"]
        )
    };
    site.write("access.toml", tokens.iter().map(client).collect::<String>());
    site.write("net.csv", ONE_LINK);
    let daemon = Daemon::serve(site, "--topology net.csv --access access.toml");
    for (name, token) in &tokens {
        for (bandwidth, code) in [("1G", 0), ("20G", 3)] {
            let mut command =
                daemon.command(&format!("request A B --bandwidth {bandwidth} --name {name}{bandwidth}"));
            let ran = command.env("CRM_TOKEN", token["token"].as_str().unwrap()).output().unwrap();
            assert_eq!(ran.status.code(), Some(code));
        }
    }
    let header = format!("Authorization: Bearer {}\r\n", tokens[0].1["token"].as_str().unwrap());
    let as_acme = |route: &str| exchange(&daemon.http, &format!("GET /api/{route}"), &header, "").unwrap();
    assert_eq!(column(&as_acme("reservations?link=A-B").json(200)["rows"], "name"), json!(["acme1G"]));
    assert_eq!(column(&column(&as_acme("refusals").json(200), "request"), "name"), json!(["acme20G"]));
    assert_eq!(as_acme("reservation?owner=acme&name=acme1G").status, 200);
    assert_eq!(as_acme("reservation?owner=rival&name=rival1G").status, 404);
    assert_eq!(as_acme("dry-run?source=A&destination=B&bandwidth=9G&setup_priority=0").status, 403);
}

#[test]
fn the_demo_names_its_page_and_keeps_traffic_flowing() {
    let site = Site::new();
    let mut demo = site.command("demo --keep-running");
    let mut demo = Running(demo.env("TMPDIR", site.path("")).stdout(Stdio::piped()).spawn().unwrap());
    let mut lines = BufReader::new(demo.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    let http =
        lines.find_map(|line| Some(line.split_once("http://")?.1.trim_end_matches('/').to_owned())).unwrap();
    assert!(lines.any(|line| line.contains("until Ctrl-C")));
    assert!(get(&http, "/api/reservation?name=studio-feed").json(200)["backup"].is_object());
    let newest = || get(&http, "/api/reservations").json(200)["rows"][0]["name"].clone();
    for _ in 0..2 {
        let before = newest();
        eventually("another trunk is booked", || newest() != before);
    }
}

#[test]
fn a_calendar_has_the_peak_of_each_hour_of_a_week_and_refuses_what_it_cannot_show() {
    let daemon = Daemon::start(crate::harness::ONE_LINK, "");
    for terms in [
        "A B --bandwidth 1G --start 2091-05-01T01:00Z --duration 2h",
        "A B --bandwidth 2G --start 2091-05-01T02:15Z --duration 15m --two-way",
        "A B --bandwidth 3G --start 2091-05-01T02:30Z --duration 1h",
        "A B --bandwidth 9G --start 2091-05-08T00:00Z",
    ] {
        daemon.json(&format!("request {terms}"));
    }
    let first_of_may = "2091-05-01T00:00Z".parse::<jiff::Timestamp>().unwrap().as_second();
    for subject in ["link=A-B", "source=A&destination=B"] {
        let calendar =
            get(&daemon.http, &format!("/api/calendar?{subject}&start={first_of_may}&days=7")).json(200);
        for (direction, first_hours) in [[0, 1, 4, 3], [0, 0, 2, 0]].into_iter().enumerate() {
            let expected =
                first_hours.into_iter().chain([0; 164]).map(|gigabits: u64| gigabits * 1_000_000_000);
            assert_eq!(
                calendar["directions"][direction]["booked_bps"],
                expected.collect::<serde_json::Value>()
            );
        }
        assert_eq!(calendar["booking_count"], 3);
    }
    for (query, problem) in [
        ("link=A-Z&days=7", "unknown link"),
        ("source=A&destination=Z&days=7", "unknown node"),
        ("source=A&destination=A&days=7", "is the source too"),
        ("link=A-B&days=367", "from 1 to 366"),
        ("link=A-B&days=7&start=18446744073709551615", "before the year 2200"),
    ] {
        let answer = get(&daemon.http, &format!("/api/calendar?{query}")).json(400);
        assert!(answer["error"].as_str().unwrap().contains(problem), "{answer}");
    }
}

#[test]
fn backups_that_share_bandwidth_count_once_in_a_calendar() {
    // The two working paths cannot fail together, and both backups take X-Y.
    let links = ["A,B", "C,D", "A,X", "C,X", "X,Y", "Y,B", "Y,D"].map(|ends| format!("{ends},10G\n"));
    let daemon = Daemon::start(&format!("from,to,capacity\n{}", links.concat()), "");
    daemon.json("request A B --bandwidth 3G --protection link --shared-backup --duration 90m");
    daemon.json("request C D --bandwidth 2G --protection link --shared-backup");
    let calendar = get(&daemon.http, "/api/calendar?link=X-Y&days=7").json(200);
    let booked = &calendar["directions"][0]["booked_bps"];
    assert_eq!([0, 1, 2, 167].map(|hour| booked[hour].as_f64().unwrap()), [3e9, 3e9, 2e9, 2e9]);
}
