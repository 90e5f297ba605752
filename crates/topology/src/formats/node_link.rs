//! NetworkX node-link JSON, which TopoHub uses too.

use std::borrow::Cow;

use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::attribute_reader::{Attribute, AttributeReader};
use super::draft::{Draft, DraftEdge, DraftNode};
use super::json::{Json, Members, plain, without_nan};
use super::options::ReadOptions;
use crate::text::{Fault, Faults, Heading, listed};

type Object = Map<String, Value>;

pub(super) fn read(text: &str, options: &ReadOptions) -> Result<Draft, Faults> {
    let text = without_nan(text);
    let (json, mut members): (_, Members<'_>) = Json::parse(&text)?;
    let [nodes, edges] = lists(&json, &mut members)?;
    let (mut reader, mut is_directed) = (AttributeReader::new(options), false);
    for (key, raw) in members {
        match key.as_str() {
            "directed" => is_directed = json.element(raw)?.0,
            "multigraph" => {}
            "graph" if let Ok((graph, _)) = json.element::<Members<'_>>(raw) => {
                graph.iter().for_each(|(name, value)| reader.graph(name, value.get().trim_matches('"')))
            }
            _ => reader.graph(&key, raw.get().trim_matches('"')),
        }
    }
    let mut draft = Draft { may_be_degrees: true, ..Draft::default() };
    for (place, raw) in nodes.into_iter().enumerate() {
        let (mut object, line): (Object, _) = json.element(raw)?;
        // D3's links name their nodes by position.
        let id = take(&mut object, "id", line).unwrap_or_else(|_| place.to_string());
        let mut node = DraftNode::new(id, line);
        if let Some([x, y, ..]) = object.get("pos").and_then(Value::as_array).map(Vec::as_slice) {
            (node.x, node.y) = (x.as_f64(), y.as_f64());
            object.shift_remove("pos");
        }
        let attributes = attributes(&object, line, "attributes of nodes", &mut reader);
        reader.node(&mut node, &attributes)?;
        draft.add_node(node)?;
    }
    for raw in edges {
        let (mut object, line): (Object, _) = json.element(raw)?;
        let (source, target) = (take(&mut object, "source", line)?, take(&mut object, "target", line)?);
        let mut edge = DraftEdge { is_directed, ..DraftEdge::new(source, target, line) };
        // NetworkX numbers parallel edges with this.
        object.shift_remove("key");
        let attributes = attributes(&object, line, "attributes of links", &mut reader);
        reader.edge(&mut edge, &attributes)?;
        draft.add_edge(edge)?;
    }
    draft.warnings.extend(reader.remarks.warnings());
    Ok(draft)
}

/// Takes the nodes and the edges out of the members at the top of the file.
fn lists<'a>(json: &Json<'a>, members: &mut Members<'a>) -> Result<[Vec<&'a RawValue>; 2], Fault> {
    let keys = if members.is_empty() { "none".to_owned() } else { listed(members.keys()) };
    let mut list = |key| json.element(members.remove(key)?).ok().map(|(items, _)| items);
    match (list("nodes"), list("edges"), list("links")) {
        (Some(nodes), Some(edges), None) | (Some(nodes), None, Some(edges)) => Ok([nodes, edges]),
        _ => Err(Fault::whole(format!(
            "this is valid JSON, but not node-link JSON, which has a list of \"nodes\" and one of either \"links\" or \
             \"edges\", nor an RFC 8345 topology or FRR's database; its keys are {keys}"
        ))),
    }
}

fn take(object: &mut Object, key: &str, line: usize) -> Result<String, Fault> {
    match object.shift_remove(key) {
        Some(value) => Ok(plain(&value).into_owned()),
        None => {
            Err(Fault::at(line, format!("this object has no \"{key}\", but only {}", listed(object.keys()))))
        }
    }
}

/// The members that have plain values, and those of an object that only wraps more attributes.
fn attributes<'a>(
    object: &'a Object,
    line: usize,
    things: &'static str,
    reader: &mut AttributeReader<'_>,
) -> Vec<Attribute<'a>> {
    const WRAPPERS: [&str; 6] = ["attrs", "attributes", "data", "metadata", "properties", "props"];
    let wrapped =
        |(name, value): (&String, &'a Value)| value.as_object().filter(|_| WRAPPERS.contains(&&**name));
    let inner = object.iter().filter_map(wrapped).flatten();
    let attribute = |(name, value): (&'a String, &'a Value)| {
        let value = as_text(name, value);
        if value.is_none() {
            reader.unread(things, name);
        }
        Some(Attribute { name, value: value?, line })
    };
    inner.chain(object.iter().filter(|&member| wrapped(member).is_none())).filter_map(attribute).collect()
}

/// Of objects, only class limits are read, and a `value` with its `unit` or its `label`.
fn as_text<'a>(name: &str, value: &'a Value) -> Option<Cow<'a, str>> {
    match value {
        Value::Object(limits) if Heading::parse(name).key == "classlimits" => Some(
            limits
                .iter()
                .map(|(class, limit)| format!("{class}={},", plain(limit)))
                .collect::<String>()
                .into(),
        ),
        Value::Object(parts) if parts.keys().all(|key| ["value", "unit", "label"].contains(&&**key)) => {
            let unit = parts.get("unit").map(plain).unwrap_or_default();
            Some(format!("{} {unit}", plain(parts.get("value").filter(|value| !value.is_object())?)).into())
        }
        Value::Object(_) => None,
        Value::Array(items) if items.iter().any(Value::is_object) => None,
        _ => Some(plain(value)),
    }
}
