//! Moves delegated LSPs out of the way of a new member of their diversity group.

use std::collections::BTreeSet;
use std::sync::Arc;

use crm_routing::Route;
use crm_topology::units::Time;

use crate::plan::Avoidance;
use crate::window::Window;
use crate::{Cause, Change, Key, Ledger, Origin, Request, Reservation};

/// The most LSPs that are moved together for one.
const MAX_PEERS: usize = 3;

impl Ledger {
    /// The members of a request's groups that are up, and that the ledger may move.
    fn movable_peers(&self, request: &Request) -> Vec<Arc<Reservation>> {
        let peers = self.books.diversity.peers(request).into_iter();
        let keys: BTreeSet<&Key> = peers.map(|peer| peer.reservation.key()).collect();
        let is_movable = |peer: &&Arc<Reservation>| {
            peer.terms.present().origin == Origin::Delegated
                && peer.working.is_some()
                && !self.is_displaced(peer)
        };
        keys.into_iter().filter_map(|key| self.get(key).filter(is_movable).cloned()).collect()
    }

    /// A route for a delegated LSP that is out of the books, found together with new ones for its peers, which are moved.
    /// `alone` is the best that it has by itself. None if no route does better than that.
    pub(super) fn route_with_peers(
        &mut self,
        request: &Request,
        alone: Option<&Route>,
        now: Time,
    ) -> Option<Route> {
        let peers = self.movable_peers(request);
        let (topology, avoidance) =
            (self.network().topology().clone(), Avoidance::of(&self.books, request, Window::FROM_NOW_ON));
        if !(1..=MAX_PEERS).contains(&peers.len())
            || alone.is_some_and(|route| avoidance.shortfall(&topology, &route.links) == 0.0)
        {
            return None;
        }
        let shares_link = alone.is_none_or(|route| {
            let is_shared = |name| {
                peers
                    .iter()
                    .any(|peer| peer.working.iter().flat_map(|own| peer.links(own)).any(|own| own == name))
            };
            route.links.iter().any(|&link| is_shared(&topology.link(link).name))
        });
        let mut routes = [false].into_iter().chain(shares_link.then_some(true)).find_map(|only_links| {
            let all = peers.iter().map(|peer| peer.terms.present()).chain([request]);
            let requests: Vec<_> = all.map(|request| request.insisting(&[], only_links)).collect();
            self.search_together(&requests, &[], now).ok()
        })?;
        let own = routes.pop();
        let mut moves: Vec<_> = peers.iter().zip(routes).collect();
        moves.retain(|(peer, route)| self.network().renumber(peer).working.as_ref() != Some(route));
        moves.iter().for_each(|(peer, _)| self.remove(peer));
        for (peer, route) in moves {
            let moved = self.network().renumber(peer).on(Some(route), None);
            self.commit(moved, Change::Moved, Some(Cause::Diversity));
        }
        own
    }

    /// Moves the delegated LSPs that share something with a member which only its router can move, where they can go.
    pub(super) fn move_peers_away(&mut self, pinned: &Request, now: Time) {
        for peer in self.movable_peers(pinned) {
            if self.unmet_preferences(peer.key()).is_some() {
                // This fails only if the peer has ended.
                let _ = self.reoptimize(peer.key(), now);
            }
        }
    }
}
