//! The links that keep a request out, for a caller that waits for room.

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

use crate::budget::StepCounter;
use crate::graph::Graph;
use crate::{Ask, Room};

/// The allowed links that part one end of the request from the other, once those with less than `rate` are left out.
///
/// Both ends are searched in step, so the work is bounded by the smaller side.
pub(crate) fn links_short_of(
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
            short.retain(|arc: &crate::adjacency::Arc| side_of[arc.node.index()] != Some(side));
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
