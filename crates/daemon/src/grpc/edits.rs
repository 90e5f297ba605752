//! Changes to the network, from their messages.

use crm_ledger::{Element, Fault, LinkState};
use crm_proto::v1::edit_topology_request::Edit;
use crm_proto::{Keyword, read, v1};
use crm_topology::Node;
use crm_topology::text::quoted;
use crm_topology::units::Bandwidth;

use crate::layers::{LinkPatch, TopologyEdit};

pub(super) fn state(message: v1::SetStateRequest) -> Result<(Element, LinkState), Fault> {
    let element = match message.element.ok_or_else(|| Fault::invalid("element", "give a link or a node"))? {
        v1::set_state_request::Element::Link(name) => Element::Link(read::name("link", &name)?),
        v1::set_state_request::Element::Node(name) => Element::Node(read::name("node", &name)?),
    };
    Ok((
        element,
        LinkState::from_number("state", message.state)?
            .ok_or_else(|| Fault::invalid("state", "is missing"))?,
    ))
}

pub(super) fn edit(message: v1::EditTopologyRequest) -> Result<TopologyEdit, Fault> {
    Ok(match message.edit.ok_or_else(|| Fault::invalid("edit", "is missing"))? {
        Edit::AddNode(v1::AddNode { name, router_id, area }) => {
            let mut node = Node::new(read::name("name", &name)?);
            let address = (!router_id.is_empty()).then(|| router_id.parse()).transpose();
            node.router_id = address.map_err(|_| {
                Fault::invalid("router_id", format!("{} is not an IP address", quoted(&router_id)))
            })?;
            node.area = read::optional_name("area", &area)?;
            TopologyEdit::AddNode(node)
        }
        Edit::AddLink(v1::AddLink { name, source, destination, one_way, properties }) => {
            TopologyEdit::AddLink {
                name: read::name("name", &name)?,
                ends: [read::name("source", &source)?, read::name("destination", &destination)?],
                is_one_way: one_way,
                patch: patch(properties.unwrap_or_default())?,
            }
        }
        Edit::UpdateLink(v1::UpdateLink { name, source, properties }) => TopologyEdit::UpdateLink {
            name: read::name("name", &name)?,
            source: read::optional_name("source", &source)?,
            patch: patch(properties.unwrap_or_default())?,
        },
        Edit::RemoveNode(name) => TopologyEdit::Remove(Element::Node(read::name("node", &name)?)),
        Edit::RemoveLink(name) => TopologyEdit::Remove(Element::Link(read::name("link", &name)?)),
    })
}

fn patch(message: v1::LinkProperties) -> Result<LinkPatch, Fault> {
    let names = |field, list: Option<v1::Names>| list.map(|list| read::names(field, &list.names)).transpose();
    let limit = |(class, share): (String, f64)| {
        let field = "properties.class_limits";
        Ok((read::name(field, &class)?, read::ratio(field, Some(share))?.unwrap_or_default()))
    };
    let mut class_limits = message.class_limits.into_iter().map(limit).collect::<Result<Vec<_>, Fault>>()?;
    class_limits.sort();
    Ok(LinkPatch {
        capacity: message.capacity_bps.map(Bandwidth::from_bps),
        reservable: read::ratio("properties.reservable", message.reservable)?,
        delay: read::span("properties.delay", message.delay)?,
        jitter: read::span("properties.jitter", message.jitter)?,
        loss: read::ratio("properties.loss", message.loss)?,
        metric: message.metric,
        affinities: names("properties.affinities", message.affinities)?,
        srlgs: names("properties.srlgs", message.srlgs)?,
        class_limits,
    })
}
