//! What one peer can see, and so whether a link that it lacks has failed.
//!
//! A peer withdraws all that a router advertised once it cannot reach that router (RFC 9552, section 5.9). So a missing
//! half-link is a failure only if the peer still has one of its routers. A peer that is being cut off withdraws
//! links and routers in any order, so a loss of links that splits the network counts only once its table is quiet. No
//! LSP could have been moved round such a failure anyway.

use crm_topology::Name;
use foldhash::{HashMap, HashSet};

pub(super) struct PeerView<'a> {
    /// The nodes that the peer has.
    nodes: HashSet<&'a Name>,
    /// By the links that it has now.
    present: Components<'a>,
    /// By the links that it has ever had.
    known: Components<'a>,
    is_quiet: bool,
    /// It has routers but not one link, so it cannot have heard from them that their links have failed.
    has_lost_all_links: bool,
}

impl<'a> PeerView<'a> {
    pub(super) fn new(
        nodes: HashSet<&'a Name>,
        [present, known]: [Vec<&'a [Name; 2]>; 2],
        has_half_links: bool,
        is_quiet: bool,
    ) -> Self {
        let has_lost_all_links = !has_half_links && nodes.len() > 2;
        Self {
            nodes,
            present: Components::of(&present),
            known: Components::of(&known),
            is_quiet,
            has_lost_all_links,
        }
    }

    pub(super) fn has(&self, node: &Name) -> bool {
        self.nodes.contains(node)
    }

    /// Whether the peer could hear of a change to a link between these nodes.
    pub(super) fn can_see(&self, ends: &[Name; 2]) -> bool {
        !self.has_lost_all_links && ends.iter().any(|end| self.has(end))
    }

    /// Whether the lack of the half-link that leaves `ends[side]` is a failure. A link that `was_out_of_view` may just
    /// not have come back yet.
    pub(super) fn confirms_failure(&self, ends: &[Name; 2], side: usize, was_out_of_view: bool) -> bool {
        let [a, b] = ends.each_ref().map(|end| self.present.id(end));
        let is_in_main_part = |end| 2 * self.present.size(end) > self.known.size(end);
        let is_local_failure = a.is_some() && a == b || ends.iter().any(is_in_main_part);
        let is_evident = self.has(&ends[side]) && is_local_failure && !was_out_of_view;
        // If the link worked, a peer that has one end would reach the other too.
        self.can_see(ends) && (is_evident || self.is_quiet)
    }
}

/// The connected parts of a network.
struct Components<'a> {
    ids: HashMap<&'a Name, usize>,
    sizes: Vec<usize>,
}

impl<'a> Components<'a> {
    fn of(links: &[&'a [Name; 2]]) -> Self {
        let mut neighbors: HashMap<&Name, Vec<&Name>> = HashMap::default();
        for [a, b] in links.iter().copied() {
            neighbors.entry(a).or_default().push(b);
            neighbors.entry(b).or_default().push(a);
        }
        let mut components = Self { ids: HashMap::default(), sizes: Vec::new() };
        for [start, _] in links.iter().copied() {
            let (id, before, mut frontier) = (components.sizes.len(), components.ids.len(), vec![start]);
            while let Some(node) = frontier.pop() {
                if !components.ids.contains_key(node) {
                    components.ids.insert(node, id);
                    frontier.extend(&neighbors[node]);
                }
            }
            components.sizes.push(components.ids.len() - before);
        }
        components
    }

    /// None for a node with no link.
    fn id(&self, node: &Name) -> Option<usize> {
        self.ids.get(node).copied()
    }

    fn size(&self, node: &Name) -> usize {
        self.id(node).map_or(1, |id| self.sizes[id])
    }
}
