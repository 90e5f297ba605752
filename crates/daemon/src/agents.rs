//! What the agents on routers have reported, as readers see it; and from that, whether a reservation is enforced.
//!
//! None of this is stored. An agent tells it all again when it attaches.

use std::collections::{BTreeMap, HashMap};
use std::hash::BuildHasher;
use std::sync::Arc;

use crm_ledger::{Class, Reservation, State};
use crm_topology::text::quoted;
use crm_topology::{Name, named_variants};
use dashmap::DashMap;
use tokio_util::sync::CancellationToken;

/// Which way a reservation's packets go. Only a two-way one has both.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Reverse,
}

impl Direction {
    /// The directions in which agents are to enforce a reservation while it is active, each with its ingress.
    pub(crate) fn of(reservation: &Reservation) -> impl Iterator<Item = (Self, &Name)> {
        let request = reservation.terms.present();
        let count = if request.classifiers().is_empty() { 0 } else { 1 + usize::from(request.is_two_way()) };
        [(Self::Forward, &request.source), (Self::Reverse, &request.destination)].into_iter().take(count)
    }

    /// The one whose packets enter at `node`.
    pub(crate) fn entering_at(reservation: &Reservation, node: &Name) -> Option<Self> {
        Self::of(reservation).find(|(_, ingress)| *ingress == node).map(|(direction, _)| direction)
    }
}

/// Changes with all of a reservation that an agent acts on. An agent's report is of one revision.
pub(crate) fn revision(reservation: &Reservation) -> u64 {
    let routes = [&reservation.working, &reservation.backup]
        .map(|route| route.as_ref().map(|route| (route.bandwidth, Vec::from_iter(reservation.links(route)))));
    let (terms, class) = (&reservation.terms, &reservation.class);
    let way_back = reservation.bandwidth_from(&terms.present().destination);
    let conditioning = (terms.present().classifiers(), terms.policer_bytes, class.dscp, class.mpls_tc);
    foldhash::quality::FixedState::with_seed(0).hash_one((routes, way_back, conditioning))
}

/// The name of the queue for an MPLS traffic class: that of the first class which has it.
pub(crate) fn queue_name(classes: &[Arc<Class>], mpls_tc: u8) -> &str {
    classes.iter().find(|class| class.mpls_tc == mpls_tc).map_or("best-effort", |class| &class.name)
}

/// What has come to a policer.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct PolicerCounters {
    /// With those that were over the rate.
    pub(crate) packets: u64,
    pub(crate) bytes: u64,
    pub(crate) dropped_packets: u64,
    pub(crate) remarked_packets: u64,
}

impl PolicerCounters {
    /// Adds what a policer has counted between two readings. A count that has fallen has begun again from zero.
    fn add_since(&mut self, old: Self, new: Self) {
        let add = |total: &mut u64, old: u64, new: u64| {
            *total = total.saturating_add(new.checked_sub(old).unwrap_or(new))
        };
        add(&mut self.packets, old.packets, new.packets);
        add(&mut self.bytes, old.bytes, new.bytes);
        add(&mut self.dropped_packets, old.dropped_packets, new.dropped_packets);
        add(&mut self.remarked_packets, old.remarked_packets, new.remarked_packets);
    }
}

#[derive(Debug, Clone)]
pub(crate) struct QueueReading {
    pub(crate) name: Name,
    pub(crate) sent_packets: u64,
    pub(crate) sent_bytes: u64,
    pub(crate) dropped_packets: u64,
    pub(crate) backlog_bytes: u64,
}

/// One node's end of a link.
#[derive(Debug, Clone)]
pub(crate) struct LinkReading {
    /// None if the agent has found no interface.
    pub(crate) is_up: Option<bool>,
    pub(crate) mtu: Option<u32>,
    pub(crate) is_installed: bool,
    pub(crate) problem: Option<String>,
    pub(crate) queues: Vec<QueueReading>,
}

