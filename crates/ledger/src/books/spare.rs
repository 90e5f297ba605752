//! The spare bandwidth that shared backups hold on each link.
//!
//! Each class has its own pool, so what a link holds for a class is a plain sum, and class limits apply as to any booking.

use std::sync::Arc;

use crm_topology::LinkId;
use crm_topology::units::{Bandwidth, Time};

use super::per_link::PerLink;
use super::risk_set::RiskSet;
use super::spare_pool::{Member, SharedBackup, Sharing, SparePool};
use super::timeline::Timeline;
use crate::classes::Limit;
use crate::window::Window;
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
            network.for_each_link(reservation, route, |link, bandwidth| visit(link, bandwidth, place > 0));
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
        network.for_each_link(reservation, route, |link, bandwidth| {
            let (spare, member) = (self.0.get_mut(link), Member { backup: backup.clone(), bandwidth });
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
    pub(super) fn add(&mut self, member: Member) -> Bandwidth {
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
    pub(super) fn remove(&mut self, member: &Member) -> Bandwidth {
        let place = self.place_of(member).expect("the backup was counted in");
        let pool = Arc::make_mut(&mut self.0[place]);
        let before = pool.held;
        pool.remove(member.backup.precedence());
        let freed = before - pool.held;
        if pool.members.is_empty() {
            self.0.remove(place);
        }
        freed
    }

    fn place_of(&self, member: &Member) -> Option<usize> {
        self.0.iter().position(|pool| pool.class == member.backup.class)
    }

    pub(super) fn under(&self, limit: Limit) -> impl Iterator<Item = &SparePool> {
        self.0.iter().map(|pool| &**pool).filter(move |pool| limit.covers(pool.class))
    }

    /// What counts against a limit at an instant.
    pub(super) fn at(&self, instant: Time, limit: Limit, sharing: Sharing<'_>) -> Bandwidth {
        self.under(limit).map(|pool| pool.at(instant, sharing)).sum()
    }

    /// The most that it and the `dedicated` bookings add up to in a window, and an instant at which they do.
    pub(crate) fn peak_with(
        &self,
        dedicated: &Timeline,
        (limit, window): (Limit, Window),
        sharing: Sharing<'_>,
    ) -> (Bandwidth, Time) {
        dedicated.peak_with(window, |instant| self.at(instant, limit, sharing))
    }

    /// What it holds now without the backups that yield to a setup priority.
    pub(super) fn staying_now(&self, setup: u8) -> Bandwidth {
        self.0.iter().map(|pool| pool.staying_now(setup)).sum()
    }

    /// What counts at each of some instants, which are in order, without the backups that yield to a setup priority.
    pub(crate) fn staying_at(
        &self,
        instants: &[Time],
        (limit, setup): (Limit, u8),
        sharing: Sharing<'_>,
    ) -> Vec<Bandwidth> {
        if instants == [Time::ZERO] && !self.under(limit).any(|pool| pool.has_weaker_than(setup)) {
            return vec![self.at(Time::ZERO, limit, sharing)];
        }
        let mut portions = Vec::from_iter(self.under(limit).flat_map(|pool| pool.portions(setup, sharing)));
        portions.sort_unstable();
        let mut level: Bandwidth = portions.iter().map(|&(_, amount)| amount).sum();
        let mut portions = portions.into_iter().peekable();
        let level_at = |&instant: &Time| {
            while let Some((_, amount)) = portions.next_if(|&(end, _)| end <= instant) {
                level -= amount;
            }
            level
        };
        instants.iter().map(level_at).collect()
    }

    /// The link as it would be without those of its backups that have one of these [precedences](SharedBackup::precedence).
    pub(crate) fn without(&self, gone: impl IntoIterator<Item = (u8, u64)>) -> Self {
        let mut rest = self.clone();
        for precedence in gone {
            if let Some(member) = rest.member(precedence).cloned() {
                rest.remove(&member);
            }
        }
        rest
    }

    pub(crate) fn backup_count(&self) -> usize {
        self.0.iter().map(|pool| pool.members.len()).sum()
    }

    pub(super) fn member(&self, precedence: (u8, u64)) -> Option<&Member> {
        self.0.iter().find_map(|pool| pool.members.get(&precedence))
    }
}
