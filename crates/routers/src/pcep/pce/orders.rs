//! Brings a router in line with the books, by PCInitiate (RFC 8281) and PCUpd (RFC 8231).

use crm_ledger::{Origin, Reservation, Setup, SignalState, State};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Name};

use super::entry::{Consent, Course, Entry, Order};
use super::{Output, Turn, demand};
use crate::pcep::codec::{Kind, Lsp, Message, Object, Policy, Srp};
use crate::pcep::{Capabilities, Report, grammar};

impl Turn<'_> {
    /// Sends the order that an LSP needs next, if any. Gives whether it needs another colour first.
    pub(super) fn steer(&mut self, name: &Name, entry: &mut Entry, booking: Option<&Reservation>) -> bool {
        let (is_ours, origin) = (self.is_ours(name), booking.map(|booking| booking.terms.request.origin));
        let active = booking.filter(|booking| booking.state() == State::Active);
        let Some((capabilities, setup)) = self
            .head_end
            .peer
            .as_ref()
            .filter(|peer| peer.is_synchronized)
            .map(|peer| (peer.capabilities, peer.setup))
        else {
            if is_ours && active.is_none() && entry.report.is_some() {
                entry.status.0 = SignalState::Removing;
            }
            return false;
        };
        entry.is_current = true;
        if !is_ours && (origin != Some(Origin::Delegated) || entry.report.is_none()) {
            return false;
        }
        // Its path has left the topology. The ledger is about to reroute it, and an event will tell of that.
        if active.and_then(|booking| booking.working.as_ref()).is_some_and(|route| route.links.is_empty()) {
            return false;
        }
        let setup = entry.report.as_ref().map_or(setup, |report| report.setup);
        let wanted = match active.map(|booking| self.course(booking, setup, capabilities)).transpose() {
            Ok(wanted) => wanted,
            Err(problem) => {
                self.conform(entry, problem);
                return false;
            }
        };
        let reclaim = entry.order.take_if(|order| order.is_reclaim);
        let is_waiting = self.is_waiting(entry, wanted.as_ref(), active);
        let is_reclaiming = is_ours && self.is_reclaiming(name, entry, reclaim);
        if is_waiting || is_reclaiming {
            return false;
        }
        match (wanted.zip(active), entry.report.is_some()) {
            (None, false) => entry.set_state(SignalState::Pending),
            (None, true) => self.take_down(name, entry, setup),
            (Some((course, booking)), false) => {
                return self.initiate(name, entry, booking, course, setup, capabilities);
            }
            (Some((course, booking)), true) => self.update(name, entry, booking, course, capabilities),
        }
        false
    }

    /// The links of a reservation's LSP at this head-end, which for the far end of a two-way one lead back.
    pub(super) fn links_here(&self, booking: &Reservation) -> Vec<LinkId> {
        let links = booking.working.iter().flat_map(|route| &route.links).copied();
        if booking.terms.request.source == self.head_end.node {
            return links.collect();
        }
        links.rev().filter_map(|link| booking.topology.link(link).reverse).collect()
    }

    fn course(
        &self,
        booking: &Reservation,
        setup: Setup,
        capabilities: Capabilities,
    ) -> Result<Course, String> {
        let hops = self.desk.atlas.hops(&self.links_here(booking), setup)?;
        let most = capabilities
            .sid_depth
            .filter(|_| setup == Setup::SegmentRouting)
            .map_or(grammar::MAX_HOPS, usize::from);
        if hops.len() > most {
            return Err(format!("its path has {} hops, and the router takes at most {most}", hops.len()));
        }
        Ok(Course { hops, bandwidth: booking.bandwidth() })
    }

    /// A path from before the router said what it can do moves, if there is one that it can set up.
    fn conform(&mut self, entry: &mut Entry, problem: String) {
        if self.now.steady >= entry.rests_until {
            entry.fail(problem, self.now.steady);
            if let Some(key) = &entry.key {
                // Its only fault is that the booking has ended.
                let _ = self.ledger.reoptimize(key, self.now.wall);
            }
        }
    }

    /// Whether there is nothing to send: the LSP is as it should be, an order is under way, or a failure is recent.
    fn is_waiting(&self, entry: &mut Entry, wanted: Option<&Course>, booking: Option<&Reservation>) -> bool {
        let (now, report) = (self.now.steady, entry.report.as_deref());
        let is_there = wanted
            .zip(report)
            .is_some_and(|(course, report)| report.is_up() && self.has_path(report, course, booking));
        let echoes_wanted =
            wanted.zip(report).is_some_and(|(course, report)| echoes(report, course.bandwidth) == Some(true));
        match &entry.order {
            Some(order)
                if order.course.as_ref() == wanted
                    && is_there
                    && (order.is_answered || now >= order.deadline && echoes_wanted) =>
            {
                entry.agreed = entry.order.take().and_then(|order| Some(order.course?.bandwidth));
            }
            Some(order) if now >= order.deadline => {
                self.give_up(entry);
                return true;
            }
            // An LSP with no path is down, so the answer is all that there is to wait for.
            Some(order)
                if order.is_answered
                    && order.course.as_ref().is_some_and(|course| course.hops.is_empty()) =>
            {
                entry.order = None
            }
            // A later path may overtake an update, but not an order that makes or ends the LSP.
            Some(order) => {
                return order.course.as_ref().is_none_or(|course| {
                    report.is_none() || Some(course) == wanted || wanted.is_none() && course.hops.is_empty()
                });
            }
            None => {}
        }
        if is_there && wanted.is_some_and(|course| has_bandwidth(entry, course.bandwidth)) {
            (entry.agreed, entry.failures) = (wanted.map(|course| course.bandwidth), 0);
            entry.set_state(SignalState::Installed);
            return true;
        }
        now < entry.rests_until
    }

    /// Fails an order whose time is up.
    fn give_up(&self, entry: &mut Entry) {
        let Some(order) = &entry.order else { return };
        let is_removal = order.course.is_none();
        let patience = self.desk.settings.patience;
        let problem = match &entry.report {
            _ if !order.is_answered || is_removal => format!("the router did not carry it out in {patience}"),
            Some(report) if report.is_up() => "the router reports it on another path".to_owned(),
            _ => format!("the router did not bring it up in {patience}"),
        };
        entry.fail(problem, self.now.steady);
        if is_removal {
            entry.status.0 = SignalState::Removing;
        }
    }

    /// Asks for an orphaned LSP back, which stops the router's timer for removing it (RFC 8281, section 6).
    fn is_reclaiming(&mut self, name: &Name, entry: &mut Entry, under_way: Option<Order>) -> bool {
        let Some(report) =
            entry.report.as_ref().filter(|report| !report.lsp.is_delegated && entry.order.is_none())
        else {
            return false;
        };
        if entry.is_reclaimed || self.now.steady < entry.rests_until {
            entry.order = under_way.filter(|order| !order.is_answered && self.now.steady < order.deadline);
            return entry.order.is_some();
        }
        let lsp = Lsp { id: report.lsp.id, is_enabled: true, ..Lsp::default() };
        let status = entry.status.clone();
        self.order(name, entry, Kind::INITIATE, report.setup, Some(Course::PATHLESS), vec![Object::Lsp(lsp)]);
        entry.status = status;
        if let Some(order) = &mut entry.order {
            order.is_reclaim = true;
            entry.is_reclaimed = true;
        }
        true
    }

    /// RSVP may name a hop by another of its addresses.
    fn has_path(&self, report: &Report, course: &Course, booking: Option<&Reservation>) -> bool {
        let has_same_links = |booking| {
            self.desk.atlas.strict_links(&self.head_end.node, &report.intended)
                == Some(self.links_here(booking))
        };
        report.intended == course.hops || booking.is_some_and(has_same_links)
    }

    fn initiate(
        &mut self,
        name: &Name,
        entry: &mut Entry,
        booking: &Reservation,
        course: Course,
        setup: Setup,
        capabilities: Capabilities,
    ) -> bool {
        let request = &booking.terms.request;
        let far_end =
            if request.source == self.head_end.node { &request.destination } else { &request.source };
        let color = booking.color().filter(|_| setup == Setup::SegmentRouting);
        let clashes = std::mem::take(&mut entry.clashes)
            || setup == Setup::SegmentRouting
                && color.is_none_or(|color| {
                    self.head_end
                        .endpoints(color)
                        .any(|endpoint| self.desk.atlas.node_at(endpoint) == Some(far_end))
                });
        let ends = match self.desk.atlas.router_ids([&self.head_end.node, far_end]) {
            _ if !capabilities.can_initiate => Err("the router does not let a PCE set LSPs up".to_owned()),
            _ if clashes => Err("no colour of the range is free at the router".to_owned()),
            ends => ends,
        };
        let [head_end, endpoint] = match ends {
            Ok(ends) => ends,
            Err(problem) => {
                entry.fail(problem, self.now.steady);
                return clashes;
            }
        };
        let lsp = Lsp { name: Some(name.into()), is_delegated: true, is_enabled: true, ..Lsp::default() };
        let policy = color
            .filter(|_| capabilities.has_policies)
            .map(|color| Object::Policy(Policy { head_end, color, endpoint }));
        let path =
            [Object::Lsp(lsp), Object::EndPoints(head_end, endpoint), Object::Ero(course.hops.clone())];
        let attributes = demand::attributes(booking, setup, &self.desk.settings, self.ledger.policy());
        let vendor_color = color.filter(|_| policy.is_none()).map(Object::Color);
        let objects = path.into_iter().chain(policy).chain(attributes.objects()).chain(vendor_color);
        self.order(name, entry, Kind::INITIATE, setup, Some(course), objects.collect());
        false
    }

    fn update(
        &mut self,
        name: &Name,
        entry: &mut Entry,
        booking: &Reservation,
        course: Course,
        capabilities: Capabilities,
    ) {
        let Some(report) = entry.report.as_deref() else { return };
        let setup = report.setup;
        let lsp =
            Object::Lsp(Lsp { id: report.lsp.id, is_delegated: true, is_enabled: true, ..Lsp::default() });
        if !capabilities.can_update {
            return entry.fail("the router does not let a PCE move LSPs", self.now.steady);
        }
        let attributes = match booking.terms.request.origin {
            Origin::Client => demand::attributes(booking, setup, &self.desk.settings, self.ledger.policy()),
            _ => report.attributes.clone(),
        };
        let objects =
            [lsp, Object::Ero(course.hops.clone())].into_iter().chain(attributes.objects()).collect();
        self.order(name, entry, Kind::UPDATE, setup, Some(course), objects);
    }

    /// Removes an LSP of ours. One that is only delegated loses its path, and stays.
    fn take_down(&mut self, name: &Name, entry: &mut Entry, setup: Setup) {
        let Some(report) = entry.report.as_deref() else { return };
        // FRR refuses a removal without the D flag.
        let lsp = Object::Lsp(Lsp {
            id: report.lsp.id,
            is_delegated: true,
            is_enabled: !self.is_ours(name),
            ..Lsp::default()
        });
        if self.is_ours(name) {
            entry.status.0 = SignalState::Removing;
            if entry.consent == Consent::Given {
                self.order(name, entry, Kind::INITIATE, setup, None, vec![lsp]);
            }
        } else if entry.consent == Consent::Given && !report.intended.is_empty() {
            let objects =
                [lsp, Object::Ero(Vec::new())].into_iter().chain(report.attributes.objects()).collect();

            self.order(name, entry, Kind::UPDATE, setup, Some(Course::PATHLESS), objects);
            entry.consent = if entry.order.is_some() { Consent::Unasked } else { Consent::Given };
        } else {
            entry.set_state(SignalState::Pending);
        }
    }

    fn order(
        &mut self,
        name: &Name,
        entry: &mut Entry,
        kind: Kind,
        setup: Setup,
        course: Option<Course>,
        objects: Vec<Object>,
    ) {
        // A failure stays on show while it is tried again.
        if course.is_some() && entry.failures == 0 {
            entry.set_state(SignalState::Pending);
        }
        if !self.head_end.peer.as_ref().is_some_and(|peer| peer.has_room()) {
            return self.head_end.wait_for_room(name.clone());
        }
        let (number, deadline) = (self.desk.next_order(), self.now.steady + self.desk.settings.patience);
        let srp = Srp { id: number, is_removal: course.is_none(), setup_type: grammar::setup_type(setup) };
        entry.order = Some(Order { number, course, deadline, is_answered: false, is_reclaim: false });
        self.output(Output::Send(Message::new(kind, [Object::Srp(srp)].into_iter().chain(objects))));
    }
}

/// An echo is compared only until an order has been accepted, so one that is rounded or cut starts no loop.
fn has_bandwidth(entry: &Entry, wanted: Bandwidth) -> bool {
    let echoed = || echoes(entry.report.as_ref()?, wanted);
    entry
        .agreed
        .map(|agreed| agreed == wanted)
        .or_else(echoed)
        .unwrap_or(entry.status.0 == SignalState::Installed)
}

/// Whether a report has this bandwidth, if it has any.
fn echoes(report: &Report, wanted: Bandwidth) -> Option<bool> {
    report
        .attributes
        .bytes_per_second
        .map(|echo| echo == demand::bytes_per_second(wanted) || demand::bandwidth(echo) == wanted)
}
