//! The spare bandwidth that shared backups hold on each link, and which of them must go to free some.
//!
//! Each class has its own pool, so what a link holds for a class is a plain sum, and class limits apply as to any booking.

use std::cmp::Reverse;
use std::sync::Arc;

use crm_topology::LinkId;
use crm_topology::units::{Bandwidth, Time};

use super::per_link::PerLink;
use super::risk_set::RiskSet;
use super::spare_pool::{Member, Portion, SharedBackup, SpareFilter, SparePool};
use crate::classes::Limit;
use crate::{Network, Reservation};

/// What the shared backups of some reservations hold on each link.
///
/// Shared backups do not add up, so a reader that follows the events needs this to know what the links have booked.
#[derive(Clone, Default)]
pub struct SharedSpare(PerLink<LinkSpare>);

impl SharedSpare {
    /// Counts a reservation that has started in or out. `visit` is given each directed link that it books, by how much
    /// that changes what the link holds, and whether it is on the backup.
    pub fn count(
        &mut self,
        network: &Network,
        reservation: &Reservation,
        is_added: bool,
        mut visit: impl FnMut(LinkId, Bandwidth, bool),
    ) {
        for (place, route) in reservation.dedicated_routes().enumerate() {
            network.for_each_link(reservation, route, |link| visit(link, route.bandwidth, place > 0));
        }
        self.count_backup(network, reservation, is_added, |link, change| visit(link, change, true));
    }

    /// Takes a changed topology. As in the ledger, a link that has changed starts empty.
    pub fn renumber(&mut self, before: &Network, after: &Network) {
        let mut sources = vec![None; after.topology().link_count()];
        for (link, _) in before.topology().links() {
            after.link_now(before.topology(), link).inspect(|now| sources[now.index()] = Some(link));
        }
        *self = self.renumbered(&sources);
    }

    pub(super) fn renumbered(&self, sources: &[Option<LinkId>]) -> Self {
        Self(self.0.renumbered(sources))
    }

    /// [`Self::count`] for the shared backup alone, if there is one.
    pub(super) fn count_backup(
        &mut self,
        network: &Network,
        reservation: &Reservation,
        is_added: bool,
        mut visit: impl FnMut(LinkId, Bandwidth),
    ) {
        let request = reservation.terms.present();
        let (Some(route), Some(working), Some(kind)) =
            (reservation.shared_backup(), &reservation.working, request.protection())
        else {
            return;
        };
        let backup = Arc::new(SharedBackup {
            key: request.key.clone(),
            serial: reservation.terms.serial,
            hold_priority: request.priority.hold(),
            class: reservation.class.index,
            end: reservation.window().end,
            risks: RiskSet::of(&reservation.topology, kind, &working.links),
        });
        network.for_each_link(reservation, route, |link| {
            let (spare, member) =
                (self.0.get_mut(link), Member { backup: backup.clone(), bandwidth: route.bandwidth });
            visit(link, if is_added { spare.add(member) } else { spare.remove(&member) });
        });
    }

    /// None if the link has no shared backup.
    #[inline]
    pub(super) fn on(&self, link: LinkId) -> Option<&LinkSpare> {
        self.0.get(link).filter(|spare| !spare.0.is_empty())
    }
}

/// The pools of one link, none of which is empty. A clone shares each until it changes.
#[derive(Clone, Default)]
pub(crate) struct LinkSpare(Vec<Arc<SparePool>>);

impl LinkSpare {
    /// Gives how much more the link holds.
    fn add(&mut self, member: Member) -> Bandwidth {
        let place = self.place_of(&member).unwrap_or_else(|| {
            self.0.push(SparePool::new(member.backup.class).into());
            self.0.len() - 1
        });
        let pool = Arc::make_mut(&mut self.0[place]);
        let before = pool.held;
        pool.add(member);
        pool.held - before
    }

    /// Gives how much less the link holds.
    fn remove(&mut self, member: &Member) -> Bandwidth {
        let place = self.place_of(member).expect("the backup was counted in");
        let pool = Arc::make_mut(&mut self.0[place]);
        let before = pool.held;
        pool.remove(member.precedence());
        let freed = before - pool.held;
        if pool.members.is_empty() {
            self.0.remove(place);
        }
        freed
    }

