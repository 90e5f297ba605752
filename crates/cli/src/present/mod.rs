//! The API's messages as text and as JSON.

mod diversity;
pub(crate) mod enforcement;
pub(crate) mod impact;
pub(crate) mod reservation;

use crm_proto::{Keyword, read};
use crm_topology::units::{Bandwidth, Ratio, Span};
use prost_types::{Duration, Timestamp};

/// The name of an enum's value. A later daemon may send one that is not known here.
pub(crate) fn word<K: Keyword + ToString>(number: i32) -> Option<String> {
    K::from_number("", number)
        .map_or(Some("unknown".to_owned()), |known| known.map(|known| known.to_string()))
}

/// None for an empty text, which in a message means that the field is not set.
pub(crate) fn non_empty(text: &str) -> Option<&str> {
    Some(text).filter(|text| !text.is_empty())
}

/// `owner/name`, or just the name if there is no owner.
pub(crate) fn qualified_name(owner: &str, name: &str) -> String {
    if owner.is_empty() { name.to_owned() } else { format!("{owner}/{name}") }
}

/// `3 moved, 1 down`, leaving out the counts that are zero.
pub(crate) fn nonzero_counts(counts: &[(u64, &str)]) -> String {
    let nonzero = counts.iter().filter(|(count, _)| *count > 0);
    nonzero.map(|(count, what)| format!("{count} {what}")).collect::<Vec<_>>().join(", ")
}

pub(crate) fn rate(bps: u64) -> String {
    format!("{:.2}", Bandwidth::from_bps(bps))
}

pub(crate) fn share(fraction: f64) -> Ratio {
    Ratio::from_f64(fraction).unwrap_or_default()
}

pub(crate) fn span(duration: Option<Duration>) -> Option<Span> {
    read::span("", duration).ok().flatten()
}

pub(crate) fn seconds(duration: Option<Duration>) -> Option<f64> {
    span(duration).map(Span::as_secs_f64)
}

/// In UTC. It prints as RFC 3339.
pub(crate) fn instant(time: Option<Timestamp>) -> Option<jiff::Timestamp> {
    time.and_then(|time| jiff::Timestamp::new(time.seconds, time.nanos).ok())
}

pub(crate) fn rfc3339(time: Option<Timestamp>) -> Option<String> {
    instant(time).map(|instant| instant.to_string())
}

/// `in 19m59s` or `5s ago`, in two units at most.
pub(crate) fn from_now(time: Option<Timestamp>) -> Option<String> {
    let (time, now) = (read::time("", time).ok()??, crm_daemon::now());
    let seconds = (time - now).max(now - time).as_secs_f64().round() as u64;
    let unit = [(86_400, 3_600), (3_600, 60)]
        .into_iter()
        .find(|&(least, _)| seconds >= least)
        .map_or(1, |(_, unit)| unit);
    let rounded = Span::from_secs((seconds + unit / 2) / unit * unit);
    Some(if time > now { format!("in {rounded}") } else { format!("{rounded} ago") })
}

/// The instant, and how far off it is.
pub(crate) fn when(time: Option<Timestamp>) -> Option<String> {
    Some(format!("{:.0} ({})", instant(time)?, from_now(time)?))
}
