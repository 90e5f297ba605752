//! The flags of `simulate`, and how they are laid over a scenario.

use std::path::{Path, PathBuf};

use crm_daemon::Config;
use crm_routing::{Cost, Model, SchemeSpec};
use crm_sim::{Experiment, Intensity, Parameter};
use crm_topology::units::{Bandwidth, Count};
use crm_traffic::{Arrivals, Failures, Workload};

use crate::flags::{CodePage, positive, repack_rate};
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A TOML file of experiments, or an earlier output to run again; flags beat its keys
    #[arg(value_name = "SCENARIO")]
    pub(super) scenario: Option<PathBuf>,
    /// The network: a file in any known format, or a recipe such as torus:7x7
    #[arg(long, value_name = "FILE", required_unless_present_any = ["scenario", "config"])]
    topology: Option<PathBuf>,
    /// Take the network, the traffic classes and the routing settings from a daemon's config
    #[arg(long, value_name = "FILE")]
    pub(super) config: Option<PathBuf>,
    /// The capacity of every link [default: from the file; 150M for a recipe]
    #[arg(long, value_name = "RATE")]
    capacity: Option<Bandwidth>,
    /// voice, flows (the default), mixed or elastic, with options after colons
    #[arg(long)]
    traffic: Option<Workload>,
    /// poisson (the default), or weibull[:shape=0.4] for bursts
    #[arg(long)]
    arrivals: Option<Arrivals>,
    /// Draw pairs in proportion to the demands of this file [default: all pairs alike]
    #[arg(long, value_name = "FILE")]
    demands: Option<PathBuf>,
    /// Replay this CSV trace in place of generated traffic
    #[arg(long, value_name = "FILE", conflicts_with_all = ["traffic", "arrivals"])]
    trace: Option<PathBuf>,
    /// A scheme to run; it repeats. See `mpls-crm schemes` [default: optimal]
    #[arg(long, num_args = 1.., value_delimiter = ',')]
    scheme: Vec<SchemeSpec>,
    /// Offered loads, with commas; at 1, min-hop paths would fill every link
    #[arg(long, value_delimiter = ',', value_parser = positive, allow_negative_numbers = true)]
    load: Vec<f64>,
    /// Requests a second, with commas, in place of loads
    #[arg(long, value_name = "PER_SECOND", value_delimiter = ',', value_parser = positive, conflicts_with = "load")]
    rate: Vec<f64>,
    /// Vary one more setting: scheme.update=0s,30s, traffic.latency=15ms,30ms, capacity=10M,1G and so on
    #[arg(long, value_name = "NAME=VALUES")]
    sweep: Option<Parameter>,
    /// Take links or nodes down: link:every=10m:repair=2m, or node:name=Paris:at=1h; it repeats
    #[arg(long, value_name = "SPEC")]
    failures: Vec<Failures>,
    /// Requests in each run, with the warm-up [default: 400000]
    #[arg(long, value_name = "N")]
    requests: Option<Count>,
    /// How many of them are not measured [default: the scenario's, or a quarter]
    #[arg(long, value_name = "N")]
    warmup: Option<Count>,
    /// The first seed [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// How many seeds to run [default: 1]
    #[arg(long, value_name = "N")]
    seeds: Option<u64>,
    /// linear (the default), exponential or metric
    #[arg(long)]
    cost: Option<Cost>,
    /// How calls are sized: on-off (the default), kelly, cost242, transmission or transmission-floor
    #[arg(long, value_name = "MODEL")]
    sizing: Option<Model>,
    /// Move LSPs off detours and crowded links in the background, when there is room
    #[arg(long)]
    repack: bool,
    /// Repack with at most so many moves a second [default: 50]
    #[arg(long, value_name = "PER_SECOND", value_parser = repack_rate, allow_negative_numbers = true)]
    repack_rate: Option<f64>,
    /// Write a self-contained report with plots
    #[arg(long, value_name = "FILE.html")]
    pub(super) report: Option<PathBuf>,
    /// Write each plot as an SVG file in this directory
    #[arg(long, value_name = "DIR")]
    pub(super) plots: Option<PathBuf>,
    /// Write the results as CSV
    #[arg(long, value_name = "FILE")]
    pub(super) csv: Option<PathBuf>,
    /// Give a row for each seed in place of their mean, in the table, the JSON and the CSV
    #[arg(long)]
    pub(super) per_seed: bool,
    /// Write each request's outcome and path to this CSV file; for a single run
    #[arg(long, value_name = "FILE")]
    pub(super) decisions: Option<PathBuf>,
    /// It changes no result [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1_024))]
    pub(super) threads: Option<u16>,
    #[command(flatten)]
    pub(super) code_page: CodePage,
}

