//! Four routers with an agent each, and a daemon in the root namespace that reaches each by a link of its own.
//!
//! ```text
//!                             +- B -+
//! source (10.1.0.2, fd01::2) -A  |  D- sink (10.2.0.2, fd02::2)
//!                             +- C -+
//! ```
//!
//! Router N, counting A as 1, has 10.0.MN.N on its link with M. A's route to the sink is a black hole, so a packet that
//! arrives there has taken an LSP.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::forwarding::shell::{sh, until};
use crate::harness::{Daemon, Program, Ran, Site};

pub const ROUTERS: [char; 4] = ['A', 'B', 'C', 'D'];
/// With their metrics and adjacency SIDs. The link from B to C has an MTU of 1400.
const LINKS: [(char, char, u32, &str); 5] =
    [('A', 'B', 1, ""), ('B', 'D', 1, ""), ('A', 'C', 2, ""), ('C', 'D', 2, "15034"), ('B', 'C', 9, "15023")];
const DAEMON: &str = "10.9.0.1:50051";
/// Where a user with no rights can reach the binary, wherever it was built.
const BINARY: &str = "/run/mpls-crm";

pub struct Routers {
    pub daemon: Daemon,
    agents: BTreeMap<char, Program>,
    /// What [`Self::kernel`] gave for A before it had an agent.
    pub untouched: String,
}

fn number(router: char) -> u32 {
    u32::from(router) - u32::from('@')
}

fn address(router: char, neighbour: char) -> String {
    format!("10.0.{}{}.{}", number(router.min(neighbour)), number(router.max(neighbour)), number(router))
}

/// Runs commands of `ip` in a namespace.
pub fn ip(namespace: impl std::fmt::Display, lines: &str) {
    sh(&format!("ip -n {namespace} -batch - <<END\n{lines}\nEND"));
}

fn connect_namespaces() {
    sh("for name in A B C D source sink; do ip netns add $name; done; ip netns attach root $$");
    let mut lines = BTreeMap::<String, String>::new();
    let mut cable = |ends: [(String, String); 2], mtu: u32| {
        let [(one, _), (other, _)] = &ends;
        *lines.entry(one.min(other).clone()).or_default() += &format!(
            "link add to{} mtu {mtu} type veth peer name to{} mtu {mtu} netns {}\n",
            one.max(other),
            one.min(other),
            one.max(other)
        );
        for ((near, address), far) in ends.iter().zip([other, one]) {
            *lines.entry(near.clone()).or_default() +=
                &format!("address add {address}/24 dev to{far}\nlink set to{far} up\n");
        }
    };
    for (one, other, ..) in LINKS {
        let mtu = if (one, other) == ('B', 'C') { 1_400 } else { 1_500 };
        cable([(one.into(), address(one, other)), (other.into(), address(other, one))], mtu);
    }
    for (router, host, network) in [('A', "source", "10.1.0"), ('D', "sink", "10.2.0")] {
        cable([(router.into(), format!("{network}.1")), (host.into(), format!("{network}.2"))], 1_500);
    }
    for router in ROUTERS {
        let network = format!("10.9.{}", number(router));
        cable([(router.into(), format!("{network}.2")), ("root".into(), format!("{network}.1"))], 1_500);
    }
    let mut add = |namespace: &str, more: String| *lines.get_mut(namespace).unwrap() += &more;
    for router in ROUTERS {
        add(&router.to_string(), format!("route add 10.9.0.1 via 10.9.{}.1\n", number(router)));
        let settings = "ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1 net.ipv6.conf.default.accept_dad=0";
        sh(&format!("ip netns exec {router} sysctl -qw net.{settings}"));
    }
    for (router, host, site) in [("A", "source", 1), ("D", "sink", 2)] {
        add(router, format!("address add fd0{site}::1/64 dev to{host} nodad\n"));
        let routes = format!("route add default via 10.{site}.0.1\nroute add ::/0 via fd0{site}::1\n");
        add(host, format!("address add fd0{site}::2/64 dev to{router} nodad\n{routes}"));
    }
    add("A", "route add blackhole 10.2.0.0/24\nroute add 10.3.0.0/24 via 10.0.12.2\n".into());
    add("root", "address add 10.9.0.1/32 dev lo\n".into());
    lines.iter().for_each(|(namespace, lines)| ip(namespace, &format!("link set lo up\n{lines}")));
}

