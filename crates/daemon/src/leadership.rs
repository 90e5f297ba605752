//! Whether this daemon owns the ledger. On SQLite it always does; on etcd, only while it leads.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crm_store::etcd::Term;
use parking_lot::RwLock;
use tokio_util::sync::CancellationToken;

use crate::sessions::Sessions;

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
        self.update_sessions();
    }

    /// Becomes or stays a standby. Gives whether the leader or the presence of a problem has changed.
    pub(crate) fn stand_by(&self, standby: Standby) -> bool {
        let old = std::mem::replace(&mut *self.state.write(), LeaderState::Standby(standby.clone()));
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

    /// How many elections this daemon has won.
    pub(crate) fn terms_won(&self) -> u64 {
        self.terms.load(Ordering::Relaxed)
    }
}
