//! Changing the terms of a reservation. Its own bookings are left out while it is planned, so they count once.
//!
//! A renewal and a resize are amendments of one term. Each is all or nothing: if it is refused, nothing has changed.

use std::sync::Arc;

use crm_routing::Traffic;
use crm_topology::units::{Bandwidth, Span, Time};

use crate::ledger::defer::NotApplied;
use crate::ledger::problem::Problem;
use crate::plan::{Goal, Placement};
use crate::request::{MAX_SPAN, check_traffic, end_after};
use crate::rules::{Rules, check_groups, check_named};
use crate::{
    Actor, Change, Deferred, Denial, Fault, Flags, Granted, Key, Ledger, Origin, Plan, Request, Reservation,
    SignalState,
};

type Edit = dyn Fn(&mut Request) -> Result<(), Fault> + Send + Sync;

/// A change to any terms of a reservation.
#[derive(Clone)]
#[non_exhaustive]
pub struct Amendment {
    edit: Arc<Edit>,
    /// When it is to end.
    pub end: NewEnd,
    /// If this is given, the reservation must be at this [revision](crate::Terms::revision).
    pub revision: Option<u64>,
}

/// The end of an amended reservation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum NewEnd {
    /// It lasts as long as before, so its end moves with its start.
    SameDuration,
    /// It ends this long after its start.
    After(Span),
    /// It ends then.
    At(Time),
    /// It stays until it is released.
    Never,
}

impl Amendment {
    /// `edit` changes the terms that are in force when the amendment is applied. The key, the two ends and the origin
    /// cannot change, and [`Self::end`] says how long it lasts. With no start, it starts now.
    pub fn new(edit: impl Fn(&mut Request) -> Result<(), Fault> + Send + Sync + 'static) -> Self {
        Self { edit: Arc::new(edit), end: NewEnd::SameDuration, revision: None }
    }

    /// Makes it fail unless `check` passes the terms before it and after it.
    pub fn require(
        &mut self,
        check: impl Fn(&Request, &Request) -> Result<(), Fault> + Send + Sync + 'static,
    ) {
        let edit = self.edit.clone();
        self.edit = Arc::new(move |request| {
            let had = request.clone();
            edit(request).and_then(|()| check(&had, request))
        });
    }
}

impl std::fmt::Debug for Amendment {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Amendment")
            .field("end", &self.end)
            .field("revision", &self.revision)
            .finish_non_exhaustive()
    }
}

/// Which command changes the terms.
#[derive(Clone, Copy)]
enum Revise<'a> {
    Renew(Option<Span>),
    Resize(Traffic),
    Amend(&'a Amendment),
}

type Attempt = Result<Result<Granted, Denial>, Deferred>;

impl Ledger {
    /// Makes a reservation end `duration` from now; with none, it stays until it is released.
    pub fn renew(&mut self, key: &Key, duration: Option<Span>, now: Time) -> Result<Granted, Denial> {
        self.revise_at_once(key, Revise::Renew(duration), Flags::default(), now)
    }

    /// Changes a reservation's traffic. It stays on its path if that has room, and otherwise moves.
    pub fn resize(
        &mut self,
        key: &Key,
        traffic: Traffic,
        flags: Flags,
        now: Time,
    ) -> Result<Granted, Denial> {
        self.revise_at_once(key, Revise::Resize(traffic), flags, now)
    }

    /// Changes any terms of a reservation. It stays on its path if that suits them, and otherwise moves.
    pub fn amend(
        &mut self,
        key: &Key,
        amendment: &Amendment,
        flags: Flags,
        now: Time,
    ) -> Result<Granted, Denial> {
        self.revise_at_once(key, Revise::Amend(amendment), flags, now)
    }

