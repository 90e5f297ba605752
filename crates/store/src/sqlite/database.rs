//! The SQLite file: its two tables, and every statement that is run on them.
//!
//! `journal` has the rows. `store` has one row, with their [`Bounds`].

use std::ffi::OsString;
use std::fmt::Display;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension, TransactionBehavior};

use crate::StoreError;
use crate::format::VERSION;
use crate::journal::{Bounds, Reader, checksum};

/// `MCRM`, in the file's header.
const APPLICATION_ID: u32 = 0x4d43_524d;
const FORMAT_1_SCHEMA: &str = "
    CREATE TABLE store (identity TEXT NOT NULL, first INTEGER NOT NULL, next INTEGER NOT NULL) STRICT;
    CREATE TABLE journal (number INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, body BLOB NOT NULL) STRICT;";
const FORMAT_2_COLUMNS: &str = "
    ALTER TABLE store ADD COLUMN checksum INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE store ADD COLUMN is_in_use INTEGER NOT NULL DEFAULT 0;";
/// SQLite cuts a longer write-ahead log back to this when it begins the log again.
const LOG_LIMIT_BYTES: u64 = 4 << 20;
/// What comes before each page in the write-ahead log.
const FRAME_HEADER_BYTES: u64 = 24;
/// The longest wait for a lock that another connection holds.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

/// A connection to the file.
pub(super) struct Database {
    path: PathBuf,
    connection: Connection,
}

/// The row of the table `store`.
pub(super) struct Head {
    pub(super) bounds: Bounds,
    /// Set by each commit, and cleared by a clean stop. While it is set, the file alone may lack the latest commits.
    pub(super) is_in_use: bool,
}

/// How much of the write-ahead log holds commits.
#[derive(Default)]
pub(super) struct LogSize {
    pub(super) pages: u64,
    pub(super) bytes: u64,
    /// The pages that no checkpoint has copied into the file yet.
    pub(super) uncopied_pages: u64,
}

impl Database {
    /// Opens the file as of its latest commit, which is all that the reading methods then see.
    ///
    /// A writing connection would copy the write-ahead log into the file when it closed, even a damaged log or that of
    /// another database. This one leaves both as they are.
    pub(super) fn open_to_read(path: &Path) -> Result<Self, StoreError> {
        // SQLite deletes the write-ahead log of an empty file, and the log may be all that is left.
        if path.metadata().map_err(|error| unavailable(path, error))?.len() == 0 {
            return Err(StoreError::damaged(path.display(), "it is empty"));
        }
        let begin = |parameters| {
            let connection = connect(path, parameters)?;
            connection.execute_batch("BEGIN")?;
            let sql = "SELECT application_id, user_version FROM pragma_application_id, pragma_user_version";
            let header = connection.query_one(sql, [], |row| <(i64, u32)>::try_from(row))?;
            Ok((connection, header))
        };
        let opened = begin("mode=ro").or_else(|error: rusqlite::Error| match error.sqlite_error_code() {
            // SQLite cannot make the log's index in a read-only directory. With no log, no daemon has the file open.
            Some(ErrorCode::CannotOpen | ErrorCode::ReadOnly)
                if ["-wal", "-journal"].iter().all(|suffix| is_absent(&with_suffix(path, suffix))) =>
            {
                begin("mode=ro&immutable=1")
            }
            _ => Err(error),
        });
        match opened.map_err(|error| classify(path, error))? {
            (_, (id, version)) if id != i64::from(APPLICATION_ID) || version == 0 => {
                Err(StoreError::damaged(path.display(), "it was not written by mpls-crm"))
            }
            (_, (_, version)) if version > VERSION => {
                Err(StoreError::Newer(path.display().to_string(), version))
            }
            (connection, _) => Ok(Self { path: path.to_owned(), connection }),
        }
    }

    /// Checks the structure of all pages, also of those that hold no row.
    pub(super) fn check_pages(&self) -> Result<(), StoreError> {
        let verdict: String = self.run(|sql| sql.query_one("PRAGMA quick_check(1)", [], |row| row.get(0)))?;
        if verdict == "ok" { Ok(()) } else { Err(self.damaged(verdict.replace('\n', " "))) }
    }

    pub(super) fn head(&self) -> Result<Head, StoreError> {
        let (head, stored_checksum) = self.run(|sql| {
            let version = sql.pragma_query_value(None, "user_version", |row| row.get(0))?;
            let added = if version == 1 { "NULL, 0" } else { "checksum, is_in_use" };
            let oldest = "coalesce((SELECT min(number) FROM journal), next)";
            let (identity, oldest, first, next, checksum, is_in_use): (_, _, _, _, Option<u32>, _) = sql
                .query_one(
                    &format!("SELECT identity, {oldest}, first, next, {added} FROM store"),
                    [],
                    |row| row.try_into(),
                )?;
            Ok((Head { bounds: Bounds { identity, version, oldest, first, next }, is_in_use }, checksum))
        })?;
        let bounds = &head.bounds;
        if bounds.first > bounds.next || stored_checksum.is_some_and(|sum| sum != head_checksum(bounds)) {
            return Err(self.damaged("its record of which rows it has is wrong"));
        }
        Ok(head)
    }

