//! `simulate`: runs experiments from flags or a scenario file, and prints or writes their results.
//!
//! - `args`: the flags.
//! - `inputs`: the files that experiments name.

mod args;
mod inputs;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use crm_daemon::input;
use crm_sim::report::{self, Report};
use crm_sim::{Experiment, Scenario, Sweep, VERSION};
use crm_topology::text::{decode, printable, quoted};
use crm_traffic::decisions;

use crate::atomic_file::AtomicFile;
use crate::exit::{Outcome, UsageError};
use crate::{Global, output};
pub(crate) use args::Args;
use inputs::InputFiles;

pub(super) fn run(args: Args, global: &Global) -> Outcome {
    let (scenario, sweeps) = prepare(&args)?;
    let [page, table, log] = [&args.report, &args.csv, &args.decisions]
        .map(|path| path.as_deref().map(AtomicFile::new).transpose());
    let (page, table, log) = (page?, table?, log?);
    if let Some(directory) = &args.plots {
        fs::create_dir_all(directory).with_context(|| format!("cannot write {}", directory.display()))?;
        AtomicFile::new(&directory.join("plot.svg"))?;
    }
    rayon::ThreadPoolBuilder::new().num_threads(args.threads.map_or(0, usize::from)).build_global()?;
    let means = run_sweeps(&scenario.experiments, &sweeps, log)?;
    warn_of(&means);

    let report = Report::new(&scenario, &means);
    page.map(|page| page.with(report.html()).finish()).transpose()?;
    if let Some(directory) = &args.plots {
        report
            .plots()
            .into_iter()
            .try_for_each(|(name, svg)| AtomicFile::new(&directory.join(name))?.with(svg).finish())?;
    }
    let rows = if args.per_seed { means.iter().map(crm_sim::Outcome::per_seed).collect() } else { means };
    let report = Report::new(&scenario, &rows);
    table.map(|table| table.with(report.csv()).finish()).transpose()?;
    global.print(|| report.json(), || rows.iter().map(section).collect::<Vec<_>>().join("\n\n"))
}

/// The scenario as it is run, and for each of its experiments a sweep for each variant. All is checked before any runs.
fn prepare(args: &Args) -> anyhow::Result<(Scenario, Vec<Vec<Sweep>>)> {
    let encoding = args.code_page.encoding;
    let read = |path: &PathBuf| input::read(path, |bytes| Scenario::parse(&decode(bytes, encoding)?.text));
    let mut scenario = args.scenario.as_ref().map(read).transpose()?.unwrap_or_default();
    output::warn(&scenario.warnings);
    output::warn(scenario.version.as_ref().filter(|&version| version != VERSION).map(|version| {
        format!(
            "the scenario was run by version {}, and this is {VERSION}; results may differ",
            quoted(version)
        )
    }));
    let directory = args.scenario.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
    let mut files = InputFiles::new(encoding, directory, std::mem::take(&mut scenario.files));
    scenario.experiments.iter_mut().for_each(|experiment| files.resolve(experiment));
    let config = args.config.as_deref().map(|path| files.config(path)).transpose()?;
    let configured = config.as_ref().map(|config| &config.topology.path);
    args.input_paths().chain(configured).for_each(|path| files.ignore_copy(path));
    scenario.experiments = args.experiments(scenario.experiments, config.as_ref());

    let mut sweeps = Vec::new();
    for experiment in &mut scenario.experiments {
        let variants = experiment.variants().map_err(UsageError)?;
        let checked: Vec<Sweep> =
            variants.into_iter().map(|variant| files.sweep(variant)).collect::<Result<_, _>>()?;
        // The outputs state the length of a run even if it is the default, which a later version may change.
        let length = checked[0].run_length();
        if checked.iter().all(|sweep| sweep.run_length() == length) {
            (experiment.requests, experiment.warmup) = (Some(length.0), Some(length.1));
        }
        sweeps.push(checked);
    }
    scenario.files = files.into_noted();
    Ok((scenario, sweeps))
}

fn run_sweeps(
    experiments: &[Experiment],
    sweeps: &[Vec<Sweep>],
    log: Option<AtomicFile>,
) -> anyhow::Result<Vec<crm_sim::Outcome>> {
    let all = || sweeps.iter().flatten();
    let bar = output::progress_bar(all().map(Sweep::total_requests).sum());
    let progress = |done| bar.inc(done);
    let outcomes: Vec<Vec<_>> = match log {
        None => sweeps
            .iter()
            .map(|variants| variants.iter().map(|sweep| sweep.run(&progress)).collect())
            .collect(),
        Some(log) if all().map(Sweep::run_count).sum::<u64>() == 1 => {
            let mut log = log.with(decisions::HEADER);
            let outcome = sweeps[0][0]
                .run_observed(&progress, &mut |name, decision| log.write(decisions::row(name, &decision)));
            log.finish().map(|()| vec![vec![outcome]])?
        }
        Some(_) => bail!(UsageError("--decisions is for one scheme, one load and one seed".to_owned())),
    };
    bar.finish_and_clear();
    let joined = |(experiment, variants)| crm_sim::Outcome::joined(experiment, variants);
    Ok(experiments.iter().zip(outcomes).map(joined).collect())
}

fn warn_of(outcomes: &[crm_sim::Outcome]) {
    let runs = || outcomes.iter().flat_map(|outcome| &outcome.runs);
    output::warn(
        runs().find(|run| run.errors > 0).map(|run| {
            format!("{} requests were at fault, and are not counted; see --decisions", run.errors)
        }),
    );
    output::warn(runs().find(|run| run.failures == Some(0)).map(|run| {
        format!("in {}, no failure came between the warm-up and the end of a run", quoted(&run.experiment))
    }));
}

fn section(outcome: &crm_sim::Outcome) -> String {
    let text = format!(
        "{}\n{}\n\n{}\n\n{}",
        printable(&outcome.title),
        output::facts(outcome.method.iter().cloned().chain([("Version", VERSION.to_owned())])),
        output::table(2..usize::MAX, report::table(outcome)),
        output::table(2..usize::MAX, report::verdicts(outcome))
    );
    text.trim_end().to_owned()
}
