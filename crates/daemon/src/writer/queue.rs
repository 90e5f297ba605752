//! The bounded queue to the writer.

use std::sync::Arc;
use std::sync::mpsc::{self, Sender};

use crm_ledger::{Fault, Repair};
use crm_topology::units::Time;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::Core;
use super::job::{Job, Lane, Message, SequenceId, Slice, Step};
use super::planners::Planners;
use super::runner::Runner;
use super::scheduler::{Rejection, Scheduler};
use super::tasks::{Commands, Effects, Once, Operation, Task};
use crate::access::Caller;
use crate::command::{Answer, Command};
use crate::failure::{Failure, WriterError};

struct Work<T: Task> {
    task: T,
    output: Option<T::Output>,
    reply: oneshot::Sender<Result<T::Output, WriterError>>,
    /// Its permits for the queue's limit and for its caller's. They are released when it is answered.
    places: (OwnedSemaphorePermit, Option<OwnedSemaphorePermit>),
}

impl<T: Task> Job for Work<T> {
    fn run(&mut self, runner: &mut Runner, slice: Slice) -> Step<usize> {
        self.task.work(runner, slice).map(|output| {
            self.output = Some(output);
            self.places.0.num_permits().max(1)
        })
    }

    fn answer(self: Box<Self>, commit: Result<(), WriterError>) {
        let Self { output, reply, places, .. } = *self;
        drop(places);
        // A caller that has gone needs no answer.
        let _ = reply.send(commit.and_then(|()| output.ok_or(WriterError::Stopping)));
    }
}

/// Unary calls and streams have separate limits, so that busy streams cannot shut an operator out.
pub(crate) struct Queue {
    sender: Sender<Message>,
    unary: Arc<Semaphore>,
    streams: Arc<Semaphore>,
    limit: usize,
    rejection: Rejection,
}

impl Queue {
    pub(crate) fn new(limit: usize) -> (Self, Scheduler) {
        let (sender, receiver) = mpsc::channel();
        let [unary, streams] = [(); 2].map(|()| Semaphore::new(limit).into());
        let rejection = Rejection::default();
        let scheduler = Scheduler::new(receiver, rejection.clone(), Planners::new(sender.clone()));
        (Self { sender, unary, streams, limit, rejection }, scheduler)
    }

    pub(crate) fn depth(&self) -> usize {
        2 * self.limit - self.unary.available_permits() - self.streams.available_permits()
    }

    /// Runs some work of the daemon's own, and gives its result once that is on disk. A full queue is refused at once.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Core, Time) -> T + Send + 'static,
    ) -> Result<T, WriterError> {
        let task = Once(Some(|runner: &mut Runner, now| work(&mut runner.core, now)));
        self.send((Lane::Daemon, SequenceId::next()), (self.unary_place()?, None), task).await
    }

    /// Waits until the queue has room for `commands`, queues the daemon's own work, and gives a future of its result.
    pub(crate) async fn enqueue<T: Send + 'static, F: FnOnce(&mut Core, Time) -> T + Send + 'static>(
        &self,
        commands: usize,
        work: F,
    ) -> impl Future<Output = Result<T, WriterError>> + use<T, F> {
        let task = Once(Some(|runner: &mut Runner, now| work(&mut runner.core, now)));
        self.send(
            (Lane::Daemon, SequenceId::next()),
            (take(&self.streams, commands.min(self.limit)).await, None),
            task,
        )
    }

    /// Runs an operator's work as [`Self::run`] does. If it succeeds, the audit log has it under `description`,
    /// which the later parts of one command leave out.
    pub(crate) async fn run_for<T: Send + 'static>(
        &self,
        caller: &Caller,
        description: Option<String>,
        work: impl FnOnce(&mut Core, Time) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Failure> {
        let (account, actor) = (caller.account(), caller.clone());
        let task = Once(Some(move |runner: &mut Runner, now| {
            runner.on_behalf(Some(&actor), now, |runner| {
                work(&mut runner.core, now)
                    .inspect(|_| description.iter().for_each(|text| runner.note_command(&actor, text, now)))
            })
        }));
        let places = (self.unary_place()?, Some(account.waiting.take()?));
        Ok(self.send((Lane::Calls(account.number), SequenceId::next()), places, task).await??)
    }

    /// Makes a change to the network, and runs the resulting repair in slices between other commands.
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
        self.send((lane, SequenceId::next()), places, task).await?
    }

    /// Runs one command, within its caller's rights.
    pub(crate) async fn command(&self, caller: &Caller, mut command: Command) -> Result<Answer, Failure> {
        caller.permit(&mut command)?;
        let (account, task) = (caller.account(), Commands::new(caller, vec![Ok(command)]));
        let places = (self.unary_place()?, Some(account.waiting.take()?));
        self.send((Lane::Calls(account.number), SequenceId::next()), places, task).await?.remove(0)
    }

    /// Waits until the queue has room for a stream's commands, whose rights are checked. Gives a future of the answers.
    pub(crate) async fn stream(
        &self,
        caller: &Caller,
        stream: SequenceId,
        commands: Vec<Result<Command, Failure>>,
    ) -> impl Future<Output = Result<Vec<Result<Answer, Failure>>, WriterError>> + use<> {
        let (account, count) = (caller.account(), commands.len().min(self.limit));
        let share = take(&account.backlog, count).await;
        let places = (take(&self.streams, count).await, Some(share));
        self.send((Lane::Streams(account.number), stream), places, Commands::new(caller, commands))
    }

    pub(crate) fn stop(&self) {
        let _ = self.sender.send(Message::Stop);
    }

    fn unary_place(&self) -> Result<OwnedSemaphorePermit, WriterError> {
        self.unary.clone().try_acquire_owned().map_err(|_| WriterError::Full(self.limit))
    }

    fn send<T: Task>(
        &self,
        (lane, sequence): (Lane, SequenceId),
        places: (OwnedSemaphorePermit, Option<OwnedSemaphorePermit>),
        task: T,
    ) -> impl Future<Output = Result<T::Output, WriterError>> + use<T> {
        let (reply, answer) = oneshot::channel();
        let job = Box::new(Work { task, output: None, reply, places });
        match &*self.rejection.read() {
            Some(error) => job.answer(Err(error.clone())),
            None => drop(self.sender.send(Message::Job(lane, sequence, job))),
        }
        async { answer.await.unwrap_or(Err(WriterError::Stopping)) }
    }
}

async fn take(places: &Arc<Semaphore>, count: usize) -> OwnedSemaphorePermit {
    places.clone().acquire_many_owned(count as u32).await.expect("the semaphore is never closed")
}
