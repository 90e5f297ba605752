//! Follows the ledger's events, marking the LSPs that they affect as dirty, and writes each LSP's signalling state back
//! to its reservation.

use std::sync::Arc;

use crm_ledger::{Change, Key, Ledger, Origin, Reservation, SignalState, Signaling};
use crm_topology::units::Time;
use crm_topology::{Name, Topology};

use super::address_index::AddressIndex;
use super::lsp_entry::RemovalApproval;
use super::{HeadEndContext, Now, Pce, head_ends_of, lsp_names, target_paths};

/// Whether a node has gained a router ID. A new PCE starts from a topology with no nodes.
fn may_have_new_head_ends(old: &Topology, new: &Topology) -> bool {
    let had_router_id = |name| old.find_node(name).is_some_and(|node| old.node(node).router_id.is_some());
    old.node_count() == 0
        || new.nodes().any(|(_, node)| node.router_id.is_some() && !had_router_id(&node.name))
}

impl HeadEndContext<'_> {
    /// Lets each failed LSP be tried at once, since a new topology may have given it other labels.
    fn end_back_offs(&mut self) {
        let failed = self.head_end.entries.iter().filter(|(_, entry)| entry.status.0 == SignalState::Failed);
        for name in failed.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            self.update_entry(&name, |_, entry| entry.retry_at = Time::ZERO);
        }
    }
}

impl Pce {
    /// Handles the ledger's new events. Call it before any request is admitted, so that bandwidth which an event freed
    /// is withheld while a router still uses it.
    pub fn follow(&mut self, ledger: &mut Ledger, now: Now) {
        if !Arc::ptr_eq(&self.shared.network, ledger.network()) {
            self.follow_network(ledger, now);
        }
        let mut unrequested = Vec::new();
        while let Some(event) = ledger.events().get(self.followed).cloned() {
            self.followed += 1;
            if event.change != Change::Signaled {
                let approval = RemovalApproval::after(&event, now.wall);
                self.note_booking(ledger, &event.reservation, approval, now);
                if event.change == Change::Amended {
                    self.note_amendment(ledger, &event.reservation, now);
                }
                let is_over = event.change.is_end() || event.change == Change::Down;
                unrequested.extend(
                    (is_over && approval == Some(RemovalApproval::Unrequested)).then_some(event.reservation),
                );
            }
        }
        let lsps = unrequested.iter().flat_map(|ended| self.shared.lsps_of(ended));
        self.approve_or_hold_removals(ledger, lsps.collect(), now);
    }

    /// Marks LSPs as dirty after the network changed: a new topology may change any SID, and a restored link may make a
    /// router-owned LSP bookable again.
    fn follow_network(&mut self, ledger: &mut Ledger, now: Now) {
        let old = std::mem::replace(&mut self.shared.network, ledger.network().clone());
        let is_new_topology = !old.has_same_topology(ledger.network());
        if is_new_topology {
            self.shared.addresses = AddressIndex::of(ledger.network().topology().clone());
        } else if old.outages() == ledger.network().outages() {
            return;
        }
        for node in self.head_ends.keys().cloned().collect::<Vec<_>>() {
            self.with_head_end(&node, ledger, now, |context| {
                context.mark_after_network_change(is_new_topology);
                if is_new_topology {
                    context.end_back_offs();
                }
            });
        }
        if is_new_topology && may_have_new_head_ends(old.topology(), ledger.network().topology()) {
            self.note_all_bookings(ledger, now);
        }
    }

    /// Takes stock of every reservation and leftover LSP, and gives a colour to each whose source has become a head-end.
    fn note_all_bookings(&mut self, ledger: &mut Ledger, now: Now) {
        for head_end in self.head_ends.values() {
            for (name, entry) in head_end.entries.iter().filter(|(_, entry)| entry.is_left_over) {
                ledger.set_leftover_lsp(&head_end.node, name, entry.leftover(name));
            }
        }
        for mut reservation in ledger.reservations().cloned().collect::<Vec<_>>() {
            let request = reservation.terms.present();
            if reservation.color().is_none()
                && request.origin == Origin::Client
                && ledger.is_signaled(request)
            {
                let mut signaling = Signaling::default();
                signaling.color = ledger.free_colors(request).next();
                ledger.set_signaling(&request.key, signaling);
                reservation = ledger.get(&request.key).cloned().unwrap_or(reservation);
            }
            self.note_booking(ledger, &reservation, None, now);
        }
    }

