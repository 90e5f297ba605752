//! The routes that a displaced reservation can keep.
//!
//! Traffic comes before spare bandwidth. A reservation that stays on its working route, or switches to its backup, takes
//! the room from other reservations' shared backups if it must. Those then lack a backup until another is found.

use std::sync::Arc;

use crm_routing::{Disjoint, Route, Router};
use crm_topology::{LinkId, Name};
use foldhash::HashSet;

use crate::books::{Books, LinkSpare, RiskSet, SharedBackup, Tiers};
use crate::ledger::routers::route_as_reported;
use crate::plan::{ResolvedRequest, refit, refit_backup, sized_in_place};
use crate::rules::Prior;
use crate::{Cause, Change, Element, Ledger, LinkState, Reservation};

/// The last [turn to switch](Ledger::turn_to_switch).
const LAST_TURN: u8 = 3;

/// What a reservation can keep.
#[derive(Default)]
pub(super) struct Surviving {
    pub(super) working: Option<Route>,
    pub(super) backup: Option<Route>,
    /// The reservations whose shared backups must be removed first.
    pub(super) yielding: Vec<Arc<Reservation>>,
}

impl Surviving {
    pub(super) fn is_empty(&self) -> bool {
        self.working.is_none() && self.backup.is_none()
    }
}

/// What a stronger LSP has just taken.
pub(super) struct Preemption {
    links: Vec<LinkId>,
    /// The serials of its victims. They can take spare bandwidth only from each other.
    victims: HashSet<u64>,
}

impl Preemption {
    pub(super) fn new(links: Vec<LinkId>, victims: &[Arc<Reservation>]) -> Self {
        Self { links, victims: victims.iter().map(|victim| victim.terms.serial).collect() }
    }
}

impl Ledger {
    /// The reservation must be out of the books, and numbered in the present topology. Unless it `may_switch`, it keeps
    /// its backup only with its working route.
    pub(super) fn surviving_routes(
        &mut self,
        reservation: &Reservation,
        preemption: Option<&Preemption>,
        may_switch: bool,
    ) -> Surviving {
        if let Some(route) = reservation.working.as_ref().filter(|_| reservation.is_pinned()) {
            let reported = route_as_reported(
                &self.books,
                &self.router,
                reservation.terms.present(),
                route.links.clone(),
            );
            return Surviving { working: reported.ok(), ..Surviving::default() };
        }
        // It is a fault if one of its ends has left the topology.
        let Ok(wanted) = self.resolve_reservation(reservation) else { return Surviving::default() };
        let preempted = preemption.map_or(&[][..], |preemption| &preemption.links);
        let prior = Prior::Booked { reservation, preempted, is_voluntary: false };
        let may_yield = |serial| preemption.is_none_or(|preemption| preemption.victims.contains(&serial));
        for (place, route) in reservation.routes().enumerate().take(1 + usize::from(may_switch)) {
            let Some(yielding) = self.backups_in_the_way(&wanted, reservation, route, &may_yield) else {
                continue;
            };
            let router = &self.router;
            let kept = self.books.without_backups(&yielding, |books| {
                let carrying = refit(books, router, &wanted, (route, prior), false)?;
                Some(match place {
                    0 => {
                        let backup =
                            surviving_backup(books, router, &wanted, (reservation, prior), &carrying);
                        (Some(carrying), backup)
                    }
                    _ => (None, Some(carrying)),
                })
            });
            if let Some((working, backup)) = kept {
                return Surviving { working, backup, yielding };
            }
        }
        Surviving::default()
    }

