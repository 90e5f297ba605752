//! Signals a reservation's backup as a second candidate path of its SR policy (RFC 9256, section 2.9), so that the
//! router can switch with no word from the PCE.
//!
//! The primary LSP, of higher preference, is always given the working route, and the backup LSP the other. So after a
//! switch the primary takes over the path that the backup was carrying, and only then is the backup changed.

use crm_ledger::{Reservation, Setup, SignalState, Signaling};
use crm_topology::Name;

use super::lsp_entry::{LspEntry, RemovalApproval};
use super::{HeadEndContext, lsp_names};
use crate::pcep::codec::Policy;
use crate::pcep::dialect::CandidatePath;

/// The candidate path that the LSP of this name is.
pub(super) fn candidate_path(name: &Name, policy: Policy) -> CandidatePath {
    match lsp_names::is_backup(name) {
        false => CandidatePath {
            policy,
            discriminator: policy.color,
            preference: CandidatePath::DEFAULT_PREFERENCE,
        },
        true => CandidatePath {
            policy,
            discriminator: !policy.color,
            preference: CandidatePath::DEFAULT_PREFERENCE / 2,
        },
    }
}

impl HeadEndContext<'_> {
    /// Copies a reservation's state to the entry of its backup LSP, if it has or needs one.
    pub(super) fn note_backup(
        &mut self,
        primary: &Name,
        (reservation, signaling): (&Reservation, &Signaling),
        approval: Option<RemovalApproval>,
    ) {
        let Some(name) = self.sibling(primary) else { return };
        if reservation.backup.is_none()
            && signaling.backup_state.is_none()
            && !self.head_end.entries.contains_key(&name)
        {
            return;
        }
        let mut own = Signaling::default();
        own.state = match signaling.backup_state {
            Some(_) if signaling.state == SignalState::Removing => SignalState::Removing,
            state => state.unwrap_or_default(),
        };
        own.lsp_name = signaling.backup_state.map(|_| name.clone());
        self.note_in_entry(&name, (reservation.key(), &own), approval);
    }

    /// The name of the other candidate path of a PCE-initiated LSP's policy.
    pub(super) fn sibling(&self, name: &Name) -> Option<Name> {
        self.is_pce_initiated(name).then(|| lsp_names::sibling(name))?
    }

    pub(super) fn sibling_entry(&self, name: &Name) -> Option<&LspEntry> {
        self.head_end.entries.get(&self.sibling(name)?)
    }

    /// Has the other candidate path looked at again. A backup does so only if its state `has_changed`, or the two
    /// would mark each other for ever.
    pub(super) fn mark_sibling_dirty(&mut self, name: &Name, has_changed: bool) {
        let sibling = self.sibling(name).filter(|_| has_changed || !lsp_names::is_backup(name));
        if let Some(sibling) = sibling.filter(|sibling| self.head_end.entries.contains_key(sibling)) {
            self.head_end.mark_dirty(sibling);
        }
    }

    /// Whether the router can be sent two candidate paths of one policy. That takes the SR Policy Association.
    pub(super) fn takes_backups(&self) -> bool {
        let session = self.head_end.session.as_ref();
        session.is_some_and(|session| {
            session.setup == Setup::SegmentRouting && session.dialect.has_candidate_paths()
        })
    }

    /// Whether a backup LSP must be left as it is for now. `booking` has its routes exchanged.
    ///
    /// It is not made before the primary, or the traffic would begin on it. It is not changed while it may be carrying
    /// the traffic on the working route.
    pub(super) fn waits_for_primary(&self, name: &Name, entry: &LspEntry, booking: &Reservation) -> bool {
        let Some((primary, working)) = self.sibling_entry(name).zip(booking.backup.as_ref()) else {
            return false;
        };
        match &entry.report {
            None => primary.report.is_none() && entry.in_flight.is_none(),
            Some(report) => {
                primary.status.0 != SignalState::Installed
                    && report.is_operational()
                    && self.reported_links(report) == Some(self.links_from_here(booking, working))
            }
        }
    }

    /// Whether the router has a primary LSP's backup up, on the booked backup route.
    pub(super) fn has_backup_up(&self, primary: &Name, booking: &Reservation) -> bool {
        let Some(route) = &booking.backup else { return false };
        self.sibling_entry(primary).and_then(|entry| entry.report.as_ref()).is_some_and(|report| {
            report.is_operational()
                && self.reported_links(report) == Some(self.links_from_here(booking, route))
        })
    }
}
