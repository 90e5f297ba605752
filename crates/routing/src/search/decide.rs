//! Whether any path fits, in polynomial time, for a request that bounds only latency and hops.
//!
//! A path of `h` hops and delay `D` needs `max(floor, (burst + (h - 1) p) / (L - D))`. So it needs no more than a trial
//! rate `b` just if the sum over its links of `delay + p / b` is at most `L - (burst - p) / b`, which one shortest-path
//! search settles (after Ma and Steenkiste). The rate starts as a lower bound on what any path needs. If the lightest
//! path over the links that have it does not fit, its weight gives a higher bound, which closes more links.

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use super::Search;
use super::astar::{AStar, Goal};
use crate::budget::StepCounter;
use crate::graph::Graph;
use crate::load::{ROUNDING, RateEstimator, Weights};
use crate::{Ask, Need, Room, Totals};

/// The bounds are read again as long as they raise the rate by this factor.
const WORTHWHILE_RISE: f64 = 1.02;

/// What deciding shows of a request.
pub(crate) enum Decision {
    Fits(Vec<LinkId>),
    /// No path fits, unless the command is interrupted.
    Refused,
    /// The paths that were found fail for jitter, loss or line rate. No path needs less than this.
    Open(Bandwidth),
}

struct Decider<'a> {
    graph: &'a Graph,
    ask: &'a Ask,
    room: &'a Room<'a>,
    counter: &'a mut StepCounter,
    astar: &'a mut AStar,
    estimator: RateEstimator<'a>,
    /// No path that fits needs less.
    rate: Bandwidth,
    /// No path that has the rate has less, in nanoseconds.
    least_delay: f64,
}

impl Search {
    pub(crate) fn decide(&mut self, graph: &Graph, ask: &Ask, room: &Room) -> Decision {
        let mut decider = self.decider(graph, ask, room);
        let Some(mut links) = decider.fitting(&ask.need.relaxed(decider.rate)) else {
            return Decision::Refused;
        };
        let least = decider.rate;
        // Lossy or slow links raise the floor. A path that has room for a higher one will often do.
        while graph.fit(ask, room, &links, Bandwidth::ZERO).is_err() {
            let floor = ask.need.floor(&graph.totals(&links, ask.two_way));
            let is_higher = floor > decider.rate;
            decider.rate = decider.rate.max(floor);
            match is_higher.then(|| decider.fitting(&ask.need.relaxed(floor))).flatten() {
                Some(wider) => links = wider,
                None => return Decision::Open(least),
            }
        }
        Decision::Fits(links)
    }

    /// A lower bound on what any path that fits needs, with no search; none if the bounds rule out every path.
    pub(crate) fn least_rate(&mut self, graph: &Graph, ask: &Ask, room: &Room) -> Option<Bandwidth> {
        let mut decider = self.decider(graph, ask, room);
        decider.raise_by_bounds(&ask.need.relaxed(decider.rate)).map(|()| decider.rate)
    }

    /// A path that is likely to have about the least latency, with queueing at its narrowest link.
    pub(crate) fn quickest(&mut self, graph: &Graph, ask: &Ask, room: &Room) -> Option<Vec<LinkId>> {
        let mut decider = self.decider(graph, ask, room);
        decider.rate = decider.estimator.quickest_rate()?;
        decider.estimator.restrict(decider.counter, room, decider.rate);
        decider.lightest(
            &Weights { hop: ask.need.delay_terms(decider.rate.as_f64()).0, ..Weights::DELAY },
            f64::MAX,
        )
    }

    fn decider<'a>(&'a mut self, graph: &'a Graph, ask: &'a Ask, room: &'a Room) -> Decider<'a> {
        let estimator = self.estimators.rate((graph, self.load.tables()), &mut self.counter, ask);
        let (counter, astar, rate) = (&mut self.counter, &mut self.astar, ask.need.least());
        Decider { graph, ask, room, counter, astar, estimator, rate, least_delay: 0.0 }
    }
}

