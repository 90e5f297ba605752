//! Routes in the room that is free.

use crm_routing::{Ask, Bounds, Miss, Room, Route, Router, Sla, Traffic};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, NodeId, Topology};

use super::{Method, Placement, Planner, ResolvedRequest};
use crate::LinkState;
use crate::books::Books;
use crate::rules::{Prior, judge};

/// A link's weight in a search for the least metric. No hop is free.
pub(crate) fn metric(topology: &Topology, link: LinkId) -> f64 {
    topology.link(link).properties.metric.max(1).into()
}

impl Planner<'_> {
    #[inline]
    pub(crate) fn place(&mut self, wanted: &ResolvedRequest<'_>, method: Method) -> Result<Placement, Miss> {
        let (router, ask) = (&mut *self.router, &wanted.ask);
        let placement = wanted.with_room(self.books, |room| match (method, wanted.request.protection()) {
            (Method::Scheme(now, mode), None) => {
                router.choose(ask, room, now, mode).map(|route| Placement::new(route, None))
            }
            (Method::Exact, None) | (Method::Unprotected, _) => {
                router.best(ask, room).map(|route| Placement::new(route, None))
            }
            (_, Some(kind)) => {
                router.pair(ask, room, kind).map(|[working, backup]| Placement::new(working, Some(backup)))
            }
        })?;
        if wanted.may_compress
            && !placement.routes().all(|route| wanted.is_within_sid_depth(self.books, route))
        {
            return self.place_within_sid_depth(wanted, placement.backup.and(wanted.request.protection()));
        }
        if wanted.request.constraints.is_some() && !wanted.suits(self.books, &placement.working) {
            return self.by_least_metric(wanted);
        }
        Ok(placement)
    }

    /// If any path that fits keeps a bound on the metric, this one does.
    fn by_least_metric(&mut self, wanted: &ResolvedRequest<'_>) -> Result<Placement, Miss> {
        let (books, router) = (self.books, &mut *self.router);
        let weight = |link| metric(books.network().topology(), link);
        let route = wanted.with_room(books, |room| router.lightest(&wanted.ask, room, &weight));
        let route = route.filter(|route| wanted.suits(books, route));
        route
            .map(|route| Placement::new(route, None))
            .ok_or(Miss::Declined("no path that fits is within the bound on the metric"))
    }

    /// Keeps one route of a protected reservation, and finds it a backup.
    pub(super) fn place_beside(&mut self, wanted: &ResolvedRequest<'_>, kept: &Route) -> Option<Placement> {
        let kind = wanted.request.protection()?;
        let backup =
            wanted.with_room(self.books, |room| self.backup_within_sid_depth(wanted, room, kind, kept));
        Some(Placement::new(kept.clone(), Some(backup.ok()?)))
    }

    /// The lightest path over the allowed links, however full they are.
    pub(crate) fn lightest_of_any_room(
        &mut self,
        [source, destination]: [NodeId; 2],
        two_way: bool,
        allows: &dyn Fn(LinkId) -> bool,
        weight: &dyn Fn(LinkId) -> f64,
    ) -> Option<Route> {
        let least = Sla { traffic: Traffic::Rate(Bandwidth::from_bps(1)), bounds: Bounds::default() };
        let ask = Ask { source, destination, need: self.router.need(&least), two_way };
        let room = Room {
            adjust: Some(&|_, _| Bandwidth::MAX),
            allows: Some(allows),
            ..Room::new(self.books.free())
        };
        self.router.lightest(&ask, &room, &weight)
    }
}

/// A route that is not booked just now, if it keeps the request's terms and the rules let it stay where it is.
///
/// Unless `is_resized` or its links have changed, it keeps the bandwidth that it was given.
pub(crate) fn refit(
    books: &Books,
    router: &Router,
    wanted: &ResolvedRequest<'_>,
    (route, prior): (&Route, Prior<'_>),
    is_resized: bool,
) -> Option<Route> {
    sized_in_place(books, router, wanted, route, is_resized)
        .filter(|route| judge(books, wanted.booking(), route, prior).is_ok())
}

/// The route with the bandwidth that the request needs on it, if it keeps the request's terms, whatever room it has.
pub(super) fn sized_in_place(
    books: &Books,
    router: &Router,
    wanted: &ResolvedRequest<'_>,
    route: &Route,
    is_resized: bool,
) -> Option<Route> {
    wanted.with_links(books, LinkState::Down, &|_| Bandwidth::MAX, |room| {
        if is_resized || router.totals(&route.links, wanted.ask.two_way) != route.totals {
            return router
                .along(&wanted.ask, room, route.links.clone())
                .ok()
                .filter(|new| wanted.suits(books, new));
        }
        let is_allowed = route.links.iter().all(|&link| room.is_allowed(link));
        (is_allowed && wanted.keeps_metric(books.network().topology(), route)).then(|| route.clone())
    })
}
