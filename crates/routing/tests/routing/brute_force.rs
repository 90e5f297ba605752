//! The searches against a walk over every path of a small random network.

use crm_routing::{
    Ask, Bounds, Codec, Cost, Disjoint, Miss, Mode, Model, Room, SCHEMES, Sla, Totals, Traffic,
};
use crm_topology::units::{Bandwidth, Ratio, Span};
use crm_topology::{Builder, LinkId, Name, Node, NodeId, Properties, Topology};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use proptest::{collection, option};

use crate::{Net, scheme};

prop_compose! {
    fn properties()(
        capacity in prop_oneof![Just(2_000_000), 100_000..4_000_000u64],
        (delay, jitter, metric) in (0..12u64, 0..4u64, 0..6u32),
        loss in prop_oneof![Just(0), 0..2_000_000_000u64],
        group in option::weighted(0.3, 0..3u64),
    ) -> Properties {
        let mut link = Properties::new(Bandwidth::from_bps(capacity));
        (link.delay, link.jitter) = (Span::from_millis(delay), Span::from_millis(jitter));
        (link.loss, link.metric) = (Ratio::from_trillionths(loss), metric);
        link.srlgs.extend(group.map(|group| Name::numbered(&Name::literal("duct"), group)));
        link
    }
}

prop_compose! {
    /// With parallel and one-way links, and the percentage of each direction that is free.
    fn network()(
        nodes in 3..9u32,
        links in collection::vec((0..840u32, 0..840u32, properties(), prop::bool::weighted(0.7)), 4..18),
        shares in collection::vec(prop_oneof![Just(100), 0..=100u64], 36),
    ) -> (Topology, Vec<u64>) {
        let mut builder = Builder::default();
        for node in 0..nodes {
            builder.node(Node::new(Name::numbered(&Name::literal("n"), node.into()))).unwrap();
        }
        for ((start, step, properties, is_two_way), number) in links.into_iter().zip(0..) {
            let (from, to) = (NodeId(start % nodes), NodeId((start + 1 + step % (nodes - 1)) % nodes));
            let add = if is_two_way { Builder::two_way } else { Builder::one_way };
            add(&mut builder, Name::numbered(&Name::literal("l"), number), from, to, properties).unwrap();
        }
        (builder.build(), shares)
    }
}

prop_compose! {
    fn sla()(
        kind in 0..5,
        (rate, count) in (1..1_200_000u64, 1..14u32),
        latency in option::weighted(0.8, 5..70u64),
        jitter in option::weighted(0.3, 2..40u64),
        loss in option::weighted(0.4, 0..8_000_000_000u64),
        hops in option::weighted(0.2, 1..5u32),
    ) -> Sla {
        let rate = Bandwidth::from_bps(rate);
        let traffic = match kind {
            0 => Traffic::Rate(rate),
            1 => Traffic::Bursty { rate, burst_bytes: count * 300, packet_bytes: 300 },
            _ => Traffic::Calls { count, codec: Codec::G711, silence_suppression: kind > 2 },
        };
        let [latency, jitter] = [latency, jitter].map(|millis| millis.map(Span::from_millis));
        Sla { traffic, bounds: Bounds { latency, jitter, loss: loss.map(Ratio::from_trillionths), hops } }
    }
}

fn loaded((topology, shares): &(Topology, Vec<u64>), settings: &crm_routing::Settings) -> Net {
    let mut net = Net::over(topology.clone(), settings);
    net.free
        .iter_mut()
        .zip(shares)
        .for_each(|(free, share)| *free = Bandwidth::from_bps(free.bps() * share / 100));
    net
}

/// Every loop-free path that fits, with its bandwidth.
fn fitting(net: &Net, ask: &Ask) -> Vec<(Vec<LinkId>, Bandwidth)> {
    let (mut open, mut found) = (vec![(ask.source, Vec::new(), Totals::EMPTY)], Vec::new());
    while let Some((at, path, totals)) = open.pop() {
        if at == ask.destination {
            let fits =
                |needed: &Bandwidth| path.iter().all(|link: &LinkId| net.free[link.index()] >= *needed);
            found.extend(ask.need.bandwidth(&totals).ok().filter(fits).map(|needed| (path.clone(), needed)));
            continue;
        }
        for (id, link) in net.topology.links().filter(|(_, link)| link.from == at) {
            if path.iter().all(|&earlier| net.topology.link(earlier).from != link.to) {
                let Properties { delay, jitter, loss, capacity, .. } = link.properties;
                let attenuation = (-(1.0 - loss.as_f64()).ln() * 1e12).round() as u64;
                let step = Totals { hops: 1, delay, jitter, attenuation, slowest: capacity };
                open.push((link.to, [&path[..], &[id]].concat(), totals + step));
            }
        }
    }
    found
}

