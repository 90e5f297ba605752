//! A request that was admitted.

use std::sync::Arc;

use crm_routing::{Route, Sla, Traffic};
use crm_topology::units::{Bandwidth, Time};
use crm_topology::{LinkId, Name, Topology, named_variants};

use crate::window::Window;
use crate::{Author, Cause, Class, Key, Origin, Request, SignalState, Signaling, Waypoint};

/// Whether a reservation carries traffic.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// It holds its path now.
    Active,
    /// It holds its path from a future start.
    Scheduled,
    /// It fits nowhere, holds nothing, and returns when there is room.
    Down,
}

named_variants!(State, "state", { Active => "active", Scheduled => "scheduled", Down => "down" });

/// What kind of thing keeps a reservation down.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TroubleKind {
    /// Anything but a shortage, or nothing at all.
    #[default]
    Other,
    /// A path is there, and a link or the owner's quota lacks the room. Which link, and by how much, may differ from
    /// one search to the next.
    Shortage,
}

named_variants!(TroubleKind, "kind of trouble", { Other => "other", Shortage => "shortage" });

/// The part of a reservation that does not depend on the topology.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Terms {
    /// As it was first made, so that a retry is still known after a change. [`Self::present`] has the terms in force.
    pub request: Request,
    /// None while the terms in force are those of `request`.
    pub(crate) amended: Option<Arc<Request>>,
    /// The traffic as it is now. [`Self::amend`] changes it.
    pub traffic: Traffic,
    /// The depth of the ingress policer; zero for a plain rate.
    pub policer_bytes: u64,
    /// Rises with each admission.
    pub serial: u64,
    /// When it was admitted.
    pub created: Time,
    /// The client that asked for it; the default if that is not known, and for a router's LSP.
    pub admitted_by: Author,
    /// [`Time::NEVER`] for one that stays until it is released.
    pub end: Time,
    /// Set if it was rerouted onto routes that have room only until then, because a later booking has it afterwards.
    pub booked_until: Option<Time>,
    /// Whether it has left its path for a maintenance window, and is to be reoptimised afterwards.
    pub is_avoiding_maintenance: bool,
    /// The name of the [set of demands](crate::DemandSet) that has last asked for it.
    pub demand_set: Option<Arc<str>>,
    /// Whether reoptimisation chose its working route. Repacking must not undo what that gained.
    pub is_reoptimized: bool,
    /// Whether it took its working route because its head-end reported another down. Repacking must not move it back.
    pub is_avoiding_failed_path: bool,
    /// Starts at 1, and rises with each renewal, resize and amendment.
    pub revision: u64,
    /// Once set, this stays set, whatever the clock does.
    pub has_started: bool,
    /// Why it is down.
    pub trouble: Option<Arc<str>>,
    /// The kind of that reason.
    pub trouble_kind: TroubleKind,
    /// While it is down: what it counted against its owner's quota before, and still does, so that it can return.
    pub last_bandwidth: Bandwidth,
    /// None if no router is to be told of it.
    pub signaling: Option<Arc<Signaling>>,
}

impl Terms {
    /// Those of a plain rate that has started, and stays until it is released.
    pub fn new(request: Request, serial: u64, created: Time) -> Self {
        Self {
            traffic: request.sla.traffic,
            request,
            amended: None,
            policer_bytes: 0,
            serial,
            created,
            admitted_by: Author::default(),
            end: Time::NEVER,
            booked_until: None,
            is_avoiding_maintenance: false,
            demand_set: None,
            is_reoptimized: false,
            is_avoiding_failed_path: false,
            revision: 1,
            has_started: true,
            trouble: None,
            trouble_kind: TroubleKind::Other,
            last_bandwidth: Bandwidth::ZERO,
            signaling: None,
        }
    }

    /// The terms in force: the first request, with every later change. A renewal changes only [`Self::end`].
    #[inline]
    pub fn present(&self) -> &Request {
        self.amended.as_deref().unwrap_or(&self.request)
    }