/// One LSP at its ingress.
#[derive(Debug, Clone, Default)]
pub(crate) struct LspReading {
    /// The revision that the agent has been sent.
    pub(crate) wanted: u64,
    /// The revision of which it has reported, since it last attached.
    pub(crate) reported: Option<u64>,
    pub(crate) problem: Option<String>,
    pub(crate) is_on_backup: bool,
    pub(crate) counters: Option<PolicerCounters>,
}

impl LspReading {
    /// As far as the ingress goes.
    pub(crate) fn state(&self, revision: u64) -> EnforcementState {
        match self.problem {
            _ if self.reported != Some(revision) => EnforcementState::Pending,
            Some(_) => EnforcementState::Failed,
            None => EnforcementState::Enforced,
        }
    }
}

/// All that is known of one node's agent.
#[derive(Debug, Default)]
pub(crate) struct AgentReadings {
    /// Ends the stream of the agent that is attached, if one is.
    attachment: Option<CancellationToken>,
    /// Empty while none is attached.
    pub(crate) links: BTreeMap<Name, LinkReading>,
    /// By serial, each LSP that the agent has been sent. Their counters outlive its stream.
    pub(crate) lsps: HashMap<u64, LspReading>,
    /// By class, over all LSPs that have ever begun here.
    pub(crate) totals: BTreeMap<Name, PolicerCounters>,
}

impl AgentReadings {
    pub(crate) fn is_attached(&self) -> bool {
        self.attachment.is_some()
    }

    pub(crate) fn count(&mut self, serial: u64, class: &Name, new: PolicerCounters) {
        if let Some(lsp) = self.lsps.get_mut(&serial) {
            let old = lsp.counters.replace(new).unwrap_or_default();
            self.totals.entry(class.clone()).or_default().add_since(old, new);
        }
    }

    fn end_attachment(&mut self) {
        self.attachment.take().inspect(|token| token.cancel());
        self.links.clear();
    }
}

/// Of several, the greatest says most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum EnforcementState {
    Enforced,
    /// No agent vouches for some link of the path.
    Partial,
    Pending,
    Failed,
    Unenforced,
}

named_variants!(EnforcementState, "enforcement state", {
    Enforced => "enforced", Partial => "partial", Pending => "pending", Failed => "failed", Unenforced => "unenforced",
});

pub(crate) struct Enforcement {
    pub(crate) state: EnforcementState,
    pub(crate) problem: Option<String>,
    pub(crate) counters: Option<PolicerCounters>,
    pub(crate) reverse_counters: Option<PolicerCounters>,
    /// That of its class on each link of its path, by the link's name.
    pub(crate) queues: Vec<(Name, QueueReading)>,
}

type Verdict = (EnforcementState, Option<String>);

#[derive(Default)]
pub(crate) struct Agents(DashMap<Name, AgentReadings>);

impl Agents {
    /// Takes the place of the node's agent, if it has one. The token is cancelled when that happens to this one.
    pub(crate) fn attach(&self, node: &Name) -> CancellationToken {
        let mut readings = self.0.entry(node.clone()).or_default();
        readings.end_attachment();
        readings.lsps.retain(|_, lsp| {
            lsp.reported = None;
            lsp.counters.is_some()
        });
        readings.attachment.insert(CancellationToken::new()).clone()
    }

    /// Changes what is known of a node, unless another agent has taken the place of this one.
    pub(crate) fn update<T>(
        &self,
        node: &Name,
        attachment: &CancellationToken,
        change: impl FnOnce(&mut AgentReadings) -> T,
    ) -> Option<T> {
        self.0.get_mut(node).filter(|_| !attachment.is_cancelled()).map(|mut readings| change(&mut readings))
    }

    /// Gives whether this agent was still the node's.
    pub(crate) fn detach(&self, node: &Name, attachment: &CancellationToken) -> bool {
        self.update(node, attachment, AgentReadings::end_attachment).is_some()
    }

    pub(crate) fn read<T>(&self, node: &Name, read: impl FnOnce(&AgentReadings) -> T) -> Option<T> {
        self.0.get(node).map(|readings| read(&readings))
    }

