//! The files of a data directory, its lock, and putting a new database in place.

use std::fs::{self, File, Metadata, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::database::{Database, is_absent, unavailable, with_suffix};
use super::last_commit::{LastCommit, LastCommitFile};
use crate::StoreError;
use crate::journal::Bounds;

/// What is added to the database's name, for itself and for the files that SQLite keeps beside it.
const SUFFIXES: [&str; 4] = ["", "-wal", "-shm", "-journal"];

#[derive(Clone)]
pub(super) struct Directory(pub(super) PathBuf);

/// Keeps other daemons out of a directory. The system frees it however the process ends.
pub(super) struct Lock(File);

impl Directory {
    pub(super) fn database(&self) -> PathBuf {
        self.0.join("crm.db")
    }

    /// The name does not begin with that of the database, so that `rm crm.db*` leaves the evidence.
    pub(super) fn last_commit(&self) -> PathBuf {
        self.0.join("last-commit")
    }

    pub(super) fn lock_file(&self) -> PathBuf {
        self.0.join("lock")
    }

    /// Makes the directory if it is not there.
    pub(super) fn lock(&self) -> Result<Lock, StoreError> {
        let opened = fs::create_dir_all(&self.0)
            .and_then(|()| File::options().create(true).append(true).open(self.lock_file()));
        let file = opened.map_err(|error| unavailable(&self.0, error))?;
        match file.try_lock() {
            Ok(()) => Ok(Lock(file)),
            Err(TryLockError::WouldBlock) => Err(StoreError::InUse(self.0.clone())),
            Err(TryLockError::Error(error)) => Err(unavailable(&self.0, error)),
        }
    }

    /// Locks again if the lock's file has been removed, since another daemon could then get in.
    pub(super) fn keep_locked(&self, lock: &mut Lock) -> Result<(), StoreError> {
        if file_id(self.lock_file().metadata()) != file_id(lock.0.metadata()) {
            *lock = self.lock()?;
        }
        Ok(())
    }

    pub(super) fn has_database_files(&self) -> bool {
        SUFFIXES.iter().any(|suffix| !is_absent(&with_suffix(&self.database(), suffix)))
    }

    pub(super) fn read_last_commit(&self) -> Result<Option<LastCommit>, StoreError> {
        LastCommit::read(&self.last_commit()).map_err(|error| unavailable(&self.last_commit(), error))
    }

    pub(super) fn write_last_commit(&self, commit: &LastCommit) -> Result<LastCommitFile, StoreError> {
        let file = LastCommitFile::create(&self.last_commit(), commit);
        let file = file.map_err(|error| unavailable(&self.last_commit(), error))?;
        self.sync().map(|()| file)
    }

    /// Makes the first database of a directory. A crash leaves it whole, or leaves the directory unused.
    pub(super) fn create_database(&self) -> Result<(), StoreError> {
        self.publish(&self.draft(&Bounds::of_new_store(), &[])?)
    }

    /// Puts a database of these rows in place of any that is there, which is kept as `crm.db.replaced`.
    ///
    /// A crash leaves the old store, the new one, or a directory that is refused until this is done again.
    pub(super) fn replace_database(&self, bounds: &Bounds, rows: &[Vec<u8>]) -> Result<(), StoreError> {
        let draft = self.draft(bounds, rows)?;
        let is_occupied = self.has_database_files();
        if is_occupied {
            self.copy_last_commit_aside().map_err(|error| unavailable(&self.last_commit(), error))?;
        }
        // The note comes before the old database goes, so that the directory never looks unused.
        self.write_last_commit(&LastCommit::new(bounds, rows))?;
        if is_occupied {
            self.move_database_aside().map_err(|error| unavailable(&self.database(), error))?;
            // The old write-ahead log must be gone for good before the new database appears beside it.
            self.sync()?;
        }
        self.publish(&draft)
    }

    fn copy_last_commit_aside(&self) -> io::Result<()> {
        let aside = with_suffix(&self.last_commit(), ".replaced");
        unless_missing(fs::remove_file(&aside))?;
        unless_missing(fs::copy(self.last_commit(), aside).map(drop))
    }

    fn move_database_aside(&self) -> io::Result<()> {
        let (database, aside) = (self.database(), self.0.join("crm.db.replaced"));
        SUFFIXES
            .iter()
            .try_for_each(|suffix| unless_missing(fs::remove_file(with_suffix(&aside, suffix))))?;
        SUFFIXES.iter().try_for_each(|suffix| {
            unless_missing(fs::rename(with_suffix(&database, suffix), with_suffix(&aside, suffix)))
        })
    }

    /// A database gets its name only once it is whole, so an empty `crm.db` is damage and never a fresh start.
    fn draft(&self, bounds: &Bounds, rows: &[Vec<u8>]) -> Result<PathBuf, StoreError> {
        let draft = self.0.join("crm.new");
        let remove_leftover = |suffix| unless_missing(fs::remove_file(with_suffix(&draft, suffix)));
        let emptied =
            SUFFIXES.into_iter().try_for_each(remove_leftover).and_then(|()| File::create(&draft).map(drop));
        emptied.map_err(|error| unavailable(&draft, error))?;
        Database::create(&draft, bounds, rows).map(|()| draft)
    }

    fn publish(&self, draft: &Path) -> Result<(), StoreError> {
        fs::rename(draft, self.database()).map_err(|error| unavailable(draft, error))?;
        // Any of the directory's ancestors may be new too. One that cannot be synced was not made here.
        for ancestor in fs::canonicalize(&self.0).unwrap_or_default().ancestors().skip(1) {
            let _ = File::open(ancestor).and_then(|folder| folder.sync_all());
        }
        self.sync()
    }

    /// Makes the names of the files durable.
    fn sync(&self) -> Result<(), StoreError> {
        File::open(self.0.join("."))
            .and_then(|folder| folder.sync_all())
            .map_err(|error| unavailable(&self.0, error))
    }
}

/// A device and an inode, which differ for a file that has taken another's name.
pub(super) type FileId = (u64, u64);

/// None for a missing file.
pub(super) fn file_id(metadata: io::Result<Metadata>) -> Option<FileId> {
    metadata.ok().map(|metadata| (metadata.dev(), metadata.ino()))
}

fn unless_missing(outcome: io::Result<()>) -> io::Result<()> {
    outcome.or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
