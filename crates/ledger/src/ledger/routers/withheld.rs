//! Traffic that has no booking. Its room is withheld from new paths, and what is booked stays.

use std::sync::{Arc, Weak};

use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Topology};

use crate::Ledger;
use crate::books::UnadmittedLoad;

/// All that a ledger withheld at one moment, for a [copy](Ledger::copy) of it. The default is nothing.
#[derive(Debug, Clone, Default)]
pub struct Withheld {
    /// The one that numbers the links.
    topology: Weak<Topology>,
    links: Vec<(LinkId, UnadmittedLoad)>,
}

impl Ledger {
    /// Takes measured load that no booking accounts for from what new requests may have. Nothing moves.
    ///
    /// It is not stored, and a change of topology forgets it.
    pub fn set_unbooked_load(&mut self, link: LinkId, load: Bandwidth) {
        let load = load.min(self.network().reservable(link));
        self.change_unadmitted(link, |unadmitted| unadmitted.measured = load);
    }

    /// The old name of [`Self::set_awaiting_removal`].
    #[deprecated(note = "it is now called `set_awaiting_removal`")]
    pub fn set_vacating(&mut self, link: LinkId, before: Bandwidth, after: Bandwidth) {
        self.set_awaiting_removal(link, before, after);
    }

    /// Keeps from new requests the bandwidth of a path that its router has not yet left. The amount that an earlier call
    /// gave as `after` for that path is given as `before`.
    pub fn set_awaiting_removal(&mut self, link: LinkId, before: Bandwidth, after: Bandwidth) {
        self.change_unadmitted(link, |unadmitted| {
            unadmitted.awaiting_removal = unadmitted.awaiting_removal - before + after
        });
    }

    /// What is withheld now, for both of those reasons.
    pub fn withheld(&self) -> Withheld {
        let links = self.books.unadmitted().filter(|&(link, _)| self.books.withheld(link) > Bandwidth::ZERO);
        Withheld { topology: Arc::downgrade(self.network().topology()), links: links.collect() }
    }

    /// Withholds the same, unless the topology has changed since, which would have forgotten it.
    pub(crate) fn withhold(&mut self, Withheld { topology, links }: &Withheld) {
        if topology.as_ptr() == Arc::as_ptr(self.network().topology()) {
            for &(link, given) in links {
                self.change_unadmitted(link, |own| {
                    (own.measured, own.awaiting_removal) = (given.measured, given.awaiting_removal)
                });
            }
        }
    }

    fn change_unadmitted(&mut self, link: LinkId, change: impl FnOnce(&mut UnadmittedLoad)) {
        let before = self.books.withheld(link);
        self.books.change_unadmitted(link, change);
        if self.books.withheld(link) < before {
            self.healing.note_room();
        }
    }
}
