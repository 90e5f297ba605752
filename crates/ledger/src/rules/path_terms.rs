//! The rules for waypoints, diversity and objectives in a request.

use crm_topology::text::quoted;
use crm_topology::{Name, Topology};

use crate::{Constraints, Diversity, DiversityIndex, Fault, Key, Origin, Request};

/// The most waypoints of one request.
const MAX_WAYPOINTS: usize = 255;

/// Refuses unknown waypoints, and terms that cannot be kept together.
pub(super) fn check(rules: &Constraints, request: &Request, topology: &Topology) -> Result<(), Fault> {
    if rules.protection.is_some() && rules.rule_out_protection() {
        let problem = "cannot be combined with an objective, an avoid list or a bound on a metric";
        return Err(Fault::invalid("protection", problem));
    }
    for (field, terms) in [("diversity", &rules.diversity), ("diverse_from", &rules.diverse_from)] {
        if terms.len() > Diversity::MAX_NAMES {
            return Err(Fault::invalid(field, format!("may hold at most {} names", Diversity::MAX_NAMES)));
        }
    }
    let named: Vec<&Name> = rules.diverse_from.iter().map(|term| &term.name).collect();
    if named.contains(&&request.key.name) {
        return Err(Fault::invalid("diverse_from", format!("{} is its own name", quoted(&request.key.name))));
    } else if let Some(name) = repeated(&named) {
        return Err(Fault::invalid("diverse_from", format!("names {} twice", quoted(name))));
    }
    check_waypoints(rules, request, topology)
}

fn check_waypoints(rules: &Constraints, request: &Request, topology: &Topology) -> Result<(), Fault> {
    if rules.via.len() > MAX_WAYPOINTS {
        return Err(Fault::invalid("via", format!("may hold at most {MAX_WAYPOINTS} waypoints")));
    }
    for waypoint in &rules.via {
        let (unknown, excluded) = match waypoint.is_link {
            true => (topology.require_link(&waypoint.name).err(), &rules.exclude_links),
            false => (topology.require_node(&waypoint.name).err(), &rules.exclude_nodes),
        };
        if let Some(unknown) = unknown {
            return Err(Fault::invalid("via", unknown));
        } else if excluded.contains(&waypoint.name) {
            return Err(Fault::invalid(
                "via",
                format!("{} is both required and excluded", quoted(&waypoint.name)),
            ));
        }
    }
    let between = rules.via.iter().filter(|waypoint| !waypoint.is_link).map(|waypoint| &waypoint.name);
    let mut nodes: Vec<&Name> =
        [&request.source].into_iter().chain(between).chain([&request.destination]).collect();
    nodes.dedup();
    // A router is told that there is no such path.
    match repeated(&nodes).filter(|_| request.origin == Origin::Client) {
        Some(node) => Err(Fault::invalid("via", format!("the path would pass {} twice", quoted(node)))),
        None => Ok(()),
    }
}

/// The first name that has come up before.
pub(super) fn repeated<'a>(names: &[&'a Name]) -> Option<&'a Name> {
    names.iter().enumerate().find(|(place, name)| names[..*place].contains(name)).map(|(_, &name)| name)
}

/// Refuses a request for which one of its diversity groups, or a reservation that it names, has no place.
#[inline]
pub(crate) fn check_groups(index: &DiversityIndex, request: &Request) -> Result<(), Fault> {
    let most = Diversity::MAX_MEMBERS;
    if let Some(term) = request.diversity().iter().find(|term| index.is_full(request, term)) {
        let problem = format!("group {} has {most} reservations, which is the limit", quoted(&term.name));
        return Err(Fault::invalid("diversity", problem));
    }
    if let Some(term) = request.diverse_from().iter().find(|term| index.is_named_by_most(request, term)) {
        let problem = format!("{most} reservations name {} already, which is the limit", quoted(&term.name));
        return Err(Fault::invalid("diverse_from", problem));
    }
    Ok(())
}

/// Refuses a request that names a reservation which is not known. The answer is the same whether or not another owner
/// has that name.
#[inline]
pub(crate) fn check_named(request: &Request, is_known: impl Fn(&Key) -> bool) -> Result<(), Fault> {
    match request.diverse_from().iter().map(|term| request.key_of(term)).find(|key| !is_known(key)) {
        Some(key) => Err(Fault::invalid(
            "diverse_from",
            format!("there is no reservation {key}; the two must have the same owner"),
        )),
        None => Ok(()),
    }
}
