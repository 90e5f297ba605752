//! What is known of one LSP at one head-end.

use std::sync::Arc;

use crm_ledger::{Cause, Change, Event, Key, SignalState, Signaling};
use crm_topology::LinkId;
use crm_topology::units::{Bandwidth, Span, Time};

use crate::pcep::Report;
use crate::pcep::codec::Hop;

/// The wait after a failure doubles from one second up to this.
const MAX_RETRY_SECONDS: u64 = 64;
const MAX_INSTANCES: usize = 4;
/// An end that is noticed this late may be the work of a clock that jumped.
const OVERDUE: Span = Span::from_secs(300);

/// Whether an LSP may be removed, if it has no active booking.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Consent {
    /// Nothing that is known accounts for its end.
    #[default]
    Unasked,
    Held,
    Given,
}

impl Consent {
    /// What an event means for its LSP; none if nothing.
    pub(super) fn after(event: &Event, now: Time) -> Option<Self> {
        match event.change {
            Change::Expired if event.reservation.terms.end + OVERDUE < now => Some(Self::Unasked),
            Change::Down if event.cause == Some(Cause::Topology) => Some(Self::Unasked),
            Change::Expired | Change::Released | Change::Down => Some(Self::Given),
            _ => event.reservation.working.is_some().then_some(Self::Unasked),
        }
    }
}

/// A state, and what went wrong.
pub(super) type Status = (SignalState, Option<Arc<str>>);

/// A path and a bandwidth, as a router is told them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Course {
    pub(super) hops: Vec<Hop>,
    pub(super) bandwidth: Bandwidth,
}

impl Course {
    pub(super) const PATHLESS: Self = Self { hops: Vec::new(), bandwidth: Bandwidth::ZERO };
}

/// A PCInitiate or a PCUpd that has not yet had its effect.
#[derive(Debug)]
pub(super) struct Order {
    pub(super) number: u32,
    /// None for a removal.
    pub(super) course: Option<Course>,
    pub(super) deadline: Time,
    pub(super) is_answered: bool,
    /// It only asks for an orphaned LSP back.
    pub(super) is_reclaim: bool,
}

#[derive(Debug, Default)]
pub(super) struct Entry {
    /// The reservation that it is for, or was.
    pub(super) key: Option<Key>,
    /// The last report, which outlasts its session until the next is in step.
    pub(super) report: Option<Box<Report>>,
    /// While RSVP has several paths for it, the last report of each, the oldest path first.
    instances: Vec<Report>,
    /// Whether that report is of the present session.
    pub(super) is_current: bool,
    /// Whether a router has ever reported it.
    pub(super) was_installed: bool,
    /// Whether the books have yet to be brought in line with it.
    pub(super) is_news: bool,
    pub(super) order: Option<Order>,
    /// Whether it has been asked back since the router last had it undelegated.
    pub(super) is_reclaimed: bool,
    /// A path that the router was given for it in a PCRep, and has not yet reported.
    pub(super) promised: Option<(Vec<LinkId>, Bandwidth)>,
    /// The bandwidth that the router has accepted. Its reports may round it.
    pub(super) agreed: Option<Bandwidth>,
    pub(super) status: Status,
    /// Failures in a row.
    pub(super) failures: u32,
    /// Nothing is tried before this.
    pub(super) rests_until: Time,
    /// A router's own LSP that its first reports left out stays booked until this.
    pub(super) missed_until: Time,
    /// The router has shown that it has another policy of this colour.
    pub(super) clashes: bool,
    pub(super) consent: Consent,
    /// What is withheld from new requests on its account, and until when.
    pub(super) vacating: Vec<(LinkId, Bandwidth)>,
    pub(super) vacating_until: Option<Time>,
    /// When it is due to be marked.
    pub(super) timer: Option<Time>,
}

impl Entry {
    /// `consent` comes with a change to the booking, after which an earlier failure no longer counts.
    pub(super) fn note_booking(&mut self, key: &Key, signaling: &Signaling, consent: Option<Consent>) {
        let is_changed =
            consent.is_some() && (self.status.0, &self.status.1) != (signaling.state, &signaling.problem);
        if self.key.replace(key.clone()).is_none() || is_changed {
            self.status = (signaling.state, signaling.problem.clone());
            (self.failures, self.rests_until) = (0, Time::ZERO);
        }
        self.was_installed = signaling.lsp_name.is_some();
        if let Some(consent) = consent {
            (self.consent, self.vacating_until) = (consent, None);
        }
    }

    /// Takes a report. During a move RSVP has two paths (RFC 8231, section 7.3), and the newest that is up counts.
    pub(super) fn note_report(&mut self, mut report: Report, is_whole_removal: bool) {
        let last = self.report.take();
        let mut all = std::mem::take(&mut self.instances);
        report.endpoint = report.endpoint.or(last.as_ref().and_then(|last| last.endpoint));
        all.extend(last.filter(|_| all.is_empty()).map(|last| *last));
        all.retain(|other| {
            self.is_current && !is_whole_removal && other.instance().and(report.instance()).is_some()
        });
        match (all.iter().position(|other| other.instance() == report.instance()), report.lsp.is_removed) {
            (Some(place), true) => {
                all.remove(place);
            }
            (Some(place), false) => all[place] = report,
            (None, true) => {}
            (None, false) => {
                all.retain(Report::is_up);
                all.drain(..all.len().saturating_sub(MAX_INSTANCES - 1));
                all.push(report);
            }
        }
        self.report = all.iter().rfind(|report| report.is_up()).or(all.last()).cloned().map(Box::new);
        self.instances = if all.len() > 1 { all } else { Vec::new() };
        self.is_reclaimed &= self.report.as_ref().is_some_and(|report| !report.lsp.is_delegated);
        (self.is_current, self.is_news) = (true, true);
    }

    pub(super) fn forget_report(&mut self) {
        (self.report, self.instances, self.agreed) = (None, Vec::new(), None);
    }

    pub(super) fn set_state(&mut self, state: SignalState) {
        self.status = (state, None);
    }

    /// Gives up the order, and rests.
    pub(super) fn fail(&mut self, problem: impl Into<Arc<str>>, now: Time) {
        self.rests_until = now + Span::from_secs(MAX_RETRY_SECONDS.min(1 << self.failures.min(8)));
        self.status = (SignalState::Failed, Some(problem.into()));
        self.order = None;
        self.failures += 1;
    }

    /// Whether nothing is left to do, once the booking has ended. A router that is away may still have one of ours.
    pub(super) fn is_spent(&self, is_ours: bool) -> bool {
        let may_be_there =
            is_ours && self.was_installed && !self.is_current && self.consent == Consent::Given;
        self.report.is_none() && self.order.is_none() && !may_be_there
    }

    pub(super) fn is_blank(&self) -> bool {
        self.key.is_none() && self.report.is_none() && self.vacating.is_empty()
    }

    pub(super) fn next_timer(&self, now: Time) -> Option<Time> {
        let timers = [
            self.order.as_ref().map(|order| order.deadline),
            Some(self.rests_until),
            Some(self.missed_until),
            self.vacating_until,
        ];
        timers.into_iter().flatten().filter(|&at| at > now).min()
    }
}
