//! Starting and stopping. It builds the parts, and gives each the handles that it uses.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::http::uri::Authority;
use axum::middleware;
use crm_store::etcd::Candidate;
use crm_store::{Backup, History, Store};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tracing::{error, info, warn};

use crate::access::{self, Access};
use crate::agents::Agents;
use crate::blocking::blocking;
use crate::counters::Counters;
use crate::leadership::Leadership;
use crate::ledger_copy::LedgerCopier;
use crate::optimizer::Optimizer;
use crate::pcep::Signaller;
use crate::readings::Readings;
use crate::sensors::Sensors;
use crate::server::{gate, listener};
use crate::sessions::Sessions;
use crate::status::Status;
use crate::trace_file::TraceFile;
use crate::view::View;
use crate::writer::{Core, Queue, Subscriber, TopologyEditor};
use crate::{
    Address, Config, StartError, clock, grpc, metrics, notice, page, pcep, probes, sensors, server, writer,
};

/// How long calls that are under way get to finish.
const DRAIN_TIME: Duration = Duration::from_secs(5);

/// The parts that more than one other part uses.
struct Parts {
    config: Arc<Config>,
    access: Arc<Access>,
    agents: Arc<Agents>,
    copier: Arc<LedgerCopier>,
    counters: Arc<Counters>,
    optimizer: Arc<Optimizer>,
    notices: notice::Notices,
    queue: Arc<Queue>,
    readings: Arc<Readings>,
    sessions: Arc<Sessions>,
    signaller: Arc<Signaller>,
    status: Arc<Status>,
    topology_editor: Arc<TopologyEditor>,
    view: Arc<View>,
}

/// A module's `Handles`, with a clone of each of the named parts, and any further fields.
macro_rules! handles {
    ($module:ident from $parts:ident: $($part:ident),+ $(; $field:ident = $value:expr)?) => {
        Arc::new($module::Handles { $($part: $parts.$part.clone(),)+ $($field: $value)? })
    };
}

/// A daemon that is running.
pub struct Daemon {
    parts: Parts,
    grpc: SocketAddr,
    http: SocketAddr,
    pcep: Option<SocketAddr>,
    listeners: JoinSet<()>,
    writer: std::thread::JoinHandle<()>,
}

impl Daemon {
    /// Checks the topology and the store, binds the ports, and serves.
    pub async fn start(mut config: Config) -> Result<Self, StartError> {
        config.policy.colors = config.pcep.map(|_| config.pce.colors.clone());
        config.policy.uses_node_sids = config.pce.uses_node_sids;
        let loaded = config.topology.load()?;
        loaded.warnings.iter().for_each(|warning| warn!("{warning}"));
        [config.listen, config.http].into_iter().try_for_each(|address| check_exposure(address, &config))?;
        let access = Access::new(&config)?;
        // A daemon on etcd begins as a standby, whose ledger is empty.
        let mut store =
            if config.uses_etcd() { Backup::default().scratch() } else { Store::open(&config.data_dir)? };
        let history = Arc::new(History::new(config.history));
        store.keep_history_in(history.clone());
        // Recovery may move reservations for good, which a daemon that cannot listen must not do.
        let ((grpc_listener, grpc), (http_listener, http)) =
            (bind(config.listen, "--listen").await?, bind(config.http, "--http").await?);
        let pcep_listener =
            config.pcep.map(|address| pcep::Listener::bind(address, &config.pce)).transpose()?;
        let sensors = Sensors::bind(&config.sensors).await?;
        let trace_file = config.record.as_deref().map(TraceFile::open).transpose()?.map(Arc::new);
        let mut candidate = config.uses_etcd().then(|| candidate(&config, grpc)).transpose()?;
        candidate.iter_mut().for_each(|candidate| candidate.keep_history_in(history.clone()));

        let (queue, scheduler) = Queue::new(config.queue_limit);
        let (config, queue, sessions) = (Arc::new(config), Arc::new(queue), Arc::new(Sessions::new()));
        let signaller = Arc::new(Signaller::new(config.clone(), queue.clone(), sessions.clone()));
        let subscriber = config.pcep.map(|_| signaller.clone() as Arc<dyn Subscriber>);
        let counters = Arc::new(Counters::new());
        let core = Core::load(
            &mut store,
            loaded.topology.into(),
            (&config, access.tenants()),
            counters.clone(),
            subscriber,
            clock::now(),
        )?;
        let (access, view) =
            (Arc::new(access), Arc::new(View::of(&core.ledger, core.layers.layout.edits.len(), history)));
        let copier = Arc::new(LedgerCopier {
            config: config.clone(),
            access: access.clone(),
            queue: queue.clone(),
            view: view.clone(),
        });
        let parts = Parts {
            optimizer: Optimizer::new(copier.clone()).into(),
            access,
            copier,
            agents: Arc::default(),
            notices: notice::channel(),
            readings: Readings::new(&config.sensors).into(),
            status: Status::new(Leadership::new(!config.uses_etcd(), sessions.clone()), store.identity())
                .into(),
            topology_editor: TopologyEditor::new(config.clone(), queue.clone()).into(),
            view,
            config,
            counters,
            queue,
            sessions,
            signaller,
        };
        let (topology, reservations) = (core.ledger.network().topology(), core.ledger.reservations().len());
        info!(%grpc, %http, nodes = topology.node_count(), links = topology.link_count(), reservations, "serving");
        let handles = handles!(writer from parts: config, access, counters, notices, readings, status, view; trace_file = trace_file);
        let writer = writer::start(handles, (core, store), scheduler, candidate).await?;
        let pcep = pcep_listener.as_ref().map(|listener| listener.address);
        let listeners = serve(&parts, [grpc_listener, http_listener], pcep_listener, sensors);
        Ok(Self { parts, grpc, http, pcep, listeners, writer })
    }

