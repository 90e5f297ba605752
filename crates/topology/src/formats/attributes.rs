//! The attribute names that GraphML, GML, JSON and CSV files use, and what each means.

use std::fmt::Display;
use std::net::IpAddr;
use std::str::FromStr;

use super::draft::{DraftEdge, DraftNode};
use super::speed_label;
use crate::text::{Heading, parse_flag, quoted};
use crate::units::{Bandwidth, Count, Ratio, Real, Span, is_bare};
use crate::{Interface, LABELS, Name, Node, Position, Properties};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum EdgeKey {
    Name,
    Capacity,
    Delay,
    Jitter,
    Loss,
    Metric,
    IgpMetric,
    Weight,
    Distance,
    Reservable,
    ReservableRate,
    Affinities,
    Srlgs,
    ClassLimits,
    OneWay,
    Interface,
    LocalAddress,
    RemoteAddress,
    LocalId,
    RemoteId,
    AdjacencySid,
    ReverseInterface,
    ReverseAdjacencySid,
    Label,
    ZooSpeed,
    ZooUnits,
}

pub(super) const EDGE_KEYS: &[(EdgeKey, &[&str])] = &[
    (EdgeKey::Name, &["name", "link", "linkname", "circuit", "circuitid"]),
    (EdgeKey::Capacity, &["capacity", "bandwidth", "bw", "speed", "rate", "linkspeedraw", "linkcapacity"]),
    (EdgeKey::Delay, &["delay", "latency", "propagationdelay"]),
    (EdgeKey::Jitter, &["jitter"]),
    (EdgeKey::Loss, &["loss", "packetloss"]),
    (EdgeKey::Metric, &["metric", "temetric"]),
    (EdgeKey::IgpMetric, &["igpmetric"]),
    (EdgeKey::Weight, &["weight", "cost"]),
    (EdgeKey::Distance, &["dist", "distance", "length", "km"]),
    (EdgeKey::Reservable, &["reservable"]),
    (
        EdgeKey::ReservableRate,
        &["reservablebandwidth", "reservablebw", "maxreservablebandwidth", "maxreservablebw"],
    ),
    (EdgeKey::Affinities, &["affinities", "affinity"]),
    (EdgeKey::Srlgs, &["srlgs", "srlg"]),
    (EdgeKey::ClassLimits, &["classlimits"]),
    (EdgeKey::OneWay, &["oneway", "directed"]),
    (EdgeKey::Interface, &["interface", "localinterface"]),
    (EdgeKey::LocalAddress, &["localaddress", "localip"]),
    (EdgeKey::RemoteAddress, &["remoteaddress", "remoteip"]),
    (EdgeKey::LocalId, &["localid"]),
    (EdgeKey::RemoteId, &["remoteid"]),
    (EdgeKey::AdjacencySid, &["adjacencysid", "adjsid"]),
    (EdgeKey::ReverseInterface, &["reverseinterface", "remoteinterface"]),
    (EdgeKey::ReverseAdjacencySid, &["reverseadjacencysid", "reverseadjsid"]),
    (EdgeKey::Label, &["label", "linklabel", "edgelabel"]),
    (EdgeKey::ZooSpeed, &["linkspeed"]),
    (EdgeKey::ZooUnits, &["linkspeedunits"]),
];

impl EdgeKey {
    /// Whether a comma or a point in its value is no part of a number.
    pub(super) fn is_text(self) -> bool {
        use EdgeKey::*;
        matches!(
            self,
            Name | Label | Affinities | Srlgs | Interface | ReverseInterface | LocalAddress | RemoteAddress
        )
    }
}

