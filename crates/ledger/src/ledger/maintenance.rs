//! Maintenance windows: adding and removing them, and their starts and ends.

use std::sync::Arc;

use crm_topology::text::{did_you_mean, quoted};
use crm_topology::units::Time;
use crm_topology::{LinkId, Name};

use crate::ledger::repair::Task;
use crate::request::MAX_SPAN;
use crate::{Cause, Fault, Ledger, Maintenance, Repair, Reservation};

const MAX_WINDOWS: usize = 1_000;
/// The most links and nodes that all windows name together.
const MAX_ELEMENTS: usize = 10_000;

/// Whom a maintenance window would affect.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct MaintenanceImpact {
    /// The reservations that hold one of its links at some time of it, as they are now.
    pub affected: Vec<Arc<Reservation>>,
    /// Those of them that have no other way in the room that is free, and so would go down.
    pub stuck: Vec<Arc<Reservation>>,
}

impl Ledger {
    /// Adds a maintenance window, and flags or moves the reservations that it affects.
    pub fn add_maintenance(&mut self, maintenance: Maintenance, now: Time) -> Result<(), Fault> {
        let repair = self.plan_maintenance(maintenance, now)?;
        self.finish(repair);
        Ok(())
    }

    /// Adds a maintenance window, and gives what [`Self::add_maintenance`] would go on to do.
    pub fn begin_maintenance(&mut self, maintenance: Maintenance, now: Time) -> Result<Repair, Fault> {
        self.within_budget(|ledger| ledger.plan_maintenance(maintenance, now))
    }

    /// Cancels a maintenance window, or ends it early, and gives the moves that follow.
    pub fn begin_removing_maintenance(&mut self, name: &Name, now: Time) -> Result<Repair, Fault> {
        self.within_budget(|ledger| ledger.catch_up(None, now));
        let mut windows = self.network().maintenance().to_vec();
        let Some(place) = windows.iter().position(|window| window.name == *name) else {
            let hint = did_you_mean(name, windows.iter().map(|window| &*window.name));
            return Err(Fault::invalid("name", format!("there is no maintenance {}{hint}", quoted(name))));
        };
        windows.remove(place);
        self.set_maintenance(windows);
        let mut repair = self.return_after_maintenance();
        repair.then_heal(&mut self.healing);
        Ok(repair)
    }

    /// Whom a maintenance window would affect. The ledger must be a [copy](Self::copy), since all are moved at once.
    pub fn maintenance_impact(
        mut self,
        maintenance: Maintenance,
        now: Time,
    ) -> Result<MaintenanceImpact, Fault> {
        self.advance(now);
        let (links, window) = (maintenance.closed_links(self.network().topology()), maintenance.window());
        let mut affected = self.books.holders(&links);
        affected.retain(|held| held.window().overlaps(window));
        Arc::make_mut(&mut self.policy).maintenance_lead = MAX_SPAN + MAX_SPAN;
        let mut others = self.network().maintenance().to_vec();
        others.retain(|other| {
            Maintenance { has_started: maintenance.has_started, ..other.clone() } != maintenance
        });
        self.set_maintenance(others);
        self.add_maintenance(maintenance, now)?;
        let is_stuck = |old: &&Arc<Reservation>| {
            let Some(new) = self.get(old.key()).map(|new| self.network().renumber(new)) else { return false };
            new.routes().all(|route| route.links.iter().any(|link| links.binary_search(link).is_ok()))
        };
        Ok(MaintenanceImpact { stuck: affected.iter().filter(is_stuck).cloned().collect(), affected })
    }

    fn plan_maintenance(&mut self, mut maintenance: Maintenance, now: Time) -> Result<Repair, Fault> {
        self.catch_up(None, now);
        maintenance.has_started = maintenance.start <= now;
        let mut windows = self.network().maintenance().to_vec();
        match windows.iter().find(|window| window.name == maintenance.name) {
            Some(same) if *same == maintenance => return Ok(Repair::default()),
            Some(other) => {
                let problem =
                    format!("there is another maintenance {}; remove it first", quoted(&other.name));
                return Err(Fault::invalid("name", problem));
            }
            None => self.check_maintenance(&maintenance, now)?,
        }
        let (links, window) = (maintenance.closed_links(self.network().topology()), maintenance.window());
        windows.push(maintenance);
        self.set_maintenance(windows);
        // The reasons why reservations are down may have changed.
        self.healing.note_opening();
        let mut repair = if window.is_future() { Repair::default() } else { self.close_links(&links) };
        let later = self.books.holders(&links).into_iter().filter(|held| !self.is_displaced(held));
        repair.append(Repair::of(later.filter(|held| held.life().overlaps(window)), |_| Task::Settle));
        Ok(repair)
    }

    fn check_maintenance(&self, maintenance: &Maintenance, now: Time) -> Result<(), Fault> {
        let (windows, count) =
            (self.network().maintenance(), |window: &Maintenance| window.links.len() + window.nodes.len());
        if count(maintenance) == 0 {
            return Err(Fault::invalid("links", "name at least one link or node"));
        }
        if windows.len() >= MAX_WINDOWS
            || windows.iter().chain([maintenance]).map(count).sum::<usize>() > MAX_ELEMENTS
        {
            let problem = format!(
                "there can be {MAX_WINDOWS} windows, with {MAX_ELEMENTS} links and nodes in all; remove some"
            );
            return Err(Fault::invalid("links", problem));
        }
        maintenance.elements().try_for_each(|element| element.check(self.network().topology()))?;
        match maintenance.end {
            end if end <= maintenance.start => Err(Fault::invalid("duration", "must be more than zero")),
            end if end <= now => {
                Err(Fault::invalid("start", "is so long ago that the maintenance is already over"))
            }
            end if end - now > MAX_SPAN => Err(Fault::invalid("duration", "must end within 100 years")),
            _ => Ok(()),
        }
    }

    pub(super) fn set_maintenance(&mut self, windows: Vec<Maintenance>) {
        self.books.set_network(self.network().with_maintenance(windows).into());
        self.timers.wake_at(self.network().next_maintenance_change());
    }

    /// Starts and ends the windows that are due, and gives the moves that follow if any was.
    #[inline]
    pub(super) fn pass_maintenance_times(&mut self, now: Time) -> Option<Repair> {
        if self.network().next_maintenance_change() > now {
            return None;
        }
        let (mut windows, mut closing) = (self.network().maintenance().to_vec(), Vec::new());
        let has_ended = windows.iter().any(|window| window.end <= now);
        windows.retain(|window| window.end > now);
        for window in windows.iter_mut().filter(|window| !window.has_started && window.start <= now) {
            window.has_started = true;
            closing.extend(window.closed_links(self.network().topology()));
        }
        self.set_maintenance(windows);
        self.healing.note_opening();
        let mut repair = if has_ended { self.return_after_maintenance() } else { Repair::default() };
        repair.append(self.close_links(&closing));
        Some(repair)
    }

    fn close_links(&mut self, links: &[LinkId]) -> Repair {
        let mut holders = self.books.holders(links);
        holders.retain(|held| self.is_displaced(held));
        self.begin_rerouting(holders, Cause::Maintenance)
    }

    /// Each that has left its path for a window moves if a cheaper one is open for the rest of its life.
    pub(super) fn return_after_maintenance(&self) -> Repair {
        Repair::reoptimize(self.reservations().filter(|held| held.terms.is_avoiding_maintenance).cloned())
    }
}
