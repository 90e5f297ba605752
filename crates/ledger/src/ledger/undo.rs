//! Several commands that take effect all together or not at all.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::{Ended, Ledger, Reservation};

/// What a transaction must put back if it fails.
#[derive(Default)]
pub(crate) struct UndoLog {
    /// Each reservation that has been taken out, as it first was, by its serial.
    pub(super) removed: BTreeMap<u64, Arc<Reservation>>,
    /// The ends that were forgotten because their names came into use again.
    pub(super) forgotten: Vec<Ended>,
}

impl Ledger {
    /// Runs commands of one instant. If `work` fails, the books, the reservations and the events are as they were.
    ///
    /// No timer may be due, and the commands must not change the network.
    pub(super) fn all_or_nothing<T, E>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let (first_event, first_serial) = (self.events.len(), self.next_serial);
        self.undo_log = Some(UndoLog::default());
        let outcome = work(self);
        let UndoLog { removed, forgotten } = self.undo_log.take().unwrap_or_default();
        if outcome.is_ok() {
            return outcome;
        }
        let events = self.events.split_off(first_event);
        for reservation in events.iter().map(|event| &event.reservation).chain(removed.values()) {
            if let Some(present) = self.get(reservation.key()).cloned() {
                self.discard(&present);
            }
        }
        events
            .iter()
            .filter(|event| event.change.is_end())
            .for_each(|end| self.ended.forget(end.reservation.key()));
        forgotten.into_iter().for_each(|ended| self.ended.push(ended));
        removed.range(..first_serial).for_each(|(_, old)| self.insert(old.clone()));
        outcome
    }

    /// Takes a reservation out as if it had never been, with no event.
    pub(super) fn discard(&mut self, reservation: &Reservation) {
        self.remove(reservation);
        self.usage.forget(reservation);
        self.books.diversity.remove(reservation.key());
    }
}
