//! Between the ledger and the entries: marks what its events bear on, and puts signalling states into it.

use std::sync::Arc;

use crm_ledger::{Change, Key, Ledger, Origin, Reservation, Signaling};
use crm_topology::Name;

use super::atlas::Atlas;
use super::entry::Consent;
use super::{Now, Pce, head_ends_of};

impl Pce {
    /// Takes note of the ledger's latest events. It must come before a request could take room that they have freed.
    pub fn follow(&mut self, ledger: &mut Ledger, now: Now) {
        if !Arc::ptr_eq(&self.desk.network, ledger.network()) {
            self.follow_network(ledger, now);
        }
        let mut unasked = Vec::new();
        while let Some(event) = ledger.events().get(self.followed).cloned() {
            self.followed += 1;
            if event.change != Change::Signaled {
                let consent = Consent::after(&event, now.wall);
                self.note_booking(ledger, &event.reservation, consent, now);
                let is_over = event.change.is_end() || event.change == Change::Down;
                unasked.extend((is_over && consent == Some(Consent::Unasked)).then_some(event.reservation));
            }
        }
        let lsps = unasked
            .iter()
            .flat_map(|ended| head_ends_of(ended).map(|node| (node.clone(), self.desk.lsp_name(ended))));
        self.weigh_removals(ledger, lsps.collect(), now);
    }

    /// After a change of topology any SID may differ. After a link returns, a router's own LSP may be whole again.
    fn follow_network(&mut self, ledger: &mut Ledger, now: Now) {
        let old = std::mem::replace(&mut self.desk.network, ledger.network().clone());
        let is_new_plant = !old.is_same_plant(ledger.network());
        if is_new_plant {
            self.desk.atlas = Atlas::of(ledger.network().topology().clone());
        } else if old.outages() == ledger.network().outages() {
            return;
        }
        for node in self.head_ends.keys().cloned().collect::<Vec<_>>() {
            self.with(&node, ledger, now, |turn| turn.review(is_new_plant));
        }
        let all: Vec<_> =
            ledger.reservations().take(if is_new_plant { usize::MAX } else { 0 }).cloned().collect();
        for mut reservation in all {
            let request = &reservation.terms.request;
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

    fn note_booking(
        &mut self,
        ledger: &mut Ledger,
        reservation: &Reservation,
        consent: Option<Consent>,
        now: Now,
    ) {
        let Some(signaling) = &reservation.terms.signaling else { return };
        let name = self.desk.lsp_name(reservation);
        for node in head_ends_of(reservation) {
            self.with(node, ledger, now, |turn| {
                turn.change(&name, |turn, entry| {
                    entry.note_booking(reservation.key(), signaling, consent);
                    turn.vacate(&name, entry);
                });
                turn.head_end.mark(name.clone());
            });
        }
    }

    /// Gives a reservation a colour that its head-end has no policy for. That renames its LSPs.
    pub(super) fn recolor(&mut self, ledger: &mut Ledger, node: &Name, key: &Key, now: Now) {
        let Some(old) = ledger.get(key).cloned() else { return };
        let is_unused = |color: &u32| {
            Some(*color) != old.color() && self.head_ends[node].endpoints(*color).next().is_none()
        };
        let mut signaling = Signaling::default();
        signaling.color = ledger.free_colors(&old.terms.request).find(is_unused);
        if signaling.color.is_some() {
            ledger.set_signaling(key, signaling);
            self.note_booking(ledger, &old, Some(Consent::Given), now);
            ledger.get(key).cloned().inspect(|new| self.note_booking(ledger, new, None, now));
        }
    }

    /// Puts what is known of a reservation's LSPs in the ledger. Of two, the one that is worse off speaks.
    pub(super) fn publish(&self, ledger: &mut Ledger, key: &Key) {
        let Some(reservation) = ledger.get(key) else { return };
        let name = self.desk.lsp_name(reservation);
        let entries =
            || head_ends_of(reservation).filter_map(|node| self.head_ends.get(node)?.entries.get(&name));
        let (Some(first), Some(worst), Some(old)) =
            (entries().next(), entries().map(|entry| &entry.status).max(), &reservation.terms.signaling)
        else {
            return;
        };
        let mut signaling = Signaling::clone(old);
        (signaling.state, signaling.problem) = worst.clone();
        if let Some(report) = &first.report {
            (signaling.binding_sid, signaling.setup) = (report.lsp.binding_sid, Some(report.setup));
            signaling.lsp_name = Some(name);
        }
        ledger.set_signaling(key, signaling);
    }
}
