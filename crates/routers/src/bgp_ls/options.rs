//! Which routes are used, and how.

use std::collections::BTreeMap;

use crm_topology::Name;

use super::nlri::Igp;
use crate::te_values;

/// The options of [`learn`](super::learn()).
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LearnOptions {
    /// Use only the routes of this IGP.
    pub igp: Option<Igp>,
    /// Use only the links and prefixes of this MT-ID, since other topologies repeat the same links (RFC 5120).
    pub multi_topology: u16,
    /// Ignore the maximum reservable bandwidth, which routers without RSVP-TE advertise as zero.
    pub ignores_reservable: bool,
    /// The names of administrative groups, by bit number. The rest are `group-N`.
    pub affinities: BTreeMap<u32, Name>,
}

impl LearnOptions {
    pub(super) fn affinity(&self, group: u32) -> Name {
        self.affinities.get(&group).cloned().unwrap_or_else(|| te_values::affinity(group))
    }
}
