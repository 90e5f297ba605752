//! Files and numbers as users give them: pipes, options after a file's name, time zones, and doubtful units.

use std::fs::File;

use serde_json::json;

use crate::harness::{Daemon, ONE_LINK, Ran, Site, TRIANGLE, column};

fn piped(mut command: std::process::Command, site: &Site, file: &str) -> Ran {
    Ran::of(command.stdin(File::open(site.path(file)).unwrap()))
}

#[test]
fn a_dash_is_standard_input() {
    let daemon = Daemon::start(TRIANGLE, "");
    let site = &daemon.site;
    site.write("links.csv", "Head,Tail,Capacity\nA,B,1G\n");
    piped(site.command("topology show -"), site, "links.csv")
        .assert_says(1, &["standard input:1", "\"Head\""]);
    let shown = piped(site.command("--json topology show -- -:from=Head:to=Tail"), site, "links.csv");
    assert_eq!(shown.json(0)["links"], 2);
    site.write("matrix.csv", "Site,A,B,C\nA,0,1G,2G\nB,1G,0,1G\nC,2G,1G,0\n");
    assert_eq!(piped(daemon.command("--json apply -"), site, "matrix.csv").json(0)["admitted"], 6);
}

#[test]
fn a_dash_is_standard_output_and_has_nothing_but_the_file() {
    let daemon = Daemon::start(ONE_LINK, "");
    let simulate = "simulate --topology net.csv --load 1 --requests 100 --csv";
    daemon.json(&format!("{simulate} runs.csv"));
    let ran = daemon.run(&format!("{simulate} -"));
    assert_eq!(ran.out.lines().count(), daemon.site.read("runs.csv").lines().count(), "{}", ran.out);
    daemon.run(&format!("{simulate} - --report -")).assert_says(2, &["only one file"]);

    daemon.json("request A B --bandwidth 1G");
    daemon.site.write("backup", daemon.command("backup -").output().unwrap().stdout);
    let restored = piped(daemon.site.command("--json restore - --data-dir copy"), &daemon.site, "backup");
    assert_eq!(restored.json(0)["reservations"], 1);
}

#[test]
fn a_file_of_nodes_is_looked_for_beside_the_file_of_links() {
    let site = Site::new();
    std::fs::create_dir(site.path("plan")).unwrap();
    site.write("plan/links.csv", "from,to,capacity\nA,B,1G\n");
    site.write("plan/sites.csv", "name\nA\nB\nC\n");
    assert_eq!(site.run("--json topology show plan/links.csv:nodes=sites.csv").json(0)["nodes"], 3);
}

#[test]
fn a_doubtful_number_in_a_flag_or_the_config_is_questioned() {
    let daemon = Daemon::start(ONE_LINK, "");
    let request = |terms: &str| daemon.run(&format!("request A B --dry-run {terms}"));
    for (terms, advice) in [
        ("--bandwidth 500", "did you mean 500M"),
        ("--bandwidth 1M --loss 0.5", "did you mean 0.5%"),
        ("--bandwidth 1M --latency 100m", "did you mean 100ms"),
        ("--bandwidth 1M --start 2020-01-01T00:00Z", "in the past"),
    ] {
        let ran = request(terms);
        assert!(ran.code == 0 && ran.err.contains(advice), "{terms}: {}", ran.err);
    }
    assert_eq!(request("--bandwidth 2x1G --loss 0.1% --start +1h").err, "");
    request("--bandwidth 1M --duration 1M").assert_says(2, &["ambiguous"]);
    daemon.run("link set A-B --reservable 80").assert_says(2, &["write 80%"]);
    daemon.site.write("bare.toml", "reservable = 90\n");
    daemon.run("check --config bare.toml").assert_says(1, &["bare.toml:1", "write 90%"]);
}

#[test]
fn doubtful_classes_and_their_quotas_are_questioned() {
    let site = Site::new();
    site.write("net.csv", ONE_LINK);
    let tenant = format!("name = 't'\nrole = 'tenant'\ntoken_sha256 = '{}'", "0".repeat(64));
    site.write("access.toml", format!("[[clients]]\n{tenant}\nclass_quotas = {{ EF = 500, ef = '1G' }}\n"));
    let classes = "[[classes]]\nname = 'EF'\n[[classes]]\nname = 'E-F'\ndscp = 1\nmpls_tc = 1\n";
    site.write("crm.toml", format!("topology = 'net.csv'\naccess = 'access.toml'\n{classes}"));
    let log = Daemon::serve(site, "--config crm.toml").site.read("log");
    assert!(
        ["two classes", "did you mean 500M", "two quotas"].iter().all(|part| log.contains(part)),
        "{log}"
    );
}

#[test]
fn a_local_time_is_in_the_zone_of_the_client() {
    let daemon = Daemon::start(ONE_LINK, "");
    let request = |start: &str| {
        let mut command =
            daemon.command(&format!("--json request A B --bandwidth 1M --dry-run --start {start}"));
        Ran::of(command.env("TZ", "CET-1CEST,M3.5.0,M10.5.0/3"))
    };
    assert_eq!(request("2091-07-01T09:00").json(0)["start"], "2091-07-01T07:00:00Z");
    request("2091-03-25T02:30").assert_says(2, &["does not exist"]);
    request("2091-10-28T02:30").assert_says(2, &["occurs twice"]);
}

#[test]
fn a_dated_demand_is_not_booked_now() {
    let daemon = Daemon::start(TRIANGLE, "");
    daemon
        .site
        .write("show.csv", "from,to,bandwidth,start,duration,protection\nA,B,1G,2091-05-01T09:00Z,1h,link\n");
    daemon.json("apply show.csv");
    let booked = daemon.json("show A-B");
    assert_eq!(json!([booked["state"], booked["end"]]), json!(["scheduled", "2091-05-01T10:00:00Z"]));
    assert!(booked["backup"].is_object());
    assert_eq!(daemon.json("apply show.csv")["unchanged"], 1);
}

#[test]
fn an_unnamed_demand_that_has_left_the_file_is_listed() {
    let daemon = Daemon::start(ONE_LINK, "");
    daemon.site.write("demands.csv", "from,to,bandwidth\nA,B,1G\nA,B,2G\n");
    assert!(daemon.run("apply demands.csv").err.contains("numbered in file order"));
    daemon.site.write("demands.csv", "from,to,bandwidth\nA,B,2G\n");
    let ran = daemon.run("apply demands.csv");
    assert!(ran.err.contains("still booked") && ran.err.contains("A-B#2"), "{}", ran.err);
    assert_eq!(column(&daemon.json("list"), "name"), json!(["A-B", "A-B#2"]));
}

#[test]
fn a_group_in_another_case_is_caught_in_an_edit_and_in_a_request() {
    let daemon = Daemon::start(TRIANGLE, "");
    assert_eq!(daemon.run("link set A-B --srlgs Duct-7 --affinities subsea").err, "");
    assert!(daemon.run("link set A-C --srlgs duct-7").err.contains("differ only in case"));
    daemon
        .run("request A B --bandwidth 1M --exclude-any SubSea")
        .assert_says(1, &["did you mean \"subsea\""]);
    daemon.json("request A B --bandwidth 1M --exclude-any satellite");
}
