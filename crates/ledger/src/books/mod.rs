//! What each link has booked.
//!
//! - `holders`: by whom.
//! - `calendar`, `timeline`, `known_peaks`: at what times.
//! - `room`: what is left.
//! - `spare`, `spare_choice`, `spare_pool`, `spare_room`, `risk_set`: what shared backups hold together.
//! - `diversity`: the reservations that must keep apart.
//! - `withheld`: the room that is kept from new bookings.
//! - `per_link`: amounts that snapshots share.

mod calendar;
mod diversity;
mod holders;
mod known_peaks;
mod per_link;
mod risk_set;
mod room;
mod spare;
mod spare_choice;
mod spare_pool;
mod spare_room;
mod timeline;
mod withheld;

use std::sync::Arc;

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;
use parking_lot::RwLock;

use crate::classes::{Limit, MAX_CLASSES};
use crate::{LinkState, Network, Reservation};
use calendar::{Calendar, LinkCalendar};
pub use diversity::DiversityIndex;
use holders::Holders;
pub(crate) use holders::{Hold, HoldKind, Slots};
use per_link::PerLink;
pub(crate) use risk_set::RiskSet;
pub(crate) use spare::LinkSpare;
pub use spare::SharedSpare;
pub(crate) use spare_choice::{Excess, Tiers};
pub(crate) use spare_pool::SharedBackup;
pub(crate) use timeline::Timeline;
pub(crate) use withheld::{WithheldRoom, direction};

const PRIORITIES: usize = 8;

/// A clone is a snapshot for planning on another thread, and costs as much as there are links, whatever is booked.
/// Its amounts stay as they were; its lists of holders are shared, and go on changing.
#[derive(Clone)]
pub(crate) struct Books {
    network: Arc<Network>,
    /// What is booked now, with the spare bandwidth of shared backups.
    booked: Vec<Bandwidth>,
    /// The same by class, for the links that limit a class.
    by_class: PerLink<[Bandwidth; MAX_CLASSES]>,
    /// The same by hold priority, less shared backups. The lowest is left out, since it yields to every request that
    /// preempts.
    by_priority: PerLink<[Bandwidth; PRIORITIES - 1]>,
    /// What a new request may have now: the rest of the reservable bandwidth, or zero if the link is not up.
    free: Vec<Bandwidth>,
    /// The part of what is booked that routers only reported, by class. It alone can overcommit a link.
    reported: PerLink<[Bandwidth; MAX_CLASSES]>,
    /// Empty until some link has any.
    withheld: Vec<WithheldRoom>,
    spare: SharedSpare,
    /// How many reservations are in that.
    shared_backups: usize,
    holders: Arc<RwLock<Holders>>,
    pub(crate) diversity: DiversityIndex,
    /// Covers every link whenever a reservation has a future start.
    calendar: Option<Calendar>,
    /// How many reservations have a future start.
    scheduled: usize,
    /// How many reservations have each hold priority.
    priority_counts: [usize; PRIORITIES],
}

impl Books {
    pub(crate) fn new(network: Arc<Network>) -> Self {
        let links = network.topology().link_count();
        let mut books = Self {
            booked: vec![Bandwidth::ZERO; links],
            by_class: PerLink::default(),
            by_priority: PerLink::default(),
            free: vec![Bandwidth::ZERO; links],
            reported: PerLink::default(),
            withheld: Vec::new(),
            spare: SharedSpare::default(),
            shared_backups: 0,
            holders: RwLock::new(Holders::new(links)).into(),
            diversity: DiversityIndex::default(),
            calendar: None,
            scheduled: 0,
            priority_counts: [0; PRIORITIES],
            network,
        };
        (0..links as u32).for_each(|link| books.refresh(LinkId(link)));
        books
    }

