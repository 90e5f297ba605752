//! Handles what a router sends: state synchronisation (RFC 8231, section 5.6), LSP state reports (section 5.8) and
//! errors.

use crm_ledger::SignalState;
use crm_topology::Name;
use crm_topology::text::{printable, quoted};
use crm_topology::units::Time;

use super::head_end::PccSession;
use super::lsp_entry::{LspEntry, RemovalApproval};
use super::{HeadEndContext, Output};
use crate::pcep::codec::{ErrorCode, Kind, Message, Object};
use crate::pcep::{Input, Report, grammar};

impl HeadEndContext<'_> {
    /// Starts a session. PLSP-IDs and pending requests are valid for one session only, so they are dropped.
    pub(super) fn begin_session(&mut self, mut session: PccSession) {
        self.head_end.session = None;
        for name in self.names() {
            self.update_entry(&name, |context, entry| {
                (entry.is_current, entry.in_flight, entry.failures, entry.retry_at) =
                    (false, None, 0, Time::ZERO);
                entry.is_reclaim_sent = false;
                // Drop entries that have no reservation, or sessions that never finish synchronising would pile them
                // up.
                if context.booking(&name, entry).is_none()
                    && (!context.is_pce_initiated(&name) || entry.approval == RemovalApproval::Unrequested)
                {
                    entry.forget_report();
                    context.update_withheld(&name, entry);
                    context.release_unbooked(entry);
                    *entry = LspEntry::default();
                }
            });
            session.previous_lsps.extend((!self.is_pce_initiated(&name)).then_some(name));
        }
        self.head_end.session = Some(session);
    }

    /// Handles one input. Gives the PCE-initiated LSPs that it shows to be on the router with no active reservation and
    /// no approved removal.
    pub(super) fn receive(&mut self, input: Input) -> Vec<Name> {
        let Some(session) = &self.head_end.session else { return Vec::new() };
        let is_synchronized = session.is_synchronized;
        let reported = match input {
            Input::EndOfSync if !is_synchronized => self.end_synchronization(),
            Input::Report(report) => {
                self.handle_report(*report).into_iter().filter(|_| is_synchronized).collect()
            }
            Input::Request(request) => {
                self.answer(&request);
                Vec::new()
            }
            Input::Rejection(srp_id, code) => {
                self.handle_rejection(srp_id, code);
                Vec::new()
            }
            Input::EndOfSync => Vec::new(),
        };
        reported.into_iter().filter(|name| self.is_pce_initiated(name) && self.is_unwanted(name)).collect()
    }

    /// Marks entries as dirty after a change to the network: all of them for a new topology, and otherwise the
    /// router-owned ones.
    pub(super) fn mark_after_network_change(&mut self, is_new_topology: bool) {
        for name in self.names() {
            let withholds = |entry: &LspEntry| !entry.withheld.is_empty() || entry.replied_path.is_some();
            let is_router_owned = !self.is_pce_initiated(&name);
            if is_router_owned || is_new_topology && self.head_end.entries.get(&name).is_some_and(withholds) {
                self.update_entry(&name, |context, entry| {
                    entry.needs_booking = true;
                    // A new topology renumbers the links and clears the ledger's withheld bandwidth, so work it out
                    // again.
                    if is_new_topology {
                        (entry.withheld, entry.replied_path) = (Vec::new(), None);
                        (entry.owned.withheld, entry.owned.unbooked, entry.owned.offered) =
                            Default::default();
                        context.update_withheld(&name, entry);
                    }
                });
            }
            if is_router_owned || is_new_topology {
                self.head_end.mark_dirty(name);
            }
        }
    }

    /// Has a router-owned LSP compared with the ledger as if it had just been reported.
    pub(super) fn book_again(&mut self, name: Name) {
        self.update_entry(&name, |_, entry| entry.needs_booking = true);
        self.head_end.mark_dirty(name);
    }

    fn names(&self) -> Vec<Name> {
        self.head_end.entries.keys().cloned().collect()
    }

    fn is_unwanted(&self, name: &Name) -> bool {
        self.head_end.entries.get(name).is_some_and(|entry| {
            entry.approval == RemovalApproval::Unrequested
                && self.booking(name, entry).is_none_or(|booking| booking.working.is_none())
        })
    }

    /// Handles the end-of-synchronisation marker: an LSP that was not reported is no longer on the router. Gives the
    /// names of all entries.
    fn end_synchronization(&mut self) -> Vec<Name> {
        self.head_end.session.iter_mut().for_each(|session| session.is_synchronized = true);
        let names = self.names();
        for name in &names {
            self.update_entry(name, |context, entry| {
                if !std::mem::replace(&mut entry.is_current, true) {
                    // FRR leaves an LSP with no path out of state synchronisation, and then sends a PCReq for it.
                    context.note_missing(name, entry);
                    entry.forget_report();
                    entry.keep_booked_until = context.now.steady + context.shared.settings.patience;
                }
            });
            self.head_end.mark_dirty(name.clone());
        }
        names
    }

    /// Stores a report in its LSP's entry. Gives the LSP's name, unless the report is ignored.
    fn handle_report(&mut self, mut report: Report) -> Option<Name> {
        let (name, now) = (self.name_of(&report)?, self.now.steady);
        let session = self.head_end.session.as_mut()?;
        if let Some(requested_name) =
            session.unanswered.get(&report.srp_id).filter(|requested_name| **requested_name != name).cloned()
        {
            self.update_entry(&requested_name, |_, entry| {
                entry.fail(
                    format!("the router answered with its LSP {}, which has the same colour", quoted(&name)),
                    now,
                );
                entry.has_color_conflict = entry.report.is_none();
            });
            self.head_end.mark_dirty(requested_name);
        }
        self.update_entry(&name, |context, entry| {
            let (id, error, is_first) = (report.lsp.id, report.lsp.error, entry.report.is_none());
            let answered =
                entry.in_flight.as_mut().filter(|in_flight| in_flight.srp_id == report.srp_id || is_first);
            let is_whole_removal = answered.is_some_and(|in_flight| {
                in_flight.is_answered = true;
                in_flight.target.is_none() && report.lsp.is_removed
            });
            let is_old_path_gone = report.lsp.is_removed && entry.in_flight.is_none();
            report.inherit(entry.report.as_deref().filter(|_| entry.is_current));
            let is_router_owned = !context.is_pce_initiated(&name);
            if is_router_owned && !report.lsp.is_removed {
                entry.owned.note_report(&report);
            }
            entry.note_report(report, is_whole_removal);
            if is_router_owned {
                context.regroup(entry);
            }
            if let Some(code) = error.filter(|_| !is_old_path_gone || entry.report.is_none()) {
                entry.fail(format!("the router reports {}", lsp_error(code)), now);
            }
            if entry.report.is_none() {
                context.head_end.session.as_mut().map(|session| session.names.remove(&id));
                if entry.in_flight.take().is_some_and(|in_flight| in_flight.target.is_some()) {
                    entry.fail("the router removed it at once", now);
                }
                (entry.accepted_bandwidth, entry.keep_booked_until) = (None, Time::ZERO);
            }
        });
        self.head_end.mark_dirty(name.clone());
        Some(name)
    }

    /// The name of a report's LSP. Only the first report need have the symbolic name; later ones are matched by
    /// PLSP-ID.
    fn name_of(&mut self, Report { lsp, srp_id, .. }: &Report) -> Option<Name> {
        let (session, most) = (self.head_end.session.as_mut()?, self.shared.settings.max_lsps);
        // A new LSP that answers a PCInitiate is the one that was asked for, whatever the router calls it.
        let is_initiated =
            |name: &&Name| self.head_end.entries.get(*name).is_some_and(|entry| entry.report.is_none());
        if let Some(name) = session.unanswered.get(srp_id).filter(is_initiated) {
            session.names.entry(lsp.id).or_insert_with(|| name.clone());
        }
        match (session.names.get(&lsp.id), &lsp.name) {
            (Some(name), _) => return Some(name.clone()),
            (None, _) if lsp.is_removed => {}
            (None, None) => self.output(Output::Send(grammar::error(None, ErrorCode::NO_SYMBOLIC_NAME))),
            (None, Some(_)) if session.names.len() >= most => {
                self.output(Output::Send(Message::new(Kind::NOTIFICATION, [Object::Notification(4, 1)])));
                self.output(Output::Close(format!("it has more than {most} LSPs; raise max_lsps")));
                self.head_end.session = None;
            }
            (None, Some(text)) => {
                let safe = printable(text);
                let name = Name::new(safe[..safe.floor_char_boundary(200)].trim());
                let name = name.unwrap_or_else(|_| Name::numbered(&Name::literal("lsp-"), lsp.id.into()));
                // Names should be unique at a router, but two LSPs must not be booked as one if they are not.
                let holder = self.head_end.entries.get(&name).and_then(|entry| entry.report.as_ref());
                let is_taken = holder.is_some_and(|other| session.names.get(&other.lsp.id) == Some(&name));
                let name = match Name::new(&format!("{name}#{}", lsp.id)) {
                    Ok(distinct) if is_taken && !name.starts_with(&self.shared.prefix) => distinct,
                    _ => name,
                };
                session.names.insert(lsp.id, name.clone());
                return Some(name);
            }
        }
        None
    }

    /// Handles a PCErr that names one of the PCE's requests by its SRP-ID.
    fn handle_rejection(&mut self, srp_id: u32, code: ErrorCode) {
        let Some(name) =
            self.head_end.session.as_ref().and_then(|session| session.unanswered.get(&srp_id)).cloned()
        else {
            return;
        };
        self.update_entry(&name, |context, entry| {
            let was_removal = entry.in_flight.as_ref().is_some_and(|in_flight| in_flight.target.is_none());
            entry.is_reclaim_sent &= entry.in_flight.as_ref().is_some_and(|in_flight| in_flight.is_reclaim);
            entry.fail(format!("the router refused it with {code}"), context.now.steady);
            if let Some(report) = entry.report.as_ref().filter(|_| code == ErrorCode::UNKNOWN_LSP) {
                context.head_end.session.as_mut().map(|session| session.names.remove(&report.lsp.id));
                entry.forget_report();
            } else if was_removal {
                entry.status.0 = SignalState::Removing;
            }
        });
        self.head_end.mark_dirty(name);
    }
}

/// The meaning of an LSP-ERROR-CODE (RFC 8231, section 7.3.3).
fn lsp_error(code: u32) -> String {
    let texts = [
        "a failure for an unknown reason",
        "that it has reached its limit on LSPs",
        "too many pending updates",
        "unacceptable parameters",
        "an internal error",
        "that the LSP was shut down",
        "that the LSP was preempted",
        "an RSVP signalling error",
    ];
    texts.get(code as usize - 1).map_or_else(|| format!("LSP error {code}"), |&text| text.to_owned())
}
