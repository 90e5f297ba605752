//! From a miss to a refusal that names the class, constraint or booking that caused it.

use crm_routing::{Bound, Miss};
use crm_topology::LinkId;
use crm_topology::text::quoted;
use crm_topology::units::{Bandwidth, Span};

use super::Planner;
use super::resolved_request::{ResolvedRequest, within_depth};
use crate::denial::TOO_MANY_LABELS;
use crate::window::Window;
use crate::{Constraints, LinkState, Offer, Reason, Refusal};

impl Planner<'_> {
    pub(crate) fn refusal(&mut self, wanted: &ResolvedRequest<'_>, miss: Miss) -> Box<Refusal> {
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
        if let Some(constraints) = &wanted.request.constraints {
            self.note_constraints(wanted, constraints, &mut refusal);
        }
        refusal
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
        let reverse = network.topology().link(link).reverse.filter(|_| wanted.ask.two_way);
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

    fn note_constraints(
        &mut self,
        wanted: &ResolvedRequest<'_>,
        constraints: &Constraints,
        refusal: &mut Refusal,
    ) {
        let rules: Vec<&str> = constraints.rules().collect();
        if rules.is_empty() {
            return;
        }
        if refusal.reason != Reason::NoRoute {
            refusal.notes.push(format!("the search kept to {}", rules.join(", ")));
            return;
        }
        if !self.connects(wanted, constraints, &rules) {
            return;
        }
        // What is left when no rule can be dropped is a smallest set that cuts the ends apart.
        let (mut waived, mut cutting) = (Vec::new(), Vec::new());
        for rule in rules {
            waived.push(rule);
            if self.connects(wanted, constraints, &waived) {
                waived.pop();
                cutting.push(rule);
            }
        }
        refusal.reason = Reason::Constraint;
        refusal.notes.push(format!("every open path breaks {}", cutting.join(" or ")));
    }

    /// Whether open links join the ends if the `waived` rules do not apply.
    fn connects(&mut self, wanted: &ResolvedRequest<'_>, constraints: &Constraints, waived: &[&str]) -> bool {
        let network = self.books.network();
        let allows = |link| {
            network.state(link) == LinkState::Up
                && constraints.broken_by(network.topology(), link).all(|rule| waived.contains(&rule))
        };
        let ends = [wanted.ask.source, wanted.ask.destination];
        self.lightest_of_any_room(ends, wanted.ask.two_way, &allows, &|_| 1.0).is_some()
    }
}
