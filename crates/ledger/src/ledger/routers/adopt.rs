//! Routers' own LSPs. They take room on the links, whether or not the ledger would have admitted them.

use std::sync::Arc;

use crm_routing::{Bounds, Route, Router};
use crm_topology::units::{Bandwidth, Time};
use crm_topology::{LinkId, Name};

use crate::books::Books;
use crate::plan::{Method, Placement, ResolvedRequest, metric, refit};
use crate::rules::{Booking, Prior, judge};
use crate::trouble::Trouble;
use crate::window::Window;
use crate::{
    Change, Constraints, Denial, Diversity, Fault, Flags, Key, Ledger, LinkState, Origin, Priority, Request,
    Reservation, Signaling, Terms,
};

/// The links on which a router has an LSP, or why they are not known.
pub type ReportedPath = Result<Vec<LinkId>, String>;

/// Where a router's LSP is to be booked, and whom it displaces.
struct Adoption {
    /// Whether it is just where the router has it, and only the router can move it.
    is_pinned: bool,
    /// Its route, or why it is down.
    route: Result<Route, Trouble>,
    victims: Vec<Arc<Reservation>>,
}

impl Adoption {
    fn pinned(route: Result<Route, String>) -> Self {
        Self { is_pinned: true, route: route.map_err(|why| Trouble::other(&why)), victims: Vec::new() }
    }
}

enum Unadopted {
    Fault(Fault),
    /// No path keeps the terms of a delegated LSP, for this reason.
    Immovable(String),
}

impl Ledger {
    /// Books a router's LSP, in the place of what its key had.
    ///
    /// One that is delegated stays on its path if it fits there, and otherwise moves. If it fits nowhere, or is only
    /// reported, it is booked where the router has it. Without a path it is down.
    pub fn adopt(
        &mut self,
        request: Request,
        path: ReportedPath,
        signaling: Signaling,
        now: Time,
    ) -> Result<Arc<Reservation>, Fault> {
        self.adopt_with(request, (path, signaling), true, now).map_err(|unadopted| match unadopted {
            Unadopted::Fault(fault) => fault,
            Unadopted::Immovable(why) => Fault::invalid("path", why),
        })
    }

    /// [`Self::adopt`] for a delegated LSP, unless the ledger could not then choose its path: its request is at fault,
    /// or it has a path and no other would do for it. Nothing changes then, and the error says why.
    pub fn adopt_if_movable(
        &mut self,
        request: Request,
        path: ReportedPath,
        signaling: Signaling,
        now: Time,
    ) -> Result<Arc<Reservation>, String> {
        self.adopt_with(request, (path, signaling), false, now).map_err(|unadopted| match unadopted {
            Unadopted::Fault(fault) => fault.to_string(),
            Unadopted::Immovable(why) => why,
        })
    }

    fn adopt_with(
        &mut self,
        request: Request,
        (path, signaling): (ReportedPath, Signaling),
        may_pin: bool,
        now: Time,
    ) -> Result<Arc<Reservation>, Unadopted> {
        self.catch_up(Some(&request.key), now);
        let request = if request.origin == Origin::Delegated { request } else { self.pinned(request) };
        let (_, class) = self.check(&request, now).map_err(Unadopted::Fault)?;
        let wanted = self
            .resolve_request(&request, request.sla, class.index, Window::FROM_NOW_ON)
            .map_err(Unadopted::Fault)?;
        let old = self.get(&request.key).cloned();
        self.remove_all(old.as_slice());
        let Adoption { is_pinned, route, victims } = match self.place_reported(&wanted, path, now) {
            Ok(adoption) => adoption,
            Err((route, _)) if may_pin => Adoption::pinned(Ok(route)),
            Err((_, why)) => {
                old.into_iter().for_each(|old| self.insert(old));
                return Err(Unadopted::Immovable(why));
            }
        };
        self.ended.forget(&request.key);
        let (serial, created) =
            old.as_ref().map_or((self.next_serial, now), |old| (old.terms.serial, old.terms.created));
        let mut terms = Terms::new(if is_pinned { self.pinned(request) } else { request }, serial, created);
        terms.signaling = Some(signaling.into());
        let working = route.map_err(|trouble| trouble.record_in(&mut terms)).ok();
        self.next_serial = self.next_serial.max(terms.serial + 1);
        let topology = self.network().topology().clone();
        let new = Reservation { terms, class, working, backup: None, conflict: None, topology };
        let change = match old.map(|old| (self.network().renumber(&old), old)) {
            None => Change::Admitted,
            Some((same, old)) if same.terms == new.terms && same.working == new.working => {
                self.insert_renumbered(old, same.clone());
                return Ok(same);
            }
            Some((old, _)) => change_between(&old, &new),
        };
        let adopted = self.grant(new, victims, change, Flags::default()).reservation;
        if is_pinned {
            self.move_peers_away(adopted.terms.present(), now);
        }
        Ok(adopted)
    }

