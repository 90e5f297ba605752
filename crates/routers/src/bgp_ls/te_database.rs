//! FRR's TE database as the routes that a BGP-LS speaker would make of it.

use std::net::IpAddr;

use crm_topology::formats::{TeDatabase, TeLink, TeNode};
use foldhash::{HashMap, HashSet};

use super::attribute::{Attribute, Segment, Sid};
use super::link_identity::{Likeness, LinkEnds};
use super::nlri::{Area, Igp, Nlri, NodeKey, Subject};

/// The routes of its nodes, of their node SIDs, and of the links that both ends advertise. A router's advertisement of
/// a link outlives the router, so one direction alone is no link (RFC 2328, section 16.1).
pub(super) fn routes(database: &TeDatabase) -> Vec<(Nlri, Attribute)> {
    let (igp, protocol, id_bytes) = if database.is_isis { (Igp::IsIs, 2, 6) } else { (Igp::Ospfv2, 3, 4) };
    let key = |id: u64| NodeKey { igp, instance: 0, asn: 0, igp_id: id.to_be_bytes()[8 - id_bytes..].into() };
    let area = Area { protocol, ..Area::default() };
    let nlri = |id, subject| Nlri { node: key(id), area, multi_topology: 0, subject };
    let mut between: HashMap<_, Vec<LinkEnds>> = HashMap::default();
    for link in &database.links {
        between.entry((link.from, link.to)).or_default().push(LinkEnds::of(&link.way));
    }
    let (mut routes, mut one_sided) = (Vec::new(), HashSet::default());
    for link in &database.links {
        let ends = LinkEnds::of(&link.way);
        let mut backwards = between.get(&(link.to, link.from)).into_iter().flatten();
        if backwards.any(|back| {
            matches!(back.reversed().likeness(ends), Some(Likeness::Same | Likeness::Incomparable))
        }) {
            let subject = Subject::Link { remote_node: key(link.to), local: ends.local, remote: ends.remote };
            routes.push((nlri(link.from, subject), link_attribute(link)));
        } else {
            one_sided.extend([link.from, link.to]);
        }
    }
    for node in &database.nodes {
        let mut attribute = node_attribute(node, key(node.id).ospf_id());
        // The far end may have the adjacency with no TE attributes, and then the IGP uses the link.
        attribute.has_unknown_igp_paths |= one_sided.contains(&node.id);
        routes.push((nlri(node.id, Subject::Node), attribute));
        let sid = node.details.node_sid_index.map(Sid::Index).or(node.node_sid.map(Sid::Label));
        if let Some((address, sid)) = node.router_id.zip(sid) {
            let attribute = Attribute { prefix_sid: Some(Segment { flags: 0, sid }), ..Attribute::default() };
            routes.push((nlri(node.id, Subject::Host(address)), attribute));
        }
    }
    routes
}

fn node_attribute(node: &TeNode, ospf_id: Option<IpAddr>) -> Attribute {
    let others = node.details.other_router_ids.iter().copied().filter(|&other| Some(other) != ospf_id);
    Attribute {
        node_name: node.host_name.clone(),
        router_ids: node.router_id.into_iter().chain(others).collect(),
        srgb: node.details.srgb.clone(),
        max_sid_depth: node.max_sid_depth,
        has_unknown_igp_paths: node.details.has_unknown_igp_paths,
        ..Attribute::default()
    }
}

fn link_attribute(TeLink { way, igp_metric, admin_group, .. }: &TeLink) -> Attribute {
    let mut attribute = Attribute {
        capacity: way.capacity,
        reservable: way.reservable,
        te_metric: way.metric,
        igp_metric: *igp_metric,
        delay: way.delay,
        jitter: way.jitter,
        loss: way.loss,
        admin_group: Some(*admin_group),
        srlgs: way.srlgs.clone(),
        adjacency_sids: Vec::from_iter(
            way.adjacency_sid.map(|label| Segment { flags: 0, sid: Sid::Label(label) }),
        ),
        // After a flap, OSPF's TE LSA may come some seconds after the adjacency and its SID.
        is_partial: way.capacity.is_none(),
        ..Attribute::default()
    };
    attribute.discard_impossible();
    attribute
}
