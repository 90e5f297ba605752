//! A whole scheme, to copy: the path with the least sum of `1 + weight * utilisation`. Only tests build it.

use crm_topology::LinkId;
use crm_topology::text::Options;
use crm_topology::units::Real;

use super::{Built, Chosen, PathRequest, Scheme, stale};
use crate::graph::Measure;

#[derive(Clone)]
struct LeastLoaded {
    weight: f64,
}

pub(super) fn build(options: &mut Options<'_>, _seed: u64) -> Built {
    let weight = options.within("weight", Real(0.0)..=Real(1e6), Real(2.0))?.0;
    // This adds the option `update`, for link state that is out of date.
    stale::wrap(options, LeastLoaded { weight })
}

impl Scheme for LeastLoaded {
    fn choose(&mut self, request: &mut PathRequest<'_>) -> Chosen {
        let (graph, ask, room) = (request.graph, request.ask, request.room);
        let extend = |cost: f64, link: LinkId| {
            let (free, reservable) = (room.on(link), graph.limits[link.index()]);
            let utilization = (1.0 - free.as_f64() / reservable.as_f64()).max(0.0);
            (free >= ask.need.least()).then_some(cost + 1.0 + self.weight * utilization)
        };
        // Each link adds at least 1, so the hops that are left can steer the search.
        let links = request.search.shortest(graph, ask.source, ask.destination, Some(Measure::Hops), extend);
        links.map(Into::into).ok_or(None)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use crm_topology::formats::{ReadOptions, read};
    use crm_topology::units::{Bandwidth, Time};

    use crate::{Ask, Bounds, Mode, Room, Router, Settings, Sla, Traffic};

    /// From A to B, where the direct link is 80% full and a way of two hops is empty.
    fn hops(scheme: &str) -> usize {
        let file = b"from,to,capacity\nA,B,10G\nA,C,10G\nC,B,10G\n";
        let topology = Arc::new(read(file, &ReadOptions::default()).unwrap().topology);
        let mut free: Vec<Bandwidth> = topology.links().map(|(_, link)| link.properties.capacity).collect();
        let settings = Settings { scheme: scheme.parse().unwrap(), ..Settings::default() };
        let mut router = Router::new(topology.clone(), free.clone(), &settings);
        topology.directions("A-B").for_each(|link| free[link.index()] = "2G".parse().unwrap());
        let [source, destination] = ["A", "B"].map(|name| topology.find_node(name).unwrap());
        let sla = Sla { traffic: Traffic::Rate("1G".parse().unwrap()), bounds: Bounds::default() };
        let ask = Ask { source, destination, need: router.need(&sla), two_way: false };
        router.choose(&ask, &Room::new(&free), Time::ZERO, Mode::Live).unwrap().links.len()
    }

    #[test]
    fn it_takes_a_detour_once_the_load_outweighs_the_extra_hop() {
        // The direct link costs 1 + 0.8 * weight, against 2.
        assert_eq!([hops("least-loaded:weight=1"), hops("least-loaded:weight=2")], [1, 2]);
    }
}
