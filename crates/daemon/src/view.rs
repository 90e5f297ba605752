//! What readers see: only what is on disk. The writer updates it after each commit, and never reads it.

use std::sync::Arc;

use crm_ledger::{
    DiversityIndex, Event, Key, Ledger, MAX_CLASSES, Network, Reservation, Separation, SharedSpare, State,
};
use crm_topology::units::Bandwidth;
use dashmap::DashMap;
use parking_lot::Mutex;
use rayon::prelude::*;

/// What one directed link has booked now.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Load {
    pub(crate) by_class: [Bandwidth; MAX_CLASSES],
    /// The part of the total that is held for backups.
    pub(crate) spare: Bandwidth,
    pub(crate) reservations: u64,
}

impl Load {
    pub(crate) fn total(&self) -> Bandwidth {
        self.by_class.iter().copied().sum()
    }
}

/// How many reservations there are.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Counts {
    pub(crate) active: u64,
    pub(crate) scheduled: u64,
    pub(crate) down: u64,
    pub(crate) unprotected: u64,
}

/// The state after one commit. A copy costs nothing, however many reservations there are.
#[derive(Clone)]
pub(crate) struct Snapshot {
    pub(crate) network: Arc<Network>,
    pub(crate) by_serial: imbl::OrdMap<u64, Arc<Reservation>>,
    pub(crate) counts: Counts,
    pub(crate) edits: usize,
}

struct Current {
    snapshot: Snapshot,
    loads: Vec<Load>,
    diversity: DiversityIndex,
    shared: SharedSpare,
}

pub(crate) struct View {
    by_key: DashMap<Key, Arc<Reservation>, foldhash::fast::RandomState>,
    current: Mutex<Current>,
}

impl View {
    pub(crate) fn of(ledger: &Ledger, edits: usize) -> Self {
        let by_key = DashMap::with_capacity_and_hasher(ledger.reservations().len(), Default::default());
        let (all, network) = (Vec::from_iter(ledger.reservations()), ledger.network());
        let index = || all.par_iter().for_each(|&held| drop(by_key.insert(held.key().clone(), held.clone())));
        let (current, ()) = rayon::join(|| Current::of(network, all.clone(), edits), index);
        Self { by_key, current: current.into() }
    }

    pub(crate) fn get(&self, key: &Key) -> Option<Arc<Reservation>> {
        self.by_key.get(key).map(|entry| entry.clone())
    }

    /// Whether a reservation keeps apart from each of its peers.
    pub(crate) fn separations(&self, reservation: &Reservation) -> Vec<Separation> {
        let index = self.current.lock().diversity.clone();
        index.separations(reservation, |key| self.get(key))
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        self.current.lock().snapshot.clone()
    }

    /// The loads of some links, and the snapshot that they belong to.
    pub(crate) fn loads(
        &self,
        links: impl FnOnce(&Network) -> std::ops::Range<usize>,
    ) -> (Snapshot, usize, Vec<Load>) {
        let current = self.current.lock();
        let links = links(&current.snapshot.network);
        (current.snapshot.clone(), links.start, current.loads[links].to_vec())
    }

    /// Follows a batch that is stored, and gives what each of its events has replaced.
    pub(crate) fn update(
        &self,
        (network, edits): (&Arc<Network>, usize),
        events: &[Event],
        renumbered: &[[Arc<Reservation>; 2]],
    ) -> Vec<Option<Arc<Reservation>>> {
        let mut current = self.current.lock();
        current.set_network(network);
        current.snapshot.edits = edits;
        let follow = |event: &Event| {
            let replaced = self.replace(event).inspect(|old| current.tally(old, -1));
            if event.change.is_end() {
                current.snapshot.by_serial.remove(&event.reservation.terms.serial);
                current.diversity.remove(event.reservation.key());
            } else {
                current.add(&event.reservation);
            }
            replaced
        };
        let replaced = events.iter().map(follow).collect();
        for [old, new] in renumbered {
            // A later event may have replaced it already.
            if let Some(mut shown) = self.by_key.get_mut(old.key()).filter(|shown| Arc::ptr_eq(shown, old)) {
                *shown = new.clone();
                current.tally(old, -1);
                current.add(new);
            }
        }
        replaced
    }

