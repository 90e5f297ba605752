//! `optimal` and `modified-dijkstra`: the path of least [`Cost`](crate::Cost).

use crm_topology::text::Options;

use super::{Built, Chosen, PathRequest, Scheme, stale};
use crate::cost::Objective;

/// The schemes that take the `cost` option.
pub(super) const NAMES: [&str; 2] = ["optimal", "modified-dijkstra"];

pub(super) fn optimal(options: &mut Options<'_>, _seed: u64) -> Built {
    stale::wrap(options, Optimal)
}

pub(super) fn modified_dijkstra(options: &mut Options<'_>, _seed: u64) -> Built {
    stale::wrap(options, ModifiedDijkstra)
}

/// `optimal` with no options.
pub(crate) fn exact() -> Box<dyn Scheme> {
    stale::current(Optimal)
}

#[derive(Clone)]
struct Optimal;

impl Scheme for Optimal {
    fn is_exact(&self) -> bool {
        true
    }

    fn choose(&mut self, request: &mut PathRequest<'_>) -> Chosen {
        Ok(request
            .search
            .optimal(request.graph, request.ask, request.room, Objective::Cost(request.cost))?
            .into())
    }
}

#[derive(Clone)]
struct ModifiedDijkstra;

impl Scheme for ModifiedDijkstra {
    fn choose(&mut self, request: &mut PathRequest<'_>) -> Chosen {
        Ok(request
            .search
            .modified_dijkstra(request.graph, request.ask, request.room, Objective::Cost(request.cost))?
            .into())
    }
}
