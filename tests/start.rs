//! Starting: the config, the data directory and the demo.

use std::fs;

use serde_json::Value;

use crate::harness::{Daemon, ONE_LINK, Ran, Site, repository};

#[test]
fn every_fault_of_a_config_gets_its_line_before_anything_is_made() {
    let site = Site::new();
    site.write("crm.toml", "topology = \"torus:3x3\"\nlisen = \"x\"\ncapacity = \"10 GB\"\nscheme = \"cbr:phi=9\"\nqueue_limit = 0\n[[classes]]\nname = \"gold\"\ndscp = 99\n");
    let lines = [
        "crm.toml:2: unknown key \"lisen\"; did you mean \"listen\"",
        "crm.toml:3: capacity",
        "crm.toml:4: scheme",
        "crm.toml:5:",
        "crm.toml:6: mpls_tc",
        "crm.toml:8: dscp",
    ];
    site.run("serve --config crm.toml").assert_says(1, &lines);
    site.run("serve").assert_says(2, &["--topology"]);
    site.run("serve --topology missing.gml").assert_says(1, &["missing.gml: cannot read"]);
    assert!(!site.path("crm-data").exists());
}

#[test]
fn a_config_reads_the_same_as_notepad_saves_it() {
    let site = Site::new();
    let config = "\u{feff}# Z\u{fc}rich\r\ntopology = \"torus:3x3\"\r\ncapacity = \"2,5 Gbps\"\r\nlog_format = \"json\"\r\n";
    site.write("crm.toml", config.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let daemon = Daemon::serve(site, "--config crm.toml");
    assert_eq!(daemon.json("links")[0]["capacity_bps"], 2_500_000_000u64);
    let logged: Value = serde_json::from_str(daemon.site.read("log").lines().last().unwrap()).unwrap();
    assert_eq!((&logged["message"], &logged["nodes"]), (&"serving".into(), &9.into()));
}

#[test]
fn flags_beat_variables_which_beat_the_file() {
    let site = Site::new();
    site.write("crm.toml", "topology = \"from-key\"");
    let serve = |flag: &str, variables: &[(&str, &str)]| {
        Ran::of(site.command(&format!("serve --config crm.toml {flag}")).envs(variables.iter().copied()))
    };
    serve("", &[]).assert_says(1, &["from-key"]);
    serve("", &[("CRM_TOPOLOGY", "from-variable")]).assert_says(1, &["from-variable"]);
    serve("--topology from-flag", &[("CRM_TOPOLOGY", "from-variable")]).assert_says(1, &["from-flag"]);
}

#[test]
fn a_taken_directory_or_port_and_a_bad_store_are_refused() {
    let mut daemon = Daemon::start(ONE_LINK, "");
    daemon.json("request A B --bandwidth 1G --class AF1");
    let serve = "serve --topology net.csv --http 127.0.0.1:0 --listen";
    daemon.site.run(&format!("{serve} 127.0.0.1:0")).assert_says(1, &["in use by another daemon"]);
    daemon
        .site
        .run(&format!("{serve} {} --data-dir other", daemon.grpc))
        .assert_says(1, &["cannot listen", "--listen"]);
    daemon.kill();
    daemon.site.write("crm.toml", "[[classes]]\nname = \"BE\"");
    daemon
        .site
        .run(&format!("{serve} 0 --config crm.toml"))
        .assert_says(1, &["\"AF1\"", "put that class back"]);
    let file = daemon.site.path("crm-data/crm.db");
    rusqlite::Connection::open(&file).unwrap().execute_batch("PRAGMA user_version = 7").unwrap();
    daemon.site.run(&format!("{serve} 0")).assert_says(1, &["format 7", "upgrade"]);
    fs::write(&file, "x".repeat(5_000)).unwrap();
    daemon.site.run(&format!("{serve} 0")).assert_says(1, &["damaged"]);
}

#[test]
fn a_data_directory_may_have_a_name_that_sqlite_would_take_for_a_uri() {
    let site = Site::new();
    site.write("net.csv", ONE_LINK);
    let mut daemon = Daemon::serve(site, "--topology net.csv --data-dir file:a%41?mode=memory#/b");
    daemon.json("request A B --bandwidth 1M --name kept");
    daemon.restart();
    assert!(daemon.path("kept") == "AB" && daemon.site.path("file:a%41?mode=memory#/b/crm.db").exists());
}

#[test]
fn the_example_config_serves_the_example_demands() {
    let site = Site::new();
    for file in ["crm.toml", "backbone.toml", "demands.csv", "trace.csv"] {
        fs::copy(repository().join("config").join(file), site.path(file)).unwrap();
    }
    let daemon = Daemon::serve(site, "--config crm.toml");
    assert_eq!(daemon.json("apply demands.csv")["admitted"], 6);
    assert_eq!(daemon.json("load --trace trace.csv --rate max")["errors"], 0);
}

#[test]
fn the_demo_runs_until_some_calls_are_refused() {
    let demo = Site::new().run("--json demo").json(0);
    let last = demo["rounds"].as_array().unwrap().last().unwrap();
    assert!(
        last["admitted"].as_u64() > Some(0) && last["refused"].as_u64() > Some(0) && last["errors"] == 0,
        "{demo}"
    );
}
