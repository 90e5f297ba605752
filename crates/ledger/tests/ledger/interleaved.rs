//! Commands, plans from other threads and slices of repairs, in a random order.

use std::collections::{BTreeMap, BTreeSet};

use crm_ledger::{
    Actor, Deferred, Element, Flags, Key, Ledger, LinkState, Plan, Repair, Request, SharedSpare, Stored,
    TopologyChange, Wait, audit,
};
use crm_routing::Traffic;
use crm_topology::units::{Bandwidth, Span};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::promises::check_quotas;
use crate::random::{
    LINKS, NODES, Rng, any_key, any_maintenance, diverse_pair, network, numbered, policy, request, traffic,
};
use crate::{Rig, at, key};

enum Work {
    Reserve(Request),
    Together(Box<[Request; 2]>),
    Renew(Key, Span),
    Resize(Key, Traffic),
    Repair(Repair),
}

struct Pending {
    work: Work,
    plan: Option<Plan>,
    wait: Option<Wait>,
    searches: u32,
}

struct Run {
    rig: Rig,
    link_seeds: Vec<u64>,
    pending: Vec<Pending>,
    /// What a store that hears only the events has.
    told: BTreeMap<Key, Stored>,
    /// The kinds of deferral that have come up.
    seen: BTreeSet<String>,
}

impl Run {
    fn start(&mut self, work: Work) {
        self.pending.push(Pending { work, plan: None, wait: None, searches: 0 });
    }

    fn start_any(&mut self, rng: &mut Rng) {
        let (ledger, now, target) = (&mut self.rig.ledger, self.rig.now, any_key(rng));
        let work = match rng.random_range(0..100) {
            53..55 => {
                let Ok(repair) = ledger.begin_maintenance(any_maintenance(rng, now), now) else { return };
                Work::Repair(repair)
            }
            50..53 => Work::Together(diverse_pair(rng, &self.rig).into()),
            0..50 => Work::Reserve(request(rng, &self.rig)),
            55..62 => return drop(ledger.release(&target, now)),
            62..68 => Work::Renew(target, Span::from_secs(rng.random_range(1..90))),
            68..76 => Work::Resize(target, traffic(rng)),
            76..84 => {
                let outage =
                    ledger.network().outages().keys().next().filter(|_| rng.random_bool(0.6)).cloned();
                let state = outage.as_ref().map_or(*LinkState::ALL.choose(rng).unwrap(), |_| LinkState::Up);
                let element = outage.unwrap_or(Element::Link(numbered(rng, "l", LINKS)));
                let Ok(repair) = ledger.begin_state(element, state, now) else { return };
                Work::Repair(repair)
            }
            84..89 => {
                self.link_seeds[rng.random_range(1..LINKS as usize)] = rng.random();
                let topology = network(&self.link_seeds, rng.random_bool(0.1));
                let change =
                    TopologyChange::new(ledger.network().clone(), topology, ledger.policy()).unwrap();
                Work::Repair(ledger.begin_topology(change, now).unwrap())
            }
            89 => Work::Repair(Repair::reoptimize(ledger.reservations().take(20).cloned())),
            _ => return self.rig.now = now + Span::from_secs(rng.random_range(1..4)),
        };
        self.start(work);
    }

    /// Goes on with one piece of work. A search is run at once, and its plan waits until the work is next chosen.
    fn go_on(&mut self, place: usize) {
        let (ledger, now, flags) =
            (&mut self.rig.ledger, self.rig.now, Flags { dry_run: false, offer: true });
        let Pending { work, plan, wait, searches } = &mut self.pending[place];
        if wait.take_if(|wait| ledger.is_over(*wait)).is_none() && wait.is_some() {
            return;
        }
        let (made, by) = (plan.as_ref(), Actor::Owner);
        let is_done = match work {
            Work::Reserve(request) => ledger.try_reserve(request, flags, by, made, now).map(|_| true),
            Work::Together(set) => ledger.try_reserve_together(&**set, flags, by, made, now).map(|_| true),
            Work::Renew(key, duration) => ledger.try_renew(key, Some(*duration), by, made, now).map(|_| true),
            Work::Resize(key, traffic) => {
                ledger.try_resize(key, *traffic, flags, by, made, now).map(|_| true)
            }
            Work::Repair(repair) => ledger.repair(repair, made, now).map(|()| repair.is_done()),
        };
        match is_done {
            Ok(true) => drop(self.pending.swap_remove(place)),
            Ok(false) => (*plan, *searches) = (None, 0),
            Err(Deferred::Wait(reason)) => {
                self.seen.insert(format!("{reason:?}"));
                *wait = Some(reason);
            }
            Err(Deferred::Search(search)) => {
                self.seen.insert("Search".into());
                (*plan, *searches) = (Some(search.run()), *searches + 1);
                assert!(*searches < 12, "it starves");
            }
        }
    }

