//! The audit log: a line of JSON for each change, with who made it.
//!
//! The lines of a batch are written together, after its commit and before its answers.

use std::fs::File;
use std::io::{self, Write};
use std::net::IpAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crm_ledger::{Element, Event};
use crm_topology::units::Time;
use parking_lot::Mutex;
use serde::Serialize;
use tracing::error;

use super::Caller;
use crate::notice::Notice;
use crate::{Config, StartError, clock};

/// Stands for standard error.
const DASH: &str = "-";

pub(crate) struct AuditLog {
    /// None if there is no log.
    path: Option<PathBuf>,
    out: Mutex<Box<dyn Write + Send>>,
    failures: AtomicU64,
    is_failing: AtomicBool,
}

impl AuditLog {
    /// A daemon that knows its clients logs to standard error, unless it is given a file.
    pub(super) fn open(config: &Config) -> Result<Self, StartError> {
        let path = config.audit_log.clone().or_else(|| config.access.as_ref().map(|_| DASH.into()));
        let opened = path.as_deref().map(|path| {
            append(path)
                .map_err(|problem| super::fault(path, format_args!("cannot write the audit log: {problem}")))
        });
        let out = opened.transpose()?.unwrap_or_else(|| Box::new(io::sink())).into();
        Ok(Self { path, out, failures: 0.into(), is_failing: false.into() })
    }

    /// Lets the file be rotated.
    pub(crate) fn reopen(&self) {
        match self.path.as_deref().map(append) {
            Some(Ok(out)) => *self.out.lock() = out,
            Some(Err(problem)) => error!(%problem, "the audit log was not opened again"),
            None => {}
        }
    }

    pub(crate) fn audit_batch(&self) -> Option<AuditBatch> {
        self.path.as_ref().map(|_| AuditBatch::default())
    }

    /// Logs something that is done beside the writer.
    pub(crate) fn command(&self, caller: &Caller, command: &str) {
        if let Some(mut audit_batch) = self.audit_batch() {
            audit_batch.command(caller, command, clock::now());
            self.write(&mut audit_batch);
        }
    }

    /// Writes the lines, and empties `audit_batch` for the next. If that fails, the daemon goes on.
    pub(crate) fn write(&self, audit_batch: &mut AuditBatch) {
        if !audit_batch.lines.is_empty() {
            let mut out = self.out.lock();
            // A write that failed may have left half a line.
            let mended = if self.is_failing.load(Relaxed) { out.write_all(b"\n") } else { Ok(()) };
            let outcome = mended.and_then(|()| out.write_all(&audit_batch.lines));
            self.failures.fetch_add(outcome.is_err().into(), Relaxed);
            if let (false, Err(problem)) = (self.is_failing.swap(outcome.is_err(), Relaxed), outcome) {
                error!(%problem, "the audit log cannot be written, and changes go on without it");
            }
        }
        *audit_batch = AuditBatch::default();
    }

    pub(crate) fn failures(&self) -> u64 {
        self.failures.load(Relaxed)
    }
}

fn append(path: &Path) -> io::Result<Box<dyn Write + Send>> {
    if path == Path::new(DASH) {
        return Ok(Box::new(io::stderr()));
    }
    Ok(Box::new(File::options().create(true).append(true).mode(0o640).open(path)?))
}

#[derive(Clone, Copy, Default, Serialize)]
struct Line<'a> {
    time: &'a str,
    /// Null with no authentication, and for what the daemon does by itself.
    client: Option<&'a str>,
    /// Null for what the daemon does by itself.
    address: Option<IpAddr>,
    change: &'a str,
    #[serde(flatten)]
    subject: Option<Subject<'a>>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(untagged)]
enum Subject<'a> {
    Reservation { owner: Option<&'a str>, name: &'a str, bandwidth_bps: u64, cause: Option<&'a str> },
    State { kind: &'a str, name: &'a str, state: &'a str },
    Command { command: &'a str },
    Lines { lines: usize },
}

/// The lines of one batch.
#[derive(Default)]
pub(crate) struct AuditBatch {
    lines: Vec<u8>,
    count: usize,
    /// How many of the batch's events and notices have their lines.
    seen: (usize, usize),
}

impl AuditBatch {
    /// Puts down all that has happened since the last note to this caller, or to the daemon.
    pub(crate) fn note(&mut self, events: &[Event], notices: &[Notice], caller: Option<&Caller>, now: Time) {
        let seen = std::mem::replace(&mut self.seen, (events.len(), notices.len()));
        if seen == self.seen {
            return;
        }
        let time = instant(now);
        let line = Line::by(caller, &time);
        for notice in &notices[seen.1..] {
            match notice {
                Notice::State(element, state) => {
                    let kind = if matches!(element, Element::Node(_)) { "node" } else { "link" };
                    self.push(
                        line,
                        "state",
                        Some(Subject::State { kind, name: element.name(), state: state.name() }),
                    );
                }
                Notice::Topology => self.push(line, "topology", None),
                Notice::Reservation(..) | Notice::Reloaded => {}
            }
        }
        for Event { change, cause, reservation, .. } in &events[seen.0..] {
            let (key, cause) = (reservation.key(), cause.map(|cause| cause.name()));
            let (owner, bandwidth_bps) = (key.owner.as_deref(), reservation.bandwidth().bps());
            self.push(
                line,
                change.name(),
                Some(Subject::Reservation { owner, name: &key.name, bandwidth_bps, cause }),
            );
        }
    }

    /// Says what an operator asked for. Its effects have lines of their own.
    pub(crate) fn command(&mut self, caller: &Caller, command: &str, now: Time) {
        self.push(Line::by(Some(caller), &instant(now)), "command", Some(Subject::Command { command }));
    }

    /// Says that the batch may or may not have been stored.
    pub(crate) fn mark_in_doubt(&mut self, now: Time) {
        if self.count > 0 {
            self.push(Line::by(None, &instant(now)), "in_doubt", Some(Subject::Lines { lines: self.count }));
        }
    }

    fn push(&mut self, line: Line<'_>, change: &str, subject: Option<Subject<'_>>) {
        serde_json::to_writer(&mut self.lines, &Line { change, subject, ..line }).expect("a vector grows");
        self.lines.push(b'\n');
        self.count += 1;
    }
}

impl<'a> Line<'a> {
    fn by(caller: Option<&'a Caller>, time: &'a str) -> Self {
        let (client, address) =
            (caller.and_then(Caller::name).map(|name| &**name), caller.map(|caller| caller.address));
        Self { time, client, address, ..Self::default() }
    }
}

fn instant(time: Time) -> String {
    format!("{:.6}", jiff::Timestamp::from_nanosecond(time.nanos().into()).unwrap_or_default())
}
