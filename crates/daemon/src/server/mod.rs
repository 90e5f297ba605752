//! What the gRPC and the HTTP listener have in common.
//!
//! - `listener`, `linger`: connections, their limits, their TLS and their end.
//! - `gate`: where every call and every HTTP request is let in or turned away.

pub(crate) mod gate;
mod linger;
pub(crate) mod listener;

use std::sync::Arc;

use crate::Config;
use crate::access::Access;
use crate::status::Status;

/// What decides whether a connection or a request is served.
pub(crate) struct Handles {
    pub(crate) config: Arc<Config>,
    pub(crate) access: Arc<Access>,
    pub(crate) status: Arc<Status>,
}
