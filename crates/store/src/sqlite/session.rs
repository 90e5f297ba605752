//! A writing connection, from its first commit until it stops or fails: commits, checkpoints, and a watch on its files.
//!
//! SQLite goes on writing to a file that has been deleted, and over one that has been overwritten, with no error.

use std::fs::{self, File};
use std::io::{Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crm_topology::units::{Span, Time};
use tracing::warn;

use super::database::{Database, LogSize, unavailable, with_suffix};
use super::directory::{Directory, FileId, file_id};
use super::last_commit::{LastCommit, LastCommitFile};
use crate::StoreError;
use crate::journal::Bounds;

/// A checkpoint delays the commit that sets it off, so it comes at a quarter of SQLite's usual size.
const CHECKPOINT_PAGES: u64 = 250;
/// The write-ahead log is begun again after this long with no commit.
const IDLE_TIME: Span = Span::from_secs(2);
/// The time between looks at the inodes of the files beside the database. On Linux 6.13 and later, a `stat` makes the
/// next write to the file update its inode, which the commit's sync would then have to wait for.
const WATCH_PAUSE: Span = Span::from_millis(100);

pub(super) struct Session {
    directory: Directory,
    database: Database,
    /// The database as this connection last left it. Only a checkpoint changes it.
    database_stamp: Option<Stamp>,
    /// The write-ahead log, on which SQLite takes no lock. Closing any other of its files would release its locks.
    log: File,
    log_path: PathBuf,
    log_size: LogSize,
    last_commit: LastCommitFile,
    other_files: Vec<(PathBuf, Option<FileId>)>,
    watched_at: Time,
    idle_since: Option<Time>,
}

/// A file's inode, length and time of change.
type Stamp = (Option<FileId>, u64, Option<SystemTime>);

fn stamp(path: &Path) -> Option<Stamp> {
    let metadata = path.metadata().ok()?;
    let (length, modified) = (metadata.len(), metadata.modified().ok());
    Some((file_id(Ok(metadata)), length, modified))
}

/// The time between two readings of a clock that may have stepped back.
fn apart(one: Time, other: Time) -> Span {
    (one - other).max(other - one)
}

impl Session {
    /// Makes the first commit. `known` is the last that was confirmed before it.
    pub(super) fn begin(
        directory: &Directory,
        known: &LastCommit,
        [before, after]: [&Bounds; 2],
        rows: &[Vec<u8>],
    ) -> Result<Self, StoreError> {
        // The note must be durable before the database says that it is in use, or a power loss would look like a copy.
        let last_commit = directory.write_last_commit(known)?;
        let path = directory.database();
        let mut database = Database::open_to_write(&path)?;
        // On a full disk, this lets the commit reuse the log's space. If it fails, the commit may still succeed.
        let _ = database.checkpoint();
        database.append(before, after, rows)?;
        // SQLite keeps its files beside the target of a symbolic link.
        let target = fs::canonicalize(&path).map_err(|error| unavailable(&path, error))?;
        let [log_path, index] = ["-wal", "-shm"].map(|suffix| with_suffix(&target, suffix));
        let other_files = [log_path.clone(), index, directory.last_commit(), directory.lock_file()];
        let mut session = Self {
            directory: directory.clone(),
            database,
            database_stamp: stamp(&path),
            log: File::open(&log_path).map_err(|error| unavailable(&log_path, error))?,
            log_path,
            log_size: LogSize::default(),
            last_commit,
            other_files: other_files.map(|path| (path.clone(), file_id(path.metadata()))).into(),
            watched_at: Time::ZERO,
            idle_since: None,
        };
        session.note_commit(after, rows)?;
        // From here on, a copy of the database alone says that it was in use.
        session.restart_log();
        Ok(session)
    }

    /// Returns once the rows are durable. After an error the session must be dropped.
    pub(super) fn commit(
        &mut self,
        [before, after]: [&Bounds; 2],
        rows: &[Vec<u8>],
    ) -> Result<(), StoreError> {
        self.database.append(before, after, rows)?;
        self.note_commit(after, rows)?;
        if self.log_size.uncopied_pages >= CHECKPOINT_PAGES {
            self.checkpoint(Database::checkpoint);
        }
        Ok(())
    }

    /// Copies the write-ahead log into the database once commits have paused, so that the database alone is whole.
    pub(super) fn idle(&mut self, now: Time) {
        if self.log_size.pages > 1 && apart(*self.idle_since.get_or_insert(now), now) >= IDLE_TIME {
            self.idle_since = None;
            self.restart_log();
        }
    }

    /// A file that another program has removed, replaced or overwritten.
    pub(super) fn changed_file(&mut self, now: Time) -> Option<PathBuf> {
        if apart(self.watched_at, now) < WATCH_PAUSE {
            return self.changed_data();
        }
        self.watched_at = now;
        let replaced = self.other_files.iter().find(|(path, id)| file_id(path.metadata()) != *id);
        self.changed_data().or(replaced.map(|(path, _)| path.clone()))
    }

    /// Leaves the database whole by itself, and marked as not in use.
    pub(super) fn stop(mut self) {
        let outcome = match self.changed_data() {
            Some(path) => Err(unavailable(&path, "another program has changed it")),
            None => self.database.mark_stopped(),
        };
        match outcome {
            Ok(()) => self.restart_log(),
            Err(problem) => warn!(%problem, "the store was not closed cleanly"),
        }
    }

    fn note_commit(&mut self, after: &Bounds, rows: &[Vec<u8>]) -> Result<(), StoreError> {
        if !rows.is_empty() {
            let recorded = self.last_commit.record(&LastCommit::new(after, rows));
            recorded.map_err(|error| unavailable(&self.directory.last_commit(), error))?;
        }
        (self.log_size, self.idle_since) = (self.database.log_size()?, None);
        Ok(())
    }

    /// The database if it has changed, or the write-ahead log if it has been cut short.
    fn changed_data(&self) -> Option<PathBuf> {
        let is_cut = (&self.log).seek(SeekFrom::End(0)).is_ok_and(|length| length < self.log_size.bytes);
        let database = Some(self.directory.database()).filter(|path| stamp(path) != self.database_stamp);
        database.or_else(|| is_cut.then(|| self.log_path.clone()))
    }

    fn restart_log(&mut self) {
        // A failure leaves the note out of date after a power loss, which is harmless.
        let _ = self.last_commit.sync();
        self.checkpoint(Database::restart_log);
    }

    /// A failure loses nothing, since the commits stay in the log.
    fn checkpoint(&mut self, run: fn(&Database) -> Result<(), StoreError>) {
        // A new stamp would hide another program's change from the next look.
        if self.changed_data().is_some() {
            return;
        }
        if let Err(problem) = run(&self.database) {
            warn!(%problem, "the write-ahead log was not copied into the database");
        }
        // Even a checkpoint that fails may have shortened the log.
        self.log_size = self.database.log_size().unwrap_or_default();
        self.database_stamp = stamp(&self.directory.database());
    }
}
