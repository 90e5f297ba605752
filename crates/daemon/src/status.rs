//! Whether the daemon can serve: its leadership, its store, and its shutdown.

use std::sync::Arc;

use crm_topology::units::Time;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use crate::clock;
use crate::leadership::Leadership;
use crate::topology_file::TopologyFileCheck;

pub(crate) struct Status {
    pub(crate) leadership: Leadership,
    /// Made with the store, and kept by a restore.
    pub(crate) store_identity: Mutex<String>,
    /// Set from a failed commit until the store works again.
    pub(crate) store_error: Mutex<Option<String>>,
    pub(crate) topology_file: Arc<TopologyFileCheck>,
    pub(crate) started: Time,
    pub(crate) stopping: CancellationToken,
}

impl Status {
    pub(crate) fn new(leadership: Leadership, store_identity: &str) -> Self {
        Self {
            leadership,
            store_identity: Mutex::new(store_identity.to_owned()),
            store_error: Mutex::new(None),
            topology_file: Arc::default(),
            started: clock::now(),
            stopping: CancellationToken::new(),
        }
    }

    /// What an operator should put right, though the daemon works.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let history = self.leadership.etcd_term().and_then(|term| term.history_warning());
        history.map(String::from).into_iter().chain(self.topology_file.difference()).collect()
    }

    pub(crate) fn why_not_ready(&self) -> Option<String> {
        self.stopping
            .is_cancelled()
            .then(|| "shutting down".to_owned())
            .or_else(|| self.store_error.lock().clone())
            .or_else(|| self.leadership.term().err().map(|standby| standby.to_string()))
    }
}
