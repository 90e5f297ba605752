//! What can go wrong with a store.

use std::path::PathBuf;

use crate::FORMAT_VERSION;

/// A store that cannot be opened, read or written. The first field says where it is.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// Another process has the directory.
    #[error(
        "the data directory {0} is in use by another daemon; stop that one, or choose another --data-dir"
    )]
    InUse(PathBuf),
    /// A daemon leads the cluster, so its store cannot be replaced by a backup.
    #[error("{0} is in use by {1}; stop all of its daemons first")]
    Led(String, String),
    /// There is nothing to read.
    #[error("there is no store in {0}")]
    Absent(String),
    /// A restore would replace what is there.
    #[error("{0} has a store already; give --force to replace it")]
    Occupied(String),
    /// A later release wrote the store, in this format.
    #[error(
        "{0} has format {1}, and this release reads only up to {FORMAT_VERSION}; it was left as it is; upgrade mpls-crm"
    )]
    Newer(String, u32),
    /// A checksum fails, a row is missing, or a record cannot be read.
    #[error("{0} is damaged: {1}; restore it from a backup, or move it away to start empty")]
    Damaged(String, String),
    /// The store can be read, but it lacks commits that were confirmed.
    #[error("{place} holds less than was confirmed: {evidence}. It was left as it is; {remedy}")]
    #[non_exhaustive]
    CommitsLost {
        /// Where the store is.
        place: String,
        /// What shows the loss.
        evidence: String,
        /// The ways to go on.
        remedy: String,
    },
    /// The file is not a backup, or is cut short or damaged.
    #[error("{0} is not a backup that can be used: {1}")]
    BadBackup(String, String),
    /// The settings or the credentials are wrong.
    #[error("cannot use {0}: {1}; check the settings under [etcd]")]
    Misconfigured(String, String),
    /// A full disk, a missing permission, a cluster with no quorum and the like.
    #[error("cannot use {0}: {1}")]
    Unavailable(String, String),
    /// The term is over, so nothing more can be written in it.
    #[error("this daemon no longer leads {0}: {1}")]
    Deposed(String, String),
}

impl StoreError {
    pub(crate) fn damaged(place: impl ToString, problem: impl ToString) -> Self {
        Self::Damaged(place.to_string(), problem.to_string())
    }
}
