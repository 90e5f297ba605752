//! Shared backups in the books: counting them, and the room of a link that has some.

use std::sync::Arc;

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use super::{Books, LinkSpare, RiskSet, SpareFilter, under};
use crate::Reservation;
use crate::classes::Limit;
use crate::window::Window;

/// What a link could give to one booking.
#[derive(Clone, Copy)]
pub(crate) struct LinkRoom {
    /// As [`Books::room`].
    pub(crate) free: Bandwidth,
    /// As [`Books::room_among_admitted`].
    pub(crate) among_admitted: Bandwidth,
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

    /// Both of those, if the link had `spare` in the place of its own.
    pub(crate) fn room_beside(
        &self,
        spare: &LinkSpare,
        link: LinkId,
        (class, window): (usize, Window),
        risks: Option<&RiskSet>,
    ) -> LinkRoom {
        let filter = SpareFilter { sharing: risks.map(|risks| (class, risks)), preempting: None };
        let mut room = LinkRoom { free: Bandwidth::MAX, among_admitted: Bandwidth::MAX };
        for limit in self.network.limits(link, class) {
            let peak = self.peak_beside((spare, filter), link, limit, window);
            let admitted = peak - under(limit, self.reported.get(link));
            room.free = room.free.min(limit.most.saturating_sub(peak));
            room.among_admitted = room.among_admitted.min(limit.most.saturating_sub(admitted));
        }
        room
    }

    /// [`Self::peak`] if the link had this part of `spare` in the place of its own. The calendar holds no shared backup.
    pub(super) fn peak_beside(
        &self,
        (spare, filter): (&LinkSpare, SpareFilter<'_>),
        link: LinkId,
        limit: Limit,
        window: Window,
    ) -> Bandwidth {
        let own = self.spare(link).map_or(Bandwidth::ZERO, |own| own.present(limit, SpareFilter::default()));
        let (dedicated, mut level) = (self.booked_under(link, limit) - own, spare.present(limit, filter));
        let dedicated_during = |window| self.calendar().peak(link, limit, window);
        if !window.is_future() && (!self.has_future(link) || dedicated_during(window) == dedicated) {
            return dedicated + level;
        }
        let (mut peak, mut start) = (Bandwidth::ZERO, window.start);
        for (end, amount) in
            spare.portions(limit, filter).into_iter().take_while(|&(end, _)| end < window.end)
        {
            if end > start {
                peak = peak.max(dedicated_during(Window { start, end }) + level);
                start = end;
            }
            level -= amount;
        }
        peak.max(dedicated_during(Window { start, ..window }) + level)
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
        }
    }
}
