//! The bounded queue to the writer.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Sender};

use crm_ledger::{Fault, Repair};
use crm_topology::units::Time;
use parking_lot::RwLock;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::desk::Desk;
use super::inbox::{Inbox, Job, Lane, Message, Sequence, Slice, Step};
use super::planners::Planners;
use super::tasks::{Commands, Effects, Once, Operation, Task};
use super::{Answer, Command, Core};
use crate::access::Caller;
use crate::grpc::Failure;
use crate::standing::Standby;

/// Why the writer gave no answer.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Unserved {
    #[error("the queue is full, with {0} commands; try again shortly")]
    Full(usize),
    #[error("the outcome is unknown, so retry under the same name: {0}")]
    Store(String),
    #[error("{0}")]
    Standby(Standby),
    #[error("the daemon is shutting down")]
    Stopping,
}

struct Work<T: Task> {
    task: T,
    output: Option<T::Output>,
    reply: oneshot::Sender<Result<T::Output, Unserved>>,
    /// Its places in the queue, and in its caller's share of that. They come free when it is answered.
    places: (OwnedSemaphorePermit, Option<OwnedSemaphorePermit>),
}

impl<T: Task> Job for Work<T> {
    fn run(&mut self, desk: &mut Desk, slice: Slice) -> Step<usize> {
        self.task.work(desk, slice).map(|output| {
            self.output = Some(output);
            self.places.0.num_permits().max(1)
        })
    }

    fn answer(self: Box<Self>, commit: Result<(), Unserved>) {
        let Self { output, reply, places, .. } = *self;
        drop(places);
        // A caller that has gone needs no answer.
        let _ = reply.send(commit.and_then(|()| output.ok_or(Unserved::Stopping)));
    }
}

/// Unary calls and streams have places of their own, so that busy streams cannot shut an operator out.
pub(crate) struct Queue {
    sender: Sender<Message>,
    unary: Arc<Semaphore>,
    streams: Arc<Semaphore>,
    limit: usize,
    sequences: AtomicU64,
    /// Set while the writer can store nothing, so that nobody waits for it.
    closed: RwLock<Option<Unserved>>,
}

impl Queue {
    pub(crate) fn new(limit: usize) -> (Self, Inbox) {
        let (sender, receiver) = mpsc::channel();
        let [unary, streams] = [(); 2].map(|()| Semaphore::new(limit).into());
        let inbox = Inbox::new(receiver, Planners::new(sender.clone()));
        (Self { sender, unary, streams, limit, sequences: 0.into(), closed: None.into() }, inbox)
    }

    pub(crate) fn depth(&self) -> usize {
        2 * self.limit - self.unary.available_permits() - self.streams.available_permits()
    }

    /// One that no job has yet.
    pub(crate) fn sequence(&self) -> Sequence {
        Sequence(self.sequences.fetch_add(1, Ordering::Relaxed))
    }

