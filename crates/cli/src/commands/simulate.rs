//! `simulate`: runs experiments from flags or a scenario file, and prints or writes their results.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use crm_daemon::input::{self, TopologySource};
use crm_routing::{Cost, Model, SchemeSpec};
use crm_sim::{Experiment, Inputs, Intensity, Sweep, report};
use crm_topology::Name;
use crm_topology::text::{decode, printable};
use crm_topology::units::{Bandwidth, Count};
use crm_traffic::{Arrivals, Workload, decisions, trace};
use serde_json::json;

use crate::atomic_file::AtomicFile;
use crate::exit::{Outcome, UsageError};
use crate::flags::{CodePage, positive};
use crate::{Global, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A TOML file of experiments; flags beat its keys
    #[arg(value_name = "SCENARIO")]
    scenario: Option<PathBuf>,
    /// The network: a file in any known format, or a recipe such as torus:7x7
    #[arg(long, value_name = "FILE", required_unless_present = "scenario")]
    topology: Option<PathBuf>,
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
    /// Requests in each run, with the warm-up [default: 400000]
    #[arg(long, value_name = "N")]
    requests: Option<Count>,
    /// How many of them are not measured [default: a quarter]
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
    /// How calls are sized: on-off (the default), transmission, kelly or cost242
    #[arg(long, value_name = "MODEL")]
    sizing: Option<Model>,
    /// Write a self-contained report with plots
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Write the results as CSV
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write each request's outcome and path to this CSV file; for a single run
    #[arg(long, value_name = "FILE")]
    decisions: Option<PathBuf>,
    /// It changes no result [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1_024))]
    threads: Option<u16>,
    #[command(flatten)]
    code_page: CodePage,
}

impl Args {
    /// The experiment with the flags laid over it, and its own paths taken from `directory`.
    fn over(&self, mut experiment: Experiment, directory: &Path) -> Experiment {
        let file = |flag: &Option<PathBuf>, key: Option<PathBuf>| {
            flag.clone().or(key.map(|path| TopologySource::relative_to(directory, path)))
        };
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
        if let Some(Count(requests)) = self.requests {
            (experiment.requests, experiment.warmup) = (Some(requests), None);
        }
        experiment.warmup = self.warmup.map(|Count(warmup)| warmup).or(experiment.warmup);
        (experiment.seed, experiment.seeds) =
            (self.seed.unwrap_or(experiment.seed), self.seeds.unwrap_or(experiment.seeds));
        let routing = &mut experiment.policy.routing;
        (routing.cost, routing.sizing.model) =
            (self.cost.unwrap_or(routing.cost), self.sizing.unwrap_or(routing.sizing.model));
        experiment
    }

    /// Applies the flags to each experiment. `--topology` may make some identical; those are merged, and lose their
    /// title.
    fn experiments(&self, written: Vec<Experiment>, directory: &Path) -> Vec<Experiment> {
        let (mut distinct, mut titles) = (Vec::<Experiment>::new(), Vec::<String>::new());
        for experiment in written {
            let mut experiment = self.over(experiment, directory);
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

    fn sweep(&self, experiment: Experiment) -> anyhow::Result<Sweep> {
        let (encoding, capacity) = (self.code_page.encoding, experiment.capacity);
        let path = experiment
            .topology
            .clone()
            .context(UsageError("the scenario names no topology; give --topology".to_owned()))?;
        let loaded = TopologySource { path, capacity, encoding }.load()?;
        // A recipe has taken the capacity already, and may have given its core another.
        let topology = match capacity {
            Some(capacity) if loaded.format != "generated" => loaded.topology.with_capacity(capacity),
            _ => loaded.topology,
        };
        let nodes: Vec<Name> = topology.nodes().map(|(_, node)| node.name.clone()).collect();
        let matrix = experiment
            .demands
            .as_ref()
            .map(|path| input::read_demands(path, encoding, &nodes))
            .transpose()?;
        let read_trace = |path: &PathBuf| input::read(path, |bytes| trace::read(bytes, encoding));
        let (trace, of_trace) = experiment.trace.as_ref().map(read_trace).transpose()?.unzip();
        output::warn(
            loaded
                .warnings
                .iter()
                .chain(matrix.iter().flat_map(|matrix| &matrix.warnings))
                .chain(of_trace.iter().flatten()),
        );
        let sweep = Sweep::new(experiment, Inputs { topology, matrix, trace }).map_err(UsageError)?;
        output::warn(sweep.warning());
        Ok(sweep)
    }
}

pub(super) fn run(args: Args, global: &Global) -> Outcome {
    let read = |path: &PathBuf| {
        input::read(path, |bytes| Experiment::parse_scenario(&decode(bytes, args.code_page.encoding)?.text))
    };
    let (title, experiments) =
        args.scenario.as_ref().map(read).transpose()?.unwrap_or((String::new(), vec![Experiment::default()]));
    let directory = args.scenario.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
    let sweeps = args
        .experiments(experiments, directory)
        .into_iter()
        .map(|experiment| args.sweep(experiment))
        .collect::<anyhow::Result<Vec<_>>>()?;
    let [page, table, log] = [&args.report, &args.csv, &args.decisions]
        .map(|path| path.as_deref().map(AtomicFile::new).transpose());
    let (page, table, log) = (page?, table?, log?);
    rayon::ThreadPoolBuilder::new().num_threads(args.threads.map_or(0, usize::from)).build_global()?;
    let outcomes = run_sweeps(&sweeps, log)?;
    page.map(|page| page.with(report::html(&title, &outcomes)).finish()).transpose()?;
    table.map(|table| table.with(report::csv(&outcomes)).finish()).transpose()?;
    let runs = || outcomes.iter().flat_map(|outcome| &outcome.runs);
    output::warn(
        runs().find(|run| run.errors > 0).map(|run| {
            format!("{} requests were at fault, and are not counted; see --decisions", run.errors)
        }),
    );
    let section = |outcome: &crm_sim::Outcome| {
        format!(
            "{}\n{}\n\n{}",
            printable(&outcome.title),
            output::facts(outcome.method.iter().cloned()),
            output::table(2..9, report::rows(outcome))
        )
    };
    global.print(
        || json!({ "runs": runs().collect::<Vec<_>>() }),
        || outcomes.iter().map(section).collect::<Vec<_>>().join("\n\n"),
    )
}

fn run_sweeps(sweeps: &[Sweep], log: Option<AtomicFile>) -> anyhow::Result<Vec<crm_sim::Outcome>> {
    let bar = output::progress_bar(sweeps.iter().map(Sweep::total_requests).sum());
    let progress = |done| bar.inc(done);
    let outcomes = match (sweeps, log) {
        (_, None) => sweeps.iter().map(|sweep| sweep.run(&progress)).collect(),
        ([sweep], Some(log)) if sweep.run_count() == 1 => {
            let mut log = log.with(decisions::HEADER);
            let outcome = sweep
                .run_observed(&progress, &mut |name, decision| log.write(decisions::row(name, &decision)));
            log.finish().map(|()| vec![outcome])?
        }
        _ => bail!(UsageError("--decisions is for one scheme, one load and one seed".to_owned())),
    };
    bar.finish_and_clear();
    Ok(outcomes)
}
