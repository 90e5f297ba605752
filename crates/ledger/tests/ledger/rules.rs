//! Every way to change a reservation, against every rule.
//!
//! In each cell a command tries to give the LSP `x` 8 Mbit/s on link `l1`, which has 10, while one rule stands in the
//! way. `x` is a burst of 10 kB with a latency bound of 21 ms. It needs 80 kbit / 20 ms = 4 Mbit/s on the link `direct`,
//! and 96 kbit / 12 ms = 8 Mbit/s on the detour `l1`, `l2`, `l3`.

use std::sync::Arc;

use crm_ledger::{ClassModel, Classes, Flags, Key, Ledger, LinkState, Origin, Policy, Request, Signaling};
use crm_routing::{Disjoint, Traffic};
use crm_topology::Topology;
use crm_topology::formats::{ReadOptions, read};
use crm_topology::units::{Bandwidth, Span};

use crate::{Extras, Rig, at, key, name, names, rate};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Rule {
    Room,
    ClassLimit,
    Quota,
    Priority,
    Drain,
    Withheld,
    Loop,
    Diversity,
}

const RULES: [Rule; 7] =
    [Rule::Room, Rule::ClassLimit, Rule::Quota, Rule::Priority, Rule::Drain, Rule::Withheld, Rule::Loop];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Cell {
    /// The rule keeps the LSP off the link.
    Stops,
    /// The LSP has the link already, and takes no more of it at any instant than it has now.
    Keeps,
    /// The ledger moves an LSP with the priority that was granted when it was admitted.
    Granted,
    /// A router is no tenant.
    NoTenant,
    /// The router carries the traffic whatever the ledger says, so the books must show it.
    Carried,
}
use Cell::{Carried, Granted, Keeps, NoTenant, Stops};

type Command = fn(&mut Trial) -> Key;

#[rustfmt::skip]
const TABLE: [(&str, Command, [Cell; 7]); 19] = [
    //                               room     class    quota     priority  drain    withheld loop
    ("request",          request,    [Stops,   Stops,   Stops,    Stops,    Stops,   Stops,   Stops]),
    ("apply, rehearsed", rehearse,   [Stops,   Stops,   Stops,    Stops,    Stops,   Stops,   Stops]),
    ("set of requests",  together,   [Stops,   Stops,   Stops,    Stops,    Stops,   Stops,   Stops]),
    ("move for a peer",  make_way,   [Stops,   Stops,   Stops,    Granted,  Stops,   Stops,   Stops]),
    ("resize",           resize,     [Stops,   Stops,   Stops,    Stops,    Stops,   Stops,   Stops]),
    ("amend",            amend,      [Stops,   Stops,   Stops,    Stops,    Stops,   Stops,   Stops]),
    ("renew",            renew,      [Stops,   Stops,   Keeps,    Stops,    Keeps,   Keeps,   Stops]),
    ("reroute",          reroute,    [Stops,   Stops,   Stops,    Granted,  Stops,   Stops,   Stops]),
    ("victim's reroute", preempt,    [Stops,   Stops,   Stops,    Granted,  Stops,   Stops,   Stops]),
    ("restore",          restore,    [Stops,   Stops,   Stops,    Granted,  Stops,   Stops,   Stops]),
    ("backup",           backup,     [Stops,   Stops,   Stops,    Granted,  Stops,   Stops,   Stops]),
    ("shared backup",    share,      [Stops,   Stops,   Stops,    Granted,  Stops,   Stops,   Stops]),
    ("drain",            drain,      [Stops,   Stops,   Stops,    Granted,  Stops,   Stops,   Stops]),
    ("maintenance",      close,      [Stops,   Stops,   Stops,    Granted,  Stops,   Stops,   Stops]),
    ("reoptimize",       reoptimize, [Stops,   Stops,   Stops,    Granted,  Stops,   Stops,   Stops]),
    ("topology change",  reload,     [Stops,   Stops,   Stops,    Granted,  Stops,   Stops,   Stops]),
    ("recovery",         recover,    [Stops,   Stops,   Stops,    Granted,  Stops,   Stops,   Stops]),
    ("delegation",       delegate,   [Stops,   Stops,   NoTenant, NoTenant, Stops,   Carried, Stops]),
    ("router's report",  report,     [Carried, Carried, NoTenant, NoTenant, Carried, Carried, Stops]),
];

#[test]
fn each_command_keeps_each_rule() {
    for (title, command, cells) in TABLE {
        let takes_the_link = |rule| {
            let mut trial = Trial::new(rule);
            let key = command(&mut trial);
            assert!(trial.is_obstructed, "{title}: the rule was never put in the way");
            trial.has_the_link(&key)
        };
        assert!(takes_the_link(None), "{title}: it fails with no rule in the way");
        for (rule, cell) in RULES.into_iter().zip(cells) {
            assert_eq!(takes_the_link(Some(rule)), cell != Stops, "{title} against {rule:?}");
        }
        // A tenant can name only its own reservations, which a router's LSP is not.
        assert_eq!(
            takes_the_link(Some(Rule::Diversity)),
            cells.contains(&NoTenant),
            "{title} against diversity"
        );
    }
}

