//! Makes a router's LSPs match their reservations, by sending PCInitiate (RFC 8281) and PCUpd (RFC 8231).

use crm_ledger::{Origin, Reservation, Setup, SignalState, State};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Name};

use super::lsp_entry::{LspEntry, RemovalApproval, SrpRequest, TargetPath};
use super::{HeadEndContext, Output, te_attributes};
use crate::pcep::codec::{Kind, Lsp, Message, Object, Policy, Srp};
use crate::pcep::dialect::{self, CandidatePath};
use crate::pcep::{Capabilities, Report, grammar};

impl HeadEndContext<'_> {
    /// Sends the PCInitiate or PCUpd that an LSP needs next, if any. Gives whether its reservation needs another colour
    /// first.
    pub(super) fn provision(
        &mut self,
        name: &Name,
        entry: &mut LspEntry,
        booking: Option<&Reservation>,
    ) -> bool {
        let (is_pce_initiated, origin) =
            (self.is_pce_initiated(name), booking.map(|booking| booking.terms.present().origin));
        let active = booking.filter(|booking| booking.state() == State::Active);
        let Some((capabilities, setup)) = self
            .head_end
            .session
            .as_ref()
            .filter(|session| session.is_synchronized)
            .map(|session| (session.capabilities, session.setup))
        else {
            if is_pce_initiated && active.is_none() && entry.report.is_some() {
                entry.status.0 = SignalState::Removing;
            }
            return false;
        };
        entry.is_current = true;
        if !is_pce_initiated && (origin != Some(Origin::Delegated) || entry.report.is_none()) {
            return false;
        }
        // The path's links were removed from the topology. Wait for the event of the ledger's reroute.
        if active.and_then(|booking| booking.working.as_ref()).is_some_and(|route| route.links.is_empty()) {
            return false;
        }
        let setup = entry.report.as_ref().map_or(setup, |report| report.setup);
        let wanted = match active.map(|booking| self.target_path(booking, setup, capabilities)).transpose() {
            Ok(wanted) => wanted,
            Err(problem) => {
                self.fail_and_reroute(entry, problem);
                return false;
            }
        };
        // Traffic that the client steers by its colour would not enter the LSP, and no PCUpd can change a colour.
        let reported_color = entry.report.as_ref().and_then(|report| report.color);
        if let Some((booked, reported)) = active.and_then(Reservation::color).zip(reported_color)
            && booked != reported
            && setup == Setup::SegmentRouting
        {
            if self.now.steady >= entry.retry_at || entry.in_flight.is_some() {
                entry.fail(format!("the router gave it the colour {reported}"), self.now.steady);
            }
            return false;
        }
        let reclaim = entry.in_flight.take_if(|in_flight| in_flight.is_reclaim);
        let is_waiting = self.check_pending_request(entry, wanted.as_ref(), active);
        let is_reclaiming = is_pce_initiated && self.reclaim_if_orphaned(name, entry, reclaim);
        if is_waiting || is_reclaiming {
            return false;
        }
        match (wanted.zip(active), entry.report.is_some()) {
            (None, false) => entry.set_state(SignalState::Pending),
            (None, true) => self.tear_down(name, entry, setup),
            (Some((target, booking)), false) => {
                return self.initiate(name, entry, booking, target, setup, capabilities);
            }
            (Some((target, booking)), true) => self.update(name, entry, booking, target, capabilities),
        }
        false
    }

    /// The links of a reservation's LSP from this head-end. At the far end of a two-way reservation they are reversed.
    pub(super) fn lsp_links(&self, booking: &Reservation) -> Vec<LinkId> {
        let links = booking.working.iter().flat_map(|route| &route.links).copied();
        if booking.terms.present().source == self.head_end.node {
            return links.collect();
        }
        links.rev().filter_map(|link| booking.topology.link(link).reverse).collect()
    }

    /// The ERO and bandwidth for a reservation, or why this router cannot set its path up.
    fn target_path(
        &self,
        booking: &Reservation,
        setup: Setup,
        capabilities: Capabilities,
    ) -> Result<TargetPath, String> {
        let hops = self.shared.addresses.hops(&self.lsp_links(booking), setup)?;
        let most = capabilities
            .sid_depth
            .filter(|_| setup == Setup::SegmentRouting)
            .map_or(grammar::MAX_HOPS, usize::from);
        if hops.len() > most {
            return Err(format!("its path has {} hops, and the router takes at most {most}", hops.len()));
        }
        Ok(TargetPath { hops, bandwidth: booking.bandwidth() })
    }

    /// Fails an LSP whose path the router cannot set up, and asks the ledger for another path. The path may have been
    /// chosen before the router announced its limits.
    fn fail_and_reroute(&mut self, entry: &mut LspEntry, problem: String) {
        if self.now.steady >= entry.retry_at {
            entry.fail(problem, self.now.steady);
            if let Some(key) = &entry.key {
                // This fails only if the reservation has ended.
                let _ = self.ledger.reoptimize(key, self.now.wall);
            }
        }
    }

    /// Completes or times out the pending request. Gives whether there is nothing to send: the LSP matches its
    /// reservation, a request is still pending, or the entry is backing off.
    fn check_pending_request(
        &self,
        entry: &mut LspEntry,
        wanted: Option<&TargetPath>,
        booking: Option<&Reservation>,
    ) -> bool {
        let (now, report) = (self.now.steady, entry.report.as_deref());
        let is_up_on_path = wanted
            .zip(report)
            .is_some_and(|(target, report)| report.is_up() && self.has_path(report, target, booking));
        let reports_wanted_bandwidth = wanted
            .zip(report)
            .is_some_and(|(target, report)| reports_bandwidth(report, target.bandwidth) == Some(true));
        match &entry.in_flight {
            Some(in_flight)
                if in_flight.target.as_ref() == wanted
                    && is_up_on_path
                    && (in_flight.is_answered || now >= in_flight.deadline && reports_wanted_bandwidth) =>
            {
                entry.accepted_bandwidth =
                    entry.in_flight.take().and_then(|in_flight| Some(in_flight.target?.bandwidth));
            }
            Some(in_flight) if now >= in_flight.deadline => {
                self.time_out(entry);
                return true;
            }
            // An update with an empty ERO takes the LSP down, so it is complete once it is answered.
            Some(in_flight)
                if in_flight.is_answered
                    && in_flight.target.as_ref().is_some_and(|target| target.hops.is_empty()) =>
            {
                entry.in_flight = None
            }
            // A pending PCUpd may be replaced by one with a newer path. A pending creation or removal must finish
            // first.
            Some(in_flight) => {
                return in_flight.target.as_ref().is_none_or(|target| {
                    report.is_none() || Some(target) == wanted || wanted.is_none() && target.hops.is_empty()
                });
            }
            None => {}
        }
        if is_up_on_path && wanted.is_some_and(|target| has_bandwidth(entry, target.bandwidth)) {
            (entry.accepted_bandwidth, entry.failures) = (wanted.map(|target| target.bandwidth), 0);
            entry.set_state(SignalState::Installed);
            return true;
        }
        now < entry.retry_at
    }

    /// Fails the pending request, whose deadline has passed.
    fn time_out(&self, entry: &mut LspEntry) {
        let Some(in_flight) = &entry.in_flight else { return };
        let is_removal = in_flight.target.is_none();
        let patience = self.shared.settings.patience;
        let problem = match &entry.report {
            _ if !in_flight.is_answered || is_removal => {
                format!("the router did not carry it out in {patience}")
            }
            Some(report) if report.is_up() => "the router reports it on another path".to_owned(),
            _ => format!("the router did not bring it up in {patience}"),
        };
        entry.fail(problem, self.now.steady);
        if is_removal {
            entry.status.0 = SignalState::Removing;
        }
    }

    /// Asks for the delegation of an orphaned LSP, which stops the router's timer for removing it (RFC 8281, section
    /// 6). Gives whether the answer is still awaited.
    fn reclaim_if_orphaned(
        &mut self,
        name: &Name,
        entry: &mut LspEntry,
        under_way: Option<SrpRequest>,
    ) -> bool {
        let Some(report) =
            entry.report.as_ref().filter(|report| !report.lsp.is_delegated && entry.in_flight.is_none())
        else {
            return false;
        };
        if entry.is_reclaim_sent || self.now.steady < entry.retry_at {
            entry.in_flight =
                under_way.filter(|in_flight| !in_flight.is_answered && self.now.steady < in_flight.deadline);
            return entry.in_flight.is_some();
        }
        let lsp = Lsp { id: report.lsp.id, is_enabled: true, ..Lsp::default() };
        let status = entry.status.clone();
        self.send_request(
            name,
            entry,
            Kind::INITIATE,
            report.setup,
            Some(TargetPath::EMPTY),
            vec![Object::Lsp(lsp)],
        );
        entry.status = status;
        if let Some(in_flight) = &mut entry.in_flight {
            in_flight.is_reclaim = true;
            entry.is_reclaim_sent = true;
        }
        true
    }

    /// Whether the reported ERO is the target path. Links are compared too, since RSVP-TE may name a hop by another
    /// address.
    fn has_path(&self, report: &Report, target: &TargetPath, booking: Option<&Reservation>) -> bool {
        let has_same_links = |booking| {
            self.shared.addresses.strict_links(&self.head_end.node, &report.intended)
                == Some(self.lsp_links(booking))
        };
        report.intended == target.hops || booking.is_some_and(has_same_links)
    }

    /// Sends the PCInitiate that creates an LSP. Gives whether its colour is in use at the router, so that nothing was
    /// sent.
    fn initiate(
        &mut self,
        name: &Name,
        entry: &mut LspEntry,
        booking: &Reservation,
        target: TargetPath,
        setup: Setup,
        capabilities: Capabilities,
    ) -> bool {
        let request = booking.terms.present();
        let far_end =
            if request.source == self.head_end.node { &request.destination } else { &request.source };
        let color = booking.color().filter(|_| setup == Setup::SegmentRouting);
        let has_color_conflict = std::mem::take(&mut entry.has_color_conflict)
            || setup == Setup::SegmentRouting
                && color.is_none_or(|color| {
                    self.head_end
                        .endpoints(color)
                        .any(|endpoint| self.shared.addresses.node_at(endpoint) == Some(far_end))
                });
        let ends = match self.shared.addresses.router_ids([&self.head_end.node, far_end]) {
            _ if !capabilities.can_initiate => Err("the router does not let a PCE set LSPs up".to_owned()),
            _ if has_color_conflict => Err("no colour of the range is free at the router".to_owned()),
            ends => ends,
        };
        let [head_end, endpoint] = match ends {
            Ok(ends) => ends,
            Err(problem) => {
                entry.fail(problem, self.now.steady);
                return has_color_conflict;
            }
        };
        let lsp = Lsp { name: Some(name.into()), is_delegated: true, is_enabled: true, ..Lsp::default() };
        let path = [Object::Lsp(lsp), Object::EndPoints(head_end, endpoint), self.ero(&target.hops)];
        let attributes =
            te_attributes::attributes(booking, setup, &self.shared.settings, self.ledger.policy());
        let mut objects = path.into_iter().chain(attributes.objects()).collect();
        dialect::insert(Kind::INITIATE, &mut objects, self.policy_objects(booking, setup));
        self.send_request(name, entry, Kind::INITIATE, setup, Some(target), objects);
        false
    }

    /// The objects that name the SR policy of a client's reservation, in the router's dialect.
    fn policy_objects(&self, booking: &Reservation, setup: Setup) -> Vec<Object> {
        let request = &booking.terms.present();
        let far_end =
            if request.source == self.head_end.node { &request.destination } else { &request.source };
        let color = booking.color().filter(|_| setup == Setup::SegmentRouting);
        let ends = self.shared.addresses.router_ids([&self.head_end.node, far_end]);
        let (Some(color), Ok([head_end, endpoint])) = (color, ends) else { return Vec::new() };
        self.dialect().objects(CandidatePath {
            policy: Policy { head_end, color, endpoint },
            discriminator: color,
            preference: CandidatePath::DEFAULT_PREFERENCE,
        })
    }

    /// Sends the PCUpd that moves or resizes an LSP.
    fn update(
        &mut self,
        name: &Name,
        entry: &mut LspEntry,
        booking: &Reservation,
        target: TargetPath,
        capabilities: Capabilities,
    ) {
        let Some(report) = entry.report.as_deref() else { return };
        let setup = report.setup;
        let lsp =
            Object::Lsp(Lsp { id: report.lsp.id, is_delegated: true, is_enabled: true, ..Lsp::default() });
        if !capabilities.can_update {
            return entry.fail("the router does not let a PCE move LSPs", self.now.steady);
        }
        let (attributes, membership) = match booking.terms.present().origin {
            Origin::Client => (
                te_attributes::attributes(booking, setup, &self.shared.settings, self.ledger.policy()),
                self.policy_objects(booking, setup),
            ),
            _ => (report.attributes.clone(), report.membership().collect()),
        };
        let mut objects = [lsp, self.ero(&target.hops)].into_iter().chain(attributes.objects()).collect();
        dialect::insert(Kind::UPDATE, &mut objects, membership);
        self.send_request(name, entry, Kind::UPDATE, setup, Some(target), objects);
    }

    /// Removes a PCE-initiated LSP. A delegated, router-owned LSP cannot be removed, so it is sent an empty ERO.
    fn tear_down(&mut self, name: &Name, entry: &mut LspEntry, setup: Setup) {
        let Some(report) = entry.report.as_deref() else { return };
        // FRR refuses a removal without the D flag.
        let lsp = Object::Lsp(Lsp {
            id: report.lsp.id,
            is_delegated: true,
            is_enabled: !self.is_pce_initiated(name),
            ..Lsp::default()
        });
        if self.is_pce_initiated(name) {
            entry.status.0 = SignalState::Removing;
            if entry.approval == RemovalApproval::Approved {
                self.send_request(name, entry, Kind::INITIATE, setup, None, vec![lsp]);
            }
        } else if entry.approval == RemovalApproval::Approved && !report.intended.is_empty() {
            let mut objects =
                [lsp, Object::Ero(Vec::new())].into_iter().chain(report.attributes.objects()).collect();
            dialect::insert(Kind::UPDATE, &mut objects, report.membership());
            self.send_request(name, entry, Kind::UPDATE, setup, Some(TargetPath::EMPTY), objects);
            entry.approval = if entry.in_flight.is_some() {
                RemovalApproval::Unrequested
            } else {
                RemovalApproval::Approved
            };
        } else {
            entry.set_state(SignalState::Pending);
        }
    }

    /// Sends a request under a new SRP-ID, or queues the LSP if the router has too many unanswered.
    fn send_request(
        &mut self,
        name: &Name,
        entry: &mut LspEntry,
        kind: Kind,
        setup: Setup,
        target: Option<TargetPath>,
        objects: Vec<Object>,
    ) {
        // The state stays `Failed` during a retry.
        if target.is_some() && entry.failures == 0 {
            entry.set_state(SignalState::Pending);
        }
        if !self.head_end.session.as_ref().is_some_and(|session| session.has_room()) {
            return self.head_end.wait_for_room(name.clone());
        }
        let (srp_id, deadline) = (self.shared.next_srp_id(), self.now.steady + self.shared.settings.patience);
        let srp = Srp { id: srp_id, is_removal: target.is_none(), setup_type: grammar::setup_type(setup) };
        entry.in_flight =
            Some(SrpRequest { srp_id, target, deadline, is_answered: false, is_reclaim: false });
        self.output(Output::Send(Message::new(kind, [Object::Srp(srp)].into_iter().chain(objects))));
    }
}

/// Whether the LSP has the wanted bandwidth. Once the router has accepted a request, its reports are not compared: a
/// router that rounds the value would otherwise be updated for ever.
fn has_bandwidth(entry: &LspEntry, wanted: Bandwidth) -> bool {
    let reported = || reports_bandwidth(entry.report.as_ref()?, wanted);
    entry
        .accepted_bandwidth
        .map(|accepted_bandwidth| accepted_bandwidth == wanted)
        .or_else(reported)
        .unwrap_or(entry.status.0 == SignalState::Installed)
}

/// Whether a report has this bandwidth. None if it has no BANDWIDTH object.
fn reports_bandwidth(report: &Report, wanted: Bandwidth) -> Option<bool> {
    report.attributes.bytes_per_second.map(|reported_rate| {
        reported_rate == te_attributes::bytes_per_second(wanted)
            || te_attributes::bandwidth(reported_rate) == wanted
    })
}
