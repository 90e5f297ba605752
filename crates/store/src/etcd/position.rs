//! How far a daemon has seen the journal get, so that it notices a store that has gone backwards.
//!
//! That happens when etcd is restored from a snapshot, or when the prefix is deleted. The position is kept in memory
//! and in a file, and is only ever one that etcd has committed.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, SystemTime};
use std::{fs, io, thread};

use parking_lot::Mutex;
use prost::Message;
use tracing::warn;

use super::Settings;
use super::client::Client;
use super::keys::{self, Head};
use super::wire::{Header, Range};
use crate::StoreError;

/// The file is written at most this often.
const SAVE_INTERVAL: Duration = Duration::from_secs(1);
const REMEDY: &str = "restore the latest backup with `mpls-crm restore --force`, or go on with what is left with `mpls-crm accept-loss`";

#[derive(Clone, PartialEq, Message)]
struct Position {
    #[prost(message, required, tag = "1")]
    head: Head,
    /// The checksum of the last piece. It tells this history from another of the same length.
    #[prost(fixed32, optional, tag = "2")]
    last_checksum: Option<u32>,
    /// The cluster, and its revision when the head was seen.
    #[prost(message, required, tag = "3")]
    header: Header,
    #[prost(string, repeated, tag = "4")]
    endpoints: Vec<String>,
    /// By [`wall_clock`].
    #[prost(fixed64, tag = "5")]
    seen_at: u64,
}

/// Nanoseconds since 1970.
#[expect(
    clippy::disallowed_methods,
    reason = "nothing in etcd orders restores, since etcd may have gone backwards"
)]
pub(super) fn wall_clock() -> u64 {
    SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_nanos() as u64
}

impl Position {
    /// The evidence, if a store with this head holds less than was seen, and an operator has not restored it since.
    fn loss(&self, head: Option<&Head>) -> Option<String> {
        let seen = &self.head;
        let Some(head) = head else { return Some(format!("the store {} is gone", seen.identity)) };
        // Another network's store, behind a wrong endpoint, may have been restored at some time too.
        let since = if head.identity == seen.identity { seen.restored_at } else { self.seen_at };
        if head.restored_at > since {
            return None;
        }
        let before_restore = || "it is as it was before it was last restored".to_owned();
        let lack = head.bounds().lacks(&seen.identity, seen.next - 1);
        lack.or_else(|| (head.restored_at < seen.restored_at).then(before_restore))
    }

    /// How the cluster differs from the one that was seen, if it seems to have been restored or replaced.
    fn cluster_change(&self, now: &Header) -> Option<String> {
        let was = &self.header;
        if now.cluster_id == was.cluster_id {
            (now.revision < was.revision)
                .then(|| format!("etcd's revision fell from {} to {}", was.revision, now.revision))
        } else {
            Some(format!("etcd's cluster ID changed from {:x} to {:x}", was.cluster_id, now.cluster_id))
        }
    }
}

/// The latest position, which the follower and the leader of one daemon share.
pub(super) struct HighWaterMark {
    position: Arc<Mutex<Option<Position>>>,
    endpoints: Vec<String>,
    /// With the channel that wakes the thread that writes it.
    file: Option<(Arc<PositionFile>, SyncSender<()>)>,
}

impl HighWaterMark {
    /// With a directory, it starts from the position that is saved there, and saves each later one.
    pub(super) fn new(settings: &Settings, directory: Option<&Path>) -> Self {
        let endpoints = settings.endpoints.iter().map(ToString::to_string).collect();
        let position = Arc::<Mutex<_>>::default();
        let file = directory.map(|directory| {
            let name = format!("etcd-{:08x}.position", crc32fast::hash(&keys::Keys(&settings.prefix).head()));
            let (path, state) = (directory.join(name), Mutex::default());
            let file = Arc::new(PositionFile { path, latest: position.clone(), state });
            *position.lock() = file.read();
            let ((wake, woken), saver) = (sync_channel(1), file.clone());
            let save = move || {
                while woken.recv().is_ok() {
                    saver.save();
                    thread::sleep(SAVE_INTERVAL);
                }
            };
            thread::Builder::new().name("etcd-position".into()).spawn(save).expect("a thread can be started");
            (file, wake)
        });
        Self { position, endpoints, file }
    }

    /// The ID of the cluster in which the store was last seen.
    pub(super) fn cluster(&self) -> Option<u64> {
        self.position.lock().as_ref().map(|seen| seen.header.cluster_id)
    }

