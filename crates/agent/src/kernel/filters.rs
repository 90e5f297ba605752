//! Filters: `flower` at the edges and for the queues, and `fw` to push labels.

use std::io;

use crm_ledger::Prefix;

use super::actions::{self, Action};
use super::netlink::{Kind, Message, Netlink, Payload, Verb};
use super::qdiscs::{EDGE_BLOCK, SCHEDULER, class_id, core_block};
use super::routes::octets;
use super::tc::{HEADER_BYTES, Header, TCA_KIND, TCA_OPTIONS};
use crate::objects::{Family, Key, Mark, Match, PortBlock, QueueId, QueueMatch, Side, Stamp};

const TCM_IFINDEX_MAGIC_BLOCK: u32 = u32::MAX;
const ETH_P_IP: u16 = 0x0800;
const ETH_P_ARP: u16 = 0x0806;
const ETH_P_IPV6: u16 = 0x86DD;
const ETH_P_MPLS_UC: u16 = 0x8847;
const IPPROTO_TCP: u8 = 6;
const IPPROTO_UDP: u8 = 17;
const IPPROTO_ICMPV6: u8 = 58;
const TCA_FW_ACT: u16 = 4;
const TCA_FLOWER_CLASSID: u16 = 1;
const TCA_FLOWER_ACT: u16 = 3;
const TCA_FLOWER_FLAGS: u16 = 22;
const TCA_CLS_FLAGS_SKIP_HW: u32 = 1;
const TCA_FLOWER_KEY_ETH_TYPE: u16 = 8;
const TCA_FLOWER_KEY_IP_PROTO: u16 = 9;
const TCA_FLOWER_KEY_MPLS_TC: u16 = 69;

/// The `TCA_FLOWER_KEY_` attributes for a value, and for its mask.
type Field = [u16; 2];
const IP_TOS: Field = [73, 74];
const IP_TTL: Field = [75, 76];
/// Each is that of the source, and then that of the destination.
const IPV4_ADDRESSES: [Field; 2] = [[10, 11], [12, 13]];
const IPV6_ADDRESSES: [Field; 2] = [[14, 15], [16, 17]];
const TCP_PORTS: [Field; 2] = [[18, 35], [19, 36]];
const UDP_PORTS: [Field; 2] = [[20, 37], [21, 38]];
const SCTP_PORTS: [Field; 2] = [[41, 39], [42, 40]];

/// Where a filter is among those of its block or qdisc: its priority and its handle.
type Position = (u16, u32);

/// After every classifier.
fn reset_position(family: Family) -> Position {
    (if family == Family::Ipv4 { 65_004 } else { 65_006 }, 1)
}

/// With the filter's protocol, of which a priority has just one.
fn queue_position(packets: QueueMatch) -> (Position, u16) {
    match packets {
        QueueMatch::TrafficClass(mpls_tc) => ((1, mpls_tc.into()), ETH_P_MPLS_UC),
        QueueMatch::NetworkControl(Family::Ipv4) => ((2, 1), ETH_P_IP),
        QueueMatch::NetworkControl(Family::Ipv6) => ((3, 1), ETH_P_IPV6),
        QueueMatch::NeighborDiscovery => ((3, 2), ETH_P_IPV6),
        QueueMatch::Arp => ((4, 1), ETH_P_ARP),
    }
}

fn ethertype(family: Family) -> u16 {
    if family == Family::Ipv4 { ETH_P_IP } else { ETH_P_IPV6 }
}

fn in_block(block: u32) -> Header {
    Header { interface: TCM_IFINDEX_MAGIC_BLOCK, parent: block, ..Header::default() }
}

fn in_scheduler(interface: u32) -> Header {
    Header { interface, parent: SCHEDULER, ..Header::default() }
}

/// The start of a message about the filter with this key. A deletion needs no protocol.
pub(super) fn begin(verb: Verb, key: Key, protocol: u16) -> Message {
    let (place, (priority, handle)) = match key {
        Key::QueueFilter { interface, packets } => (in_scheduler(interface), queue_position(packets).0),
        Key::LabelStack { interface, mark } => (in_block(core_block(interface)), (1, mark.0)),
        Key::Classifier { priority, handle } => (in_block(EDGE_BLOCK), (priority, handle)),
        Key::DscpReset { family } => (in_block(EDGE_BLOCK), reset_position(family)),
        _ => unreachable!("{key:?} is no filter"),
    };
    let info = u32::from(priority) << 16 | u32::from(protocol.to_be());
    Header { handle, info, ..place }.message(verb, Kind::Filter)
}

fn flower(verb: Verb, key: Key, protocol: u16, fill: impl FnOnce(&mut Message)) -> Message {
    let mut message = begin(verb, key, protocol);
    message.text(TCA_KIND, "flower").nest(TCA_OPTIONS, |options| {
        options.u32(TCA_FLOWER_FLAGS, TCA_CLS_FLAGS_SKIP_HW);
        fill(options.bytes(TCA_FLOWER_KEY_ETH_TYPE, &protocol.to_be_bytes()));
    });
    message
}

fn masked(options: &mut Message, [of_value, of_mask]: Field, value: &[u8], mask: &[u8]) {
    options.bytes(of_value, value).bytes(of_mask, mask);
}

