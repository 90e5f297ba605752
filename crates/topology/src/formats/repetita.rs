//! REPETITA graphs and demands (Gay, Schaus and Vissicchio). Bandwidth is in kbit/s, and delay in microseconds.

use super::attributes::{metric, parse};
use super::content_lines;
use super::demand::{Demand, End};
use super::draft::{Draft, DraftEdge, DraftNode};
use crate::text::{Fault, Faults};
use crate::units::{Bandwidth, Real};

fn begins_with(text: &str, section: &str) -> bool {
    let first = content_lines(text).next().and_then(|(_, line)| line.strip_prefix(section));
    first.is_some_and(|count| count.trim().parse::<u64>().is_ok())
}

pub(super) fn recognises(text: &str) -> bool {
    begins_with(text, "NODES")
}

pub(crate) fn recognises_demands(text: &str) -> bool {
    begins_with(text, "DEMANDS")
}

pub(super) fn read(text: &str) -> Result<Draft, Faults> {
    let mut lines = content_lines(text).peekable();
    let mut draft = Draft { may_be_degrees: true, ..Draft::default() };
    section(&mut lines, "NODES", "label x y", |line, [label, x, y]| {
        let (Real(x), Real(y)) = (parse(x)?, parse(y)?);
        let (x, y) = ((x, y) != (0.0, 0.0)).then_some((x, y)).unzip();
        let node = DraftNode {
            label: Some(label.to_owned()),
            x,
            y,
            ..DraftNode::new(draft.nodes.len().to_string(), line)
        };
        draft.add_node(node).map_err(|fault| fault.message)
    })?;
    section(
        &mut lines,
        "EDGES",
        "label src dest weight bw delay",
        |line, [_, from, to, weight, rate, delay]| {
            let mut edge = DraftEdge::new(from, to, line);
            edge.is_directed = true;
            edge.metric = Some(metric(weight)?);
            edge.capacity = Some(parse(&format!("{rate}k"))?).filter(|&rate| rate > Bandwidth::ZERO);
            edge.delay = Some(parse(&format!("{delay}us"))?);
            draft.add_edge(edge).map_err(|fault| fault.message)
        },
    )?;
    Ok(draft)
}

pub(crate) fn read_demands(text: &str) -> Result<Vec<Demand>, Faults> {
    let mut demands = Vec::new();
    section(
        &mut content_lines(text).peekable(),
        "DEMANDS",
        "label src dest bw",
        |line, [label, from, to, rate]| {
            let [from, to] = [End::Position(parse(from)?), End::Position(parse(to)?)];
            demands.push(Demand::new(line, Some(parse(label)?), from, to, parse(&format!("{rate}k"))?));
            Ok(())
        },
    )?;
    Ok(demands)
}

/// `NAME count`, the line of column names, and that many rows.
fn section<'a, const COLUMNS: usize>(
    lines: &mut std::iter::Peekable<impl Iterator<Item = (usize, &'a str)>>,
    name: &str,
    columns: &str,
    mut row: impl FnMut(usize, [&'a str; COLUMNS]) -> Result<(), String>,
) -> Result<(), Fault> {
    let (start, heading) = lines.next().ok_or_else(|| Fault::whole(format!("there is no {name} section")))?;
    let count: usize = (heading.strip_prefix(name).and_then(|count| count.trim().parse().ok()))
        .ok_or_else(|| Fault::at(start, format!("expected \"{name}\" and a count")))?;
    lines.next_if(|(_, content)| content.split_whitespace().eq(columns.split(' ')));
    let mut found = 0;
    while let Some((line, content)) = lines.next_if(|(_, content)| !content.starts_with("EDGES ")) {
        let cells = content.split_whitespace().take(COLUMNS + 1).collect::<Vec<_>>().try_into();
        let cells = cells.map_err(|_| Fault::at(line, format!("expected {COLUMNS} values: {columns}")))?;
        row(line, cells).map_err(|problem| Fault::at(line, problem))?;
        found += 1;
    }
    if found == count {
        Ok(())
    } else {
        Err(Fault::at(start, format!("{name} promises {count} rows, but {found} follow")))
    }
}
