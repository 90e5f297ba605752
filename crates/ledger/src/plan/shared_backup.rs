//! A working route and a shared backup.
//!
//! What a backup adds to a link depends on the risks of its working route, and finding a pair that fits is NP-hard. So
//! the cheapest working route is taken, with the backup that adds least. Others are tried only if it has none.

use std::cell::Cell;
use std::collections::VecDeque;

use crm_routing::{Disjoint, Miss, Room, Route};
use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use super::resolved_request::remembered;
use super::{Method, Placement, Planner, ResolvedRequest};
use crate::books::{Books, RiskSet};
use crate::rules::{Prior, judge};
use crate::{LinkState, Reservation};

/// The most searches for other working routes while none has a backup.
const MAX_TRIES: usize = 32;
/// The steps that are counted for following one risk's load on a link through its future bookings.
const STEPS_PER_FUTURE_LOAD: u64 = 32;
/// What it weighs to add a backup's whole bandwidth to an empty link. A hop that adds nothing weighs 1.
const FULL_HOP_WEIGHT: f64 = 50.0;

/// Whether one of a reservation's routes may carry its traffic in a move that nothing forces. For that, a shared backup
/// needs room as a new route would.
pub(crate) fn may_take_over(
    books: &Books,
    wanted: &ResolvedRequest<'_>,
    old: &Reservation,
    route: &Route,
) -> bool {
    old.shared_backup() != Some(route) || judge(books, wanted.booking(), route, Prior::Nothing).is_ok()
}

impl Planner<'_> {
    /// It finds a pair whenever the search for a dedicated backup does.
    pub(super) fn place_with_shared_backup(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        kind: Disjoint,
    ) -> Result<Placement, Miss> {
        let first = self.place(wanted, Method::Unprotected)?.working;
        if let Some(placement) = self.place_beside(wanted, &first) {
            return Ok(placement);
        }
        let dedicated =
            self.place(&ResolvedRequest { ignores_sharing: true, ..wanted.clone() }, Method::Exact);
        if let Ok(dedicated) = dedicated {
            return Ok(self.place_beside(wanted, &dedicated.working).unwrap_or(dedicated));
        }
        // With all spare bandwidth taken as free, the search for a pair is exact, and its failure is a proof.
        let books = self.books;
        let no_risks = RiskSet::new(books.network().topology(), []);
        let most = remembered(|link| wanted.room_for_backup(books, link, Some(&no_risks)));
        let pair = wanted
            .with_links(books, LinkState::Up, &most, |most| self.router.pair(&wanted.ask, most, kind))?;
        wanted.with_room(books, |room| {
            let of_pair = pair.into_iter().find_map(|route| {
                let working = self.router.along(&wanted.ask, room, route.links).ok()?;
                wanted.suits(books, &working).then(|| self.place_beside(wanted, &working))?
            });
            of_pair.map_or_else(|| self.try_other_working_routes(wanted, room, first), Ok)
        })
    }

    /// Any other working route leaves out a link of one that has no backup, so the search bans each of those in turn.
    fn try_other_working_routes(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        room: &Room<'_>,
        first: Route,
    ) -> Result<Placement, Miss> {
        let mut bans: VecDeque<Vec<LinkId>> = first.links.iter().map(|&link| vec![link]).collect();
        let mut tried = vec![first];
        for _ in 0..MAX_TRIES {
            let Some(banned) = bans.pop_front() else { break };
            if !self.router.spend(1) {
                return Err(Miss::SearchLimit);
            }
            let allows = |link| room.is_allowed(link) && !banned.contains(&link);
            let Ok(working) = self.through_waypoints(wanted, &Room { allows: Some(&allows), ..*room }, None)
            else {
                continue;
            };
            bans.extend(working.links.iter().map(|&link| [&banned[..], &[link]].concat()));
            if !tried.contains(&working) && wanted.suits(self.books, &working) {
                match self.place_beside(wanted, &working) {
                    Some(placement) => return Ok(placement),
                    None => tried.push(working),
                }
            }
        }
        Err(Miss::NoDisjointPair(None))
    }

    /// The backup that adds least, with what it adds to each link counted as a share of that link's free room.
    ///
    /// It keeps to the links that `room` allows. `room` may have more than the books do, for a request that preempts.
    pub(super) fn shared_backup(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        room: &Room<'_>,
        kind: Disjoint,
        working: &Route,
    ) -> Result<Route, Miss> {
        let (books, topology) = (self.books, self.books.network().topology());
        let (run, steps, allowance) = (kind.risks(topology, &working.links), Cell::new(0), self.allowance);
        let risks = RiskSet::new(topology, run.iter().cloned());
        let shared = remembered(|link| {
            let per_risk = if books.has_future(link) { STEPS_PER_FUTURE_LOAD } else { 1 };
            steps.update(|taken| taken + per_risk * risks.len() as u64);
            // Past the allowance nothing is read, since planning is about to be interrupted.
            let may_read = allowance.is_none_or(|most| steps.get() <= most);
            if may_read { wanted.room_for_backup(books, link, Some(&risks)) } else { Bandwidth::ZERO }
        });
        let free = remembered(|link| wanted.room_for_backup(books, link, None));
        let share = |link| {
            let added = working.bandwidth.saturating_sub(shared(link).saturating_sub(free(link)));
            added.as_f64() / free(link).as_f64().max(1.0)
        };
        let widest = working.links.iter().map(|&link| books.network().reservable(link)).max();
        let per_share = FULL_HOP_WEIGHT * widest.unwrap_or_default().as_f64() / working.bandwidth.as_f64();
        let weight = |link| {
            let reverse = topology.link(link).reverse.filter(|_| wanted.ask.two_way);
            1.0 + per_share * (share(link) + reverse.map_or(0.0, share))
        };
        let backup = wanted.with_links(books, LinkState::Up, &shared, |shared| {
            let adjust = |link, _| shared.on(link).max(room.on(link));
            let allows =
                |link| room.is_allowed(link) && !run.iter().any(|risk| risk.takes_down(topology, link));
            let room = Room { adjust: Some(&adjust), allows: Some(&allows), ..*room };
            match self.router.lightest(&wanted.ask, &room, &weight) {
                Some(backup) if wanted.is_within_sid_depth(books, &backup) => Ok(backup),
                Some(_) => self.backup_of_few_segments(wanted, &room, kind, working),
                None => Err(Miss::NoDisjointPair(None)),
            }
        });
        self.router.spend(steps.get());
        backup
    }
}

impl ResolvedRequest<'_> {
    /// What one direction of a link has for a backup that shares by these risks, or with none for any other route.
    fn room_for_backup(&self, books: &Books, link: LinkId, risks: Option<&RiskSet>) -> Bandwidth {
        books.room_sharing(link, (self.class, self.window), risks).saturating_sub(books.withheld(link))
    }
}
