//! The writer's end of the queue. Clients take turns, so one that sends much, or sends slow work, delays only itself.
//!
//! A lane is one client's queue of calls or of streams. A job that must wait, for a planner or for the ledger, is set
//! aside so that the rest of its lane can go on.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use crm_ledger::{Ledger, Wait};
use crm_topology::units::Time;
use foldhash::HashMap;
use parking_lot::RwLock;

use super::job::{Job, Lane, Message, SequenceId, Slice, Step};
use super::planners::Planners;
use super::runner::Runner;
use crate::clock;
use crate::failure::WriterError;

const TURN: Duration = Duration::from_millis(1);

/// Jobs that have run, and wait for their commit.
#[derive(Default)]
pub(super) struct Batch {
    pub(super) jobs: Vec<Box<dyn Job>>,
    pub(super) commands: usize,
    /// The events of those jobs, and of jobs that are not yet done.
    pub(super) changes: usize,
    pub(super) turns: usize,
    pub(super) time: Duration,
}

impl Batch {
    pub(super) fn has_begun(&self) -> bool {
        self.turns > 0
    }
}

/// The answer that the queue gives at once, while the writer can store nothing.
pub(super) type Rejection = Arc<RwLock<Option<WriterError>>>;

type Jobs = VecDeque<(SequenceId, Box<dyn Job>)>;

pub(crate) struct Scheduler {
    receiver: Receiver<Message>,
    rejection: Rejection,
    ready: HashMap<Lane, Jobs>,
    /// Each lane that has jobs ready, the next first.
    turns: VecDeque<Lane>,
    /// The jobs that cannot go on yet, each with the later jobs of its stream.
    set_aside: HashMap<SequenceId, (Lane, Jobs)>,
    /// The sequences in `set_aside` that wait for the ledger, and what each waits for.
    waits: Vec<(Wait, SequenceId)>,
    planners: Planners,
    must_stop: bool,
}

impl Scheduler {
    pub(super) fn new(receiver: Receiver<Message>, rejection: Rejection, planners: Planners) -> Self {
        let (ready, turns, set_aside, waits) = Default::default();
        Self { receiver, rejection, ready, turns, set_aside, waits, planners, must_stop: false }
    }

    /// Makes the queue fail new work with this error at once. None makes it accept work again.
    pub(super) fn set_rejection(&self, answer: Option<WriterError>) {
        *self.rejection.write() = answer;
    }

    /// Whether a stop has come, and all that came before it is done.
    pub(super) fn is_finished(&self) -> bool {
        self.must_stop && self.turns.is_empty() && self.set_aside.is_empty()
    }

    pub(super) fn has_ready_jobs(&mut self) -> bool {
        self.receive();
        !self.turns.is_empty()
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.must_stop
    }

    /// Sleeps for up to this long, if there is nothing to do.
    pub(super) fn wait(&mut self, most: Duration) {
        if self.turns.is_empty()
            && !self.is_finished()
            && let Ok(message) = self.receiver.recv_timeout(most)
        {
            self.sort(message);
        }
    }

    pub(super) fn push(&mut self, lane: Lane, sequence: SequenceId, job: Box<dyn Job>) {
        match self.set_aside.get_mut(&sequence) {
            Some((_, earlier)) => earlier.push_back((sequence, job)),
            None => self.ready_in(lane).push_back((sequence, job)),
        }
    }

    /// Takes back the jobs whose wait is over, and the next of each lane whose planner is free.
    pub(super) fn resume(&mut self, ledger: &Ledger) {
        let over: Vec<_> = self.waits.extract_if(.., |(wait, _)| ledger.is_over(*wait)).collect();
        for (_, sequence) in over {
            if let Some((lane, jobs)) = self.set_aside.remove(&sequence) {
                // Appending keeps a stream's order, since its later jobs were set aside with it.
                self.ready_in(lane).extend(jobs);
            }
        }
        self.planners.next_for_idle_lanes().into_iter().for_each(|sequence| self.put_first(sequence));
    }

