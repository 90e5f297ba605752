//! Where the tasks of the BGP-LS peers and the FRR routers leave their routes for the learner.

use std::net::IpAddr;

use crm_routers::bgp_ls::{Change, Feed, Table};
use crm_topology::Name;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::config::sensors::Settings;
use crate::sessions::Protocol;

pub(super) struct Tables {
    /// The BGP-LS peers and then the FRR routers, each in the order of the config.
    pub(super) slots: Vec<Slot>,
    /// Signals that a link may have failed.
    pub(super) urgent: Notify,
    /// Signals that only attributes have changed.
    pub(super) routine: Notify,
}

/// The routes of one source.
pub(super) struct Slot {
    pub(super) protocol: Protocol,
    /// That of its session.
    pub(super) name: Name,
    pub(super) peer: IpAddr,
    /// There is one while the source answers.
    pub(super) table: Mutex<Option<Table>>,
    /// That of a session that has ended, until the learner has taken it in. It goes before the next session's.
    final_feed: Mutex<Option<Feed>>,
}

/// The tables at one instant.
pub(super) struct Snapshot {
    pub(super) feeds: Vec<Feed>,
    /// The peers whose feeds are complete, and of a session that goes on.
    pub(super) in_step: Vec<IpAddr>,
    /// The slots whose feeds are of a session that has ended.
    pub(super) disconnected: Vec<usize>,
}

impl Tables {
    pub(super) fn new(settings: &Settings) -> Self {
        let slot = |protocol, name: &Name, peer| Slot {
            protocol,
            name: name.clone(),
            peer,
            table: None.into(),
            final_feed: None.into(),
        };
        let peers = settings.bgp_ls.iter().flat_map(|all| &all.peers);
        let routers = settings.frr.iter().flat_map(|all| &all.routers);
        let peers = peers.map(|peer| slot(Protocol::BgpLs, &peer.name, peer.address.ip()));
        let slots =
            peers.chain(routers.map(|router| slot(Protocol::Frr, &router.name, router.router_id))).collect();
        Self { slots, urgent: Notify::new(), routine: Notify::new() }
    }

    pub(super) fn slots_of(&self, protocol: Protocol) -> impl Iterator<Item = &Slot> {
        self.slots.iter().filter(move |slot| slot.protocol == protocol)
    }

    pub(super) fn note(&self, change: Change) {
        match change {
            Change::Nothing => {}
            Change::Attributes => self.routine.notify_one(),
            Change::Routes => self.urgent.notify_one(),
        }
    }

    /// Ends a slot's session. Gives whether it had one.
    pub(super) fn close(&self, slot: &Slot) -> bool {
        let mut final_feed = slot.final_feed.lock();
        let Some(table) = slot.table.lock().take() else { return false };
        final_feed.get_or_insert_with(|| table.feed(slot.peer));
        self.urgent.notify_one();
        true
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        let mut snapshot = Snapshot { feeds: Vec::new(), in_step: Vec::new(), disconnected: Vec::new() };
        for (place, slot) in self.slots.iter().enumerate() {
            let final_feed = slot.final_feed.lock();
            snapshot.disconnected.extend(final_feed.is_some().then_some(place));
            snapshot.feeds.push(final_feed.clone().unwrap_or_else(|| {
                let feed =
                    slot.table.lock().as_ref().map_or(Feed::silent(slot.peer), |table| table.feed(slot.peer));
                snapshot.in_step.extend(feed.complete_peer());
                feed
            }));
        }
        snapshot
    }

    /// Drops the feeds of ended sessions, once they are in force.
    pub(super) fn forget(&self, disconnected: &[usize]) {
        for &place in disconnected {
            *self.slots[place].final_feed.lock() = None;
            self.urgent.notify_one();
        }
    }
}
