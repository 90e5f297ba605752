//! A numbered, checksummed list of byte strings in an SQLite file.

use std::error::Error;
use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use rusqlite::{Connection, ErrorCode, OpenFlags};

use crate::StoreError;
use crate::format::VERSION;
use crate::journal::{Bounds, Journal, Reader, Write, checksum};
use crate::replay::Replay;

/// `MCRM`, in the file's header.
const APPLICATION_ID: u32 = 0x4d43_524d;
const SCHEMA: &str = "
    CREATE TABLE store (identity TEXT NOT NULL, first INTEGER NOT NULL, next INTEGER NOT NULL) STRICT;
    CREATE TABLE journal (number INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, body BLOB NOT NULL) STRICT;";
const FILE: &str = "crm.db";
/// What is added to the name of the file, for itself and for those that SQLite keeps beside it.
const SUFFIXES: [&str; 3] = ["", "-wal", "-shm"];

pub(crate) struct Sqlite {
    path: PathBuf,
    /// None after a failed write, since only a new connection is then sure to see just what is on disk.
    connection: Option<Connection>,
    bounds: Bounds,
    /// Held for as long as the directory is in use. The system frees it however the process ends.
    _lock: File,
}

impl Sqlite {
    pub(crate) fn open(directory: &Path) -> Result<Self, StoreError> {
        let (lock, path) = (lock(directory)?, directory.join(FILE));
        if !path.exists() {
            if directory.join("crm.db-wal").exists() {
                return Err(StoreError::damaged(
                    path.display(),
                    "it is missing, though its write-ahead log is there",
                ));
            }
            let made =
                draft(&path, &uuid::Uuid::new_v4().to_string(), &[]).and_then(|draft| publish(&draft, &path));
            made.map_err(|error| unavailable(&path, error))?;
        }
        open_to_read(&path)?;
        Ok(Self { path, connection: None, bounds: Bounds::default(), _lock: lock })
    }
}

impl Journal for Sqlite {
    fn place(&self) -> String {
        self.path.display().to_string()
    }

    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn replay(&mut self) -> Result<Replay, StoreError> {
        let connection = self.connection.take().map_or_else(|| connect(&self.path), Ok);
        let mut connection = connection.map_err(|error| classify(&self.path, error))?;
        let (bounds, replay) = read_rows(&self.path, &mut connection)?;
        (self.bounds, self.connection) = (bounds, Some(connection));
        Ok(replay)
    }

    fn write(&mut self, write: Write<'_>) -> Result<(), StoreError> {
        let mut connection = self.connection.take().expect("a replay comes before a write");
        let (before, after) = (&self.bounds, self.bounds.after(&write, write.rows.len()));
        let mut transact = || {
            let transaction = connection.transaction()?;
            if after.version != before.version {
                transaction.pragma_update(None, "user_version", after.version)?;
            }
            insert(&transaction, before.next, write.rows)?;
            transaction
                .prepare_cached("UPDATE store SET first = ?, next = ?")?
                .execute((after.first, after.next))?;
            if after.oldest > before.oldest {
                transaction
                    .prepare_cached("DELETE FROM journal WHERE number < ?")?
                    .execute([after.oldest])?;
            }
            transaction.commit()
        };
        transact().map_err(|error| classify(&self.path, error))?;
        (self.bounds, self.connection) = (after, Some(connection));
        Ok(())
    }
}

/// The journal as of one commit. It takes no lock, so a daemon may be writing meanwhile.
pub(crate) fn read<R: Reader>(directory: &Path) -> Result<(Bounds, R), StoreError> {
    let path = directory.join(FILE);
    if !path.exists() {
        return Err(StoreError::Absent(directory.display().to_string()));
    }
    let mut connection = open_to_read(&path)?;
    let verdict = connection.query_one("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0));
    match verdict.map_err(|error| classify(&path, error))? {
        verdict if verdict == "ok" => read_rows(&path, &mut connection),
        verdict => Err(StoreError::damaged(path.display(), verdict.replace('\n', " "))),
    }
}

/// Makes a store of these rows. One that is there already is kept as `crm.db.replaced`, if it may be replaced.
pub(crate) fn restore(
    directory: &Path,
    identity: &str,
    rows: &[Vec<u8>],
    may_replace: bool,
) -> Result<(), StoreError> {
    let (_lock, path) = (lock(directory)?, directory.join(FILE));
    let old = SUFFIXES
        .map(|suffix| [FILE, "crm.db.replaced"].map(|name| directory.join(format!("{name}{suffix}"))));
    let is_occupied = old.iter().any(|[file, _]| file.exists());
    if is_occupied && !may_replace {
        return Err(StoreError::Occupied(directory.display().to_string()));
    }
    let replace = || {
        let draft = draft(&path, identity, rows)?;
        for [file, aside] in old.iter().filter(|_| is_occupied) {
            let moved = if file.exists() { fs::rename(file, aside) } else { fs::remove_file(aside) };
            moved.or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })?;
        }
        publish(&draft, &path)
    };
    replace().map_err(|error| unavailable(&path, error))
}

