//! The earliest start at which a request that lacks room would fit.
//!
//! A request that has no path has a cut: links of which one must first have its rate. So the next start worth a search
//! is the first at which any of them has that rate for the whole duration.

use crm_routing::Miss;
use crm_topology::LinkId;
use crm_topology::units::{Bandwidth, Span, Time};

use super::{Planner, ResolvedRequest};
use crate::LinkState;
use crate::request::MAX_SPAN;
use crate::window::Window;

/// The most starts that are searched.
const MAX_STARTS: usize = 64;
/// The steps that are counted for each booking that is read and sorted.
const STEPS_PER_HOLD: u64 = 4;

impl Planner<'_> {
    /// `fits` says whether the request would be admitted in a window, and `miss` is why it was not in its own.
    pub(super) fn earliest_start(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        (mut miss, now): (Miss, Time),
        mut fits: impl FnMut(&mut Self, &ResolvedRequest<'_>) -> Result<(), Miss>,
    ) -> Option<Time> {
        let (mut tried, duration) = (wanted.clone(), wanted.request.duration);
        for _ in 0..MAX_STARTS {
            let (links, rate) = self.lacking_links(&tried, &miss)?;
            let mut starts = Vec::new();
            for link in links {
                starts.extend(self.next_room(&tried, link, rate, (tried.window.start.max(now), duration))?);
            }
            let start = starts.into_iter().min().filter(|&start| start - now <= MAX_SPAN)?;
            tried = wanted.during(from(start, duration));
            match fits(self, &tried) {
                Ok(()) => return Some(start),
                Err(other) => miss = other,
            }
        }
        None
    }

    /// Links of which one must have more room, and the rate that it needs.
    fn lacking_links(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        miss: &Miss,
    ) -> Option<(Vec<LinkId>, Bandwidth)> {
        let (books, router) = (self.books, &mut *self.router);
        let cut = wanted.with_room(books, |room| router.cut(&wanted.ask, room));
        cut.or_else(|| match *miss {
            Miss::Bandwidth { link, needed, .. } => Some((vec![link], needed)),
            // Each path alone may fit where no two disjoint ones do.
            Miss::NoDisjointPair(_) => {
                let (rate, links) = (wanted.least_bandwidth()?, books.network().topology().links());
                let lacking = wanted.with_room(books, |room| {
                    links
                        .map(|(link, _)| link)
                        .filter(|&link| room.is_allowed(link) && room.on(link) < rate)
                        .collect()
                });
                Some((lacking, rate))
            }
            _ => None,
        })
    }

    /// The first start later than `after` from which the link has the rate; none if the work allowed has ended.
    fn next_room(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        link: LinkId,
        rate: Bandwidth,
        (after, duration): (Time, Option<Span>),
    ) -> Option<Option<Time>> {
        let (books, network) = (self.books, self.books.network());
        if network.state(link) != LinkState::Up || network.reservable(link) < rate {
            return Some(None);
        }
        let reverse = network.topology().link(link).reverse.filter(|_| wanted.ask.two_way);
        let links = || [link].into_iter().chain(reverse);
        let holds: usize = links().map(|link| books.hold_count(link)).sum();
        if !self.router.spend(STEPS_PER_HOLD * holds as u64 + 1) {
            return None;
        }
        let mut ends: Vec<Time> =
            links().flat_map(|link| books.holds(link)).map(|hold| hold.window.end).collect();
        ends.extend(network.maintenance_of(link).map(|maintenance| maintenance.end));
        ends.retain(|&end| end > after && end < Time::NEVER);
        ends.sort_unstable();
        let back = wanted.request.own_reverse_bandwidth().unwrap_or(rate);
        let has_room = |window| {
            let room = |link| books.room(link, wanted.class, window).saturating_sub(books.withheld(link));
            network.closure(link, window).is_none()
                && room(link) >= rate
                && reverse.is_none_or(|reverse| room(reverse) >= back)
        };
        Some(ends.into_iter().find(|&start| has_room(from(start, duration))))
    }
}

fn from(start: Time, duration: Option<Span>) -> Window {
    Window { start, end: duration.map_or(Time::NEVER, |duration| start + duration) }
}
