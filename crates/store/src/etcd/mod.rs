//! A journal in etcd, which several daemons share. One leads and writes; the others follow it.
//!
//! - `settings`, `wire`, `member`, `client`, `cluster`: reaching the cluster.
//! - `keys`: what is kept under the prefix.
//! - `term`: the lease, and the time for which it makes one daemon the leader.
//! - `position`: noticing a store that has gone backwards.
//! - `follower`, `leader`: reading the journal, and writing it behind a fence.
//! - `update`: what a standby learns from the rows that it reads.
//! - `monitor`: the leader's checks of the journal and of etcd's history.

mod client;
mod cluster;
mod follower;
mod keys;
mod leader;
mod member;
mod monitor;
mod position;
mod settings;
mod term;
mod update;
mod wire;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use client::Client;
use follower::Follower;
use leader::{JournalWriter, Leader};
use position::HighWaterMark;
pub use settings::{Endpoint, Settings};
use term::LeaderLease;
pub use term::Term;
use tokio::time::Instant;
pub use update::{ReservationUpdate, Update};

use crate::journal::{Bounds, Reader};
use crate::replay::Replay;
use crate::{History, Store, StoreError, StoredTopology};

/// How long a backup or a restore waits for each answer.
const TOOL_PATIENCE: Duration = Duration::from_secs(10);
/// What a restore puts in the leader's key, where a daemon puts its address.
const RESTORER: &str = "";

/// A daemon that keeps up with the journal, and takes the lead when nobody has it.
pub struct Candidate {
    client: Client,
    address: String,
    follower: Follower<Replay>,
    mark: Arc<HighWaterMark>,
    /// When the last poll began, if it read the journal to its end.
    caught_up: Option<Instant>,
    /// As of the last poll that read the journal to its end.
    topology_file: Option<StoredTopology>,
    /// The lease of its last term, which may outlive the term.
    last_lease: Option<i64>,
    history: Option<Arc<History>>,
}

/// What a candidate found.
#[expect(clippy::large_enum_variant, reason = "its fields are public, and only one exists at a time")]
pub enum Poll {
    /// Another leads. This is its address, if that is known.
    Following(Option<String>),
    /// It leads, and may write to the store until the term ends. Dropping the store resigns.
    Elected(Store, Term),
}

impl Candidate {
    /// Connects to nothing yet. `address` is where clients are sent while it leads.
    pub fn new(settings: &Settings, address: String) -> Result<Self, StoreError> {
        Ok(Self {
            client: Client::new(settings)?,
            address,
            follower: Follower::default(),
            mark: HighWaterMark::new(settings, None).into(),
            caught_up: None,
            topology_file: None,
            last_lease: None,
            history: None,
        })
    }

    /// Keeps its position in the journal in a file there, so that it refuses a store that has gone backwards even after
    /// a restart.
    pub fn with_data_directory(self, directory: &Path) -> Self {
        Self { mark: HighWaterMark::new(self.client.settings(), Some(directory)).into(), ..self }
    }

    /// Keeps the stored history in `history`, which each [update](Self::take_update) brings up to date.
    pub fn keep_history_in(&mut self, history: Arc<History>) {
        self.history = Some(history);
    }

    /// Reads what is new in the journal, and stands for election if there is no leader.
    pub fn poll(&mut self) -> Result<Poll, StoreError> {
        // After a failure, the store may come back in a cluster that was restored, and has another ID.
        self.follow_or_campaign().inspect_err(|_| self.client.set_cluster(None))
    }

    /// The topology file that the cluster uses; none if no leader has stored one.
    pub fn topology_file(&self) -> Option<&StoredTopology> {
        self.topology_file.as_ref()
    }

    /// What has been read since the last call. None unless the last poll read a store to its end, and did not take it
    /// over.
    pub fn take_update(&mut self) -> Result<Option<Update>, StoreError> {
        let (Some(as_of), Some((head, _))) = (self.caught_up.take(), &self.follower.head) else {
            return Ok(None);
        };
        let (identity, new_rows) = (head.identity.clone(), self.follower.take_new_rows());
        let update = Update::decode(
            identity,
            as_of.into_std(),
            &self.follower.reader,
            new_rows,
            self.history.as_deref(),
        );
        update.map(Some).map_err(|problem| StoreError::damaged(self.client.settings(), problem))
    }

