//! The links of earlier topologies in the present one.
//!
//! A change of topology numbers the links anew. A reservation that the change does not touch keeps the old numbers.

use std::sync::{Arc, Weak};

use crm_routing::Route;
use crm_topology::units::Bandwidth;
use crm_topology::{Link, LinkId, Topology};

use super::Network;
use crate::{Fault, Outages, Policy, Reservation};

/// An earlier topology that may still be in use.
#[derive(Debug)]
pub(super) struct Numbering {
    topology: Weak<Topology>,
    /// The present number of each of its links, unless the link has changed or gone since.
    links: Box<[Option<LinkId>]>,
}

impl Network {
    /// The present number of a link of this topology or an earlier one; none if the link has changed or gone since.
    #[inline]
    pub fn link_now(&self, topology: &Arc<Topology>, link: LinkId) -> Option<LinkId> {
        self.numbers_of(topology).map_or(Some(link), |numbers| numbers[link.index()])
    }

    /// [`Reservation::for_each_hold`] in this network's numbers. It leaves out the links that have changed or gone
    /// since the reservation was booked, as the ledger does until it has settled that reservation.
    #[inline]
    pub fn for_each_hold(&self, reservation: &Reservation, mut visit: impl FnMut(LinkId, Bandwidth)) {
        for route in reservation.routes() {
            self.for_each_link(reservation, route, |link| visit(link, route.bandwidth));
        }
    }

    /// The same without a shared backup.
    #[inline]
    pub(crate) fn for_each_dedicated_hold(
        &self,
        reservation: &Reservation,
        mut visit: impl FnMut(LinkId, Bandwidth),
    ) {
        for route in reservation.dedicated_routes() {
            self.for_each_link(reservation, route, |link| visit(link, route.bandwidth));
        }
    }

    /// The reservation with its routes numbered in this network's topology. A route that the topology no longer has
    /// is left with no links.
    #[inline]
    pub fn renumber(&self, reservation: &Arc<Reservation>) -> Arc<Reservation> {
        let Some(numbers) = self.numbers_of(&reservation.topology) else { return reservation.clone() };
        let request = reservation.terms.present();
        let [working, backup] = [&reservation.working, &reservation.backup].map(|route| {
            let route = route.as_ref()?;
            let unchanged: Option<Vec<_>> = route.links.iter().map(|link| numbers[link.index()]).collect();
            let names = reservation.links(route).map(|name| &**name);
            let links =
                unchanged.or_else(|| self.topology().walk(&request.source, names, &request.destination));
            Some(Route { links: links.unwrap_or_default(), ..*route })
        });
        let (terms, class) = (reservation.terms.clone(), reservation.class.clone());
        Reservation {
            terms,
            class,
            working,
            backup,
            conflict: reservation.conflict.clone(),
            topology: self.topology().clone(),
        }
        .into()
    }

    /// Whether every link of the reservation is as it was when the reservation was booked.
    pub(crate) fn is_intact(&self, reservation: &Reservation) -> bool {
        self.numbers_of(&reservation.topology).is_none_or(|numbers| {
            reservation.routes().flat_map(|route| &route.links).all(|link| numbers[link.index()].is_some())
        })
    }

    /// Calls `visit` for each directed link that one of the reservation's routes books.
    #[inline]
    pub(crate) fn for_each_link(
        &self,
        reservation: &Reservation,
        route: &Route,
        mut visit: impl FnMut(LinkId),
    ) {
        let (numbers, two_way) =
            (self.numbers_of(&reservation.topology), reservation.terms.present().is_two_way());
        for &link in &route.links {
            let Some(link) = numbers.map_or(Some(link), |numbers| numbers[link.index()]) else { continue };
            visit(link);
            if two_way && let Some(reverse) = self.topology().link(link).reverse {
                visit(reverse);
            }
        }
    }

    pub(crate) fn earlier_topologies(&self) -> usize {
        self.fixed.earlier.len()
    }

    /// The network that a changed topology makes of this one, with every link up; and for each of its links, the
    /// number that it has here, unless it is new or has changed.
    pub(crate) fn followed_by(
        &self,
        mut topology: Arc<Topology>,
        policy: &Policy,
    ) -> Result<(Self, Vec<Option<LinkId>>), Fault> {
        // A topology is known by its address, so one that comes back needs another.
        if Arc::ptr_eq(&topology, self.topology()) || self.numbers_of(&topology).is_some() {
            topology = Topology::clone(&topology).into();
        }
        let mut next = Self::new(topology, policy, Outages::new())?;
        let needs_sids = policy.colors.is_some() && next.has_gaps_in_sids() && !self.has_gaps_in_sids();
        let source = |(_, link)| unchanged(self.topology(), next.topology(), link, needs_sids);
        let sources: Vec<Option<LinkId>> = next.topology().links().map(source).collect();

        let mut links: Box<[Option<LinkId>]> = vec![None; self.topology().link_count()].into();
        for (link, source) in (0..).map(LinkId).zip(&sources) {
            source.inspect(|was| links[was.index()] = Some(link));
        }
        let in_use = self.fixed.earlier.iter().filter(|earlier| earlier.topology.strong_count() > 0);
        let mut earlier: Vec<Numbering> = in_use
            .map(|earlier| Numbering {
                topology: earlier.topology.clone(),
                links: earlier.links.iter().map(|&link| links[link?.index()]).collect(),
            })
            .collect();
        earlier.push(Numbering { topology: Arc::downgrade(self.topology()), links });
        Arc::get_mut(&mut next.fixed).expect("the network has just been made").earlier = earlier;
        Ok((next, sources))
    }

    /// None for the present topology.
    #[inline]
    fn numbers_of(&self, topology: &Arc<Topology>) -> Option<&[Option<LinkId>]> {
        let found =
            self.fixed.earlier.iter().find(|earlier| earlier.topology.as_ptr() == Arc::as_ptr(topology));
        found.map(|earlier| &*earlier.links)
    }
}

/// The number in `before` of a link of `after`, if both its directions are just as they were. `needs_sids` says that
/// LSPs may no longer use a link that has no adjacency SID.
fn unchanged(before: &Topology, after: &Topology, link: &Link, needs_sids: bool) -> Option<LinkId> {
    let is_same = |old: &Link, new: &Link| {
        before.node(old.from).name == after.node(new.from).name
            && before.node(old.to).name == after.node(new.to).name
            && old.properties == new.properties
            && (!needs_sids || new.properties.interface.adjacency_sid.is_some())
    };
    before.directions(&link.name).find(|&old| {
        is_same(before.link(old), link)
            && match (before.link(old).reverse, link.reverse) {
                (Some(old), Some(new)) => is_same(before.link(old), after.link(new)),
                (old, new) => old == new,
            }
    })
}
