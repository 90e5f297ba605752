//! Distances between all nodes under eight metrics at once, in a form that is quick to make again.
//!
//! This is a customizable contraction hierarchy (Dibbelt, Strasser and Wagner). Its shortcuts depend only on the
//! topology, and one sweep over their triangles gives them lengths. It suits networks that follow a map, which small
//! sets of nodes cut apart.

mod order;
mod query;

use crm_topology::{LinkId, NodeId};

pub(crate) use query::DistancesTo;

/// A length or distance in each metric. The compiler works on them in vector registers.
pub(crate) type Lanes = [f32; 8];

/// The length of a link that may not be used. It is finite, so that zero times it is zero.
pub(crate) const CLOSED: f32 = 1e30;

/// Bounds the time of [`Hierarchy::measure`] to a few milliseconds.
const MAX_TRIANGLES: usize = 400_000;
/// With more triangles for each link, a query would cost as much as the search that it steers.
const MAX_TRIANGLES_PER_LINK: usize = 40;
const MAX_LINKS: usize = 100_000;

/// Nodes are known here by their rank. An edge joins a node to one of higher rank, and has a length each way.
pub(crate) struct Hierarchy {
    /// By node.
    ranks: Vec<u32>,
    /// By rank, the first of its edges.
    starts: Vec<u32>,
    /// By edge, its higher end. Those of one node ascend, and the first is its parent in the elimination tree.
    uppers: Vec<u32>,
    /// For each pair of a node's edges, in order, the edge between their higher ends.
    triangles: Vec<u32>,
    /// By link, its edge and whether it leads down; none for a link from a node to itself.
    edges: Vec<Option<(u32, bool)>>,
}

/// The lengths of a hierarchy's edges.
pub(crate) struct EdgeLengths {
    up: Vec<Lanes>,
    down: Vec<Lanes>,
}

/// The lesser of `known` and `first + second`, in each lane.
#[inline(always)]
fn relaxed(known: &Lanes, first: &Lanes, second: &Lanes) -> Lanes {
    std::array::from_fn(|lane| {
        let sum = first[lane] + second[lane];
        if sum < known[lane] { sum } else { known[lane] }
    })
}

impl Hierarchy {
    /// For links with these ends; none if the network needs too many shortcuts.
    pub(crate) fn new(nodes: usize, ends: &[[NodeId; 2]]) -> Option<Self> {
        if ends.len() > MAX_LINKS {
            return None;
        }
        let mut neighbours = vec![Vec::new(); nodes];
        for [from, to] in ends.iter().filter(|[from, to]| from != to) {
            neighbours[from.index()].push(to.0);
            neighbours[to.index()].push(from.0);
        }
        for near in &mut neighbours {
            near.sort_unstable();
            near.dedup();
        }
        let (order, above) =
            order::contract(neighbours, MAX_TRIANGLES.min(MAX_TRIANGLES_PER_LINK * ends.len()))?;
        let ranks = order::ranks(&order, &above);
        let mut by_rank = vec![0; nodes];
        ranks.iter().enumerate().for_each(|(node, &rank)| by_rank[rank as usize] = node);
        let (mut starts, mut uppers) = (vec![0], Vec::new());
        for node in by_rank {
            let start = uppers.len();
            uppers.extend(above[node].iter().map(|&upper| ranks[upper as usize]));
            uppers[start..].sort_unstable();
            starts.push(uppers.len() as u32);
        }
        let mut hierarchy = Self { ranks, starts, uppers, triangles: Vec::new(), edges: Vec::new() };
        hierarchy.triangles = hierarchy.find_triangles();
        hierarchy.edges = ends.iter().map(|&ends| hierarchy.edge_of_link(ends)).collect();
        Some(hierarchy)
    }

    /// About how many steps [`Self::measure`] takes.
    pub(crate) fn size(&self) -> usize {
        self.triangles.len() + self.edges.len()
    }

    /// Gives the edges the lengths of the shortest paths that they stand for.
    pub(crate) fn measure(&self, length: impl Fn(LinkId) -> Lanes) -> EdgeLengths {
        let [mut up, mut down] = [(); 2].map(|()| vec![[CLOSED; 8]; self.uppers.len()]);
        for (link, &place) in (0..).map(LinkId).zip(&self.edges) {
            let Some((edge, leads_down)) = place else { continue };
            let known = &mut (if leads_down { &mut down } else { &mut up })[edge as usize];
            *known = relaxed(known, &length(link), &[0.0; 8]);
        }
        let mut triangles = self.triangles.iter().map(|&edge| edge as usize);
        for edges in (0..self.ranks.len()).map(|rank| self.edges_of(rank)) {
            for lower in edges.clone() {
                let (to_lower, from_lower) = (up[lower], down[lower]);
                for (higher, across) in (lower + 1..edges.end).zip(&mut triangles) {
                    up[across] = relaxed(&up[across], &from_lower, &up[higher]);
                    down[across] = relaxed(&down[across], &down[higher], &to_lower);
                }
            }
        }
        EdgeLengths { up, down }
    }

    #[inline(always)]
    fn edges_of(&self, rank: usize) -> std::ops::Range<usize> {
        self.starts[rank] as usize..self.starts[rank + 1] as usize
    }

    fn edge(&self, lower: u32, higher: u32) -> u32 {
        let edges = self.edges_of(lower as usize);
        (edges.start + self.uppers[edges].partition_point(|&upper| upper < higher)) as u32
    }

    fn edge_of_link(&self, ends: [NodeId; 2]) -> Option<(u32, bool)> {
        let [from, to] = ends.map(|node| self.ranks[node.index()]);
        (from != to).then(|| (self.edge(from.min(to), from.max(to)), from > to))
    }

    fn find_triangles(&self) -> Vec<u32> {
        let mut triangles = Vec::new();
        for uppers in (0..self.ranks.len()).map(|rank| &self.uppers[self.edges_of(rank)]) {
            for (place, &lower) in uppers.iter().enumerate() {
                triangles.extend(uppers[place + 1..].iter().map(|&higher| self.edge(lower, higher)));
            }
        }
        triangles
    }
}
