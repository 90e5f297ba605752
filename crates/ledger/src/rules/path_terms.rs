//! The rules for waypoints, diversity and objectives in a request.

use crm_topology::Topology;
use crm_topology::text::quoted;

use crate::books::Books;
use crate::{Constraints, Diversity, Fault, Request};

/// The most waypoints of one request.
const MAX_WAYPOINTS: usize = 255;

/// Refuses unknown waypoints, and terms that cannot be kept together.
pub(super) fn check(rules: &Constraints, topology: &Topology) -> Result<(), Fault> {
    if rules.protection.is_some() && rules.bear_on_whole_path() {
        let problem =
            "cannot be combined with via, diversity, an objective, an avoid list or a bound on a metric";
        return Err(Fault::invalid("protection", problem));
    } else if rules.via.len() > MAX_WAYPOINTS {
        return Err(Fault::invalid("via", format!("may hold at most {MAX_WAYPOINTS} waypoints")));
    } else if rules.diversity.len() > Diversity::MAX_GROUPS {
        return Err(Fault::invalid(
            "diversity",
            format!("may hold at most {} groups", Diversity::MAX_GROUPS),
        ));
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
    Ok(())
}

/// Refuses a request for which one of its diversity groups has no place.
#[inline]
pub(crate) fn check_groups(books: &Books, request: &Request) -> Result<(), Fault> {
    match request.diversity().iter().find(|term| books.diversity.is_full(request, term)) {
        Some(term) => Err(Fault::invalid(
            "diversity",
            format!(
                "group {} has {} reservations, which is the limit",
                quoted(&term.group),
                Diversity::MAX_MEMBERS
            ),
        )),
        None => Ok(()),
    }
}