    /// The reservations whose shared backups keep one of a reservation's own routes from carrying its traffic; none if
    /// it could not even without them. The reservation must be out of the books.
    ///
    /// Those that the same failure may yet hit are the last to go, since a router or an operator may report the links
    /// of a node or an SRLG one by one.
    pub(crate) fn backups_in_the_way(
        &self,
        wanted: &ResolvedRequest<'_>,
        reservation: &Reservation,
        route: &Route,
        may_yield: &dyn Fn(u64) -> bool,
    ) -> Option<Vec<Arc<Reservation>>> {
        let (books, topology, booking) =
            (&self.books, self.network().topology(), (wanted.class, wanted.window));
        if !books.has_spare() {
            return Some(Vec::new());
        }
        let route = sized_in_place(books, &self.router, wanted, route, false)?;
        if reservation.terms.has_started && route.links.iter().any(|&link| self.is_down(link)) {
            return None;
        }
        let mut chosen: Vec<Arc<SharedBackup>> = Vec::new();
        for (link, bandwidth) in wanted.holds_of(topology, &route) {
            let excess = |spare: &LinkSpare| books.excess_among_admitted(spare, (link, bandwidth), booking);
            let Some(spare) = books.spare(link).filter(|spare| excess(spare).is_some()) else { continue };
            let suspects = self.suspected_risks(reservation);
            let is_in_tier = |tier: u8, backup: &SharedBackup| {
                // The cheap test comes first, since each switch may pass all the backups that are yet to switch.
                let is_suspect = backup.risks.intersects(&suspects);
                if tier < 2 && tier != u8::from(is_suspect) || !may_yield(backup.serial) {
                    return false;
                }
                self.get(&backup.key).is_some_and(|other| match self.has_lost_working_route(other) {
                    true => tier == 2 + LAST_TURN - self.turn_to_switch(other),
                    false => tier < 2,
                })
            };
            let rest = spare.without(chosen.iter().map(|backup| backup.precedence()));
            let tiers = Tiers { count: 3 + LAST_TURN, has: &is_in_tier };
            chosen.extend(rest.choose_to_remove(&tiers, None, excess)?);
        }
        Some(chosen.iter().filter_map(|backup| self.get(&backup.key).cloned()).collect())
    }

    /// The risks whose failure may be what has displaced a reservation.
    fn suspected_risks(&self, reservation: &Reservation) -> RiskSet {
        let working = reservation.working.as_ref().map_or(&[][..], |route| &route.links);
        let down = Vec::from_iter(working.iter().copied().filter(|&link| self.is_down(link)));
        RiskSet::taking_down(self.network().topology(), if down.is_empty() { working } else { &down })
    }

    /// Takes their backups from booked reservations, and gives them as they then are.
    pub(crate) fn remove_backups(
        &mut self,
        booked: Vec<Arc<Reservation>>,
        cause: Cause,
    ) -> Vec<Arc<Reservation>> {
        let remove = |old: Arc<Reservation>| {
            self.remove(&old);
            self.commit(old.on(old.working.clone(), None), Change::BackupChanged, Some(cause))
        };
        booked.into_iter().map(remove).collect()
    }

    /// The order in which reservations switch to shared backups, from 0.
    ///
    /// The failure of a node or an SRLG also hits LSPs that are protected only against less. The links hold no spare
    /// bandwidth for that, so those come after the LSPs that it is held for.
    pub(super) fn turn_to_switch(&self, reservation: &Reservation) -> u8 {
        let is_down = |node: &Name| {
            self.network().outages().get(&Element::Node(node.clone())) == Some(&LinkState::Down)
        };
        let mut nodes = reservation.working.iter().flat_map(|route| reservation.nodes(route));
        match reservation.terms.present().protection() {
            Some(Disjoint::Node) if nodes.any(is_down) => 0,
            Some(Disjoint::Srlg) => 1,
            Some(Disjoint::Node) => 2,
            Some(Disjoint::Link) | None => LAST_TURN,
        }
    }

    /// Whether a link of its working route is down or closed, or has left the topology.
    pub(super) fn has_lost_working_route(&self, reservation: &Reservation) -> bool {
        let is_lost = |name: &Name| self.network().topology().directions(name).all(|link| self.is_down(link));
        reservation.working.iter().flat_map(|route| reservation.links(route)).any(is_lost)
    }

    fn is_down(&self, link: LinkId) -> bool {
        self.network().present_state(link) == LinkState::Down
    }
}

/// The reservation's backup, if it still fits and still runs no risk of the working route.
fn surviving_backup(
    books: &Books,
    router: &Router,
    wanted: &ResolvedRequest<'_>,
    (reservation, prior): (&Reservation, Prior<'_>),
    working: &Route,
) -> Option<Route> {
    let backup =
        refit_backup(books, router, wanted, ([working, reservation.backup.as_ref()?], prior), false)?;
    let is_apart = |kind: Disjoint| kind.separates(books.network().topology(), &working.links, &backup.links);
    wanted.request.protection().is_none_or(is_apart).then_some(backup)
}
