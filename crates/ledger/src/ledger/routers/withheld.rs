//! Traffic that has no booking. Its room is withheld from new paths, and what is booked stays.

use std::sync::{Arc, Weak};

use crm_topology::units::{Bandwidth, Time};
use crm_topology::{LinkId, Topology};

use crate::Ledger;
use crate::books::WithheldRoom;

/// All that a ledger withheld at one moment, for a [copy](Ledger::copy) of it. The default is nothing.
#[derive(Debug, Clone, Default)]
pub struct Withheld {
    /// The one that numbers the links.
    topology: Weak<Topology>,
    links: Vec<(LinkId, WithheldRoom)>,
}

impl Ledger {
    /// Takes measured load that no booking accounts for from what new requests may have. Nothing moves.
    ///
    /// It must be given again after a change of topology or a restart.
    pub fn set_unbooked_load(&mut self, link: LinkId, load: Bandwidth) {
        let load = load.min(self.network().reservable(link));
        self.change_withheld(link, |room| room.measured = load);
    }

    /// The old name of [`Self::set_awaiting_removal`].
    #[deprecated(note = "it is now called `set_awaiting_removal`")]
    pub fn set_vacating(&mut self, link: LinkId, before: Bandwidth, after: Bandwidth) {
        self.set_awaiting_removal(link, before, after);
    }

    /// Keeps from new requests the bandwidth of a path that its router has not yet left. The amount that an earlier call
    /// gave as `after` for that path is given as `before`.
    pub fn set_awaiting_removal(&mut self, link: LinkId, before: Bandwidth, after: Bandwidth) {
        self.change_withheld(link, |room| {
            room.awaiting_removal = room.awaiting_removal - before + after;
            room.inherited = room.inherited.saturating_sub(before.saturating_sub(after));
        });
    }

    /// What is withheld now, for both of those reasons.
    pub fn withheld(&self) -> Withheld {
        Withheld {
            topology: Arc::downgrade(self.network().topology()),
            links: self.books.all_withheld().collect(),
        }
    }

    /// Withholds the same, unless the topology has changed since, which would have forgotten it.
    pub(crate) fn withhold(&mut self, Withheld { topology, links }: &Withheld) {
        if topology.as_ptr() == Arc::as_ptr(self.network().topology()) {
            for &(link, given) in links {
                self.change_withheld(link, |own| *own = given);
            }
        }
    }

    /// Frees what links have inherited, once its time is over.
    #[inline]
    pub(crate) fn end_inherited_withholding(&mut self, now: Time) {
        if self.inherited_until.take_if(|until| *until < now).is_some() {
            let links: Vec<LinkId> = self.books.all_withheld().map(|(link, _)| link).collect();
            links
                .into_iter()
                .for_each(|link| self.change_withheld(link, |room| room.inherited = Bandwidth::ZERO));
        }
    }

    fn change_withheld(&mut self, link: LinkId, change: impl FnOnce(&mut WithheldRoom)) {
        let before = self.books.withheld(link);
        self.books.change_withheld(link, change);
        let after = self.books.withheld(link);
        if after != before {
            self.changed_limits.withheld.insert(self.link_and_tail(link), after);
        }
        if after < before {
            self.healing.note_room();
        }
    }
}