    fn place_of(&self, member: &Member) -> Option<usize> {
        self.0.iter().position(|pool| pool.class == member.backup.class)
    }

    fn under(&self, limit: Limit) -> impl Iterator<Item = &SparePool> {
        self.0.iter().map(|pool| &**pool).filter(move |pool| limit.covers(pool.class))
    }

    /// What counts against a limit now.
    pub(super) fn present(&self, limit: Limit, filter: SpareFilter<'_>) -> Bandwidth {
        self.under(limit).map(|pool| pool.present(filter)).sum()
    }

    /// The same over time, the soonest to end first.
    pub(super) fn portions(&self, limit: Limit, filter: SpareFilter<'_>) -> Vec<Portion> {
        let mut portions = Vec::new();
        self.under(limit).for_each(|pool| portions.extend_from_slice(&pool.portions(filter)));
        portions.sort_unstable();
        portions
    }

    /// The same at each of some instants, which are in order.
    pub(crate) fn at(&self, instants: &[Time], limit: Limit, filter: SpareFilter<'_>) -> Vec<Bandwidth> {
        let mut level = self.present(limit, filter);
        if instants == [Time::ZERO] {
            return vec![level];
        }
        let mut portions = self.portions(limit, filter).into_iter().peekable();
        let level_at = |&instant: &Time| {
            while let Some((_, amount)) = portions.next_if(|&(end, _)| end <= instant) {
                level -= amount;
            }
            level
        };
        instants.iter().map(level_at).collect()
    }

    /// The link as it would be without some of its backups.
    pub(crate) fn without(&self, is_gone: impl Fn(&SharedBackup) -> bool) -> Self {
        let mut rest = self.clone();
        for member in self.members().filter(|member| is_gone(&member.backup)) {
            rest.remove(member);
        }
        rest
    }

    /// Backups whose removal brings `lack` to zero, and of which none could stay; none if all together are too few.
    ///
    /// `tier` puts a backup in one of so many `tiers`, or in none if it must stay. The first tier goes first, and within
    /// a tier the lowest priority, and then the newest.
    pub(crate) fn choose_to_remove(
        &self,
        (tiers, tier): (u8, impl Fn(&SharedBackup) -> Option<u8>),
        lack: impl Fn(&Self) -> Bandwidth,
    ) -> Option<Vec<Arc<SharedBackup>>> {
        let mut lacking = lack(self);
        if lacking == Bandwidth::ZERO {
            return Some(Vec::new());
        }
        let mut left = Vec::from_iter(self.members());
        left.sort_by_key(|member| Reverse(member.precedence()));
        let (mut rest, mut removed) = (self.clone(), Vec::new());
        // Those whose risks set the amount now are enough, unless the room is lacking only later.
        for (turn, takes_any) in (0..tiers).flat_map(|turn| [(turn, false), (turn, true)]) {
            left.retain(|&member| {
                let goes = lacking > Bandwidth::ZERO
                    && (takes_any || rest.is_near_largest(member, lacking))
                    && tier(&member.backup) == Some(turn);
                if goes {
                    rest.remove(member);
                    removed.push(member);
                    lacking = lack(&rest);
                }
                !goes
            });
            if lacking == Bandwidth::ZERO {
                let is_needed = |member: &&Member| {
                    rest.add((*member).clone());
                    (lack(&rest) > Bandwidth::ZERO).then(|| rest.remove(member)).is_some()
                };
                return Some(
                    removed.into_iter().rev().filter(is_needed).map(|gone| gone.backup.clone()).collect(),
                );
            }
        }
        None
    }

    /// Whether one of the member's risks is within `margin` of all that its pool holds.
    fn is_near_largest(&self, member: &Member, margin: Bandwidth) -> bool {
        let pool = self.place_of(member).map(|place| &self.0[place]);
        pool.is_some_and(|pool| pool.sent_by(&member.backup.risks).saturating_add(margin) > pool.held)
    }

    fn members(&self) -> impl Iterator<Item = &Member> {
        self.0.iter().flat_map(|pool| pool.members.values())
    }
}