    /// Puts other terms in force, under the same key. The first request is kept.
    pub fn amend(&mut self, present: Request) {
        assert_eq!(present.key, self.request.key, "a reservation keeps its key");
        self.traffic = present.sla.traffic;
        self.amended = (present != self.request).then(|| present.into());
    }
}

/// Something ahead that a reservation cannot keep its routes through. The ledger tries to move it before then.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict {
    /// When it comes.
    pub at: Time,
    /// What it is, in words.
    pub reason: String,
    pub(crate) cause: Cause,
    /// From when on the ledger tries to move the reservation.
    pub(crate) move_at: Time,
    /// From when on it would sooner give up a backup than stay.
    pub(crate) urgent_at: Time,
}

/// A reservation at one moment. A change makes a new value, so readers can keep the old one.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Reservation {
    /// What was agreed.
    pub terms: Terms,
    /// Its traffic class.
    pub class: Arc<Class>,
    /// The route that carries the traffic; none if it is down.
    pub working: Option<Route>,
    /// The route that takes over on a failure.
    pub backup: Option<Route>,
    /// It follows from the routes and the network, and is not stored.
    pub conflict: Option<Arc<Conflict>>,
    /// The topology in which the routes' links are numbered.
    pub topology: Arc<Topology>,
}

impl Reservation {
    /// Its owner and name.
    pub fn key(&self) -> &Key {
        &self.terms.request.key
    }

    /// The present traffic, and the bounds.
    pub fn sla(&self) -> Sla {
        Sla { traffic: self.terms.traffic, ..self.terms.present().sla }
    }

    /// Whether it carries traffic.
    pub fn state(&self) -> State {
        match self.working {
            None => State::Down,
            Some(_) if self.terms.has_started => State::Active,
            Some(_) => State::Scheduled,
        }
    }

    /// When it begins, or began.
    pub fn start(&self) -> Time {
        self.terms.present().start.unwrap_or(self.terms.created)
    }

    /// The bandwidth of its working route; zero if it is down.
    pub fn bandwidth(&self) -> Bandwidth {
        self.working.as_ref().map_or(Bandwidth::ZERO, |route| route.bandwidth)
    }

    /// What its working route carries from one of its ends. From the destination, that is the way back.
    pub fn bandwidth_from(&self, end: &Name) -> Bandwidth {
        let (request, forward) = (self.terms.present(), self.bandwidth());
        match &self.working {
            Some(_) if *end == request.destination => request.reverse_bandwidth(forward).unwrap_or_default(),
            _ => forward,
        }
    }

    /// What it counts against its owner's quota: the larger of its routes, since either may come to carry the traffic,
    /// in the larger direction.
    #[inline]
    pub(crate) fn counted_bandwidth(&self) -> Bandwidth {
        let forward = self.routes().map(|route| route.bandwidth).max();
        self.terms.present().larger_direction(forward.unwrap_or(self.terms.last_bandwidth))
    }

    /// Whether it asked for a backup and has none.
    pub fn lacks_backup(&self) -> bool {
        self.backup.is_none() && self.terms.present().protection().is_some()
    }

    /// Whether its traffic is on what was its backup, and that does not pass its waypoints.
    #[inline]
    pub fn is_off_waypoints(&self) -> bool {
        let waypoints = self.terms.present().waypoints();
        self.working
            .as_ref()
            .is_some_and(|route| !Waypoint::are_passed(waypoints, &self.topology, &route.links))
    }

    /// The names of the nodes along one of its routes.
    pub fn nodes<'a>(&'a self, route: &'a Route) -> impl Iterator<Item = &'a Name> {
        let heads = route.links.iter().map(|&link| &self.topology.node(self.topology.link(link).to).name);
        [&self.terms.present().source].into_iter().chain(heads)
    }

    /// The names of the links along one of its routes.
    pub fn links<'a>(&'a self, route: &'a Route) -> impl Iterator<Item = &'a Name> {
        route.links.iter().map(|&link| &self.topology.link(link).name)
    }

