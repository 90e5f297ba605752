//! The stateful PCE: keeps the LSPs on the routers and the reservations in the ledger in agreement.
//!
//! An LSP is *PCE-initiated* if this daemon set it up for a client's reservation, and *router-owned* otherwise. Each
//! LSP has an entry with its head-end's last report. A change to the reservation or the report marks the entry as
//! *dirty*, and a dirty entry is reconciled: compared afresh with the ledger. Restarts, lost messages and failures
//! during a move are all handled in that one way.
//!
//! - `settings`: its configuration.
//! - `head_end`, `lsp_entry`: the LSP database; `head_end_context`: changes and reconciles its entries.
//! - `ledger_events`: follows the ledger, and writes signalling states to it.
//! - `reports`: handles PCRpt, PCErr and state synchronisation.
//! - `lsp_names`: the names of PCE-initiated LSPs.
//! - `target_paths`: the ERO that an LSP should have; `provisioning`: sends it in a PCInitiate or PCUpd.
//! - `path_health`: acts on a path that its router reports down.
//! - `backup_paths`: a backup as a second candidate path.
//! - `forgotten_paths`: answers a PCReq for a PCE-initiated LSP.
//! - `router_owned`, `owned_state`: books router-owned LSPs; `lsp_groups`: those that are alternatives to each other.
//! - `path_requests`, `load_balancing`: find the paths for a PCReq; `path_replies`: writes the PCRep.
//! - `ledger_requests`, `te_attributes`, `route_constraints`: convert what a router asks into the ledger's terms.
//! - `address_index`: finds nodes and links by address and SID; `reported_paths`: follows an ERO or RRO.
//! - `removals`: holds mass removals for the operator.
//! - `withheld_bandwidth`: protects an old path until its router has left it.

mod address_index;
mod backup_paths;
mod forgotten_paths;
mod head_end;
mod head_end_context;
mod ledger_events;
mod ledger_requests;
mod load_balancing;
mod lsp_entry;
mod lsp_groups;
mod lsp_names;
mod owned_state;
mod path_health;
mod path_replies;
mod path_requests;
mod provisioning;
mod removals;
mod reported_paths;
mod reports;
mod route_constraints;
mod router_owned;
mod settings;
mod target_paths;
mod te_attributes;
mod withheld_bandwidth;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use crm_ledger::{Event, Key, Ledger, Network, Origin, Reservation, Setup, SignalState};
use crm_topology::Name;
use crm_topology::units::{Span, Time};

use super::codec::Message;
use super::{Capabilities, Dialect, Input};
use address_index::AddressIndex;
pub use head_end::Summary;
use head_end::{HeadEnd, PccSession};
use head_end_context::{FollowUp, HeadEndContext};
use lsp_entry::RemovalApproval;
pub use removals::Removal;
use removals::UnrequestedRemovals;
pub use settings::Settings;

/// How many entries of one head-end are reconciled before the next head-end is served.
const ENTRIES_PER_BATCH: usize = 64;
/// How long LSPs still show as installed after their session has ended. A router goes on forwarding for a while
/// (RFC 8231, section 5.7.2.2), and a short break should not rewrite all its reservations twice.
const SESSION_GRACE: Span = Span::from_secs(10);
/// One call of [`Pce::work`] stops once its searches may have passed over this many links.
const SEARCHED_LINKS_PER_CALL: usize = 500_000;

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
    /// Until then, a router that has not yet connected is taken to have the LSPs that it had before the PCE started.
    reconnect_deadline: Option<Time>,
    /// The same for each router whose session has just ended.
    session_deadlines: BTreeMap<Name, Time>,
    /// The links that searches may have passed over in the present call of [`Pce::work`].
    searched_links: usize,
    /// The routers that have had a session in which they report their LSPs.
    stateful_routers: BTreeSet<Name>,
    /// For each other router, the LSPs that begin there and are booked on the word of another: that router, and its name
    /// for the LSP.
    reporters: BTreeMap<Name, BTreeSet<(Name, Name)>>,
    last_srp_id: u32,
    outputs: Vec<(Name, Output)>,
}

