//! Who must keep apart from whom: the members of each diversity group, and the reservations that name each other.

use std::sync::Arc;

use crm_routing::Route;
use crm_topology::Name;
use imbl::OrdMap;

use crate::risks::{Risks, srlgs};
use crate::window::Window;
use crate::{Diversity, Key, Origin, Request, Reservation, Separation};

/// A client's owner, or none for all routers; and the group's name.
type GroupKey = (Option<Option<Name>>, Name);

/// The reservations that take part in any [`Diversity`]. A clone shares the tables, whatever their size.
#[derive(Clone, Default)]
pub struct DiversityIndex {
    /// Those that have such a term, or have been named in one. None while one is out of the books to be moved.
    followed: OrdMap<Key, Option<Arc<Reservation>>>,
    groups: OrdMap<GroupKey, Vec<Key>>,
    /// For each key, the reservations whose `diverse_from` has it.
    named_by: OrdMap<Key, Vec<Key>>,
}

/// A reservation that a request must keep apart from, and what is asked of the two.
pub(crate) struct Peer<'a> {
    pub(crate) reservation: &'a Arc<Reservation>,
    pub(crate) diversity: Diversity,
}

fn group_key(request: &Request, term: &Diversity) -> GroupKey {
    ((request.origin == Origin::Client).then(|| request.key.owner.clone()), term.name.clone())
}

fn has_terms(request: &Request) -> bool {
    !(request.diversity().is_empty() && request.diverse_from().is_empty())
}

fn unlist<K: Ord + Clone>(lists: &mut OrdMap<K, Vec<Key>>, list: &K, key: &Key) {
    let Some(keys) = lists.get_mut(list) else { return };
    keys.retain(|listed| listed != key);
    if keys.is_empty() {
        lists.remove(list);
    }
}

impl DiversityIndex {
    /// The most that [`Self::separations`] gives.
    pub const MAX_SEPARATIONS: usize = 64;

    /// Takes a reservation as it now is. One that takes part in no diversity is passed over.
    #[inline]
    pub fn insert(&mut self, reservation: &Arc<Reservation>) {
        let request = reservation.terms.present();
        if self.involves(request) || !self.followed.is_empty() && self.followed.contains_key(&request.key) {
            self.follow(reservation);
        }
    }

    /// Forgets a reservation that has ended. Those that name it go on doing so.
    #[inline]
    pub fn remove(&mut self, key: &Key) {
        if !self.followed.is_empty() && self.followed.contains_key(key) {
            self.take_out(key);
            self.followed.remove(key);
        }
    }

