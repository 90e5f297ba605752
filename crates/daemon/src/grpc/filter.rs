//! Picks the reservations that a list or a watch is about.

use crm_ledger::{Fault, Reservation, State};
use crm_proto::{Keyword, read, v1};
use crm_topology::Name;

pub(super) struct Filter {
    owner: Option<Option<Name>>,
    name_prefix: String,
    source: Option<Name>,
    destination: Option<Name>,
    link: Option<Name>,
    node: Option<Name>,
    state: Option<State>,
    class: Option<usize>,
    only_unprotected: bool,
}

impl Filter {
    /// The ends of a reservation may have left the topology, so only a link or a node on its path must be known.
    pub(super) fn read(message: Option<v1::Filter>, handles: &super::Handles) -> Result<Self, Fault> {
        let (message, network) = (message.unwrap_or_default(), handles.view.snapshot().network);
        let class = read::optional_name("filter.traffic_class", &message.traffic_class)?;
        let class = class.map(|name| handles.config.policy.classes.require(&name)).transpose();
        let filter = Self {
            owner: message.owner.map(|owner| read::optional_name("filter.owner", &owner)).transpose()?,
            name_prefix: message.name_prefix,
            source: read::optional_name("filter.source", &message.source)?,
            destination: read::optional_name("filter.destination", &message.destination)?,
            link: read::optional_name("filter.link", &message.link)?,
            node: read::optional_name("filter.node", &message.node)?,
            state: State::from_number("filter.state", message.state)?,
            class: class
                .map_err(|unknown| Fault::invalid("filter.traffic_class", unknown))?
                .map(|class| class.index),
            only_unprotected: message.unprotected,
        };
        let topology = network.topology();
        filter
            .link
            .as_ref()
            .map(|link| topology.require_link(link))
            .transpose()
            .map_err(|unknown| Fault::invalid("filter.link", unknown))?;
        filter
            .node
            .as_ref()
            .map(|node| topology.require_node(node))
            .transpose()
            .map_err(|unknown| Fault::invalid("filter.node", unknown))?;
        Ok(filter)
    }

    pub(super) fn matches(&self, reservation: &Reservation) -> bool {
        let (request, routes) =
            (reservation.terms.present(), || reservation.working.iter().chain(&reservation.backup));
        self.owner.as_ref().is_none_or(|owner| *owner == request.key.owner)
            && request.key.name.starts_with(&self.name_prefix)
            && self.source.as_ref().is_none_or(|source| *source == request.source)
            && self.destination.as_ref().is_none_or(|destination| *destination == request.destination)
            && self.state.is_none_or(|state| state == reservation.state())
            && (!self.only_unprotected || reservation.state() != State::Down && reservation.lacks_backup())
            && self.class.is_none_or(|class| class == reservation.class.index)
            && self
                .link
                .as_ref()
                .is_none_or(|link| routes().any(|route| reservation.links(route).any(|own| own == link)))
            && self
                .node
                .as_ref()
                .is_none_or(|node| routes().any(|route| reservation.nodes(route).any(|own| own == node)))
    }
}
