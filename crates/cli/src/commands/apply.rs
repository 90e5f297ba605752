//! `apply`: books each demand of a traffic matrix as a static reservation, or resizes the one that exists.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::bail;
use crm_daemon::input;
use crm_proto::v1::bulk_request::Command;
use crm_proto::v1::bulk_response::Answer;
use crm_proto::v1::{self, reserve_response, resize_response};
use crm_proto::{Keyword, duration, timestamp};
use crm_routing::{Bounds, Disjoint};
use crm_topology::demands::Entry;
use crm_topology::text::counted;
use futures_util::{TryStreamExt, stream};
use serde_json::{Value, json};

use crate::client::Client;
use crate::exit::{ExitStatus, Outcome};
use crate::flags::{CodePage, Owner, positive, text};
use crate::present::{nonzero_counts, rate, reservation};
use crate::{Global, output};

/// The most demands that are unanswered at once.
const WINDOW: usize = 2_048;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Demands as CSV, a workbook, SNDlib, REPETITA or pyNTM; - is standard input
    file: PathBuf,
    /// Show the plan, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Multiply each demand by this
    #[arg(long, value_name = "FACTOR", value_parser = positive)]
    scale: Option<f64>,
    #[command(flatten)]
    owner: Owner,
    #[command(flatten)]
    code_page: CodePage,
}

/// What became of one demand.
enum Verdict {
    Done(&'static str, Box<v1::Reservation>),
    Refused(v1::Refusal),
    Failed(String),
}

const OUTCOMES: [&str; 5] = ["admitted", "resized", "unchanged", "refused", "error"];

impl Verdict {
    fn of(answer: Option<Answer>) -> Self {
        match answer {
            Some(Answer::Reserve(v1::ReserveResponse { outcome: Some(outcome), repeated, .. })) => {
                match outcome {
                    reserve_response::Outcome::Reservation(lsp) => {
                        Self::Done(if repeated { "unchanged" } else { "admitted" }, lsp.into())
                    }
                    reserve_response::Outcome::Refusal(refusal) => Self::Refused(refusal),
                }
            }
            Some(Answer::Resize(v1::ResizeResponse { outcome: Some(outcome), .. })) => match outcome {
                resize_response::Outcome::Reservation(lsp) => Self::Done("resized", lsp.into()),
                resize_response::Outcome::Refusal(refusal) => Self::Refused(refusal),
            },
            Some(Answer::Error(error)) => Self::Failed(error.message),
            _ => Self::Failed("the daemon gave an empty answer".to_owned()),
        }
    }

    fn outcome(&self) -> &'static str {
        match self {
            Self::Done(outcome, _) => outcome,
            Self::Refused(_) => "refused",
            Self::Failed(_) => "error",
        }
    }
}

fn request(entry: &Entry, args: &Args) -> v1::ReserveRequest {
    let bandwidth_bps = args
        .scale
        .map_or(entry.bandwidth.bps(), |scale| ((entry.bandwidth.as_f64() * scale).round() as u64).max(1));
    v1::ReserveRequest {
        name: (&entry.name).into(),
        owner: args.owner.text(),
        source: (&entry.source).into(),
        destination: (&entry.destination).into(),
        traffic: Some(v1::Traffic { bandwidth_bps, ..Default::default() }),
        bounds: Some(
            Bounds { latency: entry.latency, jitter: entry.jitter, loss: entry.loss, hops: entry.hops }
                .into(),
        ),
        traffic_class: text(entry.class.as_ref()),
        setup_priority: Some(entry.priority.unwrap_or(7).into()),
        start_time: entry.start.map(|start| timestamp(input::clock().instant(start))),
        duration: entry.duration.map(duration),
        constraints: entry.protection.map(|protection| v1::Constraints {
            protection: protection.name().parse::<Disjoint>().map_or(0, Keyword::number),
            ..Default::default()
        }),
        ..Default::default()
    }
}

