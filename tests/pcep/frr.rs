//! FRR's `pathd` as the head-end, on loopback. It must be started as root.

use std::fs;
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

use super::{TRIANGLE, router, start, tshark};
use crate::harness::{Daemon, Program, Ran, Site, eventually};

/// Router A, with a directory and a source port of its own.
struct Frr {
    name: String,
    daemons: Vec<Program>,
}

fn free_port(address: &str) -> u16 {
    TcpListener::bind((address, 0)).unwrap().local_addr().unwrap().port()
}

impl Frr {
    fn start(pce_port: u16, policies: &str, pce_options: &str) -> Self {
        let source_port = free_port("127.0.1.1");
        let mut frr = Self { name: format!("crm-test-{source_port}"), daemons: Vec::new() };
        Ran::of(Command::new("install").args(["-d", "-o", "frr", "-g", "frr"]).arg(frr.directory()))
            .assert_says(0, &[]);
        for (daemon, modules) in [("zebra", &[][..]), ("pathd", &["-M", "pathd_pcep"])] {
            let mut command = Command::new(format!("/usr/lib/frr/{daemon}"));
            frr.daemons.push(Program::start(command.args(modules).args([
                "-N",
                &frr.name,
                "-P",
                "0",
                "-f",
                "/dev/null",
            ])));
            eventually(&format!("{daemon} runs"), || frr.directory().join(format!("{daemon}.vty")).exists());
        }
        frr.configure(&format!(
            "ip router-id 127.0.1.1\nipv6 router-id fd00::1\nsegment-routing\ntraffic-eng\n{policies}\npcep\npce CRM\n\
             address ip 127.0.0.2 port {pce_port}\nsource-address ip 127.0.1.1 port {source_port}\npce-initiated\n{pce_options}\nexit\n\
             pcc\nmsd 4\npeer CRM\nexit"
        ));
        frr
    }

    fn directory(&self) -> PathBuf {
        PathBuf::from("/var/run/frr").join(&self.name)
    }

    fn vtysh(&self, lines: &str) -> String {
        let commands = lines.lines().filter(|line| !line.is_empty()).flat_map(|line| ["-c", line]);
        let ran = Ran::of(Command::new("vtysh").args(["-N", &self.name]).args(commands));
        ran.assert_says(0, &[]);
        ran.out
    }

    fn configure(&self, lines: &str) {
        self.vtysh(&format!("configure\n{lines}"));
    }

    /// The colour and the name of each policy.
    fn policies(&self) -> Vec<(u32, String)> {
        let policy = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["127.0.1.2", color, name, ..] => Some((color.parse().ok()?, name.to_owned())),
            _ => None,
        };
        self.vtysh("show sr-te policy").lines().filter_map(policy).collect()
    }
}

impl Drop for Frr {
    fn drop(&mut self) {
        self.daemons.clear();
        fs::remove_dir_all(self.directory()).unwrap();
    }
}

/// What passes a port of loopback.
struct Capture {
    _tcpdump: Program,
    site: Site,
    port: u16,
}

impl Capture {
    fn start(port: u16) -> Self {
        let (site, mut command) = (Site::new(), Command::new("tcpdump"));
        command
            .args(["-i", "lo", "-U", "--immediate-mode", "-Z", "root", "-w"])
            .arg(site.path("pcap"))
            .arg(format!("host 127.0.0.2 and tcp port {port}"));
        let tcpdump = Program::start(&mut command);
        eventually("tcpdump listens", || site.path("pcap").exists());
        Self { _tcpdump: tcpdump, site, port }
    }

    /// FRR's command line shows no labels, so this gives those of its last report on a policy.
    fn reported_labels(&self, name: &str) -> Vec<u32> {
        let text =
            tshark::dissect(&self.site.path("pcap"), self.port, &["-Y", "pcep.msg == 10", "-O", "pcep"]);
        let last = text
            .rsplit("Path Computation Element communication Protocol")
            .find(|report| report.contains(name));
        last.unwrap_or_default()
            .lines()
            .filter_map(|line| line.split_once("SID/Label: ")?.1.parse().ok())
            .collect()
    }

