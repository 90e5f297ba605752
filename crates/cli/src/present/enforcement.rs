//! A reservation's classifiers, and what agents do with its packets.

use crm_ledger::Classifier;
use crm_proto::v1::{Enforcement, EnforcementState, PolicerCounters, Queue, Reservation};
use crm_topology::text::counted;
use serde_json::{Value, json};

use super::non_empty;

/// Each as `--match` takes it. A later daemon may send one that cannot be read here.
pub(super) fn classifiers(lsp: &Reservation) -> Vec<String> {
    let all = lsp.constraints.iter().flat_map(|constraints| &constraints.classifiers);
    all.map(|one| Classifier::try_from(one).map_or("unknown".to_owned(), |known| known.to_string())).collect()
}

pub(super) fn state(enforcement: &Enforcement) -> String {
    enforcement.state().as_str_name().trim_start_matches("ENFORCEMENT_STATE_").to_lowercase()
}

pub(super) fn json(enforcement: &Enforcement) -> Value {
    let counters = |PolicerCounters { packets, bytes, dropped_packets, remarked_packets }| {
        json!({
            "packets": packets, "bytes": bytes, "dropped_packets": dropped_packets, "remarked_packets": remarked_packets,
        })
    };
    json!({
        "state": state(enforcement), "problem": non_empty(&enforcement.problem),
        "counters": enforcement.counters.map(counters), "reverse_counters": enforcement.reverse_counters.map(counters),
        "queues": queues_json(&enforcement.queues),
    })
}

pub(crate) fn queues_json(queues: &[Queue]) -> Value {
    let queue = |queue: &Queue| {
        json!({
            "link": queue.link, "class": queue.name, "sent_packets": queue.sent_packets, "sent_bytes": queue.sent_bytes,
            "dropped_packets": queue.dropped_packets, "backlog_bytes": queue.backlog_bytes,
        })
    };
    queues.iter().map(queue).collect()
}

/// The lines of `show`, by heading.
pub(super) fn facts(lsp: &Reservation) -> [(&'static str, String); 5] {
    let (classifiers, found) = (classifiers(lsp), lsp.enforcement.clone().unwrap_or_default());
    let answer = match found.state() {
        EnforcementState::Enforced => "yes",
        EnforcementState::Partial => "in part",
        EnforcementState::Pending => "not yet",
        EnforcementState::Failed => "no, it has failed",
        EnforcementState::Unenforced => "no",
        EnforcementState::Unspecified if classifiers.is_empty() => {
            "no: it names no packets for an agent (--match)"
        }
        EnforcementState::Unspecified => "`mpls-crm show` on the leader tells",
    };
    let verdict =
        non_empty(&found.problem).map_or(answer.to_owned(), |problem| format!("{answer}: {problem}"));
    let counters = |PolicerCounters { packets, bytes, dropped_packets, remarked_packets }| {
        let packets = counted(packets as usize, "packet");
        format!("{packets}, {bytes} bytes; {dropped_packets} dropped, {remarked_packets} remarked")
    };
    let queue = |queue: &Queue| {
        format!("{}: {} bytes waiting, {} dropped", queue.link, queue.backlog_bytes, queue.dropped_packets)
    };
    [
        ("Match", classifiers.join(" or ")),
        ("Enforced", verdict),
        ("Policed", found.counters.map(counters).unwrap_or_default()),
        ("Policed back", found.reverse_counters.map(counters).unwrap_or_default()),
        ("Queues", found.queues.iter().map(queue).collect::<Vec<_>>().join("; ")),
    ]
}
