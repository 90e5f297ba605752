//! The measures of one scheme at one load.

use serde::Serialize;

use crate::interval::half_width;
use crate::tally::Tally;

/// Blocking among the requests whose ends are so many hops apart.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ByLength {
    /// The min-hop length.
    pub hops: usize,
    /// How many requests were measured.
    pub requests: u64,
    /// The share of them that was blocked.
    pub flow_blocking: f64,
    /// The same, by bandwidth.
    pub bandwidth_blocking: f64,
}

/// One scheme at one load, over all seeds. Shares are fractions of 1. A `_ci95` is half the width of a 95% interval.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the manual defines each measure once")]
pub struct Summary {
    pub experiment: String,
    pub scheme: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parameter: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    pub seed: u64,
    pub seeds: u64,
    pub load: f64,
    pub rate_per_second: f64,
    pub requests: u64,
    pub errors: u64,
    pub flow_blocking: f64,
    pub flow_blocking_ci95: f64,
    pub bandwidth_blocking: f64,
    pub bandwidth_blocking_ci95: f64,
    pub mean_link_load: f64,
    pub mean_link_load_ci95: f64,
    pub link_load_sd: f64,
    pub link_load_sd_ci95: f64,
    pub mean_hops: f64,
    pub mean_delay_seconds: f64,
    pub mean_delay_seconds_ci95: f64,
    pub probes_per_request: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub throughput_bps: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub throughput_bps_ci95: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub starvation: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub network_throughput: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub network_throughput_ci95: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_throughput_bps: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_throughput_bps_ci95: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server_throughput_bps: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server_throughput_bps_ci95: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failures: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lsps_hit: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lsps_down: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub moves_per_request: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub moves_per_request_ci95: Option<f64>,
    pub link_load_histogram: Vec<f64>,
    pub blocking_by_length: Vec<ByLength>,
}

/// One point of a sweep.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Point {
    pub(crate) load: f64,
    pub(crate) per_second: f64,
}

/// What a summary is of, and which of the optional measures it has.
pub(crate) struct Subject {
    pub(crate) experiment: String,
    pub(crate) scheme: String,
    /// The swept parameter, and its value.
    pub(crate) setting: Option<(String, String)>,
    pub(crate) point: Point,
    pub(crate) is_elastic: bool,
    pub(crate) has_servers: bool,
    pub(crate) has_failures: bool,
    pub(crate) repacks: bool,
}

fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

impl Summary {
    /// `seeds` has the batches of each run, from `seed` on. The intervals come from the seeds, or from the batches of a
    /// lone seed.
    pub(crate) fn new(subject: &Subject, seed: u64, seeds: &[&[Tally]]) -> Self {
        let mut groups: Vec<Tally> = match seeds {
            [lone] => lone.to_vec(),
            _ => seeds.iter().copied().map(Tally::sum).collect(),
        };
        let total = Tally::sum(&groups);
        groups.retain(|group| group.all.requests > 0.0);
        let estimate = |measure: fn(&Tally) -> f64| {
            (measure(&total), half_width(&groups.iter().map(measure).collect::<Vec<_>>()))
        };
        let flows = estimate(|tally| ratio(tally.all.blocked, tally.all.requests));
        let bandwidth = estimate(|tally| ratio(tally.all.blocked_bandwidth, tally.all.bandwidth));
        let link_load = estimate(|tally| ratio(tally.load_means, tally.samples));
        let deviation = estimate(|tally| ratio(tally.load_deviations, tally.samples));
        let delay = estimate(|tally| ratio(tally.delay_seconds, tally.carried()));
        let only = |applies: bool, measure: fn(&Tally) -> f64| applies.then(|| estimate(measure)).unzip();
        let (is_elastic, has_servers) = (subject.is_elastic, subject.is_elastic && subject.has_servers);
        let throughput = only(is_elastic, |tally| ratio(tally.throughput_bps, tally.carried()));
        let network = only(is_elastic, |tally| {
            ratio(tally.all.bandwidth - tally.all.blocked_bandwidth, tally.capacity_bits)
        });
        let servers = only(has_servers, |tally| ratio(tally.server_throughput_bps, tally.server_flows));
        let clients = only(has_servers, |tally| {
            ratio(tally.throughput_bps - tally.server_throughput_bps, tally.carried() - tally.server_flows)
        });
        let moves = only(subject.repacks, |tally| ratio(tally.moves, tally.all.requests));
        let (parameter, value) = subject.setting.clone().unzip();
        Self {
            experiment: subject.experiment.clone(),
            scheme: subject.scheme.clone(),
            parameter,
            value,
            seed,
            seeds: seeds.len() as u64,
            load: subject.point.load,
            rate_per_second: subject.point.per_second,
            requests: total.all.requests as u64,
            errors: total.errors,
            flow_blocking: flows.0,
            flow_blocking_ci95: flows.1,
            bandwidth_blocking: bandwidth.0,
            bandwidth_blocking_ci95: bandwidth.1,
            mean_link_load: link_load.0,
            mean_link_load_ci95: link_load.1,
            link_load_sd: deviation.0,
            link_load_sd_ci95: deviation.1,
            mean_hops: ratio(total.hops, total.carried()),
            mean_delay_seconds: delay.0,
            mean_delay_seconds_ci95: delay.1,
            probes_per_request: ratio(total.probes, total.all.requests),
            throughput_bps: throughput.0,
            throughput_bps_ci95: throughput.1,
            starvation: is_elastic.then_some(flows.0),
            network_throughput: network.0,
            network_throughput_ci95: network.1,
            client_throughput_bps: clients.0,
            client_throughput_bps_ci95: clients.1,
            server_throughput_bps: servers.0,
            server_throughput_bps_ci95: servers.1,
            failures: subject.has_failures.then_some(total.failures),
            lsps_hit: subject.has_failures.then_some(total.lsps_hit),
            lsps_down: subject.has_failures.then_some(total.lsps_down),
            moves_per_request: moves.0,
            moves_per_request_ci95: moves.1,
            link_load_histogram: total.histogram.map(|sum| ratio(sum, total.samples)).into(),
            blocking_by_length: by_length(&total),
        }
    }
}

/// The parts of one [`Summary`], by which claims are judged.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Samples {
    /// The load or the rate, whichever the experiment gives.
    pub(crate) intensity: f64,
    pub(crate) seeds: Vec<Summary>,
    /// The earlier and the later half of the measured requests, over all seeds.
    pub(crate) halves: [Summary; 2],
    /// Whether the warm-up was long enough for the network to fill.
    pub(crate) is_warm: bool,
}

fn by_length(total: &Tally) -> Vec<ByLength> {
    let met = total.by_length.iter().enumerate().filter(|(_, sums)| sums.requests > 0.0);
    met.map(|(hops, sums)| ByLength {
        hops,
        requests: sums.requests as u64,
        flow_blocking: ratio(sums.blocked, sums.requests),
        bandwidth_blocking: ratio(sums.blocked_bandwidth, sums.bandwidth),
    })
    .collect()
}
