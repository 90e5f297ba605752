//! Routes for several reservations at once, so that the first does not take what a later one cannot do without.
//!
//! They are placed in turn. If one fails, the search takes a route that it would have by itself, and finds a conflict
//! of that with the earlier routes: a risk that two must not share, or a link that is too small for all who take it.
//! In any solution one of them keeps off it, so the search tries each of those cases.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use crm_routing::{Disjoint, Miss, Route};
use crm_topology::LinkId;

use super::avoidance::Ban;
use super::{Companion, Method, Placement, Planner, ResolvedRequest};
use crate::books::Books;
use crate::risks::srlgs;
use crate::rules::{Booking, Breach, Prior, judge, judge_backup};
use crate::{Key, Refusal, Request, Reservation};

/// The most times that one set is placed.
const MAX_CASES: usize = 256;
/// So many links' books are copied in the time of one step.
const LINKS_PER_STEP: usize = 4;
/// What a link weighs if earlier members leave it closed to a later one.
const CONFLICT_PENALTY: f64 = 1e6;

/// What members may not take, each with the member's place in the set.
type Case = BTreeSet<(usize, Ban)>;

/// How a set's best-effort diversity is treated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum BestEffort {
    Strict,
    /// Strict for links, and dropped for nodes and shared-risk groups.
    StrictForLinks,
    AsAsked,
}

impl BestEffort {
    pub(super) const FIRMEST_FIRST: [Self; 3] = [Self::Strict, Self::StrictForLinks, Self::AsAsked];
}

/// Why a set has no routes.
pub(crate) struct NotTogether {
    /// That of the first member that failed, when each took its best routes.
    pub(crate) refusal: Box<Refusal>,
    /// Whether every case was tried.
    pub(super) is_certain: bool,
}

struct Member<'a> {
    wanted: ResolvedRequest<'a>,
    /// With its present routes, or with none if it is new. The last member needs none, since nothing follows it.
    reservation: Option<&'a Arc<Reservation>>,
    method: Method,
}

/// The books in which a member found no routes, and the routes of those before it.
struct Stuck {
    books: Books,
    placed: Vec<Placement>,
    miss: Miss,
}

impl Books {
    /// Books a companion for a trial, in the place of the routes that it has, if the rules allow it.
    fn try_companion(&mut self, companion: &Companion) -> Result<(), Breach> {
        let (old, new) = (self.network().renumber(&companion.reservation), companion.placed(self.network()));
        let booking = Booking {
            request: new.terms.present(),
            class: new.class.index,
            window: new.window(),
            entitlement: None,
        };
        let prior = if companion.is_booked() { Prior::booked(&old) } else { Prior::Nothing };
        if let Some(working) = &new.working {
            judge(self, booking, working, prior)?;
            new.backup.iter().try_for_each(|backup| judge_backup(self, booking, [working, backup], prior))?;
        }
        self.count_in(&new);
        self.diversity.follow(&new.into());
        Ok(())
    }

    /// The books as they would be for `key` after its companions have taken their routes, in order.
    pub(crate) fn after(&self, companions: &[Companion], key: &Key) -> Result<Self, Breach> {
        let mut books = self.clone();
        let keys = companions.iter().map(|companion| companion.reservation.key());
        keys.chain([key]).for_each(|key| books.diversity.take_out(key));
        for companion in companions {
            if companion.is_booked() {
                books.count_out(&companion.reservation);
            }
            books.try_companion(companion)?;
        }
        Ok(books)
    }
}

