//! The cheapest path that fits.
//!
//! The first stage finds the lightest path among the links that have room for the least that any path can need. Most
//! often that path is within the bounds and needs just that, and then nothing is cheaper. Otherwise the label search
//! finds the cheapest. If that does not end soon, the request is decided first, so that the labels only improve on a
//! path in hand and their limit refuses nothing.
//!
//! On a large network, labels cost too much where the bandwidth depends on the path. The gradient search takes their
//! place under the linear cost, and under any other they get a small budget.

use std::hint::select_unpredictable;

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use super::dominance::{Incumbent, Query};
use super::{Decision, Found, Search};
use crate::cost::Objective;
use crate::graph::Graph;
use crate::load::{Sample, Weights};
use crate::{Ask, Cost, Miss, Room};

/// In steps for each link: what the label search may take before the request is decided, and on a large network after.
const FIRST_TRY_STEPS: u64 = 4;
const POLISH_STEPS: u64 = 16;

impl Search {
    pub(crate) fn optimal(&mut self, graph: &Graph, ask: &Ask, room: &Room, objective: Objective) -> Found {
        let is_approximate = ask.need.queues() && !graph.is_small();
        if is_approximate && matches!(objective, Objective::Cost(Cost::Linear)) {
            return self.by_gradient(graph, ask, room);
        }
        let least = if is_approximate {
            let rate = self.least_rate(graph, ask, room).ok_or(None)?;
            self.sample = Some(Sample::new(&ask.need, rate, Weights::SCARCITY, 0));
            rate
        } else if ask.need.queues() {
            ask.need.bandwidth(&graph.least_totals(ask)).map_err(|_| None)?
        } else {
            ask.need.least()
        };
        let mut best = None;
        // If the deadline sets the bandwidth, each path needs its own and the first stage would prove nothing.
        if least <= ask.need.least() || !objective.grows_with_bandwidth() {
            let (lightest, weight) = self.lightest(graph, ask, room, objective, least).ok_or(None)?;
            match graph.fit(ask, room, &lightest, Bandwidth::ZERO) {
                Ok((needed, _)) if needed <= least || !objective.grows_with_bandwidth() => {
                    return Ok(lightest);
                }
                Ok((needed, _)) => best = Some((objective.rank(graph, needed, weight), lightest)),
                Err(_) => {}
            }
        }
        let (links, query) = (graph.limits.len() as u64, Query { graph, ask, room, objective });
        if best.is_none()
            && !is_approximate
            && self.by_labels(&query, least, &mut best, FIRST_TRY_STEPS * links)
        {
            return best.map(|(_, links)| links).ok_or(None);
        }
        if best.is_none() {
            match self.decide(graph, ask, room) {
                Decision::Fits(links) => best = Some((query.rank(&links), links)),
                Decision::Refused => return Err(None),
                Decision::Open(least) => return self.finish_by_labels(&query, least, None, u64::MAX),
            }
        }
        self.finish_by_labels(
            &query,
            least,
            best,
            if is_approximate { POLISH_STEPS * links } else { u64::MAX },
        )
    }

    /// Some path that fits, at the least effort.
    pub(crate) fn any(&mut self, graph: &Graph, ask: &Ask, room: &Room) -> Found {
        match self.decide(graph, ask, room) {
            Decision::Fits(links) => Ok(links),
            Decision::Refused => Err(None),
            Decision::Open(least) => {
                let query = Query { graph, ask, room, objective: Objective::HOPS };
                self.finish_by_labels(&query, least, None, u64::MAX)
            }
        }
    }

    fn by_gradient(&mut self, graph: &Graph, ask: &Ask, room: &Room) -> Found {
        let (objective, floor) = (Objective::Cost(Cost::Linear), ask.need.least());
        let mut known = None;
        // With no tables that follow the load, a search from both ends is quicker than a round from one.
        if self.load.tables().is_none() && ask.need.bandwidth(&graph.least_totals(ask)) == Ok(floor) {
            let (lightest, _) = self.lightest(graph, ask, room, objective, floor).ok_or(None)?;
            match graph.fit(ask, room, &lightest, Bandwidth::ZERO) {
                Ok((needed, _)) if needed == floor => return Ok(lightest),
                fit => known = fit.is_ok().then_some(lightest),
            }
        }
        let links = match self.descend(graph, ask, room, known) {
            Some(links) => links,
            None => match self.decide(graph, ask, room) {
                Decision::Fits(links) => self.descend(graph, ask, room, Some(links)).ok_or(None)?,
                Decision::Refused => return Err(None),
                Decision::Open(least) => {
                    let query = Query { graph, ask, room, objective };
                    return self.finish_by_labels(&query, least, None, u64::MAX);
                }
            },
        };
        self.unproven += 1;
        Ok(links)
    }

    /// The best path that the label search knows when it ends, or has taken `most_steps`, or is over the limit.
    fn finish_by_labels(
        &mut self,
        query: &Query,
        least: Bandwidth,
        mut best: Incumbent,
        most_steps: u64,
    ) -> Found {
        let is_proven = self.by_labels(query, least, &mut best, most_steps);
        if !is_proven && !self.counter.is_interrupted() {
            self.limit_hits += u64::from(self.counter.is_over_limit());
            self.unproven += u64::from(best.is_some());
        }
        best.map(|(_, links)| links).ok_or((!is_proven).then_some(Miss::SearchLimit))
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
}