impl Args {
    /// The experiment with the flags laid over it. `config` is what `--config` holds.
    fn over(&self, mut experiment: Experiment, config: Option<&Config>) -> Experiment {
        if let Some(config) = config {
            experiment.policy.routing = config.policy.routing.clone();
            let network = Some(config.topology.path.clone()).filter(|path| !path.as_os_str().is_empty());
            experiment.topology = network.or(experiment.topology);
            if self.scenario.is_none() {
                experiment.schemes = vec![config.policy.routing.scheme.clone()];
            }
        }
        let file = |flag: &Option<PathBuf>, key| flag.clone().or(key);
        experiment.config = file(&self.config, experiment.config);
        experiment.topology = file(&self.topology, experiment.topology);
        experiment.demands = file(&self.demands, experiment.demands);
        experiment.trace = file(&self.trace, experiment.trace);
        experiment.capacity = self.capacity.or(experiment.capacity);
        experiment.traffic = self.traffic.clone().unwrap_or(experiment.traffic);
        experiment.arrivals = self.arrivals.unwrap_or(experiment.arrivals);
        experiment.schemes = if self.scheme.is_empty() { experiment.schemes } else { self.scheme.clone() };
        experiment.intensity = match (&self.load[..], &self.rate[..]) {
            ([], []) => experiment.intensity,
            ([], rates) => Some(Intensity::Rates(rates.to_vec())),
            (loads, _) => Some(Intensity::Loads(loads.to_vec())),
        };
        experiment.sweep = self.sweep.clone().or(experiment.sweep);
        if !self.failures.is_empty() {
            experiment.failures.clone_from(&self.failures);
        }
        experiment.requests = self.requests.map(|Count(requests)| requests).or(experiment.requests);
        if let (Some(Count(requests)), None) = (self.requests, self.warmup)
            && let Some(warmup) = experiment.warmup.take_if(|warmup| *warmup >= requests)
        {
            output::warn([format!(
                "the scenario's warm-up of {warmup} leaves none of {requests} requests to measure, so the default is used"
            )]);
        }
        experiment.warmup = self.warmup.map(|Count(warmup)| warmup).or(experiment.warmup);
        (experiment.seed, experiment.seeds) =
            (self.seed.unwrap_or(experiment.seed), self.seeds.unwrap_or(experiment.seeds));
        let routing = &mut experiment.policy.routing;
        (routing.cost, routing.sizing.model) =
            (self.cost.unwrap_or(routing.cost), self.sizing.unwrap_or(routing.sizing.model));
        experiment.policy.set_repacking(self.repack.then_some(true), self.repack_rate);
        if experiment.drop_untestable_claims() > 0 {
            output::warn(["claims about what these flags leave out are not judged"]);
        }
        experiment
    }

    /// The files that flags name.
    pub(super) fn input_paths(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.topology, &self.demands, &self.trace].into_iter().flatten()
    }

    /// Applies the flags to each experiment. `--topology` may make some identical; those are merged, and lose their
    /// title.
    pub(super) fn experiments(&self, written: Vec<Experiment>, config: Option<&Config>) -> Vec<Experiment> {
        let (mut distinct, mut titles) = (Vec::<Experiment>::new(), Vec::<String>::new());
        for experiment in written {
            let mut experiment = self.over(experiment, config);
            let title = std::mem::take(&mut experiment.title);
            match distinct.iter().position(|earlier| self.topology.is_some() && *earlier == experiment) {
                Some(place) => titles[place].clear(),
                None => {
                    distinct.push(experiment);
                    titles.push(title);
                }
            }
        }
        let network = self.topology.as_deref().and_then(Path::file_name);
        for (experiment, title) in distinct.iter_mut().zip(titles) {
            experiment.title = match network {
                Some(network) if !title.is_empty() => format!("{title}, run on {}", network.display()),
                _ => title,
            };
        }
        distinct
    }
}
