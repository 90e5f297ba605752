//! Labelled packets follow the books, through FRR routers on a kernel that forwards them.
//!
//! One test boots one virtual machine, makes the network once, and runs each of [`SCENARIOS`] on it. To add a scenario,
//! write a function and list it there. It must leave every link up, with its first metric.
//!
//! - `vm`, with the scripts `unpack` and `init`: the machine. `shell`: commands and waits in it.
//! - `network`: the routers. `capture`: probes, and where they were seen.
//! - `lab`: a daemon on that network. `scenarios`: what is tried with it.
//! - `walk_through`: the manual's two routers, which are run last.
//! - `beside_frr`: a scenario with our agent. `enforcement`: the agent's own network, in a machine of its own.

mod beside_frr;
mod capture;
mod enforcement;
mod lab;
mod network;
mod scenarios;
mod shell;
mod vm;
mod walk_through;

use capture::Captures;
use lab::{Lab, Topology};

/// A name, how the scenario's daemon knows the network, and its steps.
type Scenario = (&'static str, Topology, fn(&mut Lab<'_>));

/// Neighbours with the same kind of topology share a daemon, whose books are emptied between them.
const SCENARIOS: [Scenario; 6] = [
    ("moves", Topology::Live, scenarios::packets_follow_a_booking_and_an_operators_move),
    ("agent", Topology::Live, beside_frr::an_agent_uses_the_igps_labels_and_leaves_its_policies_alone),
    ("node-sids", Topology::Live, scenarios::node_sids_keep_packets_on_the_path_when_the_igp_changes),
    ("flap", Topology::Live, scenarios::a_failure_is_learned_from_the_igp_and_new_sids_are_programmed),
    ("outage", Topology::Dump, scenarios::a_policy_keeps_its_constraints_through_a_long_outage),
    ("report", Topology::Dump, scenarios::a_failure_is_learned_from_the_head_ends_report),
];

const WALK_THROUGH: &str = "manual";

/// `CRM_TEST_SCENARIOS=flap,outage` runs only those.
#[test]
#[ignore = "needs FRR, tcpdump, kmod and Debian's package lists"]
fn packets_follow_the_books() {
    vm::run("forwarding::packets_follow_the_books", || {
        let chosen = std::env::var("CRM_TEST_SCENARIOS").unwrap_or_default();
        let is_chosen = |name: &str| chosen.is_empty() || chosen.split(',').any(|one| one == name);
        let scenarios = Vec::from_iter(SCENARIOS.into_iter().filter(|(name, ..)| is_chosen(name)));
        assert!(!scenarios.is_empty() || is_chosen(WALK_THROUGH), "no scenario is called {chosen}");
        let started = shell::now();
        network::start();
        let mut captures = Captures::start();
        for group in scenarios.chunk_by(|one, next| one.1 == next.1) {
            let mut lab = Lab::start(group[0].1, &mut captures);
            for (name, _, steps) in group {
                println!("at {} s: {name}", started.elapsed().as_secs());
                steps(&mut lab);
                lab.release_all();
            }
        }
        if is_chosen(WALK_THROUGH) {
            println!("at {} s: {WALK_THROUGH}", started.elapsed().as_secs());
            walk_through::run();
        }
    });
}
