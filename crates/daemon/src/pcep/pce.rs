//! The PCE, which follows the ledger on the writer's thread. It never waits for a router.

use std::sync::Arc;

use crm_ledger::{Fault, Ledger};
use crm_routers::pcep::{Capabilities, Dialect, Input, Now, Output, Pce, Removal};
use crm_topology::Name;
use crm_topology::units::Time;
use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tracing::warn;

use crate::access::Caller;
use crate::failure::Failure;
use crate::removals::Removals;
use crate::sessions::Sessions;
use crate::writer::{Queue, Subscriber};
use crate::{Config, clock};

/// How many LSPs are compared with the ledger with each batch. That is more than a batch has commands.
const COMPARED_PER_BATCH: usize = 2_048;
/// The most warnings that one batch puts in the log.
const WARNINGS_PER_BATCH: usize = 10;

/// The channel to the task of one session. Dropping it ends the session.
pub(super) struct SessionChannel {
    /// Tells the session from an earlier one with the same router.
    pub(super) number: u64,
    pub(super) sender: mpsc::Sender<Output>,
}

/// The PCE of one loaded ledger.
struct Running {
    pce: Pce,
    channels: HashMap<Name, SessionChannel>,
    /// Whether readers have been shown this PCE's counts in place of an earlier one's.
    has_shown: bool,
}

pub(crate) struct Signaller {
    config: Arc<Config>,
    queue: Arc<Queue>,
    sessions: Arc<Sessions>,
    /// None while there is no ledger. Only the writer's thread takes this lock.
    running: Arc<Mutex<Option<Running>>>,
}

fn at(wall: Time) -> Now {
    Now { wall, steady: clock::steady() }
}

impl Signaller {
    pub(crate) fn new(config: Arc<Config>, queue: Arc<Queue>, sessions: Arc<Sessions>) -> Self {
        Self { config, queue, sessions, running: Arc::default() }
    }

    pub(super) fn connected(
        &self,
        ledger: &mut Ledger,
        node: Name,
        channel: SessionChannel,
        (capabilities, dialect): (Capabilities, Dialect),
        now: Time,
    ) {
        if let Some(Running { pce, channels, .. }) = &mut *self.running.lock() {
            pce.connected_in(dialect, ledger, &node, capabilities, at(now));
            channels.insert(node, channel);
        }
    }

    /// What an earlier session than the router's present one has read is dropped.
    pub(super) fn receive(
        &self,
        ledger: &mut Ledger,
        node: &Name,
        number: u64,
        inputs: Vec<Input>,
        now: Time,
    ) {
        if let Some(Running { pce, channels, .. }) = &mut *self.running.lock()
            && channels.get(node).is_some_and(|channel| channel.number == number)
        {
            inputs.into_iter().for_each(|input| pce.receive(ledger, node, input, at(now)));
        }
    }

    pub(super) fn lost(&self, ledger: &mut Ledger, node: &Name, number: u64, now: Time) {
        if let Some(Running { pce, channels, .. }) = &mut *self.running.lock()
            && channels.get(node).is_none_or(|channel| channel.number == number)
        {
            channels.remove(node);
            pce.lost(ledger, node, at(now));
        }
    }
}

impl Subscriber for Signaller {
    fn loaded(&self, ledger: &Ledger, store_identity: &str) {
        let pce = Pce::new(self.config.pce.pce.clone(), store_identity, ledger, at(clock::now()));
        *self.running.lock() = Some(Running { pce, channels: HashMap::default(), has_shown: false });
    }

    fn unloaded(&self) {
        *self.running.lock() = None;
    }

    fn before_command(&self, ledger: &mut Ledger, now: Time) {
        self.running.lock().iter_mut().for_each(|running| running.pce.follow(ledger, at(now)));
    }

    fn before_commit(&self, ledger: &mut Ledger, now: Time) -> bool {
        self.running
            .lock()
            .as_mut()
            .is_some_and(|running| running.pce.work(ledger, COMPARED_PER_BATCH, at(now)))
    }

    /// Only now do the PCE's messages leave, since what they tell of is stored.
    fn committed(&self) {
        let Some(Running { pce, channels, has_shown }) = &mut *self.running.lock() else { return };
        let mut warnings = 0..WARNINGS_PER_BATCH;
        for (node, output) in pce.take_outputs() {
            if let Output::Warning(warning) = &output {
                warnings.next().inspect(|_| warn!(router = &*node, "{warning}"));
            } else if channels.get(&node).is_some_and(|channel| channel.sender.try_send(output).is_err()) {
                channels.remove(&node);
            }
        }
        if !std::mem::replace(has_shown, true) {
            self.sessions.forget_head_ends();
        }
        pce.take_summaries().for_each(|(node, summary)| self.sessions.set_head_end(node, summary));
    }
}

#[tonic::async_trait]
impl Removals for Signaller {
    async fn list(&self, most: usize) -> Vec<Removal> {
        let running = self.running.clone();
        let list =
            move |_: &mut _, _| running.lock().iter().flat_map(|one| one.pce.removals()).take(most).collect();
        self.queue.run(list).await.unwrap_or_default()
    }

    async fn confirm(&self, caller: &Caller, router: Option<Name>) -> Result<usize, Failure> {
        let (running, place) = (self.running.clone(), router.as_deref().unwrap_or("every router"));
        let confirmed =
            self.queue.run_for(caller, Some(format!("confirm removals at {place}")), move |core, now| {
                let confirm =
                    |one: &mut Running| one.pce.confirm_removals(&mut core.ledger, router.as_ref(), at(now));
                let count = running.lock().as_mut().map_or(0, confirm);
                match router.map(|router| core.ledger.network().topology().require_node(&router)) {
                    Some(Err(unknown)) if count == 0 => Err(Fault::invalid("router", unknown)),
                    _ => Ok(count),
                }
            });
        confirmed.await
    }
}
