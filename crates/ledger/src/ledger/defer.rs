//! Planning within a small budget, and what becomes of a command that needs more.
//!
//! The thread that owns the ledger plans a command itself if that takes few steps. Otherwise the command gives a
//! [`Search`] over a snapshot of the books, which any thread can run. The command is then repeated with the [`Plan`],
//! and books it if it still fits.

use std::mem::discriminant;
use std::sync::{Arc, Weak};

use crm_routing::{Miss, Mode, Route};
use crm_topology::units::{Bandwidth, Time};

use crate::books::Books;
use crate::ledger::problem::Problem;
use crate::ledger::search::{Basis, Headroom};
use crate::plan::{Companion, Goal, Outcome, Placement, Planner, Retry, Unplaced};
use crate::window::Window;
use crate::{Denial, Fault, Ledger, Plan, Reservation, Search};

/// What is counted for each plan beside its searches, for taking a reservation out and putting it in.
const STEPS_PER_PLAN: u64 = 200;
/// After this many outdated plans, other placements must leave twice the plan's bandwidth free on their links.
const PLANS_BEFORE_HEADROOM: u32 = 2;
/// After this many, other placements wait until the next plan is back.
const PLANS_BEFORE_ALL_ROOM: u32 = 4;
/// After this many, the command is refused. It has then had all the room four times, so more plans would fail too.
const MAX_PLANS: u32 = 20;

const ANY_FUTURE: Window = Window { start: Time::NEVER, end: Time::NEVER };

/// Why a command is not yet done. It has changed nothing, and is to be repeated.
#[derive(Debug)]
pub enum Deferred {
    /// Repeat it with the plan that this search makes.
    Search(Box<Search>),
    /// Repeat it once [`Ledger::is_over`] says so.
    Wait(Wait),
}

/// Other work of the ledger that a command waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wait {
    /// Reservations that are due to end may free the room that it lacks.
    Timers,
    /// The index of bandwidth booked over time is still being built.
    Calendar,
    /// The new path crosses an edited link whose existing LSPs are still being booked again.
    Rebooking,
    /// It would take room from a search whose plans have been outdated again and again.
    Headroom,
    /// LSPs have moved to make its room, and their routers have yet to confirm that.
    Removal,
}

/// Why a command was not applied.
pub(crate) enum NotApplied {
    Denied(Denial),
    Deferred(Deferred),
}

impl From<Fault> for NotApplied {
    fn from(fault: Fault) -> Self {
        Self::Denied(fault.into())
    }
}

impl From<Deferred> for NotApplied {
    fn from(deferred: Deferred) -> Self {
        Self::Deferred(deferred)
    }
}

impl From<Unplaced> for NotApplied {
    fn from(unplaced: Unplaced) -> Self {
        Self::Denied(unplaced.denial().expect("a client's command is refused with a reason"))
    }
}

impl NotApplied {
    /// For a command that had no budget.
    pub(crate) fn into_denial(self) -> Denial {
        match self {
            Self::Denied(denial) => denial,
            Self::Deferred(_) => unreachable!("only work within a budget is deferred"),
        }
    }
}

impl Ledger {
    /// Whether a command that was told to wait for this can be repeated.
    pub fn is_over(&self, wait: Wait) -> bool {
        match wait {
            Wait::Timers => !self.timers.is_behind,
            Wait::Calendar => !self.books.is_calendar_opening(),
            Wait::Rebooking => !self.rebooking.is_under_way(),
            Wait::Removal => self.has_awaited_room(),
            Wait::Headroom => self.headroom.strong_count() == 0,
        }
    }

