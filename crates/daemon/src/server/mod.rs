//! What the gRPC and the HTTP listener have in common.
//!
//! - `listener`: connections, their limits and their TLS.
//! - `gate`: where every call and every HTTP request is let in or turned away.

pub(crate) mod gate;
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
