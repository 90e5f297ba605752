//! The output of `show ted database extensive` on Junos. Times are in microseconds.

use super::advertised::{Advertised, group_name, groups_in, is_prompt, known_address};
use super::attributes::{identifier, metric, parse};
use super::content_lines;
use super::draft::{Draft, DraftEdge, DraftNode};
use crate::text::{Fault, Faults};
use crate::units::{Bandwidth, Span};
use crate::{LABELS, Srgb};

pub(super) fn recognises(text: &str) -> bool {
    content_lines(text)
        .take(50)
        .any(|(_, line)| line.starts_with("TED database:") || line.starts_with("NodeID:"))
}

/// What the lines that follow describe. Indentation is not used, since pasting loses it.
#[derive(Default, PartialEq)]
enum Section {
    #[default]
    Node,
    Link,
    /// A prefix, and whether it is the router ID.
    Prefix(bool),
    OtherCommand,
}

#[derive(Default)]
struct Reader {
    database: Advertised,
    section: Section,
    /// The links that the node's `LinkOut` promises, and that have not come yet.
    links_due: u32,
    has_protocol: bool,
    label_blocks: Vec<(u32, u32)>,
}

pub(super) fn read(text: &str) -> Result<Draft, Faults> {
    let mut reader = Reader::default();
    for (line, content) in content_lines(text) {
        // A pager's prompt stays in a terminal's log.
        let content = content.rsplit_once(")---").map_or(content, |(_, rest)| rest.trim());
        reader.take(line, content).map_err(|problem| Fault::at(line, problem))?;
    }
    if reader.database.draft.nodes.is_empty() {
        let problem =
            "this Junos TE database has no bandwidths; give the output of \"show ted database extensive\"";
        return Err(Fault::whole(problem).into());
    }
    reader.end_node();
    Ok(reader.database.into_draft())
}

impl Reader {
    fn take(&mut self, line: usize, content: &str) -> Result<(), String> {
        let (key, value) = content.split_once(':').map_or((content, ""), |(key, value)| (key, value.trim()));
        if key == "NodeID" {
            self.end_node();
            return self.database.draft.add_node(node(value, line)).map_err(|fault| fault.message);
        }
        let Some(node) = self.database.draft.nodes.last_mut() else { return Ok(()) };
        match key {
            _ if is_prompt(content) || self.section == Section::OtherCommand => {
                self.section = Section::OtherCommand
            }
            "Type" if value.contains("Age:") => {
                self.database.lans.extend(value.starts_with("Net").then(|| node.id.clone()));
                self.links_due = field(content, "LinkOut").map_or(Ok(0), identifier)?;
            }
            "Protocol" => {
                node.details.has_unknown_igp_paths |= std::mem::replace(&mut self.has_protocol, true);
                self.section = Section::Node;
            }
            "To" => {
                let mut edge =
                    DraftEdge::new(&node.id, id_of(field(content, "To").unwrap_or_default()), line);
                edge.is_directed = true;
                edge.properties.interface.local_address = field(content, "Local").and_then(known_address);
                edge.properties.interface.remote_address = field(content, "Remote").and_then(known_address);
                (self.section, self.links_due) = (Section::Link, self.links_due.saturating_sub(1));
                self.database.draft.add_edge(edge).map_err(|fault| fault.message)?;
            }
            "Prefixes" | "SPRING-Capabilities" | "SPRING-Algorithms" => self.section = Section::Node,
            "SRGB block [Start" => {
                let number = |key| identifier(field(content, key).unwrap_or_default());
                self.label_blocks.push((number("SRGB block [Start")?, number("Range")?));
            }
            "SID" if self.section == Section::Prefix(true) && field(content, "Algo") == Some("0") => {
                node.details.node_sid_index = field(content, "SID").map(identifier).transpose()?;
            }
            _ if self.section == Section::Link => self.take_of_link(key, value, content)?,
            _ if let Some(address) =
                content.split_once('/').and_then(|(address, _)| known_address(address)) =>
            {
                self.section = Section::Prefix(node.router_id == Some(address));
            }
            _ => {}
        }
        Ok(())
    }

    fn take_of_link(&mut self, key: &str, value: &str, content: &str) -> Result<(), String> {
        let Some(edge) = self.database.draft.edges.last_mut() else { return Ok(()) };
        let microseconds = || parse::<Span>(&format!("{value}us"));
        match key {
            "Local interface index" => {
                let index = |key| field(content, key)?.parse().ok().filter(|&index| index > 0);
                let interface = &mut edge.properties.interface;
                (interface.local_id, interface.remote_id) = (index(key), index("Remote interface index"));
            }
            "Metric" => edge.metric = Some(metric(value)?),
            "IGP metric" => edge.properties.igp_metric = Some(metric(value)?),
            "Static BW" => edge.capacity = Some(parse(value)?).filter(|&rate| rate > Bandwidth::ZERO),
            "Reservable BW" => edge.reservable_rate = Some(parse(value)?),
            "Average delay" => edge.delay = Some(microseconds()?),
            "Delay variation" => edge.properties.jitter = microseconds()?,
            "Color" => {
                let (mask, names) = value.split_once(' ').unwrap_or((value, ""));
                let name = |word: &str| word.parse().map(group_name).or_else(|_| parse(word));
                edge.properties.affinities = match names.trim() {
                    _ if mask.is_empty() => Vec::new(),
                    "" | "<none>" => groups_in(mask)?,
                    names => names.split_whitespace().map(name).collect::<Result<_, _>>()?,
                };
            }
            "SRLG" => {
                for name in value.split([' ', ',']).filter(|name| !name.is_empty()) {
                    edge.properties.srlgs.push(parse(name)?);
                }
            }
            "IPV4, SID" => {
                let sid =
                    field(content, "SID").and_then(|sid| sid.parse().ok()).filter(|sid| LABELS.contains(sid));
                edge.properties.interface.adjacency_sid = edge.properties.interface.adjacency_sid.or(sid);
            }
            _ if !value.is_empty() => self.database.remarks.unread("attributes of links", key),
            _ => {}
        }
        Ok(())
    }

    fn end_node(&mut self) {
        if let Some(node) = self.database.draft.nodes.last_mut() {
            node.details.srgb = Srgb::new(self.label_blocks.drain(..)).unwrap_or_default();
            if self.links_due > 0 {
                let message = "this node has fewer links than its LinkOut says; is the output cut short?";
                self.database.remarks.note("cut short", node.line, message);
            }
        }
        (self.section, self.links_due, self.has_protocol) = (Section::Node, 0, false);
    }
}

/// The value after `key` in a line such as `To: 192.0.2.1, Local: 10.0.0.1, Remote: 10.0.0.2`.
fn field<'a>(content: &'a str, key: &str) -> Option<&'a str> {
    content.split(',').find_map(|part| Some(part.trim().strip_prefix(key)?.strip_prefix(':')?.trim()))
}

fn id_of(text: &str) -> &str {
    text.split('(').next().unwrap_or_default()
}

/// OSPF names a router by its ID, and IS-IS as `host.00(192.0.2.1)`.
fn node(text: &str, line: usize) -> DraftNode {
    let router_id = known_address(text.trim_end_matches(')').rsplit('(').next().unwrap_or_default());
    let label = id_of(text).strip_suffix(".00").unwrap_or(id_of(text));
    DraftNode { label: Some(label.to_owned()), router_id, ..DraftNode::new(id_of(text), line) }
}