impl Decider<'_> {
    /// A path that fits a [relaxed](Need::relaxed) need, if any does.
    fn fitting(&mut self, need: &Need) -> Option<Vec<LinkId>> {
        if !need.queues() {
            self.raise_by_bounds(need)?;
            return match need.most_delay() {
                Some(most) => self.lightest(&Weights::DELAY, most),
                None => self.lightest(&Weights::HOPS, need.bounds().hops.map_or(f64::MAX, f64::from)),
            };
        }
        loop {
            self.raise_by_bounds(need)?;
            let weights = Weights { hop: need.delay_terms(self.rate.as_f64()).0, ..Weights::DELAY };
            let links = self.lightest(&weights, f64::MAX)?;
            let (totals, narrowest) = self.measure(&links);
            let needed = need.bandwidth(&totals).ok();
            if needed.is_some_and(|needed| needed <= narrowest) {
                return Some(links);
            }
            self.raise_by_weight(need, weights.of(0.0, totals.hops.into(), totals.delay.nanos() as f64));
            // Each round must close a link, so that there are no more rounds than links.
            if needed.is_none() || self.rate <= narrowest {
                self.raise_by_bounds(need)?;
                match self.least_needed(need, needed.filter(|_| self.rate <= narrowest))? {
                    Ok(links) => return Some(links),
                    Err(least) => self.rate = least,
                }
            }
        }
    }

    /// A path that fits; or else the least that any path needs, over the links that have the rate. Some such path
    /// needs `known`. Gives none if no path is within the bounds.
    ///
    /// This is Dinkelbach's method: each path sets the weights under which one that needs less is looked for.
    fn least_needed(
        &mut self,
        need: &Need,
        mut known: Option<Bandwidth>,
    ) -> Option<Result<Vec<LinkId>, Bandwidth>> {
        loop {
            let (hop, most) = match known {
                Some(known) => need.delay_terms((known.as_f64() - 1.0) * (1.0 + 1e-13)),
                None => (0.0, need.most_delay()?),
            };
            let Some(links) = self.lightest(&Weights { hop, ..Weights::DELAY }, most) else {
                return known.map(Err);
            };
            let (totals, narrowest) = self.measure(&links);
            match need.bandwidth(&totals) {
                Ok(needed) if needed <= narrowest => return Some(Ok(links)),
                Ok(needed) if known.is_none_or(|known| needed < known) => known = Some(needed),
                _ => return known.map(Err),
            }
            if hop == 0.0 {
                self.least_delay = self.least_delay.max(totals.delay.nanos() as f64 * (1.0 - 2.0 * ROUNDING));
            }
        }
    }

    /// Raises the rate to what the lower bounds call for; none if they rule out every path.
    fn raise_by_bounds(&mut self, need: &Need) -> Option<()> {
        loop {
            self.estimator.restrict(self.counter, self.room, self.rate);
            let (before, mut bounds) = (self.rate, self.estimator.bounds());
            let rest = bounds.rest(self.ask.source)?;
            let weights = Weights { hop: need.delay_terms(before.as_f64()).0, ..Weights::DELAY };
            let weight = bounds.under(&weights)(self.ask.source);
            self.least_delay = self.least_delay.max(rest.delay.nanos() as f64);
            self.raise_by_weight(need, weight);
            self.rate = self.rate.max(need.bandwidth(&rest).ok()?);
            if self.rate.as_f64() < before.as_f64() * WORTHWHILE_RISE {
                break;
            }
        }
        // A destination that is walled in would otherwise cost a search of the whole network.
        let has_rate =
            self.graph.into.of(self.ask.destination).iter().any(|arc| self.room.on(arc.link) >= self.rate);
        (has_rate && !self.counter.is_interrupted()).then_some(())
    }

    /// Raises the rate, given that no path weighs less than `weight` at the present one, up to rounding.
    ///
    /// The least latency is concave in `1 / rate`. So it is over the line from the least delay to the latency here,
    /// and passes the bound no sooner than that line does.
    fn raise_by_weight(&mut self, need: &Need, weight: f64) {
        let Some(latency) = need.bounds().latency.filter(|_| need.queues()) else { return };
        let excess = weight * (1.0 - 2.0 * ROUNDING) - need.delay_terms(self.rate.as_f64()).1;
        let factor = 1.0 + excess / (latency.nanos() as f64 - self.least_delay).max(1.0);
        self.rate = self.rate.max(Bandwidth::from_bps((self.rate.as_f64() * factor) as u64));
    }

    /// The totals of a path, and the least room on it.
    fn measure(&self, links: &[LinkId]) -> (Totals, Bandwidth) {
        let narrowest = links.iter().map(|&link| self.room.on(link)).min().unwrap_or_default();
        (self.graph.totals(links, self.ask.two_way), narrowest)
    }

    /// The lightest path up to rounding, of no more than `most_weight`, within the hop bound and with the rate.
    fn lightest(&mut self, weights: &Weights, most_weight: f64) -> Option<Vec<LinkId>> {
        let Self { graph, ask, room, rate, .. } = *self;
        let (delays, goal, mut bounds) =
            (graph.delays(ask.two_way), Goal::exact(ask, most_weight), self.estimator.bounds());
        let weigh = |link: LinkId| {
            if room.on(link) >= rate {
                weights.hop + weights.delay * delays[link.index()]
            } else {
                f64::INFINITY
            }
        };
        let links = self.astar.lightest(graph, self.counter, &goal, weigh, bounds.under(weights));
        let Some(most_hops) = ask
            .need
            .bounds()
            .hops
            .filter(|&most| links.as_ref().is_some_and(|links| links.len() > most as usize))
        else {
            return links;
        };
        let rest = |node| {
            let rest = bounds.rest(node)?;
            Some((weights.of(0.0, rest.hops.into(), rest.delay.nanos() as f64) * (1.0 - 1e-9), rest.hops))
        };
        self.astar.lightest_within_hops(graph, self.counter, (&goal, most_hops), weigh, rest)
    }
}
