//! A batch that has run, on its way to the store and then to readers, watchers and callers.
//!
//! It holds all that those need, and no reference to the ledger. So the next batch can run meanwhile.

use std::sync::Arc;

use crm_ledger::{Change, Event, Network, Reservation};
use crm_topology::units::Time;
use tracing::{debug, warn};

use super::Handles;
use super::job::Job;
use super::runner::Runner;
use super::subscriber::Subscriber;
use crate::access::AuditBatch;
use crate::failure::WriterError;
use crate::notice::Notice;
use crate::readings::Stored;

/// The most "reservation down" warnings that one batch logs.
const LOGGED_PER_BATCH: usize = 100;

pub(super) struct ClosedBatch {
    now: Time,
    jobs: Vec<Box<dyn Job>>,
    events: Vec<Event>,
    renumbered: Vec<[Arc<Reservation>; 2]>,
    notices: Vec<Notice>,
    network: Arc<Network>,
    edits: usize,
    sensed: Stored,
    audit_batch: Option<AuditBatch>,
    subscriber: Option<Arc<dyn Subscriber>>,
}

impl ClosedBatch {
    /// Drains the ledger's events, which the store must have encoded by now.
    pub(super) fn take(runner: &mut Runner, jobs: Vec<Box<dyn Job>>, now: Time) -> Self {
        let audit_batch = runner.take_audit_batch(now);
        runner.recorder.iter_mut().for_each(|recorder| recorder.end_batch(&runner.core.ledger, now));
        runner.authors.clear();
        let core = &mut runner.core;
        core.count_effort();
        Self {
            now,
            jobs,
            renumbered: core.ledger.renumbered().to_vec(),
            events: core.ledger.drain_events().collect(),
            notices: std::mem::take(&mut core.notices),
            network: core.ledger.network().clone(),
            edits: core.layers.layout.edits.len(),
            sensed: Stored {
                sensed: core.layers.layout.sensed.clone(),
                details: core.layers.details.clone(),
                base: core.layers.base.clone(),
            },
            audit_batch,
            subscriber: core.subscriber.clone(),
        }
    }

    /// Applies a stored batch to the read view, and then notifies watchers and answers callers.
    pub(super) fn publish(self, handles: &Handles) {
        let replaced = handles.view.update((&self.network, self.edits), &self.events, &self.renumbered);
        self.announce(replaced, handles);
    }

    /// The same for a batch that the view shows already. `replaced` is what the view had before each event.
    pub(super) fn announce(mut self, replaced: Vec<Option<Arc<Reservation>>>, handles: &Handles) {
        self.audit_batch.iter_mut().for_each(|lines| handles.access.audit.write(lines));
        self.subscriber.iter().for_each(|subscriber| subscriber.committed());
        handles.readings.show(self.sensed);
        log(&self.events);
        self.events.iter().for_each(|event| handles.counters.stored(event));
        if handles.notices.receiver_count() > 0 {
            let mut replaced = replaced.into_iter();
            let changes =
                self.events.into_iter().map(|event| Notice::Reservation(event, replaced.next().flatten()));
            for notice in self.notices.into_iter().chain(changes) {
                let _ = handles.notices.send((self.now, notice));
            }
        }
        self.jobs.into_iter().for_each(|job| job.answer(Ok(())));
    }

    /// Tells the audit log and the callers that the batch may or may not be stored.
    pub(super) fn fail(self, error: &WriterError, handles: &Handles) {
        if let Some(mut lines) = self.audit_batch {
            lines.mark_in_doubt(self.now);
            handles.access.audit.write(&mut lines);
        }
        self.jobs.into_iter().for_each(|job| job.answer(Err(error.clone())));
    }
}

fn log(events: &[Event]) {
    let mut down = 0;
    for Event { change, cause, reservation, .. } in events {
        let (name, cause) = (&*reservation.key().name, cause.map(|cause| cause.name()));
        let trouble = reservation.terms.trouble.as_deref().filter(|_| *change == Change::Down);
        down += usize::from(trouble.is_some());
        match trouble {
            Some(reason) if down <= LOGGED_PER_BATCH => warn!(name, cause, reason, "reservation down"),
            _ => debug!(name, cause, "reservation {change}"),
        }
    }
    if down > LOGGED_PER_BATCH {
        warn!(count = down - LOGGED_PER_BATCH, "more reservations down");
    }
}
