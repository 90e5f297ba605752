//! The ledger's state, and the two steps of which every change is made: take a reservation out, and put one in.
//!
//! - `admit`, `amend`, `timers`: a reservation's life.
//! - `problem`, `defer`, `search`: planning within a budget, and on other threads.
//! - `together`, `peers`: several requests at once, and the reservations that keep apart from each other.
//! - `outage`, `maintenance`, `topology_change`, `repair`: changes to the network, and the moves that follow from them.
//! - `apply`, `undo`: a set of demands, and commands that take effect together or not at all.
//! - `make_room`: commands that may move other LSPs.
//! - `optimize`, `planned_moves`: the moves that lower the peak utilisation, and making them.
//! - `routers`: what routers have of our LSPs, their own LSPs, and load that has no booking.
//! - `recover`, `walk`: from stored records, and back to them.
//! - `copy`, `what_if`, `availability`: what is asked of a copy.

pub(crate) mod admit;
pub(crate) mod amend;
mod apply;
pub(crate) mod availability;
pub(crate) mod copy;
pub(crate) mod defer;
pub(crate) mod maintenance;
mod make_room;
pub(crate) mod optimize;
mod outage;
mod peers;
mod planned_moves;
mod problem;
pub(crate) mod recover;
pub(crate) mod repair;
pub(crate) mod routers;
pub(crate) mod search;
mod timers;
pub(crate) mod together;
pub(crate) mod topology_change;
mod undo;
pub(crate) mod walk;
pub(crate) mod what_if;

use std::sync::{Arc, Weak};

use crm_routing::{Effort, Mode, Router, Sla};
use crm_topology::Topology;
use crm_topology::units::{Bandwidth, Span, Time};

use self::apply::StepTerms;
use self::make_room::RoomMaking;
use self::repair::{Healing, Repacking};
use self::routers::{ColorsInUse, RouterLimits};
use self::search::Headroom;
use self::timers::Timers;
use self::topology_change::{Rebooking, Renumbering};
use self::undo::UndoLog;
use crate::books::Books;
use crate::ended::RecentEnds;
use crate::index::Index;
use crate::plan::{Planner, ResolvedRequest};
use crate::rules::{Entitlement, QuotaUsage};
use crate::window::Window;
use crate::{
    Actor, Author, Cause, Change, Ended, Event, Fault, Key, Network, Origin, Outages, Policy, Repair,
    Request, Reservation, SignalState, Tenants, Wait,
};

/// How many holds one call of [`Ledger::upkeep`] enters in the calendar, and how many reservations it renumbers.
const HOLDS_PER_UPKEEP: usize = 20_000;
const RENUMBERED_PER_UPKEEP: usize = 512;

/// Every reservation, and the books of every link.
///
/// Each command takes the present time, and first starts and expires what is due. A command that is denied changes
/// nothing else.
///
/// A plain command runs to its end, however long that takes. A `try_` or `begin_` command does a few milliseconds of
/// the same work, and gives the rest back as a [`Deferred`](crate::Deferred) or a [`Repair`].
pub struct Ledger {
    policy: Arc<Policy>,
    books: Books,
    router: Router,
    reservations: Index,
    timers: Timers,
    healing: Healing,
    /// None unless the policy asks for it.
    repacking: Option<Box<Repacking>>,
    colors: ColorsInUse,
    usage: QuotaUsage,
    ended: RecentEnds,
    /// The last instant at which links keep the withheld room that they have inherited, if they have any.
    inherited_until: Option<Time>,
    changed_limits: RouterLimits,
    is_recovering: bool,
    next_serial: u64,
    events: Vec<Event>,
    /// Whose commands are being run.
    author: Author,
    /// The steps that the present command has left, if it is one that can be deferred.
    allowance: Option<u64>,
    headroom: Weak<Headroom>,
    room_making: RoomMaking,
    step_terms: StepTerms,
    /// Set during a transaction.
    undo_log: Option<UndoLog>,
    /// What is left to do for the victims of such commands.
    for_victims: Repair,
    rebooking: Rebooking,
    renumbering: Renumbering,
}

impl Ledger {
    /// An empty ledger with every link up.
    pub fn new(topology: Arc<Topology>, policy: Policy) -> Result<Self, Fault> {
        Ok(Self::on(Network::new(topology, &policy, Outages::new())?.into(), policy))
    }

    fn on(network: Arc<Network>, policy: Policy) -> Self {
        let mut usage = QuotaUsage::default();
        usage.follow(&policy.tenants);
        Self {
            router: network.router(&policy),
            repacking: policy.routing.repack_rate.map(|rate| Repacking::new(rate).into()),
            policy: policy.into(),
            books: Books::new(network),
            reservations: Index::default(),
            timers: Timers::default(),
            healing: Healing::default(),
            colors: ColorsInUse::default(),
            usage,
            ended: RecentEnds::default(),
            inherited_until: None,
            changed_limits: RouterLimits::default(),
            is_recovering: false,
            next_serial: 1,
            events: Vec::new(),
            author: Author::default(),
            allowance: None,
            headroom: Weak::new(),
            room_making: RoomMaking::default(),
            step_terms: StepTerms::default(),
            undo_log: None,
            for_victims: Repair::default(),
            rebooking: Rebooking::default(),
            renumbering: Renumbering::default(),
        }
    }

