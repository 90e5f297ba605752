//! The link-state database: the nodes and half-links in all the BGP-LS peers' tables together. A half-link is one
//! direction of a link (RFC 9552, section 5.2.2).

use std::collections::BTreeMap;
use std::net::IpAddr;

use crm_topology::Name;
use crm_topology::learned::{Router, Way};

use super::attribute::{Attribute, Segment};
use super::nlri::{Igp, LinkEnd, Nlri, NodeKey, Subject};
use super::table::{Feed, Route};
use crate::te_values;

/// The flag of an IS-IS prefix SID that says that it stands for the router (RFC 8667, section 2.1.1).
const ISIS_NODE_FLAG: u8 = 0x40;
/// The prefix is another router's, passed on from another level with its node flag still set (section 2.1.2).
const ISIS_READVERTISED_FLAG: u8 = 0x80;

/// The options of [`learn`](super::learn()): which routes are used, and how.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reading {
    /// Use only the routes of this IGP.
    pub igp: Option<Igp>,
    /// Use only the links and prefixes of this MT-ID, since other topologies repeat the same links (RFC 5120).
    pub multi_topology: u16,
    /// Ignore the maximum reservable bandwidth, which routers without RSVP-TE advertise as zero.
    pub ignores_reservable: bool,
    /// The names of administrative groups, by bit number. The rest are `group-N`.
    pub affinities: BTreeMap<u32, Name>,
}

/// All that is advertised about one node. Where peers or areas differ, the first wins.
#[derive(Default)]
pub(super) struct AdvertisedNode<'a> {
    /// Whether the node can be named: its Node NLRI has come, or a complete table has other routes of the node.
    pub(super) can_be_named: bool,
    pub(super) name: Option<&'a str>,
    router_id: Option<IpAddr>,
    global_block: &'a [(u32, u32)],
    max_sid_depth: Option<u8>,
    prefix_sids: Vec<(IpAddr, Segment)>,
}

/// One direction of a link, as one peer has it.
#[derive(Clone, Copy)]
pub(super) struct HalfLink<'a> {
    pub(super) from: &'a NodeKey,
    pub(super) to: &'a NodeKey,
    pub(super) local: LinkEnd,
    pub(super) remote: LinkEnd,
    pub(super) peer: IpAddr,
    pub(super) attribute: Option<&'a Attribute>,
}

#[derive(Default)]
pub(super) struct LinkStateDb<'a> {
    pub(super) nodes: BTreeMap<&'a NodeKey, AdvertisedNode<'a>>,
    /// The half-links between routers.
    pub(super) halves: Vec<HalfLink<'a>>,
    /// The half-links that were withdrawn explicitly. These may lead to a pseudonode.
    pub(super) withdrawn: Vec<HalfLink<'a>>,
    /// LANs of more than two routers, which share their bandwidth in a way that links cannot express.
    pub(super) shared_lans: usize,
}

impl Reading {
    fn admits(&self, Route { nlri, .. }: &Route) -> bool {
        self.igp.is_none_or(|igp| igp == nlri.node.igp)
            && (nlri.subject == Subject::Node || nlri.multi_topology == self.multi_topology)
            && !nlri.node.is_pseudonode()
    }
}

