//! Mistakes in a command.

use crm_topology::units::Span;

use crate::{Key, OverLimit};

/// A command that is wrong, whatever the links have free.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// A bad value.
    #[error("{field}: {problem}")]
    Invalid {
        /// The field that holds it.
        field: &'static str,
        /// What is wrong.
        problem: String,
    },
    /// No such reservation.
    #[error("there is no reservation {0}")]
    NotFound(Key),
    /// The reservation has just ended.
    #[error("the reservation {key} has {}", if *has_expired { "expired" } else { "been released" })]
    Ended {
        /// Which one.
        key: Key,
        /// Whether it expired; otherwise it was released.
        has_expired: bool,
    },
    /// The very request of a reservation that has just ended.
    #[error(
        "the reservation {0} has just ended, so this counts as a late retry; use a new name, or wait {1:.0}"
    )]
    LateRetry(Key, Span),
    /// The name is taken by another request.
    #[error("the reservation {key} exists, and differs in {field}; amend it, release it, or use a new name")]
    Conflict {
        /// The name.
        key: Key,
        /// The first field that differs.
        field: &'static str,
    },
    /// There are as many reservations as the policy allows.
    #[error("{0}, or release some")]
    Full(String),
    /// The reservation has been changed since the caller read it.
    #[error("the reservation {key} is at revision {present}, not {expected}; read it again")]
    StaleRevision {
        /// Which one.
        key: Key,
        /// The revision that the caller gave.
        expected: u64,
        /// The one that it has.
        present: u64,
    },
    /// The owner may not have it.
    #[error(transparent)]
    OverLimit(#[from] OverLimit),
    /// The caller has no right to the terms that an amendment would leave.
    #[error("{0}")]
    Forbidden(String),
}

impl Fault {
    /// A bad value in `field`.
    pub fn invalid(field: &'static str, problem: impl ToString) -> Self {
        Self::Invalid { field, problem: problem.to_string() }
    }
}
