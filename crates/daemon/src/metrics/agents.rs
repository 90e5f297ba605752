//! The series of what agents report: their LSPs, their policers and their queues.

use super::Handles;
use super::series::{count, set};
use crate::agents::{AgentReadings, EnforcementState, PolicerCounters};
use crate::view::Snapshot;

/// The states that an ingress alone can tell apart.
const STATES: [EnforcementState; 3] =
    [EnforcementState::Enforced, EnforcementState::Pending, EnforcementState::Failed];

pub(super) fn all(handles: &Handles, snapshot: &Snapshot) {
    let (nodes, mut counted_lsps) = (handles.agents.nodes(), Vec::new());
    for node in &nodes {
        handles.agents.read(node, |readings| {
            of_router(node, readings);
            let counted = readings.lsps.iter().filter(|_| handles.config.max_lsp_series > 0);
            counted_lsps.extend(counted.filter_map(|(&serial, lsp)| Some((serial, node, lsp.counters?))));
        });
    }
    counted_lsps.sort_unstable_by_key(|&(serial, node, _)| (serial, node));
    for (serial, node, counters) in counted_lsps.into_iter().take(handles.config.max_lsp_series) {
        let Some(key) = snapshot.by_serial.get(&serial).map(|reservation| reservation.key()) else {
            continue;
        };
        let labels =
            [("router", &**node), ("owner", key.owner.as_deref().unwrap_or_default()), ("name", &key.name)];
        policer(["crm_lsp_packets_total", "crm_lsp_bytes_total"], &labels, counters);
    }
    queues(handles, snapshot);
}

fn of_router(router: &str, readings: &AgentReadings) {
    for state in STATES.into_iter().filter(|_| readings.is_attached()) {
        let in_state = readings.lsps.values().filter(|lsp| lsp.state(lsp.wanted) == state).count();
        let labels = [("router", router), ("state", state.name())];
        set(
            "crm_agent_lsps",
            "The LSPs that an agent is to enforce at their ingress.",
            &labels,
            in_state as f64,
        );
    }
    for (class, &totals) in &readings.totals {
        policer(
            ["crm_policer_packets_total", "crm_policer_bytes_total"],
            &[("router", router), ("class", class)],
            totals,
        );
    }
}

fn policer(
    [of_packets, of_bytes]: [&'static str; 2],
    labels: &[(&'static str, &str)],
    counters: PolicerCounters,
) {
    let PolicerCounters { packets, bytes, dropped_packets, remarked_packets } = counters;
    let conforming = packets.saturating_sub(dropped_packets).saturating_sub(remarked_packets);
    for (outcome, packets) in
        [("conforming", conforming), ("remarked", remarked_packets), ("dropped", dropped_packets)]
    {
        count(
            of_packets,
            "Packets that came to be policed.",
            &[labels, &[("outcome", outcome)]].concat(),
            packets,
        );
    }
    count(of_bytes, "Bytes that came to be policed.", labels, bytes);
}

fn queues(handles: &Handles, snapshot: &Snapshot) {
    let topology = snapshot.network.topology();
    let nodes = handles.agents.nodes().into_iter().filter_map(|node| topology.find_node(&node));
    for link in nodes.flat_map(|node| topology.links_from(node)).take(handles.config.max_link_series) {
        let [from, to] = [link.from, link.to].map(|end| &topology.node(end).name);
        for queue in handles.agents.queues(&link.name, from) {
            let labels = [("link", &*link.name), ("from", &**from), ("to", &**to), ("class", &*queue.name)];
            set(
                "crm_link_queue_backlog_bytes",
                "What waits in a class's queue.",
                &labels,
                queue.backlog_bytes as f64,
            );
            count(
                "crm_link_queue_sent_bytes_total",
                "What a class's queue has sent.",
                &labels,
                queue.sent_bytes,
            );
            let help = "Packets for which a class's queue had no room.";
            count("crm_link_queue_dropped_packets_total", help, &labels, queue.dropped_packets);
        }
    }
}
