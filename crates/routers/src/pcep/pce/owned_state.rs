//! What an entry of the LSP database holds only for a router-owned LSP.

use std::net::IpAddr;
use std::sync::Arc;

use crm_ledger::{Constraints, Request};
use crm_routing::Bounds;
use crm_topology::units::{Bandwidth, Time};
use crm_topology::{LinkId, Topology};

use super::route_constraints::TUNNEL_GROUP;
use super::te_attributes;
use crate::pcep::Report;
use crate::pcep::codec::Association;

/// LSPs of one router that are alternatives to each other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Group {
    /// The candidate paths of the SR policy with this colour and endpoint. Only one carries traffic at a time.
    Policy(u32, IpAddr),
    /// The paths of the path protection association with this source and ID.
    Protection(IpAddr, u16),
    /// The paths that have this endpoint and tunnel ID, which is how SR OS ties a secondary path to its primary.
    Tunnel(IpAddr, u16),
}

impl Group {
    pub(super) fn of(report: &Report) -> Option<Self> {
        let protection = report.associations.iter().find(|group| group.kind == Association::PATH_PROTECTION);
        (report.policy().map(|(color, endpoint)| Self::Policy(color, endpoint)))
            .or(protection.map(|group| Self::Protection(group.source, group.id)))
            .or(report.endpoint.zip(report.tunnel_id).map(|(endpoint, id)| Self::Tunnel(endpoint, id)))
    }
}

/// The kinds of constraint that a router may state once, and then leave out of its reports.
#[derive(Clone, Copy)]
enum Term {
    Waypoints,
    Exclusions,
    Objective,
    Diversity,
    Bounds,
    Affinities,
}

const TERMS: [Term; 6] =
    [Term::Waypoints, Term::Exclusions, Term::Objective, Term::Diversity, Term::Bounds, Term::Affinities];

impl Term {
    fn is_stated(self, Report { attributes, associations, .. }: &Report) -> bool {
        match self {
            Self::Waypoints => !attributes.included.is_empty(),
            Self::Exclusions => !attributes.excluded.is_empty(),
            Self::Objective => te_attributes::objective(attributes).is_some(),
            Self::Diversity => associations
                .iter()
                .any(|group| [Association::PATH_PROTECTION, Association::DISJOINT].contains(&group.kind)),
            Self::Bounds => attributes.metrics.iter().any(|metric| metric.is_bound),
            Self::Affinities => attributes.lspa.is_some(),
        }
    }
}

/// All that a request asks of its path.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct PathTerms {
    bounds: Bounds,
    constraints: Option<Arc<Constraints>>,
}

impl PathTerms {
    pub(super) fn of(request: &Request) -> Self {
        Self { bounds: request.sla.bounds, constraints: request.constraints.clone() }
    }
}

#[derive(Debug, Default)]
pub(super) struct OwnedState {
    pub(super) group: Option<Group>,
    /// For each [`Term`], whether the last report had it; and whether a report has withdrawn it since `terms`.
    is_stated: [bool; TERMS.len()],
    is_withdrawn: [bool; TERMS.len()],
    /// What was last asked of its path, in a report or a PCReq.
    terms: Option<Box<PathTerms>>,
    /// The bandwidth that the router has, or may have, on links for which the LSP's reservation may not stand.
    pub(super) unbooked: Vec<(LinkId, Bandwidth)>,
    /// The part of that which no reservation covers, and which the ledger withholds from new requests.
    pub(super) withheld: Vec<(LinkId, Bandwidth)>,
    /// The path that was last sent for a standby candidate path.
    pub(super) offered: Vec<LinkId>,
    /// When to book it again, since it could not be given what it asks for.
    pub(super) retry_at: Option<Time>,
    /// What the operator was last told of its booking, and of the diversity and exclusions that its path falls short of.
    pub(super) warnings: [Option<Box<str>>; 2],
}

impl OwnedState {
    /// Notes which constraints a report states. One that the router stated before is withdrawn if it is left out, unless
    /// the report only answers a PCUpd.
    pub(super) fn note_report(&mut self, report: &Report) {
        for term in TERMS {
            let (is_stated, place) = (term.is_stated(report), term as usize);
            let was_stated = std::mem::replace(&mut self.is_stated[place], is_stated);
            self.is_withdrawn[place] =
                !is_stated && (self.is_withdrawn[place] || was_stated && report.srp_id == 0);
        }
    }

    pub(super) fn terms(&self) -> Option<&PathTerms> {
        self.terms.as_deref()
    }

    pub(super) fn remember(&mut self, request: &Request) {
        self.terms =
            Some(PathTerms::of(request)).filter(|terms| *terms != PathTerms::default()).map(Box::new);
        self.is_withdrawn = Default::default();
    }

    /// Gives a report's request the constraints of `earlier` that the report neither states nor withdraws. An exclusion
    /// of what has left the topology is dropped.
    pub(super) fn inherit(&self, request: &mut Request, earlier: &PathTerms, topology: &Topology) {
        let old = earlier.constraints.as_deref().cloned().unwrap_or_default();
        let mut new = request.constraints.as_deref().cloned().unwrap_or_default();
        new.two_way |= old.two_way;
        let is_kept = |term: Term| !self.is_stated[term as usize] && !self.is_withdrawn[term as usize];
        if is_kept(Term::Waypoints) {
            new.via = old.via;
        }
        if is_kept(Term::Exclusions) {
            [new.exclude_nodes, new.avoid_nodes] = [old.exclude_nodes, old.avoid_nodes]
                .map(|names| names.into_iter().filter(|name| topology.find_node(name).is_some()).collect());
            [new.exclude_links, new.avoid_links] = [old.exclude_links, old.avoid_links].map(|names| {
                names.into_iter().filter(|name| topology.directions(name).next().is_some()).collect()
            });
            (new.exclude_srlgs, new.avoid_srlgs) = (old.exclude_srlgs, old.avoid_srlgs);
        }
        if is_kept(Term::Objective) {
            new.objective = old.objective;
        }
        if is_kept(Term::Diversity) {
            new.diversity
                .extend(old.diversity.into_iter().filter(|term| !term.name.starts_with(TUNNEL_GROUP)));
        }
        if is_kept(Term::Bounds) {
            request.sla.bounds = request.sla.bounds.or(earlier.bounds);
            (new.max_metric, new.max_igp_metric) = (old.max_metric, old.max_igp_metric);
        }
        if is_kept(Term::Affinities) {
            (new.include_any, new.include_all, new.exclude_any) =
                (old.include_any, old.include_all, old.exclude_any);
        }
        request.constraints = (new != Constraints::default()).then(|| new.into());
    }
}
