//! The writer's thread from start to stop: it runs commands until a write fails, and then loads the ledger again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crm_store::etcd::{Candidate, Poll};
use crm_store::{Store, StoreError, StoredTopology};
use crm_topology::Topology;
use tokio::runtime::Handle;
use tracing::{error, info, warn};

use super::Core;
use super::Handles;
use super::batches::Writer;
use super::replica::Replica;
use super::scheduler::Scheduler;
use super::subscriber::Subscriber;
use crate::failure::WriterError;
use crate::leadership::Standby;
use crate::notice::Notice;
use crate::{StartError, clock};

/// The wait before a data directory that has failed is tried again.
const DISK_PAUSE: Duration = Duration::from_secs(1);
/// How often a standby reads the journal and looks for the leader.
const POLL_PAUSE: Duration = Duration::from_millis(50);
/// The wait after etcd could not be reached.
const ETCD_PAUSE: Duration = Duration::from_millis(250);
/// The wait after a fault of this daemon's own, so that another daemon can win the election.
const FAULT_PAUSE: Duration = Duration::from_secs(3);
/// A lasting problem whose wording changes, as with each member of etcd that is tried, is logged at most this often.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

/// Starts the writer's thread. On etcd, the daemon begins as a standby, with an empty core and a store that is not used.
pub(crate) async fn start(
    handles: Arc<Handles>,
    (core, store): (Core, Store),
    scheduler: Scheduler,
    candidate: Option<Candidate>,
) -> Result<std::thread::JoinHandle<()>, StartError> {
    let write: Box<dyn FnOnce() + Send> = match candidate {
        Some(candidate) => {
            let joined =
                tokio::task::spawn_blocking(|| ClusterDaemon::join(candidate, handles, core, scheduler));
            let daemon = joined.await.expect("joining does not panic")?;
            Box::new(|| daemon.run())
        }
        None => {
            let writer = Writer::new(core, handles.clone(), &scheduler);
            handles.status.leadership.update_sessions();
            Box::new(|| run_standalone(writer, store, scheduler))
        }
    };
    Ok(std::thread::Builder::new().name("writer".into()).spawn(write).expect("a thread can be started"))
}

/// Loads the ledger and the topology from the store, and publishes them in the read view.
fn load(
    store: &mut Store,
    file: Arc<Topology>,
    subscriber: Option<Arc<dyn Subscriber>>,
    handles: &Handles,
) -> Result<Core, StartError> {
    let core = Core::load(
        store,
        file,
        (&handles.config, handles.access.tenants()),
        handles.counters.clone(),
        subscriber,
        clock::now(),
    )?;
    handles.view.reset(&core.ledger, core.layers.layout.edits.len());
    store.identity().clone_into(&mut handles.status.store_identity.lock());
    *handles.status.store_error.lock() = None;
    Ok(core)
}

/// For a daemon that has a data directory to itself.
fn run_standalone(mut writer: Writer, mut store: Store, mut scheduler: Scheduler) {
    let handles = writer.runner.handles.clone();
    while let Err(problem) = writer.serve(&mut store, &mut scheduler) {
        error!(%problem, "a batch could not be stored; commands fail until the store works again");
        let mut core = loop {
            scheduler.refuse(&WriterError::Store(problem.to_string()), DISK_PAUSE);
            if scheduler.is_finished() {
                return;
            }
            match load(
                &mut store,
                writer.runner.core.layers.file.clone(),
                writer.runner.core.subscriber.clone(),
                &handles,
            ) {
                Ok(core) => break core,
                Err(problem) => *handles.status.store_error.lock() = Some(problem.to_string()),
            }
        };
        info!("the store works again");
        core.notices.push(Notice::Reloaded);
        drop(writer);
        writer = Writer::new(core, handles.clone(), &scheduler);
    }
}

/// One of several daemons that share a journal in etcd.
struct ClusterDaemon {
    candidate: Candidate,
    handles: Arc<Handles>,
    replica: Replica,
    subscriber: Option<Arc<dyn Subscriber>>,
    scheduler: Scheduler,
    runtime: Handle,
    /// Set while it leads.
    leading: Option<(Writer, Store)>,
    /// The problem that was last logged, and when.
    logged: (Option<String>, Instant),
}

impl ClusterDaemon {
    /// Tries once to follow or to lead. It fails only for a fault that waiting would not mend.
    fn join(
        candidate: Candidate,
        handles: Arc<Handles>,
        empty: Core,
        scheduler: Scheduler,
    ) -> Result<Self, StartError> {
        let (replica, subscriber) = (Replica::new(handles.clone(), empty.layers.file), empty.subscriber);
        let (runtime, logged) = (Handle::current(), (None, clock::stopwatch()));
        let mut daemon =
            Self { candidate, handles, replica, subscriber, scheduler, runtime, leading: None, logged };
        match daemon.poll() {
            // The store may be whole at an endpoint that does not answer yet, or be restored while this daemon waits.
            Err(StartError::Store(StoreError::CommitsLost { .. })) => Ok(daemon),
            Err(problem) if !is_transient(&problem) => Err(problem),
            _ => Ok(daemon),
        }
    }

