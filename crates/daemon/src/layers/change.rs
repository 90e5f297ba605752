//! A change of topology, prepared away from the writer.

use std::sync::Arc;

use crm_ledger::{Fault, Network, Policy, TopologyChange};
use crm_topology::Topology;
use crm_topology::learned::Learned;

use super::{TopologyEdit, TopologyLayers};

/// What an operator asks to be done to the topology.
#[derive(Clone)]
pub(crate) enum LayerChange {
    Edit(Box<TopologyEdit>),
    /// Takes the topology file as it now is.
    Reload {
        file: Arc<Topology>,
        discard_edits: bool,
    },
}

/// Changed layers, with all that the ledger needs to take their topology.
pub(crate) struct PreparedChange {
    pub(crate) layers: TopologyLayers,
    pub(crate) change: TopologyChange,
    /// What had been learned from the routers when it was prepared.
    pub(crate) learned: Arc<Learned>,
    pub(crate) warnings: Vec<String>,
}

impl LayerChange {
    /// `network` is that of the `present` layers.
    pub(crate) fn prepare(
        self,
        present: &TopologyLayers,
        network: Arc<Network>,
        policy: &Policy,
    ) -> Result<PreparedChange, Fault> {
        let before = matches!(self, Self::Edit(_)).then(|| network.topology().lookalikes());
        let (layers, mut warnings) = match self {
            Self::Edit(edit) => (present.edited(network.topology(), *edit)?, Vec::new()),
            Self::Reload { file, discard_edits } => {
                let mut layout = present.layout.clone();
                layout.edits.retain(|_, _| !discard_edits);
                TopologyLayers::new(file, present.capacity, layout, present.details.clone())
            }
        };
        let topology = layers.topology()?;
        if let Some(before) = before {
            warnings.extend(topology.lookalikes().into_iter().filter(|warning| !before.contains(warning)));
        }
        let change = TopologyChange::new(network, topology, policy)?;
        Ok(PreparedChange { layers, change, learned: present.layout.sensed.learned.clone(), warnings })
    }
}
