//! Shared backups in the books: counting them, and the room of a link that has some.

use std::sync::Arc;

use crm_topology::LinkId;
use crm_topology::units::{Bandwidth, Time};

use super::spare_pool::Sharing;
use super::{Books, Excess, LinkSpare, RiskSet, under};
use crate::Reservation;
use crate::classes::Limit;
use crate::window::Window;

/// What a link could give to one booking.
struct LinkRoom {
    /// As [`Books::room`].
    free: Bandwidth,
    /// As [`Books::room_among_admitted`].
    among_admitted: Bandwidth,
}

impl Books {
    /// None if the link has no shared backup.
    #[inline]
    pub(crate) fn spare(&self, link: LinkId) -> Option<&LinkSpare> {
        self.spare.on(link)
    }

    /// Whether any link has a shared backup.
    #[inline]
    pub(crate) fn has_spare(&self) -> bool {
        self.shared_backups > 0
    }

    /// What a class can book on the link. A shared backup, for which `risks` is given, may also have the spare bandwidth
    /// that none of those risks would use.
    #[inline]
    pub(crate) fn room_sharing(
        &self,
        link: LinkId,
        (class, window): (usize, Window),
        risks: Option<&RiskSet>,
    ) -> Bandwidth {
        match risks.and_then(|_| self.spare(link)) {
            Some(spare) => self.room_beside(spare, link, (class, window), risks).free,
            None => self.room(link, class, window),
        }
    }

    /// The same if the LSPs that routers only reported were not there.
    pub(crate) fn room_sharing_among_admitted(
        &self,
        link: LinkId,
        (class, window): (usize, Window),
        risks: Option<&RiskSet>,
    ) -> Bandwidth {
        match risks.and_then(|_| self.spare(link)) {
            Some(spare) => self.room_beside(spare, link, (class, window), risks).among_admitted,
            None => self.room_among_admitted(link, class, window),
        }
    }

    /// What a booking of `needed` would lack if the link had `spare` in the place of its own, and the LSPs that routers
    /// only reported were not there.
    pub(crate) fn excess_among_admitted(
        &self,
        spare: &LinkSpare,
        (link, needed): (LinkId, Bandwidth),
        (class, window): (usize, Window),
    ) -> Option<Excess> {
        let peak = |limit| {
            let (peak, instant) = self.peak_beside((spare, None), link, limit, window);
            (limit, (peak - under(limit, self.reported.get(link)), instant))
        };
        Excess::largest(needed, self.network.limits(link, class).map(peak))
    }

    fn room_beside(
        &self,
        spare: &LinkSpare,
        link: LinkId,
        (class, window): (usize, Window),
        risks: Option<&RiskSet>,
    ) -> LinkRoom {
        let sharing = risks.map(|risks| (class, risks));
        let mut room = LinkRoom { free: Bandwidth::MAX, among_admitted: Bandwidth::MAX };
        for limit in self.network.limits(link, class) {
            let (peak, _) = self.peak_beside((spare, sharing), link, limit, window);
            let admitted = peak - under(limit, self.reported.get(link));
            room.free = room.free.min(limit.most.saturating_sub(peak));
            room.among_admitted = room.among_admitted.min(limit.most.saturating_sub(admitted));
        }
        room
    }

    /// [`Self::peak`] and its instant, if the link had `spare` in the place of its own.
    pub(super) fn peak_beside(
        &self,
        (spare, sharing): (&LinkSpare, Sharing<'_>),
        link: LinkId,
        limit: Limit,
        window: Window,
    ) -> (Bandwidth, Time) {
        if window.is_future() || self.has_future(link) {
            return spare.peak_with(self.calendar().timeline(link, limit), (limit, window), sharing);
        }
        let own = self.spare(link).map_or(Bandwidth::ZERO, |own| own.at(Time::ZERO, limit, None));
        (self.booked_under(link, limit) - own + spare.at(Time::ZERO, limit, sharing), Time::ZERO)
    }

    /// Runs `work` on the amounts as they would be without the shared backups of some reservations.
    pub(crate) fn without_backups<T>(
        &mut self,
        booked: &[Arc<Reservation>],
        work: impl FnOnce(&Self) -> T,
    ) -> T {
        booked.iter().for_each(|reservation| self.count_shared_backup(reservation, false));
        let result = work(self);
        booked.iter().for_each(|reservation| self.count_shared_backup(reservation, true));
        result
    }

    /// The reservation must have a shared backup.
    pub(super) fn count_shared_backup(&mut self, reservation: &Reservation, is_added: bool) {
        self.shared_backups = if is_added { self.shared_backups + 1 } else { self.shared_backups - 1 };
        let mut changes = Vec::new();
        self.spare.count_backup(&self.network, reservation, is_added, |link, by| changes.push((link, by)));
        for (link, by) in changes {
            let change = |sum: &mut Bandwidth| *sum = if is_added { *sum + by } else { *sum - by };
            change(&mut self.booked[link.index()]);
            if self.network.limits_a_class(link) {
                change(&mut self.by_class.get_mut(link)[reservation.class.index]);
            }
            let admitted = self.booked[link.index()] - self.reported(link);
            assert!(admitted <= self.network.reservable(link), "a link is overbooked");
            self.refresh(link);
            self.calendar.iter_mut().for_each(|calendar| calendar.forget_peaks(link));
        }
    }
}
