//! Which advertised nodes are one router, and its name, router IDs and node SID.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use crm_topology::Name;
use crm_topology::learned::{IgpDetails, Learned, NodeDetails, Router};
use foldhash::HashMap;

use crate::bgp_ls::advertised_node::AdvertisedNode;
use crate::bgp_ls::attribute::MAX_ROUTER_IDS;
use crate::bgp_ls::link_state_db::LinkStateDb;
use crate::bgp_ls::nlri::NodeKey;
use crate::bgp_ls::table::Feed;

const MAX_NODES: usize = 50_000;
const MAX_IDENTITIES: usize = 16;

/// The names of the nodes, by their identities.
pub(super) type Names = HashMap<String, Name>;

/// A router as one of its IGPs has it.
type Appearance<'a> = (&'a NodeKey, &'a AdvertisedNode<'a>);

/// Gives the names, and how many nodes were past the limit.
pub(super) fn update(
    learned: &mut Learned,
    details: &mut IgpDetails,
    database: &LinkStateDb<'_>,
    feeds: &[Feed],
) -> (Names, usize) {
    let (mut index, mut over_limit) = (RouterIndex::of(learned, details), 0);
    for (&key, node) in database.nodes.iter().filter(|(_, node)| node.can_be_named) {
        match index.find((key, node), learned).or_else(|| new_name((key, node), learned)) {
            Some(name) => index.add(name, (key, node), learned),
            None => over_limit += 1,
        }
    }
    let mut owners: HashMap<IpAddr, usize> = HashMap::default();
    let addresses = index.advertised.values().flat_map(|router| router_ids(router));
    addresses.for_each(|address| *owners.entry(address).or_default() += 1);
    // What a router lacks may be yet to come, or be going only because the peer is losing sight of it.
    let keeps_known = !feeds.iter().all(|feed| feed.is_quiet);
    for (name, appearances) in &index.advertised {
        let (Some(router), more) =
            (learned.nodes.get_mut(name), details.nodes.entry(name.clone()).or_default())
        else {
            continue;
        };
        let mut addresses = router_ids(appearances);
        addresses.retain(|address| owners[address] == 1);
        set_router_ids(router, more, appearances, addresses);
        set_attributes(router, more, appearances, keeps_known);
    }
    (index.names, over_limit)
}

/// The TE router IDs, and OSPF's.
fn router_ids(appearances: &[Appearance<'_>]) -> BTreeSet<IpAddr> {
    appearances.iter().flat_map(|(key, node)| node.router_ids.iter().copied().chain(key.ospf_id())).collect()
}

/// Finds the learned router that an advertised node is.
#[derive(Default)]
struct RouterIndex<'a> {
    names: Names,
    by_router_id: HashMap<IpAddr, Name>,
    router_ids: HashMap<Name, BTreeSet<IpAddr>>,
    advertised: BTreeMap<Name, Vec<Appearance<'a>>>,
}

impl<'a> RouterIndex<'a> {
    fn of(learned: &Learned, details: &IgpDetails) -> Self {
        let mut index = Self::default();
        for (name, router) in &learned.nodes {
            index.names.extend(router.identities.iter().map(|identity| (identity.clone(), name.clone())));
            let others = details.nodes.get(name).into_iter().flat_map(|more| &more.other_router_ids);
            index.add_router_ids(name, router.router_id.iter().chain(others).copied().collect());
        }
        index
    }

    fn add_router_ids(&mut self, name: &Name, addresses: BTreeSet<IpAddr>) {
        self.by_router_id.extend(addresses.iter().map(|&address| (address, name.clone())));
        self.router_ids.entry(name.clone()).or_default().extend(addresses);
    }

    /// A known router ID means a known router, seen in a second IGP or after its hardware was replaced. But where each
    /// also has IDs that the other lacks, the shared one may be anycast, and more must speak for it.
    fn find(&self, (key, node): Appearance<'_>, learned: &Learned) -> Option<Name> {
        if let Some(name) = self.names.get(&key.identity()) {
            return Some(name.clone());
        }
        let own = router_ids(&[(key, node)]);
        let is_same = |name: &&Name| {
            let known = &self.router_ids[*name];
            let host_names =
                || self.advertised.get(*name).into_iter().flatten().filter_map(|(_, other)| other.name);
            let has_other_name = node.name.is_some_and(|own| host_names().any(|other| other != own));
            let is_in_same_igp =
                learned.nodes[*name].identities.iter().any(|other| key.is_in_domain_of(other));
            own.is_subset(known)
                || known.is_subset(&own)
                || node.name.and_then(Learned::tidy).as_ref() == Some(*name)
                || !is_in_same_igp && !has_other_name
        };
        own.iter().filter_map(|address| self.by_router_id.get(address)).find(is_same).cloned()
    }

