//! The path on which the least bandwidth must be preempted.
//!
//! A path that needs fewer victims than one already found must leave out one of that path's short links. So the
//! search bans each of those in turn.

use std::collections::VecDeque;

use crm_routing::{Miss, Room, Route};
use crm_topology::units::Bandwidth;

use super::resolved_request::remembered;
use super::shortage::HoldReader;
use super::{Method, Placement, Planner, ResolvedRequest, victims};
use crate::LinkState;
use crate::books::Hold;

/// The most paths that are compared.
const MAX_PATHS: usize = 48;
/// Once a path is in hand, no other is tried after so many steps.
const MAX_COMPARISON_STEPS: u64 = 200_000;

/// A path, and what taking it would preempt.
struct Choice {
    placement: Placement,
    victims: Vec<Hold>,
    taken: Bandwidth,
}

impl Planner<'_> {
    /// Routes in the room that is free or, failing that, in what weaker reservations hold.
    #[inline]
    pub(crate) fn place_or_preempt(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        method: Method,
    ) -> Result<Placement, Miss> {
        self.place(wanted, method).or_else(|miss| {
            let lacks_room =
                matches!(miss, Miss::Bandwidth { .. } | Miss::Declined(_) | Miss::NoDisjointPair(_));
            if lacks_room
                && wanted.may_preempt()
                && self.books.has_weaker_than(wanted.request.priority.setup())
            {
                return self.preempt_within_sid_depth(wanted, method).ok_or(miss);
            }
            Err(miss)
        })
    }

    fn preempt_within_sid_depth(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        method: Method,
    ) -> Option<Placement> {
        let mut found = self.preempt(wanted, method)?;
        if !found.routes().all(|route| wanted.is_within_sid_depth(self.books, route)) {
            let short = wanted.with_one_label_a_hop(self.router);
            found = self.preempt(&short, method)?;
        }
        wanted.suits(self.books, &found.working).then_some(found)
    }

    fn preempt(&mut self, wanted: &ResolvedRequest<'_>, method: Method) -> Option<Placement> {
        let books = self.books;
        let reader = HoldReader::new(books, wanted, self.allowance);
        let by_force = remembered(|link| reader.room_by_force(link, None));
        let best = wanted.with_room(books, |free| {
            wanted.with_links(books, LinkState::Up, &by_force, |forced| {
                self.compare_paths(wanted, method, &reader, [free, forced])
            })
        })?;
        Some(Placement { victims: books.reservations(&best.victims), ..best.placement })
    }

    /// `free` is the room that the links have, and `forced` what they would have if every weaker reservation left.
    fn compare_paths(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        method: Method,
        reader: &HoldReader<'_>,
        [free, forced]: [&Room<'_>; 2],
    ) -> Option<Choice> {
        let protection = wanted.request.protection().filter(|_| !matches!(method, Method::Unprotected));
        let (least, last_step) = (wanted.least_bandwidth()?, self.router.steps() + MAX_COMPARISON_STEPS);
        let (topology, unwanted) = (self.books.network().topology(), wanted.avoidance(self.books).unwanted);
        let (mut bans, mut best) = (VecDeque::from([Vec::new()]), None::<Choice>);
        for _ in 0..MAX_PATHS {
            let is_over = self.router.is_interrupted() || best.is_some() && self.router.steps() > last_step;
            let Some(banned) = bans.pop_front().filter(|_| !is_over) else { break };
            let lacks = |link| least.saturating_sub(free.on(link));
            let could_win = |link| best.as_ref().is_none_or(|best| lacks(link) < best.taken);
            let allows = |link| forced.is_allowed(link) && !banned.contains(&link) && could_win(link);
            let room = Room { allows: Some(&allows), ..*forced };
            let weight = |link| 1.0 + 1e6 * lacks(link).fraction_of(least) + unwanted.penalty(topology, link);
            let found = match protection {
                Some(kind) => {
                    let working =
                        wanted.shared_protection().and_then(|_| self.lightest(wanted, &room, &weight));
                    let shared =
                        working.and_then(|working| self.with_shared_backup(wanted, reader, &room, working));
                    let pair = shared.or_else(|| self.pair(wanted, &room, kind).ok());
                    pair.map(|[working, backup]| Placement::new(working, Some(backup)))
                }
                None => self.lightest(wanted, &room, &weight).map(|route| Placement::new(route, None)),
            };
            for route in found.iter().flat_map(Placement::routes) {
                let short = route.links.iter().filter(|&&link| free.on(link) < route.bandwidth);
                bans.extend(short.map(|&link| [&banned[..], &[link]].concat()));
            }
            let choice = found.and_then(|placement| self.with_victims(wanted, reader, placement));
            self.router.spend(reader.take_steps());
            if let Some(choice) = choice.filter(|new| best.as_ref().is_none_or(|best| new.taken < best.taken))
            {
                best = Some(choice);
            }
        }
        best
    }

    /// A working route, and a shared backup on the links that `allowed` allows, if need be in what weaker LSPs hold.
    fn with_shared_backup(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        reader: &HoldReader<'_>,
        allowed: &Room<'_>,
        working: Route,
    ) -> Option<[Route; 2]> {
        let (books, kind) = (self.books, wanted.shared_protection()?);
        let risks = wanted.booking().shared_risks(books.network().topology(), &working);
        let by_force = remembered(|link| reader.room_by_force(link, risks.as_ref()));
        let backup = wanted.with_links(books, LinkState::Up, &by_force, |forced| {
            self.shared_backup(wanted, &Room { allows: allowed.allows, ..*forced }, kind, &working).ok()
        })?;
        Some([working, backup])
    }

    fn with_victims(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        reader: &HoldReader<'_>,
        placement: Placement,
    ) -> Option<Choice> {
        let topology = self.books.network().topology();
        let shared = wanted.booking().shared_risks(topology, &placement.working);
        let needs = || {
            placement.routes().zip([None, shared.as_ref()]).flat_map(|(route, risks)| {
                wanted.links_of(topology, route).map(move |link| (link, route.bandwidth, risks))
            })
        };
        let mut shortages = Vec::new();
        for (link, bandwidth, risks) in needs() {
            shortages.extend(reader.shortages(link, bandwidth, risks)?);
        }
        let mut victims = victims::choose(&shortages, self.router)?;
        for (link, bandwidth, risks) in needs() {
            victims.extend(reader.backups_to_preempt(link, bandwidth, risks, &victims)?);
        }
        Some(Choice { placement, taken: victims.iter().map(|victim| victim.size).sum(), victims })
    }
}
