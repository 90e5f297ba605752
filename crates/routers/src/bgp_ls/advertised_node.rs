//! All that the peers advertise about one node of one IGP.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use crm_topology::Srgb;
use foldhash::{HashMap, HashSet};

use super::attribute::{Attribute, MAX_ROUTER_IDS, Segment, Sid};
use super::nlri::{Igp, NodeKey, Subject};
use super::table::Route;

/// Where peers or areas differ, the first wins.
#[derive(Default)]
pub(super) struct AdvertisedNode<'a> {
    /// Whether the node can be named: its Node NLRI has come, or a complete table has other routes of the node.
    pub(super) can_be_named: bool,
    /// The places of the feeds that have its Node NLRI; or a half-link that leaves it, unless they have just
    /// withdrawn that NLRI.
    pub(super) feeds: Vec<usize>,
    pub(super) name: Option<&'a str>,
    /// Its TE router IDs. A router may list all its addresses so (RFC 9552, section 5.3.1.4).
    pub(super) router_ids: BTreeSet<IpAddr>,
    pub(super) interface_addresses: Vec<IpAddr>,
    pub(super) srgb: Option<&'a Srgb>,
    pub(super) max_sid_depth: Option<u8>,
    pub(super) prefix_sids: Vec<PrefixSid>,
    pub(super) is_overloaded: bool,
    pub(super) has_unknown_igp_paths: bool,
}

/// The SID of one of a node's own host prefixes.
#[derive(Clone, Copy)]
pub(super) struct PrefixSid {
    pub(super) address: IpAddr,
    pub(super) sid: Sid,
    /// The N flag, which says that the prefix stands for the router.
    pub(super) has_node_flag: bool,
}

impl<'a> AdvertisedNode<'a> {
    pub(super) fn take(&mut self, Route { nlri, attribute }: &'a Route, feed: usize, is_complete: bool) {
        self.can_be_named |= is_complete || nlri.subject == Subject::Node;
        if !matches!(nlri.subject, Subject::Host(_)) && !self.feeds.contains(&feed) {
            self.feeds.push(feed);
        }
        if let Subject::Link { local, .. } = nlri.subject {
            self.interface_addresses.extend(local.address);
        }
        let Some(attribute) = attribute.as_deref() else { return };
        // A node's depth is the least of its links' (RFC 8814, section 3).
        self.max_sid_depth = self.max_sid_depth.into_iter().chain(attribute.max_sid_depth).min();
        let room = MAX_ROUTER_IDS - self.router_ids.len();
        self.router_ids.extend(attribute.router_ids.iter().take(room));
        self.name = self.name.or(attribute.node_name.as_deref());
        self.srgb = self.srgb.or(Some(&attribute.srgb).filter(|srgb| !srgb.is_empty()));
        self.is_overloaded |= attribute.is_overloaded && nlri.subject == Subject::Node;
        self.has_unknown_igp_paths |= attribute.has_unknown_igp_paths;
        if let Subject::Host(address) = nlri.subject {
            self.prefix_sids.extend(PrefixSid::of(address, attribute, nlri.node.igp));
        }
    }
}

impl PrefixSid {
    /// None if the prefix is another router's, passed on from another level with its N flag still set.
    ///
    /// IS-IS has the flags R and N in the SID (RFC 8667, section 2.1), and again among the prefix attribute flags
    /// (RFC 7794, section 2.1). OSPF has N only there (RFC 7684, section 2.1; RFC 8362, section 3.1).
    fn of(address: IpAddr, attribute: &Attribute, igp: Igp) -> Option<Self> {
        let (Segment { flags, sid }, prefix_flags) = (attribute.prefix_sid?, attribute.prefix_flags);
        let (readvertised, node) = match igp {
            Igp::IsIs => (flags & 0x80 | prefix_flags & 0x40, flags & 0x40 | prefix_flags & 0x20),
            Igp::Ospfv2 => (0, prefix_flags & 0x40),
            Igp::Ospfv3 => (0, prefix_flags & 0x20),
            Igp::Other => (0, 0),
        };
        (readvertised == 0).then_some(Self { address, sid, has_node_flag: node != 0 })
    }
}

/// Drops each router ID and prefix SID that two routers of one IGP both advertise, since it identifies neither.
///
/// Two nodes with the same host name and the same router IDs are one router, whose system ID has just changed.
pub(super) fn drop_anycast(nodes: &mut BTreeMap<&NodeKey, AdvertisedNode<'_>>) {
    let shared = |addresses: fn(&AdvertisedNode<'_>) -> Vec<IpAddr>| {
        let (mut owners, mut shared) = (HashMap::default(), HashSet::default());
        for (&key, node) in nodes.iter() {
            for address in addresses(node) {
                let (first_key, first) = *owners.entry((key.domain(), address)).or_insert((key, node));
                let is_same =
                    first.name.is_some() && (first.name, &first.router_ids) == (node.name, &node.router_ids);
                shared.extend((first_key != key && !is_same).then_some(address));
            }
        }
        shared
    };
    let router_ids = shared(|node| node.router_ids.iter().copied().collect());
    let prefixes = shared(|node| node.prefix_sids.iter().map(|prefix| prefix.address).collect());
    for (key, AdvertisedNode { router_ids: own, prefix_sids, .. }) in nodes.iter_mut() {
        own.retain(|address| !router_ids.contains(address));
        prefix_sids.retain(|PrefixSid { address, .. }| {
            !prefixes.contains(address) || own.contains(address) || key.ospf_id() == Some(*address)
        });
    }
}