    #[track_caller]
    fn await_labels(&self, name: &str, labels: &[u32]) {
        (0..20)
            .find(|_| self.reported_labels(name) == labels)
            .unwrap_or_else(|| panic!("FRR has {name} on {:?}", self.reported_labels(name)));
    }
}

/// With no MPLS in the kernel FRR never brings a path up, so this is as far as an LSP gets.
const GOING_UP: &str = "the router has the path, and has not yet brought it up";

/// Waits until FRR has a reservation's path, and gives its signalling.
#[track_caller]
fn taken(daemon: &Daemon, name: &str) -> Value {
    let signaling = || daemon.json(&format!("show {name}"))["signaling"].clone();
    eventually(&format!("FRR has {name}"), || signaling()["problem"] == GOING_UP);
    signaling()
}

/// The timeout is long, or an LSP that does not come up would be moved.
fn daemon_at(port: u16, config: &str) -> Daemon {
    start(
        &router::topology(TRIANGLE),
        &format!("colors = '500-599'\ntimeout = '10m'\n{config}"),
        &format!("127.0.0.2:{port}"),
    )
}

fn await_session(daemon: &Daemon) {
    eventually("FRR has connected", || daemon.json("routers")[0]["state"] == "up");
}

#[test]
#[ignore = "needs FRR, tcpdump and tshark"]
fn reservations_are_policies_that_move_end_and_outlast_a_restart_of_either_side() {
    let port = free_port("127.0.0.2");
    let (capture, mut daemon, frr) = (Capture::start(port), daemon_at(port, ""), Frr::start(port, "", ""));
    let names = ["one", "two"].map(|name| {
        daemon.json(&format!("request A B --bandwidth 4G --name {name}"));
        taken(&daemon, name)["lsp_name"].as_str().unwrap().to_owned()
    });
    let both = [(500, names[0].clone()), (501, names[1].clone())];
    assert_eq!(frr.policies(), both);
    capture.await_labels(&names[0], &[112]);

    daemon.json("link down A-B");
    taken(&daemon, "two");
    names.iter().for_each(|name| capture.await_labels(name, &[113, 132]));
    daemon.json("resize one --bandwidth 5G");
    taken(&daemon, "one");

    daemon.restart();
    await_session(&daemon);
    daemon.json("link up A-B");
    daemon.json("reoptimize one");
    taken(&daemon, "one");
    capture.await_labels(&names[0], &[112]);
    assert_eq!(frr.policies(), both);

    drop(frr);
    let frr = Frr::start(port, "", "");
    eventually("FRR has both again", || frr.policies() == both);
    daemon.json("renew one --duration 1s");
    eventually("one has expired", || frr.policies() == both[1..]);
    let settled = json!({ "installed": 0, "pending": 1, "failed": 0, "removing": 0, "held": 0 });
    eventually("all is confirmed", || daemon.json("routers")[0]["lsps"] == settled);
    assert_eq!(daemon.json("routers")[0]["errors"], 0);
}

