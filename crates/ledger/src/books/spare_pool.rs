//! The shared backups of one class on one link.
//!
//! For each risk, the pool knows the bandwidth that its failure would send over the link, and holds the largest of
//! these (Kodialam and Lakshman, 2000). Only reservations that have started are in it, so that amount never rises with
//! time.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::sync::{Arc, OnceLock};

use crm_topology::units::{Bandwidth, Time};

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

impl Member {
    /// Sorts the highest priority first, and then the oldest.
    pub(super) fn precedence(&self) -> (u8, u64) {
        (self.backup.hold_priority, self.backup.serial)
    }
}

/// The part of a link's spare bandwidth that stands in the way of a booking. The default is all of it.
#[derive(Clone, Copy, Default)]
pub(crate) struct SpareFilter<'a> {
    /// Set for a shared backup of this class with these risks. Of its own pool, only what they would send counts.
    pub(crate) sharing: Option<(usize, &'a RiskSet)>,
    /// Set for a request that preempts with this setup priority. The backups that yield to it do not count.
    pub(crate) preempting: Option<u8>,
}

/// An amount that is held from now until an instant.
pub(super) type Portion = (Time, Bandwidth);

#[derive(Clone, Default)]
pub(super) struct SparePool {
    pub(super) class: usize,
    /// The largest of `by_risk`.
    pub(super) held: Bandwidth,
    by_risk: RiskLoads,
    /// By [`Member::precedence`]. A clone shares it.
    pub(super) members: imbl::OrdMap<(u8, u64), Member>,
    /// How many of the members have an end.
    ending: usize,
    /// The [portions](Self::portions) of all that is held, once they have been asked for.
    portions: OnceLock<Arc<[Portion]>>,
}

impl SparePool {
    pub(super) fn new(class: usize) -> Self {
        Self { class, ..Self::default() }
    }

    pub(super) fn add(&mut self, member: Member) {
        self.by_risk.add(&member.backup.risks, member.bandwidth);
        self.held = self.held.max(self.by_risk.largest_of(&member.backup.risks));
        self.ending += usize::from(member.backup.end < Time::NEVER);
        self.portions.take();
        self.members.insert(member.precedence(), member);
    }

    pub(super) fn remove(&mut self, precedence: (u8, u64)) {
        let Some(Member { backup, bandwidth }) = self.members.remove(&precedence) else { return };
        let was_largest = self.by_risk.largest_of(&backup.risks) == self.held;
        self.by_risk.subtract(&backup.risks, bandwidth);
        if was_largest {
            self.held = self.by_risk.largest();
        }
        self.ending -= usize::from(backup.end < Time::NEVER);
        self.portions.take();
    }

    /// The most that one of the risks would send over the link now.
    pub(super) fn sent_by(&self, risks: &RiskSet) -> Bandwidth {
        self.by_risk.largest_of(risks)
    }

    /// What counts now.
    pub(super) fn present(&self, filter: SpareFilter<'_>) -> Bandwidth {
        if self.has_yielding(filter) {
            return self.work_out_portions(filter).iter().map(|&(_, amount)| amount).sum();
        }
        self.risks_in(filter).map_or(self.held, |risks| self.sent_by(risks))
    }

    /// What counts at any instant is the sum of those of these that end later.
    pub(super) fn portions(&self, filter: SpareFilter<'_>) -> Cow<'_, [Portion]> {
        if self.ending == 0 {
            vec![(Time::NEVER, self.present(filter))].into()
        } else if self.has_yielding(filter) || self.risks_in(filter).is_some() {
            self.work_out_portions(filter).into()
        } else {
            Cow::Borrowed(self.portions.get_or_init(|| self.work_out_portions(filter).into()))
        }
    }

    /// Goes back in time from the last end, and notes each rise of the largest load.
    fn work_out_portions(&self, filter: SpareFilter<'_>) -> Vec<Portion> {
        let (risks, weakest) = (self.risks_in(filter), filter.preempting.unwrap_or(u8::MAX));
        let staying = self.members.values().take_while(|member| member.backup.hold_priority <= weakest);
        let mut counted: Vec<&Member> = staying
            .filter(|member| risks.is_none_or(|risks| risks.intersects(&member.backup.risks)))
            .collect();
        counted.sort_by_key(|member| Reverse(member.backup.end));
        let (mut loads, mut level, mut portions) = (RiskLoads::default(), Bandwidth::ZERO, Vec::new());
        for Member { backup, bandwidth } in counted {
            loads.add(&backup.risks, *bandwidth);
            let load = loads.largest_of(risks.unwrap_or(&backup.risks));
            if load > level {
                portions.push((backup.end, load - level));
                level = load;
            }
        }
        portions
    }

    fn risks_in<'a>(&self, filter: SpareFilter<'a>) -> Option<&'a RiskSet> {
        filter.sharing.filter(|&(class, _)| class == self.class).map(|(_, risks)| risks)
    }

    fn has_yielding(&self, filter: SpareFilter<'_>) -> bool {
        filter
            .preempting
            .is_some_and(|setup| self.members.get_max().is_some_and(|((hold, _), _)| *hold > setup))
    }
}
