//! Changes the LSP entries of one head-end, and reconciles them with the ledger.

use std::sync::Arc;

use crm_ledger::{Key, Ledger, Reservation};
use crm_topology::Name;

use super::head_end::HeadEnd;
use super::lsp_entry::LspEntry;
use super::{Now, Output, SharedState};
use crate::pcep::Dialect;
use crate::pcep::codec::{Hop, Object};

/// One head-end, borrowed together with the ledger and the PCE's shared state for the length of one operation.
pub(super) struct HeadEndContext<'a> {
    pub(super) shared: &'a mut SharedState,
    pub(super) head_end: &'a mut HeadEnd,
    pub(super) ledger: &'a mut Ledger,
    pub(super) now: Now,
}

impl HeadEndContext<'_> {
    /// Changes an entry, which is made if it is new, and updates the head-end's counts and the entry's timer.
    pub(super) fn update_entry<T>(
        &mut self,
        name: &Name,
        change: impl FnOnce(&mut Self, &mut LspEntry) -> T,
    ) -> T {
        let mut entry = self.head_end.take(name);
        let before = entry.timer;
        let result = change(self, &mut entry);
        let after = entry.next_timer(self.now.steady);
        entry.timer = after;
        if before != after {
            let timer = |at| (at, self.head_end.node.clone(), name.clone());
            before.map(|at| self.shared.timers.remove(&timer(at)));
            self.shared.timers.extend(after.map(timer));
        }
        self.head_end.put(name.clone(), entry);
        result
    }

    /// Compares an entry with the ledger, and books or sends what is needed for them to agree. Gives the key of its
    /// reservation, and whether that needs another colour.
    pub(super) fn reconcile(&mut self, name: &Name) -> Option<(Key, bool)> {
        self.update_entry(name, |context, entry| {
            let is_pce_initiated = context.is_pce_initiated(name);
            if !is_pce_initiated {
                context.book_router_owned(name, entry);
            }
            let booking = context.booking(name, entry);
            let has_color_conflict = context.provision(name, entry, booking.as_deref());
            context.update_withheld(name, entry);
            if booking.is_none() && entry.can_be_dropped(is_pce_initiated) {
                *entry = LspEntry::default();
            }
            Some((booking?.key().clone(), has_color_conflict))
        })
    }

    /// Whether the LSP was set up by a daemon with this store. Those of any other PCE count as router-owned.
    pub(super) fn is_pce_initiated(&self, name: &Name) -> bool {
        name.starts_with(&self.shared.prefix)
    }

    /// The reservation that an LSP is for, unless it has ended. Its links are numbered in the present topology.
    pub(super) fn booking(&self, name: &Name, entry: &LspEntry) -> Option<Arc<Reservation>> {
        let booking =
            self.ledger.get(entry.key.as_ref()?).filter(|booking| self.shared.lsp_name(booking) == *name)?;
        Some(self.ledger.network().renumber(booking))
    }

    pub(super) fn dialect(&self) -> Dialect {
        self.head_end.session.as_ref().map(|session| session.dialect).unwrap_or_default()
    }

    /// The ERO of these hops, in the router's dialect.
    pub(super) fn ero(&self, hops: &[Hop]) -> Object {
        Object::Ero(match self.dialect().needs_node_nais || self.shared.settings.sends_node_nais {
            true => self.shared.addresses.with_node_nais(&self.head_end.node, hops),
            false => hops.to_vec(),
        })
    }

    pub(super) fn output(&mut self, output: Output) {
        self.shared.outputs.push((self.head_end.node.clone(), output));
    }
}
