//! Routes in the room that is free.

use crm_routing::{Ask, Bounds, Miss, Room, Route, Router, Sla, Stop, Traffic};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, NodeId, Topology};

use super::{Method, Placement, Planner, ResolvedRequest};
use crate::LinkState;
use crate::books::Books;
use crate::denial::TOO_MANY_LABELS;
use crate::rules::{Prior, judge, judge_backup};

/// A link's weight in a search for the least metric. No hop is free.
pub(crate) fn metric(topology: &Topology, link: LinkId) -> f64 {
    topology.link(link).properties.metric.max(1).into()
}

impl Planner<'_> {
    #[inline]
    pub(crate) fn place(&mut self, wanted: &ResolvedRequest<'_>, method: Method) -> Result<Placement, Miss> {
        if let Some(kind) = wanted.shared_protection().filter(|_| !matches!(method, Method::Unprotected)) {
            return self.place_with_shared_backup(wanted, kind);
        }
        let (books, ask) = (self.books, &wanted.ask);
        let protection = wanted.request.protection().filter(|_| !matches!(method, Method::Unprotected));
        if protection.is_none() && wanted.is_placed_as_a_whole(books) {
            return self.place_as_a_whole(wanted);
        }
        let placement = wanted.with_room(books, |room| match (method, protection) {
            (Method::Scheme(now, mode), None) => {
                self.router.choose(ask, room, now, mode).map(|route| Placement::new(route, None))
            }
            (_, None) => self.router.best(ask, room).map(|route| Placement::new(route, None)),
            (_, Some(kind)) => {
                self.pair(wanted, room, kind).map(|[working, backup]| Placement::new(working, Some(backup)))
            }
        })?;
        if wanted.may_compress
            && !placement.routes().all(|route| wanted.is_within_sid_depth(self.books, route))
        {
            let short = self.place_within_sid_depth(wanted, protection)?;
            return self.on_waypoints(wanted, short);
        }
        if wanted.request.constraints.is_some() && !wanted.suits(self.books, &placement.working) {
            return self.place_as_a_whole(wanted);
        }
        Ok(placement)
    }

    /// If the best route has too long a segment list, the best with one label a hop is taken, or else any that will do.
    fn place_as_a_whole(&mut self, wanted: &ResolvedRequest<'_>) -> Result<Placement, Miss> {
        let books = self.books;
        let route = wanted.with_room(books, |room| {
            let best = self.route_as_a_whole(wanted, room)?;
            if wanted.is_within_sid_depth(books, &best) {
                return Ok(best);
            }
            let short = wanted.with_one_label_a_hop(self.router);
            self.route_as_a_whole(&short, room)
                .or_else(|_| self.route_of_few_segments(wanted, room, &|_| 0.0))
        })?;
        self.on_waypoints(wanted, Placement::new(route, None))
    }

    /// The search for a short segment list does not know of waypoints.
    fn on_waypoints(&self, wanted: &ResolvedRequest<'_>, found: Placement) -> Result<Placement, Miss> {
        let topology = self.books.network().topology();
        wanted.passes_waypoints(topology, &found.working).then_some(found).ok_or(TOO_MANY_LABELS)
    }

    /// Keeps one route of a protected reservation as its working route, if it passes the waypoints, and finds it a backup.
    pub(super) fn place_beside(&mut self, wanted: &ResolvedRequest<'_>, kept: &Route) -> Option<Placement> {
        let kind = wanted
            .request
            .protection()
            .filter(|_| wanted.passes_waypoints(self.books.network().topology(), kept))?;
        let backup =
            wanted.with_room(self.books, |room| self.backup_within_sid_depth(wanted, room, kind, kept));
        Some(Placement::new(kept.clone(), Some(backup.ok()?)))
    }

    /// The lightest path over the allowed links and through the stops, however full the links are.
    pub(crate) fn lightest_of_any_room(
        &mut self,
        ([source, destination], stops): ([NodeId; 2], &[Stop]),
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
        match stops {
            [] => self.router.lightest(&ask, &room, &weight),
            _ => self.router.through(&ask, &room, stops, Some(weight)).ok(),
        }
    }
}

/// A route that is not booked just now, if it keeps the request's terms and the rules let it stay where it is.
///
/// Unless its terms or its links have changed, it keeps the bandwidth that it was given.
pub(crate) fn refit(
    books: &Books,
    router: &Router,
    wanted: &ResolvedRequest<'_>,
    (route, prior): (&Route, Prior<'_>),
    has_new_terms: bool,
) -> Option<Route> {
    sized_in_place(books, router, wanted, route, has_new_terms)
        .filter(|route| judge(books, wanted.booking(), route, prior.forced()).is_ok())
}

/// The same for the backup of a working route.
pub(crate) fn refit_backup(
    books: &Books,
    router: &Router,
    wanted: &ResolvedRequest<'_>,
    ([working, backup], prior): ([&Route; 2], Prior<'_>),
    has_new_terms: bool,
) -> Option<Route> {
    sized_in_place(books, router, wanted, backup, has_new_terms)
        .filter(|backup| judge_backup(books, wanted.booking(), [working, backup], prior).is_ok())
}

/// The route with the bandwidth that the request needs on it, if it keeps the request's terms, whatever room it has.
pub(crate) fn sized_in_place(
    books: &Books,
    router: &Router,
    wanted: &ResolvedRequest<'_>,
    route: &Route,
    has_new_terms: bool,
) -> Option<Route> {
    wanted.with_links(books, LinkState::Down, &|_| Bandwidth::MAX, |room| {
        if has_new_terms || router.totals(&route.links, wanted.ask.two_way) != route.totals {
            return router
                .along(&wanted.ask, room, route.links.clone())
                .ok()
                .filter(|new| wanted.suits(books, new));
        }
        let is_allowed = route.links.iter().all(|&link| room.is_allowed(link));
        (is_allowed && wanted.keeps_whole_path(books.network().topology(), route)).then(|| route.clone())
    })
}
