//! Small networks whose answers are known.

use crm_routing::{Bound, Cost, Disjoint, Miss, Model, Risk, Room};
use crm_topology::formats::{ReadOptions, read};
use crm_topology::generate::generate;
use crm_topology::units::{Bandwidth, Span};

use crate::{Net, calls, rate, scheme, within};

#[test]
fn a_cheap_long_prefix_hides_the_only_path_from_the_published_search() {
    let choose = |name| {
        let mut settings = scheme(name);
        settings.sizing.model = Model::Transmission;
        let mut net = Net::new("S,A,10M A,B,10M B,M,10M S,M,30k M,T,30k", &settings);
        net.choose("S", "T", calls(1, "100ms")).map(|route| (net.nodes(&route), route.bandwidth.bps()))
    };
    assert!(matches!(choose("modified-dijkstra"), Err(Miss::Declined(_))));
    assert_eq!(choose("optimal"), Ok(("SMT".into(), 25_600)));
}

#[test]
fn the_exponential_cost_tells_paths_apart_at_every_speed() {
    for name in ["optimal", "modified-dijkstra"] {
        for (capacity, half) in [("10M", "5M"), ("400G", "200G")] {
            for (loaded, expected) in [("S-A", "SBT"), ("S-B", "SAT")] {
                let mut settings = scheme(name);
                settings.cost = Cost::Exponential;
                let mut net = Net::new(&"S,A,? A,T,? S,B,? B,T,?".replace('?', capacity), &settings);
                net.set_free(loaded, half);
                assert_eq!(net.path("S", "T", rate("1M")), expected);
            }
        }
    }
}

#[test]
fn a_miss_names_its_cause() {
    let mut net = Net::new("A,B,10M,5ms B,C,2M,5ms X,Y,1M", &scheme("optimal"));
    assert_eq!(net.choose("A", "X", rate("1k")), Err(Miss::NoRoute));
    let (link, [needed, free]) =
        (net.topology.require_link("B-C").unwrap(), [3_000_000, 2_000_000].map(Bandwidth::from_bps));
    assert_eq!(net.choose("A", "C", rate("3M")), Err(Miss::Bandwidth { link, needed, free }));
    let late = net.choose("A", "C", within("9ms", rate("1k")));
    assert!(
        matches!(late, Err(Miss::Exceeds { bound: Bound::Latency, best }) if best.delay == Span::from_millis(10))
    );
    let mut short = within("1s", rate("1k"));
    short.bounds.hops = Some(1);
    assert!(matches!(net.choose("A", "C", short), Err(Miss::Exceeds { bound: Bound::Hops, .. })));
}

#[test]
fn the_work_limit_gives_its_own_refusal_for_jitter_but_never_for_latency() {
    let attempt = |limit, sla| {
        let mut settings = scheme("optimal");
        settings.search_limit = limit;
        let file = b"from,to,capacity,delay,jitter\nS,T,10G,9ms,9ms\nS,A,1G,1ms,1ms\nA,B,1G,1ms,1ms\nB,T,1G,1ms,1ms\n";
        let mut net = Net::over(read(file, &ReadOptions::default()).unwrap().topology, &settings);
        let hops = net.choose("S", "T", sla).map(|route| route.totals.hops);
        (hops, net.router.effort().limit_hits, net.router.effort().unproven)
    };
    let mut steady = rate("1M");
    steady.bounds.jitter = Some(Span::from_millis(5));
    assert_eq!(attempt(1, steady), (Err(Miss::SearchLimit), 1, 0));
    assert_eq!(attempt(1_000, steady), (Ok(3), 0, 0));
    assert_eq!(attempt(1, within("5ms", rate("1M"))), (Ok(3), 1, 1));
    assert_eq!(attempt(100, within("5ms", rate("1M"))), (Ok(3), 0, 0));
}

#[test]
fn a_pair_is_found_where_the_best_path_blocks_every_backup() {
    let mut net = Net::new("S,A,9G A,B,9G B,T,9G S,C,1G C,B,1G A,D,1G D,T,1G T,U,1G", &scheme("optimal"));
    assert_eq!(net.path("S", "T", rate("1M")), "SABT");
    let (ask, beyond) = (net.ask("S", "T", rate("1M")), net.ask("S", "U", rate("1M")));
    let mut pair =
        net.router.pair(&ask, &Room::new(&net.free), Disjoint::Link).unwrap().map(|route| net.nodes(&route));
    pair.sort();
    assert_eq!(pair, ["SADT", "SCBT"]);
    let bridge = Risk::Link(net.topology.require_link("T-U").unwrap());
    assert_eq!(
        net.router.pair(&beyond, &Room::new(&net.free), Disjoint::Link),
        Err(Miss::NoDisjointPair(Some(bridge)))
    );
}

#[test]
fn a_network_too_large_for_tables_gets_the_same_costs_as_plain_dijkstra() {
    let topology = generate("doar-leslie:5000", Bandwidth::from_bps(1_000_000)).unwrap();
    let mut nets = ["optimal", "modified-dijkstra"].map(|name| Net::over(topology.clone(), &scheme(name)));
    let free = |link: usize| 1 + link as u64 * 7_919 % 1_000_000;
    for net in &mut nets {
        net.free = (0..net.free.len()).map(|link| Bandwidth::from_bps(free(link))).collect();
    }
    for pair in 0..200 {
        let (from, to) = (format!("n{pair}"), format!("n{}", 4_999 - pair * 13));
        let [exact, plain] = nets.each_mut().map(|net| net.choose(&from, &to, rate("50k")).ok());
        assert_eq!(exact, plain);
    }
}
