//! The Prometheus metrics.
//!
//! Counters and histograms live as long as the daemon. Gauges are made afresh from the view for each scrape, so that
//! the series of a removed link go with it.

mod links;

use std::time::Duration;

use crm_ledger::{Cause, Change, Denial, Event, Granted, Reason};
use crm_routing::Effort;
use crm_topology::named_variants;
use metrics::{
    Counter, Histogram, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram,
    with_local_recorder,
};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

use crate::page::Activity;
use crate::shared::Shared;
use crate::view::{Load, Moment};

const BUCKETS_SECONDS: &[f64] =
    &[1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0];

/// The commands that can be refused.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Operation {
    Reserve,
    Renew,
    Resize,
}

named_variants!(Operation, "operation", { Reserve => "reserve", Renew => "renew", Resize => "resize" });

struct Decisions {
    admitted: Counter,
    repeated: Counter,
    fault: Counter,
    /// By reason.
    refused: Vec<Counter>,
}

pub(crate) struct Metrics {
    handle: PrometheusHandle,
    /// By operation.
    decisions: Vec<Decisions>,
    /// By change.
    changes: Vec<Counter>,
    /// By cause.
    displacements: Vec<Counter>,
    decision_duration: Histogram,
    pub(crate) commit_duration: Histogram,
    pub(crate) commit_failures: Counter,
    pub(crate) queue_rejections: Counter,
    search_limit_hits: Counter,
    unproven_paths: Counter,
    offloaded_plans: Counter,
    probes: Counter,
    pub(crate) missed_notices: Counter,
    pub(crate) activity: Activity,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let recorder = PrometheusBuilder::new()
            .set_buckets(BUCKETS_SECONDS)
            .expect("there are buckets")
            .build_recorder();
        let described = |name: &'static str, help: &'static str| {
            describe_counter!(name, help);
            counter!(name)
        };
        let timed = |name: &'static str, help: &'static str| {
            describe_histogram!(name, help);
            histogram!(name)
        };
        let decisions = |operation: &'static str| {
            let of = |outcome: &'static str, reason: &'static str| counter!("crm_decisions_total", "operation" => operation, "outcome" => outcome, "reason" => reason);
            let refused = Reason::ALL.iter().map(|reason| of("refused", reason.name())).collect();
            Decisions {
                admitted: of("admitted", "none"),
                repeated: of("repeated", "none"),
                fault: of("fault", "none"),
                refused,
            }
        };
        with_local_recorder(&recorder, || {
            describe_counter!("crm_decisions_total", "Answers of the ledger, dry runs aside.");
            describe_counter!("crm_reservation_changes_total", "Stored changes to reservations.");
            describe_counter!(
                "crm_displacements_total",
                "Reservations that were moved or taken down unasked."
            );
            Self {
                handle: recorder.handle(),
                activity: Activity::default(),
                decisions: Operation::ALL.iter().map(|operation| decisions(operation.name())).collect(),
                changes: Change::ALL
                    .iter()
                    .map(|change| counter!("crm_reservation_changes_total", "change" => change.name()))
                    .collect(),
                displacements: Cause::ALL
                    .iter()
                    .map(|cause| counter!("crm_displacements_total", "cause" => cause.name()))
                    .collect(),
                decision_duration: timed(
                    "crm_decision_duration_seconds",
                    "Time to decide one command, without its commit.",
                ),
                commit_duration: timed("crm_commit_duration_seconds", "Time to make one batch durable."),
                commit_failures: described("crm_commit_failures_total", "Batches that could not be stored."),
                queue_rejections: described(
                    "crm_queue_rejections_total",
                    "Commands turned away by a full queue.",
                ),
                search_limit_hits: described(
                    "crm_search_limit_hits_total",
                    "Searches that stopped at their work limit.",
                ),
                unproven_paths: described(
                    "crm_unproven_paths_total",
                    "Paths that were taken before the search had proven them the cheapest.",
                ),
                offloaded_plans: described(
                    "crm_offloaded_plans_total",
                    "Plans that were too long for the writer, and were made on another thread.",
                ),
                probes: described("crm_probes_total", "Paths on which the scheme tried to set a request up."),
                missed_notices: described(
                    "crm_watch_missed_notices_total",
                    "Notices that slow watchers lost.",
                ),
            }
        })
    }

    pub(crate) fn decided(&self, operation: Operation, answer: &Result<Granted, Denial>, took: Duration) {
        let decisions = &self.decisions[operation as usize];
        let counter = match answer {
            Ok(granted) if granted.is_repeat => &decisions.repeated,
            Ok(_) => &decisions.admitted,
            Err(Denial::Refused(refusal)) => &decisions.refused[refusal.reason as usize],
            Err(Denial::Fault(_)) => &decisions.fault,
        };
        counter.increment(1);
        self.decision_duration.record(took);
        self.activity.decided(operation, answer);
    }

    /// Counts what a router has done since its counts were `before`.
    pub(crate) fn count_effort(&self, effort: Effort, before: Effort) {
        self.probes.increment(effort.probes - before.probes);
        self.search_limit_hits.increment(effort.limit_hits - before.limit_hits);
        self.unproven_paths.increment(effort.unproven - before.unproven);
    }

    /// Counts a plan that was made away from the writer.
    pub(crate) fn planned(&self, effort: Effort) {
        self.offloaded_plans.increment(1);
        self.count_effort(effort, Effort::default());
    }

    pub(crate) fn stored(&self, event: &Event) {
        self.changes[event.change as usize].increment(1);
        if let (Some(cause), Change::Moved | Change::Switched | Change::Down) = (event.cause, event.change) {
            self.displacements[cause as usize].increment(1);
        }
    }

    /// Folds the recorded times into their buckets, or they would pile up between scrapes; and samples the rates.
    pub(crate) fn upkeep(&self) {
        self.handle.run_upkeep();
        self.activity.upkeep();
    }
}

