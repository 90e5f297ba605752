//! The topology file of a cluster of daemons, which is kept in the store so that every leader uses the same one.

use std::sync::{Arc, OnceLock};

use crm_topology::Topology;
use crm_topology::formats::{ReadOptions, read, write_toml};

use crate::StoreError;

/// The usual size of a record, by which the file is counted towards the next snapshot.
const RECORD_BYTES: usize = 128;

/// A topology in the native format. A clone is cheap, and clones parse the text only once between them.
#[derive(Debug, Clone)]
pub struct StoredTopology(Arc<Contents>);

#[derive(Debug)]
struct Contents {
    text: String,
    parsed: OnceLock<Result<Arc<Topology>, String>>,
}

impl StoredTopology {
    /// Takes as long as the topology is large. Call [`Self::topology`] before storing it, to know that it can be read.
    pub fn of(topology: &Topology) -> Self {
        Self::from_text(write_toml(topology))
    }

    pub(crate) fn from_text(text: String) -> Self {
        Self(Arc::new(Contents { text, parsed: OnceLock::new() }))
    }

    /// The topology, as every daemon that reads the store gets it.
    pub fn topology(&self) -> Result<Arc<Topology>, StoreError> {
        let parse = || match self.text() {
            // A network that is all learned over BGP-LS has no file.
            "" => Ok(Arc::default()),
            text => read(text.as_bytes(), &ReadOptions::default())
                .map(|file| Arc::new(file.topology))
                .map_err(|faults| faults.to_string()),
        };
        let parsed = self.0.parsed.get_or_init(parse).clone();
        parsed.map_err(|problem| StoreError::damaged("the cluster's topology", problem))
    }

    pub(crate) fn text(&self) -> &str {
        &self.0.text
    }

    pub(crate) fn record_count(&self) -> usize {
        self.text().len() / RECORD_BYTES
    }
}

impl PartialEq for StoredTopology {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.text() == other.text()
    }
}
