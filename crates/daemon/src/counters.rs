//! The counters and histograms that live as long as the daemon.

use std::time::Duration;

use crm_ledger::{Cause, Change, Denial, Event, Granted, Reason};
use crm_routing::Effort;
use metrics::{
    Counter, Histogram, counter, describe_counter, describe_histogram, histogram, with_local_recorder,
};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

use crate::command::Operation;
use crate::recent_decisions::RecentDecisions;

const BUCKETS_SECONDS: &[f64] =
    &[1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0];

struct Decisions {
    admitted: Counter,
    repeated: Counter,
    fault: Counter,
    /// By reason.
    refused: Vec<Counter>,
}

pub(crate) struct Counters {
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
    pub(crate) recent: RecentDecisions,
}

impl Counters {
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
                recent: RecentDecisions::default(),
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
        self.recent.add(operation, answer);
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

    /// Folds the recorded times into their buckets, or they would pile up between scrapes.
    pub(crate) fn upkeep(&self) {
        self.handle.run_upkeep();
    }

    /// In Prometheus's text format.
    pub(crate) fn render(&self) -> String {
        self.handle.render()
    }
}
