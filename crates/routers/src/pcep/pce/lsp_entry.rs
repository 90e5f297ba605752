//! One entry of the LSP database: what the head-end last reported of an LSP, and what the PCE has asked it to change.

use std::collections::BTreeSet;
use std::sync::Arc;

use crm_ledger::{Cause, Change, Event, Key, LeftoverLsp, SignalState, Signaling};
use crm_topology::units::{Bandwidth, Span, Time};
use crm_topology::{LinkId, Name};

use super::lsp_names;
use super::owned_state::OwnedState;
use crate::pcep::Report;
use crate::pcep::codec::Hop;

/// The wait after a failure doubles from one second up to this.
const MAX_RETRY_SECONDS: u64 = 64;
/// The most paths that are remembered for one LSP.
const MAX_INSTANCES: usize = 4;
/// An expiry that is noticed this late may come from a clock that jumped, so its removal counts as unrequested.
const OVERDUE: Span = Span::from_secs(300);

/// Whether the PCE may remove an LSP from its router once the LSP has no active reservation.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum RemovalApproval {
    /// No release, expiry or failure accounts for the removal, so it counts against `Settings::max_removals`.
    #[default]
    Unrequested,
    /// The removal waits until the operator confirms it.
    Held,
    /// The removal may be sent.
    Approved,
}

impl RemovalApproval {
    /// The approval that a ledger event gives its LSP. None if the event leaves it unchanged.
    pub(super) fn after(event: &Event, now: Time) -> Option<Self> {
        match event.change {
            Change::Expired if event.reservation.terms.end + OVERDUE < now => Some(Self::Unrequested),
            Change::Down if event.cause == Some(Cause::Topology) => Some(Self::Unrequested),
            Change::Expired | Change::Released | Change::Down => Some(Self::Approved),
            _ => event.reservation.working.is_some().then_some(Self::Unrequested),
        }
    }
}

/// An LSP's signalling state, and the last error.
pub(super) type Status = (SignalState, Option<Arc<str>>);

/// The ERO and the bandwidth that the PCE wants an LSP to have.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct TargetPath {
    pub(super) hops: Vec<Hop>,
    pub(super) bandwidth: Bandwidth,
}

impl TargetPath {
    pub(super) const EMPTY: Self = Self { hops: Vec::new(), bandwidth: Bandwidth::ZERO };
}

/// A PCInitiate or PCUpd that was sent and has not yet taken effect. The router's answer repeats its SRP-ID (RFC 8231,
/// section 7.2).
#[derive(Debug)]
pub(super) struct SrpRequest {
    pub(super) srp_id: u32,
    /// None for a removal.
    pub(super) target: Option<TargetPath>,
    pub(super) deadline: Time,
    /// Whether the router had not reported the LSP when the request was sent.
    pub(super) is_creation: bool,
    pub(super) is_answered: bool,
    /// Whether the request only takes back control of an orphaned LSP (RFC 8281, section 6).
    pub(super) is_reclaim: bool,
}

/// How an LSP fares on its booked path.
#[derive(Debug, Default)]
pub(super) struct PathHealth {
    /// Whether the LSP is for the PCE to program, and the router's report lacks the path or labels that it should have.
    pub(super) is_off_path: bool,
    /// When to move the LSP. Set while the router has the booked path, and does not report it up.
    pub(super) detour_at: Option<Time>,
    /// Why that path counts as failed, once it does.
    pub(super) failure: Option<&'static str>,
    /// The names of the links of each path that the LSP has left because it failed, and when it did.
    pub(super) failed_paths: Vec<(BTreeSet<Name>, Time)>,
}

impl PathHealth {
    pub(super) fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    /// Stops judging the present path.
    pub(super) fn reset(&mut self) {
        (self.detour_at, self.failure) = (None, None);
    }
}

