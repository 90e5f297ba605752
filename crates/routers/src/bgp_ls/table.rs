//! One peer's link-state routes (its Adj-RIB-In), and whether the peer has finished sending them.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use crm_topology::formats::TeDatabase;
use crm_topology::units::{Span, Time};

use super::attribute::Attribute;
use super::message::Notification;
use super::nlri::{Nlri, Subject};
use super::te_database;
use super::update::{Key, Update};

/// The most routes in a table: nodes, half-links, and prefixes that have a SID. Other prefixes are not kept.
const MAX_ROUTES: usize = 500_000;
/// A promised End-of-RIB is waited for so many times as long as other tables take to settle (RFC 4724, section 4.1).
const END_OF_RIB_FACTOR: u64 = 4;
/// A complete table is quiet when no route has come or gone for this long, or for the settle time if that is less.
const QUIET_TIME: Span = Span::from_secs(5);
/// Routes that keep coming and going prolong a wait to at most so many times its length.
const CHURN_FACTOR: u64 = 10;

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
    /// Whether it is complete, and no route has come or gone for a while.
    pub(super) is_quiet: bool,
    pub(super) is_te_database: bool,
    pub(super) routes: Vec<Arc<Route>>,
    /// The links that the peer withdrew explicitly while its table was not complete.
    pub(super) withdrawn: Vec<Arc<Route>>,
    /// The routes that it had and has withdrawn since its table was last quiet.
    pub(super) just_removed: Vec<Arc<Route>>,
}

