//! The JSON of RFC 8345 networks, with the TE attributes of RFC 8795 and the router IDs and metrics of RFC 8346.
//!
//! OpenDaylight's `network-topology` is the draft of the same model, and is read too. Which module a name is from is
//! ignored, since that and the nesting differ between drafts, and the names of the leaves do not.

use serde_json::Value;
use serde_json::value::RawValue;

use super::advertised::{Advertised, groups_in, known_address};
use super::attributes::{identifier, kilometres, metric, parse};
use super::draft::{Draft, DraftEdge, DraftNode};
use super::json::{self, Json, Members, plain};
use super::options::ReadOptions;
use super::service::Service;
use crate::Name;
use crate::text::{Fault, Faults, Heading, listed, quoted};
use crate::units::{Bandwidth, Real};

/// The containers and lists on the way from the top of a RESTCONF answer down to a network.
const WRAPPERS: [&str; 7] =
    ["data", "instance-data-set", "content-data", "networks", "network", "network-topology", "topology"];

pub(super) fn recognises(text: &str) -> bool {
    let is_of_model = |(_, members): (_, Members<'_>)| {
        !members.contains_key("nodes")
            && members.keys().any(|key| WRAPPERS.contains(&local(key)) || local(key) == "node")
    };
    json::recognises(text)
        && (text.contains("\"network-id\"") || text.contains("\"topology-id\""))
        && Json::parse(text).is_ok_and(is_of_model)
}

/// Whether an XML document is of these models.
pub(super) fn is_in_xml(text: &str) -> bool {
    let head = &text[..text.floor_char_boundary(1_024)];
    ["yang:ietf-network", "yang:network-topology"].iter().any(|namespace| head.contains(namespace))
        && !head.contains("<graphml")
}

/// A name without its module (RFC 7951, section 4).
fn local(key: &str) -> &str {
    key.rsplit(':').next().unwrap_or(key)
}

#[derive(Default)]
struct Network<'a> {
    id: String,
    nodes: Vec<&'a RawValue>,
    links: Vec<&'a RawValue>,
}

pub(super) fn read(text: &str, options: &ReadOptions) -> Result<Draft, Faults> {
    let (json, top): (_, &RawValue) = Json::parse(text)?;
    let (mut networks, mut database) = (Vec::new(), Advertised::default());
    find_networks(&json, top, &mut networks)?;
    let network = networks.remove(choose(&networks, options)?);
    networks.iter().for_each(|other| database.remarks.unread("networks", &other.id));
    let mut reader = Reader { database, options };
    for (list, read) in
        [(network.nodes, Reader::node as fn(&mut _, &_, _) -> _), (network.links, Reader::link)]
    {
        for raw in list {
            let (value, line): (Value, _) = json.element(raw)?;
            read(&mut reader, &value, line).map_err(|problem| Fault::at(line, problem))?;
        }
    }
    Ok(reader.database.into_draft())
}

fn find_networks<'a>(json: &Json<'a>, raw: &'a RawValue, found: &mut Vec<Network<'a>>) -> Result<(), Fault> {
    // Some converters from XML write a list of one as the item itself.
    let items = |raw: &'a RawValue| match raw.get().as_bytes().first() {
        Some(b'[') => json.element(raw).map(|(items, _)| items),
        Some(b'{') => Ok(vec![raw]),
        _ => Ok(Vec::new()),
    };
    for item in items(raw)? {
        let mut network = Network::default();
        for (key, member) in json.element::<Members<'a>>(item)?.0 {
            match local(&key) {
                "network-id" | "topology-id" => network.id = plain(&json.element(member)?.0).into_owned(),
                "node" => network.nodes = items(member)?,
                "link" => network.links = items(member)?,
                wrapper if WRAPPERS.contains(&wrapper) => find_networks(json, member, found)?,
                _ => {}
            }
        }
        found.extend((!network.id.is_empty()).then_some(network));
    }
    Ok(())
}

/// The place of the network that the option names, or else of the only one with links.
fn choose(networks: &[Network<'_>], options: &ReadOptions) -> Result<usize, Fault> {
    let fits = |network: &Network<'_>| {
        options.get("network").map_or(!network.links.is_empty(), |id| id == network.id)
    };
    let places: Vec<usize> = (0..networks.len()).filter(|&place| fits(&networks[place])).collect();
    let problem = match (&places[..], options.get("network")) {
        (&[place], _) => return Ok(place),
        ([], None) => "no network in this file has links".to_owned(),
        ([], Some(id)) => format!("there is no network {}", quoted(id)),
        _ => "several networks have links; name one after the file's name, as in FILE:network=ID".to_owned(),
    };
    Err(Fault::whole(format!(
        "{problem}; the file has {}",
        listed(networks.iter().map(|network| &network.id))
    )))
}

