//! Answers a router's path computation request (PCReq) with a reply (PCRep), as in RFC 5440, sections 6.4 and 6.5.
//!
//! A PCReq need not name its LSP. So the path gets a short, temporary reservation, which is released when the router
//! reports the LSP and that is booked instead.

use crm_ledger::{Flags, Key, Origin, ReportedPath, Request};
use crm_routing::Route;
use crm_topology::Name;

use super::{HeadEndContext, Output, te_attributes};
use crate::pcep::codec::{Kind, Message, Object, Rp};
use crate::pcep::{Attributes, PathRequest, grammar};

/// The most paths that one router may have been given, and not yet reported.
const MAX_UNREPORTED_PATHS: usize = 4_096;

/// The bits of the NO-PATH-VECTOR.
const UNAVAILABLE: u32 = 0x1;
const UNKNOWN_DESTINATION: u32 = 0x2;
const UNKNOWN_SOURCE: u32 = 0x4;

/// A request for an LSP that is already booked.
enum RepeatedRequest {
    /// The request is unchanged, so the reply is the LSP's present route.
    Same(Route),
    /// The request needs a new path, to replace that of this reservation.
    Changed(Key),
}

impl HeadEndContext<'_> {
    /// Sends a PCRep, or a PCErr.
    pub(super) fn answer(&mut self, asked: &PathRequest) {
        // Of the flags, only the priority, R and B mean the same in a reply.
        let rp = Object::Rp(Rp { flags: asked.rp.flags & 0x1f, ..asked.rp });
        let reply = match asked.ends.map(|address| self.shared.addresses.node_at(address).cloned()) {
            [_, None] => Err((UNKNOWN_DESTINATION, format!("no node has the address {}", asked.ends[1]))),
            [Some(source), _] if source != self.head_end.node => {
                Err((UNKNOWN_SOURCE, format!("{} is another router", asked.ends[0])))
            }
            _ if self.head_end.unreported_paths.len() >= MAX_UNREPORTED_PATHS => {
                Err((UNAVAILABLE, format!("it has {MAX_UNREPORTED_PATHS} paths that it has not reported")))
            }
            [_, Some(destination)] if let Some(booked) = self.forgotten_path(asked, &destination) => booked
                .map(|hops| [self.ero(&hops)].into_iter().chain(asked.attributes.objects()).collect())
                .map_err(|problem| (0, problem)),
            [_, Some(destination)] => {
                let name = Name::numbered(&Name::literal("pcreq-"), self.shared.next_srp_id().into());
                match self.ledger_request(&name, &destination, &asked.attributes, asked.setup) {
                    Ok(request) => self.find_path(asked, request).map_err(|problem| (0, problem)),
                    Err(code) => return self.output(Output::Send(grammar::error(Some(rp), code))),
                }
            }
        };
        let objects = reply.unwrap_or_else(|(vector, problem)| {
            self.output(Output::Warning(format!(
                "its request for a path to {} has none: {problem}",
                asked.ends[1]
            )));
            vec![Object::NoPath(vector)]
        });
        self.output(Output::Send(Message::new(Kind::REPLY, [rp].into_iter().chain(objects))));
    }

    /// Finds a path and sets its bandwidth aside. Gives the objects of the PCRep, or why there is no path.
    fn find_path(&mut self, asked: &PathRequest, mut request: Request) -> Result<Vec<Object>, String> {
        if asked.rp.flags & Rp::TWO_WAY != 0 {
            std::sync::Arc::make_mut(request.constraints.get_or_insert_default()).two_way = true;
        }
        let name = request.key.name.clone();
        let now = self.now.wall;
        let route = match self.match_booked_lsp(asked, &request) {
            Some(RepeatedRequest::Same(route)) => route,
            Some(RepeatedRequest::Changed(key)) => {
                let route =
                    self.ledger.route_instead_of(&key, &request, now).map_err(|denial| denial.to_string())?;
                self.update_entry(&key.name, |context, entry| {
                    entry.replied_path = Some((route.links.clone(), route.bandwidth));
                    entry.withheld_until = None;
                    context.update_withheld(&key.name, entry);
                });
                route
            }
            None => {
                request.duration = Some(self.shared.settings.patience);
                let granted = self
                    .ledger
                    .reserve(request, Flags::default(), now)
                    .map_err(|denial| denial.to_string())?;
                self.head_end.unreported_paths.insert(name.clone());
                self.ledger.network().renumber(&granted.reservation).working.clone().ok_or("it is down")?
            }
        };
        let hops = self.hops(&route.links, asked.setup).inspect_err(|_| self.release(&name))?;
        let metrics = te_attributes::computed(&asked.attributes, &route, self.shared.network.topology());
        let attributes = Attributes { metrics, class_type: None, ..asked.attributes.clone() };
        Ok([self.ero(&hops)].into_iter().chain(attributes.objects()).collect())
    }

    /// Finds the booked LSP that a PCReq is for: by its PLSP-ID, or, early in a session, by the destination and
    /// bandwidth of an LSP from the session before.
    fn match_booked_lsp(&mut self, asked: &PathRequest, request: &Request) -> Option<RepeatedRequest> {
        let session = self.head_end.session.as_ref()?;
        let booking = |name: &Name| {
            self.booking(name, self.head_end.entries.get(name)?).filter(|_| !self.is_pce_initiated(name))
        };
        let is_alike = |name: &Name| {
            let is_missing = self
                .head_end
                .entries
                .get(name)
                .is_some_and(|entry| !entry.is_current || entry.report.is_none());
            booking(name)
                .filter(|booking| is_missing || booking.terms.present().origin == Origin::Delegated)
                .is_some_and(|booking| {
                    booking.terms.present().destination == request.destination
                        && booking.terms.traffic == request.sla.traffic
                })
        };
        let named = asked.lsp_id.and_then(|id| session.names.get(&id));
        let is_session_new = self.now.steady < session.since + self.shared.settings.patience;
        let earlier = (named.is_none() && is_session_new)
            .then(|| session.previous_lsps.iter().position(is_alike))
            .flatten();
        let booking = booking(named.or(earlier.map(|place| &session.previous_lsps[place]))?)?;
        if let (Some(session), Some(place)) = (&mut self.head_end.session, earlier) {
            session.previous_lsps.remove(place);
        }
        let had = booking.terms.present();
        let is_same =
            (had.sla, &had.constraints, had.setup) == (request.sla, &request.constraints, request.setup);
        Some(match &booking.working {
            Some(route) if is_same && earlier.is_some() && !route.links.is_empty() => {
                RepeatedRequest::Same(route.clone())
            }
            _ => RepeatedRequest::Changed(booking.key().clone()),
        })
    }

    /// Releases the temporary reservation of the PCReq that best matches a reported LSP, if any does.
    pub(super) fn release_path_request(&mut self, request: &Request, path: &ReportedPath, is_new: bool) {
        let match_score = |key: Key| {
            let held = self
                .ledger
                .get(&key)
                .filter(|held| held.terms.present().destination == request.destination)?;
            let held = self.ledger.network().renumber(held);
            let has_path = held.working.as_ref().is_some_and(|route| Ok(&route.links) == path.as_ref());
            let has_traffic = held.terms.traffic == request.sla.traffic;
            (has_traffic && (has_path || is_new) || has_path && is_new)
                .then_some(((has_traffic, has_path), key))
        };
        if let Some((_, key)) = self
            .head_end
            .unreported_paths
            .iter()
            .map(|name| Key { name: name.clone(), ..request.key.clone() })
            .filter_map(match_score)
            .max()
        {
            self.head_end.unreported_paths.remove(&key.name);
            self.release(&key.name);
        }
    }
}
