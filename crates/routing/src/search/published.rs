//! The modified Dijkstra search of Chpenst's thesis, section 5.5.4.
//!
//! It keeps one label a node, and rescales the cost of the path so far as the bandwidth grows (equations 5-4 and
//! 5-7). It is not exact: a cheap long prefix hides a dear short one, which may be the only one that can go on.

use super::labels::{self, Label};
use super::{Found, Search};
use crate::cost::Objective;
use crate::graph::Graph;
use crate::{Ask, Room};

impl Search {
    pub(crate) fn modified_dijkstra(
        &mut self,
        graph: &Graph,
        ask: &Ask,
        room: &Room,
        objective: Objective,
    ) -> Found {
        self.begin();
        self.labels.push(Label::start(ask.source));
        self.set_mark(ask.source, 0, f64::from_bits(0));
        self.push(0, 0.0, 0);
        while let Some((_, index)) = self.pop() {
            let label = self.labels[index as usize];
            if self.marks[label.node.index()].via != index {
                continue;
            }
            if label.node == ask.destination {
                return Ok(labels::path(&self.labels, &label));
            }
            self.labels[index as usize].is_live = false;
            if !self.counter.spend(graph.out.of(label.node).len()) {
                break;
            }
            for &arc in graph.out.of(label.node) {
                let (known, free) = (self.mark(arc.node), room.on(arc.link));
                let is_settled = known.is_some_and(|mark| !self.labels[mark.via as usize].is_live);
                if is_settled || free < ask.need.least() {
                    continue;
                }
                let weight = objective.weight(graph, arc.link, free);
                let next = label.extended(index, arc, graph.step(arc.link, ask.two_way), weight, free);
                let Ok(needed) = ask.need.bandwidth(&next.totals) else { continue };
                let rank = objective.rank(graph, needed, next.weight);
                // The mark's value holds the bits of the rank.
                if needed <= next.narrowest && known.is_none_or(|mark| rank < mark.value.to_bits()) {
                    let index = self.labels.len() as u32;
                    self.labels.push(next);
                    self.set_mark(arc.node, index, f64::from_bits(rank));
                    self.push(rank, 0.0, index);
                }
            }
        }
        Err(None)
    }
}