impl<'a> LinkStateDb<'a> {
    pub(super) fn of(feeds: &'a [Feed], reading: &Reading) -> Self {
        let (mut database, mut lans) = (Self::default(), BTreeMap::<_, Vec<HalfLink<'a>>>::new());
        for feed in feeds {
            for route in feed.routes.iter().filter(|route| reading.admits(route)) {
                database.nodes.entry(&route.nlri.node).or_default().take(route, feed.is_complete);
                match HalfLink::of(route, feed.peer) {
                    Some(half) if half.to.is_pseudonode() => lans.entry(half.to).or_default().push(half),
                    half => database.halves.extend(half),
                }
            }
            let withdrawn = feed.withdrawn.iter().filter(|route| reading.admits(route));
            database.withdrawn.extend(withdrawn.filter_map(|route| HalfLink::of(route, feed.peer)));
        }
        lans.into_values().for_each(|members| database.add_lan(&members));
        database
    }

    /// A LAN of two routers is a link between them.
    fn add_lan(&mut self, members: &[HalfLink<'a>]) {
        let first = members[0];
        let Some(&second) = members.iter().find(|half| half.from != first.from) else { return };
        if members.iter().any(|half| half.from != first.from && half.from != second.from) {
            self.shared_lans += 1;
            return;
        }
        self.halves.extend(members.iter().map(|&half| {
            let other = if half.from == first.from { second } else { first };
            HalfLink { to: other.from, remote: other.local, ..half }
        }));
    }
}

impl<'a> AdvertisedNode<'a> {
    fn take(&mut self, Route { nlri, attribute }: &'a Route, is_complete: bool) {
        self.can_be_named |= is_complete || nlri.subject == Subject::Node;
        let Some(attribute) = attribute.as_deref() else { return };
        // A node's depth is the least of its links' (RFC 8814, section 3).
        self.max_sid_depth = self.max_sid_depth.into_iter().chain(attribute.max_sid_depth).min();
        self.router_id = self.router_id.or(attribute.router_id);
        self.name = self.name.or(attribute.node_name.as_deref());
        if self.global_block.is_empty() {
            self.global_block = &attribute.global_block;
        }
        if let Subject::Host(address) = nlri.subject {
            self.prefix_sids.extend(attribute.prefix_sid.map(|sid| (address, sid)));
        }
    }

    pub(super) fn router_id(&self, key: &NodeKey) -> Option<IpAddr> {
        self.router_id.or(key.ospf_id())
    }

    /// The node as a learned router. Its node SID is the prefix SID of its router ID, or else one with the node flag.
    /// Any other may be anycast.
    pub(super) fn router(&self, key: &NodeKey) -> Router {
        let router_id = self.router_id(key);
        let sids = || self.prefix_sids.iter();
        let is_marked = |flags| flags & (ISIS_NODE_FLAG | ISIS_READVERTISED_FLAG) == ISIS_NODE_FLAG;
        let marked = || sids().find(|(_, sid)| key.igp == Igp::IsIs && is_marked(sid.flags));
        let own = sids().find(|(address, _)| Some(*address) == router_id).or_else(marked);
        Router {
            identities: Vec::new(),
            router_id,
            node_sid: own.and_then(|(_, segment)| segment.sid.label(self.global_block)),
            max_sid_depth: self.max_sid_depth,
        }
    }
}

impl<'a> HalfLink<'a> {
    fn of(Route { nlri, attribute }: &'a Route, peer: IpAddr) -> Option<Self> {
        let Nlri { node, subject: Subject::Link { remote_node, local, remote }, .. } = nlri else {
            return None;
        };
        let attribute = attribute.as_deref();
        Some(Self { from: node, to: remote_node, local: *local, remote: *remote, peer, attribute })
    }

    /// The half-link's addresses and TE attributes. If its BGP-LS attribute is missing, the `known` TE attributes stay.
    pub(super) fn way(&self, known: Option<&Way>, reading: &Reading) -> Way {
        let offered = match self.attribute {
            Some(attribute) => Way {
                capacity: attribute.capacity.or(known.and_then(|way| way.capacity)),
                reservable: attribute.reservable.filter(|_| !reading.ignores_reservable),
                delay: attribute.delay.or(attribute.min_delay),
                jitter: attribute.jitter,
                loss: attribute.loss,
                metric: attribute.te_metric.or(attribute.igp_metric),
                affinities: attribute.admin_groups().map(|group| affinity(group, reading)).collect(),
                srlgs: attribute.srlgs.clone(),
                adjacency_sid: adjacency_sid(attribute, self.from.igp),
                ..Way::default()
            },
            None => known.cloned().unwrap_or_default(),
        };
        let (local, remote) = (self.local, self.remote);
        let is_alike =
            |far: &IpAddr| local.address.is_none_or(|near| near.is_ipv4() == far.is_ipv4() && near != *far);
        Way {
            local_address: local.address,
            remote_address: remote.address.filter(is_alike),
            local_id: local.id,
            remote_id: remote.id,
            ..offered
        }
    }
}

fn affinity(group: u32, reading: &Reading) -> Name {
    reading.affinities.get(&group).cloned().unwrap_or_else(|| te_values::affinity(group))
}

/// The adjacency SID that best keeps traffic on the link. One for a set of links is never used, and an unprotected one
/// is preferred.
///
/// The flags are those of RFC 8667, section 2.2.1, and RFC 8665, section 6.1.
fn adjacency_sid(attribute: &Attribute, igp: Igp) -> Option<u32> {
    let (ipv6, backup, set, persistent) =
        if igp == Igp::IsIs { (0x80, 0x40, 0x08, 0x04) } else { (0, 0x80, 0x10, 0x08) };
    let alone = attribute.adjacency_sids.iter().filter(|segment| segment.flags & set == 0);
    let labels = alone.filter_map(|segment| Some((segment.flags, segment.sid.label(&[])?)));
    labels
        .min_by_key(|(flags, _)| (flags & ipv6, flags & backup, !flags & persistent))
        .map(|(_, label)| label)
}
