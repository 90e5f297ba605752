//! The label search, which is exact: it keeps, at each node, every label that no other dominates.

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use super::Search;
use super::labels::{self, Label, NONE};
use crate::cost::Objective;
use crate::graph::Graph;
use crate::{Ask, Need, Room};

/// The best whole path so far, and its rank.
pub(super) type Incumbent = Option<(u64, Vec<LinkId>)>;

/// What the search is to find.
#[derive(Clone, Copy)]
pub(super) struct Query<'a> {
    pub(super) graph: &'a Graph,
    pub(super) ask: &'a Ask,
    pub(super) room: &'a Room<'a>,
    pub(super) objective: Objective<'a>,
}

impl Query<'_> {
    /// The rank of a path, which is the last of all if it breaks a bound.
    pub(super) fn rank(&self, links: &[LinkId]) -> u64 {
        let Self { graph, ask, room, objective } = *self;
        let weight = links.iter().map(|&link| objective.weight(graph, link, room.on(link))).sum();
        let needed = ask.need.bandwidth(&graph.totals(links, ask.two_way));
        needed.map_or(u64::MAX, |needed| objective.rank(graph, needed, weight))
    }
}

impl Search {
    /// Improves on `best`, over the links that have `least`. Says whether it came to its end, so that no path is better.
    pub(super) fn by_labels(
        &mut self,
        query: &Query,
        least: Bandwidth,
        best: &mut Incumbent,
        most_steps: u64,
    ) -> bool {
        let (Query { graph, ask, room, objective }, last_step) =
            (*query, self.counter.steps().saturating_add(most_steps));
        let (rest, estimate) = (graph.rest(ask), graph.estimate(objective.measure(), ask.destination));
        let beats = |rank: u64, best: &Incumbent| best.as_ref().is_none_or(|(best, _)| rank < *best);
        let mut work = 0;
        self.begin();
        self.keep(Label::start(ask.source), &ask.need, &mut work);
        self.push(0, 0.0, 0);
        while let Some((_, index)) = self.pop().filter(|&(rank, _)| beats(rank, best)) {
            let label = self.labels[index as usize];
            let may_go_on = self.counter.spend(std::mem::take(&mut work) as usize);
            if !may_go_on || self.counter.is_over_limit() || self.counter.steps() > last_step {
                return false;
            }
            for &arc in graph.out.of(label.node).iter().filter(|_| label.is_live) {
                work += 1;
                let (free, left) = (room.on(arc.link), estimate.at(arc.node));
                let turns_back =
                    self.labels.get(label.parent as usize).is_some_and(|last| last.node == arc.node);
                if free < least || left.is_infinite() || turns_back {
                    continue;
                }
                let weight = objective.weight(graph, arc.link, free);
                let next = label.extended(index, arc, graph.step(arc.link, ask.two_way), weight, free);
                let Ok(needed) = ask.need.bandwidth(&(next.totals + rest.at(arc.node))) else { continue };
                let rank = objective.rank(graph, needed, next.weight + left);
                if needed > next.narrowest || !beats(rank, best) {
                    continue;
                }
                if arc.node == ask.destination {
                    *best = Some((rank, labels::path(&self.labels, &next)));
                } else if let Some(kept) = self.keep(next, &ask.need, &mut work) {
                    self.push(rank, left, kept);
                }
            }
        }
        true
    }

    /// Stores the label unless one at its node dominates it, and drops those that it dominates.
    ///
    /// A path that comes back to a node is dominated by its own start, so no kept path has a loop.
    #[inline]
    fn keep(&mut self, mut label: Label, need: &Need, work: &mut u64) -> Option<u32> {
        let is_constant = need.is_constant();
        let dominates = |a: &Label, b: &Label| {
            a.weight <= b.weight
                && (is_constant || a.narrowest >= b.narrowest)
                && need.no_worse(&a.totals, &b.totals)
        };
        label.sibling = self.mark(label.node).map_or(NONE, |mark| mark.via);
        let (mut before, mut at) = (NONE, label.sibling);
        while let Some(other) = self.labels.get_mut(at as usize) {
            *work += 1;
            // Stored labels do not dominate each other, so none was dropped before this return.
            if dominates(other, &label) {
                return None;
            }
            let after = other.sibling;
            if dominates(&label, other) {
                other.is_live = false;
                *self
                    .labels
                    .get_mut(before as usize)
                    .map_or(&mut label.sibling, |before| &mut before.sibling) = after;
            } else {
                before = at;
            }
            at = after;
        }
        let index = self.labels.len() as u32;
        self.labels.push(label);
        self.set_mark(label.node, index, 0.0);
        Some(index)
    }
}
