//! The room of a link that is kept from new bookings, because traffic with no booking uses it.

use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Topology};

use crate::Network;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct WithheldRoom {
    /// Measured load that has no booking.
    pub(crate) measured: Bandwidth,
    /// LSPs that have moved or ended in the books, and not yet in their routers.
    pub(crate) awaiting_removal: Bandwidth,
    /// What was withheld before a change of topology or a restart. It stands in until those two are known again.
    pub(crate) inherited: Bandwidth,
}

impl WithheldRoom {
    #[inline]
    pub(crate) fn total(&self) -> Bandwidth {
        self.inherited.max(self.measured + self.awaiting_removal)
    }

    /// Each part, with the words for it in a refusal.
    pub(super) fn parts(self) -> [(Bandwidth, &'static str); 3] {
        [
            (self.measured, "is taken by measured load that has no booking"),
            (self.awaiting_removal, "is held until routers confirm that LSPs have left"),
            (
                self.total() - self.measured - self.awaiting_removal,
                "is held until routers have said again what they carry",
            ),
        ]
    }
}

/// What each link of a changed topology inherits. As after a restart, that is no more than it can reserve.
pub(super) fn inherited(
    withheld: &[WithheldRoom],
    before: &Topology,
    network: &Network,
) -> Vec<WithheldRoom> {
    let (mut inherited, after) = (Vec::new(), network.topology());
    for ((_, link), room) in before.links().zip(withheld).filter(|(_, room)| room.total() > Bandwidth::ZERO) {
        if let Some(link) = direction(after, &link.name, &before.node(link.from).name) {
            inherited.resize(after.link_count(), WithheldRoom::default());
            inherited[link.index()].inherited = room.total().min(network.reservable(link));
        }
    }
    inherited
}

/// The direction of a link that leaves a node.
pub(crate) fn direction(topology: &Topology, link: &str, from: &str) -> Option<LinkId> {
    topology.directions(link).find(|&link| *topology.node(topology.link(link).from).name == *from)
}
