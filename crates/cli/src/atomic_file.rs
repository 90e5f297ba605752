//! An output file that is written under a temporary name and renamed when complete, so a failure leaves the old file
//! intact.

use std::fs;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use crm_daemon::input::is_standard_stream;
use tempfile::TempPath;

use crate::output;

pub(crate) struct AtomicFile {
    path: PathBuf,
    writer: BufWriter<fs::File>,
    /// None for a device or a pipe, which is written directly.
    temporary: Option<TempPath>,
    failure: io::Result<()>,
}

impl AtomicFile {
    /// Fails now, before any work is done, if the file cannot be made. `-` is standard output.
    pub(crate) fn new(path: &Path) -> anyhow::Result<Self> {
        if is_standard_stream(path) {
            let writer = BufWriter::new(output::take_standard_output()?);
            return Ok(Self { path: "standard output".into(), writer, temporary: None, failure: Ok(()) });
        }
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let opened = match fs::metadata(&path).ok() {
            Some(existing) if !existing.is_file() => fs::File::create(&path).map(|file| (file, None)),
            existing => beside(&path, existing).map(|(file, temporary)| (file, Some(temporary))),
        };
        let (file, temporary) = opened.with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { path, writer: BufWriter::new(file), temporary, failure: Ok(()) })
    }

    /// A failure is kept for [`Self::finish`].
    pub(crate) fn write(&mut self, bytes: impl AsRef<[u8]>) {
        if self.failure.is_ok() {
            self.failure = self.writer.write_all(bytes.as_ref());
        }
    }

    pub(crate) fn with(mut self, bytes: impl AsRef<[u8]>) -> Self {
        self.write(bytes);
        self
    }

    pub(crate) fn finish(mut self) -> anyhow::Result<()> {
        let written = self.failure.and_then(|()| self.writer.flush());
        let named = written
            .and_then(|()| self.temporary.map_or(Ok(()), |temporary| Ok(temporary.persist(&self.path)?)));
        named.with_context(|| format!("cannot write {}", self.path.display()))
    }
}

/// A temporary file in the directory of `path`, with the permissions of the file that it will replace.
fn beside(path: &Path, existing: Option<fs::Metadata>) -> io::Result<(fs::File, TempPath)> {
    let directory = path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
    // Without this, the error for a missing directory would name the temporary file.
    fs::metadata(directory)?;
    let made =
        tempfile::Builder::new().permissions(fs::Permissions::from_mode(0o666)).tempfile_in(directory)?;
    if let Some(existing) = existing {
        made.as_file().set_permissions(existing.permissions())?;
    }
    Ok(made.into_parts())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_private_file_is_replaced_only_at_the_finish_and_stays_private() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("network.toml");
        fs::write(&path, "old").unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();

        drop(AtomicFile::new(&path).unwrap().with("abandoned"));
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");

        AtomicFile::new(&path).unwrap().with("new").finish().unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "new");
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
        assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 1);
    }
}
