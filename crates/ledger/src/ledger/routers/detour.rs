//! Moves a reservation off a path that its head-end reports down.

use std::collections::BTreeSet;

use crm_routing::Route;
use crm_topology::Name;

use crate::plan::{Goal, Placement};
use crate::{Cause, Change, Key, Ledger, Reservation};

impl Ledger {
    /// Switches a reservation to its backup, or else moves it to the path that shares the fewest links with those that
    /// have `failed`. Each of those is given by the names of its links. Gives whether it moved.
    ///
    /// It never returns to a failed path, and it preempts nothing. No link changes its state, since a report does not
    /// say which has failed.
    pub fn detour(&mut self, key: &Key, failed: &[BTreeSet<Name>]) -> bool {
        let Some(old) = self.get(key).cloned() else { return false };
        let renumbered = self.network().renumber(&old);
        self.clear_shared_backup(&old, &renumbered, failed);
        let planned = self.plan_move(&old, |old| Goal::Detour(old, failed.into()), None);
        let Ok(Ok(Placement { working, backup, .. })) = planned else { return false };
        let change =
            if renumbered.backup.as_ref() == Some(&working) { Change::Switched } else { Change::Moved };
        self.remove(&old);
        self.commit(renumbered.on(Some(working), backup), change, Some(Cause::Failure));
        true
    }

    /// Removes the shared backups that keep a reservation from switching to its own, unless that has `failed` too.
    fn clear_shared_backup(
        &mut self,
        old: &Reservation,
        renumbered: &Reservation,
        failed: &[BTreeSet<Name>],
    ) {
        let is_usable = |backup: &&Route| {
            !self.is_displaced(old) && !failed.contains(&renumbered.links(backup).cloned().collect())
        };
        let Some(backup) = renumbered.shared_backup().filter(is_usable) else { return };
        let Ok(wanted) = self.resolve_reservation(renumbered) else { return };
        self.books.count_out(old);
        let yielding = self.backups_in_the_way(&wanted, renumbered, backup, &|_| true);
        self.books.count_in(old);
        self.remove_backups(yielding.unwrap_or_default(), Cause::Failure);
    }
}