struct Trial {
    rig: Rig,
    rule: Option<Rule>,
    /// Of each link of the detour.
    delay: &'static str,
    is_obstructed: bool,
}

impl Trial {
    fn new(rule: Option<Rule>) -> Self {
        let (mut policy, mut classes) = (Policy::default(), Classes::standard());
        classes[0].limit = Some("90%".parse().unwrap());
        policy.classes = Classes::new(ClassModel::default(), classes).unwrap();
        policy.routing.cost = "metric".parse().unwrap();
        let rig = Rig { ledger: Ledger::new(topology("3ms", false), policy).unwrap(), now: at(0) };
        Self { rig, rule, delay: "3ms", is_obstructed: false }
    }

    /// The network with the rule in the way: for a loop, the detour's names lead through A twice.
    fn topology(&self) -> Arc<Topology> {
        topology(self.delay, self.rule == Some(Rule::Loop))
    }

    /// Puts the rule in the way, as of second `from`.
    fn obstruct(&mut self, from: u64) {
        let rival = |line: &str, class| {
            let rival = line.class(class).during(from, 900).priority(0);
            rival.ruled(|rules| rules.path_links = names("l1"))
        };
        let (looped, rig) = (self.topology(), &mut self.rig);
        match self.rule {
            None => {}
            Some(Rule::Room) => drop(rig.admit(rival("rival A C 3M", "BE"))),
            Some(Rule::ClassLimit) => drop(rig.admit(rival("rival A C 2M", "EF"))),
            Some(Rule::Quota) => rig.limit(|limits| limits.quota = "7.9M".parse().ok()),
            Some(Rule::Priority) => rig.limit(|limits| limits.highest_priority = 4),
            Some(Rule::Drain) => {
                rig.run(|ledger, now| ledger.set_link_states(&[(name("l1"), LinkState::Drained)], now))
            }
            Some(Rule::Withheld) => rig.run(|ledger, _| {
                let link = ledger.network().topology().directions("l1").next().unwrap();
                ledger.set_awaiting_removal(link, Bandwidth::ZERO, "3M".parse().unwrap());
            }),
            Some(Rule::Loop) => rig.run(|ledger, now| ledger.set_topology(looped, now)).unwrap(),
            Some(Rule::Diversity) => {
                let is_new = rig.ledger.get(&x()).is_none();
                if is_new {
                    rig.admit("acme/x A E 1k");
                }
                rig.admit(rival("acme/rival A C 1k", "BE").diverse_from("x", Disjoint::Link));
                if is_new {
                    rig.release("acme/x");
                }
            }
        }
        self.is_obstructed = true;
    }

    /// Books `x` on the link `direct`, and puts the rule in the way of the detour, which is cheaper.
    fn begin_on_direct(&mut self, request: Request) {
        self.rig.set_link("l3", LinkState::Drained);
        assert!(self.rig.admit(request).starts_with("AB"));
        self.obstruct(0);
        self.rig.set_link("l3", LinkState::Up);
    }

    /// Books `x` on a detour that has no delay yet, where it needs 96 kbit / 21 ms.
    fn begin_on_short_detour(&mut self) {
        self.rig.run(|ledger, now| ledger.set_topology(topology("0ms", false), now)).unwrap();
        assert_eq!(self.rig.admit(burst()), "ACDB");
        if self.rule == Some(Rule::Loop) { self.is_obstructed = true } else { self.obstruct(0) }
    }

    fn has_the_link(&self, key: &Key) -> bool {
        let Some(x) = self.rig.ledger.get(key).filter(|x| x.terms.end > at(50)) else { return false };
        let mut routes = x.working.iter().chain(&x.backup);
        routes.any(|route| route.bandwidth.bps() == 8_000_000 && x.links(route).any(|link| &**link == "l1"))
    }
}

fn topology(delay: &str, has_loop: bool) -> Arc<Topology> {
    let detour = if has_loop { ["A,C", "C,A", "A,B"] } else { ["A,C", "C,D", "D,B"] };
    let mut file = "name,from,to,capacity,delay,metric\ndirect,A,B,10M,1ms,1000\n".to_owned();
    file += "spare1,A,E,10M,1ms,1000\nspare2,E,B,10M,1ms,1000\n";
    for (ends, number) in detour.iter().zip(1..) {
        file += &format!("l{number},{ends},10M,{delay},1\n");
    }
    read(file.as_bytes(), &ReadOptions::default()).unwrap().topology.into()
}

fn x() -> Key {
    key("acme/x")
}

/// It keeps off the spare links.
fn burst() -> Request {
    let burst = "acme/x A B 1M".class("EF").priority(3).ruled(|rules| rules.exclude_nodes = names("E"));
    burst.with(|request| {
        let rate = "1M".parse().unwrap();
        request.sla.traffic = Traffic::Bursty { rate, burst_bytes: 10_000, packet_bytes: 1_000 };
        request.sla.bounds.latency = Some(Span::from_millis(21));
    })
}

