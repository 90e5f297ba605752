//! Copies of the ledger, for work that must not hold the writer up.

use std::sync::Arc;

use crm_ledger::{Ledger, Withheld};

use crate::Config;
use crate::access::Access;
use crate::blocking::blocking;
use crate::failure::Failure;
use crate::view::{Snapshot, View};
use crate::writer::Queue;

pub(crate) struct LedgerCopier {
    pub(crate) config: Arc<Config>,
    pub(crate) access: Arc<Access>,
    pub(crate) queue: Arc<Queue>,
    pub(crate) view: Arc<View>,
}

impl LedgerCopier {
    /// It is made from the read view, on a thread that may block. `places` are given back with it, or are freed only
    /// when that thread is done.
    pub(crate) async fn copy<P: Send + 'static>(&self, places: P) -> Result<(Ledger, P), Failure> {
        let withheld = self.withheld().await?;
        let (Snapshot { network, by_serial, .. }, mut policy) =
            (self.view.snapshot(), self.config.policy.clone());
        policy.tenants = self.access.tenants();
        blocking(move || (Ledger::copy(network, policy, by_serial.values().cloned(), &withheld), places))
            .await
    }

    /// The same with all that bears on the answers to new requests.
    pub(crate) async fn copy_for_requests<P: Send + 'static>(
        &self,
        places: P,
    ) -> Result<(Ledger, P), Failure> {
        let (mut ledger, places) = self.copy(places).await?;
        let state = self.queue.run(|core, _| core.ledger.rehearsal_state()).await?;
        blocking(move || {
            ledger.restore_rehearsal_state(state);
            (ledger, places)
        })
        .await
    }

    /// The room that is withheld from new requests. Only the writer knows it.
    async fn withheld(&self) -> Result<Withheld, Failure> {
        if self.config.pcep.is_none() && !self.config.sensors.limits_admission() {
            return Ok(Withheld::default());
        }
        Ok(self.queue.run(|core, _| core.ledger.withheld()).await?)
    }
}
