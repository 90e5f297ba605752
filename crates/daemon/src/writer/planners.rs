//! The threads that run the searches which take too long for the writer.
//!
//! Each lane has one search under way at a time, so a client's slow requests queue behind each other, and at most one
//! snapshot of the books is kept for it.

use std::collections::VecDeque;
use std::sync::mpsc::Sender;

use foldhash::HashMap;

use super::job::{Lane, LongWork, Message, SequenceId};

/// With fewer, one long search would hold up every other.
const MIN_THREADS: usize = 2;
/// How much nicer than the daemon's other threads the planners are, so that a busy machine serves those first.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 5;

#[derive(Default)]
struct LaneQueue {
    is_planning: bool,
    /// The sequences that need a planner next.
    next: VecDeque<SequenceId>,
}

pub(super) struct Planners {
    pool: rayon::ThreadPool,
    to_writer: Sender<Message>,
    lanes: HashMap<Lane, LaneQueue>,
}

impl Planners {
    pub(super) fn new(to_writer: Sender<Message>) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(MIN_THREADS.max(cores - 1))
            .thread_name(|number| format!("planner-{number}"))
            .start_handler(|_| lower_priority());
        Self { pool: pool.build().expect("threads can be started"), to_writer, lanes: HashMap::default() }
    }

    /// Starts the work, and tells the writer when it is done. If the lane's planner is busy, queues the sequence.
    pub(super) fn start_or_queue(&mut self, lane: Lane, sequence: SequenceId, work: LongWork) {
        let queue = self.lanes.entry(lane).or_default();
        if std::mem::replace(&mut queue.is_planning, true) {
            return queue.next.push_back(sequence);
        }
        let to_writer = self.to_writer.clone();
        self.pool.spawn(move || {
            work();
            // A writer that has gone needs no plan.
            let _ = to_writer.send(Message::Planned(lane, sequence));
        });
    }

    /// Notes that the lane's planner is free, and gives the sequence that may have it.
    pub(super) fn finished(&mut self, lane: Lane) -> Option<SequenceId> {
        let queue = self.lanes.get_mut(&lane)?;
        queue.is_planning = false;
        queue.next.pop_front()
    }

    /// The next sequence of each lane whose planner was offered to a job that turned out not to need it.
    pub(super) fn next_for_idle_lanes(&mut self) -> Vec<SequenceId> {
        self.lanes.retain(|_, queue| queue.is_planning || !queue.next.is_empty());
        self.lanes
            .values_mut()
            .filter(|queue| !queue.is_planning)
            .filter_map(|queue| queue.next.pop_front())
            .collect()
    }

    pub(super) fn clear_queues(&mut self) {
        self.lanes.values_mut().for_each(|queue| queue.next.clear());
    }
}

/// Only Linux has a niceness for each thread.
fn lower_priority() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(NICENESS);
}
