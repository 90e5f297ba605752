//! Reads and writes the native topology format, which is TOML.

use toml_edit::{Table, Value};

use super::attributes::{self, AttributeValue};
use super::content_lines;
use super::draft::{Draft, DraftEdge, DraftNode, check_link_count};
use super::import::{self, Import};
use crate::learned::NodeDetails;
use crate::text::{Document, Faults, Fields, TomlPiece, toml_pieces};
use crate::units::{Bandwidth, Real};
use crate::{Interface, Name, Topology};

pub(super) fn recognises(text: &str) -> bool {
    content_lines(text).take(100).any(|(_, line)| {
        let line = line[..line.floor_char_boundary(100)].replace([' ', '\t', '"', '\''], "");
        ["[[", "[links]", "[nodes]", "links=[", "nodes=["].iter().any(|start| line.starts_with(start))
    })
}

/// The links are read twice: first for their faults, ends and names, and then straight into the topology. Drafts of
/// them all would take nearly as much memory again as the topology does.
pub(super) fn read(text: &str, format: &'static str, capacity: Option<Bandwidth>) -> Result<Import, Faults> {
    const PIECE_BYTES: usize = 64 << 10;
    let (mut draft, mut found) = (Draft { is_native: true, ..Draft::default() }, Default::default());
    let (mut outlines, mut pieces_with_links) = (Vec::new(), Vec::new());
    for piece in toml_pieces(text, PIECE_BYTES) {
        let text = piece.text();
        let document = Document::parse_piece(&text, piece.lines_before, found)?;
        let mut root = document.root();
        for node in root.tables("nodes").filter_map(read_node) {
            draft.add_node(node)?;
        }
        for edge in root.tables("links").filter_map(read_link) {
            check_link_count(outlines.len(), edge.line)?;
            outlines.push(edge.outline());
        }
        pieces_with_links.extend(root.has("links").then_some(piece));
        drop(root);
        found = document.into_found();
    }
    let (faults, remarks) = found;
    (draft.implies_nodes, draft.warnings) = (draft.nodes.is_empty(), remarks.warnings());
    let edges = pieces_with_links.into_iter().flat_map(links_in);
    import::finish_from_outlines(faults.or(draft)?, outlines, edges, format, capacity)
}

fn links_in(piece: TomlPiece<'_>) -> Vec<DraftEdge> {
    let text = piece.text();
    let document = Document::parse_piece(&text, piece.lines_before, Default::default());
    document.expect("it was parsed before").root().tables("links").filter_map(read_link).collect()
}

fn read_node(mut fields: Fields<'_>) -> Option<DraftNode> {
    let mut pair = |first, second| {
        if fields.has(first) != fields.has(second) {
            fields.fault(first, format_args!("give both {first} and {second}, or neither"));
        }
        [first, second].map(|key| fields.get(key).map(|Real(value)| value))
    };
    let ([latitude, longitude], [x, y]) = (pair("latitude", "longitude"), pair("x", "y"));
    let (router_id, area) = (fields.get("router_id"), fields.get("area"));
    let node_sid = fields.get_with("node_sid", attributes::label);
    let max_sid_depth = fields.get_with("max_sid_depth", attributes::sid_depth);
    let details = NodeDetails {
        other_router_ids: fields.list("other_router_ids"),
        node_sid_index: fields.get_with("node_sid_index", attributes::identifier),
        srgb: fields.get("srgb").unwrap_or_default(),
        is_overloaded: fields.get("overloaded").unwrap_or(false),
        has_unknown_igp_paths: fields.get("unknown_igp_paths").unwrap_or(false),
    };
    let name: Name = fields.require("name")?;
    Some(DraftNode {
        latitude,
        longitude,
        x,
        y,
        router_id,
        area,
        node_sid,
        max_sid_depth,
        details,
        ..DraftNode::new(&name, fields.line_of("name"))
    })
}

fn read_link(mut fields: Fields<'_>) -> Option<DraftEdge> {
    let ends = fields.require::<Name>("from").zip(fields.require::<Name>("to"));
    let mut edge = DraftEdge::new("", "", fields.line());
    edge.name = fields.get("name");
    edge.capacity = fields.get("capacity");
    edge.delay = fields.get("delay");
    edge.metric = fields.get_with("metric", attributes::metric);
    edge.properties.igp_metric = fields.get_with("igp_metric", attributes::metric);
    edge.is_directed = fields.get("one_way").unwrap_or(false);
    edge.properties.reservable = fields.get("reservable");
    edge.properties.jitter = fields.get("jitter").unwrap_or_default();
    edge.properties.loss = fields.get("loss").unwrap_or_default();
    edge.properties.affinities = fields.list("affinities");
    edge.properties.srlgs = fields.list("srlgs");
    edge.properties.interface = Interface {
        name: fields.get("interface"),
        local_address: fields.get_with("local_address", attributes::address),
        remote_address: fields.get_with("remote_address", attributes::address),
        local_id: fields.get_with("local_id", attributes::identifier),
        remote_id: fields.get_with("remote_id", attributes::identifier),
        adjacency_sid: fields.get_with("adjacency_sid", attributes::label),
    };
    edge.reverse_interface = fields.get("reverse_interface");
    edge.reverse_adjacency_sid = fields.get_with("reverse_adjacency_sid", attributes::label);
    let mut limits = fields.table("class_limits");
    for key in limits.keys() {
        let class = Name::new(key).map_err(|problem| limits.fault(key, problem)).ok();
        edge.properties.class_limits.extend(class.zip(limits.get(key)));
    }
    let (from, to) = ends?;
    Some(DraftEdge { source: from.to_string(), target: to.to_string(), ..edge })
}

/// The topology in the native format, with nothing lost.
pub fn write_toml(topology: &Topology) -> String {
    let text = |name: &Name| AttributeValue::Text(name.into());
    let mut out = String::new();
    for (_, node) in topology.nodes() {
        let entries = [("name", text(&node.name))].into_iter().chain(attributes::of_node(node));
        write_table(&mut out, "nodes", table(entries));
    }
    for (id, link) in topology.links() {
        let is_symmetric = topology.is_symmetric(link);
        if is_symmetric && link.reverse < Some(id) {
            continue;
        }
        let [from, to] = [link.from, link.to].map(|end| text(&topology.node(end).name));
        let ends = [("name", text(&link.name)), ("from", from), ("to", to)];
        let mut entries = attributes::of_link(&link.properties);
        if let Some(reverse) = link.reverse.filter(|_| is_symmetric) {
            entries.extend(attributes::of_reverse(&topology.link(reverse).properties.interface));
        }
        let mut table = table(ends.into_iter().chain(entries));
        table.extend((!is_symmetric).then_some(("one_way", true)));
        write_table(&mut out, "links", table);
    }
    out
}

/// Appends one table of an array. Each is printed by itself, so a large topology never becomes one document in memory.
fn write_table(out: &mut String, array: &str, table: Table) {
    *out += &format!("{}[[{array}]]\n{table}", if out.is_empty() { "" } else { "\n" });
}

fn table(entries: impl Iterator<Item = (&'static str, AttributeValue)>) -> Table {
    let value = |attribute| match attribute {
        AttributeValue::Text(text) => Value::from(text),
        AttributeValue::Integer(number) => Value::from(number.cast_signed()),
        AttributeValue::Flag => Value::from(true),
        AttributeValue::Real(number) => Value::from(number),
        AttributeValue::List(items) => Value::from_iter(items),
        AttributeValue::Table(pairs) => Value::from_iter(pairs),
    };
    entries.map(|(key, attribute)| (key, value(attribute))).collect()
}
