//! `apply`: books a file of demands as a whole.

mod report;

use std::path::{Path, PathBuf};

use anyhow::bail;
use crm_daemon::input;
use crm_ledger::Demand;
use crm_proto::{Keyword, duration, timestamp, v1};
use crm_routing::{Bounds, Disjoint};
use crm_topology::Name;
use crm_topology::demands::{Disjointness, Entry};
use crm_topology::text::counted;
use crm_topology::units::{Bandwidth, When};
use futures_util::stream;
use prost::Message;

use self::report::Report;
use crate::client::Client;
use crate::exit::{ExitStatus, Outcome, UsageError};
use crate::flags::{CodePage, Owner, positive, text};
use crate::{Global, output};

/// Half of the largest message that the daemon reads.
const MESSAGE_BYTES: usize = 64 << 10;
/// A longer path is named by its end and a hash.
const MAX_PATH_BYTES: usize = 230;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Demands as CSV, a workbook, SNDlib, REPETITA or pyNTM; - is standard input
    file: PathBuf,
    /// Show the plan, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Book all of the file, or change nothing
    #[arg(long)]
    atomic: bool,
    /// Release what this file booked before, and no longer holds
    #[arg(long)]
    prune: bool,
    /// The name by which --prune knows what the file booked [default: its absolute path]
    #[arg(long, value_name = "NAME")]
    set: Option<Name>,
    /// Where demands do not fit whole, split them over up to this many LSPs, unless a row says otherwise
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(Demand::MAX_PARTS)))]
    split: Option<u32>,
    /// Move LSPs that are booked already, if that makes room
    #[arg(long)]
    make_room: bool,
    /// Multiply each demand by this
    #[arg(long, value_name = "FACTOR", value_parser = positive)]
    scale: Option<f64>,
    #[command(flatten)]
    owner: Owner,
    #[command(flatten)]
    code_page: CodePage,
}

impl Args {
    fn bps(&self, rate: Bandwidth) -> u64 {
        self.scale.map_or(rate.bps(), |scale| ((rate.as_f64() * scale).round() as u64).max(1))
    }

    fn demand(&self, entry: &Entry) -> v1::Demand {
        let bounds =
            Bounds { latency: entry.latency, jitter: entry.jitter, loss: entry.loss, hops: entry.hops };
        let request = v1::ReserveRequest {
            name: (&entry.name).into(),
            source: (&entry.source).into(),
            destination: (&entry.destination).into(),
            traffic: Some(v1::Traffic { bandwidth_bps: self.bps(entry.bandwidth), ..Default::default() }),
            bounds: Some(bounds.into()),
            traffic_class: text(entry.class.as_ref()),
            setup_priority: Some(entry.priority.unwrap_or(7).into()),
            start_time: entry.start.map(|start| timestamp(input::clock().instant(start))),
            start_delay: if let Some(When::After(delay)) = entry.start {
                Some(duration(delay))
            } else {
                None
            },
            duration: entry.duration.map(duration),
            constraints: Some(self.constraints(entry)).filter(|rules| *rules != v1::Constraints::default()),
            ..Default::default()
        };
        v1::Demand { request: Some(request), max_parts: entry.split.or(self.split).unwrap_or_default() }
    }

    fn constraints(&self, entry: &Entry) -> v1::Constraints {
        let kind = |kind: Disjointness| kind.name().parse::<Disjoint>().ok();
        let apart = entry.diversity.and_then(kind);
        let diversity = |name: &Name| v1::Diversity {
            name: name.into(),
            by_nodes: apart == Some(Disjoint::Node),
            by_srlgs: apart == Some(Disjoint::Srlg),
            best_effort: false,
        };
        v1::Constraints {
            protection: entry.protection.and_then(kind).map_or(0, Keyword::number),
            shared_backup: entry.has_shared_backup,
            via: entry
                .via
                .iter()
                .map(|node| v1::Waypoint { name: node.into(), ..Default::default() })
                .collect(),
            diverse_from: entry.diverse_from.iter().map(diversity).collect(),
            two_way: entry.reverse_bandwidth.is_some(),
            reverse_bandwidth_bps: entry
                .reverse_bandwidth
                .filter(|&back| back != entry.bandwidth)
                .map(|back| self.bps(back)),
            ..Default::default()
        }
    }

    /// Empty for standard input, or a pipe.
    fn set_name(&self) -> String {
        self.set.as_ref().map(String::from).or_else(|| name_of_path(&self.file)).unwrap_or_default()
    }
}

/// What follows a colon, such as a sheet, is part of the name. Links are not followed, since one may lead to a new
/// version of the file each time.
fn name_of_path(file: &Path) -> Option<String> {
    let is_stream =
        file.to_str().is_some_and(|file| file == "-" || file.starts_with("-:") || file.starts_with("/dev/"));
    let folder = std::path::absolute(file).ok().filter(|_| !is_stream)?.parent()?.canonicalize().ok()?;
    let path = folder.join(file.file_name()?).to_string_lossy().replace(char::is_control, "?");
    if path.len() <= MAX_PATH_BYTES && path.trim() == path {
        return Some(path);
    }
    let end = &path[path.ceil_char_boundary(path.len().saturating_sub(MAX_PATH_BYTES))..];
    Some(format!("...{end}#{:08x}", crc32fast::hash(path.as_bytes())))
}

fn messages(options: v1::ApplyOptions, demands: &[v1::Demand]) -> Vec<v1::ApplyRequest> {
    let (mut messages, mut bytes) =
        (vec![v1::ApplyRequest { options: Some(options), demands: Vec::new() }], 0);
    for demand in demands {
        bytes += demand.encoded_len() + 4;
        match messages.last_mut() {
            Some(last) if bytes <= MESSAGE_BYTES => last.demands.push(demand.clone()),
            _ => {
                messages.push(v1::ApplyRequest { options: None, demands: vec![demand.clone()] });
                bytes = demand.encoded_len();
            }
        }
    }
    messages
}

pub(super) async fn run(args: Args, client: &Client, global: &Global) -> Outcome {
    let demand_set = args.set_name();
    if args.prune && demand_set.is_empty() {
        bail!(UsageError(
            "--prune needs --set NAME here, since the input has no path to be known by".to_owned()
        ));
    }
    let nodes = client.pairs().await?.names();
    let matrix = input::read_demands(&args.file, args.code_page.encoding, &nodes)?;
    output::warn(&matrix.warnings);
    let demands: Vec<v1::Demand> = matrix.entries.iter().map(|entry| args.demand(entry)).collect();
    let options = v1::ApplyOptions {
        demand_count: demands.len() as u32,
        owner: args.owner.text(),
        demand_set,
        prune: args.prune,
        atomic: args.atomic,
        make_room: args.make_room,
        dry_run: args.dry_run,
    };
    let mut responses =
        client.reservations().apply(stream::iter(messages(options, &demands))).await?.into_inner();
    let mut report = Report::new(demands, args.dry_run);
    while let Some(response) = responses.message().await? {
        report.add(response);
    }
    output::warn(report.left_over());
    global.print(|| report.json(), || report.text())?;
    match report.errors() {
        0 if report.has_refusals() => Ok(ExitStatus::Refused),
        0 => Ok(ExitStatus::Done),
        errors => bail!("{} could not be applied", counted(errors, "demand")),
    }
}
