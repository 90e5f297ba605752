//! A copy of a journal as of one commit, and its file.
//!
//! The file is [`MAGIC`], the format version, the [`Contents`] as a protobuf message, and a CRC-32 of all that.

use std::error::Error;
use std::fmt;
use std::path::PathBuf;

use prost::Message;

use crate::format::VERSION;
use crate::journal::{Bounds, Journal, Reader, Write};
use crate::replay::Replay;
use crate::{Store, StoreError, etcd, sqlite};

const MAGIC: &[u8] = b"mpls-crm backup\n";
/// Shorter rows are run together, since a batch that follows another reads as part of it.
const ROW_BYTES: usize = 64 << 10;

/// Where a store is.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Location {
    /// In SQLite, in this data directory.
    Directory(PathBuf),
    /// In etcd.
    Etcd(etcd::Settings),
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Directory(directory) => directory.display().fmt(f),
            Self::Etcd(settings) => settings.fmt(f),
        }
    }
}

/// The store's identity, and the rows of its journal from the first that a replay reads.
#[derive(Clone, Message)]
struct Contents {
    #[prost(string, tag = "1")]
    identity: String,
    #[prost(bytes = "vec", repeated, tag = "2")]
    rows: Vec<Vec<u8>>,
}

impl Reader for Contents {
    fn read(&mut self, row: &[u8]) -> Result<(), Box<dyn Error>> {
        match self.rows.last_mut() {
            Some(last) if last.len() + row.len() <= ROW_BYTES => last.extend(row),
            _ => self.rows.push(row.to_vec()),
        }
        Ok(())
    }
}

/// All that a store held at one moment. The default is that of an empty store.
#[derive(Clone)]
pub struct Backup {
    /// The store or file that it was read from, for messages.
    place: String,
    /// The format of the store, so that the release which wrote the store can restore its backup.
    version: u32,
    /// Why the store may have lacked confirmed commits. The file does not keep this.
    doubt: Option<String>,
    contents: Contents,
}

impl Default for Backup {
    fn default() -> Self {
        Self { place: String::new(), version: VERSION, doubt: None, contents: Contents::default() }
    }
}

impl Backup {
    /// The largest file. The journal of two million reservations is under a quarter of it.
    pub const MAX_BYTES: u64 = 4 << 30;

    /// Copies a store, with all that was committed before. A daemon that uses it is not held up.
    pub fn take(location: &Location) -> Result<Self, StoreError> {
        let ((Bounds { identity, version, .. }, contents), doubt) = match location {
            Location::Directory(directory) => {
                let sqlite::Verified { bounds, reader, doubt } = sqlite::read(directory)?;
                ((bounds, reader), doubt)
            }
            Location::Etcd(settings) => (etcd::read(settings)?, None),
        };
        Ok(Self { place: location.to_string(), version, doubt, contents: Contents { identity, ..contents } })
    }

    /// Makes a store of it, whole or not at all. No daemon may be using the location.
    pub fn restore(&self, location: &Location, may_replace: bool) -> Result<(), StoreError> {
        let Contents { identity, rows } = &self.contents;
        match location {
            Location::Directory(directory) => sqlite::restore(directory, identity, rows, may_replace),
            Location::Etcd(settings) => etcd::restore(settings, identity, rows, may_replace),
        }
    }

    /// The bytes of its file.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = [MAGIC, &self.version.to_le_bytes()].concat();
        bytes.reserve_exact(self.contents.encoded_len() + size_of::<u32>());
        self.contents.encode(&mut bytes).expect("a vector grows");
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// Reads a file, which messages call `place`.
    pub fn decode(bytes: &[u8], place: &str) -> Result<Self, StoreError> {
        let bad = |problem: &str| StoreError::BadBackup(place.to_owned(), problem.to_owned());
        let truncated = || bad("it is cut short, or fails its checksum");
        let rest = bytes.strip_prefix(MAGIC).ok_or_else(|| bad("`mpls-crm backup` did not write it"))?;
        let (version, rest) = rest.split_first_chunk().ok_or_else(truncated)?;
        let (message, checksum) = rest.split_last_chunk().ok_or_else(truncated)?;
        if crc32fast::hash(&bytes[..bytes.len() - checksum.len()]).to_le_bytes() != *checksum {
            return Err(truncated());
        }
        match u32::from_le_bytes(*version) {
            version if version > VERSION => Err(StoreError::Newer(place.to_owned(), version)),
            version => Ok(Self {
                place: place.to_owned(),
                version,
                doubt: None,
                contents: Contents::decode(message).map_err(|_| truncated())?,
            }),
        }
    }

    #[cfg(test)]
    pub(crate) fn rows(&self) -> &[Vec<u8>] {
        &self.contents.rows
    }

    /// A store that holds this, and that throws away what is committed to it.
    pub fn scratch(&self) -> Store {
        let bounds = Bounds { identity: self.contents.identity.clone(), ..Bounds::default() };
        Store::on(Scratch { backup: self.clone(), bounds })
    }
}

/// A journal that replays a backup, and ignores writes.
struct Scratch {
    backup: Backup,
    bounds: Bounds,
}

impl Journal for Scratch {
    fn place(&self) -> String {
        self.backup.place.clone()
    }

    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn replay(&mut self) -> Result<Replay, StoreError> {
        let mut replay = Replay::default();
        let read = self.backup.contents.rows.iter().try_for_each(|row| replay.read(row));
        read.map(|()| replay).map_err(|problem| StoreError::damaged(self.place(), problem))
    }

    fn doubt(&self) -> Option<String> {
        self.backup.doubt.clone()
    }

    fn write(&mut self, _: Write<'_>) -> Result<(), StoreError> {
        Ok(())
    }
}
