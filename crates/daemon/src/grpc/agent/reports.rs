//! Takes what an agent says. Whatever is not about its own links and the LSPs that it was sent is passed over.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crm_proto::v1;
use crm_topology::text::{counted, printable};
use crm_topology::{Name, Topology};
use tokio_util::sync::CancellationToken;
use tonic::{Status, Streaming};

use crate::agents::{AgentReadings, LinkReading, PolicerCounters, QueueReading, queue_name};
use crate::failure::{Failure, unreadable};
use crate::grpc::Handles;
use crate::readings::agent_mark;
use crate::sessions::{Protocol, SessionState};

const MAX_PROBLEM_BYTES: usize = 400;
/// A smaller MTU than IPv4's least is taken to be unknown (RFC 791, 3.2).
const LEAST_MTU: u32 = 68;
/// A link that an agent has reported down stays down for this many checks after the agent has gone.
const CHECKS_OF_ABSENCE: u32 = 30;
const CHECK_INTERVAL: Duration = Duration::from_secs(10);

/// Runs until the stream ends, and gives the reason.
pub(super) async fn take_all(
    handles: &Handles,
    node: &Name,
    attachment: &CancellationToken,
    mut incoming: Streaming<v1::AttachRequest>,
) -> Status {
    loop {
        let taken = match incoming.message().await {
            Ok(Some(report)) => take(handles, node, attachment, report).await.map_err(Status::from),
            Ok(None) => Err(Status::cancelled("the agent has ended its stream")),
            Err(status) if status.code() == tonic::Code::OutOfRange => Err(unreadable(status)),
            Err(_) => Err(Status::cancelled("the connection was lost")),
        };
        if let Err(status) = taken {
            return status;
        }
    }
}

async fn take(
    handles: &Handles,
    node: &Name,
    attachment: &CancellationToken,
    report: v1::AttachRequest,
) -> Result<(), Failure> {
    let (snapshot, has_links) = (handles.view.snapshot(), !report.links.is_empty());
    let topology = snapshot.network.topology();
    let updated = handles.agents.update(node, attachment, |readings| {
        if has_links {
            readings.links.retain(|link, _| touches(topology, link, node));
            let named = report.links.into_iter().filter_map(|link| Some((Name::new(&link.name).ok()?, link)));
            let own = named.filter(|(name, _)| touches(topology, name, node));
            readings.links.extend(own.map(|(name, link)| (name, link_reading(handles, link))));
        }
        for lsp in report.lsps {
            let class = snapshot.by_serial.get(&lsp.id).map(|reservation| &reservation.class.name);
            take_lsp(readings, lsp, class);
        }
        let states = readings.links.iter().map(|(name, link)| (name.clone(), link.is_up)).collect();
        (states, summary(readings))
    });
    let Some((states, detail)) = updated else { return Ok(()) };
    handles.sessions.update(Protocol::Agent, node, |session| {
        (session.detail, session.received) = (detail, session.received + 1);
        if let Some(v1::NodeReport { problem }) = &report.node_report {
            (session.state, session.problem) = (SessionState::Up, problem_in(problem).unwrap_or_default());
        }
    });
    if has_links { report_states(handles, node, states).await } else { Ok(()) }
}

fn touches(topology: &Topology, link: &Name, node: &Name) -> bool {
    let ends = topology.directions(link).flat_map(|id| [topology.link(id).from, topology.link(id).to]);
    ends.into_iter().any(|end| topology.node(end).name == *node)
}

fn problem_in(text: &str) -> Option<String> {
    (!text.is_empty()).then(|| printable(&text[..text.floor_char_boundary(MAX_PROBLEM_BYTES)]))
}

