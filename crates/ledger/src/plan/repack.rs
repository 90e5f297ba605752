//! A shorter route for a reservation, or an emptier one of the same length. [`Router::compare_lengths`] defines length.
//!
//! [`Router::compare_lengths`]: crm_routing::Router::compare_lengths

use std::cmp::Ordering;

use crm_routing::{Bounds, Room, Route, Sla};
use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use super::{Outcome, Placement, Planner, ResolvedRequest, Retry, Unplaced};
use crate::books::Books;
use crate::{Request, Reservation};

/// A route of the same length is worth a move if its sum of `1 / free` is at most this share of the present one's.
const EMPTIER: f64 = 0.8;
/// The share of a link that a move to a shorter route of several links leaves free, unless that route costs less at
/// the present loads. Without it, transit traffic fills the links at the centre, and shuts their own nodes' requests out.
const KEPT_FREE: f64 = 0.2;

/// Why a reservation is looked at.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RepackReason {
    /// Its route is not the shortest between its ends, but its terms may allow no shorter one.
    PossibleDetour,
    /// It would have a shorter route if there were room.
    Detour,
    /// It crosses a link that is nearly full.
    CrowdedLink,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct RepackAim {
    pub(crate) reason: RepackReason,
    /// The utilisation that no link may pass by the move, if there is a limit.
    pub(crate) ceiling: Option<f64>,
}

impl RepackAim {
    /// Whether the request may book so much more on the link and, if it is two-way, its way back on the reverse.
    fn allows(self, books: &Books, request: &Request, link: LinkId, bandwidth: Bandwidth) -> bool {
        let Some(ceiling) = self.ceiling else { return true };
        let back = books.network().topology().link(link).reverse.zip(request.reverse_bandwidth(bandwidth));
        [(link, bandwidth)].into_iter().chain(back).all(|(link, more)| {
            let booked = books.booked()[link.index()].saturating_add(more);
            booked.as_f64() / books.network().reservable(link).as_f64() <= ceiling
        })
    }
}

impl Planner<'_> {
    /// Fails with [`Retry::Never`] for a possible detour that would have no shorter route even in an empty network.
    pub(super) fn repack(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        old: &Reservation,
        aim: RepackAim,
    ) -> Outcome {
        self.repacked(wanted, old, aim).ok_or_else(|| {
            // A reservation that it keeps apart from may move out of the way.
            let is_in_doubt =
                aim.reason == RepackReason::PossibleDetour && !self.books.diversity.involves(wanted.request);
            let empty = || ResolvedRequest { ignores_bookings: true, ..wanted.clone() };
            let is_shortest =
                is_in_doubt && self.repacked(&empty(), old, RepackAim { ceiling: None, ..aim }).is_none();
            Unplaced {
                retry: if is_shortest { Retry::Never } else { Retry::OnAnyRoom },
                ..Unplaced::default()
            }
        })
    }

    /// The search for the shortest route knows only the terms that each link keeps or breaks by itself. Where another
    /// term is in the way, the routes are those that `reoptimize` would give, if they are shorter.
    fn repacked(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        old: &Reservation,
        aim: RepackAim,
    ) -> Option<Placement> {
        let (books, present) = (self.books, old.working.as_ref()?);
        let mut placement = None;
        if !wanted.is_placed_as_a_whole(books) {
            let route = self.shortest_in_place_of(wanted, present, aim)?;
            if !self.is_worth_moving(wanted, &route, present, aim) {
                return None;
            }
            placement =
                Some(route).filter(|route| wanted.suits(books, route)).and_then(|route| match old.backup {
                    Some(_) => self.place_beside(wanted, &route),
                    None => Some(Placement::new(route, None)),
                });
        }
        let placement = placement.or_else(|| {
            self.reoptimize(wanted, old)
                .filter(|new| self.is_worth_moving(wanted, &new.working, present, aim))
        })?;
        let is_under_ceiling = |route: &Route| {
            route.links.iter().all(|&link| aim.allows(books, wanted.request, link, route.bandwidth))
        };
        let is_allowed = placement.routes().all(is_under_ceiling);
        is_allowed.then_some(placement)
    }

    fn shortest_in_place_of(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        present: &Route,
        aim: RepackAim,
    ) -> Option<Route> {
        let (books, router) = (self.books, &mut *self.router);
        wanted.with_room(books, |room| {
            let allows =
                |link| room.is_allowed(link) && aim.allows(books, wanted.request, link, present.bandwidth);
            let room = if aim.ceiling.is_some() { Room { allows: Some(&allows), ..*room } } else { *room };
            let route = router.shortest(&wanted.ask, &room)?;
            if router.compare_lengths(&route, present).is_some() {
                return Some(route);
            }
            // A route of more hops over wider links may hide one of fewer.
            let fewer = present.totals.hops.checked_sub(1).filter(|&hops| hops > 0)?;
            let bounds = Bounds { hops: Some(fewer), ..wanted.sla.bounds };
            let bounded = wanted.with_sla(Sla { bounds, ..wanted.sla }, router);
            router.shortest(&bounded.ask, &room)
        })
    }

    fn is_worth_moving(
        &self,
        wanted: &ResolvedRequest<'_>,
        new: &Route,
        old: &Route,
        aim: RepackAim,
    ) -> bool {
        match self.router.compare_lengths(new, old) {
            Some(Ordering::Less) if new.links.len() == 1 => true,
            Some(Ordering::Less) => wanted.with_room(self.books, |room| {
                let stays_open = |&link: &LinkId| {
                    let left = room.on(link).saturating_sub(new.bandwidth);
                    old.links.contains(&link)
                        || left.fraction_of(self.books.network().reservable(link)) >= KEPT_FREE
                };
                new.links.iter().all(stays_open) || self.router.is_cheaper(room, new, old)
            }),
            Some(Ordering::Equal) if aim.reason == RepackReason::CrowdedLink => {
                wanted.with_room(self.books, |room| {
                    let [new, old] = [new, old].map(|route| {
                        route.links.iter().map(|&link| 1.0 / room.on(link).as_f64().max(1.0)).sum::<f64>()
                    });
                    new <= EMPTIER * old
                })
            }
            _ => false,
        }
    }
}