    /// Makes the next update a whole one, for a caller that could not apply the last.
    pub fn restart_updates(&mut self) {
        self.follower.forget_new_rows();
    }

    fn follow_or_campaign(&mut self) -> Result<Poll, StoreError> {
        self.catch_up()?;
        match self.client.get(self.client.keys().leader(), self.client.settings().lease)? {
            Some(leader) if Some(leader.lease) == self.last_lease => term::revoke(&self.client, leader.lease),
            Some(leader) => {
                let address = String::from_utf8(leader.value).ok();
                return Ok(Poll::Following(address.filter(|address| address != RESTORER)));
            }
            None => {}
        }
        let Some(lease) = term::campaign(&self.client, &self.address, &mut self.last_lease)? else {
            return Ok(Poll::Following(None));
        };
        // Nobody else can write from here on, so this reading is the last.
        self.catch_up()?;
        let (term, follower) = (lease.term.clone(), std::mem::take(&mut self.follower));
        Ok(Poll::Elected(Store::on(Leader::new(lease, follower, self.mark.clone())?), term))
    }

    fn catch_up(&mut self) -> Result<(), StoreError> {
        let patience = self.client.settings().lease;
        self.caught_up = None;
        if self.client.cluster().is_none() {
            cluster::select(&self.client, self.mark.cluster(), patience)?;
        }
        let began = Instant::now();
        self.follower.catch_up(&self.client, Some(&self.mark), patience)?;
        (self.caught_up, self.topology_file) = (Some(began), self.follower.reader.topology_file.clone());
        Ok(())
    }
}

/// A client for a backup or a restore.
fn connect(settings: &Settings) -> Result<Client, StoreError> {
    let client = Client::new(settings)?;
    cluster::select(&client, None, TOOL_PATIENCE).map(|()| client)
}

/// The journal as of one commit.
pub(crate) fn read<R: Reader>(settings: &Settings) -> Result<(Bounds, R), StoreError> {
    let mut follower = Follower::default();
    follower.catch_up(&connect(settings)?, None, TOOL_PATIENCE)?;
    let (head, _) = follower.head.ok_or_else(|| StoreError::Absent(settings.to_string()))?;
    Ok((head.bounds(), follower.reader))
}

/// Takes the lead, writes the rows after those that are there, and makes them the whole journal in one step.
pub(crate) fn restore(
    settings: &Settings,
    identity: &str,
    rows: &[Vec<u8>],
    may_replace: bool,
) -> Result<(), StoreError> {
    let lease = lock(settings)?;
    let stored = lease.client.get(lease.client.keys().head(), TOOL_PATIENCE)?;
    if !may_replace && (stored.is_some() || follower::has_rows(&lease.client, 0)?) {
        return Err(StoreError::Occupied(settings.to_string()));
    }
    JournalWriter::new(lease, stored.map(|stored| stored.value)).restore(identity, rows)
}

/// Makes the daemons go on with what etcd holds now, though they have seen more. If it holds nothing, this makes an
/// empty store. No daemon may be leading.
pub fn accept_loss(settings: &Settings) -> Result<(), StoreError> {
    let (lease, mut follower) = (lock(settings)?, Follower::<Replay>::default());
    follower.catch_up(&lease.client, None, TOOL_PATIENCE)?;
    JournalWriter::new(lease, follower.head.map(|(_, bytes)| bytes)).accept_loss()
}

/// Takes the lead for a command, so that no daemon writes meanwhile.
fn lock(settings: &Settings) -> Result<LeaderLease, StoreError> {
    let client = connect(settings)?;
    if let Some(lease) = term::campaign(&client, RESTORER, &mut None)? {
        return Ok(lease);
    }
    let leader = client.get(client.keys().leader(), TOOL_PATIENCE)?.unwrap_or_default().value;
    let holder = match &*String::from_utf8_lossy(&leader) {
        RESTORER => "another restore".to_owned(),
        address => format!("the daemon at {address}"),
    };
    Err(StoreError::Led(settings.to_string(), holder))
}
