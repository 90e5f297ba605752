//! From domain types to messages.

use crm_ledger::{
    Class, Damage, Event, Granted, Key, Maintenance, Offer, Period, Refusal, Request, Reservation,
    Separation, Setup, Signaling,
};
use crm_routing::{Bounds, Route, Traffic};
use crm_topology::Name;
use crm_topology::units::{Bandwidth, Ratio, Span, Time};

use crate::{Keyword, v1};

/// A length of time, for a message.
pub fn duration(span: Span) -> prost_types::Duration {
    prost_types::Duration {
        seconds: (span.nanos() / 1_000_000_000) as i64,
        nanos: (span.nanos() % 1_000_000_000) as i32,
    }
}

/// An instant, for a message.
pub fn timestamp(time: Time) -> prost_types::Timestamp {
    let prost_types::Duration { seconds, nanos } = duration(time - Time::ZERO);
    prost_types::Timestamp { seconds, nanos }
}

fn text(name: Option<&Name>) -> String {
    name.map(String::from).unwrap_or_default()
}

impl From<Traffic> for v1::Traffic {
    fn from(traffic: Traffic) -> Self {
        match traffic {
            Traffic::Rate(rate) => Self { bandwidth_bps: rate.bps(), ..Self::default() },
            Traffic::Bursty { rate, burst_bytes, packet_bytes } => {
                Self { bandwidth_bps: rate.bps(), burst_bytes, packet_bytes, ..Self::default() }
            }
            Traffic::Calls { count, codec, silence_suppression } => {
                Self { calls: count, codec: codec.number(), silence_suppression, ..Self::default() }
            }
        }
    }
}

impl From<Bounds> for v1::Bounds {
    fn from(Bounds { latency, jitter, loss, hops }: Bounds) -> Self {
        Self {
            latency: latency.map(duration),
            jitter: jitter.map(duration),
            loss: loss.map(Ratio::as_f64),
            max_hops: hops,
        }
    }
}

impl From<&Request> for v1::ReserveRequest {
    fn from(request: &Request) -> Self {
        Self {
            name: (&request.key.name).into(),
            owner: text(request.key.owner.as_ref()),
            source: (&request.source).into(),
            destination: (&request.destination).into(),
            traffic: Some(request.sla.traffic.into()),
            bounds: Some(request.sla.bounds.into()),
            duration: request.duration.map(duration),
            start_time: request.start.map(timestamp),
            start_delay: request.start_delay.map(duration),
            traffic_class: text(request.class.as_ref()),
            setup_priority: Some(request.priority.setup().into()),
            hold_priority: Some(request.priority.hold().into()),
            constraints: request.constraints.as_deref().map(Into::into),
            ..Self::default()
        }
    }
}

impl From<&Key> for v1::ReleaseRequest {
    fn from(key: &Key) -> Self {
        Self { name: (&key.name).into(), owner: text(key.owner.as_ref()) }
    }
}

impl From<&Class> for v1::TrafficClass {
    fn from(class: &Class) -> Self {
        Self { name: (&class.name).into(), dscp: class.dscp.into(), mpls_tc: class.mpls_tc.into() }
    }
}

impl From<&Reservation> for v1::Reservation {
    fn from(reservation: &Reservation) -> Self {
        let (terms, request) = (&reservation.terms, reservation.terms.present());
        let path = |route: &Route| v1::Path {
            nodes: reservation.nodes(route).map(String::from).collect(),
            links: reservation.links(route).map(String::from).collect(),
            bandwidth_bps: route.bandwidth.bps(),
            delay: Some(duration(route.totals.delay)),
            jitter: Some(duration(route.totals.jitter)),
            loss: route.totals.loss().as_f64(),
        };
        Self {
            name: (&request.key.name).into(),
            owner: text(request.key.owner.as_ref()),
            source: (&request.source).into(),
            destination: (&request.destination).into(),
            state: reservation.state().number(),
            path: reservation.working.as_ref().map(path),
            backup: reservation.backup.as_ref().map(path),
            traffic: Some(terms.traffic.into()),
            bounds: Some(request.sla.bounds.into()),
            start_time: Some(timestamp(reservation.start())),
            end_time: (terms.end < Time::NEVER).then(|| timestamp(terms.end)),
            traffic_class: Some((&*reservation.class).into()),
            setup_priority: request.priority.setup().into(),
            hold_priority: request.priority.hold().into(),
            constraints: request.constraints.as_deref().map(Into::into),
            policer_burst_bytes: terms.policer_bytes,
            down_reason: terms.trouble.as_deref().unwrap_or_default().to_owned(),
            origin: request.origin.number(),
            enforcement: None,
            demand_set: terms.demand_set.as_deref().unwrap_or_default().to_owned(),
            revision: terms.revision,
            conflict: reservation.conflict.as_ref().map(|conflict| v1::Conflict {
                time: Some(timestamp(conflict.at)),
                reason: conflict.reason.clone(),
            }),
            signaling: terms.signaling.as_deref().map(Into::into),
            separations: Vec::new(),
            off_waypoints: reservation.is_off_waypoints(),
        }
    }
}

