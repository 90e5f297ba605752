//! PCEP's sockets. What is said on them is decided in [`crm_routers::pcep`].
//!
//! - `listener`, `connection`: a task for each router, which holds its session.
//! - `stream`, `tls`: a session's bytes, and how they are secured.
//! - `pce`: the PCE on the writer, whose messages leave only after the commit.

mod connection;
mod listener;
mod pce;
mod stream;
mod tls;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

pub(crate) use self::listener::Listener;
pub(crate) use self::pce::Signaller;
use crate::Config;
use crate::sessions::Sessions;
use crate::view::View;
use crate::writer::Queue;

/// What the tasks of PCEP sessions use.
pub(crate) struct Handles {
    pub(crate) config: Arc<Config>,
    pub(crate) queue: Arc<Queue>,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) signaller: Arc<Signaller>,
    pub(crate) stopping: CancellationToken,
    pub(crate) view: Arc<View>,
}
