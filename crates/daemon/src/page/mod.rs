//! The page at `/`, and the JSON under `/api/` that it reads. Nothing here changes anything.
//!
//! - `assets`: the files of `crates/daemon/page/assets`, built in.
//! - `throttle`: the share of the processor that viewers get.
//! - `activity`: the latest rates and refusals.
//! - `network`, `live`, `reservations`, `calendar`, `dry_run`, `optimization`: the answers.

mod activity;
mod assets;
mod calendar;
mod dry_run;
mod enforcement;
mod live;
mod network;
mod optimization;
mod reservations;
mod throttle;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use axum::{Extension, Json, Router};
use crm_ledger::Fault;
use crm_topology::units::Time;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tonic::Code;

use self::activity::Activity;
use self::throttle::Throttle;
use crate::Config;
use crate::access::Caller;
use crate::agents::Agents;
use crate::counters::Counters;
use crate::failure::{Failure, WriterError};
use crate::ledger_copy::LedgerCopier;
use crate::optimizer::Optimizer;
use crate::readings::Readings;
use crate::sessions::Sessions;
use crate::status::Status;
use crate::view::View;
use crate::writer::Queue;

/// How often it is checked whether a sample of the rates is due.
const SAMPLING_INTERVAL: Duration = Duration::from_millis(250);

/// The page may load only its own files, and the browser refuses to parse any string as markup.
const SAFETY_HEADERS: [(HeaderName, &str); 3] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
];

/// What the page reads.
pub(crate) struct Handles {
    pub(crate) config: Arc<Config>,
    pub(crate) agents: Arc<Agents>,
    /// For availability.
    pub(crate) copier: Arc<LedgerCopier>,
    pub(crate) counters: Arc<Counters>,
    pub(crate) optimizer: Arc<Optimizer>,
    /// For dry runs.
    pub(crate) queue: Arc<Queue>,
    pub(crate) readings: Arc<Readings>,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) status: Arc<Status>,
    pub(crate) view: Arc<View>,
    pub(crate) page: Page,
}

/// What the page keeps between requests.
#[derive(Default)]
pub(crate) struct Page {
    activity: Activity,
    reads: Throttle,
    /// Apart, so that a slow search holds up nobody's map.
    searches: Throttle,
    /// These run on the writer, and wait for its commit.
    dry_runs: Throttle,
    /// Each of these takes a copy of the ledger.
    availability: Throttle,
    versions: network::Versions,
}

/// Samples the rates of admissions and refusals until the daemon stops.
pub(crate) async fn keep_up(handles: Arc<Handles>) {
    loop {
        handles.page.activity.sample(&handles.counters.recent);
        if tokio::time::timeout(SAMPLING_INTERVAL, handles.status.stopping.cancelled()).await.is_ok() {
            return;
        }
    }
}

pub(crate) fn routes(handles: Arc<Handles>) -> Router {
    Router::new()
        .route("/", get(assets::index))
        .route("/assets/{*file}", get(assets::file))
        .route("/api/topology", read(network::topology))
        .route("/api/link", read(network::link))
        .route("/api/routers", read(network::routers))
        .route("/api/live", read(live::live))
        .route("/api/reservations", throttled(|page| &page.searches, reservations::search))
        .route("/api/reservation", read(reservations::one))
        .route("/api/history", read(reservations::history))
        .route("/api/calendar", throttled(|page| &page.searches, calendar::bookings))
        .route("/api/availability", get(calendar::availability))
        .route("/api/refusals", read(activity::refusals))
        .route("/api/optimization", read(optimization::latest))
        .route("/api/dry-run", get(dry_run::answer))
        .layer(axum::middleware::map_response(with_safety_headers))
        .with_state(handles)
}

type Answer<Q> = fn(&Handles, &Caller, Q) -> Result<Value, Problem>;

fn read<Q: DeserializeOwned + Send + 'static>(answer: Answer<Q>) -> MethodRouter<Arc<Handles>> {
    throttled(|page| &page.reads, answer)
}

/// A route that works its answer out from the read view, on a thread that may block.
fn throttled<Q: DeserializeOwned + Send + 'static>(
    throttle: fn(&Page) -> &Throttle,
    answer: Answer<Q>,
) -> MethodRouter<Arc<Handles>> {
    get(
        move |State(handles): State<Arc<Handles>>,
              Extension(caller): Extension<Caller>,
              query: Result<Query<Q>, QueryRejection>| async move {
            let (Query(query), permit) = (query?, throttle(&handles.page).take().await?);
            let work = move || {
                let _permit = permit;
                answer(&handles, &caller, query).map(Json).into_response()
            };
            tokio::task::spawn_blocking(work)
                .await
                .map_err(|_| Problem::Failure(WriterError::Stopping.into()))
        },
    )
}

async fn with_safety_headers(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.extend(SAFETY_HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response
}

/// The query of a route that takes none.
#[derive(serde::Deserialize)]
struct Nothing {}

/// Why there is no answer.
#[derive(Debug, thiserror::Error)]
enum Problem {
    #[error(transparent)]
    Query(#[from] QueryRejection),
    #[error(transparent)]
    Failure(#[from] Failure),
    #[error("too many viewers are waiting; try again shortly")]
    Busy,
}

impl From<Fault> for Problem {
    fn from(fault: Fault) -> Self {
        Self::Failure(fault.into())
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = match &self {
            Self::Failure(failure) => match failure.code() {
                Code::NotFound => StatusCode::NOT_FOUND,
                Code::PermissionDenied => StatusCode::FORBIDDEN,
                Code::ResourceExhausted => StatusCode::TOO_MANY_REQUESTS,
                Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
                _ => StatusCode::BAD_REQUEST,
            },
            Self::Query(_) => StatusCode::BAD_REQUEST,
            Self::Busy => StatusCode::TOO_MANY_REQUESTS,
        };
        let field = match &self {
            Self::Failure(Failure::Fault(Fault::Invalid { field, .. })) => Some(field),
            _ => None,
        };
        (status, Json(json!({ "error": self.to_string(), "field": field }))).into_response()
    }
}

/// Since 1970; none for an instant that never comes.
fn seconds(instant: Time) -> Option<f64> {
    (instant < Time::NEVER).then(|| (instant - Time::ZERO).as_secs_f64())
}
