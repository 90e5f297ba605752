//! GraphML as the Topology Zoo, NetworkX and yEd write it.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use html_escape::encode_text;
use roxmltree::Node as Element;

use super::attribute_reader::{Attribute, AttributeReader};
use super::attributes::{self, AttributeValue};
use super::draft::{Draft, DraftEdge, DraftNode};
use super::options::ReadOptions;
use super::xml::{Xml, find_all, find_text};
use crate::text::{Fault, Faults};
use crate::{Interface, Topology};

/// Each default is applied to every element, so their number is bounded.
const MAX_DEFAULTS: usize = 256;

struct Reader<'x, 'a> {
    xml: &'x Xml<'a>,
    /// The name of each attribute, by the id of its key.
    keys: HashMap<&'x str, &'x str>,
    /// The kind of element, the key id and the `<default>` element.
    defaults: Vec<(&'x str, &'x str, Element<'x, 'a>)>,
}

pub(super) fn read(text: &str, options: &ReadOptions) -> Result<Draft, Faults> {
    let xml = Xml::parse(text, "graphml")?;
    let reader = Reader::new(&xml)?;
    let mut graphs = xml.root().children().filter(|child| child.tag_name().name() == "graph");
    let graph = graphs.next().ok_or_else(|| xml.fault(xml.root(), "there is no <graph> element"))?;
    if let Some(second) = graphs.next() {
        return Err(xml.fault(second, "the file has more than one graph; keep one").into());
    }
    if let Some(hyperedge) = find_all(graph, "hyperedge").next() {
        return Err(xml
            .fault(hyperedge, "a <hyperedge> is not a link; replace it with a node and edges")
            .into());
    }
    let (mut draft, mut values) = (Draft::default(), AttributeReader::new(options));
    for Attribute { name, value, .. } in reader.attributes(graph) {
        values.graph(name, &value);
    }
    for element in find_all(graph, "edge") {
        draft.add_edge(reader.edge(element, &mut values)?)?;
    }
    let ends: HashSet<String> =
        draft.edges.iter().flat_map(|edge| [&edge.source, &edge.target]).cloned().collect();
    for element in find_all(graph, "node") {
        let node = reader.node(element, &mut values)?;
        // A node that only holds other nodes is a frame drawn around them.
        let is_group = element.children().any(|child| child.tag_name().name() == "graph");
        if !is_group || ends.contains(&node.id) {
            draft.add_node(node)?;
        }
    }
    draft.warnings = values.remarks.warnings();
    Ok(draft)
}

impl<'x, 'a> Reader<'x, 'a> {
    fn new(xml: &'x Xml<'a>) -> Result<Self, Fault> {
        let mut reader = Self { xml, keys: HashMap::default(), defaults: Vec::new() };
        for key in xml.root().children().filter(|child| child.tag_name().name() == "key") {
            let id = xml.attribute(key, "id")?;
            let name = key.attribute("attr.name").unwrap_or(id);
            reader.keys.insert(id, name);
            let default = find_all(key, "default").next();
            reader
                .defaults
                .extend(default.map(|default| (key.attribute("for").unwrap_or("all"), id, default)));
            if reader.defaults.len() > MAX_DEFAULTS {
                return Err(xml.fault(key, format!("more than {MAX_DEFAULTS} keys have a default")));
            }
        }
        Ok(reader)
    }

    fn node(&self, element: Element<'x, 'a>, values: &mut AttributeReader<'_>) -> Result<DraftNode, Fault> {
        let mut node = DraftNode::new(self.xml.attribute(element, "id")?, self.xml.line(element));
        values.node(&mut node, &self.attributes(element))?;
        for drawing in data(element) {
            node.label = node.label.or_else(|| find_text(drawing, "NodeLabel").map(str::to_owned));
            if let Some(geometry) = find_all(drawing, "Geometry").next() {
                [node.x, node.y] = ["x", "y"].map(|axis| geometry.attribute(axis)?.parse().ok());
            }
        }
        Ok(node)
    }

    fn edge(&self, element: Element<'x, 'a>, values: &mut AttributeReader<'_>) -> Result<DraftEdge, Fault> {
        let (source, target) =
            (self.xml.attribute(element, "source")?, self.xml.attribute(element, "target")?);
        let mut edge = DraftEdge::new(source, target, self.xml.line(element));
        edge.is_directed = match element.attribute("directed") {
            Some(directed) => directed == "true" || directed == "1",
            None => element.parent().and_then(|graph| graph.attribute("edgedefault")) == Some("directed"),
        };
        if let Some(arrows) = find_all(element, "Arrows").next() {
            edge.follow_arrows(
                ["source", "target"].map(|end| arrows.attribute(end).is_some_and(|head| head != "none")),
            );
        }
        edge.label = find_text(element, "EdgeLabel").map(str::to_owned);
        values.edge(&mut edge, &self.attributes(element))?;
        Ok(edge)
    }

