//! The file in which a daemon records what it is asked, for the simulator to replay.
//!
//! A thread of its own formats and writes the rows, so a slow disk delays no command.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::JoinHandle;

use crm_topology::text::{Fault, Faults};
use crm_traffic::trace::{self, Entry};
use tracing::error;

/// The most batches that wait for the disk. Beyond that their rows are lost.
const MAX_WAITING: usize = 1_024;

/// They are made as they are written, on the file's thread.
pub(crate) type Entries = Box<dyn Iterator<Item = Entry> + Send>;

enum Message {
    /// Opens the path afresh, for a header and these.
    Begin(Entries),
    Append(Entries),
}

pub(crate) struct TraceFile {
    /// None once it is being dropped.
    worker: Option<(SyncSender<Message>, JoinHandle<()>)>,
    is_new: Arc<AtomicBool>,
    is_behind: AtomicBool,
}

impl TraceFile {
    /// Goes on with the file if it is a recording, and refuses any other.
    pub(crate) fn open(path: &Path) -> Result<Self, Faults> {
        let fault = |problem| {
            Faults::from(Fault::whole(format_args!("cannot record the trace: {problem}")))
                .in_file(path.display())
        };
        let (file, is_empty) = resume(path).map_err(fault)?;
        let (is_new, (sender, messages)) =
            (Arc::new(AtomicBool::new(is_empty)), mpsc::sync_channel(MAX_WAITING));
        let appender = Appender { path: path.to_owned(), file, is_new: is_new.clone(), is_failing: false };
        let thread = std::thread::Builder::new().name("trace".to_owned()).spawn(|| appender.run(messages));
        Ok(Self { worker: Some((sender, thread.map_err(fault)?)), is_new, is_behind: false.into() })
    }

    /// If the file is new, or the old one has been moved away, begins it with the state that `present` gives.
    pub(crate) fn begin_if_new(&self, present: impl FnOnce() -> Entries) {
        if self.is_new.load(Relaxed) && self.is_new.swap(false, Relaxed) {
            self.send(Message::Begin(present()));
        }
    }

    pub(crate) fn append(&self, entries: Vec<Entry>) {
        self.send(Message::Append(Box::new(entries.into_iter())));
    }

    fn send(&self, message: Message) {
        let is_lost = self.worker.as_ref().is_none_or(|(sender, _)| sender.try_send(message).is_err());
        if !self.is_behind.swap(is_lost, Relaxed) && is_lost {
            error!("the disk cannot keep up with the trace, which will lack some rows");
        }
    }
}

/// Waits for the last rows to be written.
impl Drop for TraceFile {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.worker.take() {
            drop(sender);
            let _ = thread.join();
        }
    }
}

fn append_to(path: &Path) -> io::Result<File> {
    File::options().create(true).read(true).append(true).mode(0o640).open(path)
}

/// The file, and whether it is empty.
fn resume(path: &Path) -> io::Result<(File, bool)> {
    let (file, header) = (append_to(path)?, trace::recorded_header());
    let (metadata, mut beginning) = (file.metadata()?, vec![0; header.len()]);
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    } else if metadata.len() == 0 {
        return Ok((file, true));
    } else if file.read_exact_at(&mut beginning, 0).is_err() || beginning != header {
        return Err(io::Error::other("it does not begin as this version's recordings do; move it away"));
    }
    // A crash may have left part of a row, which would read as another request.
    let (mut end, mut byte) = (metadata.len(), [0]);
    while file.read_exact_at(&mut byte, end - 1).map(|()| byte != *b"\n")? {
        end -= 1;
    }
    file.set_len(end).map(|()| (file, false))
}

struct Appender {
    path: PathBuf,
    file: File,
    is_new: Arc<AtomicBool>,
    is_failing: bool,
}

impl Appender {
    fn run(mut self, messages: Receiver<Message>) {
        for message in messages {
            let outcome = self.take(message);
            if let (false, Err(problem)) =
                (std::mem::replace(&mut self.is_failing, outcome.is_err()), outcome)
            {
                error!(%problem, "the trace cannot be written, and will lack some rows");
            }
        }
    }

    fn take(&mut self, message: Message) -> io::Result<()> {
        let is_gone = !fs::metadata(&self.path).is_ok_and(|found| found.len() > 0);
        match message {
            // It may be asked for twice before the first is written.
            Message::Begin(_) if !is_gone => Ok(()),
            Message::Begin(entries) => {
                self.file = append_to(&self.path)?;
                self.write(&trace::recorded_header(), entries)
            }
            Message::Append(entries) => {
                self.is_new.fetch_or(is_gone, Relaxed);
                // Until the new file begins, rows go to the one that was moved. One that was emptied has no header.
                if self.file.metadata()?.len() > 0 { self.write(&[], entries) } else { Ok(()) }
            }
        }
    }

    /// Writes all or nothing, so that a full disk leaves no part of a row.
    fn write(&self, header: &[u8], mut entries: Entries) -> io::Result<()> {
        let (length, mut out) = (self.file.metadata()?.len(), BufWriter::new(&self.file));
        let written = out
            .write_all(header)
            .and_then(|()| entries.try_for_each(|entry| out.write_all(&trace::recorded_row(&entry))))
            .and_then(|()| out.flush());
        drop(out);
        written.or_else(|problem| self.file.set_len(length).and(Err(problem)))
    }
}
