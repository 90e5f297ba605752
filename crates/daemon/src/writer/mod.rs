//! The one thread that owns the ledger. Checking and booking are one step on it, so no two requests can race.
//!
//! - `queue`, `inbox`: the way in, and whose turn it is.
//! - `tasks`, `background`: what is done in a turn.
//! - `planners`: the threads for long searches.
//! - `core`, `desk`, `quota`: what a job works on.
//! - `tenure`: getting the ledger back after a failed commit, or from another daemon.

mod background;
mod core;
mod desk;
mod inbox;
mod planners;
mod queue;
mod quota;
mod tasks;
pub(crate) mod tenure;

use std::sync::Arc;
use std::time::Duration;

use crm_ledger::{Element, Event, LinkState, Reservation, Wait};
use crm_store::{Store, StoreError};
use crm_topology::units::Time;
use tracing::warn;

pub(crate) use self::core::{Answer, Command, Core};
use crate::clock;
use crate::shared::Shared;
use desk::Desk;
use inbox::Batch;
pub(crate) use inbox::Inbox;
pub(crate) use queue::{Queue, Unserved};
pub(crate) use quota::Usage;
pub(crate) use tasks::Effects;

/// A batch closes at this many commands or changes, or after this long.
const BATCH: (usize, Duration) = (1_024, Duration::from_millis(10));
/// A commit to etcd takes several times as long as one to SQLite, whatever its size.
const BATCH_ON_ETCD: (usize, Duration) = (4_096, Duration::from_millis(40));
/// The longest sleep, so that a step of the wall clock is noticed.
const TICK: Duration = Duration::from_secs(1);

/// The most reservations whose going down one batch puts in the log.
const LOGGED_PER_BATCH: usize = 100;

/// What watchers are told.
#[derive(Debug, Clone)]
pub(crate) enum Notice {
    /// With the reservation as it was before, unless it is new.
    Reservation(Event, Option<Arc<Reservation>>),
    State(Element, LinkState),
    Topology,
    /// The ledger was loaded again, and may hold changes that nobody was told of.
    Reloaded,
}

/// A ledger that was loaded from a store, until a commit fails.
pub(crate) struct Writer {
    desk: Desk,
}

impl Writer {
    /// Tells of what loading the core has changed, and opens the queue. The view must show the core already.
    pub(crate) fn new(core: Core, shared: Arc<Shared>) -> Self {
        let mut writer = Self { desk: Desk::new(core, shared) };
        writer.announce(Vec::new(), clock::now());
        writer.desk.shared.queue.close(None);
        writer
    }

    /// Runs until a commit fails, or until it is told to stop, which it hears only after all that was queued before.
    fn serve(&mut self, store: &mut Store, inbox: &mut Inbox) -> Result<(), StoreError> {
        let (mut has_work, mut commands) = (true, 0);
        while !inbox.is_finished() {
            if !has_work {
                let next_timer = (self.desk.core.ledger.next_timer() - clock::now()).into();
                inbox.wait(TICK.min(next_timer).min(self.desk.background.longest_sleep()));
            }
            let now = clock::now();
            let batch = self.run_batch(inbox, commands, now);
            let has_upkeep = self.desk.core.upkeep(now);
            commands = batch.commands;
            if let Err(problem) = self.commit(store, commands > 0, now) {
                let (shared, failure) = (&self.desk.shared, Unserved::Store(problem.to_string()));
                *shared.store_error.lock() = Some(problem.to_string());
                shared.queue.close(Some(failure.clone()));
                batch.jobs.into_iter().for_each(|job| job.answer(Err(failure.clone())));
                // A job may be half done, on a ledger that is about to be thrown away.
                inbox.refuse(&failure, Duration::ZERO);
                return Err(problem);
            }
            batch.jobs.into_iter().for_each(|job| job.answer(Ok(())));
            background::begin(&mut self.desk, inbox);
            inbox.resume(&self.desk.core.ledger);
            has_work = has_upkeep || store.has_upkeep() || !self.desk.core.ledger.is_over(Wait::Timers);
        }
        Ok(())
    }

    /// Expires some of what is due, and then runs jobs that are waiting.
    ///
    /// It expires more than the last batch had commands, so that expiry keeps up with any rate of admission.
    fn run_batch(&mut self, inbox: &mut Inbox, last_commands: usize, now: Time) -> Batch {
        let (most, longest) = if self.desk.shared.config.uses_etcd() { BATCH_ON_ETCD } else { BATCH };
        self.desk.core.ledger.advance_some(most + last_commands, now);
        inbox.resume(&self.desk.core.ledger);
        let (started, mut batch) = (clock::stopwatch(), Batch::default());
        let most_events = self.desk.core.ledger.events().len() + most;
        while (inbox.take_turn(&mut self.desk, now, &mut batch) || background::begin(&mut self.desk, inbox))
            && batch.commands < most
            && self.desk.core.ledger.events().len() < most_events
            && started.elapsed() < longest
        {}
        batch
    }

    /// Stores the batch, and then shows it.
    fn commit(&mut self, store: &mut Store, has_answers: bool, now: Time) -> Result<(), StoreError> {
        let (started, Desk { core, shared, .. }) = (clock::stopwatch(), &mut self.desk);
        let mut replaced = Vec::new();
        match store.commit(&core.ledger, &core.site.layout, now) {
            Ok(true) => {
                shared.metrics.commit_duration.record(started.elapsed());
                replaced = shared.view.update(&core.ledger, core.site.layout.edits.len());
            }
            Ok(false) => {
                // A repeated request is confirmed from memory, which is good only if no other daemon has written.
                if has_answers || shared.standing.deposed().is_cancelled() {
                    store.confirm()?;
                }
                // Links may have been numbered anew with no change to what is stored.
                shared.view.update(&core.ledger, core.site.layout.edits.len());
            }
            Err(problem) => {
                shared.metrics.commit_failures.increment(1);
                self.desk.log(false, now);
                return Err(problem);
            }
        }
        self.desk.core.count_effort();
        self.announce(replaced, now);
        Ok(())
    }

    /// Tells of the pending events. `replaced` is what the view had before each.
    fn announce(&mut self, replaced: Vec<Option<Arc<Reservation>>>, now: Time) {
        self.desk.log(true, now);
        let Desk { core, shared, usage, .. } = &mut self.desk;
        core.signal(shared);
        usage.settle(&core.ledger);
        let is_watched = shared.notices.receiver_count() > 0;
        log(core.ledger.events());
        let events = core.ledger.drain_events().inspect(|event| shared.metrics.stored(event));
        let mut replaced = replaced.into_iter();
        let changes = events.map(|event| Notice::Reservation(event, replaced.next().flatten()));
        for notice in core.notices.drain(..).chain(changes).filter(|_| is_watched) {
            let _ = shared.notices.send((now, notice));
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