    /// Copies a reservation's state to its LSP entry at each head-end, and marks those entries as dirty.
    fn note_booking(
        &mut self,
        ledger: &mut Ledger,
        reservation: &Reservation,
        approval: Option<RemovalApproval>,
        now: Now,
    ) {
        let Some(signaling) = &reservation.terms.signaling else { return };
        let name = self.shared.lsp_name(reservation);
        for node in head_ends_of(reservation) {
            self.with_head_end(&node, ledger, now, |context| {
                context.note_in_entry(&name, (reservation.key(), signaling), approval);
                context.note_backup(&name, (reservation, signaling), approval);
            });
        }
    }

    /// Has an amended reservation's attributes sent again, and its reverse LSP removed if it is two-way no longer.
    fn note_amendment(&mut self, ledger: &mut Ledger, reservation: &Reservation, now: Now) {
        let Some(signaling) = &reservation.terms.signaling else { return };
        let (name, request) = (self.shared.lsp_name(reservation), reservation.terms.present());
        for node in [&request.source, &request.destination] {
            if !self.head_ends.get(node).is_some_and(|head_end| head_end.entries.contains_key(&name)) {
                continue;
            }
            let approval =
                head_ends_of(reservation).all(|end| end != *node).then_some(RemovalApproval::Approved);
            self.with_head_end(node, ledger, now, |context| {
                context.note_in_entry(&name, (reservation.key(), signaling), approval);
                context.note_backup(&name, (reservation, signaling), approval);
                for lsp in [Some(name.clone()), context.sibling(&name)].into_iter().flatten() {
                    if let Some(entry) = context.head_end.entries.get_mut(&lsp) {
                        entry.has_new_attributes = true;
                    }
                }
            });
        }
    }

    /// Gives a reservation a colour for which its head-end has no SR policy. The colour is part of the LSP's name, so
    /// the old LSP is removed and a new one is set up.
    pub(super) fn recolor(&mut self, ledger: &mut Ledger, node: &Name, key: &Key, now: Now) {
        let Some(old) = ledger.get(key).cloned() else { return };
        let is_unused = |color: &u32| {
            Some(*color) != old.color() && self.head_ends[node].endpoints(*color).next().is_none()
        };
        let mut signaling = Signaling::default();
        signaling.color = ledger.free_colors(old.terms.present()).find(is_unused);
        if signaling.color.is_some() {
            ledger.set_signaling(key, signaling);
            self.note_booking(ledger, &old, Some(RemovalApproval::Approved), now);
            ledger.get(key).cloned().inspect(|new| self.note_booking(ledger, new, None, now));
        }
    }

    /// Writes the state of a reservation's LSP to the ledger. A two-way reservation has two LSPs, and shows the worse
    /// state.
    pub(super) fn publish_status(&self, ledger: &mut Ledger, key: &Key) {
        let Some(reservation) = ledger.get(key) else { return };
        let name = self.shared.lsp_name(reservation);
        let entries =
            || head_ends_of(reservation).filter_map(|node| self.head_ends.get(&node)?.entries.get(&name));
        let (Some(first), Some(worst), Some(old)) =
            (entries().next(), entries().map(|entry| &entry.status).max(), &reservation.terms.signaling)
        else {
            return;
        };
        let mut signaling = Signaling::clone(old);
        (signaling.state, signaling.problem) = worst.clone();
        if let Some(report) = &first.report {
            (signaling.binding_sid, signaling.setup) = (report.lsp.binding_sid, Some(report.setup));
            signaling.lsp_name = Some(name.clone());
        }
        if first.is_current {
            let reported = first.report.as_ref().and_then(|report| target_paths::labels(&report.intended));
            signaling.labels = reported.unwrap_or_default();
        }
        let backup_name = lsp_names::sibling(&name).filter(|_| name.starts_with(&self.shared.prefix));
        let backups = head_ends_of(reservation).filter_map(|node| {
            let name = backup_name.as_ref()?;
            self.head_ends.get(&node)?.entries.get(name).filter(|entry| entry.is_shown(name))
        });
        signaling.backup_state = backups.map(|entry| entry.status.0).max();
        ledger.set_signaling(key, signaling);
    }
}
