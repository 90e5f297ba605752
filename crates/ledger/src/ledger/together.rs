//! Several requests at once. Their routes are found together, so that the first does not trap a later one.

use std::collections::BTreeSet;
use std::sync::Arc;

use crm_routing::Route;
use crm_topology::units::{Bandwidth, Time};

use crate::ledger::defer::NotApplied;
use crate::ledger::problem::Problem;
use crate::plan::{Goal, Method, Placement};
use crate::rules::{Rules, check_groups, check_named};
use crate::{
    Actor, Change, Deferred, Denial, Fault, Flags, Granted, Key, Ledger, Plan, Request, Reservation, Terms,
};

/// The most requests whose routes are found together.
pub const MAX_TOGETHER: usize = 16;

impl Ledger {
    /// Books all of the requests or none, in the free room, and answers for each in order.
    ///
    /// They may name each other in `diverse_from`, in any order. If all of them have been admitted before, this is a
    /// retry; if only some have, it is a fault. A refusal has no counter-offer.
    pub fn reserve_together(
        &mut self,
        requests: &[Request],
        flags: Flags,
        now: Time,
    ) -> Result<Vec<Granted>, Denial> {
        self.admit_together(requests, (flags, Actor::Owner), None, now).map_err(NotApplied::into_denial)
    }

