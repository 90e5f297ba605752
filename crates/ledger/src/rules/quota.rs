//! What each tenant holds, and what that leaves for a change to one of its reservations.

use crm_topology::Name;
use crm_topology::units::{Bandwidth, Time};
use foldhash::HashMap;

use crate::{OverLimit, Priority, Reservation, TenantLimits, Tenants};

/// What each reservation of the tenants that have a quota counts against it.
///
/// A reservation counts from its admission to its end, even while it is out of the books to be moved. So no other can
/// take its share meanwhile.
#[derive(Default)]
pub(crate) struct QuotaUsage {
    by_owner: HashMap<Name, OwnerUsage>,
}

#[derive(Default)]
struct OwnerUsage {
    by_serial: HashMap<u64, Bandwidth>,
    total_bps: u128,
}

impl QuotaUsage {
    /// Follows the tenants that have a quota now, and gives whether any is new. A new one's reservations must then be
    /// [counted](Self::count).
    pub(crate) fn follow(&mut self, tenants: &Tenants) -> bool {
        let mut before = std::mem::take(&mut self.by_owner);
        let mut has_new = false;
        for (owner, limits) in tenants {
            if limits.quota.is_some() || limits.max_reservations.is_some() {
                has_new |= !before.contains_key(owner);
                self.by_owner.insert(owner.clone(), before.remove(owner).unwrap_or_default());
            }
        }
        has_new
    }

    /// Counts a reservation as it is now, in the place of what it counted before.
    #[inline]
    pub(crate) fn count(&mut self, reservation: &Reservation) {
        let Some(usage) = self.of_owner(reservation) else { return };
        let counted = reservation.counted_bandwidth();
        let before = usage.by_serial.insert(reservation.terms.serial, counted).unwrap_or_default();
        usage.total_bps = usage.total_bps + u128::from(counted.bps()) - u128::from(before.bps());
    }

    #[inline]
    pub(crate) fn forget(&mut self, reservation: &Reservation) {
        let Some(usage) = self.of_owner(reservation) else { return };
        let before = usage.by_serial.remove(&reservation.terms.serial).unwrap_or_default();
        usage.total_bps -= u128::from(before.bps());
    }

    /// What the limits leave for a new reservation of an owner, or for a change to `own`.
    pub(crate) fn entitlement(
        &self,
        owner: &Name,
        limits: TenantLimits,
        own: Option<&Reservation>,
    ) -> Entitlement {
        let usage = self.by_owner.get(owner);
        let own_bps = own.and_then(|own| usage?.by_serial.get(&own.terms.serial)).map_or(0, |own| own.bps());
        let others_bps = usage.map_or(0, |usage| usage.total_bps - u128::from(own_bps));
        Entitlement {
            limits,
            others: Bandwidth::from_bps(others_bps.try_into().unwrap_or(u64::MAX)),
            reservations: usage.map_or(0, |usage| usage.by_serial.len()),
            own: own.map(|own| (own.counted_bandwidth(), own.terms.end)),
        }
    }

    #[inline]
    fn of_owner(&mut self, reservation: &Reservation) -> Option<&mut OwnerUsage> {
        self.by_owner.get_mut(reservation.key().owner.as_ref()?)
    }
}

/// What a tenant's limits leave for one change.
///
/// A reservation may always keep what it has, so a limit that is lowered ends nothing.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Entitlement {
    limits: TenantLimits,
    /// What the tenant's other reservations count.
    others: Bandwidth,
    reservations: usize,
    /// What the reservation counts before the change, and its end; none if it is new.
    own: Option<(Bandwidth, Time)>,
}

impl Entitlement {
    /// The most that a route of this priority may book.
    pub(crate) fn most(&self, priority: Priority) -> Bandwidth {
        let own = self.own.map_or(Bandwidth::ZERO, |(bandwidth, _)| bandwidth);
        if self.allows(priority) { self.left().max(own) } else { own }
    }

    /// Fails if the tenant may not have so much, at this priority, until `end`.
    pub(crate) fn check(&self, priority: Priority, needed: Bandwidth, end: Time) -> Result<(), OverLimit> {
        let TenantLimits { quota, max_reservations, highest_priority } = self.limits;
        let takes_more = self.own.is_none_or(|(bandwidth, until)| needed > bandwidth || end > until);
        if takes_more && !self.allows(priority) {
            return Err(OverLimit::Priority(highest_priority));
        }
        if let Some(most) = max_reservations.filter(|&most| self.own.is_none() && self.reservations >= most) {
            return Err(OverLimit::Reservations(most));
        }
        match quota {
            Some(quota) if needed > self.most(priority) => {
                Err(OverLimit::Quota { needed, left: self.left(), quota })
            }
            _ => Ok(()),
        }
    }

    /// Hold priority is never lower than setup priority, so it alone is compared.
    fn allows(&self, priority: Priority) -> bool {
        priority.hold() >= self.limits.highest_priority
    }

    fn left(&self) -> Bandwidth {
        self.limits.quota.map_or(Bandwidth::MAX, |quota| quota.saturating_sub(self.others))
    }
}
