//! Another route for a reservation that moves for the sake of others.

use crm_routing::{Disjoint, Room, Route};
use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use super::{Planner, ResolvedRequest};
use crate::LinkState;

/// The room of each link, and the path of the reservation's other route with what the two must not share.
pub(crate) type RouteLimits<'a> = (&'a dyn Fn(LinkId) -> Bandwidth, Option<(Disjoint, &'a [LinkId])>);

impl Planner<'_> {
    /// A route that keeps all the request's terms, and keeps off as much as `old` of what it would rather avoid.
    ///
    /// It is `proposal` if that will do, and otherwise the one of least weight.
    pub(crate) fn route_in_place_of(
        &mut self,
        (wanted, old): (&ResolvedRequest<'_>, Option<&Route>),
        (room, apart): RouteLimits<'_>,
        proposal: Vec<LinkId>,
        weight: &dyn Fn(LinkId) -> f64,
    ) -> Option<Route> {
        let (books, topology) = (self.books, self.books.network().topology());
        let unwanted = wanted.avoidance(books).unwanted;
        let is_wanted = |link| {
            unwanted.are_avoided_by(topology, link) || old.is_some_and(|old| old.links.contains(&link))
        };
        let is_apart = |link| apart.is_none_or(|(kind, other)| kind.separates(topology, other, &[link]));
        wanted.with_links(books, LinkState::Up, room, |room| {
            let allows = |link| room.is_allowed(link) && is_wanted(link) && is_apart(link);
            let room = Room { allows: Some(&allows), ..*room };
            let is_free_of_waypoints = old.is_some_and(|old| !wanted.passes_waypoints(topology, old));
            let suits = |route: &Route| {
                wanted.suits(books, route)
                    && (is_free_of_waypoints || wanted.passes_waypoints(topology, route))
            };
            let proposed =
                (!proposal.is_empty()).then(|| self.router.along(&wanted.ask, &room, proposal).ok());
            proposed.flatten().filter(suits).or_else(|| self.lightest(wanted, &room, weight).filter(suits))
        })
    }
}
