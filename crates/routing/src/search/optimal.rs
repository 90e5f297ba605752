//! The cheapest path that fits, exactly.
//!
//! The first stage finds the lightest path among the links that have room for the least that any path can need. Most
//! often that path is within the bounds and needs just that, and then nothing is cheaper. Otherwise the second stage
//! keeps, at each node, every label that no other dominates.

use std::hint::select_unpredictable;

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use super::labels::{self, Label, NONE};
use super::{Found, Search};
use crate::cost::Objective;
use crate::graph::Graph;
use crate::{Ask, Cost, Miss, Need, Room};

/// The best whole path so far, and its rank.
type Incumbent = Option<(u64, Vec<LinkId>)>;

impl Search {
    pub(crate) fn optimal(&mut self, graph: &Graph, ask: &Ask, room: &Room, objective: Objective) -> Found {
        let least = if ask.need.queues() {
            ask.need.bandwidth(&graph.least_totals(ask)).map_err(|_| None)?
        } else {
            ask.need.least()
        };
        if least > ask.need.least() {
            // The deadline sets the bandwidth, so each path needs its own and the first stage would settle nothing.
            return self.by_labels(graph, ask, room, objective, least, None);
        }
        let (lightest, weight) = self.lightest(graph, ask, room, objective, least).ok_or(None)?;
        let incumbent = match graph.fit(ask, room, &lightest, Bandwidth::ZERO) {
            Ok((needed, _)) if needed <= least => return Ok(lightest),
            Ok((needed, _)) => Some((objective.rank(graph, needed, weight), lightest)),
            Err(_) => None,
        };
        self.by_labels(graph, ask, room, objective, least, incumbent)
    }

    /// The path of least weight over the links that have `least` free, and that weight.
    fn lightest(
        &mut self,
        graph: &Graph,
        ask: &Ask,
        room: &Room,
        objective: Objective,
        least: Bandwidth,
    ) -> Option<(Vec<LinkId>, f64)> {
        let (ends, measure) = ([ask.source, ask.destination], objective.measure());
        let plain = |cost: Cost, link: LinkId| {
            let free = room.free[link.index()];
            select_unpredictable(
                free >= least,
                Objective::Cost(cost).weight(graph, link, free),
                f64::INFINITY,
            )
        };
        // The commonest cases are compiled apart, with no choice left in their inner loops.
        match (objective, room.adjust, room.allows) {
            (Objective::Cost(Cost::Linear), None, None) => {
                self.bidirectional
                    .lightest(graph, &mut self.counter, ends, measure, |link| plain(Cost::Linear, link))
            }
            (Objective::Cost(Cost::Metric), None, None) => {
                self.bidirectional
                    .lightest(graph, &mut self.counter, ends, measure, |link| plain(Cost::Metric, link))
            }
            _ => self.bidirectional.lightest(graph, &mut self.counter, ends, measure, |link| {
                let free = room.on(link);
                if free >= least { objective.weight(graph, link, free) } else { f64::INFINITY }
            }),
        }
    }

    fn by_labels(
        &mut self,
        graph: &Graph,
        ask: &Ask,
        room: &Room,
        objective: Objective,
        least: Bandwidth,
        mut best: Incumbent,
    ) -> Found {
        let (rest, estimate) = (graph.rest(ask), graph.estimate(objective.measure(), ask.destination));
        let beats = |rank: u64, best: &Incumbent| best.as_ref().is_none_or(|(best, _)| rank < *best);
        let mut work = 0;
        self.begin();
        self.keep(Label::start(ask.source), &ask.need, &mut work);
        self.push(0, 0.0, 0);
        while let Some((_, index)) = self.pop().filter(|&(rank, _)| beats(rank, &best)) {
            let label = self.labels[index as usize];
            if !self.counter.spend(std::mem::take(&mut work) as usize) {
                return Err(Some(Miss::SearchLimit));
            } else if self.counter.is_over_limit() {
                self.limit_hits += 1;
                self.unproven += u64::from(best.is_some());
                return best.map(|(_, links)| links).ok_or(Some(Miss::SearchLimit));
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
                if needed > next.narrowest || !beats(rank, &best) {
                    continue;
                }
                if arc.node == ask.destination {
                    best = Some((rank, labels::path(&self.labels, &next)));
                } else if let Some(kept) = self.keep(next, &ask.need, &mut work) {
                    self.push(rank, left, kept);
                }
            }
        }
        best.map(|(_, links)| links).ok_or(None)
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
