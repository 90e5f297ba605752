//! A daemon on the lab's network, and assertions on where the packets of its reservations go.

use std::net::Ipv4Addr;
use std::thread;

use serde_json::{Value, json};

use super::capture::{Arrival, Captures};
use super::network::{self, PCE_ADDRESS, router_id};
use super::shell::until;
use crate::harness::{Daemon, Site};

const LIVE_TOPOLOGY: &str = "[[frr.routers]]\nrouter_id = '10.255.0.1'\n\
    command = ['vtysh', '-N', 'A', '-c', 'show ip ospf mpls-te database json', '-c', 'show ip ospf database router json']\n";

/// How the daemon knows the network.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Topology {
    /// It follows A's TE database.
    Live,
    /// From a dump of that database, so it hears of no failure but from A's reports.
    Dump,
}

/// The label that a packet should have on one link.
#[derive(Debug, Clone, Copy)]
pub enum Label {
    /// The adjacency SID that the first router now has for its link to the second.
    Adjacency(char, char),
    /// The node SID of the second router, as the first reads it.
    Node(char, char),
}

/// A reservation, and the address whose traffic A steers into it.
pub struct Flow {
    pub name: &'static str,
    pub destination: Ipv4Addr,
}

pub struct Lab<'a> {
    pub daemon: Daemon,
    pub captures: &'a mut Captures,
}

impl<'a> Lab<'a> {
    /// Starts a daemon with empty books, and waits for A's session.
    pub fn start(topology: Topology, captures: &'a mut Captures) -> Self {
        let (site, database) = (Site::new(), network::await_convergence());
        let source = match topology {
            Topology::Live => LIVE_TOPOLOGY,
            Topology::Dump => "topology = 'ted.json'\n",
        };
        site.write("ted.json", database);
        site.write("crm.toml", format!("cost = 'metric'\n{source}[pcep]\nlisten = '{PCE_ADDRESS}:4189'\n"));
        let arguments = format!("--config crm.toml --listen {PCE_ADDRESS}:0 --allow-unauthenticated");
        let lab = Self { daemon: Daemon::serve(site, &arguments), captures };
        lab.await_session();
        lab.await_links();
        lab
    }

    /// Waits until the daemon has every link up, with its SID.
    fn await_links(&self) {
        let is_ready = |link: &&Value| link["state"] == "up" && link["adjacency_sid"].is_number();
        let is_whole = |links: &Value| {
            links.as_array().unwrap().iter().filter(is_ready).count() == 2 * network::LINKS.len()
        };
        until("the daemon knows every link", || self.daemon.json("links"), is_whole);
    }

    pub fn await_session(&self) {
        let is_up = |session: &Value| session["protocol"] == "pcep" && session["state"] == "up";
        until(
            "A has a session",
            || self.daemon.json("routers"),
            |all| all.as_array().unwrap().iter().any(is_up),
        );
    }

    /// What the daemon calls the link between two routers.
    pub fn link_name(&self, from: char, to: char) -> String {
        let links = self.daemon.json("links");
        let joins = |link: &&Value| link["from"] == router_id(from) && link["to"] == router_id(to);
        links.as_array().unwrap().iter().find(joins).unwrap()["name"].as_str().unwrap().to_owned()
    }

    /// Books 10M from A to a router behind which the sink is, and steers an address of its own into it.
    pub fn book(&mut self, name: &'static str, exit: char, options: &str) -> Flow {
        let ends = ['A', exit].map(router_id).join(" ");
        let answer = self.daemon.json(&format!("request {ends} --bandwidth 10M --name {name} {options}"));
        let destination = self.captures.new_destination(exit);
        let color = &answer["signaling"]["color"];
        network::configure('A', &format!("ip route {destination}/32 {} color {color}", router_id(exit)));
        Flow { name, destination }
    }

    /// Waits until the reservation is booked along these routers, and in this signalling state. Gives it.
    #[track_caller]
    pub fn await_state(&self, flow: &Flow, routers: &str, state: &str) -> Value {
        let nodes = json!(routers.chars().map(router_id).collect::<Vec<_>>());
        until(
            &format!("{} is {state} along {routers}", flow.name),
            || self.daemon.json(&format!("show {}", flow.name)),
            |shown| shown["nodes"] == nodes && shown["signaling"]["state"] == state,
        )
    }

    /// Waits until the reservation is installed along these routers, and a packet takes just their links to the sink.
    /// `stacks` has the labels that the packet must carry on each link between them.
    #[track_caller]
    pub fn expect_path(&mut self, flow: &Flow, routers: &str, stacks: &[&[Label]]) {
        self.await_state(flow, routers, "installed");
        assert_eq!(stacks.len() + 1, routers.len());
        let places: Vec<_> = routers.chars().map(String::from).chain(["sink".to_owned()]).collect();
        let allowed_labels = |label: &Label| match *label {
            Label::Adjacency(router, neighbour) => network::adjacency_labels(router, neighbour),
            Label::Node(reader, node) => vec![network::node_label(reader, node)],
        };
        let stacks = stacks.iter().map(|stack| stack.iter().map(allowed_labels).collect::<Vec<_>>());
        let wanted: Vec<_> =
            places.windows(2).map(|ends| ends.join(">")).zip(stacks.chain([Vec::new()])).collect();
        let has_arrival = |arrivals: &[Arrival], (link, stack): &(String, Vec<Vec<u32>>)| {
            arrivals.iter().any(|arrival| {
                (&arrival.link, arrival.labels.len()) == (link, stack.len())
                    && arrival.labels.iter().zip(stack).all(|(label, allowed)| allowed.contains(label))
            })
        };
        let arrivals = until(
            &format!("packets of {} go {wanted:?}", flow.name),
            || self.captures.probe(flow.destination),
            |arrivals| arrivals.len() == wanted.len() && wanted.iter().all(|hop| has_arrival(arrivals, hop)),
        );
        println!("  {}: {arrivals:?}", flow.name);
    }

    /// Releases every reservation, and waits until A has no policy left.
    pub fn release_all(&self) {
        for reservation in self.daemon.json("list").as_array().unwrap() {
            self.daemon.json(&format!("release {}", reservation["name"].as_str().unwrap()));
        }
        until(
            "A has no policy",
            || network::vtysh('A', "show sr-te policy"),
            |shown| !shown.contains("crm-"),
        );
    }
}

impl Drop for Lab<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            println!("{}\n{}", self.daemon.site.read("log"), self.daemon.run("list").out);
            println!("{}", network::vtysh('A', "show sr-te policy detail\nshow ip route\nshow mpls table"));
        }
    }
}
