//! What a link has left for a booking, under its limits and over a window of time.

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use super::{Books, under};
use crate::Reservation;
use crate::classes::Limit;
use crate::window::Window;

impl Books {
    /// The most that counts against one of the link's limits at any instant of the window.
    pub(crate) fn peak(&self, link: LinkId, limit: Limit, window: Window) -> Bandwidth {
        if !window.is_future() && !self.has_future(link) {
            return self.booked_under(link, limit);
        }
        match self.spare(link) {
            Some(spare) => self
                .calendar()
                .peaks(link)
                .get_or(limit, window, || self.peak_beside((spare, None), link, limit, window)),
            None => self.calendar().timeline(link, limit).peak(window),
        }
    }

    /// What counts against one of the link's limits now.
    pub(super) fn booked_under(&self, link: LinkId, limit: Limit) -> Bandwidth {
        if limit.classes == u8::MAX {
            return self.booked[link.index()];
        }
        under(limit, self.by_class.get(link))
    }

    /// What a class can book on the link for the whole window, whatever the link's state.
    pub(crate) fn room(&self, link: LinkId, class: usize, window: Window) -> Bandwidth {
        if !window.is_future() && !self.network.has_class_limits() && !self.has_future(link) {
            return self.network.reservable(link).saturating_sub(self.booked[link.index()]);
        }
        let left = |limit: Limit| limit.most.saturating_sub(self.peak(link, limit, window));
        self.network.limits(link, class).map(left).min().unwrap_or_default()
    }

    /// The same if the LSPs that routers only reported were not there. Those never end, so they count at every instant.
    pub(crate) fn room_among_admitted(&self, link: LinkId, class: usize, window: Window) -> Bandwidth {
        let left = |limit: Limit| {
            let admitted = self.peak(link, limit, window) - under(limit, self.reported.get(link));
            limit.most.saturating_sub(admitted)
        };
        self.network.limits(link, class).map(left).min().unwrap_or_default()
    }

    /// What the link would have now if all that yields to a setup priority above the lowest left. Class limits and
    /// future bookings may leave less.
    pub(crate) fn room_above(&self, link: LinkId, setup: u8) -> Bandwidth {
        let staying =
            self.by_priority.get(link).into_iter().flatten().take(usize::from(setup) + 1).copied().sum();
        let spare = self.spare(link).map_or(Bandwidth::ZERO, |spare| spare.staying_now(setup));
        self.network.reservable(link).saturating_sub(staying).saturating_sub(spare)
    }

    /// Whether a reservation that is not booked could be booked on its routes, whatever the state of their links. A
    /// shared backup is taken to need all its bandwidth.
    pub(crate) fn has_room_for(&self, reservation: &Reservation) -> bool {
        let mut has_room = true;
        self.network.for_each_hold(reservation, |link, bandwidth| {
            has_room &=
                self.room_among_admitted(link, reservation.class.index, reservation.window()) >= bandwidth;
        });
        has_room
    }
}
