//! Which reservations hold each link, so that a failure, an edit or a preemption reads only those.
//!
//! Each booked route has a slot, and each link a list of slots. Freeing a slot raises its generation, which outdates
//! its entries in the lists. A list is compacted once half of it is outdated.

use std::sync::Arc;

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use crate::classes::Limit;
use crate::window::Window;
use crate::{Network, Reservation};

/// A list may have this many outdated entries however short it is.
const SPARE_ENTRIES: usize = 16;

/// One route's booking, which is the same on each of its links.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Hold {
    pub(crate) serial: u64,
    pub(crate) bandwidth: Bandwidth,
    /// The most that the reservation books on either of its routes.
    pub(crate) size: Bandwidth,
    pub(crate) window: Window,
    pub(crate) class: u8,
    /// Its hold priority.
    pub(crate) priority: u8,
    pub(crate) kind: HoldKind,
    slot: u32,
}

/// Which route of its reservation a hold is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum HoldKind {
    Working,
    DedicatedBackup,
    SharedBackup,
}

impl Hold {
    /// Whether its bandwidth is a term of the sum that a limit caps. That of a shared backup is not.
    pub(crate) fn adds_to(&self, limit: Limit) -> bool {
        self.kind != HoldKind::SharedBackup && limit.covers(self.class.into())
    }
}

/// The slots of a reservation's working route and backup.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Slots([u32; 2]);

#[derive(Clone, Copy)]
struct Entry {
    slot: u32,
    generation: u32,
}

#[derive(Default)]
struct List {
    entries: Vec<Entry>,
    current: usize,
}

#[derive(Default)]
pub(super) struct Holders {
    by_link: Vec<List>,
    generations: Vec<u32>,
    holds: Vec<(Hold, Option<Arc<Reservation>>)>,
    vacant: Vec<u32>,
}

impl Holders {
    pub(super) fn new(links: usize) -> Self {
        Self { by_link: (0..links).map(|_| List::default()).collect(), ..Self::default() }
    }

    #[inline]
    pub(super) fn add(&mut self, network: &Network, reservation: &Arc<Reservation>) -> Slots {
        let mut slots = Slots::default();
        let size = reservation.routes().map(|route| route.bandwidth).max().unwrap_or_default();
        let backup =
            reservation.shared_backup().map_or(HoldKind::DedicatedBackup, |_| HoldKind::SharedBackup);
        for ((route, place), kind) in reservation.routes().zip(&mut slots.0).zip([HoldKind::Working, backup])
        {
            let slot = self.vacant.pop().unwrap_or(self.holds.len() as u32);
            let hold = Hold {
                serial: reservation.terms.serial,
                bandwidth: route.bandwidth,
                size,
                window: reservation.window(),
                class: reservation.class.index as u8,
                priority: reservation.terms.present().priority.hold(),
                kind,
                slot,
            };
            match self.holds.get_mut(slot as usize) {
                Some(vacant) => *vacant = (hold, Some(reservation.clone())),
                None => {
                    self.holds.push((hold, Some(reservation.clone())));
                    self.generations.push(0);
                }
            }
            let entry = Entry { slot, generation: self.generations[slot as usize] };
            network.for_each_link(reservation, route, |link| {
                let list = &mut self.by_link[link.index()];
                list.entries.push(entry);
                list.current += 1;
            });
            *place = slot;
        }
        slots
    }

    #[inline]
    pub(super) fn remove(&mut self, network: &Network, reservation: &Reservation, slots: Slots) {
        for (route, slot) in reservation.routes().zip(slots.0) {
            self.holds[slot as usize].1 = None;
            self.generations[slot as usize] += 1;
            // A slot whose generation would wrap round is not used again.
            if self.generations[slot as usize] < u32::MAX {
                self.vacant.push(slot);
            }
            network.for_each_link(reservation, route, |link| {
                let list = &mut self.by_link[link.index()];
                list.current -= 1;
                if list.entries.len() > 2 * list.current + SPARE_ENTRIES {
                    list.entries.retain(|entry| self.generations[entry.slot as usize] == entry.generation);
                }
            });
        }
    }

    pub(super) fn count(&self, link: LinkId) -> usize {
        self.by_link.get(link.index()).map_or(0, |list| list.current)
    }

    /// The holds on a link, the oldest booking first.
    pub(super) fn on(&self, link: LinkId) -> impl Iterator<Item = &Hold> {
        let entries = self.by_link.get(link.index()).into_iter().flat_map(|list| &list.entries);
        entries
            .filter(|entry| self.generations[entry.slot as usize] == entry.generation)
            .map(|entry| &self.holds[entry.slot as usize].0)
    }

    /// The reservation of a hold, unless it has left its slot since.
    pub(super) fn reservation(&self, hold: &Hold) -> Option<&Arc<Reservation>> {
        let (present, reservation) = self.holds.get(hold.slot as usize)?;
        reservation.as_ref().filter(|_| present.serial == hold.serial)
    }

    /// Moves each list to its link's number in another topology. `sources` has the old number of each new link.
    pub(super) fn renumber(&mut self, sources: &[Option<LinkId>]) {
        let mut old = std::mem::take(&mut self.by_link);
        let list = |source: &Option<LinkId>| source.map(|link| std::mem::take(&mut old[link.index()]));
        self.by_link = sources.iter().map(list).map(Option::unwrap_or_default).collect();
    }
}