fn link_reading(handles: &Handles, report: v1::LinkReport) -> LinkReading {
    let classes = handles.config.policy.classes.list();
    let mut unseen: BTreeSet<&str> =
        (0..8).map(|mpls_tc| queue_name(classes, mpls_tc)).chain(["control"]).collect();
    let queue = |queue: v1::Queue| {
        Some(QueueReading {
            name: Name::new(unseen.take(&*queue.name)?).ok()?,
            sent_packets: queue.sent_packets,
            sent_bytes: queue.sent_bytes,
            dropped_packets: queue.dropped_packets,
            backlog_bytes: queue.backlog_bytes,
        })
    };
    LinkReading {
        is_up: report.up,
        mtu: Some(report.mtu).filter(|&mtu| mtu >= LEAST_MTU),
        is_installed: report.installed,
        problem: problem_in(&report.problem),
        queues: report.queues.into_iter().filter_map(queue).collect(),
    }
}

/// `class` is none if the reservation has just ended.
fn take_lsp(readings: &mut AgentReadings, report: v1::LspReport, class: Option<&Name>) {
    let Some(lsp) = readings.lsps.get_mut(&report.id) else { return };
    (lsp.reported, lsp.is_on_backup) = (Some(report.revision), report.on_backup);
    lsp.problem = problem_in(&report.problem);
    if let Some((v1::PolicerCounters { packets, bytes, dropped_packets, remarked_packets }, class)) =
        report.counters.zip(class)
    {
        readings.count(
            report.id,
            class,
            PolicerCounters { packets, bytes, dropped_packets, remarked_packets },
        );
    }
}

fn summary(readings: &AgentReadings) -> String {
    let counts = [counted(readings.links.len(), "link"), counted(readings.lsps.len(), "LSP")].join(", ");
    let trouble = readings
        .links
        .iter()
        .find_map(|(name, link)| Some(format!("; link {name}: {}", link.problem.as_ref()?)));
    counts + &trouble.unwrap_or_default()
}

/// Tells the writer of the links whose state differs from what the agent last said. An unknown state counts as up.
async fn report_states(
    handles: &Handles,
    node: &Name,
    states: BTreeMap<Name, Option<bool>>,
) -> Result<(), Failure> {
    let (mark, holds) = (agent_mark(node), handles.readings.stored.borrow().sensed.holds.clone());
    let was_down = |link: &Name| holds.get(link).is_some_and(|hold| hold.down_at.contains(&mark));
    let states = states.into_iter().map(|(link, is_up)| (link, is_up == Some(false)));
    let news: Vec<_> = states.filter(|(link, is_down)| *is_down != was_down(link)).collect();
    if !news.is_empty() {
        handles.queue.enqueue(1, move |core, now| core.take_carriers(&mark, &news, now)).await.await?;
    }
    Ok(())
}

/// An agent that has gone for good could never take back what it said, so that lapses. Runs until the daemon stops.
pub(in crate::grpc) async fn forget_absent_agents(handles: &Handles) {
    let mut checks = BTreeMap::<Name, u32>::new();
    while tokio::time::timeout(CHECK_INTERVAL, handles.status.stopping.cancelled()).await.is_err() {
        let (holds, network) =
            (handles.readings.stored.borrow().sensed.holds.clone(), handles.view.snapshot().network);
        let (topology, mut absent) =
            (network.topology(), BTreeMap::<&Name, BTreeMap<Name, Option<bool>>>::new());
        for (link, hold) in holds.iter().filter(|_| handles.status.leadership.is_leader()) {
            let ends =
                topology.directions(link).flat_map(|id| [topology.link(id).from, topology.link(id).to]);
            for node in ends.map(|end| &topology.node(end).name) {
                let is_attached = handles.agents.read(node, AgentReadings::is_attached) == Some(true);
                if !is_attached && hold.down_at.contains(&agent_mark(node)) {
                    absent.entry(node).or_default().insert(link.clone(), None);
                }
            }
        }
        checks = absent
            .keys()
            .map(|&node| (node.clone(), checks.get(node).map_or(1, |count| count + 1)))
            .collect();
        for (node, unknown) in absent.into_iter().filter(|(node, _)| checks[*node] > CHECKS_OF_ABSENCE) {
            // What fails here is tried again at the next check.
            let _ = report_states(handles, node, unknown).await;
        }
    }
}
