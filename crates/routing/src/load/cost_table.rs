//! Distances that steer the search for a cheap path, in the network as it was at one moment.

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use super::Weights;
use super::mixes::MIXES;
use crate::Room;
use crate::graph::{Graph, Measure};
use crate::hierarchy::{CLOSED, EdgeLengths, Hierarchy, Lanes};

/// A mix is taken this much further than the weights contain it. The estimate is then nearer, but no longer a bound.
const STRETCH: f64 = 1.15;
/// How many of the fullest links are looked at to tell whether a [`CostTable`] still describes the network.
const WATCHED_LINKS: usize = 16;

/// Distances by scarcity, by hops, by delay, and by the mixes of these that recent requests were searched with.
///
/// They steer a search for a cheap path. They prove nothing, since links may have been freed since.
pub(super) struct CostTable {
    pub(super) lengths: EdgeLengths,
    mixes: [Weights; MIXES],
    /// The fullest links, and what they had free.
    watched: Vec<(LinkId, Bandwidth)>,
}

impl CostTable {
    /// Takes each link to have `slack` more than is `free`, and leaves out those that then have less than `least`.
    pub(super) fn new(
        (graph, hierarchy): (&Graph, &Hierarchy),
        free: &[Bandwidth],
        [least, slack]: [Bandwidth; 2],
        mixes: [Weights; MIXES],
    ) -> Self {
        let pure = [Weights::SCARCITY, Weights::HOPS, Weights::DELAY];
        let lanes: [Weights; 8] =
            std::array::from_fn(|lane| *pure.get(lane).unwrap_or_else(|| &mixes[lane - 3]));
        let parts =
            [lanes.map(|lane| lane.scarcity), lanes.map(|lane| lane.hop), lanes.map(|lane| lane.delay)];
        let [by_scarcity, by_hop, by_delay] = parts.map(|part| part.map(|weight| weight as f32));
        let lengths = hierarchy.measure(|link| {
            let limit = graph.limits[link.index()].max(Bandwidth::from_bps(1));
            let free = free[link.index()].saturating_add(slack).min(limit);
            if free < least {
                return [CLOSED; 8];
            }
            let (scarcity, delay) = (graph.scarcity(free) as f32, graph.length(Measure::Delay, link) as f32);
            std::array::from_fn(|lane| by_scarcity[lane] * scarcity + by_hop[lane] + by_delay[lane] * delay)
        });
        let is_loaded = |&(link, free): &(LinkId, Bandwidth)| {
            graph.is_open[link.index()] && free.bps() < graph.limits[link.index()].bps() / 2
        };
        let mut watched: Vec<_> = (0..).map(LinkId).zip(free.iter().copied()).filter(is_loaded).collect();
        if watched.len() > WATCHED_LINKS {
            watched.select_nth_unstable_by_key(WATCHED_LINKS, |&(link, free)| (free, link));
            watched.truncate(WATCHED_LINKS);
        }
        Self { lengths, mixes, watched }
    }

    /// The mean of what the fullest links have gained since the table was made.
    pub(super) fn freed(&self, free: &[Bandwidth]) -> Bandwidth {
        let gains = self.watched.iter().map(|&(link, before)| free[link.index()].saturating_sub(before));
        Bandwidth::from_bps(gains.map(|gain| gain.bps() / WATCHED_LINKS as u64).sum())
    }

    /// Whether many of the fullest links have far more in `room` than they had, for a request of about `rate`.
    ///
    /// The table would then steer round links that have room: after a mass release, or for a request that starts
    /// later or may preempt.
    pub(super) fn is_too_full_for(&self, room: &Room, rate: Bandwidth) -> bool {
        let has_grown = |&&(link, free): &&(LinkId, Bandwidth)| {
            room.on(link).as_f64() > 1.5 * free.as_f64() + 16.0 * rate.as_f64()
        };
        self.watched.iter().filter(has_grown).count() * 2 > self.watched.len()
    }

    /// Factors for the lanes that add up to `weights`, and suit a request whose own distances are `whole`.
    ///
    /// Scarcity, hops and delay apart give too little, since no one path is least in all three. The mix that makes up
    /// most of the shortfall is used in their place.
    pub(super) fn factors(&self, weights: &Weights, whole: &Lanes) -> Lanes {
        let apart = |weights: &Weights| weights.of(whole[0].into(), whole[1].into(), whole[2].into());
        let (mut gain, mut best, mut times) = (0.0, 0, 0.0);
        for (mix, part) in self.mixes.iter().enumerate() {
            let contained = weights.divided_by(part).0;
            let made_up = contained * (f64::from(whole[3 + mix]) - apart(part));
            if made_up > gain {
                (gain, best, times) = (made_up, mix, contained);
            }
        }
        let mix = &self.mixes[best];
        let times = (times * STRETCH).min(apart(weights) / apart(mix));
        let left = [
            weights.scarcity - times * mix.scarcity,
            weights.hop - times * mix.hop,
            weights.delay - times * mix.delay,
        ];
        let mut factors = [left[0] as f32, left[1] as f32, left[2] as f32, 0.0, 0.0, 0.0, 0.0, 0.0];
        factors[3 + best] = times as f32;
        factors
    }
}
