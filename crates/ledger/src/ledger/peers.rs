//! The reservations that keep apart from each other.

use std::sync::Arc;

use crm_topology::text::quoted;

use crate::plan::{Avoidance, Companion};
use crate::{Flags, Key, Ledger, Request, Reservation, Separation};

impl Ledger {
    /// Whether a reservation keeps apart from each of its peers, as in
    /// [`DiversityIndex::separations`](crate::DiversityIndex::separations).
    pub fn separations(&self, reservation: &Reservation) -> Vec<Separation> {
        self.separations_after(&[], reservation)
    }

    /// What a reservation's path has that its diversity or its `avoid_` terms would keep it off, in words that follow
    /// its name. A strict term is broken only by a path that its router chose.
    pub fn unmet_preferences(&self, key: &Key) -> Option<String> {
        let reservation = self.get(key).filter(|found| found.terms.present().constraints.is_some())?;
        let (reservation, topology) = (self.network().renumber(reservation), self.network().topology());
        let Avoidance { barred, unwanted } =
            Avoidance::of(&self.books, reservation.terms.present(), reservation.window());
        let links = &reservation.working.as_ref()?.links;
        let risks = [barred, unwanted].into_iter().filter_map(|risks| risks.first_on(topology, links));
        let (kind, name) = risks.min_by_key(|&(kind, _)| kind as u8)?;
        Some(format!("depends on {kind} {}, which it should avoid or not share", quoted(&name)))
    }

    /// [`Self::separations`] once `others` are booked too, which in a dry run they are not.
    #[inline]
    pub(super) fn separations_after(
        &self,
        others: &[Arc<Reservation>],
        reservation: &Reservation,
    ) -> Vec<Separation> {
        let find = |key: &Key| self.get(key).cloned();
        if others.is_empty() {
            return self.books.diversity.separations(reservation, find);
        }
        let mut index = self.books.diversity.clone();
        others.iter().for_each(|other| index.follow(other));
        index.separations(reservation, find)
    }

    /// Has the books know the paths of the reservations that a request names.
    #[inline]
    pub(super) fn follow_named(&mut self, request: &Request) {
        self.books.diversity.follow_named(request, |key| self.reservations.get(key).cloned());
    }

    /// A peer that is down may have another reason for that now.
    #[inline]
    pub(super) fn wake_peers(&mut self, reservation: &Reservation) {
        let request = reservation.terms.present();
        if reservation.working.is_some() && self.books.diversity.involves(request) {
            let peers = self.books.diversity.peers(request);
            let down = peers.iter().filter(|peer| peer.reservation.working.is_none());
            down.for_each(|peer| self.healing.wake(peer.reservation));
        }
    }

    /// Moves the peers that a placement needs elsewhere, and gives them as they then are.
    #[inline]
    pub(super) fn move_peers(&mut self, companions: &[Companion], flags: Flags) -> Vec<Arc<Reservation>> {
        let moved = |companion: &Companion| {
            let (old, new) = (&companion.reservation, companion.placed(self.network()));
            if flags.dry_run {
                return new.into();
            }
            self.replace_routes(old, new, companion.cause).after
        };
        companions.iter().filter(|companion| companion.is_booked()).map(moved).collect()
    }

    /// Whether a reservation that is out of the books could go back on its routes for all that strict diversity asks.
    pub(super) fn is_clear_of_peers(&self, reservation: &Reservation) -> bool {
        self.separations(reservation).iter().all(|one| one.shared.is_none() || !one.diversity.is_strict)
    }
}
