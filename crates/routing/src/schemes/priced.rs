//! `priced`: a link charges for the traffic that a request would crowd out, and a request is worth its own bandwidth.
//!
//! Prices are for each bit/s, so the request's worth is 1. A link's price is the product of two terms:
//!
//! - Scarcity, `exp(-free / spread)`, averaged over the slice of the link that the request would take. The load of a
//!   link wanders by about `sqrt(capacity * request size)`, so that sets the spread.
//! - Pressure, the root of the recent mean scarcity that requests found there. Room that nobody competes for is free.
//!
//! The pressure counts for no more than the link's utilisation, so what fits an empty network is always admitted.
//!
//! Repacking evens out the loads of parallel paths, so that only a link which stays scarce is worth guarding. The
//! pressure is then the square of the mean scarcity, and not its root.

use crm_topology::LinkId;
use crm_topology::text::Options;
use crm_topology::units::Bandwidth;

use super::{Built, Chosen, PathRequest, Scheme, stale};
use crate::cost::Objective;
use crate::{Miss, Mode};

/// In the choice of a path, one more hop weighs as much as this price. It does not count against the worth.
const HOP_WEIGHT: f64 = 0.1;
/// The mean size follows about this many requests, and the mean scarcity those that would fill the link this often.
const SIZE_MEMORY: f64 = 32.0;
const SCARCITY_MEMORY: f64 = 2.0;
/// What the height and the spread are multiplied by in a network that is repacked.
const REPACKED_HEIGHT: f64 = 1.25;
const REPACKED_SPREAD: f64 = 1.35;

#[derive(Clone)]
struct Priced {
    /// The price of the last bit of a link that is always full.
    height: f64,
    /// Scales the spread.
    spread: f64,
    is_repacked: bool,
    /// By link; empty until the first request.
    markets: Vec<Market>,
    /// What the present command has overwritten, oldest first.
    undo: Vec<(LinkId, Market)>,
}

/// What the requests that wanted one link have shown.
#[derive(Debug, Clone, Copy, Default)]
struct Market {
    mean_size: f64,
    mean_scarcity: f64,
    spread: f64,
    pressure: f64,
}

pub(super) fn build(options: &mut Options<'_>, _seed: u64) -> Built {
    let (height, spread) =
        (options.within("height", 0.0..=10.0, 0.5)?, options.within("spread", 0.1..=10.0, 1.1)?);
    stale::wrap(options, Priced { height, spread, is_repacked: false, markets: Vec::new(), undo: Vec::new() })
}

impl Priced {
    #[inline]
    fn price(&self, link: LinkId, size: f64, free: f64, limit: f64) -> f64 {
        let Market { spread, pressure, .. } = self.markets[link.index()];
        if pressure == 0.0 {
            return 0.0;
        }
        let scarcity = (((size - free) / spread).exp() - (-free / spread).exp()) * spread / size;
        self.height * pressure.min(1.0 - free / limit) * scarcity
    }

    fn observe(&mut self, link: LinkId, size: f64, free: f64, limit: f64) {
        let market = &mut self.markets[link.index()];
        self.undo.push((link, *market));
        market.mean_size +=
            (size - market.mean_size) / if market.mean_size == 0.0 { 1.0 } else { SIZE_MEMORY };
        market.spread = self.spread * (limit * market.mean_size).sqrt();
        market.mean_scarcity +=
            ((-free / market.spread).exp() - market.mean_scarcity) * size / limit / SCARCITY_MEMORY;
        let mean = market.mean_scarcity;
        market.pressure = if self.is_repacked { mean * mean } else { mean.sqrt() };
    }
}

impl Scheme for Priced {
    fn expect_repacking(&mut self) {
        (self.height, self.spread) = (self.height * REPACKED_HEIGHT, self.spread * REPACKED_SPREAD);
        self.is_repacked = true;
    }

    fn end_command(&mut self, is_interrupted: bool) {
        for (link, market) in self.undo.drain(..).rev().filter(|_| is_interrupted) {
            self.markets[link.index()] = market;
        }
    }

    fn choose(&mut self, request: &mut PathRequest<'_>) -> Chosen {
        let (graph, room, size) = (request.graph, request.room, request.ask.need.least().as_f64());
        self.markets.resize(graph.limits.len(), Market::default());
        let limit = |link: LinkId| graph.limits[link.index()].as_f64();
        let price = |link, free: Bandwidth| self.price(link, size, free.as_f64(), limit(link));
        let weight = |link, free| 1.0 + price(link, free) / HOP_WEIGHT;
        let links = request.search.optimal(graph, request.ask, room, Objective::Weights(&weight))?;
        let total: f64 = links.iter().map(|&link| price(link, room.on(link))).sum();
        if request.mode == Mode::Live {
            links.iter().for_each(|&link| self.observe(link, size, room.on(link).as_f64(), limit(link)));
        }
        if total > 1.0 {
            return Err(Some(Miss::Declined("the cheapest path would crowd out more than it carries")));
        }
        Ok(links.into())
    }
}
