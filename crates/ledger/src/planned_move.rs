//! A move that was worked out beforehand.

use std::sync::Arc;

use crate::Reservation;

/// A reservation's change of routes, with no change of its terms.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Move {
    /// As it was booked when the move was planned.
    pub before: Arc<Reservation>,
    /// On its new routes.
    pub after: Arc<Reservation>,
}

impl Move {
    /// From its fields.
    pub fn new(before: Arc<Reservation>, after: Arc<Reservation>) -> Self {
        Self { before, after }
    }
}

/// Why a planned move was not made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum NotMoved {
    /// The reservation or the topology has changed since the plan was made.
    Outdated,
    /// The new routes lack room or break a rule, as things stand.
    Blocked,
    /// The new routes have the room once routers confirm that other LSPs have left.
    AwaitingRemoval,
}