    fn run(mut self) {
        let mut pause = Duration::ZERO;
        loop {
            if let Some((mut writer, mut store)) = self.leading.take() {
                let ending = writer.serve(&mut store, &mut self.scheduler);
                // The routers' sessions are closed before the lease is released, so that no router has two PCEs.
                self.stand_by(Standby {
                    leader: None,
                    problem: ending.err().map(|problem| problem.to_string()),
                });
                self.subscriber.iter().for_each(|subscriber| subscriber.unloaded());
                drop((store, writer));
                // A leader whose writes fail, as on a full etcd, must not be elected again and again at full speed.
                pause = ETCD_PAUSE;
            }
            self.scheduler.refuse(
                &WriterError::Standby(self.handles.status.leadership.term().err().unwrap_or_default()),
                pause,
            );
            if self.scheduler.is_finished() || self.handles.status.stopping.is_cancelled() {
                return;
            }
            pause = match self.poll() {
                Ok(()) => POLL_PAUSE,
                Err(problem) if is_transient(&problem) => ETCD_PAUSE,
                Err(_) => FAULT_PAUSE,
            };
        }
    }

    fn poll(&mut self) -> Result<(), StartError> {
        let outcome = self.follow_or_lead();
        if let Err(problem) = &outcome {
            if !is_transient(problem) && self.logged.0 != Some(problem.to_string()) {
                self.logged.0 = None;
            }
            self.stand_by(Standby { leader: None, problem: Some(problem.to_string()) });
        }
        // The journal may have been read though the election failed, as on a full etcd.
        self.replica.follow(&mut self.candidate);
        outcome
    }

    fn follow_or_lead(&mut self) -> Result<(), StartError> {
        let (mut store, term) = match self.candidate.poll()? {
            Poll::Following(leader) => {
                self.stand_by(Standby { leader, problem: None });
                return Ok(());
            }
            Poll::Elected(store, term) => (store, term),
        };
        let (started, handles) = (clock::stopwatch(), self.handles.clone());
        let file = self.replica.cluster_file(&self.candidate).unwrap_or_else(|| self.first_cluster_file());
        store.keep_history_in(handles.view.history.clone());
        store.set_topology_file(Some(&file));
        let mut core = load(&mut store, file.topology()?, self.subscriber.clone(), &handles)?;
        info!(term = term.number(), reservations = core.ledger.reservations().len(), took = ?started.elapsed(), "leading");
        core.cluster_file = Some(file);
        self.leading = Some((Writer::new(core, handles.clone(), &self.scheduler), store));
        let over = term.over();
        handles.status.leadership.lead(term);
        // A task of its own closes the routers' sessions as soon as the lease may have expired, since the writer may be
        // busy.
        self.runtime.spawn(async move {
            over.cancelled().await;
            handles.status.leadership.update_sessions();
        });
        Ok(())
    }

    /// This daemon's topology file, for a store that has none yet. It is read again, since it may have changed.
    fn first_cluster_file(&mut self) -> StoredTopology {
        match self.handles.config.topology.load() {
            Ok(loaded) => self.replica.own_file = loaded.topology.into(),
            Err(problem) => {
                warn!(%problem, "the topology file cannot be read, so it is taken as it last was")
            }
        }
        info!("the store has no topology yet, so this daemon's file becomes the cluster's");
        StoredTopology::of(&self.replica.own_file)
    }

    fn stand_by(&mut self, standby: Standby) {
        let handles = &self.handles;
        self.scheduler.set_rejection(Some(WriterError::Standby(standby.clone())));
        handles.status.store_error.lock().clone_from(&standby.problem);
        let has_changed = handles.status.leadership.stand_by(standby.clone());
        let (logged, logged_at) = &self.logged;
        let is_due = *logged != standby.problem && (logged.is_none() || logged_at.elapsed() > LOG_INTERVAL);
        if has_changed || is_due {
            match &standby {
                Standby { leader: Some(leader), .. } => info!(leader, "standing by"),
                Standby { problem: Some(problem), .. } => error!(problem, "neither leading nor following"),
                Standby { .. } => {}
            }
            self.logged = (standby.problem, clock::stopwatch());
        }
    }
}

fn is_transient(problem: &StartError) -> bool {
    matches!(problem, StartError::Store(StoreError::Unavailable(..) | StoreError::Deposed(..)))
}
