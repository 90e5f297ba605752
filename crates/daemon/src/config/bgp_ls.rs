//! The `[bgp_ls]` table of the config.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;

use crm_routers::bgp_ls::Speaker;
use crm_topology::Name;
use crm_topology::text::{Fields, quoted};
use crm_topology::units::Span;

use crate::Address;
use crate::address::endpoint;
use crate::secret::Secret;
use crate::tcp_md5;

const PORT: u16 = 179;
const MAX_PEERS: usize = 32;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Settings {
    pub(crate) speaker: Speaker,
    pub(crate) listen: Option<Address>,
    /// The longest wait before connecting again.
    pub(crate) retry_time: Span,
    pub(crate) settle_time: Span,
    pub(crate) peers: Vec<Peer>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Peer {
    pub(crate) name: Name,
    pub(crate) address: SocketAddr,
    pub(crate) asn: u32,
    /// The address that we connect from.
    pub(crate) source: Option<IpAddr>,
    /// It connects to us, and we never to it. So no two connections collide.
    pub(crate) is_passive: bool,
    pub(crate) md5_key: Option<Secret>,
}

impl Settings {
    pub(crate) fn read(mut fields: Fields<'_>, directory: &Path) -> Option<Self> {
        let asn = fields.require::<String>("asn").and_then(|_| fields.get_with("asn", as_number));
        let router_id =
            fields.require::<String>("router_id").and_then(|_| fields.get_with("router_id", identifier));
        let hold_seconds = fields.get_with("hold_time", hold_seconds).unwrap_or(90);
        let times = Span::from_millis(100)..=Span::from_secs(3_600);
        let retry_time = fields.within("retry_time", times.clone(), Span::from_secs(30));
        let settle_time = fields.within("settle_time", times, Span::from_secs(30));
        let listen = fields.get("listen");
        let (may_listen, mut peers, mut count) = (fields.has("listen"), Vec::<Peer>::new(), 0);
        for mut entry in fields.tables("peers") {
            count += 1;
            let Some(peer) = Peer::read(&mut entry, asn.unwrap_or_default(), directory) else { continue };
            if peers.iter().any(|other| other.address.ip() == peer.address.ip() || other.name == peer.name) {
                entry.fault("address", "another peer has this address or name");
            }
            if peer.is_passive && !may_listen {
                entry.fault("passive", "the peer has nowhere to connect to; set listen in [bgp_ls]");
            }
            peers.push(peer);
        }
        if !(1..=MAX_PEERS).contains(&count) {
            fields.fault("peers", format_args!("give from 1 to {MAX_PEERS}, each as [[bgp_ls.peers]]"));
        } else if may_listen && count == peers.len() && !peers.iter().any(|peer| peer.is_passive) {
            fields.fault("listen", "no peer may connect to it; set passive = true on those that do");
        }
        let speaker = Speaker { asn: asn?, router_id: router_id?, hold_seconds };
        Some(Self { speaker, listen, retry_time, settle_time, peers })
    }
}

impl Peer {
    fn read(fields: &mut Fields<'_>, own_asn: u32, directory: &Path) -> Option<Self> {
        let address = fields.require::<String>("address");
        let address = address.and_then(|_| fields.get_with("address", |text| endpoint(text, PORT)));
        let (name, source) = (fields.get::<Name>("name"), fields.get::<IpAddr>("source"));
        let asn = fields.get_with("asn", as_number).unwrap_or(own_asn);
        let is_passive = fields.get("passive").unwrap_or(false);
        let md5_key = tcp_md5::read_key(fields, directory);
        let address = address?;
        if source.is_some_and(|source| source.is_ipv4() != address.is_ipv4()) {
            fields.fault("source", "it and the address must both be IPv4, or both IPv6");
        }
        let name = name.or_else(|| address.ip().to_string().parse().ok())?;
        Some(Self { name, address, asn, source, is_passive, md5_key })
    }
}

fn as_number(text: &str) -> Result<u32, String> {
    let number = text.parse().ok().filter(|&number| number > 0);
    number.ok_or_else(|| format!("{} is not an AS number from 1 to {}", quoted(text), u32::MAX))
}

fn identifier(text: &str) -> Result<Ipv4Addr, String> {
    let address = text.parse::<Ipv4Addr>().ok().filter(|address| !address.is_unspecified());
    address.ok_or_else(|| format!("{} is not a BGP identifier such as 192.0.2.100", quoted(text)))
}

fn hold_seconds(text: &str) -> Result<u16, String> {
    let time = text.parse::<Span>().map_err(|problem| problem.to_string())?;
    let seconds = u16::try_from(time.nanos() / 1_000_000_000)
        .ok()
        .filter(|&seconds| seconds >= 3 || time == Span::ZERO);
    seconds.ok_or_else(|| format!("{time} is neither 0s nor from 3s to {}s", u16::MAX))
}