    fn replace(&self, Event { change, reservation, .. }: &Event) -> Option<Arc<Reservation>> {
        if change.is_end() {
            self.by_key.remove(reservation.key()).map(|(_, old)| old)
        } else {
            self.by_key.insert(reservation.key().clone(), reservation.clone())
        }
    }

    /// Takes the ledger as a whole, when it was loaded again.
    pub(crate) fn reset(&self, ledger: &Ledger, edits: usize) {
        self.replace_all(ledger.network(), ledger.reservations().collect(), edits);
    }

    /// Shows these reservations in place of all others.
    pub(crate) fn replace_all(&self, network: &Arc<Network>, all: Vec<&Arc<Reservation>>, edits: usize) {
        all.iter().for_each(|&held| drop(self.by_key.insert(held.key().clone(), held.clone())));
        let fresh = Current::of(network, all, edits);
        let is_fresh = |shown: &Arc<Reservation>| {
            fresh.snapshot.by_serial.get(&shown.terms.serial).is_some_and(|new| Arc::ptr_eq(new, shown))
        };
        self.by_key.retain(|_, shown| is_fresh(shown));
        let _outdated = std::mem::replace(&mut *self.current.lock(), fresh);
    }
}

impl Current {
    fn of(network: &Arc<Network>, mut all: Vec<&Arc<Reservation>>, edits: usize) -> Self {
        let snapshot = Snapshot {
            network: network.clone(),
            by_serial: imbl::OrdMap::new(),
            counts: Counts::default(),
            edits,
        };
        let loads = vec![Load::default(); network.topology().link_count()];
        let mut current =
            Self { snapshot, loads, diversity: DiversityIndex::default(), shared: SharedSpare::default() };
        // In this order the map grows at one end, and memory is read much as it was written.
        all.sort_by_cached_key(|reservation| reservation.terms.serial);
        all.into_iter().for_each(|reservation| current.add(reservation));
        current
    }

    /// After a change of topology, moves the load of each link to its new number. As in the ledger, a link that has
    /// changed starts empty.
    fn set_network(&mut self, network: &Arc<Network>) {
        let before = std::mem::replace(&mut self.snapshot.network, network.clone());
        if !before.has_same_topology(network) {
            self.shared.renumber(&before, network);
            let old =
                std::mem::replace(&mut self.loads, vec![Load::default(); network.topology().link_count()]);
            for ((link, _), load) in before.topology().links().zip(old) {
                network.link_now(before.topology(), link).inspect(|link| self.loads[link.index()] = load);
            }
        }
    }

    fn add(&mut self, reservation: &Arc<Reservation>) {
        self.snapshot.by_serial.insert(reservation.terms.serial, reservation.clone());
        self.diversity.insert(reservation);
        self.tally(reservation, 1);
    }

    /// Counts a reservation in, with a sign of 1, or out, with -1.
    fn tally(&mut self, reservation: &Reservation, sign: i64) {
        let (counts, state) = (&mut self.snapshot.counts, reservation.state());
        let bump = |count: &mut u64| *count = count.strict_add_signed(sign);
        bump(match state {
            State::Active => &mut counts.active,
            State::Scheduled => &mut counts.scheduled,
            State::Down => &mut counts.down,
        });
        if state != State::Down && reservation.lacks_backup() {
            bump(&mut counts.unprotected);
        }
        if state == State::Active {
            self.shared.count(&self.snapshot.network, reservation, sign > 0, |link, bandwidth, is_backup| {
                let Load { by_class, spare, reservations } = &mut self.loads[link.index()];
                let change =
                    |sum: &mut Bandwidth| *sum = if sign > 0 { *sum + bandwidth } else { *sum - bandwidth };
                change(&mut by_class[reservation.class.index]);
                if is_backup {
                    change(spare);
                }
                bump(reservations);
            });
        }
    }
}
