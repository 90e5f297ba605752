//! What routers have told the ledger that limits new bookings, by name, so that it outlasts a restart.

use std::collections::BTreeMap;

use crm_topology::units::{Bandwidth, Time};
use crm_topology::{LinkId, Name};

use crate::Ledger;
use crate::books::direction;

/// What limits new bookings beside the reservations and the topology.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RouterLimits {
    /// The room that is withheld, by a link's name and the node that it leaves.
    pub withheld: BTreeMap<[Name; 2], Bandwidth>,
    /// What head-ends gave to [`Ledger::set_sid_depth`].
    pub sid_depths: BTreeMap<Name, Option<u8>>,
}

impl Ledger {
    /// All of them.
    pub fn router_limits(&self) -> RouterLimits {
        let withheld = self.books.all_withheld().map(|(link, room)| (self.link_and_tail(link), room.total()));
        RouterLimits { withheld: withheld.collect(), sid_depths: self.network().said_sid_depths().clone() }
    }

    /// Those that have changed since the events were last drained. A link that has nothing withheld any more has zero.
    pub fn changed_router_limits(&self) -> &RouterLimits {
        &self.changed_limits
    }

    /// Takes stored limits. The room stays withheld up to `until`, by when routers should have spoken again.
    pub(crate) fn inherit(&mut self, limits: &RouterLimits, until: Time) {
        limits.sid_depths.iter().for_each(|(node, &depth)| self.set_sid_depth(node, depth));
        for ([link, from], &bandwidth) in &limits.withheld {
            if let Some(link) = direction(self.network().topology(), link, from) {
                let bandwidth = bandwidth.min(self.network().reservable(link));
                self.books.change_withheld(link, |room| room.inherited = bandwidth);
                self.inherited_until = Some(until);
            }
        }
        self.changed_limits = RouterLimits::default();
    }

    pub(super) fn link_and_tail(&self, link: LinkId) -> [Name; 2] {
        let topology = self.network().topology();
        let link = topology.link(link);
        [link.name.clone(), topology.node(link.from).name.clone()]
    }
}
