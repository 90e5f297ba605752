//! Each kind of change to a reservation, planned from start to end.

use std::collections::BTreeSet;
use std::sync::Arc;

use crm_routing::{Budget, Miss, Mode, Route};
use crm_topology::Name;
use crm_topology::units::Time;

use super::peers::Trapped;
use super::{
    Method, Outcome, Placement, Planner, ResolvedRequest, Unplaced, may_take_over, refit, refit_backup,
    sized_in_place,
};
use crate::rules::{Breach, Prior, judge};
use crate::window::Window;
use crate::{Flags, LinkState, Network, Offer, Reservation};

/// What is to be planned. A reservation in it is numbered in the present topology, and is out of the books.
#[derive(Clone)]
pub(crate) enum Goal {
    /// A new request, at this time.
    Admit(Time, Flags),
    /// A dry run of that, with up to so many other placements.
    Alternatives(Time, Flags, usize),
    /// A new request that comes after these new reservations, which have no routes yet. All get routes, or none.
    AdmitTogether(Arc<[Arc<Reservation>]>, Flags),
    /// Other terms, on the same routes if they have room.
    Amend(Arc<Reservation>, Flags),
    /// Any path for a reservation that has none, with a backup if one is asked for and can be had.
    Reroute,
    /// The same with no preemption, and with no reason for a failure.
    RerouteInFreeRoom,
    /// A backup, with another working route if the present one blocks every backup. One that is off its waypoints
    /// returns to them, even with no backup.
    Protect(Arc<Reservation>),
    /// Routes that last its whole life. If that is urgent, it does without a backup rather than stay.
    Settle(Arc<Reservation>, bool),
    /// Routes on no drained link.
    Drain(Arc<Reservation>),
    /// A cheaper path, or any in place of one that is drained or that its head-end cannot set up.
    Reoptimize(Arc<Reservation>),
    /// Routes in place of one that its head-end reports down, and of the others with these links that have failed.
    Detour(Arc<Reservation>, Arc<[BTreeSet<Name>]>),
}

impl Goal {
    pub(crate) fn mode(&self) -> Mode {
        match self {
            Self::Admit(_, flags) | Self::AdmitTogether(_, flags) | Self::Amend(_, flags)
                if flags.dry_run =>
            {
                Mode::Trial
            }
            Self::Alternatives(..) => Mode::Trial,
            _ => Mode::Live,
        }
    }

