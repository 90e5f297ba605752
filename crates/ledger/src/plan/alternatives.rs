//! The next best routes for a request, by Yen's method as Lawler arranged it.
//!
//! The paths other than a known one fall into parts by the hop at which they first leave it. The best of each part is
//! a candidate, and the best candidate is the next path. Its own part is then divided in the same way.

use super::avoidance::Ban;
use super::{Method, Placement, Planner, ResolvedRequest};
use crate::rules::{Prior, judge, judge_backup};

/// So many working routes are looked at for each alternative, since one may have no backup.
const ROUTES_PER_ALTERNATIVE: usize = 8;

impl Planner<'_> {
    /// Up to `most` placements in the free room, the best first, each with another working route than `answer`. There
    /// may be fewer if the `search_limit` is reached.
    pub(super) fn alternatives(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        answer: &Placement,
        most: usize,
    ) -> Vec<Placement> {
        let wanted = wanted.capped();
        let (mut found, mut candidates, mut parts) = (Vec::new(), Vec::new(), vec![Vec::new()]);
        for _ in 0..=most * ROUTES_PER_ALTERNATIVE {
            for bans in parts.drain(..) {
                if found.len() == most || !self.router.spend(0) {
                    return found;
                }
                let best =
                    self.place(&ResolvedRequest { bans: &bans, ..wanted.clone() }, Method::Unprotected);
                candidates.extend(best.map(|best| (best.working, bans)));
            }
            let is_better =
                |one: usize, other: usize| self.is_better(&wanted, &candidates[one].0, &candidates[other].0);
            let Some(next) =
                (0..candidates.len()).reduce(|best, one| if is_better(one, best) { one } else { best })
            else {
                break;
            };
            let (route, mut bans) = candidates.remove(next);
            for &link in &route.links {
                if !bans.contains(&Ban::OtherThan(link)) {
                    parts.push([&bans[..], &[Ban::Hop(link)]].concat());
                    bans.push(Ban::OtherThan(link));
                }
            }
            let placement = match wanted.request.protection() {
                _ if route.links == answer.working.links || found.len() == most => None,
                Some(_) => self.place_beside(&wanted, &route),
                None => Some(Placement::new(route, None)),
            };
            found.extend(placement.filter(|Placement { working, backup, .. }| {
                let (books, booking) = (self.books, wanted.booking());
                let fits = |backup| judge_backup(books, booking, [working, backup], Prior::Nothing).is_ok();
                judge(books, booking, working, Prior::Nothing).is_ok() && backup.iter().all(fits)
            }));
        }
        found
    }
}
