//! The series about routers: their sessions, their LSPs, and what the sensors say of the links.

use crm_ledger::SignalState;

use super::Handles;
use super::series::{count, set};
use crate::readings::Stored;
use crate::sessions::{Protocol, Session, SessionState};

pub(super) fn sessions(handles: &Handles) {
    for Session { protocol, router, state, received, errors, .. } in handles.sessions.list() {
        let labels = [("protocol", protocol.name()), ("router", &*router)];
        let is_up = state == SessionState::Up;
        set("crm_router_session_up", "1 if the session is up and in step.", &labels, is_up.into());
        count("crm_router_messages_total", "Messages from the router.", &labels, received);
        count("crm_router_errors_total", "Errors in sessions with the router.", &labels, errors);
    }
}

pub(super) fn lsps(handles: &Handles) {
    if handles.config.pcep.is_none() {
        return;
    }
    let head_ends = handles.sessions.head_ends();
    for (router, summary) in &head_ends {
        for &state in SignalState::ALL {
            let labels = [("router", &**router), ("state", state.name())];
            set(
                "crm_pcep_lsps",
                "A head-end's LSPs, by signalling state.",
                &labels,
                summary.count(state) as f64,
            );
        }
        let help = "LSPs that a head-end has on their booked paths, and reports down or does not bring up.";
        set("crm_pcep_lsps_down", help, &[("router", &**router)], summary.down as f64);
    }
    let held: u64 = head_ends.values().map(|summary| summary.held).sum();
    set("crm_pcep_held_removals", "Removals that wait for the operator.", &[], held as f64);
}

pub(super) fn sensors(handles: &Handles) {
    let (readings, settings) = (&handles.readings, &handles.config.sensors);
    let Stored { sensed, base, .. } = readings.stored.borrow().clone();
    let sensors = [
        (Protocol::BgpLs, settings.bgp_ls.is_some()),
        (Protocol::Frr, settings.frr.is_some()),
        (Protocol::Snmp, settings.snmp.is_some()),
        (Protocol::Agent, !handles.agents.nodes().is_empty()),
    ];
    for (sensor, _) in sensors.into_iter().filter(|&(_, is_on)| is_on) {
        let labels = [("sensor", sensor.name())];
        let failed = sensed.holds.keys().filter(|link| readings.failed_by(link).contains(&sensor)).count();
        set("crm_links_failed", "Links that a sensor holds down.", &labels, failed as f64);
        let help = "Measurements that were discarded because they cannot be true.";
        count("crm_measurements_discarded_total", help, &labels, readings.discarded(sensor));
    }
    if settings.learns_topology() {
        let stale = base.links.keys().filter(|link| readings.is_stale(link)).count();
        set("crm_links_stale", "Learned links that no router reports on now.", &[], stale as f64);
        let drained = sensed.holds.keys().filter(|link| readings.is_drained_by_igp(link)).count();
        set("crm_links_drained_by_igp", "Links that the IGP asks to be avoided.", &[], drained as f64);
    }
    if settings.snmp.is_some() {
        let topology = handles.view.snapshot().network.topology().clone();
        let measured = topology.links().filter_map(|(_, link)| {
            let [from, to] = [link.from, link.to].map(|end| &topology.node(end).name);
            Some((
                [("link", &*link.name), ("from", &**from), ("to", &**to)],
                readings.measured(&link.name, from)?,
            ))
        });
        for (labels, load) in measured.take(handles.config.max_link_series) {
            set(
                "crm_link_measured_bytes_per_second",
                "What SNMP says that the link carries.",
                &labels,
                load.as_f64() / 8.0,
            );
        }
    }
}