    /// Gives the next lane its turn. Gives false if no lane has a job that is ready.
    pub(super) fn take_turn(&mut self, runner: &mut Runner, now: Time, batch: &mut Batch) -> bool {
        self.receive();
        let Some(lane) = self.turns.pop_front() else { return false };
        let mut jobs = self.ready.remove(&lane).expect("a lane with a turn has jobs");
        let slice = Slice { now, until: clock::stopwatch() + TURN, is_stopping: self.must_stop };
        let mut unfinished = None;
        while let Some((sequence, mut job)) = jobs.pop_front() {
            match job.run(runner, slice) {
                Step::Done(commands) => {
                    batch.jobs.push(job);
                    batch.commands += commands;
                }
                Step::More if matches!(lane, Lane::Streams(_)) => jobs.push_front((sequence, job)),
                Step::More => unfinished = Some((sequence, job)),
                Step::Wait(wait) => {
                    self.waits.push((wait, sequence));
                    self.put_aside(lane, (sequence, job), &mut jobs);
                }
                Step::Offload(work) => {
                    self.planners.start_or_queue(lane, sequence, work);
                    self.put_aside(lane, (sequence, job), &mut jobs);
                }
            }
            if unfinished.is_some() || clock::stopwatch() >= slice.until {
                break;
            }
        }
        if !jobs.is_empty() || unfinished.is_some() {
            // The lanes and calls that came during this turn go before what is left of it.
            self.ready.insert(lane, jobs);
            self.receive();
            self.ready_in(lane).extend(unfinished);
            self.turns.push_back(lane);
        }
        true
    }

    /// Fails all queued jobs, and any that arrive during `time`, with this error.
    pub(super) fn refuse(&mut self, answer: &WriterError, time: Duration) {
        let started = clock::stopwatch();
        loop {
            self.receive();
            self.waits.clear();
            self.planners.clear_queues();
            let ready = self.turns.drain(..).filter_map(|lane| self.ready.remove(&lane));
            let jobs = self.set_aside.drain().map(|(_, (_, jobs))| jobs).chain(ready).flatten();
            jobs.for_each(|(_, job)| job.answer(Err(answer.clone())));
            match time.checked_sub(started.elapsed()) {
                Some(left) if !self.must_stop => self.wait(left),
                _ => return,
            }
        }
    }

    /// Sets a job aside, with those of `rest` that must follow it.
    fn put_aside(&mut self, lane: Lane, first: (SequenceId, Box<dyn Job>), rest: &mut Jobs) {
        let (sequence, mut jobs) = (first.0, Jobs::from([first]));
        if matches!(lane, Lane::Streams(_)) {
            let (own, others) = rest.drain(..).partition::<Jobs, _>(|(other, _)| *other == sequence);
            jobs.extend(own);
            *rest = others;
        }
        self.set_aside.insert(sequence, (lane, jobs));
    }

    /// Moves a sequence that was set aside to the front of its lane.
    fn put_first(&mut self, sequence: SequenceId) {
        if let Some((lane, jobs)) = self.set_aside.remove(&sequence) {
            let ready = self.ready_in(lane);
            jobs.into_iter().rev().for_each(|job| ready.push_front(job));
        }
    }

    /// The jobs of a lane, to which the caller adds one.
    fn ready_in(&mut self, lane: Lane) -> &mut Jobs {
        self.ready.entry(lane).or_insert_with(|| {
            self.turns.push_back(lane);
            Jobs::new()
        })
    }

    fn receive(&mut self) {
        while let Ok(message) = self.receiver.try_recv() {
            self.sort(message);
        }
    }

    fn sort(&mut self, message: Message) {
        match message {
            Message::Job(.., job) if self.must_stop => job.answer(Err(WriterError::Stopping)),
            Message::Job(lane, sequence, job) => self.push(lane, sequence, job),
            Message::Planned(lane, sequence) => {
                self.put_first(sequence);
                // The next job that waits for this lane's planner runs first, so that one stream cannot monopolise it.
                self.planners.finished(lane).into_iter().for_each(|next| self.put_first(next));
            }
            Message::Stop => self.must_stop = true,
        }
    }
}
