//! What the leader checks in the background: that etcd still has its journal, and that etcd's history is compacted.
//!
//! Since etcd 3.4.42, 3.5.28 and 3.6.9, only root may compact, and other users may not ask for the size of the
//! database either. So the head counts all that was ever written. Reading it at etcd's oldest revision gives what was
//! written since the last compaction, whoever made that.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::timeout;
use tracing::{debug, error, info, warn};

use super::client::{CallError, Client};
use super::keys::Head;
use super::member::ErrorKind;
use super::position::HighWaterMark;
use super::term::{History, Term};
use super::wire::{Compact, Range};
use crate::StoreError;

const CHECK_INTERVAL: Duration = Duration::from_secs(2);
/// There is also a check each time that the leader has written this much.
const CHECK_BYTES: u64 = 4 << 20;
const CALL_TIME: Duration = Duration::from_secs(10);
/// etcd holds its index locked while it counts, so a long journal is counted a part with each check.
const PIECES_PER_COUNT: u64 = 20_000;
/// From this size of history, the leader compacts away its older half. The rest is left for other programs' watches.
const COMPACTION_BYTES: u64 = 32 << 20;
/// A quarter of etcd's default quota.
const WARNING_BYTES: u64 = 512 << 20;
/// etcd's revision before its first write.
const FIRST_REVISION: i64 = 1;

/// What the leader and its monitor tell each other.
#[derive(Default)]
pub(super) struct MonitorHandle {
    wake: Notify,
    /// The first piece of the journal in which pieces were found missing.
    damaged_first: AtomicU64,
}

impl MonitorHandle {
    /// Says that a commit has taken the head's count of written bytes from `before` to `after`.
    pub(super) fn wrote(&self, before: u64, after: u64) {
        if before / CHECK_BYTES != after / CHECK_BYTES {
            self.wake.notify_one();
        }
    }

    /// Whether pieces are missing from the journal that begins at `first`.
    pub(super) fn has_lost_rows(&self, first: u64) -> bool {
        self.damaged_first.load(Relaxed) == first
    }
}

struct Monitor {
    client: Client,
    term: Term,
    mark: Arc<HighWaterMark>,
    handle: Arc<MonitorHandle>,
    /// The piece at which the next count begins.
    next_to_count: u64,
    /// The oldest revision that etcd had at the last check.
    oldest_revision: i64,
    /// Whether etcd lets this user compact; none until it has been asked.
    may_compact: Option<bool>,
}

/// Runs the checks until the term ends.
pub(super) fn start(client: &Client, term: &Term, mark: Arc<HighWaterMark>) -> Arc<MonitorHandle> {
    let (handle, over) = (Arc::<MonitorHandle>::default(), term.over());
    let mut monitor = Monitor {
        client: client.clone(),
        term: term.clone(),
        mark,
        handle: handle.clone(),
        next_to_count: 0,
        oldest_revision: FIRST_REVISION,
        may_compact: None,
    };
    let checks = async move {
        loop {
            // The lease's renewals report a cluster that cannot be reached.
            if let Err(failed) = monitor.check().await {
                debug!(problem = %StoreError::from(failed), "etcd's history could not be checked");
            }
            let _ = timeout(CHECK_INTERVAL, monitor.handle.wake.notified()).await;
        }
    };
    client.spawn(async move { _ = over.run_until_cancelled(checks).await });
    handle
}

impl Monitor {
    async fn check(&mut self) -> Result<(), CallError> {
        let committed = self.mark.next();
        let (head, revision) = self.head_at(0).await?;
        let Some(head) = head.filter(|head| head.next >= committed) else {
            let why = "etcd no longer has all that it stored".to_owned();
            self.term.end(StoreError::Deposed(self.client.settings().to_string(), why));
            return Ok(());
        };
        self.count_pieces(&head, revision).await?;
        self.check_history(&head, revision).await
    }

    /// The head as of a revision, and etcd's present revision. Zero stands for the latest.
    async fn head_at(&self, revision: i64) -> Result<(Option<Head>, i64), CallError> {
        let range = Range { revision, ..Range::of(self.client.keys().head()) };
        let answer = self.client.clone().call(range, CALL_TIME).await?;
        Ok((answer.found.first().and_then(|stored| Head::read(&stored.value)), answer.header.revision))
    }

