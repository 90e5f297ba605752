//! Routes for a request with terms that bear on its path as a whole: waypoints, an objective, bounds on metrics, and
//! risks that it would rather keep off. The scheme has no say in these.

use crm_routing::{Disjoint, Miss, Room, Route};
use crm_topology::{LinkId, Properties, Topology};

use super::{Planner, ResolvedRequest, metric};
use crate::{Constraints, Network, Objective, Waypoint};

const OVER_METRIC_BOUND: Miss = Miss::Declined("no path that fits is within the bound on the metric");

impl Objective {
    /// What a link adds to a path, which is at least 1. Of paths that are otherwise equal, the shorter wins. An
    /// objective that judges a path by its worst link leaves the rest to the metric.
    fn weight(self, link: &Properties) -> f64 {
        match self {
            Self::Metric | Self::Load | Self::FreeBandwidth => link.metric.max(1).into(),
            Self::IgpMetric => link.igp_metric.unwrap_or(link.metric).max(1).into(),
            Self::Hops => 1.0,
            Self::Delay => 1.0 + link.delay.nanos() as f64,
            Self::Jitter => 1.0 + link.jitter.nanos() as f64,
            Self::Loss => 1.0 - 1e9 * (-link.loss.as_f64().min(0.99)).ln_1p(),
        }
    }

    /// How bad a link is, if a path is judged by its worst link.
    fn badness(self, network: &Network, room: &Room<'_>, link: LinkId) -> Option<f64> {
        match self {
            Self::Load => Some(-room.on(link).as_f64() / network.reservable(link).as_f64().max(1.0)),
            Self::FreeBandwidth => Some(-room.on(link).as_f64()),
            _ => None,
        }
    }

    /// Sorts the better route first.
    fn rank(self, network: &Network, room: &Room<'_>, route: &Route) -> (Option<f64>, f64) {
        let worst = route.links.iter().filter_map(|&link| self.badness(network, room, link)).reduce(f64::max);
        (worst, route.links.iter().map(|&link| self.weight(&network.topology().link(link).properties)).sum())
    }
}

impl Constraints {
    /// The bounds on metrics, each with the objective that best keeps it.
    fn metric_bounds(&self) -> impl Iterator<Item = (Objective, u32)> {
        let bounds = [(Objective::Metric, self.max_metric), (Objective::IgpMetric, self.max_igp_metric)];
        bounds.into_iter().filter_map(|(objective, most)| Some((objective, most?)))
    }

    pub(super) fn keeps_metric_bounds(&self, topology: &Topology, route: &Route) -> bool {
        self.metric_bounds().all(|(objective, most)| {
            let links = route.links.iter().map(|&link| &topology.link(link).properties);
            let of = |link: &Properties| {
                link.igp_metric.filter(|_| objective == Objective::IgpMetric).unwrap_or(link.metric)
            };
            links.map(|link| u64::from(of(link))).sum::<u64>() <= most.into()
        })
    }
}

