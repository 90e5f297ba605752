//! Reservations by key. The table holds no copy of a key, so it stays small enough for the processor's caches.

use std::hash::BuildHasher;
use std::sync::Arc;

use hashbrown::HashTable;

use crate::books::Slots;
use crate::{Key, Reservation};

#[derive(Clone, Default)]
pub(crate) struct Index {
    /// Each with the hash of its key, so that growing the table reads no reservation, and its slots in the books.
    table: HashTable<(u64, Arc<Reservation>, Slots)>,
    hasher: foldhash::fast::RandomState,
}

impl Index {
    pub(crate) fn len(&self) -> usize {
        self.table.len()
    }

    pub(crate) fn reserve(&mut self, more: usize) {
        self.table.reserve(more, |(hash, ..)| *hash);
    }

    #[inline]
    pub(crate) fn get(&self, key: &Key) -> Option<&Arc<Reservation>> {
        let hash = self.hasher.hash_one(key);
        self.table.find(hash, |(other, held, _)| *other == hash && held.key() == key).map(|(_, held, _)| held)
    }

    /// Its key must not be in use.
    #[inline]
    pub(crate) fn insert(&mut self, reservation: Arc<Reservation>, slots: Slots) {
        let hash = self.hasher.hash_one(reservation.key());
        self.table.insert_unique(hash, (hash, reservation, slots), |(hash, ..)| *hash);
    }

    #[inline]
    pub(crate) fn remove(&mut self, reservation: &Reservation) -> Slots {
        let hash = self.hasher.hash_one(reservation.key());
        let entry = self.table.find_entry(hash, |(other, held, _)| {
            *other == hash && held.terms.serial == reservation.terms.serial
        });
        let entry =
            entry.unwrap_or_else(|_| panic!("the reservation {} is not in the ledger", reservation.key()));
        let ((.., slots), _) = entry.remove();
        slots
    }
}

impl std::ops::Index<&Key> for Index {
    type Output = Arc<Reservation>;

    fn index(&self, key: &Key) -> &Arc<Reservation> {
        self.get(key).expect("the key is in use")
    }
}