/// Calls `visit` with the local names on the way to each leaf, and the leaf's value.
fn leaves<'v>(
    value: &'v Value,
    path: &mut Vec<&'v str>,
    visit: &mut impl FnMut(&[&str], &str) -> Result<(), String>,
) -> Result<(), String> {
    match value {
        Value::Object(members) => members.iter().try_for_each(|(key, member)| {
            path.push(local(key));
            let result = leaves(member, path, visit);
            path.pop();
            result
        }),
        Value::Array(items) => items.iter().try_for_each(|item| leaves(item, path, visit)),
        Value::Null => Ok(()),
        _ => visit(path, &plain(value)).map_err(|problem| format!("{}: {problem}", quoted(&path.join("/")))),
    }
}

struct Reader<'o> {
    database: Advertised,
    options: &'o ReadOptions,
}

impl Reader<'_> {
    fn node(&mut self, value: &Value, line: usize) -> Result<(), String> {
        let (mut node, mut te_id, mut is_lan) = (DraftNode::new("", line), None, false);
        leaves(value, &mut Vec::new(), &mut |path, text| {
            match path {
                ["node-id"] => node.id = text.to_owned(),
                ["te-node-id"] => te_id = known_address(text),
                // A link names its own termination points.
                ["termination-point", "tp-id"] => {}
                [part @ ("termination-point" | "supporting-node"), ..] | [_, part @ "prefix", ..] => {
                    self.database.remarks.unread("attributes of nodes", part)
                }
                [.., parent, "name"] if parent.ends_with("node-attributes") => {
                    node.label = Some(text.to_owned())
                }
                [.., "router-id" | "te-router-id-ipv4"] => {
                    node.router_id = node.router_id.or(known_address(text))
                }
                [.., "geolocation", "latitude"] => node.latitude = Some(parse::<Real>(text)?.0),
                [.., "geolocation", "longitude"] => node.longitude = Some(parse::<Real>(text)?.0),
                [.., "pseudonode"] => is_lan = text == "true",
                _ => node.is_out_of_service |= self.other_leaf("node", path, text, line)?,
            }
            Ok(())
        })?;
        if node.id.is_empty() {
            return Err("this node has no \"node-id\"".to_owned());
        }
        // An IS-IS pseudonode has a fourth part after the system ID, and an OSPF one has its interface after a colon.
        let router = bgp_ls_part(&node.id, "router");
        if is_lan || router.is_some_and(|router| router.split('.').count() == 4 || router.contains(':')) {
            self.database.lans.insert(node.id.clone());
        }
        node.router_id = node.router_id.or(te_id);
        let short_id =
            router.map(|router| node.router_id.map_or(router.to_owned(), |address| address.to_string()));
        node.label = node.label.or(short_id);
        self.database.draft.add_node(node).map_err(|fault| fault.message)
    }

    fn link(&mut self, value: &Value, line: usize) -> Result<(), String> {
        let mut edge = DraftEdge { is_directed: true, ..DraftEdge::new("", "", line) };
        let mut ports = [None, None];
        leaves(value, &mut Vec::new(), &mut |path, text| {
            let link = &mut edge.properties;
            match path {
                // Each direction has an id of its own, and a link has one name for both.
                ["link-id"] => {}
                ["source", "source-node"] => edge.source = text.to_owned(),
                ["destination", "dest-node"] => edge.target = text.to_owned(),
                ["source", "source-tp"] => ports[0] = Some(text.to_owned()),
                ["destination", "dest-tp"] => ports[1] = Some(text.to_owned()),
                // These are what other sources say of the link, and what is booked on it now.
                _ if let Some(part) = path.iter().find(|part| {
                    ["information-source-entry", "unreserved-bandwidth", "underlay"].contains(part)
                }) =>
                {
                    self.database.remarks.unread("attributes of links", part)
                }
                _ if let Some(rate) = rate_at("max-link-bandwidth", path, text) => {
                    edge.capacity = Some(rate?).filter(|&rate| rate > Bandwidth::ZERO)
                }
                _ if let Some(rate) = rate_at("max-resv-link-bandwidth", path, text) => {
                    edge.reservable_rate = Some(rate?)
                }
                // OpenDaylight writes 0 for a TE metric that is not set.
                [.., "te-default-metric"] => edge.metric = Some(metric(text)?).filter(|&metric| metric > 0),
                [.., "te-igp-metric" | "metric1"] | ["igp-link-attributes", "metric"] => {
                    link.igp_metric = Some(metric(text)?)
                }
                [.., "te-delay-metric"] => edge.delay = Some(parse(&format!("{text}us"))?),
                [.., "te-srlgs", "value"] | [.., "srlg-value"] => link.srlgs.push(parse(text)?),
                [.., "administrative-group"] => link.affinities = groups_in(text)?,
                [.., "ted", "color"] => link.affinities = groups_in(&format!("{:x}", identifier(text)?))?,
                _ if take_openroadm_leaf(&mut edge, path, text)? => {}
                _ => edge.is_out_of_service |= self.other_leaf("link", path, text, line)?,
            }
            Ok(())
        })?;
        set_ports(&mut edge, ports);
        self.database.draft.add_edge(edge).map_err(|fault| fault.message)
    }

    /// Reads a status, and lists any other leaf as not read. Gives whether it takes the `thing` out of service.
    fn other_leaf(&mut self, thing: &str, path: &[&str], text: &str, line: usize) -> Result<bool, String> {
        let (name, remarks) = (path.last().copied().unwrap_or_default(), &mut self.database.remarks);
        // Deeper down, a status is that of a part, such as a tunnel's termination point.
        let is_own = path
            .iter()
            .rev()
            .skip(1)
            .all(|part| ["te", "state", "config"].contains(part) || part.ends_with("-attributes"));
        match Service::of(&Heading::parse(name)) {
            _ if self.options.ignores(name) => Ok(false),
            Some(Service::Status) if is_own && text != "unknown" => {
                Service::Status.rules_out(thing, (name, text, line), self.options, remarks)
            }
            _ => {
                remarks.unread(
                    if thing == "node" { "attributes of nodes" } else { "attributes of links" },
                    name,
                );
                Ok(false)
            }
        }
    }
}