/// Every metric, in the text format.
pub(crate) fn render(shared: &Shared) -> String {
    let recorder = PrometheusBuilder::new().build_recorder();
    let (moment, _, loads) = shared.view.loads(|network| 0..network.topology().link_count());
    let mut of_links = String::new();
    with_local_recorder(&recorder, || {
        health(shared);
        shared.standing.metrics();
        shared.access.metrics();
        // A standby knows nothing of the network, and its zeros would read as good news.
        if shared.standing.is_leader() {
            totals(shared, &moment, &loads);
            of_links = links::render(&shared.config, &moment.network, &loads);
            shared.routers.metrics();
            crate::sensors::metrics(shared);
            crate::pcep::metrics(shared);
        }
    });
    shared.metrics.handle.render() + &recorder.handle().render() + &of_links
}

/// Gives a gauge its value, for the scrape that is being rendered.
pub(crate) fn set(name: &'static str, help: &'static str, labels: &[(&'static str, &str)], value: f64) {
    describe_gauge!(name, help);
    gauge!(name, &escaped(labels)).set(value);
}

/// The same for a counter that is kept elsewhere.
pub(crate) fn count(name: &'static str, help: &'static str, labels: &[(&'static str, &str)], value: u64) {
    describe_counter!(name, help);
    counter!(name, &escaped(labels)).absolute(value);
}

/// The exporter takes a backslash before a quote or a backslash to be an escape already.
fn escaped(labels: &[(&'static str, &str)]) -> Vec<(&'static str, String)> {
    labels.iter().map(|&(key, text)| (key, text.replace('\\', "\\\\"))).collect()
}

fn totals(shared: &Shared, moment: &Moment, loads: &[Load]) {
    let counts = moment.counts;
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
    for class in shared.config.policy.classes.list() {
        let booked: f64 = loads.iter().map(|load| load.by_class[class.index].as_f64()).sum();
        set(
            "crm_class_reserved_bytes_per_second",
            "A class's bookings, summed over all links.",
            &[("class", &class.name)],
            booked / 8.0,
        );
    }
}

fn health(shared: &Shared) {
    set(
        "crm_queue_depth",
        "Commands that wait for the writer or for their commit.",
        &[],
        shared.queue.depth() as f64,
    );
    set(
        "crm_store_writable",
        "1 if commands can be stored.",
        &[],
        shared.store_error.lock().is_none().into(),
    );
    let scheme = shared.config.policy.routing.scheme.to_string();
    set("crm_build_info", "Always 1.", &[("version", env!("CARGO_PKG_VERSION")), ("scheme", &scheme)], 1.0);
}
