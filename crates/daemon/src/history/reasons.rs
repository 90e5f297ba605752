//! Puts a change to a reservation into words: why it came, and what came of it.
//!
//! The words follow from the event, its [`Cause`], and the reservation before it. So a change or a cause that has no
//! words of its own here is still told, by its name and its effect on the paths.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use crm_ledger::{Cause, Change, Element, Event, LinkState, Network, Request, Reservation, SignalState};
use crm_proto::v1;
use crm_routing::{Route, Traffic};
use crm_topology::text::quoted;
use crm_topology::units::Time;

/// The reason of a change that needs no more words than these, which are therefore not stored.
pub(super) fn plain(change: Change) -> &'static str {
    match change {
        Change::Started => "its start came",
        Change::Expired => "its end came",
        Change::Released => "it was given up",
        Change::Amended | Change::Resized => "its terms stay as they were",
        _ => "its booking was made again, on the same path",
    }
}

/// The least that tells a call from another: how much was asked for, and between which nodes.
pub(super) fn call(request: &Request) -> String {
    let amount = match request.sla.traffic {
        Traffic::Calls { count: 1, .. } => "1 call".to_owned(),
        Traffic::Calls { count, .. } => format!("{count} calls"),
        rate => traffic(rate),
    };
    [&amount, " from ", &request.source, " to ", &request.destination].concat()
}

/// What was first asked for.
pub(super) fn admission(reservation: &Reservation, with_paths: bool) -> String {
    let request = &reservation.terms.request;
    let mut text = traffic(request.sla.traffic);
    match reservation.working.as_ref().filter(|_| with_paths) {
        Some(route) => text.extend([" on ", &path(reservation, route)]),
        None => text.extend([" from ", &request.source, " to ", &request.destination]),
    }
    if let Some(backup) = reservation.backup.as_ref().filter(|_| with_paths) {
        text.extend([", with a backup on ", &path(reservation, backup)]);
    }
    if let Some(start) = request.start {
        text.extend([", from ", &instant(start)]);
    }
    if let Some(duration) = request.duration {
        write!(text, ", for {duration}").expect("a string grows");
    }
    text
}

/// For any event but an admission. `before` is the reservation as it was, if that is known, and `network` is as the
/// event's batch has left it.
pub(crate) fn of(event: &Event, before: Option<&Reservation>, network: &Network) -> String {
    let after = &*event.reservation;
    if event.change.is_end() {
        return String::new();
    }
    if event.change == Change::Signaled {
        return signaling(after);
    }
    let mut parts = Vec::new();
    let outcome = paths(event.change, before, after);
    let conflict = conflict(before, after, outcome.is_empty());
    // A conflict that comes or goes with nothing else names its own cause.
    if let Some(cause) = event.cause.filter(|_| !outcome.is_empty() || conflict.is_none()) {
        parts.push(
            before.and_then(|before| obstacle(cause, before, network)).unwrap_or_else(|| in_general(cause)),
        );
    }
    if let Some(before) = before {
        parts.extend(changed_terms(before, after));
    }
    parts.extend(outcome.into_iter().chain(conflict));
    parts.join("; ")
}

fn in_general(cause: Cause) -> String {
    match cause {
        Cause::Failure => "a link or node failed",
        Cause::Preemption => "a reservation of higher priority took its room",
        Cause::Drain => "a link or node is being drained",
        Cause::Reoptimization => "it was reoptimised",
        Cause::Topology => "the topology or its limits changed",
        Cause::Diversity => "a reservation that it must keep apart from needed its path",
        Cause::MakingRoom => "another reservation needed its room",
        Cause::Repack => "repacking found it a better path",
        _ => return format!("because of {}", cause.name().replace('_', " ")),
    }
    .to_owned()
}