    fn add(&mut self, name: Name, appearance: Appearance<'a>, learned: &mut Learned) {
        let (identity, identities) =
            (appearance.0.identity(), &mut learned.nodes.entry(name.clone()).or_default().identities);
        if !identities.contains(&identity) && identities.len() < MAX_IDENTITIES {
            identities.push(identity.clone());
        }
        self.add_router_ids(&name, router_ids(&[appearance]));
        self.names.insert(identity, name.clone());
        self.advertised.entry(name).or_default().push(appearance);
    }
}

/// A name for a new node: its host name, or else its router ID, or else its IGP router ID.
fn new_name(appearance @ (key, node): Appearance<'_>, learned: &Learned) -> Option<Name> {
    let host_name = node.name.and_then(Learned::tidy).map(|name| name.to_string());
    let address =
        || first_router_id(&[appearance], &router_ids(&[appearance]), None).map(|id| id.to_string());
    let wanted = host_name.or_else(address).unwrap_or_else(|| key.to_string());
    let choices = [wanted.clone(), format!("{wanted}#{key}"), format!("{wanted}#{}", key.identity())];
    let mut names = choices.into_iter().filter_map(|choice| Name::new(&choice).ok());
    names.find(|name| !learned.nodes.contains_key(name)).filter(|_| learned.nodes.len() < MAX_NODES)
}

/// The router ID that is most likely the loopback address at which LSPs end.
fn first_router_id(
    appearances: &[Appearance<'_>],
    addresses: &BTreeSet<IpAddr>,
    known: Option<IpAddr>,
) -> Option<IpAddr> {
    let nodes = || appearances.iter().map(|(_, node)| node);
    addresses.iter().copied().min_by_key(|address| {
        let is_only_for_ospf = !nodes().any(|node| node.router_ids.contains(address));
        let sids = || nodes().flat_map(|node| &node.prefix_sids).filter(|prefix| prefix.address == *address);
        let lacks_sid = (!sids().any(|prefix| prefix.has_node_flag), sids().next().is_none());
        let is_on_link = nodes().any(|node| node.interface_addresses.contains(address));
        (is_only_for_ospf, address.is_ipv6(), lacks_sid, is_on_link, Some(*address) != known)
    })
}

/// A router that advertises no ID of its own keeps those that it had.
fn set_router_ids(
    router: &mut Router,
    more: &mut NodeDetails,
    appearances: &[Appearance<'_>],
    addresses: BTreeSet<IpAddr>,
) {
    if let Some(first) = first_router_id(appearances, &addresses, router.router_id) {
        router.router_id = Some(first);
        more.other_router_ids =
            addresses.into_iter().filter(|&other| other != first).take(MAX_ROUTER_IDS).collect();
    }
}

/// The node SID is the prefix SID of the router ID, or else one with the N flag. Any other may be anycast.
fn set_attributes(
    router: &mut Router,
    more: &mut NodeDetails,
    appearances: &[Appearance<'_>],
    keeps_known: bool,
) {
    let nodes = || appearances.iter().map(|(_, node)| node);
    let prefixes = || nodes().flat_map(|node| node.prefix_sids.iter().map(move |prefix| (node, prefix)));
    let own = prefixes().find(|(_, prefix)| Some(prefix.address) == router.router_id);
    let own = own.or_else(|| prefixes().find(|(_, prefix)| prefix.has_node_flag));
    let srgb = own.and_then(|(node, _)| node.srgb).or_else(|| nodes().find_map(|node| node.srgb));
    if srgb.is_some() || !keeps_known {
        more.srgb = srgb.cloned().unwrap_or_default();
    }
    if own.is_some() || !keeps_known {
        let sid = own.map(|(_, prefix)| prefix.sid);
        (router.node_sid, more.node_sid_index) =
            (sid.and_then(|sid| sid.label()), sid.and_then(|sid| sid.index()));
    }
    if let Some(index) = more.node_sid_index {
        router.node_sid = more.srgb.label(index);
    }
    let depth = nodes().find_map(|node| node.max_sid_depth);
    router.max_sid_depth = depth.or(router.max_sid_depth.filter(|_| keeps_known));
    more.is_overloaded = nodes().any(|node| node.is_overloaded);
    more.has_unknown_igp_paths = nodes().any(|node| node.has_unknown_igp_paths);
}
