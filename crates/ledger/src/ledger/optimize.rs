//! Re-optimising the whole network: the lowest peak utilisation for few moves.
//!
//! It takes seconds, so a daemon runs it on a [copy](Ledger::copy), and then [makes](Ledger::make_move) the moves.

use std::cmp::Reverse;
use std::sync::Arc;

use crm_routing::{Cost, Route};
use crm_topology::units::{Ratio, Time};

use crate::optimize::{Balancer, Bound, Flow, Loads, RouteRules};
use crate::plan::{Goal, Placement};
use crate::{Cause, Ledger, Move, Reservation};

/// The steps of the search for the lower bound, and of all searches for a lower peak. A step looks at one link.
const BOUND_STEPS: u64 = 100_000_000;
const SEARCH_STEPS: u64 = 300_000_000;
/// The router's steps for all searches for cheaper paths, and what each counts for beside them.
const DETOUR_STEPS: u64 = 200_000_000;
const STEPS_PER_DETOUR: u64 = 200;
/// The most searches for a lower peak. One more follows only if some moves of the last could be put in no order.
const MAX_SEARCHES: usize = 8;
/// With no limit on the moves, fewer than this share of the LSPs move, in percent; but this many always may.
const USUAL_PERCENT: usize = 15;
const USUAL_LEAST: usize = 8;

/// How far [`Ledger::optimize`] goes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct OptimizationLimits {
    /// The most moves. If absent, under 15% of the LSPs move, unless more would lower the peak by over 2%.
    pub max_moves: Option<usize>,
    /// A peak that is low enough. Every LSP whose cheapest path fits under it then moves there.
    pub target: Option<Ratio>,
}

/// The moves that lower the peak, which is the highest share of its reservable bandwidth that any link has booked.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Optimization {
    /// With no move.
    pub peak_before: f64,
    /// With all the moves.
    pub peak_after: f64,
    /// No routing of the LSPs that may move has a lower peak, even if they were split.
    pub lower_bound: f64,
    /// The highest peak on the way from one to the other.
    pub peak_between: f64,
    /// In an order in which each fits beside all that has not yet moved.
    pub moves: Vec<Move>,
}

/// A reservation, and its new working route and backup.
type Wanted = (Arc<Reservation>, (Option<Route>, Option<Route>));

impl Ledger {
    /// Moves LSPs to lower the peak, off the routes that they should not be on, and back from detours that are no
    /// longer of use. Routers' own LSPs stay where they are.
    pub fn optimize(&mut self, limits: OptimizationLimits, now: Time) -> Optimization {
        self.advance(now);
        let (peak_before, mut moves) = (self.books.peak_utilization(), Vec::new());
        let most = limits.max_moves.unwrap_or(usize::MAX);
        let usual = limits
            .max_moves
            .unwrap_or(USUAL_LEAST.max((self.reservations.len() * USUAL_PERCENT).saturating_sub(1) / 100));
        self.leave_unfit_routes(&mut moves, most);
        let bound = Bound::of(&self.loads(), BOUND_STEPS);
        let target = limits.target.map_or(0.0, Ratio::as_f64);
        self.lower_peak((&bound, target), &mut moves, [usual, most]);
        let peak = self.books.peak_utilization().max(target);
        self.leave_detours(
            (peak, limits.target.is_some()),
            &mut moves,
            if limits.target.is_some() { most } else { usual },
        );
        let peak_after = self.books.peak_utilization();
        let peak_between = self.peak_on_the_way(&moves);
        Optimization { peak_before, peak_after, lower_bound: bound.peak.min(peak_after), peak_between, moves }
    }

    /// The clients' reservations that have a route, the most important first.
    fn of_clients(&self) -> Vec<Arc<Reservation>> {
        let mut all: Vec<_> = self.reservations().filter(|one| one.may_move_for_others()).cloned().collect();
        all.sort_by_cached_key(|reservation| reservation.precedence());
        all
    }

    /// Moves those that are on a drained link, or whose head-end cannot set their route up.
    fn leave_unfit_routes(&mut self, moves: &mut Vec<Move>, most: usize) {
        for old in self.of_clients() {
            let (renumbered, wanted) = (self.network().renumber(&old), self.resolve_reservation(&old));
            let is_unfit = |route| wanted.as_ref().is_ok_and(|wanted| !wanted.suits(&self.books, route));
            let is_drained = renumbered.working.as_ref().is_some_and(|route| self.network().is_closed(route));
            if moves.len() < most
                && (is_drained || renumbered.routes().any(is_unfit))
                && let Some(Placement { working, backup, .. }) = self.cheaper_routes(&old)
            {
                moves.push(self.replace_routes(
                    &old,
                    renumbered.on(Some(working), backup),
                    Cause::Reoptimization,
                ));
            }
        }
    }

