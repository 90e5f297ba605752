//! Real FRR routers in a triangle, each in a network namespace that exists only for the test.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

use super::{Program, await_link, await_session, link, session};
use crate::harness::{Daemon, Ran, Site, column, eventually};

/// The daemon of an IGP, the commands that print its database, and its configuration. In the last, `#` stands for the
/// router's number and `@` for its neighbour's.
struct Igp {
    daemon: &'static str,
    show: &'static str,
    /// The command that lists the neighbours, and the word for one that is adjacent.
    neighbors: [&'static str; 2],
    router: &'static str,
    loopback: &'static str,
    interface: &'static str,
}

const OSPF: Igp = Igp {
    daemon: "ospfd",
    show: "'-c', 'show ip ospf mpls-te database json', '-c', 'show ip ospf database router json'",
    neighbors: ["show ip ospf neighbor", "Full"],
    router: "router ospf\nospf router-id 10.255.0.#\ncapability opaque\nrouter-info area",
    loopback: "ip ospf area 0\nip ospf passive",
    interface: "ip ospf area 0\nip ospf network point-to-point\nip ospf hello-interval 1\nip ospf cost 3#@",
};

const ISIS: Igp = Igp {
    daemon: "isisd",
    show: "'-c', 'show isis mpls-te database json'",
    neighbors: ["show isis neighbor", " Up "],
    router: "router isis 1\nlsp-gen-interval 1\nspf-interval 1\nis-type level-2-only\nnet 49.0000.0000.0000.000#.00",
    loopback: "ip router isis 1\nisis passive",
    interface: "ip router isis 1\nisis network point-to-point\nisis hello-interval 1\nisis hello-multiplier 40\nisis metric 3#@",
};

const TRAFFIC_ENGINEERING: &str = "mpls-te on\nmpls-te router-address 10.255.0.#\nsegment-routing on\n\
    segment-routing global-block 2#000 2#999 local-block 15#00 15#99\nsegment-routing node-msd 8\n\
    segment-routing prefix 10.255.0.#/32 index #";
const LINK_PARAMETERS: &str =
    "link-params\nenable\nmetric 7\nmax-bw 1.25e9\nmax-rsv-bw 1.25e9\ndelay 1000\nexit-link-params";

struct Router {
    number: u8,
    /// FRR's name for the set of its daemons.
    name: String,
    daemons: Vec<Program>,
    /// A process that does nothing but hold the namespaces.
    holder: Program,
}

impl Router {
    fn new(number: u8) -> Self {
        let holder = Program::start(Command::new("unshare").args(["--net", "--uts", "sleep", "600"]));
        let pid = holder.0.id();
        eventually("the namespace exists", || {
            fs::read_to_string(format!("/proc/{pid}/comm")).unwrap() == "sleep\n"
        });
        let router = Self { number, name: format!("crm-igp-{pid}"), daemons: Vec::new(), holder };
        router.run(&format!("install -d -o frr -g frr {}", router.directory().display()));
        router.run(&format!(
            "hostname r{number}; ip link set lo up; ip address add 10.255.0.{number}/32 dev lo"
        ));
        router
    }

    fn directory(&self) -> PathBuf {
        PathBuf::from("/var/run/frr").join(&self.name)
    }

    fn command(&self) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--uts", "--target", &self.holder.0.id().to_string()]);
        command
    }

    fn run(&self, commands: &str) {
        for words in commands.split(';').map(str::split_whitespace) {
            Ran::of(self.command().args(words)).assert_says(0, &[]);
        }
    }

    fn start(&mut self, daemon: &str) {
        let (mut command, socket) = (self.command(), self.directory().join(format!("{daemon}.vty")));
        command.arg(format!("/usr/lib/frr/{daemon}")).args(["-N", &self.name, "-P", "0", "-f", "/dev/null"]);
        self.daemons.push(Program::start(&mut command));
        eventually(&format!("{daemon} runs"), || socket.exists());
    }

    fn vtysh(&self, lines: &str) -> Ran {
        let commands = lines.lines().flat_map(|line| ["-c", line]);
        Ran::of(Command::new("vtysh").args(["-N", &self.name]).args(commands))
    }

    fn configure(&self, lines: &str) {
        self.vtysh(&format!("configure\n{lines}").replace('#', &self.number.to_string())).assert_says(0, &[]);
    }

    fn configure_links(&self, lines: &str) {
        for other in (1..=3).filter(|&other| other != self.number) {
            self.configure(&format!("interface to@\n{lines}").replace('@', &other.to_string()));
        }
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        self.daemons.clear();
        fs::remove_dir_all(self.directory()).unwrap();
    }
}