    /// Runs some work of the daemon's own, and gives its result once that is on disk. A full queue is refused at once.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Core, Time) -> T + Send + 'static,
    ) -> Result<T, Unserved> {
        let task = Once(Some(|desk: &mut Desk, now| work(&mut desk.core, now)));
        self.send((Lane::Daemon, self.sequence()), (self.unary_place()?, None), task).await
    }

    /// Waits for room for so many of the daemon's own commands, queues them, and gives their result to wait for.
    pub(crate) async fn enqueue<T: Send + 'static, F: FnOnce(&mut Core, Time) -> T + Send + 'static>(
        &self,
        commands: usize,
        work: F,
    ) -> impl Future<Output = Result<T, Unserved>> + use<T, F> {
        let task = Once(Some(|desk: &mut Desk, now| work(&mut desk.core, now)));
        self.send(
            (Lane::Daemon, self.sequence()),
            (take(&self.streams, commands.min(self.limit)).await, None),
            task,
        )
    }

    /// Runs an operator's work as [`Self::run`] does. If it succeeds, the audit log has it under `description`.
    pub(crate) async fn run_for<T: Send + 'static>(
        &self,
        caller: &Caller,
        description: String,
        work: impl FnOnce(&mut Core, Time) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Failure> {
        let (account, actor) = (caller.account(), caller.clone());
        let task = Once(Some(move |desk: &mut Desk, now| {
            desk.on_behalf(Some(&actor), now, |desk| {
                work(&mut desk.core, now).inspect(|_| desk.note_command(&actor, &description, now))
            })
        }));
        let places = (self.unary_place()?, Some(account.waiting.take()?));
        Ok(self.send((Lane::Calls(account.number), self.sequence()), places, task).await??)
    }

    /// Makes a change to the network, and works off the repair that follows from it between other commands.
    ///
    /// `caller` comes with what the audit log calls the change, and is none if the daemon makes it by itself.
    pub(crate) async fn operate(
        &self,
        caller: Option<(&Caller, String)>,
        change: impl FnOnce(&mut Core, Time) -> Result<Repair, Fault> + Send + 'static,
    ) -> Result<Effects, Failure> {
        let account = caller.as_ref().map(|(caller, _)| caller.account());
        let places = (self.unary_place()?, account.map(|account| account.waiting.take()).transpose()?);
        let lane = account.map_or(Lane::Daemon, |account| Lane::Calls(account.number));
        let task = Operation::new(caller.map(|(caller, description)| (caller.clone(), description)), change);
        self.send((lane, self.sequence()), places, task).await?
    }

    /// Runs one command, within its caller's rights.
    pub(crate) async fn command(&self, caller: &Caller, mut command: Command) -> Result<Answer, Failure> {
        caller.permit(&mut command)?;
        let (account, task) = (caller.account(), Commands::new(caller, vec![Ok(command)]));
        let places = (self.unary_place()?, Some(account.waiting.take()?));
        self.send((Lane::Calls(account.number), self.sequence()), places, task).await?.remove(0)
    }

    /// Waits for room for commands of a stream, which the caller is known to be permitted. Gives their answers to wait for.
    pub(crate) async fn stream(
        &self,
        caller: &Caller,
        stream: Sequence,
        commands: Vec<Result<Command, Failure>>,
    ) -> impl Future<Output = Result<Vec<Result<Answer, Failure>>, Unserved>> + use<> {
        let (account, count) = (caller.account(), commands.len().min(self.limit));
        let share = take(&account.backlog, count).await;
        let places = (take(&self.streams, count).await, Some(share));
        self.send((Lane::Streams(account.number), stream), places, Commands::new(caller, commands))
    }

    /// Turns all work away with this answer; or, with none, takes work again.
    pub(super) fn close(&self, answer: Option<Unserved>) {
        *self.closed.write() = answer;
    }

    pub(crate) fn stop(&self) {
        let _ = self.sender.send(Message::Stop);
    }

    fn unary_place(&self) -> Result<OwnedSemaphorePermit, Unserved> {
        self.unary.clone().try_acquire_owned().map_err(|_| Unserved::Full(self.limit))
    }

    fn send<T: Task>(
        &self,
        (lane, sequence): (Lane, Sequence),
        places: (OwnedSemaphorePermit, Option<OwnedSemaphorePermit>),
        task: T,
    ) -> impl Future<Output = Result<T::Output, Unserved>> + use<T> {
        let (reply, answer) = oneshot::channel();
        let job = Box::new(Work { task, output: None, reply, places });
        match &*self.closed.read() {
            Some(unserved) => job.answer(Err(unserved.clone())),
            None => drop(self.sender.send(Message::Job(lane, sequence, job))),
        }
        async { answer.await.unwrap_or(Err(Unserved::Stopping)) }
    }
}

async fn take(places: &Arc<Semaphore>, count: usize) -> OwnedSemaphorePermit {
    places.clone().acquire_many_owned(count as u32).await.expect("the semaphore is never closed")
}
