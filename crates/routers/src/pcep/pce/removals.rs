//! Limits how many LSPs the PCE removes without a client's request, and holds the rest until the operator confirms.
//!
//! A restored data directory, a wrong topology file or a clock that jumps ahead leaves many LSPs without a reservation
//! at once. Removing them all would drop live traffic.

use std::sync::Arc;

use crm_ledger::{Key, Ledger, SignalState};
use crm_topology::Name;
use crm_topology::text::counted;
use crm_topology::units::{Span, Time};

use super::lsp_entry::RemovalApproval;
use super::{Now, Output, Pce};

const PERIOD: Span = Span::from_secs(3_600);

/// How many unrequested removals were approved in the present period.
#[derive(Default)]
pub(super) struct UnrequestedRemovals {
    count: usize,
    period_end: Time,
}

/// A PCE-initiated LSP that a router still has, though it has no active reservation.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Removal {
    /// The head-end.
    pub router: Name,
    /// The LSP's symbolic name.
    pub lsp_name: Name,
    /// The reservation that it was for, if that is known.
    pub key: Option<Key>,
    /// Whether the removal waits for the operator.
    pub is_held: bool,
    /// Why the last try failed.
    pub problem: Option<Arc<str>>,
}

impl Pce {
    /// Approves these unrequested removals, or holds them all if they would pass the limit or others are held. Each is
    /// a head-end and an LSP name.
    pub(super) fn approve_or_hold_removals(
        &mut self,
        ledger: &mut Ledger,
        mut lsps: Vec<(Name, Name)>,
        now: Now,
    ) {
        lsps.retain(|(node, name)| {
            let entry = self.head_ends.get(node).and_then(|head_end| head_end.entries.get(name));
            name.starts_with(&self.shared.prefix)
                && entry.is_some_and(|entry| {
                    entry.report.is_some() && entry.approval == RemovalApproval::Unrequested
                })
        });
        let Some((first, _)) = lsps.first() else { return };
        let is_holding = self.head_ends.values().any(|head_end| head_end.summary().held > 0);
        let unrequested_removals = &mut self.shared.unrequested_removals;
        if now.steady >= unrequested_removals.period_end {
            *unrequested_removals = UnrequestedRemovals { count: 0, period_end: now.steady + PERIOD };
        }
        let approval =
            if is_holding || unrequested_removals.count + lsps.len() > self.shared.settings.max_removals {
                let warning = format!(
                    "nobody asked to remove {}, so that waits; see `mpls-crm routers`",
                    counted(lsps.len(), "LSP")
                );
                self.shared.outputs.push((first.clone(), Output::Warning(warning)));
                RemovalApproval::Held
            } else {
                unrequested_removals.count += lsps.len();
                RemovalApproval::Approved
            };
        self.set_approval(ledger, lsps, approval, now);
    }

    /// Lets the held removals go ahead, at one router or at all. Gives how many there were.
    pub fn confirm_removals(&mut self, ledger: &mut Ledger, router: Option<&Name>, now: Now) -> usize {
        self.follow(ledger, now);
        let chosen = self
            .removals()
            .filter(|removal| removal.is_held && router.is_none_or(|router| *router == removal.router));
        let lsps: Vec<_> = chosen.map(|removal| (removal.router, removal.lsp_name)).collect();
        let count = lsps.len();
        self.set_approval(ledger, lsps, RemovalApproval::Approved, now);
        count
    }

    /// Every removal that a router has not yet confirmed.
    pub fn removals(&self) -> impl Iterator<Item = Removal> {
        let has_any = |head_end: &&super::HeadEnd| {
            head_end.summary().count(SignalState::Removing) + head_end.summary().held > 0
        };
        self.head_ends.values().filter(has_any).flat_map(|head_end| {
            let removing = head_end.entries.iter().filter(|(name, entry)| {
                entry.status.0 == SignalState::Removing && entry.is_shown(name)
                    || entry.approval == RemovalApproval::Held
            });
            removing.map(|(name, entry)| Removal {
                router: head_end.node.clone(),
                lsp_name: name.clone(),
                key: entry.key.clone(),
                is_held: entry.approval == RemovalApproval::Held,
                problem: entry.status.1.clone(),
            })
        })
    }

    fn set_approval(
        &mut self,
        ledger: &mut Ledger,
        lsps: Vec<(Name, Name)>,
        approval: RemovalApproval,
        now: Now,
    ) {
        for (node, name) in lsps {
            self.with_head_end(&node, ledger, now, |context| {
                context.update_entry(&name, |context, entry| {
                    (entry.approval, entry.withheld_until) = (approval, None);
                    context.update_withheld(&name, entry);
                });
                context.head_end.mark_dirty(name);
            });
        }
    }
}
