//! Splits the bandwidth of a request among several paths (RFC 5440, section 7.16).

use crm_ledger::{Denial, Flags, Priority, Request};
use crm_routing::Traffic;
use crm_topology::units::Bandwidth;

use super::path_replies::{Failure, Path};
use super::{HeadEndContext, te_attributes};

/// The most paths in one reply, whatever the router allows.
const MAX_PATHS: u8 = 8;

impl HeadEndContext<'_> {
    /// Sets aside as few paths as carry the request, each with at least `least_bytes_per_second`. The widest are tried
    /// first, and then equal parts. No part preempts, since the whole may yet be refused.
    pub(super) fn split(
        &mut self,
        request: &Request,
        (most, least_bytes_per_second): (u8, f32),
    ) -> Result<Vec<Path>, Failure> {
        let failure = match self.hold(request.clone()) {
            Ok(path) => return Ok(vec![path]),
            Err(failure) => failure,
        };
        let (total, most) = (request.sla.traffic.amount(), u64::from(most.min(MAX_PATHS)));
        let least = te_attributes::bandwidth(least_bytes_per_second).bps();
        let equal_parts = |context: &mut Self, count: u64| {
            let parts = (0..count).map(|place| context.part(request, (total + place) / count)).collect();
            context.hold_together(parts, &[]).ok()
        };
        let mut counts = (2..=most).take_while(|count| total / count >= least && total < u64::MAX - most);
        (self.widest_first(request, most, least))
            .or_else(|| counts.find_map(|count| equal_parts(self, count)))
            .ok_or(failure)
    }

    fn widest_first(&mut self, request: &Request, most: u64, least: u64) -> Option<Vec<Path>> {
        let (mut rest, mut paths) = (request.sla.traffic.amount(), Vec::new());
        for _ in 0..most {
            let whole = self.part(request, rest);
            let size = match self.ledger.reserve(whole, Flags { dry_run: true, offer: true }, self.now.wall) {
                Ok(_) => rest,
                // The last part must not be too small either.
                Err(Denial::Refused(refusal)) => {
                    refusal.offer.bandwidth.map_or(0, Bandwidth::bps).min(rest.saturating_sub(least))
                }
                Err(Denial::Fault(_)) => 0,
            };
            let part = self.part(request, size);
            let Some(path) = (size >= least).then(|| self.hold(part).ok()).flatten() else { break };
            paths.push(path);
            rest -= size;
            if rest == 0 {
                return Some(paths);
            }
        }
        paths.iter().for_each(|path| self.give_up(path));
        None
    }

    fn part(&mut self, request: &Request, bps: u64) -> Request {
        let mut part = request.with_traffic(Traffic::Rate(Bandwidth::from_bps(bps)));
        part.key = self.temporary_key();
        part.priority = Priority::new(None, Some(request.priority.hold().into())).unwrap_or(Priority::LOWEST);
        part
    }
}
