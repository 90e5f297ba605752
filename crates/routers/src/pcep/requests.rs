//! Reads the requests of a PCReq (RFC 5440, section 6.4), and gathers those that an SVEC says to answer together
//! (section 7.13). These may come in several messages.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::net::IpAddr;

use crm_ledger::Setup;
use crm_topology::units::{Span, Time};

use super::attributes::{self, Attributes, MAX_HOPS, Unsupported, find};
use super::codec::{Association, ErrorCode, Hop, Kind, Message, Object, Rp};

/// SyncTimer: how long the rest of a set of requests may take to come.
const SYNC_TIME: Span = Span::from_secs(60);
/// The most requests, and the most SVECs, in one set.
const MAX_SET_SIZE: usize = 8;
/// The most sets that may be incomplete at once.
const MAX_WAITING_SETS: usize = 64;

/// A request for a path, a set of them that are to be answered together, or the cancellation of some.
#[derive(Debug, Clone, PartialEq)]
pub struct PathRequest(pub(super) Action);

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Action {
    Compute(Box<RequestedPath>),
    ComputeTogether(Vec<RequestedPath>, Vec<Svec>),
    /// By their Request-ID-numbers.
    Cancel(Vec<u32>),
}

/// One request for a path.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct RequestedPath {
    pub(super) rp: Rp,
    pub(super) setup: Setup,
    pub(super) ends: [IpAddr; 2],
    /// The PLSP-ID of the LSP that the path is for, if the router says.
    pub(super) lsp_id: Option<u32>,
    pub(super) attributes: Attributes,
    pub(super) associations: Vec<Association>,
    /// The RRO and the bandwidth of the LSP that the path is to replace.
    pub(super) present_route: Vec<Hop>,
    pub(super) present_bytes_per_second: Option<f32>,
    /// The most paths among which the bandwidth may be split, and the least that each must have in bytes per second.
    pub(super) load_balancing: Option<(u8, f32)>,
}

/// Requests whose paths must differ as the flags say.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Svec {
    pub(super) flags: u32,
    pub(super) ids: Vec<u32>,
}

/// Requests that SVECs tie together.
#[derive(Debug)]
struct RequestSet {
    svecs: Vec<Svec>,
    missing: BTreeSet<u32>,
    arrived: Vec<RequestedPath>,
    /// The answer to all of them, if they cannot be computed.
    error: Option<ErrorCode>,
    deadline: Time,
}

/// One session's sets of requests that are not yet complete.
#[derive(Debug, Default)]
pub(super) struct RequestSets(Vec<RequestSet>);

/// What the PCE is to do, or the PCErr that takes its place.
type Outcome = Result<PathRequest, Message>;

impl RequestSets {
    /// Takes the objects of a PCReq. Gives what can be answered now, the highest priority first.
    pub(super) fn receive(&mut self, objects: &[Object], now: Time) -> Vec<Outcome> {
        let Some(first) = objects.iter().position(|object| matches!(object, Object::Rp(_))) else {
            return vec![Err(Message::new(Kind::ERROR, [Object::Error(ErrorCode::NO_RP)]))];
        };
        let (shared, requests) = objects.split_at(first);
        let mut outcomes = Vec::new();
        for object in shared {
            if let Object::Svec { flags, ids } = object {
                self.add(Svec { flags: *flags, ids: ids.clone() }, now);
            }
        }
        let shared_error = shared.iter().find_map(error_for_set);
        for group in requests.chunk_by(|_, next| !matches!(next, Object::Rp(_))) {
            let Object::Rp(rp) = group[0] else { continue };
            let request = shared_error.map_or_else(|| read(rp, group), Err);
            let set = self.0.iter_mut().find_map(|set| set.missing.remove(&rp.id).then_some(set));
            match (request, set) {
                (Ok(request), None) => outcomes.push(Ok(PathRequest(Action::Compute(request.into())))),
                (Ok(request), Some(set)) if set.error.is_none() => set.arrived.push(request),
                (Ok(_), Some(set)) => outcomes.extend(set.error.map(|code| Err(refusal(rp, code)))),
                (Err(code), set) => {
                    set.map(|set| set.error.get_or_insert(ErrorCode::MISSING_REQUEST));
                    outcomes.push(Err(refusal(rp, code)));
                }
            }
        }
        let surplus =
            self.0.iter().filter(|set| !set.missing.is_empty()).count().saturating_sub(MAX_WAITING_SETS);
        self.0
            .iter_mut()
            .filter(|set| !set.missing.is_empty())
            .take(surplus)
            .for_each(|set| set.deadline = now);
        outcomes.extend(self.take_due(now));
        outcomes.sort_by_key(|outcome| Reverse(outcome.as_ref().map_or(0, PathRequest::priority)));
        outcomes
    }

    /// Takes the objects of a PCNtf. Gives the cancellation in it, if there is one (RFC 5440, section 7.14).
    pub(super) fn cancel(&mut self, objects: &[Object]) -> Option<PathRequest> {
        objects.iter().find(|object| matches!(object, Object::Notification(1, 1)))?;
        let id = |object: &Object| if let Object::Rp(rp) = object { Some(rp.id) } else { None };
        let ids: Vec<u32> = objects.iter().filter_map(id).collect();
        for set in &mut self.0 {
            set.missing.retain(|id| !ids.contains(id));
            set.arrived.retain(|request| !ids.contains(&request.rp.id));
        }
        Some(PathRequest(Action::Cancel(ids)))
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.0.iter().map(|set| set.deadline).min().unwrap_or(Time::NEVER)
    }

