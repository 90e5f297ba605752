//! `release`, `renew`, `resize` and `amend`: the commands that change existing reservations.

use anyhow::{Context, bail};
use crm_daemon::input;
use crm_proto::v1::{self, amend_response, renew_request, renew_response, resize_response};
use crm_topology::units::{Bandwidth, Span, When};
use serde_json::json;

use super::lookup;
use super::request::TermFlags;
use crate::Global;
use crate::client::Client;
use crate::exit::{Outcome, UsageError};
use crate::flags::{Target, Traffic, start};
use crate::present::reservation::{self, Grant};

pub(super) async fn release(target: Target, client: &Client, global: &Global) -> Outcome {
    let (name, owner) = target.name_and_owner();
    let response = client.reservations().release(v1::ReleaseRequest { name: name.clone(), owner }).await?;
    let lsp = response.into_inner().reservation;
    global.print(
        || json!({ "name": name, "released": lsp.as_ref().map(reservation::json) }),
        || if lsp.is_some() { format!("Released {name}.") } else { format!("{name} had already ended.") },
    )
}

#[derive(clap::Args)]
pub(crate) struct Renew {
    #[command(flatten)]
    target: Target,
    /// It ends this long from now
    #[arg(long, value_name = "TIME", required_unless_present = "until_released")]
    duration: Option<Span>,
    /// It stays until it is released
    #[arg(long, conflicts_with = "duration")]
    until_released: bool,
}

pub(super) async fn renew(args: Renew, client: &Client, global: &Global) -> Outcome {
    let (name, owner) = args.target.name_and_owner();
    let end = args
        .duration
        .map(crm_proto::duration)
        .map_or(renew_request::End::UntilReleased(args.until_released), renew_request::End::Duration);
    let response =
        client.reservations().renew(v1::RenewRequest { name, owner, end: Some(end) }).await?.into_inner();
    match response.outcome.context("the daemon gave an empty answer")? {
        renew_response::Outcome::Reservation(lsp) => {
            Grant { preempted: &response.preempted, moved: &response.moved, ..Grant::of(&lsp, false) }
                .print(global)
        }
        renew_response::Outcome::Refusal(refusal) => reservation::refused(global, &refusal),
    }
}

#[derive(clap::Args)]
#[command(mut_group("amount", |group| group.required(false)))]
pub(crate) struct Resize {
    #[command(flatten)]
    target: Target,
    /// If it lacks room, move a few other LSPs to make that, each make-before-break
    #[arg(long)]
    make_room: bool,
    /// Show the answer, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    traffic: Traffic,
    /// What the way back of a two-way reservation books
    #[arg(long, value_name = "RATE")]
    reverse_bandwidth: Option<Bandwidth>,
}

pub(super) async fn resize(args: Resize, client: &Client, global: &Global) -> Outcome {
    if !args.traffic.is_given() && args.reverse_bandwidth.is_none() {
        bail!(UsageError("give --bandwidth, --calls or --reverse-bandwidth".to_owned()));
    }
    let ((name, owner), old) = (args.target.name_and_owner(), lookup::get(&args.target, client).await?);
    let traffic = Some(args.traffic.message(old.traffic.unwrap_or_default()));
    if let Some(back) = args.reverse_bandwidth {
        let terms = v1::ReserveRequest {
            name,
            owner,
            traffic: traffic.filter(|_| args.traffic.is_given()),
            constraints: Some(v1::Constraints {
                reverse_bandwidth_bps: Some(back.bps()),
                ..Default::default()
            }),
            dry_run: args.dry_run,
            counter_offer: true,
            make_room: args.make_room,
            ..Default::default()
        };
        return send_amendment(v1::AmendRequest { terms: Some(terms), ..Default::default() }, client, global)
            .await;
    }
    let request = v1::ResizeRequest {
        name,
        owner,
        traffic,
        dry_run: args.dry_run,
        counter_offer: true,
        make_room: args.make_room,
    };
    let response = client.reservations().resize(request).await?.into_inner();
    match response.outcome.context("the daemon gave an empty answer")? {
        resize_response::Outcome::Reservation(lsp) => {
            Grant { preempted: &response.preempted, moved: &response.moved, ..Grant::of(&lsp, args.dry_run) }
                .print(global)
        }
        resize_response::Outcome::Refusal(refusal) => reservation::refused(global, &refusal),
    }
}

