//! The topology laid out flat, for the searches.

use std::sync::{Arc as Shared, OnceLock};

use crm_topology::units::{Bandwidth, Span};
use crm_topology::{Link, LinkId, NodeId, Topology};

use crate::adjacency::{Adjacency, Arc};
use crate::distance_bounds::{DistanceBounds, Estimate};
use crate::{Ask, Miss, Room, Route, Totals};

const MAX_SMALL_NODES: usize = 256;

/// Something that adds along a path, and for which lower bounds are kept.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Measure {
    Hops,
    Delay,
    Jitter,
    Attenuation,
    Metric,
    /// [`Graph::scarcity`] of an empty link.
    Scarcity,
    /// `exp(-alpha * free)` of an empty link.
    Exponential,
}

/// A clone shares every array, and the lower bounds.
#[derive(Clone)]
pub(crate) struct Graph {
    pub(crate) topology: Shared<Topology>,
    pub(crate) out: Adjacency,
    pub(crate) into: Adjacency,
    /// The most that each link can ever have free.
    pub(crate) limits: Shared<[Bandwidth]>,
    /// Whether each link takes new LSPs.
    pub(crate) is_open: Shared<[bool]>,
    pub(crate) metrics: Shared<[u32]>,
    /// For each bit per second, scaled to the largest link so that no term underflows.
    pub(crate) alpha: f64,
    /// The largest limit.
    widest: f64,
    ends: Shared<[[NodeId; 2]]>,
    steps: Shared<[Totals]>,
    /// In nanoseconds: each link's own, and the greater of its two directions'.
    delays: [Shared<[f64]>; 2],
    bounds: Shared<[OnceLock<DistanceBounds>; 7]>,
}

impl Graph {
    pub(crate) fn new(topology: Shared<Topology>, limits: Vec<Bandwidth>, alpha: f64) -> Self {
        let ends: Vec<[NodeId; 2]> = topology.links().map(|(_, link)| [link.from, link.to]).collect();
        let seen_from = |side: usize| {
            let arc = |(ends, link): (&[NodeId; 2], u32)| {
                (ends[side], Arc { node: ends[1 - side], link: LinkId(link) })
            };
            Adjacency::new(topology.node_count(), ends.iter().zip(0..).map(arc).collect())
        };
        let widest = limits.iter().map(|limit| limit.as_f64()).fold(1.0, f64::max);
        let delay = |link: LinkId| topology.link(link).properties.delay.nanos() as f64;
        let both_ways = |(id, link): (LinkId, &Link)| link.reverse.map_or(0.0, delay).max(delay(id));
        Self {
            delays: [
                topology.links().map(|(id, _)| delay(id)).collect(),
                topology.links().map(both_ways).collect(),
            ],
            out: seen_from(0),
            into: seen_from(1),
            is_open: vec![true; ends.len()].into(),
            metrics: topology.links().map(|(_, link)| link.properties.metric).collect(),
            alpha: alpha / widest,
            widest,
            steps: topology.links().map(|(_, link)| Totals::of_link(&link.properties)).collect(),
            bounds: Default::default(),
            limits: limits.into(),
            ends: ends.into(),
            topology,
        }
    }

    pub(crate) fn node_count(&self) -> usize {
        self.topology.node_count()
    }

    /// By link, its tail and its head.
    pub(crate) fn ends(&self) -> &[[NodeId; 2]] {
        &self.ends
    }

    /// By link, the delay that it adds to a path, in nanoseconds.
    pub(crate) fn delays(&self, two_way: bool) -> &[f64] {
        &self.delays[usize::from(two_way)]
    }

    /// The largest limit.
    pub(crate) fn widest(&self) -> Bandwidth {
        Bandwidth::from_bps(self.widest as u64)
    }

    /// Whether the network is small enough for the cheapest path to be worth proving, whatever the request.
    pub(crate) fn is_small(&self) -> bool {
        self.node_count() <= MAX_SMALL_NODES
    }

    #[inline]
    pub(crate) fn tail(&self, link: LinkId) -> NodeId {
        self.ends[link.index()][0]
    }

    #[inline]
    pub(crate) fn head(&self, link: LinkId) -> NodeId {
        self.ends[link.index()][1]
    }

    /// What the link adds to a path; for a two-way request, the worse of its directions.
    #[inline]
    pub(crate) fn step(&self, link: LinkId, two_way: bool) -> Totals {
        let step = self.steps[link.index()];
        let reverse = if two_way { self.topology.link(link).reverse } else { None };
        reverse.map_or(step, |reverse| step.worst(self.steps[reverse.index()]))
    }

    pub(crate) fn totals(&self, links: &[LinkId], two_way: bool) -> Totals {
        links.iter().fold(Totals::EMPTY, |totals, &link| totals + self.step(link, two_way))
    }

