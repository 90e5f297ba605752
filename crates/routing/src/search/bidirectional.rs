//! The lightest path, by A* from both ends at once.
//!
//! Each side ranks a node by its weight so far, plus half of the bound on the way ahead, less half of the bound on the
//! way behind. Both then see the same reduced link weights, none negative, and may stop as two plain Dijkstra searches
//! would. The side with the shorter queue moves, so an end that is walled in is soon found out.

use crm_topology::{LinkId, NodeId};

use crate::adjacency::Arc;
use crate::budget::StepCounter;
use crate::distance_bounds::{Kind, Units};
use crate::graph::{Graph, Measure};
use crate::heap::Heap;

/// Arrays of two have the side of the source first, and then that of the destination.
const FORWARD: usize = 0;
const BACKWARD: usize = 1;
const UNSEEN: [f64; 2] = [f64::INFINITY; 2];

/// The buffers of the search.
pub(super) struct Bidirectional {
    /// By node, the weight of the lightest path that each side knows to it.
    weights: Vec<[f64; 2]>,
    /// By node, the last links of those paths.
    vias: Vec<[LinkId; 2]>,
    /// The nodes whose weights the next search must clear.
    seen: Vec<NodeId>,
    queues: [Heap; 2],
    /// The weight of the lightest whole path so far.
    best: f64,
    /// A node of that path which both sides have reached.
    middle: Option<NodeId>,
}

/// How one search weighs links and ranks nodes.
struct Rules<W, B> {
    weigh: W,
    /// Bounds from a node to the destination, and from the source to the node.
    bounds: B,
    unit: f64,
    /// No link's weight is less, nor its reduced weight.
    least_step: f64,
}

impl<W, B: Fn(NodeId) -> [Units; 2]> Rules<W, B> {
    /// What a side adds to a node's weight to rank it.
    #[inline(always)]
    fn potential(&self, side: usize, node: NodeId) -> f64 {
        let [ahead, behind] = (self.bounds)(node).map(i32::from);
        f64::from(ahead - behind) * ([0.5, -0.5][side] * self.unit)
    }
}

impl Bidirectional {
    pub(super) fn new(nodes: usize) -> Self {
        let (weights, vias) = (vec![UNSEEN; nodes], vec![[Arc::NONE.link; 2]; nodes]);
        Self {
            weights,
            vias,
            seen: Vec::new(),
            queues: Default::default(),
            best: f64::INFINITY,
            middle: None,
        }
    }

    /// The lightest path between the ends, and its weight.
    ///
    /// `weigh` gives at least a link's length in `measure`, and infinity for a link that may not be used.
    #[inline]
    pub(super) fn lightest(
        &mut self,
        graph: &Graph,
        counter: &mut StepCounter,
        ends: [NodeId; 2],
        measure: Measure,
        weigh: impl Fn(LinkId) -> f64,
    ) -> Option<(Vec<LinkId>, f64)> {
        let (distances, [source, destination]) = (graph.bounds(measure), ends);
        let unit = distances.unit;
        match &distances.kind {
            Kind::Flat | Kind::Nearby(_) => {
                let bounds = |_| [0; 2];
                self.run(
                    graph,
                    counter,
                    ends,
                    &Rules { weigh, bounds, unit: 0.0, least_step: distances.shortest_link },
                );
            }
            Kind::Tables(tables) => {
                let (to, from) = (tables.to(destination), tables.from(source));
                let bounds = |node: NodeId| [to[node.index()], from[node.index()]];
                self.run(graph, counter, ends, &Rules { weigh, bounds, unit, least_step: 0.0 });
            }
            Kind::Landmarks(nodes) => {
                let [start, goal] = ends.map(|end| nodes[end.index()]);
                let bounds =
                    |node: NodeId| [nodes[node.index()].until(&goal), start.until(&nodes[node.index()])];
                self.run(graph, counter, ends, &Rules { weigh, bounds, unit, least_step: 0.0 });
            }
        }
        Some((self.trace(graph, self.middle?), self.best))
    }

