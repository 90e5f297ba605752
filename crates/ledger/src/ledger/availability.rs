//! How much can be booked between two nodes, over time.

use crm_topology::units::{Bandwidth, Span, Time};

use crate::request::MAX_SPAN;
use crate::window::Window;
use crate::{Fault, Ledger, Request};

/// The most periods in one answer.
pub const MAX_PERIODS: usize = 256;

/// A stretch of time, and the most that one new LSP could book for the whole of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Period {
    /// It includes this instant.
    pub start: Time,
    /// It does not include this one.
    pub end: Time,
    /// Zero if nothing fits.
    pub bandwidth: Bandwidth,
}

impl Ledger {
    /// What a request could have at each time from its start to its end, with no preemption. Its traffic is not read.
    ///
    /// A period ends where a booking or a maintenance window starts or ends. If there are more of those than
    /// [`MAX_PERIODS`], only the first in each equal part of the time counts. It makes a few searches for each, so it
    /// is meant for a [copy](Self::copy).
    pub fn availability(&mut self, request: &Request, now: Time) -> Result<Vec<Period>, Fault> {
        self.advance(now);
        let widest = self.network().topology().links().map(|(link, _)| self.network().reservable(link)).max();
        let too_much = widest.unwrap_or_default() + Bandwidth::from_bps(1);
        let request = request.with_traffic(crm_routing::Traffic::Rate(too_much));
        let rules = crate::rules::Rules { policy: &self.policy, network: self.network() };
        let (end, class) = (rules.check(&request, now)?.min(now + MAX_SPAN), rules.class_of(&request)?.index);
        crate::rules::check_named(&request, |key| self.get(key).is_some())?;
        let wanted = self.resolve_request(&request, request.sla, class, Window::PRESENT)?;
        let bounds = self.period_bounds(request.start.unwrap_or(now).max(now), end);
        self.books.open_calendar(usize::MAX);
        let mut most = |start: Time, end: Time| {
            let window = Window { start: if start > now { start } else { Time::ZERO }, end };
            self.planner().most_bandwidth(&wanted.during(window))
        };
        let mut periods: Vec<Period> = Vec::new();
        for (&start, &end) in bounds.iter().zip(&bounds[1..]) {
            let bandwidth = most(start, end);
            match periods.last_mut() {
                // Two periods that have the same on different paths cannot be booked as one.
                Some(last) if last.bandwidth == bandwidth && most(last.start, end) == bandwidth => {
                    last.end = end
                }
                _ => periods.push(Period { start, end, bandwidth }),
            }
        }
        Ok(periods)
    }

    /// The first and the last instant, and between them those at which some room changes.
    fn period_bounds(&self, start: Time, end: Time) -> Vec<Time> {
        let bookings = self.reservations().filter(|held| held.working.is_some()).map(|held| held.window());
        let windows = bookings.chain(self.network().maintenance().iter().map(|closed| closed.window()));
        let mut bounds: Vec<Time> = windows
            .flat_map(|window| [window.start, window.end])
            .filter(|&at| at > start && at < end)
            .collect();
        bounds.push(start);
        bounds.sort_unstable();
        bounds.dedup();
        if bounds.len() > MAX_PERIODS {
            let part = Span::from_nanos((end - start).nanos().div_ceil(MAX_PERIODS as u64));
            bounds.dedup_by_key(|at| (*at - start).nanos() / part.nanos());
        }
        bounds.push(end);
        bounds
    }
}
