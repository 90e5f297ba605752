//! One run under admission control, over the ledger that the daemon uses.

use crm_ledger::{Denial, Flags, Granted, Ledger, Request};
use crm_routing::Sizer;
use crm_topology::units::Time;
use crm_traffic::decisions::Decision;
use crm_traffic::{Action, Step};

use crate::Sweep;
use crate::min_hops::nominal_bandwidth;
use crate::run::Run;
use crate::tally::{BATCHES, Tally};

pub(crate) type Observer<'a> = Option<&'a mut dyn FnMut(&str, Decision)>;

pub(crate) fn run(
    run: &Run<'_>,
    steps: impl Iterator<Item = Step>,
    mut observer: Observer<'_>,
) -> Vec<Tally> {
    let (sweep, mut sizer) = (run.sweep, Sizer::new(run.policy.routing.sizing));
    let mut ledger =
        Ledger::new(sweep.topology.clone(), run.policy.clone()).expect("the sweep checked the policy");
    let (mut tallies, mut unmeasured) = (vec![Tally::default(); BATCHES], Tally::default());
    let (mut done, mut next_sample) = (0, None);
    for Step { at, action } in steps {
        let (now, batch) = (Time::ZERO + at, run.batch(done));
        let tally = batch.map_or(&mut unmeasured, |batch| &mut tallies[batch]);
        // Sample link loads at fixed intervals. Sampling at arrivals would be biased, since bursts come when the links
        // are fullest.
        while batch.is_some() && *next_sample.get_or_insert(now + run.sample_interval) <= now {
            ledger.advance(next_sample.unwrap_or(now));
            tally.sample(ledger.booked(), &sweep.limits);
            next_sample = next_sample.map(|last| last + run.sample_interval);
        }
        let request = match action {
            Action::Reserve(request) => request,
            Action::Release(key) => {
                // A trace may release a request that was refused, which is no error.
                let _ = ledger.release(&key, now);
                continue;
            }
        };
        let name = request.key.name.clone();
        let answer = reserve(sweep, &mut ledger, &mut sizer, request, now, tally);
        if let Some(observer) = &mut observer {
            observer(&name, decision(&answer));
        }
        done += 1;
        run.count(done);
        if tally.samples == 0.0 && run.batch(done) != batch {
            tally.sample(ledger.booked(), &sweep.limits);
        }
        if done == sweep.requests {
            break;
        }
    }
    tallies
}

/// Puts one request to the ledger, and counts what became of it.
#[inline]
fn reserve(
    sweep: &Sweep,
    ledger: &mut Ledger,
    sizer: &mut Sizer,
    request: Request,
    now: Time,
    tally: &mut Tally,
) -> Result<Granted, Denial> {
    let ends = sweep.topology.find_node(&request.source).zip(sweep.topology.find_node(&request.destination));
    let hops = ends.and_then(|ends| sweep.min_hops.between(ends.into()));
    let size =
        nominal_bandwidth(sizer, &request.sla, hops.map_or(sweep.mean_hops as u32, u32::from)).as_f64();
    let probes = ledger.effort().probes;
    let answer = ledger.reserve(request, Flags::default(), now);
    ledger.drain_events();
    match &answer {
        Ok(granted) => {
            tally.request(size, hops, granted.reservation.working.as_ref().map(|route| &route.totals))
        }
        Err(Denial::Refused(_)) => tally.request(size, hops, None),
        Err(Denial::Fault(_)) => tally.errors += 1,
    }
    tally.probes += (ledger.effort().probes - probes) as f64;
    answer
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
