//! A piece of work for the writer, and the messages in which it gets there.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use crm_ledger::Wait;
use crm_topology::units::Time;

use super::runner::Runner;
use crate::failure::WriterError;

/// Work for a planner thread.
pub(super) type LongWork = Box<dyn FnOnce() + Send>;

/// How a job's turn has ended.
pub(super) enum Step<T> {
    Done(T),
    /// Its time is up.
    More,
    Wait(Wait),
    /// It can go on once a planner has done this. If its lane has a planner at work already, this is dropped, and the
    /// job runs again when that planner is free.
    Offload(LongWork),
}

/// The time that a job has on the writer.
#[derive(Clone, Copy)]
pub(super) struct Slice {
    pub(super) now: Time,
    pub(super) until: Instant,
    /// Whether the daemon is stopping, so that work which a restart takes up again is to be left.
    pub(super) is_stopping: bool,
}

pub(super) trait Job: Send {
    /// Once it is done, gives how many commands it was.
    fn run(&mut self, runner: &mut Runner, slice: Slice) -> Step<usize>;

    /// Comes after the commit, or in place of the run.
    fn answer(self: Box<Self>, commit: Result<(), WriterError>);
}

/// Lanes take turns, and each has at most one planner at work. The number is that of a client's account.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Lane {
    /// What routers and sensors say.
    Daemon,
    /// Repairs that no command waits for.
    Repairs,
    Calls(u64),
    Streams(u64),
}

/// Identifies jobs that must run in order. Those of one stream share an ID, and every other job has its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct SequenceId(u64);

impl SequenceId {
    /// One that no job has yet.
    pub(crate) fn next() -> Self {
        static LAST: AtomicU64 = AtomicU64::new(0);
        Self(LAST.fetch_add(1, Ordering::Relaxed))
    }
}

pub(super) enum Message {
    Job(Lane, SequenceId, Box<dyn Job>),
    /// A planner has done the work of this sequence's first job.
    Planned(Lane, SequenceId),
    Stop,
}

impl<T> Step<T> {
    pub(super) fn map<U>(self, done: impl FnOnce(T) -> U) -> Step<U> {
        match self {
            Self::Done(output) => Step::Done(done(output)),
            Self::More => Step::More,
            Self::Wait(wait) => Step::Wait(wait),
            Self::Offload(work) => Step::Offload(work),
        }
    }
}
