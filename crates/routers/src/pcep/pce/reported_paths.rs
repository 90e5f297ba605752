//! Follows the hops of an ERO or RRO through the topology (RFC 5440, sections 7.9 and 7.10).
//!
//! A path is given only if the hops leave no other. Otherwise the result says what is in doubt, and lists the links that
//! the LSP is known to take or may take.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};
use std::net::IpAddr;

use crm_ledger::{LinkState, Network};
use crm_topology::{LinkId, Name, NodeId};

use super::address_index::AddressIndex;
use crate::pcep::codec::Hop;

/// The most stretches of one path that are worked out from the IGP's metrics.
const MAX_SEARCHES: usize = 32;

/// Where an LSP is, as far as its hops tell.
pub(super) struct Located {
    /// Its destination, or else the last of its nodes that the topology has.
    pub(super) end: NodeId,
    /// Its path in order; or, if there is a doubt, each link that it may be on.
    pub(super) links: Vec<LinkId>,
    pub(super) doubt: Option<String>,
    /// How many stretches were worked out from the IGP's metrics.
    pub(super) searches: usize,
}

/// The two ends of an LSP. The destination is none if the topology lacks its address.
pub(super) type Ends = (NodeId, Option<NodeId>);

/// The state of following one list of hops.
struct Walk<'a> {
    index: &'a AddressIndex,
    /// None if no stretch may be left to the IGP.
    network: Option<&'a Network>,
    is_recorded: bool,
    destination: Option<NodeId>,
    at: NodeId,
    /// For each hop so far, the parallel links that it may be. Empty for a stretch that is in doubt.
    steps: Vec<Vec<LinkId>>,
    /// The links of those stretches.
    possible: Vec<LinkId>,
    /// The first hop since `at` that the topology lacks. It may be another name of a known node, or a node of its own.
    unknown: Option<Hop>,
    doubt: Option<String>,
    searches: usize,
}

impl AddressIndex {
    /// Where an LSP is: by its RRO, or else by its ERO. An ERO also settles the doubts of an RRO, if it names each link
    /// and passes all that the RRO is known to.
    pub(super) fn locate(
        &self,
        network: &Network,
        ends: Ends,
        intended: &[Hop],
        recorded: &[Hop],
    ) -> Located {
        let follow = |hops, is_recorded| Walk::new(self, Some(network), ends, is_recorded).follow(hops);
        if recorded.is_empty() {
            return follow(intended, false);
        }
        // The labels of a segment list are all that can be recorded of it, so they leave stretches to the IGP too.
        let actual = follow(recorded, !recorded[0].is_segment());
        if actual.doubt.is_none() {
            return actual;
        }
        let planned = follow(intended, false);
        let nodes: Vec<NodeId> = planned.links.iter().map(|&link| self.topology().link(link).to).collect();
        let is_passed =
            |&hop: &Hop| self.node_named(hop).is_none_or(|node| node == ends.0 || nodes.contains(&node));
        let is_settled = planned.doubt.is_none() && planned.searches == 0 && recorded.iter().all(is_passed);
        if is_settled && !planned.links.is_empty() && !recorded[0].is_segment() { planned } else { actual }
    }

    /// The links of an ERO that names each of them. None for any other.
    pub(super) fn strict_links(&self, source: &Name, hops: &[Hop]) -> Option<Vec<LinkId>> {
        let mut walk = Walk::new(self, None, (self.topology().find_node(source)?, None), false);
        hops.iter().for_each(|&hop| walk.take(hop));
        let is_whole = walk.unknown.is_none();
        Some(walk.finish()).filter(|found| is_whole && found.doubt.is_none()).map(|found| found.links)
    }

    /// The node that has the address in a hop.
    fn node_named(&self, hop: Hop) -> Option<NodeId> {
        self.node_with(address_in(hop)?)
    }
}