fn bps(traffic: Option<v1::Traffic>) -> u64 {
    traffic.unwrap_or_default().bandwidth_bps
}

/// The command for one demand: a resize if only its rate has changed, and otherwise a request, which is safe to repeat.
fn command(wanted: &v1::ReserveRequest, existing: Option<&v1::Reservation>) -> Command {
    let differs_in_rate_alone = |lsp: &v1::Reservation| {
        let is_of_class = |class: &v1::TrafficClass| {
            wanted.traffic_class.is_empty() || class.name.eq_ignore_ascii_case(&wanted.traffic_class)
        };
        (&lsp.source, &lsp.destination, lsp.bounds, Some(lsp.setup_priority))
            == (&wanted.source, &wanted.destination, wanted.bounds, wanted.setup_priority)
            && lsp.traffic_class.as_ref().is_some_and(is_of_class)
            && lsp.end_time.is_none()
            && (wanted.start_time, wanted.duration) == (None, None)
            && wanted.constraints.as_ref().is_none_or(|rules| Some(rules) == lsp.constraints.as_ref())
            && lsp.traffic != wanted.traffic
    };
    if existing.is_some_and(differs_in_rate_alone) {
        let (name, owner) = (wanted.name.clone(), wanted.owner.clone());
        return Command::Resize(v1::ResizeRequest {
            name,
            owner,
            traffic: wanted.traffic,
            ..Default::default()
        });
    }
    Command::Reserve(wanted.clone())
}

async fn send(
    client: &Client,
    commands: Vec<Command>,
    is_dry_run: bool,
) -> Result<Vec<Verdict>, tonic::Status> {
    if is_dry_run {
        let rehearsed =
            |command| v1::RehearseRequest { request: Some(v1::BulkRequest { command: Some(command) }) };
        let responses = client
            .reservations()
            .rehearse(stream::iter(commands.into_iter().map(rehearsed)))
            .await?
            .into_inner();
        return responses
            .map_ok(|rehearsed| Verdict::of(rehearsed.response.unwrap_or_default().answer))
            .try_collect()
            .await;
    }
    let (commands, mut verdicts) =
        (stream::iter(commands.into_iter().map(|command| ((), command))), Vec::new());
    client.channel.bulk(commands, WINDOW, |(), reply| verdicts.push(Verdict::of(Some(reply.answer)))).await?;
    Ok(verdicts)
}

/// Lists the reservations that are named as unnamed demands are, `A-B` or `A-B#2`, and that the file does not have.
fn left_the_file(held: &[v1::Reservation], entries: &[Entry]) -> Option<String> {
    const MAX_LISTED: usize = 20;
    let in_file: BTreeSet<&str> = entries.iter().map(|entry| &*entry.name).collect();
    let has_left = |lsp: &&v1::Reservation| {
        let number = lsp.name.strip_prefix(&format!("{}-{}", lsp.source, lsp.destination));
        number.is_some_and(|number| number.is_empty() || number.starts_with('#'))
            && !in_file.contains(&*lsp.name)
    };
    let names: Vec<&str> = held.iter().filter(has_left).map(|lsp| &*lsp.name).collect();
    let (count, first) =
        (counted(names.len(), "reservation"), names[..names.len().min(MAX_LISTED)].join(", "));
    (!names.is_empty()).then(|| format!("still booked, though not in this file: {count}, such as {first}"))
}

