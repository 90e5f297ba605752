//! Room for a request, made by moving a few other LSPs. Each of those moves make-before-break and keeps all its terms.
//!
//! The search takes the path that lacks least, and clears each of its short links in turn. If a link cannot be cleared,
//! it takes the next path that avoids that link. No LSP counts on the room that another leaves, so the moves can be
//! made in any order.

use std::cmp::Reverse;
use std::sync::Arc;

use crm_routing::{Miss, Room};
use crm_topology::LinkId;
use crm_topology::units::Bandwidth;
use foldhash::{HashMap, HashSet};

use super::{Companion, Method, Placement, Planner, ResolvedRequest};
use crate::classes::Limit;
use crate::window::Window;
use crate::{Cause, LinkState, Reservation};

/// The most LSPs that move for one request.
const MAX_MOVES_FOR_ROOM: usize = 32;
/// The most paths that are tried; and for each of their links, the most LSPs that are found to have no other way.
const MAX_PATHS: usize = 8;
const MAX_MISSES: usize = 48;
/// No LSP is tried after so many steps.
const MAX_STEPS: u64 = 300_000;

type Amounts = HashMap<LinkId, Bandwidth>;

/// The moves so far for one path.
#[derive(Default)]
struct MovesForRoom {
    /// What the request and the moved LSPs are to have of the room that is free now.
    claimed: Amounts,
    /// What the moved LSPs leave that the request can use.
    freed: Amounts,
    moves: Vec<Companion>,
}

fn amount(amounts: &Amounts, link: LinkId) -> Bandwidth {
    amounts.get(&link).copied().unwrap_or_default()
}

fn add(amounts: &mut Amounts, link: LinkId, more: Bandwidth) {
    amounts.insert(link, amount(amounts, link).saturating_add(more));
}

fn holds_of(reservation: &Reservation) -> Amounts {
    let mut holds = Amounts::default();
    reservation.for_each_hold(|link, bandwidth| add(&mut holds, link, bandwidth));
    holds
}

