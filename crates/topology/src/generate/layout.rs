//! The node positions and links that a generator makes, and the topology that is built from them.

use foldhash::HashSet;
use petgraph::unionfind::UnionFind;
use rand::RngExt;

use super::Rng;
use crate::units::{Bandwidth, Ratio, Span};
use crate::{BuildError, Builder, Name, Node, NodeId, Position, Properties, Topology};

/// Points lie on a square of this many kilometres.
pub(super) const SIDE_KM: f64 = 1_000.0;

/// How the links' delays are drawn, if they do not follow from their lengths.
#[derive(Clone, Copy)]
pub(super) enum Delays {
    Uniform(Span, Span),
    Exponential { mean: Span },
}

#[derive(Default)]
pub(super) struct Layout {
    pub(super) points: Vec<(f64, f64)>,
    /// The area of each point, if there are areas.
    pub(super) areas: Vec<u64>,
    /// The capacity of links between areas, if it differs.
    pub(super) core_capacity: Option<Bandwidth>,
    /// The length of every link, where the drawing is not to scale.
    pub(super) fixed_km: Option<f64>,
    pub(super) pairs: Vec<(usize, usize)>,
    joined: HashSet<(usize, usize)>,
}

impl Layout {
    pub(super) fn scattered(nodes: usize, rng: &mut Rng) -> Self {
        let mut coordinate = || f64::from(rng.random_range(0..100_000u32)) / 100.0;
        Self { points: (0..nodes).map(|_| (coordinate(), coordinate())).collect(), ..Self::default() }
    }

    /// Joins two points, unless they are the same or already joined.
    pub(super) fn join(&mut self, a: usize, b: usize) {
        let pair = (a.min(b), a.max(b));
        if a != b && self.joined.insert(pair) {
            self.pairs.push(pair);
        }
    }

    pub(super) fn distance(&self, a: usize, b: usize) -> f64 {
        let ((ax, ay), (bx, by)) = (self.points[a], self.points[b]);
        ((ax - bx).powi(2) + (ay - by).powi(2)).sqrt()
    }

    /// Joins each separate part to a near point among those before it.
    pub(super) fn connect(&mut self, rng: &mut Rng) {
        const TRIED_POINTS: usize = 32;
        let mut parts = UnionFind::new(self.points.len());
        for &(a, b) in &self.pairs {
            parts.union(a, b);
        }
        for point in 1..self.points.len() {
            if !parts.equiv(0, point) {
                let tried = (0..TRIED_POINTS).map(|_| rng.random_range(0..point));
                let near = tried
                    .min_by(|&a, &b| self.distance(point, a).total_cmp(&self.distance(point, b)))
                    .unwrap_or(0);
                parts.union(near, point);
                self.join(near, point);
            }
        }
    }

    pub(super) fn build(
        &self,
        capacity: Bandwidth,
        delays: Option<Delays>,
        loss: Ratio,
        rng: &mut Rng,
    ) -> Result<Topology, BuildError> {
        let mut builder = Builder::default();
        for (index, &(x, y)) in self.points.iter().enumerate() {
            let mut node = Node::new(Name::numbered(&Name::literal("n"), index as u64));
            node.position = Some(Position::Plane { x, y });
            node.area = self.areas.get(index).map(|&area| Name::numbered(&Name::literal("area"), area));
            builder.node(node)?;
        }
        for &(a, b) in &self.pairs {
            let core_capacity = self.core_capacity.filter(|_| self.areas.get(a) != self.areas.get(b));
            let delay = match delays {
                Some(Delays::Uniform(least, most)) => {
                    Span::from_nanos(rng.random_range(least.nanos()..=most.nanos()))
                }
                Some(Delays::Exponential { mean }) => {
                    Span::from_secs_f64(-mean.as_secs_f64() * (1.0 - rng.random::<f64>()).ln())
                }
                None => Properties::fibre_delay(self.fixed_km.unwrap_or_else(|| self.distance(a, b))),
            };
            let properties = Properties { delay, loss, ..Properties::new(core_capacity.unwrap_or(capacity)) };
            let name = Name::new(&format!("n{a}-n{b}")).expect("letters and digits make a name");
            builder.two_way(name, NodeId(a as u32), NodeId(b as u32), properties)?;
        }
        Ok(builder.build())
    }
}
