//! Makes a [`Connection`] a gRPC channel. A call that the leader leaves unanswered is sent to the next leader, if
//! repeating it is safe.

use std::future::poll_fn;
use std::task::{Context, Poll};

use futures_util::future::BoxFuture;
use http_body_util::{BodyExt, Full};
use tonic::body::Body;
use tonic::codegen::Service;
use tonic::codegen::http::{Request, Response};
use tonic::{Code, Status};

use crate::Connection;
use crate::server::Server;

/// A standby puts this in the metadata of its refusal, so a call that gets it has done nothing.
const LEADER_KEY: &str = "crm-leader";

/// When an RPC may be sent again.
#[derive(Clone, Copy, PartialEq, Eq)]
enum RetryPolicy {
    /// Its requests and responses are each read whole, and a repeat leaves the same state.
    Idempotent,
    /// Unary, and only a standby's refusal is tried again.
    Once,
    /// Its responses are a stream, which is tried again only until it begins.
    ServerStream,
    /// Its requests are a stream, which cannot be read twice.
    ClientStream,
}

fn retry_policy(path: &str) -> RetryPolicy {
    match path.rsplit('/').next().unwrap_or_default() {
        "Attach" | "Bulk" | "Rehearse" => RetryPolicy::ClientStream,
        "Watch" | "Backup" => RetryPolicy::ServerStream,
        "Apply" | "Reserve" | "ReserveTogether" | "Release" | "Renew" | "Resize" | "SetState"
        | "ReloadTopology" | "Reoptimize" | "AddMaintenance" | "WhatIf" | "RankFailures" => {
            RetryPolicy::Idempotent
        }
        method if method.starts_with("Get") || method.starts_with("List") => RetryPolicy::Idempotent,
        _ => RetryPolicy::Once,
    }
}

/// Whether a standby serves the RPC.
fn is_read(path: &str) -> bool {
    let method = path.rsplit('/').next().unwrap_or_default();
    matches!(
        method,
        "GetReservation"
            | "GetHistory"
            | "ListReservations"
            | "Watch"
            | "GetStatus"
            | "ListNodes"
            | "ListLinks"
            | "ListMaintenance"
    )
}

/// A `Reserve` must have a name, by which a new leader recognises a retry.
impl Service<Request<Body>> for Connection {
    type Response = Response<Body>;
    type Error = Status;
    type Future = BoxFuture<'static, Result<Response<Body>, Status>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let path = request.uri().path();
        let (mut attempts, retry_policy) =
            (if is_read(path) { self.read_attempts() } else { self.attempts() }, retry_policy(path));
        Box::pin(async move {
            let mut leader = attempts.leader().await?;
            if retry_policy == RetryPolicy::ClientStream || !leader.can_fail_over {
                return send(leader.server, request).await;
            }
            let (head, body) = request.into_parts();
            let message = body.collect().await?.to_bytes();
            loop {
                let request = Request::from_parts(head.clone(), Body::new(Full::new(message.clone())));
                match leader.unless_replaced(exchange(leader.server.clone(), request, retry_policy)).await {
                    Ok(response) => return Ok(response),
                    Err(status)
                        if retry_policy == RetryPolicy::Once
                            && !status.metadata().contains_key(LEADER_KEY) =>
                    {
                        return Err(status);
                    }
                    Err(status) => attempts.failed(&leader, status).await?,
                }
                leader = attempts.leader().await?;
            }
        })
    }
}

/// Reads a unary response whole, so that a leader that is lost halfway through is noticed here.
async fn exchange(
    server: Server,
    request: Request<Body>,
    retry_policy: RetryPolicy,
) -> Result<Response<Body>, Status> {
    let (head, body) = send(server, request).await?.into_parts();
    match Status::from_header_map(&head.headers) {
        Some(status) if status.code() != Code::Ok => Err(status),
        _ if retry_policy == RetryPolicy::ServerStream => Ok(Response::from_parts(head, body)),
        _ => Ok(Response::from_parts(head, Body::new(body.collect().await?))),
    }
}

async fn send(mut server: Server, request: Request<Body>) -> Result<Response<Body>, Status> {
    let sent = async {
        poll_fn(|context| server.poll_ready(context)).await?;
        server.call(request).await
    };
    sent.await.map_err(|error| Status::from_error(error.into()))
}
