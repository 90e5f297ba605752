//! Calls to the cluster. A call goes to one member after another until one answers, so each must be safe to repeat.
//!
//! Calls run on a thread of their own, so that a busy daemon still renews its lease in time.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout_at};
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::Code;

use super::Settings;
use super::keys::Keys;
use super::member::{ErrorKind, Member, cause};
use super::wire::{Call, KeyValue, Range};
use crate::StoreError;

/// A member gets an eighth of a call's time, within these bounds, before the next is asked too. The first attempt is
/// not cancelled, since its member may only be slow.
const HEDGE_DELAY: [Duration; 2] = [Duration::from_millis(200), Duration::from_millis(600)];
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(25);
/// Each login costs etcd a password hash.
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_millis(200);
const REMEDY_WHEN_FULL: &str = "as etcd's root, run `etcdctl compact REVISION`, `etcdctl defrag --cluster` and \
    `etcdctl alarm disarm`; and give etcd --auto-compaction-retention";

/// A failed call.
pub(super) struct CallError {
    pub(super) kind: ErrorKind,
    error: StoreError,
}

impl From<CallError> for StoreError {
    fn from(failed: CallError) -> Self {
        failed.error
    }
}

#[derive(Clone)]
pub(super) struct Client(Arc<Inner>);

struct Inner {
    settings: Arc<Settings>,
    members: Vec<Arc<Member>>,
    /// The member that last answered.
    preferred: AtomicUsize,
    has_succeeded: AtomicBool,
    /// The ID of the only cluster whose members are used, once one has been chosen.
    cluster: Mutex<Option<u64>>,
    runtime: Handle,
    _stops_the_thread: DropGuard,
}

/// The last failure at each member, during one call.
type Failures = Vec<Option<(ErrorKind, String)>>;

