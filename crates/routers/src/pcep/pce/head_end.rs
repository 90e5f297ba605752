//! One head-end router (a PCC): its PCEP session, its LSP entries, and the queue of entries that need reconciling.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use crm_ledger::{Setup, SignalState};
use crm_topology::Name;
use crm_topology::units::Time;
use foldhash::HashMap;

use super::lsp_entry::{LspEntry, RemovalApproval};
use super::lsp_names;
use super::owned_state::Group;
use crate::pcep::{Capabilities, Dialect};

/// The most PCInitiate and PCUpd requests that a router may leave unanswered. Further LSPs wait by name only, so a slow
/// router builds up no backlog of messages.
const WINDOW: usize = 256;

/// The counts of one router's LSPs, by state.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// Whether the router has a session, and has finished state synchronisation in it.
    pub is_synchronized: bool,
    lsps: [u64; 4],
    /// Removals that wait for the operator.
    pub held: u64,
    /// Those of the failed LSPs that the router has on their booked paths, and reports down or does not bring up.
    pub down: u64,
}

impl Summary {
    /// How many LSPs are in a state.
    pub fn count(&self, state: SignalState) -> u64 {
        self.lsps[state as usize]
    }
}

/// What the PCE knows of a router only for the length of one PCEP session.
pub(super) struct PccSession {
    pub(super) capabilities: Capabilities,
    pub(super) dialect: Dialect,
    /// The path setup type of PCE-initiated LSPs.
    pub(super) setup: Setup,
    pub(super) since: Time,
    pub(super) is_synchronized: bool,
    /// LSP names by PLSP-ID.
    pub(super) names: HashMap<u32, Name>,
    /// The LSP of each unanswered request, by SRP-ID.
    pub(super) unanswered: HashMap<u32, Name>,
    /// Router-owned LSPs from before this session. The router may send a PCReq for one without naming it.
    pub(super) previous_lsps: Vec<Name>,
    /// The LSPs that state synchronisation left out, by their far end and the bits of their BANDWIDTH object.
    pub(super) missing: HashMap<(Name, u32), Vec<Name>>,
    /// What was set aside for each PCRep, by its Request-ID-number: temporary reservations, or LSPs.
    pub(super) replies: BTreeMap<u32, Vec<Name>>,
}

impl PccSession {
    pub(super) fn new(capabilities: Capabilities, dialect: Dialect, setup: Setup, since: Time) -> Self {
        let (names, unanswered, previous_lsps, missing) = Default::default();
        Self {
            capabilities,
            dialect,
            setup,
            since,
            is_synchronized: false,
            names,
            unanswered,
            previous_lsps,
            missing,
            replies: BTreeMap::new(),
        }
    }

    pub(super) fn has_room(&self) -> bool {
        self.unanswered.len() < WINDOW
    }
}

pub(super) struct HeadEnd {
    pub(super) node: Name,
    pub(super) session: Option<PccSession>,
    /// Whether a session with it has ended since the PCE started.
    pub(super) has_lost_session: bool,
    pub(super) entries: BTreeMap<Name, LspEntry>,
    /// How many LSPs that the router has reported have each colour and endpoint.
    colors: BTreeMap<(u32, IpAddr), usize>,
    /// The router-owned LSPs of each group.
    pub(super) groups: BTreeMap<Group, BTreeSet<Name>>,
    /// The names of the temporary reservations for paths that were sent in a PCRep, and not yet reported.
    pub(super) unreported_paths: BTreeSet<Name>,
    /// Whether the head-end is in the PCE's queue of those with dirty entries.
    pub(super) is_queued: bool,
    /// The entries that must be compared with the ledger.
    dirty: BTreeSet<Name>,
    /// The entries that have a request to send, once fewer than [`WINDOW`] are unanswered.
    waiting: BTreeSet<Name>,
    counts: Summary,
}

/// An LSP's colour and endpoint. FRR reports no colour, so it is read from the name if any mpls-crm daemon set the LSP
/// up.
fn color_of(name: &Name, entry: &LspEntry) -> Option<(u32, IpAddr)> {
    let in_name = || lsp_names::color(name);
    entry.report.as_ref().and_then(|report| report.color.or_else(in_name).zip(report.endpoint))
}

