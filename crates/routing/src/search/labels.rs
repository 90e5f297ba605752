//! Paths from the source, each stored as its last link and the label before it.

use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, NodeId};

use crate::Totals;
use crate::adjacency::Arc;

/// In place of the index of a label.
pub(super) const NONE: u32 = u32::MAX;

#[derive(Debug, Clone, Copy)]
pub(super) struct Label {
    pub(super) totals: Totals,
    pub(super) weight: f64,
    /// The least that any link of the path has free.
    pub(super) narrowest: Bandwidth,
    pub(super) node: NodeId,
    link: LinkId,
    pub(super) parent: u32,
    /// The next label at the same node.
    pub(super) sibling: u32,
    /// Whether it is still worth extending.
    pub(super) is_live: bool,
}

impl Label {
    pub(super) fn start(node: NodeId) -> Self {
        let (totals, narrowest) = (Totals::EMPTY, Bandwidth::MAX);
        Self {
            totals,
            weight: 0.0,
            narrowest,
            node,
            link: LinkId(0),
            parent: NONE,
            sibling: NONE,
            is_live: true,
        }
    }

    /// This label, whose index is `parent`, taken one link further.
    #[inline]
    pub(super) fn extended(&self, parent: u32, arc: Arc, step: Totals, weight: f64, free: Bandwidth) -> Self {
        Self {
            totals: self.totals + step,
            weight: self.weight + weight,
            narrowest: self.narrowest.min(free),
            link: arc.link,
            parent,
            ..Self::start(arc.node)
        }
    }
}

pub(super) type Labels = Vec<Label>;

pub(super) fn path(labels: &Labels, last: &Label) -> Vec<LinkId> {
    let chain = std::iter::successors(Some(last), |label| labels.get(label.parent as usize));
    let mut links = Vec::with_capacity(last.totals.hops as usize);
    links.extend(chain.take(last.totals.hops as usize).map(|label| label.link));
    links.reverse();
    links
}
