//! One node's part of the books, as the messages for its agent.

use std::collections::BTreeMap;

use crm_ledger::{Class, Reservation, State};
use crm_proto::v1;
use crm_routing::Route;
use crm_topology::{Interface, LinkId, Name, Topology};

use super::labels::Labels;
use crate::agents::{Direction, queue_name, revision};
use crate::grpc::Handles;

/// Expedited forwarding (RFC 3246) and VOICE-ADMIT (RFC 5865).
fn is_expedited(class: &Class) -> bool {
    matches!(class.dscp, 46 | 44)
}

/// AF11 to AF43 (RFC 2597, 6), whose excess is still delivered if there is room.
fn is_assured(class: &Class) -> bool {
    matches!((class.dscp >> 3, class.dscp & 7), (1..=4, 2 | 4 | 6)) && class.mpls_tc != 0
}

/// Each link that leaves the node, and each one-way link that ends there.
pub(super) fn links_at(topology: &Topology, node: &Name) -> Vec<LinkId> {
    let id = topology.find_node(node);
    let touching = topology
        .links()
        .filter(|(_, link)| Some(link.from) == id || link.reverse.is_none() && Some(link.to) == id);
    touching.map(|(link, _)| link).collect()
}

/// `links` are those of [`links_at`], in the topology of `labels`.
pub(super) fn config(
    handles: &Handles,
    node: &Name,
    links: &[LinkId],
    labels: &mut Labels,
) -> v1::NodeConfig {
    let topology = labels.topology().clone();
    let describe = |&id: &LinkId| {
        let link = topology.link(id);
        let (label, own) = (labels.get(node, &link.name), &link.properties.interface);
        let Interface { name, local_address, remote_address, .. } =
            if label.is_some() { own.clone() } else { own.mirrored() };
        v1::NodeLink {
            name: (&link.name).into(),
            interface: name.as_ref().map(String::from).unwrap_or_default(),
            local_address: local_address.map(|address| address.to_string()).unwrap_or_default(),
            remote_address: remote_address.map(|address| address.to_string()).unwrap_or_default(),
            label,
            capacity_bps: link.properties.capacity.bps(),
            queues: if label.is_some() { queues(handles, node, &link.name) } else { Vec::new() },
        }
    };
    v1::NodeConfig {
        links: links.iter().map(describe).collect(),
        core_mtu: handles.agents.core_mtu().unwrap_or(0),
    }
}

fn queues(handles: &Handles, node: &Name, link: &Name) -> Vec<v1::QueueConfig> {
    // By name, since the view may have a later topology by now.
    let (_, _, loads) = handles.view.loads(|network| {
        let topology = network.topology();
        let leaving =
            topology.directions(link).find(|&id| topology.node(topology.link(id).from).name == *node);
        leaving.map_or(0..0, |id| id.index()..id.index() + 1)
    });
    let classes = handles.config.policy.classes.list();
    let empty = |mpls_tc: u8| v1::QueueConfig {
        name: queue_name(classes, mpls_tc).to_owned(),
        mpls_tc: mpls_tc.into(),
        ..Default::default()
    };
    let mut queues = BTreeMap::from([(0, empty(0))]);
    for class in classes.iter().filter(|class| class.mpls_tc != 0) {
        let queue = queues.entry(class.mpls_tc).or_insert_with(|| empty(class.mpls_tc));
        queue.expedited |= is_expedited(class);
        let reserved_bps = loads.first().map_or(0, |load| load.by_class[class.index].bps());
        queue.reserved_bps = queue.reserved_bps.saturating_add(reserved_bps);
    }
    queues.into_values().collect()
}

/// None unless the reservation is active and its packets enter at the node.
pub(super) fn ingress_lsp(
    reservation: &Reservation,
    node: &Name,
    labels: &mut Labels,
) -> Option<v1::IngressLsp> {
    let direction =
        Direction::entering_at(reservation, node).filter(|_| reservation.state() == State::Active)?;
    let (working, class) = (reservation.working.as_ref()?, &reservation.class);
    let classifiers = reservation.terms.present().classifiers().iter().map(|&classifier| match direction {
        Direction::Forward => (&classifier).into(),
        Direction::Reverse => (&classifier.reversed()).into(),
    });
    let mut path = |route| label_path(reservation, route, direction, labels);
    Some(v1::IngressLsp {
        id: reservation.terms.serial,
        revision: revision(reservation),
        classifiers: classifiers.collect(),
        rate_bps: reservation.bandwidth_from(node).bps(),
        burst_bytes: reservation.terms.policer_bytes,
        dscp: class.dscp.into(),
        mpls_tc: class.mpls_tc.into(),
        remark_excess: is_assured(class),
        working: Some(path(working)?),
        backup: reservation.backup.as_ref().and_then(path),
    })
}

/// None if one of its links has just left the topology. The ledger is then about to move it.
fn label_path(
    reservation: &Reservation,
    route: &Route,
    direction: Direction,
    labels: &mut Labels,
) -> Option<v1::LabelPath> {
    let (mut nodes, mut links) =
        (Vec::from_iter(reservation.nodes(route)), Vec::from_iter(reservation.links(route)));
    if direction == Direction::Reverse {
        nodes.reverse();
        links.reverse();
    }
    let later = nodes.iter().zip(&links).skip(1).map(|(node, link)| labels.get(node, link));
    Some(v1::LabelPath { labels: later.collect::<Option<_>>()?, first_link: (*links.first()?).into() })
}
