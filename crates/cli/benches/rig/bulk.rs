//! Many commands on one stream.

use anyhow::{Result, ensure};
use crm_proto::v1::reservation_service_client::ReservationServiceClient;
use crm_proto::v1::{self, bulk_request, bulk_response, reserve_response};
use futures_util::{TryStreamExt, stream};

use super::Daemon;

/// A call by the client that has this token. An empty token is not sent.
pub fn with_token<T>(token: &str, message: T) -> Result<tonic::Request<T>> {
    let mut request = tonic::Request::new(message);
    if !token.is_empty() {
        request.metadata_mut().insert("authorization", format!("Bearer {token}").parse()?);
    }
    Ok(request)
}

/// For a plain rate, from now until it is released.
pub fn request(name: String, [source, destination]: [&str; 2], bandwidth_bps: u64) -> v1::ReserveRequest {
    v1::ReserveRequest {
        name,
        source: source.into(),
        destination: destination.into(),
        traffic: Some(v1::Traffic { bandwidth_bps, ..Default::default() }),
        ..Default::default()
    }
}

/// Fails unless each is granted.
pub async fn send(
    daemon: &Daemon,
    token: &str,
    commands: impl Iterator<Item = bulk_request::Command> + Send + 'static,
) -> Result<()> {
    let requests = stream::iter(commands.map(|command| v1::BulkRequest { command: Some(command) }));
    let mut client = ReservationServiceClient::new(daemon.channel().await?);
    let mut answers = client.bulk(with_token(token, requests)?).await?.into_inner();
    while let Some(v1::BulkResponse { answer }) = answers.try_next().await? {
        let is_refused = matches!(
            &answer,
            Some(bulk_response::Answer::Reserve(v1::ReserveResponse {
                outcome: Some(reserve_response::Outcome::Refusal(_)),
                ..
            }))
        );
        ensure!(!is_refused && !matches!(answer, Some(bulk_response::Answer::Error(_))), "{answer:?}");
    }
    Ok(())
}
