//! What repacking has to look at: the reservations on detours, and the links that admissions have nearly filled.
//!
//! None of it is stored. The detours are listed as reservations are put in the books, which a restart does too.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use crm_routing::Router;
use crm_topology::LinkId;

use super::Healing;
use crate::books::Books;
use crate::plan::{RepackReason, Retry};
use crate::{Network, Reservation, SignalState};

/// A link is crowded once an admission takes it past this utilisation.
const CROWDED: f64 = 0.95;
/// Only the links that were crowded last are kept.
const MAX_CROWDED_LINKS: usize = 16;

pub(super) type Candidate = (Arc<Reservation>, RepackReason);

#[derive(Default)]
pub(super) struct RepackQueue {
    /// By serial. They are looked at in a circle.
    detours: BTreeMap<u64, Candidate>,
    /// Those that would have no shorter route in an empty network, until a link opens or the topology changes.
    on_shortest: BTreeMap<u64, Candidate>,
    next_serial: u64,
    /// How many of the detours have not been looked at since room last came free.
    unseen: usize,
    crowded: VecDeque<LinkId>,
    /// Rises with each reservation that is taken from a crowded link, so that the next look begins elsewhere.
    rotation: usize,
    /// The counts of [`Healing`], as they were last read.
    openings: u64,
    changes: u64,
}

impl Reservation {
    /// Whether repacking may move it. One that its router has yet to confirm must not be sent a second path, and one
    /// with a conflict has a move of its own to come.
    pub(super) fn may_be_repacked(&self) -> bool {
        let terms = &self.terms;
        self.may_move_for_others()
            && self.takes_any_path()
            && terms.has_started
            && !terms.is_avoiding_failed_path
            && self.conflict.is_none()
            && terms.signaling.as_ref().is_none_or(|signaling| signaling.state == SignalState::Installed)
    }
}

impl RepackQueue {
    pub(super) fn add(&mut self, reservation: &Arc<Reservation>, network: &Network, router: &Router) {
        let is_listed = reservation.may_be_repacked()
            && network
                .renumber(reservation)
                .working
                .as_ref()
                .is_some_and(|route| router.may_be_detour(&route.links));
        if is_listed {
            self.detours
                .insert(reservation.terms.serial, (reservation.clone(), RepackReason::PossibleDetour));
            self.unseen = self.detours.len();
        }
    }

    pub(super) fn remove(&mut self, reservation: &Reservation) {
        self.detours.remove(&reservation.terms.serial);
        self.on_shortest.remove(&reservation.terms.serial);
    }

    /// Notes the fullest link of a reservation that has just been booked, if that is crowded.
    pub(super) fn note_admission(&mut self, reservation: &Reservation, books: &Books) {
        let (mut fullest, mut most) = (None, CROWDED);
        books.network().for_each_hold(reservation, |link, _| {
            if books.utilization(link) > most {
                (fullest, most) = (Some(link), books.utilization(link));
            }
        });
        if let Some(link) = fullest.filter(|link| !self.crowded.contains(link)) {
            self.crowded.truncate(MAX_CROWDED_LINKS - 1);
            self.crowded.push_front(link);
        }
    }

    /// Whether a look could find a move.
    pub(super) fn has_work(&self, healing: &Healing) -> bool {
        !self.crowded.is_empty()
            || (!self.detours.is_empty() && (self.unseen > 0 || self.changes != healing.changes))
            || (!self.on_shortest.is_empty() && self.openings != healing.openings)
    }

    /// Takes in what has changed since the last call.
    pub(super) fn follow(&mut self, healing: &Healing) {
        if std::mem::replace(&mut self.openings, healing.openings) != healing.openings {
            self.detours.append(&mut self.on_shortest);
        }
        if std::mem::replace(&mut self.changes, healing.changes) != healing.changes {
            self.unseen = self.detours.len();
        }
    }

    /// The next detour, unless each has been looked at since room last came free.
    pub(super) fn next_detour(&mut self) -> Option<Candidate> {
        self.unseen = self.unseen.min(self.detours.len()).checked_sub(1)?;
        let (serial, candidate) = self.detours.range(self.next_serial..).chain(&self.detours).next()?;
        self.next_serial = serial + 1;
        Some(candidate.clone())
    }

    /// Records what the search for a possible detour has shown.
    pub(super) fn classify(&mut self, reservation: &Reservation, retry: &Retry) {
        let serial = reservation.terms.serial;
        if matches!(retry, Retry::Never) {
            self.on_shortest.extend(self.detours.remove_entry(&serial));
        } else if let Some((_, reason)) = self.detours.get_mut(&serial) {
            *reason = RepackReason::Detour;
        }
    }

    /// Takes the fullest of the crowded links off the list, and gives up to `most` of its reservations. A protected one
    /// is left out, since its backup would move too.
    pub(super) fn on_crowded_link(&mut self, books: &Books, most: usize) -> Vec<Candidate> {
        let utilization = |link| books.utilization(link);
        // A change of topology may have numbered the links anew, which at worst wastes a look.
        self.crowded.retain(|&link| link.index() < books.booked().len() && utilization(link) > CROWDED);
        let links = self.crowded.iter().copied().enumerate();
        let Some((place, link)) = links.max_by(|a, b| utilization(a.1).total_cmp(&utilization(b.1))) else {
            return Vec::new();
        };
        self.crowded.remove(place);
        let holds = books.holds(link);
        let (earlier, later) = holds.split_at(self.rotation.checked_rem(holds.len()).unwrap_or(0));
        self.rotation = self.rotation.wrapping_add(most);
        let some: Vec<_> = later.iter().chain(earlier).take(most).copied().collect();
        let reservations = books.reservations(&some).into_iter();
        reservations
            .filter(|reservation| reservation.may_be_repacked() && reservation.backup.is_none())
            .map(|reservation| (reservation, RepackReason::CrowdedLink))
            .collect()
    }
}
