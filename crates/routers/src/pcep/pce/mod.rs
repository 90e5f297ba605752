//! The stateful PCE: keeps the LSPs on the routers and the reservations in the ledger in agreement.
//!
//! An LSP is *PCE-initiated* if this daemon set it up for a client's reservation, and *router-owned* otherwise. Each
//! LSP has an entry with its head-end's last report. A change to the reservation or the report marks the entry as
//! *dirty*, and a dirty entry is reconciled: compared afresh with the ledger. Restarts, lost messages and failures
//! during a move are all handled in that one way.
//!
//! - `head_end`, `lsp_entry`: the LSP database; `head_end_context`: changes and reconciles its entries.
//! - `ledger_events`: follows the ledger, and writes signalling states to it.
//! - `reports`: handles PCRpt, PCErr and state synchronisation.
//! - `provisioning`: sends PCInitiate and PCUpd.
//! - `router_owned`: books router-owned LSPs.
//! - `path_requests`: answers PCReq.
//! - `te_attributes`: converts between attribute objects and ledger requests.
//! - `address_index`: converts between hops and links.
//! - `removals`: holds mass removals for the operator.
//! - `withheld_bandwidth`: protects an old path until its router has left it.

mod address_index;
mod head_end;
mod head_end_context;
mod ledger_events;
mod lsp_entry;
mod path_requests;
mod provisioning;
mod removals;
mod reports;
mod router_owned;
mod te_attributes;
mod withheld_bandwidth;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use crm_ledger::{Ledger, Network, Origin, Reservation, Setup};
use crm_topology::Name;
use crm_topology::units::{Span, Time};

use super::codec::Message;
use super::{Capabilities, Dialect, Input};
use address_index::AddressIndex;
pub use head_end::Summary;
use head_end::{HeadEnd, PccSession};
use head_end_context::HeadEndContext;
use lsp_entry::RemovalApproval;
pub use removals::Removal;
use removals::UnrequestedRemovals;

/// How many entries of one head-end are reconciled before the next head-end is served.
const ENTRIES_PER_BATCH: usize = 64;
/// The start of the symbolic name of every LSP that an mpls-crm daemon sets up.
const NAME_PREFIX: &str = "crm-";

/// The PCE's configuration.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The path setup type for routers that offer both RSVP-TE and segment routing.
    pub setup: Setup,
    /// Exceptions to `setup`, by router.
    pub setups: BTreeMap<Name, Setup>,
    /// Whether RSVP-TE LSPs are sent with their class type, which a router without DiffServ-aware TE refuses.
    pub sends_class_types: bool,
    /// Whether every router's segments name the nodes that they lead to, and not only those of routers that are known
    /// to need it.
    pub sends_node_nais: bool,
    /// How long a router gets to carry out a PCInitiate or PCUpd, to leave an old path, or to report an LSP after a
    /// PCRep.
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
            sends_node_nais: false,
            patience: Span::from_secs(30),
            max_removals: 10,
            max_lsps: 200_000,
        }
    }
}

/// The time on two clocks.
#[derive(Debug, Clone, Copy)]
pub struct Now {
    /// Wall-clock time, which the ledger uses.
    pub wall: Time,
    /// Monotonic time, for the protocol's timers.
    pub steady: Time,
}

/// An action for the caller to take for one router, once the ledger's events are stored.
#[derive(Debug, Clone, PartialEq)]
pub enum Output {
    /// Send this message to the router.
    Send(Message),
    /// Close the router's session, for this reason.
    Close(String),
    /// Log this for the operator.
    Warning(String),
}

/// The PCE, with the LSP database of every head-end.
pub struct Pce {
    shared: SharedState,
    head_ends: BTreeMap<Name, HeadEnd>,
    /// The head-ends that have dirty entries, served round-robin.
    ready: VecDeque<Name>,
    /// The head-ends whose summary may have changed.
    changed: BTreeSet<Name>,
    /// How many of the ledger's pending events have been followed.
    followed: usize,
}