    /// Calls `visit` once for each directed link that it books, now or from its start. A shared backup is given with
    /// all that it would carry: see [`SharedSpare`](crate::SharedSpare).
    #[inline]
    pub fn for_each_hold(&self, mut visit: impl FnMut(LinkId, Bandwidth)) {
        for route in self.routes() {
            let back = self.terms.present().reverse_bandwidth(route.bandwidth);
            for &link in &route.links {
                visit(link, route.bandwidth);
                if let Some(back) = back
                    && let Some(reverse) = self.topology.link(link).reverse
                {
                    visit(reverse, back);
                }
            }
        }
    }

    /// Its working route, and then its backup.
    #[inline]
    pub(crate) fn routes(&self) -> impl Iterator<Item = &Route> {
        self.working.iter().chain(&self.backup)
    }

    /// Its backup, if that shares bandwidth with others. Until the reservation starts, it has its own.
    #[inline]
    pub(crate) fn shared_backup(&self) -> Option<&Route> {
        self.backup.as_ref().filter(|_| self.terms.has_started && self.terms.present().has_shared_backup())
    }

    /// The routes whose bandwidth is booked for it alone.
    #[inline]
    pub(crate) fn dedicated_routes(&self) -> impl Iterator<Item = &Route> {
        self.working.iter().chain(self.backup.as_ref().filter(|_| self.shared_backup().is_none()))
    }

    /// What steers traffic into it.
    #[inline]
    pub fn color(&self) -> Option<u32> {
        self.terms.signaling.as_ref()?.color
    }

    /// Whether only its router can move it.
    #[inline]
    pub(crate) fn is_pinned(&self) -> bool {
        self.terms.present().origin == Origin::Reported
    }

    /// Whether the ledger may give it other routes for the sake of the network, with no fault that forces it to.
    pub(crate) fn may_move_for_others(&self) -> bool {
        self.working.is_some() && self.terms.present().origin == Origin::Client
    }

    /// Whether its terms leave the ledger a choice of paths, and no measure by which one is best. One that has left a
    /// path which its head-end reported down has none, since the ledger does not keep which path that was.
    pub(crate) fn takes_any_path(&self) -> bool {
        !self.terms.is_avoiding_failed_path
            && self.terms.present().constraints.as_ref().is_none_or(|rules| {
                rules.path_nodes.is_empty() && rules.path_links.is_empty() && rules.objective.is_none()
            })
    }

    /// The time for which its routes are booked.
    #[inline]
    pub(crate) fn window(&self) -> Window {
        let life = self.life();
        Window { end: self.terms.booked_until.unwrap_or(life.end), ..life }
    }

    /// The time for which it was admitted.
    #[inline]
    pub(crate) fn life(&self) -> Window {
        Window { start: if self.terms.has_started { Time::ZERO } else { self.start() }, end: self.terms.end }
    }

    /// Sorts the most important first, and then the oldest.
    pub(crate) fn precedence(&self) -> (u8, u64) {
        (self.terms.present().priority.setup(), self.terms.serial)
    }

    /// The same reservation on other routes.
    pub(crate) fn on(&self, working: Option<Route>, backup: Option<Route>) -> Self {
        let last_bandwidth = if working.is_none() { self.counted_bandwidth() } else { Bandwidth::ZERO };
        let mut terms = Terms { last_bandwidth, ..self.terms.clone() };
        (terms.trouble, terms.trouble_kind) = (None, TroubleKind::Other);
        terms.booked_until = terms.booked_until.filter(|_| working.is_some());
        let stays =
            working.as_ref().map(|route| &route.links) == self.working.as_ref().map(|route| &route.links);
        terms.is_avoiding_maintenance &= stays;
        terms.is_reoptimized &= stays;
        terms.is_avoiding_failed_path &= stays;
        let course =
            |route: &Option<Route>| route.as_ref().map(|route| (route.links.clone(), route.bandwidth));
        if let Some(signaling) = &mut terms.signaling
            && !self.is_pinned()
            && course(&working) != course(&self.working)
        {
            *signaling = signaling.in_state(SignalState::Pending);
        }
        Self {
            terms,
            class: self.class.clone(),
            working,
            backup,
            conflict: None,
            topology: self.topology.clone(),
        }
    }
}
