//! A search that another thread runs over a snapshot of the books, and the plan that it makes.

use std::mem::{Discriminant, discriminant};
use std::sync::{Arc, Weak};

use crm_routing::{Effort, Router, Sla};
use crm_topology::units::Bandwidth;

use crate::books::Books;
use crate::ledger::problem::Problem;
use crate::plan::{Goal, Outcome, Placement, Planner, ResolvedRequest};
use crate::rules::Entitlement;
use crate::window::Window;
use crate::{Network, Policy, Request, Reservation};

/// The room that other placements must leave on every link, for as long as a search or its plan lives.
#[derive(Debug)]
pub(crate) struct Headroom {
    pub(super) class: usize,
    pub(super) window: Window,
    pub(super) bandwidth: Bandwidth,
}

/// What a plan was made for, and from.
pub(super) struct Basis {
    pub(super) goal: Discriminant<Goal>,
    pub(super) replaced: Option<Arc<Reservation>>,
    pub(super) network: Arc<Network>,
    /// How many plans for the same command were outdated before this one.
    pub(super) earlier_plans: u32,
    pub(super) headroom: Option<Arc<Headroom>>,
}

/// Planning that takes too long for the ledger's own thread.
pub struct Search {
    pub(super) basis: Basis,
    pub(super) goal: Goal,
    pub(super) request: Request,
    pub(super) sla: Sla,
    pub(super) class: usize,
    pub(super) window: Window,
    pub(super) entitlement: Option<Entitlement>,
    pub(super) may_move_others: bool,
    pub(super) books: Books,
    pub(super) router: Router,
    pub(super) policy: Arc<Policy>,
}

/// What a [`Search`] found. It belongs to the command that gave the search.
pub struct Plan {
    pub(super) basis: Basis,
    pub(super) outcome: Outcome,
    effort: Effort,
}

impl Search {
    /// Plans the command, within the policy's `search_limit`.
    pub fn run(self) -> Plan {
        let Self {
            basis,
            goal,
            request,
            sla,
            class,
            window,
            entitlement,
            may_move_others,
            books,
            mut router,
            policy,
        } = self;
        let wanted =
            ResolvedRequest::new(&request, sla, (class, window), (books.network(), &policy), &mut router);
        let mut wanted = wanted.expect("its ends were found before, in the same network");
        (wanted.entitlement, wanted.may_move_others) = (entitlement, may_move_others);
        wanted.replaces = basis.replaced.as_ref().map(|replaced| replaced.terms.serial);
        let outcome = Planner::new(&books, &mut router, &policy, goal.mode(), None).solve(&wanted, &goal);
        // A plan that breaks a rule even in its own snapshot would be made again for ever.
        let problem = Problem { wanted: &wanted, goal, replaced: None };
        let outcome = outcome.and_then(|placement| match problem.judge_in_snapshot(&books, &placement) {
            Ok(()) => Ok(placement),
            Err(breach) => Err(problem.refusal_for(breach, (&books, &mut router, &policy))),
        });
        Plan { basis, outcome, effort: router.effort() }
    }
}

impl std::fmt::Debug for Search {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Search").field("key", &self.request.key).finish_non_exhaustive()
    }
}

impl Plan {
    /// A placement that was found by other means than a search. It is checked as a search's is.
    pub(super) fn given(
        goal: &Goal,
        replaced: Option<Arc<Reservation>>,
        network: Arc<Network>,
        placement: Placement,
    ) -> Self {
        let basis = Basis { goal: discriminant(goal), replaced, network, earlier_plans: 0, headroom: None };
        Self { basis, outcome: Ok(placement), effort: Effort::default() }
    }

    /// The work of the search, which [`Ledger::effort`] leaves out.
    pub fn effort(&self) -> Effort {
        self.effort
    }
}

impl Basis {
    pub(super) fn is_for(&self, problem: &Problem<'_>) -> bool {
        let serial = |reservation: &Arc<Reservation>| reservation.terms.serial;
        self.goal == discriminant(&problem.goal)
            && self.replaced.as_ref().map(serial) == problem.replaced.map(serial)
    }

    /// Whether the reservation that is to be replaced has the terms and the routes that the plan reckoned with.
    pub(super) fn has_booking_of(&self, problem: &Problem<'_>) -> bool {
        self.replaced.as_ref().zip(problem.replaced).is_none_or(|(then, now)| {
            let [then, now] = [then, now].map(|reservation| self.network.renumber(reservation));
            then.terms.present() == now.terms.present() && then.routes().eq(now.routes())
        })
    }

    pub(super) fn owns_headroom(&self, headroom: &Weak<Headroom>) -> bool {
        self.headroom.as_ref().is_some_and(|own| Arc::as_ptr(own) == headroom.as_ptr())
    }
}