    /// Takes the sets that are complete, and gives up those whose time is over.
    pub(super) fn take_due(&mut self, now: Time) -> Vec<Outcome> {
        let due = self.0.extract_if(.., |set| set.missing.is_empty() || now >= set.deadline);
        due.filter(|set| !set.arrived.is_empty()).map(RequestSet::outcome).collect()
    }

    /// SVECs that share a request make one set.
    fn add(&mut self, svec: Svec, now: Time) {
        let mut missing: BTreeSet<u32> = svec.ids.iter().copied().collect();
        let (mut svecs, mut arrived, mut error) = (vec![svec], Vec::new(), None);
        let ids = missing.clone();
        let overlaps =
            |set: &mut RequestSet| set.svecs.iter().flat_map(|svec| &svec.ids).any(|id| ids.contains(id));
        let mut deadline = now + SYNC_TIME;
        for mut other in self.0.extract_if(.., overlaps) {
            other.svecs.retain(|svec| !svecs.contains(svec));
            svecs.append(&mut other.svecs);
            missing.append(&mut other.missing);
            arrived.append(&mut other.arrived);
            (error, deadline) = (error.or(other.error), deadline.min(other.deadline));
        }
        missing.retain(|&id| arrived.iter().all(|request: &RequestedPath| request.rp.id != id));
        if (missing.len() + arrived.len()).max(svecs.len()) > MAX_SET_SIZE {
            // It is given up at the end of this message, so that it cannot go on growing.
            (error, deadline) = (Some(ErrorCode::UNSUPPORTED_PARAMETER), now);
        }
        self.0.push(RequestSet { svecs, missing, arrived, error, deadline });
    }
}

impl RequestSet {
    fn outcome(self) -> Outcome {
        let errors: Vec<_> = match self.error {
            Some(code) => vec![Object::Error(code)],
            None if self.missing.is_empty() => {
                return Ok(PathRequest(Action::ComputeTogether(self.arrived, self.svecs)));
            }
            None => self.missing.into_iter().map(Object::MissingRequest).collect(),
        };
        Err(Message::new(
            Kind::ERROR,
            self.arrived.iter().map(|request| Object::Rp(request.rp)).chain(errors),
        ))
    }
}

impl PathRequest {
    /// From 1, the lowest, to 7; zero if none is given (RFC 5440, section 7.4.1).
    fn priority(&self) -> u32 {
        let of = |request: &RequestedPath| request.rp.flags & Rp::PRIORITY;
        match &self.0 {
            Action::Compute(request) => of(request),
            Action::ComputeTogether(requests, _) => requests.iter().map(of).max().unwrap_or(0),
            Action::Cancel(_) => 0,
        }
    }
}

/// The error for an object that comes before the first request, if it requires more of the set than diversity.
fn error_for_set(object: &Object) -> Option<ErrorCode> {
    match object {
        Object::Objective { is_required: true, .. } | Object::Xro(_) => {
            Some(ErrorCode::UNSUPPORTED_PARAMETER)
        }
        Object::Metric(metric) if metric.is_required => Some(ErrorCode::UNSUPPORTED_PARAMETER),
        _ => Unsupported::of(object).filter(|found| found.is_required).map(|found| found.error),
    }
}

fn refusal(rp: Rp, code: ErrorCode) -> Message {
    Message::new(Kind::ERROR, [Object::Rp(rp), Object::Error(code)])
}

fn read(rp: Rp, objects: &[Object]) -> Result<RequestedPath, ErrorCode> {
    let attributes = Attributes::of(objects);
    if rp.id == 0 {
        return Err(ErrorCode::UNKNOWN_REQUEST);
    } else if let Some(unsupported) = attributes.unsupported.iter().find(|found| found.is_required) {
        return Err(unsupported.error);
    }
    let request = RequestedPath {
        rp,
        setup: attributes::setup_of(rp.setup_type)?,
        ends: find!(objects, &Object::EndPoints(source, destination) => [source, destination])
            .ok_or(ErrorCode::NO_END_POINTS)?,
        lsp_id: find!(objects, Object::Lsp(lsp) => lsp.id),
        attributes,
        associations: attributes::associations(objects),
        present_route: find!(objects, Object::Rro(hops) => hops.clone()).unwrap_or_default(),
        present_bytes_per_second: find!(objects, Object::ActualBandwidth(rate) => rate.max(0.0)),
        load_balancing: find!(objects, Object::LoadBalancing(most, least) => (*most, least.max(0.0))),
    };
    // Without the old route, the bandwidth on it would be counted twice. An LSP object tells that as well.
    let has_bandwidth = request
        .present_bytes_per_second
        .or(request.attributes.bytes_per_second)
        .is_some_and(|rate| rate > 0.0);
    match request.present_route.len() {
        0 if rp.flags & Rp::REOPTIMIZATION != 0 && has_bandwidth && request.lsp_id.is_none() => {
            Err(ErrorCode::NO_RRO)
        }
        hops if hops > 2 * MAX_HOPS => Err(ErrorCode::TOO_MANY_SEGMENTS),
        _ => Ok(request),
    }
}
