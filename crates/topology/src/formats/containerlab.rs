//! A containerlab topology, `*.clab.yml`. Only `netem` gives speeds, so `vars` and `labels` are read as attributes.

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
    let is_template = |line: &str| {
        let value = line.split_once(": ").map_or("", |(_, value)| value);
        [line.trim_start_matches([' ', '-']), value.trim_start()].iter().any(|text| text.starts_with("{{"))
    };
    // A block of text, such as a startup configuration, may be a template in a file that is none.
    let parsed = Yaml::parse(text);
    let is_suspect = parsed.as_ref().map_or(true, Yaml::has_mapping_as_key);
    if let Some(place) = text.lines().position(is_template).filter(|_| is_suspect) {
        return Err(Fault::at(
            place + 1,
            "this is a template; give the topology that containerlab makes of it",
        )
        .into());
    }
    let file = parsed?;
    let part = |key| file.get("topology")?.get(key);
    let (mut draft, mut reader) = (Draft::default(), AttributeReader::new(options));
    for (key, _) in file.get("topology").into_iter().flat_map(Yaml::members) {
        if !["nodes", "links"].contains(&key) {
            reader.unread("parts of the topology", key);
        }
    }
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
        let read = ["endpoints", "type", "ipv4", "netem"];
        let attributes = attributes(link, &read, "attributes of links", &mut reader);
        reader.edge(&mut edge, &attributes)?;
        let ends = link.get("endpoints").map(Yaml::items).unwrap_or_default();
        let keys = ends.iter().flat_map(Yaml::members).map(|(key, _)| key);
        for key in keys.filter(|key| !["node", "interface", "ipv4", "netem"].contains(key)) {
            reader.unread("attributes of endpoints", key);
        }
        let netems =
            [0, 1].map(|end| ends.get(end)?.get("netem").or_else(|| link.get("netem")?.items().get(end)));
        if netems.iter().all(Option::is_none) {
            draft.add_edge(edge)?;
            continue;
        }
        for (mut direction, netem) in edge.into_directions().into_iter().zip(netems) {
            netem.map_or(Ok(()), |netem| impair(&mut direction, netem, &mut reader))?;
            draft.add_edge(direction)?;
        }
    }
    draft.warnings = reader.remarks.warnings();
    Ok(draft)
}

/// Applies the impairments of the packets that one endpoint sends.
fn impair(direction: &mut DraftEdge, netem: &Yaml, reader: &mut AttributeReader<'_>) -> Result<(), Fault> {
    let attribute = |(key, value): (_, &Yaml)| {
        let (text, line) = (value.text().unwrap_or_default(), value.line);
        let value = match key {
            // A rate of 0 is no limit.
            "rate" if text == "0" => String::new(),
            "rate" => format!("{text} kbit/s"),
            "loss" => format!("{text}%"),
            _ => text.to_owned(),
        };
        Attribute { name: key, value: value.into(), line }
    };
    reader.edge(direction, &netem.members().map(attribute).collect::<Vec<_>>())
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
            reader.unread(things, key);
            continue;
        }
        for (name, value) in group.members() {
            let items: Option<Vec<&str>> = value.items().iter().map(Yaml::text).collect();
            let joined = items.filter(|items| !items.is_empty()).map(|items| items.join(",").into());
            match value.text().map(Into::into).or(joined) {
                Some(text) => attributes.push(Attribute { name, value: text, line: value.line }),
                None => reader.unread(things, name),
            }
        }
    }
    attributes
}
