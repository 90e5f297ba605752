//! The one thread that owns the ledger. Checking and booking are one step on it, so no two requests can race.
//!
//! - `job`, `queue`, `scheduler`: how work is submitted, and the order in which it runs.
//! - `tasks`, `background`, `topology_editor`, `sensor_reports`: the kinds of job.
//! - `planners`: the threads for long searches.
//! - `core`, `runner`: what a job works on.
//! - `recorder`: the trace of what clients ask, for the simulator.
//! - `history`: the entries of reservations' histories.
//! - `subscriber`: how another part of the daemon follows the ledger.
//! - `batches`, `commit`: the loop that runs jobs, commits them and publishes what they did.
//! - `lifecycle`: loading the ledger again after a failed commit, and elections on etcd.
//! - `replica`: what the thread does on a standby, which is to keep the read view up to date.

mod background;
mod batches;
mod commit;
mod core;
mod history;
mod job;
mod lifecycle;
mod planners;
mod queue;
mod recorder;
mod replica;
mod runner;
mod scheduler;
mod sensor_reports;
mod subscriber;
mod tasks;
mod topology_editor;

use std::sync::Arc;

pub(crate) use self::core::Core;
pub(crate) use self::job::SequenceId;
pub(crate) use self::lifecycle::start;
pub(crate) use self::queue::Queue;
pub(crate) use self::sensor_reports::Observation;
pub(crate) use self::subscriber::Subscriber;
pub(crate) use self::tasks::Effects;
pub(crate) use self::topology_editor::TopologyEditor;
use crate::Config;
use crate::access::Access;
use crate::counters::Counters;
use crate::notice::Notices;
use crate::readings::Readings;
use crate::status::Status;
use crate::trace_file::TraceFile;
use crate::view::View;

/// The shared state that the writer reads or publishes to.
pub(crate) struct Handles {
    pub(crate) config: Arc<Config>,
    /// For its audit log, and the tenants' limits.
    pub(crate) access: Arc<Access>,
    pub(crate) counters: Arc<Counters>,
    pub(crate) notices: Notices,
    pub(crate) readings: Arc<Readings>,
    pub(crate) status: Arc<Status>,
    pub(crate) view: Arc<View>,
    /// None unless a trace is recorded.
    pub(crate) trace_file: Option<Arc<TraceFile>>,
}