    /// The bandwidth that the path needs, if it is within the bounds and has room for that and for `at_least`.
    pub(crate) fn fit(
        &self,
        ask: &Ask,
        room: &Room,
        links: &[LinkId],
        at_least: Bandwidth,
    ) -> Result<(Bandwidth, Totals), Miss> {
        let totals = self.totals(links, ask.two_way);
        let needed =
            ask.need.bandwidth(&totals).map_err(|bound| Miss::Exceeds { bound, best: totals })?.max(at_least);
        match links.iter().map(|&link| (room.on(link), link)).min() {
            Some((free, link)) if free < needed => Err(Miss::Bandwidth { link, needed, free }),
            Some(_) => Ok((needed, totals)),
            None => Err(Miss::NoRoute),
        }
    }

    /// The only way in which a [`Route`] is made here, so that no scheme can overbook or break a bound.
    pub(crate) fn route(
        &self,
        ask: &Ask,
        room: &Room,
        links: Vec<LinkId>,
        at_least: Bandwidth,
    ) -> Result<Route, Miss> {
        let (bandwidth, totals) = self.fit(ask, room, &links, at_least)?;
        Ok(Route { links, bandwidth, totals })
    }

    /// `1 / free`, scaled so that the largest link has just 1 when empty. Paths of such links then tie exactly.
    #[inline]
    pub(crate) fn scarcity(&self, free: Bandwidth) -> f64 {
        self.widest / free.as_f64()
    }

    /// The least that the link can add to the measure, however it fills.
    #[inline]
    pub(crate) fn length(&self, measure: Measure, link: LinkId) -> f64 {
        match measure {
            Measure::Hops => 1.0,
            Measure::Delay => self.delays[0][link.index()],
            Measure::Jitter => self.steps[link.index()].jitter.nanos() as f64,
            Measure::Attenuation => self.steps[link.index()].attenuation as f64,
            Measure::Metric => self.metrics[link.index()].into(),
            Measure::Scarcity => self.scarcity(self.limits[link.index()]),
            Measure::Exponential => (-self.alpha * self.limits[link.index()].as_f64()).exp(),
        }
    }

    /// Lower bounds on the measure. They hold as links fill and fail.
    #[inline]
    pub(crate) fn bounds(&self, measure: Measure) -> &DistanceBounds {
        self.bounds[measure as usize].get_or_init(|| {
            let lengths: Vec<f64> =
                self.topology.links().map(|(link, _)| self.length(measure, link)).collect();
            DistanceBounds::new(&self.topology, [&self.out, &self.into], &lengths)
        })
    }

    /// Those from each node to `destination`.
    pub(crate) fn estimate(&self, measure: Measure, destination: NodeId) -> Estimate<'_> {
        self.bounds(measure).towards(destination)
    }

    /// Lower bounds on those totals of the rest of a path that matter to `ask`.
    pub(crate) fn rest(&self, ask: &Ask) -> Rest<'_> {
        self.rest_by(ask, DistanceBounds::towards)
    }

    /// Quick lower bounds on those totals of the whole path.
    pub(crate) fn least_totals(&self, ask: &Ask) -> Totals {
        self.rest_by(ask, DistanceBounds::at_hand).at(ask.source)
    }

    fn rest_by<'a>(
        &'a self,
        ask: &Ask,
        estimate: fn(&'a DistanceBounds, NodeId) -> Estimate<'a>,
    ) -> Rest<'a> {
        let bounds = ask.need.bounds();
        let of = |measure, matters| {
            if matters { estimate(self.bounds(measure), ask.destination) } else { Estimate::Zero }
        };
        Rest {
            hops: of(Measure::Hops, bounds.hops.is_some() || ask.need.queues()),
            delay: of(Measure::Delay, bounds.latency.is_some()),
            jitter: of(Measure::Jitter, bounds.jitter.is_some()),
            attenuation: of(Measure::Attenuation, bounds.loss.is_some()),
        }
    }
}

/// See [`Graph::rest`].
pub(crate) struct Rest<'a> {
    hops: Estimate<'a>,
    delay: Estimate<'a>,
    jitter: Estimate<'a>,
    attenuation: Estimate<'a>,
}

impl Rest<'_> {
    #[inline]
    pub(crate) fn at(&self, node: NodeId) -> Totals {
        Totals {
            hops: self.hops.at(node) as u32,
            delay: Span::from_nanos(self.delay.at(node) as u64),
            jitter: Span::from_nanos(self.jitter.at(node) as u64),
            attenuation: self.attenuation.at(node) as u64,
            slowest: Bandwidth::MAX,
        }
    }
}
