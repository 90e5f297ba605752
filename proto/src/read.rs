//! From messages to domain types.

use std::sync::Arc;

use crm_ledger::{Constraints, Fault, Key, Maintenance, Priority, Request};
use crm_routing::{Bounds, Codec, NamedSla, Sla, Traffic};
use crm_topology::Name;
use crm_topology::units::{Bandwidth, Ratio, Span, Time};

use crate::{Keyword, v1};

/// A name that must be there.
pub fn name(field: &'static str, text: &str) -> Result<Name, Fault> {
    Name::new(text).map_err(|problem| Fault::invalid(field, problem))
}

/// A name, or none for an empty text.
pub fn optional_name(field: &'static str, text: &str) -> Result<Option<Name>, Fault> {
    (!text.is_empty()).then(|| name(field, text)).transpose()
}

/// A list of names.
pub fn names(field: &'static str, texts: &[String]) -> Result<Vec<Name>, Fault> {
    texts.iter().map(|text| name(field, text)).collect()
}

/// The key of a reservation.
pub fn key(owner: &str, own_name: &str) -> Result<Key, Fault> {
    Ok(Key { owner: optional_name("owner", owner)?, name: name("name", own_name)? })
}

/// A length of time that is not negative.
pub fn span(field: &'static str, duration: Option<prost_types::Duration>) -> Result<Option<Span>, Fault> {
    duration.map(|duration| nanos(field, duration.seconds, duration.nanos).map(Span::from_nanos)).transpose()
}

/// An instant since 1970.
pub fn time(field: &'static str, instant: Option<prost_types::Timestamp>) -> Result<Option<Time>, Fault> {
    instant.map(|instant| nanos(field, instant.seconds, instant.nanos).map(Time::from_nanos)).transpose()
}

fn nanos(field: &'static str, seconds: i64, nanos: i32) -> Result<u64, Fault> {
    let total = u64::try_from(i128::from(seconds) * 1_000_000_000 + i128::from(nanos)).ok();
    total
        .filter(|_| (0..1_000_000_000).contains(&nanos))
        .ok_or_else(|| Fault::invalid(field, "is negative, or out of range"))
}

/// A share.
pub fn ratio(field: &'static str, share: Option<f64>) -> Result<Option<Ratio>, Fault> {
    let read = |share| {
        Ratio::from_f64(share)
            .ok_or_else(|| Fault::invalid(field, format!("{share:?} is not a share, such as 0.001")))
    };
    share.map(read).transpose()
}

/// Traffic of one kind, with no field of another.
pub fn traffic(message: Option<v1::Traffic>) -> Result<Traffic, Fault> {
    let v1::Traffic { bandwidth_bps, burst_bytes, packet_bytes, calls, codec, silence_suppression } =
        message.unwrap_or_default();
    let (rate, codec) = (Bandwidth::from_bps(bandwidth_bps), Codec::from_number("codec", codec)?);
    match (bandwidth_bps, calls) {
        (0, 0) => {
            Err(Fault::invalid("traffic", "needs a bandwidth or a number of calls that is more than zero"))
        }
        (1.., 1..) => Err(Fault::invalid("traffic", "has both a bandwidth and calls; give one")),
        (0, _) if burst_bytes > 0 || packet_bytes > 0 => {
            Err(Fault::invalid("burst", "goes with a bandwidth, not with calls"))
        }
        (0, count) => Ok(Traffic::Calls { count, codec: codec.unwrap_or_default(), silence_suppression }),
        _ if codec.is_some() || silence_suppression => {
            Err(Fault::invalid("traffic", "a codec and silence suppression go with calls"))
        }
        _ if burst_bytes == 0 && packet_bytes == 0 => Ok(Traffic::Rate(rate)),
        _ if packet_bytes == 0 => {
            Ok(Traffic::Bursty { rate, burst_bytes, packet_bytes: Traffic::DEFAULT_PACKET_BYTES })
        }
        _ => Ok(Traffic::Bursty { rate, burst_bytes, packet_bytes }),
    }
}

/// The bounds of an SLA.
pub fn bounds(message: Option<v1::Bounds>) -> Result<Bounds, Fault> {
    let v1::Bounds { latency, jitter, loss, max_hops } = message.unwrap_or_default();
    Ok(Bounds {
        latency: span("latency", latency)?,
        jitter: span("jitter", jitter)?,
        loss: ratio("loss", loss)?,
        hops: max_hops,
    })
}

/// The bounds that a request gives, or else those of its named SLA.
pub(crate) fn bounds_of(message: &v1::ReserveRequest) -> Result<Bounds, Fault> {
    let named = (!message.sla.is_empty()).then(|| message.sla.parse::<NamedSla>()).transpose();
    let defaults =
        named.map_err(|unknown| Fault::invalid("sla", unknown))?.map(NamedSla::bounds).unwrap_or_default();
    Ok(bounds(message.bounds)?.or(defaults))
}

/// A maintenance window.
pub fn maintenance(message: &v1::Maintenance) -> Result<Maintenance, Fault> {
    let required = |field, instant| time(field, instant)?.ok_or_else(|| Fault::invalid(field, "is missing"));
    let (start, end) = (required("start", message.start_time)?, required("end_time", message.end_time)?);
    let mut window = Maintenance::new(name("name", &message.name)?, start, end);
    (window.links, window.nodes) = (names("links", &message.links)?, names("nodes", &message.nodes)?);
    window.start_delay = span("start", message.start_delay)?;
    Ok(window)
}

/// A request that has a name.
pub fn request(message: &v1::ReserveRequest) -> Result<Request, Fault> {
    let mut request = Request::new(
        key(&message.owner, &message.name)?,
        name("source", &message.source)?,
        name("destination", &message.destination)?,
        Sla { traffic: traffic(message.traffic)?, bounds: bounds_of(message)? },
    );
    request.start = time("start", message.start_time)?;
    request.start_delay = span("start", message.start_delay)?;
    request.duration = span("duration", message.duration)?;
    request.class = optional_name("class", &message.traffic_class)?;
    request.priority = Priority::new(message.setup_priority, message.hold_priority)?;
    let rules = message.constraints.as_ref().map(Constraints::try_from).transpose()?;
    request.constraints = rules.filter(|rules| *rules != Constraints::default()).map(Arc::new);
    Ok(request)
}
