//! The `Bulk` and `Watch` streams, which continue on the new leader after a failover.

use std::collections::{HashSet, VecDeque};
use std::pin::{Pin, pin};

use crm_proto::v1::bulk_request::Command;
use crm_proto::v1::bulk_response::Answer;
use crm_proto::v1::reservation_service_client::ReservationServiceClient;
use crm_proto::v1::{self, BulkError, BulkRequest, WatchRequest, WatchResponse, watch_response};
use futures_util::stream::Peekable;
use futures_util::{Stream, StreamExt};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Code, Status, Streaming};

use crate::Connection;
use crate::connection::{Attempts, Leader};

/// The answer to one command of a stream.
#[derive(Debug)]
#[non_exhaustive]
pub struct Reply {
    /// An error if no leader answered.
    pub answer: Answer,
    /// Whether a leader that was lost may have run the command before.
    pub was_resent: bool,
}

impl From<Result<Answer, Status>> for Reply {
    fn from(answer: Result<Answer, Status>) -> Self {
        let error = |status: Status| BulkError {
            code: status.code().into(),
            message: status.message().to_owned(),
            field: String::new(),
        };
        Self { answer: answer.unwrap_or_else(|status| Answer::Error(error(status))), was_resent: false }
    }
}

/// The commands that were sent and not yet answered, in order.
struct Unanswered<T> {
    /// Each with its tag, and with a copy if it may have to be sent again.
    commands: VecDeque<(T, Option<Command>)>,
    /// How many of the first have been sent twice.
    resent: usize,
    /// The names with an unanswered `Release`. A command for such a name waits, since resending the `Release` after a
    /// failover would end a new reservation.
    releasing: HashSet<String>,
}

impl<T> Unanswered<T> {
    fn must_wait(&self, command: &Command) -> bool {
        matches!(command, Command::Reserve(v1::ReserveRequest { name, .. }) | Command::Release(v1::ReleaseRequest { name, .. }) if self.releasing.contains(name))
    }

    fn push(&mut self, tag: T, copy: Option<Command>) {
        if let Some(Command::Release(release)) = &copy {
            self.releasing.insert(release.name.clone());
        }
        self.commands.push_back((tag, copy));
    }

    fn pop(&mut self, answer: Answer) -> Option<(T, Reply)> {
        let ((tag, copy), was_resent) = (self.commands.pop_front()?, self.resent > 0);
        self.resent = self.resent.saturating_sub(1);
        if let Some(Command::Release(release)) = copy {
            self.releasing.remove(&release.name);
        }
        Some((tag, Reply { answer, was_resent }))
    }
}

impl Connection {
    /// Runs commands in order, with up to `window` unanswered, and gives each tag back with its answer.
    ///
    /// What a leader leaves unanswered goes to the next, so each `Reserve` must have a name. If no leader comes, those
    /// commands get the error that this returns, and the rest are not sent.
    pub async fn bulk<T>(
        &self,
        commands: impl Stream<Item = (T, Command)>,
        window: usize,
        mut answered: impl FnMut(T, Reply),
    ) -> Result<(), Status> {
        let mut unanswered = Unanswered { commands: VecDeque::new(), resent: 0, releasing: HashSet::new() };
        let (mut commands, mut attempts) = (pin!(commands.peekable()), self.attempts());
        let failure = loop {
            let leader = match attempts.leader().await {
                Ok(leader) => leader,
                Err(failure) => break failure,
            };
            let answered = |(tag, reply)| {
                attempts.succeeded();
                answered(tag, reply);
            };
            let Err(status) = leader
                .unless_replaced(run_bulk_stream(
                    &leader,
                    commands.as_mut(),
                    window,
                    &mut unanswered,
                    answered,
                ))
                .await
            else {
                return Ok(());
            };
            if let Err(failure) = attempts.failed(&leader, status).await {
                break failure;
            }
        };
        unanswered.commands.into_iter().for_each(|(tag, _)| answered(tag, Err(failure.clone()).into()));
        Err(failure)
    }

