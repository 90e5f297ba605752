//! The colours that steer traffic into LSPs (RFC 9256).
//!
//! A colour is not given out while a reservation between the same nodes has it, or while a head-end may still have a
//! policy of that colour for a reservation that has ended. The rest are given out in turn, so that traffic which is
//! still steered by an old colour does not soon enter a new LSP.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use crm_topology::Name;
use foldhash::HashMap;

use crate::{Fault, Ledger, Request, Reservation};

/// An LSP whose reservation has ended, and whose removal its head-end has not confirmed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct LeftoverLsp {
    /// The colour of its policy.
    pub color: u32,
    /// Whether it may be removed with no question to the operator.
    pub is_removal_approved: bool,
}

impl LeftoverLsp {
    /// From its fields.
    pub fn new(color: u32, is_removal_approved: bool) -> Self {
        Self { color, is_removal_approved }
    }
}

/// What must be stored of the colours, beside the reservations that have them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ColorRecords {
    /// The colour of the newest reservation that there has been.
    pub last_given: Option<u32>,
    /// By the head-end, and the LSP's symbolic name.
    pub leftovers: BTreeMap<[Name; 2], LeftoverLsp>,
}

#[derive(Default)]
pub(crate) struct ColorsInUse {
    /// The colours of the reservations between each two nodes.
    used: HashMap<[Name; 2], BTreeSet<u32>>,
    records: ColorRecords,
    /// The serial of the reservation that got `records.last_given`.
    newest_serial: u64,
    /// How many leftover LSPs each head-end has of each colour.
    leftover_counts: HashMap<(Name, u32), usize>,
    /// The keys of `records.leftovers` that have changed since the ledger's events were drained.
    pub(crate) changed_leftovers: BTreeSet<[Name; 2]>,
}

fn ends(request: &Request) -> [Name; 2] {
    let mut ends = [request.source.clone(), request.destination.clone()];
    ends.sort();
    ends
}

impl ColorsInUse {
    #[inline]
    pub(crate) fn add(&mut self, reservation: &Reservation) {
        let Some(color) = reservation.color() else { return };
        self.used.entry(ends(reservation.terms.present())).or_default().insert(color);
        if reservation.terms.serial > self.newest_serial {
            (self.newest_serial, self.records.last_given) = (reservation.terms.serial, Some(color));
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
                "the colours {first} to {last} are all in use between these nodes, or on LSPs that the head-end has \
                 yet to remove; widen the range"
            ))
        })
    }

    fn free(&self, request: &Request, range: &RangeInclusive<u32>) -> impl Iterator<Item = u32> + use<'_> {
        let (first, last) = (*range.start(), *range.end());
        let used = self.used.get(&ends(request));
        let head_ends =
            [Some(request.source.clone()), request.is_two_way().then(|| request.destination.clone())];
        let is_left_over = move |color| {
            head_ends.iter().flatten().any(|node| self.leftover_counts.contains_key(&(node.clone(), color)))
        };
        let after_last = self.records.last_given.and_then(|color| color.checked_add(1));
        let next = after_last.filter(|next| range.contains(next)).unwrap_or(first);
        (next..=last)
            .chain(first..next)
            .filter(move |color| used.is_none_or(|used| !used.contains(color)) && !is_left_over(*color))
    }

    /// Gives whether that changed anything.
    fn set_leftover(&mut self, key: &[Name; 2], new: Option<LeftoverLsp>) -> bool {
        let old = match new {
            Some(new) => self.records.leftovers.insert(key.clone(), new),
            None => self.records.leftovers.remove(key),
        };
        for (leftover, change) in [(new, 1), (old, -1)] {
            let Some(LeftoverLsp { color, .. }) = leftover else { continue };
            let counted = (key[0].clone(), color);
            let count = self.leftover_counts.remove(&counted).unwrap_or(0).strict_add_signed(change);
            self.leftover_counts.extend((count > 0).then_some((counted, count)));
        }
        old != new
    }
}

impl Ledger {
    /// The colours that a reservation for the request could be given, the next in turn first.
    pub fn free_colors(&self, request: &Request) -> impl Iterator<Item = u32> {
        self.policy.colors.iter().flat_map(|range| self.colors.free(request, range))
    }

    /// Says that a head-end may still have an LSP whose reservation has ended; or, with none, that it has not.
    pub fn set_leftover_lsp(&mut self, head_end: &Name, lsp_name: &Name, leftover: Option<LeftoverLsp>) {
        let key = [head_end.clone(), lsp_name.clone()];
        if self.colors.set_leftover(&key, leftover) {
            self.colors.changed_leftovers.insert(key);
        }
    }

    /// What a store must keep of the colours.
    pub fn color_records(&self) -> &ColorRecords {
        &self.colors.records
    }

    /// The keys of [`ColorRecords::leftovers`] that have come, changed or gone since the events were last drained.
    pub fn changed_leftover_lsps(&self) -> impl Iterator<Item = &[Name; 2]> {
        self.colors.changed_leftovers.iter()
    }

    /// Takes back what was stored of the colours. It belongs right after [`Self::recover`].
    pub fn recover_colors(&mut self, records: &ColorRecords) {
        if records.last_given.is_some() {
            self.colors.records.last_given = records.last_given;
            self.colors.newest_serial = self.next_serial - 1;
        }
        for (key, &leftover) in &records.leftovers {
            self.colors.set_leftover(key, Some(leftover));
        }
    }
}
