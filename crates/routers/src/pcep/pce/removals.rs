//! Holds mass removals for the operator.
//!
//! A restored data directory, a wrong topology file and a clock that jumps ahead all look the same from here: many
//! LSPs that nobody released are suddenly not wanted.

use std::sync::Arc;

use crm_ledger::{Key, Ledger, SignalState};
use crm_topology::Name;
use crm_topology::text::counted;
use crm_topology::units::{Span, Time};

use super::entry::Consent;
use super::{Now, Output, Pce};

const PERIOD: Span = Span::from_secs(3_600);

/// The removals that went ahead unasked in the present period.
#[derive(Default)]
pub(super) struct Guard {
    spent: usize,
    period_end: Time,
}

/// An LSP of ours that a router still has, and should not.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Removal {
    /// The head-end.
    pub router: Name,
    /// What the router calls it.
    pub lsp_name: Name,
    /// The reservation that it was for, if that is known.
    pub key: Option<Key>,
    /// Whether it waits for the operator.
    pub is_held: bool,
    /// Why the last try failed.
    pub problem: Option<Arc<str>>,
}

impl Pce {
    /// Lets LSPs go that nobody asked to end, or holds them all. Each is given by its head-end and its name.
    pub(super) fn weigh_removals(&mut self, ledger: &mut Ledger, mut lsps: Vec<(Name, Name)>, now: Now) {
        lsps.retain(|(node, name)| {
            let entry = self.head_ends.get(node).and_then(|head_end| head_end.entries.get(name));
            name.starts_with(&self.desk.prefix)
                && entry.is_some_and(|entry| entry.report.is_some() && entry.consent == Consent::Unasked)
        });
        let Some((first, _)) = lsps.first() else { return };
        let is_holding = self.head_ends.values().any(|head_end| head_end.summary().held > 0);
        let guard = &mut self.desk.guard;
        if now.steady >= guard.period_end {
            *guard = Guard { spent: 0, period_end: now.steady + PERIOD };
        }
        let consent = if is_holding || guard.spent + lsps.len() > self.desk.settings.max_removals {
            let warning = format!(
                "nobody asked to remove {}, so that waits; see `mpls-crm routers`",
                counted(lsps.len(), "LSP")
            );
            self.desk.outputs.push((first.clone(), Output::Warning(warning)));
            Consent::Held
        } else {
            guard.spent += lsps.len();
            Consent::Given
        };
        self.set_consent(ledger, lsps, consent, now);
    }

    /// Lets the held removals go ahead, at one router or at all. Gives how many there were.
    pub fn confirm_removals(&mut self, ledger: &mut Ledger, router: Option<&Name>, now: Now) -> usize {
        self.follow(ledger, now);
        let chosen = self
            .removals()
            .filter(|removal| removal.is_held && router.is_none_or(|router| *router == removal.router));
        let lsps: Vec<_> = chosen.map(|removal| (removal.router, removal.lsp_name)).collect();
        let count = lsps.len();
        self.set_consent(ledger, lsps, Consent::Given, now);
        count
    }

    /// Every removal that a router has not yet confirmed.
    pub fn removals(&self) -> impl Iterator<Item = Removal> {
        let has_any = |head_end: &&super::HeadEnd| {
            head_end.summary().count(SignalState::Removing) + head_end.summary().held > 0
        };
        self.head_ends.values().filter(has_any).flat_map(|head_end| {
            let removing = head_end.entries.iter().filter(|(_, entry)| {
                entry.status.0 == SignalState::Removing || entry.consent == Consent::Held
            });
            removing.map(|(name, entry)| Removal {
                router: head_end.node.clone(),
                lsp_name: name.clone(),
                key: entry.key.clone(),
                is_held: entry.consent == Consent::Held,
                problem: entry.status.1.clone(),
            })
        })
    }

    fn set_consent(&mut self, ledger: &mut Ledger, lsps: Vec<(Name, Name)>, consent: Consent, now: Now) {
        for (node, name) in lsps {
            self.with(&node, ledger, now, |turn| {
                turn.change(&name, |turn, entry| {
                    (entry.consent, entry.vacating_until) = (consent, None);
                    turn.vacate(&name, entry);
                });
                turn.head_end.mark(name);
            });
        }
    }
}