/// Takes a leaf that OpenROADM adds to a link, as TransportPCE writes it. Gives whether it is one.
fn take_openroadm_leaf(edge: &mut DraftEdge, path: &[&str], text: &str) -> Result<bool, String> {
    match path {
        ["TE-metric"] => edge.metric = Some(metric(text)?),
        ["link-latency"] => edge.delay = Some(parse(&format!("{text}ms"))?),
        // An OTN link states what is free and what is taken, in Mbit/s.
        ["available-bandwidth" | "used-bandwidth"] => {
            let sum = edge.capacity.unwrap_or_default().saturating_add(parse(&format!("{text}M"))?);
            edge.capacity = Some(sum).filter(|&rate| rate > Bandwidth::ZERO);
        }
        // A link runs through one or more stretches of fibre, each with its risk group and its length in metres.
        [.., "link-concatenation", "SRLG-Id"] => edge.properties.srlgs.push(parse(text)?),
        [.., "link-concatenation", "SRLG-length"] => {
            *edge.kilometres.get_or_insert(0.0) += kilometres(&format!("{text}m"))?
        }
        _ => return Ok(false),
    }
    Ok(true)
}

/// The value of `key` in an id such as `bgpls://IsisLevel2:1/type=tp&ipv4=192.0.2.1`.
fn bgp_ls_part<'a>(id: &'a str, key: &str) -> Option<&'a str> {
    id.strip_prefix("bgpls://")?.split('&').find_map(|part| part.strip_prefix(key)?.strip_prefix('='))
}

/// A termination point is an address, a link identifier or the name of an interface.
fn set_ports(edge: &mut DraftEdge, ports: [Option<String>; 2]) {
    let [near, far] = [ports[0].as_deref(), ports[1].as_deref()];
    let address = |id: &str| known_address(bgp_ls_part(id, "ipv4").or(bgp_ls_part(id, "ipv6")).unwrap_or(id));
    let number = |id: &str| bgp_ls_part(id, "id")?.parse().ok();
    let interface = &mut edge.properties.interface;
    (interface.local_address, interface.remote_address) = (near.and_then(address), far.and_then(address));
    (interface.local_id, interface.remote_id) = (near.and_then(number), far.and_then(number));
    let name = near.filter(|id| interface.local_address.is_none() && !id.starts_with("bgpls://"));
    interface.name = name.and_then(|name| Name::new(name).ok());
    edge.port =
        name.zip(far).map(|(near, far)| if edge.source < edge.target { near } else { far }.to_owned());
}

/// The rate, if the leaf at `path` is the value of the bandwidth `name`.
fn rate_at(name: &str, path: &[&str], text: &str) -> Option<Result<Bandwidth, String>> {
    match path {
        [.., found] | [.., found, "te-bandwidth", "generic"] if *found == name => Some(bytes_a_second(text)),
        [.., found, "te-bandwidth", "eth-bandwidth"] if *found == name => Some(parse(&format!("{text}k"))),
        _ => None,
    }
}

/// A decimal number, or a hexadecimal one such as `0x1.2a05f2p30` (RFC 8294, `bandwidth-ieee-float32`).
fn bytes_a_second(text: &str) -> Result<Bandwidth, String> {
    let hexadecimal = |digits: &str| {
        let (mantissa, exponent) = digits.split_once(['p', 'P']).unwrap_or((digits, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let value = u64::from_str_radix(&format!("{whole}{fraction}"), 16).ok()? as f64;
        let exponent =
            i32::from(exponent.parse::<i8>().ok()?) - 4 * i32::try_from(fraction.len().min(64)).ok()?;
        Some(value * 2f64.powi(exponent))
    };
    let bytes = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => hexadecimal(digits),
        None => text.parse().ok(),
    };
    let bytes = bytes.filter(|bytes| (0.0..1e18).contains(bytes));
    let bytes = bytes.ok_or_else(|| format!("{} is not a rate in bytes a second", quoted(text)))?;
    // Routers send single-precision floats, in which 100 Gbit/s is a little less. The shortest decimal restores it.
    let is_single = f64::from(bytes as f32) == bytes;
    let bytes = if is_single { format!("{:e}", bytes as f32).parse().unwrap_or(bytes) } else { bytes };
    Ok(Bandwidth::from_bps((bytes * 8.0).round() as u64))
}
