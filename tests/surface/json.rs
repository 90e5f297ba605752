//! The fields that each command prints with `--json`, and those of the audit log.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::Value;

use super::assert_recorded;
use super::command_line::{helps, subcommands};
use super::fields::Fields;
use crate::agent::mock::with_policed_lsp;
use crate::harness::{Daemon, Program, Ran, Site};
use crate::{formats, pcep};

/// From A to B in one hop, or in two. D has only one link.
const NETWORK: &str =
    "from,to,capacity,delay,srlgs\nA,B,10G,1ms,duct\nA,C,4G,1ms,\nC,B,4G,1ms,\nB,D,1G,1ms,\n";
const DEMANDS: &str = "name,from,to,bandwidth\nfits,A,B,1M\nlarge,A,B,20G\nfull,A,C,1M\n";
const PRINT_NO_JSON: [&str; 2] = ["completions", "man-pages"];

/// Each command, its arguments, and its exit status. No step leaves the scheme a choice that changes a field.
const STEPS: &[(&str, &str, i32)] = &[
    (
        "request",
        "A B --name calls --calls 10 --codec g729 --silence-suppression --duration 9h --owner acme",
        0,
    ),
    (
        "request",
        "A B --name bursty --bandwidth 1M --burst 9kB --latency 1s --jitter 1s --loss 1% --max-hops 5",
        0,
    ),
    ("request", "A B --name full --bandwidth 1M --protection link --two-way --exclude-nodes D", 0),
    ("request", "B D --name weak --bandwidth 600M --path B,D", 0),
    ("request", "B D --name strong --bandwidth 600M --priority 1", 0),
    ("request", "A B --bandwidth 20G", 3),
    ("request", "A B --calls 200000", 3),
    ("request", "A B --bandwidth 1M --latency 10us", 3),
    ("request", "B D --bandwidth 600M --path B,D", 3),
    ("request", "A B --name near --bandwidth 1M --via C --with-diverse far --owner pair", 0),
    (
        "request",
        "A D --name shares --bandwidth 1M --diverse-from near,far --diversity-mode best-effort --owner pair",
        0,
    ),
    ("show", "shares --owner pair", 0),
    ("release", "shares --owner pair", 0),
    ("request", "A B --bandwidth 1M --protection link --dry-run --alternatives 2", 0),
    ("show", "calls --owner acme", 0),
    ("show", "bursty", 0),
    ("show", "full", 0),
    ("show", "weak", 0),
    ("renew", "full --duration 9h", 0),
    ("request", "D B --name first --bandwidth 1G --duration 1h", 0),
    ("request", "D B --name second --bandwidth 1G --start +2h", 0),
    ("renew", "first --until-released", 3),
    ("resize", "full --bandwidth 2M", 0),
    ("resize", "full --bandwidth 20G", 3),
    ("amend", "full --latency 1s", 0),
    ("amend", "full --bandwidth 20G", 3),
    ("request", "D B --bandwidth 1G --duration 1m", 3),
    ("availability", "D B", 0),
    ("maintenance add", "works --links B-D --nodes D --start +30d --duration 4h", 0),
    ("maintenance list", "", 0),
    ("show", "strong", 0),
    ("maintenance remove", "works", 0),
    ("apply", "demands.csv", 1),
    ("request", "A B --bandwidth 9998M --max-hops 1", 3),
    ("apply", "split.csv --dry-run", 3),
    ("apply", "split.csv --split 2 --set x", 0),
    ("show", "big", 0),
    ("apply", "less.csv --set x --prune", 0),
    ("what-if link", "B-D", 0),
    ("what-if link", "A-B", 0),
    ("what-if node", "D", 0),
    ("what-if srlg", "duct", 0),
    ("what-if worst", "", 0),
    ("link drain", "B-D", 0),
    ("link down", "B-D", 0),
    ("link up", "B-D", 0),
    ("node drain", "D", 0),
    ("node down", "D", 0),
    ("node up", "D", 0),
    ("link down", "A-B", 0),
    ("link up", "A-B", 0),
    ("reoptimize", "--dry-run --target 100%", 0),
    ("reoptimize", "bursty", 0),
    ("node add", "E", 0),
    ("link add", "D E --capacity 1G", 0),
    ("link set", "D-E --metric 5", 0),
    ("link remove", "D-E", 0),
    ("node remove", "E", 0),
    ("topology reload", "", 0),
    ("load", "--requests 5", 0),
    ("backup", "copy.backup", 0),
    ("check", "copy.backup --topology net.csv", 0),
    ("restore", "copy.backup --data-dir restored", 0),
    ("accept-loss", "--data-dir restored", 0),
    ("token", "", 0),
    ("schemes", "", 0),
    ("simulate", "--topology net.csv --load 1 --requests 100", 0),
    ("simulate", "--topology torus:3x3 --load 0.5 --requests 100 --traffic elastic --scheme min-hop", 0),
    (
        "simulate",
        "--topology torus:3x3 --load 0.5 --requests 100 --traffic elastic:servers=2 --scheme min-hop",
        0,
    ),
    ("simulate", "--topology net.csv --load 1 --requests 100 --repack", 0),
    ("simulate", "claim.toml --failures link:at=0s", 0),
    ("topology show", "net.csv", 0),
    ("topology convert", "net.csv net.toml", 0),
    ("topology generate", "torus --size 3x3 --output torus.toml", 0),
    ("history", "weak", 0),
    ("release", "full", 0),
];

