//! The sensors, through which routers report topology and link state.
//!
//! - `bgp_ls`, `frr`: each peer or router fills one of the `tables`, which the `learner` turns into changes of topology.
//! - `snmp`: the states and loads of interfaces.

mod bgp_ls;
mod frr;
mod learner;
mod snmp;
mod tables;

use std::sync::Arc;

use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use self::tables::Tables;
use crate::config::sensors::Settings;
use crate::readings::Readings;
use crate::sessions::Sessions;
use crate::view::View;
use crate::writer::Queue;
use crate::{Config, StartError};

/// What the sensors' tasks use.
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
                learn_topology(&handles, listener, &ending),
                snmp::run(&handles, &ending)
            );
        }
    }
}

/// Follows the BGP-LS peers and the FRR routers until `ending`.
async fn learn_topology(handles: &Arc<Handles>, listener: Option<&TcpListener>, ending: &CancellationToken) {
    if !handles.config.sensors.learns_topology() {
        return;
    }
    let tables = Arc::new(Tables::new(&handles.config.sensors));
    tokio::join!(
        bgp_ls::run(handles, listener, &tables, ending),
        ending.run_until_cancelled(frr::run(handles, &tables)),
        ending.run_until_cancelled(learner::run(handles, &tables)),
    );
    handles.readings.in_step.lock().clear();
}