    /// The route that a request would get if one reservation gave way to it. Nothing changes.
    pub fn route_instead_of(&mut self, key: &Key, request: &Request, now: Time) -> Result<Route, Denial> {
        self.catch_up(Some(key), now);
        self.require(key)?;
        let (mut request, instead_of) = (request.clone(), std::slice::from_ref(key));
        request.key = key.clone();
        Ok(self.search_together(&[request], instead_of, now)?.remove(0))
    }

    /// The path that the routers' own protocol would take: the least metric over the links that are not down.
    pub fn shortest_path(&mut self, source: &Name, destination: &Name) -> Option<Vec<LinkId>> {
        let network = self.network().clone();
        let topology = network.topology();
        let ends = [topology.find_node(source)?, topology.find_node(destination)?];
        let is_alive = |link| network.state(link) != LinkState::Down;
        let route = self
            .planner()
            .lightest_of_any_room((ends, &[]), false, &is_alive, &|link| metric(topology, link))?;
        Some(route.links)
    }

    /// Fails for a delegated LSP that can only stay where it is, with that route and the reason.
    fn place_reported(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        path: ReportedPath,
        now: Time,
    ) -> Result<Adoption, (Route, String)> {
        let reported =
            path.and_then(|links| route_as_reported(&self.books, &self.router, wanted.request, links));
        if wanted.request.origin != Origin::Delegated {
            return Ok(Adoption::pinned(reported));
        }
        let alone = self.place_delegated(wanted, reported.as_ref().ok());
        let together =
            self.route_with_peers(wanted.request, alone.as_ref().ok().map(|found| &found.working), now);
        match (together.map(|route| Placement::new(route, None)).map_or(alone, Ok), reported) {
            (Ok(Placement { working, victims, .. }), _) => {
                Ok(Adoption { is_pinned: false, route: Ok(working), victims })
            }
            (Err(why), Ok(route)) => Err((route, why.text.to_string())),
            (Err(why), Err(_)) => Ok(Adoption { is_pinned: false, route: Err(why), victims: Vec::new() }),
        }
    }

    /// It leaves a path that will do only to get off a drained link, or to share less with what it should avoid.
    fn place_delegated(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        reported: Option<&Route>,
    ) -> Result<Placement, Trouble> {
        let in_place = reported
            .and_then(|route| refit(&self.books, &self.router, wanted, (route, Prior::Delegated), true));
        let (network, avoidance) = (self.network().clone(), wanted.avoidance(&self.books));
        let shortfall = |route: &Route| avoidance.shortfall(network.topology(), &route.links);
        let mut planner = self.planner();
        let Some(route) = in_place else {
            return planner
                .place_or_preempt(wanted, Method::Exact)
                .map_err(|miss| Trouble::of(Some(Denial::Refused(planner.refusal(wanted, miss)))));
        };
        let is_drained = network.is_closed(&route);
        let other = (is_drained || shortfall(&route) > 0.0)
            .then(|| planner.place(wanted, Method::Exact).ok())
            .flatten();
        Ok(other
            .filter(|other| is_drained || shortfall(&other.working) < shortfall(&route))
            .unwrap_or(Placement::new(route, None)))
    }

    /// The request of an LSP that only its router can move. No rule of ours applies to it, and nothing preempts it. It
    /// stays in its diversity groups, so that the others keep away from it.
    fn pinned(&self, mut request: Request) -> Request {
        (request.origin, request.priority) = (Origin::Reported, Priority::IMMOVABLE);
        request.sla.bounds = Bounds::default();
        let groups = request.diversity().iter().filter(|term| !self.books.diversity.is_full(&request, term));
        let diversity = groups.take(Diversity::MAX_NAMES).cloned().collect();
        let kept = Constraints { diversity, two_way: request.is_two_way(), ..Constraints::default() };
        request.constraints = (kept != Constraints::default()).then(|| kept.into());
        request
    }
}

/// A route on links that lead from the source to the destination, whatever they have free.
pub(crate) fn route_as_reported(
    books: &Books,
    router: &Router,
    request: &Request,
    links: Vec<LinkId>,
) -> Result<Route, String> {
    let network = books.network();
    let topology = network.topology();
    let bandwidth = Bandwidth::from_bps(request.sla.traffic.amount());
    let names = links.iter().map(|&link| &*topology.link(link).name);
    if topology.walk(&request.source, names, &request.destination).as_ref() != Some(&links) {
        return Err("the router's path does not lead to its destination".to_owned());
    }
    let route = Route { totals: router.totals(&links, false), links, bandwidth };
    // No limit of a class applies to it, so any class will do.
    let booking = Booking { request, class: 0, window: Window::FROM_NOW_ON, entitlement: None };
    judge(books, booking, &route, Prior::Reported)
        .map_err(|breach| format!("the router has it on {}", breach.describe(topology)))?;
    Ok(route)
}

fn change_between(old: &Reservation, new: &Reservation) -> Change {
    match (&old.working, &new.working) {
        (Some(_), None) => Change::Down,
        (None, Some(_)) => Change::Restored,
        (Some(old), Some(new)) if old.links != new.links => Change::Moved,
        _ => Change::Updated,
    }
}
