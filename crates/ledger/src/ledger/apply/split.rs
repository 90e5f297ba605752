//! Splits a demand into parts of any size, each as large as the free room allows.
//!
//! This takes the demands that placing as a whole leaves: those that grow, start later or have a backup, and those
//! whose paths differ too much in size for equal parts.

use std::borrow::Cow;

use crm_routing::Traffic;
use crm_topology::units::Time;

use super::StepTerms;
use super::plan::{DemandPlanner, amount};
use crate::{Actor, Demand, Denial, Flags, Key, Ledger, Step};

/// No more are tried after this many have not fitted.
const MAX_FAILURES: usize = 4_096;
/// For how many of the largest refused demands it is worked out whether they would fit if they were split.
const MAX_ADVISED: usize = 256;

/// Asks for an amount, or for as much of it as has room.
fn most_of(wanted: u64, mut ask: impl FnMut(u64, Flags) -> Result<(), Denial>) -> Option<u64> {
    match ask(wanted, Flags { dry_run: false, offer: true }) {
        Ok(()) => Some(wanted),
        Err(Denial::Refused(refusal)) => {
            let offered = refusal.offer.bandwidth?.bps();
            ask(offered, Flags::default()).ok().map(|()| offered)
        }
        Err(Denial::Fault(_)) => None,
    }
}

impl DemandPlanner<'_> {
    pub(super) fn split_in_free_room(&mut self) {
        let mut failures = 0;
        for demand in std::mem::take(&mut self.short) {
            let most = self.set.demands[demand].max_parts.max(self.had[demand].len() as u32);
            let is_booked = most > 1 && failures < MAX_FAILURES && self.split(demand, most, true).is_some();
            failures += usize::from(most > 1 && !is_booked);
            if is_booked { &mut self.booked } else { &mut self.short }.push(demand);
        }
        for demand in self.short.clone().into_iter().take(MAX_ADVISED) {
            if self.parts_needed[demand].is_none() {
                self.parts_needed[demand] =
                    self.split(demand, Demand::MAX_PARTS, false).filter(|&parts| parts > 1);
            }
        }
        self.booked.iter().for_each(|&demand| self.parts_needed[demand] = None);
    }

    /// Gives the number of parts if all of the demand fits. They stay booked if `keeps` is set.
    fn split(&mut self, number: usize, most: u32, keeps: bool) -> Option<u32> {
        let (demand, had, by, now) = (&self.set.demands[number], &self.had[number], self.by, self.now);
        let mut left =
            demand.request.sla.traffic.amount().checked_sub(amount(had)).filter(|_| demand.can_be_split())?;
        let keys: Vec<Key> =
            (had.len() as u32 + 1..=most).map_while(|part| self.free_key(demand, part)).collect();
        let Step { set, has_known_peers, .. } = self.step(number, Vec::new());
        self.ledger.step_terms = StepTerms { set, has_known_peers };
        let outcome = self.ledger.all_or_nothing(|ledger| {
            for part in had {
                left -= ledger.grow(part.key(), (part.terms.traffic, left), by, now);
            }
            let mut parts = had.len() as u32;
            for key in keys {
                if left == 0 {
                    break;
                }
                let reserve = |amount, flags| {
                    let request = Cow::Owned(demand.part(key.clone(), amount));
                    ledger
                        .admit(request, (flags, None), by, None, now)
                        .map(drop)
                        .map_err(|not| not.into_denial())
                };
                (left, parts) = (left - most_of(left, reserve).ok_or(None)?, parts + 1);
            }
            if left == 0 && keeps { Ok(parts) } else { Err((left == 0).then_some(parts)) }
        });
        self.ledger.step_terms = StepTerms::default();
        outcome.map_or_else(|parts| parts, Some)
    }
}

impl Ledger {
    /// Adds as much as it can of `more` to a reservation's rate, and gives how much that is.
    fn grow(&mut self, key: &Key, (traffic, more): (Traffic, u64), by: Actor, now: Time) -> u64 {
        let had = traffic.amount();
        let resize = |amount: u64, flags| match amount > had {
            true => self.resize_as(key, traffic.with_amount(amount), (flags, by), now).map(drop),
            false => Ok(()),
        };
        most_of(had + more, resize).map_or(0, |amount| amount.saturating_sub(had))
    }
}
