//! Books the LSPs that a router set up itself, delegated or not, so that their bandwidth counts against the links.

use std::sync::Arc;

use crm_ledger::{Origin, ReportedPath, Request, Reservation, SignalState, Signaling};
use crm_routing::Traffic;
use crm_topology::text::quoted;
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Name, NodeId};

use super::ledger_requests::Wanted;
use super::lsp_entry::LspEntry;
use super::owned_state::{Group, PathTerms};
use super::reported_paths::Located;
use super::route_constraints::{self, TUNNEL_GROUP};
use super::{HeadEndContext, Output, te_attributes};
use crate::pcep::Report;
use crate::pcep::codec::Operation;

const STANDBY: &str =
    "another candidate path of its policy carries the traffic; its links are kept free for it";

/// An LSP's part in its group.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// It has no group, or is the candidate path that carries its policy's traffic.
    Single,
    /// It is one of a tunnel's paths, each of which has bandwidth of its own.
    TunnelPath,
    /// It is a candidate path that carries traffic only if another fails.
    Standby,
}

/// Where a report puts its LSP.
struct Whereabouts {
    ends: [Name; 2],
    path: ReportedPath,
    /// The links that it may be on, if its path is not certain.
    possible: Vec<LinkId>,
    /// Why the PCE cannot choose a path between its real ends.
    obstacle: Option<String>,
}

