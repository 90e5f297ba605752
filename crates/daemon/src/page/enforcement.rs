//! What agents have reported of an LSP, and of a link's queues.

use crm_topology::Name;
use serde_json::{Value, json};

use crate::agents::{Enforcement, PolicerCounters, QueueReading};

pub(super) fn describe(enforcement: Enforcement) -> Value {
    let counters = |PolicerCounters { packets, bytes, dropped_packets, remarked_packets }| json!({ "packets": packets, "bytes": bytes, "dropped": dropped_packets, "remarked": remarked_packets });
    json!({
        "state": enforcement.state.name(),
        "problem": enforcement.problem,
        "counters": enforcement.counters.map(counters),
        "reverse_counters": enforcement.reverse_counters.map(counters),
        "queues": enforcement.queues.iter().map(|(link, reading)| queue(link, reading)).collect::<Value>(),
    })
}

pub(super) fn queue(link: &Name, reading: &QueueReading) -> Value {
    json!({
        "link": &**link,
        "class": &*reading.name,
        "sent_packets": reading.sent_packets,
        "dropped": reading.dropped_packets,
        "backlog_bytes": reading.backlog_bytes,
    })
}
