//! From a miss to a refusal that names the class or the booking that caused it.

use crm_routing::{Bound, Miss};
use crm_topology::LinkId;
use crm_topology::text::quoted;
use crm_topology::units::{Bandwidth, Span};

use super::Planner;
use super::resolved_request::{ResolvedRequest, within_depth};
use crate::denial::TOO_MANY_LABELS;
use crate::window::Window;
use crate::{Offer, Reason, Refusal};

impl Planner<'_> {
    pub(crate) fn refusal(&mut self, wanted: &ResolvedRequest<'_>, miss: Miss) -> Box<Refusal> {
        let miss =
            if miss == Miss::NoRoute { self.bound_beyond_waypoints(wanted).unwrap_or(miss) } else { miss };
        let miss = self.blame_way_back(wanted, miss);
        let reason = match miss {
            Miss::NoRoute => Reason::NoRoute,
            Miss::Exceeds { bound: Bound::Latency, .. } => Reason::Delay,
            Miss::Exceeds { bound: Bound::Jitter, .. } => Reason::Jitter,
            Miss::Exceeds { bound: Bound::Loss, .. } => Reason::Loss,
            Miss::Exceeds { bound: Bound::Hops, .. } => Reason::Hops,
            Miss::Bandwidth { .. } => Reason::Bandwidth,
            TOO_MANY_LABELS => Reason::Hops,
            Miss::Declined(_) => Reason::Policy,
            Miss::NoDisjointPair(_) => Reason::Protection,
            Miss::SearchLimit => Reason::SearchLimit,
        };
        let bounds = within_depth(wanted.request.sla.bounds, wanted.hop_limit());
        let mut refusal = Box::new(Refusal {
            reason,
            offer: Offer::default(),
            miss,
            request: wanted.request.clone(),
            bounds,
            topology: self.books.network().topology().clone(),
            notes: Vec::new(),
            has_peers: self.books.diversity.involves(wanted.request),
        });
        if let Miss::Bandwidth { link, needed, .. } = refusal.miss {
            self.note_shortage(wanted, link, needed, &mut refusal);
        }
        if reason == Reason::Hops && bounds != wanted.request.sla.bounds {
            refusal.notes.push("that bound is the head-end's maximum SID depth".to_owned());
        }
        if wanted.needs_sids(self.books) {
            refusal.notes.push("the search kept to links that have an adjacency SID".to_owned());
        }
        if wanted.request.constraints.is_some() || refusal.has_peers {
            self.note_constraints(wanted, &mut refusal);
        }
        refusal
    }

    /// To the search, a link has no room if its way back lacks a bandwidth of its own. This names that direction.
    fn blame_way_back(&self, wanted: &ResolvedRequest<'_>, miss: Miss) -> Miss {
        let (&Miss::Bandwidth { link, .. }, Some(needed)) = (&miss, wanted.request.own_reverse_bandwidth())
        else {
            return miss;
        };
        let Some(link) = self.books.network().topology().link(link).reverse else { return miss };
        let free =
            self.books.room(link, wanted.class, wanted.window).saturating_sub(self.books.withheld(link));
        if free < needed { Miss::Bandwidth { link, needed, free } } else { miss }
    }

    fn note_shortage(
        &self,
        wanted: &ResolvedRequest<'_>,
        link: LinkId,
        needed: Bandwidth,
        refusal: &mut Refusal,
    ) {
        let (network, is_future) = (self.books.network(), wanted.window.is_future());
        if let Some(maintenance) = network.closure(link, wanted.window) {
            refusal.reason = Reason::Maintenance;
            refusal.notes.push(format!("that is for maintenance {}", quoted(&maintenance.name)));
            return;
        }
        refusal.notes.extend(self.books.describe_unadmitted(link));
        if self.books.is_plain() && !is_future {
            return;
        }
        let is_symmetric = wanted.ask.two_way && wanted.request.own_reverse_bandwidth().is_none();
        let reverse = network.topology().link(link).reverse.filter(|_| is_symmetric);
        let exceeded = |window| {
            let limits = [link]
                .into_iter()
                .chain(reverse)
                .flat_map(|link| network.limits(link, wanted.class).map(move |limit| (link, limit)));
            limits.filter(move |&(link, limit)| {
                let taken = self.books.peak(link, limit, window) + self.books.withheld(link);
                taken.saturating_add(needed) > limit.most
            })
        };
        let is_short = exceeded(wanted.window).next().is_some();
        let at_first = Window { end: wanted.window.start + Span::from_nanos(1), ..wanted.window };
        if is_short && exceeded(at_first).next().is_none() {
            refusal.notes.push("it has more at first, but a booking that starts later takes it".to_owned());
        }
        if is_short && exceeded(wanted.window).all(|(link, limit)| limit.most < network.reservable(link)) {
            refusal.reason = Reason::ClassLimit;
            refusal.notes.push(format!(
                "that is what the limits leave to class {}",
                quoted(&self.policy.classes.list()[wanted.class].name)
            ));
        }
        if is_future && self.books.has_weaker_than(wanted.request.priority.setup()) {
            refusal.notes.push("a request with a future start never preempts".to_owned());
        }
    }
}
