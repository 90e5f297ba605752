//! Turns an IRO, an XRO, an SVEC and associations into the ledger's constraints.

use std::net::IpAddr;

use crm_ledger::{Constraints, Diversity, Waypoint};
use crm_topology::{LinkId, Name, NodeId, Topology};

use super::address_index::AddressIndex;
use super::reported_paths::describe;
use crate::pcep::codec::{Association, Exclusion, Hop, Resource, bits};

/// The flags of an SVEC (RFC 5440, section 7.13.2), which a disjoint association has too (RFC 8800, section 5.2).
const LINK_DIVERSE: u32 = 0x1;
const NODE_DIVERSE: u32 = 0x2;
const SRLG_DIVERSE: u32 = 0x4;
/// Of the association alone: this LSP is to have its shortest path; and no path is better than one that is not diverse.
const SHORTEST_FIRST: u32 = 0x8;
const STRICT: u32 = 0x10;

/// The start of the name of each diversity group that stands for the paths of one tunnel.
pub(super) const TUNNEL_GROUP: &str = "tunnel-";

/// The waypoints of an IRO, which are in order and each strict or loose (RFC 7896). A router ID stands for its node, and
/// an interface for its link.
pub(super) fn waypoints(index: &AddressIndex, source: NodeId, hops: &[Hop]) -> Result<Vec<Waypoint>, String> {
    let (topology, mut waypoints, mut at) = (index.topology(), Vec::<Waypoint>::new(), source);
    for &hop in hops {
        let by_address = |address| Some((index.node_with(address)?, index.links_with_address(address)));
        let by_number = |router, number| {
            index.node_with(router).map(|node| (node, index.links_with_number(node, number)))
        };
        let by_label = || {
            let link = index
                .leaving(at)
                .find(|&link| hop.sid().is_some() && index.interface(link).adjacency_sid == hop.sid());
            let adjacency = link.map(|link| (topology.link(link).to, vec![link]));
            adjacency.or_else(|| Some((index.node_with_sid(hop.sid()?, at)?, Vec::new())))
        };
        let (found, is_strict) = match hop {
            Hop::Address(address) | Hop::RouterId(address) => (by_address(address), true),
            Hop::Loose(address) => (by_address(address), false),
            Hop::Unnumbered { router, interface, is_loose } => (by_number(router, interface), !is_loose),
            Hop::Segment { address, .. } => (address.and_then(by_address).or_else(by_label), false),
            Hop::Adjacency { ends: [_, far], interfaces: None, .. } => (by_address(far), false),
            Hop::Adjacency { ends: [_, far], interfaces: Some([_, number]), .. } => {
                (by_number(far, number), false)
            }
            Hop::Prefix { .. } | Hop::Other(_) => (None, false),
        };
        let (node, links) =
            found.ok_or_else(|| format!("its IRO has {}, which the topology lacks", describe(hop)))?;
        // An interface on a LAN is on several links, and then only its node is certain.
        let mut waypoint = match &link_names(topology, &links)[..] {
            [name] => Waypoint::link(name.clone()),
            _ => Waypoint::node(topology.node(node).name.clone()),
        };
        (waypoint.is_strict, at) = (is_strict, node);
        if waypoints
            .last()
            .is_none_or(|last| (&last.name, last.is_link) != (&waypoint.name, waypoint.is_link))
        {
            waypoints.push(waypoint);
        }
    }
    Ok(waypoints)
}

/// The nodes, links and shared-risk groups that one exclusion stands for.
#[derive(Default)]
struct Excluded {
    nodes: Vec<NodeId>,
    links: Vec<LinkId>,
    srlgs: Vec<Name>,
}

/// Adds the exclusions of an XRO to the constraints (RFC 5521). Gives a note for each that names nothing in the
/// topology; or the problem, if a mandatory one cannot be kept.
pub(super) fn exclude(
    index: &AddressIndex,
    exclusions: &[Exclusion],
    rules: &mut Constraints,
) -> Result<Vec<String>, String> {
    let (topology, mut notes) = (index.topology(), Vec::new());
    for &Exclusion { resource, attribute, is_optional } in exclusions {
        let excluded = match excluded(index, resource, attribute) {
            Ok(excluded) => excluded,
            Err(problem) if is_optional => {
                notes.push(problem);
                continue;
            }
            Err(problem) => return Err(problem),
        };
        if excluded.nodes.is_empty() && excluded.links.is_empty() && excluded.srlgs.is_empty() {
            notes.push(format!("its XRO has {}, which the topology lacks", describe_resource(resource)));
        }
        let lists = match is_optional {
            true => [&mut rules.avoid_nodes, &mut rules.avoid_links, &mut rules.avoid_srlgs],
            false => [&mut rules.exclude_nodes, &mut rules.exclude_links, &mut rules.exclude_srlgs],
        };
        let nodes = excluded.nodes.iter().map(|&node| topology.node(node).name.clone()).collect();
        for (list, names) in
            lists.into_iter().zip([nodes, link_names(topology, &excluded.links), excluded.srlgs])
        {
            list.extend(names);
            list.sort();
            list.dedup();
        }
    }
    Ok(notes)
}

