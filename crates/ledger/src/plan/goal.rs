//! Each kind of change to a reservation, planned from start to end.

use std::sync::Arc;

use crm_routing::{Miss, Mode, Route};
use crm_topology::units::Time;

use super::{Case, Method, Outcome, Placement, Planner, Unplaced, refit};
use crate::{Flags, LinkState, Network, Offer, Reservation};

/// What is to be planned. A reservation in it is numbered in the present topology, and is out of the books.
#[derive(Clone)]
pub(crate) enum Goal {
    /// A new request, at this time.
    Admit(Time, Flags),
    /// Another end or other traffic, on the same routes if they have room.
    Amend(Arc<Reservation>, Flags),
    /// Any path for a reservation that has none, with a backup if one is asked for and can be had.
    Reroute,
    /// The same with no preemption, and with no reason for a failure.
    RerouteInFreeRoom,
    /// A backup, with another working route if the present one blocks every backup.
    Protect(Arc<Reservation>),
    /// Routes on no drained link.
    Drain(Arc<Reservation>),
    /// A cheaper path, or any in place of one that is drained or that its head-end cannot set up.
    Reoptimize(Arc<Reservation>),
}

impl Goal {
    pub(crate) fn mode(&self) -> Mode {
        match self {
            Self::Admit(_, flags) | Self::Amend(_, flags) if flags.dry_run => Mode::Trial,
            _ => Mode::Live,
        }
    }
}

impl Network {
    /// Whether a link of the route takes no new LSPs.
    pub(crate) fn is_closed(&self, route: &Route) -> bool {
        route.links.iter().any(|&link| self.state(link) != LinkState::Up)
    }
}

impl Planner<'_> {
    #[inline]
    pub(crate) fn solve(&mut self, case: &Case<'_>, goal: &Goal) -> Outcome {
        match goal {
            Goal::Admit(now, flags) => {
                self.place_or_preempt(case, Method::Scheme(*now, goal.mode())).map_err(|miss| {
                    self.refuse(case, miss, *flags, |planner| planner.offer_for_request(case, *now))
                })
            }
            Goal::Amend(old, flags) => {
                let in_place = self.in_place(case, old, case.sla.traffic != old.terms.traffic);
                in_place.map_or_else(|| self.place_or_preempt(case, Method::keeping(old)), Ok).map_err(
                    |miss| self.refuse(case, miss, *flags, |planner| planner.offer_for_resize(case, old)),
                )
            }
            Goal::Reroute => self.reroute(case, Self::place_or_preempt).map_err(|miss| Unplaced {
                retry: self.retry_of_path(case, &miss),
                refusal: Some(self.refusal(case, miss)),
            }),
            Goal::RerouteInFreeRoom => self.reroute(case, Self::place).map_err(|_| Unplaced::default()),
            Goal::Protect(old) => self.protect(case, old).ok_or_else(|| {
                let lacks_room =
                    self.protect(&Case { ignores_bookings: true, ..case.clone() }, old).is_some();
                Unplaced { refusal: None, retry: self.retry_of_backup(case, old, lacks_room) }
            }),
            Goal::Drain(old) => self.drain(case, old).ok_or_else(Unplaced::default),
            Goal::Reoptimize(old) => self.reoptimize(case, old).ok_or_else(Unplaced::default),
        }
    }

    fn refuse(
        &mut self,
        case: &Case<'_>,
        miss: Miss,
        flags: Flags,
        offer: impl FnOnce(&mut Self) -> Offer,
    ) -> Unplaced {
        let wants_offer = flags.offer && miss != Miss::SearchLimit;
        let mut refusal = self.refusal(case, miss);
        if wants_offer {
            refusal.offer = offer(self);
        }
        Unplaced { refusal: Some(refusal), ..Unplaced::default() }
    }

    /// The reservation's own routes, if both have room for the case.
    pub(super) fn in_place(&self, case: &Case<'_>, old: &Reservation, is_resized: bool) -> Option<Placement> {
        let refit = |route| refit(self.books, self.router, case, route, is_resized);
        let working = refit(old.working.as_ref()?)?;
        let backup = match &old.backup {
            Some(backup) => Some(refit(backup)?),
            None => None,
        };
        Some(Placement::new(working, backup))
    }

    /// A reservation is better up with no backup than down.
    fn reroute(
        &mut self,
        case: &Case<'_>,
        place_one: fn(&mut Self, &Case<'_>, Method) -> Result<Placement, Miss>,
    ) -> Result<Placement, Miss> {
        let pair = case.request.protection().and_then(|_| self.place(case, Method::Exact).ok());
        pair.map_or_else(|| place_one(self, case, Method::Unprotected), Ok)
    }

    fn protect(&mut self, case: &Case<'_>, old: &Reservation) -> Option<Placement> {
        self.place_beside(case, old.working.as_ref()?).or_else(|| self.place(case, Method::Exact).ok())
    }

    fn drain(&mut self, case: &Case<'_>, old: &Reservation) -> Option<Placement> {
        let clear = old.routes().find(|route| !self.books.network().is_closed(route));
        clear
            .and_then(|clear| self.place_beside(case, clear))
            .or_else(|| self.place(case, Method::keeping(old)).ok())
    }

    fn reoptimize(&mut self, case: &Case<'_>, old: &Reservation) -> Option<Placement> {
        let (books, working) = (self.books, old.working.as_ref()?);
        self.place(case, Method::keeping(old)).ok().filter(|new| {
            books.network().is_closed(working)
                || !case.suits(books, working)
                || case.with_room(books, |room| self.router.is_cheaper(room, &new.working, working))
        })
    }
}
