//! Works out why a request found no path.

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use crate::cost::Objective;
use crate::graph::{Graph, Measure};
use crate::search::Search;
use crate::{Ask, Bound, Miss, Room};

/// Why a search found nothing: searches again as if every open link had room.
pub(crate) fn explain(search: &mut Search, graph: &Graph, ask: &Ask, room: &Room) -> Miss {
    let is_open = |link: LinkId| graph.is_open[link.index()] && room.is_allowed(link);
    let boundless = Room { adjust: Some(&|_, _| Bandwidth::MAX), allows: Some(&is_open), ..*room };
    let found = if graph.is_small() {
        search.optimal(graph, ask, &boundless, Objective::HOPS)
    } else {
        // Any path within the bounds shows what is lacking, and one of these two nearly always is.
        let is_within = |links: &Vec<LinkId>| ask.need.bandwidth(&graph.totals(links, ask.two_way)).is_ok();
        let may_be_within = search.least_rate(graph, ask, &boundless).is_some();
        let mut measures = [Measure::Hops, Measure::Delay].into_iter().filter(|_| may_be_within);
        let simple =
            measures.find_map(|measure| search.shortest_by(graph, ask, measure, &is_open).filter(is_within));
        simple.map_or_else(|| search.any(graph, ask, &boundless), Ok)
    };
    match found {
        Ok(links) => match graph.fit(ask, room, &links, Bandwidth::ZERO) {
            Ok(_) => Miss::Declined("it did not find the path that fits, as the scheme optimal would"),
            Err(miss) => miss,
        },
        Err(Some(miss)) => miss,
        Err(None) => broken_bound(search, graph, ask, &is_open).unwrap_or(Miss::NoRoute),
    }
}

/// A bound that even the best path for it breaks; failing that, one that is broken by keeping another.
fn broken_bound(
    search: &mut Search,
    graph: &Graph,
    ask: &Ask,
    is_open: &dyn Fn(LinkId) -> bool,
) -> Option<Miss> {
    let bounds = ask.need.bounds();
    let stated = [
        (Bound::Latency, Measure::Delay, bounds.latency.is_some()),
        (Bound::Jitter, Measure::Jitter, bounds.jitter.is_some()),
        (Bound::Loss, Measure::Attenuation, bounds.loss.is_some()),
        (Bound::Hops, Measure::Hops, bounds.hops.is_some()),
    ];
    let mut in_conflict = None;
    for (wanted, measure, _) in stated.into_iter().filter(|&(_, _, is_stated)| is_stated) {
        let links = search.shortest_by(graph, ask, measure, is_open)?;
        let best = graph.totals(&links, ask.two_way);
        match ask.need.bandwidth(&best) {
            Err(bound) if bound == wanted => return Some(Miss::Exceeds { bound, best }),
            Err(bound) => in_conflict = in_conflict.or(Some(Miss::Exceeds { bound, best })),
            Ok(_) => {}
        }
    }
    in_conflict
}
