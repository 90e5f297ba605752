//! The `Rehearse` stream: commands on a copy of the ledger, which is then thrown away.

use std::sync::Arc;
use std::time::Duration;

use crm_ledger::Ledger;
use crm_proto::v1::{BulkRequest, RehearseRequest, RehearseResponse};
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};

use super::Handles;
use super::{Failure, Permits, bulk, unreadable};
use crate::access::Caller;
use crate::clock;
use crate::command::Answer;

/// A client that neither sends nor reads for this long gives its copy up.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
const UNREAD_ANSWERS: usize = 256;

pub(super) fn serve(
    handles: Arc<Handles>,
    caller: Caller,
    mut ledger: Ledger,
    mut requests: Streaming<RehearseRequest>,
    places: Permits,
) -> BoxStream<'static, Result<RehearseResponse, Status>> {
    let (sender, responses) = mpsc::channel(UNREAD_ANSWERS);
    let rehearse = async move {
        let (_held, mut interrupted) = (places, std::pin::pin!(handles.interruption(&caller)));
        loop {
            let idle = |_| Err(Status::deadline_exceeded("the rehearsal was idle for too long"));
            let next = tokio::select! {
                biased;
                why = &mut interrupted => Err(why.into()),
                next = timeout(IDLE_TIMEOUT, requests.message()) => next.unwrap_or_else(idle).map_err(unreadable),
            };
            let Some(request) = next.transpose() else { return };
            let response = request.map(|request| {
                let answer = run(request.request.unwrap_or_default(), &caller, &mut ledger);
                ledger.drain_events();
                RehearseResponse { response: Some(bulk::response(answer)) }
            });
            if response.is_err() | sender.send_timeout(response, IDLE_TIMEOUT).await.is_err() {
                return;
            }
        }
    };
    // Searches take a thread that may block.
    tokio::task::spawn_blocking(|| Handle::current().block_on(rehearse));
    ReceiverStream::new(responses).boxed()
}

fn run(message: BulkRequest, caller: &Caller, ledger: &mut Ledger) -> Result<Answer, Failure> {
    caller.account().spend()?;
    let (mut command, now) = (bulk::check(message)?, clock::now());
    caller.confine(&mut command)?;
    Ok(caller.screen(command.run(ledger, caller.actor(), now))?)
}
