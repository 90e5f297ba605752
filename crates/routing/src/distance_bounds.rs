//! Lower bounds on the distance between two nodes, which steer a search.
//!
//! Each link's length is rounded down to a whole number of units, and distances are exact in those. So a bound never
//! falls by more than the length of a link from one of its ends to the other, which a search from both ends relies on.

use std::borrow::Cow;
use std::sync::{Mutex, OnceLock, PoisonError};

use crm_topology::{LinkId, NodeId, Topology};

use crate::adjacency::{Adjacency, Arc};
use crate::heap::Heap;

/// Tables take the square of the node count: 32 MiB for each measure at this size, or twice that if directions differ.
const MAX_TABLE_NODES: usize = 4_096;
const LANDMARKS: usize = 16;
/// Landmarks are given up if this many of them bound less than this share of the true distances.
const TRIAL_LANDMARKS: usize = 4;
const LEAST_SHARE: f64 = 0.6;
/// The nodes that are nearby, as a multiple of the root of the node count.
const NEARBY: usize = 4;

/// A distance in the units of its [`DistanceBounds`].
pub(crate) type Units = u16;
/// A typical distance is at least half of this, however far the farthest node is.
const TYPICAL: f64 = 256.0;
/// Stands for any greater distance too.
const FAR: Units = Units::MAX - 1;
const UNREACHABLE: Units = Units::MAX;

type Table = OnceLock<Box<[Units]>>;

/// One node's distances to each landmark, and the complements of those from each, in one cache line.
#[derive(Debug, Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct LandmarkDistances([Units; 2 * LANDMARKS]);

impl LandmarkDistances {
    /// By the triangle inequality, the way to `goal` is no shorter than this.
    #[inline]
    pub(crate) fn until(&self, goal: &Self) -> Units {
        self.0.iter().zip(&goal.0).map(|(here, there)| here.saturating_sub(*there)).fold(0, Units::max)
    }
}

/// The bounds for one measure.
pub(crate) struct DistanceBounds {
    /// A power of two, so that multiples of it are exact.
    pub(crate) unit: f64,
    /// No link is shorter.
    pub(crate) shortest_link: f64,
    pub(crate) kind: Kind,
}

pub(crate) enum Kind {
    /// No link adds anything.
    Flat,
    Tables(Tables),
    /// Goldberg and Harrelson, "Computing the shortest path: A* search meets graph theory".
    Landmarks(Vec<LandmarkDistances>),
    Nearby(Nearby),
}

/// Where each node is a few hops from every other, landmarks tell little. But the few nodes near a destination then
/// span half of the way to it. Their distances are found for each request, and the greatest bounds all the rest.
pub(crate) struct Nearby {
    lengths: Lengths,
    /// A refusal or a disjoint pair takes several searches to one destination.
    latest: Mutex<Option<(NodeId, Vec<Units>)>>,
}

impl Nearby {
    fn to(&self, node: NodeId) -> Vec<Units> {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let into = &self.lengths.into;
        latest.take_if(|(destination, _)| *destination != node);
        let find = || (node, self.lengths.of_nearest(into, node, NEARBY * into.node_count().isqrt()));
        latest.get_or_insert_with(find).1.clone()
    }
}

/// Distances in the empty network, made for each node on first use.
pub(crate) struct Tables {
    lengths: Lengths,
    to: Vec<Table>,
    from: Vec<Table>,
}

impl Tables {
    #[inline]
    pub(crate) fn to(&self, node: NodeId) -> &[Units] {
        fetched(self.to[node.index()].get_or_init(|| self.lengths.distances(&self.lengths.into, node)))
    }

    #[inline]
    pub(crate) fn from(&self, node: NodeId) -> &[Units] {
        if self.lengths.is_symmetric {
            return self.to(node);
        }
        fetched(self.from[node.index()].get_or_init(|| self.lengths.distances(&self.lengths.out, node)))
    }
}

/// Reads a table into the cache in one sweep. A search would wait for its lines one at a time.
#[inline]
fn fetched(table: &[Units]) -> &[Units] {
    const UNITS_PER_LINE: usize = 64 / size_of::<Units>();
    std::hint::black_box(table.iter().step_by(UNITS_PER_LINE).fold(0, |any, units| any | units));
    table
}