    /// [`Self::reserve_together`] within a budget. After [`Deferred::Search`], `plan` is what that search made.
    pub fn try_reserve_together(
        &mut self,
        requests: &[Request],
        flags: Flags,
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Result<Vec<Granted>, Denial>, Deferred> {
        self.attempt(|ledger| ledger.admit_together(requests, (flags, by), plan, now))
    }

    /// The routes that routers' requests would get if all were admitted now, with no preemption, and the reservations
    /// in `instead_of` gave way to them. Nothing changes.
    ///
    /// Requests that are in one diversity group are kept apart. One with the key of a reservation stands for that.
    pub fn routes_together(
        &mut self,
        requests: &[Request],
        instead_of: &[Key],
        now: Time,
    ) -> Result<Vec<Route>, Denial> {
        if requests.len() > MAX_TOGETHER {
            return Err(
                Fault::invalid("requests", format!("at most {MAX_TOGETHER} can be routed together")).into()
            );
        } else if requests.iter().any(|request| request.protection().is_some()) {
            return Err(Fault::invalid(
                "protection",
                "cannot be had in an answer with one route for each request",
            )
            .into());
        }
        self.catch_up(None, now);
        self.search_together(requests, instead_of, now)
    }

    pub(super) fn search_together(
        &mut self,
        requests: &[Request],
        instead_of: &[Key],
        now: Time,
    ) -> Result<Vec<Route>, Denial> {
        let from_now_on =
            |request: &Request| Request { start: None, start_delay: None, duration: None, ..request.clone() };
        let drafts = requests.iter().map(|request| self.draft(from_now_on(request), now).map(Arc::new));
        let drafts = drafts.collect::<Result<Vec<_>, _>>()?;
        let Some((last, others)) = drafts.split_last() else { return Ok(Vec::new()) };
        let wanted = self.resolve_reservation(last)?;
        let keys = BTreeSet::from_iter(instead_of.iter().chain(requests.iter().map(|request| &request.key)));
        let replaced: Vec<_> = keys.into_iter().filter_map(|key| self.get(key).cloned()).collect();
        replaced.iter().for_each(|old| self.books.count_out(old));
        let mut planner = self.planner();
        let placement = match others {
            [] => planner.place(&wanted, Method::Exact).map_err(|miss| planner.refusal(&wanted, miss)),
            _ => planner.place_together(others, &wanted, Method::Exact).map_err(|not| not.refusal),
        };
        replaced.iter().for_each(|old| self.books.count_in(old));
        let Placement { working, companions, .. } = placement.map_err(Denial::Refused)?;
        Ok(companions.iter().flat_map(|companion| companion.routes().cloned()).chain([working]).collect())
    }

    fn admit_together(
        &mut self,
        requests: &[Request],
        (flags, by): (Flags, Actor),
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Vec<Granted>, NotApplied> {
        check_set(requests)?;
        requests.iter().for_each(|request| self.catch_up(Some(&request.key), now));
        if let Some(repeats) = self.repeats(requests)? {
            return Ok(repeats);
        }
        let drafts = self.drafts(requests, now)?;
        self.check_quotas(&drafts, by)?;
        for draft in &drafts {
            self.open_calendar_for(draft.window()).map_err(Deferred::Wait)?;
        }
        let (last, others) = drafts.split_last().expect("a set is not empty");
        let mut wanted = self.resolve_reservation(last)?;
        (wanted.entitlement, wanted.replaces) = (None, None);
        let problem =
            Problem { wanted: &wanted, goal: Goal::AdmitTogether(others.into(), flags), replaced: None };
        let Placement { working, backup, companions, .. } = self.plan(&problem, plan)??;
        let new = companions.iter().filter(|companion| !companion.is_booked());
        let placed =
            new.map(|companion| companion.placed(self.network())).chain([last.on(Some(working), backup)]);
        let placed: Vec<_> = placed.map(Arc::new).collect();
        self.check_quotas(&placed, by)?;

        let moved = self.move_peers(&companions, flags);
        let mut all: Vec<_> =
            placed.into_iter().map(|new| self.grant_placed(Arc::unwrap_or_clone(new), flags)).collect();
        let others: Vec<_> =
            moved.iter().chain(all.iter().map(|granted| &granted.reservation)).cloned().collect();
        all.iter_mut()
            .for_each(|granted| granted.separations = self.separations_after(&others, &granted.reservation));
        all[0].moved = moved;
        Ok(all)
    }

    /// The reservations again, if the set has been admitted before.
    fn repeats(&self, requests: &[Request]) -> Result<Option<Vec<Granted>>, Fault> {
        let existing =
            requests.iter().filter_map(|request| Some(self.repeat(self.get(&request.key)?, request)));
        let repeats = existing.collect::<Result<Vec<_>, _>>()?;
        match repeats.first() {
            None => Ok(None),
            Some(_) if repeats.len() == requests.len() => Ok(Some(repeats)),
            Some(one) => Err(Fault::invalid(
                "name",
                format!(
                    "{} is booked already, and others of the set are not; ask for those alone",
                    one.reservation.key()
                ),
            )),
        }
    }

    /// A sound request as a reservation that has no routes yet.
    pub(super) fn draft(&mut self, mut request: Request, now: Time) -> Result<Reservation, Fault> {
        request.start = request.start.or(request.start_delay.map(|delay| now + delay));
        let (end, class) = self.check(&request, now)?;
        let has_started = request.start.is_none_or(|start| start <= now);
        let terms = Terms { end, has_started, ..Terms::new(request, self.next_serial, now) };
        let topology = self.network().topology().clone();
        let mut draft = Reservation { terms, class, working: None, backup: None, conflict: None, topology };
        let wanted = self.resolve_reservation(&draft)?;
        (draft.terms.policer_bytes, draft.terms.last_bandwidth) =
            (wanted.ask.need.policer_bytes(), wanted.least_bandwidth().unwrap_or(Bandwidth::ZERO));
        Ok(draft)
    }

    /// The drafts of a set, each within the limits that those before it leave.
    fn drafts(&mut self, requests: &[Request], now: Time) -> Result<Vec<Arc<Reservation>>, Fault> {
        let (mut drafts, mut index) = (Vec::new(), self.books.diversity.clone());
        for (place, request) in requests.iter().enumerate() {
            let mut draft = self.draft(request.clone(), now)?;
            draft.terms.serial += place as u64;
            self.check_not_late(&draft.terms.request, now)?;
            check_named(request, |key| {
                self.get(key).is_some() || requests.iter().any(|other| other.key == *key)
            })?;
            check_groups(&index, request)?;
            let rules = Rules { policy: &self.policy, network: self.network() };
            rules.check_count(self.reservations.len() + place, || true)?;
            self.check_colors(request, &requests[..place])?;
            drafts.push(Arc::new(draft));
            index.insert(&drafts[place]);
        }
        Ok(drafts)
    }

    /// Fails unless a colour is left for the request once each of `earlier` between the same nodes has one.
    fn check_colors(&self, request: &Request, earlier: &[Request]) -> Result<(), Fault> {
        let has_same_ends = |other: &&Request| {
            BTreeSet::from([&other.source, &other.destination])
                == BTreeSet::from([&request.source, &request.destination])
        };
        let needs_color = self.first_signaling(request)?.is_some_and(|signaling| signaling.color.is_some());
        if needs_color
            && self.free_colors(request).nth(earlier.iter().filter(has_same_ends).count()).is_none()
        {
            return Err(Fault::Full(
                "too few colours are free between these nodes; widen the range".to_owned(),
            ));
        }
        Ok(())
    }

    /// Fails unless the owners' limits allow all of the new reservations.
    fn check_quotas(&mut self, new: &[Arc<Reservation>], by: Actor) -> Result<(), Fault> {
        let outcome = new.iter().try_for_each(|one| {
            if let Some(entitlement) = self.entitlement((one.key(), one.class.index), None, by) {
                entitlement.check(one.terms.present().priority, one.counted_bandwidth(), one.window())?;
            }
            self.usage.count(one);
            Ok(())
        });
        new.iter().for_each(|one| self.usage.forget(one));
        outcome
    }

    fn grant_placed(&mut self, mut reservation: Reservation, flags: Flags) -> Granted {
        let signaling = self.first_signaling(reservation.terms.present());
        reservation.terms.signaling = signaling.expect("the set has been checked for colours");
        if !flags.dry_run {
            reservation.terms.serial = self.next_serial;
            self.next_serial += 1;
            self.ended.forget(reservation.key());
        }
        self.grant(reservation, Vec::new(), Change::Admitted, flags)
    }
}

fn check_set(requests: &[Request]) -> Result<(), Fault> {
    if !(1..=MAX_TOGETHER).contains(&requests.len()) {
        return Err(Fault::invalid("requests", format!("from 1 to {MAX_TOGETHER} can be booked together")));
    }
    let mut keys = BTreeSet::new();
    match requests.iter().find(|request| !keys.insert(&request.key)) {
        Some(request) => Err(Fault::invalid("name", format!("{} is asked for twice", request.key))),
        None => Ok(()),
    }
}
