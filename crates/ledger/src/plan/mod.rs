//! Where a request would go. Planning reads the books, and changes nothing in them.
//!
//! - `resolved_request`: a request, and the room that each link has for it.
//! - `place`: routes in the room that is free.
//! - `shared_backup`: backups that are routed by what they add to the links' spare bandwidth.
//! - `whole_path`, `avoidance`: routes through waypoints, by an objective, or apart from others.
//! - `together`, `peers`: routes for several reservations at once, and moves of those that trap a request.
//! - `alternatives`: the next best routes.
//! - `sid_depth`: routes whose segment lists are short enough. `detour`: routes that avoid paths which have failed.
//! - `other_route`: a route for a reservation that moves for the sake of others.
//! - `preempt`, `shortage`, `victims`: a path through what weaker reservations hold, and which of them must leave.
//! - `conflict`: routes that have room only for a time, and routes that last in their place.
//! - `refusal`, `broken_constraints`, `offer`, `earliest`: why there is no path, and what would have one.
//! - `retry`: what must change before a search that failed is worth repeating.
//! - `goal`: each kind of change to a reservation, made of those parts.

mod alternatives;
mod avoidance;
mod broken_constraints;
mod conflict;
mod detour;
mod earliest;
mod goal;
mod offer;
mod other_route;
mod peers;
mod place;
mod preempt;
mod refusal;
mod resolved_request;
mod retry;
mod shared_backup;
mod shortage;
mod sid_depth;
mod together;
mod victims;
mod whole_path;

use std::sync::Arc;

use crm_routing::{Budget, Mode, Route, Router};
use crm_topology::units::Time;

use crate::books::Books;
use crate::{Denial, Network, OverLimit, Policy, Refusal, Request, Reservation};
pub(crate) use avoidance::Avoidance;
pub(crate) use conflict::lasts_until;
pub(crate) use goal::Goal;
pub(crate) use place::{metric, refit, refit_backup, sized_in_place};
pub(crate) use resolved_request::ResolvedRequest;
pub(crate) use retry::Retry;
pub(crate) use shared_backup::may_take_over;

/// Plans one command, within one budget.
pub(crate) struct Planner<'a> {
    books: &'a Books,
    router: &'a mut Router,
    policy: &'a Policy,
    /// The steps after which planning is interrupted, if it ever is.
    allowance: Option<u64>,
}

impl<'a> Planner<'a> {
    #[inline]
    pub(crate) fn new(
        books: &'a Books,
        router: &'a mut Router,
        policy: &'a Policy,
        mode: Mode,
        allowance: Option<u64>,
    ) -> Self {
        router.begin(Budget::new(mode, allowance));
        Self { books, router, policy, allowance }
    }
}

/// The routes for a request, and the reservations that must leave to make room.
#[derive(Clone)]
pub(crate) struct Placement {
    pub(crate) working: Route,
    pub(crate) backup: Option<Route>,
    pub(crate) victims: Vec<Arc<Reservation>>,
    /// Whether the routes were planned only for the present. They are then booked for as long as they have room.
    pub(crate) is_temporary: bool,
    /// The reservations that must first take other routes, in this order. There are then no victims.
    pub(crate) companions: Vec<Companion>,
    /// The next best placements, if they were asked for.
    pub(crate) alternatives: Vec<Placement>,
}

/// Routes for a reservation that is placed together with a request.
#[derive(Clone)]
pub(crate) struct Companion {
    /// A peer as it is booked, or a new reservation that has no routes yet.
    pub(crate) reservation: Arc<Reservation>,
    working: Route,
    backup: Option<Route>,
}

impl Companion {
    fn new(reservation: Arc<Reservation>, Placement { working, backup, .. }: Placement) -> Self {
        Self { reservation, working, backup }
    }

    pub(crate) fn is_booked(&self) -> bool {
        self.reservation.working.is_some()
    }

    pub(crate) fn routes(&self) -> impl Iterator<Item = &Route> {
        [&self.working].into_iter().chain(&self.backup)
    }

    /// The reservation on its new routes.
    pub(crate) fn placed(&self, network: &Network) -> Reservation {
        network.renumber(&self.reservation).on(Some(self.working.clone()), self.backup.clone())
    }
}

impl Placement {
    pub(crate) fn new(working: Route, backup: Option<Route>) -> Self {
        let (victims, companions, alternatives) = Default::default();
        Self { working, backup, victims, is_temporary: false, companions, alternatives }
    }

    pub(crate) fn routes(&self) -> impl Iterator<Item = &Route> {
        [&self.working].into_iter().chain(&self.backup)
    }
}

/// The outcome of planning that found no placement.
#[derive(Clone, Default)]
pub(crate) struct Unplaced {
    /// For the goals whose failure somebody is told of.
    pub(crate) refusal: Option<Box<Refusal>>,
    /// Set in its place if a path fits, and the owner's limits do not allow it.
    pub(crate) over_limit: Option<OverLimit>,
    /// Whether its counter-offer lacks a start, because the calendar has not been made.
    pub(crate) needs_calendar: bool,
    /// For the goals that are tried again.
    pub(crate) retry: Retry,
}

impl Unplaced {
    /// Any release or shrinking by the same owner may help, and each of those frees room too.
    pub(crate) fn over(limit: OverLimit) -> Self {
        Self { over_limit: Some(limit), ..Self::default() }
    }

    fn with_note(mut self, note: Option<String>) -> Self {
        if let Some(refusal) = &mut self.refusal {
            refusal.notes.extend(note);
        }
        self
    }

    /// What a client is told, or why a reservation is down.
    pub(crate) fn denial(self) -> Option<Denial> {
        self.over_limit.map(|limit| Denial::Fault(limit.into())).or(self.refusal.map(Denial::Refused))
    }
}

pub(crate) type Outcome = Result<Placement, Unplaced>;

/// Who chooses the path.
#[derive(Clone, Copy)]
pub(crate) enum Method {
    /// The scheme, for a new request at this time.
    Scheme(Time, Mode),
    /// The exact search.
    Exact,
    /// The exact search, with no backup even if one was asked for.
    Unprotected,
}

impl Method {
    /// A move that nothing forces keeps a backup, but does not fail for want of one that was already missing.
    fn keeping(reservation: &Reservation) -> Self {
        if reservation.lacks_backup() { Self::Unprotected } else { Self::Exact }
    }

    /// The same for other terms. Protection that is newly asked for must be given.
    fn amending(reservation: &Reservation, asked: &Request) -> Self {
        if asked.protection() == reservation.terms.present().protection() {
            Self::keeping(reservation)
        } else {
            Self::Exact
        }
    }
}
