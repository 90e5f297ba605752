//! What must change before a search that failed is worth repeating.
//!
//! A link that returns, a change of topology or another SID depth may help any search, and are not recorded here.

use crm_routing::{Miss, Traffic};
use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use super::{Planner, ResolvedRequest};
use crate::books::Books;
use crate::window::Window;
use crate::{LinkState, Reservation};

/// A search that waits for one of more links than this is repeated whenever any room comes free.
const MAX_WATCHED_LINKS: usize = 64;

#[derive(Clone, Default)]
pub(crate) enum Retry {
    /// Any room that comes free may help.
    #[default]
    OnAnyRoom,
    /// It fails until one of these links has the room that is listed with it.
    OnRoom(RoomMeasure, Box<[(LinkId, Bandwidth)]>),
    /// No room would help.
    Never,
}

/// How the room of a link is worked out for one reservation.
#[derive(Clone, Copy)]
pub(crate) struct RoomMeasure {
    class: usize,
    window: Window,
    two_way: bool,
    /// Its setup priority, if it may preempt. The measure is then exact only for [plain](Books::is_plain) books, and
    /// may otherwise be too high.
    preempts_with: Option<u8>,
}

impl RoomMeasure {
    fn of(wanted: &ResolvedRequest<'_>, may_preempt: bool) -> Self {
        let preempts_with = (may_preempt && wanted.may_preempt()).then_some(wanted.request.priority.setup());
        Self { class: wanted.class, window: wanted.window, two_way: wanted.ask.two_way, preempts_with }
    }

    fn on(&self, books: &Books, link: LinkId) -> Bandwidth {
        let one_way = |link| {
            let room = match self.preempts_with {
                Some(setup) => books.room_above(link, setup),
                None => books.room(link, self.class, self.window),
            };
            room.saturating_sub(books.withheld(link))
        };
        let reverse = books.network().topology().link(link).reverse.filter(|_| self.two_way);
        reverse.map_or(Bandwidth::MAX, one_way).min(one_way(link))
    }
}

impl Retry {
    pub(crate) fn is_due(&self, books: &Books) -> bool {
        match self {
            Self::OnAnyRoom => true,
            Self::Never => false,
            Self::OnRoom(measure, links) => links.iter().any(|&(link, room)| measure.on(books, link) >= room),
        }
    }

    /// About how many steps [`Self::is_due`] takes.
    pub(crate) fn steps(&self) -> usize {
        match self {
            Self::OnAnyRoom | Self::Never => 1,
            Self::OnRoom(_, links) => 1 + links.len(),
        }
    }
}

impl Planner<'_> {
    /// For a reservation that found no path at all.
    pub(super) fn retry_of_path(&mut self, wanted: &ResolvedRequest<'_>, miss: &Miss) -> Retry {
        let (books, measure) = (self.books, RoomMeasure::of(wanted, true));
        // A peer may move out of its way.
        if books.diversity.involves(wanted.request) {
            return Retry::OnAnyRoom;
        }
        if matches!(miss, Miss::NoRoute | Miss::Exceeds { .. }) {
            return Retry::Never;
        }
        let room = |link| measure.on(books, link);
        let Some((mut cut, rate)) =
            wanted.with_links(books, LinkState::Up, &room, |room| self.router.cut(&wanted.ask, room))
        else {
            return self.retry_on_more_room(wanted, measure, None);
        };
        cut.retain(|&link| {
            books.network().state(link) == LinkState::Up && books.network().reservable(link) >= rate
        });
        if cut.len() > MAX_WATCHED_LINKS {
            return Retry::OnAnyRoom;
        }
        Retry::OnRoom(measure, cut.into_iter().map(|link| (link, rate)).collect())
    }

    /// For a reservation that found no backup. `lacks_room` says whether it would find one on an empty network.
    pub(super) fn retry_of_backup(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        old: &Reservation,
        lacks_room: bool,
    ) -> Retry {
        // What a shared backup needs of a link changes with the other backups on it, even where its room does not.
        if lacks_room && wanted.shared_protection().is_some() || self.books.diversity.involves(wanted.request)
        {
            return Retry::OnAnyRoom;
        }
        let measure = RoomMeasure::of(wanted, false);
        if lacks_room { self.retry_on_more_room(wanted, measure, Some(old)) } else { Retry::Never }
    }

    /// Watches every link that could have more room, and to which that could matter. `booked` is out of the books
    /// now, and will be in them when the room is measured again.
    fn retry_on_more_room(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        measure: RoomMeasure,
        booked: Option<&Reservation>,
    ) -> Retry {
        let (books, network) = (self.books, self.books.network());
        let Some(least) =
            wanted.least_bandwidth().filter(|_| measure.preempts_with.is_none() || books.is_plain())
        else {
            return Retry::OnAnyRoom;
        };
        let enough = if matches!(wanted.sla.traffic, Traffic::Rate(_)) { least } else { Bandwidth::MAX };
        let watched = network.topology().links().filter_map(|(link, _)| {
            let room = measure.on(books, link);
            let could_help =
                network.state(link) == LinkState::Up && room < enough.min(network.reservable(link));
            could_help.then(|| (link, least.max(room + Bandwidth::from_bps(1))))
        });
        let mut links: Vec<_> = watched.take(MAX_WATCHED_LINKS + 1).collect();
        self.router.spend(network.topology().link_count() as u64);
        if links.len() > MAX_WATCHED_LINKS {
            return Retry::OnAnyRoom;
        }
        booked.inspect(|booked| {
            booked.for_each_hold(|held, bandwidth| {
                let own = links.iter_mut().filter(|(link, _)| *link == held);
                own.for_each(|(_, room)| *room = room.saturating_sub(bandwidth));
            });
        });
        Retry::OnRoom(measure, links.into())
    }
}
