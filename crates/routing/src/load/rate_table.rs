//! Distances over the links that had at least some rate free, for a ladder of rates.
//!
//! A level gives true lower bounds for any request that can use none of the links that it leaves out. That is checked
//! against each request's room, so it holds whatever has been freed since.

use std::sync::OnceLock;

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use super::Weights;
use crate::Room;
use crate::graph::{Graph, Measure};
use crate::hierarchy::{CLOSED, EdgeLengths, Hierarchy, Lanes};

/// A band is the levels that share one set of lanes. Its first two lanes are hops and delay at its first level. Each
/// other lane is the latency at one level: the links' delay, and a packet's time at the level's rate for each hop.
const BAND_LEVELS: usize = 6;
pub(super) const BANDS: usize = 5;
const LEVELS: usize = BANDS * BAND_LEVELS;
/// By band, the rate of a level over that of the one before. The ladder is closest where most requests are.
const RATIOS: [f64; BANDS] = [1.25, 1.25, 1.25, 1.4, 1.7];

pub(super) struct RateTable {
    rates: [Bandwidth; LEVELS],
    packet_bits: u64,
    /// The links that some level leaves out, in order of the first such level.
    left_out: Vec<(usize, LinkId)>,
    /// Each is made on first use.
    bands: [OnceLock<EdgeLengths>; BANDS],
}

impl RateTable {
    /// The ladder starts at `least`, and goes no higher than `most`.
    pub(super) fn new(free: &[Bandwidth], [least, most]: [Bandwidth; 2], packet_bits: u64) -> Self {
        let mut rate = least.as_f64();
        let rates: [Bandwidth; LEVELS] = std::array::from_fn(|level| {
            rate *= if level == 0 { 1.0 } else { RATIOS[Self::band(level)] };
            Bandwidth::from_bps(rate as u64).min(most.max(least))
        });
        let narrow = free.iter().zip((0..).map(LinkId)).filter(|&(&free, _)| free < rates[LEVELS - 1]);
        let mut left_out: Vec<_> =
            narrow.map(|(&free, link)| (rates.partition_point(|&rate| rate <= free), link)).collect();
        left_out.sort_unstable();
        Self { rates, packet_bits, left_out, bands: Default::default() }
    }

    pub(super) fn gives_the_same_as(&self, other: &Self) -> bool {
        (self.rates, self.packet_bits, &self.left_out) == (other.rates, other.packet_bits, &other.left_out)
    }

    /// The highest level, up to `rate`, that leaves out no link with `rate` in `room`.
    ///
    /// `checked` counts the links that are known to lack the rate, and grows.
    pub(super) fn level(&self, room: &Room, rate: Bandwidth, checked: &mut usize) -> Option<usize> {
        let levels = self.rates.partition_point(|&level| level <= rate);
        let lacks_rate = |&&(level, link): &&(usize, LinkId)| level < levels && room.on(link) < rate;
        *checked += self.left_out[*checked..].iter().take_while(lacks_rate).count();
        self.left_out.get(*checked).map_or(levels, |&(level, _)| level.min(levels)).checked_sub(1)
    }

    /// The levels that are the highest to have some link, with their rates. Any other has the same links as the next.
    pub(super) fn distinct_levels(&self) -> impl Iterator<Item = (usize, Bandwidth)> {
        let is_next =
            |level: usize| self.left_out.binary_search_by_key(&(level + 1), |&(level, _)| level).is_ok();
        self.rates.into_iter().enumerate().filter(move |&(level, _)| level + 1 == LEVELS || is_next(level))
    }

    /// The band of a level.
    pub(super) fn band(level: usize) -> usize {
        level / BAND_LEVELS
    }

    /// The lane that has no path if the level has none.
    pub(super) fn lane(level: usize) -> usize {
        2 + level % BAND_LEVELS
    }

    /// Factors for the lanes of the level's band, which add up to `weights`.
    pub(super) fn factors(&self, level: usize, weights: &Weights) -> Lanes {
        let (times, left) = weights.divided_by(&Weights { hop: self.hop_nanos(level), ..Weights::DELAY });
        let mut factors = [0.0; 8];
        (factors[0], factors[1], factors[Self::lane(level)]) =
            (left.hop as f32, left.delay as f32, times as f32);
        factors
    }

    pub(super) fn lengths(&self, graph: &Graph, hierarchy: &Hierarchy, band: usize) -> &EdgeLengths {
        self.bands[band].get_or_init(|| {
            let levels: [usize; 8] = std::array::from_fn(|lane| band * BAND_LEVELS + lane.saturating_sub(2));
            let (mut by_hop, mut by_delay) = (levels.map(|level| self.hop_nanos(level) as f32), [1.0; 8]);
            (by_hop[0], by_hop[1], by_delay[0]) = (1.0, 0.0, 0.0);
            let mut open_levels = vec![LEVELS as u8; graph.limits.len()];
            self.left_out.iter().for_each(|&(level, link)| open_levels[link.index()] = level as u8);
            let levels = levels.map(|level| level as f32);
            hierarchy.measure(|link| {
                let (delay, open) =
                    (graph.length(Measure::Delay, link) as f32, f32::from(open_levels[link.index()]));
                std::array::from_fn(|lane| {
                    if levels[lane] < open { by_hop[lane] + by_delay[lane] * delay } else { CLOSED }
                })
            })
        })
    }

    fn hop_nanos(&self, level: usize) -> f64 {
        self.packet_bits as f64 * 1e9 / self.rates[level].as_f64()
    }
}
