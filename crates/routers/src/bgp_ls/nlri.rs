//! What a link-state route is about: a node, one direction of a link, or a prefix (RFC 9552, section 5.2).

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use crm_topology::named_variants;

use super::wire::{Reader, address, number};

// The types of NLRI.
const NODE: u16 = 1;
const LINK: u16 = 2;
const IPV4_PREFIX: u16 = 3;
const IPV6_PREFIX: u16 = 4;

// The TLVs of their descriptors.
const LOCAL_NODE: u16 = 256;
const REMOTE_NODE: u16 = 257;
pub(super) const LINK_IDENTIFIERS: u16 = 258;
const IPV4_INTERFACE: u16 = 259;
const IPV4_NEIGHBOR: u16 = 260;
const IPV6_INTERFACE: u16 = 261;
const IPV6_NEIGHBOR: u16 = 262;
const MULTI_TOPOLOGY: u16 = 263;
const OSPF_ROUTE_TYPE: u16 = 264;
const REACHABILITY: u16 = 265;
const AUTONOMOUS_SYSTEM: u16 = 512;
const OSPF_AREA: u16 = 514;
const IGP_ROUTER_ID: u16 = 515;

const INTRA_AREA: u8 = 1;

/// The longest NLRI that is accepted. Real ones stay under 200 bytes, and every one is kept in memory.
const MAX_BYTES: usize = 512;

/// The protocol from which a route was taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Igp {
    /// Either level.
    IsIs,
    /// For IPv4.
    Ospfv2,
    /// For IPv6.
    Ospfv3,
    /// Direct, static, or one that is not known.
    Other,
}

named_variants!(Igp, "IGP", { IsIs => "isis", Ospfv2 => "ospfv2", Ospfv3 => "ospfv3", Other => "other" });

/// A node, whichever area or level it is seen in.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct NodeKey {
    pub(super) igp: Igp,
    pub(super) instance: u64,
    pub(super) asn: u32,
    pub(super) igp_id: Box<[u8]>,
}

/// An IS-IS level or an OSPF area, of one instance of the IGP.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Area {
    /// The Protocol-ID, which tells the levels apart.
    pub(super) protocol: u8,
    pub(super) instance: u64,
    pub(super) ospf_area: u32,
}

