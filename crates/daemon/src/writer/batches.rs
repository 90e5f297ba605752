//! The writer's loop: run a batch of jobs, commit it, publish what it did, and answer.

use std::sync::Arc;
use std::time::Duration;

use crm_ledger::{Event, Reservation, Wait};
use crm_store::{Store, StoreError};
use crm_topology::units::Time;
use tracing::warn;

use super::runner::Runner;
use super::scheduler::{Batch, Scheduler};
use super::{Core, Handles, background};
use crate::clock;
use crate::failure::WriterError;
use crate::notice::Notice;

/// A batch closes at this many commands or changes, or after this long.
const BATCH: (usize, Duration) = (1_024, Duration::from_millis(10));
/// A commit to etcd takes several times as long as one to SQLite, whatever its size.
const BATCH_ON_ETCD: (usize, Duration) = (4_096, Duration::from_millis(40));
/// The longest sleep, so that a step of the wall clock is noticed.
const TICK: Duration = Duration::from_secs(1);

/// The most reservations whose going down one batch puts in the log.
const LOGGED_PER_BATCH: usize = 100;

/// A ledger that was loaded from a store, until a commit fails.
pub(super) struct Writer {
    pub(super) runner: Runner,
}

impl Writer {
    /// Tells of what loading the core has changed, and opens the queue. The view must show the core already.
    pub(super) fn new(core: Core, handles: Arc<Handles>, scheduler: &Scheduler) -> Self {
        let mut writer = Self { runner: Runner::new(core, handles) };
        writer.announce(Vec::new(), clock::now());
        scheduler.set_rejection(None);
        writer
    }

    /// Runs until a commit fails, or until it is told to stop, which it hears only after all that was queued before.
    pub(super) fn serve(&mut self, store: &mut Store, scheduler: &mut Scheduler) -> Result<(), StoreError> {
        let (mut has_work, mut commands) = (true, 0);
        while !scheduler.is_finished() {
            if !has_work {
                let next_timer = (self.runner.core.ledger.next_timer() - clock::now()).into();
                scheduler.wait(TICK.min(next_timer).min(self.runner.background.longest_sleep()));
            }
            let now = clock::now();
            let batch = self.run_batch(scheduler, commands, now);
            let has_upkeep = self.runner.core.upkeep(now);
            commands = batch.commands;
            if let Err(problem) = self.commit(store, commands > 0, now) {
                let (handles, failure) = (&self.runner.handles, WriterError::Store(problem.to_string()));
                *handles.status.store_error.lock() = Some(problem.to_string());
                scheduler.set_rejection(Some(failure.clone()));
                batch.jobs.into_iter().for_each(|job| job.answer(Err(failure.clone())));
                // A job may be half done, on a ledger that is about to be thrown away.
                scheduler.refuse(&failure, Duration::ZERO);
                return Err(problem);
            }
            batch.jobs.into_iter().for_each(|job| job.answer(Ok(())));
            background::begin(&mut self.runner, scheduler);
            scheduler.resume(&self.runner.core.ledger);
            has_work = has_upkeep || store.has_upkeep() || !self.runner.core.ledger.is_over(Wait::Timers);
        }
        Ok(())
    }

    /// Expires some of what is due, and then runs jobs that are waiting.
    ///
    /// It expires more than the last batch had commands, so that expiry keeps up with any rate of admission.
    fn run_batch(&mut self, scheduler: &mut Scheduler, last_commands: usize, now: Time) -> Batch {
        let (most, longest) = if self.runner.handles.config.uses_etcd() { BATCH_ON_ETCD } else { BATCH };
        self.runner.core.ledger.advance_some(most + last_commands, now);
        scheduler.resume(&self.runner.core.ledger);
        let (started, mut batch) = (clock::stopwatch(), Batch::default());
        let most_events = self.runner.core.ledger.events().len() + most;
        while (scheduler.take_turn(&mut self.runner, now, &mut batch)
            || background::begin(&mut self.runner, scheduler))
            && batch.commands < most
            && self.runner.core.ledger.events().len() < most_events
            && started.elapsed() < longest
        {}
        batch
    }

    /// Stores the batch, and then shows it.
    fn commit(&mut self, store: &mut Store, has_answers: bool, now: Time) -> Result<(), StoreError> {
        let (started, Runner { core, handles, .. }) = (clock::stopwatch(), &mut self.runner);
        let mut replaced = Vec::new();
        match store.commit(&core.ledger, &core.layers.layout, now) {
            Ok(true) => {
                handles.counters.commit_duration.record(started.elapsed());
                replaced = handles.view.update(&core.ledger, core.layers.layout.edits.len());
            }
            Ok(false) => {
                // A repeated request is confirmed from memory, which is good only if no other daemon has written.
                if has_answers || handles.status.leadership.lead_lost_token().is_cancelled() {
                    store.confirm()?;
                }
                // Links may have been numbered anew with no change to what is stored.
                handles.view.update(&core.ledger, core.layers.layout.edits.len());
            }
            Err(problem) => {
                handles.counters.commit_failures.increment(1);
                self.runner.log(false, now);
                return Err(problem);
            }
        }
        self.runner.core.count_effort();
        self.announce(replaced, now);
        Ok(())
    }

    /// Tells of the pending events. `replaced` is what the view had before each.
    fn announce(&mut self, replaced: Vec<Option<Arc<Reservation>>>, now: Time) {
        self.runner.log(true, now);
        let Runner { core, handles, usage, .. } = &mut self.runner;
        core.subscriber.iter().for_each(|subscriber| subscriber.committed());
        handles.readings.show(&core.layers);
        usage.settle(&core.ledger);
        let is_watched = handles.notices.receiver_count() > 0;
        log(core.ledger.events());
        let events = core.ledger.drain_events().inspect(|event| handles.counters.stored(event));
        let mut replaced = replaced.into_iter();
        let changes = events.map(|event| Notice::Reservation(event, replaced.next().flatten()));
        for notice in core.notices.drain(..).chain(changes).filter(|_| is_watched) {
            let _ = handles.notices.send((now, notice));
        }
    }
}

fn log(events: &[Event]) {
    let mut down = 0;
    for Event { change, cause, reservation, .. } in events {
        let (name, cause) = (&*reservation.key().name, cause.map(|cause| cause.name()));
        let trouble = reservation.terms.trouble.as_deref().filter(|_| *change == crm_ledger::Change::Down);
        down += usize::from(trouble.is_some());
        match trouble {
            Some(reason) if down <= LOGGED_PER_BATCH => warn!(name, cause, reason, "reservation down"),
            _ => tracing::debug!(name, cause, "reservation {change}"),
        }
    }
    if down > LOGGED_PER_BATCH {
        warn!(count = down - LOGGED_PER_BATCH, "more reservations down");
    }
}
