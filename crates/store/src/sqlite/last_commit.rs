//! A note of the last confirmed commit, in a file beside the database.
//!
//! SQLite takes a missing or damaged write-ahead log for a short one, so the database cannot show by itself that it
//! has lost commits. The note is written after each commit is durable, so a sound database is never behind it. It needs
//! no sync of its own: after a power loss it is at worst out of date.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::journal::{Bounds, checksum};

/// A note is two short lines.
const MAX_BYTES: u64 = 4_096;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct LastCommit {
    /// The identity of the store.
    pub(super) identity: String,
    /// Zero if no row is known.
    pub(super) row: u64,
    /// The checksum of the row, which tells this store from a copy that has gone its own way.
    pub(super) checksum: u32,
}

impl LastCommit {
    /// The commit of these rows, which left these bounds. With no rows, it names only the store.
    pub(super) fn new(bounds: &Bounds, rows: &[Vec<u8>]) -> Self {
        let last = rows.last().map(|body| (bounds.next - 1, checksum(bounds.next - 1, body)));
        let (row, checksum) = last.unwrap_or_default();
        Self { identity: bounds.identity.clone(), row, checksum }
    }

    /// None if the file is missing, or neither of its lines is whole.
    pub(super) fn read(path: &Path) -> io::Result<Option<Self>> {
        let mut bytes = Vec::new();
        match File::open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            opened => opened?.take(MAX_BYTES).read_to_end(&mut bytes)?,
        };
        let (first, second) = bytes.split_at(bytes.len() / 2);
        Ok([first, second].into_iter().filter_map(Self::parse).max_by_key(|commit| commit.row))
    }

    /// Has the same length for every commit of one store.
    fn line(&self) -> String {
        let text = format!("{} {:020} {:08x}", self.identity, self.row, self.checksum);
        format!("{text} {:08x}\n", crc32fast::hash(text.as_bytes()))
    }

    fn parse(line: &[u8]) -> Option<Self> {
        let line = str::from_utf8(line).ok()?;
        let mut words = line.rsplitn(4, ' ').skip(1);
        let (checksum, row) = (u32::from_str_radix(words.next()?, 16).ok()?, words.next()?.parse().ok()?);
        Some(Self { identity: words.next()?.to_owned(), row, checksum })
            .filter(|commit| commit.line() == line)
    }
}

/// The note's file, open for writing. Its two lines are overwritten in turn, so a torn write leaves one whole.
pub(super) struct LastCommitFile {
    file: File,
    next_line: u64,
}

impl LastCommitFile {
    /// Replaces the file in one step. The caller syncs the directory.
    pub(super) fn create(path: &Path, commit: &LastCommit) -> io::Result<Self> {
        let temporary = path.with_extension("new");
        let mut file = File::create(&temporary)?;
        file.write_all(commit.line().repeat(2).as_bytes())?;
        file.sync_all()?;
        fs::rename(temporary, path)?;
        Ok(Self { file, next_line: 0 })
    }

    pub(super) fn record(&mut self, commit: &LastCommit) -> io::Result<()> {
        let line = commit.line();
        self.file.write_all_at(line.as_bytes(), self.next_line * line.len() as u64)?;
        self.next_line ^= 1;
        Ok(())
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_that_is_torn_at_any_byte_leaves_the_commit_before_it() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("note");
        let commit = |row| LastCommit { identity: "a b".into(), row, checksum: 7 * row as u32 };
        let mut file = LastCommitFile::create(&path, &commit(0)).unwrap();
        for row in [9, 10, 999] {
            let (before, previous) = (fs::read(&path).unwrap(), LastCommit::read(&path).unwrap());
            file.record(&commit(row)).unwrap();
            let after = fs::read(&path).unwrap();
            for cut in 0..=after.len() {
                let torn = [&after[..cut], &before[cut..]].concat();
                fs::write(&path, &torn).unwrap();
                let expected = if torn == after { Some(commit(row)) } else { previous.clone() };
                assert_eq!(LastCommit::read(&path).unwrap(), expected, "row {row}, cut at {cut}");
            }
        }
    }
}
