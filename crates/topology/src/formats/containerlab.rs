//! A containerlab topology, `*.clab.yml`. It has no speeds, so `vars` and `labels` are read as attributes.

use std::net::IpAddr;

use super::attribute_reader::{Attribute, AttributeReader};
use super::attributes::{address, parse};
use super::draft::{Draft, DraftEdge, DraftNode};
use super::options::ReadOptions;
use super::yaml::{Kind, Yaml};
use crate::Name;
use crate::text::{Fault, Faults};

/// What an endpoint may name in place of a node of the lab.
const OUTSIDE: [&str; 3] = ["host", "mgmt-net", "macvlan"];

pub(super) fn recognises(text: &str) -> bool {
    text.lines().any(|line| line.split(" #").next().is_some_and(|key| key.trim_end() == "topology:"))
}

pub(super) fn read(text: &str, options: &ReadOptions) -> Result<Draft, Faults> {
    let is_template = |line: &str| line.trim_start().starts_with("{{");
    if let Some(place) = text.lines().position(is_template) {
        return Err(Fault::at(
            place + 1,
            "this is a template; give the topology that containerlab makes of it",
        )
        .into());
    }
    let file = Yaml::parse(text)?;
    let part = |key| file.get("topology")?.get(key);
    let (mut draft, mut reader) = (Draft::default(), AttributeReader::new(options));
    for (name, settings) in part("nodes").into_iter().flat_map(Yaml::members) {
        let mut node = DraftNode::new(name, settings.line);
        let attributes = attributes(settings, &[], "attributes of nodes", &mut reader);
        reader.node(&mut node, &attributes)?;
        draft.add_node(DraftNode { label: None, ..node })?;
    }
    for link in part("links").map(Yaml::items).unwrap_or_default() {
        let Some(mut edge) = read_link(link).map_err(|problem| Fault::at(link.line, problem))? else {
            reader.remarks.note("outside", link.line, "a link is left out, since it leads out of the lab");
            continue;
        };
        let attributes = attributes(link, &["endpoints", "type", "ipv4"], "attributes of links", &mut reader);
        reader.edge(&mut edge, &attributes)?;
        draft.add_edge(edge)?;
    }
    draft.warnings = reader.remarks.warnings();
    Ok(draft)
}

struct Endpoint<'a> {
    node: &'a str,
    interface: Name,
    address: Option<IpAddr>,
}

/// `None` for a link with only one end in the lab.
fn read_link(link: &Yaml) -> Result<Option<DraftEdge>, String> {
    let [first, second] = match (link.get("endpoints").map(Yaml::items), link.get("endpoint")) {
        (Some([first, second]), _) => [first, second],
        (None, Some(_)) => return Ok(None),
        _ => return Err("a link needs two endpoints, written out with no YAML alias".to_owned()),
    };
    let addresses = link.get("ipv4").map(Yaml::items).unwrap_or_default();
    let (near, far) = (endpoint(first, addresses.first())?, endpoint(second, addresses.get(1))?);
    if OUTSIDE.contains(&near.node) || OUTSIDE.contains(&far.node) {
        return Ok(None);
    }
    let mut edge = DraftEdge::new(near.node, far.node, link.line);
    let interface = &mut edge.properties.interface;
    (interface.name, edge.reverse_interface) = (Some(near.interface), Some(far.interface));
    (interface.local_address, interface.remote_address) = (near.address, far.address);
    edge.port = edge.first_interface();
    Ok(Some(edge))
}

/// The brief form is `node:interface`, with its address in a list of the link. The extended form is a mapping.
fn endpoint<'a>(end: &'a Yaml, listed_address: Option<&'a Yaml>) -> Result<Endpoint<'a>, String> {
    let extended = || Some((end.get("node")?.text()?, end.get("interface")?.text()?));
    let (node, interface) = (end.text().and_then(|text| text.split_once(':')).or_else(extended))
        .ok_or("write an endpoint as \"node:interface\", or give its node and interface")?;
    let prefix = end.get("ipv4").or(listed_address).and_then(Yaml::text).filter(|prefix| !prefix.is_empty());
    let address = prefix.and_then(|prefix| prefix.split('/').next()).map(address).transpose()?;
    Ok(Endpoint { node, interface: parse(interface)?, address })
}

/// The members of `vars` and `labels`. Every other key that is not among `read` is listed as not read.
fn attributes<'a>(
    settings: &'a Yaml,
    read: &[&str],
    things: &'static str,
    reader: &mut AttributeReader<'_>,
) -> Vec<Attribute<'a>> {
    let mut attributes = Vec::new();
    for (key, group) in settings.members().filter(|(key, _)| !read.contains(key)) {
        if !["vars", "labels"].contains(&key) || !matches!(group.kind, Kind::Mapping(_)) {
            reader.remarks.unread(things, key);
            continue;
        }
        for (name, value) in group.members() {
            let items: Option<Vec<&str>> = value.items().iter().map(Yaml::text).collect();
            let joined = items.filter(|items| !items.is_empty()).map(|items| items.join(",").into());
            match value.text().map(Into::into).or(joined) {
                Some(text) => attributes.push(Attribute { name, value: text, line: value.line }),
                None => reader.remarks.unread(things, name),
            }
        }
    }
    attributes
}
