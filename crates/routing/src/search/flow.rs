//! The two disjoint paths of least total weight, by Suurballe's method: a flow of two units, one path at a time.

use crm_topology::{LinkId, NodeId};

use crate::Ask;
use crate::adjacency::Arc;
use crate::budget::StepCounter;
use crate::graph::Graph;
use crate::heap::Heap;

const NO_LINK: LinkId = Arc::NONE.link;

pub(super) enum TwoPaths {
    /// With their total weight.
    Found([Vec<LinkId>; 2], f64),
    /// Every path takes this link.
    Bridge(LinkId),
    /// Every path passes this node.
    CutNode(NodeId),
}

/// Each node is split in two, so that a path can use it up: links arrive at its entry, and leave from its exit.
fn entry(node: NodeId) -> usize {
    2 * node.index()
}

fn exit(node: NodeId) -> usize {
    2 * node.index() + 1
}

/// The network that is left once the first path is taken.
struct Residual<'a> {
    graph: &'a Graph,
    ask: &'a Ask,
    weigh: &'a dyn Fn(LinkId) -> f64,
    shares_nodes: bool,
    /// By node, the link on which the first path arrives.
    arrivals: Vec<LinkId>,
    /// By half of a node; they keep the weights of the reversed links from being negative.
    potentials: Vec<f64>,
}

/// By half of a node: its distance, and the half and the link before it.
type Tree = Vec<(f64, u32, LinkId)>;

/// Two paths that share no link, in either direction, and no inner node unless `shares_nodes`.
///
/// `weigh` gives infinity for a link that may not be used. Gives none if there is no path at all.
pub(super) fn two_paths(
    graph: &Graph,
    counter: &mut StepCounter,
    ask: &Ask,
    shares_nodes: bool,
    weigh: &dyn Fn(LinkId) -> f64,
) -> Option<TwoPaths> {
    let (nodes, end) = (graph.node_count(), entry(ask.destination));
    let (arrivals, potentials) = (vec![NO_LINK; nodes], vec![0.0; 2 * nodes]);
    let mut residual = Residual { graph, ask, weigh, shares_nodes, arrivals, potentials };
    let tree = residual.search(counter)?;
    let first = path_to(&tree, end)?;
    first.iter().for_each(|&link| residual.arrivals[graph.head(link).index()] = link);
    residual.potentials = tree.iter().map(|&(distance, ..)| distance.min(tree[end].0)).collect();

    let tree = residual.search(counter)?;
    let Some(second) = path_to(&tree, end) else {
        let is_reached = |half: usize| tree[half].0.is_finite();
        let link = *first.iter().find(|&&link| !is_reached(exit(graph.head(link))))?;
        let is_inner = graph.head(link) != ask.destination;
        return Some(if is_inner && !shares_nodes {
            TwoPaths::CutNode(graph.head(link))
        } else {
            TwoPaths::Bridge(link)
        });
    };
    // A link that is in both was taken backwards by the second, and so carries nothing.
    let mut links = [first, second].concat();
    links.sort_unstable_by_key(|&link| (graph.tail(link), link));
    let mut links: Vec<LinkId> =
        links.chunk_by(LinkId::eq).filter(|same| same.len() == 1).map(|same| same[0]).collect();
    let weight = links.iter().map(|&link| weigh(link)).sum();
    Some(TwoPaths::Found([take_path(graph, ask, &mut links)?, take_path(graph, ask, &mut links)?], weight))
}

impl Residual<'_> {
    /// Dijkstra's search from the source, until it settles the destination. Gives none if it is interrupted.
    fn search(&self, counter: &mut StepCounter) -> Option<Tree> {
        let Self { graph, ask, weigh, .. } = *self;
        let (mut tree, mut queue) =
            (vec![(f64::INFINITY, u32::MAX, NO_LINK); self.potentials.len()], Heap::default());
        tree[exit(ask.source)].0 = 0.0;
        queue.push(0.0, Arc { node: NodeId(exit(ask.source) as u32), link: NO_LINK });
        while let (distance, Some(Arc { node: half, .. })) = (queue.least_key(), queue.pop()) {
            let (half, node) = (half.index(), NodeId(half.0 / 2));
            if half == entry(ask.destination) {
                break;
            } else if distance > tree[half].0 {
                continue;
            }
            counter.spend(graph.out.of(node).len()).then_some(())?;
            let mut reach = |next: usize, link: LinkId, weight: f64| {
                let distance = distance + (weight + self.potentials[half] - self.potentials[next]).max(0.0);
                if distance < tree[next].0 {
                    tree[next] = (distance, half as u32, link);
                    queue.push(distance, Arc { node: NodeId(next as u32), link });
                }
            };
            let arrival = Some(self.arrivals[node.index()]).filter(|&link| link != NO_LINK);
            if half == entry(node) {
                arrival.into_iter().for_each(|link| reach(exit(graph.tail(link)), link, -weigh(link)));
                if arrival.is_none() || self.shares_nodes {
                    reach(exit(node), NO_LINK, 0.0);
                }
                continue;
            }
            let back = arrival.and_then(|link| {
                reach(entry(node), NO_LINK, 0.0);
                graph.topology.link(link).reverse
            });
            for arc in graph.out.of(node) {
                if self.arrivals[arc.node.index()] != arc.link && Some(arc.link) != back {
                    reach(entry(arc.node), arc.link, weigh(arc.link));
                }
            }
        }
        Some(tree)
    }
}

fn path_to(tree: &Tree, end: usize) -> Option<Vec<LinkId>> {
    let chain = std::iter::successors(tree.get(end), |&&(_, before, _)| tree.get(before as usize));
    let mut links: Vec<LinkId> = chain.map(|&(.., link)| link).filter(|&link| link != NO_LINK).collect();
    links.reverse();
    tree[end].0.is_finite().then_some(links)
}

/// Takes the links of one path out of a flow, which is in order of its links' tails.
fn take_path(graph: &Graph, ask: &Ask, flow: &mut Vec<LinkId>) -> Option<Vec<LinkId>> {
    let (mut path, mut node) = (Vec::new(), ask.source);
    while node != ask.destination {
        let link = flow.remove(flow.binary_search_by_key(&node, |&link| graph.tail(link)).ok()?);
        node = graph.head(link);
        path.push(link);
        // Links that weigh nothing may make a loop.
        path.truncate(path.iter().position(|&link| graph.tail(link) == node).unwrap_or(path.len()));
    }
    Some(path)
}