fn excluded(index: &AddressIndex, resource: Resource, attribute: u8) -> Result<Excluded, String> {
    let topology = index.topology();
    // `routers` are named by their IDs, and `owners` by one of their interfaces.
    let (routers, owners, links): (Vec<NodeId>, Vec<NodeId>, Vec<LinkId>) = match resource {
        Resource::Prefix(prefix, length) => {
            let addresses = addresses_in(topology, prefix, length);
            let nodes =
                |is_id: bool| addresses.iter().filter(move |&&address| index.is_router_id(address) == is_id);
            let nodes = |is_id| nodes(is_id).filter_map(|&address| index.node_with(address)).collect();
            (
                nodes(true),
                nodes(false),
                addresses.iter().flat_map(|&address| index.links_with_address(address)).collect(),
            )
        }
        Resource::Unnumbered(router, number) => {
            let node = index.node_with(router);
            let links = node.map(|node| index.links_with_number(node, number)).unwrap_or_default();
            if node.is_some() && links.is_empty() && attribute != Exclusion::NODE {
                return Err(format!(
                    "its XRO has {}, and the topology does not say which link that is",
                    describe_resource(resource)
                ));
            }
            (Vec::new(), Vec::from_iter(node), links)
        }
        Resource::Srlg(number) => {
            let text = number.to_string();
            let group =
                topology.links().flat_map(|(_, link)| &link.properties.srlgs).find(|group| ***group == *text);
            return Ok(Excluded { srlgs: Vec::from_iter(group.cloned()), ..Excluded::default() });
        }
        Resource::Other(_) => {
            return Err(format!("its XRO has {}, which is not supported", describe_resource(resource)));
        }
    };
    Ok(match attribute {
        Exclusion::NODE => Excluded { nodes: [routers, owners].concat(), ..Excluded::default() },
        Exclusion::SRLG => {
            let all = links.iter().copied().chain(routers.iter().flat_map(|&node| index.leaving(node)));
            let srlgs = all.flat_map(|link| &topology.link(link).properties.srlgs).cloned().collect();
            Excluded { nodes: routers, links, srlgs }
        }
        _ => Excluded { nodes: routers, links, srlgs: Vec::new() },
    })
}

/// The router IDs and interface addresses in a prefix. A whole address is given as it is.
fn addresses_in(topology: &Topology, prefix: IpAddr, length: u8) -> Vec<IpAddr> {
    if length >= bits(prefix) {
        return vec![prefix];
    }
    let is_inside = |address: &IpAddr| match (*address, prefix) {
        (IpAddr::V4(own), IpAddr::V4(prefix)) => {
            (own.to_bits() ^ prefix.to_bits()).leading_zeros() >= length.into()
        }
        (IpAddr::V6(own), IpAddr::V6(prefix)) => {
            (own.to_bits() ^ prefix.to_bits()).leading_zeros() >= length.into()
        }
        _ => false,
    };
    let interfaces = topology.links().map(|(_, link)| &link.properties.interface);
    let of_interfaces =
        interfaces.flat_map(|interface| [interface.local_address, interface.remote_address]).flatten();
    topology.nodes().flat_map(|(_, node)| node.router_ids()).chain(of_interfaces).filter(is_inside).collect()
}

fn link_names(topology: &Topology, links: &[LinkId]) -> Vec<Name> {
    let mut names: Vec<_> = links.iter().map(|&link| topology.link(link).name.clone()).collect();
    names.sort();
    names.dedup();
    names
}

fn describe_resource(resource: Resource) -> String {
    match resource {
        Resource::Prefix(address, length) => format!("{address}/{length}"),
        Resource::Unnumbered(router, number) => format!("interface {number} of {router}"),
        Resource::Srlg(number) => format!("SRLG {number}"),
        Resource::Other(kind) => format!("a subobject of type {kind}"),
    }
}

/// The diversity that the flags of an SVEC ask for, if any. `group` is made of ASCII, and short.
pub(super) fn diversity(group: &str, flags: u32) -> Option<Diversity> {
    let mut diversity = Diversity::new(Name::new(group).ok()?);
    (diversity.by_nodes, diversity.by_srlgs) = (flags & NODE_DIVERSE != 0, flags & SRLG_DIVERSE != 0);
    (flags & (LINK_DIVERSE | NODE_DIVERSE | SRLG_DIVERSE) != 0).then_some(diversity)
}

/// The paths of a protected tunnel share as little as they can. A standby path that shares some is better than none.
pub(super) fn protection(group: &str) -> Option<Diversity> {
    let mut diversity = diversity(group, NODE_DIVERSE | SRLG_DIVERSE)?;
    diversity.is_strict = false;
    Some(diversity)
}

/// Adds the diversity that associations ask for (RFC 8745, RFC 8800). Gives notes on what is not done.
pub(super) fn associate(associations: &[Association], rules: &mut Constraints) -> Vec<String> {
    let mut notes = Vec::new();
    for association in associations.iter().filter(|association| !association.is_removal) {
        let extended: String = association.extended_id().take(64).map(|byte| format!("{byte:02x}")).collect();
        let group = format!("{}-{}-{extended}", association.source, association.id);
        let (group, flags) = (group.trim_end_matches('-'), association.disjointness());
        match association.kind {
            Association::PATH_PROTECTION => {
                rules.diversity.extend(protection(&format!("protection-{group}")))
            }
            Association::DISJOINT => {
                rules.diversity.extend(diversity(&format!("disjoint-{group}"), flags).map(
                    |mut diversity| {
                        diversity.is_strict = flags & STRICT != 0;
                        diversity
                    },
                ));
                if flags & SHORTEST_FIRST != 0 {
                    notes.push("it may be moved off its shortest path to keep its group disjoint".to_owned());
                }
            }
            _ => {}
        }
    }
    notes
}
