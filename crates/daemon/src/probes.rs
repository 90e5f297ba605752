//! The HTTP health probes.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;

use crate::status::Status;

/// Anyone may ask, and a reason can name the leader, etcd or a path. So a daemon with authentication `hides_reasons`.
pub(crate) fn routes(status: Arc<Status>, hides_reasons: bool) -> Router {
    let ready = async move |State(status): State<Arc<Status>>| match status.why_not_ready() {
        Some(_) if hides_reasons => (StatusCode::SERVICE_UNAVAILABLE, "not ready\n".to_owned()),
        Some(problem) => (StatusCode::SERVICE_UNAVAILABLE, problem + "\n"),
        None => (StatusCode::OK, "ready\n".to_owned()),
    };
    Router::new().route("/healthz", get("ok\n")).route("/readyz", get(ready)).with_state(status)
}
