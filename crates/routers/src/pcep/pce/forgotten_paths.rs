//! Answers a router that asks for the path of a PCE-initiated LSP.
//!
//! After a long time with no session, FRR keeps such a policy and forgets its segment list. It leaves the policy out of
//! state synchronisation, and then sends a PCReq that has the endpoint and the bandwidth, but no name and none of the
//! reservation's constraints. To treat that as a new request would book it twice, and on any path.

use crm_ledger::{Reservation, State};
use crm_topology::Name;

use super::lsp_entry::LspEntry;
use super::{HeadEndContext, te_attributes};
use crate::pcep::Attributes;
use crate::pcep::codec::Hop;
use crate::pcep::requests::RequestedPath;

/// All that an unnamed request says of its LSP: the far end, and the bits of the BANDWIDTH object.
fn likeness(far_end: &Name, bytes_per_second: f32) -> (Name, u32) {
    (far_end.clone(), bytes_per_second.to_bits())
}

impl HeadEndContext<'_> {
    pub(super) fn far_end<'a>(&self, booking: &'a Reservation) -> &'a Name {
        let request = booking.terms.present();
        if request.source == self.head_end.node { &request.destination } else { &request.source }
    }

    /// Notes an LSP that state synchronisation has left out, as it was last reported or else as it is booked.
    pub(super) fn note_missing(&mut self, name: &Name, entry: &LspEntry) {
        let as_reported = entry.report.as_ref().and_then(|report| {
            Some(likeness(
                self.shared.addresses.node_at(report.endpoint?)?,
                report.attributes.bytes_per_second?,
            ))
        });
        let as_booked = || {
            let booking = self
                .booking(name, entry)
                .filter(|booking| entry.was_installed && booking.state() == State::Active)?;
            Some(likeness(self.far_end(&booking), te_attributes::bytes_per_second(booking.bandwidth())))
        };
        if let Some((key, session)) = as_reported.or_else(as_booked).zip(self.head_end.session.as_mut()) {
            session.missing.entry(key).or_default().push(name.clone());
        }
    }

    /// The booked path, or why there is none to give, if the request is for a PCE-initiated LSP.
    ///
    /// A request that may be for any of several LSPs gets no path. FRR then reports the LSP under its name, and is sent
    /// the right path in a PCUpd.
    pub(super) fn forgotten_path(
        &mut self,
        asked: &RequestedPath,
        far_end: &Name,
    ) -> Option<Result<Vec<Hop>, String>> {
        let session = self.head_end.session.as_ref()?;
        let name = match asked.lsp_id.and_then(|id| session.names.get(&id)) {
            Some(name) => self.is_pce_initiated(name).then(|| name.clone())?,
            None => {
                let is_new = self.now.steady < session.since + self.shared.settings.patience;
                let attributes =
                    Some(&asked.attributes).filter(|asked| is_new && !asked.has_constraints())?;
                let key = likeness(far_end, attributes.bytes_per_second?);
                let alike = session.missing.get(&key)?;
                let name = alike.iter().find(|name| self.is_pce_initiated(name))?.clone();
                if alike.len() > 1 {
                    return Some(Err(
                        "it may be for any of several LSPs, so the router must name it".to_owned()
                    ));
                }
                self.head_end.session.as_mut()?.missing.remove(&key);
                name
            }
        };
        let booking = self.head_end.entries.get(&name).and_then(|entry| self.booking(&name, entry));
        Some(match booking.filter(|booking| booking.state() == State::Active) {
            Some(booking) => self.target_path(&booking, asked.setup).map(|target| target.hops),
            None => Err("it is for an LSP whose reservation has ended or is down".to_owned()),
        })
    }
}

impl Attributes {
    /// Whether it has affinities, metrics, an IRO or an XRO, which a PCE-initiated LSP is never sent.
    fn has_constraints(&self) -> bool {
        !(self.metrics.is_empty() && self.included.is_empty() && self.excluded.is_empty())
            || self.lspa.is_some_and(|lspa| lspa.exclude_any | lspa.include_any | lspa.include_all != 0)
    }
}