#[test]
#[ignore = "needs FRR, tcpdump and tshark"]
fn dynamic_paths_are_answered_and_booked_once_across_a_restart_of_either_side() {
    let dynamic = |color: u32| {
        format!(
            "policy color {color} endpoint 127.0.1.2\nname own{color}\nbinding-sid 111{color}\ncandidate-path preference 1 name path dynamic\n\
                 bandwidth 500000000 required\nmetric bound te 50 required\nexit\nexit\n"
        )
    };
    let (port, policies) = (free_port("127.0.0.2"), dynamic(1) + &dynamic(2));
    let (capture, mut daemon, frr) =
        (Capture::start(port), daemon_at(port, ""), Frr::start(port, &policies, ""));
    let await_bookings = |daemon: &Daemon, nodes: Value| {
        await_session(daemon);
        let brief = |lsp: &Value| {
            json!([lsp["origin"], lsp["bandwidth_bps"], lsp["nodes"], lsp["signaling"]["problem"]])
        };
        let wanted = vec![json!(["delegated", 4_000_000_000u64, nodes, GOING_UP]); 2];
        eventually("each is booked once", || {
            daemon.json("list").as_array().unwrap().iter().map(brief).eq(wanted.clone())
        });
    };
    await_bookings(&daemon, json!(["A", "B"]));
    capture.await_labels("own1-path", &[112]);
    assert_eq!(daemon.json("show own2-path --owner router:A")["signaling"]["binding_sid"], 1_112);

    daemon.restart();
    await_bookings(&daemon, json!(["A", "B"]));
    daemon.json("link down A-B");
    await_bookings(&daemon, json!(["A", "C", "B"]));
    capture.await_labels("own2-path", &[113, 132]);

    drop(frr);
    eventually("FRR is gone", || daemon.json("routers")[0]["state"] == "down");
    let frr = Frr::start(port, &policies, "");
    await_bookings(&daemon, json!(["A", "C", "B"]));
    // It reports them some seconds after it has asked again. Only then can they move.
    daemon.json("link up A-B");
    daemon.json("link drain A-C");
    await_bookings(&daemon, json!(["A", "B"]));
    capture.await_labels("own1-path", &[112]);

    frr.configure("segment-routing\ntraffic-eng\nno policy color 1 endpoint 127.0.1.2");
    eventually("one is freed", || daemon.json("links A-B")[0]["reserved_bps"] == 4_000_000_000u64);
    assert_eq!(frr.policies(), [(2, "own2".to_owned())]);
}

#[test]
#[ignore = "needs FRR, tcpdump and tshark"]
fn an_objective_that_frr_states_only_in_its_request_stays_with_the_lsp() {
    let policy = "policy color 1 endpoint 127.0.1.2\nname wide\ncandidate-path preference 1 name path dynamic\n\
                  bandwidth 1000000 required\nobjective-function mbp required\nexit\nexit\n";
    let port = free_port("127.0.0.2");
    let topology = router::topology("A-B:1G A-C:9G C-B:9G A-D:5G D-B:5G");
    let (capture, daemon) =
        (Capture::start(port), start(&topology, "node_nais = true", &format!("127.0.0.2:{port}")));
    let _frr = Frr::start(port, policy, "");
    eventually("FRR has delegated it", || daemon.json("list")[0]["origin"] == "delegated");
    capture.await_labels("wide-path", &[113, 132]);
    daemon.json("link down A-C");
    capture.await_labels("wide-path", &[114, 142]);
}

#[test]
#[ignore = "needs FRR"]
fn tcp_md5_lets_in_only_a_router_with_the_key() {
    let (port, keys) = (free_port("127.0.0.2"), Site::new());
    keys.write("key", "open-sesame\n");
    let daemon = daemon_at(
        port,
        &format!(
            "md5_key_file = {:?}\n[[pcep.routers]]\nnode = 'A'\naddress = '127.0.1.1'",
            keys.path("key")
        ),
    );
    let unsigned =
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
            let socket = tokio::net::TcpSocket::new_v4().unwrap();
            socket.bind(([127, 0, 1, 1], 0).into()).unwrap();
            tokio::time::timeout(
                std::time::Duration::from_secs(2),
                socket.connect(([127, 0, 0, 2], port).into()),
            )
            .await
            .is_ok()
        });
    assert!(!unsigned, "the kernel answered a SYN with no signature");
    let _frr = Frr::start(port, "", "tcp-md5-auth open-sesame");
    await_session(&daemon);
    assert!(!daemon.site.read("log").contains("sesame"));
}
