//! Two paths that no single risk takes down together.
//!
//! The best path may block every backup. Then some risk of it is one that the backup cannot avoid, and any pair
//! leaves that risk to at most one of its paths. So the search tries both ways, and misses no pair.

use std::collections::VecDeque;

use crm_topology::{LinkId, Name, NodeId, Topology, named_variants};

use super::{Found, Search};
use crate::cost::Objective;
use crate::graph::Graph;
use crate::{Ask, Miss, Room};

/// The most searches for one pair.
const MAX_SEARCHES: usize = 2_000;

/// What a backup must not share with its working path. No kind shares a link, in either direction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Disjoint {
    /// Just links.
    Link,
    /// Any node but the two ends.
    Node,
    /// A shared-risk link group.
    Srlg,
}

named_variants!(Disjoint, "kind of protection", { Link => "link", Node => "node", Srlg => "srlg" });

/// Something that can fail.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Risk {
    /// A link, by its first direction.
    Link(LinkId),
    /// A node.
    Node(NodeId),
    /// A shared-risk link group.
    Srlg(Name),
}

impl Risk {
    /// Its kind, and its name in the topology.
    pub fn describe<'a>(&'a self, topology: &'a Topology) -> (Disjoint, &'a Name) {
        match self {
            Self::Link(link) => (Disjoint::Link, &topology.link(*link).name),
            Self::Node(node) => (Disjoint::Node, &topology.node(*node).name),
            Self::Srlg(group) => (Disjoint::Srlg, group),
        }
    }

    /// Whether the link fails with it.
    pub fn takes_down(&self, topology: &Topology, id: LinkId) -> bool {
        let link = topology.link(id);
        match self {
            Self::Link(first) => *first == id || Some(*first) == link.reverse,
            Self::Node(node) => *node == link.from || *node == link.to,
            Self::Srlg(group) => srlgs(topology, id).any(|own| own == group),
        }
    }
}

/// A cut takes both directions, so a link is in the groups of each.
fn srlgs(topology: &Topology, link: LinkId) -> impl Iterator<Item = &Name> {
    let directions = [link].into_iter().chain(topology.link(link).reverse);
    directions.flat_map(|direction| &topology.link(direction).properties.srlgs)
}

impl Disjoint {
    /// Whether no risk of this kind takes both paths down.
    pub fn separates(self, topology: &Topology, a: &[LinkId], b: &[LinkId]) -> bool {
        !self.risks(topology, a).iter().any(|risk| b.iter().any(|&link| risk.takes_down(topology, link)))
    }

    /// The risks of this kind that the path runs.
    pub(crate) fn risks(self, topology: &Topology, path: &[LinkId]) -> Vec<Risk> {
        let mut risks = Vec::new();
        match self {
            Self::Link => {}
            Self::Node => risks.extend(path.iter().skip(1).map(|&link| Risk::Node(topology.link(link).from))),
            Self::Srlg => {
                risks.extend(path.iter().flat_map(|&link| srlgs(topology, link)).cloned().map(Risk::Srlg))
            }
        }
        let first_direction =
            |link: LinkId| topology.link(link).reverse.map_or(link, |reverse| reverse.min(link));
        risks.extend(path.iter().map(|&link| Risk::Link(first_direction(link))));
        risks
    }
}

struct PairSearch<'a> {
    search: &'a mut Search,
    graph: &'a Graph,
    ask: &'a Ask,
    room: &'a Room<'a>,
    objective: Objective<'a>,
    searches: usize,
}

impl Search {
    /// The best path that runs none of `risks`.
    pub(crate) fn avoiding(
        &mut self,
        graph: &Graph,
        ask: &Ask,
        room: &Room,
        objective: Objective,
        risks: &[Risk],
    ) -> Found {
        let allows =
            |link| room.is_allowed(link) && !risks.iter().any(|risk| risk.takes_down(&graph.topology, link));
        self.optimal(graph, ask, &Room { allows: Some(&allows), ..*room }, objective)
    }

    /// A working path and a backup, each of which fits.
    pub(crate) fn pair(
        &mut self,
        graph: &Graph,
        ask: &Ask,
        room: &Room,
        objective: Objective,
        kind: Disjoint,
    ) -> Result<[Vec<LinkId>; 2], Option<Miss>> {
        PairSearch { search: self, graph, ask, room, objective, searches: 0 }.run(kind)
    }
}

impl PairSearch<'_> {
    fn run(&mut self, kind: Disjoint) -> Result<[Vec<LinkId>; 2], Option<Miss>> {
        // Each case lists what the working path avoids, and what the backup does.
        let mut cases = VecDeque::from([(Vec::new(), Vec::new())]);
        let mut has_one_path = false;
        while let Some((working_avoids, backup_avoids)) = cases.pop_front() {
            let Some(working) = self.avoiding(&working_avoids)? else { continue };
            has_one_path = true;
            let risks = kind.risks(&self.graph.topology, &working);
            if let Some(backup) = self.avoiding(&[&backup_avoids[..], &risks].concat())? {
                return Ok([working, backup]);
            }
            let Some(trap) = self.trap(&backup_avoids, &risks)? else { continue };
            let trap = std::slice::from_ref(trap);
            if self.avoiding(trap)?.is_none() {
                return Err(Some(Miss::NoDisjointPair(trap.first().cloned())));
            }
            cases.push_back(([&working_avoids, trap].concat(), backup_avoids.clone()));
            cases.push_back((working_avoids, [&backup_avoids, trap].concat()));
        }
        Err(has_one_path.then_some(Miss::NoDisjointPair(None)))
    }

    /// The first of `risks` that a backup cannot avoid along with those before it; none if there is no backup at all.
    ///
    /// Risks that the backup avoids already are passed over, so each case has more to avoid than its parent.
    fn trap<'r>(&mut self, avoided: &[Risk], risks: &'r [Risk]) -> Result<Option<&'r Risk>, Option<Miss>> {
        let mut avoided = avoided.to_vec();
        let Some(mut backup) = self.avoiding(&avoided)? else { return Ok(None) };
        for risk in risks {
            avoided.push(risk.clone());
            if backup.iter().any(|&link| risk.takes_down(&self.graph.topology, link)) {
                let Some(next) = self.avoiding(&avoided)? else { return Ok(Some(risk)) };
                backup = next;
            }
        }
        Ok(None)
    }

    fn avoiding(&mut self, risks: &[Risk]) -> Result<Option<Vec<LinkId>>, Option<Miss>> {
        self.searches += 1;
        if self.search.counter.is_interrupted() {
            return Err(Some(Miss::SearchLimit));
        }
        if self.searches > MAX_SEARCHES {
            self.search.limit_hits += 1;
            return Err(Some(Miss::SearchLimit));
        }
        match self.search.avoiding(self.graph, self.ask, self.room, self.objective, risks) {
            Ok(links) => Ok(Some(links)),
            Err(None) => Ok(None),
            Err(limit) => Err(limit),
        }
    }
}