impl<'a> Walk<'a> {
    fn new(
        index: &'a AddressIndex,
        network: Option<&'a Network>,
        (at, destination): Ends,
        is_recorded: bool,
    ) -> Self {
        let (steps, possible, unknown, doubt, searches) = Default::default();
        Self { index, network, is_recorded, destination, at, steps, possible, unknown, doubt, searches }
    }

    fn follow(mut self, hops: &[Hop]) -> Located {
        // Where routers record their IDs, an address that is not marked as one is an interface of such a router.
        let has_router_ids = hops.iter().any(|hop| matches!(hop, Hop::RouterId(_)));
        // If the first unnumbered hop is the head-end's, each names the interface by which its router is left.
        let lists_exits = matches!(hops, [first @ Hop::Unnumbered { .. }, ..] if self.index.node_named(*first) == Some(self.at));
        for &hop in hops {
            let is_interface = has_router_ids && matches!(hop, Hop::Address(_));
            if !is_interface || self.index.node_named(hop).is_some() {
                self.take(hop);
            }
        }
        match (self.destination.filter(|&node| node != self.at), self.unknown, hops.last()) {
            (None, ..) => {}
            (Some(_), Some(unknown), _) => self.doubt_for(unknown),
            (Some(destination), None, Some(Hop::Unnumbered { .. })) if lists_exits => {
                self.go_to(destination, false)
            }
            (Some(destination), None, last) => {
                if last.is_none() {
                    self.doubt(|| "the router does not say which path it takes".to_owned());
                }
                self.go_by_igp(destination);
            }
        }
        self.finish()
    }

    fn finish(mut self) -> Located {
        let topology = self.index.topology();
        if let Some(link) = self.steps.iter().find(|step| step.len() > 1).map(|step| topology.link(step[0])) {
            let [from, to] = [link.from, link.to].map(|node| &topology.node(node).name);
            self.doubt(|| format!("the router's path does not say which link it takes from {from} to {to}"));
        }
        let (mut links, mut passed) = (self.steps.concat(), BTreeSet::new());
        for link in self.steps.iter().filter_map(|step| Some(topology.link(*step.first()?))) {
            passed.insert(link.from);
            if passed.contains(&link.to) {
                self.doubt.get_or_insert_with(|| {
                    format!("the router's path passes {} twice", topology.node(link.to).name)
                });
            }
        }
        if self.doubt.is_some() {
            links = BTreeSet::from_iter(links.into_iter().chain(self.possible)).into_iter().collect();
        }
        Located {
            end: self.destination.unwrap_or(self.at),
            links,
            doubt: self.doubt,
            searches: self.searches,
        }
    }

    fn take(&mut self, hop: Hop) {
        // A label means something only at the node that reads it, and after an unknown one that node is not known.
        let is_lost = self.unknown.is_some_and(|unknown| unknown.is_segment() || hop.is_segment());
        let is_known = !is_lost
            && match hop {
                Hop::Address(address) | Hop::RouterId(address) => self.take_address(address, false),
                Hop::Loose(address) => self.take_address(address, true),
                Hop::Unnumbered { router, interface, is_loose } => {
                    self.take_unnumbered(router, interface, is_loose)
                }
                Hop::Segment { .. } | Hop::Adjacency { .. } => self.take_segment(hop),
                _ => false,
            };
        if !is_known {
            self.unknown.get_or_insert(hop);
        }
    }

    fn take_address(&mut self, address: IpAddr, is_loose: bool) -> bool {
        let Some(node) = self.index.node_with(address) else { return false };
        self.take_interface(node, &self.index.links_with_address(address), is_loose);
        true
    }

    fn take_unnumbered(&mut self, router: IpAddr, number: u32, is_loose: bool) -> bool {
        let Some(node) = self.index.node_with(router) else { return false };
        self.take_interface(node, &self.index.links_with_number(node, number), is_loose);
        true
    }

