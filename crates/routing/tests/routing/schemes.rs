//! What sets each scheme apart. The choosers of the localized schemes are tested beside their code.

use crm_routing::{Miss, Model, SchemeSpec};
use crm_topology::units::{Span, Time};

use crate::{Net, calls, rate, scheme, within};

/// Five ways from S to T, one for each classic order.
const FIVE_WAYS: &str = "S,A,2M,9ms A,T,2M,9ms S,B,3M,9ms B,T,3M,9ms S,C,90M,9ms C,D,90M,9ms D,E,90M,9ms E,T,90M,9ms \
                         S,F,20M,1ms F,G,20M,1ms G,T,20M,1ms S,H,80M,9ms H,I,80M,9ms I,T,80M,9ms";

#[test]
fn each_classic_scheme_takes_its_own_way() {
    for (name, expected) in [
        ("min-hop", "SAT"),
        ("widest-shortest", "SBT"),
        ("shortest-widest", "SCDET"),
        // 3 ms + 3 * 0.6 ms, against at least 26 ms.
        ("shortest-delay", "SFGT"),
        // 3/80 against 4/90.
        ("shortest-distance", "SHIT"),
    ] {
        assert_eq!(Net::new(FIVE_WAYS, &scheme(name)).path("S", "T", rate("1M")), expected, "{name}");
    }
}

#[test]
fn shortest_widest_is_short_even_where_a_wider_prefix_is_long() {
    let mut net = Net::new("S,A,9M A,B,9M B,M,9M S,M,5M M,T,5M", &scheme("shortest-widest"));
    assert_eq!(net.path("S", "T", rate("1M")), "SMT");
}

#[test]
fn stale_state_sends_a_request_onto_a_full_link_until_the_next_update() {
    let mut net = Net::new("S,T,9M S,A,9M A,T,9M", &scheme("widest-shortest:update=30s"));
    assert_eq!(net.path("S", "T", rate("1M")), "ST");
    net.set_free("S-T", "0");
    net.now = Time::ZERO + Span::from_secs(29);
    assert!(matches!(net.choose("S", "T", rate("1M")), Err(Miss::Bandwidth { .. })));
    net.now = Time::ZERO + Span::from_secs(30);
    assert_eq!(net.path("S", "T", rate("1M")), "SAT");
}

#[test]
fn worst_case_sizing_books_for_the_longest_path() {
    let booked = |spec| {
        let mut settings = scheme(spec);
        settings.sizing.model = Model::Transmission;
        Net::new("A,B,1M B,C,1M C,D,1M", &settings)
            .choose("A", "B", calls(1, "100ms"))
            .unwrap()
            .bandwidth
            .bps()
    };
    assert_eq!(
        ["min-hop", "min-hop:size=worst-case", "min-hop:size=worst-case:hops=5"].map(booked),
        [12_800, 38_400, 64_000]
    );
}

#[test]
fn a_longer_path_sends_the_search_back_to_prune_for_its_length() {
    let mut settings = scheme("min-hop");
    settings.sizing.model = Model::Transmission;
    // One hop needs 12.8k, two 25.6k and three 38.4k.
    let mut net = Net::new("S,T,10k S,A,20k A,T,20k S,B,40k B,C,40k C,T,40k", &settings);
    assert_eq!(net.path("S", "T", calls(1, "100ms")), "SBCT");
}

#[test]
fn graph_reduction_drops_congested_links_but_keeps_the_min_hop_path() {
    let path = |spec| {
        let mut net = Net::new("S,T,10M S,A,100M A,T,100M", &scheme(spec));
        net.set_free("S-T", "1M");
        net.set_free("S-A", "15M");
        net.path("S", "T", rate("1k"))
    };
    assert_eq!(["shortest-distance", "shortest-distance:ngr=0.8"].map(path), ["SAT", "ST"]);
}

#[test]
fn hop_by_hop_reduction_lets_a_later_node_overrule_the_source() {
    // The counter-example of the paper: S must take its congested min-hop path, which A then leaves.
    let path = |spec| {
        let mut net = Net::new("S,A,10M A,T,2M A,C,90M C,T,90M", &scheme(spec));
        net.set_free("S-A", "1M");
        net.path("S", "T", rate("1k"))
    };
    assert_eq!(
        ["shortest-distance:ngr=0.8", "shortest-distance:ngr=0.8:forwarding=hop-by-hop"].map(path),
        ["SAT", "SACT"]
    );
}

#[test]
fn a_localized_source_is_blocked_on_its_pick_though_another_path_has_room() {
    for name in ["cbr", "psr", "dpslra", "dplra", "hcbr", "hlra"] {
        let mut net = Net::new("S,T,9M S,A,9M A,T,9M", &scheme(name));
        net.set_free("S-T", "0");
        assert!(matches!(net.choose("S", "T", rate("1M")), Err(Miss::Bandwidth { .. })), "{name}");
        assert!((0..6).any(|_| net.choose("S", "T", rate("1M")).is_ok()), "{name} learns");
    }
}

#[test]
fn dar_keeps_the_trunk_for_direct_traffic_and_its_probes_are_counted() {
    let mut net = Net::new("S,T,100M S,A,100M A,T,100M", &scheme("dar:trunk=10%"));
    net.set_free("S-T", "0");
    net.set_free("A-T", "11M");
    assert_eq!(net.path("S", "T", rate("1M")), "SAT");
    assert!(net.choose("S", "T", rate("2M")).is_err());
    assert_eq!(net.path("A", "T", rate("11M")), "AT");
    assert_eq!(net.router.effort().probes, 5);
}

