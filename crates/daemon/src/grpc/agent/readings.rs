//! What agents have reported, as the messages for clients.

use crm_ledger::Reservation;
use crm_proto::v1;
use crm_topology::Name;

use crate::agents::{Enforcement, EnforcementState, PolicerCounters, QueueReading};
use crate::grpc::Handles;

/// The reservation, with whether it keeps apart from its peers, and how it is enforced. Agents report to the leader, so a standby cannot tell.
pub(in crate::grpc) fn reservation(handles: &Handles, reservation: &Reservation) -> v1::Reservation {
    let found = handles.agents.enforcement(reservation, handles.config.policy.classes.list());
    let found = found.filter(|_| handles.status.leadership.is_leader());
    let separations = handles.view.separations(reservation).iter().map(Into::into).collect();
    v1::Reservation { enforcement: found.map(enforcement), separations, ..reservation.into() }
}

/// Those of the direction of a link that leaves `from`.
pub(in crate::grpc) fn queues(handles: &Handles, link: &Name, from: &Name) -> Vec<v1::Queue> {
    handles.agents.queues(link, from).into_iter().map(|reading| queue(link, reading)).collect()
}

fn enforcement(found: Enforcement) -> v1::Enforcement {
    let state = match found.state {
        EnforcementState::Enforced => v1::EnforcementState::Enforced,
        EnforcementState::Partial => v1::EnforcementState::Partial,
        EnforcementState::Pending => v1::EnforcementState::Pending,
        EnforcementState::Failed => v1::EnforcementState::Failed,
        EnforcementState::Unenforced => v1::EnforcementState::Unenforced,
    };
    let counters = |PolicerCounters { packets, bytes, dropped_packets, remarked_packets }| {
        v1::PolicerCounters { packets, bytes, dropped_packets, remarked_packets }
    };
    v1::Enforcement {
        state: state.into(),
        problem: found.problem.unwrap_or_default(),
        counters: found.counters.map(counters),
        reverse_counters: found.reverse_counters.map(counters),
        queues: found.queues.into_iter().map(|(link, reading)| queue(&link, reading)).collect(),
    }
}

fn queue(link: &Name, reading: QueueReading) -> v1::Queue {
    let QueueReading { name, sent_packets, sent_bytes, dropped_packets, backlog_bytes } = reading;
    v1::Queue {
        link: link.into(),
        name: (&name).into(),
        sent_packets,
        sent_bytes,
        dropped_packets,
        backlog_bytes,
    }
}
