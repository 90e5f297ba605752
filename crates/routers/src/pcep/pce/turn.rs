//! Dealing with one head-end.

use std::sync::Arc;

use crm_ledger::{Key, Ledger, Reservation};
use crm_topology::Name;

use super::entry::Entry;
use super::head_end::HeadEnd;
use super::{Desk, Now, Output};

/// All that is at hand for dealing with one head-end.
pub(super) struct Turn<'a> {
    pub(super) desk: &'a mut Desk,
    pub(super) head_end: &'a mut HeadEnd,
    pub(super) ledger: &'a mut Ledger,
    pub(super) now: Now,
}

impl Turn<'_> {
    /// Changes an entry, which is blank if it is new, and keeps the tallies and the timers in step with it.
    pub(super) fn change<T>(&mut self, name: &Name, change: impl FnOnce(&mut Self, &mut Entry) -> T) -> T {
        let mut entry = self.head_end.take(name);
        let before = entry.timer;
        let result = change(self, &mut entry);
        let after = entry.next_timer(self.now.steady);
        entry.timer = after;
        if before != after {
            let timer = |at| (at, self.head_end.node.clone(), name.clone());
            before.map(|at| self.desk.timers.remove(&timer(at)));
            self.desk.timers.extend(after.map(timer));
        }
        self.head_end.put(name.clone(), entry);
        result
    }

    /// Compares an entry with the ledger. Gives its reservation, and whether that needs another colour.
    pub(super) fn attend(&mut self, name: &Name) -> Option<(Key, bool)> {
        self.change(name, |turn, entry| {
            let is_ours = turn.is_ours(name);
            if !is_ours {
                turn.book(name, entry);
            }
            let booking = turn.booking(name, entry);
            let clashes = turn.steer(name, entry, booking.as_deref());
            turn.vacate(name, entry);
            if booking.is_none() && entry.is_spent(is_ours) {
                *entry = Entry::default();
            }
            Some((booking?.key().clone(), clashes))
        })
    }

    pub(super) fn is_ours(&self, name: &Name) -> bool {
        name.starts_with(&self.desk.prefix)
    }

    /// The reservation that an LSP is for, unless it has ended. Its links are numbered in the present topology.
    pub(super) fn booking(&self, name: &Name, entry: &Entry) -> Option<Arc<Reservation>> {
        let booking =
            self.ledger.get(entry.key.as_ref()?).filter(|booking| self.desk.lsp_name(booking) == *name)?;
        Some(self.ledger.network().renumber(booking))
    }

    pub(super) fn output(&mut self, output: Output) {
        self.desk.outputs.push((self.head_end.node.clone(), output));
    }
}
