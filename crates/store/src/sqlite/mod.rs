//! A journal in a data directory, and the checks that it still has all that was confirmed.
//!
//! - `database`: the SQLite file.
//! - `last_commit`: the note beside it, which shows when it has lost commits.
//! - `directory`: the names of the files, the lock, and replacing the database.
//! - `session`: writing, checkpoints, and noticing that another program has changed the files.

mod database;
mod directory;
mod last_commit;
mod session;

use std::path::Path;

use crm_topology::units::Time;
use tracing::error;

use database::{Database, Head, is_absent, with_suffix};
use directory::{Directory, Lock};
use last_commit::LastCommit;
use session::Session;

use crate::StoreError;
use crate::journal::{Bounds, Journal, Reader, Write};
use crate::replay::Replay;

pub(crate) struct Sqlite {
    directory: Directory,
    lock: Lock,
    bounds: Bounds,
    /// The last commit that is known to have been confirmed.
    confirmed: Option<LastCommit>,
    doubt: Option<String>,
    /// None until the first write after a replay, so that a store which is refused is left as it was.
    session: Option<Session>,
    /// Set when the files are no longer those that were written, until the next write replaces them.
    is_lost: bool,
}

/// A database that has passed its checks.
pub(crate) struct Verified<R> {
    pub(crate) bounds: Bounds,
    pub(crate) reader: R,
    /// Why it may lack confirmed commits, where that can be neither shown nor ruled out.
    pub(crate) doubt: Option<String>,
}

impl Sqlite {
    pub(crate) fn open(directory: &Path) -> Result<Self, StoreError> {
        let directory = Directory(directory.to_owned());
        let lock = directory.lock()?;
        match require_database(&directory) {
            Ok(()) => Database::roll_back(&directory.database())?,
            Err(StoreError::Absent(_)) => directory.create_database()?,
            Err(problem) => return Err(problem),
        }
        Database::open_to_read(&directory.database())?;
        let bounds = Bounds::default();
        Ok(Self { directory, lock, bounds, confirmed: None, doubt: None, session: None, is_lost: false })
    }

    fn stop(&mut self) {
        self.session.take().into_iter().for_each(Session::stop);
    }
}

impl Drop for Sqlite {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Journal for Sqlite {
    fn place(&self) -> String {
        self.directory.database().display().to_string()
    }

    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn replay(&mut self) -> Result<Replay, StoreError> {
        self.stop();
        self.directory.keep_locked(&mut self.lock)?;
        require_database(&self.directory)?;
        if self.confirmed.is_none() {
            self.confirmed = self.directory.read_last_commit()?;
        }
        let database = Database::open_to_read(&self.directory.database())?;
        let Verified { bounds, reader, doubt } = verify(&self.directory, &database, self.confirmed.as_ref())?;
        (self.bounds, self.doubt, self.is_lost) = (bounds, doubt, false);
        Ok(reader)
    }

    fn doubt(&self) -> Option<String> {
        self.doubt.clone()
    }

    fn write(&mut self, write: Write<'_>) -> Result<(), StoreError> {
        let (mut after, mut rows) = (self.bounds.after(&write, write.rows.len()), write.rows);
        if std::mem::take(&mut self.is_lost) {
            after.oldest = after.first;
            self.directory.keep_locked(&mut self.lock)?;
            self.directory.replace_database(&after, rows)?;
            (self.bounds, self.confirmed) = (after.clone(), Some(LastCommit::new(&after, rows)));
            rows = &[];
        }
        let bounds = [&self.bounds, &after];
        self.session = Some(match self.session.take() {
            Some(mut session) => session.commit(bounds, rows).map(|()| session)?,
            None => {
                // What a replay found may not be durable yet: its writer may have been killed before the sync.
                let known = self.confirmed.get_or_insert_with(|| LastCommit::new(&after, &[]));
                Session::begin(&self.directory, known, bounds, rows)?
            }
        });
        if !rows.is_empty() {
            self.confirmed = Some(LastCommit::new(&after, rows));
        }
        self.bounds = after;
        Ok(())
    }

    fn has_lost_rows(&mut self, now: Time) -> bool {
        if let Some(file) = self.session.as_mut().and_then(|session| session.changed_file(now)) {
            error!(
                "another program has removed or changed {}, so the store is being written again from memory; any \
                 database that is there now is kept as crm.db.replaced",
                file.display()
            );
            (self.session, self.is_lost) = (None, true);
        }
        self.is_lost
    }

