//! A pyNTM model: tables of interfaces, nodes, demands and LSPs, whose columns are known by their order.

use foldhash::{HashMap, HashSet};

use super::attributes::{metric, parse};
use super::content_lines;
use super::demand::{Demand, End};
use super::draft::{Draft, DraftEdge, DraftNode};
use super::options::ReadOptions;
use crate::Name;
use crate::text::{Fault, Faults, parse_flag, with_unit};
use crate::units::{Bandwidth, Ratio, Real};

pub(crate) fn recognises(text: &str) -> bool {
    content_lines(text).next().is_some_and(|(_, line)| title(line) == Some("INTERFACES_TABLE"))
}

fn title(line: &str) -> Option<&str> {
    Some(line.trim_end_matches([',', '\t', ' ']))
        .filter(|word| word.ends_with("_TABLE") && !word.contains([',', '\t']))
}

/// The header of a table, and its rows with their lines.
fn table<'a>(text: &'a str, name: &str) -> (&'a str, impl Iterator<Item = (usize, &'a str)>) {
    let lines = content_lines(text).filter(|(_, line)| line.contains(|c| c != ','));
    let mut rows = lines.skip_while(move |(_, line)| title(line) != Some(name)).skip(1);
    let header = rows.next().map_or("", |(_, header)| header);
    (header, rows.take_while(|(_, line)| title(line).is_none()))
}

/// Newer files have tabs or commas between cells, and older ones any white space. The cell at `number` is a number.
fn cells(row: &str, number: usize) -> Vec<&str> {
    let split = |delimiter| row.split(delimiter).map(str::trim).take(16).collect::<Vec<_>>();
    let fits = |cells: &Vec<&str>| {
        cells.get(number).is_some_and(|cell| cell.parse::<f64>().is_ok())
            && !cells[number..].iter().any(|cell| cell.contains("  "))
    };
    ['\t', ','].map(split).into_iter().find(fits).unwrap_or_else(|| row.split_whitespace().take(16).collect())
}

fn rate(number: &str, options: &ReadOptions) -> Result<Bandwidth, String> {
    parse(&with_unit(number, options.get("unit").or(Some("M"))))
}

fn unit_warning(options: &ReadOptions) -> Option<String> {
    let warning = "a pyNTM model states no unit, so rates were taken as Mbit/s; FILE:unit=Gbps names another";
    options.get("unit").is_none().then(|| warning.to_owned())
}

pub(super) fn read(text: &str, options: &ReadOptions) -> Result<Draft, Faults> {
    let mut draft = Draft { may_be_degrees: true, ..Draft::default() };
    for (line, row) in table(text, "NODES_TABLE").1 {
        draft.add_node(node(line, row).map_err(|problem| Fault::at(line, problem))?)?;
    }
    let mut listed: HashSet<String> = draft.nodes.iter().map(|node| node.id.clone()).collect();
    let (header, rows) = table(text, "INTERFACES_TABLE");
    // Older files call the circuit's column "address".
    let has_circuits = header.contains("circuit_id") || header.contains("address");
    for (line, row) in rows {
        let edge = interface(line, row, has_circuits, options).map_err(|problem| Fault::at(line, problem))?;
        for end in [&edge.source, &edge.target].into_iter().filter(|&end| listed.insert(end.clone())) {
            draft.add_node(DraftNode::new(end, line))?;
        }
        draft.add_edge(edge)?;
    }
    draft.warnings.extend(unit_warning(options));
    Ok(draft)
}

fn node(line: usize, row: &str) -> Result<DraftNode, String> {
    match cells(row, 1)[..] {
        [name, longitude, latitude, ..] => {
            // Zeros are what a node with no position has.
            let position = Some((parse::<Real>(longitude)?.0, parse::<Real>(latitude)?.0));
            let (x, y) = position.filter(|&position| position != (0.0, 0.0)).unzip();
            Ok(DraftNode { x, y, ..DraftNode::new(name, line) })
        }
        [name] => Ok(DraftNode::new(name.trim_end_matches(','), line)),
        _ => Err("expected: name, lon, lat".to_owned()),
    }
}

fn interface(line: usize, row: &str, has_circuits: bool, options: &ReadOptions) -> Result<DraftEdge, String> {
    let cells = cells(row, 4);
    let [from, to, name, cost, capacity, ref optional @ ..] = cells[..] else {
        return Err("expected: node, remote node, interface, cost, capacity".to_owned());
    };
    let mut optional = optional.iter().map(|&cell| Some(cell).filter(|cell| !cell.is_empty()));
    let mut edge = DraftEdge { is_directed: true, ..DraftEdge::new(from, to, line) };
    edge.port = has_circuits.then(|| optional.next().flatten()).flatten().map(str::to_owned);
    edge.capacity = Some(rate(capacity, options)?).filter(|&rate| rate > Bandwidth::ZERO);
    edge.properties.igp_metric = Some(metric(cost)?);
    edge.properties.interface.name = Some(parse(name)?);
    let has_rsvp = match optional.next().flatten() {
        None | Some("T") => true,
        Some("F") => false,
        Some(flag) => parse_flag(flag)?,
    };
    let percent =
        optional.next().flatten().map(|percent| parse(&with_unit(percent, Some("%")))).transpose()?;
    edge.properties.reservable = if has_rsvp { percent } else { Some(Ratio::ZERO) };
    Ok(edge)
}

pub(crate) fn read_demands(
    text: &str,
    options: &ReadOptions,
    warnings: &mut Vec<String>,
) -> Result<Vec<Demand>, Faults> {
    let demand = |line, row| {
        let cells = cells(row, 2);
        let [from, to, traffic, ref rest @ ..] = cells[..] else {
            return Err("expected: source, dest, traffic, name".to_owned());
        };
        let name = rest.first().and_then(|name| Name::new(name).ok());
        Ok(Demand::new(line, name, End::Name(parse(from)?), End::Name(parse(to)?), rate(traffic, options)?))
    };
    let rows = table(text, "DEMANDS_TABLE").1;
    let demands =
        rows.map(|(line, row)| demand(line, row).map_err(|problem: String| Fault::at(line, problem)));
    let mut demands: Vec<Demand> = demands.collect::<Result<_, _>>()?;
    // A name need only be unique between two nodes. Those that repeat are named for their ends instead.
    let mut uses: HashMap<Name, usize> = HashMap::default();
    demands
        .iter()
        .filter_map(|demand| demand.name.clone())
        .for_each(|name| *uses.entry(name).or_default() += 1);
    for demand in &mut demands {
        demand.name.take_if(|name| uses[&*name] > 1);
    }
    warnings.extend(unit_warning(options));
    if table(text, "RSVP_LSP_TABLE").1.next().is_some() {
        warnings.push("RSVP_LSP_TABLE was not read; each demand gets an LSP of its own".to_owned());
    }
    Ok(demands)
}
