//! A job is one unit of work for the writer thread. This also has the messages that the writer's channel carries.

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
    /// The job's time slice is over, and it has more to do.
    More,
    Wait(Wait),
    /// The job can continue once a planner thread has done this work. If its lane is using a planner already, the work
    /// is dropped, and the job runs again when that planner is free.
    Offload(LongWork),
}

/// The time that a job has on the writer.
#[derive(Clone, Copy)]
pub(super) struct Slice {
    pub(super) now: Time,
    pub(super) until: Instant,
    /// Whether the daemon is stopping, in which case work that a restart would resume is left undone.
    pub(super) is_stopping: bool,
}

pub(super) trait Job: Send {
    /// Runs the job for one time slice. When the job is done, this gives the number of commands in it.
    fn run(&mut self, runner: &mut Runner, slice: Slice) -> Step<usize>;

    /// Answers the job's caller: after the commit, or with an error if the job could not run.
    fn answer(self: Box<Self>, commit: Result<(), WriterError>);
}

/// A queue of jobs. Lanes are served round-robin, and each uses at most one planner thread at a time. The number is
/// that of a client's account.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Lane {
    /// Reports from routers, BGP-LS and SNMP.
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
    /// An ID that no job has yet.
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
