//! The links that keep a request out, for a caller that waits for room.

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use crate::adjacency::Arc;
use crate::budget::StepCounter;
use crate::graph::Graph;
use crate::search::{Decision, Search};
use crate::{Ask, Room};

/// See [`Router::cut`](crate::Router::cut). The rate is the least that the request could need on an empty network.
pub(crate) fn cut(
    search: &mut Search,
    graph: &Graph,
    ask: &Ask,
    room: &Room,
) -> Option<(Vec<LinkId>, Bandwidth)> {
    let rate = search.least_rate(graph, ask, &Room { adjust: Some(&|_, _| Bandwidth::MAX), ..*room })?;
    if let Some(links) = links_short_of(graph, &mut search.counter, ask, room, rate) {
        return Some((links, rate));
    }
    // The ends are joined, but perhaps only by detours that would break a bound however much room they had.
    let is_short = |link: LinkId| room.on(link) < rate;
    let all_or_nothing = |link, _| if is_short(link) { Bandwidth::ZERO } else { Bandwidth::MAX };
    let Decision::Refused = search.decide(graph, ask, &Room { adjust: Some(&all_or_nothing), ..*room })
    else {
        return None;
    };
    search.counter.spend(graph.limits.len()).then_some(())?;
    let links = graph.topology.links().map(|(link, _)| link);
    Some((links.filter(|&link| room.is_allowed(link) && is_short(link)).collect(), rate))
}

/// The allowed links that part one end of the request from the other, once those with less than `rate` are left out.
///
/// Both ends are searched in step, so the work is bounded by the smaller side.
fn links_short_of(
    graph: &Graph,
    counter: &mut StepCounter,
    ask: &Ask,
    room: &Room,
    rate: Bandwidth,
) -> Option<Vec<LinkId>> {
    let mut side_of = vec![None; graph.node_count()];
    let (mut reached, mut short) = ([vec![ask.source], vec![ask.destination]], [Vec::new(), Vec::new()]);
    (side_of[ask.source.index()], side_of[ask.destination.index()]) = (Some(0u8), Some(1));
    for (place, side) in (0..).flat_map(|place| [(place, 0u8), (place, 1)]) {
        let (reached, short) = (&mut reached[usize::from(side)], &mut short[usize::from(side)]);
        let Some(&node) = reached.get(place) else {
            short.retain(|arc: &Arc| side_of[arc.node.index()] != Some(side));
            return Some(short.iter().map(|arc| arc.link).filter(|&link| room.is_allowed(link)).collect());
        };
        let arcs = [&graph.out, &graph.into][usize::from(side)].of(node);
        counter.spend(arcs.len()).then_some(())?;
        for &arc in arcs {
            match side_of[arc.node.index()] {
                Some(own) if own == side => {}
                _ if room.on(arc.link) < rate => short.push(arc),
                Some(_) => return None,
                None => {
                    side_of[arc.node.index()] = Some(side);
                    reached.push(arc.node);
                }
            }
        }
    }
    None
}
