//! Records what head-end routers say of reservations, and of the label stacks that they can push.

use std::sync::Arc;

use crm_topology::Name;

use crate::{Change, Fault, Key, Ledger, Origin, Request, Reservation, Signaling};

impl Ledger {
    /// Whether the request is for a head-end to set up: signalling is on, and its source has a router ID.
    #[inline]
    pub fn is_signaled(&self, request: &Request) -> bool {
        let topology = self.network().topology();
        self.policy.colors.is_some()
            && topology.find_node(&request.source).is_some_and(|node| topology.node(node).router_id.is_some())
    }

    /// That of a request which is about to be admitted; none if no router is to be told of it.
    #[inline]
    pub(crate) fn first_signaling(&self, request: &Request) -> Result<Option<Arc<Signaling>>, Fault> {
        let Some(range) = self.policy.colors.as_ref().filter(|_| self.is_signaled(request)) else {
            return Ok(None);
        };
        let color = match request.origin {
            Origin::Client => Some(self.colors.next(request, range)?),
            Origin::Requested | Origin::Delegated | Origin::Reported => None,
        };
        Ok(Some(Signaling { color, setup: request.setup, ..Signaling::default() }.into()))
    }

    /// Records what is known of a reservation at its head-end, if that is news. A new colour must be a free one.
    pub fn set_signaling(&mut self, key: &Key, signaling: Signaling) {
        let is_outdated = |old: &&Arc<Reservation>| old.terms.signaling.as_deref() != Some(&signaling);
        let Some(old) = self.get(key).filter(is_outdated).cloned() else { return };
        self.remove(&old);
        let mut new = Arc::unwrap_or_clone(old);
        new.terms.signaling = Some(signaling.into());
        self.commit(new, Change::Signaled, None);
    }

    /// Says that a head-end takes segment lists of up to so many labels; or, with none, that it signals by RSVP-TE.
    ///
    /// It bounds every later search from that node.
    pub fn set_sid_depth(&mut self, node: &Name, depth: Option<u8>) {
        if let Some(network) = self.network().with_sid_depth(node, depth) {
            self.books.set_network(network.into());
            self.changed_limits.sid_depths.insert(node.clone(), depth);
            self.healing.note_opening();
        }
    }
}
