//! How a command is to be answered, and its answer if it succeeds.

use std::sync::Arc;

use crate::Reservation;

/// How a request or a resize is to be answered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Flags {
    /// Answer as usual, and change nothing.
    pub dry_run: bool,
    /// With a refusal, look for a counter-offer.
    pub offer: bool,
}

/// A command that succeeded.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Granted {
    /// As it now is, or would be.
    pub reservation: Arc<Reservation>,
    /// Whether the same request had been admitted before.
    pub is_repeat: bool,
    /// Those that had to make room, as they were.
    pub preempted: Vec<Arc<Reservation>>,
}
