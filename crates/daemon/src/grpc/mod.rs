//! The gRPC listener. Protobuf types stop here.

mod agent;
mod apply;
mod bulk;
mod calendar;
mod commands;
mod daemon;
mod edits;
mod filter;
mod impact;
mod listing;
mod network;
mod rehearse;
mod reoptimize;
mod reservations;
mod routers;
mod together;
mod watch;

use std::sync::Arc;
use std::time::Duration;

use axum::middleware;
use crm_ledger::{Fault, Ledger, Repair};
use crm_proto::v1::agent_service_server::{self, AgentServiceServer};
use crm_proto::v1::daemon_service_server::{self, DaemonServiceServer};
use crm_proto::v1::network_service_server::{self, NetworkServiceServer};
use crm_proto::v1::reservation_service_server::{self, ReservationServiceServer};
use crm_proto::v1::router_service_server::{self, RouterServiceServer};
use crm_topology::units::Time;
use tokio::net::TcpListener;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::service::Routes;
use tonic::{Request, Response, Status};
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use crate::Config;
use crate::access::{Access, Caller};
use crate::agents::Agents;
use crate::blocking::blocking;
use crate::counters::Counters;
use crate::failure::{Failure, MAX_MESSAGE_BYTES, WriterError, unreadable};
use crate::ledger_copy::LedgerCopier;
use crate::notice::Notices;
use crate::optimizer::Optimizer;
use crate::readings::Readings;
use crate::removals::Removals;
use crate::server::{self, gate, listener};
use crate::sessions::Sessions;
use crate::view::View;
use crate::writer::{Core, Effects, Queue, TopologyEditor};

/// Anyone may send a health check, so it must be small.
const MAX_PROBE_BYTES: usize = 1 << 10;
/// Of `Bulk` and `Watch` together.
const MAX_STREAMS: usize = 1_024;
/// A what-if or a rehearsal takes a copy of the ledger, and a core of its own.
const MAX_COPIES: usize = 2;
/// So does a set of demands. Further ones wait.
const MAX_APPLIES: usize = 2;
/// A backup is held in memory until it is sent.
const MAX_BACKUPS: usize = 2;
const UPKEEP_INTERVAL: Duration = Duration::from_millis(250);

/// What the health service knows. The empty name stands for the whole daemon.
const SERVICES: [&str; 6] = [
    "",
    agent_service_server::SERVICE_NAME,
    router_service_server::SERVICE_NAME,
    reservation_service_server::SERVICE_NAME,
    network_service_server::SERVICE_NAME,
    daemon_service_server::SERVICE_NAME,
];

/// What the services use.
pub(crate) struct Handles {
    pub(crate) config: Arc<Config>,
    pub(crate) access: Arc<Access>,
    pub(crate) agents: Arc<Agents>,
    pub(crate) copier: Arc<LedgerCopier>,
    pub(crate) counters: Arc<Counters>,
    pub(crate) notices: Notices,
    pub(crate) optimizer: Arc<Optimizer>,
    pub(crate) queue: Arc<Queue>,
    pub(crate) readings: Arc<Readings>,
    pub(crate) removals: Arc<dyn Removals>,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) status: Arc<crate::status::Status>,
    pub(crate) topology_editor: Arc<TopologyEditor>,
    pub(crate) view: Arc<View>,
}

impl Handles {
    /// Adds a failure to the metrics, if it is of a kind that they count.
    fn count(&self, failure: &Failure) {
        match failure {
            Failure::WriterError(WriterError::Full(_)) => self.counters.queue_rejections.increment(1),
            Failure::Denied(denied) => drop(self.access.record_denial(denied.clone())),
            _ => {}
        }
    }

    /// Ends a caller's stream, with the reason: the daemon stops, its role changes, or the caller's rights do.
    fn interruption(&self, caller: &Caller) -> impl Future<Output = Failure> + use<> {
        self.stream_ended(caller, false)
    }

    /// The same for a stream that only reads, and so may be served by a standby.
    fn read_interruption(&self, caller: &Caller) -> impl Future<Output = Failure> + use<> {
        self.stream_ended(caller, true)
    }

    fn stream_ended(&self, caller: &Caller, is_read_only: bool) -> impl Future<Output = Failure> + use<> {
        let (stopping, ended) =
            (self.status.stopping.clone(), self.status.leadership.stream_ended(is_read_only));
        let revoked = caller.revoked();
        async move {
            tokio::select! {
                () = stopping.cancelled() => WriterError::Stopping.into(),
                reason = ended => Failure::Interrupted(reason),
                () = revoked.cancelled() => Failure::Interrupted("this client's rights have changed"),
            }
        }
    }
}

