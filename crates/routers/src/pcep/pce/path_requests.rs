//! Answers a router's path computation requests (PCReq), as in RFC 5440, sections 6.4 and 6.5.
//!
//! A PCReq need not name its LSP. So the path gets a short, temporary reservation, which is released when the router
//! reports the LSP and that is booked instead.

use std::sync::Arc;

use crm_ledger::{Flags, Key, Origin, ReportedPath, Request, Reservation, Setup};
use crm_routing::{Route, Traffic};
use crm_topology::Name;

use super::lsp_groups::along;
use super::owned_state::PathTerms;
use super::path_replies::{Failure, Path};
use super::{HeadEndContext, Output, route_constraints, te_attributes};
use crate::pcep::codec::{ErrorCode, Metric, Rp};
use crate::pcep::requests::{Action, PathRequest, RequestedPath, Svec};

/// The most paths that one router may have been given, and not yet reported.
const MAX_UNREPORTED_PATHS: usize = 4_096;

/// The booked LSP that a request is for.
enum Booked {
    /// The request is unchanged, so the reply is the LSP's present route.
    Same(Route),
    /// The request needs a new path, to replace that of this reservation.
    Changed(Key),
}

impl HeadEndContext<'_> {
    /// Sends a PCRep or a PCErr for each request, or frees the paths of those that are cancelled.
    pub(super) fn answer(&mut self, request: &PathRequest) {
        match &request.0 {
            Action::Compute(asked) => {
                let outcome = self.find_paths(asked);
                self.reply(asked, outcome);
            }
            Action::ComputeTogether(set, svecs) => {
                let outcomes = match self.find_together(set, svecs) {
                    Ok(paths) => paths.into_iter().map(|path| Ok(vec![path])).collect(),
                    Err(failures) => failures.into_iter().map(Err).collect::<Vec<_>>(),
                };
                set.iter().zip(outcomes).for_each(|(asked, outcome)| self.reply(asked, outcome));
            }
            Action::Cancel(ids) => ids.iter().for_each(|&id| self.cancel(id)),
        }
    }

    /// Finds the path for one request, or the several among which its bandwidth is split, and sets that bandwidth aside.
    fn find_paths(&mut self, asked: &RequestedPath) -> Result<Vec<Path>, Failure> {
        let mut request = self.ledger_request(asked)?;
        if let Some(hops) = self.forgotten_path(asked, &request.destination) {
            return Ok(vec![Path { hops: hops.map_err(Failure::no_path)?, route: None, name: None }]);
        }
        let path = match self.match_booked_lsp(asked, &request) {
            Some(Booked::Same(route)) => Path {
                hops: self.hops(&route.links, asked.setup).map_err(Failure::no_path)?,
                route: Some(route),
                name: None,
            },
            Some(Booked::Changed(key)) => {
                request.key = key.clone();
                let routes =
                    self.ledger.routes_together(std::slice::from_ref(&request), &[key], self.now.wall);
                self.hold_for_lsp(&request, routes?.remove(0))?
            }
            None if let Some(limits) = asked.load_balancing => return self.split(&request, limits),
            None => self.hold(request)?,
        };
        Ok(vec![path])
    }

    /// Finds a path for each request of a set, or for none (RFC 5440, section 7.13).
    fn find_together(&mut self, set: &[RequestedPath], svecs: &[Svec]) -> Result<Vec<Path>, Vec<Failure>> {
        let prepared: Vec<_> = set.iter().map(|asked| self.ledger_request(asked)).collect();
        if prepared.iter().any(Result::is_err) {
            let for_another = || Failure::no_path("another request of its set has none".to_owned());
            return Err(prepared
                .into_iter()
                .map(|request| request.err().unwrap_or_else(for_another))
                .collect());
        }
        let (mut requests, mut replaced): (Vec<_>, _) =
            (prepared.into_iter().flatten().collect(), Vec::new());
        for (asked, request) in set.iter().zip(&mut requests) {
            if let Some(booking) =
                self.booked_lsp(asked, request).filter(|booking| !replaced.contains(booking.key()))
            {
                request.key = booking.key().clone();
                replaced.push(request.key.clone());
            }
        }
        for svec in svecs {
            let group = format!("svec-{}", self.shared.next_srp_id());
            for (_, request) in
                set.iter().zip(&mut requests).filter(|(asked, _)| svec.ids.contains(&asked.rp.id))
            {
                let diversity = route_constraints::diversity(&group, svec.flags);
                Arc::make_mut(request.constraints.get_or_insert_default()).diversity.extend(diversity);
            }
        }
        self.hold_together(requests, &replaced).map_err(|failure| vec![failure; set.len()])
    }

    /// Sets a path aside for each request, or for none. Those whose keys are in `replaced` are for booked LSPs.
    pub(super) fn hold_together(
        &mut self,
        requests: Vec<Request>,
        replaced: &[Key],
    ) -> Result<Vec<Path>, Failure> {
        let routes = self.ledger.routes_together(&requests, replaced, self.now.wall)?;
        let mut all: Vec<_> = requests.into_iter().zip(routes).enumerate().collect();
        // New paths come first: the room that is withheld for a booked LSP cannot be refused.
        all.sort_by_key(|(_, (request, _))| replaced.contains(&request.key));
        let mut paths = Vec::new();
        for (place, (request, route)) in all {
            let held = match replaced.contains(&request.key) {
                true => self.hold_for_lsp(&request, route),
                false => self.hold(along(request, &route.links, self.shared.addresses.topology())),
            };
            match held {
                Ok(path) => paths.push((place, path)),
                Err(failure) => {
                    paths.iter().for_each(|(_, path)| self.give_up(path));
                    return Err(failure);
                }
            }
        }
        paths.sort_by_key(|&(place, _)| place);
        Ok(paths.into_iter().map(|(_, path)| path).collect())
    }

    /// Books a temporary reservation.
    pub(super) fn hold(&mut self, mut request: Request) -> Result<Path, Failure> {
        let (name, setup) = (request.key.name.clone(), request.setup.unwrap_or(Setup::RsvpTe));
        request.duration = Some(self.shared.settings.patience);
        let granted = self.ledger.reserve(request, Flags::default(), self.now.wall)?;
        let route = self.ledger.network().renumber(&granted.reservation).working.clone();
        let links = route.as_ref().map_or(&[][..], |route| &route.links);
        let hops = self.hops(links, setup).inspect_err(|_| self.release(&name)).map_err(Failure::no_path)?;
        self.head_end.unreported_paths.insert(name.clone());
        Ok(Path { hops, route, name: Some(name) })
    }

    /// Withholds a new route for a booked LSP, until the router reports it there.
    fn hold_for_lsp(&mut self, request: &Request, route: Route) -> Result<Path, Failure> {
        let hops =
            self.hops(&route.links, request.setup.unwrap_or(Setup::RsvpTe)).map_err(Failure::no_path)?;
        let name = &request.key.name;
        self.update_entry(name, |context, entry| {
            entry.owned.remember(request);
            (entry.replied_path, entry.withheld_until) = (Some((route.links.clone(), route.bandwidth)), None);
            context.update_withheld(name, entry);
        });
        Ok(Path { hops, route: Some(route), name: Some(name.clone()) })
    }

    /// Frees a path that the router will not take.
    pub(super) fn give_up(&mut self, path: &Path) {
        path.name.iter().for_each(|name| self.free(name));
    }

    fn cancel(&mut self, request_id: u32) {
        let names = self.head_end.session.as_mut().and_then(|session| session.replies.remove(&request_id));
        names.iter().flatten().for_each(|name| self.free(name));
    }

    fn free(&mut self, name: &Name) {
        if self.head_end.unreported_paths.remove(name) {
            self.release(name);
        }
        self.update_entry(name, |context, entry| {
            entry.replied_path = None;
            context.update_withheld(name, entry);
        });
    }

    /// Sends the answer to a request, and notes what it set aside in case the router cancels it.
    fn reply(&mut self, asked: &RequestedPath, outcome: Result<Vec<Path>, Failure>) {
        if let (Ok(paths), Some(session)) = (&outcome, &mut self.head_end.session) {
            if session.replies.len() >= MAX_UNREPORTED_PATHS {
                session.replies.pop_first();
            }
            session.replies.insert(asked.rp.id, paths.iter().filter_map(|path| path.name.clone()).collect());
        }
        self.send_reply(asked, outcome);
    }

    /// A key for a temporary reservation.
    pub(super) fn temporary_key(&mut self) -> Key {
        let number = self.shared.next_srp_id();
        self.key(&Name::numbered(&Name::literal("pcreq-"), number.into()))
    }

    fn ledger_request(&mut self, asked: &RequestedPath) -> Result<Request, Failure> {
        let attributes = &asked.attributes;
        let session_depth = self.head_end.session.as_ref().and_then(|session| session.capabilities.sid_depth);
        let own_depth = te_attributes::bound(attributes, Metric::SID_DEPTH);
        if own_depth.zip(session_depth).is_some_and(|(own, most)| most < u8::MAX && own > f64::from(most)) {
            return Err(Failure::Error(ErrorCode::DEPTH_EXCEEDED));
        } else if attributes
            .class_type
            .is_some_and(|class| te_attributes::class(class, self.ledger.policy()).is_none())
        {
            return Err(Failure::Error(ErrorCode::UNSUPPORTED_CLASS_TYPE));
        }
        let destination = match asked.ends.map(|address| self.shared.addresses.node_at(address).cloned()) {
            [_, None] => return Err(Failure::unknown_destination(asked.ends[1])),
            [Some(source), _] if source != self.head_end.node => {
                return Err(Failure::foreign_source(asked.ends[0]));
            }
            _ if self.head_end.unreported_paths.len() >= MAX_UNREPORTED_PATHS => {
                return Err(Failure::unavailable(format!(
                    "it has {MAX_UNREPORTED_PATHS} paths that it has not reported"
                )));
            }
            [_, Some(destination)] => destination,
        };
        let name = self.temporary_key().name;
        let mut wanted = self.wanted(
            &name,
            [&self.head_end.node, &destination],
            (attributes, &asked.associations),
            asked.setup,
        );
        if let Some(problem) = wanted.obstacle {
            return Err(Failure::constraints(problem));
        }
        if !wanted.notes.is_empty() {
            let notes = wanted.notes.join("; ");
            self.output(Output::Warning(format!(
                "its request for a path to {} is not met in full: {notes}",
                asked.ends[1]
            )));
        }
        if asked.rp.flags & Rp::TWO_WAY != 0 {
            Arc::make_mut(wanted.request.constraints.get_or_insert_default()).two_way = true;
        }
        Ok(wanted.request)
    }

    fn owned_booking(&self, name: &Name) -> Option<Arc<Reservation>> {
        self.booking(name, self.head_end.entries.get(name)?).filter(|_| !self.is_pce_initiated(name))
    }

    /// The booked LSP that a request names: by its PLSP-ID, or by the route that is to be reoptimised.
    fn booked_lsp(&self, asked: &RequestedPath, request: &Request) -> Option<Arc<Reservation>> {
        if let Some(name) = asked.lsp_id.and_then(|id| self.head_end.session.as_ref()?.names.get(&id)) {
            return self.owned_booking(name);
        }
        let index = &self.shared.addresses;
        let recorded = Some(&asked.present_route).filter(|hops| !hops.is_empty())?;
        let ends =
            (index.topology().find_node(&request.source)?, index.topology().find_node(&request.destination));
        let present = index.locate(self.ledger.network(), ends, &[], recorded);
        let traffic = asked
            .present_bytes_per_second
            .map(te_attributes::bandwidth)
            .map_or(request.sla.traffic, Traffic::Rate);
        let is_it = |booking: &Arc<Reservation>| {
            booking.terms.traffic == traffic
                && booking.working.as_ref().is_some_and(|route| route.links == present.links)
        };
        let names = self.head_end.unreported_paths.iter().chain(self.head_end.entries.keys());
        let booking = |name| {
            Some(self.ledger.network().renumber(self.ledger.get(&Key { name, ..request.key.clone() })?))
        };
        names.take_while(|_| present.doubt.is_none()).cloned().filter_map(booking).find(is_it)
    }

    /// Finds the booked LSP that a request is for: the one that it names or, early in a session, one of the session
    /// before that has its destination and bandwidth.
    fn match_booked_lsp(&mut self, asked: &RequestedPath, request: &Request) -> Option<Booked> {
        if let Some(booking) = self.booked_lsp(asked, request) {
            return Some(Booked::Changed(booking.key().clone()));
        }
        let session = self.head_end.session.as_ref()?;
        let is_named = asked.lsp_id.is_some_and(|id| session.names.contains_key(&id));
        if is_named || self.now.steady >= session.since + self.shared.settings.patience {
            return None;
        }
        let alike = |(place, name): (usize, &Name)| {
            let (entry, booking) = (self.head_end.entries.get(name)?, self.owned_booking(name)?);
            let may_ask = !entry.is_current
                || entry.report.is_none()
                || booking.terms.present().origin == Origin::Delegated;
            let is_alike = booking.terms.present().destination == request.destination
                && booking.terms.traffic == request.sla.traffic;
            (may_ask && is_alike).then_some((place, booking))
        };
        let (place, booking) = session.previous_lsps.iter().enumerate().find_map(alike)?;
        self.head_end.session.as_mut()?.previous_lsps.remove(place);
        let had = booking.terms.present();
        let is_same =
            (had.sla, &had.constraints, had.setup) == (request.sla, &request.constraints, request.setup);
        Some(match &booking.working {
            Some(route) if is_same && !route.links.is_empty() => Booked::Same(route.clone()),
            _ => Booked::Changed(booking.key().clone()),
        })
    }

    /// Releases the temporary reservation of the PCReq that best matches a reported LSP, if any does. Gives what that
    /// asked of its path, if the LSP is on that path.
    pub(super) fn release_path_request(
        &mut self,
        request: &Request,
        path: &ReportedPath,
        is_new: bool,
    ) -> Option<PathTerms> {
        let match_score = |key: Key| {
            let held = self
                .ledger
                .get(&key)
                .filter(|held| held.terms.present().destination == request.destination)?;
            let held = self.ledger.network().renumber(held);
            let has_path = held.working.as_ref().is_some_and(|route| Ok(&route.links) == path.as_ref());
            let has_traffic = held.terms.traffic == request.sla.traffic;
            (has_traffic && (has_path || is_new) || has_path && is_new).then_some((
                has_traffic,
                has_path,
                key,
            ))
        };
        let keys = self
            .head_end
            .unreported_paths
            .iter()
            .map(|name| Key { name: name.clone(), ..request.key.clone() });
        let (_, has_path, key) = keys.filter_map(match_score).max()?;
        let terms =
            self.ledger.get(&key).filter(|_| has_path).map(|held| PathTerms::of(held.terms.present()));
        self.head_end.unreported_paths.remove(&key.name);
        self.release(&key.name);
        terms
    }
}