    /// Whether a reservation keeps apart from each of its peers, those that it does not first. `find` gives the
    /// reservation of a key.
    #[inline]
    pub fn separations(
        &self,
        reservation: &Reservation,
        find: impl Fn(&Key) -> Option<Arc<Reservation>>,
    ) -> Vec<Separation> {
        let request = reservation.terms.present();
        if !self.involves(request) {
            return Vec::new();
        }
        let mut index = self.clone();
        index.follow_named(request, find);
        let separation = |peer: Peer<'_>| {
            let (risks, is_at_once) =
                (peer.risks(request), peer.reservation.window().overlaps(reservation.window()));
            let mut own = peer.routes_of(reservation).filter(|_| is_at_once);
            let shared = own.find_map(|route| risks.first_on(&reservation.topology, &route.links));
            Separation { peer: peer.reservation.key().clone(), diversity: peer.diversity, shared }
        };
        let mut all: Vec<_> = index.peers(request).into_iter().map(separation).collect();
        all.sort_by_cached_key(|separation| (separation.shared.is_none(), separation.peer.clone()));
        all.dedup_by(|one, other| {
            let asked = |term: &Diversity| (term.by_nodes, term.by_srlgs, term.is_strict);
            one.peer == other.peer && asked(&one.diversity) == asked(&other.diversity)
        });
        all.truncate(Self::MAX_SEPARATIONS);
        all
    }

    /// Whether the request has a term of diversity, or its key is named in one.
    #[inline]
    pub(crate) fn involves(&self, request: &Request) -> bool {
        has_terms(request) || !self.named_by.is_empty() && self.named_by.contains_key(&request.key)
    }

    /// [`Self::insert`], even if nothing names the reservation yet.
    pub(crate) fn follow(&mut self, reservation: &Arc<Reservation>) {
        let request = reservation.terms.present();
        self.take_out(&request.key);
        for term in request.diversity() {
            self.groups.entry(group_key(request, term)).or_default().push(request.key.clone());
        }
        for term in request.diverse_from() {
            self.named_by.entry(request.key_of(term)).or_default().push(request.key.clone());
        }
        self.followed.insert(request.key.clone(), Some(reservation.clone()));
    }

    /// Follows the reservations that a request names, which were booked with no term of their own.
    #[inline]
    pub(crate) fn follow_named(
        &mut self,
        request: &Request,
        find: impl Fn(&Key) -> Option<Arc<Reservation>>,
    ) {
        for key in request.diverse_from().iter().map(|term| request.key_of(term)) {
            if let Some(named) = find(&key).filter(|_| !self.followed.contains_key(&key)) {
                self.follow(&named);
            }
        }
    }

    /// Leaves a reservation out until it is inserted again.
    #[inline]
    pub(crate) fn take_out(&mut self, key: &Key) {
        let Some(old) = (!self.followed.is_empty()).then(|| self.get(key).cloned()).flatten() else { return };
        let request = old.terms.present();
        for term in request.diversity() {
            unlist(&mut self.groups, &group_key(request, term), key);
        }
        for term in request.diverse_from() {
            unlist(&mut self.named_by, &request.key_of(term), key);
        }
        self.followed.insert(key.clone(), None);
    }

    /// A request's peers, whenever they are booked. One comes up once for each term that relates the two.
    pub(crate) fn peers(&self, request: &Request) -> Vec<Peer<'_>> {
        let mut peers = Vec::new();
        for own in request.diversity() {
            for reservation in self.others(self.groups.get(&group_key(request, own)), request) {
                let terms =
                    reservation.terms.present().diversity().iter().filter(|term| term.name == own.name);
                peers.extend(terms.map(|term| {
                    let mut diversity = own.clone();
                    diversity.by_nodes |= term.by_nodes;
                    diversity.by_srlgs |= term.by_srlgs;
                    diversity.is_strict |= term.is_strict;
                    Peer { reservation, diversity }
                }));
            }
        }
        for own in request.diverse_from() {
            let named = self.get(&request.key_of(own));
            peers.extend(named.map(|reservation| Peer { reservation, diversity: own.clone() }));
        }
        for reservation in self.others(self.named_by.get(&request.key), request) {
            let terms = reservation.terms.present().diverse_from().iter();
            let naming = terms.filter(|term| term.name == request.key.name);
            peers.extend(naming.map(|term| Peer { reservation, diversity: term.clone() }));
        }
        peers
    }

    /// Those that have a path at some time of the window.
    #[inline]
    pub(crate) fn peers_during(&self, request: &Request, window: Window) -> Vec<Peer<'_>> {
        let mut peers = if self.involves(request) { self.peers(request) } else { Vec::new() };
        peers.retain(|peer| peer.reservation.working.is_some() && peer.reservation.window().overlaps(window));
        peers
    }

    /// Whether one of a request's groups has no place for it.
    pub(crate) fn is_full(&self, request: &Request, term: &Diversity) -> bool {
        self.others(self.groups.get(&group_key(request, term)), request).count() >= Diversity::MAX_MEMBERS
    }

    /// Whether a reservation that the request names is named by as many others as it may be.
    pub(crate) fn is_named_by_most(&self, request: &Request, term: &Diversity) -> bool {
        self.others(self.named_by.get(&request.key_of(term)), request).count() >= Diversity::MAX_MEMBERS
    }

    fn get(&self, key: &Key) -> Option<&Arc<Reservation>> {
        self.followed.get(key)?.as_ref()
    }

    fn others<'a>(
        &'a self,
        keys: Option<&'a Vec<Key>>,
        request: &Request,
    ) -> impl Iterator<Item = &'a Arc<Reservation>> {
        keys.into_iter().flatten().filter(|&key| *key != request.key).filter_map(|key| self.get(key))
    }
}

impl Peer<'_> {
    /// The routes of either of the two that must keep apart. Strict diversity covers backups, so that it still holds
    /// when one takes over.
    fn routes_of<'b>(&self, reservation: &'b Reservation) -> impl Iterator<Item = &'b Route> + use<'b> {
        reservation.routes().take(if self.diversity.is_strict { 2 } else { 1 })
    }

    /// What the request's path must keep off for this peer's sake.
    pub(crate) fn risks(&self, request: &Request) -> Risks {
        let mut risks = Risks::default();
        self.add_risks(request, &mut risks);
        risks
    }

    pub(crate) fn add_risks(&self, request: &Request, risks: &mut Risks) {
        let peer = &**self.reservation;
        let is_common_end = |node: &Name| {
            [request, peer.terms.present()].iter().all(|lsp| *node == lsp.source || *node == lsp.destination)
        };
        for route in self.routes_of(peer) {
            risks.links.extend(peer.links(route).cloned());
            if self.diversity.by_nodes {
                risks.nodes.extend(peer.nodes(route).filter(|node| !is_common_end(node)).cloned());
            }
            if self.diversity.by_srlgs {
                risks.srlgs.extend(route.links.iter().flat_map(|&link| srlgs(&peer.topology, link)).cloned());
            }
        }
    }
}
