//! One direction of a link, with all its copies: each peer, area, level and IGP has one.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::half_link::HalfLink;
use super::link_identity::{Likeness, LinkEnds};
use super::nlri::Area;

/// The most links between two nodes.
pub(super) const MAX_PARALLEL: usize = 256;

pub(super) struct Adjacency<'a> {
    /// What its copies together say of its interfaces.
    pub(super) ends: LinkEnds,
    /// At least one.
    pub(super) copies: Vec<HalfLink<'a>>,
}

impl<'a> Adjacency<'a> {
    /// Sorts the half-links from one node to another into adjacencies. Also gives how many are past the limit.
    ///
    /// `is_borrowed` says whether the ends have an address that unnumbered links may share.
    pub(super) fn group(
        mut halves: Vec<HalfLink<'a>>,
        is_borrowed: impl Fn(LinkEnds) -> bool,
    ) -> (Vec<Self>, usize) {
        halves.sort_by_key(|half| Reverse(half.ends.detail()));
        let (mut certain, mut over_limit) = (Vec::<Self>::new(), 0);
        for half in halves {
            match certain.iter().position(|one| one.ends.likeness(half.ends) == Some(Likeness::Same)) {
                Some(place) => {
                    certain[place].ends = certain[place].ends.or(half.ends);
                    certain[place].copies.push(half);
                }
                None if certain.len() < 2 * MAX_PARALLEL => {
                    certain.push(Self { ends: half.ends, copies: vec![half] })
                }
                None => over_limit += 1,
            }
        }
        let mut merged = Vec::<Self>::new();
        for next in certain {
            let find = |likeness| {
                merged.iter().position(|one| {
                    one.ends.likeness(next.ends) == Some(likeness) && !one.is_listed_with(&next)
                })
            };
            let same_address = find(Likeness::SameAddress).filter(|_| !is_borrowed(next.ends));
            match same_address.or_else(|| find(Likeness::Incomparable)) {
                Some(place) => merged[place].copies.extend(next.copies),
                None => merged.push(next),
            }
        }
        (merged, over_limit)
    }

    /// Whether one peer has both in one area, which shows that they are different links.
    fn is_listed_with(&self, other: &Self) -> bool {
        let scope = |half: &HalfLink<'_>| (half.feed, half.area);
        let scopes: BTreeSet<_> = self.copies.iter().map(scope).collect();
        other.copies.iter().any(|half| scopes.contains(&scope(half)))
    }

    /// The most trusted copy that has TE attributes, which may be flooded in only one of the levels.
    pub(super) fn best(&self) -> &HalfLink<'a> {
        let lacks = |half: &HalfLink<'_>| {
            half.attribute.map_or(2, |attribute| u8::from(attribute.capacity.is_none()))
        };
        self.copies.iter().min_by_key(|half| (lacks(half), half.feed)).expect("an adjacency has a copy")
    }

    /// None if the copies disagree, since which of them the IGP follows then depends on the destination.
    pub(super) fn igp_metric(&self) -> Option<u32> {
        let mut metrics = self.copies.iter().filter_map(|half| half.attribute?.igp_metric);
        metrics.next().filter(|&first| metrics.all(|other| other == first))
    }

    /// Whether the most trusted peer says so, in any area.
    pub(super) fn is_drained(&self) -> bool {
        let feed = self.best().feed;
        self.copies.iter().any(|half| half.feed == feed && half.is_drained())
    }

    pub(super) fn areas(&self) -> BTreeSet<Area> {
        self.copies.iter().map(|half| half.area).collect()
    }
}