/// The bounds towards one destination, with their unit.
pub(crate) enum Estimate<'a> {
    Zero,
    Table(Cow<'a, [Units]>, f64),
    Landmarks { nodes: &'a [LandmarkDistances], goal: &'a LandmarkDistances, unit: f64 },
}

impl Estimate<'_> {
    /// Infinite only if there is no path.
    #[inline(always)]
    pub(crate) fn at(&self, node: NodeId) -> f64 {
        match self {
            Self::Zero => 0.0,
            Self::Table(table, _) if table[node.index()] == UNREACHABLE => f64::INFINITY,
            Self::Table(table, unit) => f64::from(table[node.index()]) * unit,
            Self::Landmarks { nodes, goal, unit } => f64::from(nodes[node.index()].until(goal)) * unit,
        }
    }
}

impl DistanceBounds {
    pub(crate) fn new(topology: &Topology, [out, into]: [&Adjacency; 2], exact: &[f64]) -> Self {
        let nodes = out.node_count();
        let hub = (0..nodes as u32).map(NodeId).max_by_key(|&node| out.of(node).len());
        let Some(hub) = hub.filter(|_| exact.iter().any(|&length| length > 0.0)) else {
            return Self { unit: 1.0, shortest_link: 0.0, kind: Kind::Flat };
        };
        let unit = unit(distances(out, hub, usize::MAX, |link| exact[link.index()]));
        let lengths = Lengths::new(topology, [out, into], exact, unit);
        let kind = if nodes <= MAX_TABLE_NODES {
            Kind::Tables(Tables { lengths, to: vec![Table::new(); nodes], from: vec![Table::new(); nodes] })
        } else {
            place_landmarks(&lengths, hub)
                .map_or(Kind::Nearby(Nearby { lengths, latest: Mutex::default() }), Kind::Landmarks)
        };
        Self { unit, shortest_link: exact.iter().copied().fold(f64::MAX, f64::min), kind }
    }

    pub(crate) fn towards(&self, destination: NodeId) -> Estimate<'_> {
        match &self.kind {
            Kind::Flat => Estimate::Zero,
            Kind::Tables(tables) => Estimate::Table(tables.to(destination).into(), self.unit),
            Kind::Nearby(nearby) => Estimate::Table(nearby.to(destination).into(), self.unit),
            Kind::Landmarks(nodes) => {
                Estimate::Landmarks { nodes, goal: &nodes[destination.index()], unit: self.unit }
            }
        }
    }

    /// The same, or none if they would cost a search for each request.
    pub(crate) fn at_hand(&self, destination: NodeId) -> Estimate<'_> {
        if matches!(self.kind, Kind::Nearby(_)) { Estimate::Zero } else { self.towards(destination) }
    }
}

/// A unit that suits these distances from one node. Any would give true bounds.
fn unit(mut distances: Vec<f64>) -> f64 {
    distances.retain(|distance| distance.is_normal());
    distances.sort_by(f64::total_cmp);
    let Some(farthest) = distances.last() else { return 1.0 };
    let (spans_all, keeps_detail) =
        (2.0 * farthest / f64::from(FAR), distances[distances.len() / 2] / TYPICAL);
    spans_all.min(keeps_detail).log2().ceil().exp2()
}

/// The length of each link, in units.
struct Lengths {
    out: Adjacency,
    into: Adjacency,
    units: Vec<Units>,
    /// Whether each link has a reverse of the same length, so that distances to a node are those from it.
    is_symmetric: bool,
}

impl Lengths {
    fn new(topology: &Topology, [out, into]: [&Adjacency; 2], exact: &[f64], unit: f64) -> Self {
        let units: Vec<Units> = exact.iter().map(|length| (length / unit) as Units).collect();
        let is_symmetric = topology.links().all(|(id, link)| {
            link.reverse.is_some_and(|reverse| units[reverse.index()] == units[id.index()])
        });
        Self { out: out.clone(), into: into.clone(), units, is_symmetric }
    }

    fn distances(&self, arcs: &Adjacency, origin: NodeId) -> Box<[Units]> {
        self.of_nearest(arcs, origin, usize::MAX).into()
    }

    fn of_nearest(&self, arcs: &Adjacency, origin: NodeId, count: usize) -> Vec<Units> {
        let narrow =
            |distance: f64| if distance.is_finite() { FAR.min(distance as Units) } else { UNREACHABLE };
        distances(arcs, origin, count, |link| self.units[link.index()].into())
            .into_iter()
            .map(narrow)
            .collect()
    }
}

