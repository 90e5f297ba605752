//! Routes that have room only for a time, and routes that last in their place.
//!
//! An LSP that has lost its path needs one now. A booking or a maintenance window months ahead is no reason to leave it
//! down, and it is no reason to take that booking away either. So the LSP is booked up to then, and moved in time.

use crm_routing::{Miss, Route};
use crm_topology::units::{Span, Time};

use super::{Method, Placement, Planner, ResolvedRequest, may_take_over, refit, refit_backup};
use crate::books::Books;
use crate::rules::Prior;
use crate::window::Window;
use crate::{LinkState, Reservation};

/// The most searches for routes that last longer than the best so far.
const MAX_TRIES: usize = 4;

/// The first instant of the request's window at which a link of the routes is closed, lacks their room or is
/// barred by diversity, if there is one. They must have room at the start, and not be booked.
pub(crate) fn lasts_until(
    books: &Books,
    wanted: &ResolvedRequest<'_>,
    placement: &Placement,
) -> Option<Time> {
    let network = books.network();
    let shared = wanted.booking().shared_risks(network.topology(), &placement.working);
    let lasts = |end| {
        let window = Window { end, ..wanted.window };
        let barred = wanted.during(window).barred(books);
        placement.routes().zip([None, shared.as_ref()]).all(|(route, risks)| {
            wanted.links_of(network.topology(), route).all(|link| {
                network.closure(link, window).is_none()
                    && barred.as_ref().is_none_or(|barred| barred.are_avoided_by(network.topology(), link))
                    && books.room_sharing(link, (wanted.class, window), risks) >= route.bandwidth
            })
        })
    };
    if lasts(wanted.window.end) {
        return None;
    }
    let (mut fits, mut fails) = (Window::PRESENT.end.nanos(), wanted.window.end.nanos());
    while fails - fits > 1 {
        let middle = fits.midpoint(fails);
        if lasts(Time::from_nanos(middle)) { fits = middle } else { fails = middle }
    }
    Some(Time::from_nanos(fits))
}

impl Planner<'_> {
    /// For a reservation that has started and has no routes for the rest of its life: the routes in the free room that
    /// last longest, or else routes through what weaker LSPs hold now. No future booking is preempted.
    pub(super) fn reroute_for_now(&mut self, wanted: &ResolvedRequest<'_>) -> Result<Placement, Miss> {
        let mut best = self.reroute(&wanted.during(Window::PRESENT), Self::place_or_preempt)?;
        for _ in 0..MAX_TRIES {
            let Some(until) = lasts_until(self.books, wanted, &best).filter(|_| best.victims.is_empty())
            else {
                break;
            };
            let longer = wanted.during(Window { end: until + Span::from_nanos(1), ..wanted.window });
            let Ok(placement) = self.reroute(&longer, Self::place) else { break };
            best = placement;
        }
        Ok(Placement { is_temporary: true, ..best })
    }

    /// Routes for the whole life of a reservation that has a conflict. It keeps those of its own that last.
    pub(super) fn settle(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        old: &Reservation,
        is_urgent: bool,
    ) -> Option<Placement> {
        let (books, network) = (self.books, self.books.network());
        let is_open = |route: &&Route| {
            let mut links = wanted.links_of(network.topology(), route);
            links.all(|link| network.state_during(link, wanted.window) != LinkState::Down)
        };
        let prior = Prior::booked(old);
        let fits = |route: &&Route| refit(books, self.router, wanted, (route, prior), false).is_some();
        let working = old.working.as_ref().filter(is_open).filter(fits);
        let backup = old.backup.as_ref().filter(is_open).filter(|&backup| match working {
            Some(working) => {
                refit_backup(books, self.router, wanted, ([working, backup], prior), false).is_some()
            }
            None => fits(&backup) && may_take_over(books, wanted, old, backup),
        });
        if let Some(working) = working.filter(|_| backup.is_some() == old.backup.is_some()) {
            return Some(Placement::new(working.clone(), backup.cloned()));
        }
        let whole = working
            .or(backup)
            .and_then(|kept| self.place_beside(wanted, kept))
            .or_else(|| self.place(wanted, Method::keeping(old)).ok());
        if whole.is_some() || !is_urgent || working.is_some() {
            return whole;
        }
        let unprotected = backup.map(|backup| Placement::new(backup.clone(), None));
        let unprotected = unprotected
            .or_else(|| old.backup.as_ref().and_then(|_| self.place(wanted, Method::Unprotected).ok()));
        unprotected.or_else(|| {
            // Routes that only outlast this conflict still let it move before its link closes.
            let at = old.conflict.as_ref().filter(|_| old.terms.has_started)?.at;
            let beyond = wanted.during(Window { end: at + Span::from_nanos(1), ..wanted.window });
            Some(Placement { is_temporary: true, ..self.reroute(&beyond, Self::place).ok()? })
        })
    }
}
