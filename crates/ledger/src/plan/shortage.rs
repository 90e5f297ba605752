//! What a link lacks for a request that may preempt, and who holds it.
//!
//! Weaker shared backups carry no traffic, so they yield first: a shortage is what is lacking with all of them gone.

use std::cell::Cell;
use std::ops::Range;

use crm_topology::LinkId;
use crm_topology::units::{Bandwidth, Time};
use foldhash::HashSet;

use super::ResolvedRequest;
use crate::books::{Books, Excess, Hold, HoldKind, LinkSpare, RiskSet, Tiers, Timeline};
use crate::classes::Limit;
use crate::window::Window;

/// The steps that are counted for each hold that is read, sorted and summed.
const STEPS_PER_HOLD: u64 = 4;
/// The same for each shared backup of a link that some must leave. It may be taken out and put back.
const STEPS_PER_BACKUP: u64 = 64;

/// What one limit of one link lacks.
pub(super) struct Shortage {
    /// The instants at which it lacks room, in order. Between two of them it lacks no more than at the first.
    pub(super) instants: Vec<Time>,
    /// What it lacks at each.
    pub(super) amounts: Vec<Bandwidth>,
    /// The bookings that count against the limit, and yield to the request.
    pub(super) weaker: Vec<Hold>,
}

/// The places of those of the instants, which are in order, that lie in the window.
pub(super) fn places_in(instants: &[Time], window: Window) -> Range<usize> {
    instants.partition_point(|&at| at < window.start)..instants.partition_point(|&at| at < window.end)
}

/// What the holds add up to at each of some instants, which are in order.
pub(super) fn held_at<'a>(instants: &[Time], holds: impl Iterator<Item = &'a Hold>) -> Vec<Bandwidth> {
    let mut changes = vec![0i64; instants.len() + 1];
    for hold in holds {
        let places = places_in(instants, hold.window);
        changes[places.start] += hold.bandwidth.bps() as i64;
        changes[places.end] -= hold.bandwidth.bps() as i64;
    }
    let sum = |held: &mut i64, change: &i64| {
        *held += change;
        Some(Bandwidth::from_bps(*held as u64))
    };
    changes[..instants.len()].iter().scan(0, sum).collect()
}

/// Reads the bookings of links for one request, and counts that work.
pub(super) struct HoldReader<'a> {
    books: &'a Books,
    wanted: &'a ResolvedRequest<'a>,
    steps: Cell<u64>,
    /// The steps that it may take in all. Past them it reads nothing, and planning is about to be interrupted.
    steps_left: Cell<u64>,
}

impl<'a> HoldReader<'a> {
    pub(super) fn new(books: &'a Books, wanted: &'a ResolvedRequest<'a>, allowance: Option<u64>) -> Self {
        Self { books, wanted, steps: 0.into(), steps_left: allowance.unwrap_or(u64::MAX).into() }
    }

    /// The steps taken since the last call.
    pub(super) fn take_steps(&self) -> u64 {
        self.steps.take()
    }

    /// What the link would have if every weaker reservation left. `risks` is given if the room is for a shared backup.
    pub(super) fn room_by_force(&self, link: LinkId, risks: Option<&RiskSet>) -> Bandwidth {
        let (books, setup) = (self.books, self.wanted.request.priority.setup());
        if !books.network().has_class_limits() && !books.has_future(link) && books.spare(link).is_none() {
            return books.room_above(link, setup).saturating_sub(books.withheld(link));
        }
        let Some(mut staying) = self.holds(link) else { return Bandwidth::ZERO };
        staying.retain(|hold| hold.priority <= setup);
        let instants = self.rises(&staying);
        let left = |limit: Limit| {
            let held = self.held_beside_spare(link, limit, (&instants, &staying), risks);
            limit.most.saturating_sub(held.into_iter().max().unwrap_or_default() + books.withheld(link))
        };
        books.network().limits(link, self.wanted.class).map(left).min().unwrap_or_default()
    }

