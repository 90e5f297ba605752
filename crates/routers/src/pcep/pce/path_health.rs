//! Whether a router says that an LSP is up on its booked path, and what is done if it does not.
//!
//! A report does not say which link has failed. So no link is taken down, and only the reported LSP moves. It does not
//! return to a path that failed until [`FAILURE_MEMORY`] has passed, so it cannot flap between two.

use std::collections::BTreeSet;

use crm_ledger::{Reservation, SignalState};
use crm_topology::Name;
use crm_topology::units::Span;

use super::lsp_entry::{LspEntry, TargetPath};
use super::{HeadEndContext, lsp_names};
use crate::pcep::Report;
use crate::pcep::codec::Operation;

/// How long a path that has gone down gets to come back, or the IGP to name the link, before the LSP moves.
const HOLD_DOWN: Span = Span::from_secs(3);
/// How long an LSP keeps off a path that failed.
const FAILURE_MEMORY: Span = Span::from_secs(300);
/// The most moves of one LSP within that time.
const MAX_DETOURS: usize = 4;
/// How often another path is looked for while there is none.
const DETOUR_INTERVAL: Span = Span::from_secs(60);

const REPORTED_DOWN: &str = "the router reports it down";
const GOING_UP: &str = "the router has the path, and has not yet brought it up";
const NEVER_UP: &str = "the router has the path, and does not bring it up";
const NO_SESSION: &str = "the router has no session in which to say that it is up";

impl Report {
    /// Whether the router says that the LSP can carry traffic (RFC 8231, section 7.3).
    pub(super) fn is_operational(&self) -> bool {
        self.lsp.error.is_none() && matches!(self.lsp.operation, Operation::Up | Operation::Active)
    }
}

/// The names of the links of a reservation's working route, which outlast a change of topology.
pub(super) fn link_names(booking: &Reservation) -> BTreeSet<Name> {
    booking.working.iter().flat_map(|route| booking.links(route)).cloned().collect()
}

impl HeadEndContext<'_> {
    /// Judges an LSP's report against the path that it should have, and moves its reservation if that path has failed.
    /// Gives whether it moved. A backup that is down is only shown as such.
    pub(super) fn move_if_down(
        &mut self,
        name: &Name,
        entry: &mut LspEntry,
        wanted: Option<(&TargetPath, &Reservation)>,
    ) -> bool {
        let on_path = wanted
            .zip(entry.report.as_deref())
            .filter(|((target, booking), report)| self.has_path(report, target, Some(booking)));
        let booking = on_path.map(|((_, booking), _)| booking);
        entry.health.is_off_path = booking.is_none();
        let Some(booking) = booking else {
            entry.health.reset();
            return false;
        };
        self.check_health(entry);
        entry.health.has_failed()
            && !lsp_names::is_backup(name)
            && self.detour_if_due(entry, booking, self.has_backup_up(name, booking))
    }

    fn check_health(&self, entry: &mut LspEntry) {
        let now = self.now.steady;
        let Some(report) = entry.report.as_ref().filter(|report| !report.is_operational()) else {
            return entry.health.reset();
        };
        // Down is also what routers answer to a request, before they have carried it out.
        let has_gone_down = report.lsp.operation != Operation::GoingUp && entry.in_flight.is_none();
        let detour_at = entry.health.detour_at.get_or_insert(now + self.shared.settings.patience);
        if entry.health.failure.is_some() {
            return;
        }
        if has_gone_down {
            *detour_at = (now + HOLD_DOWN).min(*detour_at);
            entry.health.failure = Some(REPORTED_DOWN);
            if entry.status.0 != SignalState::Failed {
                entry.fail(REPORTED_DOWN, now);
            }
        } else if now >= *detour_at {
            entry.health.failure = Some(NEVER_UP);
        }
    }

    /// Moves the reservation of an LSP whose path has failed, if it is time. Gives whether it moved.
    ///
    /// If the router `has_switched` to the backup, the books follow at once.
    fn detour_if_due(&mut self, entry: &mut LspEntry, booking: &Reservation, has_switched: bool) -> bool {
        let (now, health) = (self.now.steady, &mut entry.health);
        if !has_switched && health.detour_at.is_some_and(|at| now < at) {
            return false;
        }
        let present = link_names(booking);
        health.failed_paths.retain(|(path, at)| now < *at + FAILURE_MEMORY && *path != present);
        health.detour_at = Some(now + DETOUR_INTERVAL);
        // What the router has done is booked, whatever has failed before.
        let earlier = if has_switched { &[] } else { &health.failed_paths[..] };
        if earlier.len() >= MAX_DETOURS {
            return false;
        }
        let failed: Vec<_> = earlier.iter().map(|(path, _)| path).chain([&present]).cloned().collect();
        self.shared.count_search();
        let has_moved = self.ledger.detour(booking.key(), &failed);
        if has_moved {
            health.failed_paths.push((present, now));
            health.failed_paths.drain(..health.failed_paths.len().saturating_sub(MAX_DETOURS));
            health.reset();
        }
        has_moved
    }

    /// Lets an LSP show as installed only while its router says that it is up on the booked path.
    pub(super) fn correct_status(&self, entry: &mut LspEntry) {
        let pending = |problem: &str| (SignalState::Pending, Some(problem.into()));
        let is_installed = entry.status.0 == SignalState::Installed;
        if !self.head_end.is_synchronized() {
            let is_awaited = self.shared.reconnect_deadline.is_some() && !self.head_end.has_lost_session
                || self.shared.session_deadlines.contains_key(&self.head_end.node);
            if is_installed && !is_awaited {
                entry.status = pending(NO_SESSION);
            }
            return;
        }
        match (&entry.report, entry.health.failure) {
            (_, Some(failure)) if entry.status.0 != SignalState::Failed => {
                entry.status = (SignalState::Failed, Some(failure.into()))
            }
            _ if entry.status.1.as_deref() == Some(NO_SESSION) => entry.set_state(SignalState::Pending),
            _ if !is_installed => {}
            (Some(report), _) if !entry.health.is_off_path && report.is_operational() => {}
            (Some(_), _) if !entry.health.is_off_path => entry.status = pending(GOING_UP),
            _ => entry.set_state(SignalState::Pending),
        }
    }
}