    /// None if the row has been trimmed, or never was.
    pub(super) fn row_checksum(&self, number: u64) -> Result<Option<u32>, StoreError> {
        let select = "SELECT checksum FROM journal WHERE number = ?";
        self.run(|sql| sql.query_one(select, [number], |row| row.get(0)).optional())
    }

    pub(super) fn read_rows<R: Reader>(&self, bounds: &Bounds) -> Result<R, StoreError> {
        let (failed, mut reader) = (|error| classify(&self.path, error), R::default());
        let select = "SELECT checksum, body FROM journal WHERE number >= ? ORDER BY number";
        let mut select = self.connection.prepare(select).map_err(failed)?;
        let mut rows = select.query([bounds.first]).map_err(failed)?;
        for number in bounds.first..bounds.next {
            let row = rows.next().map_err(failed)?;
            let row = row.ok_or_else(|| self.damaged(format!("row {number} is missing")))?;
            let body = row.get_ref(1).map_err(failed)?.as_blob().unwrap_or_default();
            if row.get(0).ok() != Some(checksum(number, body)) {
                return Err(self.damaged(format!("row {number} fails its checksum")));
            }
            reader.read(body).map_err(|problem| self.damaged(format!("row {number}: {problem}")))?;
        }
        if rows.next().map_err(failed)?.is_some() {
            return Err(self.damaged("it has rows past its last"));
        }
        Ok(reader)
    }

    /// Makes an empty file into a database whose rows are numbered from `bounds.first`.
    pub(super) fn create(path: &Path, bounds: &Bounds, rows: &[Vec<u8>]) -> Result<(), StoreError> {
        let database = Self::open(path)?;
        database.run(|sql| {
            let transaction = sql.unchecked_transaction()?;
            sql.execute_batch(&format!(
                "PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION};
                 {FORMAT_1_SCHEMA} {FORMAT_2_COLUMNS}"
            ))?;
            let head = (&bounds.identity, bounds.first, bounds.next, head_checksum(bounds));
            sql.execute("INSERT INTO store VALUES (?, ?, ?, ?, 0)", head)?;
            insert(sql, bounds.first, rows)?;
            transaction.commit()
        })?;
        // This comes last, so that the rows are in the file itself and not in a log under its temporary name.
        database.use_write_ahead_log()?;
        database.connection.close().map_err(|(_, error)| classify(path, error))
    }

    /// Undoes a transaction that a crash left in a rollback journal, which a reading connection cannot do. Earlier
    /// releases used such a journal once, when they first opened a file.
    pub(super) fn roll_back(path: &Path) -> Result<(), StoreError> {
        if is_absent(&with_suffix(path, "-journal")) {
            return Ok(());
        }
        let database = Self::open(path)?;
        database.run(|sql| sql.pragma_query_value(None, "user_version", |_| Ok(())))
    }

    pub(super) fn open_to_write(path: &Path) -> Result<Self, StoreError> {
        let database = Self::open(path)?;
        database.use_write_ahead_log()?;
        // SQLite reports no failure of an automatic checkpoint, so the caller runs them.
        let settings =
            format!("PRAGMA wal_autocheckpoint = 0; PRAGMA journal_size_limit = {LOG_LIMIT_BYTES}");
        database.run(|sql| sql.execute_batch(&settings))?;
        Ok(database)
    }

    /// Commits the rows, and upgrades the format in the same transaction if `after` has a later one.
    pub(super) fn append(
        &mut self,
        before: &Bounds,
        after: &Bounds,
        rows: &[Vec<u8>],
    ) -> Result<(), StoreError> {
        let mut transact = || {
            let transaction = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            if before.version == 1 {
                transaction.execute_batch(FORMAT_2_COLUMNS)?;
            }
            if after.version != before.version {
                transaction.pragma_update(None, "user_version", after.version)?;
            }
            insert(&transaction, before.next, rows)?;
            transaction
                .prepare_cached("UPDATE store SET first = ?, next = ?, checksum = ?, is_in_use = 1")?
                .execute((after.first, after.next, head_checksum(after)))?;
            if after.oldest > before.oldest {
                transaction
                    .prepare_cached("DELETE FROM journal WHERE number < ?")?
                    .execute([after.oldest])?;
            }
            transaction.commit()
        };
        transact().map_err(|error| classify(&self.path, error))
    }

    pub(super) fn log_size(&self) -> Result<LogSize, StoreError> {
        self.run(|sql| {
            let page_bytes: u64 = sql.prepare_cached("PRAGMA page_size")?.query_one([], |row| row.get(0))?;
            let mut sizes = sql.prepare_cached("PRAGMA wal_checkpoint(NOOP)")?;
            let (_, pages, copied): (bool, i64, i64) = sizes.query_one([], |row| row.try_into())?;
            // The counts are -1 if another connection is in the way.
            let [pages, copied] = [pages, copied].map(|count| count.max(0).cast_unsigned());
            Ok(LogSize {
                pages,
                bytes: pages * (FRAME_HEADER_BYTES + page_bytes),
                uncopied_pages: pages - copied,
            })
        })
    }

