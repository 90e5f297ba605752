//! Label routes, the routes of the agent's own tables, and the rules that lead to those.

use std::io;
use std::net::IpAddr;

use super::netlink::{Kind, Message, Netlink, Payload, Verb};
use crate::objects::{Family, Installed, Key, Mark, NextHop, Stamp};

/// Marks a route or a rule as the agent's. No routing daemon in `rtnetlink.h` or in FRR has this number.
const PROTOCOL: u8 = 213;
/// The kernel's number for the agent's table 0.
const FIRST_TABLE: u32 = 213_000;
/// After the table of local addresses, and before those of VRFs and the main one.
const RULE_PRIORITY: u32 = 900;
const WORKING_METRIC: u32 = 1;
const BACKUP_METRIC: u32 = 2;

const AF_INET: u8 = 2;
const AF_INET6: u8 = 10;
const AF_MPLS: u8 = 28;
const RT_TABLE_MAIN: u8 = 254;
const RTN_UNICAST: u8 = 1;
const RTNH_F_ONLINK: u32 = 4;
const RTA_DST: u16 = 1;
const RTA_OIF: u16 = 4;
const RTA_GATEWAY: u16 = 5;
const RTA_PRIORITY: u16 = 6;
const RTA_METRICS: u16 = 8;
const RTA_TABLE: u16 = 15;
const RTA_VIA: u16 = 18;
const RTA_ENCAP_TYPE: u16 = 21;
const RTA_ENCAP: u16 = 22;
const RTAX_LOCK: u16 = 1;
const RTAX_MTU: u16 = 2;
const LWTUNNEL_ENCAP_MPLS: u16 = 1;
const MPLS_IPTUNNEL_DST: u16 = 1;
const FR_ACT_TO_TBL: u8 = 1;
const FRA_PRIORITY: u16 = 6;
const FRA_FWMARK: u16 = 10;
const FRA_TABLE: u16 = 15;
const FRA_FWMASK: u16 = 16;
const FRA_PROTOCOL: u16 = 21;
/// Of `struct rtmsg`, and of `struct fib_rule_hdr`.
const HEADER_BYTES: usize = 12;
const LABEL_BITS: u8 = 20;
/// RFC 3032, 2.1.
const IPV4_EXPLICIT_NULL: u32 = 0;
const IPV6_EXPLICIT_NULL: u32 = 2;

fn family_number(family: Family) -> u8 {
    if family == Family::Ipv4 { AF_INET } else { AF_INET6 }
}

pub(super) fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// A stack of one label.
fn stack_entry(label: u32) -> [u8; 4] {
    (label << 12 | 1 << 8).to_be_bytes()
}

/// A `struct rtvia`.
fn via(address: IpAddr) -> Vec<u8> {
    let family = u16::from(if address.is_ipv4() { AF_INET } else { AF_INET6 });
    [&family.to_ne_bytes()[..], &octets(address)].concat()
}

/// `next_hop` is none for a deletion.
pub(super) fn label_route(verb: Verb, label: u32, next_hop: Option<NextHop>) -> Message {
    let header = [[AF_MPLS, LABEL_BITS, 0, 0], [RT_TABLE_MAIN, PROTOCOL, 0, RTN_UNICAST], [0; 4]];
    let mut message = Message::new(verb, Kind::Route, &header);
    message.bytes(RTA_DST, &stack_entry(label));
    if let Some(NextHop { interface, address }) = next_hop {
        message.u32(RTA_OIF, interface).bytes(RTA_VIA, &via(address));
    }
    message
}

