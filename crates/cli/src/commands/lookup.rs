//! `list` and `show`: print reservations.

use crm_proto::v1;

use crate::Global;
use crate::client::Client;
use crate::exit::Outcome;
use crate::flags::{Filter, Target};
use crate::present::reservation;

#[derive(clap::Args)]
pub(crate) struct List {
    /// Only the oldest N
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    #[command(flatten)]
    filter: Filter,
}

pub(super) async fn list(args: List, client: &Client, global: &Global) -> Outcome {
    let lsps = client.list(args.filter.message(), args.limit.unwrap_or(usize::MAX)).await?;
    global.print_each(&lsps, reservation::json, || {
        if lsps.is_empty() { "No reservations.".to_owned() } else { reservation::table(&lsps) }
    })
}

pub(super) async fn get(target: &Target, client: &Client) -> Result<v1::Reservation, tonic::Status> {
    let (name, owner) = target.name_and_owner();
    let response = client.reservations().get_reservation(v1::GetReservationRequest { name, owner }).await?;
    Ok(response.into_inner().reservation.unwrap_or_default())
}

pub(super) async fn show(target: Target, client: &Client, global: &Global) -> Outcome {
    let lsp = get(&target, client).await?;
    global.print(|| reservation::json(&lsp), || reservation::details(&lsp))
}
