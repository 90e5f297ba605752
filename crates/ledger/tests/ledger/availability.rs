//! What is free when.

use crm_ledger::{Denial, Flags};
use crm_topology::units::{Bandwidth, Span};
use rand::{RngExt, SeedableRng};

use crate::random::Rng;
use crate::{Extras, Rig, at, names};

#[test]
fn two_periods_are_one_only_if_one_path_has_the_room_for_both() {
    let mut rig = Rig::new("A,B,10M,1ms,, A,C,10M,1ms,, C,B,10M,1ms,, B,D,10M,1ms,,");
    let on = |nodes| move |rules: &mut crm_ledger::Constraints| rules.path_nodes = names(nodes);
    rig.admit("first A B 8M".during(10, 30).ruled(on("A B")));
    rig.admit("second A B 7M".during(20, 40).ruled(on("A C B")));
    rig.admit("unrelated B D 7M".during(5, 45));
    let periods = rig.copy().availability(&"asked A B 1".lasting(50), rig.now).unwrap();
    let seconds = |time: crm_topology::units::Time| (time - at(0)).nanos() / 1_000_000_000;
    let found = periods
        .iter()
        .map(|period| (seconds(period.start), seconds(period.end), period.bandwidth.bps() / 1_000_000));
    assert_eq!(Vec::from_iter(found), [(0, 20, 10), (20, 30, 3), (30, 50, 10)]);
}

/// All times are whole seconds, so trying each second finds the earliest start.
#[test]
fn the_start_that_is_offered_is_the_earliest_and_each_period_is_the_most_that_fits() {
    let mut offers = 0;
    for seed in 0..30 {
        let (rng, mut rig) =
            (&mut Rng::seed_from_u64(seed), Rig::new("A,B,9M,1ms,, A,C,9M,1ms,, C,B,9M,1ms,, B,D,14M,1ms,,"));
        rig.close("A-B", 20, 25);
        for number in 0..25 {
            let (start, ends) =
                (rng.random_range(0..40), ["A B", "A D", "C B", "B D"][rng.random_range(0..4)]);
            let line = format!("r{number} {ends} {}M", rng.random_range(2..8));
            drop(rig.reserve(line.as_str().during(start, start + rng.random_range(1..20))));
        }
        let mut copy = rig.copy();
        let mut attempt =
            |request, offer| rig.ledger.reserve(request, Flags { dry_run: true, offer }, rig.now);
        let wanted = |start| "x A D 8M".during(start, start + 6);
        if let Err(Denial::Refused(refusal)) = attempt(wanted(1), true) {
            assert_eq!(
                refusal.offer.start,
                (2..70).find(|&start| attempt(wanted(start), false).is_ok()).map(at),
                "seed {seed}"
            );
            offers += 1;
        }
        for period in copy.availability(&"x A D 1".lasting(60), at(0)).unwrap() {
            let mut fits = |bps| {
                let request = "x A D 1".with(|request| {
                    request.sla.traffic = crm_routing::Traffic::Rate(Bandwidth::from_bps(bps));
                    (request.start, request.duration) =
                        (Some(period.start), Some::<Span>(period.end - period.start));
                });
                bps == 0 || attempt(request, false).is_ok()
            };
            assert!(
                fits(period.bandwidth.bps()) && !fits(period.bandwidth.bps() + 1),
                "seed {seed}: {period:?}"
            );
        }
    }
    assert!(offers > 10);
}
