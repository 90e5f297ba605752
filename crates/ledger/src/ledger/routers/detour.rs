//! Moves a reservation off a path that its head-end reports down.

use std::collections::BTreeSet;

use crm_topology::Name;

use crate::plan::{Goal, Placement};
use crate::{Cause, Change, Key, Ledger};

impl Ledger {
    /// Switches a reservation to its backup, or else moves it to the path that shares the fewest links with those that
    /// have `failed`. Each of those is given by the names of its links. Gives whether it moved.
    ///
    /// It never returns to a failed path, and it preempts nothing. No link changes its state, since a report does not
    /// say which has failed.
    pub fn detour(&mut self, key: &Key, failed: &[BTreeSet<Name>]) -> bool {
        let Some(old) = self.get(key).cloned() else { return false };
        let renumbered = self.network().renumber(&old);
        let planned = self.plan_move(&old, |old| Goal::Detour(old, failed.into()), None);
        let Ok(Ok(Placement { working, backup, .. })) = planned else { return false };
        let change =
            if renumbered.backup.as_ref() == Some(&working) { Change::Switched } else { Change::Moved };
        self.remove(&old);
        let mut moved = renumbered.on(Some(working), backup);
        moved.terms.is_avoiding_failed_path = true;
        self.commit(moved, change, Some(Cause::Failure));
        true
    }
}
