//! `release`, `renew`, `resize` and `reoptimize`: the commands that change existing reservations.

use anyhow::Context;
use crm_proto::v1::{self, renew_request, renew_response, resize_response};
use crm_topology::Name;
use crm_topology::units::Span;
use serde_json::json;

use super::lookup;
use crate::Global;
use crate::client::Client;
use crate::exit::Outcome;
use crate::flags::{Owner, Target, Traffic};
use crate::present::{impact, reservation};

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
            reservation::granted(global, &lsp, &response.preempted, false)
        }
        renew_response::Outcome::Refusal(refusal) => reservation::refused(global, &refusal),
    }
}

#[derive(clap::Args)]
pub(crate) struct Resize {
    #[command(flatten)]
    target: Target,
    /// Show the answer, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    traffic: Traffic,
}

pub(super) async fn resize(args: Resize, client: &Client, global: &Global) -> Outcome {
    let ((name, owner), old) = (args.target.name_and_owner(), lookup::get(&args.target, client).await?);
    let traffic = Some(args.traffic.message(old.traffic.unwrap_or_default()));
    let request = v1::ResizeRequest { name, owner, traffic, dry_run: args.dry_run, counter_offer: true };
    let response = client.reservations().resize(request).await?.into_inner();
    match response.outcome.context("the daemon gave an empty answer")? {
        resize_response::Outcome::Reservation(lsp) => {
            reservation::granted(global, &lsp, &response.preempted, args.dry_run)
        }
        resize_response::Outcome::Refusal(refusal) => reservation::refused(global, &refusal),
    }
}

#[derive(clap::Args)]
pub(crate) struct Reoptimize {
    /// One reservation [default: all]
    name: Option<Name>,
    #[command(flatten)]
    owner: Owner,
}

pub(super) async fn reoptimize(args: Reoptimize, client: &Client, global: &Global) -> Outcome {
    let request =
        args.name.map(|name| v1::ReoptimizeRequest { name: (&name).into(), owner: args.owner.text() });
    impact::print(
        global,
        "Re-optimised",
        client.network().reoptimize(request.unwrap_or_default()).await?.into_inner().impact,
    )
}