/// The node, link or window that put a reservation off the routes which it had.
fn obstacle(cause: Cause, before: &Reservation, network: &Network) -> Option<String> {
    let routes = || before.working.iter().chain(&before.backup);
    let mut links = routes().flat_map(|route| before.links(route));
    let foreseen = || before.conflict.as_ref().map(|conflict| conflict.reason.clone());
    let state = match cause {
        Cause::Failure => LinkState::Down,
        Cause::Drain => LinkState::Drained,
        Cause::Maintenance => {
            let closed = links.find_map(|name| {
                let mut windows = network.maintenance_of(network.topology().directions(name).next()?);
                let window = windows.find(|window| window.has_started)?;
                Some(format!("link {} is closed for maintenance {}", quoted(name), quoted(&window.name)))
            });
            return closed.or_else(foreseen);
        }
        Cause::Reoptimization if before.terms.is_avoiding_maintenance => {
            return Some("it had moved for maintenance, and was reoptimised".to_owned());
        }
        _ => return None,
    };
    let is_out = |element: Element| network.outages().get(&element) == Some(&state);
    let node =
        routes().flat_map(|route| before.nodes(route)).find(|&node| is_out(Element::Node(node.clone())));
    let node = node.map(|name| format!("node {} is {state}", quoted(name)));
    let mut link = || links.find(|&link| is_out(Element::Link(link.clone())));
    node.or_else(|| link().map(|name| format!("link {} is {state}", quoted(name))))
        .or_else(|| foreseen().filter(|_| cause == Cause::Failure))
}

/// What has become of its path and its backup.
fn paths(change: Change, before: Option<&Reservation>, after: &Reservation) -> Vec<String> {
    let Some(working) = &after.working else {
        let is_news = before.is_none_or(|before| before.terms.trouble != after.terms.trouble);
        let trouble = after.terms.trouble.as_deref().filter(|_| is_news || change == Change::Down);
        return Vec::from_iter(trouble.map(|trouble| format!("it has no path: {trouble}")));
    };
    let is_same = |new: &Route, old: fn(&Reservation) -> Option<&Route>| match before {
        Some(before) => old(before).is_some_and(|old| before.links(old).eq(after.links(new))),
        None => change == Change::Started,
    };
    let mut parts = Vec::new();
    if !is_same(working, |before| before.working.as_ref()) {
        let lead = match change {
            Change::Restored => "it fits again, on",
            Change::Switched => "its backup took over, on",
            _ => "now on",
        };
        parts.push(format!("{lead} {}", path(after, working)));
    } else if let Some(before) =
        before.filter(|before| before.sla() == after.sla() && before.bandwidth() != working.bandwidth)
    {
        parts.push(format!("it books {:#} in the place of {:#}", working.bandwidth, before.bandwidth()));
    }
    match &after.backup {
        Some(backup) if is_same(backup, |before| before.backup.as_ref()) => {}
        Some(backup) => parts.push(format!("its backup is now on {}", path(after, backup))),
        None if after.lacks_backup() && before.is_none_or(|before| before.backup.is_some()) => {
            parts.push("it is left with no backup".to_owned());
        }
        None => {}
    }
    parts
}

/// A conflict that has come or changed; or, if it `stays` on its paths, one that has gone.
fn conflict(before: Option<&Reservation>, after: &Reservation, stays: bool) -> Option<String> {
    let [old, new] = [before.and_then(|before| before.conflict.as_deref()), after.conflict.as_deref()];
    match (old, new) {
        (Some(old), Some(new)) if (old.at, &old.reason) == (new.at, &new.reason) => None,
        (_, Some(new)) => Some(format!("it has a conflict at {}: {}", instant(new.at), new.reason)),
        (Some(old), None) if stays => Some(format!("its conflict is gone, which was that {}", old.reason)),
        _ => None,
    }
}

fn signaling(reservation: &Reservation) -> String {
    let Some(signaling) = &reservation.terms.signaling else { return String::new() };
    match (signaling.state, &signaling.problem) {
        (SignalState::Installed, _) => "its head-end has it installed".to_owned(),
        (state, Some(problem)) => format!("it is {state} at its head-end: {problem}"),
        (state, None) => format!("it is {state} at its head-end"),
    }
}

