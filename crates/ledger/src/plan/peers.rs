//! Moves of a request's diversity peers, where their present paths trap it.

use std::collections::BTreeMap;
use std::sync::Arc;

use crm_routing::{Disjoint, Miss, Route};
use crm_topology::text::quoted;

use super::broken_constraints::listed;
use super::together::{BestEffort, amended};
use super::{Method, Outcome, Placement, Planner, ResolvedRequest, Unplaced};
use crate::{LinkState, Origin, Request, Reservation};

/// The most peers that may move for one command. Any others stay where they are.
const MAX_MOVED: usize = 8;

/// The steps that are counted for gathering the risks of one peer's paths.
const STEPS_PER_PEER: usize = 200;

/// Why a request has no routes by itself, and what moving its peers would or would not do.
pub(super) type Trapped = (Miss, Option<String>);

impl Planner<'_> {
    /// `alone` is what the request has with its peers where they are. If that is nothing, preempts, or falls short of
    /// best-effort diversity, this gives routes that do better with some peers moved, if there are any.
    #[inline]
    pub(super) fn or_with_peers_moved(
        &mut self,
        (wanted, method): (&ResolvedRequest<'_>, Method),
        alone: Result<Placement, Miss>,
    ) -> Result<Placement, Trapped> {
        if !self.books.diversity.involves(wanted.request) {
            return alone.map_err(|miss| (miss, None));
        }
        let treatments = match &alone {
            Err(Miss::SearchLimit) => 0,
            Ok(placement) if placement.victims.is_empty() => {
                match self.shared_with_peers(wanted, &placement.working) {
                    None => 0,
                    Some(Disjoint::Node | Disjoint::Srlg) => 1,
                    Some(Disjoint::Link) => 2,
                }
            }
            _ => BestEffort::FIRMEST_FIRST.len(),
        };
        let peers = self.movable_peers(&[], wanted);
        let treatments = &BestEffort::FIRMEST_FIRST[..if peers.is_empty() { 0 } else { treatments }];
        match (self.place_firmly(&peers, (wanted, method), treatments), alone) {
            (Some(Ok(placement)), _) | (_, Ok(placement)) => Ok(placement),
            (Some(Err(not)), Err(miss)) => {
                Err((miss, self.describe_trap(&peers, (wanted, method), not.is_certain)))
            }
            (None, Err(miss)) => Err((miss, None)),
        }
    }

    /// Routes for new reservations that are asked for together: `drafts`, and then the request. Their peers move only
    /// if they must.
    pub(super) fn admit_together(
        &mut self,
        drafts: &[Arc<Reservation>],
        wanted: &ResolvedRequest<'_>,
    ) -> Outcome {
        let place = |planner: &mut Self, others: &[Arc<Reservation>]| {
            let outcome = planner.place_firmly(others, (wanted, Method::Exact), &BestEffort::FIRMEST_FIRST);
            outcome.expect("the last treatment is the one that was asked for")
        };
        let not = match place(self, drafts) {
            Ok(placement) => return Ok(placement),
            Err(not) => not,
        };
        let peers = self.movable_peers(drafts, wanted);
        if !peers.is_empty()
            && let Ok(placement) = place(self, &[&peers, drafts].concat())
        {
            return Ok(placement);
        }
        let mut refusal = not.refusal;
        let others = match not.is_certain {
            true => "no other paths for the rest of the set would help",
            false => "the search for other paths for the set reached its limit",
        };
        refusal.notes.push(format!("that is for {}, and {others}", quoted(&refusal.request.key.name)));
        Err(Unplaced { refusal: Some(refusal), ..Unplaced::default() })
    }

    /// Counts the work of gathering the risks of all the request's peers, so many times.
    pub(super) fn spend_on_peers(&mut self, wanted: &ResolvedRequest<'_>, times: usize) {
        let peers = self.books.diversity.peers_during(wanted.request, wanted.window).len();
        self.router.spend((times * peers * STEPS_PER_PEER) as u64);
    }

    /// The worst kind of risk that a working route shares with a peer.
    pub(super) fn shared_with_peers(&self, wanted: &ResolvedRequest<'_>, route: &Route) -> Option<Disjoint> {
        let (peers, topology) = (
            self.books.diversity.peers_during(wanted.request, wanted.window),
            self.books.network().topology(),
        );
        let shared =
            peers.iter().filter_map(|peer| peer.risks(wanted.request).first_on(topology, &route.links));
        shared.map(|(kind, _)| kind).min_by_key(|&kind| kind as u8)
    }

    /// The peers of a client's request and of its drafts, the oldest first. One that has lost its path is left to the
    /// repair that it waits for.
    fn movable_peers(
        &self,
        drafts: &[Arc<Reservation>],
        wanted: &ResolvedRequest<'_>,
    ) -> Vec<Arc<Reservation>> {
        let (index, network) = (&self.books.diversity, self.books.network());
        let asked = drafts.iter().map(|draft| (draft.terms.present(), draft.window()));
        let peers = asked
            .chain([(wanted.request, wanted.window)])
            .flat_map(|(request, window)| index.peers_during(request, window));
        let by_age: BTreeMap<_, _> =
            peers.map(|peer| (peer.reservation.terms.serial, peer.reservation)).collect();
        let is_movable = |peer: &&Arc<Reservation>| {
            let mut is_up = true;
            network.for_each_hold(peer, |link, _| is_up &= network.present_state(link) != LinkState::Down);
            peer.terms.present().origin == Origin::Client
                && !peer.terms.is_avoiding_failed_path
                && network.is_intact(peer)
                && (is_up || !peer.terms.has_started)
        };
        by_age.into_values().filter(is_movable).take(MAX_MOVED).cloned().collect()
    }

    /// For a refusal: the move that it would take, if only an explicit path forbids that.
    fn describe_trap(
        &mut self,
        peers: &[Arc<Reservation>],
        (wanted, method): (&ResolvedRequest<'_>, Method),
        is_certain: bool,
    ) -> Option<String> {
        let freed: Vec<_> =
            peers.iter().map(|peer| amended(peer, without_explicit_path(peer.terms.present()))).collect();
        let is_pinned = |moved: &Reservation| {
            peers
                .iter()
                .any(|peer| peer.key() == moved.key() && peer.terms.present() != moved.terms.present())
        };
        let placement = freed
            .iter()
            .any(|peer| is_pinned(peer))
            .then(|| self.place_together(&freed, wanted, method).ok());
        let mut companions = placement.flatten().into_iter().flat_map(|placement| placement.companions);
        if let Some(companion) = companions.find(|companion| is_pinned(&companion.reservation)) {
            let moved = companion.placed(self.books.network());
            let nodes: Vec<&str> = moved.nodes(&companion.working).map(|node| &**node).collect();
            let (name, path) = (quoted(&moved.key().name), nodes.join(" > "));
            return Some(format!("it would fit if {name} moved to {path}, but that has an explicit path"));
        }
        wanted.barred(self.books)?;
        let names = listed(peers.iter().map(|peer| &peer.key().name));
        Some(match is_certain {
            true => format!("moving {names} would not help"),
            false => format!("the search for a move of {names} that helps reached its limit"),
        })
    }
}

fn without_explicit_path(request: &Request) -> Request {
    let mut request = request.clone();
    if let Some(rules) = request.constraints.as_mut().map(Arc::make_mut) {
        (rules.path_nodes, rules.path_links) = Default::default();
    }
    request
}
