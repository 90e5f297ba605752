//! A* for weights that add along a path, with a limit on the weight and, if need be, on the hops.

use crm_topology::{LinkId, NodeId};

use crate::Ask;
use crate::adjacency::Arc;
use crate::budget::StepCounter;
use crate::graph::Graph;
use crate::heap::Heap;
use crate::load::ROUNDING;

/// What a search looks for.
pub(super) struct Goal {
    pub(super) ends: [NodeId; 2],
    /// No heavier path is wanted.
    pub(super) most_weight: f64,
    /// Multiplies the estimates in the order of the search. Over 1, it trades weight for speed.
    pub(super) inflation: f64,
    /// The search gives up after so many steps.
    pub(super) most_steps: u64,
}

impl Goal {
    /// The lightest path, however many steps it takes.
    pub(super) fn exact(ask: &Ask, most_weight: f64) -> Self {
        Self { ends: [ask.source, ask.destination], most_weight, inflation: 1.0, most_steps: u64::MAX }
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Reached {
    /// The rest is blank unless this is the present round.
    round: u32,
    /// The last link of the lightest known path; or, in a search by hops, its label.
    via: u32,
    weight: f64,
}

/// A path in a search by hops.
#[derive(Clone, Copy)]
struct Label {
    arc: Arc,
    parent: u32,
    weight: f64,
}

/// The buffers of the search.
#[derive(Default)]
pub(super) struct AStar {
    nodes: Vec<Reached>,
    round: u32,
    queue: Heap,
    links: Vec<LinkId>,
}

impl AStar {
    /// A path within the goal's weight, which is the lightest if the estimates are lower bounds and not inflated.
    ///
    /// `weigh` gives infinity for a link that may not be used. If the estimates are lower bounds up to [`ROUNDING`],
    /// and the steps do not run out, then `None` proves that there is no such path.
    #[inline]
    pub(super) fn lightest(
        &mut self,
        graph: &Graph,
        counter: &mut StepCounter,
        goal: &Goal,
        weigh: impl Fn(LinkId) -> f64,
        mut estimate: impl FnMut(NodeId) -> f64,
    ) -> Option<Vec<LinkId>> {
        let ([source, destination], last_step) = (goal.ends, counter.steps().saturating_add(goal.most_steps));
        self.start(graph, source);
        self.queue.push(0.0, Arc { node: source, ..Arc::NONE });
        let (nodes, round, most) = (&mut self.nodes[..], self.round, goal.most_weight.min(f64::MAX));
        let mut best = f64::INFINITY;
        while self.queue.least_key() < best * (1.0 - 1e-6) {
            let Arc { node, link } = self.queue.pop()?;
            let (here, mut steps) = (nodes[node.index()], 1);
            for &arc in graph.out.of(node).iter().filter(|_| here.via == link.0) {
                // Backbones are full of chains and spurs, whose nodes offer no choice and so need no estimate.
                let (mut from, mut arc, mut weight) = (node, arc, here.weight);
                loop {
                    steps += 1;
                    let next = &mut nodes[arc.node.index()];
                    let known = if next.round == round { next.weight } else { f64::INFINITY };
                    if known <= weight {
                        break;
                    }
                    weight += weigh(arc.link);
                    if weight >= known || weight > most {
                        break;
                    }
                    *next = Reached { round, via: arc.link.0, weight };
                    (from, arc) = match *graph.out.of(arc.node) {
                        _ if arc.node == destination => break best = weight,
                        [only] if only.node == from => break,
                        [back, onward] | [onward, back] if back.node == from => (arc.node, onward),
                        _ => {
                            let rest = estimate(arc.node);
                            if weight + rest * (1.0 - ROUNDING) <= most {
                                self.queue.push(weight + rest * goal.inflation, arc);
                            }
                            break;
                        }
                    };
                }
            }
            if !counter.spend(steps) || counter.steps() > last_step {
                return None;
            }
        }
        let into = |node: NodeId| (node != source).then(|| LinkId(nodes[node.index()].via));
        let backwards = std::iter::successors(into(destination), |&link| into(graph.tail(link)));
        best.is_finite().then(|| reversed(&mut self.links, backwards))
    }

    /// The lightest path within the goal's weight and `most_hops`, by Bellman and Ford's rounds.
    ///
    /// `rest` gives lower bounds on the weight and the hops from a node.
    pub(super) fn lightest_within_hops(
        &mut self,
        graph: &Graph,
        counter: &mut StepCounter,
        (goal, most_hops): (&Goal, u32),
        weigh: impl Fn(LinkId) -> f64,
        mut rest: impl FnMut(NodeId) -> Option<(f64, u32)>,
    ) -> Option<Vec<LinkId>> {
        let [source, destination] = goal.ends;
        self.start(graph, source);
        self.nodes[source.index()].via = 0;
        let mut labels = vec![Label { arc: Arc { node: source, ..Arc::NONE }, parent: 0, weight: 0.0 }];
        let (mut most, mut first) = (goal.most_weight.min(f64::MAX), 0);
        for hops_left in (0..most_hops).rev() {
            let latest = first..labels.len();
            if latest.is_empty() {
                break;
            }
            first = latest.end;
            for parent in latest {
                let (here, arcs) = (labels[parent].weight, graph.out.of(labels[parent].arc.node));
                counter.spend(arcs.len()).then_some(())?;
                for &arc in arcs {
                    let (weight, next) = (here + weigh(arc.link), &mut self.nodes[arc.node.index()]);
                    let is_known = next.round == self.round;
                    let can_arrive = |(rest, hops): (f64, u32)| weight + rest <= most && hops <= hops_left;
                    if weight > most
                        || is_known && next.weight <= weight
                        || !rest(arc.node).is_some_and(can_arrive)
                    {
                        continue;
                    }
                    let label = Label { arc, parent: parent as u32, weight };
                    // A node has one label in each round.
                    if is_known && next.via as usize >= first {
                        (labels[next.via as usize], next.weight) = (label, weight);
                    } else {
                        *next = Reached { round: self.round, via: labels.len() as u32, weight };
                        labels.push(label);
                    }
                    most = if arc.node == destination { weight } else { most };
                }
            }
        }
        let last = Some(self.nodes[destination.index()]).filter(|last| last.round == self.round)?.via;
        let chain = std::iter::successors(Some(last), |&label| Some(labels[label as usize].parent));
        Some(reversed(
            &mut self.links,
            chain.take_while(|&label| label > 0).map(|label| labels[label as usize].arc.link),
        ))
    }

    fn start(&mut self, graph: &Graph, source: NodeId) {
        if self.nodes.is_empty() || self.round == u32::MAX {
            (self.nodes, self.round) = (vec![Reached::default(); graph.node_count()], 0);
        }
        self.round += 1;
        self.queue.clear();
        self.nodes[source.index()] = Reached { round: self.round, via: Arc::NONE.link.0, weight: 0.0 };
    }
}

/// The links in the opposite order. A reservation keeps this vector, so it has no spare room.
fn reversed(buffer: &mut Vec<LinkId>, backwards: impl Iterator<Item = LinkId>) -> Vec<LinkId> {
    buffer.clear();
    buffer.extend(backwards);
    buffer.iter().rev().copied().collect()
}