#[test]
fn dplra_never_tries_a_path_that_shares_a_link_with_an_earlier_one() {
    let admits = |name| {
        let mut net = Net::new("S,A,9M A,T,9M A,B,9M B,T,9M", &scheme(name));
        net.set_free("A-T", "0");
        (0..9).any(|_| net.choose("S", "T", rate("1M")).is_ok())
    };
    assert_eq!(["cbr", "dplra"].map(admits), [true, false]);
}

#[test]
fn hierarchical_sources_share_what_their_border_has_learnt() {
    let areas = [("P", 1), ("Q", 1), ("B", 1), ("X", 2), ("T", 3)];
    let mut file: String =
        areas.map(|(name, area)| format!("[[nodes]]\nname = '{name}'\narea = '{area}'\n")).concat();
    for (from, to) in [("P", "B"), ("Q", "B"), ("B", "T"), ("B", "X"), ("X", "T")] {
        file += &format!("[[links]]\nfrom = '{from}'\nto = '{to}'\ncapacity = '9M'\n");
    }
    let topology = crm_topology::formats::read(file.as_bytes(), &Default::default()).unwrap().topology;
    let second_source_is_admitted = |name| {
        let mut net = Net::over(topology.clone(), &scheme(name));
        net.set_free("B-T", "0");
        assert!(net.choose("P", "T", rate("1M")).is_err());
        net.choose("Q", "T", rate("1M")).is_ok()
    };
    assert_eq!(["cbr", "hcbr", "hlra"].map(second_source_is_admitted), [false, true, true]);
}

#[test]
fn the_delay_mode_protects_the_bounds_of_live_flows() {
    // A packet of 12,000 bits takes 2 ms with 6M spare, and 4 ms with 3M.
    let mut net = Net::new("S,T,10M,1ms", &scheme("cbr:mode=delay"));
    assert!(matches!(net.choose("S", "T", within("2.9ms", rate("4M"))), Err(Miss::Declined(_))));
    let first = net.choose("S", "T", within("4ms", rate("4M"))).unwrap();
    net.router.booked(1, &first.links, Span::from_millis(4));
    net.set_free("S-T", "6M");
    assert!(matches!(net.choose("S", "T", within("1s", rate("3M"))), Err(Miss::Declined(_))));
    net.router.released(1);
    assert!(net.choose("S", "T", within("1s", rate("3M"))).is_ok());
}

/// Six links in a row, from A to G.
const ROW: &str = "A,B,10G B,C,10G C,D,10G D,E,10G E,F,10G F,G,10G";

#[test]
fn priced_keeps_the_last_room_of_contested_links_for_short_paths() {
    let mut net = Net::new(ROW, &scheme("priced"));
    net.free.fill("200M".parse().unwrap());
    assert_eq!(net.path("A", "G", rate("100M")), "ABCDEFG", "nothing has competed for these links yet");
    // The spread is 1.1G, so scarcity tends to 0.83 before the request and averages 0.87 over it: 0.4 for each link.
    (0..2_000).for_each(|_| drop(net.choose("A", "G", rate("100M"))));
    assert!(net.choose("A", "C", rate("100M")).is_ok());
    assert!(matches!(net.choose("A", "D", rate("100M")), Err(Miss::Declined(_))));
}

#[test]
fn priced_always_admits_what_fits_an_empty_network() {
    let mut net = Net::new(ROW, &scheme("priced"));
    assert!((0..100).all(|_| net.choose("A", "G", rate("10G")).is_ok()));
}

#[test]
fn an_unknown_scheme_or_option_is_named() {
    for (spec, expected) in [
        ("widest-shortst", "did you mean \"widest-shortest\"?"),
        ("cbr:update=30s", "unknown option \"update\""),
        ("min-hop:update=30", "needs a unit"),
        ("cbr:phi=2", "phi must be from 0 to 1"),
        ("cbr:phi=NaN", "phi must be from 0 to 1"),
        ("min-hop:ngr=0", "ngr must be over 0"),
    ] {
        let message = spec.parse::<SchemeSpec>().unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn random_ties_give_each_pair_one_of_its_min_hop_paths_for_good() {
    for spec in ["min-hop:ties=random", "shortest-distance:ngr=0.5:ties=random"] {
        let mut counts = std::collections::BTreeMap::new();
        for seed in 0..300 {
            let mut settings = scheme(spec);
            settings.seed = seed;
            let links = "S,A,9M A,T,9M S,B,9M B,T,9M S,C,9M C,T,9M S,D,9M D,E,9M E,T,9M";
            let mut net = Net::new(links, &settings);
            // With every way congested, graph reduction has only the fixed path left.
            ["S-A", "S-B", "S-C", "S-D"].into_iter().for_each(|link| net.set_free(link, "2M"));
            let path = net.path("S", "T", rate("1M"));
            assert_eq!(net.path("S", "T", rate("1M")), path);
            *counts.entry(path).or_insert(0) += 1;
        }
        // Each count is binomial, with a mean of 100 and a deviation of 8.
        assert_eq!(counts.keys().collect::<Vec<_>>(), ["SAT", "SBT", "SCT"]);
        assert!(counts.values().all(|count| (70..130).contains(count)), "{counts:?}");
    }
}

#[test]
fn a_smaller_packet_makes_shortest_delay_weigh_bandwidth_less() {
    // At 1M a packet takes 12 ms or 1.28 ms, against 4 ms and a little for the way round.
    let path = |spec| Net::new("S,T,1M,0ms S,A,1G,2ms A,T,1G,2ms", &scheme(spec)).path("S", "T", rate("1k"));
    assert_eq!(["shortest-delay", "shortest-delay:packet=160"].map(path), ["SAT", "ST"]);
}