impl Client {
    pub(super) fn new(settings: &Settings) -> Result<Self, StoreError> {
        let misconfigured = |problem| StoreError::Misconfigured(settings.to_string(), problem);
        if settings.endpoints.is_empty() {
            return Err(misconfigured("there are no endpoints".to_owned()));
        }
        let settings = Arc::new(settings.clone());
        let member = |endpoint| Member::new(settings.clone(), endpoint).map(Arc::new);
        let members: Result<_, _> = settings.endpoints.iter().cloned().map(member).collect();
        let members = members.map_err(misconfigured)?;
        let (stop, (sender, started)) = (CancellationToken::new(), mpsc::channel());
        let stopped = stop.clone().cancelled_owned();
        let run = move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            let runtime = runtime.expect("a runtime can be made");
            let _ = sender.send(runtime.handle().clone());
            runtime.block_on(stopped);
        };
        std::thread::Builder::new().name("etcd".into()).spawn(run).expect("a thread can be started");
        Ok(Self(Arc::new(Inner {
            settings,
            members,
            preferred: AtomicUsize::new(0),
            has_succeeded: AtomicBool::new(false),
            cluster: Mutex::default(),
            runtime: started.recv().expect("the thread has started"),
            _stops_the_thread: stop.drop_guard(),
        })))
    }

    pub(super) fn settings(&self) -> &Settings {
        &self.0.settings
    }

    pub(super) fn keys(&self) -> Keys<'_> {
        Keys(&self.0.settings.prefix)
    }

    pub(super) fn members(&self) -> &[Arc<Member>] {
        &self.0.members
    }

    pub(super) fn cluster(&self) -> Option<u64> {
        *self.0.cluster.lock()
    }

    /// Confines calls to the members of one cluster. None lets them go to any endpoint.
    pub(super) fn set_cluster(&self, id: Option<u64>) {
        *self.0.cluster.lock() = id;
    }

    pub(super) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.0.runtime.spawn(work);
    }

    /// Blocks until the work is done.
    pub(super) fn wait<T: Send + 'static>(&self, work: impl Future<Output = T> + Send + 'static) -> T {
        let (sender, done) = mpsc::sync_channel(1);
        self.spawn(async move { drop(sender.send(work.await)) });
        done.recv().expect("the thread lives as long as its client")
    }

    /// [`Self::call`], for a thread that may block.
    pub(super) fn call_blocking<C: Call>(
        &self,
        request: C,
        patience: Duration,
    ) -> Result<C::Response, CallError> {
        self.wait(self.clone().call(request, patience))
    }

    pub(super) fn get(&self, key: Vec<u8>, patience: Duration) -> Result<Option<KeyValue>, CallError> {
        Ok(self.call_blocking(Range::of(key), patience)?.found.pop())
    }

    /// Tries the members in turn for as long as `patience`, unless the cluster gives a final answer.
    pub(super) async fn call<C: Call>(
        self,
        request: C,
        patience: Duration,
    ) -> Result<C::Response, CallError> {
        let Inner { members, preferred, has_succeeded, .. } = &*self.0;
        let (request, deadline) = (Arc::new(request), Instant::now() + patience);
        let mut delay = (patience / 8).clamp(HEDGE_DELAY[0], HEDGE_DELAY[1]);
        let (mut attempts, mut failures) = (JoinSet::new(), vec![None; members.len()]);
        // Credentials that have worked before may be in the middle of a change, so their refusal is tried again.
        let is_refusal_final = !has_succeeded.load(Relaxed);
        let first = preferred.load(Relaxed);
        let mut latest = first;
        loop {
            let (member, request, cluster) = (members[latest].clone(), request.clone(), self.cluster());
            attempts.spawn(async move { (latest, member.call(&*request, cluster).await) });
            let (mut next_attempt, mut is_silent) = (deadline.min(Instant::now() + delay), true);
            while let Ok(Some(attempt)) = timeout_at(next_attempt, attempts.join_next()).await {
                let (place, status) = match attempt.expect("a call does not panic") {
                    (place, Ok(response)) => {
                        preferred.store(place, Relaxed);
                        has_succeeded.store(true, Relaxed);
                        return Ok(response);
                    }
                    (place, Err(status)) => (place, status),
                };
                let (kind, mut pause) = (ErrorKind::of(&status), PAUSE_AFTER_FAILURE);
                failures[place] = Some((kind, cause(&status)));
                match kind {
                    ErrorKind::Transient => members[place].disconnect(),
                    // The member that last answered is of the right cluster, and speaks for all of it.
                    ErrorKind::Refused
                        if C::NEEDS_ROOT && place == first && status.code() == Code::PermissionDenied =>
                    {
                        return Err(self.answered(kind, status.message()));
                    }
                    ErrorKind::Refused if !is_refusal_final => pause = PAUSE_AFTER_REFUSAL,
                    ErrorKind::Refused if most_refuse(&failures) => return Err(self.unanswered(failures)),
                    ErrorKind::Refused => {}
                    _ => return Err(self.answered(kind, status.message())),
                }
                if place == latest {
                    (next_attempt, is_silent) = (next_attempt.min(Instant::now() + pause), false);
                }
            }
            sleep_until(next_attempt).await;
            if is_silent {
                failures[latest].get_or_insert((ErrorKind::Transient, "no answer".to_owned()));
                members[latest].disconnect();
                delay += delay / 2;
            }
            if Instant::now() >= deadline {
                // A simple token names a Raft index, and a member waits for that index before it judges the token. A
                // cluster that was restored from a snapshot counts from the start again, so it would never answer.
                members.iter().for_each(|member| member.forget_token());
                return Err(self.unanswered(failures));
            }
            latest = (latest + 1) % members.len();
        }
    }

    /// The error for an answer that every member would give.
    fn answered(&self, kind: ErrorKind, message: &str) -> CallError {
        let problem = if kind == ErrorKind::Full {
            format!("{message}; {REMEDY_WHEN_FULL}")
        } else {
            message.to_owned()
        };
        CallError { kind, error: StoreError::Unavailable(self.settings().to_string(), problem) }
    }

    /// The error of a call that no member served. One endpoint that refuses may just be of another cluster.
    fn unanswered(&self, failures: Failures) -> CallError {
        let (place, is_refused) = (self.settings().to_string(), most_refuse(&failures));
        let each = self.members().iter().zip(failures);
        let each = each.filter_map(|(member, failure)| Some(format!("{}: {}", member.endpoint, failure?.1)));
        let problem = Vec::from_iter(each).join("; ");
        if is_refused {
            CallError { kind: ErrorKind::Refused, error: StoreError::Misconfigured(place, problem) }
        } else {
            CallError { kind: ErrorKind::Transient, error: StoreError::Unavailable(place, problem) }
        }
    }
}

fn most_refuse(failures: &Failures) -> bool {
    2 * failures.iter().flatten().filter(|(kind, _)| *kind == ErrorKind::Refused).count() > failures.len()
}