impl HeadEndContext<'_> {
    /// Makes, updates or releases the reservation of a router-owned LSP, to match its last report. Gives its request if
    /// it is a delegated standby that has been booked anew.
    pub(super) fn book_lsp(
        &mut self,
        name: &Name,
        entry: &mut LspEntry,
        role: Role,
    ) -> Option<(Request, ReportedPath)> {
        let booking = self.booking(name, entry);
        let origin = booking.as_ref().map(|booking| booking.terms.present().origin);
        match (&entry.report, origin) {
            (None, Some(Origin::Requested)) => {
                self.head_end.unreported_paths.insert(name.clone());
            }
            (None, Some(origin))
                if origin == Origin::Reported || self.now.steady >= entry.keep_booked_until =>
            {
                self.release(name)
            }
            (Some(_), _) if entry.needs_booking || booking.is_none() && self.now.steady >= entry.retry_at => {
                (entry.key, entry.needs_booking) = (Some(self.key(name)), false);
                let report = entry.report.take()?;
                let outcome = self.book_report(name, entry, (&*report, role), booking.as_deref());
                entry.report = Some(report);
                return outcome.unwrap_or_else(|problem| {
                    self.warn_once(
                        name,
                        &mut entry.owned.warnings[0],
                        Some(format!("cannot be booked: {problem}")),
                    );
                    entry.fail(problem, self.now.steady);
                    self.release(name);
                    None
                });
            }
            _ => {}
        }
        None
    }

    fn book_report(
        &mut self,
        name: &Name,
        entry: &mut LspEntry,
        (report, role): (&Report, Role),
        old: Option<&Reservation>,
    ) -> Result<Option<(Request, ReportedPath)>, String> {
        entry.owned.unbooked = self.other_instances(entry, report);
        let Some(Whereabouts { ends, path, possible, obstacle }) = self.whereabouts(name, report)? else {
            entry.set_state(if report.is_operational() {
                SignalState::Installed
            } else {
                SignalState::Pending
            });
            self.release(name);
            return Ok(None);
        };
        let mut wanted =
            self.wanted(name, [&ends[0], &ends[1]], (&report.attributes, &report.associations), report.setup);
        wanted.obstacle = obstacle.or(wanted.obstacle);
        self.complete_terms(entry, (&mut wanted.request, role), &path, old);
        let can_update =
            self.head_end.session.as_ref().is_some_and(|session| session.capabilities.can_update);
        let is_delegated = report.lsp.is_delegated && can_update && !report.is_admin_down();
        if !is_delegated {
            (wanted.obstacle, wanted.notes) = (None, Vec::new());
        }
        let may_move = is_delegated && wanted.obstacle.is_none();
        wanted.request.origin = if may_move { Origin::Delegated } else { Origin::Reported };

        let held = signaled_bandwidth(report);
        if role == Role::Standby {
            entry.owned.unbooked.extend(path.iter().flatten().chain(&possible).map(|&link| (link, held)));
            let mut shown = Wanted { request: wanted.request.clone(), ..wanted };
            shown.request.origin = Origin::Reported;
            let why = path.as_ref().err().map_or(STANDBY, String::as_str).to_owned();
            self.adopt(name, entry, (report, shown), Err(why), old)?;
            return Ok(may_move.then_some((wanted.request, path)));
        }
        let is_unplaced = path.as_ref().err().filter(|_| !possible.is_empty()).cloned();
        wanted.notes.extend(is_unplaced.filter(|_| !may_move));
        let booking = self.adopt(name, entry, (report, wanted), path.clone(), old)?;
        if booking.terms.present().origin == Origin::Reported {
            entry.owned.unbooked.extend(possible.into_iter().map(|link| (link, held)));
        } else if Traffic::Rate(held) != booking.terms.traffic {
            // Until the router has resized it, it has its actual bandwidth.
            entry.owned.unbooked.extend(path.into_iter().flatten().map(|link| (link, held)));
        }
        Ok(None)
    }

    /// Adds to a report's request what the router asked for earlier, and what follows from the LSP's group. The PCReq
    /// that it came from, if any, gives up its bandwidth.
    fn complete_terms(
        &mut self,
        entry: &mut LspEntry,
        (request, role): (&mut Request, Role),
        path: &ReportedPath,
        old: Option<&Reservation>,
    ) {
        let has_changed = old.is_none_or(|old| {
            old.working.as_ref().map(|route| &route.links) != path.as_ref().ok()
                || old.terms.traffic != request.sla.traffic
        });
        let asked = has_changed.then(|| self.release_path_request(request, path, old.is_none())).flatten();
        let booked = || old.map(|old| PathTerms::of(old.terms.present()));
        if let Some(earlier) = asked.or_else(|| entry.owned.terms().cloned()).or_else(booked) {
            entry.owned.inherit(request, &earlier, self.shared.addresses.topology());
        }
        entry.owned.remember(request);
        if let (Role::TunnelPath, Some(Group::Tunnel(endpoint, id))) = (role, entry.owned.group) {
            let head_end = self.shared.addresses.topology().find_node(&self.head_end.node);
            let router_id = head_end.and_then(|node| self.shared.addresses.topology().node(node).router_id);
            let group = router_id.and_then(|sender| {
                route_constraints::protection(&format!("{TUNNEL_GROUP}{sender}-{id}-{endpoint}"))
            });
            Arc::make_mut(request.constraints.get_or_insert_default()).diversity.extend(group);
        }
    }

    /// Has the ledger book the LSP, and tells the operator of whatever it did not get.
    fn adopt(
        &mut self,
        name: &Name,
        entry: &mut LspEntry,
        (report, Wanted { mut request, mut obstacle, mut notes }): (&Report, Wanted),
        path: ReportedPath,
        old: Option<&Reservation>,
    ) -> Result<Arc<Reservation>, String> {
        let mut signaling = Signaling::default();
        (signaling.setup, signaling.binding_sid) = (Some(report.setup), report.lsp.binding_sid);
        signaling.lsp_name = Some(name.clone());
        signaling.state = if report.is_operational() { SignalState::Installed } else { SignalState::Pending };
        let mut booking = None;
        if request.origin == Origin::Delegated {
            // The ledger chooses the path of a delegated LSP, so only a change of its attributes matters.
            booking = old
                .filter(|old| *old.terms.present() == request)
                .and_then(|old| self.ledger.get(old.key()).cloned());
            if booking.is_none() {
                self.shared.count_search();
                match self.ledger.adopt_if_movable(
                    request.clone(),
                    path.clone(),
                    signaling.clone(),
                    self.now.wall,
                ) {
                    Ok(adopted) => (booking, entry.status) = (Some(adopted), (signaling.state, None)),
                    Err(problem) => obstacle = Some(problem),
                }
                entry.owned.retry_at =
                    obstacle.is_some().then(|| self.now.steady + self.shared.settings.patience);
            }
        }
        let obstacle = obstacle.map(|problem| format!("it is left where the router has it, since {problem}"));
        let booking = match booking {
            Some(booking) => booking,
            None => {
                (request.origin, request.sla.traffic) =
                    (Origin::Reported, Traffic::Rate(signaled_bandwidth(report)));
                signaling.problem = obstacle.as_deref().map(Arc::from);
                if obstacle.is_some() && path.is_err() && !report.is_operational() {
                    signaling.state = SignalState::Failed;
                }
                entry.status = (signaling.state, signaling.problem.clone());
                self.ledger
                    .adopt(request, path, signaling, self.now.wall)
                    .map_err(|fault| fault.to_string())?
            }
        };
        notes.extend(obstacle);
        self.warn_once(
            name,
            &mut entry.owned.warnings[0],
            (!notes.is_empty()).then(|| format!("is not as it asks: {}", notes.join("; "))),
        );
        if old.is_none_or(|old| old.working != booking.working) {
            self.warn_of_overcommitment(name, &booking);
        }
        Ok(booking)
    }

    /// None if the LSP begins at another router, which reports it too.
    fn whereabouts(&mut self, name: &Name, report: &Report) -> Result<Option<Whereabouts>, String> {
        let (source, located) = self.locate(report)?;
        let index = &self.shared.addresses;
        let ends = [source, located.end].map(|node| index.topology().node(node).name.clone());
        let unknown_end = match report.endpoint {
            Some(endpoint) if index.node_at(endpoint).is_some() => None,
            Some(endpoint) => Some(format!("no node has the address {endpoint}")),
            None => Some("the report does not say where it ends".to_owned()),
        };
        if let Some(problem) = unknown_end.as_ref().filter(|_| source == located.end) {
            return Err(problem.clone());
        }
        let is_foreign = ends[0] != self.head_end.node;
        if is_foreign && self.shared.stateful_routers.contains(&ends[0]) {
            return Ok(None);
        } else if is_foreign {
            self.shared
                .reporters
                .entry(ends[0].clone())
                .or_default()
                .insert((self.head_end.node.clone(), name.clone()));
        }
        let obstacle =
            unknown_end.or(is_foreign.then(|| format!("it begins at another router, {}", ends[0])));
        let has_no_hops = report.intended.is_empty() && report.actual.is_empty();
        let (path, possible) = match located.doubt {
            _ if report.lsp.operation == Operation::Down && !report.lsp.is_delegated
                || report.is_admin_down() =>
            {
                (Err("the router reports it down".to_owned()), Vec::new())
            }
            _ if has_no_hops && !report.is_up() => {
                (Err("the router has no path for it".to_owned()), Vec::new())
            }
            Some(doubt) => (Err(doubt), located.links),
            None => (Ok(located.links), Vec::new()),
        };
        Ok(Some(Whereabouts { ends, path, possible, obstacle }))
    }

    /// The node at which a report's LSP begins, and where it goes. That node is its sender, if its hops bear that out.
    fn locate(&mut self, report: &Report) -> Result<(NodeId, Located), String> {
        let (index, network) = (&self.shared.addresses, self.ledger.network());
        let head_end =
            index.topology().require_node(&self.head_end.node).map_err(|unknown| unknown.to_string())?;
        let destination = report.endpoint.and_then(|endpoint| index.node_with(endpoint));
        let from =
            |source| (source, index.locate(network, (source, destination), &report.intended, &report.actual));
        let sender = report.lsp.identifiers.and_then(|identifiers| index.node_with(identifiers.sender));
        let is_clear =
            |(_, located): &(NodeId, Located)| located.doubt.is_none() && !located.links.is_empty();
        let found = match sender.filter(|&sender| sender != head_end).map(from) {
            Some(foreign) if is_clear(&foreign) => foreign,
            Some(foreign) => Some(from(head_end)).filter(is_clear).unwrap_or(foreign),
            None => from(head_end),
        };
        (0..found.1.searches).for_each(|_| self.shared.count_search());
        Ok(found)
    }

    /// What the LSP's other path has during make-before-break: the old one until it is removed, or the new one while it
    /// is being signalled.
    fn other_instances(&mut self, entry: &LspEntry, report: &Report) -> Vec<(LinkId, Bandwidth)> {
        let mut held = Vec::new();
        for other in &entry.instances {
            if other.instance() != report.instance() && other.lsp.operation != Operation::Down {
                let links = self.locate(other).map(|(_, located)| located.links).unwrap_or_default();
                held.extend(links.into_iter().map(|link| (link, signaled_bandwidth(other))));
            }
        }
        held
    }

    fn warn_of_overcommitment(&mut self, name: &Name, adopted: &Arc<Reservation>) {
        let adopted = self.ledger.network().renumber(adopted);
        let is_over =
            |link: &&LinkId| self.ledger.booked()[link.index()] > self.shared.network.reservable(**link);
        if let Some(&link) = adopted.working.iter().flat_map(|route| &route.links).find(is_over) {
            let (name, link) = (quoted(name), quoted(&adopted.topology.link(link).name));
            self.output(Output::Warning(format!(
                "its own LSP {name} overcommits link {link}, which now takes no new bookings"
            )));
        }
    }

    /// Logs what is wrong with an LSP, unless that is what `last` says was logged last.
    pub(super) fn warn_once(&mut self, name: &Name, last: &mut Option<Box<str>>, problem: Option<String>) {
        if let Some(problem) = problem.as_ref().filter(|&problem| last.as_deref() != Some(problem)) {
            self.output(Output::Warning(format!("its LSP {} {problem}", quoted(name))));
        }
        *last = problem.map(Box::from);
    }
}

fn signaled_bandwidth(report: &Report) -> Bandwidth {
    te_attributes::bandwidth(report.signaled_bytes_per_second().unwrap_or(0.0))
}
