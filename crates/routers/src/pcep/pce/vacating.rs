//! Keeps new requests off what a router has beyond the books: a path that it has yet to leave, or to report.

use crm_ledger::{Origin, State};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Name};

use super::entry::{Consent, Entry};
use super::{Turn, demand};

impl Turn<'_> {
    /// Withholds what the router has beyond the booking. A router that never confirms does not keep it for ever.
    pub(super) fn vacate(&mut self, name: &Name, entry: &mut Entry) {
        let mut excess = self.excess(name, entry);
        if excess.is_empty() || entry.consent == Consent::Held {
            entry.vacating_until = None;
        } else if *entry.vacating_until.get_or_insert(self.now.steady + self.desk.settings.patience)
            <= self.now.steady
        {
            excess.clear();
        }
        if excess.is_empty() {
            entry.promised = None;
        }
        if excess != entry.vacating {
            for &(link, held) in &entry.vacating {
                self.ledger.set_vacating(link, held, Bandwidth::ZERO);
            }
            for &(link, held) in &excess {
                self.ledger.set_vacating(link, Bandwidth::ZERO, held);
            }
            entry.vacating = excess;
        }
    }

    /// A link that the old path and the new share counts once.
    fn excess(&self, name: &Name, entry: &Entry) -> Vec<(LinkId, Bandwidth)> {
        let booking = self.booking(name, entry);
        let is_steered = self.is_ours(name)
            || booking.as_ref().is_some_and(|booking| booking.terms.request.origin == Origin::Delegated);
        let active = booking.filter(|booking| booking.state() == State::Active);
        let (kept, booked) =
            active.map(|booking| (self.links_here(&booking), booking.bandwidth())).unwrap_or_default();
        let reported = || {
            let report = entry.report.as_ref().filter(|_| is_steered)?;
            let echo =
                report.attributes.bytes_per_second.filter(|&echo| echo != demand::bytes_per_second(booked));
            let taken = entry.agreed.or(echo.map(demand::bandwidth)).unwrap_or(booked);
            Some((self.desk.atlas.strict_links(&self.head_end.node, &report.intended)?, taken))
        };
        let (links, taken) = entry.promised.clone().or_else(reported).unwrap_or_default();
        let beyond = |link| {
            let rest = if kept.contains(&link) { taken.saturating_sub(booked) } else { taken };
            (rest > Bandwidth::ZERO).then(|| (link, rest.min(self.desk.network.reservable(link))))
        };
        links.into_iter().filter_map(beyond).collect()
    }
}
