//! The lightest path that passes given stops in order, and no node twice.
//!
//! That is NP-hard. Each leg between two stops is found by itself. If two legs share a node, one of them must do without
//! it, so the search tries both, always going on with the lightest case. If a whole path breaks a bound, each of its
//! links is banned in turn.

use std::collections::BTreeMap;

use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, NodeId};

use super::Search;
use super::dominance::Query;
use crate::cost::Objective;
use crate::graph::Graph;
use crate::{Ask, Bound, Miss, Room, Stop};

/// The most searches for legs, and the most ways to choose the directions of the links that are stops.
const MAX_SEARCHES: usize = 4_000;
const MAX_ITINERARIES: usize = 256;

/// The part of a path between two fixed nodes.
#[derive(Clone, Copy)]
struct Leg {
    from: NodeId,
    to: NodeId,
    is_one_hop: bool,
    /// The link that it is, if that is given.
    link: Option<LinkId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Ban {
    Node(NodeId),
    Link(LinkId),
}

/// The lightest legs that keep some bans. They may cross each other.
#[derive(Clone)]
struct Case<'a> {
    legs: &'a [Leg],
    /// Each with the leg that it applies to.
    bans: Vec<(usize, Ban)>,
    paths: Vec<Vec<LinkId>>,
}

struct LegSearch<'a> {
    search: &'a mut Search,
    query: Query<'a>,
    /// By weight, and then by age.
    cases: BTreeMap<(u64, usize), Case<'a>>,
    searches: usize,
}

impl Search {
    /// A path through the stops that fits. It is the lightest, unless that one breaks a bound.
    pub(crate) fn through(
        &mut self,
        (graph, ask, room): (&Graph, &Ask, &Room),
        objective: Objective,
        stops: &[Stop],
    ) -> Result<Vec<LinkId>, Miss> {
        let itineraries = itineraries(graph, ask, stops)?;
        match self.fitting(Query { graph, ask, room, objective }, &itineraries) {
            Err(miss) if miss != Miss::SearchLimit => {}
            found => return found,
        }
        // The same search with no lack of room tells whether room is what is lacking.
        let is_open = |link: LinkId| graph.is_open[link.index()] && room.is_allowed(link);
        let boundless = Room { adjust: Some(&|_, _| Bandwidth::MAX), allows: Some(&is_open), ..*room };
        let links =
            self.fitting(Query { graph, ask, room: &boundless, objective: Objective::HOPS }, &itineraries)?;
        graph.fit(ask, room, &links, Bandwidth::ZERO).map(|_| links)
    }

    fn fitting(&mut self, query: Query, itineraries: &[Vec<Leg>]) -> Result<Vec<LinkId>, Miss> {
        let Query { graph, ask, room, .. } = query;
        let fit = |links: Vec<LinkId>| graph.fit(ask, room, &links, Bandwidth::ZERO).map(|_| links);
        let miss = match fit(LegSearch::new(self, query).run(itineraries, &|_| true)?) {
            Ok(links) => return Ok(links),
            Err(miss) => miss,
        };
        // The path that is best for the broken bound most often fits, or shows that none can.
        if let Miss::Exceeds { bound, .. } = miss {
            let weight = |link, _| 1.0 + 1_024.0 * added_to(bound, graph, ask, link);
            let query = Query { graph, ask, room, objective: Objective::Weights(&weight) };
            match fit(LegSearch::new(self, query).run(itineraries, &|_| true)?) {
                Err(Miss::Exceeds { bound: broken, .. }) if broken != bound => {}
                Err(Miss::Bandwidth { .. }) => {}
                decided => return decided,
            }
        }
        let found = LegSearch::new(self, query).run(itineraries, &|links| fit(links.to_vec()).is_ok());
        found.map_err(|other| if other == Miss::NoRoute { miss } else { other })
    }
}

fn added_to(bound: Bound, graph: &Graph, ask: &Ask, link: LinkId) -> f64 {
    let step = graph.step(link, ask.two_way);
    match bound {
        Bound::Latency => step.delay.nanos() as f64,
        Bound::Jitter => step.jitter.nanos() as f64,
        Bound::Loss => step.attenuation as f64,
        Bound::Hops => 1.0,
    }
}

