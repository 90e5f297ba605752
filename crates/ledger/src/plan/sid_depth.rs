//! Routes for a request whose cheapest path needs more labels than its head-end can push, even with node SIDs.

use crm_routing::{Disjoint, Miss, Room, Route};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, NodeId};

use super::{Placement, Planner, ResolvedRequest, metric};
use crate::Network;
use crate::denial::TOO_MANY_LABELS;

/// How often a search is repeated for the greater bandwidth that calls turned out to need on the path that it found.
const MAX_BANDWIDTH_STEPS: usize = 4;

impl Planner<'_> {
    /// `protection` is the kind of backup that must be found with the working route.
    pub(super) fn place_within_sid_depth(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        protection: Option<Disjoint>,
    ) -> Result<Placement, Miss> {
        let (books, short) = (self.books, wanted.with_one_label_a_hop(self.router));
        wanted.with_room(books, |room| {
            let by_hops = match protection {
                Some(kind) => {
                    self.pair(&short, room, kind).map(|[one, other]| Placement::new(one, Some(other)))
                }
                None => self.router.best(&short.ask, room).map(|route| Placement::new(route, None)),
            };
            if let Some(placement) =
                by_hops.ok().filter(|found| found.routes().all(|route| wanted.suits(books, route)))
            {
                return Ok(placement);
            }
            let working = self.route_of_few_segments(wanted, room, &|_| 0.0)?;
            let backup = protection.map(|kind| self.backup_of_few_segments(wanted, room, kind, &working));
            Ok(Placement::new(working, backup.transpose()?))
        })
    }

    /// The cheapest backup for a working route, or any other that the head-end can set up if it cannot set that one up.
    pub(super) fn backup_within_sid_depth(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        room: &Room<'_>,
        kind: Disjoint,
        working: &Route,
    ) -> Result<Route, Miss> {
        if wanted.shared_protection().is_some() {
            return self.shared_backup(wanted, room, kind, working);
        }
        let cheapest = self.router.backup(&wanted.ask, room, kind, &working.links)?;
        if wanted.is_within_sid_depth(self.books, &cheapest) {
            return Ok(cheapest);
        }
        self.backup_of_few_segments(wanted, room, kind, working)
    }

    pub(super) fn backup_of_few_segments(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        room: &Room<'_>,
        kind: Disjoint,
        working: &Route,
    ) -> Result<Route, Miss> {
        let topology = self.books.network().topology();
        let allows = |link| room.is_allowed(link) && kind.separates(topology, &working.links, &[link]);
        self.route_of_few_segments(wanted, &Room { allows: Some(&allows), ..*room }, &|_| 0.0)
    }

    /// A route that fits, among those whose segment list does: that of least metric plus `penalty`, or else the fastest.
    pub(super) fn route_of_few_segments(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        room: &Room<'_>,
        penalty: &dyn Fn(LinkId) -> f64,
    ) -> Result<Route, Miss> {
        let topology = self.books.network().topology();
        let by_metric = |link| metric(topology, link) + penalty(link);
        let by_delay = |link| 1.0 + topology.link(link).properties.delay.nanos() as f64;
        let orders: [&dyn Fn(LinkId) -> f64; 2] = [&by_metric, &by_delay];
        for weight in orders.into_iter().take(1 + usize::from(wanted.sla.bounds.latency.is_some())) {
            let mut bandwidth = wanted.least_bandwidth().unwrap_or(Bandwidth::MAX);
            for _ in 0..MAX_BANDWIDTH_STEPS {
                let weight = |link| (room.on(link) >= bandwidth).then(|| weight(link));
                let Some(links) = self.lightest_in_segments(wanted, &weight)? else { break };
                match self.router.along(&wanted.ask, room, links) {
                    Ok(route) if wanted.suits(self.books, &route) => return Ok(route),
                    Err(Miss::Bandwidth { needed, .. }) => bandwidth = needed,
                    _ => break,
                }
            }
        }
        Err(TOO_MANY_LABELS)
    }

    /// Bellman and Ford's search over segments, with a round for each label. A link with no weight cannot be used.
    fn lightest_in_segments(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        weight: &dyn Fn(LinkId) -> Option<f64>,
    ) -> Result<Option<Vec<LinkId>>, Miss> {
        let network = self.books.network();
        let (node_count, destination) = (network.topology().node_count(), wanted.ask.destination);
        let weights: Vec<_> = network.topology().links().map(|(link, _)| weight(link)).collect();
        let mut search = SegmentSearch { network, weights, best: vec![None; node_count], destination };
        let mut improved = vec![wanted.ask.source];
        search.best[wanted.ask.source.index()] = Some((0.0, Vec::new()));
        let (mut is_expanded, mut is_spent) = (vec![false; node_count], false);
        for _ in 0..wanted.depth.unwrap_or(u8::MAX) {
            let starts: Vec<_> = improved
                .drain(..)
                .filter_map(|node| Some((node, search.best[node.index()].clone()?)))
                .collect();
            for (node, start) in starts {
                // The node's shortest paths are counted even if they are known, so that a plan's work is repeatable.
                let is_new = !std::mem::replace(&mut is_expanded[node.index()], true);
                is_spent =
                    !self.router.spend((node_count + usize::from(is_new) * search.weights.len()) as u64);
                if is_spent {
                    break;
                }
                search.extend(node, &start, &mut improved);
            }
            improved.sort_unstable();
            improved.dedup();
        }
        match search.best[destination.index()].take() {
            None if is_spent => Err(Miss::SearchLimit),
            _ if self.router.is_interrupted() => Err(Miss::SearchLimit),
            found => Ok(found.map(|(_, links)| links)),
        }
    }
}