impl SharedState {
    /// The symbolic name of the LSP on a reservation's working route.
    fn lsp_name(&self, reservation: &Reservation) -> Name {
        match reservation.terms.present().origin {
            Origin::Client => lsp_names::primary(&self.prefix, reservation),
            _ => reservation.key().name.clone(),
        }
    }

    /// The head-end and the name of each LSP that has been signalled for a reservation.
    fn lsps_of(&self, reservation: &Reservation) -> Vec<(Name, Name)> {
        let primary = self.lsp_name(reservation);
        let backup = reservation.terms.signaling.as_ref().and_then(|signaling| signaling.backup_state);
        let names = [backup.and_then(|_| lsp_names::sibling(&primary)), Some(primary)];
        let at =
            |node: Name| names.iter().flatten().map(|name| (node.clone(), name.clone())).collect::<Vec<_>>();
        head_ends_of(reservation).flat_map(at).collect()
    }

    /// Entries for the LSPs that routers may still have, of reservations that have ended: those that the ledger has
    /// stored, and those that the events of its recovery show to have ended while the daemon was down.
    fn leftovers(&self, ledger: &Ledger, now: Now) -> BTreeMap<Name, HeadEnd> {
        let stored = ledger.color_records().leftovers.iter().map(|([node, name], leftover)| {
            ((node.clone(), name.clone()), None, leftover.is_removal_approved)
        });
        let was_set_up = |event: &&Event| {
            let terms = &event.reservation.terms;
            terms.present().origin == Origin::Client
                && terms.signaling.as_ref().is_some_and(|signaling| signaling.lsp_name.is_some())
        };
        let ended = ledger.events().iter().filter(|event| event.change.is_end()).filter(was_set_up).flat_map(
            |event| {
                let is_approved = RemovalApproval::after(event, now.wall) == Some(RemovalApproval::Approved);
                self.lsps_of(&event.reservation)
                    .into_iter()
                    .map(move |lsp| (lsp, Some(event.reservation.key().clone()), is_approved))
            },
        );
        let mut head_ends = BTreeMap::<Name, HeadEnd>::new();
        for ((node, name), key, is_approved) in stored.chain(ended) {
            let head_end = head_ends.entry(node.clone()).or_insert_with(|| HeadEnd::new(node));
            let mut entry = head_end.take(&name);
            (entry.key, entry.is_left_over, entry.was_installed) = (key, true, true);
            entry.set_state(SignalState::Removing);
            entry.approval =
                if is_approved { RemovalApproval::Approved } else { RemovalApproval::Unrequested };
            head_end.put(name, entry);
        }
        head_ends
    }

    /// Counts a search of the network against the work of the present call.
    fn count_search(&mut self) {
        self.searched_links += self.network.topology().link_count();
    }

    /// The next SRP-ID. The values 0 and 2^32 - 1 are reserved (RFC 8231, section 7.2).
    fn next_srp_id(&mut self) -> u32 {
        self.last_srp_id = self.last_srp_id % (u32::MAX - 1) + 1;
        self.last_srp_id
    }
}

/// The nodes that have an LSP for a reservation. A router may report an LSP that begins at another.
fn head_ends_of(reservation: &Reservation) -> impl Iterator<Item = Name> {
    let request = reservation.terms.present();
    let has_reverse_lsp = request.is_two_way() && request.origin == Origin::Client;
    let is_foreign =
        request.origin == Origin::Reported && request.key.owner != ledger_requests::owner(&request.source);
    let reporter = request
        .key
        .owner
        .as_ref()
        .filter(|_| is_foreign)
        .and_then(|owner| owner.strip_prefix(Key::ROUTER_PREFIX));
    let first = reporter.and_then(|node| Name::new(node).ok()).unwrap_or_else(|| request.source.clone());
    [first].into_iter().chain(has_reverse_lsp.then(|| request.destination.clone()))
}

