//! Whether two descriptions of a link between the same nodes mean the same link.
//!
//! Peers, areas and levels each give what they have: addresses, link identifiers, both or neither. Unnumbered links may
//! all borrow one address. A link that is counted twice is overbooked, so in doubt two descriptions are one link.

use crm_topology::learned::Way;

use super::nlri::LinkEnd;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct LinkEnds {
    pub(super) local: LinkEnd,
    pub(super) remote: LinkEnd,
}

/// How alike two descriptions are that may mean one link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Likeness {
    /// They agree in all that both have.
    Same,
    /// They have one address and different identifiers: parallel links that borrow it, or a link whose identifier a
    /// restart has changed.
    SameAddress,
    /// They have nothing that can be compared.
    Incomparable,
}

impl LinkEnds {
    pub(super) fn of(way: &Way) -> Self {
        Self {
            local: LinkEnd { address: way.local_address, id: way.local_id },
            remote: LinkEnd { address: way.remote_address, id: way.remote_id },
        }
    }

    pub(super) fn reversed(self) -> Self {
        Self { local: self.remote, remote: self.local }
    }

    /// None if they are different links.
    pub(super) fn likeness(self, other: Self) -> Option<Likeness> {
        let pairs = [(self.local, other.local), (self.remote, other.remote)];
        let same_address = pairs.iter().find_map(|(a, b)| {
            a.address.zip(b.address).filter(|(a, b)| a.is_ipv4() == b.is_ipv4()).map(|(a, b)| a == b)
        });
        match (same_address, pairs.iter().find_map(|(a, b)| Some(a.id? == b.id?))) {
            (Some(false), _) | (None, Some(false)) => None,
            (Some(true), Some(false)) => Some(Likeness::SameAddress),
            (None, None) if self != other => Some(Likeness::Incomparable),
            _ => Some(Likeness::Same),
        }
    }

    pub(super) fn has_address(self) -> bool {
        self.local.address.or(self.remote.address).is_some()
    }

    /// Higher for a description that tells more. An address counts for more than an identifier.
    pub(super) fn detail(self) -> (bool, bool) {
        (self.has_address(), self.local.id.or(self.remote.id).is_some())
    }

    /// These ends, with what only `other` has.
    pub(super) fn or(self, other: Self) -> Self {
        let end = |a: LinkEnd, b: LinkEnd| LinkEnd { address: a.address.or(b.address), id: a.id.or(b.id) };
        Self { local: end(self.local, other.local), remote: end(self.remote, other.remote) }
    }
}

/// Gives each of `wanted` at most one of `offered`, and takes that out. All pairs of the first likeness are made before
/// any of the next.
pub(super) fn pair_up<T>(
    wanted: &[Option<LinkEnds>],
    offered: &mut Vec<T>,
    ends_of: impl Fn(&T) -> LinkEnds,
    likenesses: &[Likeness],
) -> Vec<Option<(T, Likeness)>> {
    let mut pairs: Vec<_> = wanted.iter().map(|_| None).collect();
    for &likeness in likenesses {
        for (ends, pair) in wanted.iter().zip(&mut pairs).filter(|(_, pair)| pair.is_none()) {
            let place = ends.and_then(|ends| {
                offered.iter().position(|one| ends.likeness(ends_of(one)) == Some(likeness))
            });
            *pair = place.map(|place| (offered.remove(place), likeness));
        }
    }
    pairs
}