    /// Where gRPC is served.
    pub fn grpc_address(&self) -> SocketAddr {
        self.grpc
    }

    /// Where HTTP is served.
    pub fn http_address(&self) -> SocketAddr {
        self.http
    }

    /// Where PCEP is served, if it is.
    pub fn pcep_address(&self) -> Option<SocketAddr> {
        self.pcep
    }

    /// Whether the listeners speak TLS.
    pub fn has_tls(&self) -> bool {
        self.parts.access.tls().is_some()
    }

    /// Reads the clients, the certificates and the topology again, opens the audit log again, and logs how that went.
    pub async fn reload(&self) {
        let (access, config) = (self.parts.access.clone(), self.parts.config.clone());
        let _ = blocking(move || {
            access.audit.reopen();
            access.reload(&config);
        })
        .await;
        // The same signal rotates logs and certificates, which must not put an old file in force for a whole cluster.
        let Parts { config, status, .. } = &self.parts;
        if !status.leadership.is_leader()
            || config.uses_etcd() && !status.topology_file.is_file_newer(&config.topology)
        {
            return;
        }
        match self.parts.topology_editor.reload(None, false).await {
            Ok((warnings, _)) => warnings.iter().for_each(|warning| warn!("{warning}")),
            Err(problem) => error!(%problem, "the topology was not reloaded"),
        }
    }

    /// Takes no new calls, answers those that are under way, and closes the store.
    pub async fn stop(mut self) {
        info!("shutting down");
        self.parts.status.stopping.cancel();
        let drained = async { while self.listeners.join_next().await.is_some() {} };
        if tokio::time::timeout(DRAIN_TIME, drained).await.is_err() {
            warn!("some clients were still connected, and are cut off");
        }
        self.parts.queue.stop();
        let _ = blocking(|| self.writer.join()).await;
    }
}

/// Starts the tasks of the edges.
fn serve(
    parts: &Parts,
    [grpc, http]: [TcpListener; 2],
    pcep: Option<pcep::Listener>,
    sensors: Sensors,
) -> JoinSet<()> {
    let (mut tasks, stopping) = (JoinSet::new(), || parts.status.stopping.clone());
    let server = handles!(server from parts: config, access, status);
    let api = handles!(
        grpc from parts: config, access, agents, copier, counters, notices, optimizer, queue, readings, sessions, status, topology_editor, view;
        removals = parts.signaller.clone()
    );
    tasks.spawn(grpc::serve(grpc, api, server.clone()));

    let page = handles!(page from parts: config, agents, copier, counters, optimizer, queue, readings, sessions, status, view; page = Default::default());
    let metrics = handles!(metrics from parts: config, access, agents, counters, queue, readings, sessions, status, view);
    let routes = page::routes(page.clone())
        .merge(metrics::routes(metrics.clone()))
        .merge(probes::routes(parts.status.clone(), parts.config.access.is_some()))
        .layer(middleware::from_fn_with_state(server.clone(), gate::routes));
    tasks.spawn(listener::serve(http, routes, server));
    tasks.spawn(page::keep_up(page));
    tasks.spawn(metrics::keep_up(metrics));

    if let Some(pcep) = pcep {
        tasks.spawn(pcep.serve(
            handles!(pcep from parts: config, queue, sessions, signaller, view; stopping = stopping()),
        ));
    }
    tasks.spawn(
        sensors.serve(
            handles!(sensors from parts: config, queue, readings, sessions, view; stopping = stopping()),
        ),
    );
    if parts.config.uses_etcd() {
        tasks.spawn(parts.status.topology_file.clone().run(parts.config.topology.clone(), stopping()));
    }
    tasks.spawn(access::follow_files(parts.access.clone(), parts.config.clone(), stopping()));
    tasks
}

async fn bind(address: Address, flag: &'static str) -> Result<(TcpListener, SocketAddr), StartError> {
    let bound =
        TcpListener::bind(address.0).await.and_then(|listener| Ok((listener.local_addr()?, listener)));
    bound.map(|(local, listener)| (listener, local)).map_err(|problem| StartError::Listen {
        address,
        problem,
        flag,
    })
}

fn check_exposure(address: Address, config: &Config) -> Result<(), StartError> {
    match (&config.access, &config.tls_cert) {
        _ if address.0.ip().to_canonical().is_loopback() => {}
        (None, _) if !config.allow_unauthenticated => {
            return Err(StartError::Open { address, remedy: "name the clients with --access FILE" });
        }
        (None, _) => warn!(%address, "this listener has no authentication, and is open beyond loopback"),
        (Some(_), None) => {
            warn!(%address, "this listener has no TLS, so tokens cross the network in the clear")
        }
        (Some(_), Some(_)) => {}
    }
    Ok(())
}

fn candidate(config: &Config, grpc: SocketAddr) -> Result<Candidate, StartError> {
    let is_address = |text: &str| {
        text.parse().is_ok_and(|authority: Authority| authority.port().is_some() && !text.contains('@'))
    };
    let address = match &config.advertise {
        Some(address) if is_address(address) => address.clone(),
        Some(_) => return Err(StartError::Settings("--advertise must be like crm-1.example.net:50051")),
        None if grpc.ip().is_unspecified() => {
            return Err(StartError::Settings(
                "--listen names no one address, so tell clients which with --advertise",
            ));
        }
        None => grpc.to_string(),
    };
    if config.data_dir.join("crm.db").exists() {
        warn!(directory = %config.data_dir.display(), "the store in this data directory is not used with etcd; `backup` and `restore` move one");
    }
    Ok(Candidate::new(&config.etcd, address)?.with_data_directory(&config.data_dir))
}