fn read_rows<R: Reader>(path: &Path, connection: &mut Connection) -> Result<(Bounds, R), StoreError> {
    let (failed, mut reader) = (|error| classify(path, error), R::default());
    let damaged = |problem: String| StoreError::damaged(path.display(), problem);
    let moment = connection.transaction().map_err(failed)?;
    let sql = "SELECT identity, first, next, coalesce((SELECT min(number) FROM journal), next) FROM store";
    let (identity, first, next, oldest) = moment.query_one(sql, [], |row| row.try_into()).map_err(failed)?;
    let version = moment.pragma_query_value(None, "user_version", |row| row.get(0)).map_err(failed)?;
    let mut select = moment
        .prepare("SELECT checksum, body FROM journal WHERE number >= ? ORDER BY number")
        .map_err(failed)?;
    let mut rows = select.query([first]).map_err(failed)?;
    for number in first..next {
        let row = rows.next().map_err(failed)?.ok_or_else(|| damaged(format!("row {number} is missing")))?;
        let body = row.get_ref(1).map_err(failed)?.as_blob().unwrap_or_default();
        if row.get(0).ok() != Some(checksum(number, body)) {
            return Err(damaged(format!("row {number} fails its checksum")));
        }
        reader.read(body).map_err(|problem| damaged(format!("row {number}: {problem}")))?;
    }
    if rows.next().map_err(failed)?.is_some() {
        return Err(damaged("it has rows past its last".to_owned()));
    }
    Ok((Bounds { identity, version, oldest, first, next }, reader))
}

fn insert(connection: &Connection, first: u64, rows: &[Vec<u8>]) -> rusqlite::Result<()> {
    let mut insert = connection.prepare_cached("INSERT INTO journal VALUES (?, ?, ?)")?;
    (first..)
        .zip(rows)
        .try_for_each(|(number, body)| insert.execute((number, checksum(number, body), body)).map(drop))
}

fn lock(directory: &Path) -> Result<File, StoreError> {
    let opened = fs::create_dir_all(directory)
        .and_then(|()| File::options().create(true).append(true).open(directory.join("lock")));
    let file = opened.map_err(|error| unavailable(directory, error))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(StoreError::InUse(directory.to_owned())),
        Err(TryLockError::Error(error)) => Err(unavailable(directory, error)),
    }
}

/// A file gets its name only once it is whole, so an empty one is damage and never a fresh start.
fn draft(path: &Path, identity: &str, rows: &[Vec<u8>]) -> Result<PathBuf, Box<dyn Error>> {
    let draft = path.with_extension("new");
    File::create(&draft)?;
    let mut connection = Connection::open(&draft)?;
    let transaction = connection.transaction()?;
    transaction.execute_batch(&format!(
        "PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION}; {SCHEMA}"
    ))?;
    transaction.execute("INSERT INTO store VALUES (?, 1, ?)", (identity, 1 + rows.len()))?;
    insert(&transaction, 1, rows)?;
    transaction.commit()?;
    connection.close().map_err(|(_, error)| error)?;
    Ok(draft)
}

fn publish(draft: &Path, path: &Path) -> Result<(), Box<dyn Error>> {
    fs::rename(draft, path)?;
    for folder in fs::canonicalize(path)?.ancestors().skip(1).take(2) {
        File::open(folder).map_or(Ok(()), |folder| folder.sync_all())?;
    }
    Ok(())
}

/// Checks the header. It only reads, so that a file which is refused is not changed.
fn open_to_read(path: &Path) -> Result<Connection, StoreError> {
    let failed = |error| classify(path, error);
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY).map_err(failed)?;
    let sql = "SELECT application_id, user_version FROM pragma_application_id, pragma_user_version";
    match connection.query_one(sql, [], |row| <(i64, u32)>::try_from(row)).map_err(failed)? {
        (id, version) if id != i64::from(APPLICATION_ID) || version == 0 => {
            Err(StoreError::damaged(path.display(), "it is empty, or was not written by mpls-crm"))
        }
        (_, version) if version > VERSION => Err(StoreError::Newer(path.display().to_string(), version)),
        _ => Ok(connection),
    }
}

fn connect(path: &Path) -> rusqlite::Result<Connection> {
    let connection = Connection::open_with_flags(
        path,
        OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
    )?;
    // A checkpoint holds up the commit that sets it off. A quarter of the usual size costs no more in all.
    connection.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 16777216;
         PRAGMA wal_autocheckpoint = 250;",
    )?;
    Ok(connection)
}

fn classify(path: &Path, error: rusqlite::Error) -> StoreError {
    match error.sqlite_error_code() {
        None | Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) => {
            StoreError::damaged(path.display(), error)
        }
        Some(_) => unavailable(path, error),
    }
}

fn unavailable(path: &Path, error: impl Display) -> StoreError {
    StoreError::Unavailable(path.display().to_string(), error.to_string())
}
