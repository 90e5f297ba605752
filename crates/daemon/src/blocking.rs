//! Slow work, kept off the threads that serve calls.

use crate::failure::{Failure, WriterError};

/// Fails only if the daemon is stopping.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Failure> {
    tokio::task::spawn_blocking(work).await.map_err(|_| WriterError::Stopping.into())
}