fn on_the_detour() -> Request {
    burst().ruled(|rules| rules.path_links = names("l1 l2 l3"))
}

fn request(trial: &mut Trial) -> Key {
    trial.obstruct(0);
    drop(trial.rig.reserve(on_the_detour()));
    x()
}

fn rehearse(trial: &mut Trial) -> Key {
    trial.obstruct(0);
    trial.rig.ledger = trial.rig.copy();
    drop(trial.rig.reserve(on_the_detour()));
    x()
}

fn together(trial: &mut Trial) -> Key {
    trial.obstruct(0);
    let set = [on_the_detour(), "other A E 1k".with(|_| {})];
    drop(trial.rig.run(|ledger, now| ledger.reserve_together(&set, Flags::default(), now)));
    x()
}

fn make_way(trial: &mut Trial) -> Key {
    trial.begin_on_direct(burst());
    let peer = "acme/peer A B 1k".diverse_from("x", Disjoint::Link);
    drop(trial.rig.reserve(peer.ruled(|rules| rules.path_links = names("direct"))));
    x()
}

fn resize(trial: &mut Trial) -> Key {
    assert_eq!(trial.rig.admit(burst().with(|small| small.sla.traffic = rate("1M"))), "ACDB");
    trial.obstruct(0);
    drop(trial.rig.run(|ledger, now| ledger.resize(&x(), burst().sla.traffic, Flags::default(), now)));
    x()
}

fn amend(trial: &mut Trial) -> Key {
    trial.begin_on_direct(burst());
    drop(trial.rig.amend("acme/x", |old| old.ruled(|rules| rules.exclude_links = names("direct"))));
    x()
}

fn close(trial: &mut Trial) -> Key {
    trial.begin_on_direct(burst());
    trial.rig.close("direct", 5, 20);
    x()
}

fn renew(trial: &mut Trial) -> Key {
    assert_eq!(trial.rig.admit(burst().lasting(10)), "ACDB");
    trial.obstruct(10);
    drop(trial.rig.run(|ledger, now| ledger.renew(&x(), Some(Span::from_secs(100)), now)));
    x()
}

fn reroute(trial: &mut Trial) -> Key {
    trial.begin_on_direct(burst());
    trial.rig.set_link("direct", LinkState::Down);
    x()
}

fn preempt(trial: &mut Trial) -> Key {
    trial.begin_on_direct(burst());
    trial.rig.admit("stronger A B 10M".priority(0).ruled(|rules| rules.path_links = names("direct")));
    x()
}

fn restore(trial: &mut Trial) -> Key {
    trial.begin_on_direct(burst());
    ["l3", "direct"].iter().for_each(|link| drop(trial.rig.set_link(link, LinkState::Down)));
    assert_eq!(trial.rig.path("acme/x"), "down");
    trial.rig.set_link("l3", LinkState::Up);
    x()
}

fn backup(trial: &mut Trial) -> Key {
    lose_backup(trial, burst())
}

fn share(trial: &mut Trial) -> Key {
    lose_backup(trial, burst().ruled(|rules| rules.shared_backup = true))
}

fn lose_backup(trial: &mut Trial, request: Request) -> Key {
    trial.begin_on_direct(
        request.ruled(|rules| (rules.exclude_nodes, rules.protection) = (vec![], Some(Disjoint::Link))),
    );
    trial.rig.set_link("spare1", LinkState::Down);
    x()
}

fn drain(trial: &mut Trial) -> Key {
    trial.begin_on_direct(burst());
    trial.rig.set_link("direct", LinkState::Drained);
    x()
}

fn reoptimize(trial: &mut Trial) -> Key {
    trial.begin_on_direct(burst());
    trial.rig.run(|ledger, now| ledger.reoptimize(&x(), now)).unwrap();
    x()
}

fn reload(trial: &mut Trial) -> Key {
    trial.begin_on_short_detour();
    let topology = trial.topology();
    trial.rig.run(|ledger, now| ledger.set_topology(topology, now)).unwrap();
    x()
}

fn recover(trial: &mut Trial) -> Key {
    trial.begin_on_short_detour();
    trial.rig.restart(trial.topology());
    x()
}

fn delegate(trial: &mut Trial) -> Key {
    adopt(trial, Origin::Delegated)
}

fn report(trial: &mut Trial) -> Key {
    adopt(trial, Origin::Reported)
}

fn adopt(trial: &mut Trial, origin: Origin) -> Key {
    trial.obstruct(0);
    let request = "router:A/x A B 8M".class("EF").with(|request| request.origin = origin);
    let (key, topology) = (request.key.clone(), trial.rig.ledger.network().topology().clone());
    let path = topology.walk("A", ["l1", "l2", "l3"], "B").unwrap();
    trial.rig.run(|ledger, now| ledger.adopt(request, Ok(path), Signaling::default(), now)).unwrap();
    key
}
