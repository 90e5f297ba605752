//! `history`, from the command line.

use crm_client::{Connection, Options};
use crm_proto::v1::bulk_request::Command;
use serde_json::json;

use crate::harness::{Daemon, ONE_LINK, column, eventually, request};

const TRIANGLE: &str = "from,to,capacity\nA,B,10G\nA,C,10G\nC,B,10G\n";

/// Each entry as `event by: reason`.
#[track_caller]
fn lines(daemon: &Daemon, name: &str) -> Vec<String> {
    let history = daemon.json(&format!("history {name}"));
    let line = |entry: &serde_json::Value| {
        let [event, by, reason] = ["event", "by", "reason"].map(|field| entry[field].as_str().unwrap());
        format!("{event} {by}: {reason}")
    };
    history.as_array().unwrap().iter().map(line).collect()
}

#[test]
fn a_history_tells_each_change_and_outlasts_its_reservation_a_crash_and_a_restore() {
    let mut daemon = Daemon::start(TRIANGLE, "cost = 'metric'\nretry_window = '0s'");
    let admitted = daemon.json("request A B --bandwidth 1G --name x");
    assert_eq!(daemon.json("history x")[0]["time"], admitted["start"]);
    for command in [
        "resize x --bandwidth 2G",
        "link down A-B",
        "node down C",
        "link up A-B",
        "node up C",
        "amend x --latency 1s --protection link",
        "link drain A-B",
        "resize x --bandwidth 3G --dry-run",
    ] {
        daemon.run(command);
    }
    daemon.restart();
    daemon.json("release x");
    daemon.json("request B C --calls 1 --name x");
    let expected = [
        "admitted anonymous: 1 Gbit/s on A > B",
        "resized anonymous: traffic from 1 Gbit/s to 2 Gbit/s",
        "moved anonymous: link \"A-B\" is down; now on A > C > B",
        "down anonymous: node \"C\" is down; it has no path: no open links join the two nodes",
        "restored anonymous: it fits again, on A > B",
        "amended anonymous: latency from none to 1s; protection from none to link; its backup is now on A > C > B",
        "switched anonymous: link \"A-B\" is drained; its backup took over, on A > C > B; its backup is now on A > B",
        "released anonymous: it was given up",
        "admitted anonymous: 1 g711 call on B > C",
    ];
    assert_eq!(lines(&daemon, "x"), expected);

    let history = daemon.json("history x");
    daemon.json("backup site.backup");
    daemon.json("release x");
    daemon.kill();
    daemon.site.run("restore site.backup --force").assert_says(0, &[]);
    daemon.restart();
    assert_eq!(daemon.json("history x"), history);
    daemon.run("history y").assert_says(1, &["no reservation \"y\", and no history"]);
}

#[test]
fn what_the_daemon_does_by_itself_is_told_also_if_it_does_it_at_a_start() {
    let mut daemon = Daemon::start(TRIANGLE, "cost = 'metric'");
    daemon.json("request A B --bandwidth 1G --name kept");
    daemon.json("request A B --bandwidth 1M --name brief --duration 10ms");
    daemon.json("maintenance add works --links A-B --start 2091-05-01T09:00Z --duration 1h");
    daemon.json("maintenance remove works");
    eventually("the short one has ended", || lines(&daemon, "brief").len() == 2);
    daemon.site.write("net.csv", TRIANGLE.replace("A,B,10G\n", ""));
    daemon.restart();
    assert_eq!(
        lines(&daemon, "brief"),
        ["admitted anonymous: 1 Mbit/s from A to B", "expired daemon: its end came"]
    );
    let closed = "link \"A-B\" is closed for maintenance \"works\"";
    assert_eq!(
        lines(&daemon, "kept")[1..],
        [
            format!("updated anonymous: it has a conflict at 2091-05-01T09:00:00Z: {closed}"),
            format!("updated anonymous: its conflict is gone, which was that {closed}"),
            "moved daemon: the topology or its limits changed; now on A > C > B".to_owned(),
        ]
    );
}

#[tokio::test]
async fn a_flood_of_calls_pushes_out_only_other_calls_and_renewals_go_first() {
    let daemon = Daemon::start(ONE_LINK, "[history]\nmax_ended = 10\nmax_entries_per_reservation = 4");
    daemon.json("request A B --bandwidth 1M --name trunk");
    daemon.json("resize trunk --bandwidth 2M");
    (1..=3).for_each(|days| drop(daemon.json(&format!("renew trunk --duration {days}d"))));
    daemon.json("release trunk");
    let calls = (0..300).map(|number| {
        let mut call = request(number, 1);
        call.duration = Some(prost_types::Duration { seconds: 0, nanos: 1_000 });
        ((), Command::Reserve(call))
    });
    let connection = Connection::new(Options::new(std::slice::from_ref(&daemon.grpc))).unwrap();
    connection.bulk(futures_util::stream::iter(calls), 128, |(), _| ()).await.unwrap();
    eventually("all have ended", || daemon.json("list") == json!([]));

    assert_eq!([lines(&daemon, "290").len(), daemon.run("history 0").code as usize], [2, 1]);
    let trunk = daemon.run("--json history trunk");
    assert_eq!(column(&trunk.json(0), "event"), json!(["admitted", "resized", "renewed", "released"]));
    assert!(trunk.err.contains("leaves out 2 events"), "{}", trunk.err);
}
