//! One thing to plan, and the checks of a placement for it.

use std::sync::Arc;

use crm_routing::{Miss, Router};

use crate::books::Books;
use crate::plan::{Goal, Placement, Planner, ResolvedRequest, Unplaced};
use crate::rules::{Booking, Breach, Prior, judge, judge_backup, judge_whole_path};
use crate::window::Window;
use crate::{Cause, Policy, Reservation};

/// One thing to plan.
pub(crate) struct Problem<'a> {
    pub(crate) wanted: &'a ResolvedRequest<'a>,
    pub(crate) goal: Goal,
    /// The reservation that the placement would replace, as it is booked.
    pub(crate) replaced: Option<&'a Arc<Reservation>>,
}

impl Problem<'_> {
    /// Whether a placement keeps the rules, in books that hold neither what it replaces nor its victims.
    #[inline]
    pub(super) fn judge(&self, books: &Books, placement: &Placement) -> Result<(), Breach> {
        let mut booking = self.wanted.booking();
        if placement.is_temporary {
            booking.window = Window::PRESENT;
        }
        let after;
        let books = match &placement.companions[..] {
            [] => books,
            companions => {
                after = books.after(companions, &booking.request.key)?;
                &after
            }
        };
        let prior = self.goal.prior();
        judge(books, booking, &placement.working, prior)?;
        placement
            .backup
            .iter()
            .try_for_each(|backup| judge_backup(books, booking, [&placement.working, backup], prior))
    }

    /// The same as far as a snapshot can tell. Victims, and the LSPs that make room, come from the lists of holders,
    /// which may be newer than its amounts; so they cannot be taken out of those.
    pub(super) fn judge_in_snapshot(&self, books: &Books, placement: &Placement) -> Result<(), Breach> {
        let makes_room = placement.companions.iter().any(|other| other.cause == Cause::MakingRoom);
        if placement.victims.is_empty() && !makes_room {
            return self.judge(books, placement);
        }
        let window = if placement.is_temporary { Window::PRESENT } else { self.wanted.window };
        judge_whole_path(
            books,
            Booking { window, ..self.wanted.booking() },
            &placement.working,
            self.goal.prior(),
        )
    }

    pub(super) fn refusal_for(
        &self,
        breach: Breach,
        (books, router, policy): (&Books, &mut Router, &Policy),
    ) -> Unplaced {
        if let Breach::Tenant(limit) = breach {
            return Unplaced::over(limit);
        }
        let mut planner = Planner::new(books, router, policy, self.goal.mode(), None);
        let mut refusal = planner.refusal(self.wanted, Miss::Declined("its path breaks a rule"));
        refusal.notes.push(format!("it takes {}", breach.describe(books.network().topology())));
        Unplaced { refusal: Some(refusal), ..Unplaced::default() }
    }

    /// Whether the head-end can still set up each route of a plan that is new to the reservation.
    pub(super) fn suits(&self, books: &Books, placement: &Placement) -> bool {
        let is_own = |route| match self.goal.prior() {
            Prior::Booked { reservation, .. } => reservation.routes().any(|own| own == route),
            _ => false,
        };
        placement.routes().all(|route| is_own(route) || self.wanted.can_be_set_up(books, route))
    }
}
