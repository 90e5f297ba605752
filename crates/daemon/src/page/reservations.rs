//! Searches the reservations, and describes them.

use crm_ledger::{Fault, Request, Reservation, Separation, Setup, SignalState, Signaling};
use crm_proto::read;
use crm_proto::v1;
use crm_routing::{Route, Sla, Traffic};
use crm_topology::Name;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Handles;
use super::{Problem, enforcement, seconds};
use crate::access::Caller;
use crate::failure::Failure;
use crate::history::{self, Line};

const PAGE_ROWS: usize = 50;
/// The most reservations that one search tries. It can be taken up where it stopped.
const MAX_EXAMINED: usize = 250_000;
const MAX_WORDS: usize = 8;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Search {
    /// Each must be in the name, the owner, an end or the class, in either case.
    words: String,
    state: String,
    /// On the path or the backup.
    link: String,
    node: String,
    /// Only those with a lesser serial.
    before: Option<u64>,
}

/// The newest first. `next` is the `before` of the following page.
pub(super) fn search(handles: &Handles, caller: &Caller, search: Search) -> Result<Value, Problem> {
    let snapshot = handles.view.snapshot();
    let words: Vec<String> = search.words.split_whitespace().map(str::to_lowercase).collect();
    if words.len() > MAX_WORDS {
        return Err(Fault::invalid("words", format!("a search has at most {MAX_WORDS}")).into());
    }
    let is_in_state = state_test(&search.state)?;
    let link = read::optional_name("link", &search.link)?;
    let node = read::optional_name("node", &search.node)?;
    let matches = |reservation: &Reservation| {
        let request = reservation.terms.present();
        let routes = || reservation.working.iter().chain(&reservation.backup);
        let (key, class) = (&request.key, &reservation.class.name);
        let texts =
            || [&key.name, &request.source, &request.destination, class].into_iter().chain(&key.owner);
        is_in_state(reservation)
            && link
                .as_ref()
                .is_none_or(|link| routes().any(|route| reservation.links(route).any(|own| own == link)))
            && node.as_ref().is_none_or(|node| {
                [&request.source, &request.destination].contains(&node)
                    || routes().any(|route| reservation.nodes(route).any(|own| own == node))
            })
            && words.iter().all(|word| texts().any(|text| contains(text, word)))
            && caller.may_see(key)
    };
    let mut older = snapshot.by_serial.range(..search.before.unwrap_or(u64::MAX)).rev();
    let (mut rows, mut next, mut last) = (Vec::new(), None, None);
    for (&serial, reservation) in older.by_ref().take(MAX_EXAMINED) {
        if matches(reservation) {
            if rows.len() == PAGE_ROWS {
                next = last;
                break;
            }
            rows.push(row(reservation));
        }
        last = Some(serial);
    }
    Ok(json!({ "rows": rows, "next": next.or_else(|| older.next().and(last)) }))
}

fn state_test(state: &str) -> Result<fn(&Reservation) -> bool, Fault> {
    use crm_ledger::State::{Active, Down, Scheduled};
    Ok(match state {
        "" => |_| true,
        "active" => |reservation| reservation.state() == Active,
        "scheduled" => |reservation| reservation.state() == Scheduled,
        "down" => |reservation| reservation.state() == Down,
        "unprotected" => |reservation| reservation.state() != Down && reservation.lacks_backup(),
        "pending" => |reservation| signal_state(reservation) == Some(SignalState::Pending),
        "failed" => |reservation| signal_state(reservation) == Some(SignalState::Failed),
        _ => {
            return Err(Fault::invalid(
                "state",
                "must be active, scheduled, down, unprotected, pending or failed",
            ));
        }
    })
}

fn signal_state(reservation: &Reservation) -> Option<SignalState> {
    reservation.terms.signaling.as_ref().map(|signaling| signaling.state)
}

/// `word` is in lower case, and not empty.
fn contains(text: &Name, word: &str) -> bool {
    if text.is_ascii() {
        text.as_bytes().windows(word.len()).any(|part| part.eq_ignore_ascii_case(word.as_bytes()))
    } else {
        text.to_lowercase().contains(word)
    }
}

#[derive(Deserialize)]
pub(super) struct Named {
    name: String,
    #[serde(default)]
    owner: String,
}

pub(super) fn one(handles: &Handles, caller: &Caller, named: Named) -> Result<Value, Problem> {
    let key = read::key(&named.owner, &named.name)?;
    let reservation = handles.view.get(&key).filter(|_| caller.may_see(&key));
    let reservation = reservation.ok_or(Fault::NotFound(key))?;
    let mut whole = describe(&reservation);
    let enforcement = handles.agents.enforcement(&reservation, handles.config.policy.classes.list());
    // Agents report to the leader, so a standby cannot tell.
    whole["enforcement"] =
        enforcement.filter(|_| handles.status.leadership.is_leader()).map(enforcement::describe).into();
    whole["peers"] = handles.view.separations(&reservation).iter().map(peer).collect();
    Ok(whole)
}

