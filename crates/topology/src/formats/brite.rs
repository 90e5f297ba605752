//! The output of the BRITE generator (Medina, Lakhina, Matta and Byers). Bandwidth is in Mbit/s, and delay in ms.

use super::attributes::parse;
use super::content_lines;
use super::draft::{Draft, DraftEdge, DraftNode};
use crate::text::{Fault, Faults};
use crate::units::{Bandwidth, Real};

pub(super) fn recognises(text: &str) -> bool {
    content_lines(text)
        .next()
        .is_some_and(|(_, line)| line.starts_with("Topology:") && line.contains("Nodes"))
}

pub(super) fn read(text: &str) -> Result<Draft, Faults> {
    let mut draft = Draft::default();
    // The line and the count of each section's heading: that of the nodes, and then that of the edges.
    let mut sections: Vec<(usize, usize)> = Vec::new();
    for (line, content) in content_lines(text) {
        let fault = |problem| Fault::at(line, problem);
        let heading = ["Nodes:", "Edges:"].get(sections.len()).and_then(|name| content.strip_prefix(name));
        let cells: Vec<&str> = content.split_whitespace().take(10).collect();
        match (heading, sections.len()) {
            (Some(count), _) => {
                sections.push((line, parse(count.trim_matches([' ', '\t', '(', ')', ':'])).map_err(fault)?))
            }
            // The lines at the top give the parameters of the model.
            (None, 0) => {}
            (None, 1) => draft.add_node(node(line, &cells).map_err(fault)?)?,
            (None, _) => draft.add_edge(edge(line, &cells).map_err(fault)?)?,
        }
    }
    if sections.len() < 2 {
        return Err(
            Fault::whole("a section of \"Nodes:\" or \"Edges:\" is missing; is the file cut short?").into()
        );
    }
    for ((line, promised), found) in sections.into_iter().zip([draft.nodes.len(), draft.edges.len()]) {
        if promised != found {
            return Err(Fault::at(
                line,
                format!("this section promises {promised} rows, but {found} follow"),
            )
            .into());
        }
    }
    Ok(draft)
}

fn node(line: usize, cells: &[&str]) -> Result<DraftNode, String> {
    let [id, x, y, _, _, system, kind, ..] = *cells else {
        return Err("expected: id, x, y, in-degree, out-degree, AS, type".to_owned());
    };
    // In a topology of routers, each autonomous system is an area, and -1 is none.
    let area = (kind.starts_with("RT_") && system != "-1").then(|| parse(system)).transpose()?;
    Ok(DraftNode {
        x: Some(parse::<Real>(x)?.0),
        y: Some(parse::<Real>(y)?.0),
        area,
        ..DraftNode::new(id, line)
    })
}

fn edge(line: usize, cells: &[&str]) -> Result<DraftEdge, String> {
    let [_, from, to, _, delay, bandwidth, ..] = *cells else {
        return Err("expected: id, from, to, length, delay, bandwidth, ...".to_owned());
    };
    Ok(DraftEdge {
        is_directed: cells.last() == Some(&"D"),
        // An edge between autonomous systems has the delay -1.
        delay: (!delay.starts_with('-')).then(|| parse(&format!("{delay}ms"))).transpose()?,
        capacity: Some(parse(&format!("{bandwidth}M"))?).filter(|&rate| rate > Bandwidth::ZERO),
        ..DraftEdge::new(from, to, line)
    })
}
