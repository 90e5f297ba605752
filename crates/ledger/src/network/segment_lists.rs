//! The labels that keep packets on a path (RFC 8402, RFC 8660).
//!
//! An adjacency SID names one link, whatever the IGP does. So a list has one for each hop if the head-end can push that
//! many. A longer path is shortened with node SIDs, but no further than it must be.

use crm_topology::text::{counted, quoted};
use crm_topology::{LinkId, NodeId};

use super::Network;
use super::igp_paths::IgpPaths;

/// One label of a segment list.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Segment {
    /// As the router at the start of the segment reads it.
    pub label: u32,
    /// The node at which the segment ends.
    pub end: NodeId,
    /// The link that it names, if the label is an adjacency SID and not a node SID.
    pub adjacency: Option<LinkId>,
}

impl Network {
    /// The segment list for a path, with at most `depth` labels, or fewer if the topology gives the head-end a lower
    /// maximum SID depth. Otherwise, why there is none.
    pub fn segment_list(&self, links: &[LinkId], depth: usize) -> Result<Vec<Segment>, String> {
        let head_end = links.first().map(|&link| self.topology().node(self.topology().link(link).from));
        let depth = head_end.and_then(|node| node.max_sid_depth).map_or(depth, |most| depth.min(most.into()));
        let adjacencies =
            || links.iter().map(|&link| self.adjacency_segment(link)).collect::<Option<Vec<_>>>();
        if let Some(list) = (links.len() <= depth).then(adjacencies).flatten() {
            return Ok(list);
        }
        let stretches = self.longest_stretches(links)?;
        let Some(mut spare) = depth.checked_sub(stretches.len()) else {
            let needs = match self.has_node_segments() {
                true => format!("needs {}", counted(stretches.len(), "label")),
                false => format!("has {}", counted(links.len(), "hop")),
            };
            return Err(format!("its path {needs}, and the router takes at most {depth}"));
        };
        // Spare labels go to the first links, since a head-end notices when its own first label fails.
        let mut list = Vec::new();
        for mut stretch in stretches {
            while let [first, rest @ ..] = stretch {
                let adjacency = self.adjacency_segment(*first).filter(|_| rest.is_empty() || spare > 0);
                let Some(adjacency) = adjacency else {
                    list.extend(self.node_segment(stretch, list.is_empty()));
                    break;
                };
                list.push(adjacency);
                spare -= usize::from(!rest.is_empty());
                stretch = rest;
            }
        }
        Ok(list)
    }

    /// The links along which labels now lead from a head-end. None if a label is unknown, or leaves the IGP a choice.
    pub fn links_of_labels(
        &self,
        head_end: NodeId,
        labels: impl IntoIterator<Item = u32>,
    ) -> Option<Vec<LinkId>> {
        let (topology, mut links) = (self.topology(), Vec::new());
        for label in labels {
            let at = links.last().map_or(head_end, |&link| topology.link(link).to);
            let has_label =
                |link: &&LinkId| topology.link(**link).properties.interface.adjacency_sid == Some(label);
            if let Some(&link) = self.igp_paths().leaving(at).iter().find(has_label) {
                links.push(link);
                continue;
            }
            let paths = self.igp_paths().from(at);
            let (node, _) = paths.branches().find(|&(node, _)| self.node_label(at, node) == Some(label))?;
            links.extend(paths.path_to(topology, node));
        }
        Some(links)
    }

    /// Whether a segment list may be shorter than its path: node SIDs are allowed, and some SIDs and metrics are known.
    pub(crate) fn has_node_segments(&self) -> bool {
        self.fixed.has_node_segments
    }

    pub(crate) fn igp_paths(&self) -> &IgpPaths {
        &self.fixed.igp_paths
    }

    /// Cuts a path into the fewest stretches that take one label each.
    ///
    /// The tail of a stretch is a stretch too, so taking the longest each time cannot cost a label later.
    fn longest_stretches<'a>(&self, mut links: &'a [LinkId]) -> Result<Vec<&'a [LinkId]>, String> {
        let (topology, mut stretches) = (self.topology(), Vec::new());
        while let Some(&first) = links.first() {
            let link = topology.link(first);
            let followed = if self.has_node_segments() {
                let paths = self.igp_paths().from(link.from);
                links
                    .iter()
                    .take_while(|&&link| paths.last_link(topology.link(link).to) == Some(link))
                    .count()
            } else {
                0
            };
            let has_node_sid =
                |&length: &usize| self.node_segment(&links[..length], stretches.is_empty()).is_some();
            let length = (1..=followed).rfind(has_node_sid).or(self.adjacency_segment(first).map(|_| 1));
            let length = length.ok_or_else(|| {
                format!(
                    "link {} from {} has no adjacency_sid",
                    quoted(&link.name),
                    topology.node(link.from).name
                )
            })?;
            stretches.push(&links[..length]);
            links = &links[length..];
        }
        Ok(stretches)
    }

    pub(crate) fn adjacency_segment(&self, id: LinkId) -> Option<Segment> {
        let link = self.topology().link(id);
        Some(Segment { label: link.properties.interface.adjacency_sid?, end: link.to, adjacency: Some(id) })
    }

    /// The node segment for a stretch that is the one shortest path between its ends, if the routers will follow it.
    pub(crate) fn node_segment(&self, stretch: &[LinkId], is_first: bool) -> Option<Segment> {
        let topology = self.topology();
        let (first, end) = (topology.link(*stretch.first()?), topology.link(*stretch.last()?).to);
        let label = self.node_label(first.from, end)?;
        let is_known_on_the_way =
            stretch.iter().all(|&link| self.node_label(topology.link(link).from, end).is_some());
        // FRR looks the first label up in its own table, and then pushes it unchanged for its neighbour to read.
        let is_ambiguous = is_first && first.to != end && self.node_label(first.to, end) != Some(label);
        (is_known_on_the_way && !is_ambiguous).then_some(Segment { label, end, adjacency: None })
    }

    /// The label by which `reader` knows the node SID of `node`.
    fn node_label(&self, reader: NodeId, node: NodeId) -> Option<u32> {
        self.topology().node(node).sid_label_at(self.topology().node(reader))
    }
}