#[derive(Debug, Default)]
pub(super) struct LspEntry {
    /// The LSP's reservation, which may have ended.
    pub(super) key: Option<Key>,
    /// The router's last PCRpt for the LSP. It is kept after a session ends, until the next session has synchronised.
    pub(super) report: Option<Box<Report>>,
    /// During make-before-break, the last report of each path, the oldest first. Otherwise empty.
    pub(super) instances: Vec<Report>,
    /// Whether `report` comes from the present session.
    pub(super) is_current: bool,
    /// Whether its reservation has been amended since its attributes were last sent.
    pub(super) has_new_attributes: bool,
    /// Whether a router has ever reported the LSP.
    pub(super) was_installed: bool,
    /// Whether the ledger has yet to be updated from `report`.
    pub(super) needs_booking: bool,
    pub(super) in_flight: Option<SrpRequest>,
    /// Whether the PCE has asked for the delegation back since the router last reported the LSP as not delegated.
    pub(super) is_reclaim_sent: bool,
    /// A path that was sent for the LSP in a PCRep, and that the router has not yet reported.
    pub(super) replied_path: Option<(Vec<LinkId>, Bandwidth)>,
    /// The bandwidth that the router has accepted. Its reports may round it.
    pub(super) accepted_bandwidth: Option<Bandwidth>,
    pub(super) status: Status,
    pub(super) health: PathHealth,
    pub(super) owned: OwnedState,
    /// Whether the LSP is PCE-initiated, and has no reservation. Its colour is not given out while the entry lasts.
    pub(super) is_left_over: bool,
    /// How many attempts in a row have failed.
    pub(super) failures: u32,
    /// After a failure, the earliest time of the next attempt.
    pub(super) retry_at: Time,
    /// An LSP that was missing from state synchronisation may yet be reported until this time. A router-owned one stays
    /// booked that long, and a PCE-initiated one keeps its colour.
    pub(super) keep_booked_until: Time,
    /// Whether the router answered a PCInitiate with another SR policy of the same colour.
    pub(super) has_color_conflict: bool,
    pub(super) approval: RemovalApproval,
    /// Bandwidth that the router uses for the LSP beyond its reservation, which new requests may not take.
    pub(super) withheld: Vec<(LinkId, Bandwidth)>,
    pub(super) withheld_until: Option<Time>,
    /// When the entry is next to be marked as dirty.
    pub(super) timer: Option<Time>,
}

impl LspEntry {
    /// Copies the reservation's signalling state. `approval` is given when the reservation has changed, and then a new
    /// state cancels the back-off of earlier failures.
    pub(super) fn note_booking(
        &mut self,
        key: &Key,
        signaling: &Signaling,
        approval: Option<RemovalApproval>,
    ) {
        let is_changed =
            approval.is_some() && (self.status.0, &self.status.1) != (signaling.state, &signaling.problem);
        if self.key.replace(key.clone()).is_none() || is_changed {
            self.status = (signaling.state, signaling.problem.clone());
            (self.failures, self.retry_at) = (0, Time::ZERO);
        }
        self.was_installed = signaling.lsp_name.is_some();
        if let Some(approval) = approval {
            (self.approval, self.withheld_until) = (approval, None);
        }
    }

    /// Stores a report. During make-before-break an LSP has two paths (RFC 8231, section 7.3), and the newest
    /// that is up counts.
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
        self.is_reclaim_sent &= self.report.as_ref().is_some_and(|report| !report.lsp.is_delegated);
        (self.is_current, self.needs_booking) = (true, true);
    }

    pub(super) fn forget_report(&mut self) {
        (self.report, self.instances, self.accepted_bandwidth) = (None, Vec::new(), None);
    }

    pub(super) fn set_state(&mut self, state: SignalState) {
        self.status = (state, None);
    }

    /// Drops the pending request, records the error, and backs off before the next attempt.
    pub(super) fn fail(&mut self, problem: impl Into<Arc<str>>, now: Time) {
        self.retry_at = now + Span::from_secs(MAX_RETRY_SECONDS.min(1 << self.failures.min(8)));
        self.status = (SignalState::Failed, Some(problem.into()));
        self.in_flight = None;
        self.failures += 1;
    }

    /// Whether the router has the LSP, has been asked for it, or had it and has not been heard from since.
    pub(super) fn may_be_on_router(&self) -> bool {
        self.report.is_some() || self.in_flight.is_some() || self.was_installed && !self.is_current
    }

    /// Whether the entry can be dropped once its reservation has ended. That of a PCE-initiated LSP is kept while its
    /// router may still have it.
    pub(super) fn can_be_dropped(&self, now: Time) -> bool {
        match self.is_left_over {
            true => !self.may_be_on_router() && now >= self.keep_booked_until,
            false => self.report.is_none() && self.in_flight.is_none(),
        }
    }

    /// What the ledger must store of the LSP, if it is left over.
    pub(super) fn leftover(&self, name: &Name) -> Option<LeftoverLsp> {
        let may_be_there = self.is_left_over && (self.was_installed || self.may_be_on_router());
        let color = may_be_there.then(|| lsp_names::color(name))??;
        Some(LeftoverLsp::new(color, self.approval == RemovalApproval::Approved))
    }

    /// Whether the LSP counts among its router's. A backup or a leftover does not, unless the router may have it or has
    /// refused it.
    pub(super) fn is_shown(&self, name: &Name) -> bool {
        self.may_be_on_router()
            || self.status.0 == SignalState::Failed
            || !(self.is_left_over || lsp_names::is_backup(name))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.key.is_none()
            && self.report.is_none()
            && self.withheld.is_empty()
            && self.owned.withheld.is_empty()
            && !self.is_left_over
    }

    pub(super) fn next_timer(&self, now: Time) -> Option<Time> {
        let timers = [
            self.in_flight.as_ref().map(|in_flight| in_flight.deadline),
            Some(self.retry_at),
            Some(self.keep_booked_until),
            self.withheld_until,
            self.health.detour_at,
            self.owned.retry_at,
        ];
        timers.into_iter().flatten().filter(|&at| at > now).min()
    }
}