/// Every service.
#[derive(Clone)]
struct Api {
    handles: Arc<Handles>,
    streams: Pool,
    copies: Pool,
    applies: Pool,
    backups: Pool,
}

/// A place among all of its kind, and one in its caller's share of them.
type Permits = [OwnedSemaphorePermit; 2];

/// Room for so many things of one kind, among all callers.
#[derive(Clone)]
struct Pool {
    free: Arc<Semaphore>,
    size: usize,
    /// For the refusal.
    things: &'static str,
}

impl Pool {
    fn new(size: usize, things: &'static str) -> Self {
        Self { free: Semaphore::new(size).into(), size, things }
    }

    fn take(&self) -> Result<OwnedSemaphorePermit, Failure> {
        self.free.clone().try_acquire_owned().map_err(|_| Failure::Busy(self.size, self.things))
    }

    async fn wait(&self) -> OwnedSemaphorePermit {
        self.free.clone().acquire_owned().await.expect("the semaphore is never closed")
    }
}

type Reply<T> = Result<Response<T>, Status>;

fn reply<T>(result: Result<T, impl Into<Failure>>) -> Reply<T> {
    result.map(Response::new).map_err(|failure| failure.into().into())
}

impl Api {
    fn copy_places(&self, caller: &Caller) -> Result<Permits, Failure> {
        let share =
            caller.account().copies.take().map_err(|denied| self.handles.access.record_denial(denied))?;
        Ok([self.copies.take()?, share])
    }

    async fn copy(&self, caller: &Caller) -> Result<(Ledger, Permits), Failure> {
        let copy = self.handles.copier.copy(self.copy_places(caller)?).await;
        copy.inspect_err(|failure| self.handles.count(failure))
    }

    /// Makes an operator's change, and waits for the repair that follows. The description is for the audit log.
    async fn operate(
        &self,
        caller: &Caller,
        description: String,
        change: impl FnOnce(&mut Core, Time) -> Result<Repair, Fault> + Send + 'static,
    ) -> Result<Effects, Failure> {
        let effects = self.handles.queue.operate(Some((caller, description)), change).await;
        effects.inspect_err(|failure| self.handles.count(failure))
    }
}

pub(crate) async fn serve(listener: TcpListener, handles: Arc<Handles>, server: Arc<server::Handles>) {
    let api = Api {
        handles: handles.clone(),
        streams: Pool::new(MAX_STREAMS, "open streams"),
        copies: Pool::new(MAX_COPIES, "what-ifs or rehearsals"),
        applies: Pool::new(MAX_APPLIES, "sets of demands under way"),
        backups: Pool::new(MAX_BACKUPS, "backups under way"),
    };
    let (reporter, probes) = tonic_health::server::health_reporter();
    let reflection = || {
        let builder = tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(crm_proto::DESCRIPTORS);
        builder.register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let first = health(&handles);
    for service in SERVICES {
        reporter.set_service_status(service, first).await;
    }
    let routes = Routes::new(probes.max_decoding_message_size(MAX_PROBE_BYTES))
        .add_service(ReservationServiceServer::new(api.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES))
        .add_service(NetworkServiceServer::new(api.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES))
        .add_service(RouterServiceServer::new(api.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES))
        .add_service(AgentServiceServer::new(api.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES))
        .add_service(DaemonServiceServer::new(api).max_decoding_message_size(MAX_MESSAGE_BYTES))
        .add_service(reflection().build_v1().expect("the descriptors are valid"))
        .add_service(reflection().build_v1alpha().expect("the descriptors are valid"))
        .into_axum_router()
        .layer(middleware::from_fn_with_state(server.clone(), gate::calls))
        .with_state(());
    tokio::join!(
        keep_up(&handles, reporter, first),
        agent::forget_absent_agents(&handles),
        listener::serve(listener, routes, server)
    );
}

/// Whoever the gate found to have made a call.
fn caller<T>(request: &Request<T>) -> Caller {
    request.extensions().get().cloned().expect("the gate names the caller of each call")
}

fn health(handles: &Handles) -> ServingStatus {
    if handles.status.why_not_ready().is_none() { ServingStatus::Serving } else { ServingStatus::NotServing }
}

/// Keeps the health service current, until shutdown.
async fn keep_up(handles: &Handles, reporter: HealthReporter, mut reported: ServingStatus) {
    loop {
        let is_stopping = handles.status.stopping.is_cancelled();
        let status = health(handles);
        if std::mem::replace(&mut reported, status) != status {
            for service in SERVICES {
                reporter.set_service_status(service, status).await;
            }
        }
        if is_stopping {
            return;
        }
        let _ = tokio::time::timeout(UPKEEP_INTERVAL, handles.status.stopping.cancelled()).await;
    }
}