/// One end of a link, by which parallel links are told apart. An IPv4 address is preferred to an IPv6 one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct LinkEnd {
    pub(super) address: Option<IpAddr>,
    pub(super) id: Option<u32>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Subject {
    Node,
    Link {
        remote_node: NodeKey,
        local: LinkEnd,
        remote: LinkEnd,
    },
    /// A prefix of full length. No other can have a node's SID.
    Host(IpAddr),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Nlri {
    pub(super) node: NodeKey,
    pub(super) area: Area,
    pub(super) multi_topology: u16,
    pub(super) subject: Subject,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Malformed;

/// The descriptors of any kind of NLRI.
#[derive(Default)]
struct Descriptors {
    nodes: [Option<NodeKey>; 2],
    link_ends: [LinkEnd; 2],
    multi_topology: u16,
    host: Option<IpAddr>,
    area: Area,
    /// The prefix is from another area or outside OSPF, so it is not the advertising router's own.
    is_foreign: bool,
}

impl Nlri {
    /// Decodes an NLRI; none if it is well-formed but not used here. Only a wrong length makes it malformed.
    pub(super) fn decode(kind: u16, value: &[u8]) -> Result<Option<Self>, Malformed> {
        if !(NODE..=IPV6_PREFIX).contains(&kind) {
            return Ok(None);
        }
        let found = Descriptors::decode(kind, value).filter(|_| value.len() <= MAX_BYTES).ok_or(Malformed)?;
        let Descriptors {
            nodes: [node, remote_node],
            link_ends: [local, remote],
            multi_topology,
            host,
            area,
            is_foreign,
        } = found;
        let subject = match kind {
            NODE => Some(Subject::Node),
            LINK => remote_node.map(|remote_node| Subject::Link { remote_node, local, remote }),
            _ => host.filter(|_| !is_foreign).map(Subject::Host),
        };
        Ok(node.zip(subject).map(|(node, subject)| Self { node, area, multi_topology, subject }))
    }

    /// What identifies a route that never had octets of its own.
    pub(super) fn key(&self) -> Box<[u8]> {
        format!("{} {:?}", self.node, self.subject).into_bytes().into()
    }
}

impl Descriptors {
    fn decode(kind: u16, value: &[u8]) -> Option<Self> {
        let (mut reader, mut found) = (Reader(value), Self::default());
        let protocol = reader.u8()?;
        let igp = match protocol {
            1 | 2 => Igp::IsIs,
            3 => Igp::Ospfv2,
            6 => Igp::Ospfv3,
            _ => Igp::Other,
        };
        let instance = u64::from_be_bytes(reader.array()?);
        found.area = Area { protocol, instance, ospf_area: 0 };
        while !reader.is_empty() {
            match reader.tlv()? {
                (LOCAL_NODE, value) => {
                    (found.nodes[0], found.area.ospf_area) = NodeKey::decode(igp, instance, value).ok()?
                }
                (REMOTE_NODE, value) => found.nodes[1] = NodeKey::decode(igp, instance, value).ok()?.0,
                (LINK_IDENTIFIERS, value) => {
                    [found.link_ends[0].id, found.link_ends[1].id] = link_ids(value)?
                }
                (IPV4_INTERFACE, value) => found.link_ends[0].add(address::<4>(value)?),
                (IPV4_NEIGHBOR, value) => found.link_ends[1].add(address::<4>(value)?),
                (IPV6_INTERFACE, value) => found.link_ends[0].add(address::<16>(value)?),
                (IPV6_NEIGHBOR, value) => found.link_ends[1].add(address::<16>(value)?),
                (MULTI_TOPOLOGY, value) => found.multi_topology = Reader(value).u16()? & 0x0fff,
                (OSPF_ROUTE_TYPE, &[route_type]) => found.is_foreign = route_type > INTRA_AREA,
                (REACHABILITY, [32, prefix @ ..]) if kind == IPV4_PREFIX => {
                    found.host = Some(address::<4>(prefix)?)
                }
                (REACHABILITY, [128, prefix @ ..]) if kind == IPV6_PREFIX => {
                    found.host = Some(address::<16>(prefix)?)
                }
                _ => {}
            }
        }
        Some(found)
    }
}

/// The link local and remote identifiers. Zero stands for one that is not known.
pub(super) fn link_ids(value: &[u8]) -> Option<[Option<u32>; 2]> {
    let (local, remote) = value.split_at_checked(4)?;
    Some([number(local, &[4])?, number(remote, &[4])?].map(|id| Some(id).filter(|&id| id != 0)))
}

impl LinkEnd {
    fn add(&mut self, address: IpAddr) {
        self.address =
            self.address.into_iter().chain([address].into_iter().filter(|new| !new.is_unspecified())).min();
    }
}

impl NodeKey {
    /// Decodes node descriptors, with their OSPF area. There is no key if they have no IGP router ID, as for a node
    /// that only BGP knows.
    fn decode(igp: Igp, instance: u64, value: &[u8]) -> Result<(Option<Self>, u32), Malformed> {
        let (mut reader, mut seen, mut asn, mut area, mut igp_id) = (Reader(value), Vec::new(), 0, 0, None);
        while !reader.is_empty() {
            let (kind, value) = reader.tlv().filter(|(kind, _)| !seen.contains(kind)).ok_or(Malformed)?;
            seen.push(kind);
            match kind {
                AUTONOMOUS_SYSTEM => asn = number(value, &[4]).ok_or(Malformed)?,
                OSPF_AREA => area = number(value, &[4]).ok_or(Malformed)?,
                IGP_ROUTER_ID if [4, 6, 7, 8, 16].contains(&value.len()) => igp_id = Some(value),
                IGP_ROUTER_ID => return Err(Malformed),
                _ => {}
            }
        }
        // Pseudonode zero is the router itself.
        let igp_id = igp_id.map(|id| {
            if let [system @ .., 0] = id
                && system.len() == 6
            {
                system
            } else {
                id
            }
        });
        Ok((igp_id.map(|id| Self { igp, instance, asn, igp_id: id.into() }), area))
    }

    /// Whether it stands for a LAN.
    pub(super) fn is_pseudonode(&self) -> bool {
        matches!(self.igp_id.len(), 7 | 8)
    }

    /// OSPF's router ID, which is by custom an address of the router.
    pub(super) fn ospf_id(&self) -> Option<IpAddr> {
        address::<4>(&self.igp_id).filter(|_| self.igp == Igp::Ospfv2)
    }

    /// The instance of the IGP, within which a router has only one key.
    pub(super) fn domain(&self) -> (Igp, u64, u32) {
        (self.igp, self.instance, self.asn)
    }

    /// Whether the [identity](Self::identity) of another node has this one's domain.
    pub(super) fn is_in_domain_of(&self, identity: &str) -> bool {
        identity.starts_with(&format!("{} {} {} ", self.igp, self.instance, self.asn))
    }

    /// A text that is unique to the node. It is stored, so its form must not change.
    pub(super) fn identity(&self) -> String {
        format!("{} {} {} {self}", self.igp, self.instance, self.asn)
    }
}

/// The IGP router ID, as its protocol writes it.
impl fmt::Display for NodeKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Ok(octets) = <[u8; 4]>::try_from(&*self.igp_id) {
            return Ipv4Addr::from(octets).fmt(f);
        }
        for (place, octet) in self.igp_id.iter().enumerate() {
            write!(f, "{}{octet:02x}", if place > 0 && place % 2 == 0 { "." } else { "" })?;
        }
        Ok(())
    }
}
