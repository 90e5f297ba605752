//! FRR's TE database: the output of `show ip ospf mpls-te database json`, or of its IS-IS twin.
//!
//! - `records`: the JSON.
//! - `router_lsas`: the output of `show ip ospf database router json`, which may follow it.

mod records;
mod router_lsas;

use std::net::IpAddr;

use foldhash::{HashMap, HashSet};

use super::json::{self, Json};
use crate::learned::{NodeDetails, Way};
use crate::text::{Fault, Faults, counted};
use records::{Dump, Edge, Subnet, Vertex};
use router_lsas::RouterLsas;

/// The routers and the directions of links in one dump.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct TeDatabase {
    /// Whether the IGP is IS-IS, and not OSPF.
    pub is_isis: bool,
    /// With those that are unreachable, and whose advertisements have not yet aged out.
    pub nodes: Vec<TeNode>,
    /// Those of which both ends are known.
    pub links: Vec<TeLink>,
    /// What was left out, or may be wrong.
    pub warnings: Vec<String>,
    /// The pairs of nodes, or of a node and a LAN, of which the first advertises an adjacency to the second.
    adjacencies: Vec<(u64, u64)>,
}

/// A router in a [`TeDatabase`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TeNode {
    /// Its OSPF router ID or IS-IS system ID, as a number.
    pub id: u64,
    /// Only IS-IS has one.
    pub host_name: Option<String>,
    /// Its TE router ID.
    pub router_id: Option<IpAddr>,
    /// The SID of its router ID, as a label.
    pub node_sid: Option<u32>,
    /// The most labels that it can push.
    pub max_sid_depth: Option<u8>,
    /// The rest.
    pub details: NodeDetails,
    pub(super) line: usize,
}

/// One direction of a link in a [`TeDatabase`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TeLink {
    /// The [`TeNode::id`] of the node that it leaves.
    pub from: u64,
    /// That of the node that it enters.
    pub to: u64,
    /// Its addresses and TE attributes. The metric is only ever the TE metric, and there are no affinities.
    pub way: Way,
    /// Its IGP metric.
    pub igp_metric: Option<u32>,
    /// Its administrative groups, a bit for each.
    pub admin_group: u32,
    pub(super) line: usize,
}

impl TeDatabase {
    /// Reads a dump. For OSPF, the router-LSAs may follow it.
    pub fn parse(text: &str) -> Result<Self, Faults> {
        let (first, rest) = text.split_at(json::first_value_length(text));
        let (json, Dump { ted }) = Json::parse(first)?;
        let mut database = Self { is_isis: ted.name == "ISIS", ..Self::default() };
        let mut prefix_sids = HashMap::default();
        for raw in ted.subnets {
            prefix_sids.extend(json.element::<Subnet>(raw)?.0.into_sid());
        }
        for raw in ted.vertices {
            let (vertex, line) = json.element::<Vertex>(raw)?;
            database.nodes.push(vertex.into_node(&prefix_sids, line));
        }
        let mut dangling = Vec::new();
        for raw in ted.edges {
            let (edge, line) = json.element::<Edge>(raw)?;
            match edge.local_vertex_id.zip(edge.remote_vertex_id) {
                Some(ends) => database.links.push(edge.into_link(ends, line)),
                None => dangling.push(edge.local_vertex_id),
            }
        }
        if !dangling.is_empty() {
            let count = counted(dangling.len(), "link");
            database.warnings.push(format!("dropped, since the far end is unknown: {count}"));
        }
        if rest.trim().is_empty() {
            database
                .take_adjacencies_from_links(dangling.into_iter().flatten().collect(), ted.name == "OSPF");
        } else {
            let lsas: RouterLsas = serde_json::from_str(rest).map_err(|error| {
                let advice =
                    "only the output of \"show ip ospf database router json\" may follow the database";
                Fault::at(first.lines().count() + error.line().saturating_sub(1), advice)
            })?;
            lsas.correct(&mut database);
        }
        Ok(database)
    }

    /// `unlisted` are the nodes with a link that leads to no known node.
    fn take_adjacencies_from_links(&mut self, unlisted: HashSet<u64>, is_ospf: bool) {
        self.adjacencies = self.links.iter().map(|link| (link.from, link.to)).collect();
        for node in &mut self.nodes {
            node.details.has_unknown_igp_paths = unlisted.contains(&node.id);
        }
        if is_ospf && self.nodes.iter().any(|node| node.node_sid.is_some()) {
            self.warnings.push(
                "FRR's TE database cuts OSPF costs to 8 bits; if any is over 255, let the output of \
                 \"show ip ospf database router json\" follow it"
                    .to_owned(),
            );
        }
    }

    /// Keeps only what the router with this ID can reach, since the rest is no longer kept up to date. Gives how many
    /// nodes were dropped; none if there is no such router.
    pub fn keep_reachable_from(&mut self, router_id: IpAddr) -> Option<usize> {
        let is_origin = |node: &&TeNode| {
            node.router_id == Some(router_id) || node.details.other_router_ids.contains(&router_id)
        };
        let mut frontier = vec![self.nodes.iter().find(is_origin)?.id];
        let mut neighbors: HashMap<u64, Vec<u64>> = HashMap::default();
        self.adjacencies.iter().for_each(|&(from, to)| neighbors.entry(from).or_default().push(to));
        let mut reached: HashSet<u64> = frontier.iter().copied().collect();
        while let Some(node) = frontier.pop() {
            frontier.extend(neighbors.get(&node).into_iter().flatten().filter(|&&next| reached.insert(next)));
        }
        self.links.retain(|link| reached.contains(&link.from) && reached.contains(&link.to));
        Some(self.nodes.extract_if(.., |node| !reached.contains(&node.id)).count())
    }
}