impl Routers {
    pub fn start() -> Self {
        sh(&format!("touch {BINARY}; mount --bind '{}' {BINARY}", env!("CARGO_BIN_EXE_mpls-crm")));
        connect_namespaces();
        let row = |(one, other, metric, sid)| {
            format!("{one},{other},1G,{metric},{},{},{sid}\n", address(one, other), address(other, one))
        };
        let site = Site::new();
        let head = "from,to,capacity,metric,local_address,remote_address,adjacency_sid\n".to_owned();
        site.write("net.csv", head + &LINKS.map(row).concat());
        let arguments = format!("--topology net.csv --cost metric --listen {DAEMON} --allow-unauthenticated");
        let mut routers = Self {
            daemon: Daemon::serve(site, &arguments),
            agents: BTreeMap::new(),
            untouched: Self::kernel('A'),
        };
        ROUTERS.into_iter().for_each(|router| routers.start_agent(router));
        routers.await_agents();
        routers
    }

    fn agent_command(router: char, arguments: &str) -> Command {
        let (mut command, name) = (Command::new("ip"), router.to_string());
        // With no privilege but the one that its systemd unit gives it.
        let user = "setpriv --reuid=65534 --regid=65534 --clear-groups --inh-caps=+net_admin --ambient-caps=+net_admin";
        command.args(["netns", "exec", &name]).args(user.split(' ')).arg(BINARY);
        command.args(["agent", "--node", &name, "--server", DAEMON]).args(arguments.split_whitespace());
        command.stdin(Stdio::null());
        command
    }

    /// For `--dry-run` and `--remove`.
    pub fn run_agent(router: char, arguments: &str) -> Ran {
        Ran::of(&mut Self::agent_command(router, arguments))
    }

    /// Kills the one that runs. The slack is long, since an emulated machine stalls.
    pub fn start_agent(&mut self, router: char) {
        self.kill_agent(router);
        let log = File::create(format!("/run/agent-{router}")).unwrap();
        let child = Self::agent_command(router, "--slack 1s").stderr(log).spawn().unwrap();
        self.agents.insert(router, Program(child));
    }

    pub fn kill_agent(&mut self, router: char) {
        self.agents.remove(&router);
    }

    pub fn log(router: char) -> String {
        fs::read_to_string(format!("/run/agent-{router}")).unwrap()
    }

    pub fn await_agents(&self) {
        let count_up = |text: &str| {
            text.lines()
                .filter(|line| line.starts_with("crm_router_session_up") && line.ends_with(" 1"))
                .count()
        };
        let look = || (count_up(&self.daemon.get("/metrics")), ROUTERS.map(Self::log));
        until("every agent is in step", look, |(count, _)| *count == ROUTERS.len());
    }

    /// Books an LSP from A to D, and waits until it is enforced.
    pub fn book(&self, name: &str, terms: &str) {
        self.daemon.json(&format!("request A D --name {name} {terms}"));
        self.await_enforced(name, |_| true);
    }

    /// Waits until the page would show it as enforced, and as wanted. Gives what it shows.
    #[track_caller]
    pub fn await_enforced(&self, name: &str, is_wanted: impl Fn(&Value) -> bool) -> Value {
        let look = || {
            let response = self.daemon.get(&format!("/api/reservation?name={name}"));
            serde_json::from_str::<Value>(response.split_once("\r\n\r\n").unwrap().1).unwrap()
        };
        until("it is enforced", look, |lsp| lsp["enforcement"]["state"] == "enforced" && is_wanted(lsp))
    }

    pub fn release_all(&self) {
        for lsp in self.daemon.json("list").as_array().unwrap() {
            self.daemon.json(&format!("release {}", lsp["name"].as_str().unwrap()));
        }
    }

    /// What iproute2 shows of a router's qdiscs, policers, rules and labelled routes.
    pub fn kernel(router: char) -> String {
        sh(&format!(
            "tc -n {router} qdisc; tc -n {router} actions list action police; ip -n {router} rule; ip -n {router} -6 rule\n\
             ip -n {router} route show table all | grep -e 'proto 213' || true"
        ))
    }
}