impl DraftNode {
    /// Takes an attribute, and gives whether it was read or had no value.
    pub(super) fn set(&mut self, heading: &Heading, value: &str) -> Result<bool, String> {
        let coordinate =
            || if is_absent(value) { Ok(None) } else { parse::<Real>(value).map(|real| Some(real.0)) };
        match heading.key.as_str() {
            "label" => self.label = Some(value.to_owned()),
            "name" if self.label.is_none() => self.label = Some(value.to_owned()),
            "latitude" | "lat" => self.latitude = coordinate()?,
            "longitude" | "lon" | "lng" | "long" => self.longitude = coordinate()?,
            "x" => self.x = coordinate()?,
            "y" => self.y = coordinate()?,
            "routerid" => self.router_id = Some(parse(value)?),
            "area" => self.area = Some(parse(value)?),
            "nodesid" if !is_absent(value) => self.node_sid = Some(label(value)?),
            "maxsiddepth" | "msd" if !is_absent(value) => self.max_sid_depth = Some(sid_depth(value)?),
            "otherrouterids" if !is_absent(value) => {
                self.details.other_router_ids = list(value).map(address).collect::<Result<_, _>>()?
            }
            "nodesidindex" if !is_absent(value) => self.details.node_sid_index = Some(identifier(value)?),
            "srgb" if !is_absent(value) => self.details.srgb = value.parse()?,
            "overloaded" if !is_absent(value) => self.details.is_overloaded = parse_flag(value)?,
            "unknownigppaths" if !is_absent(value) => self.details.has_unknown_igp_paths = parse_flag(value)?,
            "hyperedge" => self.is_hyperedge = parse_flag(value)?,
            _ => return Ok(is_absent(value)),
        }
        Ok(true)
    }
}

impl DraftEdge {
    /// Takes a value. Weights are left to the caller, which warns of those that it rounds.
    pub(super) fn set_key(&mut self, key: EdgeKey, heading: &Heading, value: &str) -> Result<(), String> {
        let measured = heading.with_unit(value);
        let lacks_unit = is_bare(&measured);
        match key {
            _ if value.is_empty() => {}
            EdgeKey::Name => self.name = Some(parse(value)?),
            EdgeKey::Affinities => {
                self.properties.affinities = list(value).map(parse).collect::<Result<_, _>>()?
            }
            EdgeKey::Srlgs => {
                self.properties.srlgs.extend(list(value).map(parse::<Name>).collect::<Result<Vec<_>, _>>()?)
            }
            EdgeKey::Interface => self.properties.interface.name = Some(parse(value)?),
            EdgeKey::ReverseInterface => self.reverse_interface = Some(parse(value)?),
            _ if is_absent(value) => {}
            EdgeKey::LocalAddress => self.properties.interface.local_address = Some(address(value)?),
            EdgeKey::RemoteAddress => self.properties.interface.remote_address = Some(address(value)?),
            // Other programs use these names for identifiers of any kind, so one that is no number is no fault.
            EdgeKey::LocalId => self.properties.interface.local_id = identifier(value).ok(),
            EdgeKey::RemoteId => self.properties.interface.remote_id = identifier(value).ok(),
            EdgeKey::AdjacencySid => self.properties.interface.adjacency_sid = Some(label(value)?),
            EdgeKey::ReverseAdjacencySid => self.reverse_adjacency_sid = Some(label(value)?),
            EdgeKey::Capacity => {
                let capacity = parse::<Bandwidth>(&measured);
                self.capacity_lacked_unit = lacks_unit && capacity.is_ok() && heading.key != "linkspeedraw";
                let capacity = capacity.or_else(|problem| speed_label::carriers(value).ok_or(problem))?;
                self.capacity = Some(capacity).filter(|&capacity| capacity > Bandwidth::ZERO);
            }
            EdgeKey::Delay | EdgeKey::Jitter => {
                let span: Span =
                    if lacks_unit { parse(&format!("{measured} ms"))? } else { parse(&measured)? };
                self.delay_lacked_unit |= lacks_unit && span > Span::ZERO;
                if key == EdgeKey::Delay { self.delay = Some(span) } else { self.properties.jitter = span }
            }
            EdgeKey::Loss => self.properties.loss = parse(&measured)?,
            EdgeKey::Metric => self.metric = Some(metric(value)?),
            EdgeKey::IgpMetric | EdgeKey::Weight => {}
            EdgeKey::Distance => {
                self.kilometres = Some(kilometres(&measured)?);
                self.length_lacked_unit = lacks_unit && heading.key != "km";
            }
            EdgeKey::Reservable | EdgeKey::ReservableRate => match measured.parse::<Bandwidth>() {
                Ok(rate) if !lacks_unit => self.reservable_rate = Some(rate),
                Ok(rate) if key == EdgeKey::ReservableRate && rate != Bandwidth::ZERO => {
                    return Err(format!("{} has no unit; write it like 8G or 80%", quoted(value)));
                }
                _ => self.properties.reservable = Some(parse(&measured)?),
            },
            EdgeKey::ClassLimits => {
                self.properties.class_limits = list(value).map(class_limit).collect::<Result<_, _>>()?;
            }
            EdgeKey::OneWay => self.is_directed = parse_flag(value)?,
            EdgeKey::Label => self.label = Some(value.to_owned()),
            EdgeKey::ZooSpeed => self.zoo_speed.0 = Some(measured.into_owned()),
            EdgeKey::ZooUnits => self.zoo_speed.1 = Some(value.to_owned()),
        }
        Ok(())
    }
}