pub(super) fn queue_filter(verb: Verb, key: Key, packets: QueueMatch) -> Message {
    flower(verb, key, queue_position(packets).1, |options| {
        let mut queue = QueueId::Control;
        match packets {
            QueueMatch::TrafficClass(mpls_tc) => {
                options.bytes(TCA_FLOWER_KEY_MPLS_TC, &[mpls_tc]);
                queue = QueueId::TrafficClass(mpls_tc);
            }
            QueueMatch::NetworkControl(_) => masked(options, IP_TOS, &[0xC0], &[0xC0]),
            // No packet that was forwarded has this hop limit (RFC 4861, 3.1).
            QueueMatch::NeighborDiscovery => {
                masked(options.bytes(TCA_FLOWER_KEY_IP_PROTO, &[IPPROTO_ICMPV6]), IP_TTL, &[255], &[0xFF]);
            }
            QueueMatch::Arp => {}
        }
        options.u32(TCA_FLOWER_CLASSID, class_id(Some(queue)));
    })
}

/// A filter in the block of the edges.
pub(super) fn classifier(verb: Verb, key: Key, packets: &Match, actions: &[Action], stamp: Stamp) -> Message {
    flower(verb, key, ethertype(packets.family), |options| {
        write_match(options, packets);
        options.nest(TCA_FLOWER_ACT, |list| actions::write(list, actions, stamp));
    })
}

pub(super) fn dscp_reset(verb: Verb, family: Family) -> Message {
    let actions: Vec<Action> = actions::set_dscp(family, 0).collect();
    flower(verb, Key::DscpReset { family }, ethertype(family), |options| {
        options.nest(TCA_FLOWER_ACT, |list| actions::write(list, &actions, Stamp::default()));
    })
}

fn write_match(options: &mut Message, packets: &Match) {
    let addresses = if packets.family == Family::Ipv4 { IPV4_ADDRESSES } else { IPV6_ADDRESSES };
    let prefixes: [Option<Prefix>; 2] = [packets.source, packets.destination];
    for (field, prefix) in addresses.into_iter().zip(prefixes) {
        prefix.inspect(|prefix| masked(options, field, &octets(prefix.address()), &octets(prefix.mask())));
    }
    packets.dscp.inspect(|dscp| masked(options, IP_TOS, &[dscp << 2], &[0xFC]));
    let Some(protocol) = packets.protocol else { return };
    options.bytes(TCA_FLOWER_KEY_IP_PROTO, &[protocol]);
    let ports = match protocol {
        IPPROTO_TCP => TCP_PORTS,
        IPPROTO_UDP => UDP_PORTS,
        _ => SCTP_PORTS,
    };
    for (field, PortBlock { value, mask }) in
        ports.into_iter().zip([packets.source_ports, packets.destination_ports])
    {
        if mask != 0 {
            masked(options, field, &value.to_be_bytes(), &mask.to_be_bytes());
        }
    }
}

/// The packet has the explicit null label already.
pub(super) fn label_stack(verb: Verb, key: Key, labels: &[u32], mpls_tc: u8, stamp: Stamp) -> Message {
    let pushes = labels.iter().rev().map(|&label| Action::PushLabel { label, mpls_tc });
    let actions: Vec<Action> = [Action::SetTrafficClass(mpls_tc)].into_iter().chain(pushes).collect();
    let mut message = begin(verb, key, ETH_P_MPLS_UC);
    message.text(TCA_KIND, "fw").nest(TCA_OPTIONS, |options| {
        options.nest(TCA_FW_ACT, |list| actions::write(list, &actions, stamp));
    });
    message
}

/// The filters that hang on a hook. Those of all edges are the same.
pub(super) fn read_hook(netlink: &mut Netlink, interface: u32, side: Side) -> io::Result<Vec<(Key, Stamp)>> {
    if side == Side::Core {
        let stack = |(_, handle)| Some(Key::LabelStack { interface, mark: Mark(handle) });
        return read(netlink, in_block(core_block(interface)), TCA_FW_ACT, stack);
    }
    read(netlink, in_block(EDGE_BLOCK), TCA_FLOWER_ACT, |position @ (priority, handle)| {
        let reset =
            [Family::Ipv4, Family::Ipv6].into_iter().find(|&family| reset_position(family) == position);
        Some(reset.map_or(Key::Classifier { priority, handle }, |family| Key::DscpReset { family }))
    })
}

pub(super) fn read_queue_filters(netlink: &mut Netlink, interface: u32) -> io::Result<Vec<(Key, Stamp)>> {
    read(netlink, in_scheduler(interface), TCA_FLOWER_ACT, |position| {
        let mut all = (1..8).map(QueueMatch::TrafficClass).chain(QueueMatch::CONTROL);
        all.find(|&packets| queue_position(packets).0 == position)
            .map(|packets| Key::QueueFilter { interface, packets })
    })
}

fn read(
    netlink: &mut Netlink,
    place: Header,
    list_attribute: u16,
    key_at: impl Fn(Position) -> Option<Key>,
) -> io::Result<Vec<(Key, Stamp)>> {
    netlink.dump(place.message(Verb::Dump, Kind::Filter), |message: Payload<'_>| {
        // Each priority is listed too, with no handle.
        let header = Header::read(message).filter(|header| header.handle != 0)?;
        let list = message.after(HEADER_BYTES).get(TCA_OPTIONS)?.get(list_attribute);
        Some((
            key_at(((header.info >> 16) as u16, header.handle))?,
            list.and_then(actions::stamp_in).unwrap_or_default(),
        ))
    })
}
