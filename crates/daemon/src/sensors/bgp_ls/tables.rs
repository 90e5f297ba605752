//! Where the peers' tasks leave their routes for the learner.

use std::net::IpAddr;

use crm_routers::bgp_ls::{Change, Feed, Table};
use parking_lot::Mutex;
use tokio::sync::Notify;

pub(super) struct Tables {
    /// In the order of the config.
    pub(super) slots: Vec<Slot>,
    /// A link may have failed.
    pub(super) urgent: Notify,
    /// Only properties have changed.
    pub(super) routine: Notify,
}

pub(super) struct Slot {
    pub(super) peer: IpAddr,
    /// There is one while a session is established.
    pub(super) table: Mutex<Option<Table>>,
    /// That of a session that has ended, until the learner has taken it in. It goes before the next session's.
    last_bytes: Mutex<Option<Feed>>,
}

/// The tables at one instant.
pub(super) struct Snapshot {
    pub(super) feeds: Vec<Feed>,
    /// The peers whose feeds are complete, and of a session that goes on.
    pub(super) in_step: Vec<IpAddr>,
    /// The slots whose feeds are last words.
    pub(super) disconnected: Vec<usize>,
}

impl Tables {
    pub(super) fn new(peers: impl Iterator<Item = IpAddr>) -> Self {
        let slots = peers.map(|peer| Slot { peer, table: None.into(), last_bytes: None.into() }).collect();
        Self { slots, urgent: Notify::new(), routine: Notify::new() }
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
        let mut last_bytes = slot.last_bytes.lock();
        let Some(table) = slot.table.lock().take() else { return false };
        last_bytes.get_or_insert_with(|| table.feed(slot.peer));
        self.urgent.notify_one();
        true
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        let mut snapshot = Snapshot { feeds: Vec::new(), in_step: Vec::new(), disconnected: Vec::new() };
        for (place, slot) in self.slots.iter().enumerate() {
            let last_bytes = slot.last_bytes.lock();
            snapshot.disconnected.extend(last_bytes.is_some().then_some(place));
            snapshot.feeds.push(last_bytes.clone().unwrap_or_else(|| {
                let feed =
                    slot.table.lock().as_ref().map_or(Feed::silent(slot.peer), |table| table.feed(slot.peer));
                snapshot.in_step.extend(feed.complete_peer());
                feed
            }));
        }
        snapshot
    }

    /// Drops last words that are now in force.
    pub(super) fn forget(&self, disconnected: &[usize]) {
        for &place in disconnected {
            *self.slots[place].last_bytes.lock() = None;
            self.urgent.notify_one();
        }
    }
}
