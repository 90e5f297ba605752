//! `load`: sends generated or recorded requests to a daemon, and reports blocking and latency.

use std::path::PathBuf;

use anyhow::bail;
use crm_daemon::input;
use crm_loadgen::{Pace, Report, Transport};
use crm_topology::Name;
use crm_topology::text::counted;
use crm_topology::units::{Count, Span};
use crm_traffic::decisions::{self, Decision};
use crm_traffic::{Action, Arrivals, Step, Stream, Workload, trace};
use serde_json::{Value, json};

use super::request::fresh_name;
use crate::atomic_file::AtomicFile;
use crate::client::Client;
use crate::exit::{ExitStatus, Outcome, UsageError};
use crate::flags::{CodePage, positive};
use crate::{Global, output};

/// With `--rate max`, a recorded trace still needs times; they are those of this rate.
const NOMINAL_RATE: f64 = 1_000.0;

#[derive(Clone, Copy)]
enum Rate {
    PerSecond(f64),
    Max,
}

fn rate(text: &str) -> Result<Rate, String> {
    if text.eq_ignore_ascii_case("max") {
        Ok(Rate::Max)
    } else {
        positive(text).map(Rate::PerSecond).map_err(|problem| problem + ", or max")
    }
}

#[derive(clap::Args)]
pub(crate) struct Args {
    /// voice, flows or mixed, with options after colons
    #[arg(long, default_value = "voice")]
    traffic: Workload,
    /// How many to send
    #[arg(long, value_name = "N", default_value = "10000")]
    requests: Count,
    /// poisson, or weibull[:shape=0.4] for bursts
    #[arg(long, default_value = "poisson")]
    arrivals: Arrivals,
    /// Open-loop at this mean rate, or as fast as the daemon answers [default: max; for a trace, its own times]
    #[arg(long, value_name = "PER_SECOND|max", value_parser = rate)]
    rate: Option<Rate>,
    /// Compress time: gaps and durations are divided by this
    #[arg(long, value_name = "FACTOR", default_value = "1", value_parser = positive)]
    speed: f64,
    /// The same seed gives the same requests
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Draw pairs in proportion to the demands of this file [default: all pairs alike]
    #[arg(long, value_name = "FILE")]
    demands: Option<PathBuf>,
    /// Replay this CSV trace in place of generated traffic
    #[arg(long, visible_alias = "replay", value_name = "FILE", conflicts_with_all = ["traffic", "requests", "arrivals", "seed", "demands"])]
    trace: Option<PathBuf>,
    /// Write the requests to this CSV trace
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Write each request's outcome and path to this CSV file
    #[arg(long, value_name = "FILE")]
    decisions: Option<PathBuf>,
    /// Begin each name with this [default: a new one; for a trace, nothing]
    #[arg(long)]
    prefix: Option<Name>,
    /// Make a call for each request, in place of one stream
    #[arg(long)]
    unary: bool,
    /// The most requests that may be unanswered [default: 2048, or 64 if unary]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    concurrency: Option<u32>,
    #[command(flatten)]
    code_page: CodePage,
}

type Steps = Box<dyn Iterator<Item = Step> + Send>;

/// How many steps there are, and a way to go through them that can be used twice.
async fn steps(args: &Args, client: &Client) -> anyhow::Result<(u64, Box<dyn Fn() -> Steps>)> {
    if let Some(path) = &args.trace {
        if let Some(Rate::PerSecond(_)) = args.rate {
            bail!(UsageError(
                "a trace has its own times; use --speed to change them, or --rate max".to_owned()
            ));
        }
        let (mut steps, warnings) = input::read(path, |bytes| trace::read(bytes, args.code_page.encoding))?;
        output::warn(warnings);
        for (step, prefix) in steps.iter_mut().zip(args.prefix.iter().cycle()) {
            let (Action::Reserve(crm_ledger::Request { key, .. }) | Action::Release(key)) = &mut step.action;
            key.name = format!("{prefix}{}", key.name).parse()?;
        }
        return Ok((steps.len() as u64, Box::new(move || Box::new(steps.clone().into_iter()))));
    }
    if args.traffic.starves_under().is_some() {
        bail!(UsageError("elastic flows book nothing, so they are for `mpls-crm simulate`".to_owned()));
    }
    let mut pairs = client.pairs().await?;
    if let Some(path) = &args.demands {
        let matrix = input::read_demands(path, args.code_page.encoding, &pairs.names())?;
        output::warn(&matrix.warnings);
        pairs = pairs.weighted(&matrix);
    }
    let per_second = if let Some(Rate::PerSecond(rate)) = args.rate { rate } else { NOMINAL_RATE };
    let prefix =
        args.prefix.clone().map_or_else(|| (fresh_name("load")[..11].to_owned() + "-").parse(), Ok)?;
    let (traffic, arrivals, seed, Count(count)) =
        (args.traffic.clone(), args.arrivals, args.seed, args.requests);
    Ok((
        count,
        Box::new(move || {
            Box::new(
                Stream::new(&traffic, arrivals, &pairs, per_second, seed)
                    .steps(prefix.clone())
                    .take(count as usize),
            )
        }),
    ))
}

