//! The auditor's check of waypoints and of strict diversity.

use std::collections::{BTreeMap, BTreeSet};

use crm_topology::units::Time;
use crm_topology::{Name, Topology};

use crate::{Diversity, Ledger, Origin, Reservation};

pub(super) fn check(ledger: &Ledger) -> Vec<String> {
    let (mut findings, mut groups) = (Vec::new(), BTreeMap::<_, Vec<(&Reservation, &Diversity)>>::new());
    let topology = ledger.network().topology();
    for own in ledger.reservations() {
        let request = own.terms.present();
        // A router's own path is booked wherever it is.
        let Some(rules) = request.constraints.as_ref().filter(|_| request.origin != Origin::Reported) else {
            continue;
        };
        // A backup that has taken over need not pass the waypoints.
        if rules.protection.is_none() && !passes_waypoints(own) {
            findings.push(format!("reservation {} misses a waypoint", request.key));
        }
        let mut check_pair = |other: &Reservation, terms: &[&Diversity]| {
            if terms.iter().any(|term| term.is_strict) && shares(topology, [own, other], terms) {
                findings.push(format!("reservation {} is not diverse from {}", request.key, other.key()));
            }
        };
        for term in &rules.diverse_from {
            let mut key = request.key.clone();
            key.name = term.name.clone();
            ledger.get(&key).into_iter().for_each(|other| check_pair(other, &[term]));
        }
        for term in &rules.diversity {
            let owner = (request.origin == Origin::Client).then_some(&request.key.owner);
            let members = groups.entry((owner, &term.name)).or_default();
            let others = members.iter().filter(|(other, _)| other.key() != own.key());
            others.for_each(|(other, other_term)| check_pair(other, &[term, other_term]));
            members.push((own, term));
        }
    }
    findings
}

fn passes_waypoints(reservation: &Reservation) -> bool {
    let Some(route) = &reservation.working else { return true };
    // Nodes have the even places along the path, and links the odd ones.
    let place = |name: &Name, is_link| match is_link {
        true => reservation.links(route).position(|link| link == name).map(|hop| 2 * hop + 1),
        false => reservation.nodes(route).position(|node| node == name).map(|hop| 2 * hop),
    };
    let (mut waypoints, mut last_node) =
        (reservation.terms.present().constraints.iter().flat_map(|rules| &rules.via), 0);
    waypoints.all(|waypoint| {
        place(&waypoint.name, waypoint.is_link).is_some_and(|at| {
            let before = std::mem::replace(&mut last_node, at.next_multiple_of(2));
            at >= before && (!waypoint.is_strict || at <= before + 2)
        })
    })
}

/// Whether the two are booked at one time, and any of their routes share a risk that the terms name.
fn shares(topology: &Topology, pair: [&Reservation; 2], terms: &[&Diversity]) -> bool {
    let starts = pair.map(|one| if one.terms.has_started { Time::ZERO } else { one.start() });
    let ends = pair.map(|one| one.terms.booked_until.unwrap_or(one.terms.end));
    let is_end_of_both = |node: &Name| {
        pair.iter().all(|one| [&one.terms.present().source, &one.terms.present().destination].contains(&node))
    };
    let [first, second] = pair.map(|one| {
        let mut risks = BTreeSet::new();
        for route in one.working.iter().chain(&one.backup) {
            risks.extend(one.links(route).map(|link| ("link", link)));
            if terms.iter().any(|term| term.by_nodes) {
                risks
                    .extend(one.nodes(route).filter(|node| !is_end_of_both(node)).map(|node| ("node", node)));
            }
            if terms.iter().any(|term| term.by_srlgs) {
                let directions = one.links(route).flat_map(|link| topology.directions(link));
                risks.extend(
                    directions
                        .flat_map(|link| &topology.link(link).properties.srlgs)
                        .map(|group| ("srlg", group)),
                );
            }
        }
        risks
    });
    starts[0] < ends[1] && starts[1] < ends[0] && !first.is_disjoint(&second)
}
