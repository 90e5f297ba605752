//! The rules that every change to a reservation must keep.
//!
//! - Here: those of a request, whatever the links have free.
//! - `path_terms`: those of its waypoints, diversity and objective.
//! - `judge`: those of a route that is about to be booked.
//! - `quota`: a tenant's limits.

mod judge;
mod path_terms;
mod quota;

use std::sync::Arc;

use crm_routing::Traffic;
use crm_topology::text::quoted;
use crm_topology::units::Time;
use crm_topology::{Name, Topology};

use crate::{Class, Constraints, Fault, Network, Policy, Request};
pub(crate) use judge::{Booking, Breach, Prior, judge, judge_backup, judge_whole_path};
pub(crate) use path_terms::{check_groups, check_named};
pub(crate) use quota::{Entitlement, QuotaUsage};

/// The most names in all the lists of one request.
const MAX_NAMES: usize = 256;

/// An operator's policy on one network. It reads no bookings, so a request that passes may still lack room.
pub(crate) struct Rules<'a> {
    pub(crate) policy: &'a Policy,
    pub(crate) network: &'a Network,
}

impl<'a> Rules<'a> {
    /// Checks each value of the request and each name in its constraints, and gives its end.
    #[inline]
    pub(crate) fn check(&self, request: &Request, now: Time) -> Result<Time, Fault> {
        let end = request.check(now)?;
        request.constraints.iter().try_for_each(|constraints| constraints.check(request, self.network))?;
        Ok(end)
    }

    /// Refuses a new reservation if there are as many as the policy allows.
    #[inline]
    pub(crate) fn check_count(&self, count: usize, is_new: impl FnOnce() -> bool) -> Result<(), Fault> {
        if count >= self.policy.max_reservations && is_new() {
            return Err(Fault::Full(format!(
                "there are {count} reservations, which is the limit; raise max_reservations"
            )));
        }
        Ok(())
    }

    /// The class that the request names. With none, calls take the first and rates the last.
    #[inline]
    pub(crate) fn class_of(&self, request: &Request) -> Result<&'a Arc<Class>, Fault> {
        let classes = &self.policy.classes;
        match (&request.class, request.sla.traffic) {
            (Some(name), _) => classes.require(name).map_err(|unknown| Fault::invalid("class", unknown)),
            (None, Traffic::Calls { .. }) => Ok(&classes.list()[0]),
            (None, _) => Ok(&classes.list()[classes.list().len() - 1]),
        }
    }
}

impl Constraints {
    /// Refuses unknown names, and rules that contradict each other in any network.
    fn check(&self, request: &Request, network: &Network) -> Result<(), Fault> {
        let topology = network.topology();
        let lists = || self.lists().into_iter().chain(self.avoid_lists());
        if lists().map(|(_, names)| names.len()).sum::<usize>() > MAX_NAMES {
            return Err(Fault::invalid("constraints", format!("may hold at most {MAX_NAMES} names in all")));
        }
        for (field, names) in lists() {
            names.iter().try_for_each(|name| check_known(field, name, network))?;
        }
        if let Some(end) =
            [&request.source, &request.destination].into_iter().find(|end| self.exclude_nodes.contains(end))
        {
            return Err(Fault::invalid("exclude_nodes", format!("{} is an end of the path", quoted(end))));
        }
        let is_excluded = |name: &&Name| self.exclude_any.contains(name);
        let none_is_left =
            self.include_any.first().filter(|_| self.include_any.iter().all(|name| is_excluded(&name)));
        if let Some(both) = self.include_all.iter().find(is_excluded).or(none_is_left) {
            return Err(Fault::invalid(
                "exclude_any",
                format!("{} is both required and excluded", quoted(both)),
            ));
        }
        if self.max_metric.is_some() && self.protection.is_some() {
            return Err(Fault::invalid("protection", "cannot be combined with max_metric"));
        }
        if self.shared_backup && self.protection.is_none() {
            let problem = "needs protection, to say which failures the backup is for: link, node or srlg";
            return Err(Fault::invalid("shared_backup", problem));
        }
        path_terms::check(self, request, topology)?;
        self.check_explicit_path(request, topology)
    }

    fn check_explicit_path(&self, request: &Request, topology: &Topology) -> Result<(), Fault> {
        match (&self.path_nodes[..], &self.path_links[..]) {
            ([], []) => Ok(()),
            ([_, ..], [_, ..]) => Err(Fault::invalid("path_links", "cannot be combined with path_nodes")),
            _ if self.protection.is_some() => {
                Err(Fault::invalid("protection", "cannot be combined with an explicit path"))
            }
            (nodes, []) => check_nodes("path_nodes", &nodes.iter().collect::<Vec<_>>(), request),
            ([], links) => {
                let walked =
                    topology.walk(&request.source, links.iter().map(|name| &**name), &request.destination);
                let walked = walked.ok_or_else(|| {
                    let gap = describe_gap(links, request, topology);
                    Fault::invalid(
                        "path_links",
                        format!("must lead from the source to the destination, but {gap}"),
                    )
                })?;
                let heads = walked.iter().map(|&link| &topology.node(topology.link(link).to).name);
                check_nodes(
                    "path_links",
                    &[&request.source].into_iter().chain(heads).collect::<Vec<_>>(),
                    request,
                )
            }
        }
    }
}

/// An affinity that no link has now may be given to one later, but a mistyped risk would protect from nothing.
fn check_known(field: &'static str, name: &Name, network: &Network) -> Result<(), Fault> {
    let topology = network.topology();
    let unknown = match field {
        "exclude_nodes" | "avoid_nodes" | "path_nodes" => topology.require_node(name).err(),
        "exclude_links" | "avoid_links" | "path_links" => topology.require_link(name).err(),
        "exclude_srlgs" | "avoid_srlgs" => return network.check_srlg(field, name),
        "include_any" | "include_all" | "exclude_any" => return network.check_affinity(field, name),
        _ => None,
    };
    unknown.map_or(Ok(()), |unknown| Err(Fault::invalid(field, unknown)))
}

/// Where known links fail to lead from a request's source to its destination.
fn describe_gap(links: &[Name], request: &Request, topology: &Topology) -> String {
    let mut at = &request.source;
    for name in links {
        let ends =
            |link| [topology.link(link).from, topology.link(link).to].map(|end| &topology.node(end).name);
        let directions: Vec<_> = topology.directions(name).map(ends).collect();
        let (link, here) = (quoted(name), quoted(at));
        at = match (directions.iter().find(|[from, _]| *from == at), &directions[..]) {
            (Some([_, to]), _) => to,
            (None, [[from, to]]) if *to == at => {
                return format!("{link} is one-way, from {} to {here}", quoted(from));
            }
            (None, [[from, to], ..]) => {
                return format!(
                    "{link} joins {} and {}, and the path has come to {here}",
                    quoted(from),
                    quoted(to)
                );
            }
            (None, []) => break,
        };
    }
    format!("they end at {}", quoted(at))
}

fn check_nodes(field: &'static str, nodes: &[&Name], request: &Request) -> Result<(), Fault> {
    if nodes.first() != Some(&&request.source) || nodes.last() != Some(&&request.destination) {
        let problem = "must begin at the source and end at the destination; for just some hops, use via";
        return Err(Fault::invalid(field, problem));
    }
    match path_terms::repeated(nodes) {
        Some(node) => Err(Fault::invalid(field, format!("passes {} twice", quoted(node)))),
        None => Ok(()),
    }
}