    /// Takes a hop that names a node, or an interface of it that is on these links. Routers list the interface by which
    /// a node is entered, that by which it is left, the node itself, or several of those.
    fn take_interface(&mut self, node: NodeId, links: &[LinkId], is_loose: bool) {
        let topology = self.index.topology();
        if let Some(last) = self
            .steps
            .last_mut()
            .filter(|last| node == self.at && last.iter().any(|link| links.contains(link)))
        {
            last.retain(|link| links.contains(link));
            self.unknown = None;
            return;
        }
        let from =
            |at| links.iter().copied().filter(|&link| topology.link(link).from == at).collect::<Vec<_>>();
        if node != self.at {
            if self.step(from(self.at)) {
                return;
            }
            self.go_to(node, is_loose);
            // An ERO may name a node by any of its addresses, while an RRO has only interfaces that are on the path.
            if !self.is_recorded {
                return;
            }
        }
        if self.destination != Some(node) || self.is_recorded && !self.steps.last().is_some_and(Vec::is_empty)
        {
            self.step(from(node));
        }
    }

    /// The label counts before the NAI, since it is what the packets follow.
    fn take_segment(&mut self, hop: Hop) -> bool {
        let (index, at) = (self.index, self.at);
        let with_label = index
            .leaving(at)
            .filter(|&link| hop.sid().is_some() && index.interface(link).adjacency_sid == hop.sid());
        if self.step(with_label.collect()) {
            return true;
        }
        if let Some(node) = hop.sid().and_then(|label| index.node_with_sid(label, at)) {
            self.go_by_igp(node);
            return true;
        }
        let leaves_here = |mut links: Vec<LinkId>| {
            links.retain(|&link| index.topology().link(link).from == at);
            links
        };
        match (hop, index.node_named(hop)) {
            (Hop::Segment { address: Some(address), .. }, Some(node)) => {
                if node != at && !self.step(leaves_here(index.links_with_address(address))) {
                    self.go_by_igp(node);
                }
                true
            }
            (Hop::Adjacency { ends: [near, _], .. }, _)
                if index.node_with(near).is_some_and(|node| node != at) =>
            {
                false
            }
            (Hop::Adjacency { ends: [near, far], interfaces, .. }, far_node) => {
                let (by_far_end, by_near_end) = match interfaces.zip(far_node) {
                    Some(([own, other], node)) => {
                        (index.links_with_number(node, other), index.links_with_number(at, own))
                    }
                    None => (index.links_with_address(far), index.links_with_address(near)),
                };
                let to_far_node =
                    far_node.into_iter().flat_map(|node| index.links_between(at, node)).collect();
                [by_far_end, by_near_end, to_far_node].into_iter().any(|links| self.step(leaves_here(links)))
            }
            _ => false,
        }
    }

    /// Takes one of these links from here, if there are any and all lead to one node.
    fn step(&mut self, mut links: Vec<LinkId>) -> bool {
        let head = |&link: &LinkId| self.index.topology().link(link).to;
        let Some(node) = links.first().map(head).filter(|&node| links.iter().all(|link| head(link) == node))
        else {
            return false;
        };
        if links.iter().any(|&link| self.is_alive(link)) {
            links.retain(|&link| self.is_alive(link));
        }
        self.steps.push(links);
        (self.at, self.unknown) = (node, None);
        true
    }

    /// Goes to a node that a hop names with no link.
    fn go_to(&mut self, node: NodeId, is_loose: bool) {
        if let Some(unknown) = self.unknown.take() {
            self.doubt_for(unknown);
        }
        if is_loose || !self.step(self.index.links_between(self.at, node).collect()) {
            self.go_by_igp(node);
        }
    }