fn peer(separation: &Separation) -> Value {
    let shared =
        separation.shared.as_ref().map(|(kind, name)| json!({ "kind": kind.name(), "name": &**name }));
    json!({ "name": &*separation.peer.name, "owner": separation.peer.owner.as_deref(), "shared": shared })
}

pub(super) fn history(handles: &Handles, caller: &Caller, named: Named) -> Result<Value, Problem> {
    let mut key = read::key(&named.owner, &named.name)?;
    caller.own(&mut key.owner).map_err(Failure::from)?;
    let (lines, omitted) = history::read(&handles.view, key, caller.tenant())?;
    let entry = |line: Line| json!({ "time": seconds(line.time), "event": line.change.name(), "by": line.by, "reason": line.reason });
    Ok(json!({ "entries": lines.into_iter().map(entry).collect::<Value>(), "omitted": omitted }))
}

pub(super) fn row(reservation: &Reservation) -> Value {
    let request = reservation.terms.present();
    json!({
        "name": &*request.key.name,
        "owner": request.key.owner.as_deref(),
        "source": &*request.source,
        "destination": &*request.destination,
        "state": reservation.state().name(),
        "lacks_backup": reservation.lacks_backup(),
        "signaling": signal_state(reservation).map(SignalState::name),
        "class": &*reservation.class.name,
        "bandwidth_bps": reservation.bandwidth().bps(),
        "end": seconds(reservation.terms.end),
    })
}

pub(super) fn describe(reservation: &Reservation) -> Value {
    let (terms, class) = (&reservation.terms, &reservation.class);
    let path = |route: &Route| {
        json!({
            "nodes": reservation.nodes(route).map(String::from).collect::<Value>(),
            "links": reservation.links(route).map(String::from).collect::<Value>(),
            "bandwidth_bps": route.bandwidth.bps(),
            "delay": route.totals.delay.as_secs_f64(),
            "jitter": route.totals.jitter.as_secs_f64(),
            "loss": route.totals.loss().as_f64(),
        })
    };
    let mut whole = row(reservation);
    whole["request"] = asked(terms.present(), reservation.sla());
    whole["path"] = reservation.working.as_ref().map(path).into();
    whole["backup"] = reservation.backup.as_ref().map(path).into();
    whole["origin"] = terms.present().origin.name().into();
    whole["at_router"] = terms.signaling.as_deref().map(at_router).into();
    whole["conflict"] = conflict(reservation);
    whole["trouble"] = terms.trouble.as_deref().into();
    whole["start"] = seconds(reservation.start()).into();
    whole["policer_bytes"] = terms.policer_bytes.into();
    (whole["dscp"], whole["mpls_tc"]) = (class.dscp.into(), class.mpls_tc.into());
    whole
}

pub(super) fn conflict(reservation: &Reservation) -> Value {
    reservation
        .conflict
        .as_ref()
        .map(|conflict| json!({ "time": seconds(conflict.at), "reason": conflict.reason }))
        .into()
}

fn at_router(signaling: &Signaling) -> Value {
    json!({
        "problem": signaling.problem.as_deref(),
        "setup": signaling.setup.map(Setup::name),
        "lsp_name": signaling.lsp_name.as_deref(),
        "color": signaling.color.filter(|_| signaling.setup != Some(Setup::RsvpTe)),
        "binding_sid": signaling.binding_sid,
        "labels": signaling.labels,
        "backup_state": signaling.backup_state.map(SignalState::name),
    })
}

/// A request, with its SLA as it now is.
pub(super) fn asked(request: &Request, Sla { traffic, bounds }: Sla) -> Value {
    let traffic = match traffic {
        Traffic::Rate(rate) => json!({ "bandwidth_bps": rate.bps() }),
        Traffic::Bursty { rate, burst_bytes, .. } => {
            json!({ "bandwidth_bps": rate.bps(), "burst_bytes": burst_bytes })
        }
        Traffic::Calls { count, codec, silence_suppression } => {
            json!({ "calls": count, "codec": codec.name(), "silence_suppression": silence_suppression })
        }
    };
    let rules = request.constraints.as_deref().map(v1::Constraints::from).unwrap_or_default();
    json!({
        "name": &*request.key.name,
        "owner": request.key.owner.as_deref(),
        "source": &*request.source,
        "destination": &*request.destination,
        "traffic": traffic,
        "latency": bounds.latency.map(|most| most.as_secs_f64()),
        "jitter": bounds.jitter.map(|most| most.as_secs_f64()),
        "loss": bounds.loss.map(|most| most.as_f64()),
        "max_hops": bounds.hops,
        "class": request.class.as_deref(),
        "setup_priority": request.priority.setup(),
        "hold_priority": request.priority.hold(),
        "two_way": request.is_two_way(),
        "shared_backup": request.has_shared_backup(),
        "protection": request.protection().map(|kind| kind.name()),
        "classifiers": request.classifiers().iter().map(ToString::to_string).collect::<Value>(),
        "rules": rules.lists().collect::<Value>(),
    })
}