    /// The element's values, after the defaults of the keys for which it has none.
    fn attributes(&self, element: Element<'x, 'a>) -> Vec<Attribute<'x>> {
        let text = |value: Element<'x, 'a>| value.text().unwrap_or_default().trim();
        let own: Vec<_> = data(element).filter_map(|value| Some((value.attribute("key")?, value))).collect();
        let applies = |&&(kind, key, _): &&(&str, &str, _)| {
            (kind == "all" || kind == element.tag_name().name())
                && !own.iter().any(|&(given, value)| given == key && !text(value).is_empty())
        };
        let defaults = self.defaults.iter().filter(applies).map(|&(_, key, value)| (key, value));
        let attribute = |(key, value): (&'x str, _)| {
            let name = self.keys.get(key).copied().unwrap_or(key);
            // NetworkX repeats ids as data.
            let is_data = !text(value).is_empty() && !["id", "key"].contains(&name);
            is_data.then(|| Attribute { name, value: text(value).into(), line: self.xml.line(value) })
        };
        defaults.chain(own.iter().copied()).filter_map(attribute).collect()
    }
}

fn data<'x, 'a>(element: Element<'x, 'a>) -> impl Iterator<Item = Element<'x, 'a>> {
    element.children().filter(|child| child.tag_name().name() == "data")
}

/// The topology as GraphML, with nothing lost.
///
/// NetworkX refuses a graph that mixes kinds of edge, so one asymmetric link makes every edge directed.
/// So does one interface, since NetworkX may swap the ends of an undirected edge.
pub fn write_graphml(topology: &Topology) -> String {
    let is_directed = !topology
        .links()
        .all(|(_, link)| topology.is_symmetric(link) && link.properties.interface == Interface::default());
    let (mut keys, mut body) = (BTreeMap::new(), String::new());
    let mut write = |kind, tag: String, entries: Vec<(&'static str, AttributeValue)>| {
        body += &format!("    <{kind} {tag}>\n");
        for (key, written) in entries {
            let (value_type, value) = typed(written);
            keys.insert(key, (kind, value_type));
            body += &format!("      <data key=\"{key}\">{}</data>\n", encode_text(&value));
        }
        body += &format!("    </{kind}>\n");
    };
    for (_, node) in topology.nodes() {
        let mut entries = attributes::of_node(node);
        entries.insert(0, ("label", AttributeValue::Text(node.name.to_string())));
        write(
            "node",
            format!("id=\"{}\"", html_escape::encode_double_quoted_attribute(&*node.name)),
            entries,
        );
    }
    for (_, link) in topology.links().filter(|(id, link)| is_directed || link.reverse > Some(*id)) {
        let [from, to] = [link.from, link.to]
            .map(|end| html_escape::encode_double_quoted_attribute(&*topology.node(end).name));
        let mut entries = attributes::of_link(&link.properties);
        entries[0] = ("capacity_bps", AttributeValue::Integer(link.properties.capacity.bps()));
        entries.insert(0, ("name", AttributeValue::Text(link.name.to_string())));
        write("edge", format!("source=\"{from}\" target=\"{to}\""), entries);
    }
    let declare = |(key, (kind, value_type))| {
        format!("  <key id=\"{key}\" for=\"{kind}\" attr.name=\"{key}\" attr.type=\"{value_type}\"/>\n")
    };
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<graphml xmlns=\"http://graphml.graphdrawing.org/xmlns\">\n{}  \
         <graph edgedefault=\"{}\">\n{body}  </graph>\n</graphml>\n",
        keys.into_iter().map(declare).collect::<String>(),
        if is_directed { "directed" } else { "undirected" },
    )
}

fn typed(written: AttributeValue) -> (&'static str, String) {
    match written {
        AttributeValue::Text(text) => ("string", text),
        AttributeValue::Integer(number) => ("long", number.to_string()),
        AttributeValue::Flag => ("boolean", true.to_string()),
        AttributeValue::Real(number) => ("double", format!("{number:?}")),
        AttributeValue::List(items) => ("string", items.join(",")),
        AttributeValue::Table(pairs) => (
            "string",
            pairs.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(","),
        ),
    }
}
