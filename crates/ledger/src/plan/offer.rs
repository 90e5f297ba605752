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
        let is_exact = self.router.scheme_is_exact();
        offer(wanted.sla.traffic, self.fitting(wanted, (Method::Scheme(now, Mode::Trial), is_exact), true))
    }

    /// The most of a rate that has routes in the free room. The request must ask for more than that.
    pub(crate) fn most_bandwidth(&mut self, wanted: &ResolvedRequest<'_>) -> Bandwidth {
        Bandwidth::from_bps(self.fitting(wanted, (Method::Exact, true), false).0.unwrap_or_default())
    }

    /// `is_exact` says that the method finds a path whenever one fits.
    fn fitting(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        (method, is_exact): (Method, bool),
        may_loosen: bool,
    ) -> Fitting {
        let is_one_exact_path = is_exact
            && !wanted.may_compress
            && wanted.request.constraints.as_ref().is_none_or(|rules| {
                rules.protection.is_none() && rules.max_metric.is_none() && !rules.bear_on_whole_path()
            });
        let router = &mut *self.router;
        let direct = is_one_exact_path.then(|| {
            wanted.with_room(self.books, |room| {
                router.counter_offer(&wanted.ask, &wanted.sla, room, may_loosen)
            })
        });
        direct.flatten().unwrap_or_else(|| {
            by_bisection(wanted.sla, may_loosen, |sla| {
                let wanted = wanted.with_sla(sla, self.router);
                self.place_within_quota(&wanted, method)
            })
        })
    }

    pub(super) fn place_within_quota(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        method: Method,
    ) -> Result<Placement, Miss> {
        let (placement, most) = (self.place(wanted, method)?, wanted.capped().cap.unwrap_or(Bandwidth::MAX));
        let is_allowed = placement.routes().all(|route| route.bandwidth <= most);
        is_allowed.then_some(placement).ok_or(Miss::Declined("it is over the quota"))
    }

    /// A latency is offered only if the amendment changes that bound.
    pub(super) fn offer_for_amendment(&mut self, wanted: &ResolvedRequest<'_>, old: &Reservation) -> Offer {
        let may_loosen = wanted.sla.bounds.latency != old.sla().bounds.latency;
        let fitting = by_bisection(wanted.sla, may_loosen, |sla| {
            let wanted = wanted.with_sla(sla, self.router).capped();
            self.in_place(&wanted, old)
                .map_or_else(|| self.place(&wanted, Method::amending(old, wanted.request)), Ok)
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
        ..Offer::default()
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