impl Planner<'_> {
    /// Routes in the free room for a request and for `others`, which come before it. Those of them that have routes
    /// keep them if they can, and are then left out of the placement.
    pub(crate) fn place_together(
        &mut self,
        others: &[Arc<Reservation>],
        wanted: &ResolvedRequest<'_>,
        method: Method,
    ) -> Result<Placement, NotTogether> {
        let mut members = Vec::new();
        for reservation in others {
            let rules = (&**self.books.network(), self.policy);
            let mut wanted =
                ResolvedRequest::of(reservation, rules, self.router).expect("its ends are in the topology");
            let limits = reservation.key().owner.as_ref().and_then(|owner| self.policy.tenants.get(owner));
            let has_quota =
                limits.is_some_and(|limits| limits.quota.or(limits.class_quotas[wanted.class]).is_some());
            let is_booked = reservation.working.is_some();
            // A move for another's sake takes no more of the owner's quota.
            wanted.cap = (has_quota && is_booked).then(|| reservation.counted_bandwidth());
            let method = if is_booked { Method::keeping(reservation) } else { Method::Exact };
            members.push(Member { wanted, reservation: Some(reservation), method });
        }
        members.push(Member { wanted: wanted.clone(), reservation: None, method });
        let mut placements = self.search_cases(&members)?;
        let own = placements.pop().expect("each member has a placement");
        let companions =
            others.iter().zip(placements).map(|(other, placed)| Companion::new(other.clone(), placed));
        let network = self.books.network();
        let is_changed = |one: &Companion| !network.renumber(&one.reservation).routes().eq(one.routes());
        Ok(Placement { companions: companions.filter(is_changed).collect(), ..own })
    }

    /// [`Self::place_together`], with the first treatment of best-effort diversity that leaves routes.
    pub(super) fn place_firmly(
        &mut self,
        others: &[Arc<Reservation>],
        (wanted, method): (&ResolvedRequest<'_>, Method),
        treatments: &[BestEffort],
    ) -> Option<Result<Placement, NotTogether>> {
        let asked: Vec<&Request> =
            others.iter().map(|other| other.terms.present()).chain([wanted.request]).collect();
        let keys: Vec<&Key> = asked.iter().map(|request| &request.key).collect();
        let mut tried = Vec::new();
        for &treatment in treatments.iter().filter(|&&treatment| treatment != BestEffort::AsAsked) {
            let only_links = treatment == BestEffort::StrictForLinks;
            let firm: Vec<Request> =
                asked.iter().map(|request| request.insisting(&keys, only_links)).collect();
            if firm == tried || firm.iter().eq(asked.iter().copied()) {
                continue;
            }
            let insisting: Vec<_> =
                others.iter().zip(&firm).map(|(other, terms)| amended(other, terms.clone())).collect();
            let own = ResolvedRequest { request: &firm[others.len()], ..wanted.clone() };
            if let Ok(mut placement) = self.place_together(&insisting, &own, method) {
                for companion in &mut placement.companions {
                    let original = others.iter().find(|other| other.key() == companion.reservation.key());
                    companion.reservation = original.expect("it is one of the others").clone();
                }
                return Some(Ok(placement));
            }
            tried = firm;
        }
        treatments.contains(&BestEffort::AsAsked).then(|| self.place_together(others, wanted, method))
    }

    fn search_cases(&mut self, members: &[Member<'_>]) -> Result<Vec<Placement>, NotTogether> {
        let mut before = self.copy_of(self.books);
        members.iter().for_each(|member| before.diversity.take_out(&member.wanted.request.key));
        let stuck = match self.place_in_turn(&before, members, &Case::new()) {
            Ok(placements) => return Ok(placements),
            Err(stuck) => stuck,
        };
        let mut emptied = self.copy_of(&before);
        members.iter().filter_map(Member::booked).for_each(|booked| emptied.count_out(booked));
        let failed = &members[stuck.placed.len()];
        if let Err(miss) = self.on(&emptied).place(&failed.wanted, failed.method) {
            let is_certain = miss != Miss::SearchLimit;
            return Err(NotTogether { refusal: self.on(&emptied).refusal(&failed.wanted, miss), is_certain });
        }
        let refusal = self.on(&stuck.books).refusal(&failed.wanted, stuck.miss.clone());
        let mut cases: VecDeque<Case> =
            self.on(&emptied).case_of_disjoint_pair(members).into_iter().collect();
        cases.extend(self.on(&emptied).further_cases(members, &Case::new(), &stuck));
        let (mut tried, mut is_certain) = (BTreeSet::new(), true);
        while let Some(case) = cases.pop_front() {
            if tried.len() >= MAX_CASES || !self.router.spend(0) {
                return Err(NotTogether { refusal, is_certain: false });
            }
            if tried.insert(case.clone()) {
                match self.place_in_turn(&before, members, &case) {
                    Ok(placements) => return Ok(placements),
                    Err(stuck) => {
                        is_certain &= stuck.miss != Miss::SearchLimit;
                        cases.extend(self.on(&emptied).further_cases(members, &case, &stuck));
                    }
                }
            }
        }
        Err(NotTogether { refusal, is_certain })
    }

    /// Places each member as if those before it were booked. Those after it still have the room that they hold now, so
    /// that each move can be made before the next.
    fn place_in_turn(
        &mut self,
        before: &Books,
        members: &[Member<'_>],
        case: &Case,
    ) -> Result<Vec<Placement>, Box<Stuck>> {
        let (mut books, mut placed) = (self.copy_of(before), Vec::new());
        for (place, member) in members.iter().enumerate() {
            let bans = bans_of(case, place);
            let wanted = ResolvedRequest { bans: &bans, ..member.wanted.clone() };
            member.booked().inspect(|booked| books.count_out(booked));
            let old = member.booked().map(|booked| books.network().renumber(booked));
            let mut planner = self.on(&books);
            let kept = old.and_then(|old| planner.in_place(&wanted, &old));
            let placement =
                kept.map_or_else(|| planner.place(&wanted, member.method), Ok).and_then(|placement| {
                    let companion =
                        member.reservation.map(|own| Companion::new(own.clone(), placement.clone()));
                    let trial = companion.map_or(Ok(()), |companion| books.try_companion(&companion));
                    trial.map(|()| placement).map_err(|_| Miss::Declined("its path breaks a rule"))
                });
            match placement {
                Ok(placement) => placed.push(placement),
                Err(miss) => return Err(Box::new(Stuck { books, placed, miss })),
            }
        }
        Ok(placed)
    }

    /// The cases that a failed one leaves. The planner's books must hold no member.
    fn further_cases(&mut self, members: &[Member<'_>], case: &Case, stuck: &Stuck) -> Vec<Case> {
        let (books, member) = (self.books, &members[stuck.placed.len()]);
        let bans = bans_of(case, stuck.placed.len());
        let wanted = ResolvedRequest { bans: &bans, ..member.wanted.clone() };
        let Ok(alone) = self.place(&wanted, member.method) else { return Vec::new() };
        // The conflicts of the route that has fewest are the hardest to get round, so those cases end soonest.
        let nearest = wanted.with_room(&stuck.books, |left| {
            let weight = |link| if left.on(link) < alone.working.bandwidth { CONFLICT_PENALTY } else { 1.0 };
            wanted.with_room(books, |room| self.lightest(&wanted, room, &weight))
        });
        let conflict = nearest.iter().chain(alone.routes()).find_map(|route| conflict(members, stuck, route));
        let with = |ban| case.iter().cloned().chain([ban]).collect();
        conflict.into_iter().flatten().map(with).collect()
    }

    /// For two members with the same ends, the search for a disjoint pair is exact. Keeping the first off one path of
    /// that pair leaves that path to the second.
    fn case_of_disjoint_pair(&mut self, members: &[Member<'_>]) -> Option<Case> {
        let [first, second] = members else { return None };
        let ends =
            |member: &Member<'_>| BTreeSet::from([member.wanted.ask.source, member.wanted.ask.destination]);
        let mut index = self.books.diversity.clone();
        index.follow(first.reservation.filter(|_| ends(first) == ends(second))?);
        let mut peers = index.peers(second.wanted.request).into_iter();
        let term = peers.find(|peer| *peer.reservation.key() == first.wanted.request.key)?.diversity;
        let kinds = [(term.by_nodes, Disjoint::Node), (term.by_srlgs, Disjoint::Srlg)];
        let kind = kinds.into_iter().find(|&(is_asked, _)| is_asked).map_or(Disjoint::Link, |(_, kind)| kind);
        let (books, topology) = (self.books, self.books.network().topology());
        let [_, other] = first.wanted.with_room(books, |room| self.pair(&first.wanted, room, kind)).ok()?;
        let links = other.links.iter().map(|&link| Ban::Link(topology.link(link).name.clone()));
        let inner_nodes = other.links.iter().skip(1).filter(|_| term.by_nodes);
        let nodes = inner_nodes.map(|&link| Ban::Node(topology.node(topology.link(link).from).name.clone()));
        let groups = other.links.iter().filter(|_| term.by_srlgs).flat_map(|&link| srlgs(topology, link));
        Some(links.chain(nodes).chain(groups.cloned().map(Ban::Srlg)).map(|ban| (0, ban)).collect())
    }

    fn copy_of(&mut self, books: &Books) -> Books {
        self.router.spend((books.free().len() / LINKS_PER_STEP) as u64);
        books.clone()
    }

    /// The same command, on other books.
    fn on<'b>(&'b mut self, books: &'b Books) -> Planner<'b> {
        Planner { books, router: self.router, policy: self.policy, allowance: self.allowance }
    }
}

impl Member<'_> {
    fn booked(&self) -> Option<&Arc<Reservation>> {
        self.reservation.filter(|reservation| reservation.working.is_some())
    }
}

/// The same reservation under other terms, for a trial.
pub(super) fn amended(reservation: &Reservation, terms: Request) -> Arc<Reservation> {
    let mut amended = reservation.clone();
    amended.terms.amend(terms);
    amended.into()
}

fn bans_of(case: &Case, place: usize) -> Vec<Ban> {
    case.iter().filter(|(member, _)| *member == place).map(|(_, ban)| ban.clone()).collect()
}

/// What keeps the member that is stuck off a route, as a ban for each member that could give way.
fn conflict(members: &[Member<'_>], stuck: &Stuck, route: &Route) -> Option<Vec<(usize, Ban)>> {
    let (books, failed) = (&stuck.books, stuck.placed.len());
    let (wanted, topology) = (&members[failed].wanted, books.network().topology());
    let peers = books.diversity.peers_during(wanted.request, wanted.window);
    let shared = peers.iter().filter(|peer| peer.diversity.is_strict).find_map(|peer| {
        let earlier =
            members.iter().position(|member| member.wanted.request.key == *peer.reservation.key())?;
        let ban = Ban::of(peer.risks(wanted.request).first_on(topology, &route.links)?);
        Some(vec![(earlier, ban.clone()), (failed, ban)])
    });
    shared.or_else(|| {
        let room = |link| books.room(link, wanted.class, wanted.window).saturating_sub(books.withheld(link));
        let full: LinkId = wanted.links_of(topology, route).find(|&link| room(link) < route.bandwidth)?;
        let takes_it = |&place: &usize| {
            let mut routes = stuck.placed[place].routes();
            routes.any(|route| members[place].wanted.links_of(topology, route).any(|link| link == full))
        };
        Some(
            (0..failed).filter(takes_it).chain([failed]).map(|place| (place, Ban::Direction(full))).collect(),
        )
    })
}
