//! Reads the router's interfaces, and waits for them to change.

use std::io;
use std::net::IpAddr;

use ipnet::IpNet;
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};

use super::netlink::{Kind, Message, Netlink, Payload, Verb};
use super::sysctl;
use crate::host::{Host, Interface};

const IFLA_IFNAME: u16 = 3;
const IFLA_MTU: u16 = 4;
const IFA_ADDRESS: u16 = 1;
const IFA_LOCAL: u16 = 2;
const IFF_UP: u32 = 0x1;
const IFF_LOOPBACK: u32 = 0x8;
const IFF_LOWER_UP: u32 = 0x1_0000;
const RT_SCOPE_UNIVERSE: u8 = 0;
/// `RTMGRP_LINK`, `RTMGRP_IPV4_IFADDR` and `RTMGRP_IPV6_IFADDR`.
const GROUPS: u32 = 0x1 | 0x10 | 0x100;
const MSG_DONTWAIT: i32 = 0x40;
const STRICT_RP_FILTER: u32 = 1;

pub(super) fn read(netlink: &mut Netlink) -> io::Result<Host> {
    let mut interfaces = netlink.dump(Message::new(Verb::Dump, Kind::Link, &[[0; 4]; 4]), interface)?;
    for (index, address) in netlink.dump(Message::new(Verb::Dump, Kind::Address, &[[0; 4]; 2]), address)? {
        let owner = interfaces.iter_mut().find(|interface| interface.index == index);
        owner.into_iter().for_each(|interface| interface.addresses.push(address));
    }
    // The kernel goes by the greater of the two.
    let rp_filter = sysctl::read("ipv4/conf/all/rp_filter").max(sysctl::read("ipv4/conf/lo/rp_filter"));
    Ok(Host {
        interfaces,
        forwards_ipv4: sysctl::read("ipv4/ip_forward") > Some(0),
        forwards_ipv6: sysctl::read("ipv6/conf/all/forwarding") > Some(0),
        has_strict_loopback: rp_filter == Some(STRICT_RP_FILTER),
    })
}

/// From a `struct ifinfomsg`.
fn interface(message: Payload<'_>) -> Option<Interface> {
    let (flags, attributes) = (message.u32(8)?, message.after(16));
    Some(Interface {
        index: message.u32(4)?,
        name: attributes.get(IFLA_IFNAME)?.text(),
        mtu: attributes.get(IFLA_MTU)?.u32(0)?,
        is_up: flags & IFF_UP != 0 && flags & IFF_LOWER_UP != 0,
        is_loopback: flags & IFF_LOOPBACK != 0,
        addresses: Vec::new(),
    })
}

/// From a `struct ifaddrmsg`.
fn address(message: Payload<'_>) -> Option<(u32, IpNet)> {
    let ([_, length, _, scope], attributes) = (message.array(0)?, message.after(8));
    let bytes = attributes.get(IFA_LOCAL).or(attributes.get(IFA_ADDRESS))?;
    let address = bytes.array::<16>(0).map(IpAddr::from).or(bytes.array::<4>(0).map(IpAddr::from))?;
    (scope == RT_SCOPE_UNIVERSE).then_some((message.u32(4)?, IpNet::new(address, length).ok()?))
}

/// Hears of each change to an interface or an address.
pub(crate) struct InterfaceMonitor {
    notices: Socket,
    netlink: Netlink,
}

impl InterfaceMonitor {
    pub(crate) fn open() -> io::Result<Self> {
        let mut notices = Socket::new(NETLINK_ROUTE)?;
        notices.bind(&SocketAddr::new(0, GROUPS))?;
        Ok(Self { notices, netlink: Netlink::open()? })
    }

    /// Blocks until something has changed, and gives the interfaces as they then are.
    pub(crate) fn next(&mut self) -> io::Result<Host> {
        // What a notice says does not matter, since all is read afresh. An error means that some were lost.
        let discard = |flags| self.notices.recv(&mut &mut [0; 64][..], flags);
        let _ = discard(0);
        while discard(MSG_DONTWAIT).is_ok() {}
        read(&mut self.netlink)
    }
}
