//! Converts between PCEP's attribute objects (LSPA, BANDWIDTH, METRIC, OF, CLASSTYPE) and the ledger's requests and
//! reservations.

use crm_ledger::{Constraints, Key, Objective, Origin, Policy, Priority, Request, Reservation, Setup};
use crm_routing::{Bounds, Route, Sla, Traffic};
use crm_topology::units::{Bandwidth, Ratio, Span};
use crm_topology::{Name, Properties, Topology};

use super::Settings;
use crate::pcep::Attributes;
use crate::pcep::attributes::{LEAST_LOAD, LEAST_LOSS, MOST_RESIDUAL_BANDWIDTH};
use crate::pcep::codec::{Lspa, Metric};
use crate::te_values;

/// The value of a BANDWIDTH object: bytes per second as a 32-bit float, which rounds.
pub(super) fn bytes_per_second(bandwidth: Bandwidth) -> f32 {
    (bandwidth.as_f64() / 8.0) as f32
}

/// Reads the value of a BANDWIDTH object. An LSP with no bandwidth is booked at 1 bit/s.
pub(super) fn bandwidth(bytes_per_second: f32) -> Bandwidth {
    te_values::bandwidth(bytes_per_second).max(Bandwidth::from_bps(1))
}

/// The attributes of a PCE-initiated LSP. Class type 0 is the last traffic class, and is never sent (RFC 5455).
pub(super) fn attributes(
    (booking, bandwidth): (&Reservation, Bandwidth),
    setup: Setup,
    settings: &Settings,
    policy: &Policy,
) -> Attributes {
    let priority = booking.terms.present().priority;
    let class_type = (policy.classes.list().len() - 1 - booking.class.index) as u8;
    Attributes {
        lspa: Some(Lspa {
            setup_priority: priority.setup(),
            hold_priority: priority.hold(),
            ..Lspa::default()
        }),
        bytes_per_second: Some(bytes_per_second(bandwidth)),
        class_type: (settings.sends_class_types && setup == Setup::RsvpTe && class_type > 0)
            .then_some(class_type),
        ..Attributes::default()
    }
}

/// The ledger request for a router-owned LSP with these attributes, apart from its IRO and XRO. Its class is the default
/// if the class type is not known.
pub(super) fn request(
    key: Key,
    [source, destination]: [&Name; 2],
    attributes: &Attributes,
    policy: &Policy,
) -> Request {
    let micros = |kind| bound(attributes, kind).map(|most| Span::from_micros((most as u32).into()));
    let bounds = Bounds {
        latency: micros(Metric::DELAY_MICROS),
        jitter: micros(Metric::JITTER_MICROS),
        loss: bound(attributes, Metric::LOSS_PERCENT)
            .filter(|&most| most < 100.0)
            .and_then(|most| Ratio::from_f64(most / 100.0)),
        hops: bound(attributes, Metric::HOPS).map(|most| (most as u32).max(1)),
    };
    let traffic = Traffic::Rate(bandwidth(attributes.bytes_per_second.unwrap_or(0.0)));
    let mut request = Request::new(key, source.clone(), destination.clone(), Sla { traffic, bounds });
    request.origin = Origin::Requested;
    request.class = attributes.class_type.and_then(|class_type| class(class_type, policy)).cloned();

    let mut rules = Constraints::default();
    [rules.max_metric, rules.max_igp_metric] =
        [Metric::TE, Metric::IGP].map(|kind| bound(attributes, kind).map(|most| most as u32));
    rules.objective = objective(attributes);
    if let Some(lspa) = attributes.lspa {
        let setup = u32::from(lspa.setup_priority.min(7));
        request.priority = Priority::new(Some(setup), Some(setup.min(lspa.hold_priority.into())))
            .unwrap_or(Priority::LOWEST);
        [rules.exclude_any, rules.include_any, rules.include_all] =
            [lspa.exclude_any, lspa.include_any, lspa.include_all].map(groups);
    }
    request.constraints = (rules != Constraints::default()).then(|| rules.into());
    request
}

/// The traffic class of a class type.
pub(super) fn class(class_type: u8, policy: &Policy) -> Option<&Name> {
    policy.classes.list().iter().rev().nth(class_type.into()).map(|class| &class.name)
}

/// The tightest bound on a kind of metric.
pub(super) fn bound(attributes: &Attributes, kind: u8) -> Option<f64> {
    let bounds = attributes.metrics.iter().filter(|metric| metric.is_bound && metric.kind == kind);
    bounds.map(|metric| f64::from(metric.value).max(0.0)).reduce(f64::min)
}

/// What the path is to be best at: what the objective function says, or else the first metric that is no bound (RFC
/// 5440, section 7.8). One with the P flag counts before any without.
pub(super) fn objective(attributes: &Attributes) -> Option<Objective> {
    let of_metric = |metric: &Metric| match metric.kind {
        _ if metric.is_bound => None,
        Metric::IGP => Some(Objective::IgpMetric),
        Metric::TE => Some(Objective::Metric),
        Metric::HOPS | Metric::SID_DEPTH => Some(Objective::Hops),
        Metric::DELAY_MICROS => Some(Objective::Delay),
        Metric::JITTER_MICROS => Some(Objective::Jitter),
        Metric::LOSS_PERCENT => Some(Objective::Loss),
        _ => None,
    };
    let required = attributes.metrics.iter().filter(|metric| metric.is_required);
    let by_metric = required.chain(&attributes.metrics).find_map(of_metric);
    match attributes.objective {
        Some(LEAST_LOAD) => Some(Objective::Load),
        Some(MOST_RESIDUAL_BANDWIDTH) => Some(Objective::FreeBandwidth),
        Some(LEAST_LOSS) => Some(Objective::Loss),
        Some(_) => by_metric.or(Some(Objective::Metric)),
        None => by_metric,
    }
}

/// The affinities that stand for the bits of a mask.
fn groups(mask: u32) -> Vec<Name> {
    (0..32).filter(|bit| mask >> bit & 1 == 1).map(te_values::affinity).collect()
}

/// The route's value for each METRIC object that has the C flag (RFC 5440, section 7.8). `labels` is the length of its
/// segment list.
pub(super) fn computed(asked: &Attributes, route: &Route, labels: usize, topology: &Topology) -> Vec<Metric> {
    let sum = |metric: fn(&Properties) -> u32| {
        route.links.iter().map(|&link| f64::from(metric(&topology.link(link).properties))).sum()
    };
    let value = |kind| match kind {
        Metric::IGP => Some(sum(|link| link.igp_metric.unwrap_or(link.metric))),
        Metric::TE => Some(sum(|link| link.metric)),
        Metric::HOPS => Some(route.totals.hops.into()),
        Metric::SID_DEPTH => Some(labels as f64),
        Metric::DELAY_MICROS => Some(route.totals.delay.as_secs_f64() * 1e6),
        Metric::JITTER_MICROS => Some(route.totals.jitter.as_secs_f64() * 1e6),
        Metric::LOSS_PERCENT => Some(route.totals.loss().as_f64() * 100.0),
        _ => None,
    };
    let answer = |metric: &Metric| match metric.is_computed {
        true => value(metric.kind).map(|value: f64| Metric {
            value: value as f32,
            is_bound: false,
            is_computed: false,
            ..*metric
        }),
        false => None,
    };
    asked.metrics.iter().filter_map(answer).collect()
}
