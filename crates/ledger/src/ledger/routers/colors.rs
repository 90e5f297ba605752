//! The colours that steer traffic into LSPs (RFC 9256).

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use crm_topology::Name;
use foldhash::HashMap;

use crate::{Fault, Ledger, Request, Reservation};

/// The colours in use between each two nodes.
///
/// They are given out in turn, so that traffic still steered by an old colour does not soon enter a new LSP.
#[derive(Default)]
pub(crate) struct ColorsInUse {
    used: HashMap<[Name; 2], BTreeSet<u32>>,
    /// The serial and colour of the newest reservation that there has been.
    newest: (u64, u32),
}

fn ends(request: &Request) -> [Name; 2] {
    let mut ends = [request.source.clone(), request.destination.clone()];
    ends.sort();
    ends
}

impl ColorsInUse {
    #[inline]
    pub(crate) fn add(&mut self, reservation: &Reservation) {
        if let Some(color) = reservation.color() {
            self.used.entry(ends(reservation.terms.present())).or_default().insert(color);
            self.newest = self.newest.max((reservation.terms.serial, color));
        }
    }

    #[inline]
    pub(crate) fn remove(&mut self, reservation: &Reservation) {
        let Some(color) = reservation.color() else { return };
        let ends = ends(reservation.terms.present());
        let Some(used) = self.used.get_mut(&ends) else { return };
        used.remove(&color);
        if used.is_empty() {
            self.used.remove(&ends);
        }
    }

    pub(super) fn next(&self, request: &Request, range: &RangeInclusive<u32>) -> Result<u32, Fault> {
        self.free(request, range).next().ok_or_else(|| {
            let (first, last) = (range.start(), range.end());
            Fault::Full(format!(
                "the colours {first} to {last} are all in use between these nodes; widen the range"
            ))
        })
    }

    fn free(&self, request: &Request, range: &RangeInclusive<u32>) -> impl Iterator<Item = u32> + use<'_> {
        let (first, last) = (*range.start(), *range.end());
        let used = self.used.get(&ends(request));
        let next = self.newest.1.checked_add(1).filter(|next| range.contains(next)).unwrap_or(first);
        (next..=last).chain(first..next).filter(move |color| used.is_none_or(|used| !used.contains(color)))
    }
}

impl Ledger {
    /// The colours that no reservation between the request's ends has, the next in turn first.
    pub fn free_colors(&self, request: &Request) -> impl Iterator<Item = u32> {
        self.policy.colors.iter().flat_map(|range| self.colors.free(request, range))
    }
}
