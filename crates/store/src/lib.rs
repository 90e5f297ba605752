//! Makes a ledger's events durable.
//!
//! The store is a journal of decisions. Each record holds the whole of one reservation, by names, so that reading
//! it back runs no search and the last record under a key wins.
//!
//! - `store`: commits, recovery, and the snapshots that keep the journal short. `rows` gathers a commit.
//! - `format`, `encode`, `decode`: the records. `protobuf` is their wire format.
//! - `topology_state`: what is stored of the topology. `edit_text` and `sensor_records` are its records.
//! - `color_records`: those of the colours that must not be given out again yet.
//! - `history`: what has happened to each reservation. `author` is who did it.
//! - `replay`: the last record under each key.
//! - `journal`: what must hold them. `sqlite` is a data directory, and [`etcd`] a cluster that several daemons share.
//! - `backup`: a copy of either, which can be restored to either.

pub mod etcd;

mod author;
mod backup;
mod color_records;
mod decode;
mod edit_text;
mod encode;
mod error;
mod format;
mod history;
mod journal;
mod protobuf;
mod replay;
mod restrictions;
#[cfg(test)]
mod round_trip;
mod rows;
mod sensor_records;
mod sqlite;
mod store;
mod stored_topology;
mod topology_state;

pub use backup::{Backup, Location};
pub use error::StoreError;
pub use format::VERSION as FORMAT_VERSION;
pub use history::{History, HistoryEntry, HistoryPage, Retention};
pub use store::{PreparedCommit, Store};
pub use stored_topology::StoredTopology;
pub use topology_state::{DetectedFailure, DetectedFailures, Edit, SensorState, TopologyState};

// The names that these types were released under.
pub use topology_state::{
    DetectedFailure as Hold, DetectedFailures as Holds, SensorState as Sensed, TopologyState as Layout,
};
