//! Finds the nodes and links of a topology by the addresses, interface numbers and SIDs that routers know them by.

use std::net::IpAddr;
use std::sync::Arc;

use crm_ledger::Setup;
use crm_topology::text::quoted;
use crm_topology::{Interface, LinkId, Name, NodeId, Topology};
use foldhash::HashMap;

use crate::pcep::codec::Hop;

#[derive(Default)]
pub(super) struct AddressIndex {
    topology: Arc<Topology>,
    /// The links that leave each node, and those that enter it.
    leaving: Vec<Vec<LinkId>>,
    entering: Vec<Vec<LinkId>>,
    /// The node that has each router ID or interface address.
    by_address: HashMap<IpAddr, NodeId>,
    by_node_sid: HashMap<u32, NodeId>,
}

impl AddressIndex {
    pub(super) fn of(topology: Arc<Topology>) -> Self {
        let by_node = vec![Vec::new(); topology.node_count()];
        let mut index = Self { leaving: by_node.clone(), entering: by_node, ..Self::default() };
        for (id, link) in topology.links() {
            let interface = &link.properties.interface;
            index.leaving[link.from.index()].push(id);
            index.entering[link.to.index()].push(id);
            index.by_address.extend(interface.local_address.map(|address| (address, link.from)));
            index.by_address.extend(interface.remote_address.map(|address| (address, link.to)));
        }
        for (id, node) in topology.nodes() {
            index.by_address.extend(node.router_ids().map(|address| (address, id)));
            index.by_node_sid.extend(node.sid_label_at(node).map(|label| (label, id)));
        }
        Self { topology, ..index }
    }

    pub(super) fn topology(&self) -> &Topology {
        &self.topology
    }

    pub(super) fn node_at(&self, address: IpAddr) -> Option<&Name> {
        self.node_with(address).map(|node| &self.topology.node(node).name)
    }

    pub(super) fn node_with(&self, address: IpAddr) -> Option<NodeId> {
        self.by_address.get(&address).copied()
    }

    pub(super) fn is_router_id(&self, address: IpAddr) -> bool {
        self.node_with(address)
            .is_some_and(|node| self.topology.node(node).router_ids().any(|id| id == address))
    }

    /// The node whose SID a label is, as `reader` reads it.
    pub(super) fn node_with_sid(&self, label: u32, reader: NodeId) -> Option<NodeId> {
        let has_label =
            |node: &NodeId| self.topology.node(*node).sid_label_at(self.topology.node(reader)) == Some(label);
        let likeliest = self.by_node_sid.get(&label).copied();
        likeliest.into_iter().chain(self.topology.nodes().map(|(node, _)| node)).find(has_label)
    }

    pub(super) fn interface(&self, link: LinkId) -> &Interface {
        &self.topology.link(link).properties.interface
    }

    pub(super) fn leaving(&self, node: NodeId) -> impl Iterator<Item = LinkId> {
        self.leaving[node.index()].iter().copied()
    }

    pub(super) fn links_between(&self, from: NodeId, to: NodeId) -> impl Iterator<Item = LinkId> {
        self.leaving(from).filter(move |&link| self.topology.link(link).to == to)
    }

    /// The links, in either direction, that have an interface with this address. None for a router ID, even if
    /// interfaces borrow it.
    pub(super) fn links_with_address(&self, address: IpAddr) -> Vec<LinkId> {
        let Some(node) = self.node_with(address).filter(|_| !self.is_router_id(address)) else {
            return Vec::new();
        };
        self.links_at(node, Some(address), |interface| [interface.local_address, interface.remote_address])
    }

    /// The links, in either direction, that a node knows by this interface number.
    pub(super) fn links_with_number(&self, node: NodeId, number: u32) -> Vec<LinkId> {
        self.links_at(node, Some(number), |interface| [interface.local_id, interface.remote_id])
    }

    /// The links whose interface at `node` has a value. `values` gives that of the near and that of the far end.
    fn links_at<T: PartialEq>(
        &self,
        node: NodeId,
        wanted: T,
        values: fn(&Interface) -> [T; 2],
    ) -> Vec<LinkId> {
        let leaving = self.leaving(node).filter(|&link| values(self.interface(link))[0] == wanted);
        let entering =
            self.entering[node.index()].iter().filter(|&&link| values(self.interface(link))[1] == wanted);
        leaving.chain(entering.copied()).collect()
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

    /// The ERO for a path: one strict hop for each link, as an adjacency SID, or for RSVP-TE as the far interface.
    pub(super) fn hops(&self, links: &[LinkId], setup: Setup) -> Result<Vec<Hop>, String> {
        let hop = |&id: &LinkId| {
            let (link, interface) = (self.topology.link(id), self.interface(id));
            let (hop, lacking) = match setup {
                Setup::SegmentRouting => (interface.adjacency_sid.map(Hop::label), "adjacency_sid"),
                _ => (self.far_interface(id), "remote_address"),
            };
            let from = &self.topology.node(link.from).name;
            hop.ok_or_else(|| format!("link {} from {from} has no {lacking}", quoted(&link.name)))
        };
        links.iter().map(hop).collect()
    }

    fn far_interface(&self, id: LinkId) -> Option<Hop> {
        let (link, interface) = (self.topology.link(id), self.interface(id));
        let far_router = self.topology.node(link.to).router_id;
        if let Some(address) = interface.remote_address {
            Some(Hop::Address(address))
        } else if self.links_between(link.from, link.to).count() == 1 {
            far_router.map(Hop::Address)
        } else {
            let router = far_router.filter(IpAddr::is_ipv4)?;
            Some(Hop::Unnumbered { router, interface: interface.remote_id?, is_loose: false })
        }
    }

    /// The same segments, each with the router ID of the node that it leads to as its NAI (RFC 8664, section 4.3.2).
    pub(super) fn with_node_nais(&self, source: &Name, hops: &[Hop]) -> Vec<Hop> {
        let mut at = self.topology.find_node(source);
        let with_nai = |&hop: &Hop| {
            let Some((label, reader)) = hop.sid().zip(at) else { return hop };
            let link = self.leaving(reader).find(|&link| self.interface(link).adjacency_sid == Some(label));
            at = link.map(|link| self.topology.link(link).to).or_else(|| self.node_with_sid(label, reader));
            let router_id = at.and_then(|node| self.topology.node(node).router_id);
            let given = if let Hop::Segment { address, .. } = hop { address } else { None };
            let address = given.or(router_id).or_else(|| self.interface(link?).remote_address);
            Hop::Segment { label: Some(label), address }
        };
        hops.iter().map(with_nai).collect()
    }
}