    /// Those that have ever had an agent, in order.
    pub(crate) fn nodes(&self) -> Vec<Name> {
        let mut nodes: Vec<Name> = self.0.iter().map(|entry| entry.key().clone()).collect();
        nodes.sort();
        nodes
    }

    /// The least MTU that an attached agent has reported.
    pub(crate) fn core_mtu(&self) -> Option<u32> {
        self.0.iter().filter_map(|readings| readings.links.values().filter_map(|link| link.mtu).min()).min()
    }

    /// Those of the direction that leaves `from`.
    pub(crate) fn queues(&self, link: &Name, from: &Name) -> Vec<QueueReading> {
        self.read(from, |readings| Some(readings.links.get(link)?.queues.clone()))
            .flatten()
            .unwrap_or_default()
    }

    /// None if the reservation names no traffic.
    pub(crate) fn enforcement(
        &self,
        reservation: &Reservation,
        classes: &[Arc<Class>],
    ) -> Option<Enforcement> {
        let ingresses: Vec<&Name> = Direction::of(reservation).map(|(_, ingress)| ingress).collect();
        let at_ingress = ingresses
            .iter()
            .map(|node| self.at_ingress(reservation, node))
            .max_by_key(|(state, _)| *state)?;
        let hops = || {
            reservation.working.iter().flat_map(|route| {
                let nodes = || reservation.nodes(route);
                reservation.links(route).zip(nodes().zip(nodes().skip(1)))
            })
        };
        let (state, problem) = match at_ingress.0 {
            EnforcementState::Enforced => {
                let mut ends = hops().flat_map(|(link, (from, to))| [(link, from), (link, to)]);
                let gap = ends.find_map(|(link, node)| self.gap_at(link, node));
                gap.map_or(at_ingress, |gap| (EnforcementState::Partial, Some(gap)))
            }
            _ => at_ingress,
        };
        let counters = |place: usize| {
            self.read(ingresses.get(place)?, |readings| {
                readings.lsps.get(&reservation.terms.serial)?.counters
            })?
        };
        let name = queue_name(classes, reservation.class.mpls_tc);
        let queues = hops().filter_map(|(link, (from, _))| {
            Some((link.clone(), self.queues(link, from).into_iter().find(|queue| &*queue.name == name)?))
        });
        Some(Enforcement {
            state,
            problem,
            counters: counters(0),
            reverse_counters: counters(1),
            queues: queues.collect(),
        })
    }

    fn at_ingress(&self, reservation: &Reservation, node: &Name) -> Verdict {
        if reservation.state() != State::Active {
            return (EnforcementState::Unenforced, Some(format!("it is {}", reservation.state())));
        }
        let Some(readings) = self.0.get(node).filter(|readings| readings.is_attached()) else {
            return (EnforcementState::Unenforced, Some(no_agent(node)));
        };
        let Some(lsp) = readings.lsps.get(&reservation.terms.serial) else {
            return (EnforcementState::Pending, None);
        };
        match lsp.state(revision(reservation)) {
            EnforcementState::Enforced if lsp.is_on_backup => {
                (EnforcementState::Pending, Some(format!("{} has switched it to its backup", quoted(node))))
            }
            EnforcementState::Failed => (
                EnforcementState::Failed,
                lsp.problem.as_ref().map(|problem| format!("at {}, {problem}", quoted(node))),
            ),
            state => (state, None),
        }
    }

    /// Why a node's end of a link is not known to serve the classes.
    fn gap_at(&self, link: &Name, node: &Name) -> Option<String> {
        let Some(readings) = self.0.get(node).filter(|readings| readings.is_attached()) else {
            return Some(no_agent(node));
        };
        let problem = match readings.links.get(link) {
            Some(LinkReading { is_installed: true, .. }) => return None,
            Some(LinkReading { problem: Some(problem), .. }) => problem,
            _ => "it is not yet set up",
        };
        Some(format!("link {} at {}: {problem}", quoted(link), quoted(node)))
    }
}

fn no_agent(node: &Name) -> String {
    format!("no agent is attached at {}", quoted(node))
}
