//! What a head-end router has of a reservation.

use std::sync::Arc;

use crm_topology::{Name, named_variants};

use crate::Setup;

/// How far the head-end has come with a reservation. Of several, the greatest says most.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum SignalState {
    /// The router says that it is up on the booked path, with the labels that the topology now calls for.
    Installed,
    /// The router has not yet said that it is up on the booked path, or has no session in which to say so.
    #[default]
    Pending,
    /// It has no path, and the router still has the LSP.
    Removing,
    /// The router cannot or will not set it up, or reports it down. It is tried again.
    Failed,
}

named_variants!(SignalState, "signalling state", {
    Installed => "installed", Pending => "pending", Removing => "removing", Failed => "failed",
});

/// What was last known of a reservation at its head-end.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Signaling {
    /// How far it has come.
    pub state: SignalState,
    /// Why it is not installed, if more is known than that it waits for the router's answer.
    pub problem: Option<Arc<str>>,
    /// What steers traffic into it (RFC 9256). No two reservations between the same nodes share one.
    pub color: Option<u32>,
    /// The label that steers traffic into it, if the router gave it one (RFC 9604).
    pub binding_sid: Option<u32>,
    /// Unknown until the router has connected.
    pub setup: Option<Setup>,
    /// What the router calls it.
    pub lsp_name: Option<Name>,
    /// The segment list that the router last reported, the top label first.
    pub labels: Vec<u32>,
    /// The state of its backup, if the router has been sent that as a second candidate path.
    pub backup_state: Option<SignalState>,
}

impl Signaling {
    pub(crate) fn in_state(&self, state: SignalState) -> Arc<Self> {
        Self { state, problem: None, ..self.clone() }.into()
    }
}
