//! The ERO that an LSP should have, whether its router has that, and what is done when there can be none.

use crm_ledger::{Reservation, Segment, Setup, SignalState};
use crm_routing::Route;
use crm_topology::{LinkId, Name};

use super::head_end_context::FollowUp;
use super::lsp_entry::{LspEntry, RemovalApproval, TargetPath};
use super::path_health::link_names;
use super::{HeadEndContext, lsp_names};
use crate::pcep::codec::Hop;
use crate::pcep::{Report, grammar};

/// The labels of a segment list. None unless every hop has one.
pub(super) fn labels(hops: &[Hop]) -> Option<Vec<u32>> {
    hops.iter().map(|hop| hop.sid()).collect()
}

impl HeadEndContext<'_> {
    /// The links of a reservation's LSP from this head-end.
    pub(super) fn lsp_links(&self, booking: &Reservation) -> Vec<LinkId> {
        booking.working.as_ref().map(|route| self.links_from_here(booking, route)).unwrap_or_default()
    }

    /// The links of one of a reservation's routes. At the far end of a two-way reservation they are reversed.
    pub(super) fn links_from_here(&self, booking: &Reservation, route: &Route) -> Vec<LinkId> {
        if booking.terms.present().source == self.head_end.node {
            return route.links.clone();
        }
        route.links.iter().rev().filter_map(|&link| booking.topology.link(link).reverse).collect()
    }

    /// The hops that keep an LSP on these links, or why this router cannot be given any.
    pub(super) fn hops(&mut self, links: &[LinkId], setup: Setup) -> Result<Vec<Hop>, String> {
        if setup != Setup::SegmentRouting {
            if links.len() > grammar::MAX_HOPS {
                return Err(format!(
                    "its path has {} hops, and the most is {}",
                    links.len(),
                    grammar::MAX_HOPS
                ));
            }
            return self.shared.addresses.hops(links, setup);
        }
        let depth = self.head_end.session.as_ref().and_then(|session| session.capabilities.sid_depth);
        let network = self.shared.network.clone();
        let list = network.segment_list(links, depth.map_or(grammar::MAX_HOPS, usize::from));
        if list.as_ref().map_or(true, |list| list.len() < links.len()) {
            self.shared.count_search();
        }
        // A node SID's label depends on who reads it, so its node cannot be told from the label later.
        let is_named = |segment: &&Segment| segment.adjacency.is_none() && self.dialect().needs_node_nais;
        let hop = |segment: &Segment| Hop::Segment {
            label: Some(segment.label),
            address: Some(segment)
                .filter(is_named)
                .and_then(|segment| network.topology().node(segment.end).router_id),
        };
        Ok(list?.iter().map(hop).collect())
    }

    /// The ERO and bandwidth for a reservation, or why this router cannot set its path up.
    pub(super) fn target_path(&mut self, booking: &Reservation, setup: Setup) -> Result<TargetPath, String> {
        Ok(TargetPath {
            hops: self.hops(&self.lsp_links(booking), setup)?,
            bandwidth: booking.bandwidth_from(&self.head_end.node),
        })
    }

    /// The links along which a report's ERO leads in the present topology, if it leaves no choice.
    pub(super) fn reported_links(&self, report: &Report) -> Option<Vec<LinkId>> {
        let network = &self.shared.network;
        match labels(&report.intended) {
            Some(labels) => {
                network.links_of_labels(network.topology().find_node(&self.head_end.node)?, labels)
            }
            None => self.shared.addresses.strict_links(&self.head_end.node, &report.intended),
        }
    }

    /// Whether the reported ERO is the target path. Labels must be the same. Other hops are compared by their links,
    /// since a router may name a hop by another address.
    pub(super) fn has_path(
        &self,
        report: &Report,
        target: &TargetPath,
        booking: Option<&Reservation>,
    ) -> bool {
        match labels(&report.intended) {
            Some(reported) => labels(&target.hops) == Some(reported),
            None => {
                report.intended == target.hops
                    || booking
                        .is_some_and(|booking| self.reported_links(report) == Some(self.lsp_links(booking)))
            }
        }
    }

    /// Fails an LSP whose path the router cannot set up, and asks the ledger for another path. The path may have been
    /// chosen before the router announced its limits, or before the IGP's paths changed.
    ///
    /// If there is no other, and the router's labels now lead off the booked links, the LSP is removed.
    pub(super) fn fail_and_reroute(
        &mut self,
        name: &Name,
        entry: &mut LspEntry,
        booking: &Reservation,
        problem: String,
    ) -> Option<FollowUp> {
        entry.health.reset();
        if self.now.steady >= entry.retry_at {
            entry.fail(problem.as_str(), self.now.steady);
            self.shared.count_search();
            let may_switch = booking.backup.is_some() && !lsp_names::is_backup(name);
            if !matches!(self.ledger.reoptimize(booking.key(), self.now.wall), Ok(false))
                || may_switch && self.ledger.detour(booking.key(), &[link_names(booking)])
            {
                return None;
            }
        }
        let strays = entry.report.as_ref().is_some_and(|report| {
            report.setup == Setup::SegmentRouting
                && self.reported_links(report) != Some(self.lsp_links(booking))
        });
        let must_go = strays && self.is_pce_initiated(name) && entry.in_flight.is_none();
        if must_go {
            self.tear_down(name, entry, Setup::SegmentRouting);
        }
        entry.status = (SignalState::Failed, Some(problem.into()));
        (must_go && entry.approval == RemovalApproval::Unrequested).then_some(FollowUp::ApproveRemoval)
    }
}
