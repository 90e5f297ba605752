//! Agents make the kernel treat packets as booked.
//!
//! - `routers`: four routers with an agent each, and no IGP. `traffic`: packets between two hosts, and captures.
//! - `scenarios`: what is tried with them.

mod routers;
mod scenarios;
mod traffic;

use self::routers::Routers;
use super::{shell, vm};

type Scenario = (&'static str, fn(&mut Routers));

/// Each leaves every link up and every agent running, but for the last.
const SCENARIOS: [Scenario; 8] = [
    ("marks", scenarios::packets_get_their_dscp_and_labels_until_the_booking_expires),
    ("excess", scenarios::the_excess_is_dropped_or_remarked_by_class),
    ("mtu", scenarios::full_size_segments_cross_a_narrow_link_both_ways),
    ("restarts", scenarios::no_packet_is_lost_to_a_move_or_a_restart),
    ("cuts", scenarios::a_cut_link_is_survived),
    ("scale", scenarios::one_change_among_many_lsps_rewrites_no_other),
    ("others", scenarios::what_others_have_made_is_left_alone),
    ("remove", scenarios::removal_leaves_the_router_as_it_was),
];

/// `CRM_TEST_SCENARIOS=marks,demo` runs only those.
#[test]
#[ignore = "needs tcpdump, kmod, Python and Debian's package lists"]
fn agents_enforce_the_books() {
    vm::run("forwarding::enforcement::agents_enforce_the_books", || {
        let (chosen, started) = (std::env::var("CRM_TEST_SCENARIOS").ok(), shell::now());
        let begins = |name: &str| {
            let is_chosen = chosen.as_ref().is_none_or(|chosen| chosen.split(',').any(|one| one == name));
            is_chosen.then(|| println!("at {} s: {name}", started.elapsed().as_secs())).is_some()
        };
        let mut routers = None;
        for (_, steps) in SCENARIOS.iter().filter(|(name, _)| begins(name)) {
            let routers = routers.get_or_insert_with(Routers::start);
            steps(routers);
            routers.release_all();
        }
        let has_run = routers.take().is_some();
        if begins("demo") {
            scenarios::a_call_is_unharmed_by_a_flood_and_a_greedy_neighbour();
        } else {
            assert!(has_run, "no scenario is called {chosen:?}");
        }
    });
}
