//! A demand of a traffic matrix as its file states it, before its nodes are looked up.

use crate::Name;
use crate::units::{Bandwidth, Ratio, Span};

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
    pub(crate) latency: Option<Span>,
    pub(crate) jitter: Option<Span>,
    pub(crate) loss: Option<Ratio>,
    pub(crate) hops: Option<u32>,
    pub(crate) class: Option<Name>,
    pub(crate) priority: Option<u8>,
}

impl Demand {
    pub(crate) fn new(line: usize, name: Option<Name>, from: End, to: End, bandwidth: Bandwidth) -> Self {
        let ends = [from, to];
        Self {
            line,
            name,
            ends,
            bandwidth,
            latency: None,
            jitter: None,
            loss: None,
            hops: None,
            class: None,
            priority: None,
        }
    }
}
