//! Which shared backups must leave a link to free some of its spare bandwidth.
//!
//! The instant that lacks most is made up first, and then the one that lacks most after that. At the end each backup
//! that can stay after all is put back.

use std::cmp::Reverse;
use std::sync::Arc;

use crm_topology::units::{Bandwidth, Time};
use itertools::Itertools;

use super::spare_pool::{Member, SharedBackup, Sharing};
use super::{LinkSpare, RiskSet};
use crate::classes::Limit;

/// By how much a booking would pass one of a link's limits, and when.
#[derive(Clone, Copy)]
pub(crate) struct Excess {
    pub(crate) amount: Bandwidth,
    pub(crate) limit: Limit,
    pub(crate) instant: Time,
}

impl Excess {
    /// The largest, for a booking of `needed` beside each limit's peak and its instant; none if the booking fits.
    pub(crate) fn largest(
        needed: Bandwidth,
        peaks: impl Iterator<Item = (Limit, (Bandwidth, Time))>,
    ) -> Option<Self> {
        let excess = |(limit, (peak, instant)): (Limit, (Bandwidth, Time))| Self {
            amount: peak.saturating_add(needed).saturating_sub(limit.most),
            limit,
            instant,
        };
        peaks.map(excess).max_by_key(|excess| excess.amount).filter(|excess| excess.amount > Bandwidth::ZERO)
    }
}

/// The order in which backups go: tier by tier from 0, and within a tier the lowest priority, and then the newest.
pub(crate) struct Tiers<'a> {
    pub(crate) count: u8,
    /// Whether a backup is in a tier. One that is in none must stay.
    pub(crate) has: &'a dyn Fn(u8, &SharedBackup) -> bool,
}

/// A choice that is being made.
struct Choice<'a> {
    all: &'a LinkSpare,
    rest: LinkSpare,
    /// Each with its tier.
    removed: Vec<(u8, &'a Member)>,
    sharing: Sharing<'a>,
}

impl LinkSpare {
    /// Backups whose removal leaves no `excess`, and of which none could stay; none if all together are too few.
    pub(crate) fn choose_to_remove(
        &self,
        tiers: &Tiers<'_>,
        sharing: Sharing<'_>,
        excess: impl Fn(&Self) -> Option<Excess>,
    ) -> Option<Vec<Arc<SharedBackup>>> {
        let mut choice = Choice { all: self, rest: self.clone(), removed: Vec::new(), sharing };
        while let Some(largest) = excess(&choice.rest) {
            if !choice.make_up(largest, tiers) {
                return None;
            }
        }
        let Choice { mut rest, mut removed, .. } = choice;
        removed.sort_by_key(|&(tier, member)| (Reverse(tier), member.backup.precedence()));
        removed.retain(|&(_, member)| {
            rest.add(member.clone());
            excess(&rest).map(|_| rest.remove(member)).is_some()
        });
        Some(removed.into_iter().map(|(_, member)| member.backup.clone()).collect())
    }
}

impl Choice<'_> {
    /// Removes backups until the excess at that one instant is gone; false if there are too few.
    fn make_up(&mut self, excess: Excess, tiers: &Tiers<'_>) -> bool {
        let Excess { amount, limit, instant } = excess;
        let held = self.rest.at(instant, limit, self.sharing);
        if held < amount {
            return false;
        }
        let (allowed, mut to_lower) = (held - amount, self.risks_to_lower(excess));
        for tier in 0..tiers.count {
            let pools = self.all.under(limit).map(|pool| pool.members.iter().rev());
            for (&precedence, member) in pools.kmerge_by(|one, other| one.0 > other.0) {
                let backup = &*member.backup;
                let helps = backup.end > instant
                    && to_lower
                        .iter()
                        .any(|(class, risks)| *class == backup.class && backup.risks.intersects(risks));
                if helps && (tiers.has)(tier, backup) && self.rest.member(precedence).is_some() {
                    self.rest.remove(member);
                    self.removed.push((tier, member));
                    let amount = self.rest.at(instant, limit, self.sharing).saturating_sub(allowed);
                    if amount == Bandwidth::ZERO {
                        return true;
                    }
                    to_lower = self.risks_to_lower(Excess { amount, ..excess });
                }
            }
        }
        false
    }

    /// For each class. Removals only take risks off these lists, so a backup that does not help now never will.
    fn risks_to_lower(&self, Excess { amount, limit, instant }: Excess) -> Vec<(usize, RiskSet)> {
        let pools = self.rest.under(limit);
        pools.map(|pool| (pool.class, pool.risks_to_lower(amount, instant, self.sharing))).collect()
    }
}