    /// Takes a changed topology. `sources` has the old number of each link that keeps its bookings; the others start
    /// empty. Each link inherits what was withheld of the one with its name and direction.
    pub(crate) fn renumber(&mut self, network: Arc<Network>, sources: &[Option<LinkId>]) {
        fn moved<T: Copy + Default>(old: &[T], sources: &[Option<LinkId>]) -> Vec<T> {
            sources.iter().map(|source| source.map_or_else(T::default, |link| old[link.index()])).collect()
        }
        let is_open = self.is_calendar_open();
        self.calendar = self.calendar.take().filter(|_| is_open).map(|old| {
            let link = |(link, source): (LinkId, &Option<LinkId>)| {
                source.map_or_else(
                    || LinkCalendar::of(&network, link, &[]),
                    |was| old.links[was.index()].clone(),
                )
            };
            Calendar { links: (0..).map(LinkId).zip(sources).map(link).collect(), ..old }
        });
        // Snapshots keep the old numbers, so they must not see the new lists.
        let mut holders = std::mem::take(&mut *self.holders.write());
        holders.renumber(sources);
        self.holders = RwLock::new(holders).into();
        self.withheld = withheld::inherited(&self.withheld, self.network.topology(), &network);
        self.reported = self.reported.renumbered(sources);
        self.spare = self.spare.renumbered(sources);
        self.booked = moved(&self.booked, sources);
        (self.by_class, self.by_priority) =
            (self.by_class.renumbered(sources), self.by_priority.renumbered(sources));
        (self.network, self.free) = (network, vec![Bandwidth::ZERO; sources.len()]);
        (0..sources.len() as u32).for_each(|link| self.refresh(LinkId(link)));
    }

    pub(crate) fn network(&self) -> &Arc<Network> {
        &self.network
    }

    /// Takes other outages of the same topology, and gives the links whose state has changed.
    pub(crate) fn set_network(&mut self, network: Arc<Network>) -> Vec<LinkId> {
        let old = std::mem::replace(&mut self.network, network);
        let links = (0..self.free.len() as u32).map(LinkId);
        let changed: Vec<LinkId> =
            links.filter(|&link| old.state(link) != self.network.state(link)).collect();
        changed.iter().for_each(|&link| self.refresh(link));
        changed
    }

    pub(crate) fn booked(&self) -> &[Bandwidth] {
        &self.booked
    }

    /// The share of its reservable bandwidth that a link has booked now.
    pub(crate) fn utilization(&self, link: LinkId) -> f64 {
        match self.network.reservable(link) {
            Bandwidth::ZERO => 0.0,
            reservable => self.booked[link.index()].as_f64() / reservable.as_f64(),
        }
    }

    pub(crate) fn peak_utilization(&self) -> f64 {
        (0..self.booked.len() as u32).map(|link| self.utilization(LinkId(link))).fold(0.0, f64::max)
    }

    pub(crate) fn free(&self) -> &[Bandwidth] {
        &self.free
    }

    /// Gives what [`Self::unbook`] must be given.
    pub(crate) fn book(&mut self, reservation: &Arc<Reservation>) -> Slots {
        if reservation.window().is_future() {
            self.open_calendar(usize::MAX);
        }
        self.count::<1>(reservation);
        self.diversity.insert(reservation);
        self.holders.write().add(&self.network, reservation)
    }

    pub(crate) fn unbook(&mut self, reservation: &Reservation, slots: Slots) {
        self.count::<-1>(reservation);
        self.diversity.take_out(reservation.key());
        self.holders.write().remove(&self.network, reservation, slots);
    }

    /// Adds a reservation to the amounts alone, for a trial. It must fit.
    pub(crate) fn count_in(&mut self, reservation: &Reservation) {
        self.count::<1>(reservation);
    }

    /// Takes a reservation out of the amounts alone, for a trial.
    pub(crate) fn count_out(&mut self, reservation: &Reservation) {
        self.count::<-1>(reservation);
    }

    /// Runs `work` on the amounts as they would be without some reservations. They are still listed as holders.
    #[inline]
    pub(crate) fn without<T>(&mut self, booked: &[Arc<Reservation>], work: impl FnOnce(&mut Self) -> T) -> T {
        booked.iter().for_each(|reservation| self.count::<-1>(reservation));
        let result = work(self);
        booked.iter().for_each(|reservation| self.count::<1>(reservation));
        result
    }

