//! Withholds from new requests the bandwidth that a router uses beyond an LSP's reservation.
//!
//! That is an old path until the router confirms a move or a removal, or a path from a PCRep until the router reports
//! it.

use crm_ledger::{Origin, Reservation};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Name};

use super::lsp_entry::{LspEntry, RemovalApproval};
use super::{HeadEndContext, lsp_names, te_attributes};

impl HeadEndContext<'_> {
    /// Tells the ledger how much to withhold for an LSP. Unless its removal is held for the operator, the bandwidth is
    /// freed after `Settings::patience` even if the router never confirms.
    pub(super) fn update_withheld(&mut self, name: &Name, entry: &mut LspEntry) {
        let mut excess = self.excess(name, entry);
        if excess.is_empty() || entry.approval == RemovalApproval::Held {
            entry.withheld_until = None;
        } else if *entry.withheld_until.get_or_insert(self.now.steady + self.shared.settings.patience)
            <= self.now.steady
        {
            excess.clear();
        }
        if excess.is_empty() {
            entry.replied_path = None;
        }
        if excess != entry.withheld {
            for &(link, held) in &entry.withheld {
                self.ledger.set_awaiting_removal(link, held, Bandwidth::ZERO);
            }
            for &(link, held) in &excess {
                self.ledger.set_awaiting_removal(link, Bandwidth::ZERO, held);
            }
            entry.withheld = excess;
        }
    }

    /// On each link, the bandwidth that the router uses for the LSP beyond its reservation. A link that the old and the
    /// new path share counts once.
    fn excess(&self, name: &Name, entry: &LspEntry) -> Vec<(LinkId, Bandwidth)> {
        let booking = self.booking(name, entry);
        let is_pce_controlled = self.is_pce_initiated(name)
            || booking.as_ref().is_some_and(|booking| booking.terms.present().origin == Origin::Delegated);
        // After a switch each LSP is on the reservation's other route, which is still booked. A shared backup has room
        // only for an LSP that carries nothing.
        let is_idle = lsp_names::is_backup(name);
        let on_either_route = |booking: &Reservation| {
            booking
                .working
                .iter()
                .chain(
                    booking.backup.iter().filter(|_| is_idle || !booking.terms.present().has_shared_backup()),
                )
                .flat_map(|route| self.links_from_here(booking, route))
                .collect()
        };
        let (kept, booked): (Vec<_>, _) = booking
            .filter(|booking| booking.terms.has_started)
            .map(|booking| {
                let route = booking.working.as_ref().or(booking.backup.as_ref());
                (on_either_route(&booking), route.map_or(Bandwidth::ZERO, |route| route.bandwidth))
            })
            .unwrap_or_default();
        let reported = || {
            let report = entry.report.as_ref().filter(|_| is_pce_controlled)?;
            let reported_rate = report
                .attributes
                .bytes_per_second
                .filter(|&reported_rate| reported_rate != te_attributes::bytes_per_second(booked));
            let taken =
                entry.accepted_bandwidth.or(reported_rate.map(te_attributes::bandwidth)).unwrap_or(booked);
            Some((self.reported_links(report)?, taken))
        };
        let (links, taken) = entry.replied_path.clone().or_else(reported).unwrap_or_default();
        let beyond = |link| {
            let rest = if kept.contains(&link) { taken.saturating_sub(booked) } else { taken };
            (rest > Bandwidth::ZERO).then(|| (link, rest.min(self.shared.network.reservable(link))))
        };
        links.into_iter().filter_map(beyond).collect()
    }
}
