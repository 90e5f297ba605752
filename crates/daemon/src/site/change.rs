//! A change of topology, prepared away from the writer.

use std::sync::Arc;

use crm_ledger::{Fault, Network, Policy, TopologyChange};
use crm_topology::Topology;
use crm_topology::learned::Learned;

use super::{Site, TopologyEdit};

/// What an operator asks to be done to the topology.
#[derive(Clone)]
pub(crate) enum SiteChange {
    Edit(TopologyEdit),
    /// Takes the topology file as it now is.
    Reload {
        file: Arc<Topology>,
        discard_edits: bool,
    },
}

/// A changed site, with all that the ledger needs to take its topology.
pub(crate) struct PreparedSite {
    pub(crate) site: Site,
    pub(crate) change: TopologyChange,
    /// What had been learned from the routers when it was prepared.
    pub(crate) learned: Arc<Learned>,
    pub(crate) warnings: Vec<String>,
}

impl SiteChange {
    /// `network` is that of the `present` site.
    pub(crate) fn prepare(
        self,
        present: &Site,
        network: Arc<Network>,
        policy: &Policy,
    ) -> Result<PreparedSite, Fault> {
        let (site, warnings) = match self {
            Self::Edit(edit) => (present.edited(network.topology(), edit)?, Vec::new()),
            Self::Reload { file, discard_edits } => {
                let mut layout = present.layout.clone();
                layout.edits.retain(|_, _| !discard_edits);
                Site::new(file, present.capacity, layout)
            }
        };
        let change = TopologyChange::new(network, site.topology()?, policy)?;
        Ok(PreparedSite { site, change, learned: present.layout.sensed.learned.clone(), warnings })
    }
}