    /// What new requests may not have, beyond what is booked.
    #[inline]
    pub(crate) fn withheld(&self, link: LinkId) -> Bandwidth {
        self.withheld.get(link.index()).map_or(Bandwidth::ZERO, WithheldRoom::total)
    }

    /// The part of that which routers are about to free.
    pub(crate) fn awaiting_removal(&self, link: LinkId) -> Bandwidth {
        self.withheld.get(link.index()).map_or(Bandwidth::ZERO, |room| room.awaiting_removal)
    }

    /// The links of which any room is withheld.
    pub(crate) fn all_withheld(&self) -> impl Iterator<Item = (LinkId, WithheldRoom)> {
        (0..)
            .map(LinkId)
            .zip(self.withheld.iter().copied())
            .filter(|(_, room)| room.total() > Bandwidth::ZERO)
    }

    pub(crate) fn change_withheld(&mut self, link: LinkId, change: impl FnOnce(&mut WithheldRoom)) {
        self.withheld.resize(self.free.len(), WithheldRoom::default());
        change(&mut self.withheld[link.index()]);
        self.refresh(link);
    }

    /// What routers' own LSPs, which the ledger cannot move, have of the link.
    #[inline]
    pub(crate) fn reported(&self, link: LinkId) -> Bandwidth {
        self.reported.get(link).into_iter().flatten().copied().sum()
    }

    /// For a refusal: the link's load that the ledger did not admit.
    pub(crate) fn describe_unadmitted(&self, link: LinkId) -> impl Iterator<Item = String> {
        let withheld = self.withheld.get(link.index()).copied().unwrap_or_default();
        [(self.reported(link), "is taken by routers' own LSPs")]
            .into_iter()
            .chain(withheld.parts())
            .filter(|(amount, _)| *amount > Bandwidth::ZERO)
            .map(|(amount, what)| format!("{amount:#} {what}"))
    }

    /// Whether anything could yield to this setup priority.
    pub(crate) fn has_weaker_than(&self, setup: u8) -> bool {
        self.priority_counts[usize::from(setup) + 1..].iter().any(|&count| count > 0)
    }

    /// Adds links to the calendar until it has read about `most` holds, and gives whether it now covers all. It must,
    /// before any use of a future window.
    pub(crate) fn open_calendar(&mut self, most: usize) -> bool {
        let (calendar, mut read) = (self.calendar.get_or_insert_default(), 0);
        calendar.changes_since_use = 0;
        while calendar.links.len() < self.free.len() && read < most {
            let link = LinkId(calendar.links.len() as u32);
            let holds: Vec<Hold> = self.holders.read().on(link).collect();
            calendar.links.push(LinkCalendar::of(&self.network, link, &holds));
            read += holds.len() + 4;
        }
        self.is_calendar_open()
    }

    pub(crate) fn is_calendar_open(&self) -> bool {
        self.calendar.as_ref().is_some_and(|calendar| calendar.links.len() == self.free.len())
    }

    /// Whether the calendar has been begun, and lacks some links.
    pub(crate) fn is_calendar_opening(&self) -> bool {
        self.calendar.is_some() && !self.is_calendar_open()
    }

    #[inline]
    pub(crate) fn close_idle_calendar(&mut self) {
        self.calendar
            .take_if(|calendar| self.scheduled == 0 && calendar.is_idle(self.priority_counts.iter().sum()));
    }

    /// Whether [`Self::free`] is all that bears on a request that starts now.
    #[inline]
    pub(crate) fn is_plain(&self) -> bool {
        self.is_timeless() && !self.network.has_class_limits()
    }

    /// Whether a link that has room now will keep it: nothing is scheduled, and no maintenance is planned.
    #[inline]
    pub(crate) fn is_timeless(&self) -> bool {
        self.scheduled == 0 && !self.network.has_maintenance()
    }

    /// Whether a booking of the link has a future start.
    #[inline]
    pub(crate) fn has_future(&self, link: LinkId) -> bool {
        self.scheduled > 0 && self.calendar().has_future(link)
    }

