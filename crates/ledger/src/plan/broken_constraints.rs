//! For a refusal: which constraints leave no path, and where.

use std::collections::BTreeSet;

use crm_routing::Miss;
use crm_topology::text::quoted;
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Name};

use super::{Planner, ResolvedRequest};
use crate::{LinkState, Reason, Refusal, Waypoint};

/// The most peers that a refusal names.
const MAX_NAMED: usize = 3;

/// `"a", "b", "c" and others`.
pub(super) fn listed<'a>(names: impl Iterator<Item = &'a Name>) -> String {
    let names = BTreeSet::from_iter(names);
    let first: Vec<_> = names.iter().take(MAX_NAMED).map(|name| quoted(name)).collect();
    first.join(", ") + if names.len() > MAX_NAMED { " and others" } else { "" }
}

impl Planner<'_> {
    pub(super) fn note_constraints(&mut self, wanted: &ResolvedRequest<'_>, refusal: &mut Refusal) {
        let mut peers = self.books.diversity.peers_during(wanted.request, wanted.window);
        peers.retain(|peer| peer.diversity.is_strict);
        let mut rules: Vec<&str> =
            wanted.constraints().rules().chain((!peers.is_empty()).then_some("diversity")).collect();
        if rules.is_empty() {
            return;
        }
        if refusal.reason != Reason::NoRoute {
            refusal.notes.push(format!("the search kept to {}", rules.join(", ")));
        } else if let Some(flaw) = self.flaw_of_explicit_path(wanted) {
            refusal.reason = Reason::Constraint;
            return refusal.notes.push(flaw);
        } else if self.connects(wanted, &rules, &[]) {
            rules = self.cutting_rules(wanted, rules);
            refusal.reason = Reason::Constraint;
            refusal.notes.push(format!("every open path breaks {}", rules.join(" or ")));
            if rules == ["via"] {
                refusal.notes.push(self.describe_waypoints(wanted));
            }
        } else {
            return;
        }
        if rules.contains(&"diversity") {
            let names = listed(peers.iter().map(|peer| &peer.reservation.key().name));
            refusal.notes.push(format!("it must keep apart from {names}"));
        }
    }

    /// The search through waypoints finds no route if one stretch alone breaks a bound. This gives that bound.
    pub(super) fn bound_beyond_waypoints(&mut self, wanted: &ResolvedRequest<'_>) -> Option<Miss> {
        let (books, topology) = (self.books, self.books.network().topology());
        let stops =
            Waypoint::stops(wanted.request.waypoints(), topology).filter(|stops| !stops.is_empty())?;
        let has_latency = wanted.sla.bounds.latency.is_some();
        let weight =
            |link| 1.0 + if has_latency { topology.link(link).properties.delay.nanos() as f64 } else { 0.0 };
        wanted.with_links(books, LinkState::Up, &|_| Bandwidth::MAX, |room| {
            let (ask, allows) = (&wanted.ask, |link| room.on(link) > Bandwidth::ZERO);
            let nearest = self.lightest_of_any_room(
                ([ask.source, ask.destination], &stops),
                ask.two_way,
                &allows,
                &weight,
            )?;
            self.router.along(ask, room, nearest.links).err()
        })
    }

    /// A smallest set of the rules that cuts the ends apart: what is left when no more can be dropped.
    fn cutting_rules<'r>(&mut self, wanted: &ResolvedRequest<'_>, rules: Vec<&'r str>) -> Vec<&'r str> {
        let (mut waived, mut cutting) = (Vec::new(), Vec::new());
        for rule in rules {
            waived.push(rule);
            let waypoints = if waived.contains(&"via") { &[] } else { wanted.request.waypoints() };
            if self.connects(wanted, &waived, waypoints) {
                waived.pop();
                cutting.push(rule);
            }
        }
        cutting
    }

    /// Whether open links join the ends through the waypoints, if the `waived` rules do not apply.
    fn connects(&mut self, wanted: &ResolvedRequest<'_>, waived: &[&str], waypoints: &[Waypoint]) -> bool {
        let (network, topology) = (self.books.network(), self.books.network().topology());
        let barred = wanted.barred(self.books).filter(|_| !waived.contains(&"diversity"));
        let allows = |link| {
            network.state(link) == LinkState::Up
                && wanted.constraints().broken_by(topology, link).all(|rule| waived.contains(&rule))
                && barred.as_ref().is_none_or(|risks| risks.are_avoided_by(topology, link))
        };
        let ends = [wanted.ask.source, wanted.ask.destination];
        Waypoint::stops(waypoints, topology).is_some_and(|stops| {
            self.lightest_of_any_room((ends, &stops), wanted.ask.two_way, &allows, &|_| 1.0).is_some()
        })
    }

    /// Why no open path passes the waypoints, whatever the other rules.
    fn describe_waypoints(&mut self, wanted: &ResolvedRequest<'_>) -> String {
        let waived: Vec<&str> = wanted.constraints().rules().chain(["diversity"]).collect();
        let waypoints = wanted.request.waypoints();
        let is_out_of_reach = |waypoint: &&Waypoint| {
            let loose = Waypoint { is_strict: false, ..(*waypoint).clone() };
            self.router.spend(0) && !self.connects(wanted, &waived, &[loose])
        };
        match waypoints.iter().find(is_out_of_reach) {
            Some(waypoint) => format!("none passes {} without passing a node twice", quoted(&waypoint.name)),
            None if waypoints.iter().any(|waypoint| waypoint.is_strict) => {
                "none passes them in that order, with nothing before a strict one".to_owned()
            }
            None => "none passes them in that order without passing a node twice".to_owned(),
        }
    }

    /// The first hop of an explicit path that cannot be taken, and why.
    fn flaw_of_explicit_path(&self, wanted: &ResolvedRequest<'_>) -> Option<String> {
        let (rules, request, topology) =
            (wanted.constraints(), wanted.request, self.books.network().topology());
        let between = |from: &Name, to: &Name| -> Vec<LinkId> {
            let leaving = topology.find_node(from).into_iter().flat_map(|node| topology.links_from(node));
            let named = leaving.filter(|link| topology.node(link.to).name == *to);
            let directions = named.flat_map(|link| topology.directions(&link.name));
            directions.filter(|&link| topology.node(topology.link(link).to).name == *to).collect()
        };
        for hop in rules.path_nodes.windows(2) {
            let (links, [from, to]) =
                (between(&hop[0], &hop[1]), [&hop[0], &hop[1]].map(|node| quoted(node)));
            let flaws: Option<Vec<_>> = links.iter().map(|&link| self.flaw_of_link(wanted, link)).collect();
            let Some(flaws) = flaws else { continue };
            return Some(match flaws.into_iter().next() {
                Some(flaw) => flaw,
                None if between(&hop[1], &hop[0]).is_empty() => format!(
                    "{from} and {to} are not adjacent: path_nodes lists every hop, and via takes loose ones"
                ),
                None => format!("the link between {from} and {to} is one-way, from {to}"),
            });
        }
        if let Some(gone) = rules.path_links.iter().find(|name| topology.directions(name).next().is_none()) {
            return Some(format!("link {} of its explicit path has left the topology", quoted(gone)));
        }
        let names = rules.path_links.iter().map(|name| &**name);
        let links = topology.walk(&request.source, names, &request.destination)?;
        links.into_iter().find_map(|link| self.flaw_of_link(wanted, link))
    }

    fn flaw_of_link(&self, wanted: &ResolvedRequest<'_>, link: LinkId) -> Option<String> {
        let network = self.books.network();
        let flaw =
            match (network.state(link), wanted.constraints().broken_by(network.topology(), link).next()) {
                (_, Some("two_way")) => "is one-way, which breaks two_way".to_owned(),
                (_, Some(rule)) => format!("breaks {rule}"),
                (LinkState::Up, None) => return None,
                (state, None) => format!("is {state}"),
            };
        Some(format!("link {} of its explicit path {flaw}", quoted(&network.topology().link(link).name)))
    }
}
