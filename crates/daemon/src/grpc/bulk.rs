//! The `Bulk` stream. Commands go to the writer in chunks, several at a time, and their answers come back in order.
//!
//! A client that sends faster than the writer works, or does not read, is slowed by flow control.

use std::pin::pin;
use std::sync::Arc;

use crm_ledger::Fault;
use crm_proto::v1::{BulkRequest, BulkResponse, bulk_response};
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};

use super::Handles;
use super::{Failure, Permits, commands, unreadable};
use crate::access::Caller;
use crate::command::{Answer, Command};
use crate::failure::WriterError;
use crate::writer::SequenceId;

const CHUNK_COMMANDS: usize = 256;
const CHUNKS_IN_FLIGHT: usize = 16;

type Responses = BoxStream<'static, Result<BulkResponse, Status>>;

pub(super) fn serve(
    handles: Arc<Handles>,
    caller: Caller,
    requests: Streaming<BulkRequest>,
    places: Permits,
) -> Responses {
    let (pending, in_order) = mpsc::channel(CHUNKS_IN_FLIGHT);
    tokio::spawn(async move {
        if let Err(status) = feed(&handles, &caller, requests, &pending).await {
            let _ = pending.send(async { stream::iter([Err(status)]).boxed() }.boxed()).await;
        }
    });
    // The places are held for as long as there are answers that the client has not read.
    let answers = move |chunk| {
        let _held = &places;
        chunk
    };
    ReceiverStream::new(in_order).then(answers).flatten().boxed()
}

/// Queues commands until the stream ends, cannot be read, or is interrupted.
async fn feed(
    handles: &Arc<Handles>,
    caller: &Caller,
    requests: Streaming<BulkRequest>,
    pending: &mpsc::Sender<BoxFuture<'static, Responses>>,
) -> Result<(), Status> {
    let permitted = |message| {
        caller.account().spend()?;
        let mut command = check(message)?;
        caller.permit(&mut command)?;
        Ok(command)
    };
    // A message is checked as soon as it is read, so that a chunk never holds large ones.
    let chunks = requests
        .map(|message| message.map(permitted))
        .ready_chunks(CHUNK_COMMANDS.min(handles.config.queue_limit));
    let (mut chunks, mut interrupted) = (pin!(chunks), pin!(handles.interruption(caller)));
    let sequence = SequenceId::next();
    loop {
        let chunk = tokio::select! {
            biased;
            why = &mut interrupted => return Err(why.into()),
            chunk = chunks.next() => chunk,
        };
        let Some(chunk) = chunk else { return Ok(()) };
        let mut commands: Vec<Result<Command, Failure>> = Vec::with_capacity(chunk.len());
        let read = chunk.into_iter().try_for_each(|item| item.map(|command| commands.push(command)));
        let (Ok(slot), count, counter) = (pending.reserve().await, commands.len(), handles.clone()) else {
            return Ok(());
        };
        slot.send(
            handles
                .queue
                .stream(caller, sequence, commands)
                .await
                .map(move |answers| respond(count, answers, &counter))
                .boxed(),
        );
        read.map_err(unreadable)?;
    }
}

pub(super) fn check(message: BulkRequest) -> Result<Command, Fault> {
    commands::command(message.command.ok_or_else(|| Fault::invalid("command", "is missing"))?)
}

pub(super) fn response(answer: Result<Answer, Failure>) -> BulkResponse {
    let answer = answer.and_then(|answer| Ok(commands::answer(answer)?));
    BulkResponse {
        answer: Some(answer.unwrap_or_else(|failure| bulk_response::Answer::Error(failure.into()))),
    }
}

fn respond(
    count: usize,
    answers: Result<Vec<Result<Answer, Failure>>, WriterError>,
    handles: &Handles,
) -> Responses {
    match answers {
        Ok(answers) => {
            answers
                .iter()
                .filter_map(|answer| answer.as_ref().err())
                .for_each(|failure| handles.count(failure));
            stream::iter(answers).map(|answer| Ok(response(answer))).boxed()
        }
        Err(error) => stream::repeat(error).take(count).map(|error| Ok(response(Err(error.into())))).boxed(),
    }
}
