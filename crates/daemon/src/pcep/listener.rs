//! Accepts the routers that may connect.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use crm_routers::pcep::codec::{ErrorCode, Kind, Message, Object};
use crm_topology::Name;
use foldhash::HashMap;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tracing::warn;

use super::Handles;
use super::connection::Connection;
use super::tls::Tls;
use crate::config::pcep::Settings;
use crate::sessions::Protocol;
use crate::tcp_md5;
use crate::{Address, StartError, clock};

/// Addresses that may not connect get a line in the log no more often than this.
const WARNING_INTERVAL: Duration = Duration::from_secs(5);

pub(crate) struct Listener {
    pub(crate) address: SocketAddr,
    socket: TcpListener,
    tls: Option<Arc<Tls>>,
}

impl Listener {
    pub(crate) fn bind(address: Address, settings: &Settings) -> Result<Self, StartError> {
        let tls = settings.tls.as_ref().map(Tls::read).transpose()?.map(Arc::new);
        let keys =
            settings.routers.iter().filter_map(|router| Some((router.address, router.md5_key.as_ref()?)));
        let bound = tcp_md5::listen(address.0, keys)
            .and_then(|socket| Ok(Self { address: socket.local_addr()?, socket, tls }));
        bound.map_err(|problem| StartError::Listen { address, problem, flag: "--pcep" })
    }

    /// Runs until the daemon stops. Each node has at most one connection, which bounds them all.
    pub(crate) async fn serve(self, handles: Arc<Handles>) {
        for router in &handles.config.pce.routers {
            handles
                .sessions
                .update(Protocol::Pcep, &router.node, |session| session.address = Some(router.address));
        }
        let (mut tasks, mut probes) = (JoinSet::new(), HashMap::<Name, Arc<Notify>>::default());
        let (mut count, mut last_warning) = (0, None::<std::time::Instant>);
        loop {
            let accepted = tokio::select! {
                biased;
                () = handles.stopping.cancelled() => break,
                Some(Ok(node)) = tasks.join_next() => {
                    probes.remove(&node);
                    continue;
                }
                accepted = self.socket.accept() => accepted,
            };
            let Ok((stream, address)) = accepted.map(|(stream, peer)| (stream, peer.ip().to_canonical()))
            else {
                // There may be no file descriptor to spare.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let topology = handles.view.snapshot().network.topology().clone();
            match handles.config.pce.node_at(address, &topology) {
                // A standby hangs up, and the router tries its next PCE.
                _ if !handles.sessions.is_active() => {}
                Ok(node) if probes.contains_key(&node) => {
                    probes[&node].notify_one();
                    refuse_second(stream).await;
                }
                Ok(node) => {
                    count += 1;
                    let probe = probes.entry(node.clone()).or_default().clone();
                    let tls =
                        self.tls.clone().zip(handles.config.pce.certificate_names(&node, address, &topology));
                    tasks.spawn(
                        Connection::new(handles.clone(), node, address, count).run(stream, tls, probe),
                    );
                }
                Err(problem) if last_warning.is_none_or(|at| at.elapsed() > WARNING_INTERVAL) => {
                    last_warning = Some(clock::stopwatch());
                    warn!(%address, problem, "a PCEP connection was turned away");
                }
                Err(_) => {}
            }
        }
        while tasks.join_next().await.is_some() {}
    }
}

/// So few bytes always fit in a new socket.
async fn refuse_second(mut stream: TcpStream) {
    let mut bytes = Vec::new();
    Message::new(Kind::ERROR, [Object::Error(ErrorCode::SECOND_SESSION)]).encode(&mut bytes);
    let _ = stream.write_all(&bytes).await;
}