    /// The number after that of the last piece that was seen.
    pub(super) fn next(&self) -> u64 {
        self.position.lock().as_ref().map_or(0, |seen| seen.head.next)
    }

    /// Notes a head that is committed, and that has passed [`Self::verify`] or was written after one that did.
    pub(super) fn advance(&self, header: Header, head: &Head, last_checksum: Option<u32>) {
        let mut position = self.position.lock();
        let is_same = |seen: &Position| seen.head == *head && seen.cluster_change(&header).is_none();
        if position.as_ref().is_some_and(is_same) {
            return;
        }
        let (head, endpoints) = (head.clone(), self.endpoints.clone());
        *position = Some(Position { head, last_checksum, header, endpoints, seen_at: wall_clock() });
        self.file.iter().for_each(|(_, wake)| _ = wake.try_send(()));
    }

    /// Fails if the store holds less than was seen, unless an operator has restored it or accepted the loss since.
    pub(super) fn verify(
        &self,
        client: &Client,
        header: &Header,
        head: Option<&Head>,
    ) -> Result<(), StoreError> {
        // A saved position says nothing about another store at other endpoints.
        let applies = |seen: &Position| {
            head.is_some_and(|head| head.identity == seen.head.identity)
                || seen.endpoints.iter().any(|endpoint| self.endpoints.contains(endpoint))
        };
        let Some(seen) = self.position.lock().clone().filter(applies) else { return Ok(()) };
        let loss = match (seen.loss(head), head) {
            (None, Some(head)) => divergence(client, &seen, head)?,
            (loss, _) => loss,
        };
        let change = seen.cluster_change(header);
        let Some(loss) = loss else {
            change.inspect(|change| {
                warn!("{change}, as after a restore from a snapshot; the store is accepted")
            });
            return Ok(());
        };
        let change = change.map(|change| format!(", and {change}")).unwrap_or_default();
        let (place, evidence) = (client.settings().to_string(), loss + &change);
        Err(StoreError::CommitsLost { place, evidence, remedy: REMEDY.to_owned() })
    }
}

impl Drop for HighWaterMark {
    fn drop(&mut self) {
        self.file.iter().for_each(|(file, _)| file.save());
    }
}

/// Finds a journal that went backwards and has grown again. Only a new leader can have written over what was seen.
fn divergence(client: &Client, seen: &Position, head: &Head) -> Result<Option<String>, StoreError> {
    let is_new_term = head.term != seen.head.term && head.restored_at == seen.head.restored_at;
    let Some(expected) = seen.last_checksum.filter(|_| is_new_term) else { return Ok(None) };
    let number = seen.head.next - 1;
    let piece =
        client.call_blocking(Range::of(client.keys().piece(number)), client.settings().lease)?.found.pop();
    let found = piece.and_then(|piece| keys::stored_checksum(&piece.value));
    Ok(found
        .filter(|&found| found != expected)
        .map(|_| format!("row {number} is not the one that this daemon saw")))
}

struct PositionFile {
    path: PathBuf,
    latest: Arc<Mutex<Option<Position>>>,
    state: Mutex<SaveState>,
}

#[derive(Default)]
struct SaveState {
    saved: Option<Position>,
    is_failing: bool,
}

impl PositionFile {
    fn read(&self) -> Option<Position> {
        let bytes = fs::read(&self.path).ok()?;
        let position = Position::decode(&*bytes).ok().filter(|position| position.head.is_sound());
        if position.is_none() {
            warn!(file = %self.path.display(), "this file is damaged, so etcd cannot be compared with what was last seen");
        }
        self.state.lock().saved.clone_from(&position);
        position
    }

    /// A failure is only logged: the daemon works without the file, though a restart then forgets the position.
    fn save(&self) {
        let mut state = self.state.lock();
        let latest = self.latest.lock().clone();
        let Some(position) = latest.filter(|latest| state.saved.as_ref() != Some(latest)) else { return };
        let written = self.write(&position);
        if let (Err(problem), false) = (&written, state.is_failing) {
            warn!(file = %self.path.display(), %problem, "this file cannot be written, so a restarted daemon would not notice if etcd went backwards");
        }
        *state = SaveState { is_failing: written.is_err(), saved: written.ok().map(|()| position) };
    }

    /// Replaces the file in one step. It is not synced, since an older position is still a true one.
    fn write(&self, position: &Position) -> io::Result<()> {
        let temporary = self.path.with_extension(format!("{}.new", std::process::id()));
        self.path.parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::write(&temporary, position.encode_to_vec())?;
        fs::rename(temporary, &self.path)
    }
}