/// A value as the writers give it.
pub(super) enum AttributeValue {
    Text(String),
    Integer(u64),
    /// One that is set. One that is not is left out.
    Flag,
    Real(f64),
    List(Vec<String>),
    Table(Vec<(String, String)>),
}

/// All that is known of a node but its name.
pub(super) fn of_node(node: &Node) -> Vec<(&'static str, AttributeValue)> {
    let mut written = Vec::new();
    written.extend(node.router_id.map(|address| ("router_id", AttributeValue::Text(address.to_string()))));
    let others: Vec<_> = node.other_router_ids.iter().map(IpAddr::to_string).collect();
    written.extend((!others.is_empty()).then_some(("other_router_ids", AttributeValue::List(others))));
    written.extend(node.area.as_ref().map(|area| ("area", AttributeValue::Text(area.into()))));
    written.extend(node.node_sid.map(|label| ("node_sid", AttributeValue::Integer(label.into()))));
    written
        .extend(node.node_sid_index.map(|index| ("node_sid_index", AttributeValue::Integer(index.into()))));
    written.extend((!node.srgb.is_empty()).then(|| ("srgb", AttributeValue::Text(node.srgb.to_string()))));
    written.extend(node.is_overloaded.then_some(("overloaded", AttributeValue::Flag)));
    written.extend(node.has_unknown_igp_paths.then_some(("unknown_igp_paths", AttributeValue::Flag)));
    written.extend(node.max_sid_depth.map(|depth| ("max_sid_depth", AttributeValue::Integer(depth.into()))));
    let coordinates = node.position.map(|position| match position {
        Position::Globe { latitude, longitude } => [("latitude", latitude), ("longitude", longitude)],
        Position::Plane { x, y } => [("x", x), ("y", y)],
    });
    written.extend(coordinates.into_iter().flatten().map(|(key, value)| (key, AttributeValue::Real(value))));
    written
}

/// A link's properties. The delay is always there, or a reader would work it out from the coordinates.
pub(super) fn of_link(link: &Properties) -> Vec<(&'static str, AttributeValue)> {
    let text = |value: &dyn Display| AttributeValue::Text(value.to_string());
    let list = |names: &[Name]| AttributeValue::List(names.iter().map(String::from).collect());
    let limits = link.class_limits.iter().map(|(class, limit)| (class.to_string(), limit.to_string()));
    let written = [
        Some(("capacity", text(&link.capacity))),
        Some(("delay", text(&link.delay))),
        link.reservable.map(|share| ("reservable", text(&share))),
        (link.jitter > Span::ZERO).then(|| ("jitter", text(&link.jitter))),
        (link.loss > Ratio::ZERO).then(|| ("loss", text(&link.loss))),
        (link.metric != link.igp_metric.unwrap_or(1))
            .then(|| ("metric", AttributeValue::Integer(link.metric.into()))),
        link.igp_metric.map(|metric| ("igp_metric", AttributeValue::Integer(metric.into()))),
        (!link.affinities.is_empty()).then(|| ("affinities", list(&link.affinities))),
        (!link.srlgs.is_empty()).then(|| ("srlgs", list(&link.srlgs))),
        (!link.class_limits.is_empty()).then(|| ("class_limits", AttributeValue::Table(limits.collect()))),
        link.interface.name.as_ref().map(|name| ("interface", text(name))),
        link.interface.local_address.map(|address| ("local_address", text(&address))),
        link.interface.remote_address.map(|address| ("remote_address", text(&address))),
        link.interface.local_id.map(|id| ("local_id", AttributeValue::Integer(id.into()))),
        link.interface.remote_id.map(|id| ("remote_id", AttributeValue::Integer(id.into()))),
        link.interface.adjacency_sid.map(|label| ("adjacency_sid", AttributeValue::Integer(label.into()))),
    ];
    written.into_iter().flatten().collect()
}