/// Places each landmark as far as it can be from those before it. Gives none if they are of little use.
fn place_landmarks(lengths: &Lengths, hub: NodeId) -> Option<Vec<LandmarkDistances>> {
    let mut nodes = vec![LandmarkDistances::default(); lengths.out.node_count()];
    let from_hub = lengths.distances(&lengths.out, hub);
    let reached = || (0..lengths.out.node_count()).filter(|&node| from_hub[node] != UNREACHABLE);
    let mut nearest = from_hub.clone();
    for place in 0..LANDMARKS {
        if place == TRIAL_LANDMARKS {
            let bounded: f64 = reached().map(|node| f64::from(nodes[hub.index()].until(&nodes[node]))).sum();
            if bounded < LEAST_SHARE * reached().map(|node| f64::from(from_hub[node])).sum::<f64>() {
                return None;
            }
        }
        let landmark = NodeId(reached().max_by_key(|&node| nearest[node])? as u32);
        let to = lengths.distances(&lengths.into, landmark);
        let from = if lengths.is_symmetric { to.clone() } else { lengths.distances(&lengths.out, landmark) };
        for (node, LandmarkDistances(distances)) in nodes.iter_mut().enumerate() {
            (distances[place], distances[LANDMARKS + place]) = (to[node], !from[node]);
            nearest[node] = nearest[node].min(from[node]);
        }
    }
    Some(nodes)
}

/// Dijkstra's distances from `origin` along `arcs`. Past the `count` nearest nodes, all have that of the next.
fn distances(arcs: &Adjacency, origin: NodeId, mut count: usize, length: impl Fn(LinkId) -> f64) -> Vec<f64> {
    let (mut best, mut queue) = (vec![f64::INFINITY; arcs.node_count()], Heap::default());
    best[origin.index()] = 0.0;
    queue.push(0.0, Arc { node: origin, ..Arc::NONE });
    while let (here, Some(Arc { node, .. })) = (queue.least_key(), queue.pop()) {
        if here > best[node.index()] {
            continue;
        } else if count == 0 {
            best.iter_mut().for_each(|distance| *distance = distance.min(here));
            break;
        }
        count -= 1;
        for &arc in arcs.of(node) {
            let distance = here + length(arc.link);
            if distance < best[arc.node.index()] {
                best[arc.node.index()] = distance;
                queue.push(distance, arc);
            }
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use crm_topology::generate::generate;
    use crm_topology::units::Bandwidth;

    use super::*;
    use crate::graph::{Graph, Measure};

    /// The kind of bounds for delay, and the share of the true distances that it bounds. It must overestimate none.
    fn checked(recipe: &str) -> (Kind, f64) {
        let capacity = Bandwidth::from_bps(1_000_000);
        let topology = generate(recipe, capacity).unwrap();
        let graph = Graph::new(topology.clone().into(), vec![capacity; topology.link_count()], 10.0);
        let delays: Vec<f64> = topology.links().map(|(link, _)| graph.length(Measure::Delay, link)).collect();
        let bounds = DistanceBounds::new(&topology, [&graph.out, &graph.into], &delays);
        let (mut estimated, mut exact) = (0.0, 0.0);
        for (goal, _) in topology.nodes().step_by(97) {
            let table = distances(&graph.into, goal, usize::MAX, |link| graph.length(Measure::Delay, link));
            let estimate = bounds.towards(goal);
            for (node, _) in topology.nodes() {
                assert!(estimate.at(node) <= table[node.index()]);
                (estimated, exact) = (estimated + estimate.at(node), exact + table[node.index()]);
            }
        }
        (bounds.kind, estimated / exact)
    }

    #[test]
    fn a_small_network_has_tables_that_are_all_but_exact() {
        assert!(matches!(checked("lattice:15x15:delay=1ms-9ms"), (Kind::Tables(_), 0.99..)));
    }

    #[test]
    fn a_large_lattice_has_landmarks_that_come_close() {
        assert!(matches!(checked("lattice:65x65:delay=1ms-9ms"), (Kind::Landmarks(_), 0.8..)));
    }

    #[test]
    fn in_a_large_random_network_the_nearby_nodes_span_half_of_the_way() {
        assert!(matches!(checked("random:4200:degree=8:delay=1ms-9ms"), (Kind::Nearby(_), 0.5..)));
    }
}
