//! Other routes for a reservation whose head-end reports its path down, and does not say which link has failed.

use std::collections::BTreeSet;

use crm_routing::{Room, Route};
use crm_topology::{LinkId, Name};
use foldhash::HashMap;

use super::{Placement, Planner, ResolvedRequest, metric};
use crate::Reservation;
use crate::rules::{Prior, judge};

/// What a link weighs for each failed path that it is on. That is more than the metric of any path.
const PENALTY: f64 = 1e10;

impl Planner<'_> {
    /// The backup, unless that has failed too; or else the route that shares the fewest links with the `failed` paths.
    /// None if that is one of them.
    pub(super) fn detour(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        old: &Reservation,
        failed: &[BTreeSet<Name>],
    ) -> Option<Placement> {
        let (books, topology) = (self.books, self.books.network().topology());
        let mut penalties = HashMap::<LinkId, f64>::default();
        for link in failed.iter().flatten().flat_map(|name| topology.directions(name)) {
            *penalties.entry(link).or_default() += PENALTY;
        }
        let unwanted = wanted.avoidance(books).unwanted;
        // A link that it would rather not share is still better than one that may have failed.
        let penalty = |link| {
            penalties.get(&link).copied().unwrap_or(0.0) + unwanted.penalty(topology, link).min(PENALTY / 1e3)
        };
        let is_untried = |route: &Route| !failed.contains(&old.links(route).cloned().collect());
        let has_room = |route: &Route| {
            old.shared_backup().is_none()
                || judge(books, wanted.booking(), route, Prior::booked(old).forced()).is_ok()
        };
        let old_backup = old
            .backup
            .clone()
            .filter(|route| is_untried(route) && wanted.suits(books, route) && has_room(route));
        wanted.with_room(books, |room| {
            let lightest =
                || match self.lightest(wanted, room, &|link| metric(topology, link) + penalty(link)) {
                    Some(route) if !wanted.is_within_sid_depth(books, &route) => self
                        .route_of_few_segments(wanted, room, &penalty)
                        .ok()
                        .filter(|route| wanted.passes_waypoints(topology, route)),
                    found => found.filter(|route| wanted.suits(books, route)),
                };
            let working = old_backup.clone().or_else(lightest).filter(is_untried)?;
            let allows = |link| room.is_allowed(link) && !penalties.contains_key(&link);
            let unsuspected = Room { allows: Some(&allows), ..*room };
            let backup = wanted
                .request
                .protection()
                .and_then(|kind| self.backup_within_sid_depth(wanted, &unsuspected, kind, &working).ok());
            // The failed route is a better backup than none: it may come back.
            Some(Placement::new(working, backup.or(old_backup.and(old.working.clone()))))
        })
    }
}
