//! Translates between the topology's links and the hops of an ERO or RRO (RFC 5440, sections 7.9 and 7.10).

use std::net::IpAddr;
use std::sync::Arc;

use crm_ledger::{Ledger, ReportedPath, Setup};
use crm_topology::text::quoted;
use crm_topology::{LinkId, Name, NodeId, Topology};
use foldhash::HashMap;

use crate::pcep::codec::Hop;

/// Finds the nodes and links of a topology by router ID, interface address and SID.
#[derive(Default)]
pub(super) struct AddressIndex {
    topology: Arc<Topology>,
    /// The links that leave each node.
    leaving: Vec<Vec<LinkId>>,
    /// The node that has each router ID or interface address.
    by_address: HashMap<IpAddr, NodeId>,
    by_node_sid: HashMap<u32, NodeId>,
}

impl AddressIndex {
    pub(super) fn of(topology: Arc<Topology>) -> Self {
        let mut index = Self { leaving: vec![Vec::new(); topology.node_count()], ..Self::default() };
        for (id, link) in topology.links() {
            let interface = &link.properties.interface;
            index.leaving[link.from.index()].push(id);
            index.by_address.extend(interface.local_address.map(|address| (address, link.from)));
            index.by_address.extend(interface.remote_address.map(|address| (address, link.to)));
        }
        for (id, node) in topology.nodes() {
            index.by_address.extend(node.router_ids().map(|address| (address, id)));
            index.by_node_sid.extend(node.node_sid.map(|label| (label, id)));
        }
        Self { topology, ..index }
    }

    pub(super) fn node_at(&self, address: IpAddr) -> Option<&Name> {
        self.by_address.get(&address).map(|&node| &self.topology.node(node).name)
    }

    /// The router IDs of an LSP's head-end and tail-end, for its END-POINTS object.
    pub(super) fn router_ids(&self, nodes: [&Name; 2]) -> Result<[IpAddr; 2], String> {
        let [from, to] = nodes.map(|name| {
            let router_id = self.topology.find_node(name).and_then(|node| self.topology.node(node).router_id);
            router_id.ok_or_else(|| format!("node {} has no router_id", quoted(name)))
        });
        match (from?, to?) {
            (from, to) if from.is_ipv4() == to.is_ipv4() => Ok([from, to]),
            (from, to) => Err(format!("the router IDs {from} and {to} are not of one family")),
        }
    }

    /// The ERO for a path: one strict hop for each link, as an adjacency SID or as an address for RSVP-TE.
    pub(super) fn hops(&self, links: &[LinkId], setup: Setup) -> Result<Vec<Hop>, String> {
        let hop = |&id: &LinkId| {
            let (link, interface) = (self.topology.link(id), &self.topology.link(id).properties.interface);
            let is_only_link = || self.links_between(link.from, link.to).count() == 1;
            let far_router = || self.topology.node(link.to).router_id.filter(|_| is_only_link());
            let (hop, lacking) = match setup {
                Setup::SegmentRouting => (interface.adjacency_sid.map(Hop::label), "adjacency_sid"),
                _ => (interface.remote_address.or_else(far_router).map(Hop::Address), "remote_address"),
            };
            hop.ok_or_else(|| {
                format!(
                    "link {} from {} has no {lacking}",
                    quoted(&link.name),
                    self.topology.node(link.from).name
                )
            })
        };
        links.iter().map(hop).collect()
    }

    /// The same segments, each with the router ID of the node that it leads to as its NAI (RFC 8664, section 4.3.2).
    pub(super) fn with_node_nais(&self, source: &Name, hops: &[Hop]) -> Vec<Hop> {
        let mut at = self.topology.find_node(source);
        let with_nai = |&hop: &Hop| {
            let link = at.and_then(|at| self.adjacency(at, hop));
            at = link.map(|link| self.topology.link(link).to).or_else(|| self.node_of(hop));
            let far_interface = || self.topology.link(link?).properties.interface.remote_address;
            match hop {
                Hop::Segment { label, address: None } => {
                    let router_id = at.and_then(|node| self.topology.node(node).router_id);
                    Hop::Segment { label, address: router_id.or_else(far_interface) }
                }
                _ => hop,
            }
        };
        hops.iter().map(with_nai).collect()
    }

