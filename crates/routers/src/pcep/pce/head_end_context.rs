//! Changes the LSP entries of one head-end, and reconciles them with the ledger.

use std::sync::Arc;

use crm_ledger::{Key, Ledger, Reservation, Signaling};
use crm_topology::Name;

use super::head_end::HeadEnd;
use super::lsp_entry::{LspEntry, RemovalApproval};
use super::{Now, Output, SharedState, lsp_names};
use crate::pcep::Dialect;
use crate::pcep::codec::{Hop, Object};

/// One head-end, borrowed together with the ledger and the PCE's shared state for the length of one operation.
pub(super) struct HeadEndContext<'a> {
    pub(super) shared: &'a mut SharedState,
    pub(super) head_end: &'a mut HeadEnd,
    pub(super) ledger: &'a mut Ledger,
    pub(super) now: Now,
}

/// What an LSP needs that takes more than its own head-end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum FollowUp {
    /// Its reservation needs another colour.
    Recolor,
    /// It must be removed, though nobody asked for that.
    ApproveRemoval,
}

impl HeadEndContext<'_> {
    /// Changes an entry, which is made if it is new, and updates the head-end's counts, the entry's timer, and the
    /// ledger's record of a leftover LSP.
    pub(super) fn update_entry<T>(
        &mut self,
        name: &Name,
        change: impl FnOnce(&mut Self, &mut LspEntry) -> T,
    ) -> T {
        let mut entry = self.head_end.take(name);
        let (before, old_leftover) = (entry.timer, entry.leftover(name));
        let result = change(self, &mut entry);
        if entry.leftover(name) != old_leftover {
            self.ledger.set_leftover_lsp(&self.head_end.node, name, entry.leftover(name));
        }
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

    /// Copies a reservation's signalling state to the entry of one of its LSPs, and marks that as dirty.
    pub(super) fn note_in_entry(
        &mut self,
        name: &Name,
        (key, signaling): (&Key, &Signaling),
        approval: Option<RemovalApproval>,
    ) {
        self.update_entry(name, |context, entry| {
            entry.note_booking(key, signaling, approval);
            entry.is_left_over = context.is_pce_initiated(name) && context.booking(name, entry).is_none();
            context.update_withheld(name, entry);
        });
        self.head_end.mark_dirty(name.clone());
    }

    /// Compares an entry with the ledger, and books or sends what is needed for them to agree. Gives the key of its
    /// reservation, and what is left to do.
    pub(super) fn reconcile(&mut self, name: &Name) -> Option<(Key, Option<FollowUp>)> {
        self.update_entry(name, |context, entry| {
            let (is_pce_initiated, old_state) = (context.is_pce_initiated(name), entry.status.0);
            if !is_pce_initiated {
                context.book_router_owned(name, entry);
            }
            let booking = context.booking(name, entry);
            entry.is_left_over = is_pce_initiated && booking.is_none();
            let follow_up = context.provision(name, entry, booking.as_deref());
            context.correct_status(entry);
            context.update_withheld(name, entry);
            context.mark_sibling_dirty(name, entry.status.0 != old_state);
            if booking.is_none() && entry.can_be_dropped(context.now.steady) {
                *entry = LspEntry::default();
            }
            Some((booking?.key().clone(), follow_up))
        })
    }

    /// Whether the LSP was set up by a daemon with this store. Those of any other PCE count as router-owned.
    pub(super) fn is_pce_initiated(&self, name: &Name) -> bool {
        name.starts_with(&self.shared.prefix)
    }

    /// The reservation that an LSP is for, unless it has ended. Its links are numbered in the present topology. For a
    /// backup LSP, its two routes are exchanged, so it is down if it has no backup.
    pub(super) fn booking(&self, name: &Name, entry: &LspEntry) -> Option<Arc<Reservation>> {
        let primary = lsp_names::is_backup(name).then(|| self.sibling(name)).flatten();
        let is_named = |booking: &&Arc<Reservation>| {
            let request = booking.terms.present();
            // An amendment may have taken the reverse LSP away.
            let is_dropped_reverse = request.destination == self.head_end.node && !request.is_two_way();
            self.shared.lsp_name(booking) == *primary.as_ref().unwrap_or(name) && !is_dropped_reverse
        };
        let mut booking =
            self.ledger.network().renumber(self.ledger.get(entry.key.as_ref()?).filter(is_named)?);
        if primary.is_some() {
            let Reservation { working, backup, .. } = Arc::make_mut(&mut booking);
            std::mem::swap(working, backup);
        }
        Some(booking)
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