    /// Goes to a node by the IGP's shortest paths.
    fn go_by_igp(&mut self, node: NodeId) {
        let (index, from) = (self.index, std::mem::replace(&mut self.at, node));
        if from == node {
            return;
        }
        let [start, end] = [from, node].map(|node| &index.topology().node(node).name);
        self.searches += 1;
        let may_search = self.network.is_some() && self.searches <= MAX_SEARCHES;
        let links = if may_search { self.shortest_paths(from, node) } else { Vec::new() };
        let heads = BTreeSet::from_iter(links.iter().map(|&link| index.topology().link(link).to));
        let doubt = match links.len() {
            _ if self.is_recorded => {
                format!("the router's recorded route leaves out the hops from {start} to {end}")
            }
            _ if !may_search => format!("the router's path has over {MAX_SEARCHES} loose hops"),
            0 => format!("no links lead from {start} to {end}"),
            count if count > heads.len() => {
                format!("the router's path has several equal-cost ways from {start} to {end}")
            }
            _ => return self.steps.extend(links.into_iter().map(|link| vec![link])),
        };
        self.doubt(|| doubt);
        self.steps.push(Vec::new());
        self.possible.extend(links);
    }

    /// The links of all the shortest paths between two nodes; in order, if there is just one.
    fn shortest_paths(&self, from: NodeId, to: NodeId) -> Vec<LinkId> {
        let topology = self.index.topology();
        // For each node, its distance and the last links of the paths that have it.
        let mut reached = BTreeMap::from([(from, (0, Vec::new()))]);
        let mut queue = BinaryHeap::from([Reverse((0, from))]);
        while let Some(Reverse((distance, node))) = queue.pop().filter(|Reverse((_, node))| *node != to) {
            if distance > reached[&node].0 || node != from && topology.node(node).is_overloaded {
                continue;
            }
            for id in self.index.leaving(node).filter(|&link| self.is_alive(link)) {
                let link = topology.link(id);
                let further =
                    distance + u64::from(link.properties.igp_metric.unwrap_or(link.properties.metric).max(1));
                let best = reached.entry(link.to).or_insert((u64::MAX, Vec::new()));
                if further < best.0 {
                    *best = (further, vec![id]);
                    queue.push(Reverse((further, link.to)));
                } else if further == best.0 {
                    best.1.push(id);
                }
            }
        }
        let (mut links, mut nodes) = (Vec::new(), vec![to]);
        while let Some(node) = nodes.pop() {
            let last_links = reached.remove(&node).map(|(_, links)| links).unwrap_or_default();
            nodes.extend(last_links.iter().map(|&link| topology.link(link).from));
            links.extend(last_links);
        }
        links.reverse();
        links
    }

    fn is_alive(&self, link: LinkId) -> bool {
        self.network.is_none_or(|network| network.state(link) != LinkState::Down)
    }

    fn doubt(&mut self, why: impl FnOnce() -> String) {
        self.doubt.get_or_insert_with(why);
    }

    fn doubt_for(&mut self, unknown: Hop) {
        self.doubt(|| format!("the router's path has {}, which the topology lacks", describe(unknown)));
    }
}

/// The one address that a hop names; for an adjacency, that of its far end.
fn address_in(hop: Hop) -> Option<IpAddr> {
    match hop {
        Hop::Address(address)
        | Hop::Loose(address)
        | Hop::RouterId(address)
        | Hop::Unnumbered { router: address, .. }
        | Hop::Adjacency { ends: [_, address], .. } => Some(address),
        Hop::Segment { address, .. } => address,
        Hop::Prefix { .. } | Hop::Other(_) => None,
    }
}

pub(super) fn describe(hop: Hop) -> String {
    match (hop, hop.sid(), address_in(hop)) {
        (_, Some(label), _) => format!("the label {label}"),
        (_, _, Some(address)) => format!("the address {address}"),
        (Hop::Prefix { address, length, .. }, ..) => format!("a router in {address}/{length}"),
        (Hop::Other(kind), ..) => format!("a hop of type {kind}"),
        _ => "a segment with no name".to_owned(),
    }
}
