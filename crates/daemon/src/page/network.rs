//! The nodes, the links and the router sessions.

use std::sync::{Arc, Weak};

use crm_ledger::Element;
use crm_proto::read;
use crm_topology::units::Bandwidth;
use crm_topology::{Link, LinkId, Name, Node, Position, Topology};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Handles;
use super::{Nothing, Problem, enforcement, seconds};
use crate::access::Caller;
use crate::sessions::{Session, SessionState};
use crate::view::Load;

/// A larger network has no map. Links count once for each direction.
const MAX_NODES: usize = 10_000;
const MAX_LINKS: usize = 100_000;
const MAX_SESSIONS: usize = 500;

/// Tells one topology from the next, since the page knows a link by its place in one.
#[derive(Default)]
pub(super) struct Versions(Mutex<(Weak<Topology>, u64)>);

pub(super) fn version(handles: &Handles, topology: &Arc<Topology>) -> String {
    let (latest, number) = &mut *handles.page.versions.0.lock();
    if latest.as_ptr() != Arc::as_ptr(topology) {
        (*latest, *number) = (Arc::downgrade(topology), *number + 1);
    }
    format!("{}.{number}", handles.status.started.nanos())
}

pub(super) fn is_drawn(topology: &Topology) -> bool {
    topology.node_count() <= MAX_NODES && topology.link_count() <= MAX_LINKS
}

/// Nodes and links are rows, not objects, which takes a third of the bytes.
pub(super) fn topology(handles: &Handles, _: &Caller, _: Nothing) -> Result<Value, Problem> {
    let network = handles.view.snapshot().network;
    let topology = network.topology();
    let has = |node: &Node| matches!(node.position, Some(Position::Globe { .. }));
    let is_on_globe = topology.nodes().any(|(_, node)| has(node));
    let node = |(_, node): (_, &Node)| {
        let place = node.position.filter(|_| has(node) == is_on_globe).map(|position| match position {
            Position::Globe { latitude, longitude } => [longitude, latitude],
            Position::Plane { x, y } => [x, y],
        });
        json!([&*node.name, place, node.router_id, node.area.as_deref()])
    };
    let link = |(id, link): (LinkId, &Link)| {
        let reverse = link.reverse.map(|reverse| reverse.0);
        json!([&*link.name, link.from.0, link.to.0, reverse, network.reservable(id).bps()])
    };
    let (mut answer, most) = (json!({}), if is_drawn(topology) { usize::MAX } else { 0 });
    answer["version"] = version(handles, topology).into();
    answer["is_on_globe"] = is_on_globe.into();
    answer["nodes"] = topology.nodes().take(most).map(node).collect();
    answer["links"] = topology.links().take(most).map(link).collect();
    answer["classes"] = handles.config.policy.classes.list().iter().map(|class| &*class.name).collect();
    Ok(answer)
}

#[derive(Deserialize)]
pub(super) struct Named {
    name: String,
}

/// Each direction of one link.
pub(super) fn link(handles: &Handles, _: &Caller, Named { name }: Named) -> Result<Value, Problem> {
    let name = read::name("name", &name)?;
    let (snapshot, start, loads) = handles.view.loads(|network| {
        let directions: Vec<LinkId> = network.topology().directions(&name).collect();
        directions.first().map_or(0..0, |first| first.index()..first.index() + directions.len())
    });
    let (network, classes) = (&snapshot.network, &handles.config.policy.classes);
    let topology = network.topology();
    Element::Link(name).check(topology)?;
    let texts = |names: &[Name]| names.iter().map(String::from).collect::<Value>();
    let direction = |(load, id): (&Load, u32)| {
        let id = LinkId(id);
        let (link, reservable) = (topology.link(id), network.reservable(id));
        let properties = &link.properties;
        let by_class = classes.list().iter().map(|class| {
            let limit = classes.share(class, properties).map(|share| reservable.share(share).bps());
            json!({ "name": &*class.name, "reserved_bps": load.by_class[class.index].bps(), "limit_bps": limit })
        });
        let queues = handles.agents.queues(&link.name, &topology.node(link.from).name);
        json!({
            "from": &*topology.node(link.from).name,
            "to": &*topology.node(link.to).name,
            "state": network.present_state(id).name(),
            "capacity_bps": properties.capacity.bps(),
            "reservable_bps": reservable.bps(),
            "reserved_bps": load.total().bps(),
            "spare_bps": load.spare.bps(),
            "measured_bps": handles.readings.measured(&link.name, &topology.node(link.from).name).map(Bandwidth::bps),
            "failed_by": handles.readings.failed_by(&link.name).iter().map(|sensor| sensor.name()).collect::<Value>(),
            "is_stale": handles.readings.is_stale(&link.name) && handles.status.leadership.is_leader(),
            "reservations": load.reservations,
            "classes": by_class.collect::<Value>(),
            "queues": queues.iter().map(|queue| enforcement::queue(&link.name, queue)).collect::<Value>(),
            "delay": properties.delay.as_secs_f64(),
            "jitter": properties.jitter.as_secs_f64(),
            "loss": properties.loss.as_f64(),
            "metric": properties.metric,
            "affinities": texts(&properties.affinities),
            "srlgs": texts(&properties.srlgs),
        })
    };
    Ok(loads.iter().zip(start as u32..).map(direction).collect())
}

/// Those that are not up come first.
pub(super) fn routers(handles: &Handles, _: &Caller, _: Nothing) -> Result<Value, Problem> {
    let mut sessions = handles.sessions.list();
    sessions.sort_by_key(|session| session.state == SessionState::Up);
    let describe = |session: &Session| {
        json!({
            "protocol": session.protocol.name(),
            "router": &*session.router,
            "address": session.address,
            "state": session.state.name(),
            "since": seconds(session.since),
            "detail": session.detail,
            "problem": session.problem,
            "received": session.received,
            "errors": session.errors,
        })
    };
    Ok(sessions.iter().take(MAX_SESSIONS).map(describe).collect())
}
