//! A ledger, its PCE, and routers that it reaches through real bytes.

use std::collections::BTreeMap;
use std::sync::Arc;

use crm_ledger::{
    ColorRecords, Denial, Element, Flags, Key, Ledger, LinkState, Policy, Records, Request, Reservation,
    audit,
};
use crm_routers::pcep::codec::{Kind, Message};
use crm_routers::pcep::{Event, Now, Output, Pce, Session, Settings};
use crm_routing::{Bounds, Cost, Sla, Traffic};
use crm_topology::formats::{ReadOptions, read};
use crm_topology::units::{Span, Time};
use crm_topology::{Name, Topology};

use crate::router::{self, Router, Tunnel, router_id};
use crate::wire;

/// From A to B in one hop, in two, or in three.
pub const LADDER: &str = "A-B:10G A-C:10G C-B:10G A-D:10G D-E:10G E-B:10G";

pub fn name(text: &str) -> Name {
    text.parse().unwrap()
}

/// `trunk`, or `A/trunk` for one of router A's own.
pub fn key(text: &str) -> Key {
    match text.split_once('/') {
        Some((router, own)) => Key { owner: Some(name(&format!("router:{router}"))), name: name(own) },
        None => name(text).into(),
    }
}

pub fn topology(text: &str) -> Arc<Topology> {
    read(text.as_bytes(), &ReadOptions::default()).unwrap().topology.into()
}

/// From `name from to rate`.
pub fn request(line: &str) -> Request {
    let words: Vec<&str> = line.split(' ').collect();
    let sla = Sla { traffic: Traffic::Rate(words[3].parse().unwrap()), bounds: Bounds::default() };
    Request::new(key(words[0]), name(words[1]), name(words[2]), sla)
}

pub struct Rig {
    pub ledger: Ledger,
    pub pce: Pce,
    pub settings: Settings,
    pub identity: &'static str,
    pub now: Now,
    pub routers: BTreeMap<Name, Router>,
    sessions: BTreeMap<Name, Session>,
    /// All that routers were sent, but for Opens and Keepalives.
    pub sent: Vec<Message>,
    /// What the PCE sent, with all that each object has.
    pub sent_in_full: Vec<Message>,
    pub warnings: Vec<String>,
}

impl Rig {
    /// Each node has a router with segment routing, and none has connected.
    pub fn new(rows: &str) -> Self {
        Self::on(topology(&router::topology(rows)))
    }

    pub fn on(topology: Arc<Topology>) -> Self {
        let (mut policy, settings, identity) = (Policy::default(), Settings::default(), "11111111");
        (policy.colors, policy.routing.cost) = (Some(100..=199), Cost::Metric);
        let routers = topology
            .nodes()
            .map(|(_, node)| (node.name.clone(), Router::new(router_id(&node.name), Some(8))))
            .collect();
        let (ledger, now) = (
            Ledger::new(topology, policy).unwrap(),
            Now { wall: Time::ZERO + Span::from_secs(1_000_000), steady: Time::ZERO },
        );
        let pce = Pce::new(settings.clone(), identity, &ledger, now);
        Self {
            ledger,
            pce,
            settings,
            identity,
            now,
            routers,
            sessions: BTreeMap::new(),
            sent: Vec::new(),
            sent_in_full: Vec::new(),
            warnings: Vec::new(),
        }
    }

    pub fn connected(rows: &str) -> Self {
        let mut rig = Self::new(rows);
        rig.connect("A");
        rig
    }

    pub fn router(&mut self, node: &str) -> &mut Router {
        self.routers.get_mut(node).unwrap()
    }

    pub fn tunnels(&self, node: &str) -> Vec<&Tunnel> {
        self.routers[node].tunnels.values().collect()
    }

    pub fn labels(&self, node: &str) -> Vec<Vec<u32>> {
        self.tunnels(node).into_iter().map(Tunnel::labels).collect()
    }

    pub fn connect(&mut self, node: &str) {
        self.sessions.insert(name(node), Session::new(0, self.now.steady));
        self.say(node, &self.routers[node].greeting());
    }

    pub fn disconnect(&mut self, node: &str) {
        self.sessions.remove(node);
        self.pce.lost(&mut self.ledger, &name(node), self.now);
    }

    pub fn say(&mut self, node: &str, messages: &[Message]) {
        self.say_bytes(node, &router::bytes(messages));
    }

    /// Starts a session with a router whose Open has these TLVs, and that has no LSPs.
    pub fn connect_with(&mut self, node: &str, capabilities: &[Vec<u8>]) {
        self.sessions.insert(name(node), Session::new(0, self.now.steady));
        self.say_bytes(node, &wire::open(capabilities));
        self.say(node, &self.routers[node].greeting()[1..]);
    }

    pub fn say_bytes(&mut self, node: &str, bytes: &[u8]) {
        self.deliver(&name(node), bytes);
        self.settle();
    }

