//! The ledger on a virtual clock. The auditor checks the books after every command.
#![cfg(test)]

mod amend;
mod availability;
mod brute_force;
mod calendar;
mod classes;
mod conflicts;
mod constraints;
mod diversity;
mod failures;
mod interleaved;
mod life;
mod optimize;
mod preemption;
mod promises;
mod random;
mod rules;
mod segment_lists;
mod shared_backups;
mod sharing_gain;
mod slices;
mod tenants;
mod whole_paths;

use std::sync::Arc;

use crm_ledger::{
    Amendment, Constraints, Denial, Diversity, Element, Flags, Granted, Key, Ledger, LinkState, Maintenance,
    Policy, Priority, Reason, Records, Request, Restrictions, TenantLimits, Tenants, Waypoint, WhatIf, audit,
};
use crm_routing::{Bounds, Disjoint, Route, Sla, Traffic};
use crm_topology::formats::{ReadOptions, read};
use crm_topology::units::{Span, Time};
use crm_topology::{Name, Topology};

/// From rows of `from,to,capacity,delay,affinities,srlgs`.
fn topology(rows: &str) -> Arc<Topology> {
    let file = format!("from,to,capacity,delay,affinities,srlgs\n{}", rows.replace(' ', "\n"));
    read(file.as_bytes(), &ReadOptions::default()).unwrap().topology.into()
}

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn names(text: &str) -> Vec<Name> {
    text.split(' ').map(name).collect()
}

/// From `name` or `owner/name`.
fn key(text: &str) -> Key {
    match text.split_once('/') {
        Some((owner, own)) => Key { owner: Some(name(owner)), name: name(own) },
        None => name(text).into(),
    }
}

fn at(seconds: u64) -> Time {
    Time::ZERO + Span::from_secs(1_000 + seconds)
}

fn rate(text: &str) -> Traffic {
    Traffic::Rate(text.parse().unwrap())
}

/// From `name from to rate`.
fn request(line: &str) -> Request {
    let words: Vec<&str> = line.split(' ').collect();
    Request::new(
        key(words[0]),
        name(words[1]),
        name(words[2]),
        Sla { traffic: rate(words[3]), bounds: Bounds::default() },
    )
}

trait Extras: Sized {
    fn with(self, change: impl FnOnce(&mut Request)) -> Request;

    fn lasting(self, seconds: u64) -> Request {
        self.with(|request| request.duration = Some(Span::from_secs(seconds)))
    }

    fn during(self, start: u64, end: u64) -> Request {
        self.with(|request| request.start = Some(at(start))).lasting(end - start)
    }

    fn priority(self, level: u32) -> Request {
        self.with(|request| request.priority = Priority::new(Some(level), None).unwrap())
    }

    fn class(self, class: &str) -> Request {
        self.with(|request| request.class = Some(name(class)))
    }

    fn via(self, nodes: &str) -> Request {
        self.ruled(|rules| rules.via = names(nodes).into_iter().map(Waypoint::node).collect())
    }

    fn diverse_from(self, peer: &str, kind: Disjoint) -> Request {
        self.ruled(|rules| rules.diverse_from.push(Diversity::by(name(peer), kind)))
    }

    fn ruled(self, change: impl FnOnce(&mut Constraints)) -> Request {
        self.with(|request| change(Arc::make_mut(request.constraints.get_or_insert_default())))
    }
}

impl Extras for &str {
    fn with(self, change: impl FnOnce(&mut Request)) -> Request {
        request(self).with(change)
    }
}

impl Extras for Request {
    fn with(mut self, change: impl FnOnce(&mut Request)) -> Request {
        change(&mut self);
        self
    }
}

fn amendment(edit: impl Fn(Request) -> Request + Send + Sync + 'static) -> Amendment {
    Amendment::new(move |request| {
        *request = edit(request.clone());
        Ok(())
    })
}

/// It is named after its link.
fn maintenance(link: &str, start: u64, end: u64) -> Maintenance {
    let mut window = Maintenance::new(name(link), at(start), at(end));
    window.links = names(link);
    window
}

struct Rig {
    ledger: Ledger,
    now: Time,
}

impl Rig {
    fn new(rows: &str) -> Self {
        Self::under(rows, Policy::default())
    }

    fn under(rows: &str, policy: Policy) -> Self {
        Self { ledger: Ledger::new(topology(rows), policy).unwrap(), now: at(0) }
    }

    #[track_caller]
    fn run<T>(&mut self, command: impl FnOnce(&mut Ledger, Time) -> T) -> T {
        let answer = command(&mut self.ledger, self.now);
        self.ledger.heal(usize::MAX);
        assert_eq!(audit(&self.ledger), [""; 0]);
        answer
    }

    fn reserve(&mut self, request: impl Extras) -> Result<Granted, Denial> {
        self.run(|ledger, now| {
            ledger.reserve(request.with(|_| {}), Flags { dry_run: false, offer: true }, now)
        })
    }

    /// Books the request, and gives its path.
    #[track_caller]
    fn admit(&mut self, request: impl Extras) -> String {
        let granted = self.reserve(request).unwrap_or_else(|denial| panic!("{denial}"));
        let Key { owner, name } = granted.reservation.key();
        self.path(&owner.as_ref().map_or(name.to_string(), |owner| format!("{owner}/{name}")))
    }

