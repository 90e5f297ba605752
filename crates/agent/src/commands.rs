//! What an operator can have an agent do.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use crm_client::Connection;
use tokio::sync::watch;
use tracing::warn;

use crate::kernel::{self, InterfaceMonitor, Kernel};
use crate::plan::{Plan, WantedObjects};
use crate::reconciler::{Input, Reconciler};
use crate::session::{self, Channels};
use crate::{Error, Settings, steps};

/// The kernel lets go of a policer only some time after its last filter, so a removal takes several rounds.
const REMOVAL_ROUNDS: usize = 100;
const REMOVAL_PAUSE: Duration = Duration::from_millis(100);

/// What was done to the kernel, or would be.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Changes {
    /// Each in words, in order.
    pub steps: Vec<String>,
    /// What stands in the way.
    pub problems: Vec<String>,
}

/// Keeps this network namespace equal to the node's books, until the future is dropped. The kernel then keeps all that
/// it has.
pub async fn run(settings: Settings, connection: Connection) -> Error {
    let node = settings.node.clone();
    match start(settings) {
        Ok(channels) => session::keep_attached(&connection, &node, channels).await.into(),
        Err(error) => error,
    }
}

/// Starts the threads that watch the interfaces and that change the kernel.
fn start(settings: Settings) -> Result<Channels, Error> {
    kernel::check_privileges()?;
    kernel::check_mpls()?;
    let (lock, mut monitor, mut kernel) = (kernel::lock()?, InterfaceMonitor::open()?, Kernel::open()?);
    let first = kernel.host()?;
    let (inputs, received) = mpsc::channel();
    let ((host_sender, host), (outcome_sender, outcomes)) =
        (watch::channel(first.clone()), watch::channel(Default::default()));
    let (reconciler, host_inputs) = (Reconciler::new(settings, kernel, first)?, inputs.clone());
    thread::Builder::new().name("reconciler".into()).spawn(move || {
        let _lock = lock;
        reconciler.run(&received, &outcome_sender);
    })?;
    thread::Builder::new().name("interfaces".into()).spawn(move || {
        while !host_sender.is_closed() {
            match monitor.next() {
                Ok(host) => {
                    host_sender.send_replace(host.clone());
                    let _ = host_inputs.send(Input::Host(host));
                }
                Err(error) => warn!(%error, "the interfaces cannot be read"),
            }
        }
    })?;
    Ok(Channels { inputs, host, outcomes })
}

/// What [`run`] would do first. It changes nothing, and needs no privileges.
pub async fn dry_run(settings: &Settings, connection: &Connection) -> Result<Changes, Error> {
    let (books, mut kernel) = (session::fetch(connection, &settings.node).await?, Kernel::open()?);
    let host = kernel.host()?;
    let installed = kernel.installed(&host)?;
    let plan = Plan::new(&books, &host, &installed, settings);
    let lacking = [kernel::check_privileges(), kernel::check_mpls()].into_iter().filter_map(Result::err);
    let of_links =
        plan.links.iter().filter_map(|(name, link)| Some(format!("link {name}: {}", link.problem.as_ref()?)));
    let of_lsps = plan.lsps.iter().filter_map(|(id, lsp)| {
        Some(format!("the LSP for {}: {}", books.lsps[id].classifiers.first()?, lsp.problem.as_ref()?))
    });
    let of_node = lacking.map(|error| error.to_string()).chain(plan.problems.iter().cloned());
    Ok(Changes {
        steps: steps::between(&installed, &plan.objects).iter().map(|step| step.describe(&host)).collect(),
        problems: of_node.chain(of_links).chain(of_lsps).collect(),
    })
}

/// Deletes all that an agent has made in this network namespace. It needs no daemon.
pub fn remove(is_dry_run: bool) -> Result<Changes, Error> {
    let _lock =
        (!is_dry_run).then(|| kernel::check_privileges().and_then(|()| kernel::lock())).transpose()?;
    let (mut kernel, nothing) = (Kernel::open()?, WantedObjects::default());
    let host = kernel.host()?;
    let mut installed = kernel.installed(&host)?;
    let steps = steps::between(&installed, &nothing).iter().map(|step| step.describe(&host)).collect();
    let mut problems = Vec::new();
    for _ in (0..REMOVAL_ROUNDS).filter(|_| !is_dry_run) {
        let left = steps::between(&installed, &nothing);
        problems =
            steps::take(&left, &mut installed, |step| kernel.execute(step, &host)).into_values().collect();
        if problems.is_empty() {
            break;
        }
        thread::sleep(REMOVAL_PAUSE);
    }
    Ok(Changes { steps, problems })
}
