//! How a command is to be answered, and its answer if it succeeds.

use std::sync::Arc;

use crate::{Reservation, Separation};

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
    /// Those that took another path so that it could have one, as they now are or would be.
    pub moved: Vec<Arc<Reservation>>,
    /// Whether it keeps apart from each of its peers.
    pub separations: Vec<Separation>,
    /// If they were asked for: the reservation as it would be on each of the best routes, the answer's own first.
    pub alternatives: Vec<Reservation>,
}

impl Granted {
    #[inline]
    pub(crate) fn new(reservation: Arc<Reservation>, preempted: Vec<Arc<Reservation>>) -> Self {
        let (moved, separations, alternatives) = Default::default();
        Self { reservation, is_repeat: false, preempted, moved, separations, alternatives }
    }
}