    /// For each limit of the link that has less than `needed` at some instant; none if the work allowed has ended.
    /// `risks` is given if the room is for a shared backup.
    pub(super) fn shortages(
        &self,
        link: LinkId,
        needed: Bandwidth,
        risks: Option<&RiskSet>,
    ) -> Option<Vec<Shortage>> {
        let (books, wanted) = (self.books, self.wanted);
        let with_withheld = needed.saturating_add(books.withheld(link));
        if books.room_sharing(link, (wanted.class, wanted.window), risks) >= with_withheld {
            return Some(Vec::new());
        }
        let holds = self.holds(link)?;
        let rises = self.rises(&holds);
        let shortage = |limit: Limit| {
            let held = self.held_beside_spare(link, limit, (&rises, &holds), risks);
            let lacking = |held: Bandwidth| held.saturating_add(with_withheld).saturating_sub(limit.most);
            let amounts = rises.iter().copied().zip(held.into_iter().map(lacking));
            let (instants, amounts): (Vec<_>, _) =
                amounts.filter(|&(_, amount)| amount > Bandwidth::ZERO).unzip();
            let weaker = holds
                .iter()
                .filter(|hold| hold.adds_to(limit) && hold.priority > wanted.request.priority.setup());
            (!instants.is_empty()).then(|| Shortage { instants, amounts, weaker: weaker.copied().collect() })
        };
        Some(books.network().limits(link, wanted.class).filter_map(shortage).collect())
    }

    /// The weaker shared backups that must leave the link too, once the `victims` have made up its shortages.
    pub(super) fn backups_to_preempt(
        &self,
        link: LinkId,
        needed: Bandwidth,
        risks: Option<&RiskSet>,
        victims: &[Hold],
    ) -> Option<Vec<Hold>> {
        let (books, wanted) = (self.books, self.wanted);
        let needed = needed.saturating_add(books.withheld(link));
        let is_short =
            |_: &&LinkSpare| books.room_sharing(link, (wanted.class, wanted.window), risks) < needed;
        let Some(spare) = books.spare(link).filter(is_short) else { return Some(Vec::new()) };
        let (mut holds, leaving) =
            (self.holds(link)?, HashSet::from_iter(victims.iter().map(|hold| hold.serial)));
        holds.retain(|hold| !leaving.contains(&hold.serial));
        self.spend(STEPS_PER_BACKUP * spare.backup_count() as u64)?;
        let dedicated = |limit| {
            let counted = holds.iter().filter(|hold| hold.adds_to(limit));
            (limit, Timeline::of(counted.map(|hold| (hold.window, hold.bandwidth))))
        };
        let by_limit = Vec::from_iter(books.network().limits(link, wanted.class).map(dedicated));
        let (sharing, setup) = (risks.map(|risks| (wanted.class, risks)), wanted.request.priority.setup());
        let excess = |spare: &LinkSpare| {
            let peak = |&(limit, ref dedicated)| {
                (limit, spare.peak_with(dedicated, (limit, wanted.window), sharing))
            };
            Excess::largest(needed, by_limit.iter().map(peak))
        };
        let rest = spare.without(victims.iter().map(|victim| (victim.priority, victim.serial)));
        let weaker = Tiers { count: 1, has: &|_, backup| backup.hold_priority > setup };
        let chosen = rest.choose_to_remove(&weaker, sharing, excess)?;
        let chosen = HashSet::from_iter(chosen.iter().map(|backup| backup.serial));
        holds.retain(|hold| hold.kind == HoldKind::SharedBackup && chosen.contains(&hold.serial));
        Some(holds)
    }

    /// What counts against a limit at each instant: the holds, and the spare bandwidth that does not yield to the request.
    fn held_beside_spare(
        &self,
        link: LinkId,
        limit: Limit,
        (instants, holds): (&[Time], &[Hold]),
        risks: Option<&RiskSet>,
    ) -> Vec<Bandwidth> {
        let mut held = held_at(instants, holds.iter().filter(|hold| hold.adds_to(limit)));
        if let Some(spare) = self.books.spare(link) {
            let sharing = risks.map(|risks| (self.wanted.class, risks));
            let staying = spare.staying_at(instants, (limit, self.wanted.request.priority.setup()), sharing);
            held.iter_mut().zip(staying).for_each(|(held, spare)| *held += spare);
        }
        held
    }

    /// None if that is more than is left.
    fn spend(&self, steps: u64) -> Option<()> {
        self.steps.update(|taken| taken + steps);
        self.steps_left.get().checked_sub(steps).map(|left| self.steps_left.set(left))
    }

    fn holds(&self, link: LinkId) -> Option<Vec<Hold>> {
        self.spend(STEPS_PER_HOLD * self.books.hold_count(link) as u64)?;
        let mut holds = self.books.holds(link);
        holds.retain(|hold| Some(hold.serial) != self.wanted.replaces);
        Some(holds)
    }

    /// The start of the request's window, and each later instant in it at which one of the holds starts.
    fn rises(&self, holds: &[Hold]) -> Vec<Time> {
        let window = self.wanted.window;
        let starts = holds.iter().map(|hold| hold.window.start);
        let mut instants: Vec<Time> =
            starts.filter(|&at| at > window.start && window.contains(at)).chain([window.start]).collect();
        instants.sort_unstable();
        instants.dedup();
        instants
    }
}