/// A table's default route. `target`, the next hop and the MTU, is none for a deletion.
pub(super) fn route(
    verb: Verb,
    (table, family, is_backup): (u32, Family, bool),
    target: Option<(NextHop, u32)>,
) -> Message {
    let flags = if target.is_some() { RTNH_F_ONLINK } else { 0 };
    let header = [[family_number(family), 0, 0, 0], [0, PROTOCOL, 0, RTN_UNICAST], flags.to_ne_bytes()];
    let mut message = Message::new(verb, Kind::Route, &header);
    message.u32(RTA_TABLE, FIRST_TABLE + table);
    message.u32(RTA_PRIORITY, if is_backup { BACKUP_METRIC } else { WORKING_METRIC });
    let Some((NextHop { interface, address }, mtu)) = target else { return message };
    match (family, address) {
        // IPv6 over an IPv4 core has an IPv4-mapped next hop (RFC 4798, 2).
        (Family::Ipv6, IpAddr::V4(address)) => message.bytes(RTA_GATEWAY, &address.to_ipv6_mapped().octets()),
        (Family::Ipv4, IpAddr::V6(_)) => message.bytes(RTA_VIA, &via(address)),
        _ => message.bytes(RTA_GATEWAY, &octets(address)),
    };
    let null = if family == Family::Ipv4 { IPV4_EXPLICIT_NULL } else { IPV6_EXPLICIT_NULL };
    message.u32(RTA_OIF, interface).bytes(RTA_ENCAP_TYPE, &LWTUNNEL_ENCAP_MPLS.to_ne_bytes());
    message.nest(RTA_ENCAP, |encap| {
        encap.bytes(MPLS_IPTUNNEL_DST, &stack_entry(null));
    });
    // Older kernels forward IPv6 by a route's MTU only if it is locked.
    message.nest(RTA_METRICS, |metrics| {
        metrics.u32(RTAX_LOCK, 1 << RTAX_MTU).u32(RTAX_MTU, mtu);
    });
    message
}

pub(super) fn rule(verb: Verb, table: u32, family: Family) -> Message {
    let header = [[family_number(family), 0, 0, 0], [0, 0, 0, FR_ACT_TO_TBL], [0; 4]];
    let mut message = Message::new(verb, Kind::Rule, &header);
    message
        .u32(FRA_PRIORITY, RULE_PRIORITY)
        .u32(FRA_TABLE, FIRST_TABLE + table)
        .bytes(FRA_PROTOCOL, &[PROTOCOL]);
    message.u32(FRA_FWMARK, Mark::new(table, 0).0).u32(FRA_FWMASK, Mark::TABLE_MASK);
    message
}

/// The routes and the rules of the agent's tables.
pub(super) fn read_tables(netlink: &mut Netlink) -> io::Result<Vec<Key>> {
    let mut keys = Vec::new();
    for family in [Family::Ipv4, Family::Ipv6] {
        let number = family_number(family);
        // A kernel that lacks a family answers with the objects of all the others.
        let table_of = |message: Payload<'_>, attribute| {
            let table = message.after(HEADER_BYTES).get(attribute)?.u32(0)?.checked_sub(FIRST_TABLE)?;
            (message.array(0) == Some([number]) && table <= Mark::MAX_TABLE).then_some(table)
        };
        let routes = Message::new(Verb::Dump, Kind::Route, &[[number, 0, 0, 0], [0, PROTOCOL, 0, 0], [0; 4]]);
        keys.extend(netlink.dump(routes, |message| {
            let is_backup = message.after(HEADER_BYTES).get(RTA_PRIORITY)?.u32(0)? == BACKUP_METRIC;
            Some(Key::Route { table: table_of(message, RTA_TABLE)?, family, is_backup })
        })?);
        let rules = Message::new(Verb::Dump, Kind::Rule, &[[number, 0, 0, 0], [0; 4], [0; 4]]);
        keys.extend(netlink.dump(rules, |message| {
            let is_ours = message.after(HEADER_BYTES).get(FRA_PROTOCOL)?.array(0)? == [PROTOCOL];
            is_ours.then_some(Key::Rule { table: table_of(message, FRA_TABLE)?, family })
        })?);
    }
    Ok(keys)
}

/// Adds every label route, as the agent's or as another's.
pub(super) fn read_labels(netlink: &mut Netlink, installed: &mut Installed) -> io::Result<()> {
    let read = |message: Payload<'_>| {
        let ([family, _, _, _, _, protocol], attributes) = (message.array(0)?, message.after(HEADER_BYTES));
        let label = u32::from_be_bytes(attributes.get(RTA_DST)?.array(0)?) >> 12;
        let interface = attributes.get(RTA_OIF).and_then(|index| index.u32(0));
        (family == AF_MPLS).then_some((label, protocol, interface))
    };
    let all = Message::new(Verb::Dump, Kind::Route, &[[AF_MPLS, 0, 0, 0], [0; 4], [0; 4]]);
    for (label, protocol, interface) in netlink.dump(all, read)? {
        if protocol == PROTOCOL {
            installed.objects.insert(Key::LabelRoute { label }, Stamp::default());
        } else {
            installed.foreign_labels.insert(label, interface);
        }
    }
    Ok(())
}
