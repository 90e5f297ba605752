//! The writer's loop: run a batch of jobs, and commit it.
//!
//! While jobs are waiting, another thread stores and publishes each batch, and the writer begins the next. No answer
//! of that one leaves before its own commit, which comes later.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crm_ledger::Wait;
use crm_store::{Store, StoreError};
use crm_topology::units::Time;

use super::commit::ClosedBatch;
use super::runner::Runner;
use super::scheduler::{Batch, Scheduler};
use super::{Core, Handles, background, history};
use crate::clock;
use crate::failure::WriterError;

/// A batch closes at this many commands or changes, or after this long.
const BATCH: (usize, Duration) = (1_024, Duration::from_millis(10));
/// A commit to etcd takes several times as long as one to SQLite, whatever its size.
const BATCH_ON_ETCD: (usize, Duration) = (4_096, Duration::from_millis(40));
/// The longest sleep, so that a step of the wall clock is noticed.
const TICK: Duration = Duration::from_secs(1);

/// A ledger that was loaded from a store, until a commit fails.
pub(super) struct Writer {
    pub(super) runner: Runner,
    /// One thread, for the commits that the next batch overlaps.
    committer: Arc<rayon::ThreadPool>,
}

/// The error of a failed commit, and the batch that was in it.
type Unstored = (StoreError, Box<ClosedBatch>);

impl Writer {
    /// Publishes the events of recovery, and lets the queue accept work. The view must show the core already.
    pub(super) fn new(core: Core, handles: Arc<Handles>, scheduler: &Scheduler) -> Self {
        let mut runner = Runner::new(core, handles.clone());
        ClosedBatch::take(&mut runner, Vec::new(), clock::now()).announce(Vec::new(), &handles);
        scheduler.set_rejection(None);
        let committer = rayon::ThreadPoolBuilder::new().num_threads(1).thread_name(|_| "committer".into());
        Self { runner, committer: committer.build().expect("a thread can be started").into() }
    }

    /// Runs until a commit fails, or until it is told to stop, which it hears only after all that was queued before.
    pub(super) fn serve(&mut self, store: &mut Store, scheduler: &mut Scheduler) -> Result<(), StoreError> {
        let (mut has_work, mut last_commands, mut batch) = (true, 0, Batch::default());
        while batch.has_begun() || !scheduler.is_finished() {
            if !has_work && !batch.has_begun() {
                let next_timer = (self.runner.core.ledger.next_timer() - clock::now()).into();
                scheduler.wait(TICK.min(next_timer).min(self.runner.background.longest_sleep()));
            }
            let now = clock::now();
            self.runner.follow_tenants();
            // More may expire than the last batch had commands, so that expiry keeps up with any rate of admission.
            let most_timers = self.limits().0 + last_commands;
            self.runner.core.ledger.advance_some(most_timers, now);
            scheduler.resume(&self.runner.core.ledger);
            self.run_jobs(scheduler, &mut batch, now, || true);
            let has_upkeep = self.runner.core.upkeep(now);
            last_commands = batch.commands;
            if let Err((problem, unstored)) = self.commit(store, scheduler, &mut batch, now) {
                let (handles, error) = (self.runner.handles.clone(), WriterError::Store(problem.to_string()));
                *handles.status.store_error.lock() = Some(problem.to_string());
                scheduler.set_rejection(Some(error.clone()));
                unstored.fail(&error, &handles);
                ClosedBatch::take(&mut self.runner, batch.jobs, now).fail(&error, &handles);
                // A job may be half done, on a ledger that is about to be thrown away.
                scheduler.refuse(&error, Duration::ZERO);
                return Err(problem);
            }
            background::begin(&mut self.runner, scheduler);
            scheduler.resume(&self.runner.core.ledger);
            has_work = has_upkeep || store.has_upkeep() || !self.runner.core.ledger.is_over(Wait::Timers);
        }
        Ok(())
    }

    fn limits(&self) -> (usize, Duration) {
        if self.runner.handles.config.uses_etcd() { BATCH_ON_ETCD } else { BATCH }
    }

    /// Adds the jobs that are waiting to the batch, until it is full or `go_on` says no.
    fn run_jobs(
        &mut self,
        scheduler: &mut Scheduler,
        batch: &mut Batch,
        now: Time,
        go_on: impl Fn() -> bool,
    ) {
        let (most, longest) = self.limits();
        while batch.commands < most && batch.changes < most && batch.time < longest && go_on() {
            let (started, events) = (clock::stopwatch(), self.runner.core.ledger.events().len());
            if !scheduler.take_turn(&mut self.runner, now, batch)
                && !background::begin(&mut self.runner, scheduler)
            {
                break;
            }
            batch.turns += 1;
            batch.changes += self.runner.core.ledger.events().len() - events;
            batch.time += started.elapsed();
        }
    }

    /// Stores the batch and publishes it. Afterwards `batch` is the next one, which may have begun meanwhile.
    fn commit(
        &mut self,
        store: &mut Store,
        scheduler: &mut Scheduler,
        batch: &mut Batch,
        now: Time,
    ) -> Result<(), Unstored> {
        let (started, handles, core) = (clock::stopwatch(), self.runner.handles.clone(), &self.runner.core);
        // With a subscriber, batches do not overlap: its messages about the next batch would leave before that is stored.
        let overlaps = core.subscriber.is_none() && scheduler.has_ready_jobs();
        store.set_igp_details(core.layers.details.clone());
        store.set_topology_file(core.cluster_file.as_ref());
        core.cluster_file.iter().for_each(|file| handles.status.topology_file.set_cluster_topology(file));
        history::record(store, &core.ledger, &self.runner.authors, |key| handles.view.get(key), now);
        let prepared = store.prepare(&core.ledger, &core.layers.layout, now);
        let Batch { jobs, commands, .. } = std::mem::take(batch);
        let closed = ClosedBatch::take(&mut self.runner, jobs, now);
        let conclude = |closed: ClosedBatch, stored| match stored {
            Ok(()) => {
                closed.publish(&handles);
                Ok(())
            }
            Err(problem) => Err((problem, closed.into())),
        };
        let Some(prepared) = prepared else {
            // A repeated request is confirmed from memory, which is good only if no other daemon has written.
            let must_confirm = commands > 0 || handles.status.leadership.lead_lost_token().is_cancelled();
            return conclude(closed, if must_confirm { store.confirm() } else { Ok(()) });
        };
        let write = || {
            let written = prepared.write();
            match written {
                Ok(()) => handles.counters.commit_duration.record(started.elapsed()),
                Err(_) => handles.counters.commit_failures.increment(1),
            }
            conclude(closed, written)
        };
        if !overlaps {
            return write();
        }
        let (mut outcome, is_done) = (Ok(()), AtomicBool::new(false));
        self.committer.clone().in_place_scope(|scope| {
            scope.spawn(|_| {
                outcome = write();
                is_done.store(true, Relaxed);
            });
            self.run_jobs(scheduler, batch, now, || !is_done.load(Relaxed));
        });
        outcome
    }
}