/// A path from the source, and its weight.
type WeighedPath = (f64, Vec<LinkId>);

struct SegmentSearch<'a> {
    network: &'a Network,
    weights: Vec<Option<f64>>,
    /// The lightest path that has been found to each node.
    best: Vec<Option<WeighedPath>>,
    destination: NodeId,
}

impl SegmentSearch<'_> {
    /// Tries every segment that begins at `node`, after the path `start`. Adds the nodes that gain to `improved`.
    fn extend(&mut self, node: NodeId, (weight, before): &WeighedPath, improved: &mut Vec<NodeId>) {
        let (network, topology) = (self.network, self.network.topology());
        for &link in network.igp_paths().leaving(node) {
            if let Some((segment, own)) = network.adjacency_segment(link).zip(self.weights[link.index()])
                && self.is_better(segment.end, weight + own)
            {
                improved.extend(self.record(weight + own, before, &[link]));
            }
        }
        let (paths, mut totals) = (network.igp_paths().from(node), vec![None; self.best.len()]);
        totals[node.index()] = Some(*weight);
        for (end, link) in paths.branches() {
            let parts = totals[topology.link(link).from.index()].zip(self.weights[link.index()]);
            totals[end.index()] = parts.map(|(so_far, own): (f64, f64)| so_far + own);
            if let Some(total) = totals[end.index()].filter(|&total| self.is_better(end, total)) {
                let stretch = paths.path_to(topology, end);
                if network.node_segment(&stretch, before.is_empty()).is_some() {
                    improved.extend(self.record(total, before, &stretch));
                }
            }
        }
    }

    fn is_better(&self, node: NodeId, weight: f64) -> bool {
        [node, self.destination]
            .iter()
            .all(|node| self.best[node.index()].as_ref().is_none_or(|best| weight < best.0))
    }

    /// Gives the node that the path leads to, unless it would pass a node twice.
    fn record(&mut self, weight: f64, before: &[LinkId], stretch: &[LinkId]) -> Option<NodeId> {
        let topology = self.network.topology();
        let is_passed = |node| before.iter().any(|&link| topology.link(link).from == node);
        if stretch.iter().any(|&link| is_passed(topology.link(link).to)) {
            return None;
        }
        let end = topology.link(*stretch.last()?).to;
        self.best[end.index()] = Some((weight, [before, stretch].concat()));
        Some(end)
    }
}
