//! Path searches over buffers that are reused from one request to the next.

mod astar;
mod bidirectional;
mod decide;
mod dominance;
mod flow;
mod gradient;
mod labels;
mod optimal;
mod pair;
mod published;
mod shortest;
mod through;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crm_topology::{LinkId, NodeId};

use crate::Miss;
use crate::budget::StepCounter;
use crate::graph::Graph;
use crate::load::{Estimators, LoadTracker, Sample};
use astar::AStar;
use bidirectional::Bidirectional;
pub(crate) use decide::Decision;
use labels::Labels;

/// The links of a path, or why there is none. The reason is `None` until someone asks for it to be worked out.
pub(crate) type Found = Result<Vec<LinkId>, Option<Miss>>;

/// What a search knows of one node.
#[derive(Debug, Clone, Copy, Default)]
struct Mark {
    /// The mark is blank unless this is the present round.
    round: u32,
    /// The link that reached the node, or its newest label.
    via: u32,
    value: f64,
}

pub(crate) struct Search {
    marks: Vec<Mark>,
    round: u32,
    /// Each entry has its rank in the high bits, and a node or label in the low 32.
    queue: BinaryHeap<Reverse<u128>>,
    labels: Labels,
    bidirectional: Bidirectional,
    astar: AStar,
    estimators: Estimators,
    pub(crate) load: LoadTracker,
    /// What the latest search has to tell the tracker.
    pub(crate) sample: Option<Sample>,
    pub(crate) counter: StepCounter,
    /// How many searches gave a path that they had not proven cheapest.
    pub(crate) unproven: u64,
    /// How many searches stopped at the work limit.
    pub(crate) limit_hits: u64,
}

impl Search {
    pub(crate) fn new(graph: &Graph, work_limit: u64) -> Self {
        let load = if graph.is_small() { LoadTracker::default() } else { LoadTracker::new(graph) };
        Self::with_load(graph.node_count(), work_limit, load)
    }

    pub(crate) fn with_load(nodes: usize, work_limit: u64, load: LoadTracker) -> Self {
        let (marks, queue) = (vec![Mark::default(); nodes], BinaryHeap::new());
        Self {
            marks,
            round: 0,
            queue,
            labels: Labels::default(),
            bidirectional: Bidirectional::new(nodes),
            counter: StepCounter::new(work_limit),
            astar: AStar::default(),
            estimators: Estimators::default(),
            load,
            sample: None,
            unproven: 0,
            limit_hits: 0,
        }
    }

    fn begin(&mut self) {
        if self.round == u32::MAX {
            self.marks.fill(Mark::default());
            self.round = 0;
        }
        self.round += 1;
        self.queue.clear();
        self.labels.clear();
    }

    #[inline]
    fn mark(&self, node: NodeId) -> Option<Mark> {
        Some(self.marks[node.index()]).filter(|mark| mark.round == self.round)
    }

    #[inline]
    fn set_mark(&mut self, node: NodeId, via: u32, value: f64) {
        self.marks[node.index()] = Mark { round: self.round, via, value };
    }

    /// Of equal ranks, the one with the least way left to go comes out first, and then the lowest item.
    #[inline]
    fn push(&mut self, rank: u64, left: f64, item: u32) {
        self.queue.push(Reverse(
            u128::from(rank) << 64 | u128::from((left as f32).to_bits()) << 32 | u128::from(item),
        ));
    }

    #[inline]
    fn pop(&mut self) -> Option<(u64, u32)> {
        self.queue.pop().map(|Reverse(entry)| ((entry >> 64) as u64, entry as u32))
    }
}
