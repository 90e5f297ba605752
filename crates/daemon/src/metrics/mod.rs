//! The Prometheus metrics at `/metrics`.
//!
//! Gauges are made afresh from the read views for each scrape, so that the series of a removed link go with it.

mod agents;
mod links;
mod routers;
mod series;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use metrics::with_local_recorder;
use metrics_exporter_prometheus::PrometheusBuilder;
use tokio::sync::Semaphore;

use self::series::set;
use crate::Config;
use crate::access::{Access, Limit};
use crate::agents::Agents;
use crate::counters::Counters;
use crate::leadership::Leadership;
use crate::readings::Readings;
use crate::sessions::Sessions;
use crate::status::Status;
use crate::view::{Load, Snapshot, View};
use crate::writer::Queue;

/// How often the recorded times are folded into their histograms.
const UPKEEP_INTERVAL: Duration = Duration::from_millis(250);

/// What a scrape reads.
pub(crate) struct Handles {
    pub(crate) config: Arc<Config>,
    pub(crate) access: Arc<Access>,
    pub(crate) agents: Arc<Agents>,
    pub(crate) counters: Arc<Counters>,
    pub(crate) queue: Arc<Queue>,
    pub(crate) readings: Arc<Readings>,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) status: Arc<Status>,
    pub(crate) view: Arc<View>,
}

pub(crate) fn routes(handles: Arc<Handles>) -> Router {
    Router::new().route("/metrics", get(scrape)).with_state((handles, Semaphore::new(1).into()))
}

/// Runs until the daemon stops.
pub(crate) async fn keep_up(handles: Arc<Handles>) {
    while tokio::time::timeout(UPKEEP_INTERVAL, handles.status.stopping.cancelled()).await.is_err() {
        handles.counters.upkeep();
    }
}

/// Scrapes take turns, on a thread that may block.
async fn scrape(State((handles, scrapes)): State<(Arc<Handles>, Arc<Semaphore>)>) -> Response {
    let turn = scrapes.acquire_owned().await;
    match tokio::task::spawn_blocking(move || (render(&handles), turn)).await {
        Ok((text, _)) => {
            ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response()
        }
        Err(_) => StatusCode::SERVICE_UNAVAILABLE.into_response(),
    }
}

/// Every metric, in the text format.
fn render(handles: &Handles) -> String {
    let recorder = PrometheusBuilder::new().build_recorder();
    let (snapshot, _, loads) = handles.view.loads(|network| 0..network.topology().link_count());
    let mut of_links = String::new();
    with_local_recorder(&recorder, || {
        health(handles);
        leadership(&handles.status.leadership);
        etcd(&handles.status);
        access(&handles.access);
        // Only the leader reports the network, so that no sum counts it twice and no stale copy raises an alert.
        if handles.status.leadership.is_leader() {
            totals(handles, &snapshot, &loads);
            of_links = links::render(&handles.config, &snapshot.network, &loads);
            routers::sessions(handles);
            routers::sensors(handles);
            routers::lsps(handles);
            agents::all(handles, &snapshot);
        }
    });
    handles.counters.render() + &recorder.handle().render() + &of_links
}

fn totals(handles: &Handles, snapshot: &Snapshot, loads: &[Load]) {
    let counts = snapshot.counts;
    for (state, count) in [("active", counts.active), ("scheduled", counts.scheduled), ("down", counts.down)]
    {
        set("crm_reservations", "Live reservations.", &[("state", state)], count as f64);
    }
    set(
        "crm_reservations_unprotected",
        "Reservations that are up, and lack the backup that they asked for.",
        &[],
        counts.unprotected as f64,
    );
    for class in handles.config.policy.classes.list() {
        let booked: f64 = loads.iter().map(|load| load.by_class[class.index].as_f64()).sum();
        set(
            "crm_class_reserved_bytes_per_second",
            "A class's bookings, summed over all links.",
            &[("class", &class.name)],
            booked / 8.0,
        );
    }
}

fn health(handles: &Handles) {
    set(
        "crm_queue_depth",
        "Commands that wait for the writer or for their commit.",
        &[],
        handles.queue.depth() as f64,
    );
    set(
        "crm_store_writable",
        "1 if commands can be stored.",
        &[],
        handles.status.store_error.lock().is_none().into(),
    );
    let scheme = handles.config.policy.routing.scheme.to_string();
    set("crm_build_info", "Always 1.", &[("version", env!("CARGO_PKG_VERSION")), ("scheme", &scheme)], 1.0);
}

fn leadership(leadership: &Leadership) {
    set(
        "crm_leader",
        "1 if this daemon owns the ledger, and 0 for a standby.",
        &[],
        leadership.is_leader().into(),
    );
    series::count(
        "crm_leader_terms_total",
        "Elections that this daemon has won.",
        &[],
        leadership.terms_won(),
    );
}

fn etcd(status: &Status) {
    let leadership = &status.leadership;
    let without_view = if leadership.is_leader() { 0.0 } else { f64::INFINITY };
    let help = "For how long confirmed changes may be missing from a standby's reads; 0 on the leader.";
    let staleness = leadership.staleness().map_or(without_view, |age| age.as_secs_f64());
    set("crm_standby_staleness_seconds", help, &[], staleness);
    let help = "1 if this daemon's topology file differs from the cluster's.";
    set("crm_topology_file_differs", help, &[], status.topology_file.difference().is_some().into());
    let (bytes, warning) =
        leadership.etcd_term().map(|term| (term.history_bytes(), term.history_warning())).unwrap_or_default();
    let help = "On a leader on etcd, what the store has added to etcd's history since the last compaction.";
    set("crm_etcd_history_bytes", help, &[], bytes as f64);
    let help = "1 on a leader that finds etcd's history to be growing unchecked.";
    set("crm_etcd_history_unbounded", help, &[], warning.is_some().into());
}

fn access(access: &Access) {
    for (reason, count) in [("unauthenticated", &access.unauthenticated), ("forbidden", &access.denied)] {
        let help = "Calls and commands that their caller had no right to.";
        series::count("crm_access_denials_total", help, &[("reason", reason)], count.load(Relaxed));
    }
    for (limit, count) in Limit::ALL.iter().zip(&access.limited) {
        let help = "Calls and commands that a limit turned away.";
        series::count("crm_limit_rejections_total", help, &[("limit", limit.name())], count.load(Relaxed));
    }
    let help = "1 if the access file or a certificate could not be reloaded.";
    set("crm_credentials_stale", help, &[], access.is_stale().into());
    series::count(
        "crm_audit_failures_total",
        "Batches that are missing from the audit log.",
        &[],
        access.audit.failures(),
    );
}
