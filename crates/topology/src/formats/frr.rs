//! A dump of FRR's TE database as a topology file.

use foldhash::HashSet;

use super::draft::{Draft, DraftEdge, DraftNode};
use super::json;
use super::te_database::{TeDatabase, TeLink, TeNode};
use crate::text::{Faults, counted};
use crate::units::Ratio;
use crate::{Interface, Name};

pub(super) fn recognises(text: &str) -> bool {
    json::recognises(text) && text.trim_start()[1..].trim_start().starts_with("\"ted\"")
}

pub(super) fn read(text: &str) -> Result<Draft, Faults> {
    let database = TeDatabase::parse(text)?;
    let mut draft = Draft { warnings: database.warnings, may_lack_bandwidths: true, ..Draft::default() };
    for node in database.nodes {
        draft.add_node(draft_node(node))?;
    }
    for link in database.links {
        draft.add_edge(draft_edge(link))?;
    }
    Ok(draft)
}

fn draft_node(node: TeNode) -> DraftNode {
    DraftNode {
        label: node.host_name.or(node.router_id.map(|address| address.to_string())),
        router_id: node.router_id,
        node_sid: node.node_sid,
        max_sid_depth: node.max_sid_depth,
        details: node.details,
        ..DraftNode::new(node.id.to_string(), node.line)
    }
}

fn draft_edge(TeLink { from, to, way, igp_metric, admin_group, line }: TeLink) -> DraftEdge {
    let mut draft = DraftEdge::new(from.to_string(), to.to_string(), line);
    // Interface addresses tell parallel links apart, and both ends agree on them.
    let addresses = way.local_address.zip(way.remote_address);
    draft.name = addresses.and_then(|(a, b)| Name::new(&format!("{}-{}", a.min(b), a.max(b))).ok());
    (draft.is_directed, draft.capacity, draft.delay) = (true, way.capacity, way.delay);
    draft.metric = way.metric.or(igp_metric);
    let link = &mut draft.properties;
    link.interface = Interface {
        name: None,
        local_address: way.local_address,
        remote_address: way.remote_address,
        local_id: way.local_id,
        remote_id: way.remote_id,
        adjacency_sid: way.adjacency_sid,
    };
    link.igp_metric = igp_metric;
    let rates = way.reservable.zip(way.capacity);
    link.reservable = rates.and_then(|(most, capacity)| Ratio::from_f64(most.as_f64() / capacity.as_f64()));
    (link.jitter, link.loss) = (way.jitter.unwrap_or_default(), way.loss.unwrap_or_default());
    let groups = (0..32).filter(|bit| admin_group & (1 << bit) != 0);
    link.affinities = groups.map(|bit| Name::numbered(&Name::literal("group-"), bit)).collect();
    link.srlgs = way.srlgs.iter().filter_map(|group| group.to_string().parse().ok()).collect();
    draft
}

/// Leaves out both directions of each link that lacks a bandwidth in either, as one may just after a flap. If no link
/// would be left, all stay, so that the import asks for a default capacity.
pub(super) fn drop_links_without_bandwidth(draft: &mut Draft) {
    let link = |edge: &DraftEdge| {
        let (source, target) = (&edge.source, &edge.target);
        (edge.name.clone(), [source.min(target).clone(), source.max(target).clone()])
    };
    let lacking: HashSet<_> = draft.edges.iter().filter(|edge| edge.capacity.is_none()).map(link).collect();
    // An edge that has lost its bandwidth may have lost its far address too, and with it its name.
    let is_dropped = |edge: &DraftEdge| {
        let (name, ends) = link(edge);
        lacking.contains(&(None, ends.clone())) || lacking.contains(&(name, ends))
    };
    let Some(first) = draft.edges.iter().find(|edge| edge.capacity.is_none()) else { return };
    if draft.edges.iter().all(is_dropped) {
        return;
    }
    draft.warnings.push(format!(
        "left out, since FRR has no bandwidth for one direction or both: {}, first on line {}",
        counted(lacking.len(), "link"),
        first.line
    ));
    draft.edges.retain(|edge| !is_dropped(edge));
    let ends: HashSet<&String> = lacking.iter().flat_map(|(_, ends)| ends).collect();
    for node in draft.nodes.iter_mut().filter(|node| ends.contains(&node.id)) {
        node.details.has_unknown_igp_paths = true;
    }
}
