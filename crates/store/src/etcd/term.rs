//! Elections, and the lease that keeps a leader in place.
//!
//! No clock is trusted for safety: each write is made on condition that the leader's key is still that of its term.
//! The clock only tells a leader when to stop, which is before etcd can give its place away.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use super::client::Client;
use super::wire::{Equals, Grant, KeepAlive, Operation, Range, Revoke, Txn};
use crate::StoreError;

const RENEWALS_PER_LEASE: u32 = 4;
/// The share of a lease that is relied on, since clocks run at different rates.
const TRUSTED: f64 = 0.9;
const REVOKE_TIME: Duration = Duration::from_secs(1);

/// The time for which one daemon leads.
#[derive(Clone)]
pub struct Term(Arc<State>);

struct State {
    number: i64,
    /// How long the lease is relied on after a renewal.
    trusted_for: Duration,
    /// When the last renewal that succeeded was sent.
    renewed: Mutex<Instant>,
    history: Mutex<History>,
    why_over: Mutex<Option<StoreError>>,
    over: CancellationToken,
}

/// What the leader last found of etcd's history.
#[derive(Clone, Copy, Default)]
pub(super) struct History {
    pub(super) bytes: u64,
    pub(super) warning: Option<&'static str>,
}

impl Term {
    /// A later term has a greater number, unless etcd was restored from a snapshot in between.
    pub fn number(&self) -> u64 {
        self.0.number as u64
    }

    /// Whether the lease is beyond doubt. After a pause of the process this is false at once.
    pub fn is_held(&self) -> bool {
        !self.time_left().is_zero() && !self.0.over.is_cancelled()
    }

    /// Is cancelled when the term ends, or its lease comes into doubt.
    pub fn over(&self) -> CancellationToken {
        self.0.over.child_token()
    }

    /// Why it is over, if it is.
    pub fn why_over(&self) -> Option<StoreError> {
        self.0.why_over.lock().clone()
    }

    /// The last moment at which this daemon is known to have led.
    pub fn last_renewal(&self) -> std::time::Instant {
        self.0.renewed.lock().into_std()
    }

    /// About how much the store has added to etcd's history since that was last compacted.
    pub fn history_bytes(&self) -> u64 {
        self.0.history.lock().bytes
    }

    /// Why etcd's history may fill the cluster, and what to do about it.
    pub fn history_warning(&self) -> Option<&'static str> {
        self.0.history.lock().warning
    }

    /// Gives what it replaces.
    pub(super) fn set_history(&self, history: History) -> History {
        std::mem::replace(&mut self.0.history.lock(), history)
    }

    fn time_left(&self) -> Duration {
        self.0.trusted_for.saturating_sub(self.0.renewed.lock().elapsed())
    }

    /// Ends the term. If it had ended already, this gives the earlier reason.
    pub(super) fn end(&self, why: StoreError) -> StoreError {
        let why = self.0.why_over.lock().get_or_insert(why).clone();
        self.0.over.cancel();
        why
    }
}

/// A term and its lease, which is given up when this is dropped.
pub(super) struct LeaderLease {
    pub(super) client: Client,
    pub(super) term: Term,
    lease: i64,
}

impl LeaderLease {
    /// The conditions of every write. The revision alone could come again, after etcd is restored from a snapshot.
    pub(super) fn fence(&self) -> Vec<Equals> {
        let key = self.client.keys().leader();
        vec![Equals::created(key.clone(), self.term.0.number), Equals::leased(key, self.lease)]
    }

    pub(super) fn depose(&self, why: &str) -> StoreError {
        self.term.end(deposed(&self.client, why))
    }
}

impl Drop for LeaderLease {
    fn drop(&mut self) {
        self.depose("it has resigned");
        revoke(&self.client, self.lease);
    }
}

/// Takes the lead, unless another has it. The lease goes into `last_lease` first, since a call that fails may yet
/// have won.
pub(super) fn campaign(
    client: &Client,
    address: &str,
    last_lease: &mut Option<i64>,
) -> Result<Option<LeaderLease>, StoreError> {
    let (patience, key, asked) = (client.settings().lease, client.keys().leader(), Instant::now());
    let lease = client.call_blocking(Grant { seconds: patience.as_secs() as i64 }, patience)?;
    *last_lease = Some(lease.id);
    let get = Operation::get(Range::of(key.clone()));
    let claim = Txn {
        conditions: vec![Equals::created(key.clone(), 0)],
        then: vec![get.clone(), Operation::put(key, address.into(), lease.id)],
        otherwise: vec![get],
    };
    let claimed = client.call_blocking(claim, patience)?;
    let (revision, has_succeeded) = (claimed.header.revision, claimed.has_succeeded);
    let [before] = claimed.found();
    let number = match before.first() {
        None if has_succeeded => revision,
        // An attempt that seemed to fail had won.
        Some(leader) if leader.lease == lease.id => leader.create_revision,
        _ => {
            revoke(client, lease.id);
            return Ok(None);
        }
    };
    let length = Duration::from_secs(lease.seconds as u64);
    let term = Term(Arc::new(State {
        number,
        trusted_for: length.mul_f64(TRUSTED),
        renewed: Mutex::new(asked),
        history: Mutex::default(),
        why_over: Mutex::default(),
        over: CancellationToken::new(),
    }));
    let renewals = renew(client.clone(), term.clone(), lease.id, length, asked);
    let ending = term.clone();
    client.spawn(async move {
        ending.over().run_until_cancelled(renewals).await.map(|why| ending.end(why));
    });
    Ok(Some(LeaderLease { client: client.clone(), term, lease: lease.id }))
}

/// Renews the lease until that fails, and gives the reason. Time counts from before each renewal is sent.
async fn renew(client: Client, term: Term, lease: i64, length: Duration, mut asked: Instant) -> StoreError {
    loop {
        sleep_until(asked + length / RENEWALS_PER_LEASE).await;
        asked = Instant::now();
        let left = || term.time_left();
        if left().is_zero() {
            return deposed(&client, "it was held up for longer than its lease");
        }
        let renewal = async {
            let renewed = client.clone().call(KeepAlive { lease }, left()).await?;
            // etcd's leader renews a lease without asking a quorum, even if it has been replaced. This read needs one.
            let leader = client.clone().call(Range::of(client.keys().leader()), left()).await?.found.pop();
            Ok::<_, StoreError>(renewed.seconds > 0 && leader.is_some_and(|leader| leader.lease == lease))
        };
        match renewal.await {
            Ok(true) => *term.0.renewed.lock() = asked,
            Ok(false) => return deposed(&client, "its lease has ended"),
            Err(problem) => return problem,
        }
    }
}

/// Frees the leader's place at once. If that fails, the lease runs out by itself.
pub(super) fn revoke(client: &Client, lease: i64) {
    let _ = client.call_blocking(Revoke { lease }, REVOKE_TIME);
}

fn deposed(client: &Client, why: &str) -> StoreError {
    StoreError::Deposed(client.settings().to_string(), why.to_owned())
}