    /// [`Self::renew`] within a budget. After [`Deferred::Search`], `plan` is what that search made.
    pub fn try_renew(
        &mut self,
        key: &Key,
        duration: Option<Span>,
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Attempt {
        self.attempt(|ledger| ledger.revise(key, Revise::Renew(duration), (Flags::default(), by), plan, now))
    }

    /// [`Self::resize`] within a budget, in the same way.
    pub fn try_resize(
        &mut self,
        key: &Key,
        traffic: Traffic,
        flags: Flags,
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Attempt {
        self.attempt(|ledger| ledger.revise(key, Revise::Resize(traffic), (flags, by), plan, now))
    }

    /// [`Self::amend`] within a budget, in the same way.
    pub fn try_amend(
        &mut self,
        key: &Key,
        amendment: &Amendment,
        flags: Flags,
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Attempt {
        self.attempt(|ledger| ledger.revise(key, Revise::Amend(amendment), (flags, by), plan, now))
    }

    /// [`Self::resize`] for a caller who may be an operator.
    pub(super) fn resize_as(
        &mut self,
        key: &Key,
        traffic: Traffic,
        how: (Flags, Actor),
        now: Time,
    ) -> Result<Granted, Denial> {
        self.revise(key, Revise::Resize(traffic), how, None, now).map_err(NotApplied::into_denial)
    }

    fn revise_at_once(
        &mut self,
        key: &Key,
        command: Revise<'_>,
        flags: Flags,
        now: Time,
    ) -> Result<Granted, Denial> {
        self.revise(key, command, (flags, Actor::Owner), None, now).map_err(NotApplied::into_denial)
    }

    fn revise(
        &mut self,
        key: &Key,
        command: Revise<'_>,
        (flags, by): (Flags, Actor),
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Granted, NotApplied> {
        self.catch_up(Some(key), now);
        if let Revise::Resize(traffic) = command {
            check_traffic(traffic)?;
        }
        let old = self.require_of_client(key)?;
        let renumbered = self.network().renumber(&old);
        let (new, change) = self.with_new_terms(&renumbered, command, now)?;
        let entitlement = self.entitlement((key, new.class.index), Some(&old), by);
        if let Some(entitlement) = entitlement.filter(|_| new.terms.end > old.terms.end) {
            let priority = new.terms.present().priority;
            entitlement.check(priority, Bandwidth::ZERO, new.life()).map_err(Fault::from)?;
        }
        if change == Change::Renewed && old.working.is_none() {
            self.remove(&old);
            return Ok(self.grant(new, Vec::new(), change, flags));
        }
        let mut wanted = self.resolve_reservation(&new)?;
        (wanted.entitlement, wanted.may_move_others) = (entitlement, self.room_making.is_allowed);
        if change != Change::Renewed {
            wanted.check_entitlement().map_err(Fault::from)?;
        }
        let problem = Problem { wanted: &wanted, goal: Goal::Amend(renumbered, flags), replaced: Some(&old) };
        let Placement { working, backup, victims, companions, .. } = self.plan_for_client(&problem, plan)?;
        if !flags.dry_run {
            self.remove(&old);
        }
        let moved = self.move_peers(&companions, flags);
        let granted = self.grant(new.on(Some(working), backup), victims, change, flags);
        Ok(self.with_peers(granted, moved))
    }

    fn require_of_client(&self, key: &Key) -> Result<Arc<Reservation>, Fault> {
        let reservation = self.require(key)?;
        match reservation.terms.present().origin {
            Origin::Client => Ok(reservation),
            _ => Err(Fault::invalid("name", format!("{key} is the router's own LSP; change it there"))),
        }
    }

    /// The reservation with the new terms, on the old routes.
    fn with_new_terms(
        &mut self,
        old: &Reservation,
        command: Revise<'_>,
        now: Time,
    ) -> Result<(Reservation, Change), Fault> {
        let mut new = old.clone();
        let change = match command {
            Revise::Renew(duration) => {
                new.terms.end = end_after(now, duration)?;
                if new.terms.end <= new.life().start {
                    let problem = format!(
                        "counts from now, and the reservation starts only in {:.0}",
                        old.start() - now
                    );
                    return Err(Fault::invalid("duration", problem));
                }
                Change::Renewed
            }
            Revise::Resize(traffic) => {
                new.terms.amend(old.terms.present().with_traffic(traffic));
                Change::Resized
            }
            Revise::Amend(amendment) => {
                self.apply_amendment(&mut new, amendment, now)?;
                Change::Amended
            }
        };
        new.terms.present().check_reverse_bandwidth()?;
        if new.terms.present().own_reverse_bandwidth() != old.terms.present().own_reverse_bandwidth() {
            new.terms.signaling =
                new.terms.signaling.map(|signaling| signaling.in_state(SignalState::Pending));
        }
        if new.sla() != old.sla() {
            new.terms.policer_bytes = self.router.need(&new.sla()).policer_bytes();
        }
        // An LSP whose routes do not last may shrink and be renewed. To get more, it needs routes for its whole life.
        let may_stay_temporary = change == Change::Renewed || !asks_for_more(old, &new);
        new.terms.booked_until =
            new.terms.booked_until.filter(|&until| may_stay_temporary && until < new.terms.end);
        new.terms.revision += 1;
        Ok((new, change))
    }

    fn apply_amendment(
        &self,
        reservation: &mut Reservation,
        amendment: &Amendment,
        now: Time,
    ) -> Result<(), Fault> {
        let (had, present) = (reservation.terms.present().clone(), reservation.terms.revision);
        if let Some(expected) = amendment.revision.filter(|&expected| expected != present) {
            return Err(Fault::StaleRevision { key: had.key, expected, present });
        }
        let mut asked = had.clone();
        (amendment.edit)(&mut asked)?;
        if (&asked.key, &asked.source, &asked.destination, asked.origin)
            != (&had.key, &had.source, &had.destination, had.origin)
        {
            return Err(Fault::invalid(
                "destination",
                "the ends of a reservation cannot change; book another",
            ));
        }
        let start = new_start(reservation, &mut asked, now)?;
        let end = new_end(reservation, amendment.end, start, now)?;
        if amendment.end != NewEnd::SameDuration {
            asked.duration = (end < Time::NEVER).then(|| end - start);
        }
        let rules = Rules { policy: &self.policy, network: self.network() };
        // A link that it excludes may have left the topology since, which must not keep other terms from changing.
        let constraints = asked.constraints.clone().filter(|_| asked.constraints != had.constraints);
        rules.check(&Request { start: None, duration: None, constraints, ..asked.clone() }, now)?;
        // So may a reservation that it names have ended.
        let was_named = |key: &Key| had.diverse_from().iter().any(|term| term.name == key.name);
        check_named(&asked, |key| was_named(key) || self.get(key).is_some())?;
        check_groups(&self.books.diversity, &asked)?;
        if asked.class != had.class {
            reservation.class = rules.class_of(&asked)?.clone();
        }
        reservation.terms.amend(asked);
        reservation.terms.end = end;
        reservation.terms.has_started |= start <= now;
        Ok(())
    }
}

fn asks_for_more(old: &Reservation, new: &Reservation) -> bool {
    let (had, asked) = (old.terms.present(), new.terms.present());
    let amount = had.sla.traffic.amount().min(asked.sla.traffic.amount());
    asked.sla != had.with_traffic(had.sla.traffic.with_amount(amount)).sla
        || asked.constraints != had.constraints
        || new.class.index != old.class.index
        || new.terms.end > old.terms.end
}

/// Gives the start, and puts it in the request if it has changed.
fn new_start(old: &Reservation, asked: &mut Request, now: Time) -> Result<Time, Fault> {
    let had = old.terms.present();
    if (asked.start, asked.start_delay) == (had.start, had.start_delay) {
        return Ok(old.start());
    }
    let start = asked.start.unwrap_or(now + asked.start_delay.unwrap_or_default()).max(now);
    if old.terms.has_started {
        return Err(Fault::invalid("start", "cannot change, since the reservation has started"));
    }
    if start - now > MAX_SPAN {
        return Err(Fault::invalid("start", "must be within 100 years"));
    }
    asked.start = Some(start);
    Ok(start)
}

fn new_end(old: &Reservation, asked: NewEnd, start: Time, now: Time) -> Result<Time, Fault> {
    let (field, end) = match asked {
        NewEnd::Never => return Ok(Time::NEVER),
        NewEnd::SameDuration if old.terms.end == Time::NEVER => return Ok(Time::NEVER),
        NewEnd::SameDuration => return Ok(start + (old.terms.end - old.start())),
        NewEnd::After(duration) => ("duration", end_after(start, Some(duration))?),
        NewEnd::At(end) => ("end", end),
    };
    match end {
        _ if end <= now => {
            Err(Fault::invalid(field, "would have ended the reservation already; release it instead"))
        }
        _ if end <= start => Err(Fault::invalid(field, "must be after the start")),
        _ if end - start.max(now) > MAX_SPAN => {
            Err(Fault::invalid(field, "must be within 100 years of the start"))
        }
        _ => Ok(end),
    }
}
