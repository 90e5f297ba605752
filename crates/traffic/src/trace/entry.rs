//! One row of a trace.

use crm_ledger::{Element, Key, LinkState, Request};
use crm_routing::Traffic;
use crm_topology::units::Span;

use crate::{Action, Step};

/// What a row of a trace does. [`Action`] is the part of this that a load generator sends.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// Asks for an LSP. A start counts from the beginning of the trace.
    Reserve(Request),
    /// Books an LSP that was there before the trace began, and so is not counted as a request.
    Existing(Request),
    /// Gives an LSP up.
    Release(Key),
    /// Makes an LSP end so long from now; with none, it stays until it is released.
    Renew(Key, Option<Span>),
    /// Changes an LSP's traffic.
    Resize(Key, Traffic),
    /// A link or node goes down, is drained or comes up.
    SetState(Element, LinkState),
}

/// An operation and its time.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    /// Since the beginning of the trace.
    pub at: Span,
    /// What is done.
    pub operation: Operation,
}

impl From<Step> for Entry {
    #[inline]
    fn from(Step { at, action }: Step) -> Self {
        let operation = match action {
            Action::Reserve(request) => Operation::Reserve(request),
            Action::Release(key) => Operation::Release(key),
        };
        Self { at, operation }
    }
}
