//! The stream with the daemon: books come in, and reports go out.

use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Duration;

use crm_client::Connection;
use crm_proto::v1;
use crm_proto::v1::agent_service_client::AgentServiceClient;
use crm_topology::Name;
use tokio::sync::{mpsc, watch};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status, Streaming};
use tracing::{info, warn};

use crate::books::Books;
use crate::host::Host;
use crate::messages::{self, Reported};
use crate::reconciler::{Input, Outcome};

const RECONNECT_PAUSE: Duration = Duration::from_millis(500);
/// After a refusal, which only the operator can mend.
const REFUSED_PAUSE: Duration = Duration::from_secs(5);
/// How many reports may wait to be sent. One of a link's state has no more than these ahead of it.
const REPORTS_IN_FLIGHT: usize = 4;

/// What joins a session to the agent's threads.
pub(crate) struct Channels {
    pub(crate) inputs: Sender<Input>,
    pub(crate) host: watch::Receiver<Host>,
    pub(crate) outcomes: watch::Receiver<Arc<Outcome>>,
}

/// The changes that come in on one stream.
struct Updates {
    parts: Streaming<v1::AttachResponse>,
    books: Books,
    /// The LSPs that have come since this was last emptied.
    arrived: Vec<u64>,
}

impl Updates {
    async fn open(
        connection: &Connection,
        node: &Name,
        dry_run: bool,
    ) -> Result<(Self, mpsc::Sender<v1::AttachRequest>), Status> {
        let (reports, outgoing) = mpsc::channel(REPORTS_IN_FLIGHT);
        let _ = reports.try_send(v1::AttachRequest { node: node.into(), dry_run, ..Default::default() });
        let parts = AgentServiceClient::new(connection.clone()).attach(ReceiverStream::new(outgoing)).await?;
        Ok((Self { parts: parts.into_inner(), books: Books::default(), arrived: Vec::new() }, reports))
    }

    /// The books after the next whole change. Cancelling it loses nothing.
    async fn next(&mut self) -> Result<Books, Status> {
        loop {
            let part =
                self.parts.message().await?.ok_or(Status::unavailable("the daemon has ended the stream"))?;
            let is_complete = part.complete;
            self.arrived.extend(part.lsps.iter().map(|lsp| lsp.id));
            messages::apply(&mut self.books, part)
                .map_err(|problem| Status::internal(format!("the daemon's message is invalid: {problem}")))?;
            if is_complete {
                return Ok(self.books.clone());
            }
        }
    }
}

/// The books as they are now, without disturbing the node's agent.
pub(crate) async fn fetch(connection: &Connection, node: &Name) -> Result<Books, Status> {
    let (mut updates, _reports) = Updates::open(connection, node, true).await?;
    updates.next().await
}

/// Attaches again and again. It ends only if the daemon refuses an agent that it has never served.
pub(crate) async fn keep_attached(connection: &Connection, node: &Name, mut channels: Channels) -> Status {
    let (mut was_served, mut logged) = (false, None);
    loop {
        let served = || {
            (was_served, logged) = (true, None);
            info!(node = &**node, "attached to the daemon");
        };
        let Err(status) = attach(connection, node, &mut channels, served).await;
        let is_refusal = matches!(
            status.code(),
            Code::Unauthenticated
                | Code::PermissionDenied
                | Code::InvalidArgument
                | Code::Unimplemented
                | Code::Aborted
        );
        if is_refusal && !was_served {
            return status;
        }
        if logged.replace(status.code()) != Some(status.code()) {
            warn!(problem = status.message(), "not attached to the daemon; the kernel keeps what it has");
        }
        tokio::time::sleep(if is_refusal { REFUSED_PAUSE } else { RECONNECT_PAUSE }).await;
    }
}

async fn attach(
    connection: &Connection,
    node: &Name,
    Channels { inputs, host, outcomes }: &mut Channels,
    served: impl FnOnce(),
) -> Result<std::convert::Infallible, Status> {
    let (mut updates, reports) = Updates::open(connection, node, false).await?;
    let (mut books, mut reported) = (updates.next().await?, Reported::default());
    served();
    outcomes.mark_unchanged();
    let _ = inputs.send(Input::Books(books.clone()));
    let mut has_new_outcome = false;
    loop {
        let outcome = outcomes.borrow().clone();
        let mut news = reported.link_news(&books, &host.borrow_and_update(), &outcome);
        if std::mem::take(&mut has_new_outcome) {
            news.extend(reported.other_news(&outcome));
        }
        for request in news {
            // If the stream has ended, its incoming half says why.
            let _ = reports.send(request).await;
        }
        tokio::select! {
            biased;
            Ok(()) = host.changed() => {}
            Ok(()) = outcomes.changed() => has_new_outcome = true,
            next = updates.next() => {
                books = next?;
                updates.arrived.drain(..).for_each(|id| reported.forget(id));
                let _ = inputs.send(Input::Books(books.clone()));
            }
        }
    }
}
