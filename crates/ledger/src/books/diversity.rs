//! The paths of the reservations in each diversity group.
//!
//! They are kept by name, so a change of topology does not outdate them.

use std::collections::BTreeMap;
use std::sync::Arc;

use crm_topology::Name;

use crate::{Diversity, Key, Origin, Request, Reservation};

/// One reservation of a group.
pub(crate) struct Member {
    pub(crate) key: Key,
    /// What it asks of the group.
    pub(crate) term: Diversity,
    /// Those of its working route, with both ends. Empty if it is down.
    pub(crate) nodes: Vec<Name>,
    pub(crate) links: Vec<Name>,
}

/// A client's owner, or none for all routers; and the group's name.
type GroupKey = (Option<Option<Name>>, Name);

/// A clone shares the table until either changes.
#[derive(Clone, Default)]
pub(crate) struct DiversityGroups(Arc<BTreeMap<GroupKey, Vec<Arc<Member>>>>);

fn group_key(request: &Request, term: &Diversity) -> GroupKey {
    ((request.origin == Origin::Client).then(|| request.key.owner.clone()), term.group.clone())
}

impl DiversityGroups {
    #[inline]
    pub(crate) fn add(&mut self, reservation: &Reservation) {
        let request = reservation.terms.present();
        for term in request.diversity() {
            let (nodes, links) = match &reservation.working {
                Some(route) => {
                    (reservation.nodes(route).cloned().collect(), reservation.links(route).cloned().collect())
                }
                None => Default::default(),
            };
            let member = Member { key: request.key.clone(), term: term.clone(), nodes, links };
            Arc::make_mut(&mut self.0).entry(group_key(request, term)).or_default().push(member.into());
        }
    }

    #[inline]
    pub(crate) fn remove(&mut self, reservation: &Reservation) {
        let request = reservation.terms.present();
        for term in request.diversity() {
            let (groups, group) = (Arc::make_mut(&mut self.0), group_key(request, term));
            let Some(members) = groups.get_mut(&group) else { continue };
            members.retain(|member| member.key != request.key);
            if members.is_empty() {
                groups.remove(&group);
            }
        }
    }

    /// The other members of one of a request's groups.
    pub(crate) fn peers<'a>(
        &'a self,
        request: &'a Request,
        term: &Diversity,
    ) -> impl Iterator<Item = &'a Member> + use<'a> {
        let members = self.0.get(&group_key(request, term)).into_iter().flatten();
        members.map(|member| &**member).filter(|member| member.key != request.key)
    }

    /// Whether one of a request's groups has no place for it.
    pub(crate) fn is_full(&self, request: &Request, term: &Diversity) -> bool {
        self.peers(request, term).count() >= Diversity::MAX_MEMBERS
    }
}