pub(super) async fn run(args: Args, client: &Client, global: &Global) -> Outcome {
    let (count, steps) = steps(&args, client).await?;
    let mut log =
        args.decisions.as_deref().map(AtomicFile::new).transpose()?.map(|log| log.with(decisions::HEADER));
    if let Some(path) = &args.record {
        if count > trace::MAX_STEPS as u64 {
            bail!(UsageError(format!("a trace holds at most {} requests", trace::MAX_STEPS)));
        }
        steps()
            .fold(AtomicFile::new(path)?.with(trace::HEADER), |file, step| file.with(trace::row(&step)))
            .finish()?;
    }
    let is_open_loop = args.rate.map_or(args.trace.is_some(), |rate| matches!(rate, Rate::PerSecond(_)));
    let window = |default| args.concurrency.map_or(default, |most| most as usize);
    let transport = if args.unary { Transport::Unary(window(64)) } else { Transport::Stream(window(2_048)) };
    let bar = output::progress_bar(count);
    let mut observer = |name: &str, decision: Option<Decision>| {
        bar.inc(1);
        log.iter_mut().zip(decision).for_each(|(log, decision)| log.write(decisions::row(name, &decision)));
    };
    let report = crm_loadgen::run(
        client.channel.clone(),
        steps(),
        Pace { speed: args.speed, is_open_loop },
        transport,
        &mut observer,
    )
    .await;
    bar.finish_and_clear();
    log.map(AtomicFile::finish).transpose()?;
    global.print(|| json(&report), || text(&report))?;
    match &report.first_error {
        Some(first) => bail!(
            "{} of {count} sent, with {}; the first: {first}",
            report.sent,
            counted(report.errors as usize, "error")
        ),
        None => Ok(ExitStatus::Done),
    }
}

pub(super) fn json(report: &Report) -> Value {
    let [p50, p90, p99, p999, max] =
        [0.5, 0.9, 0.99, 0.999, 1.0].map(|quantile| report.latency_micros(quantile));
    json!({
        "sent": report.sent, "admitted": report.admitted, "refused": report.refused(), "errors": report.errors,
        "released": report.released, "repeated": report.repeated, "blocking": report.blocking(), "refusals": report.refusals,
        "seconds": report.elapsed.as_secs_f64(), "per_second": report.per_second(),
        "p50_us": p50, "p90_us": p90, "p99_us": p99, "p999_us": p999, "max_us": max,
    })
}

fn text(report: &Report) -> String {
    let unless_zero = |count: u64| if count > 0 { count.to_string() } else { String::new() };
    let [p50, p90, p99, max] =
        [0.5, 0.9, 0.99, 1.0].map(|quantile| Span::from_micros(report.latency_micros(quantile)));
    let reasons: String =
        report.refusals.iter().map(|(reason, count)| format!("; {reason} {count}")).collect();
    output::facts([
        (
            "Sent",
            format!(
                "{} in {:.2}, {:.0} a second",
                report.sent,
                Span::from(report.elapsed),
                report.per_second()
            ),
        ),
        ("Admitted", report.admitted.to_string()),
        ("Booked before", unless_zero(report.repeated)),
        ("Refused", format!("{} ({:.2}% blocking){reasons}", report.refused(), 100.0 * report.blocking())),
        ("Released", unless_zero(report.released)),
        ("Errors", unless_zero(report.errors)),
        ("Latency", format!("p50 {p50:.1}, p90 {p90:.1}, p99 {p99:.1}, max {max:.1}")),
    ])
}
