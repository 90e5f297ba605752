//! Commands that may move other LSPs to make their room.
//!
//! If routers carry those LSPs, the command goes in two steps. The LSPs move first, and the request is booked once their
//! routers have confirmed that, so that no link ever carries both.

use std::collections::BTreeMap;
use std::sync::Arc;

use crm_routing::Mode;
use crm_topology::units::{Bandwidth, Span, Time};
use crm_topology::{LinkId, Topology};

use crate::ledger::defer::NotApplied;
use crate::ledger::problem::Problem;
use crate::plan::Placement;
use crate::{Cause, Deferred, Denial, Granted, Key, Ledger, Plan, Reservation, Wait};

/// After this long the request is tried whether or not the routers have confirmed.
const ROUTER_WAIT: Span = Span::from_secs(10);
/// The steps of one set of demands wait for routers until this long after their plan was begun.
const PLAN_WAIT: Span = Span::from_secs(30);
/// Once this many LSPs in a row have gone down although others might have moved, only one in so many tries that. A
/// full network would otherwise make the repair of a large failure many times as slow.
const FUTILE_TRIES: u32 = 32;
const TRIED_ONE_IN: u32 = 32;

#[derive(Default)]
pub(crate) struct RoomMaking {
    /// Whether the present command may move others.
    pub(super) is_allowed: bool,
    /// Set in a copy of the ledger, which no router ever answers.
    pub(super) never_waits: bool,
    awaited: BTreeMap<Key, AwaitedRoom>,
    futile_tries: u32,
}

/// The room that LSPs have left in the books, and may still use in their routers.
struct AwaitedRoom {
    topology: Arc<Topology>,
    needs: BTreeMap<LinkId, Bandwidth>,
    until: Time,
    moved: Vec<Arc<Reservation>>,
}

impl RoomMaking {
    /// Whether the next LSP that has lost its path may move others.
    pub(super) fn is_worth_trying(&self) -> bool {
        self.futile_tries < FUTILE_TRIES || self.futile_tries.is_multiple_of(TRIED_ONE_IN)
    }

    pub(super) fn note_failure(&mut self) {
        self.futile_tries = self.futile_tries.wrapping_add(1);
    }

    /// After a success, and at each new failure of the network.
    pub(super) fn try_afresh(&mut self) {
        self.futile_tries = 0;
    }
}

type Attempt = Result<Result<Granted, Denial>, Deferred>;

impl Ledger {
    /// Runs a request, resize or amendment of `key`, and lets it move up to 32 other LSPs if it lacks room. It does
    /// that before it preempts any.
    ///
    /// After [`Wait::Removal`] the others have moved, and they stay so even if the command is then refused.
    pub fn making_room(&mut self, key: &Key, command: impl FnOnce(&mut Self) -> Attempt) -> Attempt {
        let awaited = self.room_making.awaited.get(key);
        if awaited.is_some_and(|room| !self.is_free(room)) {
            return Err(Deferred::Wait(Wait::Removal));
        }
        self.room_making.is_allowed = awaited.is_none();
        let answer = command(self);
        self.room_making.is_allowed = false;
        let (mut answer, awaited) = (answer?, self.room_making.awaited.remove(key));
        if let (Ok(granted), Some(room)) = (&mut answer, awaited) {
            granted.moved.extend(room.moved);
        }
        Ok(answer)
    }

    /// Whether any command that waits for routers can go on.
    pub(super) fn has_awaited_room(&self) -> bool {
        let awaited = &self.room_making.awaited;
        awaited.is_empty() || awaited.values().any(|room| self.is_free(room))
    }

    /// Plans a request or an amendment.
    #[inline]
    pub(super) fn plan_for_client(
        &mut self,
        problem: &Problem<'_>,
        made: Option<&Plan>,
    ) -> Result<Placement, NotApplied> {
        let placement = self.plan(problem, made)??;
        if problem.wanted.may_move_others {
            self.move_first(problem, &placement)?;
        }
        Ok(placement)
    }

    /// Makes a placement's moves at once and has its command wait, if routers must confirm them.
    fn move_first(&mut self, problem: &Problem<'_>, placement: &Placement) -> Result<(), Deferred> {
        let is_signaled = placement
            .companions
            .iter()
            .any(|other| other.cause == Cause::MakingRoom && other.reservation.terms.signaling.is_some());
        if !is_signaled || problem.goal.mode() == Mode::Trial || self.allowance.is_none() || !self.may_wait()
        {
            return Ok(());
        }
        let moved = placement.companions.iter().filter_map(|other| {
            let new = other.placed(self.network());
            let made =
                self.move_within(&other.reservation, (new.working, new.backup), (f64::INFINITY, other.cause));
            made.ok().map(|made| made.after)
        });
        let moved = moved.collect();
        let topology = self.network().topology();
        let holds = placement.routes().flat_map(|route| problem.wanted.holds_of(topology, route));
        let room =
            AwaitedRoom { moved, ..self.room_for(holds, problem.replaced, self.timers.now + ROUTER_WAIT) };
        Err(self.wait_for(&problem.wanted.request.key, room))
    }

    /// Has a command wait if routers have yet to free the routes that a copy planned for it at that time.
    pub(super) fn await_planned_room(
        &mut self,
        planned: &Reservation,
        planned_at: Time,
    ) -> Result<(), Deferred> {
        let (key, until) = (planned.key(), planned_at + PLAN_WAIT);
        let is_making_room = self.room_making.awaited.get(key).is_some_and(|room| !room.moved.is_empty());
        if self.policy.colors.is_none() || !self.may_wait() || is_making_room {
            return Ok(());
        }
        let mut holds = Vec::new();
        self.network().for_each_hold(planned, |link, bandwidth| holds.push((link, bandwidth)));
        let room = self.room_for(holds.into_iter(), self.get(key), until);
        self.room_making.awaited.remove(key);
        if self.is_free(&room) { Ok(()) } else { Err(self.wait_for(key, room)) }
    }

    /// A transaction cannot stop halfway.
    fn may_wait(&self) -> bool {
        !self.room_making.never_waits && self.undo_log.is_none()
    }

    /// What the holds need beyond the reservation's `own` booking.
    fn room_for(
        &self,
        holds: impl Iterator<Item = (LinkId, Bandwidth)>,
        own: Option<&Arc<Reservation>>,
        until: Time,
    ) -> AwaitedRoom {
        let mut needs: BTreeMap<_, _> = holds.collect();
        if let Some(own) = own {
            self.network().for_each_hold(own, |link, had| {
                needs.entry(link).and_modify(|needed| *needed = needed.saturating_sub(had));
            });
        }
        AwaitedRoom { topology: self.network().topology().clone(), needs, until, moved: Vec::new() }
    }

    fn wait_for(&mut self, key: &Key, room: AwaitedRoom) -> Deferred {
        let (awaited, now) = (&mut self.room_making.awaited, self.timers.now);
        awaited.retain(|_, room| now < room.until + ROUTER_WAIT);
        awaited.insert(key.clone(), room);
        Deferred::Wait(Wait::Removal)
    }

    fn is_free(&self, room: &AwaitedRoom) -> bool {
        let is_free = |(&link, &needed): (&LinkId, &Bandwidth)| {
            self.network().link_now(&room.topology, link).is_none_or(|link| {
                self.books.awaiting_removal(link) == Bandwidth::ZERO
                    || self.books.free()[link.index()] >= needed
            })
        };
        self.timers.now >= room.until || room.needs.iter().all(is_free)
    }
}