/// The part of the PCE's state that belongs to no single head-end.
struct SharedState {
    settings: Settings,
    /// The start of the name of each PCE-initiated LSP. It holds the store's identity, so another store's LSPs do not
    /// match.
    prefix: String,
    network: Arc<Network>,
    addresses: AddressIndex,
    unrequested_removals: UnrequestedRemovals,
    /// When to mark an entry as dirty, with its head-end and its LSP name.
    timers: BTreeSet<(Time, Name, Name)>,
    last_srp_id: u32,
    outputs: Vec<(Name, Output)>,
}

impl SharedState {
    /// The symbolic name of a reservation's LSP. It holds the creation time, since a serial may be reused after a
    /// restart.
    fn lsp_name(&self, reservation: &Reservation) -> Name {
        let terms = &reservation.terms;
        if terms.present().origin != Origin::Client {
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
            if signaling.lsp_name.is_none()
                || RemovalApproval::after(event, now.wall) != Some(RemovalApproval::Approved)
            {
                continue;
            }
            for node in head_ends_of(reservation) {
                let head_end = head_ends.entry(node.clone()).or_insert_with(|| HeadEnd::new(node.clone()));
                let name = self.lsp_name(reservation);
                let mut entry = head_end.take(&name);
                entry.note_booking(reservation.key(), signaling, Some(RemovalApproval::Approved));
                head_end.put(name, entry);
            }
        }
        head_ends
    }

    /// The next SRP-ID. The values 0 and 2^32 - 1 are reserved (RFC 8231, section 7.2).
    fn next_srp_id(&mut self) -> u32 {
        self.last_srp_id = self.last_srp_id % (u32::MAX - 1) + 1;
        self.last_srp_id
    }
}

/// The nodes that have an LSP for a reservation.
fn head_ends_of(reservation: &Reservation) -> impl Iterator<Item = &Name> {
    let request = reservation.terms.present();
    let has_reverse_lsp = request.is_two_way() && request.origin == Origin::Client;
    [&request.source].into_iter().chain(has_reverse_lsp.then_some(&request.destination))
}

impl Pce {
    /// Begins with no sessions. `identity` is that of the store.
    pub fn new(settings: Settings, identity: &str, ledger: &Ledger, now: Now) -> Self {
        let tag: String = identity.chars().filter(char::is_ascii_alphanumeric).take(8).collect();
        let shared = SharedState {
            settings,
            prefix: format!("{NAME_PREFIX}{tag}-"),
            // An empty network differs from the ledger's, so the first `follow` makes an entry for every reservation.
            network: Network::new(Arc::default(), ledger.policy(), BTreeMap::new())
                .expect("it has no links")
                .into(),
            addresses: AddressIndex::default(),
            unrequested_removals: UnrequestedRemovals::default(),
            timers: BTreeSet::new(),
            // FRR repeats SRP-IDs of earlier sessions. Starting from the clock keeps them from matching new requests.
            last_srp_id: (now.wall.nanos() / 1_000_000 % (1 << 31)) as u32,
            outputs: Vec::new(),
        };
        let head_ends = shared.ended_while_down(ledger, now);
        Self { shared, head_ends, ready: VecDeque::new(), changed: BTreeSet::new(), followed: 0 }
    }

    /// Runs the timers, and reconciles up to about `most` dirty entries. Gives whether more are waiting.
    pub fn work(&mut self, ledger: &mut Ledger, most: usize, now: Now) -> bool {
        self.follow(ledger, now);
        while let Some((_, node, name)) =
            self.shared.timers.first().filter(|(at, ..)| *at <= now.steady).cloned()
        {
            self.shared.timers.pop_first();
            self.with_head_end(&node, ledger, now, |context| context.head_end.mark_dirty(name));
        }
        for _ in 0..most.div_ceil(ENTRIES_PER_BATCH) {
            let Some(node) = self.ready.pop_front() else { break };
            self.with_head_end(&node, ledger, now, |context| context.head_end.is_queued = false);
            for _ in 0..ENTRIES_PER_BATCH {
                let Some(name) = self.head_ends.get_mut(&node).and_then(HeadEnd::next_dirty) else { break };
                if let Some((key, has_color_conflict)) =
                    self.with_head_end(&node, ledger, now, |context| context.reconcile(&name))
                {
                    self.follow(ledger, now);
                    if has_color_conflict {
                        self.recolor(ledger, &node, &key, now);
                    }
                    self.publish_status(ledger, &key);
                }
                self.follow(ledger, now);
            }
        }
        !self.ready.is_empty()
    }

