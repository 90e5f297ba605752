//! The latest rates and refusals. They are kept in memory, and begin afresh with the daemon.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crm_ledger::{Key, Reason, Refusal};
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::Handles;
use super::{Nothing, Problem, reservations, seconds};
use crate::access::Caller;
use crate::clock;
use crate::recent_decisions::{MAX_REFUSALS, RecentDecisions, push_capped};

const MAX_SAMPLES: usize = 120;
const SAMPLE_TIME: Duration = Duration::from_secs(1);

/// The answers to new requests in about one second.
struct Sample {
    span: Duration,
    admitted: u64,
    refused: [u64; Reason::ALL.len()],
}

#[derive(Default)]
struct History {
    last_sample: Option<Instant>,
    samples: VecDeque<Sample>,
    /// In words, so that none keeps an old topology alive.
    refusals: VecDeque<(Key, Value)>,
    last_id: u64,
}

#[derive(Default)]
pub(super) struct Activity {
    history: Mutex<History>,
}

impl Activity {
    /// Takes a sample if one is due.
    pub(super) fn sample(&self, recent: &RecentDecisions) {
        let (mut history, now) = (self.history.lock(), clock::stopwatch());
        let span = now - *history.last_sample.get_or_insert(now);
        if span >= SAMPLE_TIME {
            let (admitted, refused) = recent.take_counts();
            push_capped(&mut history.samples, Sample { span, admitted, refused }, MAX_SAMPLES);
            history.last_sample = Some(now);
            history.add_refusals(recent);
        }
    }

    /// The samples, the oldest first, and the reasons for the refusals in them.
    pub(super) fn rates(&self) -> Value {
        let history = self.history.lock();
        let samples = || history.samples.iter();
        let reasons = Reason::ALL.iter().filter_map(|&reason| {
            let count: u64 = samples().map(|sample| sample.refused[reason as usize]).sum();
            (count > 0).then_some((reason.name(), count))
        });
        json!({
            "seconds": samples().map(|sample| sample.span.as_millis() as f64 / 1e3).collect::<Value>(),
            "admitted": samples().map(|sample| sample.admitted).collect::<Value>(),
            "refused": samples().map(|sample| sample.refused.iter().sum::<u64>()).collect::<Value>(),
            "reasons": reasons.collect::<Value>(),
        })
    }
}

impl History {
    fn add_refusals(&mut self, recent: &RecentDecisions) {
        for (at, operation, refusal) in recent.take_refusals() {
            self.last_id += 1;
            let mut words = describe(&refusal);
            (words["id"], words["at"]) = (self.last_id.into(), seconds(at).into());
            words["operation"] = operation.name().into();
            push_capped(&mut self.refusals, (refusal.request.key, words), MAX_REFUSALS);
        }
    }
}

pub(super) fn describe(refusal: &Refusal) -> Value {
    let offer = refusal.offer;
    json!({
        "request": reservations::asked(&refusal.request, refusal.request.sla),
        "reason": refusal.reason.name(),
        "message": refusal.to_string(),
        "link": refusal.link().map(|name| &**name),
        "offer": {
            "bandwidth_bps": offer.bandwidth.map(|most| most.bps()),
            "calls": offer.calls,
            "latency": offer.latency.map(|least| least.as_secs_f64()),
        },
    })
}

/// The newest first.
pub(super) fn refusals(handles: &Handles, caller: &Caller, _: Nothing) -> Result<Value, Problem> {
    let mut history = handles.page.activity.history.lock();
    history.add_refusals(&handles.counters.recent);
    let visible = history.refusals.iter().rev().filter(|(key, _)| caller.may_see(key));
    Ok(visible.map(|(_, words)| words.clone()).collect())
}