    /// The links of an ERO whose hops are all strict. None if any hop does not name a link.
    pub(super) fn strict_links(&self, source: &Name, hops: &[Hop]) -> Option<Vec<LinkId>> {
        let mut at = self.topology.find_node(source)?;
        let step = |&hop| self.adjacency(at, hop).inspect(|&link| at = self.topology.link(link).to);
        hops.iter().map(step).collect()
    }

    /// The links of a reported path. A hop that names only a node is taken to be reached by one shortest path.
    pub(super) fn links(
        &self,
        ledger: &mut Ledger,
        [source, destination]: [&Name; 2],
        hops: &[Hop],
    ) -> ReportedPath {
        let find = |name| self.topology.require_node(name).map_err(|unknown| unknown.to_string());
        let (mut at, mut links) = (find(source)?, Vec::new());
        let mut go = |from: NodeId, to: NodeId, links: &mut Vec<LinkId>| {
            let [from, to] = [from, to].map(|node| &self.topology.node(node).name);
            let path = if from == to { Some(Vec::new()) } else { ledger.shortest_path(from, to) };
            path.map(|path| links.extend(path)).ok_or_else(|| format!("no links lead from {from} to {to}"))
        };
        for &hop in hops {
            if let Some(last) = links.last_mut()
                && let Some(entered) = self.entered_by(*last, hop)
            {
                *last = entered;
            } else if let Some(link) = self.adjacency(at, hop) {
                links.push(link);
                at = self.topology.link(link).to;
            } else {
                let node = self.node_of(hop).ok_or_else(|| {
                    format!("the router's path has {}, which the topology lacks", describe(hop))
                })?;
                go(std::mem::replace(&mut at, node), node, &mut links)?;
            }
        }
        go(at, find(destination)?, &mut links).map(|()| links)
    }

    /// The link from `at` that a hop names: by its adjacency SID, by an interface address at either end, or as the link
    /// of least metric to a neighbour.
    fn adjacency(&self, at: NodeId, hop: Hop) -> Option<LinkId> {
        let mut leaving = self.leaving[at.index()]
            .iter()
            .map(|&link| (link, &self.topology.link(link).properties.interface));
        let found = match hop {
            Hop::Segment { label: Some(label), .. } => {
                leaving.find(|(_, interface)| interface.adjacency_sid == Some(label))
            }
            Hop::Segment { address, .. } => {
                leaving.find(|(_, interface)| address.is_some() && interface.remote_address == address)
            }
            Hop::Address(address) => leaving.find(|(_, interface)| {
                [interface.remote_address, interface.local_address].contains(&Some(address))
            }),
            Hop::Other(_) => None,
        };
        let to_neighbour = || match hop {
            Hop::Address(address) => self
                .links_between(at, *self.by_address.get(&address)?)
                .min_by_key(|&link| self.topology.link(link).properties.metric),
            _ => None,
        };
        found.map(|(link, _)| link).or_else(to_neighbour)
    }

    /// The link whose far interface `hop` names, among `last` and the links parallel to it. An RRO may list a router
    /// and then its incoming interface.
    fn entered_by(&self, last: LinkId, hop: Hop) -> Option<LinkId> {
        let last = self.topology.link(last);
        self.links_between(last.from, last.to).find(|&link| {
            self.topology.link(link).properties.interface.remote_address.map(Hop::Address) == Some(hop)
        })
    }

    fn node_of(&self, hop: Hop) -> Option<NodeId> {
        match hop {
            Hop::Address(address) => self.by_address.get(&address),
            Hop::Segment { label, address } => label
                .and_then(|label| self.by_node_sid.get(&label))
                .or_else(|| self.by_address.get(&address?)),
            Hop::Other(_) => None,
        }
        .copied()
    }

    fn links_between(&self, from: NodeId, to: NodeId) -> impl Iterator<Item = LinkId> {
        self.leaving[from.index()].iter().copied().filter(move |&link| self.topology.link(link).to == to)
    }
}

fn describe(hop: Hop) -> String {
    match hop {
        Hop::Segment { label: Some(label), .. } => format!("the label {label}"),
        Hop::Address(address) | Hop::Segment { address: Some(address), .. } => {
            format!("the address {address}")
        }
        Hop::Segment { .. } | Hop::Other(_) => "a kind of hop".to_owned(),
    }
}
