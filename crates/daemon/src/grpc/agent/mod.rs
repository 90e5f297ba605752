//! `AgentService`. Each stream has two tasks, so that a long update does not hold up the news of a failed link.
//!
//! - `labels`, `node_books`: one node's part of the books, as messages.
//! - `updates`: sends those, and then each change.
//! - `reports`: takes what the agent says.
//! - `readings`: what agents have said, for clients.

mod labels;
mod node_books;
pub(super) mod readings;
mod reports;
mod updates;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use crm_ledger::Fault;
use crm_proto::v1::agent_service_server::AgentService;
use crm_proto::{read, v1};
use crm_topology::Name;
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status, Streaming};
use tracing::info;

pub(super) use self::reports::forget_absent_agents;
use self::updates::Updates;
use super::{Api, Failure, Handles, Reply, caller};
use crate::failure::unreadable;
use crate::sessions::{Protocol, Session, SessionState};

/// How long a new stream may take to name its node.
const FIRST_REQUEST_TIME: Duration = Duration::from_secs(10);
/// How many parts of an update may wait for a slow agent. Later changes are merged meanwhile.
const PARTS_IN_FLIGHT: usize = 2;

/// The stream of the agent that a node has now. Dropping it detaches the agent.
struct Attachment {
    handles: Arc<Handles>,
    node: Name,
    /// Is cancelled when another agent takes its place.
    token: CancellationToken,
}

impl Attachment {
    fn new(handles: Arc<Handles>, node: Name, address: IpAddr) -> Self {
        let attachment = Self { token: handles.agents.attach(&node), handles, node };
        attachment.update_session(|session| {
            (session.state, session.address) = (SessionState::Synchronizing, Some(address));
        });
        info!(node = &*attachment.node, %address, "agent attached");
        attachment
    }

    fn update_session(&self, change: impl FnOnce(&mut Session)) {
        self.handles.sessions.update(Protocol::Agent, &self.node, change);
    }

    /// Runs until the stream ends, and gives the reason.
    async fn serve(
        self,
        incoming: Streaming<v1::AttachRequest>,
        outgoing: mpsc::Sender<v1::AttachResponse>,
        interruption: impl Future<Output = Failure>,
    ) -> Status {
        let mut updates = Updates::new(&self.handles, &self.node, Some(&self.token), &outgoing);
        let status = tokio::select! {
            status = updates.follow() => status,
            status = reports::take_all(&self.handles, &self.node, &self.token, incoming) => status,
            failure = interruption => failure.into(),
            () = self.token.cancelled() => Status::aborted("another agent has attached for this node"),
        };
        info!(node = &*self.node, reason = status.message(), "agent detached");
        if !self.token.is_cancelled() {
            self.update_session(|session| {
                (session.problem, session.errors) = (status.message().to_owned(), session.errors + 1);
            });
        }
        status
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        if self.handles.agents.detach(&self.node, &self.token) {
            self.update_session(|session| session.state = SessionState::Down);
        }
    }
}

#[tonic::async_trait]
impl AgentService for Api {
    type AttachStream = BoxStream<'static, Result<v1::AttachResponse, Status>>;

    async fn attach(&self, request: Request<Streaming<v1::AttachRequest>>) -> Reply<Self::AttachStream> {
        let (caller, mut incoming, handles) = (caller(&request), request.into_inner(), self.handles.clone());
        let first = tokio::time::timeout(FIRST_REQUEST_TIME, incoming.message()).await;
        let first = first.unwrap_or(Ok(None)).map_err(unreadable)?.unwrap_or_default();
        let node = read::name("node", &first.node).map_err(Failure::from)?;
        caller.may_act_for(&node).map_err(|denied| Failure::from(handles.access.record_denial(denied)))?;
        let known = handles.view.snapshot().network.topology().require_node(&node);
        known.map_err(|unknown| Failure::from(Fault::invalid("node", unknown)))?;

        let ((outgoing, parts), (ended, ending)) = (mpsc::channel(PARTS_IN_FLIGHT), oneshot::channel());
        if first.dry_run {
            // There is one agent for each node, but there may be any number of these.
            let places = self.stream_places(&caller)?;
            tokio::spawn(async move {
                let _places = places;
                if let Err(status) = Updates::new(&handles, &node, None, &outgoing).send_all().await {
                    let _ = ended.send(status);
                }
            });
        } else {
            let interruption = handles.interruption(&caller);
            let attachment = Attachment::new(handles, node, caller.address());
            tokio::spawn(
                async move { ended.send(attachment.serve(incoming, outgoing, interruption).await).ok() },
            );
        }
        let last = stream::once(ending).filter_map(|status| std::future::ready(status.ok().map(Err)));
        Ok(Response::new(ReceiverStream::new(parts).map(Ok).chain(last).boxed()))
    }
}