    #[inline(always)]
    fn run(
        &mut self,
        graph: &Graph,
        counter: &mut StepCounter,
        ends: [NodeId; 2],
        rules: &Rules<impl Fn(LinkId) -> f64, impl Fn(NodeId) -> [Units; 2]>,
    ) {
        self.clear();
        for (side, end) in ends.into_iter().enumerate() {
            let start = Arc { node: end, ..Arc::NONE };
            self.label(side, start, 0.0);
            self.queues[side].push(rules.potential(side, end), start);
        }
        while self.queues[FORWARD].least_key() + self.queues[BACKWARD].least_key() + rules.least_step
            < self.best
        {
            let side = usize::from(self.queues[BACKWARD].len() < self.queues[FORWARD].len());
            let is_current = |last: &Arc| self.vias[last.node.index()][side] == last.link;
            let Some(Arc { node, .. }) = self.queues[side].pop().filter(is_current) else { continue };
            let (arcs, here) = ([&graph.out, &graph.into][side], self.weights[node.index()][side]);
            if !counter.spend(2 * arcs.of(node).len()) {
                self.middle = None;
                return;
            }
            let far_side = self.queues[side ^ 1].least_key() + rules.least_step;
            for &arc in arcs.of(node) {
                // Backbones are full of chains and spurs, whose nodes offer no choice and so need no place in the queue.
                let (mut from, mut arc, mut before) = (node, arc, here);
                while let Some((weight, rank)) = self.reach(rules, side, arc, before, far_side) {
                    let onward = match *arcs.of(arc.node) {
                        [only] if only.node == from => break,
                        [back, onward] | [onward, back] if back.node == from => onward,
                        _ => {
                            self.queues[side].push(rank, arc);
                            break;
                        }
                    };
                    (from, arc, before) = (arc.node, onward, weight);
                }
            }
        }
    }

    /// Takes a path that weighs `before` along `arc`. If that may lead to a better whole, gives its weight and rank.
    ///
    /// To meet the other side at any later node adds at least `far_side` to the rank.
    #[inline(always)]
    fn reach(
        &mut self,
        rules: &Rules<impl Fn(LinkId) -> f64, impl Fn(NodeId) -> [Units; 2]>,
        side: usize,
        arc: Arc,
        before: f64,
        far_side: f64,
    ) -> Option<(f64, f64)> {
        let known = &self.weights[arc.node.index()];
        let (own, other) = (known[side], known[side ^ 1]);
        // To weigh a link may miss the cache or call the ledger, so the least that it could weigh is tried first.
        let least = before + rules.least_step;
        if least >= own {
            return None;
        }
        let potential = rules.potential(side, arc.node);
        let rest = if other < potential + far_side { other } else { potential + far_side };
        if least + rest >= self.best {
            return None;
        }
        let weight = before + (rules.weigh)(arc.link);
        if weight >= own || weight + rest >= self.best {
            return None;
        }
        if weight + other < self.best {
            (self.middle, self.best) = (Some(arc.node), weight + other);
        }
        self.label(side, arc, weight);
        Some((weight, weight + potential))
    }

    #[inline(always)]
    fn label(&mut self, side: usize, arc: Arc, weight: f64) {
        (self.weights[arc.node.index()][side], self.vias[arc.node.index()][side]) = (weight, arc.link);
        self.seen.push(arc.node);
    }

    fn clear(&mut self) {
        self.seen.drain(..).for_each(|node| self.weights[node.index()] = UNSEEN);
        self.queues.iter_mut().for_each(Heap::clear);
        (self.middle, self.best) = (None, f64::INFINITY);
    }

    fn trace(&self, graph: &Graph, mut middle: NodeId) -> Vec<LinkId> {
        let via = |node: NodeId, side: usize| {
            Some(self.vias[node.index()][side]).filter(|&link| link != Arc::NONE.link)
        };
        let back = |node| std::iter::successors(via(node, FORWARD), |&link| via(graph.tail(link), FORWARD));
        let on = |node| std::iter::successors(via(node, BACKWARD), |&link| via(graph.head(link), BACKWARD));
        // Over links that weigh nothing the halves may cross. Joined at the earliest node, they make no loop.
        let mut hops = 0;
        for node in back(middle).map(|link| graph.tail(link)) {
            let [forward, backward] = self.weights[node.index()];
            (middle, hops) = if forward + backward <= self.best { (node, 0) } else { (middle, hops + 1) };
        }
        // A reservation keeps this vector, so it has no spare room.
        let mut links = Vec::with_capacity(hops + on(middle).count());
        links.extend(back(middle));
        links.reverse();
        links.extend(on(middle));
        links
    }
}
