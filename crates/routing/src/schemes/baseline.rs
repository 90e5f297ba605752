//! The classic central schemes: size first, prune the links that lack room, then take the first path in an [`Order`].

use crm_topology::text::Options;
use crm_topology::units::{Bandwidth, Ratio};
use crm_topology::{LinkId, NodeId, named_variants};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::{Built, Choice, Chosen, Order, PathRequest, Scheme, stale};
use crate::graph::Measure;
use crate::{Miss, Totals, Traffic};

/// How often a longer path may send the search back to prune again.
const MAX_ROUNDS: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Size {
    Path,
    WorstCase,
}

named_variants!(Size, "way to size", { Path => "path", WorstCase => "worst-case" });

#[derive(Clone, Copy, PartialEq, Eq)]
enum Forwarding {
    Source,
    HopByHop,
}

named_variants!(Forwarding, "forwarding", { Source => "source", HopByHop => "hop-by-hop" });

/// Which of a pair's min-hop paths is its fixed one.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ties {
    First,
    /// Drawn once for each pair, as in step 2 of Network Graph Reduction (Casetti and others, section 2.1).
    Random,
}

named_variants!(Ties, "way to break ties", { First => "first", Random => "random" });

#[derive(Clone)]
struct Baseline {
    order: Order,
    size: Size,
    /// The longest allowed path for `size=worst-case`; the network's diameter if not given.
    longest: Option<u32>,
    /// The utilisation at which Network Graph Reduction drops a link.
    threshold: Option<f64>,
    forwarding: Forwarding,
    ties: Ties,
    seed: u64,
}

pub(super) fn shortest_delay(options: &mut Options<'_>, seed: u64) -> Built {
    let packet_bytes = options.within("packet", 1..=1_000_000, Traffic::DEFAULT_PACKET_BYTES)?;
    build(options, seed, Order::ShortestDelay { packet_bytes })
}

pub(super) fn build(options: &mut Options<'_>, seed: u64, order: Order) -> Built {
    let scheme = Baseline {
        order,
        size: options.or("size", Size::Path)?,
        longest: options.get("hops")?,
        threshold: options.get("ngr")?.map(Ratio::as_f64),
        forwarding: options.or("forwarding", Forwarding::Source)?,
        ties: options.or("ties", Ties::First)?,
        seed,
    };
    if scheme.ties == Ties::Random && order != Order::MinHop && scheme.threshold.is_none() {
        return Err(options.error("ties chooses among min-hop paths, so it is for min-hop, or goes with ngr"));
    }
    if scheme.longest.is_some_and(|hops| hops == 0 || scheme.size == Size::Path) {
        return Err(options.error("hops is the longest path for size=worst-case, and at least 1"));
    }
    if scheme.threshold.is_some_and(|threshold| threshold <= 0.0 || threshold > 1.0) {
        return Err(options.error("ngr must be over 0 and at most 1"));
    }
    stale::wrap(options, scheme)
}

impl Scheme for Baseline {
    fn choose(&mut self, request: &mut PathRequest<'_>) -> Chosen {
        let (graph, ask, room) = (request.graph, request.ask, request.room);
        let mut assumed = graph.rest(ask).at(ask.source);
        if self.size == Size::WorstCase {
            let diameter = || graph.topology.shape().diameter;
            let longest =
                ask.need.bounds().hops.unwrap_or_else(|| *self.longest.get_or_insert_with(diameter));
            assumed = Totals { hops: longest.max(assumed.hops), ..assumed };
        }
        let mut least = ask.need.bandwidth(&assumed).map_err(|_| None)?.max(ask.need.least());
        let at_least = if self.size == Size::WorstCase { least } else { Bandwidth::ZERO };
        for _ in 0..MAX_ROUNDS {
            let links = self.forward(request, &|link| room.on(link) >= least).ok_or(None)?;
            match graph.fit(ask, room, &links, at_least) {
                Ok(_) => return Ok(Choice { links, at_least }),
                Err(Miss::Bandwidth { needed, .. }) => least = needed,
                Err(miss) => return Err(Some(miss)),
            }
        }
        Err(None)
    }
}

impl Baseline {
    fn forward(
        &self,
        request: &mut PathRequest<'_>,
        has_room: &dyn Fn(LinkId) -> bool,
    ) -> Option<Vec<LinkId>> {
        let planned = self.plan(request, request.ask.source, has_room)?;
        if self.forwarding == Forwarding::Source {
            return Some(planned);
        }
        // Each node plans for itself, and only the first link of its plan is taken.
        let (graph, mut links) = (request.graph, vec![planned[0]]);
        while let Some(at) =
            links.last().map(|&link| graph.head(link)).filter(|&at| at != request.ask.destination)
        {
            let next = self.plan(request, at, has_room)?[0];
            if links.iter().any(|&link| graph.tail(link) == graph.head(next)) {
                // The nodes disagree, and would send the flow round a loop.
                return Some(planned);
            }
            links.push(next);
        }
        Some(links)
    }

    /// With `ngr`, the choice is between the paths that avoid every congested link and one fixed min-hop path.
    fn plan(
        &self,
        request: &mut PathRequest<'_>,
        from: NodeId,
        has_room: &dyn Fn(LinkId) -> bool,
    ) -> Option<Vec<LinkId>> {
        let Some(threshold) = self.threshold else { return self.best(request, from, has_room) };
        let (graph, room) = (request.graph, request.room);
        // A full link shows elastic flows 1 bit/s, since they are never refused.
        let is_congested = |link: LinkId| {
            room.on(link).as_f64() - 1.0 <= (1.0 - threshold) * graph.limits[link.index()].as_f64()
        };
        let reduced = self.best(request, from, &|link| has_room(link) && !is_congested(link));
        let is_open = |link: LinkId| graph.is_open[link.index()] && room.is_allowed(link);
        let fixed = self.min_hop(request, from, &is_open);
        match (reduced, fixed.filter(|fixed| fixed.iter().all(|&link| has_room(link)))) {
            (Some(reduced), Some(fixed))
                if self.order.score(request, &fixed) < self.order.score(request, &reduced) =>
            {
                Some(fixed)
            }
            (reduced, fixed) => reduced.or(fixed),
        }
    }

    fn best(
        &self,
        request: &mut PathRequest<'_>,
        from: NodeId,
        usable: &dyn Fn(LinkId) -> bool,
    ) -> Option<Vec<LinkId>> {
        match (self.order, self.ties) {
            (Order::MinHop, Ties::Random) => self.min_hop(request, from, usable),
            _ => self.order.first(request, from, usable),
        }
    }

    /// Random ties are broken by a fraction on each link that depends only on the seed, the pair and the link. So a
    /// pair keeps its path, and nothing is stored. The fractions of a path add up to less than one hop.
    fn min_hop(
        &self,
        request: &mut PathRequest<'_>,
        from: NodeId,
        usable: &dyn Fn(LinkId) -> bool,
    ) -> Option<Vec<LinkId>> {
        let (graph, to) = (request.graph, request.ask.destination);
        if self.ties == Ties::First {
            return Order::MinHop.first(request, from, usable);
        }
        let mix = |seed: u64, number: u32| Pcg64Mcg::seed_from_u64(seed ^ u64::from(number) << 32);
        let pair_seed: u64 = mix(mix(self.seed, from.0).random(), to.0).random();
        let fraction = |link: LinkId| mix(pair_seed, link.0).random::<f64>() / graph.node_count() as f64;
        let extend = |sum: f64, link| usable(link).then(|| sum + 1.0 + fraction(link));
        request.search.shortest(graph, from, to, Some(Measure::Hops), extend)
    }
}
