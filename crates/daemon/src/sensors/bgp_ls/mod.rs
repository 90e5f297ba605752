//! BGP-LS: a task for each peer holds its session and fills its table.

mod peer;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tracing::{debug, warn};

use crate::StartError;
use crate::config::bgp_ls::Settings;
use crate::sensors::Handles;
use crate::sensors::tables::Tables;
use crate::tcp_md5;

/// So that running out of file descriptors does not spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// So many unknown addresses are logged as warnings, and the rest only for debugging.
const MAX_UNKNOWN_LOGGED: usize = 16;

pub(super) fn listen(settings: &Settings) -> Result<Option<TcpListener>, StartError> {
    let Some(address) = settings.listen else { return Ok(None) };
    let passive = settings.peers.iter().filter(|peer| peer.is_passive);
    let keys = passive.filter_map(|peer| Some((peer.address.ip(), peer.md5_key.as_ref()?)));
    tcp_md5::listen(address.0, keys).map(Some).map_err(|problem| StartError::Listen {
        address,
        problem,
        flag: "listen in [bgp_ls]",
    })
}

/// The next connection. With no listener there is never one.
pub(super) async fn accept(listener: Option<&TcpListener>) -> (TcpStream, IpAddr) {
    let Some(listener) = listener else { return std::future::pending().await };
    loop {
        match listener.accept().await {
            Ok((stream, from)) => return (stream, from.ip().to_canonical()),
            Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
        }
    }
}

/// Holds the sessions until `stop`, and then closes them.
pub(super) async fn run(
    handles: &Arc<Handles>,
    listener: Option<&TcpListener>,
    tables: &Arc<Tables>,
    stop: &CancellationToken,
) {
    let Some(settings) = &handles.config.sensors.bgp_ls else { return };
    let (mut tasks, mut passive_peers) = (JoinSet::new(), Vec::new());
    for (place, peer) in settings.peers.iter().enumerate() {
        let (sender, incoming) = mpsc::channel(1);
        passive_peers.extend(peer.is_passive.then_some((peer.address.ip(), sender)));
        let (handles, settings, tables, stop) =
            (handles.clone(), settings.clone(), tables.clone(), stop.clone());
        tasks.spawn(async move { peer::run(&handles, &settings, &tables, place, incoming, &stop).await });
    }
    let admit = async {
        let mut unknown = Vec::new();
        loop {
            let (stream, from) = accept(listener).await;
            match passive_peers.iter().find(|(peer, _)| *peer == from) {
                Some((_, sender)) => drop(sender.try_send(stream)),
                None if unknown.len() < MAX_UNKNOWN_LOGGED && !unknown.contains(&from) => {
                    unknown.push(from);
                    warn!(%from, "a BGP connection is refused, since no passive peer has its address");
                }
                None => debug!(%from, "a BGP connection is refused"),
            }
        }
    };
    stop.run_until_cancelled(admit).await;
    tasks.join_all().await;
}
