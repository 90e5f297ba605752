//! The classic central schemes: size first, prune the links that lack room, then take the first path in an [`Order`].

use crm_topology::text::Options;
use crm_topology::units::{Bandwidth, Ratio};
use crm_topology::{LinkId, NodeId, named_variants};

use super::{Built, Choice, Chosen, Order, PathRequest, Scheme, stale};
use crate::graph::Measure;
use crate::{Miss, Totals};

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

#[derive(Clone)]
struct Baseline {
    order: Order,
    size: Size,
    /// The longest allowed path for `size=worst-case`; the network's diameter if not given.
    longest: Option<u32>,
    /// The utilisation at which Network Graph Reduction drops a link.
    threshold: Option<f64>,
    forwarding: Forwarding,
}

pub(super) fn build(options: &mut Options<'_>, order: Order) -> Built {
    let scheme = Baseline {
        order,
        size: options.or("size", Size::Path)?,
        longest: options.get("hops")?,
        threshold: options.get("ngr")?.map(Ratio::as_f64),
        forwarding: options.or("forwarding", Forwarding::Source)?,
    };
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
        let Some(threshold) = self.threshold else { return self.order.first(request, from, has_room) };
        let (graph, room) = (request.graph, request.room);
        // A full link shows elastic flows 1 bit/s, since they are never refused.
        let is_congested = |link: LinkId| {
            room.on(link).as_f64() - 1.0 <= (1.0 - threshold) * graph.limits[link.index()].as_f64()
        };
        let reduced = self.order.first(request, from, &|link| has_room(link) && !is_congested(link));
        let is_open = |link: LinkId| graph.is_open[link.index()] && room.is_allowed(link);
        let count = |hops: f64, link| is_open(link).then_some(hops + 1.0);
        let fixed = request.search.shortest(graph, from, request.ask.destination, Some(Measure::Hops), count);
        match (reduced, fixed.filter(|fixed| fixed.iter().all(|&link| has_room(link)))) {
            (Some(reduced), Some(fixed))
                if self.order.score(request, &fixed) < self.order.score(request, &reduced) =>
            {
                Some(fixed)
            }
            (reduced, fixed) => reduced.or(fixed),
        }
    }
}