impl Pce {
    /// Begins with no sessions. `identity` is that of the store.
    pub fn new(settings: Settings, identity: &str, ledger: &Ledger, now: Now) -> Self {
        let shared = SharedState {
            reconnect_deadline: Some(now.steady + settings.patience),
            session_deadlines: BTreeMap::new(),
            searched_links: 0,
            settings,
            prefix: lsp_names::prefix(identity),
            // An empty network differs from the ledger's, so the first `follow` makes an entry for every reservation.
            network: Network::new(Arc::default(), ledger.policy(), BTreeMap::new())
                .expect("it has no links")
                .into(),
            addresses: AddressIndex::default(),
            unrequested_removals: UnrequestedRemovals::default(),
            timers: BTreeSet::new(),
            stateful_routers: BTreeSet::new(),
            reporters: BTreeMap::new(),
            // FRR repeats SRP-IDs of earlier sessions. Starting from the clock keeps them from matching new requests.
            last_srp_id: (now.wall.nanos() / 1_000_000 % (1 << 31)) as u32,
            outputs: Vec::new(),
        };
        let head_ends = shared.leftovers(ledger, now);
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
        self.run_session_deadlines(ledger, now);
        self.shared.searched_links = 0;
        let may_go_on = |pce: &Self| pce.shared.searched_links < SEARCHED_LINKS_PER_CALL;
        for _ in 0..most.div_ceil(ENTRIES_PER_BATCH) {
            let Some(node) = may_go_on(self).then(|| self.ready.pop_front()).flatten() else { break };
            self.with_head_end(&node, ledger, now, |context| context.head_end.is_queued = false);
            for _ in 0..ENTRIES_PER_BATCH {
                let next =
                    may_go_on(self).then(|| self.head_ends.get_mut(&node).and_then(HeadEnd::next_dirty));
                let Some(name) = next.flatten() else { break };
                self.reconcile(ledger, &node, name, now);
            }
        }
        !self.ready.is_empty()
    }

    /// Has the LSPs looked at again of each router that has been without a session for too long.
    fn run_session_deadlines(&mut self, ledger: &mut Ledger, now: Now) {
        let passed = self.shared.session_deadlines.extract_if(.., |_, deadline| now.steady >= *deadline);
        let mut nodes: Vec<_> = passed.map(|(node, _)| node).collect();
        if self.shared.reconnect_deadline.take_if(|deadline| now.steady >= *deadline).is_some() {
            nodes = self.head_ends.keys().cloned().collect();
        }
        nodes.retain(|node| !self.head_ends[node].is_synchronized());
        for node in nodes {
            self.with_head_end(&node, ledger, now, |context| context.head_end.mark_installed_dirty());
        }
    }

    fn reconcile(&mut self, ledger: &mut Ledger, node: &Name, name: Name, now: Now) {
        if let Some((key, follow_up)) =
            self.with_head_end(node, ledger, now, |context| context.reconcile(&name))
        {
            self.follow(ledger, now);
            match follow_up {
                Some(FollowUp::Recolor) => self.recolor(ledger, node, &key, now),
                Some(FollowUp::ApproveRemoval) => {
                    self.approve_or_hold_removals(ledger, vec![(node.clone(), name)], now)
                }
                None => {}
            }
            self.publish_status(ledger, &key);
        }
        self.follow(ledger, now);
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
            return self.receive(ledger, node, Input::EndOfSync, now);
        }
        self.shared.stateful_routers.insert(node.clone());
        for (reporter, name) in self.shared.reporters.remove(node).unwrap_or_default() {
            self.with_head_end(&reporter, ledger, now, |context| context.book_again(name));
        }
    }

    /// Notes that a router's session has ended. The router goes on forwarding, so its LSPs stay booked, but
    /// they soon cease to show as installed.
    pub fn lost(&mut self, ledger: &mut Ledger, node: &Name, now: Now) {
        self.with_head_end(node, ledger, now, |context| {
            if context.head_end.is_synchronized() {
                context.shared.session_deadlines.insert(node.clone(), now.steady + SESSION_GRACE);
                context.head_end.has_lost_session = true;
            }
            context.head_end.session = None;
        });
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
