//! Routes in the room that is free.

use crm_routing::{Ask, Bounds, Disjoint, Miss, Room, Route, Router, Sla, Traffic};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, NodeId, Topology};

use super::{Method, Placement, Planner, ResolvedRequest};
use crate::books::Books;
use crate::rules::{Prior, judge};
use crate::{Constraints, Diversity, LinkState};

/// A link's weight in a search for the least metric. No hop is free.
pub(crate) fn metric(topology: &Topology, link: LinkId) -> f64 {
    topology.link(link).properties.metric.max(1).into()
}

impl Planner<'_> {
    #[inline]
    pub(crate) fn place(&mut self, wanted: &ResolvedRequest<'_>, method: Method) -> Result<Placement, Miss> {
        if let Some(rules) = wanted.request.constraints.as_deref().filter(|rules| rules.bear_on_whole_path())
        {
            return self.place_as_a_whole(wanted, rules);
        }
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
        if let Some(rules) = &wanted.request.constraints
            && !wanted.suits(self.books, &placement.working)
        {
            return self.place_as_a_whole(wanted, rules);
        }
        Ok(placement)
    }

    /// If the best route has too long a segment list, the best with one label a hop is taken, or else any that will do.
    fn place_as_a_whole(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        rules: &Constraints,
    ) -> Result<Placement, Miss> {
        let books = self.books;
        let route = wanted.with_room(books, |room| {
            let best = self.route_as_a_whole(wanted, rules, room)?;
            if wanted.is_within_sid_depth(books, &best) {
                return Ok(best);
            }
            let short = wanted.with_one_label_a_hop(self.router);
            self.route_as_a_whole(&short, rules, room)
                .or_else(|_| self.route_of_few_segments(wanted, room, &|_| 0.0))
        })?;
        Ok(Placement::new(route, None))
    }

    /// Keeps one route of a protected reservation, and finds it a backup.
    pub(super) fn place_beside(&mut self, wanted: &ResolvedRequest<'_>, kept: &Route) -> Option<Placement> {
        let kind = wanted.request.protection()?;
        let backup =
            wanted.with_room(self.books, |room| self.backup_within_sid_depth(wanted, room, kind, kept));
        Some(Placement::new(kept.clone(), Some(backup.ok()?)))
    }

    /// The links that one path of a disjoint pair cannot take if the other is to be left to a second request.
    pub(crate) fn links_left_by_pair(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        term: &Diversity,
    ) -> Option<Vec<LinkId>> {
        let kinds = [(term.by_nodes, Disjoint::Node), (term.by_srlgs, Disjoint::Srlg)];
        let kind =
            kinds.into_iter().find(|&(is_wanted, _)| is_wanted).map_or(Disjoint::Link, |(_, kind)| kind);
        let [_, other] =
            wanted.with_room(self.books, |room| self.router.pair(&wanted.ask, room, kind)).ok()?;
        let topology = self.books.network().topology();
        Some(
            topology
                .links()
                .map(|(link, _)| link)
                .filter(|&link| !kind.separates(topology, &other.links, &[link]))
                .collect(),
        )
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
/// Unless its terms or its links have changed, it keeps the bandwidth that it was given.
pub(crate) fn refit(
    books: &Books,
    router: &Router,
    wanted: &ResolvedRequest<'_>,
    (route, prior): (&Route, Prior<'_>),
    has_new_terms: bool,
) -> Option<Route> {
    sized_in_place(books, router, wanted, route, has_new_terms)
        .filter(|route| judge(books, wanted.booking(), route, prior).is_ok())
}

/// The route with the bandwidth that the request needs on it, if it keeps the request's terms, whatever room it has.
pub(super) fn sized_in_place(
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
