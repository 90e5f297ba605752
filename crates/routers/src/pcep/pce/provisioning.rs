//! Makes a router's LSPs match their reservations, by sending PCInitiate (RFC 8281) and PCUpd (RFC 8231).

use crm_ledger::{Origin, Reservation, Setup, SignalState, State};
use crm_topology::Name;
use crm_topology::units::Bandwidth;

use super::head_end_context::FollowUp;
use super::lsp_entry::{LspEntry, RemovalApproval, SrpRequest, TargetPath};
use super::{HeadEndContext, Output, backup_paths, lsp_names, te_attributes};
use crate::pcep::codec::{Kind, Lsp, Message, Object, Policy, Srp};
use crate::pcep::dialect;
use crate::pcep::{Capabilities, Report, grammar};

impl HeadEndContext<'_> {
    /// Sends the PCInitiate or PCUpd that an LSP needs next, if any.
    pub(super) fn provision(
        &mut self,
        name: &Name,
        entry: &mut LspEntry,
        booking: Option<&Reservation>,
    ) -> Option<FollowUp> {
        let (is_pce_initiated, origin) =
            (self.is_pce_initiated(name), booking.map(|booking| booking.terms.present().origin));
        let is_backup = is_pce_initiated && lsp_names::is_backup(name);
        let active = booking.filter(|booking| booking.state() == State::Active);
        let Some(session) = self.head_end.session.as_ref().filter(|session| session.is_synchronized) else {
            if is_pce_initiated && active.is_none() && entry.report.is_some() {
                entry.status.0 = SignalState::Removing;
            }
            entry.health.reset();
            return None;
        };
        let (capabilities, setup) =
            (session.capabilities, entry.report.as_ref().map_or(session.setup, |report| report.setup));
        (entry.is_current, entry.health.is_off_path) = (true, false);
        if !is_pce_initiated && (origin != Some(Origin::Delegated) || entry.report.is_none()) {
            entry.health.reset();
            return None;
        }
        let active = active.filter(|_| !is_backup || self.takes_backups());
        // The path's links were removed from the topology. Wait for the event of the ledger's reroute.
        if active.and_then(|booking| booking.working.as_ref()).is_some_and(|route| route.links.is_empty()) {
            return None;
        }
        let wanted = match active.map(|booking| (booking, self.target_path(booking, setup))) {
            Some((booking, Err(problem))) => return self.fail_and_reroute(name, entry, booking, problem),
            wanted => wanted.and_then(|(_, target)| target.ok()),
        };
        if self.move_if_down(name, entry, wanted.as_ref().zip(active))
            || is_backup && booking.is_some_and(|booking| self.waits_for_primary(name, entry, booking))
            || self.fail_if_miscolored(entry, active, setup)
        {
            return None;
        }
        if is_pce_initiated && wanted.is_some() {
            entry.approval = RemovalApproval::Unrequested;
        } else if is_backup && booking.is_some_and(|booking| booking.backup.is_some()) {
            // The reservation has lost its backup, and keeps its working route.
            entry.approval = RemovalApproval::Approved;
        }
        let reclaim = entry.in_flight.take_if(|in_flight| in_flight.is_reclaim);
        let is_waiting = self.check_pending_request(entry, wanted.as_ref(), active);
        let is_reclaiming = is_pce_initiated && self.reclaim_if_orphaned(name, entry, reclaim);
        match (wanted.zip(active), entry.report.is_some()) {
            _ if is_waiting || is_reclaiming => {}
            (None, false) => entry.set_state(SignalState::Pending),
            (None, true) => self.tear_down(name, entry, setup),
            (Some((target, booking)), false) => {
                return self.initiate(name, entry, booking, target, setup, capabilities);
            }
            (Some((target, booking)), true) => self.update(name, entry, booking, target, capabilities),
        }
        None
    }

    /// Fails an LSP that the router reports under another colour than the client was told, and gives whether it did.
    /// The client's traffic would not enter it, and no PCUpd can change a colour.
    fn fail_if_miscolored(&self, entry: &mut LspEntry, booking: Option<&Reservation>, setup: Setup) -> bool {
        let colors =
            booking.and_then(Reservation::color).zip(entry.report.as_ref().and_then(|report| report.color));
        let wrong = colors.filter(|(booked, reported)| booked != reported && setup == Setup::SegmentRouting);
        let Some((_, reported)) = wrong else { return false };
        if self.now.steady >= entry.retry_at || entry.in_flight.is_some() {
            entry.fail(format!("the router gave it the colour {reported}"), self.now.steady);
        }
        true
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
        let has_taken_path = wanted
            .zip(report)
            .is_some_and(|(target, report)| report.is_up() && self.has_path(report, target, booking));
        let reports_wanted_bandwidth = wanted
            .zip(report)
            .is_some_and(|(target, report)| reports_bandwidth(report, target.bandwidth) == Some(true));
        match &entry.in_flight {
            Some(in_flight)
                if in_flight.target.as_ref() == wanted
                    && has_taken_path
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
            // FRR answers a PCInitiate with the policy that it has kept from before an outage, which has no path.
            Some(in_flight)
                if in_flight.is_creation
                    && report.is_some_and(|report| {
                        report.intended.is_empty() && !report.is_up() && report.setup == Setup::SegmentRouting
                    }) =>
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
        if has_taken_path
            && !entry.has_new_attributes
            && wanted.is_some_and(|target| has_bandwidth(entry, target.bandwidth))
        {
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

    /// Sends the PCInitiate that creates an LSP, unless its colour is in use at the router.
    fn initiate(
        &mut self,
        name: &Name,
        entry: &mut LspEntry,
        booking: &Reservation,
        target: TargetPath,
        setup: Setup,
        capabilities: Capabilities,
    ) -> Option<FollowUp> {
        entry.has_new_attributes = false;
        let far_end = self.far_end(booking);
        let is_taken = |color| {
            self.head_end
                .endpoints(color)
                .any(|endpoint| self.shared.addresses.node_at(endpoint) == Some(far_end))
        };
        let has_color_conflict = std::mem::take(&mut entry.has_color_conflict)
            || setup == Setup::SegmentRouting && booking.color().is_none_or(is_taken);
        // The policy is its own if the other candidate path is there.
        let has_color_conflict =
            has_color_conflict && self.sibling_entry(name).is_none_or(|other| other.report.is_none());
        let ends = match self.shared.addresses.router_ids([&self.head_end.node, far_end]) {
            _ if !capabilities.can_initiate => Err("the router does not let a PCE set LSPs up".to_owned()),
            _ if has_color_conflict => Err("no colour of the range is free at the router".to_owned()),
            ends => ends,
        };
        let [head_end, endpoint] = match ends {
            Ok(ends) => ends,
            Err(problem) => {
                entry.fail(problem, self.now.steady);
                return has_color_conflict.then_some(FollowUp::Recolor);
            }
        };
        let lsp = Lsp { name: Some(name.into()), is_delegated: true, is_enabled: true, ..Lsp::default() };
        let path = [Object::Lsp(lsp), Object::EndPoints(head_end, endpoint), self.ero(&target.hops)];
        let attributes = te_attributes::attributes(
            (booking, target.bandwidth),
            setup,
            &self.shared.settings,
            self.ledger.policy(),
        );
        let mut objects = path.into_iter().chain(attributes.objects()).collect();
        dialect::insert(Kind::INITIATE, &mut objects, self.policy_objects(name, booking, setup));
        self.send_request(name, entry, Kind::INITIATE, setup, Some(target), objects);
        None
    }

    /// The objects that say which candidate path of which SR policy a client's LSP is, in the router's dialect.
    fn policy_objects(&self, name: &Name, booking: &Reservation, setup: Setup) -> Vec<Object> {
        let color = booking.color().filter(|_| setup == Setup::SegmentRouting);
        let ends = self.shared.addresses.router_ids([&self.head_end.node, self.far_end(booking)]);
        let (Some(color), Ok([head_end, endpoint])) = (color, ends) else { return Vec::new() };
        self.dialect().objects(backup_paths::candidate_path(name, Policy { head_end, color, endpoint }))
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
        entry.has_new_attributes = false;
        let Some(report) = entry.report.as_deref() else { return };
        let setup = report.setup;
        let lsp =
            Object::Lsp(Lsp { id: report.lsp.id, is_delegated: true, is_enabled: true, ..Lsp::default() });
        if !capabilities.can_update {
            return entry.fail("the router does not let a PCE move LSPs", self.now.steady);
        }
        let (attributes, membership) = match booking.terms.present().origin {
            Origin::Client => (
                te_attributes::attributes(
                    (booking, target.bandwidth),
                    setup,
                    &self.shared.settings,
                    self.ledger.policy(),
                ),
                self.policy_objects(name, booking, setup),
            ),
            _ => (report.attributes.clone(), report.membership().collect()),
        };
        let mut objects = [lsp, self.ero(&target.hops)].into_iter().chain(attributes.objects()).collect();
        dialect::insert(Kind::UPDATE, &mut objects, membership);
        self.send_request(name, entry, Kind::UPDATE, setup, Some(target), objects);
    }

    /// Removes a PCE-initiated LSP. A delegated, router-owned LSP cannot be removed, so it is sent an empty ERO.
    pub(super) fn tear_down(&mut self, name: &Name, entry: &mut LspEntry, setup: Setup) {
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
        let is_creation = entry.report.is_none();
        entry.in_flight =
            Some(SrpRequest { srp_id, target, deadline, is_creation, is_answered: false, is_reclaim: false });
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
    report.signaled_bytes_per_second().map(|reported_rate| {
        reported_rate == te_attributes::bytes_per_second(wanted)
            || te_attributes::bandwidth(reported_rate) == wanted
    })
}