    /// Moves those whose cheapest path fits under `peak`. Costs follow the load, so the moves would be many and of
    /// little use; unless `takes_any` is set, that path must therefore also have fewer hops, and be no fuller.
    fn leave_detours(&mut self, (peak, takes_any): (f64, bool), moves: &mut Vec<Move>, most: usize) {
        let (by_metric, mut steps) = (self.policy.routing.cost == Cost::Metric, 0);
        let mut longest_first = self.of_clients();
        longest_first.sort_by_cached_key(|one| Reverse(one.working.as_ref().map(|route| route.links.len())));
        for old in longest_first {
            steps += self.router.steps() + STEPS_PER_DETOUR;
            if steps > DETOUR_STEPS {
                break;
            }
            let rules = old.terms.present().constraints.as_deref();
            let takes_any = takes_any || by_metric || rules.is_some_and(|rules| rules.bear_on_whole_path());
            let hops = old.working.as_ref().map_or(0, |route| route.links.len());
            if moves.len() < most
                && (takes_any || hops > 1)
                && let Some(Placement { working, backup, .. }) = self.cheaper_routes(&old)
                && (takes_any || working.links.len() < hops)
            {
                let fullest = if takes_any || !old.terms.has_started {
                    peak
                } else {
                    peak.min(self.fullest_link_of(&old))
                };
                moves.extend(self.move_within(
                    &old,
                    (Some(working), backup),
                    (fullest, Cause::Reoptimization),
                ));
            }
        }
    }

    fn cheaper_routes(&mut self, old: &Arc<Reservation>) -> Option<Placement> {
        self.plan_move(old, Goal::Reoptimize, None).expect("only work within a budget is deferred").ok()
    }

    /// The links' loads, with a flow for each route that may move to lower the peak.
    fn loads(&self) -> Loads<'_> {
        Loads::of_movable(
            &self.books,
            self.of_clients().iter().filter(|one| !self.is_displaced(one)),
            &mut self.router.fork(),
            &self.policy,
        )
    }

    /// `usual` and `most` count the moves that there are already.
    fn lower_peak(
        &mut self,
        (bound, target): (&Bound, f64),
        moves: &mut Vec<Move>,
        [usual, most]: [usize; 2],
    ) {
        let (mut best, mut steps_left) = ((self.books.peak_utilization(), moves.len()), SEARCH_STEPS);
        for search in 0..MAX_SEARCHES {
            let mut router = self.router.fork();
            let rules = RouteRules {
                needs_free_room: search > 0,
                ..RouteRules::new(&self.books, &mut router, &self.policy)
            };
            let mut balancer = Balancer::new(self.loads(), rules, steps_left);
            balancer
                .lower_peak((bound, target), [usual, most].map(|limit| limit.saturating_sub(moves.len())));
            steps_left = steps_left.saturating_sub(balancer.steps()).max(SEARCH_STEPS / 20);
            let wanted = wanted_routes(&balancer.loads);
            let count = wanted.len();
            let made = self.move_in_order(wanted, moves);
            let peak = self.books.peak_utilization();
            best = if peak < best.0 { (peak, moves.len()) } else { best };
            if count == 0 || search == 0 && made == count || search > 0 && made == 0 {
                break;
            }
        }
        self.take_back(&moves.split_off(best.1));
    }

    /// Makes each move as soon as it fits, and gives how many did. A move takes a link past the present peak only when
    /// no other can be made.
    fn move_in_order(&mut self, mut wanted: Vec<Wanted>, moves: &mut Vec<Move>) -> usize {
        let (first, peak, mut is_stuck) = (moves.len(), self.books.peak_utilization(), false);
        while !wanted.is_empty() {
            let before = moves.len();
            wanted.retain(|(old, routes)| {
                let most = if is_stuck && moves.len() == before { f64::INFINITY } else { peak };
                self.move_within(old, routes.clone(), (most, Cause::Reoptimization))
                    .map(|made| moves.push(made))
                    .is_err()
            });
            if std::mem::replace(&mut is_stuck, moves.len() == before) && is_stuck {
                break;
            }
        }
        moves.len() - first
    }

    /// The moves must be the last changes that there have been.
    fn take_back(&mut self, moves: &[Move]) {
        for Move { before, after } in moves.iter().rev() {
            self.remove(after);
            self.insert(before.clone());
        }
        self.events.truncate(self.events.len() - moves.len());
    }

    fn peak_on_the_way(&mut self, moves: &[Move]) -> f64 {
        let mut peak: f64 = 0.0;
        for Move { before, after } in moves.iter().rev() {
            after.for_each_hold(|link, _| peak = peak.max(self.books.utilization(link)));
            self.books.count_out(after);
            self.books.count_in(before);
        }
        peak = peak.max(self.books.peak_utilization());
        for Move { before, after } in moves {
            self.books.count_out(before);
            self.books.count_in(after);
        }
        peak
    }
}

fn wanted_routes(loads: &Loads<'_>) -> Vec<Wanted> {
    let routes = |number: usize| {
        let (flow, other): (&Flow, _) = (&loads.flows[number], loads.sibling(number));
        let [own, other_route] = [Some(flow), other].map(|flow| flow.map(|flow| flow.route.clone()));
        match flow.is_backup {
            true if other.is_some_and(Flow::has_moved) => None,
            true => Some((flow.reservation.clone(), (other_route, own))),
            false => Some((flow.reservation.clone(), (own, other_route))),
        }
    };
    loads.moved_flows().into_iter().filter_map(routes).collect()
}