    fn idle(&mut self, now: Time) {
        self.session.iter_mut().for_each(|session| session.idle(now));
    }
}

/// The journal as of one commit. It takes no lock, so a daemon may be writing meanwhile.
pub(crate) fn read<R: Reader>(directory: &Path) -> Result<Verified<R>, StoreError> {
    let directory = Directory(directory.to_owned());
    require_database(&directory)?;
    // The note is read first, so that a commit between the two readings puts the database ahead and not behind.
    let confirmed = directory.read_last_commit()?;
    let database = Database::open_to_read(&directory.database())?;
    let verified = verify(&directory, &database, confirmed.as_ref())?;
    database.check_pages().map(|()| verified)
}

/// Makes a store of these rows. One that is there already is kept as `crm.db.replaced`, if it may be replaced.
pub(crate) fn restore(
    directory: &Path,
    identity: &str,
    rows: &[Vec<u8>],
    may_replace: bool,
) -> Result<(), StoreError> {
    let directory = Directory(directory.to_owned());
    let _lock = directory.lock()?;
    if directory.has_database_files() && !may_replace {
        return Err(StoreError::Occupied(directory.0.display().to_string()));
    }
    let bounds =
        Bounds { identity: identity.to_owned(), next: 1 + rows.len() as u64, ..Bounds::of_new_store() };
    directory.replace_database(&bounds, rows)
}

/// Takes what is left of a store as the whole of it. Gives what was wrong with it, if anything.
pub(crate) fn accept_loss(path: &Path) -> Result<Option<String>, StoreError> {
    let directory = Directory(path.to_owned());
    if is_absent(path) {
        return Err(StoreError::Absent(path.display().to_string()));
    }
    let _lock = directory.lock()?;
    let loss = match read::<Replay>(path) {
        Ok(Verified { doubt: None, .. }) => return Ok(None),
        Ok(_) => NO_NOTE.to_owned(),
        Err(StoreError::CommitsLost { evidence, .. }) => evidence,
        Err(problem) => return Err(problem),
    };
    if is_absent(&directory.database()) {
        directory.replace_database(&Bounds::of_new_store(), &[])?;
    } else {
        let database = Database::open_to_read(&directory.database())?;
        let left = verify::<Replay>(&directory, &database, None)?;
        directory.write_last_commit(&LastCommit::new(&left.bounds, &[]))?;
    }
    Ok(Some(loss))
}

const NO_NOTE: &str = "it was not closed cleanly, and the file last-commit beside it is missing or damaged";

/// Tells a directory that has lost its database from one that never had any.
fn require_database(directory: &Directory) -> Result<(), StoreError> {
    let database = directory.database();
    if !is_absent(&database) {
        Ok(())
    } else if is_absent(&directory.last_commit()) && is_absent(&with_suffix(&database, "-wal")) {
        Err(StoreError::Absent(directory.0.display().to_string()))
    } else {
        Err(commits_lost(directory, "it is missing, though other files of the store are there".to_owned()))
    }
}

/// Reads every row, unless the database lacks the commit that was confirmed.
fn verify<R: Reader>(
    directory: &Directory,
    database: &Database,
    confirmed: Option<&LastCommit>,
) -> Result<Verified<R>, StoreError> {
    let Head { bounds, is_in_use } = database.head()?;
    if let Some(LastCommit { identity, row, checksum }) = confirmed {
        if let Some(evidence) = bounds.lacks(identity, *row) {
            return Err(commits_lost(directory, evidence));
        }
        if database.row_checksum(*row)?.is_some_and(|found| found != *checksum) {
            return Err(commits_lost(directory, format!("its row {row} is not the one that was confirmed")));
        }
    }
    let doubt = (is_in_use && confirmed.is_none()).then(|| {
        format!(
            "{} may hold less than was confirmed: {NO_NOTE}. A copy of crm.db alone lacks the latest commits, so \
             copy the whole directory of a daemon that has stopped, or use `mpls-crm backup`",
            directory.database().display()
        )
    });
    Ok(Verified { reader: database.read_rows(&bounds)?, bounds, doubt })
}

fn commits_lost(directory: &Directory, evidence: String) -> StoreError {
    StoreError::CommitsLost {
        place: directory.database().display().to_string(),
        evidence,
        remedy: "put back its own crm.db and crm.db-wal, or restore a backup with `mpls-crm restore --force`, or go \
                 on with what is left with `mpls-crm accept-loss`"
            .to_owned(),
    }
}
