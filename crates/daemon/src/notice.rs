//! What the writer publishes to watchers after each commit.

use std::sync::Arc;

use crm_ledger::{Element, Event, LinkState, Reservation};
use crm_topology::units::Time;
use tokio::sync::broadcast;

/// How far a watcher may fall behind.
const WATCH_BACKLOG: usize = 32_768;

/// Each notice comes with the time of its commit.
pub(crate) type Notices = broadcast::Sender<(Time, Notice)>;

pub(crate) fn channel() -> Notices {
    broadcast::Sender::new(WATCH_BACKLOG)
}

#[derive(Debug, Clone)]
pub(crate) enum Notice {
    /// With the reservation as it was before, unless it is new.
    Reservation(Event, Option<Arc<Reservation>>),
    State(Element, LinkState),
    Topology,
    /// The ledger was loaded again, and may hold changes that nobody was told of.
    Reloaded,
}
