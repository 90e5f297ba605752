//! Two paths that no single risk takes down together.
//!
//! The best path may block every backup. A flow of two units then most often shows a pair, or that there is none.
//! Failing that, some risk of the path is one that the backup cannot avoid, and any pair leaves that risk to at most
//! one of its paths. So the search tries both ways, and misses no pair.

use std::collections::VecDeque;

use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Name};

use super::dominance::Query;
use super::flow::{TwoPaths, two_paths};
use super::{Found, Search};
use crate::cost::Objective;
use crate::graph::Graph;
use crate::{Ask, Disjoint, Miss, Risk, Room, Stop};

/// The most searches for one pair.
const MAX_SEARCHES: usize = 2_000;

type Pair = [Vec<LinkId>; 2];

/// Which of the paths that fit is wanted.
#[derive(Clone, Copy)]
enum Wanted<'a> {
    Cheapest,
    Any,
    Through(&'a [Stop]),
}

struct PairSearch<'a> {
    search: &'a mut Search,
    query: Query<'a>,
    kind: Disjoint,
    /// What the working path must pass. With none, either path can be the working one.
    stops: &'a [Stop],
    searches: usize,
}

/// By link, whether one of the risks takes it down.
fn taken_down(graph: &Graph, risks: &[Risk]) -> Vec<bool> {
    let (topology, mut is_down) = (&graph.topology, vec![false; graph.limits.len()]);
    let mut take_down = |link: LinkId| {
        [link].into_iter().chain(topology.link(link).reverse).for_each(|link| is_down[link.index()] = true);
    };
    let mut groups: Vec<&Name> = Vec::new();
    for risk in risks {
        match risk {
            Risk::Link(link) => take_down(*link),
            Risk::Node(node) => {
                graph.out.of(*node).iter().chain(graph.into.of(*node)).for_each(|arc| take_down(arc.link))
            }
            Risk::Srlg(group) => groups.push(group),
        }
    }
    if !groups.is_empty() {
        groups.sort_unstable();
        let is_in_one = |own: &[Name]| own.iter().any(|group| groups.binary_search(&group).is_ok());
        topology
            .links()
            .filter(|(_, link)| is_in_one(&link.properties.srlgs))
            .for_each(|(link, _)| take_down(link));
    }
    is_down
}

impl Search {
    /// The best path that runs none of `risks`.
    pub(crate) fn avoiding(
        &mut self,
        graph: &Graph,
        ask: &Ask,
        room: &Room,
        objective: Objective,
        risks: &[Risk],
    ) -> Found {
        self.wanted_avoiding(&Query { graph, ask, room, objective }, Wanted::Cheapest, risks)
    }

    /// A working path that passes the stops, and a backup that need not. Each fits.
    pub(crate) fn pair(
        &mut self,
        graph: &Graph,
        ask: &Ask,
        room: &Room,
        objective: Objective,
        (kind, stops): (Disjoint, &[Stop]),
    ) -> Result<Pair, Option<Miss>> {
        PairSearch { search: self, query: Query { graph, ask, room, objective }, kind, stops, searches: 0 }
            .run()
    }

    fn wanted_avoiding(&mut self, query: &Query, wanted: Wanted, risks: &[Risk]) -> Found {
        let Query { graph, ask, room, objective } = *query;
        let is_down = if risks.is_empty() { Vec::new() } else { taken_down(graph, risks) };
        self.counter.spend(risks.len() + is_down.len() / 256);
        let allows = |link: LinkId| !is_down[link.index()] && room.is_allowed(link);
        let room = if risks.is_empty() { *room } else { Room { allows: Some(&allows), ..*room } };
        match wanted {
            Wanted::Cheapest => self.optimal(graph, ask, &room, objective),
            Wanted::Any => self.any(graph, ask, &room),
            Wanted::Through(stops) => self
                .through((graph, ask, &room), objective, stops)
                .map_err(|miss| Some(miss).filter(|miss| *miss == Miss::SearchLimit)),
        }
    }
}

