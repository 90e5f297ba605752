//! What the page asks for each second: the daemon's health, its totals, and the load of each link.

use crm_ledger::{Element, LinkState, SignalState};
use crm_topology::LinkId;
use crm_topology::units::Bandwidth;
use serde_json::{Value, json};

use super::Handles;
use super::{Nothing, Problem, network, seconds};
use crate::access::Caller;
use crate::clock;
use crate::sessions::{Protocol, SessionState};

pub(super) fn live(handles: &Handles, _: &Caller, _: Nothing) -> Result<Value, Problem> {
    let (snapshot, _, loads) = handles.view.loads(|network| {
        0..if network::is_drawn(network.topology()) { network.topology().link_count() } else { 0 }
    });
    let (network, counts, sessions) = (&snapshot.network, snapshot.counts, handles.sessions.list());
    let (topology, links) = (network.topology(), || (0..loads.len() as u32).map(LinkId));
    let in_state =
        |state| links().filter(move |&link| network.present_state(link) == state).map(|link| link.0);
    let nodes_out = network.outages().iter().filter_map(|(element, state)| match element {
        Element::Node(name) if !loads.is_empty() => Some(json!([topology.find_node(name)?.0, state.name()])),
        _ => None,
    });
    let failed: u64 = handles.sessions.head_ends().values().map(|lsps| lsps.count(SignalState::Failed)).sum();
    let mut answer = json!({
        "version": network::version(handles, topology),
        "now": seconds(clock::now()),
        "release": env!("CARGO_PKG_VERSION"),
        "scheme": handles.config.policy.routing.scheme.to_string(),
        "store_error": *handles.status.store_error.lock(),
        "standby": handles.status.leadership.term().err().map(|standby| standby.to_string()),
        "staleness": handles.status.leadership.staleness().map(|age| age.as_secs_f64()),
        "node_count": topology.node_count(),
        "link_count": topology.link_count(),
        "reservations": {
            "active": counts.active,
            "scheduled": counts.scheduled,
            "down": counts.down,
            "failed": failed,
            "unprotected": counts.unprotected,
        },
        "sessions": sessions.len(),
        "sessions_up": sessions.iter().filter(|session| session.state == SessionState::Up).count(),
    });
    answer["rates"] = handles.page.activity.rates();
    answer["reserved"] =
        links().map(|link| thousandths(loads[link.index()].total(), network.reservable(link))).collect();
    let measured = |id| {
        let link = topology.link(id);
        Some(thousandths(
            handles.readings.measured(&link.name, &topology.node(link.from).name)?,
            link.properties.capacity,
        ))
    };
    let is_measured = sessions.iter().any(|session| session.protocol == Protocol::Snmp);
    answer["measured"] = is_measured.then(|| links().map(measured).collect::<Value>()).into();
    answer["down"] = in_state(LinkState::Down).collect();
    answer["drained"] = in_state(LinkState::Drained).collect();
    answer["nodes_out"] = nodes_out.collect();
    Ok(answer)
}

/// Rounded down, but 0 only for nothing at all.
fn thousandths(part: Bandwidth, whole: Bandwidth) -> u64 {
    let share = (u128::from(part.bps()) * 1_000).checked_div(whole.bps().into()).unwrap_or(0);
    u64::try_from(share).unwrap_or(u64::MAX).max((part > Bandwidth::ZERO).into())
}
