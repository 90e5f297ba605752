//! Takes in what a router says (RFC 8231, sections 5.6 and 5.8).

use crm_ledger::SignalState;
use crm_topology::Name;
use crm_topology::text::{printable, quoted};
use crm_topology::units::Time;

use super::entry::{Consent, Entry};
use super::head_end::Peer;
use super::{Output, Turn};
use crate::pcep::codec::{ErrorCode, Kind, Message, Object};
use crate::pcep::{Input, Report, grammar};

impl Turn<'_> {
    /// The router's numbers and our orders do not outlast a session.
    pub(super) fn begin_session(&mut self, mut peer: Peer) {
        self.head_end.peer = None;
        for name in self.names() {
            self.change(&name, |turn, entry| {
                (entry.is_current, entry.order, entry.failures, entry.rests_until) =
                    (false, None, 0, Time::ZERO);
                entry.is_reclaimed = false;
                // Sessions that never get in step must not heap reports up.
                if turn.booking(&name, entry).is_none()
                    && (!turn.is_ours(&name) || entry.consent == Consent::Unasked)
                {
                    entry.forget_report();
                    turn.vacate(&name, entry);
                    *entry = Entry::default();
                }
            });
            peer.earlier.extend((!self.is_ours(&name)).then_some(name));
        }
        self.head_end.peer = Some(peer);
    }

    /// Gives our LSPs that the router turns out to have, though no booking or request accounts for them.
    pub(super) fn receive(&mut self, input: Input) -> Vec<Name> {
        let Some(peer) = &self.head_end.peer else { return Vec::new() };
        let is_synchronized = peer.is_synchronized;
        let reported = match input {
            Input::EndOfSync if !is_synchronized => self.end_synchronization(),
            Input::Report(report) => {
                self.take_report(*report).into_iter().filter(|_| is_synchronized).collect()
            }
            Input::Request(request) => {
                self.answer(&request);
                Vec::new()
            }
            Input::Rejection(number, code) => {
                self.take_rejection(number, code);
                Vec::new()
            }
            Input::EndOfSync => Vec::new(),
        };
        reported.into_iter().filter(|name| self.is_ours(name) && self.is_unwanted(name)).collect()
    }

    /// Marks the entries that a change to the network may bear on.
    pub(super) fn review(&mut self, is_new_plant: bool) {
        for name in self.names() {
            if is_new_plant || !self.is_ours(&name) {
                self.change(&name, |turn, entry| {
                    entry.is_news = true;
                    // The ledger has numbered its links anew, and forgotten what was withheld.
                    if is_new_plant {
                        (entry.vacating, entry.promised) = (Vec::new(), None);
                        turn.vacate(&name, entry);
                    }
                });
                self.head_end.mark(name);
            }
        }
    }

    fn names(&self) -> Vec<Name> {
        self.head_end.entries.keys().cloned().collect()
    }

    fn is_unwanted(&self, name: &Name) -> bool {
        self.head_end.entries.get(name).is_some_and(|entry| {
            entry.consent == Consent::Unasked
                && self.booking(name, entry).is_none_or(|booking| booking.working.is_none())
        })
    }

    fn end_synchronization(&mut self) -> Vec<Name> {
        self.head_end.peer.iter_mut().for_each(|peer| peer.is_synchronized = true);
        let names = self.names();
        for name in &names {
            self.change(name, |turn, entry| {
                if !std::mem::replace(&mut entry.is_current, true) {
                    entry.forget_report();
                    // FRR leaves a dynamic path out of its first reports, and asks for it again.
                    if !turn.is_ours(name) {
                        entry.missed_until = turn.now.steady + turn.desk.settings.patience;
                    }
                }
            });
            self.head_end.mark(name.clone());
        }
        names
    }

    fn take_report(&mut self, report: Report) -> Option<Name> {
        let (name, now) = (self.name_of(&report)?, self.now.steady);
        let peer = self.head_end.peer.as_mut()?;
        if let Some(ordered) = peer.unanswered.get(&report.order).filter(|ordered| **ordered != name).cloned()
        {
            self.change(&ordered, |_, entry| {
                entry.fail(
                    format!("the router answered with its LSP {}, which has the same colour", quoted(&name)),
                    now,
                );
                entry.clashes = entry.report.is_none();
            });
            self.head_end.mark(ordered);
        }
        self.change(&name, |turn, entry| {
            let (id, error, is_first) = (report.lsp.id, report.lsp.error, entry.report.is_none());
            let answered = entry.order.as_mut().filter(|order| order.number == report.order || is_first);
            let is_whole_removal = answered.is_some_and(|order| {
                order.is_answered = true;
                order.course.is_none() && report.lsp.is_removed
            });
            let is_old_path_gone = report.lsp.is_removed && entry.order.is_none();
            entry.note_report(report, is_whole_removal);
            if let Some(code) = error.filter(|_| !is_old_path_gone || entry.report.is_none()) {
                entry.fail(format!("the router reports {}", lsp_error(code)), now);
            }
            if entry.report.is_none() {
                turn.head_end.peer.as_mut().map(|peer| peer.names.remove(&id));
                if entry.order.take().is_some_and(|order| order.course.is_some()) {
                    entry.fail("the router removed it at once", now);
                }
                (entry.agreed, entry.missed_until) = (None, Time::ZERO);
            }
        });
        self.head_end.mark(name.clone());
        Some(name)
    }

    /// Only the first report of an LSP need have its name.
    fn name_of(&mut self, Report { lsp, order, .. }: &Report) -> Option<Name> {
        let (peer, most) = (self.head_end.peer.as_mut()?, self.desk.settings.max_lsps);
        // A new LSP that answers a PCInitiate is the one that was asked for, whatever the router calls it.
        let is_initiated =
            |name: &&Name| self.head_end.entries.get(*name).is_some_and(|entry| entry.report.is_none());
        if let Some(name) = peer.unanswered.get(order).filter(is_initiated) {
            peer.names.entry(lsp.id).or_insert_with(|| name.clone());
        }
        match (peer.names.get(&lsp.id), &lsp.name) {
            (Some(name), _) => return Some(name.clone()),
            (None, _) if lsp.is_removed => {}
            (None, None) => self.output(Output::Send(grammar::error(None, ErrorCode::NO_SYMBOLIC_NAME))),
            (None, Some(_)) if peer.names.len() >= most => {
                self.output(Output::Send(Message::new(Kind::NOTIFICATION, [Object::Notification(4, 1)])));
                self.output(Output::Close(format!("it has more than {most} LSPs; raise max_lsps")));
                self.head_end.peer = None;
            }
            (None, Some(text)) => {
                let safe = printable(text);
                let name = Name::new(safe[..safe.floor_char_boundary(200)].trim());
                let name = name.unwrap_or_else(|_| Name::numbered(&Name::literal("lsp-"), lsp.id.into()));
                peer.names.insert(lsp.id, name.clone());
                return Some(name);
            }
        }
        None
    }

    fn take_rejection(&mut self, number: u32, code: ErrorCode) {
        let Some(name) = self.head_end.peer.as_ref().and_then(|peer| peer.unanswered.get(&number)).cloned()
        else {
            return;
        };
        self.change(&name, |turn, entry| {
            let was_removal = entry.order.as_ref().is_some_and(|order| order.course.is_none());
            entry.is_reclaimed &= entry.order.as_ref().is_some_and(|order| order.is_reclaim);
            entry.fail(format!("the router refused it with {code}"), turn.now.steady);
            if let Some(report) = entry.report.as_ref().filter(|_| code == ErrorCode::UNKNOWN_LSP) {
                turn.head_end.peer.as_mut().map(|peer| peer.names.remove(&report.lsp.id));
                entry.forget_report();
            } else if was_removal {
                entry.status.0 = SignalState::Removing;
            }
        });
        self.head_end.mark(name);
    }
}

/// The codes of RFC 8231, section 7.3.3.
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
