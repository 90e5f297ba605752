//! The sensors: the sockets on which routers report topology and link state, over BGP-LS and SNMP.

mod bgp_ls;
mod snmp;

use std::sync::Arc;

use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::config::sensors::Settings;
use crate::readings::Readings;
use crate::sessions::Sessions;
use crate::view::View;
use crate::writer::Queue;
use crate::{Config, StartError};

/// What the tasks of BGP-LS and SNMP use.
pub(crate) struct Handles {
    pub(crate) config: Arc<Config>,
    pub(crate) queue: Arc<Queue>,
    pub(crate) readings: Arc<Readings>,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) stopping: CancellationToken,
    pub(crate) view: Arc<View>,
}

pub(crate) struct Sensors {
    /// For the BGP-LS peers that connect to us.
    listener: Option<TcpListener>,
}

impl Sensors {
    pub(crate) async fn bind(settings: &Settings) -> Result<Self, StartError> {
        Ok(Self { listener: settings.bgp_ls.as_ref().map(bgp_ls::listen).transpose()?.flatten() })
    }

    /// Runs until the daemon stops, and talks to routers while it is the active one.
    pub(crate) async fn serve(self, handles: Arc<Handles>) {
        let listener = self.listener.as_ref();
        loop {
            tokio::select! {
                biased;
                () = handles.stopping.cancelled() => return,
                () = handles.sessions.until_active_is(true) => {}
                _hung_up_on = bgp_ls::accept(listener) => continue,
            }
            let ending = handles.stopping.child_token();
            let end_when_inactive = async {
                ending.run_until_cancelled(handles.sessions.until_active_is(false)).await;
                ending.cancel();
            };
            tokio::join!(
                end_when_inactive,
                bgp_ls::run(&handles, listener, &ending),
                snmp::run(&handles, &ending)
            );
        }
    }
}
