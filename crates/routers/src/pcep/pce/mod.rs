//! Keeps the routers and the ledger in step.
//!
//! For each LSP of each head-end there is an entry with what the router last reported. Whatever happens to the
//! booking or to the report marks the entry, and a marked entry is compared afresh with the ledger. So a restart, a
//! lost message and a second failure during a move all take the same way.
//!
//! - `head_end`, `entry`: what is known; `turn`: how it is changed.
//! - `bookings`: takes in what the ledger says.
//! - `reports`: takes in what a router says.
//! - `orders`: brings a router in line with the books.
//! - `theirs`: brings the books in line with a router's own LSPs.
//! - `requests`: answers a router that asks for a path.
//! - `demand`: a router's attributes as a request to the ledger, and back.
//! - `atlas`: hops to links, and back.
//! - `removals`, `vacating`: care over what ends.

mod atlas;
mod bookings;
mod demand;
mod entry;
mod head_end;
mod orders;
mod removals;
mod reports;
mod requests;
mod theirs;
mod turn;
mod vacating;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use crm_ledger::{Ledger, Network, Origin, Reservation, Setup};
use crm_topology::Name;
use crm_topology::units::{Span, Time};

use super::codec::Message;
use super::{Capabilities, Input};
use atlas::Atlas;
use entry::Consent;
pub use head_end::Summary;
use head_end::{HeadEnd, Peer};
use removals::Guard;
pub use removals::Removal;
use turn::Turn;

/// How many entries of one head-end are compared before the next has its turn.
const ENTRIES_PER_TURN: usize = 64;
/// How the name of each LSP that a daemon sets up begins.
const NAME_PREFIX: &str = "crm-";

/// The operator's choices.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// For a router that offers both.
    pub setup: Setup,
    /// The routers that differ from that.
    pub setups: BTreeMap<Name, Setup>,
    /// Whether RSVP-TE LSPs are sent with their class type, which a router without DiffServ-aware TE refuses.
    pub sends_class_types: bool,
    /// How long a router gets to carry out an order, to leave a path, or to report an LSP that it asked for.
    pub patience: Span,
    /// The most removals in an hour that nobody asked for. More wait for the operator.
    pub max_removals: usize,
    /// The most LSPs that one router may report.
    pub max_lsps: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            setup: Setup::SegmentRouting,
            setups: BTreeMap::new(),
            sends_class_types: false,
            patience: Span::from_secs(30),
            max_removals: 10,
            max_lsps: 200_000,
        }
    }
}

/// The time on two clocks.
#[derive(Debug, Clone, Copy)]
pub struct Now {
    /// The ledger's.
    pub wall: Time,
    /// One that never steps, for the protocol's timers.
    pub steady: Time,
}

/// What is to be done about a router, once the ledger's events are stored.
#[derive(Debug, Clone, PartialEq)]
pub enum Output {
    /// Send it this.
    Send(Message),
    /// End its session, for this reason.
    Close(String),
    /// Tell the operator.
    Warning(String),
}

/// The state of all head-ends.
pub struct Pce {
    desk: Desk,
    head_ends: BTreeMap<Name, HeadEnd>,
    /// The head-ends that have marked entries, in turn.
    ready: VecDeque<Name>,
    /// The head-ends whose summary may have changed.
    changed: BTreeSet<Name>,
    /// How many of the ledger's pending events have been followed.
    followed: usize,
}

/// What all head-ends have in common.
struct Desk {
    settings: Settings,
    /// Ties our LSPs to the store.
    prefix: String,
    network: Arc<Network>,
    atlas: Atlas,
    guard: Guard,
    /// When an entry is next to be marked, with its head-end and its name.
    timers: BTreeSet<(Time, Name, Name)>,
    last_order: u32,
    outputs: Vec<(Name, Output)>,
}

impl Desk {
    /// What a reservation's LSP is called. Serials may come again after a restart, but not at the same instant.
    fn lsp_name(&self, reservation: &Reservation) -> Name {
        let terms = &reservation.terms;
        if terms.request.origin != Origin::Client {
            return reservation.key().name.clone();
        }
        let stamp = terms.created.nanos() / 1_000 % (1 << 24);
        let color = reservation.color().unwrap_or(0);
        Name::new(&format!("{}{}-{stamp:x}-c{color}", self.prefix, terms.serial))
            .expect("it is short, and ASCII")
    }

    /// Entries for the LSPs whose reservations ended while the daemon was down, from the events of its recovery.
    fn ended_while_down(&self, ledger: &Ledger, now: Now) -> BTreeMap<Name, HeadEnd> {
        let mut head_ends = BTreeMap::<Name, HeadEnd>::new();
        for event in ledger.events() {
            let reservation = &event.reservation;
            let Some(signaling) = &reservation.terms.signaling else { continue };
            if signaling.lsp_name.is_none() || Consent::after(event, now.wall) != Some(Consent::Given) {
                continue;
            }
            for node in head_ends_of(reservation) {
                let head_end = head_ends.entry(node.clone()).or_insert_with(|| HeadEnd::new(node.clone()));
                let name = self.lsp_name(reservation);
                let mut entry = head_end.take(&name);
                entry.note_booking(reservation.key(), signaling, Some(Consent::Given));
                head_end.put(name, entry);
            }
        }
        head_ends
    }

    /// Numbers 0 and 2^32 - 1 are reserved (RFC 8231, section 7.2).
    fn next_order(&mut self) -> u32 {
        self.last_order = self.last_order % (u32::MAX - 1) + 1;
        self.last_order
    }
}