fn triangle(igp: &Igp) -> [Router; 3] {
    let mut routers = [1, 2, 3].map(Router::new);
    for (a, b) in [(1, 2), (1, 3), (2, 3)] {
        let far = routers[b - 1].holder.0.id();
        routers[a - 1].run(&format!("ip link add to{b} type veth peer name to{a} netns {far}"));
        for (own, other) in [(a, b), (b, a)] {
            routers[own - 1]
                .run(&format!("ip address add 10.0.{a}{b}.{own}/24 dev to{other}; ip link set to{other} up"));
        }
    }
    for router in &mut routers {
        router.start("zebra");
        router.start(igp.daemon);
        router.configure(&format!(
            "{}\n{TRAFFIC_ENGINEERING}\nexit\ninterface lo\n{}",
            igp.router, igp.loopback
        ));
        router.configure_links(igp.interface);
    }
    // isisd advertises only the link parameters that it is given while the link is up.
    for router in &routers {
        eventually("the adjacencies are up", || {
            router.vtysh(igp.neighbors[0]).out.matches(igp.neighbors[1]).count() == 2
        });
        router.configure_links(LINK_PARAMETERS);
    }
    routers
}

/// Whether each of the six directions is up, and has a SID.
fn is_whole(daemon: &Daemon) -> bool {
    let is_usable = |link: &&Value| link["state"] == "up" && link["adjacency_sid"].is_u64();
    daemon.json("links").as_array().unwrap().iter().filter(is_usable).count() == 6
}

/// The daemon reads the first router, and knows the nodes by `names`.
fn follow(igp: &Igp, [one, two, three]: [&str; 3]) -> ([Router; 3], Daemon) {
    let (routers, site) = (triangle(igp), Site::new());
    let command = format!("['vtysh', '-N', '{}', {}]", routers[0].name, igp.show);
    site.write(
        "crm.toml",
        format!(
            "[frr]\ninterval = '500ms'\n[[frr.routers]]\nrouter_id = '10.255.0.1'\ncommand = {command}\n"
        ),
    );
    let daemon = Daemon::serve(site, "--config crm.toml");
    eventually("every link is learned", || is_whole(&daemon));
    eventually("every node SID is learned", || {
        column(&daemon.json("nodes"), "node_sid") == json!([21_001, 22_002, 23_003])
    });
    await_session(&daemon, "10.255.0.1", "up");
    let name = format!("{two}-{three}");
    await_link(&daemon, &name, "delay_seconds", 0.001);
    let before = link(&daemon, &name);
    assert_eq!(
        [&before["capacity_bps"], &before["metric"], &before["igp_metric"]],
        [10_000_000_000u64, 7, 323]
    );
    daemon.json(&format!("request {two} {three} --bandwidth 1G --name lsp"));

    routers[1].run("ip link set to3 down");
    await_link(&daemon, &name, "failed_by", json!(["frr"]));
    eventually("the LSP moves", || daemon.json("show lsp")["nodes"] == json!([two, one, three]));
    daemon.json(&format!("link drain {name}"));
    routers[1].run("ip link set to3 up");
    await_link(&daemon, &name, "state", "drained");
    daemon.json(&format!("link up {name}"));
    eventually("the link has the SID that its router has now", || {
        let show = igp.show.split('\'').nth(3).unwrap();
        let dump = routers[1].vtysh(show).json(0);
        let mut edges = dump["ted"]["edges"].as_array().unwrap().iter();
        let own = edges.find(|edge| edge["edge-attributes"]["local-address"] == "10.0.23.2");
        is_whole(&daemon)
            && own.is_some_and(|edge| {
                edge["segment-routing"][0]["adj-sid"] == link(&daemon, &name)["adjacency_sid"]
            })
    });
    (routers, daemon)
}

#[test]
#[ignore = "needs root and FRR"]
fn ospf_is_followed_through_a_flap_a_maximum_metric_and_the_loss_of_its_daemon() {
    let ([mut one, _two, three], daemon) = follow(&OSPF, ["10.255.0.1", "10.255.0.2", "10.255.0.3"]);
    // OSPF numbers its first adjacencies' SIDs from the start of the block, two for each.
    assert!(link(&daemon, "10.255.0.2-10.255.0.3")["adjacency_sid"].as_u64().unwrap() > 15_203);
    three.configure("router ospf\nmax-metric router-lsa administrative");
    await_link(&daemon, "10.255.0.1-10.255.0.3", "drained_by_igp", true);
    three.configure("router ospf\nno max-metric router-lsa administrative");
    eventually("no link is drained", || is_whole(&daemon));

    one.daemons.pop();
    await_link(&daemon, "10.255.0.1-10.255.0.2", "stale", true);
    assert!(is_whole(&daemon) && session(&daemon, "10.255.0.1")["state"] == "down");
}

#[test]
#[ignore = "needs root and FRR"]
fn isis_is_followed_through_a_flap_and_the_isolation_of_the_router_that_is_read() {
    let ([one, _two, _three], daemon) = follow(&ISIS, ["r1", "r2", "r3"]);
    one.run("ip link set to2 down; ip link set to3 down");
    await_link(&daemon, "r1-r2", "state", "down");
    await_link(&daemon, "r1-r3", "state", "down");
    let far = link(&daemon, "r2-r3");
    assert_eq!((&far["state"], &far["stale"]), (&json!("up"), &json!(true)));
    eventually("the LSP is on the link that is left", || daemon.path("lsp") == "r2r3");
}