    /// The rules.
    pub fn policy(&self) -> &Policy {
        &self.policy
    }

    /// Takes other limits for owners. No reservation ends by it, and one that is down for want of quota may return.
    ///
    /// If an owner gets its first quota, this goes once over all reservations.
    pub fn set_tenants(&mut self, tenants: &Arc<Tenants>) {
        if Arc::ptr_eq(tenants, &self.policy.tenants) {
            return;
        }
        Arc::make_mut(&mut self.policy).tenants = tenants.clone();
        if self.usage.follow(tenants) {
            self.timers.ends.values().for_each(|reservation| self.usage.count(reservation));
        }
        self.healing.note_room();
    }

    /// Says whose the next commands are, and gives the author until now. What they admit keeps it in its terms.
    pub fn set_author(&mut self, author: Author) -> Author {
        std::mem::replace(&mut self.author, author)
    }

    /// The topology and its outages. It is another value after each change to them.
    pub fn network(&self) -> &Arc<Network> {
        self.books.network()
    }

    /// What each link has booked now.
    pub fn booked(&self) -> &[Bandwidth] {
        self.books.booked()
    }

    /// The reservation under a key.
    pub fn get(&self, key: &Key) -> Option<&Arc<Reservation>> {
        self.reservations.get(key)
    }

    /// Every reservation, the soonest to end first.
    pub fn reservations(&self) -> impl ExactSizeIterator<Item = &Arc<Reservation>> {
        self.timers.ends.values()
    }

    /// The router's work since the topology last changed.
    pub fn effort(&self) -> Effort {
        self.router.effort()
    }

    /// The events that have not yet been taken, in order.
    pub fn events(&self) -> &[Event] {
        &self.events
    }

