//! The numbers of a [`Summary`] by name, for the columns of CSV and for claims.

use crate::Summary;

pub(crate) type Measure = fn(&Summary) -> Option<f64>;

/// In the order of the columns, to which new ones are added at the end.
pub(crate) const MEASURES: [(&str, Measure); 29] = [
    ("load", |run| Some(run.load)),
    ("rate_per_second", |run| Some(run.rate_per_second)),
    ("requests", |run| Some(run.requests as f64)),
    ("flow_blocking", |run| Some(run.flow_blocking)),
    ("flow_blocking_ci95", |run| Some(run.flow_blocking_ci95)),
    ("bandwidth_blocking", |run| Some(run.bandwidth_blocking)),
    ("bandwidth_blocking_ci95", |run| Some(run.bandwidth_blocking_ci95)),
    ("mean_link_load", |run| Some(run.mean_link_load)),
    ("mean_link_load_ci95", |run| Some(run.mean_link_load_ci95)),
    ("link_load_sd", |run| Some(run.link_load_sd)),
    ("mean_hops", |run| Some(run.mean_hops)),
    ("mean_delay_seconds", |run| Some(run.mean_delay_seconds)),
    ("probes_per_request", |run| Some(run.probes_per_request)),
    ("throughput_bps", |run| run.throughput_bps),
    ("throughput_bps_ci95", |run| run.throughput_bps_ci95),
    ("starvation", |run| run.starvation),
    ("link_load_sd_ci95", |run| Some(run.link_load_sd_ci95)),
    ("mean_delay_seconds_ci95", |run| Some(run.mean_delay_seconds_ci95)),
    ("network_throughput", |run| run.network_throughput),
    ("network_throughput_ci95", |run| run.network_throughput_ci95),
    ("client_throughput_bps", |run| run.client_throughput_bps),
    ("client_throughput_bps_ci95", |run| run.client_throughput_bps_ci95),
    ("server_throughput_bps", |run| run.server_throughput_bps),
    ("server_throughput_bps_ci95", |run| run.server_throughput_bps_ci95),
    ("failures", |run| run.failures.map(|count| count as f64)),
    ("lsps_hit", |run| run.lsps_hit.map(|count| count as f64)),
    ("lsps_down", |run| run.lsps_down.map(|count| count as f64)),
    ("moves_per_request", |run| run.moves_per_request),
    ("moves_per_request_ci95", |run| run.moves_per_request_ci95),
];

/// The measure of this name, if the run has it.
pub(crate) fn value_of(name: &str, run: &Summary) -> Option<f64> {
    MEASURES.iter().find(|(known, _)| *known == name).and_then(|(_, measure)| measure(run))
}
