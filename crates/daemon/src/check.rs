//! Audits a copy of a store, with no daemon.

use std::collections::BTreeSet;
use std::sync::Arc;

use crm_ledger::{Cause, Change, Event};
use crm_store::Backup;

use crate::counters::Counters;
use crate::writer::Core;
use crate::{Config, StartError, clock};

/// What a store holds, and what is wrong with it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Checked {
    /// The identity of the store.
    pub identity: String,
    /// How many are stored, with any that have expired since.
    pub reservations: usize,
    /// A sentence for each fault. A sound store has none.
    pub findings: Vec<String>,
}

/// Reads every record. If the config has a network, it then recovers as a daemon would, and audits the books.
///
/// Recovery moves what does not fit, so each such move is a finding: the link was overbooked, or the network differs.
pub fn check(backup: &Backup, config: &Config) -> Result<Checked, StartError> {
    let mut store = backup.scratch();
    let ((records, _), mut serials) = (store.load()?, BTreeSet::new());
    let duplicates = records.reservations.iter().filter(|stored| !serials.insert(stored.terms.serial));
    let mut findings = store.warnings().to_vec();
    findings.extend(
        duplicates.map(|stored| {
            format!("reservation {} has the serial number of another", stored.terms.request.key)
        }),
    );
    // A ledger cannot be recovered from duplicates.
    if serials.len() == records.reservations.len() && config.has_network() {
        let file = config.topology.load()?.topology.into();
        let core = Core::load(
            &mut store,
            file,
            (config, Arc::default()),
            Arc::new(Counters::new()),
            None,
            clock::now(),
        )?;
        let forced = Event::condensed(core.ledger.events())
            .into_iter()
            .filter(|event| event.cause == Some(Cause::Topology) && event.change != Change::Updated);
        findings.extend(forced.map(|Event { change, reservation, .. }| {
            let why =
                reservation.terms.trouble.as_ref().map(|trouble| format!(": {trouble}")).unwrap_or_default();
            format!(
                "reservation {} does not fit as it is stored, and at a start would be {change}{why}",
                reservation.key()
            )
        }));
        findings.extend(crm_ledger::audit(&core.ledger));
    }
    Ok(Checked { identity: store.identity().to_owned(), reservations: records.reservations.len(), findings })
}
