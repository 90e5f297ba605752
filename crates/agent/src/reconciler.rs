//! The thread that keeps the kernel equal to the latest books, whether or not the daemon can be reached.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use tokio::sync::watch;
use tracing::{debug, info, warn};

use crate::Settings;
use crate::books::Books;
use crate::host::Host;
use crate::kernel::{Kernel, Statistics};
use crate::objects::{Installed, Key, QueueId, Stamp};
use crate::plan::Plan;
use crate::steps::{self, Failures, Step};

/// How often counters are read, and steps that have failed are tried again.
const POLL_INTERVAL: Duration = Duration::from_secs(2);
/// How often the whole kernel is read again, to restore what somebody has deleted.
const AUDIT_INTERVAL: Duration = Duration::from_secs(60);
/// A kernel with no more objects than this is read again before each retry, too.
const QUICK_AUDIT_OBJECTS: usize = 1_000;
/// The most new problems that one round puts in the log.
const MAX_LOGGED: usize = 10;

pub(crate) enum Input {
    Books(Books),
    Host(Host),
}

/// How far the kernel is from the books, and what it has counted.
#[derive(Debug, Default)]
pub(crate) struct Outcome {
    pub(crate) links: BTreeMap<String, LinkOutcome>,
    pub(crate) lsps: BTreeMap<u64, LspOutcome>,
    pub(crate) problems: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct LinkOutcome {
    pub(crate) problem: Option<String>,
    pub(crate) queues: Vec<(QueueId, Statistics)>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct LspOutcome {
    pub(crate) revision: u64,
    pub(crate) problem: Option<String>,
    pub(crate) is_on_backup: bool,
    /// None until its policer has been read.
    pub(crate) statistics: Option<Statistics>,
}

pub(crate) struct Reconciler {
    settings: Settings,
    kernel: Kernel,
    host: Host,
    installed: Installed,
    /// Until the daemon has given them, nothing in the kernel is touched.
    books: Option<Books>,
    plan: Plan,
    failures: Failures,
    statistics: BTreeMap<Key, Statistics>,
    /// The present problems, each of which the log has.
    logged: BTreeSet<String>,
}

#[expect(clippy::disallowed_methods, reason = "this thread owns the agent's timers")]
fn now() -> Instant {
    Instant::now()
}

impl Reconciler {
    pub(crate) fn new(settings: Settings, mut kernel: Kernel, host: Host) -> io::Result<Self> {
        Ok(Self {
            installed: kernel.installed(&host)?,
            settings,
            kernel,
            host,
            books: None,
            plan: Plan::default(),
            failures: Failures::new(),
            statistics: BTreeMap::new(),
            logged: BTreeSet::new(),
        })
    }

    /// Runs until either channel is closed.
    pub(crate) fn run(mut self, inputs: &Receiver<Input>, outcomes: &watch::Sender<Arc<Outcome>>) {
        let (mut next_poll, mut next_audit) = (now(), now() + AUDIT_INTERVAL);
        while !outcomes.is_closed() {
            let first = match inputs.recv_timeout(next_poll.saturating_duration_since(now())) {
                Err(RecvTimeoutError::Disconnected) => return,
                received => received.ok(),
            };
            let (is_poll_due, is_audit_due) = (now() >= next_poll, now() >= next_audit);
            let news = first.into_iter().chain(inputs.try_iter()).collect();
            if let Err(error) = self.round(news, is_poll_due, is_audit_due) {
                warn!(%error, "the kernel's state cannot be read");
                next_audit = now();
            } else if is_audit_due {
                next_audit = now() + AUDIT_INTERVAL;
            }
            if is_poll_due {
                next_poll = now() + POLL_INTERVAL;
            }
            if self.books.is_some() {
                let outcome = self.outcome();
                self.log_problems(&outcome);
                outcomes.send_replace(outcome.into());
            }
        }
    }

    fn round(&mut self, news: Vec<Input>, is_poll_due: bool, mut is_audit_due: bool) -> io::Result<()> {
        let indexes = |host: &Host| Vec::from_iter(host.interfaces.iter().map(|interface| interface.index));
        let (has_news, mut has_new_host) = (!news.is_empty(), false);
        for input in news {
            match input {
                Input::Books(books) => self.books = Some(books),
                Input::Host(host) => {
                    // An interface that goes takes its qdiscs and filters with it.
                    is_audit_due |= indexes(&host) != indexes(&self.host);
                    (self.host, has_new_host) = (host, true);
                }
            }
        }
        // No notice comes when the operator mends a sysctl, or takes another program's qdisc away.
        let is_small = self.installed.objects.len() <= QUICK_AUDIT_OBJECTS;
        let is_blocked = is_small && !self.logged.is_empty();
        let is_retry_due = is_poll_due && (is_blocked || !self.failures.is_empty());
        let read = if is_audit_due || is_retry_due && is_small {
            self.audit()
        } else if has_new_host {
            self.forget_lost_routes()
        } else {
            Ok(())
        };
        if has_news || is_audit_due || is_retry_due {
            self.reconcile()?;
        }
        if is_poll_due {
            self.statistics = self.kernel.statistics(&self.installed)?;
        }
        read
    }

    /// Reads the kernel again. It keeps no stamp for some objects, so those that are still there keep the agent's.
    fn audit(&mut self) -> io::Result<()> {
        self.host = self.kernel.host()?;
        let mut fresh = self.kernel.installed(&self.host)?;
        for (key, stamp) in fresh.objects.iter_mut().filter(|(_, stamp)| **stamp == Stamp::default()) {
            *stamp = self.installed.objects.get(key).copied().unwrap_or_default();
        }
        self.installed = fresh;
        Ok(())
    }

    fn forget_lost_routes(&mut self) -> io::Result<()> {
        let present = BTreeSet::from_iter(self.kernel.tables()?);
        self.installed.objects.retain(|key, _| !matches!(key, Key::Route { .. }) || present.contains(key));
        Ok(())
    }

    fn reconcile(&mut self) -> io::Result<()> {
        let Some(books) = self.books.clone() else { return Ok(()) };
        let started = now();
        self.plan = Plan::new(&books, &self.host, &self.installed, &self.settings);
        // The IGP may have taken a label over since the last audit, and the kernel does not ask whose a label is.
        let takes_label = |step: &Step<'_>| matches!(step.key(), Key::LabelRoute { .. });
        if steps::between(&self.installed, &self.plan.objects).iter().any(takes_label) {
            self.audit()?;
            self.plan = Plan::new(&books, &self.host, &self.installed, &self.settings);
        }
        let steps = steps::between(&self.installed, &self.plan.objects);
        self.failures = steps::take(&steps, &mut self.installed, |step| {
            debug!("{}", step.describe(&self.host));
            self.kernel.execute(step, &self.host)
        });
        // A policer's number may go to another LSP, which must not be given its counts.
        self.statistics.retain(|key, _| self.installed.objects.contains_key(key));
        if steps.len() > self.failures.len() {
            let (changes, millis) = (steps.len() - self.failures.len(), (now() - started).as_millis());
            info!(changes, lsps = books.lsps.len(), millis, "kernel updated");
        }
        Ok(())
    }

    fn outcome(&self) -> Outcome {
        let problem_of = |planned: &Option<String>, keys: &[Key]| {
            planned.as_ref().or_else(|| keys.iter().find_map(|key| self.failures.get(key))).cloned()
        };
        let links = self.plan.links.iter().map(|(name, link)| {
            let queue = |key: &Key| match *key {
                Key::Queue { queue, .. } => Some((queue, *self.statistics.get(key)?)),
                _ => None,
            };
            let queues = link.keys.iter().filter_map(queue).collect();
            (name.clone(), LinkOutcome { problem: problem_of(&link.problem, &link.keys), queues })
        });
        let lsps = self.plan.lsps.iter().map(|(&id, lsp)| {
            let outcome = LspOutcome {
                revision: lsp.revision,
                problem: problem_of(&lsp.problem, &lsp.keys),
                is_on_backup: lsp.is_on_backup,
                statistics: lsp
                    .policer
                    .and_then(|number| self.statistics.get(&Key::Policer { number }))
                    .copied(),
            };
            (id, outcome)
        });
        let is_of_node = |key: &Key| match key {
            Key::LabelSpace | Key::Hook { .. } | Key::DscpReset { .. } => true,
            // The kernel lets go of a policer only some time after its last filter, so that deletion often fails once.
            Key::Policer { .. } => false,
            _ => !self.plan.objects.0.contains_key(key),
        };
        let failed = self.failures.iter().filter(|(key, _)| is_of_node(key)).map(|(_, problem)| problem);
        let problems = self.plan.problems.iter().chain(failed.take(MAX_LOGGED)).cloned().collect();
        Outcome { links: links.collect(), lsps: lsps.collect(), problems }
    }

    /// Logs each problem once, when it begins.
    fn log_problems(&mut self, outcome: &Outcome) {
        let of_link =
            |(name, link): (&String, &LinkOutcome)| Some(format!("link {name}: {}", link.problem.as_ref()?));
        let of_lsps =
            outcome.lsps.values().filter_map(|lsp| Some(format!("an LSP: {}", lsp.problem.as_ref()?)));
        let of_links = outcome.links.iter().filter_map(of_link);
        let problems: BTreeSet<String> =
            outcome.problems.iter().cloned().chain(of_links).chain(of_lsps).collect();
        problems.difference(&self.logged).take(MAX_LOGGED).for_each(|problem| warn!("{problem}"));
        self.logged = problems;
    }
}
