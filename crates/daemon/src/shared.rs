//! What the listeners and the writer have in common.

use std::sync::Arc;

use crm_topology::units::Time;
use parking_lot::Mutex;
use tokio::sync::{Semaphore, broadcast};
use tokio_util::sync::CancellationToken;

use crate::access::{Access, Caller};
use crate::grpc::{self, Failure};
use crate::metrics::Metrics;
use crate::page::Page;
use crate::routers::Routers;
use crate::sensors::Readings;
use crate::site::{SiteChange, TopologyEdit};
use crate::standing::Standing;
use crate::view::View;
use crate::writer::{Core, Effects, Notice, Queue, Unserved};
use crate::{Config, clock};

/// How far a watcher may fall behind.
const WATCH_BACKLOG: usize = 32_768;

pub(crate) struct Shared {
    pub(crate) config: Config,
    pub(crate) queue: Queue,
    pub(crate) view: View,
    pub(crate) routers: Routers,
    pub(crate) readings: Readings,
    pub(crate) page: Page,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) notices: broadcast::Sender<(Time, Notice)>,
    pub(crate) access: Access,
    pub(crate) standing: Standing,
    /// That of the store; empty until it has been loaded.
    pub(crate) identity: Mutex<String>,
    /// Set from a failed commit until the store works again.
    pub(crate) store_error: Mutex<Option<String>>,
    pub(crate) started: Time,
    pub(crate) stopping: CancellationToken,
    pub(crate) scrapes: Arc<Semaphore>,
    /// Changes of topology take turns, so that an older reading of the file never follows a newer.
    topology_changes: tokio::sync::Mutex<()>,
}

impl Shared {
    pub(crate) fn new(
        config: Config,
        core: &Core,
        identity: &str,
        access: Access,
        queue: Queue,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self {
            view: View::of(&core.ledger, core.site.layout.edits.len()),
            notices: broadcast::Sender::new(WATCH_BACKLOG),
            access,
            standing: Standing::new(!config.uses_etcd()),
            identity: Mutex::new(identity.to_owned()),
            store_error: Mutex::new(None),
            stopping: CancellationToken::new(),
            scrapes: Semaphore::new(1).into(),
            topology_changes: Default::default(),
            routers: Routers::new(),
            readings: Default::default(),
            page: Default::default(),
            config,
            queue,
            metrics,
            started: clock::now(),
        }
    }

    /// Made with the store, and kept by a restore.
    pub(crate) fn store_identity(&self) -> String {
        self.identity.lock().clone()
    }

    pub(crate) fn why_not_ready(&self) -> Option<String> {
        self.stopping
            .is_cancelled()
            .then(|| "shutting down".to_owned())
            .or_else(|| self.store_error.lock().clone())
            .or_else(|| self.standing.term().err().map(|standby| standby.to_string()))
    }

    /// Ends a caller's stream, with the reason: the daemon stops, it no longer leads, or the caller's rights change.
    pub(crate) fn interruption(self: &Arc<Self>, caller: &Caller) -> impl Future<Output = Failure> + use<> {
        let (shared, deposed, revoked) = (self.clone(), self.standing.deposed(), caller.revoked());
        async move {
            tokio::select! {
                () = shared.stopping.cancelled() => Unserved::Stopping.into(),
                () = deposed.cancelled() => Failure::Interrupted("this daemon no longer leads"),
                () = revoked.cancelled() => Failure::Interrupted("this client's rights have changed"),
            }
        }
    }

    /// Reads the topology file again, and gives the warnings and what the change did.
    pub(crate) async fn reload(
        &self,
        caller: Option<&Caller>,
        discard_edits: bool,
    ) -> Result<(Vec<String>, Effects), Failure> {
        let (_turn, source) = (self.topology_changes.lock().await, self.config.topology.clone());
        let loaded = grpc::blocking(move || source.load()).await?.map_err(Failure::File)?;
        let description = if discard_edits { "topology reload --discard-edits" } else { "topology reload" };
        let change = SiteChange::Reload { file: loaded.topology.into(), discard_edits };
        let (warnings, effects) =
            self.change_site(caller.map(|caller| (caller, description.to_owned())), change).await?;
        Ok(([loaded.warnings, warnings].concat(), effects))
    }

    /// Edits the topology. The description is for the audit log.
    pub(crate) async fn edit(
        &self,
        caller: &Caller,
        description: String,
        edit: TopologyEdit,
    ) -> Result<Effects, Failure> {
        let _turn = self.topology_changes.lock().await;
        Ok(self.change_site(Some((caller, description)), SiteChange::Edit(edit)).await?.1)
    }

    /// Builds the new topology away from the writer, which then has only the reservations that it touches to move.
    async fn change_site(
        &self,
        caller: Option<(&Caller, String)>,
        change: SiteChange,
    ) -> Result<(Vec<String>, Effects), Failure> {
        let (site, network) =
            self.queue.run(|core, _| (core.site.clone(), core.ledger.network().clone())).await?;
        let (asked, policy) = (change.clone(), self.config.policy.clone());
        let mut prepared = grpc::blocking(move || asked.prepare(&site, network, &policy)).await??;
        let warnings = std::mem::take(&mut prepared.warnings);
        let effects =
            self.queue.operate(caller, move |core, now| core.change_site(change, prepared, now)).await?;
        Ok((warnings, effects))
    }
}
