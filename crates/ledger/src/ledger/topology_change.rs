//! A change of topology, at the cost of the reservations that it touches.
//!
//! A link that is as it was keeps its bookings. A link that has changed starts empty, and its reservations are booked
//! again under the rules of a restart. All other reservations stay numbered in the topology that they were booked in,
//! and the network translates their links.

use std::ops::Bound;
use std::sync::{Arc, Weak};

use crm_routing::{Route, Router};
use crm_topology::units::{Span, Time};
use crm_topology::{LinkId, Topology};

use crate::{Cause, Fault, Ledger, LinkState, Network, Policy, Repair, Reservation};

/// With more earlier topologies in use than this, all reservations are renumbered so that those can be freed.
const MAX_EARLIER_TOPOLOGIES: usize = 4;

/// A topology that is ready to take the place of another. Making it takes as long as the topology is large, and needs
/// no ledger.
pub struct TopologyChange {
    before: Arc<Network>,
    after: Network,
    router: Router,
    /// For each link, its number before the change, unless it is new or has changed.
    sources: Vec<Option<LinkId>>,
}

impl TopologyChange {
    /// From a ledger's network and policy.
    pub fn new(before: Arc<Network>, topology: Arc<Topology>, policy: &Policy) -> Result<Self, Fault> {
        let (after, sources) = before.followed_by(topology, policy)?;
        Ok(Self { router: after.router(policy), before, after, sources })
    }
}

/// The links that have changed, while their reservations are booked on them again. New placements keep off them.
#[derive(Default)]
pub(crate) struct Rebooking {
    links: Vec<bool>,
    repairs: Weak<()>,
}

impl Rebooking {
    #[inline]
    pub(crate) fn is_under_way(&self) -> bool {
        self.repairs.strong_count() > 0
    }

    pub(crate) fn is_on(&self, route: &Route) -> bool {
        route.links.iter().any(|link| self.links[link.index()])
    }

    /// Takes a change of topology, and gives what its repair must hold for as long as it is rebooking.
    fn follow(&mut self, sources: &[Option<LinkId>]) -> Arc<()> {
        let is_unfinished = |was: LinkId| self.is_under_way() && self.links[was.index()];
        self.links = sources.iter().map(|source| source.is_none_or(is_unfinished)).collect();
        let token = self.repairs.upgrade().unwrap_or_default();
        self.repairs = Arc::downgrade(&token);
        token
    }
}

/// The renumbering of reservations into the present topology, which changes nothing that they book.
#[derive(Default)]
pub(crate) struct Renumbering {
    /// Where the walk over the reservations by their ends goes on, if one is under way.
    next: Option<Bound<(Time, u64)>>,
    /// Each as it was and as it is, since the events were last drained.
    pub(crate) done: Vec<[Arc<Reservation>; 2]>,
}

impl Ledger {
    /// Takes a changed topology, under the same rules as a restart. If it is at fault, nothing changes.
    pub fn set_topology(&mut self, topology: Arc<Topology>, now: Time) -> Result<(), Fault> {
        let change = TopologyChange::new(self.network().clone(), topology, &self.policy)?;
        let repair = self.change_topology(change, now);
        self.finish(repair);
        self.end_inherited_withholding(now + Span::from_nanos(1));
        self.renumbering.next = Some(Bound::Unbounded);
        self.renumber_some(usize::MAX);
        Ok(())
    }

    /// Takes a changed topology, and gives what [`Self::set_topology`] would go on to do. Gives none, and changes
    /// nothing, if another change has come first.
    ///
    /// Reservations may from then on be numbered in an earlier topology: see [`Network::renumber`].
    pub fn begin_topology(&mut self, change: TopologyChange, now: Time) -> Option<Repair> {
        let is_next = change.before.has_same_topology(self.network());
        is_next.then(|| self.within_budget(|ledger| ledger.change_topology(change, now)))
    }

    /// The reservations that have been renumbered since the events were last drained, each as it was and as it is.
    /// No event tells of them, since their records are the same.
    pub fn renumbered(&self) -> &[[Arc<Reservation>; 2]] {
        &self.renumbering.done
    }

    fn change_topology(&mut self, change: TopologyChange, now: Time) -> Repair {
        self.catch_up(None, now);
        let TopologyChange { after, mut router, sources, .. } = change;
        let network = Arc::new(after.with_states_of(self.network()));
        let links = network.topology().links().map(|(link, _)| link);
        links.for_each(|link| router.set_open(link, network.state(link) == LinkState::Up));

        let before = self.network().topology();
        let changed =
            before.links().map(|(link, _)| link).filter(|&link| network.link_now(before, link).is_none());
        let touched = self.books.holders(&changed.collect::<Vec<_>>());
        // The delay modes of the localized schemes learn of a booking when it is put in.
        if network.earlier_topologies() > MAX_EARLIER_TOPOLOGIES || !router.can_fork_scheme() {
            self.renumbering.next = Some(Bound::Unbounded);
        }
        self.books.renumber(network, &sources);
        self.router = router;
        self.repacking.iter_mut().for_each(|repacking| repacking.note_topology_change());
        // The caller says again what is withheld before any later command. The moves until then must not take it.
        self.inherited_until = self.inherited_until.max(Some(now));

        let (rebooking, first_event) = (self.rebooking.follow(&sources), self.events.len());
        // Those that are settled together need not wait for themselves.
        let rebooking = Some(rebooking).filter(|_| !Self::reroutes_together(&touched));
        let mut repair = self.begin_rerouting(touched, Cause::Topology);
        self.blame_topology(first_event);
        (repair.rebooking, repair.is_for_topology) = (rebooking, true);
        repair.then_heal(&mut self.healing);
        repair
    }

    /// Looks at up to `most` reservations, and gives whether more are left.
    pub(crate) fn renumber_some(&mut self, most: usize) -> bool {
        let Some(from) = self.renumbering.next else { return false };
        let some: Vec<_> =
            self.timers.ends.range((from, Bound::Unbounded)).take(most).map(|(_, old)| old.clone()).collect();
        let last = some.last().filter(|_| some.len() == most);
        self.renumbering.next = last.map(|last| Bound::Excluded((last.terms.end, last.terms.serial)));
        for old in some {
            if !Arc::ptr_eq(&old.topology, self.network().topology()) && self.network().is_intact(&old) {
                self.remove(&old);
                let new = self.network().renumber(&old);
                self.insert_renumbered(old, new);
            }
        }
        self.renumbering.next.is_some()
    }

    /// Puts back a reservation that was taken out, and is the same as before but for its numbering.
    #[inline]
    pub(crate) fn insert_renumbered(&mut self, old: Arc<Reservation>, new: Arc<Reservation>) {
        if !Arc::ptr_eq(&old, &new) {
            self.renumbering.done.push([old, new.clone()]);
        }
        self.insert(new);
    }
}