/// Each term that differs, with both its values.
fn changed_terms(before: &Reservation, after: &Reservation) -> Vec<String> {
    if before.terms.present() == after.terms.present() {
        // A renewal is the commonest change, and has only this to tell.
        return Vec::from_iter((before.terms.end != after.terms.end).then(|| match after.terms.end {
            Time::NEVER => "it now stays until it is released".to_owned(),
            end => format!("it now ends at {}", instant(end)),
        }));
    }
    let [old, new] = [before, after].map(terms);
    let names: BTreeSet<_> = old.keys().chain(new.keys()).collect();
    let changed = names.into_iter().filter(|&name| old.get(name) != new.get(name)).map(|name| {
        let [old, new] = [&old, &new].map(|terms| terms.get(name).map_or("none", String::as_str));
        format!("{name} from {old} to {new}")
    });
    let changed: Vec<_> = changed.collect();
    if changed.is_empty() { vec!["its terms changed".to_owned()] } else { changed }
}

/// The terms that are set, by name.
fn terms(reservation: &Reservation) -> BTreeMap<&'static str, String> {
    let (request, end) = (reservation.terms.present(), reservation.terms.end);
    let (bounds, rules) = (request.sla.bounds, request.constraints.as_deref().cloned().unwrap_or_default());
    let packets = Vec::from_iter(rules.classifiers.iter().map(ToString::to_string));
    let scalars = [
        ("traffic", Some(traffic(request.sla.traffic))),
        ("latency", bounds.latency.map(|most| most.to_string())),
        ("jitter", bounds.jitter.map(|most| most.to_string())),
        ("loss", bounds.loss.map(|most| most.to_string())),
        ("max_hops", bounds.hops.map(|most| most.to_string())),
        ("class", Some(reservation.class.name.to_string())),
        ("setup_priority", Some(request.priority.setup().to_string())),
        ("hold_priority", Some(request.priority.hold().to_string())),
        ("start", Some(instant(reservation.start()))),
        ("end", (end < Time::NEVER).then(|| instant(end))),
        ("two_way", Some(rules.two_way.to_string())),
        ("protection", rules.protection.map(|kind| kind.to_string())),
        ("shared_backup", Some(rules.shared_backup.to_string())),
        ("max_metric", rules.max_metric.map(|most| most.to_string())),
        ("max_igp_metric", rules.max_igp_metric.map(|most| most.to_string())),
        ("objective", rules.objective.map(|objective| objective.to_string())),
        ("classifiers", (!packets.is_empty()).then(|| packets.join(" or "))),
    ];
    let lists = v1::Constraints::from(&rules).lists().map(|(name, items)| (name, items.join(",")));
    lists.chain(scalars.into_iter().filter_map(|(name, value)| Some((name, value?)))).collect()
}

fn traffic(traffic: Traffic) -> String {
    match traffic {
        Traffic::Rate(rate) => format!("{rate:#}"),
        Traffic::Bursty { rate, burst_bytes, .. } => format!("{rate:#} in bursts of {burst_bytes} bytes"),
        Traffic::Calls { count, codec, silence_suppression } => {
            let (plural, silence) = (
                if count == 1 { "" } else { "s" },
                if silence_suppression { " (silence suppressed)" } else { "" },
            );
            format!("{count} {codec} call{plural}{silence}")
        }
    }
}

/// Its nodes. A route that the topology has lost has only the first.
fn path(reservation: &Reservation, route: &Route) -> String {
    Vec::from_iter(reservation.nodes(route).map(|node| &**node)).join(" > ")
}

fn instant(time: Time) -> String {
    format!("{:.0}", jiff::Timestamp::from_nanosecond(time.nanos().into()).unwrap_or_default())
}