    async fn count_pieces(&mut self, head: &Head, revision: i64) -> Result<(), CallError> {
        let start = Some(self.next_to_count).filter(|next| (head.first..head.next).contains(next));
        let start = start.unwrap_or(head.first);
        let end = head.next.min(start + PIECES_PER_COUNT);
        let range = Range { revision, is_count_only: true, ..self.client.keys().pieces(start..end) };
        let found = self.client.clone().call(range, CALL_TIME).await?.count;
        self.next_to_count = if end == head.next { head.first } else { end };
        let missing = (end - start).saturating_sub(found as u64);
        if missing > 0 && self.handle.damaged_first.swap(head.first, Relaxed) != head.first {
            error!(
                missing,
                "rows of the store were deleted from etcd; the leader writes all its records again"
            );
        }
        Ok(())
    }

    async fn check_history(&mut self, head: &Head, revision: i64) -> Result<(), CallError> {
        let mut bytes = head.written_bytes.saturating_sub(self.written_when_compacted(revision).await?);
        if self.client.settings().compact && self.may_compact.is_none() {
            // No revision is this old, so it discards nothing, and only shows whether the user is allowed.
            self.compact(-1).await?;
        }
        while self.may_compact == Some(true) && bytes >= COMPACTION_BYTES && self.oldest_revision < revision {
            self.compact(self.oldest_revision.midpoint(revision + 1)).await?;
            bytes = head.written_bytes.saturating_sub(self.written_when_compacted(revision).await?);
        }
        let is_unattended = self.may_compact == Some(false) && self.oldest_revision == FIRST_REVISION;
        let warning = history_warning(bytes, is_unattended);
        match (self.term.set_history(History { bytes, warning }).warning, warning) {
            (before, Some(warning)) if before != Some(warning) => warn!(history_bytes = bytes, "{warning}"),
            (Some(_), None) => info!(history_bytes = bytes, "etcd's history has been compacted"),
            _ => {}
        }
        Ok(())
    }

    /// The head's count of written bytes at the oldest revision that etcd has. A binary search finds that revision.
    async fn written_when_compacted(&mut self, latest: i64) -> Result<u64, CallError> {
        let (mut newest, mut probe) = (latest, self.oldest_revision);
        loop {
            match self.head_at(probe).await {
                Ok((head, _)) if probe == self.oldest_revision => {
                    return Ok(head.map_or(0, |head| head.written_bytes));
                }
                Ok(_) => newest = probe,
                Err(failed) if failed.kind == ErrorKind::Compacted && probe < latest => {
                    self.oldest_revision = probe + 1;
                    newest = newest.max(probe + 1);
                }
                Err(failed) => return Err(failed),
            }
            probe = self.oldest_revision.midpoint(newest);
        }
    }

    async fn compact(&mut self, revision: i64) -> Result<(), CallError> {
        self.may_compact = Some(match self.client.clone().call(Compact { revision }, CALL_TIME).await {
            Err(failed) if failed.kind == ErrorKind::Refused => false,
            Err(failed) if failed.kind != ErrorKind::Compacted => return Err(failed),
            _ => true,
        });
        Ok(())
    }
}

/// `is_unattended` says that the leader is refused compaction, and that nothing else has ever compacted the cluster.
fn history_warning(bytes: u64, is_unattended: bool) -> Option<&'static str> {
    if bytes >= WARNING_BYTES {
        Some(
            "over 512 MiB were written since etcd's history was last compacted, and etcd stops at its quota; give \
             etcd --auto-compaction-retention, or a shorter one",
        )
    } else {
        is_unattended.then_some(
            "etcd lets only root compact, so its history will grow until etcd is full; give etcd \
             --auto-compaction-retention, and set compact = false under [etcd]",
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quarter_of_the_default_quota_is_warned_of_whoever_is_meant_to_compact() {
        let quarter = (2 << 30) / 4;
        assert_eq!(history_warning(quarter - 1, false), None);
        assert!(history_warning(quarter, false).is_some_and(|warning| warning.contains("512 MiB")));
    }
}
