//! What each tenant holds, and what that leaves for a change to one of its reservations.

use crm_topology::Name;
use crm_topology::units::Bandwidth;
use foldhash::HashMap;

use crate::window::Window;
use crate::{MAX_CLASSES, OverLimit, Priority, Reservation, TenantLimits, Tenants};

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
    /// With the index of its class.
    by_serial: HashMap<u64, (Bandwidth, u8)>,
    bps_by_class: [u128; MAX_CLASSES],
}

impl OwnerUsage {
    fn forget(&mut self, serial: u64) {
        if let Some((counted, class)) = self.by_serial.remove(&serial) {
            self.bps_by_class[usize::from(class)] -= u128::from(counted.bps());
        }
    }
}

impl QuotaUsage {
    /// Follows the tenants that have a quota now, and gives whether any is new. A new one's reservations must then be
    /// [counted](Self::count).
    pub(crate) fn follow(&mut self, tenants: &Tenants) -> bool {
        let mut before = std::mem::take(&mut self.by_owner);
        let mut has_new = false;
        for (owner, limits) in tenants {
            if *limits
                != (TenantLimits { highest_priority: limits.highest_priority, ..TenantLimits::default() })
            {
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
        let (counted, class) = (reservation.counted_bandwidth(), reservation.class.index);
        usage.forget(reservation.terms.serial);
        usage.by_serial.insert(reservation.terms.serial, (counted, class as u8));
        usage.bps_by_class[class] += u128::from(counted.bps());
    }

    #[inline]
    pub(crate) fn forget(&mut self, reservation: &Reservation) {
        self.of_owner(reservation).into_iter().for_each(|usage| usage.forget(reservation.terms.serial));
    }

    /// What the limits leave in a class for a new reservation of an owner, or for a change to `own`.
    pub(crate) fn entitlement(
        &self,
        (owner, limits): (&Name, &TenantLimits),
        class: usize,
        own: Option<&Reservation>,
    ) -> Entitlement {
        let usage = self.by_owner.get(owner);
        let mut others = usage.map_or([0; MAX_CLASSES], |usage| usage.bps_by_class);
        if let Some((counted, class)) = own.and_then(|own| usage?.by_serial.get(&own.terms.serial)) {
            others[usize::from(*class)] -= u128::from(counted.bps());
        }
        let share = |quota: Bandwidth, others: u128, own: Option<&Reservation>| Share {
            quota,
            left: quota.saturating_sub(Bandwidth::from_bps(others.try_into().unwrap_or(u64::MAX))),
            own: own.map_or(Bandwidth::ZERO, Reservation::counted_bandwidth),
        };
        let is_full =
            |&most: &usize| own.is_none() && usage.is_some_and(|usage| usage.by_serial.len() >= most);
        Entitlement {
            total: limits.quota.map(|quota| share(quota, others.iter().sum(), own)),
            of_class: limits.class_quotas[class]
                .map(|quota| share(quota, others[class], own.filter(|own| own.class.index == class))),
            reached_count: limits.max_reservations.filter(is_full),
            highest_priority: limits.highest_priority,
            own: own.map(|own| (own.counted_bandwidth(), own.life(), own.terms.present().priority)),
        }
    }

    #[inline]
    fn of_owner(&mut self, reservation: &Reservation) -> Option<&mut OwnerUsage> {
        self.by_owner.get_mut(reservation.key().owner.as_ref()?)
    }
}

/// What one quota leaves for one reservation.
#[derive(Debug, Clone, Copy)]
struct Share {
    quota: Bandwidth,
    /// What the tenant's other reservations leave of it.
    left: Bandwidth,
    /// What the reservation counts against it before the change.
    own: Bandwidth,
}

impl Share {
    fn most(self) -> Bandwidth {
        self.left.max(self.own)
    }
}

/// What a tenant's limits leave for one change.
///
/// A reservation may always keep what it has, so a limit that is lowered ends nothing.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Entitlement {
    total: Option<Share>,
    of_class: Option<Share>,
    /// The most reservations, if this would be one more.
    reached_count: Option<usize>,
    highest_priority: u8,
    /// What the reservation has before the change; none if it is new.
    own: Option<(Bandwidth, Window, Priority)>,
}

impl Entitlement {
    /// The same for a move that the ledger makes by itself, which keeps the priority that was granted.
    pub(crate) fn at_any_priority(self) -> Self {
        Self { highest_priority: 0, ..self }
    }

    /// The most that a route of this priority may book.
    pub(crate) fn most(&self, priority: Priority) -> Bandwidth {
        let by_priority = (!self.allows(priority)).then(|| self.own.map_or(Bandwidth::ZERO, |(own, ..)| own));
        let by_quotas = [self.total, self.of_class].into_iter().flatten().map(Share::most);
        by_quotas.chain(by_priority).min().unwrap_or(Bandwidth::MAX)
    }

    /// Fails if the tenant may not have so much, at this priority, for this time.
    pub(crate) fn check(
        &self,
        priority: Priority,
        needed: Bandwidth,
        window: Window,
    ) -> Result<(), OverLimit> {
        let takes_more = self.own.is_none_or(|(bandwidth, life, had)| {
            needed > bandwidth
                || !life.covers(window)
                || priority.setup() < had.setup()
                || priority.hold() < had.hold()
        });
        if takes_more && !self.allows(priority) {
            return Err(OverLimit::Priority(self.highest_priority));
        }
        let exceeded = |share: Option<Share>| share.filter(|share| needed > share.most());
        match (self.reached_count, exceeded(self.total), exceeded(self.of_class)) {
            (Some(most), ..) => Err(OverLimit::Reservations(most)),
            (_, Some(Share { quota, left, .. }), _) => Err(OverLimit::Quota { needed, left, quota }),
            (.., Some(Share { quota, left, .. })) => Err(OverLimit::ClassQuota { needed, left, quota }),
            _ => Ok(()),
        }
    }

    /// Hold priority is never lower than setup priority, so it alone is compared.
    fn allows(&self, priority: Priority) -> bool {
        priority.hold() >= self.highest_priority
    }
}