impl HeadEnd {
    pub(super) fn new(node: Name) -> Self {
        let (entries, colors, unreported_paths, dirty, waiting, counts) = Default::default();
        Self {
            node,
            session: None,
            has_lost_session: false,
            entries,
            colors,
            groups: BTreeMap::new(),
            unreported_paths,
            is_queued: false,
            dirty,
            waiting,
            counts,
        }
    }

    pub(super) fn summary(&self) -> Summary {
        Summary { is_synchronized: self.is_synchronized(), ..self.counts }
    }

    pub(super) fn is_synchronized(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.is_synchronized)
    }

    /// Marks the entries whose status rests on what the router has said in a session.
    pub(super) fn mark_installed_dirty(&mut self) {
        let rests_on_session =
            |entry: &LspEntry| entry.status.0 == SignalState::Installed || entry.health.has_failed();
        let names =
            self.entries.iter().filter(|(_, entry)| rests_on_session(entry)).map(|(name, _)| name.clone());
        self.dirty.extend(names);
    }

    /// The endpoints to which the router has a policy of this colour.
    pub(super) fn endpoints(&self, color: u32) -> impl Iterator<Item = IpAddr> {
        let from_here = self.colors.range((color, Ipv4Addr::UNSPECIFIED.into())..);
        from_here.map_while(move |(&(other, endpoint), _)| (other == color).then_some(endpoint))
    }

    pub(super) fn mark_dirty(&mut self, name: Name) {
        self.dirty.insert(name);
    }

    pub(super) fn wait_for_room(&mut self, name: Name) {
        self.waiting.insert(name);
    }

    pub(super) fn next_dirty(&mut self) -> Option<Name> {
        match self.dirty.pop_first() {
            None if self.has_room() => self.waiting.pop_first(),
            dirty => dirty,
        }
    }

    /// Sets `is_queued` if there is work to do. Gives whether the caller must add the head-end to the queue.
    pub(super) fn enqueue_if_ready(&mut self) -> bool {
        let has_work = !self.dirty.is_empty() || !self.waiting.is_empty() && self.has_room();
        has_work && !std::mem::replace(&mut self.is_queued, true)
    }

    fn has_room(&self) -> bool {
        self.session.as_ref().is_none_or(PccSession::has_room)
    }

    /// Takes an entry out of the table and its counts, to be changed and then given to [`Self::put`].
    pub(super) fn take(&mut self, name: &Name) -> LspEntry {
        let Some(entry) = self.entries.remove(name) else { return LspEntry::default() };
        self.count(name, &entry, -1);
        entry
    }

    pub(super) fn put(&mut self, name: Name, entry: LspEntry) {
        if entry.is_empty() {
            self.unreported_paths.remove(&name);
            self.waiting.remove(&name);
        } else {
            self.count(&name, &entry, 1);
            self.entries.insert(name, entry);
        }
    }

    /// Adds an entry to the counts and indexes if `sign` is 1, or takes it out if `sign` is -1.
    fn count(&mut self, name: &Name, entry: &LspEntry, sign: i8) {
        let Summary { lsps, held, down, .. } = &mut self.counts;
        let counts = [
            (&mut lsps[entry.status.0 as usize], entry.is_shown(name)),
            (held, entry.approval == RemovalApproval::Held),
            (down, entry.health.has_failed()),
        ];
        for (count, _) in counts.into_iter().filter(|&(_, applies)| applies) {
            *count = count.strict_add_signed(sign.into());
        }
        if let Some(color) = color_of(name, entry) {
            let count = self.colors.remove(&color).unwrap_or(0).strict_add_signed(sign.into());
            if count > 0 {
                self.colors.insert(color, count);
            }
        }
        if let Some(group) = entry.owned.group {
            let members = self.groups.entry(group).or_default();
            if sign > 0 {
                members.insert(name.clone())
            } else {
                members.remove(name)
            };
            if members.is_empty() {
                self.groups.remove(&group);
            }
        }
        // `unanswered` follows the entry, so a request that timed out or was replaced leaves the window.
        if let (Some(in_flight), Some(session)) =
            (entry.in_flight.as_ref().filter(|in_flight| !in_flight.is_answered), &mut self.session)
        {
            if sign > 0 {
                session.unanswered.insert(in_flight.srp_id, name.clone())
            } else {
                session.unanswered.remove(&in_flight.srp_id)
            };
        }
    }
}
