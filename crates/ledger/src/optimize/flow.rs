//! One route that may be changed, and the terms that a new one must keep.

use std::cell::RefCell;
use std::sync::Arc;

use crm_routing::{Mode, Route, Router, Totals};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, NodeId, Topology};

use crate::books::Books;
use crate::plan::{Planner, ResolvedRequest};
use crate::{Policy, Reservation};

/// A reservation's working route, or its backup. A backup comes right after its working route.
#[derive(Clone)]
pub(crate) struct Flow {
    pub(crate) reservation: Arc<Reservation>,
    /// Where the books have it, in the present topology; none if it is yet to be booked.
    booked: Option<Route>,
    pub(crate) is_backup: bool,
    pub(crate) ends: [NodeId; 2],
    /// Where the search has it. With no links, it is not placed.
    pub(crate) route: Route,
    /// What it needs on the best of paths, in bit/s.
    pub(crate) least: f64,
}

impl Flow {
    pub(crate) fn new(
        reservation: Arc<Reservation>,
        wanted: &ResolvedRequest<'_>,
        booked: Option<Route>,
        is_backup: bool,
    ) -> Self {
        let least = wanted.least_bandwidth().unwrap_or_default();
        let route =
            booked.clone().unwrap_or(Route { links: Vec::new(), bandwidth: least, totals: Totals::EMPTY });
        let (ends, least) =
            ([wanted.ask.source, wanted.ask.destination], least.min(route.bandwidth).as_f64());
        Self { reservation, booked, is_backup, ends, route, least }
    }

    pub(crate) fn booked(&self) -> Option<&Route> {
        self.booked.as_ref()
    }

    pub(crate) fn has_moved(&self) -> bool {
        self.booked().is_some_and(|booked| booked.links != self.route.links)
    }

    /// What it books against its direction, for a route of this bandwidth.
    pub(crate) fn reverse_bandwidth(&self, forward: Bandwidth) -> Bandwidth {
        self.reservation.terms.present().reverse_bandwidth(forward).unwrap_or_default()
    }

    /// Each directed link that it would load on a route, and by how much.
    pub(crate) fn holds<'a>(
        &self,
        topology: &'a Topology,
        route: &'a Route,
    ) -> impl Iterator<Item = (LinkId, f64)> + use<'a> {
        let back = self.reverse_bandwidth(route.bandwidth).as_f64();
        let reverses = route.links[..if back > 0.0 { route.links.len() } else { 0 }].iter();
        let forward = route.links.iter().map(|&link| (link, route.bandwidth.as_f64()));
        forward.chain(reverses.filter_map(move |&link| Some((topology.link(link).reverse?, back))))
    }
}

/// Says which routes a flow may take, apart from the present load of their links.
pub(crate) struct RouteRules<'a> {
    pub(crate) books: &'a Books,
    pub(crate) router: RefCell<&'a mut Router>,
    pub(crate) policy: &'a Policy,
    /// Whether no flow may count on the room that another leaves. The moves can then be made in any order.
    pub(crate) needs_free_room: bool,
}

impl<'a> RouteRules<'a> {
    pub(crate) fn new(books: &'a Books, router: &'a mut Router, policy: &'a Policy) -> Self {
        Self { books, router: RefCell::new(router), policy, needs_free_room: false }
    }

    /// The route along `proposal` if it keeps the flow's terms, or else the lightest that does.
    ///
    /// `added` is what flows have brought to each link since it was booked. Future bookings and class limits are not in
    /// the search's loads, so where a link has those, that must fit in the room which the books have.
    pub(super) fn route(
        &self,
        (flow, sibling): (&Flow, Option<&Flow>),
        proposal: Vec<LinkId>,
        added: &[f64],
        weight: &dyn Fn(LinkId) -> f64,
    ) -> Option<Route> {
        let (books, network, needs_free_room) = (self.books, self.books.network(), self.needs_free_room);
        let mut router = self.router.borrow_mut();
        let wanted = ResolvedRequest::of(&flow.reservation, (network, self.policy), &mut router).ok()?;
        let own = |link| {
            let mut holds =
                flow.booked().into_iter().flat_map(|booked| flow.holds(network.topology(), booked));
            holds.find(|&(held, _)| held == link).map_or(0.0, |(_, amount)| amount)
        };
        let room = |link: LinkId| {
            if !(needs_free_room || books.has_future(link) || network.limits_a_class(link)) {
                return network.reservable(link).saturating_sub(books.withheld(link));
            }
            let free = books.room(link, wanted.class, wanted.window).saturating_sub(books.withheld(link));
            Bandwidth::from_bps(((free.as_f64() - added[link.index()]).max(0.0) + own(link)) as u64)
        };
        let apart = wanted.request.protection().zip(sibling.map(|sibling| &sibling.route.links[..]));
        Planner::new(books, &mut router, self.policy, Mode::Trial, None).route_in_place_of(
            (&wanted, flow.booked()),
            (&room, apart),
            proposal,
            weight,
        )
    }
}