    /// What the daemon does with each batch.
    fn keep_up(&mut self) {
        let ledger = &mut self.rig.ledger;
        ledger.advance_some(3, self.rig.now);
        ledger.upkeep();
        let is_repairing = self.pending.iter().any(|pending| matches!(pending.work, Work::Repair(_)));
        let repairs = [ledger.take_repair(), (!is_repairing).then(|| ledger.begin_healing()).flatten()];
        for event in ledger.drain_events() {
            let key = event.reservation.key().clone();
            if event.change.is_end() {
                self.told.remove(&key).unwrap();
            } else {
                self.told.insert(key, (&*event.reservation).into());
            }
        }
        repairs.into_iter().flatten().for_each(|repair| self.start(Work::Repair(repair)));
    }

    /// What holds between any two steps.
    fn check_books(&self) {
        let (ledger, network) = (&self.rig.ledger, self.rig.ledger.network());
        let (mut held, mut spare) =
            (vec![Bandwidth::ZERO; network.topology().link_count()], SharedSpare::default());
        for reservation in ledger.reservations().filter(|reservation| reservation.terms.has_started) {
            spare.count(network, reservation, true, |link, bandwidth, _| held[link.index()] += bandwidth);
        }
        assert_eq!(held, ledger.booked());
        check_quotas(ledger);
        assert_eq!(ledger.reservations().len(), self.told.len());
    }

    /// Lets all work end. The books must then be sound, stored as they are, and such that a restart finds nothing to do.
    fn settle(&mut self, rng: &mut Rng) {
        for step in 0.. {
            assert!(step < 200_000, "the work does not end");
            self.keep_up();
            match self.pending.len() {
                0 if self.rig.ledger.is_over(Wait::Timers) => break,
                0 => {}
                count => self.go_on(rng.random_range(0..count)),
            }
        }
        assert_eq!(audit(&self.rig.ledger), [""; 0]);
        let (ledger, records) = (&self.rig.ledger, self.rig.records());
        let stored =
            records.reservations.iter().map(|stored| (stored.terms.request.key.clone(), stored.clone()));
        assert!(self.told == stored.collect());
        let restarted = self.rig.recovered(ledger.network().topology().clone());
        let changes =
            restarted.events().iter().map(|event| format!("{} {}", event.reservation.key(), event.change));
        assert_eq!(Vec::from_iter(changes), [""; 0]);
    }
}

#[test]
fn the_books_stay_sound_and_nothing_starves_however_slices_and_plans_interleave() {
    let mut seen = BTreeSet::new();
    for seed in 0..40 {
        println!("seed {seed}");
        let rng = &mut Rng::seed_from_u64(seed);
        let (link_seeds, mut policy) = (Vec::from_iter((0..LINKS).map(|_| rng.random())), policy(rng));
        (policy.writer_steps, policy.colors) = (*[1, 40, 150_000].choose(rng).unwrap(), None);
        let rig = Rig { ledger: Ledger::new(network(&link_seeds, false), policy).unwrap(), now: at(0) };
        let mut run = Run { rig, link_seeds, pending: Vec::new(), told: BTreeMap::new(), seen };
        // Small ones, of which a link has too many to settle in one step.
        for number in 0..(seed % 2) * 900 {
            let ends = [(); 2].map(|()| numbered(rng, "n", NODES / 2));
            let mut small = request(rng, &run.rig);
            (small.key, [small.source, small.destination]) = (key(&format!("s{number}")), ends);
            small.sla.traffic = Traffic::Rate(Bandwidth::from_bps(20_000));
            drop(run.rig.ledger.reserve(small, Flags::default(), run.rig.now));
        }
        for step in 0..1_500 {
            if run.pending.len() < 6 && rng.random_bool(0.5) {
                run.start_any(rng);
            } else if !run.pending.is_empty() {
                run.go_on(rng.random_range(0..run.pending.len()));
            }
            run.keep_up();
            run.check_books();
            if step % 100 == 99 {
                run.settle(rng);
            }
        }
        seen = run.seen;
    }
    assert!(["Rebooking", "Search", "Timers"].iter().all(|&kind| seen.contains(kind)), "{seen:?}");
}