impl Feed {
    /// The empty feed of a peer that has no session.
    pub fn silent(peer: IpAddr) -> Self {
        Self {
            peer,
            is_complete: false,
            is_quiet: false,
            is_te_database: false,
            routes: Vec::new(),
            withdrawn: Vec::new(),
            just_removed: Vec::new(),
        }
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
/// reflector that has just started, the table is complete once it has routes and has stopped changing.
/// So it is, after a longer wait, if a promised End-of-RIB never comes.
#[derive(Debug)]
pub struct Table {
    routes: BTreeMap<Key, Arc<Route>>,
    withdrawn: BTreeMap<Key, Arc<Route>>,
    just_removed: BTreeMap<Key, Arc<Route>>,
    awaits_end_of_rib: bool,
    has_had_nodes: bool,
    is_complete: bool,
    settle_time: Span,
    /// When the first and the last route came or went, since the table was last quiet.
    changes: Option<(Time, Time)>,
    is_te_database: bool,
    discarded: u64,
}

impl Table {
    /// An empty table. It has stopped changing when no route has come or gone for `settle_time`.
    pub fn new(promises_end_of_rib: bool, settle_time: Span) -> Self {
        Self {
            routes: BTreeMap::new(),
            withdrawn: BTreeMap::new(),
            just_removed: BTreeMap::new(),
            awaits_end_of_rib: promises_end_of_rib,
            has_had_nodes: false,
            is_complete: false,
            settle_time,
            changes: None,
            is_te_database: false,
            discarded: 0,
        }
    }

    /// Applies an UPDATE. Gives what changed, or why the session must end.
    pub fn apply(&mut self, update: Update, now: Time) -> Result<Change, Notification> {
        let Update { withdrawn, announced, attribute, is_end_of_rib, .. } = update;
        let has_sid = attribute.as_ref().is_some_and(|attribute| attribute.prefix_sid.is_some());
        self.discarded += attribute.as_ref().map_or(0, |attribute| attribute.discarded.len() as u64);
        let mut change =
            withdrawn.into_iter().map(|(key, nlri)| self.remove(key, nlri)).fold(Change::Nothing, Ord::max);
        for (key, nlri) in announced {
            change = change.max(match nlri.subject {
                Subject::Host(_) if !has_sid => self.remove(key, nlri),
                _ => self.insert(key, Route { nlri, attribute: attribute.clone() }),
            });
        }
        self.conclude(change, now)?;
        self.awaits_end_of_rib &= !is_end_of_rib;
        let has_completed = is_end_of_rib && !self.routes.is_empty() && self.complete();
        Ok(if has_completed { Change::Routes } else { change })
    }

    /// Takes a dump of FRR's TE database in place of the last, as if a peer had sent the difference. Gives what changed;
    /// none if there are too many routes, and then the table is to be dropped.
    pub fn replace(&mut self, database: &TeDatabase, now: Time) -> Option<Change> {
        self.is_te_database = true;
        let routes: BTreeMap<Key, Route> = te_database::routes(database)
            .into_iter()
            .map(|(nlri, attribute)| (nlri.key(), Route { nlri, attribute: Some(attribute.into()) }))
            .collect();
        let gone = self.routes.iter().filter(|(key, _)| !routes.contains_key(*key));
        let gone: Vec<_> = gone.map(|(key, route)| (key.clone(), route.nlri.clone())).collect();
        let mut change =
            gone.into_iter().map(|(key, nlri)| self.remove(key, nlri)).fold(Change::Nothing, Ord::max);
        for (key, route) in routes {
            let discarded = route.attribute.as_ref().map_or(0, |attribute| attribute.discarded.len() as u64);
            let inserted = self.insert(key, route);
            self.discarded += if inserted == Change::Nothing { 0 } else { discarded };
            change = change.max(inserted);
        }
        self.conclude(change, now).ok().map(|()| change)
    }

    fn conclude(&mut self, change: Change, now: Time) -> Result<(), Notification> {
        if self.routes.len() + self.withdrawn.len() > MAX_ROUTES {
            return Err(Notification::TOO_MANY_ROUTES);
        }
        if change == Change::Routes {
            self.changes = Some((self.changes.map_or(now, |(first, _)| first), now));
        }
        // A table that empties means that the peer lost its IGP feed, not that every router failed. So it is incomplete
        // again.
        if self.routes.is_empty() && self.has_had_nodes {
            (self.is_complete, self.changes) = (false, None);
            self.withdrawn.clear();
        }
        Ok(())
    }

    fn insert(&mut self, key: Key, route: Route) -> Change {
        let change = match self.routes.get(&key) {
            Some(old) if **old == route => return Change::Nothing,
            Some(_) => Change::Attributes,
            None => Change::Routes,
        };
        self.has_had_nodes |= route.nlri.subject == Subject::Node;
        self.withdrawn.remove(&key);
        self.just_removed.remove(&key);
        self.routes.insert(key, route.into());
        change
    }

    fn remove(&mut self, key: Key, nlri: Nlri) -> Change {
        let removed = self.routes.remove_entry(&key);
        let mut has_changed = removed.is_some();
        self.just_removed.extend(removed.filter(|_| self.just_removed.len() < MAX_ROUTES));
        if !self.is_complete && matches!(nlri.subject, Subject::Link { .. }) {
            has_changed |= self.withdrawn.insert(key, Route { nlri, attribute: None }.into()).is_none();
        }
        if has_changed { Change::Routes } else { Change::Nothing }
    }

    /// When [`Self::settle`] must next be called.
    pub fn deadline(&self) -> Time {
        let Some((first, last)) = self.changes.filter(|_| self.is_complete || !self.routes.is_empty()) else {
            return Time::NEVER;
        };
        let times = |span: Span, factor| Span::from_nanos(span.nanos().saturating_mul(factor));
        let wait = match (self.is_complete, self.awaits_end_of_rib) {
            (true, _) => self.settle_time.min(QUIET_TIME),
            (false, true) => times(self.settle_time, END_OF_RIB_FACTOR),
            (false, false) => self.settle_time,
        };
        (last + wait).min(first + times(wait, CHURN_FACTOR))
    }

    /// Gives whether the table has just become complete or quiet by the passing of time, so that its feed has changed.
    pub fn settle(&mut self, now: Time) -> bool {
        let is_due = now >= self.deadline();
        if is_due {
            (self.changes, self.awaits_end_of_rib) = (None, false);
            self.just_removed.clear();
            self.complete();
        }
        is_due
    }

    /// Whether the peer has sent all its routes, so that a missing route is really gone.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// How many values were discarded since this was last asked, because they cannot be true.
    pub fn take_discarded(&mut self) -> u64 {
        std::mem::take(&mut self.discarded)
    }

    /// How many routes are kept.
    pub fn route_count(&self) -> usize {
        self.routes.len()
    }

    /// A snapshot for [`learn`](super::learn()), which shares the routes.
    pub fn feed(&self, peer: IpAddr) -> Feed {
        let [routes, withdrawn, just_removed] =
            [&self.routes, &self.withdrawn, &self.just_removed].map(|map| map.values().cloned().collect());
        let (is_complete, is_quiet) = (self.is_complete, self.is_complete && self.changes.is_none());
        Feed {
            peer,
            is_complete,
            is_quiet,
            is_te_database: self.is_te_database,
            routes,
            withdrawn,
            just_removed,
        }
    }

    fn complete(&mut self) -> bool {
        self.withdrawn.clear();
        !std::mem::replace(&mut self.is_complete, true)
    }
}