/// The legs from the source to the destination, for each choice of the links' directions that passes no node twice.
fn itineraries(graph: &Graph, ask: &Ask, stops: &[Stop]) -> Result<Vec<Vec<Leg>>, Miss> {
    let extended = |mut legs: Vec<Leg>, to: NodeId, is_one_hop: bool, link: Option<LinkId>| {
        let from = legs.last().map_or(ask.source, |leg| leg.to);
        let is_passed = legs.iter().any(|leg| leg.from == to);
        legs.extend((from != to).then_some(Leg { from, to, is_one_hop, link }));
        (!is_passed).then_some(legs)
    };
    let mut all = vec![Vec::new()];
    for &stop in stops.iter().chain(&[Stop::Node { node: ask.destination, is_strict: false }]) {
        all = match stop {
            Stop::Node { node, is_strict } => {
                all.into_iter().filter_map(|legs| extended(legs, node, is_strict, None)).collect()
            }
            Stop::Link { link, is_strict } => {
                let over = |legs: &Vec<Leg>, link| {
                    let is_next = legs.last().map_or(ask.source, |leg| leg.to) == graph.tail(link);
                    let legs = extended(legs.clone(), graph.tail(link), false, None)
                        .filter(|_| is_next || !is_strict);
                    extended(legs?, graph.head(link), true, Some(link))
                };
                let directions = [link].into_iter().chain(graph.topology.link(link).reverse);
                directions.flat_map(|link| all.iter().filter_map(move |legs| over(legs, link))).collect()
            }
        };
        if all.len() > MAX_ITINERARIES {
            return Err(Miss::SearchLimit);
        }
    }
    Ok(all)
}

impl<'a> LegSearch<'a> {
    fn new(search: &'a mut Search, query: Query<'a>) -> Self {
        Self { search, query, cases: BTreeMap::new(), searches: 0 }
    }

    /// The lightest path with no loop that `accepts` takes.
    fn run(
        mut self,
        itineraries: &'a [Vec<Leg>],
        accepts: &dyn Fn(&[LinkId]) -> bool,
    ) -> Result<Vec<LinkId>, Miss> {
        for legs in itineraries {
            self.add(Case { legs, bans: Vec::new(), paths: vec![Vec::new(); legs.len()] })?;
        }
        while let Some((_, case)) = self.cases.pop_first() {
            let bans = match self.crossing(&case) {
                Some(bans) => bans.to_vec(),
                None if accepts(&case.paths.concat()) => return Ok(case.paths.concat()),
                None => {
                    let of_leg = |leg: usize| case.paths[leg].iter().map(move |&link| (leg, Ban::Link(link)));
                    (0..case.legs.len()).flat_map(of_leg).collect()
                }
            };
            for (leg, ban) in bans {
                let mut next = case.clone();
                next.bans.push((leg, ban));
                next.paths[leg].clear();
                self.add(next)?;
            }
        }
        Err(Miss::NoRoute)
    }

    /// Finds the legs that the case lacks, and queues it if each has a path.
    fn add(&mut self, mut case: Case<'a>) -> Result<(), Miss> {
        for leg in 0..case.legs.len() {
            if case.paths[leg].is_empty() {
                let Some(path) = self.lightest(&case, leg)? else { return Ok(()) };
                case.paths[leg] = path;
            }
        }
        let Query { graph, room, objective, .. } = self.query;
        let weights = case.paths.iter().flatten().map(|&link| objective.weight(graph, link, room.on(link)));
        self.cases.insert((weights.sum::<f64>().to_bits(), self.searches), case);
        Ok(())
    }

    fn lightest(&mut self, case: &Case, place: usize) -> Result<Option<Vec<LinkId>>, Miss> {
        self.searches += 1;
        if self.searches > MAX_SEARCHES || self.search.counter.is_over_limit() {
            self.search.limit_hits += 1;
            return Err(Miss::SearchLimit);
        }
        let (Query { graph, ask, room, objective }, leg) = (self.query, case.legs[place]);
        let allows = |link| {
            let head = graph.head(link);
            let is_free =
                || !leg.is_one_hop && case.legs.iter().all(|other| other.from != head && other.to != head);
            let is_banned = |ban| case.bans.contains(&(place, ban));
            leg.link.is_none_or(|only| only == link)
                && (head == leg.to || is_free())
                && !(is_banned(Ban::Node(head)) || is_banned(Ban::Link(link)))
                && room.is_allowed(link)
        };
        let ask = Ask { source: leg.from, destination: leg.to, ..ask.clone() };
        match self.search.optimal(graph, &ask, &Room { allows: Some(&allows), ..*room }, objective) {
            _ if self.search.counter.is_interrupted() => Err(Miss::SearchLimit),
            Ok(links) => Ok(Some(links)),
            Err(miss) => miss.map_or(Ok(None), Err),
        }
    }

    /// For a node that two legs share, the ban of it on each.
    fn crossing(&self, case: &Case) -> Option<[(usize, Ban); 2]> {
        let mut passed_by = BTreeMap::new();
        case.paths.iter().enumerate().find_map(|(leg, path)| {
            path.iter().map(|&link| self.query.graph.head(link)).find_map(|node| {
                passed_by
                    .insert(node, leg)
                    .map(|earlier| [(earlier, Ban::Node(node)), (leg, Ban::Node(node))])
            })
        })
    }
}
