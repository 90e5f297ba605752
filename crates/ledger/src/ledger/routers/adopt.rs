//! Routers' own LSPs. They take room on the links, whether or not the ledger would have admitted them.

use std::sync::Arc;

use crm_routing::{Bounds, Mode, Route, Router};
use crm_topology::units::{Bandwidth, Time};
use crm_topology::{LinkId, Name};

use crate::books::Books;
use crate::plan::{Method, Placement, Planner, ResolvedRequest, metric, refit};
use crate::rules::{Booking, Prior, judge};
use crate::window::Window;
use crate::{
    Change, Denial, Fault, Flags, Key, Ledger, LinkState, Origin, Priority, Request, Reservation, Signaling,
    Terms,
};

const FROM_NOW_ON: Window = Window { start: Time::ZERO, end: Time::NEVER };

/// The links on which a router has an LSP, or why they are not known.
pub type ReportedPath = Result<Vec<LinkId>, String>;

/// Where a router's LSP is to be booked, and whom it displaces.
struct Adoption {
    /// Whether it is just where the router has it, and only the router can move it.
    is_pinned: bool,
    /// Its route, or why it is down.
    route: Result<Route, String>,
    victims: Vec<Arc<Reservation>>,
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
        self.catch_up(Some(&request.key), now);
        let (_, class) = self.check(&request, now)?;
        let wanted = self.resolve_request(&request, request.sla, class.index, FROM_NOW_ON)?;
        let old = self.get(&request.key).cloned();
        self.remove_all(old.as_slice());
        self.ended.forget(&request.key);

        let Adoption { is_pinned, route, victims } = self.place_reported(&wanted, path);
        let terms = Terms {
            traffic: request.sla.traffic,
            policer_bytes: 0,
            serial: old.as_ref().map_or(self.next_serial, |old| old.terms.serial),
            created: old.as_ref().map_or(now, |old| old.terms.created),
            end: Time::NEVER,
            has_started: true,
            trouble: route.as_ref().err().map(|trouble| trouble.as_str().into()),
            signaling: Some(signaling.into()),
            amended: None,
            last_bandwidth: Bandwidth::ZERO,
            request: if is_pinned { pinned(request) } else { request },
        };
        self.next_serial = self.next_serial.max(terms.serial + 1);
        let topology = self.network().topology().clone();
        let new = Reservation { terms, class, working: route.ok(), backup: None, topology };
        let change = match old.map(|old| (self.network().renumber(&old), old)) {
            None => Change::Admitted,
            Some((same, old)) if same.terms == new.terms && same.working == new.working => {
                self.insert_renumbered(old, same.clone());
                return Ok(same);
            }
            Some((old, _)) => change_between(&old, &new),
        };
        Ok(self.grant(new, victims, change, Flags::default()).reservation)
    }

    /// The route that a request would get if one reservation gave way to it. Nothing changes.
    pub fn route_instead_of(&mut self, key: &Key, request: &Request, now: Time) -> Result<Route, Denial> {
        self.catch_up(Some(key), now);
        let old = self.require(key)?;
        let (_, class) = self.check(request, now)?;
        let wanted = self.resolve_request(request, request.sla, class.index, FROM_NOW_ON)?;
        let Self { books, router, policy, .. } = self;
        let placed = books.without(&[old], |books| {
            let mut planner = Planner::new(books, router, policy, Mode::Live, None);
            planner
                .place(&wanted, Method::Exact)
                .map_err(|miss| Denial::Refused(planner.refusal(&wanted, miss)))
        });
        Ok(placed?.working)
    }

    /// The path that the routers' own protocol would take: the least metric over the links that are not down.
    pub fn shortest_path(&mut self, source: &Name, destination: &Name) -> Option<Vec<LinkId>> {
        let network = self.network().clone();
        let topology = network.topology();
        let ends = [topology.find_node(source)?, topology.find_node(destination)?];
        let is_alive = |link| network.state(link) != LinkState::Down;
        let route =
            self.planner().lightest_of_any_room(ends, false, &is_alive, &|link| metric(topology, link))?;
        Some(route.links)
    }

    fn place_reported(&mut self, wanted: &ResolvedRequest<'_>, path: ReportedPath) -> Adoption {
        let reported =
            path.and_then(|links| route_as_reported(&self.books, &self.router, wanted.request, links));
        let where_it_is = |route| Adoption { is_pinned: true, route, victims: Vec::new() };
        if wanted.request.origin != Origin::Delegated {
            return where_it_is(reported);
        }
        match self.place_delegated(wanted, reported.as_ref().ok()) {
            Ok(Placement { working, victims, .. }) => {
                Adoption { is_pinned: false, route: Ok(working), victims }
            }
            Err(_) if reported.is_ok() => where_it_is(reported),
            Err(trouble) => Adoption { is_pinned: false, route: Err(trouble), victims: Vec::new() },
        }
    }

    fn place_delegated(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        reported: Option<&Route>,
    ) -> Result<Placement, String> {
        let in_place = reported
            .and_then(|route| refit(&self.books, &self.router, wanted, (route, Prior::Delegated), true));
        let is_drained = in_place.as_ref().is_some_and(|route| self.network().is_closed(route));
        let mut planner = self.planner();
        match in_place {
            Some(route) if !is_drained => Ok(Placement::new(route, None)),
            Some(drained) => {
                Ok(planner.place(wanted, Method::Exact).unwrap_or_else(|_| Placement::new(drained, None)))
            }
            None => planner
                .place_or_preempt(wanted, Method::Exact)
                .map_err(|miss| planner.refusal(wanted, miss).to_string()),
        }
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
    let booking = Booking { request, class: 0, window: FROM_NOW_ON, entitlement: None };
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

/// The request of an LSP that only its router can move. No rule of ours applies to it, and nothing preempts it.
fn pinned(mut request: Request) -> Request {
    request.origin = Origin::Reported;
    request.priority = Priority::IMMOVABLE;
    request.sla.bounds = Bounds::default();
    request.constraints = None;
    request
}