    #[track_caller]
    fn refuse(&mut self, request: impl Extras) -> (Reason, String) {
        match self.reserve(request) {
            Err(Denial::Refused(refusal)) => (refusal.reason, refusal.to_string()),
            other => panic!("not refused: {other:?}"),
        }
    }

    #[track_caller]
    fn fault(&mut self, request: impl Extras) -> String {
        match self.reserve(request) {
            Err(Denial::Fault(fault)) => fault.to_string(),
            other => panic!("no fault: {other:?}"),
        }
    }

    fn release(&mut self, name: &str) {
        self.run(|ledger, now| ledger.release(&key(name), now)).unwrap();
    }

    fn wait_until(&mut self, seconds: u64) {
        self.now = at(seconds);
        self.run(Ledger::advance);
    }

    /// Gives the names of those that could not leave.
    fn set_link(&mut self, link: &str, state: LinkState) -> Vec<String> {
        let stuck = self.run(|ledger, now| ledger.set_state(Element::Link(name(link)), state, now)).unwrap();
        stuck.iter().map(|reservation| reservation.key().name.to_string()).collect()
    }

    fn set_topology(&mut self, rows: &str) {
        self.run(|ledger, now| ledger.set_topology(topology(rows), now)).unwrap();
    }

    fn amend(
        &mut self,
        name: &str,
        edit: impl Fn(Request) -> Request + Send + Sync + 'static,
    ) -> Result<Granted, Denial> {
        let amendment = amendment(edit);
        self.run(|ledger, now| {
            ledger.amend(&key(name), &amendment, Flags { dry_run: false, offer: true }, now)
        })
    }

    fn close(&mut self, link: &str, start: u64, end: u64) {
        self.run(|ledger, now| ledger.add_maintenance(maintenance(link, start, end), now)).unwrap();
    }

    /// The second at which its conflict comes, and what that is.
    fn conflict(&self, name: &str) -> Option<(u64, String)> {
        let conflict = self.ledger.get(&key(name)).unwrap().conflict.as_ref()?;
        Some(((conflict.at - at(0)).nanos() / 1_000_000_000, conflict.reason.clone()))
    }

    /// Gives the tenant `acme` these limits, and no other owner any.
    fn limit(&mut self, change: impl FnOnce(&mut TenantLimits)) {
        let mut limits = TenantLimits::default();
        change(&mut limits);
        self.run(|ledger, _| ledger.set_tenants(&Tenants::from([(name("acme"), limits)]).into()));
    }

    fn records(&self) -> Records {
        let mut records = Records { outages: self.ledger.network().outages().clone(), ..Records::default() };
        let mut cursor = self.ledger.cursor();
        while !self.ledger.walk(
            &mut cursor,
            3,
            |live| records.reservations.push(live.into()),
            |ended| records.ended.push(ended.clone()),
        ) {}
        records
    }

    fn copy(&self) -> Ledger {
        let ledger = &self.ledger;
        let mut copy = Ledger::copy(
            ledger.network().clone(),
            ledger.policy().clone(),
            ledger.reservations().cloned(),
            &ledger.withheld(),
        );
        copy.restore_rehearsal_state(ledger.rehearsal_state());
        copy
    }

    fn what_if(&self) -> WhatIf {
        WhatIf::new(self.copy())
    }

    /// The ledger that a restart would make.
    fn recovered(&self, topology: Arc<Topology>) -> Ledger {
        let (ledger, mut stored) = (&self.ledger, Restrictions::default());
        (stored.of_routers, stored.maintenance) =
            (ledger.router_limits(), ledger.network().maintenance().to_vec());
        let until = self.now + Span::from_secs(10);
        Ledger::recover_within(topology, ledger.policy().clone(), self.records(), (&stored, until), self.now)
            .unwrap()
    }

    fn restart(&mut self, topology: Arc<Topology>) {
        self.ledger = self.recovered(topology);
        self.run(|_, _| {});
    }

    /// The nodes run together, with the backup's after a slash; or `down`.
    fn path(&self, name: &str) -> String {
        let reservation = self.ledger.get(&key(name)).unwrap();
        let nodes = |route: &Route| reservation.nodes(route).map(|node| &**node).collect::<String>();
        let routes: Vec<String> = reservation.working.iter().chain(&reservation.backup).map(nodes).collect();
        if routes.is_empty() { "down".into() } else { routes.join("/") }
    }

    /// What each direction of the link has booked.
    fn booked(&self, link: &str) -> Vec<String> {
        self.ledger
            .network()
            .topology()
            .directions(link)
            .map(|link| self.ledger.booked()[link.index()].to_string())
            .collect()
    }

    /// The events since the last call, as `name change cause`.
    fn events(&mut self) -> Vec<String> {
        let line = |event: crm_ledger::Event| {
            let cause = event.cause.map(|cause| format!(" {cause}")).unwrap_or_default();
            format!("{} {}{cause}", event.reservation.key().name, event.change)
        };
        self.ledger.drain_events().map(line).collect()
    }
}

#[track_caller]
fn assert_says(text: &str, part: &str) {
    assert!(text.contains(part), "expected {part:?} in: {text}");
}