impl Planner<'_> {
    /// The best route that keeps off all that the request would avoid or, failing that, off as much as it can.
    pub(super) fn route_as_a_whole(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        room: &Room<'_>,
    ) -> Result<Route, Miss> {
        self.spend_on_peers(wanted, 1);
        let (topology, rules) = (self.books.network().topology(), wanted.constraints());
        let unwanted = wanted.avoidance(self.books).unwanted;
        if unwanted.is_empty() {
            return self.within_metric_bounds(wanted, rules, room, None);
        }
        let allows = |link| room.is_allowed(link) && unwanted.are_avoided_by(topology, link);
        self.within_metric_bounds(wanted, rules, &Room { allows: Some(&allows), ..*room }, None).or_else(
            |_| {
                self.within_metric_bounds(wanted, rules, room, Some(&|link| unwanted.penalty(topology, link)))
            },
        )
    }

    /// A working route and a backup. Only the working route passes the waypoints, and keeps best-effort diversity.
    pub(super) fn pair(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        room: &Room<'_>,
        kind: Disjoint,
    ) -> Result<[Route; 2], Miss> {
        let (ask, topology) = (&wanted.ask, self.books.network().topology());
        if !wanted.is_placed_as_a_whole(self.books) {
            return self.router.pair(ask, room, kind);
        }
        let working = self.route_as_a_whole(wanted, room)?;
        if let Ok(backup) = self.router.backup(ask, room, kind, &working.links) {
            return Ok([working, backup]);
        }
        let stops = Waypoint::stops(wanted.request.waypoints(), topology).ok_or(Miss::NoRoute)?;
        let avoidance = wanted.avoidance(self.books);
        let allows = |link| room.is_allowed(link) && avoidance.unwanted.are_avoided_by(topology, link);
        if !avoidance.unwanted.is_empty()
            && let Ok(pair) =
                self.router.pair_through(ask, &Room { allows: Some(&allows), ..*room }, kind, &stops)
        {
            return Ok(pair);
        }
        let mut pair = self.router.pair_through(ask, room, kind, &stops)?;
        let [first, second] = pair.each_ref().map(|route| avoidance.shortfall(topology, &route.links));
        if second < first && wanted.passes_waypoints(topology, &pair[1]) {
            pair.reverse();
        }
        Ok(pair)
    }

    /// If the best route breaks a bound on a metric, that of least metric is taken: if any keeps the bound, that does.
    fn within_metric_bounds(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        rules: &Constraints,
        room: &Room<'_>,
        penalty: Option<&dyn Fn(LinkId) -> f64>,
    ) -> Result<Route, Miss> {
        let topology = self.books.network().topology();
        let best = self.best_for(rules.objective, wanted, room, penalty)?;
        let others = rules
            .metric_bounds()
            .filter_map(|(objective, _)| self.best_for(Some(objective), wanted, room, None).ok());
        [best]
            .into_iter()
            .chain(others)
            .find(|route| rules.keeps_metric_bounds(topology, route))
            .ok_or(OVER_METRIC_BOUND)
    }

    fn best_for(
        &mut self,
        objective: Option<Objective>,
        wanted: &ResolvedRequest<'_>,
        room: &Room<'_>,
        penalty: Option<&dyn Fn(LinkId) -> f64>,
    ) -> Result<Route, Miss> {
        let (network, topology) = (self.books.network(), self.books.network().topology());
        let weight = |link| {
            let own = objective.map_or_else(
                || metric(topology, link),
                |objective| objective.weight(&topology.link(link).properties),
            );
            own + penalty.map_or(0.0, |penalty| penalty(link))
        };
        let weights = (objective.is_some() || penalty.is_some()).then_some(&weight as &dyn Fn(LinkId) -> f64);
        let mut best = self.through_waypoints(wanted, room, weights)?;
        let badness = |link| objective.filter(|_| penalty.is_none())?.badness(network, room, link);
        let worst = |route: &Route| route.links.iter().filter_map(|&link| badness(link)).reduce(f64::max);
        let Some(limit) = worst(&best) else { return Ok(best) };
        // A bisection for the least badness at which the links that are no worse still hold a route.
        let mut levels: Vec<f64> =
            topology.links().filter_map(|(link, _)| badness(link)).filter(|&level| level < limit).collect();
        self.router.spend(topology.link_count() as u64);
        levels.sort_by(f64::total_cmp);
        levels.dedup();
        let (mut low, mut high) = (0, levels.len());
        while low < high {
            let middle = low.midpoint(high);
            let allows = |link| room.is_allowed(link) && badness(link) <= Some(levels[middle]);
            match self.through_waypoints(wanted, &Room { allows: Some(&allows), ..*room }, weights) {
                Ok(route) => (best, high) = (route, middle),
                Err(_) => low = middle + 1,
            }
        }
        Ok(best)
    }

    /// The route of least weight through the request's waypoints; with no weights, the cheapest.
    pub(super) fn through_waypoints(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        room: &Room<'_>,
        weights: Option<&dyn Fn(LinkId) -> f64>,
    ) -> Result<Route, Miss> {
        let stops = Waypoint::stops(wanted.request.waypoints(), self.books.network().topology())
            .ok_or(Miss::NoRoute)?;
        self.router.through(&wanted.ask, room, &stops, weights)
    }

    /// The same, with no reason for a failure. That is quicker where there are no waypoints.
    pub(super) fn lightest(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        room: &Room<'_>,
        weights: &dyn Fn(LinkId) -> f64,
    ) -> Option<Route> {
        match wanted.request.waypoints() {
            [] => self.router.lightest(&wanted.ask, room, weights),
            _ => self.through_waypoints(wanted, room, Some(weights)).ok(),
        }
    }

    /// Whether `new` is worth a move from `old`: it keeps off more of what it should, or else is better by the objective.
    pub(super) fn is_better(&self, wanted: &ResolvedRequest<'_>, new: &Route, old: &Route) -> bool {
        let (network, avoidance) = (self.books.network(), wanted.avoidance(self.books));
        let [new_shortfall, old_shortfall] =
            [new, old].map(|route| avoidance.shortfall(network.topology(), &route.links));
        if new_shortfall != old_shortfall {
            return new_shortfall < old_shortfall;
        }
        wanted.with_room(self.books, |room| {
            match wanted.request.constraints.as_ref().and_then(|rules| rules.objective) {
                Some(objective) => objective.rank(network, room, new) < objective.rank(network, room, old),
                None => self.router.is_cheaper(room, new, old),
            }
        })
    }
}