/// What the second direction of a symmetric link does not share with the first.
pub(super) fn of_reverse(back: &Interface) -> impl Iterator<Item = (&'static str, AttributeValue)> {
    let name = back.name.as_ref().map(|name| ("reverse_interface", AttributeValue::Text(name.into())));
    let sid =
        back.adjacency_sid.map(|label| ("reverse_adjacency_sid", AttributeValue::Integer(label.into())));
    name.into_iter().chain(sid)
}

pub(super) fn parse<T: FromStr<Err: Display>>(text: &str) -> Result<T, String> {
    text.parse().map_err(|problem: T::Err| problem.to_string())
}

pub(super) fn metric(text: &str) -> Result<u32, String> {
    parse::<Count>(text)?.0.try_into().map_err(|_| format!("a metric is at most {}", u32::MAX))
}

pub(super) fn identifier(text: &str) -> Result<u32, String> {
    parse::<Count>(text)?.0.try_into().map_err(|_| format!("it is at most {}", u32::MAX))
}

pub(super) fn label(text: &str) -> Result<u32, String> {
    let Count(label) = parse(text)?;
    let in_range = u32::try_from(label).ok().filter(|label| LABELS.contains(label));
    in_range.ok_or_else(|| format!("{label} is no label; one is from {} to {}", LABELS.start(), LABELS.end()))
}

pub(super) fn sid_depth(text: &str) -> Result<u8, String> {
    parse::<Count>(text)?.0.try_into().map_err(|_| format!("a SID depth is at most {}", u8::MAX))
}

pub(super) fn address(text: &str) -> Result<IpAddr, String> {
    let hint = if text.contains('/') { "; leave out the prefix length" } else { "" };
    text.parse().map_err(|_| format!("{} is not an IP address{hint}", quoted(text)))
}

pub(super) fn is_absent(value: &str) -> bool {
    ["none", "null", "nan", "n/a", "-", "\u{2013}", "\u{2014}"]
        .iter()
        .any(|word| value.eq_ignore_ascii_case(word))
}

pub(super) fn list(text: &str) -> impl Iterator<Item = &str> {
    text.split([',', ';', '|']).map(str::trim).filter(|item| !item.is_empty())
}

fn class_limit(text: &str) -> Result<(Name, Ratio), String> {
    let (class, limit) = text.split_once('=').ok_or_else(|| format!("write {} like EF=30%", quoted(text)))?;
    Ok((parse(class.trim())?, parse(limit)?))
}

pub(super) fn kilometres(text: &str) -> Result<f64, String> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let factor = match text[number.len()..].to_lowercase().as_str() {
        "" | "km" | "kms" | "kilometres" | "kilometers" => 1.0,
        "m" | "metres" | "meters" => 0.001,
        "cm" | "centimetres" | "centimeters" => 0.000_01,
        "mi" | "mile" | "miles" => 1.609_344,
        "nmi" => 1.852,
        "yd" | "yards" => 0.000_914_4,
        "ft" | "feet" => 0.000_304_8,
        "in" | "inches" => 0.000_025_4,
        _ => return Err(format!("{} is not a distance; write it like 450 km", quoted(text))),
    };
    let Real(distance) = parse(number)?;
    if distance < 0.0 { Err(format!("{} cannot be negative", quoted(text))) } else { Ok(distance * factor) }
}