impl Planner<'_> {
    /// Routes in the free room or, if the request may move others, in the room that their moves make.
    ///
    /// `own` is the request's present booking. It carries traffic until the moves are made, so none may take its room.
    #[inline]
    pub(super) fn place_or_make_room(
        &mut self,
        (wanted, method): (&ResolvedRequest<'_>, Method),
        own: Option<&Reservation>,
    ) -> Result<Placement, Miss> {
        self.place(wanted, method).or_else(|miss| {
            wanted.may_move_others.then(|| self.make_room((wanted, method), own, &miss)).flatten().ok_or(miss)
        })
    }

    /// For a counter-offer: how many LSPs would move if the request let them.
    pub(super) fn moves_needed(
        &mut self,
        (wanted, method): (&ResolvedRequest<'_>, Method),
        own: Option<&Reservation>,
        miss: &Miss,
    ) -> Option<u32> {
        let placement =
            (!wanted.may_move_others).then(|| self.make_room((&wanted.capped(), method), own, miss))??;
        Some(placement.companions.len() as u32)
    }

    /// None unless room is what the request lacks.
    fn make_room(
        &mut self,
        (wanted, method): (&ResolvedRequest<'_>, Method),
        own: Option<&Reservation>,
        miss: &Miss,
    ) -> Option<Placement> {
        if !matches!(miss, Miss::Bandwidth { .. } | Miss::NoDisjointPair(_)) {
            return None;
        }
        let (topology, last_step) = (self.books.network().topology(), self.router.steps() + MAX_STEPS);
        let mut banned = Vec::new();
        while banned.len() < MAX_PATHS && self.router.steps() < last_step {
            let placement = self.least_lacking((wanted, method), &banned)?;
            let needs: Vec<_> =
                placement.routes().flat_map(|route| wanted.holds_of(topology, route)).collect();
            let mut clearing =
                MovesForRoom { claimed: own.map(holds_of).unwrap_or_default(), ..MovesForRoom::default() };
            needs.iter().for_each(|&(link, needed)| add(&mut clearing.claimed, link, needed));
            match needs.iter().find(|&&need| !self.clear(wanted, need, &mut clearing, last_step)) {
                Some(&(link, _)) => banned.push(link),
                None => {
                    return Some(Placement { companions: clearing.moves, ..placement })
                        .filter(|found| !found.companions.is_empty());
                }
            }
        }
        None
    }

    fn free_for(&self, wanted: &ResolvedRequest<'_>, link: LinkId) -> Bandwidth {
        self.books.room(link, wanted.class, wanted.window).saturating_sub(self.books.withheld(link))
    }

    /// How far measured load or routers' own LSPs have taken the link past what the request's class may have of it.
    fn deficit(&self, wanted: &ResolvedRequest<'_>, link: LinkId) -> Bandwidth {
        let over = |limit: Limit| {
            let taken = self.books.peak(link, limit, wanted.window).saturating_add(self.books.withheld(link));
            taken.saturating_sub(limit.most)
        };
        self.books.network().limits(link, wanted.class).map(over).max().unwrap_or_default()
    }

    /// The routes on which the least must move, if all that is booked could.
    fn least_lacking(
        &mut self,
        (wanted, method): (&ResolvedRequest<'_>, Method),
        banned: &[LinkId],
    ) -> Option<Placement> {
        let (books, least) = (self.books, wanted.least_bandwidth()?);
        let cleared = |link| {
            let most =
                books.network().limits(link, wanted.class).map(|limit| limit.most).min().unwrap_or_default();
            let most = most.saturating_sub(books.reported(link).saturating_add(books.withheld(link)));
            if banned.contains(&link) { Bandwidth::ZERO } else { most }
        };
        let protection = wanted.request.protection().filter(|_| !matches!(method, Method::Unprotected));
        let placement = wanted.with_room(books, |free| {
            wanted.with_links(books, LinkState::Up, &cleared, |cleared| {
                let lacks = |link| least.saturating_sub(free.on(link)).fraction_of(least);
                let Some(kind) = protection else {
                    let route = self.lightest(wanted, cleared, &|link| 1.0 + 100.0 * lacks(link))?;
                    return Some(Placement::new(route, None));
                };
                // The search for a pair takes no weights, but its cost keeps it off links with little room.
                let scarce = |link, _| cleared.on(link).min(free.on(link).max(least.saturating_add(least)));
                let [working, backup] =
                    self.router.pair(&wanted.ask, &Room { adjust: Some(&scarce), ..*cleared }, kind).ok()?;
                Some(Placement::new(working, Some(backup)))
            })
        })?;
        let is_sound = wanted.passes_waypoints(books.network().topology(), &placement.working)
            && placement.routes().all(|route| wanted.suits(books, route));
        is_sound.then_some(placement)
    }

    /// Moves LSPs off a link until it has what is needed: the smallest that is enough, or else the largest.
    fn clear(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        (link, needed): (LinkId, Bandwidth),
        clearing: &mut MovesForRoom,
        last_step: u64,
    ) -> bool {
        let (free, needed) = (self.free_for(wanted, link), needed.saturating_add(self.deficit(wanted, link)));
        let lack = |clearing: &MovesForRoom| {
            needed.saturating_sub(free.saturating_add(amount(&clearing.freed, link)))
        };
        if lack(clearing) == Bandwidth::ZERO {
            return true;
        } else if !self.router.spend(self.books.hold_count(link) as u64 / 4) {
            return false;
        }
        let mut holds = self.books.holds(link);
        holds.retain(|hold| {
            self.frees_for(wanted, link, (hold.class.into(), hold.window))
                && Some(hold.serial) != wanted.replaces
        });
        holds.sort_by_key(|hold| (hold.bandwidth, Reverse(hold.serial)));
        let (mut misses, mut stuck) = (0, HashSet::default());
        while lack(clearing) > Bandwidth::ZERO {
            let moves_left = (MAX_MOVES_FOR_ROOM - clearing.moves.len()) as u64;
            let could_do = holds.last().is_some_and(|largest| {
                largest.bandwidth.bps().saturating_mul(moves_left) >= lack(clearing).bps()
            });
            if !could_do || misses >= MAX_MISSES || self.router.steps() > last_step || !self.router.spend(10)
            {
                return false;
            }
            // After a miss the next smaller is tried, which finds another way more easily.
            let enough = holds.partition_point(|hold| hold.bandwidth < lack(clearing));
            let place = if misses % 2 == 1 && enough > 0 { enough - 1 } else { enough.min(holds.len() - 1) };
            let Some(other) = self.books.reservations(&[holds.remove(place)]).pop() else { continue };
            let request = other.terms.present();
            let kind = (
                request.source.clone(),
                request.destination.clone(),
                other.sla(),
                request.constraints.clone(),
            );
            if !stuck.contains(&kind)
                && self.may_move(&other, clearing)
                && !self.move_off(wanted, &other, link, clearing)
            {
                misses += 1;
                stuck.insert(kind);
            }
        }
        true
    }

    /// Whether the request gains all of a booking's bandwidth if that leaves the link.
    fn frees_for(
        &self,
        wanted: &ResolvedRequest<'_>,
        link: LinkId,
        (class, window): (usize, Window),
    ) -> bool {
        let is_timeless = !(wanted.window.is_future() || self.books.has_future(link));
        (is_timeless || window.covers(wanted.window))
            && (class == wanted.class || !self.books.network().limits_a_class(link))
    }

    fn may_move(&self, other: &Reservation, clearing: &MovesForRoom) -> bool {
        let (network, request) = (self.books.network(), other.terms.present());
        let mut is_up = network.is_intact(other);
        network.for_each_hold(other, |link, _| is_up &= network.present_state(link) != LinkState::Down);
        is_up
            && other.may_move_for_others()
            && other.takes_any_path()
            && other.conflict.is_none()
            && !request.has_shared_backup()
            // A snapshot shares its lists of holders, so they may have bookings that are newer than its calendar.
            && (!other.window().is_future() || self.books.is_calendar_open())
            && !self.books.diversity.involves(request)
            && clearing.moves.iter().all(|moved| moved.reservation.terms.serial != other.terms.serial)
    }

    /// Finds another route in place of the one that `booked` has on the link, and counts it in the clearing.
    fn move_off(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        booked: &Arc<Reservation>,
        link: LinkId,
        clearing: &mut MovesForRoom,
    ) -> bool {
        let (books, network) = (self.books, self.books.network());
        let old = network.renumber(booked);
        let Ok(other) = ResolvedRequest::of(&old, (network, self.policy), self.router) else { return false };
        let mut routes: Vec<_> = old.routes().cloned().collect();
        let is_on_link = |route| other.links_of(network.topology(), route).any(|held| held == link);
        let Some(place) = routes.iter().position(is_on_link) else { return false };
        let had: Amounts = other.holds_of(network.topology(), &routes[place]).collect();
        // A move for another's sake takes no more of its owner's quota.
        let has_limits =
            old.key().owner.as_ref().is_some_and(|owner| self.policy.tenants.contains_key(owner));
        let most = if has_limits { old.counted_bandwidth() } else { Bandwidth::MAX };
        let room = |on| {
            let free = books.room(on, other.class, other.window).saturating_sub(books.withheld(on));
            let free = free.saturating_sub(amount(&clearing.claimed, on)).saturating_add(amount(&had, on));
            if on == link { Bandwidth::ZERO } else { free.min(most) }
        };
        let apart = other.request.protection().zip(routes.get(1 - place).map(|route| &route.links[..]));
        let weight = |on| 1.0 + routes[place].bandwidth.fraction_of(room(on).max(routes[place].bandwidth));
        let Some(route) =
            self.route_in_place_of((&other, Some(&routes[place])), (&room, apart), Vec::new(), &weight)
        else {
            return false;
        };
        let has: Amounts = other.holds_of(network.topology(), &route).collect();
        for (on, bandwidth) in other.holds_of(network.topology(), &route) {
            add(&mut clearing.claimed, on, bandwidth.saturating_sub(amount(&had, on)));
        }
        for (on, bandwidth) in other.holds_of(network.topology(), &routes[place]) {
            if self.frees_for(wanted, on, (other.class, other.window)) {
                add(&mut clearing.freed, on, bandwidth.saturating_sub(amount(&has, on)));
            }
        }
        routes[place] = route;
        let (working, backup) = (routes.remove(0), routes.pop());
        clearing.moves.push(Companion {
            reservation: booked.clone(),
            working,
            backup,
            cause: Cause::MakingRoom,
        });
        true
    }
}
