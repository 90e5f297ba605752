//! A request, resolved against the network, and the room that each link has for it.

use std::cell::RefCell;
use std::sync::LazyLock;

use crm_routing::{Ask, Bounds, Disjoint, Room, Route, Router, Sla, Totals};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, NodeId, Topology};
use foldhash::HashMap;

use super::avoidance::{Avoidance, Ban};
use crate::books::Books;
use crate::risks::Risks;
use crate::rules::{Booking, Entitlement};
use crate::window::Window;
use crate::{
    Constraints, Fault, LinkState, Network, OverLimit, Policy, Request, Reservation, Setup, Waypoint,
};

static NO_CONSTRAINTS: LazyLock<Constraints> = LazyLock::new(Constraints::default);

#[derive(Clone)]
pub(crate) struct ResolvedRequest<'a> {
    pub(crate) request: &'a Request,
    /// The request's bounds, and the traffic that is to be placed.
    pub(crate) sla: Sla,
    pub(crate) ask: Ask,
    pub(crate) class: usize,
    pub(crate) window: Window,
    /// The most labels that the head-end can push, if the path is to be a segment list.
    pub(crate) depth: Option<u8>,
    /// Whether a path may have more hops than that, since node SIDs can shorten its list. The search is then not bounded
    /// by the depth, and what it finds must be checked.
    pub(super) may_compress: bool,
    /// The serial of the reservation that the placement would replace, if there is one.
    pub(crate) replaces: Option<u64>,
    /// What its owner's limits leave for it; none if they do not apply.
    pub(crate) entitlement: Option<Entitlement>,
    /// The most that a route may need, if the search must keep within the entitlement.
    pub(super) cap: Option<Bandwidth>,
    /// Whether every open link counts as empty, to see if room is what the request lacks.
    pub(super) ignores_bookings: bool,
    /// What the present case of a search keeps it off.
    pub(super) bans: &'a [Ban],
    /// Whether the search is for a backup with bandwidth of its own, even if the request would share.
    pub(super) ignores_sharing: bool,
}

impl<'a> ResolvedRequest<'a> {
    /// Fails if one of the request's ends is not in the topology.
    #[inline]
    pub(crate) fn new(
        request: &'a Request,
        sla: Sla,
        (class, window): (usize, Window),
        (network, policy): (&Network, &Policy),
        router: &mut Router,
    ) -> Result<Self, Fault> {
        let node =
            |field, name| network.topology().require_node(name).map_err(|why| Fault::invalid(field, why));
        let (source, destination) =
            (node("source", &request.source)?, node("destination", &request.destination)?);
        let depth = policy.colors.as_ref().and_then(|_| sid_depth(network, request, [source, destination]));
        let may_compress = depth.is_some() && network.has_node_segments();
        let need =
            router.need(&Sla { bounds: within_depth(sla.bounds, depth.filter(|_| !may_compress)), ..sla });
        let ask = Ask { source, destination, need, two_way: request.is_two_way() };
        Ok(Self {
            request,
            sla,
            ask,
            class,
            window,
            depth,
            replaces: None,
            entitlement: None,
            cap: None,
            may_compress,
            ignores_bookings: false,
            bans: &[],
            ignores_sharing: false,
        })
    }

    /// That of a reservation as it stands, whose own bookings are to be replaced.
    pub(crate) fn of(
        reservation: &'a Reservation,
        rules: (&Network, &Policy),
        router: &mut Router,
    ) -> Result<Self, Fault> {
        let (terms, booking) = (&reservation.terms, (reservation.class.index, reservation.window()));
        let wanted = Self::new(terms.present(), reservation.sla(), booking, rules, router)?;
        Ok(Self { replaces: Some(terms.serial), ..wanted })
    }

