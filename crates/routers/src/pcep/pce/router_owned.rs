//! Books the LSPs that a router set up itself, delegated or not, so that their bandwidth counts against the links.

use crm_ledger::{Key, Origin, ReportedPath, Request, Reservation, Setup, SignalState, Signaling};
use crm_topology::text::quoted;
use crm_topology::{LinkId, Name};

use super::lsp_entry::{LspEntry, Status};
use super::{HeadEndContext, Output, te_attributes};
use crate::pcep::codec::{ErrorCode, Hop, Operation};
use crate::pcep::{Attributes, Report};

impl HeadEndContext<'_> {
    /// Makes, updates or releases the reservation of a router-owned LSP, to match its last report.
    pub(super) fn book_router_owned(&mut self, name: &Name, entry: &mut LspEntry) {
        let Some(session) = self.head_end.session.as_ref().filter(|session| session.is_synchronized) else {
            return;
        };
        let can_update = session.capabilities.can_update;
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
            (Some(report), _)
                if entry.needs_booking || booking.is_none() && self.now.steady >= entry.retry_at =>
            {
                let is_delegated = report.lsp.is_delegated && can_update && !report.is_admin_down();
                match self.adopt(name, report, booking.as_deref(), is_delegated) {
                    Ok(Some(status)) => entry.status = status,
                    Ok(None) => {}
                    Err(problem) => {
                        if entry.failures == 0 {
                            self.output(Output::Warning(format!(
                                "its LSP {} cannot be booked: {problem}",
                                quoted(name)
                            )));
                        }
                        entry.fail(problem, self.now.steady);
                    }
                }
                entry.key = Some(self.key(name));
                entry.needs_booking = false;
            }
            _ => {}
        }
    }

    /// Books the LSP as it was reported. Gives its new status, or none if the reservation needs no change.
    fn adopt(
        &mut self,
        name: &Name,
        report: &Report,
        old: Option<&Reservation>,
        is_delegated: bool,
    ) -> Result<Option<Status>, String> {
        let endpoint = report.endpoint.ok_or("the report does not say where it ends")?;
        let destination = self
            .shared
            .addresses
            .node_at(endpoint)
            .cloned()
            .ok_or_else(|| format!("no node has the address {endpoint}"))?;
        let mut request = self
            .ledger_request(name, &destination, &report.attributes, report.setup)
            .map_err(|code| code.to_string())?;
        request.origin = if is_delegated { Origin::Delegated } else { Origin::Reported };
        // The ledger chooses the path of a delegated LSP, so only a change of its attributes matters.
        if old.is_some_and(|old| is_delegated && *old.terms.present() == request) {
            return Ok(None);
        }
        let path = self.reported_path(report, &destination);
        if old.is_none_or(|old| {
            old.working.as_ref().map(|route| &route.links) != path.as_ref().ok()
                || old.terms.traffic != request.sla.traffic
        }) {
            self.release_path_request(&request, &path, old.is_none());
        }
        let mut signaling = Signaling::default();
        signaling.setup = Some(report.setup);
        signaling.binding_sid = report.lsp.binding_sid;
        signaling.lsp_name = Some(name.clone());
        signaling.state = if report.is_operational() { SignalState::Installed } else { SignalState::Pending };
        let status = (signaling.state, None);
        let adopted =
            self.ledger.adopt(request, path, signaling, self.now.wall).map_err(|fault| fault.to_string())?;
        if old.is_none_or(|old| old.working != adopted.working) {
            self.warn_of_overcommitment(name, &adopted);
        }
        Ok(Some(status))
    }

    /// The links that the LSP takes, from its RRO if that has addresses and else from its ERO.
    fn reported_path(&mut self, report: &Report, destination: &Name) -> ReportedPath {
        let ends = [&self.head_end.node, destination];
        let is_recorded = matches!(report.actual[..], [Hop::Address(_), ..]);
        match if is_recorded { &report.actual } else { &report.intended } {
            _ if report.lsp.operation == Operation::Down && !report.lsp.is_delegated
                || report.is_admin_down() =>
            {
                Err("the router reports it down".to_owned())
            }
            hops if hops.is_empty() && !report.is_up() => Err("the router has no path for it".to_owned()),
            hops => self.shared.addresses.links(self.ledger, ends, hops),
        }
    }

    fn warn_of_overcommitment(&mut self, name: &Name, adopted: &Reservation) {
        let is_over =
            |link: &&LinkId| self.ledger.booked()[link.index()] > self.shared.network.reservable(**link);
        if let Some(&link) = adopted.working.iter().flat_map(|route| &route.links).find(is_over) {
            let (name, link) = (quoted(name), quoted(&adopted.topology.link(link).name));
            self.output(Output::Warning(format!(
                "its own LSP {name} overcommits link {link}, which now takes no new bookings"
            )));
        }
    }

    /// The ledger request for a router-owned LSP. The ledger knows the maximum SID depth only of a router that signals by
    /// segment routing, so for any other that bounds the hops.
    pub(super) fn ledger_request(
        &self,
        name: &Name,
        destination: &Name,
        attributes: &Attributes,
        setup: Setup,
    ) -> Result<Request, ErrorCode> {
        let mut request = te_attributes::request(
            self.key(name),
            [&self.head_end.node, destination],
            attributes,
            self.ledger.policy(),
        )?;
        let depth = self.head_end.session.as_ref().and_then(|session| {
            session
                .capabilities
                .sid_depth
                .filter(|_| setup == Setup::SegmentRouting && session.setup != setup)
        });
        request.sla.bounds.hops = request.sla.bounds.hops.into_iter().chain(depth.map(u32::from)).min();
        request.setup = Some(setup);
        Ok(request)
    }

    /// Releases the reservation of a router-owned LSP or a PCReq, if there is one.
    pub(super) fn release(&mut self, name: &Name) {
        let _ = self.ledger.release(&self.key(name), self.now.wall);
    }

    /// The ledger key of a router-owned LSP, whose owner is the router.
    pub(super) fn key(&self, name: &Name) -> Key {
        let owner = format!("{}{}", Key::ROUTER_PREFIX, self.head_end.node);
        Key {
            owner: Name::new(owner[..owner.floor_char_boundary(Name::MAX_BYTES)].trim_end()).ok(),
            name: name.clone(),
        }
    }
}
