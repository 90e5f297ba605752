//! The one function that says whether a route may be booked, whatever command asks for it.
//!
//! A search only proposes routes. Each is judged here against the books as they are, just before it is booked.

use crm_routing::Route;
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Topology};

use super::Entitlement;
use crate::books::{Books, RiskSet};
use crate::window::Window;
use crate::{LinkState, OverLimit, Request, Reservation, Waypoint};

/// Reports that would fill a link more often than this are nonsense, and could overflow the books.
const MAX_OVERCOMMITMENT: u64 = 100;

/// What is to be booked on a route.
#[derive(Clone, Copy)]
pub(crate) struct Booking<'a> {
    pub(crate) request: &'a Request,
    pub(crate) class: usize,
    pub(crate) window: Window,
    /// None if its owner has no limits, or an operator asks.
    pub(crate) entitlement: Option<&'a Entitlement>,
}

impl Booking<'_> {
    /// The risks by which a backup of this working route would share bandwidth; none if it would have its own.
    #[inline]
    pub(crate) fn shared_risks(&self, topology: &Topology, working: &Route) -> Option<RiskSet> {
        let kind = self
            .request
            .protection()
            .filter(|_| self.request.has_shared_backup() && !self.window.is_future())?;
        Some(RiskSet::of(topology, kind, &working.links))
    }
}

/// What the LSP has before the change.
#[derive(Clone, Copy)]
pub(crate) enum Prior<'a> {
    /// Nothing that it could keep.
    Nothing,
    /// A booking, numbered in the present topology and taken out of the books for the moment.
    ///
    /// Where it needs no more than it had, it may stay on a drained link, and it need not make way for load that the
    /// ledger did not admit. It may stay on a link that is down until it starts, and on one with maintenance until that
    /// begins. None of that holds on the `preempted` links, where a stronger LSP has taken its room.
    ///
    /// `is_voluntary` says that the route is to be its working route, and that it could as well stay where it is.
    Booked { reservation: &'a Reservation, preempted: &'a [LinkId], is_voluntary: bool },
    /// Its router has it on this route, and lets the ledger move it. It needs room, but it may stay on a drained link,
    /// and what is withheld may be its own traffic.
    Delegated,
    /// Its router has it on this route, and only the router can move it. It is booked even where room is lacking.
    Reported,
}

impl<'a> Prior<'a> {
    /// For a working route that the reservation does not have to leave.
    pub(crate) fn booked(reservation: &'a Reservation) -> Self {
        Self::Booked { reservation, preempted: &[], is_voluntary: true }
    }

    /// The same for a backup, or for a move that the reservation cannot do without.
    pub(crate) fn forced(mut self) -> Self {
        if let Self::Booked { is_voluntary, .. } = &mut self {
            *is_voluntary = false;
        }
        self
    }
}

/// The rule that a route would break.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Breach {
    /// The link leads to a node that the route has passed already.
    Loop(LinkId),
    Down(LinkId),
    Drained(LinkId),
    /// The link is closed for maintenance at some time of the booking.
    Maintenance(LinkId),
    /// The link, or the class's share of it, is too full at some time of the booking.
    Room(LinkId),
    /// The link has the room only if what is withheld for routers is taken.
    Withheld(LinkId),
    /// The link, one of its nodes or one of its shared-risk groups is on the path of a peer.
    Diversity(LinkId),
    Waypoints,
    Tenant(OverLimit),
}

impl Breach {
    /// What is wrong with the route, as in "it takes link A-B, which is down".
    pub(crate) fn describe(self, topology: &Topology) -> String {
        let (link, problem) = match self {
            Self::Loop(link) => (link, "closes a loop"),
            Self::Down(link) => (link, "is down"),
            Self::Drained(link) => (link, "is drained"),
            Self::Maintenance(link) => (link, "is to be closed for maintenance"),
            Self::Room(link) => (link, "is far too small for it"),
            Self::Withheld(link) => (link, "has no room beside what is withheld for routers"),
            Self::Diversity(link) => (link, "is not diverse from a reservation that it must keep apart from"),
            Self::Waypoints => return "a path that misses a waypoint".to_owned(),
            Self::Tenant(limit) => return limit.to_string(),
        };
        format!("link {}, which {problem}", topology.link(link).name)
    }
}

/// Whether the route may be booked. The books must not hold the LSP's prior booking, nor its victims.
#[inline]
pub(crate) fn judge(
    books: &Books,
    booking: Booking<'_>,
    route: &Route,
    prior: Prior<'_>,
) -> Result<(), Breach> {
    judge_sharing(books, booking, route, (prior, None))
}

/// The same for the backup of a working route. If it is shared, it needs room only for what it adds to each link, so
/// it passes wherever it would pass [`judge`].
pub(crate) fn judge_backup(
    books: &Books,
    booking: Booking<'_>,
    [working, backup]: [&Route; 2],
    prior: Prior<'_>,
) -> Result<(), Breach> {
    let risks = booking.shared_risks(books.network().topology(), working);
    judge_sharing(books, booking, backup, (prior.forced(), risks.as_ref()))
}