    /// What the rules judge its routes by.
    #[inline]
    pub(crate) fn booking(&self) -> Booking<'_> {
        let Self { request, class, window, .. } = *self;
        Booking { request, class, window, entitlement: self.entitlement.as_ref() }
    }

    /// Fails if its owner may not have it, even on the shortest of paths.
    #[inline]
    pub(crate) fn check_entitlement(&self) -> Result<(), OverLimit> {
        self.entitlement.map_or(Ok(()), |entitlement| {
            entitlement.check(self.request.priority, self.least_bandwidth().unwrap_or_default(), self.window)
        })
    }

    /// The same request, for a search of the paths on which it needs no more than its owner may have.
    pub(super) fn capped(&self) -> Self {
        let most = self.entitlement.map(|entitlement| entitlement.most(self.request.priority));
        Self { cap: most.filter(|&most| most < Bandwidth::MAX), ..self.clone() }
    }

    /// The same request for another time.
    pub(crate) fn during(&self, window: Window) -> Self {
        Self { window, ..self.clone() }
    }

    /// The same request with other traffic or bounds.
    pub(super) fn with_sla(&self, sla: Sla, router: &mut Router) -> Self {
        let need = router.need(&Sla { bounds: within_depth(sla.bounds, self.hop_limit()), ..sla });
        Self { sla, ask: Ask { need, ..self.ask }, ..*self }
    }

    /// The bound that the head-end's SID depth puts on the hops of the search.
    pub(super) fn hop_limit(&self) -> Option<u8> {
        self.depth.filter(|_| !self.may_compress)
    }

    /// The same request, for a path that needs no node SID.
    pub(super) fn with_one_label_a_hop(&self, router: &mut Router) -> Self {
        Self { may_compress: false, ..self.clone() }.with_sla(self.sla, router)
    }

    /// Whether the route's segment list is short enough, from each end that has an LSP.
    #[inline]
    pub(super) fn is_within_sid_depth(&self, books: &Books, route: &Route) -> bool {
        let Some(depth) = self.depth.map(usize::from).filter(|&depth| route.links.len() > depth) else {
            return true;
        };
        let (network, topology) = (books.network(), books.network().topology());
        let back =
            || Vec::from_iter(route.links.iter().rev().filter_map(|&link| topology.link(link).reverse));
        self.may_compress
            && network.segment_list(&route.links, depth).is_ok()
            && (!self.ask.two_way || network.segment_list(&back(), depth).is_ok())
    }

    /// What the shortest of paths would need; none if not even that is within the bounds.
    pub(crate) fn least_bandwidth(&self) -> Option<Bandwidth> {
        Some(self.ask.need.bandwidth(&Totals::EMPTY).ok()?.max(Bandwidth::from_bps(1)))
    }

    /// The kind of its backup, if the search is for one that shares bandwidth.
    #[inline]
    pub(super) fn shared_protection(&self) -> Option<Disjoint> {
        let has_own = self.window.is_future() || self.ignores_bookings || self.ignores_sharing;
        self.request.protection().filter(|_| self.request.has_shared_backup() && !has_own)
    }

    /// Whether its priority and its start would let it preempt.
    pub(super) fn may_preempt(&self) -> bool {
        !self.window.is_future() && self.request.priority.setup() < crate::Priority::LOWEST.setup()
    }

    /// The directed links that a route would book.
    pub(crate) fn links_of<'b>(
        &self,
        topology: &'b Topology,
        route: &'b Route,
    ) -> impl Iterator<Item = LinkId> + use<'b> {
        let back = route.links.iter().take(if self.ask.two_way { usize::MAX } else { 0 });
        route.links.iter().copied().chain(back.filter_map(|&link| topology.link(link).reverse))
    }

    /// Runs `search` over what the open links can give this request.
    #[inline]
    pub(crate) fn with_room<T>(&self, books: &Books, search: impl FnOnce(&Room<'_>) -> T) -> T {
        let is_present = !self.window.is_future();
        if self.ignores_bookings {
            let limit = |link| books.network().limits(link, self.class).map(|limit| limit.most).min();
            return self.with_links(books, LinkState::Up, &|link| limit(link).unwrap_or_default(), search);
        }
        if self.request.constraints.is_none()
            && self.cap.is_none()
            && books.is_plain()
            && is_present
            && !self.needs_sids(books)
            && self.bans.is_empty()
            && !books.diversity.involves(self.request)
        {
            return search(&Room::new(books.free()));
        }
        let room = |link| books.room(link, self.class, self.window).saturating_sub(books.withheld(link));
        let from_calendar = remembered(room);
        let room =
            |link| if is_present && !books.has_future(link) { room(link) } else { from_calendar(link) };
        self.with_links(books, LinkState::Up, &room, search)
    }

    /// Whether the links with no adjacency SID must be left out.
    #[inline]
    pub(super) fn needs_sids(&self, books: &Books) -> bool {
        self.depth.is_some() && books.network().has_gaps_in_sids()
    }

    fn has_sids(&self, topology: &Topology, link: LinkId) -> bool {
        let reverse = topology.link(link).reverse.filter(|_| self.ask.two_way);
        [link]
            .into_iter()
            .chain(reverse)
            .all(|link| topology.link(link).properties.interface.adjacency_sid.is_some())
    }

    pub(crate) fn can_be_set_up(&self, books: &Books, route: &Route) -> bool {
        let topology = books.network().topology();
        self.is_within_sid_depth(books, route)
            && (!self.needs_sids(books) || route.links.iter().all(|&link| self.has_sids(topology, link)))
    }

    /// Whether the head-end can set the route up, and it keeps the terms that no single link does.
    pub(crate) fn suits(&self, books: &Books, route: &Route) -> bool {
        let topology = books.network().topology();
        self.can_be_set_up(books, route)
            && self.keeps_whole_path(topology, route)
            && self
                .barred(books)
                .is_none_or(|risks| route.links.iter().all(|&link| risks.are_avoided_by(topology, link)))
    }

    /// Whether the route is within the request's bounds on metrics, and passes its waypoints. Those are left out for a
    /// protected request, since the route may be its backup.
    pub(super) fn keeps_whole_path(&self, topology: &Topology, route: &Route) -> bool {
        self.request.constraints.as_ref().is_none_or(|rules| {
            rules.keeps_metric_bounds(topology, route)
                && (rules.protection.is_some() || self.passes_waypoints(topology, route))
        })
    }

    pub(super) fn passes_waypoints(&self, topology: &Topology, route: &Route) -> bool {
        Waypoint::are_passed(self.request.waypoints(), topology, &route.links)
    }

    pub(super) fn constraints(&self) -> &'a Constraints {
        self.request.constraints.as_deref().unwrap_or_else(|| &NO_CONSTRAINTS)
    }

    /// Whether it has a term that no scheme knows of, or another reservation keeps apart from it.
    #[inline]
    pub(super) fn is_placed_as_a_whole(&self, books: &Books) -> bool {
        self.request.constraints.as_ref().is_some_and(|rules| rules.bear_on_whole_path())
            || books.diversity.involves(self.request)
    }

    pub(crate) fn avoidance(&self, books: &Books) -> Avoidance {
        Avoidance::of(books, self.request, self.window)
    }

    /// What strict diversity keeps it off, if anything.
    pub(super) fn barred(&self, books: &Books) -> Option<Risks> {
        let barred = books.diversity.involves(self.request).then(|| self.avoidance(books).barred);
        barred.filter(|risks| !risks.is_empty())
    }

    /// Runs `search` over the allowed links in no `worst` a state, each of which has `room`.
    pub(crate) fn with_links<T>(
        &self,
        books: &Books,
        worst: LinkState,
        room: &dyn Fn(LinkId) -> Bandwidth,
        search: impl FnOnce(&Room<'_>) -> T,
    ) -> T {
        let (network, constraints) = (books.network(), self.request.constraints.as_deref());
        let cap = self.cap.unwrap_or(Bandwidth::MAX);
        let adjust = |link, _| match network.topology().link(link).reverse {
            _ if network.state_during(link, self.window) > worst => Bandwidth::ZERO,
            Some(reverse) if self.ask.two_way => room(link).min(room(reverse)).min(cap),
            _ => room(link).min(cap),
        };
        let (needs_sids, barred) = (self.needs_sids(books), self.barred(books));
        let allows = |link| {
            constraints.is_none_or(|rules| rules.broken_by(network.topology(), link).next().is_none())
                && (!needs_sids || self.has_sids(network.topology(), link))
                && barred.as_ref().is_none_or(|risks| risks.are_avoided_by(network.topology(), link))
                && !self.bans.iter().any(|ban| ban.bars(network.topology(), link, self.ask.two_way))
        };
        let has_rules = needs_sids
            || barred.is_some()
            || !self.bans.is_empty()
            || constraints.is_some_and(|rules| rules.rules().next().is_some());
        search(&Room {
            adjust: Some(&adjust),
            allows: has_rules.then_some(&allows),
            ..Room::new(books.free())
        })
    }
}

/// The bounds, for a path on which each hop takes one label.
#[inline]
pub(super) fn within_depth(bounds: Bounds, depth: Option<u8>) -> Bounds {
    let depth = depth.filter(|&depth| depth < u8::MAX).map(u32::from);
    Bounds { hops: bounds.hops.into_iter().chain(depth).min(), ..bounds }
}

/// `room`, worked out once for each link.
pub(super) fn remembered(room: impl Fn(LinkId) -> Bandwidth) -> impl Fn(LinkId) -> Bandwidth {
    let known = RefCell::new(HashMap::default());
    move |link| *known.borrow_mut().entry(link).or_insert_with(|| room(link))
}

/// The longest segment list that the request's head-ends take; none if its path is not to be one.
fn sid_depth(network: &Network, request: &Request, ends: [NodeId; 2]) -> Option<u8> {
    let head_ends = &ends[..if request.is_two_way() { 2 } else { 1 }];
    let least = head_ends.iter().filter_map(|&node| network.sid_depth(node)).min();
    match request.setup {
        Some(Setup::RsvpTe) => None,
        Some(Setup::SegmentRouting) => least.or(Some(u8::MAX)),
        None => least,
    }
}
