//! Pages and totals, from the read view.

use crm_ledger::{Element, Fault, LinkState, Network};
use crm_proto::{Keyword, duration, read, timestamp, v1};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Name};

use super::Handles;
use super::agent::readings as agent_readings;
use super::filter::Filter;
use super::impact::first;
use crate::view::Load;

const MAX_RESERVATIONS: usize = 1_000;
/// The most reservations that a filter is tried on for one page.
const MAX_EXAMINED: usize = 20_000;
const MAX_ELEMENTS: usize = 5_000;

/// Where a page begins, and how long it may be.
pub(super) fn page(token: &str, size: u32, most: usize) -> Result<(u64, usize), Fault> {
    let start = if token.is_empty() { Ok(0) } else { token.parse() };
    let start = start.map_err(|_| Fault::invalid("page_token", "is not one that this daemon gave"))?;
    Ok((start, if size == 0 { most } else { most.min(size as usize) }))
}

pub(super) fn token(next: usize, total: usize) -> String {
    if next < total { next.to_string() } else { String::new() }
}

fn text(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

pub(super) fn reservations(
    handles: &Handles,
    request: v1::ListReservationsRequest,
) -> Result<v1::ListReservationsResponse, Fault> {
    let (start, size) = page(&request.page_token, request.page_size, MAX_RESERVATIONS)?;
    let (filter, snapshot) = (Filter::read(request.filter, handles)?, handles.view.snapshot());
    let examined = || snapshot.by_serial.range(start..).map(|(_, reservation)| &**reservation);
    let matching: Vec<_> = examined()
        .take(MAX_EXAMINED)
        .filter(|reservation| filter.matches(reservation))
        .take(size + 1)
        .collect();
    let reservations = first(size, matching.iter().map(|&one| agent_readings::reservation(handles, one)));
    let next = matching.get(reservations.len()).copied().or_else(|| examined().nth(MAX_EXAMINED));
    Ok(v1::ListReservationsResponse {
        reservations,
        next_page_token: next.map(|next| next.terms.serial.to_string()).unwrap_or_default(),
    })
}

pub(super) fn nodes(
    handles: &Handles,
    request: v1::ListNodesRequest,
) -> Result<v1::ListNodesResponse, Fault> {
    let (start, size) = page(&request.page_token, request.page_size, MAX_ELEMENTS)?;
    let network = handles.view.snapshot().network;
    let topology = network.topology();
    let describe = |(id, node): (_, &crm_topology::Node)| v1::Node {
        name: (&node.name).into(),
        state: network.outages().get(&Element::Node(node.name.clone())).copied().unwrap_or_default().number(),
        router_id: text(node.router_id),
        area: node.area.as_ref().map(String::from).unwrap_or_default(),
        degree: topology.degree(id) as u32,
        node_sid: node.node_sid,
        max_sid_depth: node.max_sid_depth.map(u32::from),
    };
    let nodes = first(size, topology.nodes().skip(start as usize).map(describe));
    Ok(v1::ListNodesResponse {
        next_page_token: token(start as usize + nodes.len(), topology.node_count()),
        nodes,
    })
}

pub(super) fn links(
    handles: &Handles,
    request: v1::ListLinksRequest,
) -> Result<v1::ListLinksResponse, Fault> {
    let (start, size) = page(&request.page_token, request.page_size, MAX_ELEMENTS)?;
    let name = read::optional_name("name", &request.name)?;
    let (snapshot, start, loads) = handles.view.loads(|network| {
        let count = network.topology().link_count();
        let Some(name) = &name else {
            return count.min(start as usize)..count.min((start as usize).saturating_add(size));
        };
        let directions: Vec<LinkId> = network.topology().directions(name).collect();
        directions.first().map_or(0..0, |first| first.index()..first.index() + directions.len())
    });
    let network = &snapshot.network;
    name.as_ref().map(|name| Element::Link(name.clone()).check(network.topology())).transpose()?;
    let describe = |(load, id)| link(handles, network, LinkId(id), load);
    let links = first(loads.len(), loads.iter().zip(start as u32..).map(describe));
    let total = if name.is_some() { 0 } else { network.topology().link_count() };
    Ok(v1::ListLinksResponse { next_page_token: token(start + links.len(), total), links })
}

fn link(handles: &Handles, network: &Network, id: LinkId, load: &Load) -> v1::Link {
    let (classes, readings) = (&handles.config.policy.classes, &handles.readings);
    let (link, reservable) = (network.topology().link(id), network.reservable(id));
    let (properties, texts) = (&link.properties, |names: &[Name]| names.iter().map(String::from).collect());
    let class_loads = classes.list().iter().map(|class| v1::ClassLoad {
        name: (&class.name).into(),
        reserved_bps: load.by_class[class.index].bps(),
        limit_bps: classes.share(class, properties).map(|share| reservable.share(share).bps()),
    });
    v1::Link {
        name: (&link.name).into(),
        source: (&network.topology().node(link.from).name).into(),
        destination: (&network.topology().node(link.to).name).into(),
        state: network.present_state(id).number(),
        capacity_bps: properties.capacity.bps(),
        reservable_bps: reservable.bps(),
        reserved_bps: load.total().bps(),
        working_bps: (load.total() - load.spare).bps(),
        spare_bps: load.spare.bps(),
        reservations: load.reservations,
        delay: Some(duration(properties.delay)),
        jitter: Some(duration(properties.jitter)),
        loss: properties.loss.as_f64(),
        metric: properties.metric,
        affinities: texts(&properties.affinities),
        srlgs: texts(&properties.srlgs),
        classes: class_loads.filter(|class| class.reserved_bps > 0 || class.limit_bps.is_some()).collect(),
        interface: text(properties.interface.name.as_ref()),
        local_address: text(properties.interface.local_address),
        remote_address: text(properties.interface.remote_address),
        adjacency_sid: properties.interface.adjacency_sid,
        measured_bps: readings
            .measured(&link.name, &network.topology().node(link.from).name)
            .map(Bandwidth::bps),
        failed_by: readings.failed_by(&link.name).iter().map(ToString::to_string).collect(),
        igp_metric: properties.igp_metric,
        drained_by_igp: readings.is_drained_by_igp(&link.name),
        queues: agent_readings::queues(handles, &link.name, &network.topology().node(link.from).name),
        // A standby has no BGP-LS sessions to judge by.
        stale: readings.is_stale(&link.name) && handles.status.leadership.is_leader(),
    }
}

pub(super) fn status(handles: &Handles) -> v1::GetStatusResponse {
    let (snapshot, _, loads) = handles.view.loads(|network| 0..network.topology().link_count());
    let (network, policy) = (&snapshot.network, &handles.config.policy);
    let links = || (0..loads.len() as u32).map(LinkId);
    let in_state = |state| links().filter(|&link| network.present_state(link) == state).count() as u64;
    let reserved: Bandwidth = loads.iter().map(Load::total).sum();
    v1::GetStatusResponse {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        start_time: Some(timestamp(handles.status.started)),
        store_identity: handles.status.store_identity.lock().clone(),
        store_error: handles.status.store_error.lock().clone().unwrap_or_default(),
        warnings: handles.status.warnings(),
        standby: handles.status.leadership.term().err().map(|standby| v1::Standby {
            leader: standby.leader.unwrap_or_default(),
            staleness: handles.status.leadership.staleness().map(|age| duration(age.into())),
        }),
        scheme: policy.routing.scheme.to_string(),
        cost: policy.routing.cost.to_string(),
        sizing: policy.routing.sizing.model.to_string(),
        class_model: policy.classes.model().to_string(),
        traffic_classes: policy.classes.list().iter().map(|class| (&**class).into()).collect(),
        nodes: network.topology().node_count() as u64,
        links: loads.len() as u64,
        links_down: in_state(LinkState::Down),
        links_drained: in_state(LinkState::Drained),
        edits: snapshot.edits as u64,
        active: snapshot.counts.active,
        scheduled: snapshot.counts.scheduled,
        down: snapshot.counts.down,
        unprotected: snapshot.counts.unprotected,
        mean_utilization: reserved.fraction_of(links().map(|link| network.reservable(link)).sum()),
        max_utilization: links()
            .map(|link| loads[link.index()].total().fraction_of(network.reservable(link)))
            .fold(0.0, f64::max),
    }
}
