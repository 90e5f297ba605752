//! The addresses that the daemon listens on and connects to.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::str::FromStr;

use crm_topology::text::quoted;

/// An address to listen on: `127.0.0.1:50051`, `localhost:0`, or just a port, which is on loopback.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Address(pub SocketAddr);

impl Address {
    /// A port on loopback; zero for any that is free.
    pub fn loopback(port: u16) -> Self {
        Self((Ipv4Addr::LOCALHOST, port).into())
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let resolved = || text.to_socket_addrs().ok()?.min_by_key(SocketAddr::is_ipv6).map(Self);
        let port = text.strip_prefix(':').unwrap_or(text).parse().ok();
        port.map(Self::loopback)
            .or_else(resolved)
            .ok_or_else(|| format!("{} is not an address such as 127.0.0.1:50051", quoted(text)))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// An IP address, with a port or without. A host name would tie a router's session to the DNS.
pub(crate) fn endpoint(text: &str, port: u16) -> Result<SocketAddr, String> {
    let address = text.parse().or_else(|_| text.parse::<IpAddr>().map(|address| (address, port).into()));
    address
        .map_err(|_| format!("{} is not an address such as 192.0.2.1 or [2001:db8::1]:{port}", quoted(text)))
}