#[derive(clap::Args)]
#[command(mut_group("amount", |group| group.required(false)))]
#[command(mut_args(|flag| if flag.get_id() == "duration" { flag.help("How long it lasts from its start") } else { without_default(flag) }))]
pub(crate) struct Amend {
    #[command(flatten)]
    target: Target,
    /// When it ends: 2031-05-01T09:00Z, a local time, or +2h
    #[arg(long, value_name = "WHEN", value_parser = start, conflicts_with = "duration")]
    end: Option<When>,
    /// It stays until it is released
    #[arg(long, conflicts_with_all = ["duration", "end"])]
    until_released: bool,
    /// Bounds and constraints to drop, such as latency,protection,exclude-links
    #[arg(long, value_delimiter = ',', value_name = "TERMS")]
    clear: Vec<String>,
    /// Change nothing unless the reservation is at this revision
    #[arg(long, value_name = "N")]
    revision: Option<u64>,
    #[command(flatten)]
    terms: TermFlags,
}

/// A term that an amendment leaves out stays as it is, whatever its default in a request.
fn without_default(flag: clap::Arg) -> clap::Arg {
    let help = flag.get_help().map(ToString::to_string).unwrap_or_default();
    match help.split_once(" [default:") {
        Some((help, _)) => flag.help(help.to_owned()),
        None => flag,
    }
}

pub(super) async fn amend(args: Amend, client: &Client, global: &Global) -> Outcome {
    let ((name, owner), old) = (args.target.name_and_owner(), lookup::get(&args.target, client).await?);
    let (mut terms, flags) =
        (args.terms.message(old.traffic.unwrap_or_default()), &args.terms.constraints.diversity);
    let peers = old.constraints.unwrap_or_default().diverse_from;
    flags.check(!peers.is_empty())?;
    terms.constraints.get_or_insert_default().diverse_from = flags.terms(&peers);
    let field = |term: &String| match &**term {
        "class" => "traffic_class".to_owned(),
        "match" => "classifiers".to_owned(),
        flag => flag.replace('-', "_"),
    };
    let mut clear: Vec<_> = args.clear.iter().map(field).collect();
    clear.extend(args.until_released.then(|| "duration".to_owned()));
    clear.extend(args.clear.iter().any(|term| term == "diversity").then(|| "diverse_from".to_owned()));
    clear.extend(clear.iter().any(|term| term == "two_way").then(|| "reverse_bandwidth".to_owned()));
    let nothing = v1::ReserveRequest {
        bounds: Some(Default::default()),
        constraints: Some(Default::default()),
        dry_run: terms.dry_run,
        make_room: terms.make_room,
        counter_offer: true,
        ..Default::default()
    };
    if terms == nothing && clear.is_empty() && args.end.is_none() {
        bail!(UsageError("give at least one term to change; see --help".to_owned()));
    }
    let request = v1::AmendRequest {
        terms: Some(v1::ReserveRequest { name, owner, ..terms }),
        clear,
        end_time: args.end.map(|end| crm_proto::timestamp(input::clock().instant(end))),
        revision: args.revision,
    };
    send_amendment(request, client, global).await
}

async fn send_amendment(request: v1::AmendRequest, client: &Client, global: &Global) -> Outcome {
    let is_dry_run = request.terms.as_ref().is_some_and(|terms| terms.dry_run);
    let response = client.reservations().amend(request).await?.into_inner();
    match response.outcome.context("the daemon gave an empty answer")? {
        amend_response::Outcome::Reservation(lsp) => {
            Grant { preempted: &response.preempted, moved: &response.moved, ..Grant::of(&lsp, is_dry_run) }
                .print(global)
        }
        amend_response::Outcome::Refusal(refusal) => reservation::refused(global, &refusal),
    }
}
