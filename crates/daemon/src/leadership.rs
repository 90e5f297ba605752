//! Whether this daemon owns the ledger. On SQLite it always does; on etcd, only while it leads.
//!
//! A standby serves reads from a copy of the leader's state, and this also says how old that copy is.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crm_store::etcd::Term;
use parking_lot::RwLock;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::clock;
use crate::sessions::Sessions;

/// How long a read waits for a standby to catch up, before it is sent to the leader.
const CATCH_UP_TIME: Duration = Duration::from_secs(1);
/// A standby ends its watches once it is this stale, so that silence never passes for a lack of changes.
pub(crate) const MAX_WATCH_STALENESS: Duration = Duration::from_secs(10);

/// What a daemon that does not lead knows of the one that does.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Standby {
    pub(crate) leader: Option<String>,
    /// Why it can neither follow nor lead.
    pub(crate) problem: Option<String>,
}

impl std::fmt::Display for Standby {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (&self.leader, &self.problem) {
            (Some(leader), _) => write!(f, "this daemon is a standby; the leader is at {leader}"),
            (None, Some(problem)) => write!(f, "this daemon knows of no leader: {problem}"),
            (None, None) => f.write_str("a leader is being elected; try again shortly"),
        }
    }
}

enum LeaderState {
    Standalone,
    Leader(Term),
    Standby(Standby),
}

pub(crate) struct Leadership {
    state: RwLock<LeaderState>,
    terms: AtomicU64,
    /// On a standby, the read view has every change that was confirmed before this. None while it has no view.
    view_as_of: watch::Sender<Option<Instant>>,
    /// Only the leader may hold sessions with routers.
    sessions: Arc<Sessions>,
}

impl Leadership {
    pub(crate) fn new(is_standalone: bool, sessions: Arc<Sessions>) -> Self {
        Self {
            state: if is_standalone {
                LeaderState::Standalone
            } else {
                LeaderState::Standby(Standby::default())
            }
            .into(),
            terms: 0.into(),
            view_as_of: watch::Sender::new(None),
            sessions,
        }
    }

    /// The election term if this daemon leads, which is zero on SQLite; otherwise what it knows of the leader.
    pub(crate) fn term(&self) -> Result<u64, Standby> {
        match &*self.state.read() {
            LeaderState::Standalone => Ok(0),
            LeaderState::Leader(term) if term.is_held() => Ok(term.number()),
            LeaderState::Leader(term) => {
                Err(Standby { leader: None, problem: term.why_over().map(|why| why.to_string()) })
            }
            LeaderState::Standby(standby) => Err(standby.clone()),
        }
    }

    pub(crate) fn is_leader(&self) -> bool {
        self.term().is_ok()
    }

    /// Returns a token that is cancelled when this daemon stops leading.
    pub(crate) fn lead_lost_token(&self) -> CancellationToken {
        let token = CancellationToken::new();
        match &*self.state.read() {
            LeaderState::Standalone => {}
            LeaderState::Leader(term) => return term.over(),
            LeaderState::Standby(_) => token.cancel(),
        }
        token
    }

    pub(crate) fn lead(&self, term: Term) {
        self.terms.fetch_add(1, Ordering::Relaxed);
        *self.state.write() = LeaderState::Leader(term);
        self.view_as_of.send_replace(None);
        self.update_sessions();
    }

    /// Becomes or stays a standby. Gives whether the leader or the presence of a problem has changed.
    pub(crate) fn stand_by(&self, standby: Standby) -> bool {
        let old = std::mem::replace(&mut *self.state.write(), LeaderState::Standby(standby.clone()));
        if let LeaderState::Leader(term) = &old {
            self.set_view_as_of(term.last_renewal());
        }
        self.update_sessions();
        !matches!(old, LeaderState::Standby(old) if old.leader == standby.leader && old.problem.is_some() == standby.problem.is_some())
    }

    /// Opens or closes the sessions with routers. The write lock serialises callers, so that an outdated state is never
    /// applied last.
    pub(crate) fn update_sessions(&self) {
        let state = self.state.write();
        self.sessions.set_active(match &*state {
            LeaderState::Standalone => true,
            LeaderState::Leader(term) => term.why_over().is_none(),
            LeaderState::Standby(_) => false,
        });
    }

    /// The term on etcd, while this daemon leads.
    pub(crate) fn etcd_term(&self) -> Option<Term> {
        if let LeaderState::Leader(term) = &*self.state.read() { Some(term.clone()) } else { None }
    }

    pub(crate) fn set_view_as_of(&self, as_of: Instant) {
        self.view_as_of.send_replace(Some(as_of));
    }

    /// For how long confirmed changes may be missing from a standby's view. None on the leader, and with no view.
    pub(crate) fn staleness(&self) -> Option<Duration> {
        self.view_as_of.borrow().map(|as_of| as_of.elapsed())
    }

    /// Waits until the view lacks nothing that was confirmed more than `allowed` before this call. With zero, a read
    /// from a standby is as good as one from the leader.
    pub(crate) async fn wait_for_view(&self, allowed: Duration) -> Result<(), Standby> {
        let (asked, mut updates) = (clock::stopwatch(), self.view_as_of.subscribe());
        loop {
            let as_of = *updates.borrow_and_update();
            let Err(standby) = self.term() else { return Ok(()) };
            let Some(behind) = as_of.map(|as_of| asked.saturating_duration_since(as_of)) else {
                return Err(standby);
            };
            if behind <= allowed {
                return Ok(());
            }
            // A standby that has not caught up lately is not about to.
            let deadline = (asked + CATCH_UP_TIME).into();
            if behind > 2 * CATCH_UP_TIME
                || tokio::time::timeout_at(deadline, updates.changed()).await.is_err()
            {
                return Err(standby);
            }
        }
    }

    /// Completes, with the reason, when a stream that begins now can no longer be served. A standby serves it only if it
    /// `is_read_only`.
    pub(crate) fn stream_ended(&self, is_read_only: bool) -> impl Future<Output = &'static str> + use<> {
        let (mut updates, lead_lost) = (self.view_as_of.subscribe(), self.lead_lost_token());
        let is_standby = is_read_only && updates.borrow().is_some();
        async move {
            if !is_standby {
                lead_lost.cancelled().await;
                return "this daemon no longer leads";
            }
            loop {
                let Some(as_of) = *updates.borrow_and_update() else {
                    return "this daemon has become the leader";
                };
                let deadline = (as_of + MAX_WATCH_STALENESS).into();
                if !matches!(tokio::time::timeout_at(deadline, updates.changed()).await, Ok(Ok(()))) {
                    return "this standby has fallen behind the store";
                }
            }
        }
    }

    /// How many elections this daemon has won.
    pub(crate) fn terms_won(&self) -> u64 {
        self.terms.load(Ordering::Relaxed)
    }
}
