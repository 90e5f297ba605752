//! One run under admission control, over the ledger that the daemon uses.

use crm_ledger::{Cause, Change, Denial, Element, Event, Flags, Granted, Ledger, LinkState, Request};
use crm_routing::Sizer;
use crm_topology::units::Time;
use crm_traffic::FailureSchedule;
use crm_traffic::decisions::Decision;
use crm_traffic::trace::{Entry, Operation};

use crate::min_hops::nominal_bandwidth;
use crate::run::Run;
use crate::tally::{BATCHES, Tally};

pub(crate) type Observer<'a> = Option<&'a mut dyn FnMut(&str, Decision)>;

struct Replay<'a, 'o> {
    run: &'a Run<'a>,
    ledger: Ledger,
    sizer: Sizer,
    observer: Observer<'o>,
    /// The batches, and then one for what is not measured.
    tallies: Vec<Tally>,
    /// How many requests have been decided.
    done: u64,
    next_sample: Option<Time>,
    /// Whether a failure or a preemption can leave an LSP down, for the daemon to bring back when there is room.
    heals: bool,
}

pub(crate) fn run(run: &Run<'_>, entries: impl Iterator<Item = Entry>, observer: Observer<'_>) -> Vec<Tally> {
    let sweep = run.sweep;
    let mut failures =
        FailureSchedule::new(&sweep.experiment.failures, &sweep.topology, run.policy.routing.seed)
            .expect("the sweep checked the failures");
    let mut replay = Replay {
        run,
        ledger: Ledger::new(sweep.topology.clone(), run.policy.clone())
            .expect("the sweep checked the policy"),
        sizer: Sizer::new(run.policy.routing.sizing),
        observer,
        tallies: vec![Tally::default(); BATCHES + 1],
        done: 0,
        next_sample: None,
        heals: sweep.has_failures || sweep.trace.is_some(),
    };
    for entry in entries {
        // What a trace has after its last request, such as a failure, is still replayed.
        if replay.done == sweep.requests && matches!(entry.operation, Operation::Reserve(_)) {
            break;
        }
        while let Some(change) = failures.next_until(entry.at) {
            replay.apply(change);
        }
        replay.apply(entry);
    }
    replay.tallies.truncate(BATCHES);
    replay.tallies
}

impl Replay<'_, '_> {
    #[inline]
    fn apply(&mut self, Entry { at, operation }: Entry) {
        let now = Time::ZERO + at;
        if self.run.policy.routing.repack_rate.is_some() {
            self.repack_until(now);
        }
        self.sample_until(now);
        if self.heals {
            self.advance(now);
        }
        // A trace may release, renew or resize a request that this scheme has refused, which is no error.
        match operation {
            Operation::Reserve(request) => self.request(request, now),
            Operation::Existing(request) => drop(self.ledger.reserve(request, Flags::default(), now)),
            Operation::Release(key) => drop(self.ledger.release(&key, now)),
            Operation::Renew(key, duration) => drop(self.ledger.renew(&key, duration, now)),
            Operation::Resize(key, traffic) => drop(self.ledger.resize(&key, traffic, Flags::default(), now)),
            Operation::SetState(element, state) => self.set_state(element, state, now),
            _ => unreachable!("the simulator knows every operation of a trace"),
        }
        self.ledger.drain_events();
    }

    fn advance(&mut self, now: Time) {
        self.ledger.advance(now);
        if self.heals {
            self.ledger.heal(usize::MAX);
        }
    }

    /// Runs the rounds of repacking that the daemon would have run by then, each at its own instant.
    fn repack_until(&mut self, now: Time) {
        let next =
            |ledger: &Ledger| Some(ledger.next_repack().min(ledger.next_timer())).filter(|&at| at <= now);
        while let Some(at) = next(&self.ledger) {
            self.sample_until(at);
            self.advance(at);
            self.tallies[self.run.batch(self.done).unwrap_or(BATCHES)].moves +=
                f64::from(self.ledger.repack(at));
            self.ledger.drain_events();
        }
    }

    /// Link loads are sampled at fixed intervals. Sampling at arrivals would be biased, since bursts come when the links
    /// are fullest.
    #[inline]
    fn sample_until(&mut self, now: Time) {
        let (Some(batch), interval) = (self.run.batch(self.done), self.run.sample_interval) else { return };
        let mut next = self.next_sample.unwrap_or(now + interval);
        while next <= now {
            self.advance(next);
            self.tallies[batch].sample(self.ledger.booked(), &self.run.sweep.limits);
            next = next + interval;
        }
        self.next_sample = Some(next);
    }

    /// Puts one request to the ledger, and counts what became of it.
    #[inline]
    fn request(&mut self, request: Request, now: Time) {
        let (sweep, batch) = (self.run.sweep, self.run.batch(self.done));
        let ends =
            sweep.topology.find_node(&request.source).zip(sweep.topology.find_node(&request.destination));
        let hops = ends.and_then(|ends| sweep.min_hops.between(ends.into()));
        let nominal_hops = hops.map_or(sweep.mean_hops as u32, u32::from);
        let size = nominal_bandwidth(&mut self.sizer, &request.sla, nominal_hops).as_f64();
        let (name, probes) = (request.key.name.clone(), self.ledger.effort().probes);
        let answer = self.ledger.reserve(request, Flags::default(), now);
        let tally = &mut self.tallies[batch.unwrap_or(BATCHES)];
        match &answer {
            Ok(granted) => {
                tally.request(size, hops, granted.reservation.working.as_ref().map(|route| &route.totals))
            }
            Err(Denial::Refused(_)) => tally.request(size, hops, None),
            Err(Denial::Fault(_)) => tally.errors += 1,
        }
        tally.probes += (self.ledger.effort().probes - probes) as f64;
        if let Some(observer) = &mut self.observer {
            observer(&name, decision(&answer));
        }
        self.done += 1;
        self.run.count(self.done);
        if tally.samples == 0.0 && self.run.batch(self.done) != batch {
            tally.sample(self.ledger.booked(), &sweep.limits);
        }
    }

    fn set_state(&mut self, element: Element, state: LinkState, now: Time) {
        let is_failure =
            state == LinkState::Down && self.ledger.network().outages().get(&element) != Some(&state);
        self.ledger.drain_events();
        self.ledger.set_state(element, state, now).expect("the sweep checked the names");
        let batch = self.run.batch(self.done.min(self.run.sweep.requests - 1));
        let Some(tally) = batch.filter(|_| is_failure).map(|batch| &mut self.tallies[batch]) else { return };
        tally.failures += 1;
        for event in Event::condensed(self.ledger.events()) {
            if event.cause == Some(Cause::Failure) && event.change != Change::BackupChanged {
                tally.lsps_hit += 1;
                tally.lsps_down += u64::from(event.reservation.working.is_none());
            }
        }
    }
}

fn decision(answer: &Result<Granted, Denial>) -> Decision {
    match answer {
        Ok(Granted { reservation, .. }) => Decision::Admitted {
            bandwidth_bps: reservation.bandwidth().bps(),
            links: reservation
                .working
                .iter()
                .flat_map(|route| reservation.links(route))
                .map(String::from)
                .collect(),
        },
        Err(Denial::Refused(refusal)) => Decision::Refused(refusal.reason),
        Err(Denial::Fault(_)) => Decision::Error,
    }
}