const CLAIM: &str = "topology = 'torus:3x3'\nloads = [1]\nrequests = 100\nsweep = 'scheme.update=0s,1s'\n\
                     claims = [{ text = 'x', scheme = 'optimal', trend = 'rises' }]";

/// On the stored site of format 1, which has routers' LSPs and learned links.
const STORED_STEPS: &[(&str, &str, i32)] = &[
    ("list", "", 0),
    ("links", "", 0),
    ("nodes", "", 0),
    ("status", "", 0),
    ("show", "static --owner router:A", 0),
    ("request", "A C --bandwidth 1M", 0),
    ("routers", "", 0),
    ("routers confirm-removals", "", 0),
];

fn add_printed(fields: &mut Fields, daemon: &Daemon, steps: &[(&str, &str, i32)]) {
    for (command, arguments, status) in steps {
        let mut run = daemon.site.command(&format!("--json {command} {arguments}"));
        let ran = Ran::of(run.env("CRM_SERVER", &daemon.grpc));
        assert_eq!(ran.code, *status, "{command} {arguments}: {}{}", ran.out, ran.err);
        fields.add(command, &ran.json(*status));
    }
}

/// Takes [`STEPS`] while `watch` runs and an audit log is kept.
fn add_watched_steps(fields: &mut Fields) {
    let daemon = Daemon::start(NETWORK, "audit_log = 'audit.log'");
    daemon.site.write("demands.csv", DEMANDS);
    daemon.site.write("split.csv", "name,from,to,bandwidth\nbig,A,B,12G\n");
    daemon.site.write("less.csv", "name,from,to,bandwidth\nfits,A,B,1M\n");
    daemon.site.write("claim.toml", CLAIM);
    let mut command = daemon.command("--json watch");
    let mut watch = Program(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap());
    let mut notes = BufReader::new(watch.0.stderr.take().unwrap()).lines();
    assert!(notes.next().unwrap().unwrap().contains("watching"));

    add_printed(fields, &daemon, STEPS);
    for line in BufReader::new(watch.0.stdout.take().unwrap()).lines() {
        let notice: Value = serde_json::from_str(&line.unwrap()).unwrap();
        fields.add("watch", &notice);
        if notice["change"] == "released" && notice["reservation"]["name"] == "full" {
            break;
        }
    }
    let log = daemon.site.read("audit.log");
    for line in log.split_inclusive('\n').filter(|line| line.ends_with('\n')) {
        fields.add("audit-log", &serde_json::from_str(line).unwrap());
    }
}

#[test]
fn the_json_fields_of_each_command_are_those_of_the_record() {
    let mut fields = Fields::default();
    add_watched_steps(&mut fields);
    let stored = formats::serve_directory("1");
    fields.add("serve", &stored.started);
    add_printed(&mut fields, &stored, STORED_STEPS);
    add_printed(&mut fields, &formats::serve_directory("1b"), &[("nodes", "", 0)]);
    let (signaling, _session) = pcep::with_pending_removal();
    add_printed(&mut fields, &signaling, &[("routers", "", 0), ("show", "kept --owner acme", 0)]);
    let policing = Daemon::start(NETWORK, "");
    let _agents = with_policed_lsp(&policing, ["A", "D"]);
    let of_agents = [
        ("show", "policed", 0),
        ("list", "", 0),
        ("links", "", 0),
        ("agent", "--node A --edge lo --dry-run", 0),
    ];
    add_printed(&mut fields, &policing, &of_agents);
    fields.add("demo", &Site::new().run("--json demo").json(0));

    let lines = fields.lines();
    for (command, help) in helps() {
        let is_covered = lines.iter().any(|line| line.starts_with(&format!("{command} $")));
        let is_exempt = subcommands(&help).next().is_some() || PRINT_NO_JSON.contains(&&*command);
        assert!(is_covered || is_exempt, "add a step for `{command}`");
    }
    assert_recorded("released/json.txt", &lines);
}
