//! Every gRPC call and every HTTP request comes through here. One that is not listed is for operators alone.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use crm_ledger::Fault;
use http_body_util::BodyExt;
use tokio::sync::OwnedSemaphorePermit;
use tonic::{Code, Status};
use tracing::debug;

use super::Handles;
use crate::access::Role::{self, Agent, Operator, Tenant, Viewer};
use crate::access::{Denied, Peer};
use crate::failure::{Failure, WriterError, unreadable};
use crate::leadership::MAX_WATCH_STALENESS;

/// In a call's metadata: how stale a standby's answer may be. Without it, the standby first catches up.
const MAX_STALENESS_KEY: &str = "crm-max-staleness-ms";
/// In the metadata or the headers of a standby's answer: for how long confirmed changes may be missing from it.
const STALENESS_KEY: &str = "crm-staleness-ms";

#[derive(Clone, Copy)]
enum Rule {
    /// For anyone at all.
    Probe,
    /// For any client, on any daemon, and not counted against its rate.
    Directions,
    /// For these roles, on any daemon.
    Anywhere(&'static [Role]),
    /// For these roles, on the leader, or on a standby that is no staler than the caller allows and than this.
    Read(&'static [Role], Duration),
    /// For these roles, on the leader.
    Leader(&'static [Role]),
}

/// All but agents, which see only their own node.
const ALL: &[Role] = &[Viewer, Tenant, Operator];
/// Those who see every owner's reservations.
const STAFF: &[Role] = &[Viewer, Operator];

fn rule_of_call(path: &str) -> Rule {
    match path.trim_start_matches('/').split_once('/').unwrap_or_default() {
        ("grpc.health.v1.Health", _) => Rule::Probe,
        ("grpc.reflection.v1.ServerReflection" | "grpc.reflection.v1alpha.ServerReflection", _) => {
            Rule::Anywhere(ALL)
        }
        ("crm.v1.DaemonService", "GetLeader") => Rule::Directions,
        ("crm.v1.AgentService", "Attach") => Rule::Leader(&[Agent, Operator]),
        ("crm.v1.ReservationService", "GetReservation" | "GetHistory" | "ListReservations")
        | ("crm.v1.NetworkService", "GetStatus" | "ListNodes" | "ListLinks" | "ListMaintenance") => {
            Rule::Read(ALL, Duration::MAX)
        }
        ("crm.v1.ReservationService", "Watch") => Rule::Read(ALL, MAX_WATCH_STALENESS),
        // A viewer gets as far as a dry run.
        (
            "crm.v1.ReservationService",
            "Reserve" | "ReserveTogether" | "Resize" | "Amend" | "GetAvailability" | "Rehearse" | "Apply",
        ) => Rule::Leader(ALL),
        ("crm.v1.ReservationService", "Release" | "Renew" | "Bulk") => Rule::Leader(&[Tenant, Operator]),
        ("crm.v1.NetworkService", "WhatIf" | "RankFailures" | "Reoptimize")
        | ("crm.v1.RouterService", "ListRouters") => Rule::Leader(STAFF),
        _ => Rule::Leader(&[Operator]),
    }
}

fn rule_of_route(path: &str) -> Rule {
    match path {
        "/healthz" | "/readyz" => Rule::Probe,
        "/metrics" => Rule::Anywhere(STAFF),
        "/api/routers" | "/api/optimization" => Rule::Leader(STAFF),
        "/api/topology" | "/api/link" | "/api/reservations" | "/api/reservation" | "/api/history"
        | "/api/calendar" => Rule::Read(ALL, Duration::MAX),
        // The page asks the last of these whether the daemon leads.
        _ if path == "/" || path.starts_with("/assets/") || path == "/api/live" => Rule::Anywhere(ALL),
        _ if path.starts_with("/api/") => Rule::Leader(ALL),
        _ => Rule::Anywhere(&[Operator]),
    }
}

/// Gives the request its caller, unless it is a probe; and the place that it holds until its response is read.
fn admit(handles: &Handles, rule: Rule, request: &mut Request) -> Result<OwnedSemaphorePermit, Failure> {
    let peer: Arc<Peer> = request.extensions_mut().remove().expect("the listener names each request's peer");
    let roles = match rule {
        Rule::Probe => {
            peer.is_authorized.store(true, Ordering::Relaxed);
            return Ok(peer.host.probes.take().map_err(|denied| handles.access.record_denial(denied))?);
        }
        Rule::Directions => Role::ALL,
        Rule::Anywhere(roles) | Rule::Read(roles, _) | Rule::Leader(roles) => roles,
    };
    let check = || {
        peer.refusal.clone().map_or(Ok(()), Err)?;
        let caller = handles.access.identify(&peer, token(request.headers()).as_deref())?;
        peer.is_authorized.store(true, Ordering::Relaxed);
        if !roles.contains(&caller.role()) {
            return Err(Denied::Role(caller.role()));
        }
        if !matches!(rule, Rule::Directions) {
            caller.account().spend()?;
        }
        caller.account().calls.take().map(|place| (caller, place))
    };
    let (caller, place) = check().map_err(|denied| {
        debug!(address = %peer.address, path = ?request.uri().path(), "turned away: {denied}");
        handles.access.record_denial(denied)
    })?;
    if let Rule::Leader(_) = rule {
        handles.status.leadership.term().map_err(WriterError::Standby)?;
    }
    request.extensions_mut().insert(caller);
    Ok(place)
}

/// Runs a request that was admitted. A read waits until the view is fresh enough; `default` is the staleness that it
/// allows unless it says otherwise.
async fn run(
    handles: &Handles,
    (rule, default): (Rule, Duration),
    request: Request,
    next: Next,
) -> Result<Response, Failure> {
    let Rule::Read(_, most) = rule else { return Ok(next.run(request).await) };
    let leadership = &handles.status.leadership;
    let allowed = allowed_staleness(request.headers())?.unwrap_or(default).min(most);
    leadership.wait_for_view(allowed).await.map_err(WriterError::Standby)?;
    let staleness = leadership.staleness();
    let mut response = next.run(request).await;
    staleness.map(|age| response.headers_mut().insert(STALENESS_KEY, (age.as_millis() as u64).into()));
    Ok(response)
}

fn allowed_staleness(headers: &HeaderMap) -> Result<Option<Duration>, Fault> {
    let Some(value) = headers.get(MAX_STALENESS_KEY) else { return Ok(None) };
    let millis = value.to_str().ok().and_then(|text| text.parse().ok());
    let millis =
        millis.ok_or_else(|| Fault::invalid(MAX_STALENESS_KEY, "must be a whole number of milliseconds"))?;
    Ok(Some(Duration::from_millis(millis)))
}

/// A response that is not read takes memory, so it still counts against its client.
fn holding(response: Response, place: OwnedSemaphorePermit) -> Response {
    let held = move |error| {
        let _held = &place;
        error
    };
    response.map(|body| Body::new(body.map_err(held)))
}

/// A bearer token; or the password of HTTP Basic, which is how a browser gives one. Anything else is an empty token.
fn token(headers: &HeaderMap) -> Option<Vec<u8>> {
    let value = headers.get(header::AUTHORIZATION)?.to_str().unwrap_or_default();
    let password = |encoded: &str| {
        let pair = BASE64_STANDARD.decode(encoded).ok()?;
        pair.splitn(2, |&byte| byte == b':').nth(1).map(Vec::from)
    };
    Some(match value.split_once(' ') {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => token.trim().into(),
        Some((scheme, encoded)) if scheme.eq_ignore_ascii_case("basic") => {
            password(encoded.trim()).unwrap_or_default()
        }
        _ => Vec::new(),
    })
}

pub(crate) async fn calls(State(handles): State<Arc<Handles>>, mut request: Request, next: Next) -> Response {
    let rule = rule_of_call(request.uri().path());
    let answer = async {
        let place = admit(&handles, rule, &mut request)?;
        run(&handles, (rule, Duration::ZERO), request, next).await.map(|response| (response, place))
    };
    let (response, place) = match answer.await {
        Ok(answer) => answer,
        Err(failure) => return Status::from(failure).into_http(),
    };
    match response.extensions().get::<Status>() {
        Some(status) if status.code() == Code::OutOfRange => unreadable(status.clone()).into_http(),
        _ => holding(response, place),
    }
}

pub(crate) async fn routes(
    State(handles): State<Arc<Handles>>,
    mut request: Request,
    next: Next,
) -> Response {
    let rule = rule_of_route(request.uri().path());
    let answer = async {
        let place = admit(&handles, rule, &mut request)?;
        // The page shows a standby's view however old it is, and says how old.
        run(&handles, (rule, Duration::MAX), request, next).await.map(|response| holding(response, place))
    };
    answer.await.unwrap_or_else(|failure| refusal(&failure))
}

fn refusal(failure: &Failure) -> Response {
    let text = format!("{failure}\n");
    match failure.code() {
        Code::Unauthenticated => {
            let challenge = [(header::WWW_AUTHENTICATE, r#"Basic realm="mpls-crm", charset="UTF-8""#)];
            (StatusCode::UNAUTHORIZED, challenge, text).into_response()
        }
        Code::InvalidArgument => (StatusCode::BAD_REQUEST, text).into_response(),
        Code::PermissionDenied => (StatusCode::FORBIDDEN, text).into_response(),
        Code::ResourceExhausted => {
            (StatusCode::TOO_MANY_REQUESTS, [(header::RETRY_AFTER, "1")], text).into_response()
        }
        _ => (StatusCode::SERVICE_UNAVAILABLE, text).into_response(),
    }
}