impl PairSearch<'_> {
    fn run(&mut self) -> Result<Pair, Option<Miss>> {
        let working = self.working_avoiding(Wanted::Cheapest, &[])?.ok_or(None)?;
        if let Some(backup) = self.avoiding(Wanted::Cheapest, &self.risks(&working))? {
            return Ok([working, backup]);
        }
        let pair = match self.by_flow(&working)?.filter(|_| self.stops.is_empty()) {
            Some(pair) => pair,
            None => self.by_cases(working)?,
        };
        Ok(self.improved(pair))
    }

    /// A pair, or the miss that shows that there is none, or neither.
    ///
    /// Two paths that each keep a bound keep twice the bound together, so the flow is the least by that measure.
    fn by_flow(&mut self, working: &[LinkId]) -> Result<Option<Pair>, Option<Miss>> {
        let Query { graph, ask, room, objective } = self.query;
        let (delays, most_delay) = (graph.delays(ask.two_way), ask.need.most_delay());
        let (rate, most_hops) =
            (self.search.least_rate(graph, ask, room).ok_or(None)?, ask.need.bounds().hops);
        let weigh = |link: LinkId| match room.on(link) {
            free if free < rate => f64::INFINITY,
            _ if most_delay.is_some() => delays[link.index()],
            _ if most_hops.is_some() => 1.0,
            free => objective.weight(graph, link, free),
        };
        let most = most_delay.or(most_hops.map(f64::from)).unwrap_or(f64::INFINITY);
        let fits = |links: &Vec<LinkId>| graph.fit(ask, room, links, Bandwidth::ZERO).is_ok();
        let risk = match two_paths(graph, &mut self.search.counter, ask, self.kind != Disjoint::Node, &weigh)
            .ok_or(None)?
        {
            TwoPaths::Found(_, weight) if weight > 2.0 * most => self.unavoidable(working)?,
            TwoPaths::Found(pair, _) => {
                let is_good =
                    pair.iter().all(fits) && self.kind.separates(&graph.topology, &pair[0], &pair[1]);
                return Ok(is_good.then_some(pair));
            }
            TwoPaths::Bridge(link) => Some(Risk::of_link(&graph.topology, link)),
            TwoPaths::CutNode(node) => Some(Risk::Node(node)),
        };
        Err(Some(Miss::NoDisjointPair(risk)))
    }

    /// The risk of `working` that blocks its backup, if every path runs it.
    fn unavoidable(&mut self, working: &[LinkId]) -> Result<Option<Risk>, Option<Miss>> {
        let Some(trap) = self.trap(&[], &self.risks(working))? else { return Ok(None) };
        Ok(self.avoiding(Wanted::Any, std::slice::from_ref(&trap))?.is_none().then_some(trap))
    }

    /// Searches every way to share the risks out. `first` is a path that has no backup.
    fn by_cases(&mut self, first: Vec<LinkId>) -> Result<Pair, Option<Miss>> {
        // Each case lists what the working path avoids and what the backup does, with a working path that has none.
        let mut cases = VecDeque::from([(Vec::new(), Vec::new(), first)]);
        while let Some((working_avoids, backup_avoids, working)) = cases.pop_front() {
            if self.searches > MAX_SEARCHES || self.search.counter.is_over_limit() {
                self.search.limit_hits += 1;
                return Err(Some(Miss::SearchLimit));
            }
            let Some(trap) = self.trap(&backup_avoids, &self.risks(&working))? else { continue };
            let trap = [trap];
            if self.avoiding(Wanted::Any, &trap)?.is_none() {
                return Err(Some(Miss::NoDisjointPair(trap.into_iter().next())));
            }
            let also_trap = [&working_avoids[..], &trap].concat();
            if let Some(other) = self.working_avoiding(Wanted::Any, &also_trap)? {
                if let Some(backup) = self.avoiding(Wanted::Any, &self.risks(&other))? {
                    return Ok([other, backup]);
                }
                cases.push_back((also_trap, backup_avoids.clone(), other));
            }
            // While neither path has anything to avoid or to pass, the other case is this one with the paths swapped.
            if !working_avoids.is_empty() || !self.stops.is_empty() {
                cases.push_back((working_avoids, [&backup_avoids[..], &trap].concat(), working));
            }
        }
        Err(Some(Miss::NoDisjointPair(None)))
    }

    /// The first of `risks` that a backup cannot avoid along with those before it; none if there is no backup at all.
    ///
    /// No backup avoids them all. One that is avoided already is never the first, so each case has more to avoid than
    /// its parent.
    fn trap(&mut self, avoided: &[Risk], risks: &[Risk]) -> Result<Option<Risk>, Option<Miss>> {
        let topology = &self.query.graph.topology;
        // A backup can avoid fewer than `possible` risks, and cannot avoid `impossible` of them.
        let (mut possible, mut impossible, mut count) = (0, risks.len(), 0);
        while possible < impossible {
            match self.avoiding(Wanted::Any, &[avoided, &risks[..count]].concat())? {
                Some(backup) => {
                    let is_avoided =
                        |risk: &&Risk| !backup.iter().any(|&link| risk.takes_down(topology, link));
                    possible = count + 1 + risks[count..].iter().take_while(is_avoided).count();
                }
                None => impossible = count,
            }
            count = possible.midpoint(impossible);
        }
        Ok(impossible.checked_sub(1).map(|last| risks[last].clone()))
    }

    /// The pair with each path made as cheap as the other allows. Both are booked, so unless there are stops the one
    /// with less delay comes first, and carries the traffic.
    fn improved(&mut self, mut pair: Pair) -> Pair {
        let may_swap = self.stops.is_empty();
        if may_swap {
            pair.sort_by_key(|links| self.query.rank(links));
        }
        if let Ok(Some(cheaper)) = self.working_avoiding(Wanted::Cheapest, &self.risks(&pair[1])) {
            pair[0] = cheaper;
        }
        if let Ok(Some(cheaper)) = self.avoiding(Wanted::Cheapest, &self.risks(&pair[0])) {
            pair[1] = cheaper;
        }
        if may_swap {
            pair.sort_by_key(|links| self.query.graph.totals(links, self.query.ask.two_way).delay);
        }
        pair
    }

    fn working_avoiding(
        &mut self,
        wanted: Wanted,
        risks: &[Risk],
    ) -> Result<Option<Vec<LinkId>>, Option<Miss>> {
        let stops = self.stops;
        self.avoiding(if stops.is_empty() { wanted } else { Wanted::Through(stops) }, risks)
    }

    fn risks(&self, path: &[LinkId]) -> Vec<Risk> {
        self.kind.risks(&self.query.graph.topology, path)
    }

    fn avoiding(&mut self, wanted: Wanted, risks: &[Risk]) -> Result<Option<Vec<LinkId>>, Option<Miss>> {
        self.searches += 1;
        match self.search.wanted_avoiding(&self.query, wanted, risks) {
            _ if self.search.counter.is_interrupted() => Err(Some(Miss::SearchLimit)),
            Ok(links) => Ok(Some(links)),
            Err(None) => Ok(None),
            Err(limit) => Err(limit),
        }
    }
}
