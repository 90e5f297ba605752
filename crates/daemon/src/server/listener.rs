//! Connections, for gRPC and for HTTP alike: their limits, their TLS, and their end.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::Router;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::{debug, warn};

use super::Handles;
use super::linger::Lingering;
use crate::access::{Hosts, Peer, certified_names};

const MAX_CALLS_PER_CONNECTION: u32 = 4_096;
const MAX_HEADER_BYTES: usize = 16 << 10;
/// For the TLS handshake; and then again for a first request from somebody who is known.
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// So many connections past a limit are kept for so long, to be told why. Any more are closed at once.
const MAX_REFUSED: usize = 256;
const REFUSAL_TIME: Duration = Duration::from_secs(2);
/// A peer that has been silent for this long is pinged, and has as long again to answer.
const SILENCE_TIME: Duration = Duration::from_secs(60);
/// After a failure to accept, such as for want of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);

/// Serves until the daemon stops, and then until the requests that are under way are answered.
pub(crate) async fn serve(listener: TcpListener, routes: Router, handles: Arc<Handles>) {
    let (mut hosts, mut connections) = (Hosts::new(&handles.config.limits), JoinSet::new());
    let refused = Arc::new(Semaphore::new(MAX_REFUSED));
    while let Some(accepted) = handles.status.stopping.run_until_cancelled(listener.accept()).await {
        while connections.try_join_next().is_some() {}
        let (socket, address) = match accepted {
            Ok((socket, address)) => (socket, address.ip().to_canonical()),
            Err(problem) => {
                warn!(%problem, "a connection could not be accepted");
                sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        let (host, places) = hosts.connect(address);
        let peer = Peer {
            address,
            host,
            names: Vec::new(),
            refusal: places.as_ref().err().cloned(),
            is_authorized: false.into(),
        };
        let connection = connect(socket, peer, routes.clone(), handles.clone());
        match places.map_err(|denied| (denied, refused.clone().try_acquire_owned())) {
            Ok(places) => drop(connections.spawn(async { drop((connection.await, places)) })),
            Err((_, Ok(place))) => {
                drop(connections.spawn(async { drop((timeout(REFUSAL_TIME, connection).await, place)) }))
            }
            Err((denied, Err(_))) => drop(handles.access.record_denial(denied)),
        }
    }
    drop(listener);
    connections.join_all().await;
}

async fn connect(socket: TcpStream, mut peer: Peer, routes: Router, handles: Arc<Handles>) {
    let _ = socket.set_nodelay(true);
    let Some(tls) = handles.access.tls() else {
        return serve_connection(socket, peer, routes, &handles).await;
    };
    let handshake =
        handles.status.stopping.run_until_cancelled(timeout(HANDSHAKE_TIME, tls.acceptor.accept(socket)));
    let socket = match handshake.await {
        Some(Ok(Ok(socket))) => socket,
        Some(Ok(Err(problem))) => return debug!(address = %peer.address, %problem, "a TLS handshake failed"),
        _ => return,
    };
    match socket.get_ref().1.peer_certificates().and_then(<[_]>::first).map(certified_names) {
        Some(names) => {
            peer.names = names;
            tls.distrusted.run_until_cancelled(serve_connection(socket, peer, routes, &handles)).await;
        }
        None => serve_connection(socket, peer, routes, &handles).await,
    }
}

async fn serve_connection(
    socket: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    peer: Peer,
    routes: Router,
    handles: &Handles,
) {
    let (peer, routes, mut builder) =
        (Arc::new(peer), TowerToHyperService::new(routes), Builder::new(TokioExecutor::new()));
    builder.http1().timer(TokioTimer::new()).max_buf_size(MAX_HEADER_BYTES);
    builder
        .http2()
        .timer(TokioTimer::new())
        .max_concurrent_streams(MAX_CALLS_PER_CONNECTION)
        // h2 drops a connection whose unread small frames, at up to 256 bytes each, pass half of its window.
        // With these sizes, flow control stops a stream of small messages first.
        .initial_stream_window_size(128 << 10)
        .initial_connection_window_size(16 << 20)
        .max_header_list_size(MAX_HEADER_BYTES as u32)
        .keep_alive_interval(SILENCE_TIME)
        .keep_alive_timeout(SILENCE_TIME);
    let service = service_fn(|mut request: hyper::Request<_>| {
        request.extensions_mut().insert(peer.clone());
        routes.call(request)
    });
    let socket = Lingering::new(socket, handles.status.stopping.clone());
    let mut connection = pin!(builder.serve_connection(TokioIo::new(socket), service));
    let stays_unauthorized = async {
        sleep(HANDSHAKE_TIME).await;
        if peer.is_authorized.load(Ordering::Relaxed) {
            std::future::pending().await
        }
    };
    tokio::select! {
        _ = &mut connection => {}
        () = stays_unauthorized => {}
        () = handles.status.stopping.cancelled() => {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }
}