/// The nodes that have an LSP for a reservation.
fn head_ends_of(reservation: &Reservation) -> impl Iterator<Item = &Name> {
    let request = &reservation.terms.request;
    let has_way_back = request.is_two_way() && request.origin == Origin::Client;
    [&request.source].into_iter().chain(has_way_back.then_some(&request.destination))
}

impl Pce {
    /// Begins with no sessions. `identity` is that of the store.
    pub fn new(settings: Settings, identity: &str, ledger: &Ledger, now: Now) -> Self {
        let tag: String = identity.chars().filter(char::is_ascii_alphanumeric).take(8).collect();
        let desk = Desk {
            settings,
            prefix: format!("{NAME_PREFIX}{tag}-"),
            // No network of the ledger's is this one, so the first step takes stock of every reservation.
            network: Network::new(Arc::default(), ledger.policy(), BTreeMap::new())
                .expect("it has no links")
                .into(),
            atlas: Atlas::default(),
            guard: Guard::default(),
            timers: BTreeSet::new(),
            // FRR repeats the numbers of earlier sessions, which must not pass for answers.
            last_order: (now.wall.nanos() / 1_000_000 % (1 << 31)) as u32,
            outputs: Vec::new(),
        };
        let head_ends = desk.ended_while_down(ledger, now);
        Self { desk, head_ends, ready: VecDeque::new(), changed: BTreeSet::new(), followed: 0 }
    }

    /// Compares up to about `most` marked entries with the ledger. Gives whether more are waiting.
    pub fn work(&mut self, ledger: &mut Ledger, most: usize, now: Now) -> bool {
        self.follow(ledger, now);
        while let Some((_, node, name)) =
            self.desk.timers.first().filter(|(at, ..)| *at <= now.steady).cloned()
        {
            self.desk.timers.pop_first();
            self.with(&node, ledger, now, |turn| turn.head_end.mark(name));
        }
        for _ in 0..most.div_ceil(ENTRIES_PER_TURN) {
            let Some(node) = self.ready.pop_front() else { break };
            self.with(&node, ledger, now, |turn| turn.head_end.is_queued = false);
            for _ in 0..ENTRIES_PER_TURN {
                let Some(name) = self.head_ends.get_mut(&node).and_then(HeadEnd::next_marked) else { break };
                if let Some((key, clashes)) = self.with(&node, ledger, now, |turn| turn.attend(&name)) {
                    self.follow(ledger, now);
                    if clashes {
                        self.recolor(ledger, &node, &key, now);
                    }
                    self.publish(ledger, &key);
                }
                self.follow(ledger, now);
            }
        }
        !self.ready.is_empty()
    }

    /// A session with a router has come up, in the place of any other.
    pub fn connected(&mut self, ledger: &mut Ledger, node: &Name, capabilities: Capabilities, now: Now) {
        let preferred = *self.desk.settings.setups.get(node).unwrap_or(&self.desk.settings.setup);
        let depth =
            capabilities.sid_depth.filter(|_| preferred == Setup::SegmentRouting || !capabilities.has_rsvp);
        ledger.set_sid_depth(node, depth);
        self.follow(ledger, now);
        // What was meant for the earlier session would confuse this one.
        self.desk.outputs.retain(|(to, output)| to != node || matches!(output, Output::Warning(_)));
        let setup = if depth.is_some() { Setup::SegmentRouting } else { Setup::RsvpTe };
        self.with(node, ledger, now, |turn| turn.begin_session(Peer::new(capabilities, setup, now.steady)));
        if !capabilities.is_stateful {
            self.receive(ledger, node, Input::EndOfSync, now);
        }
    }

    /// The session has ended. The router goes on forwarding, so all stays booked.
    pub fn lost(&mut self, ledger: &mut Ledger, node: &Name, now: Now) {
        self.with(node, ledger, now, |turn| turn.head_end.peer = None);
    }

    /// Takes what a router has said.
    pub fn receive(&mut self, ledger: &mut Ledger, node: &Name, input: Input, now: Now) {
        self.follow(ledger, now);
        let orphans = self.with(node, ledger, now, |turn| turn.receive(input));
        self.weigh_removals(ledger, orphans.into_iter().map(|name| (node.clone(), name)).collect(), now);
    }

    /// Takes what is to be done. The ledger's events must all have been followed, and must be drained next.
    pub fn take_outputs(&mut self) -> Vec<(Name, Output)> {
        self.followed = 0;
        std::mem::take(&mut self.desk.outputs)
    }

    /// Takes the summaries that may have changed.
    pub fn take_summaries(&mut self) -> impl Iterator<Item = (Name, Summary)> {
        std::mem::take(&mut self.changed).into_iter().map(|node| {
            let summary = self.head_ends[&node].summary();
            (node, summary)
        })
    }

    fn with<T>(
        &mut self,
        node: &Name,
        ledger: &mut Ledger,
        now: Now,
        deal: impl FnOnce(&mut Turn<'_>) -> T,
    ) -> T {
        let head_end = self.head_ends.entry(node.clone()).or_insert_with(|| HeadEnd::new(node.clone()));
        let result = deal(&mut Turn { desk: &mut self.desk, head_end, ledger, now });
        self.touch(node);
        result
    }

    fn touch(&mut self, node: &Name) {
        if self.head_ends.get_mut(node).is_some_and(HeadEnd::wants_turn) {
            self.ready.push_back(node.clone());
        }
        if !self.changed.contains(node) {
            self.changed.insert(node.clone());
        }
    }
}