    /// Takes the events.
    pub fn drain_events(&mut self) -> std::vec::Drain<'_, Event> {
        self.renumbering.done.clear();
        self.changed_limits = RouterLimits::default();
        self.colors.changed_leftovers.clear();
        self.events.drain(..)
    }

    /// Does a slice of the work that `try_` and `begin_` commands leave to the ledger itself: making the calendar, and
    /// renumbering. Gives whether more is waiting.
    pub fn upkeep(&mut self) -> bool {
        let is_opening = self.books.is_calendar_opening() && !self.books.open_calendar(HOLDS_PER_UPKEEP);
        is_opening || self.renumber_some(RENUMBERED_PER_UPKEEP)
    }

    /// Ends a reservation, and gives it as it was. Gives `None` if it had just ended, so that a retry succeeds.
    pub fn release(&mut self, key: &Key, now: Time) -> Result<Option<Arc<Reservation>>, Fault> {
        self.catch_up(Some(key), now);
        match self.require(key) {
            Ok(reservation) => {
                self.remove(&reservation);
                self.end(reservation, Change::Released, now);
                Ok(self.events.last().map(|event| event.reservation.clone()))
            }
            Err(Fault::Ended { .. }) => Ok(None),
            Err(fault) => Err(fault),
        }
    }

    fn require(&self, key: &Key) -> Result<Arc<Reservation>, Fault> {
        self.get(key).cloned().ok_or_else(|| match self.ended.get(key) {
            Some(ended) => Fault::Ended { key: key.clone(), has_expired: ended.has_expired },
            None => Fault::NotFound(key.clone()),
        })
    }

    /// Tells of the end of a reservation that has been taken out.
    fn end(&mut self, mut reservation: Arc<Reservation>, change: Change, now: Time) {
        if let Some(signaling) = &reservation.terms.signaling
            && reservation.terms.present().origin == Origin::Client
        {
            let removing = signaling.in_state(SignalState::Removing);
            Arc::make_mut(&mut reservation).terms.signaling = Some(removing);
        }
        if self.policy.retry_window > Span::ZERO {
            self.ended.push(Ended::of(&reservation, now, change == Change::Expired));
        }
        self.usage.forget(&reservation);
        self.books.diversity.remove(reservation.key());
        self.healing.note_room();
        self.events.push(Event { change, cause: None, reservation });
    }

    /// Puts a reservation in, and tells of it.
    #[inline]
    fn commit(
        &mut self,
        mut reservation: Reservation,
        change: Change,
        cause: Option<Cause>,
    ) -> Arc<Reservation> {
        if change == Change::Admitted {
            reservation.terms.demand_set = self.step_terms.set.clone();
            reservation.terms.admitted_by = self.author.clone();
        }
        reservation.conflict = self.conflict_of(&reservation);
        reservation.terms.is_avoiding_maintenance |=
            cause == Some(Cause::Maintenance) && matches!(change, Change::Moved | Change::Switched);
        reservation.terms.is_reoptimized |= cause == Some(Cause::Reoptimization) && change == Change::Moved;
        let reservation = Arc::new(reservation);
        self.insert(reservation.clone());
        self.wake_peers(&reservation);
        if let (Some(repacking), Change::Admitted) = (&mut self.repacking, change) {
            repacking.note_admission(&reservation, &self.books);
        }
        // One that is down may fit for a time, or by preemption once it has started; and one with a conflict may move at once.
        let is_newly_due =
            change != Change::Signaled && reservation.working.is_none() || reservation.conflict.is_some();
        if is_newly_due || !matches!(change, Change::Admitted | Change::Started | Change::Signaled) {
            self.healing.note_room();
        }
        self.events.push(Event { change, cause, reservation: reservation.clone() });
        reservation
    }

    fn insert(&mut self, reservation: Arc<Reservation>) {
        let terms = &reservation.terms;
        if let (Some(latency), Some(route)) = (terms.present().sla.bounds.latency, &reservation.working)
            && terms.has_started
            && Arc::ptr_eq(&reservation.topology, self.books.network().topology())
        {
            self.router.booked(terms.serial, &route.links, latency);
        }
        let slots = self.books.book(&reservation);
        self.follow_named(terms.present());
        self.usage.count(&reservation);
        self.healing.add(&reservation);
        if let Some(repacking) = &mut self.repacking {
            repacking.add(&reservation, self.books.network(), &self.router);
        }
        self.colors.add(&reservation);
        self.timers.add(&reservation);
        self.reservations.insert(reservation, slots);
    }

    fn remove(&mut self, reservation: &Reservation) {
        let terms = &reservation.terms;
        if terms.has_started && terms.present().sla.bounds.latency.is_some() {
            self.router.released(terms.serial);
        }
        if let Some(log) = &mut self.undo_log {
            log.removed.entry(terms.serial).or_insert_with(|| self.reservations[reservation.key()].clone());
        }
        let slots = self.reservations.remove(reservation);
        self.books.unbook(reservation, slots);
        self.healing.remove(reservation);
        if let Some(repacking) = &mut self.repacking {
            repacking.remove(reservation);
        }
        self.colors.remove(reservation);
        self.timers.remove(reservation);
    }

    #[inline]
    fn remove_all(&mut self, reservations: &[Arc<Reservation>]) {
        for reservation in reservations {
            self.remove(reservation);
        }
    }

    /// Makes the calendar if the window needs it. Within a budget, that may be left to [`Self::upkeep`].
    #[inline]
    fn open_calendar_for(&mut self, window: Window) -> Result<(), Wait> {
        let most = self.allowance.map_or(usize::MAX, |_| HOLDS_PER_UPKEEP);
        if window.is_future() && !self.books.open_calendar(most) { Err(Wait::Calendar) } else { Ok(()) }
    }

    /// A planner for work that runs to its end.
    fn planner(&mut self) -> Planner<'_> {
        Planner::new(&self.books, &mut self.router, &self.policy, Mode::Live, None)
    }

    #[inline]
    fn resolve_request<'a>(
        &mut self,
        request: &'a Request,
        sla: Sla,
        class: usize,
        window: Window,
    ) -> Result<ResolvedRequest<'a>, Fault> {
        self.follow_named(request);
        ResolvedRequest::new(
            request,
            sla,
            (class, window),
            (self.books.network(), &self.policy),
            &mut self.router,
        )
    }

    /// Resolves a reservation as it stands, for a move that the ledger makes by itself. That keeps to the owner's
    /// quota, and to the priority that was granted. It is a fault if one of its ends has left the topology.
    fn resolve_reservation<'a>(
        &mut self,
        reservation: &'a Reservation,
    ) -> Result<ResolvedRequest<'a>, Fault> {
        self.follow_named(reservation.terms.present());
        let mut wanted =
            ResolvedRequest::of(reservation, (self.books.network(), &self.policy), &mut self.router)?;
        let entitlement =
            self.entitlement((reservation.key(), wanted.class), Some(reservation), Actor::Owner);
        wanted.entitlement = entitlement.map(Entitlement::at_any_priority);
        Ok(wanted)
    }

    /// What the owner's limits leave for a command on `own`, or for a new reservation; none if they do not apply.
    #[inline]
    fn entitlement(
        &self,
        (key, class): (&Key, usize),
        own: Option<&Reservation>,
        by: Actor,
    ) -> Option<Entitlement> {
        let owner = key.owner.as_ref().filter(|_| by == Actor::Owner)?;
        Some(self.usage.entitlement((owner, self.policy.tenants.get(owner)?), class, own))
    }
}
