//! An operator's edits and reloads of the topology.

use std::sync::Arc;

use crm_store::StoredTopology;

use super::Core;
use super::queue::Queue;
use super::tasks::Effects;
use crate::Config;
use crate::access::Caller;
use crate::blocking::blocking;
use crate::failure::Failure;
use crate::layers::{LayerChange, TopologyEdit};

pub(crate) struct TopologyEditor {
    config: Arc<Config>,
    queue: Arc<Queue>,
    /// Changes take turns, so that an older reading of the file never follows a newer.
    lock: tokio::sync::Mutex<()>,
}

impl TopologyEditor {
    pub(crate) fn new(config: Arc<Config>, queue: Arc<Queue>) -> Self {
        Self { config, queue, lock: Default::default() }
    }

    /// Reads the topology file again, and gives the warnings and what the change did.
    pub(crate) async fn reload(
        &self,
        caller: Option<&Caller>,
        discard_edits: bool,
    ) -> Result<(Vec<String>, Effects), Failure> {
        let (_turn, source) = (self.lock.lock().await, self.config.topology.clone());
        let loaded = blocking(move || source.load()).await?.map_err(Failure::File)?;
        let description = if discard_edits { "topology reload --discard-edits" } else { "topology reload" };
        let (mut file, mut cluster_file) = (Arc::new(loaded.topology), None);
        if self.config.uses_etcd() {
            let encode = move || {
                let stored = StoredTopology::of(&file);
                stored.topology().map(|file| (file, Some(stored)))
            };
            (file, cluster_file) = blocking(encode).await?.map_err(Failure::Store)?;
        }
        let change = LayerChange::Reload { file, discard_edits };
        let (warnings, effects) = self
            .change_layers(caller.map(|caller| (caller, description.to_owned())), change, cluster_file)
            .await?;
        Ok(([loaded.warnings, warnings].concat(), effects))
    }

    /// Edits the topology, and gives the warnings and what the change did. The description is for the audit log.
    pub(crate) async fn edit(
        &self,
        caller: &Caller,
        description: String,
        edit: TopologyEdit,
    ) -> Result<(Vec<String>, Effects), Failure> {
        let _turn = self.lock.lock().await;
        self.change_layers(Some((caller, description)), LayerChange::Edit(edit.into()), None).await
    }

    /// Builds the new topology away from the writer, which then has only the reservations that it touches to move.
    /// `cluster_file` is stored in the same commit.
    async fn change_layers(
        &self,
        caller: Option<(&Caller, String)>,
        change: LayerChange,
        cluster_file: Option<StoredTopology>,
    ) -> Result<(Vec<String>, Effects), Failure> {
        let (layers, network) =
            self.queue.run(|core, _| (core.layers.clone(), core.ledger.network().clone())).await?;
        let (asked, policy) = (change.clone(), self.config.policy.clone());
        let mut prepared = blocking(move || asked.prepare(&layers, network, &policy)).await??;
        let warnings = std::mem::take(&mut prepared.warnings);
        let apply = move |core: &mut Core, now| {
            let repair = core.change_layers(change, prepared, now)?;
            core.cluster_file = cluster_file.or(core.cluster_file.take());
            Ok(repair)
        };
        let effects = self.queue.operate(caller, apply).await?;
        Ok((warnings, effects))
    }
}
