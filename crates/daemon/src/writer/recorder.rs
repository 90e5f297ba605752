//! Turns clients' commands and changes of state into the rows of a trace.

use std::sync::Arc;

use crm_ledger::{Applied, Denial, Ledger, LinkState, Network, Origin, Outages, Reservation};
use crm_topology::units::Time;
use crm_traffic::trace::{Entry, Operation};

use crate::command::{Answer, Command};
use crate::trace_file::{Entries, TraceFile};

pub(super) struct Recorder {
    file: Arc<TraceFile>,
    /// The rows of the present batch.
    entries: Vec<Entry>,
    /// The network whose outages the trace has.
    network: Option<Arc<Network>>,
}

impl Recorder {
    pub(super) fn new(file: Arc<TraceFile>) -> Self {
        Self { file, entries: Vec::new(), network: None }
    }

    /// Records a command that has been run. One that was refused counts too, since another scheme might admit it; and so
    /// does the release or the change of such a one.
    pub(super) fn command(&mut self, command: &Command, answer: &Answer, ledger: &Ledger, now: Time) {
        let operation = match (command, answer) {
            _ if command.is_dry_run() => return,
            (Command::MakingRoom(command), _) => return self.command(command, answer, ledger, now),
            (_, Answer::Applied(Ok(steps))) => {
                self.note_outages(ledger, now);
                return self
                    .entries
                    .extend(steps.iter().flatten().filter_map(applied).map(|done| entry(done, now)));
            }
            (_, Answer::Applied(Err(Denial::Refused(refusal)))) => match &refusal.request {
                request if ledger.get(&request.key).is_some() => {
                    Operation::Resize(request.key.clone(), request.sla.traffic)
                }
                request => Operation::Reserve(request.clone()),
            },
            (Command::Apply(_), _) => return,
            (Command::Reserve(..), Answer::Decided(_, Err(Denial::Fault(_)))) => return,
            (Command::Reserve(..), Answer::Decided(_, Ok(granted))) if granted.is_repeat => return,
            (Command::Reserve(request, _), _) => Operation::Reserve(request.clone()),
            // A trace has no row for all or nothing, so a set that was refused is left out.
            (Command::ReserveTogether(requests, _), Answer::DecidedTogether(Ok(all)))
                if !all[0].is_repeat =>
            {
                self.note_outages(ledger, now);
                return self
                    .entries
                    .extend(requests.iter().map(|request| entry(Operation::Reserve(request.clone()), now)));
            }
            (Command::ReserveTogether(..) | Command::Alternatives(..), _) => return,
            (Command::Release(key), _) => Operation::Release(key.clone()),
            (Command::Renew(key, duration), _) => Operation::Renew(key.clone(), *duration),
            (Command::Resize(key, traffic, _), _) => Operation::Resize(key.clone(), *traffic),
            // A trace has no row for the other terms.
            (Command::Amend(key, ..), Answer::Decided(_, Ok(granted))) => {
                Operation::Resize(key.clone(), granted.reservation.terms.traffic)
            }
            (Command::Amend(..), _) => return,
        };
        self.note_outages(ledger, now);
        self.entries.push(entry(operation, now));
    }

    /// Hands the batch's rows to the file.
    pub(super) fn end_batch(&mut self, ledger: &Ledger, now: Time) {
        self.note_outages(ledger, now);
        if !self.entries.is_empty() {
            self.file.append(std::mem::take(&mut self.entries));
        }
        self.file.begin_if_new(|| present_state(ledger, now));
    }

    /// Comparing outages finds those of operators and of sensors alike.
    fn note_outages(&mut self, ledger: &Ledger, now: Time) {
        if self.network.as_ref().is_some_and(|known| Arc::ptr_eq(known, ledger.network())) {
            return;
        }
        let (before, none) = (self.network.replace(ledger.network().clone()), Outages::new());
        let before = before.as_ref().map_or(&none, |network| network.outages());
        self.entries.extend(changes(before, ledger.network().outages()).map(|change| entry(change, now)));
    }
}

fn entry(operation: Operation, now: Time) -> Entry {
    Entry { at: now - Time::ZERO, operation }
}

fn applied(applied: &Applied) -> Option<Operation> {
    match applied {
        Applied::Admitted(granted) => Some(Operation::Reserve(granted.reservation.terms.request.clone())),
        Applied::Resized(granted) => {
            Some(Operation::Resize(granted.reservation.key().clone(), granted.reservation.terms.traffic))
        }
        Applied::Released(key) => Some(Operation::Release(key.clone())),
        _ => None,
    }
}

fn changes<'a>(before: &'a Outages, after: &'a Outages) -> impl Iterator<Item = Operation> {
    let worse = after.iter().filter(|(element, state)| before.get(element) != Some(state));
    let ended =
        before.keys().filter(|element| !after.contains_key(element)).map(|element| (element, &LinkState::Up));
    worse.chain(ended).map(|(element, &state)| Operation::SetState(element.clone(), state))
}

/// The outages, and then the clients' reservations in the order of their admission.
fn present_state(ledger: &Ledger, now: Time) -> Entries {
    let outages: Vec<Operation> = changes(&Outages::new(), ledger.network().outages()).collect();
    let reservations: Vec<Arc<Reservation>> = ledger.reservations().cloned().collect();
    let sorted = std::iter::once(reservations).flat_map(|mut reservations| {
        reservations.sort_unstable_by_key(|reservation| reservation.terms.serial);
        reservations
    });
    let operations =
        outages.into_iter().chain(sorted.filter_map(move |reservation| existing(&reservation, now)));
    Box::new(operations.map(move |operation| entry(operation, now)))
}

fn existing(reservation: &Reservation, now: Time) -> Option<Operation> {
    let (terms, mut request) = (&reservation.terms, reservation.terms.present().clone());
    request.sla = reservation.sla();
    request.start = request.start.filter(|&start| !terms.has_started && start > now);
    request.duration = (terms.end < Time::NEVER).then(|| terms.end - request.start.unwrap_or(now));
    (request.origin == Origin::Client && terms.end > now).then_some(Operation::Existing(request))
}