    /// What the reservation may keep.
    pub(crate) fn prior(&self) -> Prior<'_> {
        match self {
            Self::Admit(..) | Self::Alternatives(..) | Self::AdmitTogether(..) => Prior::Nothing,
            Self::Reroute | Self::RerouteInFreeRoom => Prior::Nothing,
            Self::Protect(old) | Self::Reoptimize(old) => Prior::booked(old),
            Self::Amend(old, _) | Self::Settle(old, _) | Self::Drain(old) | Self::Detour(old, _) => {
                Prior::booked(old).forced()
            }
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
    /// If the routes that are found first need more than the owner may have, it looks for some that need less.
    #[inline]
    pub(crate) fn solve(&mut self, wanted: &ResolvedRequest<'_>, goal: &Goal) -> Outcome {
        let placement = self.search(wanted, goal)?;
        let Some(entitlement) = &wanted.entitlement else { return Ok(placement) };
        let needed = placement.routes().map(|route| route.bandwidth).max().unwrap_or_default();
        let Err(limit) = entitlement.check(wanted.request.priority, needed, wanted.window) else {
            return Ok(placement);
        };
        self.search(&wanted.capped(), goal).map_err(|_| Unplaced::over(limit))
    }

    #[inline]
    fn search(&mut self, wanted: &ResolvedRequest<'_>, goal: &Goal) -> Outcome {
        match goal {
            Goal::Admit(now, flags) => {
                // A scheme that learns is asked only once for each request.
                let method =
                    if wanted.cap.is_some() { Method::Exact } else { Method::Scheme(*now, goal.mode()) };
                let alone = self.place_or_preempt(wanted, method);
                self.or_with_peers_moved((wanted, Method::Exact), alone)
                    .map_err(|(miss, note)| self.refuse_request(wanted, miss, *flags, *now).with_note(note))
            }
            Goal::Alternatives(now, flags, most) => {
                self.admit_with_alternatives(wanted, (*now, *flags), *most)
            }
            Goal::AdmitTogether(drafts, _) => self.admit_together(drafts, wanted),
            Goal::Amend(old, flags) => self.amend(wanted, old).map_err(|(miss, note)| {
                let unplaced =
                    self.refuse(wanted, miss, *flags, |planner| planner.offer_for_amendment(wanted, old));
                unplaced.with_note(self.note_drain(wanted, old)).with_note(note)
            }),
            Goal::Reroute if self.books.is_timeless() || wanted.window.is_future() => self
                .reroute(wanted, Self::place_or_preempt)
                .or_else(|miss| self.move_peers_or_stay_down(wanted, miss)),
            Goal::Reroute => self
                .reroute(wanted, Self::place)
                .or_else(|_| self.reroute_for_now(wanted))
                .or_else(|miss| self.move_peers_or_stay_down(wanted, miss)),
            Goal::Settle(old, is_urgent) => {
                self.settle(wanted, old, *is_urgent).ok_or_else(Unplaced::default)
            }
            Goal::RerouteInFreeRoom => self.reroute(wanted, Self::place).map_err(|_| Unplaced::default()),
            Goal::Protect(old) => self.protect(wanted, old).ok_or_else(|| {
                // A search that has used the limit up must not leave the next one, on an empty network, with none.
                if self.router.steps() > self.policy.routing.search_limit && !self.router.is_interrupted() {
                    self.router.begin(Budget::new(goal.mode(), self.allowance));
                }
                let lacks_room = self
                    .protect(&ResolvedRequest { ignores_bookings: true, ..wanted.clone() }, old)
                    .is_some();
                Unplaced { retry: self.retry_of_backup(wanted, old, lacks_room), ..Unplaced::default() }
            }),
            Goal::Drain(old) => self.drain(wanted, old).ok_or_else(Unplaced::default),
            Goal::Reoptimize(old) => self.reoptimize(wanted, old).ok_or_else(Unplaced::default),
            Goal::Detour(old, failed) => self.detour(wanted, old, failed).ok_or_else(Unplaced::default),
        }
    }

    fn admit_with_alternatives(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        (now, flags): (Time, Flags),
        most: usize,
    ) -> Outcome {
        let answer = self.search(wanted, &Goal::Admit(now, flags))?;
        Ok(Placement { alternatives: self.alternatives(wanted, &answer, most), ..answer })
    }

    fn move_peers_or_stay_down(&mut self, wanted: &ResolvedRequest<'_>, miss: Miss) -> Outcome {
        self.or_with_peers_moved((wanted, Method::Unprotected), Err(miss))
            .map_err(|(miss, _)| self.stay_down(wanted, miss))
    }

    fn stay_down(&mut self, wanted: &ResolvedRequest<'_>, miss: Miss) -> Unplaced {
        // One that has started needs room only now, whatever comes to be booked for later.
        let wanted = &wanted.during(if wanted.window.is_future() { wanted.window } else { Window::PRESENT });
        let retry = self.retry_of_path(wanted, &miss);
        Unplaced { retry, refusal: Some(self.refusal(wanted, miss)), ..Unplaced::default() }
    }

    fn refuse_request(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        miss: Miss,
        flags: Flags,
        now: Time,
    ) -> Unplaced {
        let may_fit_later = flags.offer
            && wanted.cap.is_none()
            && matches!(miss, Miss::Bandwidth { .. } | Miss::NoDisjointPair(_));
        let has_calendar = self.books.is_calendar_open();
        let unplaced = self.refuse(wanted, miss.clone(), flags, |planner| {
            let mut offer = planner.offer_for_request(wanted, now);
            if may_fit_later && has_calendar {
                offer.start = planner.earliest_start(wanted, (miss, now), |planner, later| {
                    planner.place_within_quota(later, Method::Scheme(now, Mode::Trial)).map(drop)
                });
            }
            offer
        });
        Unplaced { needs_calendar: may_fit_later && !has_calendar, ..unplaced }
    }

    fn refuse(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        miss: Miss,
        flags: Flags,
        offer: impl FnOnce(&mut Self) -> Offer,
    ) -> Unplaced {
        let wants_offer = flags.offer && wanted.cap.is_none() && miss != Miss::SearchLimit;
        let mut refusal = self.refusal(wanted, miss);
        if wants_offer {
            refusal.offer = offer(self);
        }
        Unplaced { refusal: Some(refusal), ..Unplaced::default() }
    }

    /// It stays where it is if it can, unless new constraints ask for best-effort diversity that it can better keep.
    fn amend(&mut self, wanted: &ResolvedRequest<'_>, old: &Reservation) -> Result<Placement, Trapped> {
        let method = Method::amending(old, wanted.request);
        let has_new_rules = wanted.request.constraints != old.terms.present().constraints;
        let alone = match self.in_place(wanted, old) {
            Some(kept) if !has_new_rules || self.shared_with_peers(wanted, &kept.working).is_none() => {
                return Ok(kept);
            }
            Some(kept) => {
                let (avoidance, topology) = (wanted.avoidance(self.books), self.books.network().topology());
                let shortfall =
                    |placement: &Placement| avoidance.shortfall(topology, &placement.working.links);
                Ok(self
                    .place(wanted, method)
                    .ok()
                    .filter(|new| shortfall(new) < shortfall(&kept))
                    .unwrap_or(kept))
            }
            None => self.place_or_preempt(wanted, method),
        };
        self.or_with_peers_moved((wanted, method), alone)
    }

    /// The reservation's own routes, if they suit the new terms and have room. If it is to have another kind of
    /// protection, the working route stays, and a backup is found beside it.
    pub(super) fn in_place(&mut self, wanted: &ResolvedRequest<'_>, old: &Reservation) -> Option<Placement> {
        let (had, asked) = (old.terms.present(), wanted.request);
        let is_changed = wanted.sla != old.sla() || asked.constraints != had.constraints;
        let (books, prior) = (self.books, Prior::booked(old));
        let working = refit(books, self.router, wanted, (old.working.as_ref()?, prior), is_changed)?;
        let refit =
            |backup| refit_backup(books, self.router, wanted, ([&working, backup], prior), is_changed);
        let backup = old.backup.as_ref().map(refit);
        let topology = self.books.network().topology();
        match (asked.protection(), backup) {
            _ if asked.waypoints() != had.waypoints() && !wanted.passes_waypoints(topology, &working) => None,
            (None, _) => Some(Placement::new(working, None)),
            (kind, None) if kind == had.protection() => Some(Placement::new(working, None)),
            (Some(kind), Some(Some(backup))) if kind.separates(topology, &working.links, &backup.links) => {
                Some(Placement::new(working, Some(backup)))
            }
            _ => self.place_beside(wanted, &working),
        }
    }

    /// Says so if a drained link is what keeps a reservation from growing where it is.
    fn note_drain(&self, wanted: &ResolvedRequest<'_>, old: &Reservation) -> Option<String> {
        let resized =
            old.routes().filter_map(|route| sized_in_place(self.books, self.router, wanted, route, true));
        let breach = resized
            .filter_map(|route| judge(self.books, wanted.booking(), &route, Prior::booked(old)).err())
            .find(|breach| matches!(breach, Breach::Drained(_)))?;
        Some(format!("it cannot grow on {}", breach.describe(self.books.network().topology())))
    }

    /// A reservation is better up with no backup than down.
    pub(super) fn reroute(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        place_one: fn(&mut Self, &ResolvedRequest<'_>, Method) -> Result<Placement, Miss>,
    ) -> Result<Placement, Miss> {
        let pair = wanted.request.protection().and_then(|_| self.place(wanted, Method::Exact).ok());
        pair.map_or_else(|| place_one(self, wanted, Method::Unprotected), Ok)
    }

    fn protect(&mut self, wanted: &ResolvedRequest<'_>, old: &Reservation) -> Option<Placement> {
        self.place_beside(wanted, old.working.as_ref()?)
            .or_else(|| self.place(wanted, Method::Exact).ok())
            .or_else(|| old.is_off_waypoints().then(|| self.place(wanted, Method::Unprotected).ok())?)
    }

    fn drain(&mut self, wanted: &ResolvedRequest<'_>, old: &Reservation) -> Option<Placement> {
        let clear = old.routes().find(|route| !self.books.network().is_closed(route));
        clear
            .filter(|clear| may_take_over(self.books, wanted, old, clear))
            .and_then(|clear| self.place_beside(wanted, clear))
            .or_else(|| self.place(wanted, Method::keeping(old)).ok())
    }

    fn reoptimize(&mut self, wanted: &ResolvedRequest<'_>, old: &Reservation) -> Option<Placement> {
        let (books, working) = (self.books, old.working.as_ref()?);
        self.place(wanted, Method::keeping(old)).ok().filter(|new| {
            books.network().is_closed(working)
                || !old.routes().all(|route| wanted.suits(books, route))
                || self.is_better(wanted, &new.working, working)
        })
    }
}
