//! Counter-offers. Each value that is offered fits with no preemption, and within its owner's quota.

use crm_routing::{Bounds, Miss, Mode, Sla, Traffic};
use crm_topology::units::{Bandwidth, Span, Time};

use super::{Method, Placement, Planner, ResolvedRequest};
use crate::{Offer, Reservation};

/// A latency bound that is as good as none.
const LOOSEST: Span = Span::from_secs(3_600);

/// The largest amount of traffic that fits, and the least latency bound with which all of it does.
type Fitting = (Option<u64>, Option<Span>);

impl Planner<'_> {
    pub(super) fn offer_for_request(&mut self, wanted: &ResolvedRequest<'_>, now: Time) -> Offer {
        // Another scheme might choose otherwise in the capped room than it will when the offer is taken up.
        let wanted = &if self.router.scheme_is_exact() { wanted.capped() } else { wanted.clone() };
        let is_one_exact_path = self.router.scheme_is_exact()
            && !wanted.may_compress
            && wanted.request.constraints.as_ref().is_none_or(|rules| {
                rules.protection.is_none() && rules.max_metric.is_none() && !rules.bear_on_whole_path()
            });
        let router = &mut *self.router;
        let direct = is_one_exact_path.then(|| {
            wanted.with_room(self.books, |room| router.counter_offer(&wanted.ask, &wanted.sla, room, true))
        });
        let fitting = direct.flatten().unwrap_or_else(|| {
            by_bisection(wanted.sla, true, |sla| {
                let wanted = wanted.with_sla(sla, self.router);
                let most = wanted.capped().cap.unwrap_or(Bandwidth::MAX);
                let placement = self.place(&wanted, Method::Scheme(now, Mode::Trial))?;
                let is_allowed = placement.routes().all(|route| route.bandwidth <= most);
                is_allowed.then_some(placement).ok_or(Miss::Declined("it is over the quota"))
            })
        });
        offer(wanted.sla.traffic, fitting)
    }

    pub(super) fn offer_for_resize(&mut self, wanted: &ResolvedRequest<'_>, old: &Reservation) -> Offer {
        let fitting = by_bisection(wanted.sla, false, |sla| {
            let wanted = wanted.with_sla(sla, self.router).capped();
            self.in_place(&wanted, old, true).map_or_else(|| self.place(&wanted, Method::keeping(old)), Ok)
        });
        offer(wanted.sla.traffic, fitting)
    }
}

fn offer(traffic: Traffic, (amount, latency): Fitting) -> Offer {
    let is_calls = matches!(traffic, Traffic::Calls { .. });
    Offer {
        bandwidth: amount.filter(|_| !is_calls).map(Bandwidth::from_bps),
        calls: amount.filter(|_| is_calls).map(|calls| calls as u32),
        latency,
    }
}

/// `attempt` tries a changed SLA. Once the command's work limit is reached, the best value so far stands.
fn by_bisection(
    sla: Sla,
    may_loosen: bool,
    mut attempt: impl FnMut(Sla) -> Result<Placement, Miss>,
) -> Fitting {
    let mut is_spent = false;
    let mut fits = |sla: Sla| {
        let outcome = if is_spent { Err(Miss::SearchLimit) } else { attempt(sla) };
        is_spent = matches!(outcome, Err(Miss::SearchLimit));
        outcome.is_ok()
    };
    let asked = sla.traffic.amount();
    let amount = bisect(1, asked, |amount| fits(Sla { traffic: sla.traffic.with_amount(amount), ..sla }));
    let latency = sla.bounds.latency.filter(|&latency| may_loosen && latency < LOOSEST).and_then(|refused| {
        let within = |micros| Bounds { latency: Some(Span::from_micros(micros)), ..sla.bounds };
        bisect(LOOSEST.nanos() / 1_000, refused.nanos() / 1_000, |micros| {
            fits(Sla { bounds: within(micros), ..sla })
        })
    });
    (amount, latency.map(Span::from_micros))
}

/// The value nearest to `refused` that fits, if even `easiest` does.
fn bisect(easiest: u64, mut refused: u64, mut fits: impl FnMut(u64) -> bool) -> Option<u64> {
    let mut admitted = (easiest != refused && fits(easiest)).then_some(easiest)?;
    while admitted.abs_diff(refused) > 1 {
        let middle = admitted.midpoint(refused);
        if fits(middle) { admitted = middle } else { refused = middle }
    }
    Some(admitted)
}
