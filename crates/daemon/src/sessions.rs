//! The sessions with routers, as readers see them; and whether this daemon may hold any.

use std::collections::BTreeMap;
use std::net::IpAddr;

use crm_routers::pcep::Summary;
use crm_topology::units::Time;
use crm_topology::{Name, named_variants};
use dashmap::DashMap;
use tokio::sync::watch;

use crate::clock;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Protocol {
    Pcep,
    BgpLs,
    Frr,
    Snmp,
    /// `mpls-crm agent`.
    Agent,
}

named_variants!(Protocol, "protocol", { Pcep => "pcep", BgpLs => "bgp-ls", Frr => "frr", Snmp => "snmp", Agent => "agent" });

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SessionState {
    Down,
    /// Connected, and the router has not yet told all that it has.
    Synchronizing,
    Up,
}

named_variants!(SessionState, "session state", { Down => "down", Synchronizing => "synchronizing", Up => "up" });

#[derive(Debug, Clone)]
pub(crate) struct Session {
    pub(crate) protocol: Protocol,
    /// The node, or the address of a peer that is none.
    pub(crate) router: Name,
    pub(crate) address: Option<IpAddr>,
    pub(crate) state: SessionState,
    /// When the state last changed.
    pub(crate) since: Time,
    /// What it offers or has told, in a few words.
    pub(crate) detail: String,
    /// What last went wrong; empty if nothing did.
    pub(crate) problem: String,
    /// Messages, or polls that were answered.
    pub(crate) received: u64,
    pub(crate) errors: u64,
}

pub(crate) struct Sessions {
    sessions: DashMap<(Protocol, Name), Session>,
    head_ends: DashMap<Name, Summary>,
    is_active: watch::Sender<bool>,
}

impl Sessions {
    pub(crate) fn new() -> Self {
        Self { sessions: DashMap::new(), head_ends: DashMap::new(), is_active: watch::Sender::new(false) }
    }

    /// Only a daemon that owns the ledger talks to routers. Turning this off closes every session.
    pub(crate) fn set_active(&self, is_active: bool) {
        self.is_active.send_replace(is_active);
    }

    pub(crate) fn is_active(&self) -> bool {
        *self.is_active.borrow()
    }

    /// Returns once the daemon is active, or once it is not.
    pub(crate) async fn until_active_is(&self, wanted: bool) {
        let _ = self.is_active.subscribe().wait_for(|&is_active| is_active == wanted).await;
    }

    /// Changes a session, which begins as down.
    pub(crate) fn update(&self, protocol: Protocol, router: &Name, change: impl FnOnce(&mut Session)) {
        let mut session = self.sessions.entry((protocol, router.clone())).or_insert_with(|| Session {
            protocol,
            router: router.clone(),
            address: None,
            state: SessionState::Down,
            since: clock::now(),
            detail: String::new(),
            problem: String::new(),
            received: 0,
            errors: 0,
        });
        let before = session.state;
        change(&mut session);
        if session.state != before {
            session.since = clock::now();
        }
    }

    /// For a router that is no longer to have a session.
    pub(crate) fn remove(&self, protocol: Protocol, router: &Name) {
        self.sessions.remove(&(protocol, router.clone()));
    }

    /// By protocol, and then by router.
    pub(crate) fn list(&self) -> Vec<Session> {
        let mut sessions: Vec<Session> = self.sessions.iter().map(|entry| entry.clone()).collect();
        sessions.sort_by(|a, b| (a.protocol, &a.router).cmp(&(b.protocol, &b.router)));
        sessions
    }

    /// Takes how a head-end's LSPs stand.
    pub(crate) fn set_head_end(&self, node: Name, summary: Summary) {
        self.head_ends.insert(node.clone(), summary);
        if summary.is_synchronized {
            self.update(Protocol::Pcep, &node, |session| {
                if session.state == SessionState::Synchronizing {
                    session.state = SessionState::Up
                }
            });
        }
    }

    pub(crate) fn forget_head_ends(&self) {
        self.head_ends.clear();
    }

    /// A daemon that does not lead knows of none.
    pub(crate) fn head_ends(&self) -> BTreeMap<Name, Summary> {
        self.head_ends
            .iter()
            .filter(|_| self.is_active())
            .map(|entry| (entry.key().clone(), *entry))
            .collect()
    }
}
