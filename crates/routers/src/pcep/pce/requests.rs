//! Paths for a router that asks for them (PCReq and PCRep).
//!
//! A request need not say which LSP it is for. So its path is booked under a name of its own for a short time, and the
//! report that follows takes that booking's place.

use crm_ledger::{Flags, Key, Origin, ReportedPath, Request};
use crm_routing::Route;
use crm_topology::Name;

use super::{Output, Turn, demand};
use crate::pcep::codec::{Kind, Message, Object, Rp};
use crate::pcep::{Attributes, PathRequest, grammar};

/// The most paths that one router may have been given, and not yet reported.
const MAX_REQUESTED: usize = 4_096;

/// The bits of the NO-PATH-VECTOR.
const UNAVAILABLE: u32 = 0x1;
const UNKNOWN_DESTINATION: u32 = 0x2;
const UNKNOWN_SOURCE: u32 = 0x4;

/// A request for an LSP that is already booked.
enum Again {
    /// It asks for what it has, on this route.
    Same(Route),
    /// It asks for something else in the place of this booking.
    Changed(Key),
}

impl Turn<'_> {
    /// Sends a PCRep, or a PCErr.
    pub(super) fn answer(&mut self, asked: &PathRequest) {
        // Of the flags, only the priority, R and B mean the same in a reply.
        let rp = Object::Rp(Rp { flags: asked.rp.flags & 0x1f, ..asked.rp });
        let reply = match asked.ends.map(|address| self.desk.atlas.node_at(address).cloned()) {
            [_, None] => Err((UNKNOWN_DESTINATION, format!("no node has the address {}", asked.ends[1]))),
            [Some(source), _] if source != self.head_end.node => {
                Err((UNKNOWN_SOURCE, format!("{} is another router", asked.ends[0])))
            }
            _ if self.head_end.requested.len() >= MAX_REQUESTED => {
                Err((UNAVAILABLE, format!("it has {MAX_REQUESTED} paths that it has not reported")))
            }
            [_, Some(destination)] => {
                let name = Name::numbered(&Name::literal("pcreq-"), self.desk.next_order().into());
                match self.demand(&name, &destination, &asked.attributes, asked.setup) {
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

    fn find_path(&mut self, asked: &PathRequest, mut request: Request) -> Result<Vec<Object>, String> {
        if asked.rp.flags & Rp::TWO_WAY != 0 {
            std::sync::Arc::make_mut(request.constraints.get_or_insert_default()).two_way = true;
        }
        let name = request.key.name.clone();
        let now = self.now.wall;
        let route = match self.asked_again(asked, &request) {
            Some(Again::Same(route)) => route,
            Some(Again::Changed(key)) => {
                let route =
                    self.ledger.route_instead_of(&key, &request, now).map_err(|denial| denial.to_string())?;
                self.change(&key.name, |turn, entry| {
                    entry.promised = Some((route.links.clone(), route.bandwidth));
                    entry.vacating_until = None;
                    turn.vacate(&key.name, entry);
                });
                route
            }
            None => {
                request.duration = Some(self.desk.settings.patience);
                let granted = self
                    .ledger
                    .reserve(request, Flags::default(), now)
                    .map_err(|denial| denial.to_string())?;
                self.head_end.requested.insert(name.clone());
                self.ledger.network().renumber(&granted.reservation).working.clone().ok_or("it is down")?
            }
        };
        let hops = self.desk.atlas.hops(&route.links, asked.setup).inspect_err(|_| self.release(&name))?;
        let metrics = demand::computed(&asked.attributes, &route, self.desk.network.topology());
        let attributes = Attributes { metrics, class_type: None, ..asked.attributes.clone() };
        Ok([Object::Ero(hops)].into_iter().chain(attributes.objects()).collect())
    }

    fn asked_again(&mut self, asked: &PathRequest, request: &Request) -> Option<Again> {
        let peer = self.head_end.peer.as_ref()?;
        let booking = |name: &Name| {
            self.booking(name, self.head_end.entries.get(name)?).filter(|_| !self.is_ours(name))
        };
        let is_alike = |name: &Name| {
            let is_missing = self
                .head_end
                .entries
                .get(name)
                .is_some_and(|entry| !entry.is_current || entry.report.is_none());
            booking(name)
                .filter(|booking| is_missing || booking.terms.request.origin == Origin::Delegated)
                .is_some_and(|booking| {
                    booking.terms.request.destination == request.destination
                        && booking.terms.traffic == request.sla.traffic
                })
        };
        let named = asked.lsp_id.and_then(|id| peer.names.get(&id));
        let is_soon = self.now.steady < peer.since + self.desk.settings.patience;
        let earlier = (named.is_none() && is_soon).then(|| peer.earlier.iter().position(is_alike)).flatten();
        let booking = booking(named.or(earlier.map(|place| &peer.earlier[place]))?)?;
        if let (Some(peer), Some(place)) = (&mut self.head_end.peer, earlier) {
            peer.earlier.remove(place);
        }
        let had = &booking.terms.request;
        let is_same =
            (had.sla, &had.constraints, had.setup) == (request.sla, &request.constraints, request.setup);
        Some(match &booking.working {
            Some(route) if is_same && earlier.is_some() && !route.links.is_empty() => {
                Again::Same(route.clone())
            }
            _ => Again::Changed(booking.key().clone()),
        })
    }

    /// Releases what was booked for the request that this LSP came of, if there is one.
    pub(super) fn end_request(&mut self, request: &Request, path: &ReportedPath, is_new: bool) {
        let likeness = |key: Key| {
            let held =
                self.ledger.get(&key).filter(|held| held.terms.request.destination == request.destination)?;
            let held = self.ledger.network().renumber(held);
            let has_path = held.working.as_ref().is_some_and(|route| Ok(&route.links) == path.as_ref());
            let has_traffic = held.terms.traffic == request.sla.traffic;
            (has_traffic && (has_path || is_new) || has_path && is_new)
                .then_some(((has_traffic, has_path), key))
        };
        if let Some((_, key)) = self
            .head_end
            .requested
            .iter()
            .map(|name| Key { name: name.clone(), ..request.key.clone() })
            .filter_map(likeness)
            .max()
        {
            self.head_end.requested.remove(&key.name);
            self.release(&key.name);
        }
    }
}
