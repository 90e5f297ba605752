//! SNMP: a task for each agent, so that a silent one delays no other.
//!
//! Silence changes no link's state. It only takes the agent's loads away.

mod agent;

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use crm_topology::text::counted;
use crm_topology::{Link, Name, Topology};
use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, interval, sleep};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use self::agent::{Agent, Findings};
use crate::config::snmp::Target;
use crate::readings::is_agent_mark;
use crate::sensors::Handles;
use crate::sessions::{Protocol, SessionState};
use crate::writer::Observation;

/// How often the topology is looked at for nodes that have come or gone.
const REVIEW: Duration = Duration::from_secs(1);
/// The first polls are spread over at most this long, and so the later ones stay apart.
const SPREAD: Duration = Duration::from_secs(5);

/// Polls until `ending`.
pub(super) async fn run(handles: &Arc<Handles>, ending: &CancellationToken) {
    let mut pollers = BTreeMap::new();
    ending.run_until_cancelled(supervise(handles, &mut pollers)).await;
    for (node, poller) in pollers {
        poller.stop(handles, &node).await;
    }
}

struct Poller {
    target: Result<Target, String>,
    /// Empty if there is no target.
    task: JoinSet<()>,
}

async fn supervise(handles: &Arc<Handles>, pollers: &mut BTreeMap<Name, Poller>) {
    let (settings, mut reviewed) = (handles.config.sensors.snmp.as_ref(), None);
    loop {
        let topology = handles.view.snapshot().network.topology().clone();
        if let Some(settings) = settings
            && reviewed.replace(topology.clone()).is_none_or(|old| !Arc::ptr_eq(&old, &topology))
        {
            let targets = settings.targets(&topology);
            let is_outdated = |node: &Name, poller: &mut Poller| targets.get(node) != Some(&poller.target);
            for (node, poller) in pollers.extract_if(.., is_outdated).collect::<Vec<_>>() {
                poller.stop(handles, &node).await;
                report(handles, &node, Vec::new()).await;
            }
            for (node, target) in targets {
                pollers.entry(node).or_insert_with_key(|node| Poller::start(handles, node, target));
            }
        }
        // An agent that is not polled could never take back what it said.
        let failures = handles.readings.stored.borrow().sensed.holds.clone();
        let is_polled = |node: &&Name| pollers.get(*node).is_some_and(|poller| poller.target.is_ok());
        let unpolled: BTreeSet<_> = failures
            .values()
            .flat_map(|failure| &failure.down_at)
            .filter(|node| !is_polled(node) && !is_agent_mark(node))
            .collect();
        if settings.is_none() && unpolled.is_empty() {
            return;
        }
        for node in unpolled {
            report(handles, node, Vec::new()).await;
        }
        sleep(REVIEW).await;
    }
}

impl Poller {
    fn start(handles: &Arc<Handles>, node: &Name, target: Result<Target, String>) -> Self {
        handles.sessions.update(Protocol::Snmp, node, |session| {
            session.address = target.as_ref().ok().map(|target| target.address.ip());
            session.problem = target.as_ref().err().cloned().unwrap_or_default();
        });
        let mut task = JoinSet::new();
        match &target {
            Ok(target) => drop(task.spawn(poll(handles.clone(), node.clone(), target.clone()))),
            Err(problem) => warn!(node = &**node, problem, "SNMP agent not polled"),
        }
        Self { task, target }
    }

    async fn stop(mut self, handles: &Handles, node: &Name) {
        self.task.shutdown().await;
        handles.readings.loads.remove(node);
        handles.sessions.remove(Protocol::Snmp, node);
    }
}

async fn poll(handles: Arc<Handles>, node: Name, target: Target) {
    let Some(settings) = &handles.config.sensors.snmp else { return };
    let (mut agent, period) = (Agent::new(settings, &target), Duration::from(settings.interval));
    sleep(period.min(SPREAD) * (RandomState::new().hash_one(&node) % 1_000) as u32 / 1_000).await;
    let mut ticks = interval(period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        ticks.tick().await;
        let topology = handles.view.snapshot().network.topology().clone();
        let links = pollable_links(&topology, &node);
        let findings = agent.poll(&links).await;
        let unknown = |link: &&Link| Observation { link: link.name.clone(), is_up: None, load: None };
        let observations = findings
            .as_ref()
            .map_or_else(|_| links.iter().map(unknown).collect(), |found| found.observations.clone());
        let loads = observations.iter().filter_map(|seen| Some((seen.link.clone(), seen.load?))).collect();
        report(&handles, &node, observations).await;
        handles.readings.loads.insert(node.clone(), loads);
        show(&handles, &node, &target, findings);
    }
}

/// The links that leave a node, and whose interfaces can be found. An address finds none if it is borrowed from a
/// loopback, or shared by several links.
fn pollable_links<'a>(topology: &'a Topology, node: &Name) -> Vec<&'a Link> {
    let Some(id) = topology.find_node(node) else { return Vec::new() };
    let mut uses = BTreeMap::<_, usize>::new();
    for link in topology.links_from(id) {
        *uses.entry(link.properties.interface.local_address).or_default() += 1;
    }
    let can_be_found = |link: &&Link| {
        let (interface, address) = (&link.properties.interface, link.properties.interface.local_address);
        let is_borrowed =
            uses[&address] > 1 || interface.local_id.is_some() && address == topology.node(id).router_id;
        interface.name.is_some() || address.is_some() && !is_borrowed
    };
    topology.links_from(id).filter(can_be_found).collect()
}

/// Tells the writer, if there is anything to tell. What fails here is told again after the next poll.
async fn report(handles: &Handles, node: &Name, observations: Vec<Observation>) {
    let failures = handles.readings.stored.borrow().sensed.holds.clone();
    let was_down: BTreeSet<&Name> =
        failures.iter().filter(|(_, failure)| failure.down_at.contains(node)).map(|(link, _)| link).collect();
    let is_down = |seen: &&Observation| seen.is_up.map_or(was_down.contains(&seen.link), |is_up| !is_up);
    let has_news = was_down != observations.iter().filter(is_down).map(|seen| &seen.link).collect();
    let has_loads = handles.config.sensors.limits_admission();
    if has_news || has_loads {
        let node = node.clone();
        let job = handles.queue.enqueue(1, move |core, now| {
            if has_news {
                core.take_states(&node, &observations, now);
            }
            if has_loads {
                core.take_loads(&node, &observations);
            }
        });
        let _ = job.await.await;
    }
}

fn show(handles: &Handles, node: &Name, target: &Target, findings: Result<Findings, String>) {
    handles.sessions.update(Protocol::Snmp, node, |session| {
        let (state, problem) = match findings {
            Ok(Findings { observations, gaps, discarded }) => {
                handles.readings.count_discarded(Protocol::Snmp, discarded);
                let read = counted(observations.len() - gaps.len(), "interface");
                session.detail = format!("{}, {read}", target.credentials.version());
                session.received += 1;
                let more =
                    if gaps.len() > 1 { format!(" (and {} more)", gaps.len() - 1) } else { String::new() };
                (SessionState::Up, gaps.into_iter().next().unwrap_or_default() + &more)
            }
            Err(problem) => {
                session.errors += 1;
                (SessionState::Down, problem)
            }
        };
        match (state == session.state && problem == session.problem, problem.is_empty()) {
            (true, _) => {}
            (false, true) => info!(node = &**node, "SNMP agent answers"),
            (false, false) => warn!(node = &**node, problem, "SNMP agent {state}"),
        }
        (session.state, session.problem) = (state, problem);
    });
}