    pub(crate) fn hold_count(&self, link: LinkId) -> usize {
        self.holders.read().count(link)
    }

    /// The bookings of the link, present and future.
    pub(crate) fn holds(&self, link: LinkId) -> Vec<Hold> {
        self.holders.read().on(link).collect()
    }

    /// The reservations of those of the holds that are still booked.
    pub(crate) fn reservations(&self, holds: &[Hold]) -> Vec<Arc<Reservation>> {
        let holders = self.holders.read();
        holds.iter().filter_map(|hold| holders.reservation(hold)).cloned().collect()
    }

    /// The reservations that hold any of the links, now or later, the oldest first.
    pub(crate) fn holders(&self, links: &[LinkId]) -> Vec<Arc<Reservation>> {
        let holders = self.holders.read();
        let mut holds: Vec<(u64, Hold)> =
            links.iter().flat_map(|&link| holders.on(link)).map(|hold| (hold.serial, hold)).collect();
        holds.sort_by_key(|&(serial, _)| serial);
        holds.dedup_by_key(|&mut (serial, _)| serial);
        holds.into_iter().filter_map(|(_, hold)| holders.reservation(&hold)).cloned().collect()
    }

    fn calendar(&self) -> &Calendar {
        self.calendar.as_ref().expect("the calendar is open")
    }

    /// Adds a reservation to the amounts if `SIGN` is 1, and takes it away if -1.
    #[inline]
    fn count<const SIGN: isize>(&mut self, reservation: &Reservation) {
        let (window, class) = (reservation.window(), reservation.class.index);
        let priority = usize::from(reservation.terms.present().priority.hold());
        self.priority_counts[priority] = self.priority_counts[priority].strict_add_signed(SIGN);
        if reservation.shared_backup().is_some() {
            self.count_shared_backup(reservation, SIGN > 0);
        }
        let Self { network, booked, by_class, by_priority, free, reported, withheld, calendar, .. } = self;
        if let Some(calendar) = calendar {
            calendar.changes_since_use += 1;
            network.for_each_dedicated_hold(reservation, |link, bandwidth| {
                calendar.add(link, class, window, SIGN as i64 * bandwidth.bps() as i64);
            });
        }
        if window.is_future() {
            self.scheduled = self.scheduled.strict_add_signed(SIGN);
            return;
        }
        network.for_each_dedicated_hold(reservation, |link, bandwidth| {
            let change =
                |sum: &mut Bandwidth| *sum = if SIGN > 0 { *sum + bandwidth } else { *sum - bandwidth };
            let booked = &mut booked[link.index()];
            change(booked);
            if network.limits_a_class(link) {
                change(&mut by_class.get_mut(link)[class]);
            }
            if priority < PRIORITIES - 1 {
                change(&mut by_priority.get_mut(link)[priority]);
            }
            if reservation.is_pinned() {
                change(&mut reported.get_mut(link)[class]);
            }
            let is_sound = |most| {
                *booked <= most || *booked - reported.get(link).into_iter().flatten().copied().sum() <= most
            };
            assert!(is_sound(network.reservable(link)), "a link is overbooked");
            let withheld = withheld.get(link.index()).map_or(Bandwidth::ZERO, WithheldRoom::total);
            free[link.index()] = free_on(network, link, *booked + withheld);
        });
    }

    fn refresh(&mut self, link: LinkId) {
        self.free[link.index()] =
            free_on(&self.network, link, self.booked[link.index()] + self.withheld(link));
    }
}

/// The sum over the classes that a limit covers.
fn under(limit: Limit, by_class: Option<&[Bandwidth; MAX_CLASSES]>) -> Bandwidth {
    let by_class = by_class.into_iter().flatten().enumerate();
    by_class.filter(|&(class, _)| limit.covers(class)).map(|(_, &amount)| amount).sum()
}

#[inline]
fn free_on(network: &Network, link: LinkId, taken: Bandwidth) -> Bandwidth {
    match network.state(link) {
        LinkState::Up => network.reservable(link).saturating_sub(taken),
        LinkState::Drained | LinkState::Down => Bandwidth::ZERO,
    }
}
