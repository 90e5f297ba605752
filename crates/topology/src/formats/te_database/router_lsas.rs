//! OSPF's router-LSAs (RFC 2328, section 12.4.1), as FRR prints them.
//!
//! They have what its TE database lacks: the whole of each cost, of which the database keeps only the low 8 bits, and
//! the adjacencies that have no TE attributes.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use foldhash::{HashMap, HashSet};
use serde::Deserialize;

use super::{TeDatabase, TeLink};

/// An LSA of this age has been flushed.
const MAX_AGE_SECONDS: u32 = 3_600;
const AREA_BORDER_FLAG: u8 = 0x01;
/// Sets the number of a LAN apart from those of routers.
const LAN_BIT: u64 = 1 << 63;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct RouterLsas {
    router_link_states: Areas,
}

#[derive(Deserialize)]
struct Areas {
    #[serde(default)]
    areas: BTreeMap<String, Vec<Lsa>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Lsa {
    advertising_router: Ipv4Addr,
    lsa_age: u32,
    #[serde(default)]
    flags: u8,
    #[serde(default)]
    router_links: BTreeMap<String, Link>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Link {
    neighbor_router_id: Option<Ipv4Addr>,
    designated_router_address: Option<Ipv4Addr>,
    router_interface_address: Option<IpAddr>,
    tos0_metric: u32,
}

fn number(address: Ipv4Addr) -> u64 {
    address.to_bits().into()
}

impl Link {
    /// The router or the LAN that it leads to; none for a stub network.
    fn far_end(&self) -> Option<u64> {
        let lan = self.designated_router_address.map(|address| number(address) | LAN_BIT);
        self.neighbor_router_id.map(number).or(lan)
    }
}

impl RouterLsas {
    /// Gives the database's links their costs, drops those with no adjacency, and marks the routers through which the
    /// IGP has other paths.
    pub(super) fn correct(&self, database: &mut TeDatabase) {
        let (mut adjacent, mut borders) = (HashMap::<u64, Vec<&Link>>::default(), HashSet::default());
        for lsa in
            self.router_link_states.areas.values().flatten().filter(|lsa| lsa.lsa_age < MAX_AGE_SECONDS)
        {
            let router = number(lsa.advertising_router);
            borders.extend((lsa.flags & AREA_BORDER_FLAG != 0).then_some(router));
            for (link, far_end) in lsa.router_links.values().filter_map(|link| Some((link, link.far_end()?)))
            {
                adjacent.entry(router).or_default().push(link);
                database.adjacencies.push((router, far_end));
                database.adjacencies.extend((far_end & LAN_BIT != 0).then_some((far_end, router)));
            }
        }
        let links_of = |router| adjacent.get(&router).map_or(&[][..], Vec::as_slice);
        database.links.retain_mut(|link| take_cost(link, links_of(link.from)));
        // No path leads through a router that has a single adjacency, such as the host of this daemon.
        let is_transit = |router| router & LAN_BIT != 0 || links_of(router).len() > 1;
        let mut listed: HashMap<u64, usize> = HashMap::default();
        for link in database.links.iter().filter(|link| is_transit(link.to)) {
            *listed.entry(link.from).or_default() += 1;
        }
        for node in &mut database.nodes {
            let count =
                links_of(node.id).iter().filter(|link| link.far_end().is_some_and(is_transit)).count();
            let has_unlisted = is_transit(node.id) && count > listed.get(&node.id).copied().unwrap_or(0);
            node.details.has_unknown_igp_paths = has_unlisted || borders.contains(&node.id);
        }
    }
}

/// Sets the link's IGP metric from the adjacencies of its router. Gives whether it is one of them.
fn take_cost(link: &mut TeLink, adjacencies: &[&Link]) -> bool {
    let has_address = |other: &&&Link| {
        other.router_interface_address == link.way.local_address
            && other.neighbor_router_id.is_none_or(|neighbor| number(neighbor) == link.to)
    };
    // An unnumbered interface has its ifIndex in place of an address, so only the neighbour identifies it.
    let is_unnumbered = |other: &&&Link| {
        matches!(other.router_interface_address, Some(IpAddr::V4(address)) if address.octets()[0] == 0)
            && other.far_end() == Some(link.to)
    };
    let mut costs: Vec<u32> = adjacencies.iter().filter(has_address).map(|other| other.tos0_metric).collect();
    if costs.is_empty() {
        costs.extend(adjacencies.iter().filter(is_unnumbered).map(|other| other.tos0_metric));
    }
    link.igp_metric = costs.first().copied().filter(|first| costs.iter().all(|cost| cost == first));
    !costs.is_empty()
}