impl From<&Granted> for v1::Reservation {
    fn from(granted: &Granted) -> Self {
        Self {
            separations: granted.separations.iter().map(Into::into).collect(),
            ..(&*granted.reservation).into()
        }
    }
}

impl From<&Separation> for v1::Separation {
    fn from(separation: &Separation) -> Self {
        let (kind, name) = separation.shared.as_ref().map(|(kind, name)| (kind.number(), name)).unzip();
        Self {
            name: (&separation.peer.name).into(),
            owner: text(separation.peer.owner.as_ref()),
            diversity: Some((&separation.diversity).into()),
            shared_kind: kind.unwrap_or_default(),
            shared_name: text(name),
        }
    }
}

impl From<&Signaling> for v1::Signaling {
    fn from(signaling: &Signaling) -> Self {
        Self {
            state: signaling.state.number(),
            problem: signaling.problem.as_deref().unwrap_or_default().to_owned(),
            color: signaling.color.filter(|_| signaling.setup != Some(Setup::RsvpTe)),
            binding_sid: signaling.binding_sid,
            setup_type: signaling.setup.map_or(0, Keyword::number),
            lsp_name: text(signaling.lsp_name.as_ref()),
            labels: signaling.labels.clone(),
            backup_state: signaling.backup_state.map_or(0, Keyword::number),
        }
    }
}

impl From<&Refusal> for v1::Refusal {
    fn from(refusal: &Refusal) -> Self {
        let offer =
            Some(refusal.offer).filter(|offer| *offer != Offer::default()).map(|offer| v1::CounterOffer {
                bandwidth_bps: offer.bandwidth.map(Bandwidth::bps),
                calls: offer.calls,
                latency: offer.latency.map(duration),
                start_time: offer.start.map(timestamp),
                moves: offer.moves,
            });
        Self {
            reason: refusal.reason.number(),
            message: refusal.to_string(),
            link: text(refusal.link()),
            counter_offer: offer,
        }
    }
}

impl From<&Event> for v1::ReservationEvent {
    fn from(event: &Event) -> Self {
        Self {
            change: event.change.number(),
            cause: event.cause.map_or(0, Keyword::number),
            reservation: Some((&*event.reservation).into()),
        }
    }
}

impl From<&Damage> for v1::Damage {
    fn from(damage: &Damage) -> Self {
        Self {
            kind: damage.kind.number(),
            name: (&damage.name).into(),
            down: damage.down as u64,
            down_bps: damage.down_bandwidth.bps(),
            moved: damage.moved as u64,
            moved_bps: damage.moved_bandwidth.bps(),
        }
    }
}

impl From<&Maintenance> for v1::Maintenance {
    fn from(window: &Maintenance) -> Self {
        Self {
            name: (&window.name).into(),
            links: window.links.iter().map(String::from).collect(),
            nodes: window.nodes.iter().map(String::from).collect(),
            start_time: Some(timestamp(window.start)),
            end_time: Some(timestamp(window.end)),
            has_started: window.has_started,
            start_delay: window.start_delay.map(duration),
        }
    }
}

impl From<Period> for v1::AvailabilityPeriod {
    fn from(period: Period) -> Self {
        let [start_time, end_time] = [period.start, period.end].map(|time| Some(timestamp(time)));
        Self { start_time, end_time, bandwidth_bps: period.bandwidth.bps() }
    }
}