    fn deliver(&mut self, node: &Name, bytes: &[u8]) {
        let Some(session) = self.sessions.get_mut(node) else { return };
        session.receive(bytes, self.now.steady);
        let errors = router::messages(&mut session.take_outgoing());
        self.sent.extend(
            errors.into_iter().filter(|message| ![Kind::OPEN, Kind::KEEPALIVE].contains(&message.kind)),
        );
        for event in session.take_events() {
            match event {
                Event::Up(capabilities) => {
                    self.pce.connected_in(session.dialect(), &mut self.ledger, node, capabilities, self.now)
                }
                Event::Input(input) => self.pce.receive(&mut self.ledger, node, input, self.now),
                Event::Trouble(_) => {}
                Event::Closed(why) => panic!("{why}"),
            }
        }
    }

    /// Does as the daemon's writer does, until nothing more is said.
    pub fn settle(&mut self) {
        for _ in 0..200 {
            self.ledger.advance(self.now.wall);
            let has_more = self.ledger.heal(32) | self.pce.work(&mut self.ledger, 2_048, self.now);
            let (outputs, had_events) = (self.pce.take_outputs(), self.ledger.drain_events().count() > 0);
            assert_eq!(audit(&self.ledger), [""; 0]);
            if outputs.is_empty() && !has_more && !had_events {
                return;
            }
            for (node, output) in outputs {
                match output {
                    Output::Send(message) if self.sessions.contains_key(&node) => {
                        let mut bytes = router::bytes(&[message]);
                        let in_full = Message::decode_in_full(&mut &bytes[..]).unwrap().unwrap();
                        let answer = self.router(&node).answer(&in_full);
                        self.sent.append(&mut router::messages(&mut bytes));
                        self.sent_in_full.push(in_full);
                        self.deliver(&node, &router::bytes(answer.as_slice()));
                    }
                    Output::Send(_) => {}
                    Output::Close(text) | Output::Warning(text) => self.warnings.push(text),
                }
            }
        }
        panic!("the PCE and its routers never fall silent: {:#?}", self.sent.last());
    }

    pub fn run<T>(&mut self, command: impl FnOnce(&mut Ledger, Time) -> T) -> T {
        self.pce.follow(&mut self.ledger, self.now);
        let answer = command(&mut self.ledger, self.now.wall);
        self.settle();
        answer
    }

    pub fn reserve(&mut self, request: Request) -> Result<Arc<Reservation>, Denial> {
        self.run(|ledger, now| ledger.reserve(request, Flags::default(), now))
            .map(|granted| granted.reservation)
    }

    #[track_caller]
    pub fn admit(&mut self, line: &str) {
        self.reserve(request(line)).unwrap();
    }

    pub fn release(&mut self, name: &str) {
        self.run(|ledger, now| ledger.release(&key(name), now)).unwrap();
    }

    pub fn set_link(&mut self, link: &str, state: LinkState) {
        self.run(|ledger, now| ledger.set_state(Element::Link(name(link)), state, now)).unwrap();
    }

    pub fn wait(&mut self, seconds: u64) {
        for _ in 0..seconds {
            self.now = Now {
                wall: self.now.wall + Span::from_secs(1),
                steady: self.now.steady + Span::from_secs(1),
            };
            self.settle();
        }
    }

    pub fn records(&self) -> Records {
        let mut records = Records { outages: self.ledger.network().outages().clone(), ..Records::default() };
        records.reservations.extend(self.ledger.reservations().map(|live| (&**live).into()));
        records
    }

    /// A new daemon, to which no router has connected.
    pub fn restart_from(&mut self, records: Records) {
        self.restart_with(records, &ColorRecords::default());
    }

    fn restart_with(&mut self, records: Records, colors: &ColorRecords) {
        let (topology, policy) = (self.ledger.network().topology().clone(), self.ledger.policy().clone());
        self.ledger = Ledger::recover(topology, policy, records, self.now.wall).unwrap();
        self.ledger.recover_colors(colors);
        self.pce = Pce::new(self.settings.clone(), self.identity, &self.ledger, self.now);
        self.ledger.drain_events();
        self.sessions.clear();
        self.settle();
    }

    pub fn restart(&mut self) {
        self.restart_with(self.records(), &self.ledger.color_records().clone());
    }

    /// The nodes of its path run together, or `down`; then its signalling state, and its problem.
    #[track_caller]
    pub fn shown(&self, name: &str) -> String {
        let reservation = self.ledger.get(&key(name)).unwrap();
        let path =
            reservation.working.as_ref().map(|route| reservation.nodes(route).map(|node| &**node).collect());
        let signaling = reservation.terms.signaling.as_ref().unwrap();
        let problem = signaling.problem.as_ref().map(|problem| format!(": {problem}")).unwrap_or_default();
        format!("{} {}{problem}", path.unwrap_or("down".to_owned()), signaling.state)
    }

    /// What the first direction of a link has booked.
    pub fn booked(&self, link: &str) -> String {
        self.ledger.booked()[self.ledger.network().topology().require_link(link).unwrap().index()].to_string()
    }

    /// Whether a new request could have so much of a link.
    pub fn has_room(&mut self, link: &str, rate: &str) -> bool {
        let mut probe = request(&format!("probe {} {} {rate}", &link[..1], &link[2..]));
        probe.sla.bounds.hops = Some(1);
        self.run(|ledger, now| ledger.reserve(probe, Flags { dry_run: true, offer: false }, now)).is_ok()
    }

    /// What was sent since the last call.
    pub fn take_sent(&mut self) -> Vec<Message> {
        std::mem::take(&mut self.sent)
    }
}
