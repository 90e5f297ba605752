//! One peer's link-state routes (its Adj-RIB-In), and whether the peer has finished sending them.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use crm_topology::units::{Span, Time};

use super::attribute::Attribute;
use super::message::Notification;
use super::nlri::{Nlri, Subject};
use super::update::{Key, Update};

/// The most routes in a table: nodes, half-links, and prefixes that have a SID. Other prefixes are not kept.
const MAX_ROUTES: usize = 500_000;

#[derive(Debug, PartialEq)]
pub(super) struct Route {
    pub(super) nlri: Nlri,
    pub(super) attribute: Option<Arc<Attribute>>,
}

/// A snapshot of one peer's [`Table`].
#[derive(Debug, Clone)]
pub struct Feed {
    pub(super) peer: IpAddr,
    pub(super) is_complete: bool,
    pub(super) routes: Vec<Arc<Route>>,
    /// The links that the peer withdrew explicitly while its table was not complete.
    pub(super) withdrawn: Vec<Arc<Route>>,
}

impl Feed {
    /// The empty feed of a peer that has no session.
    pub fn silent(peer: IpAddr) -> Self {
        Self { peer, is_complete: false, routes: Vec::new(), withdrawn: Vec::new() }
    }

    /// The peer's address, if its table is complete.
    pub fn complete_peer(&self) -> Option<IpAddr> {
        self.is_complete.then_some(self.peer)
    }
}

/// What an UPDATE did to a table, the least urgent first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    /// Nothing that is used has changed.
    Nothing,
    /// Only attributes changed, so no link can have failed.
    Attributes,
    /// A route was added or withdrawn, or the table became complete.
    Routes,
}

/// The Adj-RIB-In of one session.
///
/// It is complete at End-of-RIB. If none was promised, or it came while the table was empty, as it does from a route
/// reflector that has just started, the table is complete once it has routes and has stopped growing.
#[derive(Debug)]
pub struct Table {
    routes: BTreeMap<Key, Arc<Route>>,
    withdrawn: BTreeMap<Key, Arc<Route>>,
    awaits_end_of_rib: bool,
    has_had_nodes: bool,
    is_complete: bool,
    settle_time: Span,
    last_growth: Time,
}

impl Table {
    /// An empty table. It has stopped growing when no new route has come for `settle_time`.
    pub fn new(promises_end_of_rib: bool, settle_time: Span) -> Self {
        Self {
            routes: BTreeMap::new(),
            withdrawn: BTreeMap::new(),
            awaits_end_of_rib: promises_end_of_rib,
            has_had_nodes: false,
            is_complete: false,
            settle_time,
            last_growth: Time::ZERO,
        }
    }

    /// Applies an UPDATE. Gives what changed, or why the session must end.
    pub fn apply(&mut self, update: Update, now: Time) -> Result<Change, Notification> {
        let Update { withdrawn, announced, attribute, is_end_of_rib, .. } = update;
        let has_sid = attribute.as_ref().is_some_and(|attribute| attribute.prefix_sid.is_some());
        let mut change =
            withdrawn.into_iter().map(|(key, nlri)| self.remove(key, nlri)).fold(Change::Nothing, Ord::max);
        for (key, nlri) in announced {
            change = change.max(match nlri.subject {
                Subject::Host(_) if !has_sid => self.remove(key, nlri),
                _ => self.insert(key, Route { nlri, attribute: attribute.clone() }, now),
            });
        }
        if self.routes.len() + self.withdrawn.len() > MAX_ROUTES {
            return Err(Notification::TOO_MANY_ROUTES);
        }
        // A table that empties means that the peer lost its IGP feed, not that every router failed. So it is incomplete
        // again.
        if self.routes.is_empty() && self.has_had_nodes {
            self.is_complete = false;
            self.withdrawn.clear();
        }
        self.awaits_end_of_rib &= !is_end_of_rib;
        let has_completed = is_end_of_rib && !self.routes.is_empty() && self.complete();
        Ok(if has_completed { Change::Routes } else { change })
    }

    fn insert(&mut self, key: Key, route: Route, now: Time) -> Change {
        let change = match self.routes.get(&key) {
            Some(old) if **old == route => return Change::Nothing,
            Some(_) => Change::Attributes,
            None => {
                self.last_growth = now;
                Change::Routes
            }
        };
        self.has_had_nodes |= route.nlri.subject == Subject::Node;
        self.withdrawn.remove(&key);
        self.routes.insert(key, route.into());
        change
    }

    fn remove(&mut self, key: Key, nlri: Nlri) -> Change {
        let mut has_changed = self.routes.remove(&key).is_some();
        if !self.is_complete && matches!(nlri.subject, Subject::Link { .. }) {
            has_changed |= self.withdrawn.insert(key, Route { nlri, attribute: None }.into()).is_none();
        }
        if has_changed { Change::Routes } else { Change::Nothing }
    }

    /// When [`Self::settle`] must next be called.
    pub fn deadline(&self) -> Time {
        let is_settling = !self.is_complete && !self.awaits_end_of_rib && !self.routes.is_empty();
        if is_settling { self.last_growth + self.settle_time } else { Time::NEVER }
    }

    /// Gives whether the table has just become complete by the passing of time.
    pub fn settle(&mut self, now: Time) -> bool {
        now >= self.deadline() && self.complete()
    }

    /// Whether the peer has sent all its routes, so that a missing route is really gone.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// How many routes are kept.
    pub fn route_count(&self) -> usize {
        self.routes.len()
    }

    /// A snapshot for [`learn`](super::learn()), which shares the routes.
    pub fn feed(&self, peer: IpAddr) -> Feed {
        let [routes, withdrawn] = [&self.routes, &self.withdrawn].map(|map| map.values().cloned().collect());
        Feed { peer, is_complete: self.is_complete, routes, withdrawn }
    }

    fn complete(&mut self) -> bool {
        self.withdrawn.clear();
        !std::mem::replace(&mut self.is_complete, true)
    }
}