pub(super) async fn run(args: Args, client: &Client, global: &Global) -> Outcome {
    let nodes = client.pairs().await?.names();
    let matrix = input::read_demands(&args.file, args.code_page.encoding, &nodes)?;
    output::warn(&matrix.warnings);
    let held =
        client.list(v1::Filter { owner: Some(args.owner.text()), ..Default::default() }, usize::MAX).await?;
    let existing: BTreeMap<&str, &v1::Reservation> = held.iter().map(|lsp| (&*lsp.name, lsp)).collect();
    output::warn(left_the_file(&held, &matrix.entries));
    let mut wanted: Vec<v1::ReserveRequest> =
        matrix.entries.iter().map(|entry| request(entry, &args)).collect();
    // Send the reductions first, and then by priority, so that a second run admits nothing more.
    wanted.sort_by_key(|new| {
        (existing.get(&*new.name).is_none_or(|old| bps(old.traffic) <= bps(new.traffic)), new.setup_priority)
    });
    let verdicts = send(
        client,
        wanted.iter().map(|new| command(new, existing.get(&*new.name).copied())).collect(),
        args.dry_run,
    )
    .await?;
    let report = Report { wanted, verdicts, is_dry_run: args.dry_run };
    global.print(|| report.json(), || report.text())?;
    match report.count("error") + report.wanted.len() - report.verdicts.len() {
        0 if report.count("refused") > 0 => Ok(ExitStatus::Refused),
        0 => Ok(ExitStatus::Done),
        errors => bail!("{} could not be applied", counted(errors, "demand")),
    }
}

/// The demands, and in the same order what became of them.
struct Report {
    wanted: Vec<v1::ReserveRequest>,
    verdicts: Vec<Verdict>,
    is_dry_run: bool,
}

impl Report {
    fn count(&self, outcome: &str) -> usize {
        self.verdicts.iter().filter(|verdict| verdict.outcome() == outcome).count()
    }

    fn json(&self) -> Value {
        let [admitted, resized, unchanged, refused, errors] = OUTCOMES.map(|outcome| self.count(outcome));
        let demands: Value = self.wanted.iter().zip(&self.verdicts).map(demand_json).collect();
        json!({
            "dry_run": self.is_dry_run, "admitted": admitted, "resized": resized, "unchanged": unchanged,
            "refused": refused, "errors": errors, "demands": demands,
        })
    }

    /// It lists what does not fit; and for a dry run, what would change.
    fn text(&self) -> String {
        let is_listed = |(_, verdict): &(_, &Verdict)| match verdict {
            Verdict::Done(outcome, _) => self.is_dry_run && *outcome != "unchanged",
            Verdict::Refused(_) | Verdict::Failed(_) => true,
        };
        let mut rows = self.wanted.iter().zip(&self.verdicts).filter(is_listed).map(demand_row).peekable();
        let header = ["NAME", "FROM", "TO", "RATE", "OUTCOME", "PATH OR REASON"];
        let table = rows.peek().is_some().then(|| output::listing(header, 3..4, rows) + "\n\n");
        let counts = OUTCOMES.map(|outcome| (self.count(outcome) as u64, outcome));
        let note = if self.is_dry_run { " This was a dry run; nothing has changed." } else { "" };
        format!(
            "{}{}: {}.{note}",
            table.unwrap_or_default(),
            counted(self.wanted.len(), "demand"),
            nonzero_counts(&counts)
        )
    }
}

fn demand_json((wanted, verdict): (&v1::ReserveRequest, &Verdict)) -> Value {
    let mut value = json!({
        "name": wanted.name, "source": wanted.source, "destination": wanted.destination,
        "bandwidth_bps": bps(wanted.traffic), "outcome": verdict.outcome(),
    });
    match verdict {
        Verdict::Done(_, lsp) => value["nodes"] = json!(lsp.path.as_ref().map(|path| &path.nodes)),
        Verdict::Refused(refusal) => value["refused"] = reservation::refusal_json(refusal),
        Verdict::Failed(message) => value["error"] = json!(message),
    }
    value
}

fn demand_row((wanted, verdict): (&v1::ReserveRequest, &Verdict)) -> [String; 6] {
    let detail = match verdict {
        Verdict::Done(_, lsp) => reservation::route(lsp),
        Verdict::Refused(v1::Refusal { message, .. }) | Verdict::Failed(message) => message.clone(),
    };
    [
        wanted.name.clone(),
        wanted.source.clone(),
        wanted.destination.clone(),
        rate(bps(wanted.traffic)),
        verdict.outcome().to_owned(),
        detail,
    ]
}