    /// Starts a `Watch` stream, which has every change made after this returns.
    pub async fn watch(&self, request: WatchRequest) -> Result<Watch, Status> {
        let mut attempts = self.read_attempts();
        let (leader, notices) = subscribe(&mut attempts, &request).await?;
        Ok(Watch { attempts, request, leader, notices })
    }
}

/// One `Bulk` stream to one leader.
async fn run_bulk_stream<T>(
    leader: &Leader,
    mut commands: Pin<&mut Peekable<impl Stream<Item = (T, Command)>>>,
    window: usize,
    unanswered: &mut Unanswered<T>,
    mut answered: impl FnMut((T, Reply)),
) -> Result<(), Status> {
    // `window` bounds this channel.
    let (sender, requests) = mpsc::unbounded_channel();
    unanswered.commands.iter().for_each(|(_, copy)| drop(sender.send(BulkRequest { command: copy.clone() })));
    unanswered.resent = unanswered.commands.len();
    let mut client = ReservationServiceClient::new(leader.server.clone());
    let mut responses = client.bulk(UnboundedReceiverStream::new(requests)).await?.into_inner();
    let (mut sender, mut is_held_back) = (Some(sender), false);
    loop {
        let has_room = sender.is_some() && !is_held_back && unanswered.commands.len() < window;
        tokio::select! {
            biased;
            response = responses.message() => match response?.map(|response| response.answer) {
                None if sender.is_none() && unanswered.commands.is_empty() => return Ok(()),
                None => return Err(Status::unavailable("the stream ended early")),
                Some(Some(Answer::Error(error))) if leader.can_fail_over && error.code == Code::Unavailable as i32 => {
                    return Err(Status::unavailable(error.message));
                }
                Some(answer) => {
                    let pair = answer.and_then(|answer| unanswered.pop(answer));
                    answered(pair.ok_or_else(|| Status::data_loss("the daemon gave a stray answer"))?);
                    is_held_back = false;
                }
            },
            next = commands.as_mut().peek(), if has_room => match next {
                None => sender = None,
                Some((_, command)) if unanswered.must_wait(command) => is_held_back = true,
                Some(_) => {
                    let (tag, command) = commands.next().await.expect("it was there to be seen");
                    unanswered.push(tag, leader.can_fail_over.then(|| command.clone()));
                    let _ = sender.as_ref().expect("there is room").send(BulkRequest { command: Some(command) });
                }
            },
        }
    }
}

/// A `Watch` stream. After a failover it goes on with the new leader, and says that notices may have been missed.
pub struct Watch {
    attempts: Attempts,
    request: WatchRequest,
    leader: Leader,
    notices: Streaming<WatchResponse>,
}

impl Watch {
    /// The next notice. One that marks a failover has no time.
    pub async fn next(&mut self) -> Result<WatchResponse, Status> {
        let next =
            async { self.notices.message().await?.ok_or_else(|| Status::unavailable("the stream ended")) };
        match self.leader.unless_replaced(next).await {
            Ok(response) => return Ok(response),
            Err(status) => self.attempts.failed(&self.leader, status).await?,
        }
        (self.leader, self.notices) = subscribe(&mut self.attempts, &self.request).await?;
        Ok(WatchResponse {
            time: None,
            notice: Some(watch_response::Notice::Missed(v1::Missed { count: 0 })),
        })
    }
}

async fn subscribe(
    attempts: &mut Attempts,
    request: &WatchRequest,
) -> Result<(Leader, Streaming<WatchResponse>), Status> {
    loop {
        let leader = attempts.leader().await?;
        let mut client = ReservationServiceClient::new(leader.server.clone());
        match leader.unless_replaced(client.watch(request.clone())).await {
            Ok(response) => {
                attempts.succeeded();
                return Ok((leader, response.into_inner()));
            }
            Err(status) => attempts.failed(&leader, status).await?,
        }
    }
}
