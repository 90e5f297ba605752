//! The byte stream of a session, which is TCP or TLS.

use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// How long a router gets to read the last messages.
const CLOSE_TIME: Duration = Duration::from_secs(1);
/// The most bytes that are read and dropped while closing.
const MAX_DISCARDED_BYTES: u64 = 1 << 20;

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Stream for T {}

/// Sends the last bytes, and closes. To close with bytes unread would reset the connection, and the router might never
/// see why.
pub(super) async fn close(stream: &mut impl Stream, last: &[u8]) {
    let closing = async {
        stream.write_all(last).await?;
        stream.shutdown().await?;
        tokio::io::copy(&mut stream.take(MAX_DISCARDED_BYTES), &mut tokio::io::sink()).await
    };
    let _ = tokio::time::timeout(CLOSE_TIME, closing).await;
}
