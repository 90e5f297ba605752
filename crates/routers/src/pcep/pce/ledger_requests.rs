//! The ledger's request for what a router asks, in a report or in a PCReq.

use crm_ledger::{Constraints, Key, Request, Setup};
use crm_topology::Name;

use super::{HeadEndContext, route_constraints, te_attributes};
use crate::pcep::Attributes;
use crate::pcep::codec::{Association, Metric};

/// What a router asks for, in the ledger's terms.
pub(super) struct Wanted {
    pub(super) request: Request,
    /// A constraint that the request lacks, so that no path may be chosen for it.
    pub(super) obstacle: Option<String>,
    /// What the request lacks that a path may do without.
    pub(super) notes: Vec<String>,
}

/// The owner of a router's own reservations.
pub(super) fn owner(node: &Name) -> Option<Name> {
    let owner = format!("{}{node}", Key::ROUTER_PREFIX);
    Name::new(owner[..owner.floor_char_boundary(Name::MAX_BYTES)].trim_end()).ok()
}

impl HeadEndContext<'_> {
    pub(super) fn wanted(
        &self,
        name: &Name,
        ends: [&Name; 2],
        (attributes, associations): (&Attributes, &[Association]),
        setup: Setup,
    ) -> Wanted {
        let index = &self.shared.addresses;
        let mut request = te_attributes::request(self.key(name), ends, attributes, self.ledger.policy());
        request.setup = Some(setup);
        request.sla.bounds.hops =
            request.sla.bounds.hops.into_iter().chain(self.label_limit(attributes, setup)).min();

        let mut rules = request.constraints.as_deref().cloned().unwrap_or_default();
        let (mut obstacle, mut notes) = (None, route_constraints::associate(associations, &mut rules));
        match index
            .topology()
            .find_node(ends[0])
            .map(|source| route_constraints::waypoints(index, source, &attributes.included))
        {
            Some(Err(problem)) => obstacle = Some(problem),
            waypoints => rules.via = waypoints.and_then(Result::ok).unwrap_or_default(),
        }
        match route_constraints::exclude(index, &attributes.excluded, &mut rules) {
            Ok(unknown) => notes.extend(unknown),
            Err(problem) => obstacle = Some(problem),
        }
        for unsupported in &attributes.unsupported {
            let problem = format!("it has {}, which is not supported", unsupported.subject);
            if unsupported.binds_path() { obstacle = Some(problem) } else { notes.push(problem) }
        }
        if let Some(class_type) = attributes.class_type.filter(|_| request.class.is_none()) {
            obstacle = Some(format!("no traffic class has its class type, {class_type}"));
        }
        request.constraints = (rules != Constraints::default()).then(|| rules.into());
        Wanted { request, obstacle, notes }
    }

    /// The bound on hops that keeps a segment list short enough, where the ledger would not see to that: it knows only
    /// the depth of a router whose PCE-initiated LSPs are segment lists, and no lower depth of one LSP.
    fn label_limit(&self, attributes: &Attributes, setup: Setup) -> Option<u32> {
        let session = self.head_end.session.as_ref().filter(|_| setup == Setup::SegmentRouting)?;
        let of_session = session.capabilities.sid_depth.map(u32::from);
        let own = te_attributes::bound(attributes, Metric::SID_DEPTH).map(|most| (most as u32).max(1));
        let own = own.filter(|&own| of_session.is_none_or(|most| own < most));
        own.or(of_session.filter(|_| session.setup != setup))
    }

    /// The ledger key of a router-owned LSP or a PCReq.
    pub(super) fn key(&self, name: &Name) -> Key {
        Key { owner: owner(&self.head_end.node), name: name.clone() }
    }

    /// Releases the reservation of a router-owned LSP or a PCReq, if there is one.
    pub(super) fn release(&mut self, name: &Name) {
        let _ = self.ledger.release(&self.key(name), self.now.wall);
    }
}
