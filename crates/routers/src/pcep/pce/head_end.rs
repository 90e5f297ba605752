//! One router: its session, if it has one, and its LSPs.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use crm_ledger::{Setup, SignalState};
use crm_topology::Name;
use crm_topology::units::Time;
use foldhash::HashMap;

use super::NAME_PREFIX;
use super::entry::{Consent, Entry};
use crate::pcep::Capabilities;

/// The most orders that a router has yet to answer. The rest wait as marks, which cost no more however slow it is.
const WINDOW: usize = 256;

/// How a router's LSPs stand.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// Whether it has a session, and has reported all its LSPs in it.
    pub is_synchronized: bool,
    lsps: [u64; 4],
    /// Removals that wait for the operator.
    pub held: u64,
}

impl Summary {
    /// How many LSPs are in a state.
    pub fn count(&self, state: SignalState) -> u64 {
        self.lsps[state as usize]
    }
}

pub(super) struct Peer {
    pub(super) capabilities: Capabilities,
    /// How our LSPs are set up.
    pub(super) setup: Setup,
    pub(super) since: Time,
    pub(super) is_synchronized: bool,
    /// By the router's numbers.
    pub(super) names: HashMap<u32, Name>,
    /// By the number of the order.
    pub(super) unanswered: HashMap<u32, Name>,
    /// Its own LSPs from before this session, for each of which it may ask again without saying which.
    pub(super) earlier: Vec<Name>,
}

impl Peer {
    pub(super) fn new(capabilities: Capabilities, setup: Setup, since: Time) -> Self {
        let (names, unanswered, earlier) = Default::default();
        Self { capabilities, setup, since, is_synchronized: false, names, unanswered, earlier }
    }

    pub(super) fn has_room(&self) -> bool {
        self.unanswered.len() < WINDOW
    }
}

pub(super) struct HeadEnd {
    pub(super) node: Name,
    pub(super) peer: Option<Peer>,
    pub(super) entries: BTreeMap<Name, Entry>,
    /// How many LSPs that the router has reported have each colour and endpoint.
    colors: BTreeMap<(u32, IpAddr), usize>,
    /// The paths that it was given, and has not yet reported an LSP on.
    pub(super) requested: BTreeSet<Name>,
    /// Whether it waits for a turn.
    pub(super) is_queued: bool,
    marked: BTreeSet<Name>,
    /// Those that have an order to send, once the window has room.
    waiting: BTreeSet<Name>,
    tally: Summary,
}

/// FRR reports no colours, but the LSPs of any daemon have theirs in their name.
fn color_of(name: &Name, entry: &Entry) -> Option<(u32, IpAddr)> {
    let in_name = || name.strip_prefix(NAME_PREFIX)?.rsplit_once("-c")?.1.parse().ok();
    entry.report.as_ref().and_then(|report| report.color.or_else(in_name).zip(report.endpoint))
}

impl HeadEnd {
    pub(super) fn new(node: Name) -> Self {
        let (entries, colors, requested, marked, waiting, tally) = Default::default();
        Self { node, peer: None, entries, colors, requested, is_queued: false, marked, waiting, tally }
    }

    pub(super) fn summary(&self) -> Summary {
        Summary { is_synchronized: self.peer.as_ref().is_some_and(|peer| peer.is_synchronized), ..self.tally }
    }

    /// The endpoints to which the router has a policy of this colour.
    pub(super) fn endpoints(&self, color: u32) -> impl Iterator<Item = IpAddr> {
        let from_here = self.colors.range((color, Ipv4Addr::UNSPECIFIED.into())..);
        from_here.map_while(move |(&(other, endpoint), _)| (other == color).then_some(endpoint))
    }

    pub(super) fn mark(&mut self, name: Name) {
        self.marked.insert(name);
    }

    pub(super) fn wait_for_room(&mut self, name: Name) {
        self.waiting.insert(name);
    }

    pub(super) fn next_marked(&mut self) -> Option<Name> {
        match self.marked.pop_first() {
            None if self.has_room() => self.waiting.pop_first(),
            marked => marked,
        }
    }

    /// Whether it is to be queued for a turn now.
    pub(super) fn wants_turn(&mut self) -> bool {
        let has_work = !self.marked.is_empty() || !self.waiting.is_empty() && self.has_room();
        has_work && !std::mem::replace(&mut self.is_queued, true)
    }

    fn has_room(&self) -> bool {
        self.peer.as_ref().is_none_or(Peer::has_room)
    }

    pub(super) fn take(&mut self, name: &Name) -> Entry {
        let Some(entry) = self.entries.remove(name) else { return Entry::default() };
        self.count(name, &entry, -1);
        entry
    }

    pub(super) fn put(&mut self, name: Name, entry: Entry) {
        if entry.is_blank() {
            self.requested.remove(&name);
            self.waiting.remove(&name);
        } else {
            self.count(&name, &entry, 1);
            self.entries.insert(name, entry);
        }
    }

    /// Counts an entry in, with a sign of 1, or out, with -1.
    fn count(&mut self, name: &Name, entry: &Entry, sign: i8) {
        let in_state = &mut self.tally.lsps[entry.status.0 as usize];
        *in_state = in_state.strict_add_signed(sign.into());
        if entry.consent == Consent::Held {
            self.tally.held = self.tally.held.strict_add_signed(sign.into());
        }
        if let Some(color) = color_of(name, entry) {
            let count = self.colors.remove(&color).unwrap_or(0).strict_add_signed(sign.into());
            if count > 0 {
                self.colors.insert(color, count);
            }
        }
        // An order that was given up or replaced takes no room in the window.
        if let (Some(order), Some(peer)) =
            (entry.order.as_ref().filter(|order| !order.is_answered), &mut self.peer)
        {
            if sign > 0 {
                peer.unanswered.insert(order.number, name.clone())
            } else {
                peer.unanswered.remove(&order.number)
            };
        }
    }
}
