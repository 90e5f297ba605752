//! A full copy of a ledger, taken in steps while it goes on changing.

use std::ops::Bound;

use crm_topology::units::Time;

use crate::{Ended, Ledger, Reservation};

/// How far a walk over a changing ledger has come.
#[derive(Debug, Clone, Copy)]
pub struct Cursor {
    after: Option<(Time, u64)>,
    serial_limit: u64,
    next_ended: u64,
    ended_limit: u64,
}

impl Ledger {
    /// How many reservations and ends a walk would meet, at most.
    pub fn record_count(&self) -> usize {
        self.reservations.len() + self.ended.len()
    }

    /// Begins a walk over all that the ledger has now.
    pub fn cursor(&self) -> Cursor {
        Cursor {
            after: None,
            serial_limit: self.next_serial,
            next_ended: 0,
            ended_limit: self.ended.next_number(),
        }
    }

    /// Takes up to `most` steps of a walk, and gives whether it is over.
    ///
    /// The walk meets all that has had no event since it began, so it and those events together are a full copy.
    pub fn walk(
        &self,
        cursor: &mut Cursor,
        most: usize,
        mut live: impl FnMut(&Reservation),
        mut ended: impl FnMut(&Ended),
    ) -> bool {
        let from = cursor.after.map_or(Bound::Unbounded, Bound::Excluded);
        let mut steps = 0;
        for (&(end, serial), reservation) in self.timers.ends.range((from, Bound::Unbounded)).take(most) {
            cursor.after = Some((end, serial));
            steps += 1;
            if serial < cursor.serial_limit {
                live(reservation);
            }
        }
        let limit = cursor.ended_limit;
        for (number, memory) in
            self.ended.since(cursor.next_ended).take_while(|(number, _)| *number < limit).take(most - steps)
        {
            cursor.next_ended = number + 1;
            steps += 1;
            ended(memory);
        }
        steps < most
    }
}