fn cost_of(net: &Net, cost: Cost, path: &[LinkId], bandwidth: Bandwidth) -> f64 {
    let largest = net.topology.links().map(|(_, link)| link.properties.capacity).max().unwrap().as_f64();
    let term = |&link: &LinkId| match (cost, net.free[link.index()].as_f64()) {
        (Cost::Linear, free) => bandwidth.as_f64() / free,
        (Cost::Exponential, free) => (10.0 / largest * (bandwidth.as_f64() - free)).exp(),
        _ => net.topology.link(link).properties.metric.into(),
    };
    path.iter().map(term).sum()
}

fn are_disjoint(topology: &Topology, kind: Disjoint, a: &[LinkId], b: &[LinkId]) -> bool {
    let pairs = || a.iter().flat_map(|&a| b.iter().map(move |&b| (topology.link(a), topology.link(b))));
    let source = topology.link(a[0]).from;
    pairs().all(|(a, b)| match kind {
        _ if a.name == b.name => false,
        Disjoint::Link => true,
        Disjoint::Node => a.from != b.from || a.from == source,
        Disjoint::Srlg => a.properties.srlgs.iter().all(|group| !b.properties.srlgs.contains(group)),
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn optimal_equals_brute_force_for_every_cost_and_model(network in network(), sla in sla()) {
        for (&cost, &model) in Cost::ALL.iter().flat_map(|cost| Model::ALL.iter().map(move |model| (cost, model))) {
            let mut settings = scheme("optimal");
            (settings.cost, settings.sizing.model) = (cost, model);
            let mut net = loaded(&network, &settings);
            let ask = net.ask("n0", "n1", sla);
            let paths = fitting(&net, &ask);
            let least = paths.iter().map(|(path, needed)| cost_of(&net, cost, path, *needed)).min_by(f64::total_cmp);
            match (net.choose("n0", "n1", sla), least) {
                (Ok(route), Some(least)) => {
                    prop_assert!(cost_of(&net, cost, &route.links, route.bandwidth) <= least * (1.0 + 1e-9), "{cost} {model}");
                    prop_assert!(paths.contains(&(route.links, route.bandwidth)));
                }
                (Err(Miss::NoRoute), None) => prop_assert!(net.topology.hops_from(ask.source)[1].is_none()),
                (Err(Miss::Exceeds { .. } | Miss::Bandwidth { .. }), None) => {}
                (found, least) => prop_assert!(false, "{cost} {model}: {found:?} against {least:?}"),
            }
        }
    }

    #[test]
    fn latency_and_hops_are_decided_with_no_steps_for_the_label_search(network in network(), sla in sla()) {
        // Under a model whose floor does not depend on the links' loss or line rate.
        for model in [Model::Transmission, Model::Kelly] {
            let mut settings = scheme("optimal");
            (settings.search_limit, settings.sizing.model) = (0, model);
            let mut net = loaded(&network, &settings);
            let latency = sla.bounds.latency.or(Some(Span::from_secs(1)).filter(|_| model == Model::Transmission));
            let sla = Sla { bounds: Bounds { latency, jitter: None, loss: None, ..sla.bounds }, ..sla };
            let (ask, found) = (net.ask("n0", "n1", sla), net.choose("n0", "n1", sla));
            prop_assert_ne!(&found, &Err(Miss::SearchLimit));
            prop_assert_eq!(found.is_ok(), !fitting(&net, &ask).is_empty(), "{}: {:?}", model, found);
        }
    }

    #[test]
    fn an_offer_is_the_best_that_fits_and_a_cut_is_on_every_path(network in network(), sla in sla()) {
        let mut net = loaded(&network, &scheme("optimal"));
        let (ask, free) = (net.ask("n0", "n1", sla), net.free.clone());
        if !fitting(&net, &ask).is_empty() {
            return Ok(());
        }
        let offer = net.router.counter_offer(&ask, &sla, &Room::new(&free), true);
        let mut fits = |sla| {
            let ask = net.ask("n0", "n1", sla);
            !fitting(&net, &ask).is_empty()
        };
        if let Some((amount, latency)) = offer {
            let with_amount = |amount| Sla { traffic: sla.traffic.with_amount(amount), ..sla };
            prop_assert!(amount.is_none_or(|amount| fits(with_amount(amount))));
            prop_assert!(!fits(with_amount(amount.unwrap_or(0) + 1)));
            let within = |latency| Sla { bounds: Bounds { latency: Some(latency), ..sla.bounds }, ..sla };
            prop_assert!(latency.is_none_or(|latency| fits(within(latency))));
            let tighter = latency.map_or(Span::from_secs(3_600), |latency| Span::from_nanos(latency.nanos() - 1_000));
            prop_assert!(!fits(within(tighter)));
        }
        if let Some((links, rate)) = net.router.cut(&ask, &Room::new(&free)) {
            prop_assert!(links.iter().all(|link| free[link.index()] < rate));
            net.free.fill(Bandwidth::MAX);
            links.iter().for_each(|link| net.free[link.index()] = rate - Bandwidth::from_bps(1));
            prop_assert!(fitting(&net, &ask).is_empty());
        }
    }

    #[test]
    fn a_disjoint_pair_is_found_whenever_there_is_one(network in network(), sla in sla()) {
        let mut net = loaded(&network, &scheme("optimal"));
        let ask = net.ask("n0", "n1", sla);
        let paths = fitting(&net, &ask);
        for &kind in Disjoint::ALL {
            let exists = paths.iter().any(|(a, _)| paths.iter().any(|(b, _)| are_disjoint(&net.topology, kind, a, b)));
            let pair = net.router.pair(&ask, &Room::new(&net.free), kind);
            prop_assert_eq!(pair.is_ok(), exists, "{}: {:?}", kind, pair);
            if let Err(Miss::NoDisjointPair(Some(risk))) = &pair {
                prop_assert!(paths.iter().all(|(path, _)| path.iter().any(|&link| risk.takes_down(&net.topology, link))));
            }
            prop_assert!(pair.iter().all(|[a, b]| are_disjoint(&net.topology, kind, &a.links, &b.links)));
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_scheme_gives_only_paths_that_fit_and_a_trial_foretells_it(
        network in network(),
        requests in collection::vec((0..3u32, 1..3u32, sla()), 20),
    ) {
        let variants = [
            "min-hop:size=worst-case", "widest-shortest:update=1s:ngr=0.5", "shortest-distance:ngr=0.3:forwarding=hop-by-hop",
            "priced:update=1s", "cbr:mode=delay", "psr:candidates=gp", "dar:candidates=ppgt", "hcbr:candidates=ppgp:extra=3",
        ];
        for spec in SCHEMES.iter().map(|info| info.name).chain(variants) {
            let [mut net, mut untried] = [(); 2].map(|()| loaded(&network, &scheme(spec)));
            for (from, step, sla) in &requests {
                let (from, to) = (format!("n{from}"), format!("n{}", (from + step) % 3));
                let (ask, other) = (net.ask(&from, &to, *sla), net.ask(&to, &from, *sla));
                let [_, trial] = [&other, &ask].map(|ask| net.router.choose(ask, &Room::new(&net.free), net.now, Mode::Trial));
                let live = net.choose(&from, &to, *sla);
                prop_assert_eq!((&trial, &untried.choose(&from, &to, *sla)), (&live, &live), "{}", spec);
                let Ok(route) = live else { continue };
                let fits = |(path, needed): &(Vec<LinkId>, Bandwidth)| *path == route.links && *needed <= route.bandwidth;
                prop_assert!(fitting(&net, &ask).iter().any(fits), "{}", spec);
                route.links.iter().for_each(|link| net.free[link.index()] -= route.bandwidth);
                untried.free.clone_from(&net.free);
            }
        }
    }
}
