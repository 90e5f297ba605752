//! What a path must do beyond meeting its SLA.

use std::hash::{Hash, Hasher};

use crm_routing::{Disjoint, Risk};
use crm_topology::{Link, LinkId, Name, Topology};

use crate::{Classifier, Diversity, Objective, Waypoint};

/// Rules on the links of a path. An empty list does not apply.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Constraints {
    /// Each link has one of these affinities.
    pub include_any: Vec<Name>,
    /// Each link has all of these affinities.
    pub include_all: Vec<Name>,
    /// No link has any of these affinities.
    pub exclude_any: Vec<Name>,
    /// The path passes none of these nodes.
    pub exclude_nodes: Vec<Name>,
    /// The path takes none of these links.
    pub exclude_links: Vec<Name>,
    /// No link is in any of these shared-risk groups.
    pub exclude_srlgs: Vec<Name>,
    /// Every node of the path, in order, with both ends.
    pub path_nodes: Vec<Name>,
    /// Every link of the path, in order.
    pub path_links: Vec<Name>,
    /// Both directions are booked, on one route.
    pub two_way: bool,
    /// A backup is booked too.
    pub protection: Option<Disjoint>,
    /// The most that the links' metrics add up to. It cannot be combined with protection.
    pub max_metric: Option<u32>,
    /// The packets that an agent at the ingress puts on the path: those that match any of these.
    pub classifiers: Vec<Classifier>,
    /// The same for the IGP's metrics. A link with none counts with its TE metric.
    pub max_igp_metric: Option<u32>,
    /// The path passes these in order, and no node twice. A backup need not pass them.
    pub via: Vec<Waypoint>,
    /// The path passes these nodes only if it must.
    pub avoid_nodes: Vec<Name>,
    /// The path takes these links only if it must.
    pub avoid_links: Vec<Name>,
    /// The path takes links of these shared-risk groups only if it must.
    pub avoid_srlgs: Vec<Name>,
    /// The groups of reservations that the path keeps apart from.
    pub diversity: Vec<Diversity>,
    /// The owner's other reservations that the path keeps apart from, each by its name.
    pub diverse_from: Vec<Diversity>,
    /// What the path is best at, if not the policy's cost.
    pub objective: Option<Objective>,
    /// The backup shares bandwidth with others that no single failure needs at the same time. It needs `protection`.
    pub shared_backup: bool,
}

/// A request's fingerprint is stored, so a term that the first release lacked counts only where it is used.
impl Hash for Constraints {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.lists().iter().for_each(|(_, names)| names.hash(state));
        (self.two_way, self.protection, self.max_metric).hash(state);
        if !self.classifiers.is_empty() {
            ("classifiers", &self.classifiers).hash(state);
        }
        if self.shared_backup {
            "shared_backup".hash(state);
        }
        if self.bear_on_whole_path() {
            (self.max_igp_metric, &self.via, self.avoid_lists(), &self.diversity, self.objective).hash(state);
            self.diverse_from.hash(state);
        }
    }
}

impl Constraints {
    /// Whether it has a term that no scheme knows of. `max_metric` is none: what a scheme chooses is checked against it.
    pub(crate) fn bear_on_whole_path(&self) -> bool {
        self.rule_out_protection()
            || !(self.via.is_empty() && self.diversity.is_empty() && self.diverse_from.is_empty())
    }

    /// Whether it has such a term that the search for a disjoint pair cannot keep.
    pub(crate) fn rule_out_protection(&self) -> bool {
        self.max_igp_metric.is_some()
            || self.objective.is_some()
            || self.avoid_lists().iter().any(|(_, names)| !names.is_empty())
    }

    pub(crate) fn avoid_lists(&self) -> [(&'static str, &[Name]); 3] {
        [
            ("avoid_nodes", &self.avoid_nodes),
            ("avoid_links", &self.avoid_links),
            ("avoid_srlgs", &self.avoid_srlgs),
        ]
    }

    pub(crate) fn lists(&self) -> [(&'static str, &[Name]); 8] {
        [
            ("include_any", &self.include_any),
            ("include_all", &self.include_all),
            ("exclude_any", &self.exclude_any),
            ("exclude_nodes", &self.exclude_nodes),
            ("exclude_links", &self.exclude_links),
            ("exclude_srlgs", &self.exclude_srlgs),
            ("path_nodes", &self.path_nodes),
            ("path_links", &self.path_links),
        ]
    }

    /// The names of the rules that are in use, apart from diversity, which other reservations can ask for too.
    pub(crate) fn rules(&self) -> impl Iterator<Item = &'static str> {
        let lists = self.lists().into_iter().filter(|(_, names)| !names.is_empty());
        let others = [self.two_way.then_some("two_way"), (!self.via.is_empty()).then_some("via")];
        lists.map(|(rule, _)| rule).chain(others.into_iter().flatten())
    }

    /// The rules that a path would break by taking the link.
    pub(crate) fn broken_by(
        &self,
        topology: &Topology,
        id: LinkId,
    ) -> impl Iterator<Item = &'static str> + use<> {
        let link = topology.link(id);
        let reverse = link.reverse.filter(|_| self.two_way).map(|reverse| topology.link(reverse));
        let each_way = |holds: &dyn Fn(&[Name]) -> bool| {
            [link].into_iter().chain(reverse).all(|link: &Link| holds(&link.properties.affinities))
        };
        let shares = |wanted: &[Name], own: &[Name]| wanted.iter().any(|name| own.contains(name));
        let [from, to] = [link.from, link.to].map(|end| &topology.node(end).name);
        let kept = [
            ("include_any", self.include_any.is_empty() || each_way(&|own| shares(&self.include_any, own))),
            ("include_all", each_way(&|own| self.include_all.iter().all(|name| own.contains(name)))),
            ("exclude_any", each_way(&|own| !shares(&self.exclude_any, own))),
            ("exclude_nodes", !self.exclude_nodes.contains(to)),
            ("exclude_links", !self.exclude_links.contains(&link.name)),
            (
                "exclude_srlgs",
                !self.exclude_srlgs.iter().any(|group| Risk::Srlg(group.clone()).takes_down(topology, id)),
            ),
            (
                "path_nodes",
                self.path_nodes.is_empty()
                    || self.path_nodes.windows(2).any(|hop| hop[0] == *from && hop[1] == *to),
            ),
            ("path_links", self.path_links.is_empty() || self.path_links.contains(&link.name)),
            ("two_way", !self.two_way || reverse.is_some()),
        ];
        kept.into_iter().filter(|(_, is_kept)| !is_kept).map(|(rule, _)| rule)
    }
}
