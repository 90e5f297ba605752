//! A set of demands that is booked as a whole, and the steps in which that is done.

use std::sync::Arc;

use crm_routing::Traffic;
use crm_topology::Name;
use crm_topology::units::Time;

use crate::{Granted, Key, Request, Reservation};

/// One reservation that is to exist, or a few that carry its rate together.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Demand {
    /// Its name, ends and terms.
    pub request: Request,
    /// The most LSPs that it may be split over. The first has its name, and the others `.part2` and so on after that.
    pub max_parts: u32,
}

impl Demand {
    /// The most parts of any demand.
    pub const MAX_PARTS: u32 = 16;

    /// One that is not to be split.
    pub fn new(request: Request) -> Self {
        Self { request, max_parts: 1 }
    }

    /// Only a plain rate can be split, and not if its packets are named or its way back has another rate.
    pub(crate) fn can_be_split(&self) -> bool {
        matches!(self.request.sla.traffic, Traffic::Rate(_))
            && self.request.classifiers().is_empty()
            && self.request.own_reverse_bandwidth().is_none()
    }

    /// `number` counts from 1. None if the name would be too long.
    pub(crate) fn key_of_part(&self, number: u32) -> Option<Key> {
        let Key { owner, name } = &self.request.key;
        let name =
            if number == 1 { name.clone() } else { Name::new(&format!("{name}.part{number}")).ok()? };
        Some(Key { owner: owner.clone(), name })
    }

    pub(crate) fn part(&self, key: Key, amount: u64) -> Request {
        Request { key, ..self.request.with_traffic(self.request.sla.traffic.with_amount(amount)) }
    }
}

/// What [`Ledger::plan_demands`](crate::Ledger::plan_demands) is to book.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct DemandSet {
    /// Each of its reservations [keeps this](crate::Terms::demand_set).
    pub name: Option<Arc<str>>,
    /// That of all its demands.
    pub owner: Option<Name>,
    /// No two may have one name.
    pub demands: Vec<Demand>,
    /// Whether to release the owner's reservations that have its name, and are not among its demands.
    pub prunes: bool,
    /// Whether LSPs that are booked already may move to make room for it.
    pub makes_room: bool,
}

/// How a set of demands is to be booked.
#[derive(Debug)]
#[non_exhaustive]
pub struct DemandPlan {
    /// One for each demand, and one for each reservation that is pruned, in the order in which they are to be taken.
    pub steps: Vec<Step>,
    /// The reservations that stay, though they seem to have been of this set and are no longer.
    pub left_over: Vec<Key>,
}

/// The changes for one demand, which are made all or nothing.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Step {
    /// Its place in the set; none for a release.
    pub demand: Option<usize>,
    /// For a demand that does not fit: over how many LSPs it would, if that is known.
    pub parts_needed: Option<u32>,
    /// How many reservations it is to change.
    pub change_count: usize,
    pub(crate) actions: Vec<Action>,
    pub(crate) set: Option<Arc<str>>,
    pub(crate) makes_room: bool,
    pub(crate) planned_at: Time,
    /// Whether each reservation that it must keep apart from is booked, or is in the set.
    pub(crate) has_known_peers: bool,
}

/// The reservation as a copy of the ledger has booked it. Its routes are taken if they still fit.
pub(crate) type Planned = Option<Arc<Reservation>>;

#[derive(Debug, Clone)]
pub(crate) enum Action {
    Reserve(Box<Request>, Planned),
    Resize(Key, Traffic, Planned),
    Keep(Key),
    Release(Key),
}

/// What a step has done to one reservation.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Applied {
    /// It is new.
    Admitted(Granted),
    /// It has another rate.
    Resized(Granted),
    /// It was as the demand asks.
    Unchanged(Granted),
    /// It has ended.
    Released(Key),
}
