//! A demand of a traffic matrix as its file states it, before its nodes are looked up.

use crate::units::{Bandwidth, Ratio, Span, When};
use crate::{Name, named_variants};

/// The most demands in a file.
pub(crate) const MAX_DEMANDS: usize = 2_000_000;

/// What two paths must not share.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Disjointness {
    /// A link.
    Link,
    /// A node, other than the ends.
    Node,
    /// A shared-risk link group.
    Srlg,
}

named_variants!(Disjointness, "kind of disjointness", { Link => "link", Node => "node", Srlg => "srlg" });

/// One end of a demand, as its file gives it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum End {
    Name(Name),
    /// The node's place in the topology file, from 0.
    Position(usize),
}

/// A demand before its ends are checked.
pub(crate) struct Demand {
    pub(crate) line: usize,
    pub(crate) name: Option<Name>,
    pub(crate) ends: [End; 2],
    pub(crate) bandwidth: Bandwidth,
    pub(crate) terms: Terms,
}

/// What a demand may state beside its ends and its rate. Each field is as in [`Entry`](crate::demands::Entry).
#[derive(Default)]
pub(crate) struct Terms {
    pub(crate) latency: Option<Span>,
    pub(crate) jitter: Option<Span>,
    pub(crate) loss: Option<Ratio>,
    pub(crate) hops: Option<u32>,
    pub(crate) class: Option<Name>,
    pub(crate) priority: Option<u8>,
    pub(crate) start: Option<When>,
    pub(crate) duration: Option<Span>,
    pub(crate) protection: Option<Disjointness>,
    pub(crate) has_shared_backup: bool,
    /// The cell as it is written, since only the names of the nodes show where to split it.
    pub(crate) via: Option<Box<str>>,
    pub(crate) diverse_from: Option<Name>,
    pub(crate) diversity: Option<Disjointness>,
    pub(crate) split: Option<u32>,
    pub(crate) reverse_bandwidth: Option<Bandwidth>,
}

impl Demand {
    pub(crate) fn new(line: usize, name: Option<Name>, from: End, to: End, bandwidth: Bandwidth) -> Self {
        Self { line, name, ends: [from, to], bandwidth, terms: Terms::default() }
    }
}