    /// Runs `work`, whose planning is deferred once it has taken the steps that the policy allows.
    #[inline]
    pub(crate) fn within_budget<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.allowance = Some(self.policy.writer_steps.max(1));
        let result = work(self);
        self.allowance = None;
        result
    }

    /// Runs a client's command within a budget.
    #[inline]
    pub(crate) fn attempt<T>(
        &mut self,
        command: impl FnOnce(&mut Self) -> Result<T, NotApplied>,
    ) -> Result<Result<T, Denial>, Deferred> {
        match self.within_budget(command) {
            Ok(granted) => Ok(Ok(granted)),
            // Reservations that are due to end may yet free some of the quota.
            Err(NotApplied::Denied(Denial::Fault(Fault::OverLimit(_)))) if self.timers.is_behind => {
                Err(Deferred::Wait(Wait::Timers))
            }
            Err(NotApplied::Denied(denial)) => Ok(Err(denial)),
            Err(NotApplied::Deferred(deferred)) => Err(deferred),
        }
    }

    /// Gives an outcome that holds for the books as they are. Only work within a budget is deferred.
    #[inline]
    pub(crate) fn plan(&mut self, problem: &Problem<'_>, made: Option<&Plan>) -> Result<Outcome, Deferred> {
        self.open_calendar_for(problem.wanted.window).map_err(Deferred::Wait)?;
        // A scheme that learns must not be asked again for the sake of a counter-offer.
        let wants_offer = matches!(problem.goal, Goal::Admit(_, flags) if flags.offer);
        if wants_offer && !self.router.scheme_is_exact() && self.frees_room_later() {
            self.open_calendar_for(ANY_FUTURE).map_err(Deferred::Wait)?;
        }
        let is_own_headroom = made.is_some_and(|plan| plan.basis.owns_headroom(&self.headroom));
        let made = made.filter(|plan| {
            plan.basis.is_for(problem) && plan.basis.network.has_same_topology(self.network())
        });
        let outcome = match made.and_then(|plan| self.revalidate(problem, plan)) {
            Some(outcome) => outcome,
            None => {
                if is_own_headroom {
                    self.headroom = Weak::new();
                }
                // Headroom helps only a plan whose room was taken.
                let crowded_out = made.filter(|plan| plan.basis.has_booking_of(problem));
                if crowded_out.is_some_and(|plan| plan.basis.earlier_plans >= MAX_PLANS) {
                    let refusal = self.planner().refusal(problem.wanted, Miss::SearchLimit);
                    return Ok(Err(Unplaced { refusal: Some(refusal), ..Unplaced::default() }));
                }
                self.plan_here(problem).ok_or_else(|| self.search_elsewhere(problem, crowded_out))?
            }
        };
        if outcome.as_ref().is_err_and(|unplaced| unplaced.needs_calendar) && self.frees_room_later() {
            self.open_calendar_for(ANY_FUTURE).map_err(Deferred::Wait)?;
            return self.plan(problem, None);
        }
        match self.allowance.and_then(|_| self.reason_to_wait(problem, &outcome, is_own_headroom)) {
            Some(wait) => Err(Deferred::Wait(wait)),
            None => Ok(outcome),
        }
    }

    fn frees_room_later(&self) -> bool {
        self.reservations().next().is_some_and(|first| first.terms.end < Time::NEVER)
            || self.network().has_maintenance()
    }

    /// The same for work that cannot be repeated later; none if it would be deferred.
    pub(crate) fn plan_at_once(&mut self, problem: &Problem<'_>) -> Option<Outcome> {
        let outcome = self.plan_here(problem)?;
        self.allowance
            .and_then(|_| self.reason_to_wait(problem, &outcome, false))
            .is_none()
            .then_some(outcome)
    }

    /// None if the budget ends first.
    #[inline]
    fn plan_here(&mut self, problem: &Problem<'_>) -> Option<Outcome> {
        let Problem { wanted, goal, replaced } = problem;
        if self.allowance == Some(0) {
            return None;
        }
        let Self { books, router, policy, allowance, .. } = self;
        let outcome = books.without(replaced.map_or(&[], std::slice::from_ref), |books| {
            let placement =
                Planner::new(books, router, policy, goal.mode(), *allowance).solve(wanted, goal)?;
            match books.without(&placement.victims, |books| problem.judge(books, &placement)) {
                Ok(()) => Ok(placement),
                Err(breach) => Err(problem.refusal_for(breach, (books, router, policy))),
            }
        });
        *allowance = allowance.map(|left| left.saturating_sub(router.steps() + STEPS_PER_PLAN));
        (!router.is_interrupted()).then_some(outcome)
    }

    fn search_elsewhere(&mut self, problem: &Problem<'_>, outdated: Option<&Plan>) -> Deferred {
        let Problem { wanted, goal, replaced } = problem;
        if self.timers.is_behind {
            return Deferred::Wait(Wait::Timers);
        }
        // If even all the room has not helped, the others get it back before the count begins again.
        let earlier_plans = outdated.map_or(0, |plan| plan.basis.earlier_plans + 1);
        let count = earlier_plans % (PLANS_BEFORE_ALL_ROOM + 1);
        let headroom = (count >= PLANS_BEFORE_HEADROOM).then(|| {
            let routes = outdated.iter().flat_map(|plan| &plan.outcome).flat_map(Placement::routes);
            let needed = routes.map(|route| route.bandwidth).max().filter(|_| count < PLANS_BEFORE_ALL_ROOM);
            let bandwidth = needed.map_or(Bandwidth::MAX, |needed| needed.saturating_add(needed));
            Arc::new(Headroom { class: wanted.class, window: wanted.window, bandwidth })
        });
        if let Some(headroom) = &headroom {
            if !self.is_over(Wait::Headroom) {
                return Deferred::Wait(Wait::Headroom);
            }
            self.headroom = Arc::downgrade(headroom);
        }
        let network = self.network().clone();
        Deferred::Search(Box::new(Search {
            basis: Basis {
                goal: discriminant(goal),
                replaced: replaced.cloned(),
                network,
                earlier_plans,
                headroom,
            },
            goal: goal.clone(),
            request: wanted.request.clone(),
            sla: wanted.sla,
            class: wanted.class,
            window: wanted.window,
            entitlement: wanted.entitlement,
            may_move_others: wanted.may_move_others,
            books: self.books.without(replaced.map_or(&[], std::slice::from_ref), |books| books.clone()),
            router: self.router.fork(),
            policy: self.policy.clone(),
        }))
    }

    /// The plan's outcome, unless the books have changed so that it cannot be used.
    ///
    /// A refusal or a dry run books nothing, and is not checked again: it was right when the snapshot was taken.
    fn revalidate(&mut self, problem: &Problem<'_>, plan: &Plan) -> Option<Outcome> {
        if !plan.basis.has_booking_of(problem) {
            // A move that nothing forces is given up, or an owner who keeps resizing would hold up the whole repair.
            let is_optional = matches!(
                problem.goal,
                Goal::Protect(_) | Goal::Settle(..) | Goal::Drain(_) | Goal::Reoptimize(_) | Goal::Repack(..)
            );
            return is_optional.then(|| Err(Unplaced::default()));
        }
        let is_same_replaced =
            plan.basis.replaced.as_ref().map(Arc::as_ptr) == problem.replaced.map(Arc::as_ptr);
        let mut placement = match plan.outcome.clone() {
            Ok(placement) if problem.goal.mode() == Mode::Live => placement,
            Err(mut unplaced) if !is_same_replaced || !Arc::ptr_eq(&plan.basis.network, self.network()) => {
                unplaced.retry = Retry::OnAnyRoom;
                return Some(Err(unplaced));
            }
            outcome => return Some(outcome),
        };
        if !placement.companions.iter_mut().all(|companion| self.update_companion(companion, &problem.goal)) {
            return None;
        }
        let setup = problem.wanted.request.priority.setup();
        let present = |victim: Arc<Reservation>| {
            let is_same = |now: &&Arc<Reservation>| now.terms.serial == victim.terms.serial;
            self.get(victim.key())
                .filter(is_same)
                .filter(|now| now.terms.present().priority.hold() > setup)
                .cloned()
        };
        let victims: Vec<_> =
            std::mem::take(&mut placement.victims).into_iter().filter_map(present).collect();
        self.books.without(problem.replaced.map_or(&[], std::slice::from_ref), |books| {
            let fits = |books: &mut Books| {
                problem.suits(books, &placement) && problem.judge(books, &placement).is_ok()
            };
            if fits(books) {
                return Some(Ok(placement));
            }
            books.without(&victims, fits).then(|| Ok(Placement { victims, ..placement }))
        })
    }

    /// Gives a plan's companion its reservation as it now is. False if that has other terms or routes by now, or its
    /// head-end can no longer set the planned routes up.
    fn update_companion(&mut self, companion: &mut Companion, goal: &Goal) -> bool {
        let then = &companion.reservation;
        let now = match goal {
            Goal::AdmitTogether(drafts, _) if !companion.is_booked() => {
                drafts.iter().find(|draft| draft.key() == then.key())
            }
            _ => self.get(then.key()).filter(|now| {
                now.terms.present() == then.terms.present()
                    && Arc::ptr_eq(&now.topology, &then.topology)
                    && now.routes().eq(then.routes())
            }),
        };
        let Some(now) = now.cloned() else { return false };
        let can_be_set_up = self
            .resolve_reservation(&now)
            .is_ok_and(|wanted| companion.routes().all(|route| wanted.can_be_set_up(&self.books, route)));
        companion.reservation = now;
        can_be_set_up
    }

    fn reason_to_wait(
        &mut self,
        problem: &Problem<'_>,
        outcome: &Outcome,
        is_own_headroom: bool,
    ) -> Option<Wait> {
        let lacks_room = match outcome {
            Ok(placement) => !placement.victims.is_empty(),
            Err(Unplaced { refusal, over_limit, .. }) => {
                over_limit.is_some() || refusal.as_ref().is_some_and(|refusal| refusal.may_be_for_room())
            }
        };
        if lacks_room && self.timers.is_behind {
            return Some(Wait::Timers);
        }
        let placement = outcome.as_ref().ok()?;
        let mut routes = placement.routes().chain(placement.companions.iter().flat_map(Companion::routes));
        if self.rebooking.is_under_way() && routes.any(|route| self.rebooking.is_on(route)) {
            return Some(Wait::Rebooking);
        }
        let must_leave_headroom = !is_own_headroom && problem.goal.mode() == Mode::Live;
        let headroom = self.headroom.upgrade().filter(|_| must_leave_headroom)?;
        // The calendar may have been dropped as idle.
        self.open_calendar_for(headroom.window).err().or_else(|| {
            let Headroom { class, window, bandwidth } = *headroom;
            let intrudes = |route: &Route| {
                let mut holds = problem.wanted.holds_of(self.network().topology(), route);
                holds.any(|(link, taken)| {
                    self.books.room(link, class, window) < bandwidth.saturating_add(taken)
                })
            };
            placement.routes().any(intrudes).then_some(Wait::Headroom)
        })
    }
}
