//! The shared backups of one class on one link.
//!
//! For each risk, the pool knows the bandwidth that its failure would send over the link, and holds the largest of
//! these (Kodialam and Lakshman, 2000). Only reservations that have started are in it, so that amount never rises with
//! time.

use std::cmp::Reverse;
use std::sync::{Arc, OnceLock};

use crm_topology::units::{Bandwidth, Time};

use super::PRIORITIES;
use super::risk_set::{RiskLoads, RiskSet};
use crate::Key;

/// A reservation whose backup is shared.
pub(crate) struct SharedBackup {
    pub(crate) key: Key,
    pub(crate) serial: u64,
    pub(crate) hold_priority: u8,
    pub(super) class: usize,
    /// When its booking ends.
    pub(super) end: Time,
    /// Those of its working route that it is protected against.
    pub(crate) risks: RiskSet,
}

/// A shared backup, and what it would carry on one link.
#[derive(Clone)]
pub(super) struct Member {
    pub(super) backup: Arc<SharedBackup>,
    pub(super) bandwidth: Bandwidth,
}

impl SharedBackup {
    /// Sorts the highest priority first, and then the oldest.
    pub(crate) fn precedence(&self) -> (u8, u64) {
        (self.hold_priority, self.serial)
    }
}

/// The class and the risks of a shared backup that needs room. Of its own pool, only what those risks would send stands
/// in its way. Any other booking has none, and all spare bandwidth stands in its way.
pub(crate) type Sharing<'a> = Option<(usize, &'a RiskSet)>;

/// An amount that is held from now until an instant.
pub(super) type Portion = (Time, Bandwidth);

#[derive(Clone, Default)]
pub(super) struct SparePool {
    pub(super) class: usize,
    /// The largest of `by_risk`.
    pub(super) held: Bandwidth,
    by_risk: RiskLoads,
    /// By [`SharedBackup::precedence`]. A clone shares it.
    pub(super) members: imbl::OrdMap<(u8, u64), Member>,
    /// [`Self::staying_now`] for each setup priority, once that has been asked for.
    staying: OnceLock<[Bandwidth; PRIORITIES]>,
}

impl SparePool {
    pub(super) fn new(class: usize) -> Self {
        Self { class, ..Self::default() }
    }

    pub(super) fn add(&mut self, member: Member) {
        let Member { backup, bandwidth } = &member;
        self.by_risk.add(&backup.risks, bandwidth.bps() as i64, backup.end);
        self.held = self.held.max(self.by_risk.largest(Some(&backup.risks), Time::ZERO));
        self.staying.take();
        self.members.insert(backup.precedence(), member);
    }

    pub(super) fn remove(&mut self, precedence: (u8, u64)) {
        let Some(Member { backup, bandwidth }) = self.members.remove(&precedence) else { return };
        let was_largest = self.by_risk.largest(Some(&backup.risks), Time::ZERO) == self.held;
        self.by_risk.add(&backup.risks, -(bandwidth.bps() as i64), backup.end);
        if was_largest {
            self.held = self.by_risk.largest(None, Time::ZERO);
        }
        self.staying.take();
    }

    /// What counts at an instant.
    pub(super) fn at(&self, instant: Time, sharing: Sharing<'_>) -> Bandwidth {
        match self.risks_in(sharing) {
            None if instant == Time::ZERO => self.held,
            risks => self.by_risk.largest(risks, instant),
        }
    }

    /// The risks whose load must fall if what counts at an instant is to fall by `amount`.
    pub(super) fn risks_to_lower(&self, amount: Bandwidth, instant: Time, sharing: Sharing<'_>) -> RiskSet {
        self.by_risk.over(self.at(instant, sharing).saturating_sub(amount), self.risks_in(sharing), instant)
    }

    /// Whether any member yields to a request with this setup priority.
    pub(super) fn has_weaker_than(&self, setup: u8) -> bool {
        self.members.get_max().is_some_and(|((hold, _), _)| *hold > setup)
    }

    /// What it holds now without those members.
    pub(super) fn staying_now(&self, setup: u8) -> Bandwidth {
        let by_priority = || {
            let (mut members, mut loads) = (self.members.values().peekable(), RiskLoads::default());
            std::array::from_fn(|priority| {
                while let Some(next) =
                    members.next_if(|next| usize::from(next.backup.hold_priority) <= priority)
                {
                    loads.add(&next.backup.risks, next.bandwidth.bps() as i64, Time::NEVER);
                }
                loads.largest(None, Time::ZERO)
            })
        };
        if self.has_weaker_than(setup) {
            self.staying.get_or_init(by_priority)[usize::from(setup)]
        } else {
            self.held
        }
    }

    /// Without the members that yield to a setup priority, what counts at any instant is the sum of those of these
    /// that end later. It reads all the others: it goes back in time from the last end, and notes each rise.
    pub(super) fn portions(&self, setup: u8, sharing: Sharing<'_>) -> Vec<Portion> {
        let risks = self.risks_in(sharing);
        let staying = self.members.values().take_while(|member| member.backup.hold_priority <= setup);
        let mut counted: Vec<&Member> = staying
            .filter(|member| risks.is_none_or(|risks| risks.intersects(&member.backup.risks)))
            .collect();
        counted.sort_by_key(|member| Reverse(member.backup.end));
        let (mut loads, mut level, mut portions) = (RiskLoads::default(), Bandwidth::ZERO, Vec::new());
        for Member { backup, bandwidth } in counted {
            loads.add(&backup.risks, bandwidth.bps() as i64, Time::NEVER);
            let load = loads.largest(risks.or(Some(&backup.risks)), Time::ZERO);
            if load > level {
                portions.push((backup.end, load - level));
                level = load;
            }
        }
        portions
    }

    fn risks_in<'a>(&self, sharing: Sharing<'a>) -> Option<&'a RiskSet> {
        sharing.filter(|&(class, _)| class == self.class).map(|(_, risks)| risks)
    }
}