    /// Starts using a router's new session, which replaces any earlier one.
    pub fn connected(&mut self, ledger: &mut Ledger, node: &Name, capabilities: Capabilities, now: Now) {
        self.connected_in(Dialect::standard(capabilities.has_policies), ledger, node, capabilities, now);
    }

    /// [`Self::connected`], for a router that is to be spoken to in the dialect that its session found.
    pub fn connected_in(
        &mut self,
        dialect: Dialect,
        ledger: &mut Ledger,
        node: &Name,
        capabilities: Capabilities,
        now: Now,
    ) {
        let preferred = *self.shared.settings.setups.get(node).unwrap_or(&self.shared.settings.setup);
        let depth =
            capabilities.sid_depth.filter(|_| preferred == Setup::SegmentRouting || !capabilities.has_rsvp);
        ledger.set_sid_depth(node, depth);
        self.follow(ledger, now);
        // Drop the messages that were queued for the earlier session.
        self.shared.outputs.retain(|(to, output)| to != node || matches!(output, Output::Warning(_)));
        let setup = if depth.is_some() { Setup::SegmentRouting } else { Setup::RsvpTe };
        self.with_head_end(node, ledger, now, |context| {
            context.begin_session(PccSession::new(capabilities, dialect, setup, now.steady))
        });
        if !capabilities.is_stateful {
            self.receive(ledger, node, Input::EndOfSync, now);
        }
    }

    /// Notes that a router's session has ended. The router goes on forwarding, so its LSPs stay booked.
    pub fn lost(&mut self, ledger: &mut Ledger, node: &Name, now: Now) {
        self.with_head_end(node, ledger, now, |context| context.head_end.session = None);
    }

    /// Handles a report, a path request or an error from a router.
    pub fn receive(&mut self, ledger: &mut Ledger, node: &Name, input: Input, now: Now) {
        self.follow(ledger, now);
        let orphans = self.with_head_end(node, ledger, now, |context| context.receive(input));
        self.approve_or_hold_removals(
            ledger,
            orphans.into_iter().map(|name| (node.clone(), name)).collect(),
            now,
        );
    }

    /// Takes the pending outputs. Call it after [`Self::follow`] has seen all the ledger's events, and drain those
    /// events next.
    pub fn take_outputs(&mut self) -> Vec<(Name, Output)> {
        self.followed = 0;
        std::mem::take(&mut self.shared.outputs)
    }

    /// Takes the summaries that may have changed.
    pub fn take_summaries(&mut self) -> impl Iterator<Item = (Name, Summary)> {
        std::mem::take(&mut self.changed).into_iter().map(|node| {
            let summary = self.head_ends[&node].summary();
            (node, summary)
        })
    }

    /// Runs `action` on one head-end, which is made if it is new, and then queues it if it has dirty entries.
    fn with_head_end<T>(
        &mut self,
        node: &Name,
        ledger: &mut Ledger,
        now: Now,
        action: impl FnOnce(&mut HeadEndContext<'_>) -> T,
    ) -> T {
        let head_end = self.head_ends.entry(node.clone()).or_insert_with(|| HeadEnd::new(node.clone()));
        let result = action(&mut HeadEndContext { shared: &mut self.shared, head_end, ledger, now });
        self.schedule(node);
        result
    }

    fn schedule(&mut self, node: &Name) {
        if self.head_ends.get_mut(node).is_some_and(HeadEnd::enqueue_if_ready) {
            self.ready.push_back(node.clone());
        }
        if !self.changed.contains(node) {
            self.changed.insert(node.clone());
        }
    }
}
