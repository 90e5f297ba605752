//! What the ledger tells the store, the readers and the watchers.

use std::sync::Arc;

use crm_topology::named_variants;

use crate::{Cause, Reservation};

/// What happened to a reservation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// It was booked.
    Admitted,
    /// Its end was changed.
    Renewed,
    /// Its traffic was changed.
    Resized,
    /// Its start came.
    Started,
    /// Its working route changed.
    Moved,
    /// It is on the same route, whose links now offer something else; or its conflict has changed; or it is down, and
    /// the reason has changed.
    Updated,
    /// Its backup became its working route.
    Switched,
    /// It got, lost or changed its backup.
    BackupChanged,
    /// It fits nowhere.
    Down,
    /// It was down, and has a route again.
    Restored,
    /// Its signalling changed, and its booking did not.
    Signaled,
    /// Its owner ended it.
    Released,
    /// Its end came.
    Expired,
    /// Any of its terms were changed.
    Amended,
}

named_variants!(Change, "change", {
    Admitted => "admitted", Renewed => "renewed", Resized => "resized", Started => "started", Moved => "moved",
    Updated => "updated", Switched => "switched", BackupChanged => "backup_changed", Down => "down", Restored => "restored",
    Signaled => "signaled", Released => "released", Expired => "expired", Amended => "amended",
});

impl Change {
    /// Whether the reservation is gone after it.
    pub fn is_end(self) -> bool {
        matches!(self, Self::Released | Self::Expired)
    }
}

/// One change.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Event {
    /// What happened.
    pub change: Change,
    /// Why, if its owner did not ask.
    pub cause: Option<Cause>,
    /// As it is afterwards, or as it was when it ended.
    pub reservation: Arc<Reservation>,
}

impl Event {
    /// An event that another ledger made, as a standby reads it from the store.
    pub fn new(change: Change, cause: Option<Cause>, reservation: Arc<Reservation>) -> Self {
        Self { change, cause, reservation }
    }

    /// One event for each reservation: its last state, under the change that says most.
    pub fn condensed(events: &[Self]) -> Vec<Self> {
        let mut by_serial = std::collections::BTreeMap::<u64, Self>::new();
        for event in events {
            let kept = by_serial.entry(event.reservation.terms.serial).or_insert_with(|| event.clone());
            let change = if matches!(event.change, Change::BackupChanged | Change::Signaled) {
                kept.change
            } else {
                event.change
            };
            *kept =
                Self { change, cause: event.cause.or(kept.cause), reservation: event.reservation.clone() };
        }
        by_serial.into_values().collect()
    }
}
