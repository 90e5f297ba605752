//! Budgets, interruptions, forks and cuts.

use crm_routing::{Budget, Miss, Mode, Room};
use crm_topology::generate::generate;
use crm_topology::units::Bandwidth;

use crate::{Net, calls, rate, scheme, within};

fn lattice(spec: &str) -> Net {
    Net::over(generate("lattice:17x17:delay=1ms-3ms", "10M".parse().unwrap()).unwrap(), &scheme(spec))
}

#[test]
fn the_searches_of_a_command_share_its_steps() {
    let mut net = lattice("optimal");
    net.router.begin(Budget::new(Mode::Trial, None));
    net.choose("n0", "n80", rate("1M")).unwrap();
    let steps = net.router.steps();
    net.router.begin(Budget::new(Mode::Trial, Some(steps + 1)));
    assert!(net.choose("n0", "n80", rate("1M")).is_ok() && net.router.spend(1));
    assert_eq!(net.choose("n0", "n80", rate("1M")), Err(Miss::SearchLimit));
    assert!(net.router.is_interrupted() && !net.router.spend(0));
    assert_eq!(net.router.effort().limit_hits, 0);
}

#[test]
fn interrupted_commands_change_no_answer_and_a_fork_gives_the_same() {
    for spec in ["optimal", "priced", "priced:update=1s", "widest-shortest:update=1s", "modified-dijkstra"] {
        let [mut net, mut undisturbed] = [(); 2].map(|()| lattice(spec));
        for number in 0..400 {
            let (from, to) = (format!("n{}", number * 7 % 140), format!("n{}", 140 + number * 11 % 149));
            let sla = calls(1 + number % 10, "60ms");
            net.router.begin(Budget::new(Mode::Live, Some(10_000_000)));
            let _ = net.choose(&to, &from, sla);
            assert!(!net.router.spend(10_000_001));

            let ask = net.ask(&from, &to, sla);
            let forked = net.router.fork().choose(&ask, &Room::new(&net.free), net.now, Mode::Live);
            let [live, expected] = [&mut net, &mut undisturbed].map(|net| {
                net.router.begin(Budget::new(Mode::Live, None));
                net.choose(&from, &to, sla)
            });
            assert_eq!((&forked, &live), (&expected, &expected), "{spec}");
            for route in live.iter() {
                route.links.iter().for_each(|link| net.free[link.index()] -= route.bandwidth);
            }
            undisturbed.free.clone_from(&net.free);
        }
    }
}

#[test]
fn only_optimal_on_present_link_state_is_exact_and_only_central_schemes_fork() {
    let traits = |spec| {
        let router = lattice(spec).router;
        (router.scheme_is_exact(), router.can_fork_scheme())
    };
    let specs = ["optimal", "optimal:update=1s", "priced", "cbr"];
    assert_eq!(specs.map(traits), [(true, true), (false, true), (false, true), (false, false)]);
}

#[test]
fn a_cut_has_the_links_that_keep_a_request_out() {
    let mut net = Net::new("S,A,10M S,B,10M A,B,1M A,T,1M B,T,2M T,U,10M", &scheme("optimal"));
    let (refused, admitted) = (net.ask("S", "U", rate("3M")), net.ask("S", "U", rate("2M")));
    let (links, rate) = net.router.cut(&refused, &Room::new(&net.free)).unwrap();
    let mut names: Vec<&str> = links.iter().map(|&link| &*net.topology.link(link).name).collect();
    names.sort_unstable();
    assert_eq!((names, rate), (vec!["A-T", "B-T"], Bandwidth::from_bps(3_000_000)));
    assert_eq!(net.router.cut(&admitted, &Room::new(&net.free)), None);
}

#[test]
fn a_detour_that_is_too_slow_leaves_the_full_link_as_the_cut() {
    let mut net = Net::new("S,T,1M,1ms S,A,10M,9ms A,T,10M,9ms", &scheme("optimal"));
    let ask = net.ask("S", "T", within("5ms", rate("3M")));
    let (links, _) = net.router.cut(&ask, &Room::new(&net.free)).unwrap();
    assert_eq!(links, net.topology.directions("S-T").collect::<Vec<_>>());
}