/// `risks` is given for a shared backup.
#[inline]
fn judge_sharing(
    books: &Books,
    booking: Booking<'_>,
    route: &Route,
    (prior, risks): (Prior<'_>, Option<&RiskSet>),
) -> Result<(), Breach> {
    let topology = books.network().topology();
    if let Some(link) = closing_link(topology, &route.links) {
        return Err(Breach::Loop(link));
    }
    for &link in &route.links {
        judge_link(books, booking, (link, route.bandwidth), (prior, risks))?;
        if let Some(back) = booking.request.reverse_bandwidth(route.bandwidth)
            && let Some(reverse) = topology.link(link).reverse
        {
            judge_link(books, booking, (reverse, back), (prior, risks))?;
        }
    }
    let has_terms = !booking.request.waypoints().is_empty() || books.diversity.involves(booking.request);
    if has_terms && !matches!(prior, Prior::Reported) {
        judge_whole_path(books, booking, route, prior)?;
    }
    let Some(entitlement) = booking.entitlement else { return Ok(()) };
    let counted = booking.request.larger_direction(route.bandwidth);
    entitlement.check(booking.request.priority, counted, booking.window).map_err(Breach::Tenant)
}

/// Strict diversity binds every route. A voluntary move must also keep the best-effort diversity that holds.
///
/// A backup need not pass the waypoints, and may take over. So a protected LSP is held to them only in a voluntary move.
pub(crate) fn judge_whole_path(
    books: &Books,
    Booking { request, window, .. }: Booking<'_>,
    route: &Route,
    prior: Prior<'_>,
) -> Result<(), Breach> {
    let (network, topology) = (books.network(), books.network().topology());
    let left = match prior {
        Prior::Booked { reservation, is_voluntary: true, .. } if !reservation.is_off_waypoints() => {
            reservation
                .working
                .as_ref()
                .filter(|old| old.links.iter().all(|&link| network.state(link) == LinkState::Up))
        }
        _ => None,
    };
    if (request.protection().is_none() || left.is_some())
        && !Waypoint::are_passed(request.waypoints(), topology, &route.links)
    {
        return Err(Breach::Waypoints);
    }
    for peer in books.diversity.peers_during(request, window) {
        let risks = peer.risks(request);
        let shared =
            |route: &Route| route.links.iter().copied().find(|&link| !risks.are_avoided_by(topology, link));
        let must_hold = peer.diversity.is_strict || left.is_some_and(|old| shared(old).is_none());
        if let Some(link) = shared(route).filter(|_| must_hold) {
            return Err(Breach::Diversity(link));
        }
    }
    Ok(())
}

#[inline]
fn judge_link(
    books: &Books,
    Booking { request, class, window, .. }: Booking<'_>,
    (link, bandwidth): (LinkId, Bandwidth),
    (prior, risks): (Prior<'_>, Option<&RiskSet>),
) -> Result<(), Breach> {
    let (network, room) = (books.network(), books.room_sharing(link, (class, window), risks));
    let breach = match network.state(link) {
        LinkState::Down if !window.is_future() => return Err(Breach::Down(link)),
        LinkState::Down => Breach::Down(link),
        _ if network.closure(link, window).is_some() => Breach::Maintenance(link),
        _ if room < bandwidth => Breach::Room(link),
        LinkState::Drained => Breach::Drained(link),
        LinkState::Up if room.saturating_sub(books.withheld(link)) < bandwidth => Breach::Withheld(link),
        LinkState::Up => return Ok(()),
    };
    let is_closed_now = !window.is_future() && network.closure(link, Window::PRESENT).is_some();
    let may_stay = match prior {
        Prior::Nothing => false,
        Prior::Booked { reservation, preempted, .. } => {
            let (had, admitted) = (reservation.window(), |window| {
                books.room_sharing_among_admitted(link, (class, window), risks)
            });
            let meets_new_maintenance = network
                .maintenance_of(link)
                .any(|closed| closed.window().overlaps(window) && !closed.window().overlaps(had));
            let stops_sharing = !request.has_shared_backup()
                && reservation.shared_backup().is_some_and(|backup| backup.links.contains(&link));
            let takes_more =
                booked_on(reservation, link) < bandwidth || window.start < had.start || stops_sharing;
            // On a link that routers have overcommitted, a later end must not meet more bookings than the old one did.
            let has_room = room >= bandwidth || admitted(window) >= admitted(had).max(bandwidth);
            has_room && !(takes_more || is_closed_now || meets_new_maintenance || preempted.contains(&link))
        }
        Prior::Delegated => room >= bandwidth && !is_closed_now,
        Prior::Reported => {
            let capacity = books.network().topology().link(link).properties.capacity;
            let is_credible =
                books.reported(link).saturating_add(bandwidth).bps() / MAX_OVERCOMMITMENT <= capacity.bps();
            return if is_credible { Ok(()) } else { Err(Breach::Room(link)) };
        }
    };
    if may_stay { Ok(()) } else { Err(breach) }
}

fn booked_on(reservation: &Reservation, link: LinkId) -> Bandwidth {
    let mut booked = Bandwidth::ZERO;
    reservation.for_each_hold(|held, bandwidth| {
        if held == link {
            booked = bandwidth;
        }
    });
    booked
}

/// The first link that leads to a node which the path has passed.
#[inline]
fn closing_link(topology: &Topology, links: &[LinkId]) -> Option<LinkId> {
    // A bit for each node number modulo 128, so that the earlier hops are seldom read again.
    let mut passed = 0u128;
    for (hop, &id) in links.iter().enumerate() {
        let link = topology.link(id);
        passed |= 1 << (link.from.index() % 128);
        let may_repeat = passed & 1 << (link.to.index() % 128) != 0;
        if may_repeat && links[..=hop].iter().any(|&earlier| topology.link(earlier).from == link.to) {
            return Some(id);
        }
    }
    None
}
