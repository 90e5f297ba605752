//! The five classic ways to rank paths by link state.

use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, NodeId};

use super::PathRequest;
use crate::Room;
use crate::graph::{Graph, Measure};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    MinHop,
    WidestShortest,
    ShortestWidest,
    /// The transmission delay is that of a packet of this size.
    ShortestDelay {
        packet_bytes: u32,
    },
    ShortestDistance,
}

impl Order {
    /// The first path from `source` in this order, over the links that are `usable`.
    pub(super) fn first(
        self,
        request: &mut PathRequest<'_>,
        source: NodeId,
        usable: &dyn Fn(LinkId) -> bool,
    ) -> Option<Vec<LinkId>> {
        let (graph, room) = (request.graph, request.room);
        let measure = match self {
            Self::MinHop | Self::WidestShortest => Some(Measure::Hops),
            Self::ShortestWidest => None,
            Self::ShortestDelay { .. } => Some(Measure::Delay),
            Self::ShortestDistance => Some(Measure::Scarcity),
        };
        let extend = |value, link| usable(link).then(|| self.extend(graph, room, value, link));
        let links = request.search.shortest(graph, source, request.ask.destination, measure, extend)?;
        if self != Self::ShortestWidest {
            return Some(links);
        }
        // One label a node cannot settle width and then length, so length takes a second search.
        let width = links.iter().map(|&link| room.on(link)).min()?;
        Self::MinHop.first(request, source, &|link| usable(link) && room.on(link) >= width)
    }

    /// Less is earlier in the order.
    pub(super) fn score(self, request: &PathRequest<'_>, links: &[LinkId]) -> (f64, usize) {
        (
            links.iter().fold(0.0, |value, &link| self.extend(request.graph, request.room, value, link)),
            links.len(),
        )
    }

    #[inline]
    fn extend(self, graph: &Graph, room: &Room, value: f64, link: LinkId) -> f64 {
        let free = || room.on(link).max(Bandwidth::from_bps(1)).as_f64();
        match self {
            Self::MinHop => value + 1.0,
            // The whole part counts hops, and the fraction grows as the path narrows.
            Self::WidestShortest => value.floor() + 1.0 + value.fract().max(0.5 - free().ln() / 128.0),
            Self::ShortestWidest => value.max(1.0 / free()),
            Self::ShortestDelay { packet_bytes } => {
                value + graph.length(Measure::Delay, link) + f64::from(packet_bytes) * 8e9 / free()
            }
            // Among elastic flows, what is free to a new one is its equal share.
            Self::ShortestDistance => match room.flows.get(link.index()) {
                Some(&flows) => value + f64::from(flows + 1) * graph.length(Measure::Scarcity, link),
                None => value + graph.scarcity(room.on(link).max(Bandwidth::from_bps(1))),
            },
        }
    }
}