    /// Copies the write-ahead log into the file, as far as no reader is in the way. The log's space is then reused.
    pub(super) fn checkpoint(&self) -> Result<(), StoreError> {
        self.run(|sql| sql.query_one("PRAGMA wal_checkpoint(PASSIVE)", [], |_| Ok(())))
    }

    /// Copies the whole write-ahead log into the file, and begins a new log with one page that changes nothing. It
    /// waits for no reader.
    pub(super) fn restart_log(&self) -> Result<(), StoreError> {
        self.run(|sql| {
            sql.busy_timeout(Duration::ZERO)?;
            let was_busy = sql.query_one("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get::<_, bool>(0));
            sql.busy_timeout(BUSY_TIMEOUT)?;
            // SQLite syncs the header of a new log by itself. This spares the next commit that second sync.
            if was_busy? { Ok(()) } else { sql.pragma_update(None, "application_id", APPLICATION_ID) }
        })
    }

    /// Records a clean stop, and makes closing the connection copy the write-ahead log into the file and delete it.
    pub(super) fn mark_stopped(&self) -> Result<(), StoreError> {
        self.run(|sql| {
            sql.execute("UPDATE store SET is_in_use = 0", [])?;
            sql.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false).map(drop)
        })
    }

    /// Closing this connection writes nothing, since by then the files may be another's.
    fn open(path: &Path) -> Result<Self, StoreError> {
        let connection = connect(path, "mode=rw").map_err(|error| classify(path, error))?;
        let database = Self { path: path.to_owned(), connection };
        database.run(|sql| {
            sql.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
            sql.execute_batch("PRAGMA synchronous = FULL")
        })?;
        Ok(database)
    }

    /// SQLite answers with the old mode, and no error, where it cannot change it.
    fn use_write_ahead_log(&self) -> Result<(), StoreError> {
        let mode: String =
            self.run(|sql| sql.query_one("PRAGMA journal_mode = WAL", [], |row| row.get(0)))?;
        if mode == "wal" {
            Ok(())
        } else {
            Err(unavailable(&self.path, "SQLite cannot keep a write-ahead log there; use a local disk"))
        }
    }

    fn run<T>(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T, StoreError> {
        work(&self.connection).map_err(|error| classify(&self.path, error))
    }

    fn damaged(&self, problem: impl ToString) -> StoreError {
        StoreError::damaged(self.path.display(), problem)
    }
}

/// The path always goes as an escaped URI, since SQLite would take one that begins with `file:` for a URI anyway.
fn connect(path: &Path, parameters: &str) -> rusqlite::Result<Connection> {
    let escaped: String = path.as_os_str().as_bytes().iter().map(|byte| format!("%{byte:02x}")).collect();
    let flags =
        OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(format!("file:{escaped}?{parameters}"), flags)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    // A damaged page is then refused when it is read, before a write can spread the damage.
    connection.execute_batch("PRAGMA cell_size_check = ON")?;
    Ok(connection)
}

fn insert(connection: &Connection, first: u64, rows: &[Vec<u8>]) -> rusqlite::Result<()> {
    let mut insert = connection.prepare_cached("INSERT INTO journal VALUES (?, ?, ?)")?;
    (first..)
        .zip(rows)
        .try_for_each(|(number, body)| insert.execute((number, checksum(number, body), body)).map(drop))
}

/// SQLite has no checksums of its own, and a flipped bit in `first` would pass over rows unnoticed.
fn head_checksum(bounds: &Bounds) -> u32 {
    checksum(bounds.first, &[&bounds.next.to_le_bytes(), bounds.identity.as_bytes()].concat())
}

/// The path of a file that SQLite keeps beside a database.
pub(super) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    OsString::from_iter([path.as_os_str(), suffix.as_ref()]).into()
}

/// Unlike `!path.exists()`, this is false when the directory cannot be read.
pub(super) fn is_absent(path: &Path) -> bool {
    path.symlink_metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound)
}

fn classify(path: &Path, error: rusqlite::Error) -> StoreError {
    match error.sqlite_error() {
        // SQLite's message is the same for every kind of I/O error, and its extended code tells them apart.
        Some(cause) if cause.code == ErrorCode::SystemIoFailure => {
            unavailable(path, format_args!("{error} (SQLite's code {})", cause.extended_code))
        }
        Some(cause)
            if !matches!(
                cause.code,
                ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown
            ) =>
        {
            unavailable(path, error)
        }
        // A missing table, or a value of the wrong type, is damage too.
        _ => StoreError::damaged(path.display(), error),
    }
}

pub(super) fn unavailable(path: &Path, error: impl Display) -> StoreError {
    StoreError::Unavailable(path.display().to_string(), error.to_string())
}
